"""The number of strata in a domain: as given, or where more of them stop saving sites."""

import logging
from dataclasses import replace

import numpy as np

from stratawise import limits
from stratawise.allocation.requirements import Requirement
from stratawise.allocation.sizes import real_sizes
from stratawise.arrays import Ints, consecutive
from stratawise.config.precision import WHOLE_AREA, Limit
from stratawise.planning.design_summary import StrataCurvePoint
from stratawise.planning.domain_goals import MOST_PILOT_UNITS, USUAL_COUNT, DomainAllowance
from stratawise.planning.problem import DesignProblem
from stratawise.randomness import subsample
from stratawise.strata.domain_problem import DomainProblem
from stratawise.strata.methods import METHODS, WITHOUT_A_COUNT

log = logging.getLogger(__name__)

# Each count costs a search, and the saving flattens, so the steps grow.
TRIED_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
# More strata are worth having if they save this share of the cost.
_WORTHWHILE_SAVING = 0.02
# The searches are noisy, so this many counts in a row must save too little before the trials end.
_PATIENCE = 3
# Counts need only be ranked, so each gets a shorter search and a shorter simulation.
_TRIAL_EFFORT = 0.25
# A rounding error in a domain's sites must not cost it a stratum.
_ROUNDING = 1e-6


def choose_count(
    problem: DesignProblem, domain: DomainProblem, allowance: DomainAllowance
) -> tuple[int, list[StrataCurvePoint]]:
    """Return a domain's number of strata, and the curve of sample sizes that it was read from."""
    settings = problem.strata
    if settings.count != "auto":
        return settings.count, []
    if settings.method in WITHOUT_A_COUNT:
        return 1, []

    sites = allowance.sites if problem.requirements else _sites_by_area(problem, domain.rows)
    room_for_sites = min(sites + _ROUNDING, len(domain.rows))
    most_strata = max(int(room_for_sites // problem.allocation.min_per_stratum), 1)
    if not problem.is_modelled:
        # Geographic strata spread the sample, so a fixed sample gets as many as it can fill.
        as_many_as_possible = settings.method == "geographic" and np.isfinite(sites)
        return min(most_strata, limits.STRATA if as_many_as_possible else USUAL_COUNT), []

    requirements = _domain_requirements(problem, domain, allowance)
    if not requirements:
        return 1, []
    # The curve is that of the plain local estimator, which hides what the first few strata gain.
    preferred = USUAL_COUNT if problem.calibrated else 1
    curve = _cost_curve(problem, domain, requirements, preferred, most_strata)
    count = _smallest_cheap_count(curve, preferred)
    return count, [point.model_copy(update={"chosen": point.count == count}) for point in curve]


def _sites_by_area(problem: DesignProblem, rows: Ints) -> float:
    """Return a domain's share of a fixed sample or budget, if nothing is known of the targets."""
    if problem.budget is None:
        return np.inf
    cost = problem.allocation.cost if problem.unit_cost is None else problem.unit_cost.max()
    sites = problem.budget
    if isinstance(cost, float | int) and not problem.allocation.n:
        sites = problem.budget / cost
    population = problem.population
    return sites * population.area(rows) / population.area(np.arange(len(population)))


def _domain_requirements(
    problem: DesignProblem, domain: DomainProblem, allowance: DomainAllowance
) -> list[Requirement]:
    """Return a domain's allowance as limits on its means, as if it were the whole area."""
    area = problem.population.area(domain.rows)
    requirements = []
    for column, name in enumerate(problem.population.surfaces):
        variance_of_total = allowance.variances[column]
        if np.isfinite(variance_of_total):
            limit = Limit(se=float(np.sqrt(variance_of_total)) / area)
            requirements.append(Requirement(name, column, None, WHOLE_AREA, limit))
    return requirements


def _cost_curve(
    problem: DesignProblem,
    domain: DomainProblem,
    requirements: list[Requirement],
    preferred: int,
    most_strata: int,
) -> list[StrataCurvePoint]:
    """Try ever more strata, until there are `preferred` at least and the cost has levelled off."""
    settings = problem.strata
    rows = _trial_rows(problem, domain)
    scale = problem.population.area(domain.rows) / problem.population.area(rows)
    curve = []
    for count in TRIED_COUNTS:
        if count > most_strata:
            break
        rule = METHODS[settings.method](domain, count, settings.effort * _TRIAL_EFFORT)
        sizing = problem.sizing(rows, consecutive(rule(rows)), scale=scale, effort=_TRIAL_EFFORT)
        n = real_sizes(replace(sizing, requirements=requirements))
        tried = "1 stratum" if count == 1 else f"{count} strata"
        log.info("trying %s%s: about %.0f sites", tried, domain.where, n.sum())
        cost = float(n @ sizing.cost)
        curve.append(
            StrataCurvePoint(domain=domain.name, count=count, n=n.sum(), cost=cost, chosen=False)
        )
        if count >= preferred and _has_levelled_off(curve):
            break
    return curve


def _trial_rows(problem: DesignProblem, domain: DomainProblem) -> Ints:
    """Return the rows that counts are tried on: all, or a subsample with the simulated ones."""
    if len(domain.rows) <= MOST_PILOT_UNITS:
        return domain.rows
    simulated = problem.realisations.rows
    simulated_in_domain = simulated[np.isin(simulated, domain.rows, kind="table")]
    drawn = subsample(domain.rows, MOST_PILOT_UNITS, domain.rng("trace"))
    return np.union1d(drawn, simulated_in_domain)


def _has_levelled_off(curve: list[StrataCurvePoint]) -> bool:
    """Say whether the last few counts have saved too little over the best of the earlier ones."""
    if len(curve) <= _PATIENCE:
        return False
    costs = [point.cost for point in curve]
    return min(costs[-_PATIENCE:]) > (1 - _WORTHWHILE_SAVING) * min(costs[:-_PATIENCE])


def _smallest_cheap_count(curve: list[StrataCurvePoint], preferred: int) -> int:
    """Return the smallest count from `preferred` up whose cost is near the lowest.

    If all such counts are below `preferred`, the largest of them is returned.
    """
    affordable = (1 + _WORTHWHILE_SAVING) * min(point.cost for point in curve)
    cheap_counts = [point.count for point in curve if point.cost <= affordable]
    return min((count for count in cheap_counts if count >= preferred), default=cheap_counts[-1])
