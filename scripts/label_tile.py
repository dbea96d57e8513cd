"""Give each unit in one tile of a large frame its stratum."""

from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.results import write_parquet
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_steps import design_units, pose, read_population
from stratawise.planning.frame_rule import FrameRule
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def label_tile(
    settings: DesignSettings,
    tile: int,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    rule: Path,
    output: Path,
) -> None:
    """Write a tile's part of the design's table of units, by the `rule` of design_subsample."""
    saved = SavedMaps.open(frame, models, maps).of_tile(tile)
    frame_rule = FrameRule.read(rule)
    of_tile = read_population(saved, settings, domain=None)
    problem = pose(frame_rule.with_subsample(of_tile, settings.domain), saved, settings)
    units = design_units(problem, frame_rule.stratification(problem))
    write_parquet(output, frame_rule.without_subsample(units))


script = Script(
    label_tile,
    "Mapping the strata",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "rule": paths.FRAME_RULE,
        "output": paths.UNIT_TILE,
    },
)

if __name__ == "__main__":
    script()
