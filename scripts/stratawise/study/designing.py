"""Make the study's design and its draft sample, and store them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Ints
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError
from stratawise.estimation.collapsing import planned_groups
from stratawise.files.atomic import read_json, write_json
from stratawise.files.results import write_csv, write_parquet
from stratawise.models.population import Population
from stratawise.planning.design import plan
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification, stratify
from stratawise.planning.summary import summarise
from stratawise.selection.sites import draw_key, fingerprint
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.drafts import ground_of, protocol_of
from stratawise.study.population import load_population
from stratawise.study.stored import StoredFrame

_LACKING_WORTH_A_WARNING = 0.001


def problem_of(population: Population, config: Config) -> DesignProblem:
    sections = config.strata, config.allocation, config.selection, config.estimation
    return DesignProblem(population, config.targets, *sections).with_stand_ins()


def unit_table(population: Population, strata: Stratification, over: Sequence[str]) -> pd.DataFrame:
    """Each unit's domain and stratum and, if it is not just x and y, its place for spreading."""

    def classes(codes: Ints, names: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, pd.Index(names))

    units = population.units[["unit_id", "x", "y"]].assign(
        domain=classes(population.domain, population.domain_names),
        stratum=classes(strata.labels, strata.table["stratum"]),
    )
    if over:
        space = population.spread_space(list(over), np.arange(len(units)))
        units = units.assign(**{f"spread_{k}": column for k, column in enumerate(space.T, 1)})
    return units


def make_design(study: Study) -> None:
    config, frame = study.config, StoredFrame.open(study)
    config.require_size()
    if frame.details["stamp"] != study.frame_stamp():
        raise StratawiseError("The frame is out of date. Run `stratawise run design`.")
    population = load_population(study, frame)
    if config.selection.method == "local_pivotal":
        population.spread_space(config.selection.spread_over, np.arange(1))
    problem = problem_of(population, config)
    design = plan(problem, stratify(problem))
    strata, summary = design.table, summarise(design)
    paired = planned_groups(strata, problem.protocol.finite)
    strata["variance_group"] = strata["stratum"].to_numpy()[paired]
    units = unit_table(population, design.stratification, config.selection.spread_over)
    key = draw_key(units, strata, config.selection.method)
    ground = ground_of(study, frame.geometry)
    summary["warnings"] = _warnings(study, frame) + summary["warnings"]
    summary = {
        "fingerprint": fingerprint(key, strata, ground, protocol_of(config)),
        **summary,
        "geometry": asdict(frame.geometry),
        "frame": {name: frame.details[name] for name in ("account", "boundary_area")},
        "stamp": study.design_stamp(),
    }
    write_parquet(study.path(layout.UNITS), units)
    write_csv(study.path(layout.STRATA), strata)
    if config.strata.method in ("bounds", "cum_root_f"):
        write_csv(
            study.path(layout.BOUNDS),
            design.stratification.table.query("not take_all").drop(columns="take_all"),
        )
    else:
        study.path(layout.BOUNDS).unlink(missing_ok=True)
    write_json(study.path(layout.SUMMARY), summary)


def _warnings(study: Study, frame: StoredFrame) -> list[str]:
    account, warnings = frame.details["account"], list(frame.details["notes"])
    lacking = {
        reason[6:]: count for reason, count in account.items() if count and "lacks " in reason
    }
    share = sum(lacking.values()) / (sum(lacking.values()) + account["frame"])
    if lacking and (share > _LACKING_WORTH_A_WARNING or not frame.geometry.grid):
        counts = ", ".join(f"{count:,} lack {name}" for name, count in lacking.items())
        warnings.append(
            f"frame: {share:.1%} of the units are left out for lack of data ({counts}). "
            "The survey says nothing about them."
        )
    for name, target in study.config.modelled.items():
        if target.source != "map":
            warnings += read_json(study.path(layout.MODEL, target=name))["warnings"]
    return list(dict.fromkeys(warnings))
