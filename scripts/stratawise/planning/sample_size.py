"""The sites of each stratum, found by formula and corrected by simulated surveys."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.sizes import allocate
from stratawise.arrays import Ints
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.planning.design import Design, PlannedAssays, TwoWaves
from stratawise.planning.design_simulator import DesignSimulator, sufficient_realisations
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sensor_design import SensorDesign, SitesAndAssays
from stratawise.planning.size_corrections import (
    needs_widening,
    regression_gain,
    undercovered_limits,
    widening_factors,
)
from stratawise.planning.stratification import Stratification
from stratawise.selection.pivotal import stream
from stratawise.simulation.assurance import AssuredSample, assure
from stratawise.simulation.outcomes import error_ratios
from stratawise.simulation.realisations import MOST_UNITS

log = logging.getLogger(__name__)

# The widening depends on the size, and the size on it; three rounds settle both.
_WIDENING_ROUNDS = 3
# A first wave is this share of the sites that meet the limits on average. A larger one is often
# too large, and a smaller one says too little.
_FIRST_WAVE_SHARE = 0.85
# Fewer sites in a domain give no usable variance to size a second wave on.
_FEWEST_IN_FIRST_WAVE = 30
# A first wave misses about this often, so the second may take that much more of the risk.
_FIRST_WAVE_MISSES = 0.5
# A second wave is sized to meet the limits at least as often as not.
_MOST_RISK = 0.5
# There is one survey in two waves for each of the populations that a design is judged on.
_WAVE_SURVEYS = 192
# The simulated surveys may miss more often than wanted by this much, which is their own noise.
_WAVE_SLACK = 0.015
# Each attempt simulates all those surveys again.
_WAVE_ATTEMPTS = 3
# Above 1, so that the risk is cut by more than the surveys have missed and few attempts suffice.
_RISK_EXPONENT = 1.5
# The variance of the composites needs two of them.
_FEWEST_COMPOSITES = 2


def size_design(
    problem: DesignProblem, strata: Stratification, with_chances: bool = True
) -> Design:
    """Allocate sites to the strata, and judge the result on populations that it has not seen.

    Without `with_chances`, only as much is simulated as the numbers of sites depend on.
    """
    simulator = _calibrated_simulator(problem, strata)
    sizing = _corrected_sizing(simulator)
    if problem.has_sensor:
        design = _design_with_sensor(simulator, sizing)
        simulator = replace(simulator, sizing=design.sizing)
    elif problem.allocation.waves > 1:
        design = _design_in_two_waves(simulator, sizing, compare_with_one_wave=with_chances)
    elif problem.allocation.assurance:
        assured = _assured_sample(simulator, sizing)
        design = Design(problem, strata, assured.sizing, assured.n)
    else:
        design = Design(problem, strata, sizing, _allocate_sites(problem, sizing))

    if design.n.sum() < 2 <= len(design.labels):
        raise StratawiseError(
            "one site gives no standard error. Raise `allocation.min_per_stratum`.",
            key="allocation",
        )
    if with_chances and problem.is_modelled:
        return _with_chances(design, simulator)
    return design


def _calibrated_simulator(problem: DesignProblem, strata: Stratification) -> DesignSimulator:
    """Return a simulator of these strata, whose sizing has the calibration of the variance."""
    population = problem.population
    rows = np.arange(len(population))
    realisations = problem.realisations
    sizing = _with_named_strata(problem, strata, problem.sizing(rows, strata.labels))

    may_lack_places = len(rows) > MOST_UNITS or population.grid is not None
    if may_lack_places and problem.is_modelled:
        realisations = sufficient_realisations(problem, strata.labels, sizing)
        if realisations is not problem.realisations:
            sizing = problem.sizing(rows, strata.labels, realisations=realisations)
            sizing = _with_named_strata(problem, strata, sizing)

    simulator = DesignSimulator(problem, strata, sizing, realisations)
    if not problem.calibrated:
        return simulator
    return replace(simulator, sizing=replace(sizing, calibration=simulator.calibration()))


def _corrected_sizing(simulator: DesignSimulator) -> Sizing:
    """Return the sizing, corrected for what regression, balance and skewness do to the errors."""
    problem = simulator.problem
    sizing = simulator.sizing
    uses_auxiliary = problem.estimation.estimator == "regression" or problem.has_balance_credit
    if problem.is_modelled and uses_auxiliary:
        n = _allocate_sites(problem, sizing)
        gain = regression_gain(sizing, simulator.outcomes(n), simulator.plain_outcomes(n))
        sizing = replace(sizing, assisted=gain)
    if any(needs_widening(problem, requirement) for requirement in sizing.requirements):
        for _ in range(_WIDENING_ROUNDS):
            n = _allocate_sites(problem, sizing)
            widening = widening_factors(problem, sizing, n, simulator.outcomes(n))
            sizing = replace(sizing, widening=widening)
    return sizing


def _with_chances(design: Design, simulator: DesignSimulator) -> Design:
    """Return the design with its simulated surveys, and with what these say of its limits."""
    outcomes = design.outcomes or simulator.outcomes(design.n)
    chances = None
    if design.problem.has_limits:
        is_met = error_ratios(design.sizing.requirements, outcomes) <= 1
        chances = np.append(is_met.mean(axis=1), is_met.all(axis=0).mean())
    undercovered = undercovered_limits(simulator, design.final_n)
    return replace(design, chances=chances, outcomes=outcomes, undercovered=undercovered)


def _assured_sample(simulator: DesignSimulator, sizing: Sizing) -> AssuredSample:
    """Return the single wave that meets all limits with the chance that the config asks for."""
    problem = simulator.problem
    return assure(
        sizing,
        problem.allocation.wanted_chance,
        allocate=lambda tightened: _allocate_sites(problem, tightened),
        simulate=lambda n: error_ratios(sizing.requirements, simulator.outcomes(n)),
    )


def _design_with_sensor(simulator: DesignSimulator, sizing: Sizing) -> Design:
    """Return the best numbers of sites and of assays, with those of the lab alone beside them."""
    problem = simulator.problem
    search = SensorDesign(problem, sizing)
    best = search.best()
    if problem.allocation.assurance:
        share = best.assays.sum() / best.n.sum()
        at_share = search.assay_problem.at_shares(share)
        assured = _assured_sample(replace(simulator, sizing=at_share), at_share)
        assays = search.assay_problem.at_least(assured.n, share)
        tightened = replace(sizing, tightening=assured.sizing.tightening)
        search = SensorDesign(problem, tightened)
        best = SitesAndAssays.of(search.assay_problem, assured.n, assays)
    planned = PlannedAssays(best.assays, search.beside_lab_alone(best))
    return Design(problem, simulator.stratification, best.sizing, best.n, assays=planned)


def _design_in_two_waves(
    simulator: DesignSimulator, sizing: Sizing, compare_with_one_wave: bool
) -> Design:
    """Return a first wave, with the chance that its second wave must be sized for.

    The risk that the second wave may take is lowered until the simulated surveys meet all limits
    as often as the config asks.
    """
    problem = simulator.problem
    sites_on_average = _allocate_sites(problem, sizing)
    first_wave = _first_wave(problem, sizing, sites_on_average)
    design = Design(problem, simulator.stratification, sizing, first_wave)
    # The simulated places must leave room for second waves.
    setup = simulator.setup(2 * sites_on_average)

    allowed_misses = 1 - problem.allocation.wanted_chance
    risk = min(allowed_misses / _FIRST_WAVE_MISSES, _MOST_RISK)
    for attempt in range(1, _WAVE_ATTEMPTS + 1):
        log.info("simulating surveys in two waves")
        simulation = design.wave_simulation(design.strata, setup.frame, chance=1 - risk)
        state = stream(setup.realisations.seed, "waves")
        populations = setup.realisations.for_assurance
        outcomes, sizes = simulation.outcomes(populations, state, _WAVE_SURVEYS)
        misses = np.mean((error_ratios(sizing.requirements, outcomes) > 1).any(axis=0))
        if misses <= allowed_misses + _WAVE_SLACK or attempt == _WAVE_ATTEMPTS:
            break
        risk *= (allowed_misses / misses) ** _RISK_EXPONENT

    one_wave = _equally_sure_single_wave(simulator, sizing) if compare_with_one_wave else None
    waves = TwoWaves(chance=round(1 - risk, 6), sizes=sizes, assured=one_wave)
    return replace(design, outcomes=outcomes, waves=waves)


def _first_wave(problem: DesignProblem, sizing: Sizing, sites_on_average: Ints) -> Ints:
    """Return the first wave's sites, as a share of those that meet the limits on average."""
    sites_by_domain = np.bincount(sizing.domain, sites_on_average)
    share_by_domain = np.clip(_FEWEST_IN_FIRST_WAVE / sites_by_domain, _FIRST_WAVE_SHARE, 1)
    n = np.rint(share_by_domain[sizing.domain] * sites_on_average).astype(int)
    n = np.maximum(n, sizing.low)
    if problem.protocol.scheme.bulked:
        return np.full(len(n), max(n.max(), _FEWEST_COMPOSITES))
    return np.asarray(n)


