"""Join a target's tiles into maps of its prediction and variance."""

from pathlib import Path

from stratawise.config.stages import MapSettings
from stratawise.frame.stored import StoredFrame
from stratawise.models import saved_maps
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def write_maps(
    settings: MapSettings, target: str, frame: list[Path], tiles: list[Path], maps: list[Path]
) -> None:
    """Join a target's tiles into maps of its prediction and variance.

    The maps are two GeoTIFFs or, for a list of units, one CSV file.
    """
    saved_maps.write_maps(settings, StoredFrame.open(frame), tiles, maps)


script = Script(
    write_maps,
    "Writing the maps of {target}",
    {"frame": Study.frame, "tiles": Study.map_tiles, "maps": Study.map_files},
)

if __name__ == "__main__":
    script()
