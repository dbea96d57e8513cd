"""A whole design: strata, their allocation, and the chance that it keeps its promise."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.allocation.sizes import allocate, real_sizes
from stratawise.allocation.strata_table import AREA_IN_CELLS, StrataTable
from stratawise.arrays import Floats, Ints, members
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.estimation.collapsing import planned_groups
from stratawise.estimation.statistics import UNSAFE_SKEWNESS
from stratawise.frame.places import Places
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.randomness import generator
from stratawise.simulation.assurance import assure
from stratawise.simulation.calibration import calibration
from stratawise.simulation.outcomes import Outcome, simulated_outcomes
from stratawise.simulation.realisations import MOST_UNITS, Realisations
from stratawise.simulation.stratum_variances import simulated_members

log = logging.getLogger(__name__)

_UNITS_PER_SITE, _FEWEST_UNITS, _FEWEST_ON_GROUND = 8, 200, 30
_LEAST_PER_SITE = 2
# A map that is taken for the truth would leave the regression estimator no error at all.
_LEAST_ASSISTED = 0.25
# The widening depends on the size, and the size on it; three rounds settle both.
_WIDENINGS = 3
_SAFE_COVERAGE, _MOST_TRIED = 0.92, 3000


@dataclass(frozen=True)
class Design:
    """`chances` has one entry for each of the sizing's requirements, and a last for all at once.

    `outcomes` has those requirements' simulated surveys. `unsafe` has, for those whose limits fail
    too often, their coverage and the sites that would mend it, if any were found.
    """

    problem: DesignProblem
    stratification: Stratification
    sizing: Sizing
    n: Ints
    chances: Floats | None = None
    outcomes: Sequence[Outcome] = ()
    unsafe: Mapping[int, tuple[float, int | None]] = field(default_factory=dict)

    @property
    def labels(self) -> Ints:
        return self.stratification.labels

    @cached_property
    def strata(self) -> StrataTable:
        """With their sites, their expected moments, and their pairs for the variance."""
        problem, sizing = self.problem, self.sizing
        table = describe_strata(problem, self.stratification).assign(cost_per_site=sizing.cost)
        table.insert(3, "n", self.n)
        strata = StrataTable(table)
        for j, name in enumerate(problem.population.surfaces if problem.is_modelled else ()):
            calibrated = name in problem.calibrated and sizing.calibration is not None
            factors = np.asarray(sizing.calibration)[:, j] if calibrated else None
            moments = sizing.moments.mean[:, j], np.sqrt(sizing.variance[:, j])
            strata = strata.expecting(name, *moments, factors)
        used = {
            name
            for target in problem.targets
            for name in problem.protocol.auxiliary_columns(target, problem.auxiliary)
        }
        share = 1 if problem.population.share is None else problem.population.share
        means = {
            name: np.bincount(self.labels, problem.auxiliary[name] * share) / strata.size
            for name in sorted(used)
        }
        strata = strata.with_auxiliary_means(means)
        groups = strata.names[planned_groups(strata, sizing.finite)]
        return strata.assign(variance_group=groups)


def describe_strata(problem: DesignProblem, strata: Stratification) -> pd.DataFrame:
    population, labels = problem.population, strata.labels
    size, area = np.bincount(labels), np.bincount(labels, population.share)
    table = strata.table[["domain", "stratum"]].assign(size=size, centre_x=np.nan, centre_y=np.nan)
    for axis in "xy" if population.is_located else ():
        moment = population.units[axis] * (1 if population.share is None else population.share)
        table[f"centre_{axis}"] = np.bincount(labels, moment) / area
    if population.grid or population.share is not None:
        table[AREA_IN_CELLS] = area.astype(float)
    return table


def size_design(
    problem: DesignProblem, strata: Stratification, with_chances: bool = True
) -> Design:
    """Allocate sites to the strata, and judge the result on populations it has not seen."""
    rows = np.arange(len(problem.population))
    realisations = problem.realisations
    sizing = _constrained(problem, strata, problem.sizing(rows, strata.labels))
    limited = any(target.precision for target in problem.targets.values())
    if (len(rows) > MOST_UNITS or problem.population.grid) and problem.is_modelled:
        realisations = _covering(problem, strata.labels, sizing)
        if realisations is not problem.realisations:
            sizing = problem.sizing(rows, strata.labels, realisations=realisations)
            sizing = _constrained(problem, strata, sizing)
    if problem.calibrated:
        counted = (
            replace(sizing, cost=np.ones(len(sizing.cost))) if problem.allocation.n else sizing
        )
        likely = np.rint(real_sizes(counted, problem.budget)).astype(int)
        if problem.allocation.method != "bethel" and problem.budget:
            likely = allocate(sizing, problem.allocation)
        groups = simulated_members(rows, strata.labels, realisations)
        points, neighbours = problem.points(realisations.places), problem.estimation.neighbours
        factors = calibration(
            problem.calibrated, realisations, groups, points, sizing, likely, neighbours
        )
        sizing = replace(sizing, calibration=factors)

    def sites(sized: Sizing) -> Ints:
        if problem.protocol.scheme.bulked:
            return _composites(problem, sized)
        return allocate(sized, problem.allocation)

    @cache
    def outcomes_of(sizes: tuple[int, ...], assisted: bool = True) -> list[Outcome]:
        n = np.array(sizes)
        log.info("simulating surveys of %d sites", n.sum())
        simulated = realisations
        groups = simulated_members(rows, strata.labels, simulated)
        if (
            np.array(list(map(len, groups)))
            < np.minimum(_LEAST_PER_SITE * n, _room(problem, sizing))
        ).any():
            simulated = _stratified(problem, strata.labels, n)
            groups = simulated_members(rows, strata.labels, simulated)
        table, points = Design(problem, strata, sizing, n).strata, problem.points(simulated.places)
        return simulated_outcomes(
            problem.protocol,
            table,
            groups,
            points,
            simulated,
            sizing.requirements,
            problem.assistance(simulated.places, groups) if assisted else {},
        )

    def simulate(n: Ints) -> Floats:
        pairs = zip(outcomes_of(tuple(n)), sizing.requirements, strict=True)
        return np.array([outcome.ratios(need.limit) for outcome, need in pairs])

    if problem.estimation.estimator == "regression" and problem.is_modelled:
        both = (outcomes_of(tuple(sites(sizing)), assisted) for assisted in (True, False))
        sizing = replace(sizing, assisted=_assisted(sizing, *both))
    for _ in range(
        _WIDENINGS if any(_is_widened(problem, need) for need in sizing.requirements) else 0
    ):
        n = sites(sizing)
        sizing = replace(sizing, widening=_widening(problem, sizing, n, outcomes_of(tuple(n))))
    if problem.allocation.assurance:
        sizing, n, _ = assure(sizing, problem.allocation.assurance, sites, simulate)
    else:
        n = sites(sizing)
    design = _checked(Design(problem, strata, sizing, n))
    if not (with_chances and problem.is_modelled):
        return design
    met = simulate(n) <= 1
    chances = np.append(met.mean(axis=1), met.all(axis=0).mean()) if limited else None
    unsafe = _unsafe(sizing, n, lambda sizes: outcomes_of(tuple(sizes)))
    return replace(design, chances=chances, outcomes=outcomes_of(tuple(n)), unsafe=unsafe)


def _assisted(sizing: Sizing, assisted: list[Outcome], plain: list[Outcome]) -> Floats:
    """For each target, the typical ratio of the two variances, under its least favoured limit."""
    ratios = np.zeros(sizing.moments.mean.shape[1])
    for need, own, other in zip(sizing.requirements, assisted, plain, strict=True):
        varies = other.found.se > 0
        ratio = np.median(own.found.se[varies] / other.found.se[varies]) ** 2 if varies.any() else 1
        ratios[need.column] = max(ratios[need.column], ratio, _LEAST_ASSISTED)
    return np.where(ratios > 0, ratios, 1)


def _is_widened(problem: DesignProblem, need: Requirement) -> bool:
    return bool(need.limit.difference or (need.limit.margin and problem.protocol.skewed))


def _widening(problem: DesignProblem, sizing: Sizing, n: Ints, outcomes: list[Outcome]) -> Floats:
    factors = np.ones(len(outcomes))
    for k, need in enumerate(sizing.requirements):
        if _is_widened(problem, need):
            error = sizing.standard_errors(n, need.domain)[need.column]
            degrees = sizing.degrees_in(sizing.strata_of(need.domain), n)
            factors[k] = outcomes[k].widening(need.limit, error, degrees)
    return factors


def _unsafe(
    sizing: Sizing, n: Ints, outcomes_of: Callable[[Ints], list[Outcome]]
) -> dict[int, tuple[float, int | None]]:
    """Where skewness makes a 95% limit fail too often: doubled until it no longer does."""
    found: dict[int, tuple[float, int | None]] = {}
    for k, outcome in enumerate(outcomes_of(n)):
        skewed = np.nanmedian(np.abs(outcome.found.skewness)) > UNSAFE_SKEWNESS / 2
        if (coverage := outcome.coverage(0.95)) < _SAFE_COVERAGE and skewed:
            larger = (np.minimum(n * 2**times, sizing.high) for times in range(1, 6))
            enough = (
                int(more[sizing.strata_of(sizing.requirements[k].domain)].sum())
                for more in larger
                if more.sum() <= _MOST_TRIED
                and outcomes_of(more)[k].coverage(0.95) >= _SAFE_COVERAGE + 0.01
            )
            found[k] = coverage, next(enough, None)
    return found


def _checked(design: Design) -> Design:
    if design.n.sum() < 2 <= len(design.labels):
        raise StratawiseError(
            "one site gives no standard error. Raise `allocation.min_per_stratum`.",
            key="allocation",
        )
    return design


def _constrained(problem: DesignProblem, strata: Stratification, sizing: Sizing) -> Sizing:
    """The sizing with the settings that name strata: their costs, and those taken whole."""
    settings, names = problem.allocation, list(strata.table["stratum"])
    costs = settings.cost if isinstance(settings.cost, dict) else {}
    for key, named in (("cost", costs), ("take_all", settings.take_all)):
        for name in set(named) - set(names):
            raise StratawiseError(
                f'there is no stratum "{name}". {suggest(name, names)}', key=f"allocation.{key}"
            )
    if costs:
        if absent := [name for name in names if name not in costs]:
            raise StratawiseError(
                f"add a cost for stratum {listing(absent)}.", key="allocation.cost"
            )
        sizing = replace(sizing, cost=np.array([costs[name] for name in names]))
    whole = (strata.table["take_all"] | strata.table["stratum"].isin(settings.take_all)).to_numpy()
    if whole.any() and not sizing.finite:
        raise StratawiseError(
            "take-all units need a list frame drawn without replacement. "
            "Use `local_pivotal` or `random`.",
            key="selection.method",
        )
    return replace(sizing, low=np.where(whole, sizing.high, sizing.low))


def _room(problem: DesignProblem, sizing: Sizing) -> Floats:
    """How many different sites each stratum has room for."""
    return np.full(len(sizing.low), np.inf) if problem.population.grid else sizing.moments.size


def _covering(problem: DesignProblem, labels: Ints, sizing: Sizing) -> Realisations:
    """Simulated places of which each stratum has several for every site it is likely to get."""
    likely = np.ceil(real_sizes(replace(sizing, credit=None), problem.budget))
    present = np.bincount(labels[problem.realisations.rows], minlength=len(likely))
    wanted = np.maximum(_UNITS_PER_SITE * likely, _FEWEST_ON_GROUND * bool(problem.population.grid))
    if np.all(present >= np.minimum(wanted, _room(problem, sizing))):
        return problem.realisations
    return _stratified(problem, labels, likely)


def _stratified(problem: DesignProblem, labels: Ints, n: Floats) -> Realisations:
    rng = generator(problem.strata.seed, "simulated strata")
    each = np.clip(5 * MOST_UNITS / n.sum(), 2, _UNITS_PER_SITE)
    wanted = np.maximum(np.maximum(each * n, MOST_UNITS * n / n.sum()), _FEWEST_UNITS).astype(int)
    places = [
        problem.population.some_places(group, count, rng, fewest=count)
        for count, group in zip(wanted, members(labels), strict=True)
    ]
    return Realisations(problem.population, Places.joined(places), problem.strata.seed)


def _composites(problem: DesignProblem, sizing: Sizing) -> Ints:
    """The same number of aliquots in every stratum: one for each composite."""
    settings, count = problem.allocation, len(sizing.low)
    if problem.selection.composites:
        return np.full(count, problem.selection.composites)
    if settings.n and (settings.n % count or settings.n < 2 * count):
        raise StratawiseError(
            f"each composite takes one site from each of the {count} strata, and "
            f"two are needed. Choose a multiple, such as {max(settings.n // count, 2) * count}.",
            key="allocation.n",
        )
    sizing = replace(sizing, low=np.full(count, 2))
    n = allocate(sizing, settings.model_copy(update={"method": "equal", "min_per_stratum": 2}))
    return np.full(count, n.min() if settings.budget else n.max())
