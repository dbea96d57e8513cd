"""What the strata of each domain are to achieve: its part of the limits, or of the budget."""

from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.sizes import real_sizes
from stratawise.arrays import Floats, Ints
from stratawise.models.error_sums import equivalent_correlation
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.randomness import generator, subsample
from stratawise.strata.clusters import rough_k_means
from stratawise.strata.methods import SEARCHES, WITHOUT_A_COUNT
from stratawise.strata.objective import SearchGoal

# Most of the gain from stratifying comes with the first five or six strata.
USUAL_COUNT = 5
# A pilot design, or a count that is only tried, need not be exact: it sees a subsample of a domain.
MOST_PILOT_UNITS = 40_000
# A variable without a limit may keep one part in so many of its variance in its mean, which is the
# precision of a stratified sample of about a hundred.
_USUAL_VARIANCE_REDUCTION = 1000
# A target that does not vary must not lead to a division by zero.
_LEAST_CONSTRAINT_RATIO = 1e-12
# Nor may a domain in which it does not vary be allowed no variance at all.
_LEAST_SHARE_OF_LIMIT = 1e-6


@dataclass(frozen=True)
class DomainAllowance:
    """A domain's part of the limits and of the budget."""

    variances: Floats
    """The variance allowed on each target's total; infinite for a target without a limit."""
    sites: float
    """The sites that the domain is likely to get; infinite unless their total is fixed."""


def domain_allowances(problem: DesignProblem, rows_by_domain: list[Ints]) -> list[DomainAllowance]:
    """Return each domain's allowance, which is empty if the method of stratifying needs none."""
    settings = problem.strata
    chooses_count = settings.count == "auto" and settings.method not in WITHOUT_A_COUNT
    needs_allowances = settings.method in SEARCHES or chooses_count
    if not (needs_allowances and problem.requirements):
        return [DomainAllowance(np.empty(0), 0) for _ in rows_by_domain]

    limits_whole_area = any(requirement.domain is None for requirement in problem.requirements)
    domains_share_a_limit = limits_whole_area and len(rows_by_domain) > 1
    if problem.budget is None and not domains_share_a_limit:
        return _allowances_from_limits(problem, rows_by_domain)
    return _allowances_from_pilot(problem, rows_by_domain)


def _allowances_from_limits(
    problem: DesignProblem, rows_by_domain: list[Ints]
) -> list[DomainAllowance]:
    """Return the allowances of domains that each have limits of their own, and no budget."""
    population = problem.population
    surfaces = list(population.surfaces.values())
    allowed = np.full((len(rows_by_domain), len(surfaces)), np.inf)
    for requirement in problem.requirements:
        # A limit for the whole area comes here only if that is the one domain.
        domain = 0 if requirement.domain is None else requirement.domain
        column = requirement.column
        rows = rows_by_domain[domain]
        mean = population.mean(surfaces[column].expected(rows), rows)
        error_of_total = requirement.limit.standard_error(mean) * population.area(rows)
        allowed[domain, column] = min(allowed[domain, column], error_of_total**2)
    return [DomainAllowance(variances, np.inf) for variances in allowed]


def _allowances_from_pilot(
    problem: DesignProblem, rows_by_domain: list[Ints]
) -> list[DomainAllowance]:
    """Split limits for the whole area, or a budget, over the domains as a pilot design does.

    A domain is allowed the variance that it has in the pilot, times the slack of the limit.
    """
    population = problem.population
    domain_count = len(rows_by_domain)
    sizing = pilot_sizing(problem, rows_by_domain, _pilot_count(problem, domain_count))
    n = real_sizes(sizing, problem.budget)
    ratios = np.maximum(sizing.constraint_ratio(n), _LEAST_CONSTRAINT_RATIO)
    if problem.budget:
        # A budget holds all limits to what the tightest of them reaches.
        slacks = ratios.max() / ratios
        sites = np.bincount(sizing.domain, n)
    else:
        slacks = 1 / ratios
        sites = np.full(domain_count, np.inf)

    allowed = np.full((domain_count, len(population.surfaces)), np.inf)
    allowed_errors = sizing.allowed()
    for index, requirement in enumerate(problem.requirements):
        column = requirement.column
        least_variance = _LEAST_SHARE_OF_LIMIT * allowed_errors[index] ** 2
        domains = range(domain_count) if requirement.domain is None else [requirement.domain]
        for domain in domains:
            variance_of_mean = sizing.standard_errors(n, domain)[column] ** 2 * slacks[index]
            area = population.area(rows_by_domain[domain])
            variance_of_total = max(variance_of_mean, least_variance) * area**2
            allowed[domain, column] = min(allowed[domain, column], variance_of_total)
    return [
        DomainAllowance(variances, float(domain_sites))
        for variances, domain_sites in zip(allowed, sites, strict=True)
    ]


