"""What simulated surveys show about a sample's size, and the formula for the variance does not."""

import numpy as np

from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.arrays import Floats, Ints
from stratawise.estimation.statistics import UNSAFE_SKEWNESS
from stratawise.planning.design import Undercoverage
from stratawise.planning.design_simulator import DesignSimulator
from stratawise.planning.problem import DesignProblem
from stratawise.simulation.outcomes import Outcome

# A map that is taken for the truth would leave the regression estimator no error at all.
_LEAST_VARIANCE_LEFT = 0.25
# Coverage is judged at the conventional level, whatever levels the config asks for.
_CONFIDENCE = 0.95
# Below this coverage, a 95% limit fails over half again as often as it says.
_SAFE_COVERAGE = 0.92
# A size that is advised must clear that bar by a little, since the simulation is noisy.
_ADVISED_COVERAGE = _SAFE_COVERAGE + 0.01
# Each doubling of the sample is one more simulation.
_MOST_DOUBLINGS = 5
# The time of a simulation grows with its sites.
_MOST_SITES_TRIED = 3000


def regression_gain(sizing: Sizing, assisted: list[Outcome], plain: list[Outcome]) -> Floats:
    """Return the share of each target's variance that regression and balance leave.

    `assisted` has each requirement's surveys with them, and `plain` those without. The share is
    the median ratio of the two variances, under the target's limit that gains least.
    """
    shares = np.zeros(sizing.moments.mean.shape[1])
    for index, requirement in enumerate(sizing.requirements):
        assisted_errors = assisted[index].reported.se
        plain_errors = plain[index].reported.se
        has_error = plain_errors > 0
        share = 1.0
        if has_error.any():
            share = np.median(assisted_errors[has_error] / plain_errors[has_error]) ** 2
        column = requirement.column
        shares[column] = max(shares[column], share, _LEAST_VARIANCE_LEFT)
    # A target without a limit is taken to gain nothing.
    return np.where(shares > 0, shares, 1)


def needs_widening(problem: DesignProblem, requirement: Requirement) -> bool:
    """Say whether meeting this limit depends on skewness, which Student's t does not allow for."""
    limit = requirement.limit
    return bool(limit.difference or (limit.margin and problem.protocol.skewed))


def widening_factors(
    problem: DesignProblem, sizing: Sizing, n: Ints, outcomes: list[Outcome]
) -> Floats:
    """Return, for each requirement, how much wider than Student's its reported limits are."""
    factors = np.ones(len(outcomes))
    for index, requirement in enumerate(sizing.requirements):
        if needs_widening(problem, requirement):
            error = sizing.standard_errors(n, requirement.domain)[requirement.column]
            df = sizing.degrees_in(sizing.strata_of(requirement.domain), n)
            factors[index] = outcomes[index].widening(requirement.limit, error, df)
    return factors


def undercovered_limits(simulator: DesignSimulator, n: Ints) -> list[Undercoverage]:
    """Return the means whose 95% limits fail too often with `n` sites, because of skewness."""
    undercovered = []
    for index, outcome in enumerate(simulator.outcomes(n)):
        # Without skewness, a low coverage is only the noise of the simulation.
        is_skewed = np.nanmedian(np.abs(outcome.reported.skewness)) > UNSAFE_SKEWNESS / 2
        coverage = outcome.coverage(_CONFIDENCE)
        if coverage < _SAFE_COVERAGE and is_skewed:
            requirement = simulator.sizing.requirements[index]
            enough_sites = _sites_for_coverage(simulator, n, index)
            undercovered.append(Undercoverage(requirement, coverage, enough_sites))
    return undercovered


def _sites_for_coverage(simulator: DesignSimulator, n: Ints, index: int) -> int | None:
    """Double the sample until requirement `index` is covered, and return its domain's sites."""
    sizing = simulator.sizing
    strata = sizing.strata_of(sizing.requirements[index].domain)
    for doublings in range(1, _MOST_DOUBLINGS + 1):
        larger = np.minimum(n * 2**doublings, sizing.high)
        if larger.sum() > _MOST_SITES_TRIED:
            break
        if simulator.outcomes(larger)[index].coverage(_CONFIDENCE) >= _ADVISED_COVERAGE:
            return int(larger[strata].sum())
    return None
