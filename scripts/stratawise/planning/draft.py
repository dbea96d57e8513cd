"""A design as it is stored before sealing, and the plan that a sample makes of it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise import FORMAT_VERSION
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints
from stratawise.config.derivation import Measured
from stratawise.config.stages import DesignChoices, DrawSettings, PlanSettings
from stratawise.estimation.protocol import COVARIATE, MAP, SurveyProtocol
from stratawise.estimation.second_wave import RULE
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame.geometry import Ground
from stratawise.frame.places import Places
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import PATCH, unit_rows
from stratawise.models.population import Population
from stratawise.planning.plan import Plan, software
from stratawise.planning.stratification import Stratification
from stratawise.selection.balance import BALANCE, MARGIN
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import (
    draw_key,
    draw_sites,
    fingerprint,
    part_columns,
    spread_columns,
)


def protocol_record(choices: DesignChoices) -> dict[str, Any]:
    """What a plan fixes besides its sites: the targets, their limits, the estimators, and
    any rule for a second wave.
    """
    targets = {
        name: target.model_dump(
            include={"precision", *Measured.model_fields}, exclude_defaults=True
        )
        for name, target in choices.targets.items()
    }
    estimation = choices.estimation.model_dump()
    record = {"targets": targets, "estimation": estimation, "selection": choices.selection.method}
    rule = {"rule": RULE, "chance": choices.allocation.wanted_chance}
    return record | ({"second_wave": rule} if choices.allocation.waves > 1 else {})


def unit_table(population: Population, strata: Stratification, over: Sequence[str]) -> pd.DataFrame:
    """Each unit's domain and stratum and, if it is not just x and y, its place for spreading."""

    def classes(codes: Ints, names: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, pd.Index(names))

    units = population.units[["unit_id", "x", "y"]].assign(
        domain=classes(population.domain, population.domain_names),
        stratum=classes(strata.labels, strata.table["stratum"]),
    )
    if population.share is not None:
        units = units.join(population.units[part_columns(population.units)])
    if over:
        space = population.spread_space(list(over), Places(np.arange(len(units))))
        units = units.assign(**{f"spread_{k}": column for k, column in enumerate(space.T, 1)})
    return units


def site_variables(
    units: pd.DataFrame, sites: pd.DataFrame, frame: StoredFrame | None
) -> pd.DataFrame:
    """The frame's variables at these sites, and what the design has added to its units."""
    rows = unit_rows(units, sites)
    variables = frame.at(rows) if frame else pd.DataFrame(index=range(len(rows)))
    added = [
        name for name in units if name.startswith(("spread_", MAP, COVARIATE, BALANCE, MARGIN))
    ]
    return variables.assign(**{name: units[name].reindex(rows).array for name in added})


@dataclass(frozen=True)
class Draft:
    units: pd.DataFrame
    strata: StrataTable
    ground: Ground

    @classmethod
    def of(cls, units: pd.DataFrame, strata: StrataTable, ground: Ground) -> "Draft":
        ground = ground if PATCH in units else replace(ground, patches=())
        return cls(units, strata.with_hectares(ground.geometry.cell_area), ground)

    @classmethod
    def read(cls, units: Path, strata: Path, ground: Path) -> "Draft":
        table = StrataTable(read_csv(strata))
        return cls(read_parquet(units), table, Ground.from_dict(read_json(ground)))

    def fingerprint(self, choices: DesignChoices) -> str:
        key = draw_key(self.units, self.strata, choices.selection.method)
        return fingerprint(key, self.strata, self.ground, protocol_record(choices))

    def draw(self, settings: DrawSettings) -> pd.DataFrame:
        drawing = settings.method, settings.reserves, settings.seed
        return draw_sites(self.units, self.strata, *drawing, self.ground)

    def plan(
        self,
        settings: PlanSettings,
        frame: StoredFrame,
        sites: pd.DataFrame,
        name: str,
        summary: dict[str, Any] | None,
    ) -> Plan:
        """`summary` is the design's; an adopted sample has none."""
        geometry, adopted, space = self.ground.geometry, summary is None, spread_columns(self.units)
        variables = site_variables(self.units, sites, frame)
        located = (sites if space == ["x", "y"] else variables)[space].notna().all(axis=None)
        protocol = SurveyProtocol(
            SCHEMES[settings.method], bool(geometry.grid), settings.estimation
        )
        manifest: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "study": settings.title,
            "round": name,
            "origin": "adopted" if adopted else "drawn",
            "seed": None if adopted else settings.seed,
            "fingerprint": self.fingerprint(settings),
            "draw_key": draw_key(self.units, self.strata, settings.method),
            "reserves": 0 if adopted else settings.reserves,
            "protocol": protocol_record(settings),
            "variance_estimators": protocol.estimators(adopted, located),
            "geometry": asdict(geometry),
            "stratification": settings.strata.model_dump(
                include={"method", "by", "equal_area", "take_all"}
            ),
            "allocation": None if adopted else settings.allocation.method,
            "spread_over": settings.selection.spread_over,
            "balance": [n.removeprefix(BALANCE) for n in self.units if n.startswith(BALANCE)],
            "margins": settings.selection.margins,
            "promise": {
                key: (summary or {}).get(key) for key in ("limits", "targets", "chance", "waves")
            },
            "revisits": None,
            "warnings": [
                *frame.facts.doubts,
                *(
                    f"By the design's model, {text}"
                    for text in (summary or {}).get("too_skewed", [])
                ),
            ],
            "position_doubts": frame.facts.doubts,
            "lack": frame.facts.account.banner(geometry.cell_area),
            "software": software(),
        }
        return Plan(
            manifest, self.strata, sites, variables, lambda: self.units, lambda: self.ground
        )