def pilot_sizing(
    problem: DesignProblem, rows_by_domain: list[Ints], count: int, effort: float = 0
) -> Sizing:
    """Return the sizing of so many quick strata in each domain: k-means of some of its predictions.

    `effort` is spent on simulating the credit for spread.
    """
    population = problem.population
    rng = generator(problem.strata.seed, "pilot")
    labels = np.full(len(population), -1, np.int32)
    # For each of the pilot's strata, how many times its own area it stands for.
    scales: list[float] = []
    for domain_rows in rows_by_domain:
        rows = subsample(domain_rows, MOST_PILOT_UNITS, rng)
        predictions = [surface.prediction[rows] for surface in population.surfaces.values()]
        standardised = np.column_stack([values / (values.std() or 1) for values in predictions])
        clusters = rough_k_means(standardised, population.weights(rows), count, rng)
        labels[rows] = clusters + len(scales)
        scale = population.area(domain_rows) / population.area(rows)
        scales += [scale] * (clusters.max() + 1)

    pilot_rows = np.flatnonzero(labels >= 0)
    sizing = problem.sizing(pilot_rows, labels[pilot_rows], scale=np.array(scales), effort=effort)
    if problem.allocation.n:
        # The budget is a number of sites, so each costs 1.
        return replace(sizing, cost=np.ones(len(scales)))
    return sizing


def _pilot_count(problem: DesignProblem, domain_count: int) -> int:
    """Return the pilot's number of strata in a domain: no more than a fixed sample can fill."""
    allocation = problem.allocation
    count = USUAL_COUNT if problem.strata.count == "auto" else problem.strata.count
    if allocation.n:
        count = min(count, allocation.n // allocation.min_per_stratum // domain_count)
    return max(count, 1)


def search_surfaces(problem: DesignProblem) -> dict[str, Surface]:
    """Return the surfaces with their errors' correlation in the form that a search can use.

    There are none if the method of stratifying is no search.
    """
    if problem.strata.method not in SEARCHES:
        return {}
    surfaces = {}
    for name, full_surface in problem.population.surfaces.items():
        surface = full_surface.for_sizing()
        if problem.has_spread_credit:
            # The spread of the sample already gains what compact strata would.
            surface = surface.with_correlation(None)
        elif surface.errors.conditional:
            realisations = problem.realisations
            xy = problem.population.xy(realisations.places, "strata")
            correlation = equivalent_correlation(xy, realisations.errors(name))
            surface = surface.with_correlation(correlation)
        surfaces[name] = surface
    return surfaces


def search_goal(
    problem: DesignProblem, surfaces: dict[str, Surface], rows: Ints, allowance: DomainAllowance
) -> SearchGoal:
    """Return the variables that a search is to stratify these rows for, and their variances.

    They are those in `strata.by` for the method `optimal`; or else the targets with a limit in this
    domain; or else all targets.
    """
    population = problem.population
    limited = {
        name: variance
        for name, variance in zip(surfaces, allowance.variances, strict=False)
        if np.isfinite(variance)
    }
    if problem.strata.method == "optimal" and problem.strata.by:
        names = problem.strata.by
    else:
        names = list(limited or surfaces)

    chosen_surfaces = []
    variances = []
    for name in names:
        surface = surfaces.get(name) or Surface(population.values(name, "strata.by"))
        chosen_surfaces.append(surface)
        if name in limited:
            variances.append(limited[name])
        else:
            unit_variance = surface.prediction[rows].var() or 1
            variances.append(unit_variance * population.area(rows) ** 2 / _USUAL_VARIANCE_REDUCTION)
    return SearchGoal(
        units=population.units,
        share=population.share,
        surfaces=chosen_surfaces,
        allowed=np.array(variances),
        cost=None if problem.allocation.n else problem.unit_cost,
        fewest_sites=problem.allocation.min_per_stratum,
        finite=problem.protocol.finite,
    )