def _equally_sure_single_wave(simulator: DesignSimulator, sizing: Sizing) -> Ints | None:
    """Return the sites of one wave that is as sure as two, or None if no such wave is found."""
    try:
        return _assured_sample(simulator, sizing).n
    except StratawiseError:
        return None


def _with_named_strata(problem: DesignProblem, strata: Stratification, sizing: Sizing) -> Sizing:
    """Return the sizing with the settings that name strata: their costs, and those taken whole."""
    settings = problem.allocation
    names = list(strata.table["stratum"])
    costs = settings.cost if isinstance(settings.cost, dict) else {}
    _refuse_unknown_strata(costs, names, key="allocation.cost")
    _refuse_unknown_strata(settings.take_all, names, key="allocation.take_all")

    if costs:
        without_cost = [name for name in names if name not in costs]
        if without_cost:
            raise StratawiseError(
                f"add a cost for stratum {listing(without_cost)}.", key="allocation.cost"
            )
        sizing = replace(sizing, cost=np.array([costs[name] for name in names]))

    is_named_take_all = strata.table["stratum"].isin(settings.take_all)
    is_take_all = (strata.table["take_all"] | is_named_take_all).to_numpy()
    if is_take_all.any() and not sizing.finite:
        raise StratawiseError(
            "take-all units need a list frame drawn without replacement. Use `local_pivotal` or "
            "`random`.",
            key="selection.method",
        )
    return replace(sizing, low=np.where(is_take_all, sizing.high, sizing.low))


