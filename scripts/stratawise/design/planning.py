"""A whole design: strata, their allocation, and the chance that it keeps its promise."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.design.allocation import allocate, real_sizes
from stratawise.design.assurance import assure, reported_ratios
from stratawise.design.brief import Brief
from stratawise.design.calibration import calibration
from stratawise.design.moments import simulated_members
from stratawise.design.realisations import MOST_UNITS, Realisations, generator, some_of
from stratawise.design.requirements import Sizing
from stratawise.design.stratification import Stratification
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.estimation.collapsing import planned_groups

log = logging.getLogger(__name__)

_UNITS_PER_SITE, _FEWEST_UNITS = 8, 200


@dataclass(frozen=True)
class Design:
    """`chances` has one entry for each of the sizing's requirements, and a last for all at once."""

    brief: Brief
    stratification: Stratification
    sizing: Sizing
    n: Ints
    chances: Floats | None = None

    @property
    def labels(self) -> Ints:
        return self.stratification.labels

    @property
    def table(self) -> pd.DataFrame:
        """The strata with their sizes, sites and expected moments."""
        table = describe_strata(self.brief, self.stratification).assign(n=self.n)
        table = table[["domain", "stratum", "size", "n", "centre_x", "centre_y"]]
        table["cost_per_site"] = self.sizing.cost
        for j, name in enumerate(self.brief.population.surfaces if self.brief.is_modelled else ()):
            table[f"{name}_mean"] = self.sizing.moments.mean[:, j]
            table[f"{name}_sd"] = np.sqrt(self.sizing.variance[:, j])
            if name in self.brief.calibrated:
                table[f"{name}_calibration"] = self.sizing.factors(j)
        return table


def describe_strata(brief: Brief, strata: Stratification) -> pd.DataFrame:
    size = np.bincount(strata.labels)
    table = strata.table[["domain", "stratum"]].assign(size=size, centre_x=np.nan, centre_y=np.nan)
    for axis in "xy" if brief.population.is_located else ():
        table[f"centre_{axis}"] = np.bincount(strata.labels, brief.population.units[axis]) / size
    return table


def plan(brief: Brief, strata: Stratification, with_chances: bool = True) -> Design:
    """Allocate sites to the strata, and judge the result on populations it has not seen."""
    rows = np.arange(len(brief.population))
    realisations = brief.realisations
    sizing = _constrained(brief, strata, brief.sizing(rows, strata.labels))
    limited = any(target.precision for target in brief.targets.values())
    if len(rows) > MOST_UNITS and (brief.has_credit or limited):
        realisations = _covering(brief, strata.labels, sizing)
        if realisations is not brief.realisations:
            sizing = brief.sizing(rows, strata.labels, realisations=realisations)
            sizing = _constrained(brief, strata, sizing)
    if brief.calibrated:
        counted = replace(sizing, cost=np.ones(len(sizing.cost))) if brief.allocation.n else sizing
        likely = np.rint(real_sizes(counted, brief.budget)).astype(int)
        if brief.allocation.method != "bethel" and brief.budget:
            likely = allocate(sizing, brief.allocation)
        groups = simulated_members(rows, strata.labels, realisations)
        factors = calibration(
            brief, realisations, groups, sizing.moments.size, sizing.domain, likely
        )
        sizing = replace(sizing, calibration=factors)

    def sites(problem: Sizing) -> Ints:
        if brief.selection.method == "composite":
            return _composites(brief, problem)
        return allocate(problem, brief.allocation)

    def simulate(n: Ints) -> Floats:
        log.info("simulating surveys of %d sites", n.sum())
        simulated = realisations
        groups = simulated_members(rows, strata.labels, simulated)
        if any(len(group) < min(n[h], sizing.moments.size[h]) for h, group in enumerate(groups)):
            simulated = _stratified(brief, strata.labels, n)
            groups = simulated_members(rows, strata.labels, simulated)
        paired = planned_groups(Design(brief, strata, sizing, n).table, brief.protocol.finite)
        return reported_ratios(brief, simulated, groups, sizing, n, paired)

    if brief.allocation.assurance:
        sizing, n, ratios = assure(sizing, brief.allocation.assurance, sites, simulate)
    else:
        n = sites(sizing)
        if not (limited and with_chances):
            return _checked(Design(brief, strata, sizing, n))
        ratios = simulate(n)
    chances = np.append(np.mean(ratios <= 1, axis=1), np.mean((ratios <= 1).all(axis=0)))
    return _checked(Design(brief, strata, sizing, n, chances))


