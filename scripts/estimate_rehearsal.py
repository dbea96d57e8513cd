"""Send the simulated lab results through the real reader and estimators."""

from pathlib import Path

from stratawise.config.stages import RehearsalSettings
from stratawise.config.targets import WHOLE_AREA
from stratawise.fieldwork.round_results import RoundResults
from stratawise.fieldwork.simulated_round import rehearsal_plan, simulated_analysis
from stratawise.files.atomic import read_json
from stratawise.files.results import csv_bytes, read_csv
from stratawise.frame.stored import StoredFrame
from stratawise.planning.draft import Draft
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def estimate_rehearsal(
    settings: RehearsalSettings,
    frame: list[Path],
    units: Path,
    strata: Path,
    ground: Path,
    design: Path,
    sample: Path,
    wave: list[Path],
    results: list[Path],
    truth: Path,
    estimates: Path,
    distribution: Path,
    observations: Path,
    values: Path,
    summary: Path,
) -> None:
    """`design` is the design's summary, and `summary` that of the rehearsal.

    `wave` is the sample of a second wave, if one is planned. `results` has each wave's lab file.
    """
    draft, known = Draft.read(units, strata, ground), read_json(truth)
    samples = [read_csv(path) for path in (sample, *wave)]
    plan = rehearsal_plan(draft, settings, StoredFrame.open(frame), samples, read_json(design))
    analysis = simulated_analysis(plan, results, settings.reporting)
    table = analysis.estimates()
    is_mean = (table["statistic"] == "mean") & (table["domain"] == WHOLE_AREA)
    table = table.assign(
        true_value=table["target"].map(known["means"]).where(is_mean), data="simulated"
    )
    findings = RoundResults(
        analysis, csv_bytes(table), analysis.warnings(), {"truth": known}, simulated=True
    )
    findings.write(estimates, distribution, observations, values, summary)


script = Script(
    estimate_rehearsal,
    "Estimating the rehearsal",
    {
        "frame": Study.frame,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "design": paths.SUMMARY,
        "sample": paths.SAMPLE,
        "wave": Study.rehearsed_wave,
        "results": Study.simulated_results,
        "truth": paths.TRUTH,
        **paths.survey_files(paths.REHEARSAL),
    },
)

if __name__ == "__main__":
    script()
