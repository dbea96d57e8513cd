"""Fit a target's model to the prior."""

from pathlib import Path

from stratawise.config.stages import FitSettings
from stratawise.files.atomic import write_json
from stratawise.frame.stored import StoredFrame
from stratawise.models.mapping import fit_target
from stratawise.models.prior import read_rounds
from stratawise.workflow import paths
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def fit_model(
    settings: FitSettings,
    target: str,
    frame: list[Path],
    summaries: list[Path],
    observations: list[Path],
    model: Path,
) -> None:
    """`summaries` and `observations` are those of the rounds that are a part of the prior."""
    stored_frame = StoredFrame.open(frame)
    rounds = read_rounds(summaries, observations)
    stamp = input_digest(settings, stored_frame.facts.stamp)
    write_json(model, fit_target(settings, stored_frame, rounds, stamp))


script = Script(
    fit_model,
    "Fitting the model of {target}",
    {
        "frame": Study.frame,
        "summaries": lambda study, target: study.prior_results("summary", target),
        "observations": lambda study, target: study.prior_results("observations", target),
        "model": paths.MODEL,
    },
)

if __name__ == "__main__":
    script()
