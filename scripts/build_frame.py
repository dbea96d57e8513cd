"""Turn one tile of the study's rasters, or its list of units, into sampling units."""

from dataclasses import asdict
from pathlib import Path

from stratawise.config.stages import FrameSettings
from stratawise.files.results import write_parquet
from stratawise.frame.building import build_tile
from stratawise.workflow import paths
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.script import Script


def build_frame(settings: FrameSettings, tile: int, output: Path) -> None:
    """Tiles count from 0. A list of units is a single tile."""
    units, facts = build_tile(settings, tile, input_digest(settings))
    write_parquet(output, units, asdict(facts))


script = Script(build_frame, "Building the frame, tile {tile}", {"output": paths.FRAME_TILE})

if __name__ == "__main__":
    script()
