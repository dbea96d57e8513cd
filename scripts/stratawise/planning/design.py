"""A whole design: strata, their allocation, and the chance that it keeps its promise."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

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
from stratawise.selection.pivotal import stream
from stratawise.simulation.assurance import assure
from stratawise.simulation.calibration import balanced_calibration, calibration
from stratawise.simulation.outcomes import Outcome, simulated_outcomes
from stratawise.simulation.realisations import MOST_UNITS, Realisations
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.stratum_variances import simulated_members
from stratawise.simulation.two_waves import WaveSimulation

log = logging.getLogger(__name__)

_UNITS_PER_SITE, _FEWEST_UNITS, _FEWEST_ON_GROUND = 8, 200, 30
_LEAST_PER_SITE = 2
# A map that is taken for the truth would leave the regression estimator no error at all.
_LEAST_ASSISTED = 0.25
# The widening depends on the size, and the size on it; three rounds settle both.
_WIDENINGS = 3
# A first wave is this share of the sites that meet the limits on average, but no fewer in a domain
# than give a usable variance. A larger one is often too large, and a smaller one says too little.
_FIRST_SHARE, _FEWEST_FIRST, _WAVE_SURVEYS = 0.85, 30, 192
_SAFE_COVERAGE, _MOST_TRIED = 0.92, 3000


@dataclass(frozen=True)
class TwoWaves:
    """Each simulated survey's sites by stratum, in rows; and the sizes of one wave that has the
    same chance of meeting the limits, if any has.
    """

    sizes: Ints
    assured: Ints | None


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
    waves: TwoWaves | None = None

    @property
    def final_n(self) -> Ints:
        """The sites to expect in all. With two waves, `n` has those of the first."""
        return self.n if self.waves is None else np.rint(self.waves.sizes.mean(axis=0)).astype(int)

    def wave_simulation(self, strata: StrataTable, frame: SimulatedFrame) -> WaveSimulation:
        rule = self.sizing.decays(self.n), self.sizing.cost, self.problem.allocation.wanted_chance
        return WaveSimulation(self.problem.protocol, strata, frame, self.sizing.requirements, *rule)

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
    sizing, realisations = _first_sizing(problem, strata)
    trials = _Rehearsals(problem, strata, sizing, realisations)
    if problem.calibrated:
        sizing = replace(sizing, calibration=trials.calibration())
        trials = replace(trials, sizing=sizing)
    if problem.is_modelled and (
        problem.estimation.estimator == "regression" or problem.has_balance
    ):
        n = _sites(problem, sizing)
        sizing = replace(sizing, assisted=_assisted(sizing, trials.outcomes(n), trials.plain(n)))
    widened = any(_is_widened(problem, need) for need in sizing.requirements)
    for _ in range(_WIDENINGS * widened):
        n = _sites(problem, sizing)
        sizing = replace(sizing, widening=_widening(problem, sizing, n, trials.outcomes(n)))
    if problem.allocation.waves > 1:
        design = _in_two_waves(trials, sizing, with_chances)
    elif problem.allocation.assurance:
        design = Design(problem, strata, *trials.assured(sizing))
    else:
        design = Design(problem, strata, sizing, _sites(problem, sizing))
    design = _checked(design)
    if not (with_chances and problem.is_modelled):
        return design
    outcomes = design.outcomes or trials.outcomes(design.n)
    met = _ratios(design.sizing, outcomes) <= 1
    limited = any(target.precision for target in problem.targets.values())
    chances = np.append(met.mean(axis=1), met.all(axis=0).mean()) if limited else None
    unsafe = _unsafe(design.sizing, design.final_n, trials.outcomes)
    return replace(design, chances=chances, outcomes=outcomes, unsafe=unsafe)


def _first_sizing(problem: DesignProblem, strata: Stratification) -> tuple[Sizing, Realisations]:
    rows, realisations = np.arange(len(problem.population)), problem.realisations
    sizing = _constrained(problem, strata, problem.sizing(rows, strata.labels))
    if (len(rows) > MOST_UNITS or problem.population.grid) and problem.is_modelled:
        realisations = _covering(problem, strata.labels, sizing)
        if realisations is not problem.realisations:
            sizing = problem.sizing(rows, strata.labels, realisations=realisations)
            sizing = _constrained(problem, strata, sizing)
    return sizing, realisations


def _sites(problem: DesignProblem, sizing: Sizing) -> Ints:
    if problem.protocol.scheme.bulked:
        return _composites(problem, sizing)
    return allocate(sizing, problem.allocation)


def _ratios(sizing: Sizing, outcomes: Sequence[Outcome]) -> Floats:
    pairs = zip(outcomes, sizing.requirements, strict=True)
    return np.array([outcome.ratios(need.limit) for outcome, need in pairs])


@dataclass(frozen=True)
class _Rehearsals:
    """Simulated surveys in these strata, at any sizes."""

    problem: DesignProblem
    strata: Stratification
    sizing: Sizing
    realisations: Realisations
    _known: dict[tuple[int, ...], list[Outcome]] = field(default_factory=dict, init=False)

    def _members(self, realisations: Realisations) -> list[Ints]:
        labels = self.strata.labels
        return simulated_members(np.arange(len(labels)), labels, realisations)

    def stage(self, n: Ints) -> tuple[StrataTable, SimulatedFrame, Realisations]:
        """With enough places for these sites."""
        problem, realisations = self.problem, self.realisations
        groups = self._members(realisations)
        wanted = np.minimum(_LEAST_PER_SITE * n, _room(problem, self.sizing))
        if (np.array(list(map(len, groups))) < wanted).any():
            realisations = _stratified(problem, self.strata.labels, n)
            groups = self._members(realisations)
        table = Design(problem, self.strata, self.sizing, n).strata
        return table, problem.simulated_frame(realisations.places, groups), realisations

    def outcomes(self, n: Ints) -> list[Outcome]:
        if (key := tuple(n)) not in self._known:
            log.info("simulating surveys of %d sites", n.sum())
            self._known[key] = simulated_outcomes(
                self.problem.protocol, *self.stage(n), self.sizing.requirements
            )
        return self._known[key]

    def plain(self, n: Ints) -> list[Outcome]:
        """With neither balance nor regression, as the sizing has them."""
        (table, frame, realisations), protocol = self.stage(n), self.problem.protocol
        protocol = replace(protocol, scheme=replace(protocol.scheme, balanced=False))
        frame = replace(frame, auxiliary={})
        return simulated_outcomes(protocol, table, frame, realisations, self.sizing.requirements)

    def assured(self, sizing: Sizing) -> tuple[Sizing, Ints]:
        return assure(
            sizing,
            self.problem.allocation.wanted_chance,
            partial(_sites, self.problem),
            lambda n: _ratios(sizing, self.outcomes(n)),
        )[:2]

    def calibration(self) -> Floats:
        problem, sizing, names = self.problem, self.sizing, self.problem.calibrated
        counted = (
            replace(sizing, cost=np.ones(len(sizing.cost))) if problem.allocation.n else sizing
        )
        likely = np.rint(real_sizes(counted, problem.budget)).astype(int)
        if problem.allocation.method != "bethel" and problem.budget:
            likely = allocate(sizing, problem.allocation)
        if problem.protocol.scheme.balanced:
            table, frame, realisations = self.stage(likely)
            return balanced_calibration(names, realisations, problem.protocol, table, frame)
        groups, points = self._members(self.realisations), problem.points(self.realisations.places)
        neighbours = problem.estimation.neighbours
        return calibration(names, self.realisations, groups, points, sizing, likely, neighbours)


def _in_two_waves(trials: _Rehearsals, sizing: Sizing, with_rival: bool) -> Design:
    problem, assured = trials.problem, None
    usual = _sites(problem, sizing)
    share = np.clip(_FEWEST_FIRST / np.bincount(sizing.domain, usual), _FIRST_SHARE, 1)
    first = np.maximum(np.rint(share[sizing.domain] * usual).astype(int), sizing.low)
    first = np.full(len(first), max(first.max(), 2)) if problem.protocol.scheme.bulked else first
    design = Design(problem, trials.strata, sizing, first)
    _, frame, realisations = trials.stage(2 * usual)
    outcomes, sizes = design.wave_simulation(design.strata, frame).outcomes(
        realisations.plausible, stream(realisations.seed, "waves"), _WAVE_SURVEYS
    )
    with suppress(StratawiseError):
        assured = trials.assured(sizing)[1] if with_rival else None
    return replace(design, outcomes=outcomes, waves=TwoWaves(sizes, assured))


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
