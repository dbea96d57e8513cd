"""A sample size within seconds, so that a limit which is far too tight wastes no minutes."""

from dataclasses import replace

import numpy as np

from stratawise import limits
from stratawise.allocation.requirements import Sizing
from stratawise.allocation.sizes import real_sizes
from stratawise.arrays import members
from stratawise.errors import StratawiseError
from stratawise.planning.domain_goals import pilot_sizing
from stratawise.planning.problem import DesignProblem
from stratawise.planning.strata_count import TRIED_COUNTS
from stratawise.significant_digits import two_digits

# Few surveys can pay for more sites than this, and simulating them takes minutes.
LARGE_SAMPLE = 2000
# A loosened limit is advised for about so many sites, well clear of that.
_ADVISED_SAMPLE = LARGE_SAMPLE / 2
# The credit for spread need only be rough too.
_EFFORT = 0.25


def large_sample_warning(problem: DesignProblem) -> str | None:
    """Return a warning if the limits call for a very large sample, or stop if it is too large."""
    if problem.budget or problem.selection.composites or not problem.has_limits:
        return None
    population = problem.population
    rows_by_domain = members(population.domain, len(population.domain_names))
    if _rough_sites(pilot_sizing(problem, rows_by_domain, count=1)) <= LARGE_SAMPLE:
        return None

    # With the most strata that it tries, `count: auto` does as well as it can.
    count = max(TRIED_COUNTS) if problem.strata.count == "auto" else problem.strata.count
    if problem.strata.method == "none":
        count = 1
    sizing = pilot_sizing(problem, rows_by_domain, count, _EFFORT)
    sites = _rough_sites(sizing)
    if sites <= LARGE_SAMPLE:
        return None

    n = real_sizes(sizing)
    tightest = sizing.requirements[int(np.argmax(sizing.constraint_ratio(n)))]
    key = f"targets.{tightest.target}.precision"
    need = f"this limit takes roughly {two_digits(sites):,.0f} sites"
    looser = two_digits(tightest.limit.value * _loosening(sizing))
    advice = (
        f"Halving an error takes about four times the sites. `{tightest.limit.form}: {looser:g}` "
        f"would take roughly {_ADVISED_SAMPLE:,.0f}, unless another limit asks for more."
    )
    if sites > limits.SITES:
        raise StratawiseError(f"{need}, and the most is {limits.SITES:,}. {advice}", key=key)
    return f"{key}: {need}, which is a very large survey. {advice}"


def _rough_sites(sizing: Sizing) -> float:
    """Return the sites that the limits take, even if ground has room for more than is allowed."""
    if not sizing.finite:
        sizing = replace(sizing, high=np.full(len(sizing.high), 10**15))
    return float(real_sizes(sizing).sum())


def _loosening(sizing: Sizing) -> float:
    """Return the factor on the tightest limit at which the advised number of sites would do."""
    equal_costs = replace(sizing, cost=np.ones(len(sizing.cost)))
    n = real_sizes(equal_costs, max(_ADVISED_SAMPLE, sizing.low.sum()))
    return float(np.sqrt(sizing.constraint_ratio(n).max()))