def _refuse_unknown_strata(named: Iterable[str], known: list[str], key: str) -> None:
    for name in named:
        if name not in known:
            raise StratawiseError(f'there is no stratum "{name}". {suggest(name, known)}', key=key)


def _allocate_sites(problem: DesignProblem, sizing: Sizing) -> Ints:
    """Return the whole number of sites in each stratum, by the config's method."""
    if problem.protocol.scheme.bulked:
        # Each composite takes one aliquot from every stratum.
        return np.full(len(sizing.low), _composite_count(problem, sizing))
    return allocate(sizing, problem.allocation)


def _composite_count(problem: DesignProblem, sizing: Sizing) -> int:
    """Return the number of composites: as given, or as the limits or the budget decide."""
    if problem.selection.composites:
        return problem.selection.composites
    settings = problem.allocation
    strata_count = len(sizing.low)
    if settings.n and (settings.n % strata_count or settings.n < _FEWEST_COMPOSITES * strata_count):
        multiple = max(settings.n // strata_count, _FEWEST_COMPOSITES) * strata_count
        raise StratawiseError(
            f"each composite takes one site from each of the {strata_count} strata, and "
            f"two are needed. Choose a multiple, such as {multiple}.",
            key="allocation.n",
        )
    equal = settings.model_copy(update={"method": "equal", "min_per_stratum": _FEWEST_COMPOSITES})
    n = allocate(replace(sizing, low=np.full(strata_count, _FEWEST_COMPOSITES)), equal)
    # A budget must not be passed, and limits must be met.
    return int(n.min() if settings.budget else n.max())
