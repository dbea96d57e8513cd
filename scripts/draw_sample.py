"""Draw the draft sample of a design."""

from pathlib import Path

from stratawise.config.stages import DrawSettings
from stratawise.files.results import write_csv
from stratawise.files.vectors import write_points
from stratawise.planning.draft import Draft
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def draw_sample(
    settings: DrawSettings, units: Path, strata: Path, ground: Path, table: Path, layer: Path
) -> None:
    """Draw the sites, and write them twice: as a CSV `table`, and as a GeoPackage `layer`."""
    draft = Draft.read(units, strata, ground)
    sites = draft.draw(settings)
    write_csv(table, sites)
    write_points(layer, sites, draft.ground.geometry.crs)


script = Script(
    draw_sample,
    "Drawing the sample",
    {
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "table": paths.SAMPLE,
        "layer": f"{paths.DESIGN}/sample.gpkg",
    },
)

if __name__ == "__main__":
    script()
