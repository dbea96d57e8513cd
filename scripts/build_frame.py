"""Turn one tile of the study's rasters, or its list of units, into sampling units."""

from pathlib import Path

from stratawise.config.stages import FrameSettings
from stratawise.frame.building import build_tile
from stratawise.workflow import paths
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.script import Script


def build_frame(settings: FrameSettings, tile: int, output: Path) -> None:
    """Build and write one tile of the frame. Tiles count from 0, and a list is a single tile."""
    build_tile(settings, tile, input_digest(settings)).write(output)


script = Script(build_frame, "Building the frame", {"output": paths.FRAME_TILE})

if __name__ == "__main__":
    script()