def _checked(design: Design) -> Design:
    if design.n.sum() < 2 <= len(design.labels):
        raise StratawiseError(
            "allocation: one site gives no standard error. Raise `allocation.min_per_stratum`."
        )
    return design


def _constrained(brief: Brief, strata: Stratification, sizing: Sizing) -> Sizing:
    """The sizing with the settings that name strata: their costs, and those taken whole."""
    settings, names = brief.allocation, list(strata.table["stratum"])
    costs = settings.cost if isinstance(settings.cost, dict) else {}
    for key, named in (("cost", costs), ("take_all", settings.take_all)):
        for name in set(named) - set(names):
            raise StratawiseError(
                f'allocation.{key}: there is no stratum "{name}". {suggest(name, names)}'
            )
    if costs:
        if absent := [name for name in names if name not in costs]:
            raise StratawiseError(f"allocation.cost: add a cost for stratum {listing(absent)}.")
        sizing = replace(sizing, cost=np.array([costs[name] for name in names]))
    whole = (strata.table["take_all"] | strata.table["stratum"].isin(settings.take_all)).to_numpy()
    if whole.any() and not sizing.finite:
        raise StratawiseError(
            "selection.method: take-all units need a list frame drawn without replacement. "
            "Use `local_pivotal` or `random`."
        )
    return replace(sizing, low=np.where(whole, sizing.high, sizing.low))


def _covering(brief: Brief, labels: Ints, sizing: Sizing) -> Realisations:
    """Simulated units of which each stratum has several for every site it is likely to get."""
    likely = np.ceil(real_sizes(replace(sizing, credit=None), brief.budget))
    present = np.bincount(labels[brief.realisations.rows], minlength=len(likely))
    if np.all(present >= np.minimum(_UNITS_PER_SITE * likely, sizing.moments.size)):
        return brief.realisations
    return _stratified(brief, labels, likely)


def _stratified(brief: Brief, labels: Ints, n: Floats) -> Realisations:
    rng = generator(brief.strata.seed, "simulated strata")
    each = np.clip(5 * MOST_UNITS / n.sum(), 2, _UNITS_PER_SITE)
    wanted = np.maximum(np.maximum(each * n, MOST_UNITS * n / n.sum()), _FEWEST_UNITS).astype(int)
    rows = [some_of(group, wanted[h], rng) for h, group in enumerate(members(labels))]
    return Realisations(brief.population, np.sort(np.concatenate(rows)), brief.strata.seed)


def _composites(brief: Brief, sizing: Sizing) -> Ints:
    """The same number of aliquots in every stratum: one for each composite."""
    settings, count = brief.allocation, len(sizing.low)
    if brief.selection.composites:
        return np.full(count, brief.selection.composites)
    if settings.n and (settings.n % count or settings.n < 2 * count):
        raise StratawiseError(
            f"allocation.n: each composite takes one site from each of the {count} strata, and "
            f"two are needed. Choose a multiple, such as {max(settings.n // count, 2) * count}."
        )
    sizing = replace(sizing, low=np.full(count, 2))
    n = allocate(sizing, settings.model_copy(update={"method": "equal", "min_per_stratum": 2}))
    return np.full(count, n.min() if settings.budget else n.max())
