"""The design as it lies in the results, not yet sealed."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from stratawise.config.schema import Config
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv, read_parquet, write_csv
from stratawise.frame.variables import Geometry
from stratawise.selection.sites import Ground, draw_sites
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.stored import existing


def ground_of(study: Study, geometry: Geometry) -> Ground | None:
    if not (grid := geometry.grid):
        return None
    shapes = [None, None]
    if study.config.frame.boundary or study.config.frame.exclude:
        from stratawise.study import places

        shapes = [places.boundary(study, geometry.crs), places.exclusions(study, geometry)]
    return Ground(grid.cell_width, grid.cell_height, *shapes)


def protocol_of(config: Config) -> dict[str, Any]:
    """What a plan fixes besides its sites: the targets, their limits, and the estimators."""
    targets = {
        name: target.model_dump(include={"unit", "precision"}, exclude_defaults=True)
        for name, target in config.targets.items()
    }
    estimation = config.estimation.model_dump()
    return {"targets": targets, "estimation": estimation, "selection": config.selection.method}


@dataclass(frozen=True)
class Draft:
    units: pd.DataFrame
    strata: pd.DataFrame
    summary: dict[str, Any]
    geometry: Geometry
    ground: Ground | None

    @classmethod
    def open(cls, study: Study) -> "Draft":
        summary = read_json(existing(study.path(layout.SUMMARY)))
        geometry = Geometry.from_dict(summary["geometry"])
        units = read_parquet(existing(study.path(layout.UNITS)))
        strata = read_csv(existing(study.path(layout.STRATA)))
        return cls(units, strata, summary, geometry, ground_of(study, geometry))

    def draw(self, config: Config, seed: int) -> pd.DataFrame:
        method, reserves = config.selection.method, config.selection.reserves
        return draw_sites(self.units, self.strata, method, reserves, seed, self.ground)


def write_sample(study: Study) -> None:
    from stratawise.files.vectors import write_points

    draft = Draft.open(study)
    sites = draft.draw(study.config, study.config.study.seed)
    write_csv(study.path(layout.SAMPLE), sites)
    write_points(study.path(layout.SAMPLE_LAYER), sites, draft.geometry.crs)
