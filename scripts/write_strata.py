"""Write a design's strata for a GIS."""

from pathlib import Path

from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft
from stratawise.planning.strata_map import TOO_MANY_POLYGONS, StrataMap
from stratawise.workflow import paths
from stratawise.workflow.console import tell
from stratawise.workflow.script import Script


def write_strata(
    settings: Stage,
    units: Path,
    strata: Path,
    ground: Path,
    summary: Path,
    raster: Path,
    style: Path,
    layer: Path,
) -> None:
    """Write the strata as a `raster` with a `style` for QGIS, and as a `layer` of polygons."""
    draft = Draft.read(units, strata, ground)
    if draft.ground.geometry.grid is None:
        raise StratawiseError("a list of units has no map of its strata.", key="frame.table")
    class_names = DesignSummary.read(summary).class_names
    strata_map = StrataMap(draft.units, draft.strata, draft.ground, class_names)
    if not strata_map.write(raster, style, layer):
        tell(f"  {TOO_MANY_POLYGONS}")


script = Script(
    write_strata,
    "Writing the strata for a GIS",
    {
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "summary": paths.SUMMARY,
        "raster": paths.STRATA_RASTER,
        "style": paths.STRATA_STYLE,
        "layer": paths.STRATA_LAYER,
    },
)

if __name__ == "__main__":
    script()
