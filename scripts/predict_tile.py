"""Predict a target in one tile of the frame, from its fitted model."""

from dataclasses import asdict
from pathlib import Path

from stratawise.config.stages import MapSettings
from stratawise.files.atomic import read_json
from stratawise.files.results import write_parquet
from stratawise.frame.stored import StoredFrame
from stratawise.models import mapping
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def predict_tile(
    settings: MapSettings, target: str, tile: int, frame: list[Path], model: Path, output: Path
) -> None:
    """`frame` has all tiles, since some models look at a unit's neighbours."""
    stored_frame = StoredFrame.open(frame)
    values, label = mapping.predict_tile(settings, stored_frame, read_json(model), tile)
    write_parquet(output, values, asdict(label))


script = Script(
    predict_tile,
    "Mapping {target}",
    {"frame": Study.frame, "model": paths.MODEL, "output": paths.MAP_TILE},
)

if __name__ == "__main__":
    script()
