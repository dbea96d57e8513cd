"""Fit a target's model and write its maps, for a frame of one tile."""

from dataclasses import asdict
from pathlib import Path

from stratawise.config.stages import FitSettings
from stratawise.files.atomic import read_json, write_json
from stratawise.files.results import write_parquet
from stratawise.frame.stored import StoredFrame
from stratawise.models.mapping import fit_target, predict_tile
from stratawise.models.prior import read_rounds
from stratawise.models.saved_maps import write_maps
from stratawise.workflow import paths
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def map_target(
    settings: FitSettings,
    target: str,
    frame: list[Path],
    summaries: list[Path],
    observations: list[Path],
    model: Path,
    tiles: list[Path],
    maps: list[Path],
) -> None:
    """The work of fit_model, predict_tile and write_maps, in one job and with their options."""
    stored_frame = StoredFrame.open(frame)
    rounds = read_rounds(summaries, observations)
    stamp = input_digest(settings, stored_frame.facts.stamp)
    write_json(model, fit_target(settings, stored_frame, rounds, stamp))
    for number, path in enumerate(tiles):
        # The record is read back from its file, so that the map is the one that a tiled run makes.
        values, label = predict_tile(settings, stored_frame, read_json(model), number)
        write_parquet(path, values, asdict(label))
    write_maps(settings, stored_frame, tiles, maps)


script = Script(
    map_target,
    "Mapping {target}",
    {
        "frame": Study.frame,
        "summaries": lambda study, target: study.prior_results("summary", target),
        "observations": lambda study, target: study.prior_results("observations", target),
        "model": paths.MODEL,
        "tiles": Study.map_tiles,
        "maps": Study.map_files,
    },
)

if __name__ == "__main__":
    script()
