"""The sites of each stratum, found by formula and corrected by simulated surveys."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.allocation.sizes import allocate
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.estimation.statistics import UNSAFE_SKEWNESS
from stratawise.planning.design import Design, TwoWaves
from stratawise.planning.design_simulator import DesignSimulator, covering_places
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.selection.pivotal import stream
from stratawise.simulation.assurance import assure
from stratawise.simulation.outcomes import Outcome
from stratawise.simulation.realisations import MOST_UNITS, Realisations

log = logging.getLogger(__name__)

# A map that is taken for the truth would leave the regression estimator no error at all.
_LEAST_ASSISTED = 0.25
# The widening depends on the size, and the size on it; three rounds settle both.
_WIDENINGS = 3
# A first wave is this share of the sites that meet the limits on average, but no fewer in a domain
# than give a usable variance. A larger one is often too large, and a smaller one says too little.
_FIRST_SHARE, _FEWEST_FIRST = 0.85, 30
# A first wave misses about this often, so the second may take that much more of the risk. It takes
# less if the simulated surveys miss too often, by more than their own noise.
_FIRST_MISSES, _WAVE_SURVEYS, _WAVE_SLACK, _WAVE_ATTEMPTS = 0.5, 192, 0.015, 3
# Below this, a 95% limit fails over half again as often as it says.
_SAFE_COVERAGE, _MOST_TRIED = 0.92, 3000


def size_design(
    problem: DesignProblem, strata: Stratification, with_chances: bool = True
) -> Design:
    """Allocate sites to the strata, and judge the result on populations it has not seen."""
    sizing, realisations = _first_sizing(problem, strata)
    simulator = DesignSimulator(problem, strata, sizing, realisations)
    if problem.calibrated:
        sizing = replace(sizing, calibration=simulator.calibration())
        simulator = replace(simulator, sizing=sizing)
    if problem.is_modelled and (
        problem.estimation.estimator == "regression" or problem.has_balance
    ):
        n = _sites(problem, sizing)
        sizing = replace(
            sizing, assisted=_assisted(sizing, simulator.outcomes(n), simulator.plain(n))
        )
    widened = any(_is_widened(problem, need) for need in sizing.requirements)
    for _ in range(_WIDENINGS * widened):
        n = _sites(problem, sizing)
        sizing = replace(sizing, widening=_widening(problem, sizing, n, simulator.outcomes(n)))
    if problem.allocation.waves > 1:
        design = _in_two_waves(simulator, sizing, with_chances)
    elif problem.allocation.assurance:
        design = Design(problem, strata, *_assured(simulator, sizing))
    else:
        design = Design(problem, strata, sizing, _sites(problem, sizing))
    design = _checked(design)
    if not (with_chances and problem.is_modelled):
        return design
    outcomes = design.outcomes or simulator.outcomes(design.n)
    met = _ratios(design.sizing, outcomes) <= 1
    limited = any(target.precision for target in problem.targets.values())
    chances = np.append(met.mean(axis=1), met.all(axis=0).mean()) if limited else None
    unsafe = _unsafe(design.sizing, design.final_n, simulator.outcomes)
    return replace(design, chances=chances, outcomes=outcomes, unsafe=unsafe)


def _first_sizing(problem: DesignProblem, strata: Stratification) -> tuple[Sizing, Realisations]:
    rows, realisations = np.arange(len(problem.population)), problem.realisations
    sizing = _constrained(problem, strata, problem.sizing(rows, strata.labels))
    if (len(rows) > MOST_UNITS or problem.population.grid) and problem.is_modelled:
        realisations = covering_places(problem, strata.labels, sizing)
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


def _assured(simulator: DesignSimulator, sizing: Sizing) -> tuple[Sizing, Ints]:
    return assure(
        sizing,
        simulator.problem.allocation.wanted_chance,
        partial(_sites, simulator.problem),
        lambda n: _ratios(sizing, simulator.outcomes(n)),
    )[:2]


def _in_two_waves(simulator: DesignSimulator, sizing: Sizing, with_rival: bool) -> Design:
    problem, assured = simulator.problem, None
    usual = _sites(problem, sizing)
    share = np.clip(_FEWEST_FIRST / np.bincount(sizing.domain, usual), _FIRST_SHARE, 1)
    first = np.maximum(np.rint(share[sizing.domain] * usual).astype(int), sizing.low)
    first = np.full(len(first), max(first.max(), 2)) if problem.protocol.scheme.bulked else first
    design = Design(problem, simulator.strata, sizing, first)
    _, frame, realisations = simulator.stage(2 * usual)
    wanted = problem.allocation.wanted_chance
    risk = min((1 - wanted) / _FIRST_MISSES, 0.5)
    for attempt in range(_WAVE_ATTEMPTS):
        log.info("simulating surveys in two waves")
        outcomes, sizes = design.wave_simulation(design.strata, frame, 1 - risk).outcomes(
            realisations.for_assurance, stream(realisations.seed, "waves"), _WAVE_SURVEYS
        )
        missed = np.mean((_ratios(sizing, outcomes) > 1).any(axis=0))
        if missed <= 1 - wanted + _WAVE_SLACK or attempt == _WAVE_ATTEMPTS - 1:
            break
        risk *= ((1 - wanted) / missed) ** 1.5
    with suppress(StratawiseError):
        assured = _assured(simulator, sizing)[1] if with_rival else None
    return replace(design, outcomes=outcomes, waves=TwoWaves(round(1 - risk, 6), sizes, assured))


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
            "take-all units need a list frame drawn without replacement. Use `local_pivotal` or "
            "`random`.",
            key="selection.method",
        )
    return replace(sizing, low=np.where(whole, sizing.high, sizing.low))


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
