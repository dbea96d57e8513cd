"""Sites per stratum: as few as meet the limits, or the best for a number or a budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stratawise import limits
from stratawise.allocation.requirements import Sizing
from stratawise.allocation.whole_numbers import (
    LARGEST_RATIO,
    AllocationProblem,
    apportion,
    cheapest,
    most_precise,
)
from stratawise.arrays import Floats, Ints
from stratawise.config.choices import Allocation
from stratawise.errors import StratawiseError

# The share of the way, on a log scale, that the sizes go to each new solution. The later steps are
# damped, so that the sizes settle instead of swinging.
_FIXED_POINT_STEPS = (1.0, 1.0, 0.7, 0.7, 0.7)
# The floors follow the total, and the total the floors. Each turn leaves under half of the gap.
_FLOOR_TURNS = 6


def allocate(sizing: Sizing, settings: Allocation) -> Ints:
    """Return each stratum's number of sites. An impossible request gets told what is possible."""
    budget = _checked_budget(sizing, settings)
    if settings.method != "bethel" or not sizing.requirements:
        n = _by_rule(sizing, settings, budget)
    elif budget is None:
        _check_attainable(sizing)
        n = _to_meet_limits(_with_floors(sizing, None))
    else:
        if settings.n:
            # The budget is a number of sites.
            sizing = replace(sizing, cost=np.ones(len(sizing.cost)))
        sizing = _with_floors(sizing, budget)
        problem = sizing.program(real_sizes(sizing, budget))
        n = most_precise(problem, budget, spend_all=bool(settings.n))
    if n.sum() > limits.SITES:
        raise StratawiseError(
            f"the design needs {n.sum():,} sites, and the most is {limits.SITES:,}. "
            "Loosen the limits, or fix `allocation.n`.",
            key="allocation",
        )
    return n


def real_sizes(sizing: Sizing, budget: float | None = None) -> Floats:
    """Return Bethel's sizes in real numbers, for the limits or else for a budget.

    The credit for spread and Student's t depend on the sizes, so the problem is solved again until
    they are those of the sizes found.
    """
    sizing = _with_floors(sizing, budget)
    n = _solved(sizing.program(), budget)
    needs_degrees = any(
        requirement.limit.form not in ("cv", "se") for requirement in sizing.requirements
    )
    if sizing.credit is not None or needs_degrees:
        for step in _FIXED_POINT_STEPS:
            n = n * (_solved(sizing.program(n), budget) / n) ** step
    return np.clip(n, sizing.low, sizing.high)


def _solved(problem: AllocationProblem, budget: float | None) -> Floats:
    """Return the real sizes that meet the limits or, if there is a budget, make the most of it."""
    if budget is not None:
        return problem.solve_for(budget)
    # Out of reach, the strata are weighed as if just within it; `allocate` refuses later.
    return problem.within_reach().solve()[0]


def _with_floors(sizing: Sizing, budget: float | None) -> Sizing:
    """Return the sizing whose fewest sites keep every stratum at its `least_density`."""
    if not sizing.least_density:
        return sizing
    unfloored = replace(sizing, least_density=0.0)
    n = real_sizes(unfloored, budget)
    if (n >= _floors(sizing, n)).all():
        return unfloored
    problem = sizing.program(n)
    for _ in range(_FLOOR_TURNS):
        low = np.clip(np.rint(_floors(sizing, n)).astype(int), sizing.low, sizing.high)
        if budget is not None and low @ sizing.cost > budget:
            break
        if (low == problem.low).all():
            break
        problem = replace(problem, low=low)
        n = _solved(problem, budget)
    return replace(unfloored, low=problem.low)


def _floors(sizing: Sizing, n: Floats) -> Floats:
    """Return each stratum's floor, from the sites that its domain has.

    It is a share of the best allocation for strata that all vary alike, in which a stratum's sites
    go with its size over the root of their cost. Strata that are taken whole play no part.
    """
    is_sampled = sizing.low < sizing.high
    weights = is_sampled * sizing.moments.size / np.sqrt(sizing.cost)
    domain_sites = np.bincount(sizing.domain, is_sampled * n)[sizing.domain]
    domain_weight = np.bincount(sizing.domain, weights)[sizing.domain]
    shares = np.divide(weights, domain_weight, out=np.zeros(len(n)), where=is_sampled)
    return np.asarray(sizing.least_density * shares * domain_sites)


def _meets_limits(sizing: Sizing, n: Ints) -> bool:
    return bool(sizing.constraint_ratio(n).max() <= LARGEST_RATIO)


def _to_meet_limits(sizing: Sizing) -> Ints:
    """Return the cheapest whole sizes that meet every limit."""
    n = cheapest(sizing.program(real_sizes(sizing)).within_reach())
    # The credit and Student's t were held fixed above. Settle the last sites under their own.
    problem = sizing.program(n)
    while problem.constraint_ratio(n).max() > LARGEST_RATIO:
        n[problem.most_useful(n)] += 1
        problem = sizing.program(n)
    dearest_first = np.argsort(-sizing.cost, kind="stable")
    for h in dearest_first:
        while n[h] > sizing.low[h]:
            fewer = n.copy()
            fewer[h] -= 1
            if not _meets_limits(sizing, fewer):
                break
            n = fewer
    return n


def _check_attainable(sizing: Sizing) -> None:
    """Refuse limits that even the most sites miss, and say what those would give."""
    ratio = sizing.constraint_ratio(sizing.high)
    if ratio.max() > LARGEST_RATIO:
        worst = sizing.requirements[int(ratio.argmax())]
        error = sizing.standard_errors(sizing.high, worst.domain)[worst.column]
        if worst.limit.cv:
            means, _ = sizing.moments.pooled(sizing.strata_of(worst.domain))
            attainable = f"a CV of {error / abs(means[worst.column]):.2g}"
        else:
            attainable = f"an SE of {error:.2g}"
        raise StratawiseError(
            f"the limit for {worst} cannot be met. Even the most sites that the strata can have "
            f"({sizing.high.sum():,}) give {attainable}. Loosen the limit.",
            key=f"targets.{worst.target}.precision",
        )


def _checked_budget(sizing: Sizing, settings: Allocation) -> float | None:
    """Return what may be spent on sites: their number if `n` is given, else money, else None."""
    fewest_sites = int(sizing.low.sum())
    most_sites = int(min(sizing.high.sum(), limits.SITES))
    if settings.n and not fewest_sites <= settings.n <= most_sites:
        raise StratawiseError(
            f"{settings.n} sites do not fit {len(sizing.low)} strata with at least "
            f"{settings.min_per_stratum} sites each. "
            f"Choose from {fewest_sites} to {most_sites:,}, or change "
            "`strata.count` or `allocation.min_per_stratum`.",
            key="allocation.n",
        )
    if not settings.budget:
        return settings.n
    least_cost = sizing.low @ sizing.cost + settings.overhead
    if least_cost > settings.budget:
        raise StratawiseError(
            f"{settings.budget:g} does not pay for the overhead and the "
            f"{fewest_sites} sites that these strata need at least, which cost {least_cost:g}. "
            "Raise it, or lower `strata.count` or `allocation.min_per_stratum`.",
            key="allocation.budget",
        )
    return settings.budget - settings.overhead


def _rule_weights(sizing: Sizing, method: str) -> Floats:
    """Return what n_h is proportional to under a fixed rule (Cochran 1977).

    That is 1 for `equal`, N_h for `proportional`, N_h S_h for `neyman`, and N_h S_h / sqrt(c_h) for
    `cost`. Several targets count by their variance relative to its limit.
    """
    if method == "equal":
        return np.ones(len(sizing.cost))
    if method in ("neyman", "cost") and not sizing.requirements:
        raise StratawiseError(
            f"`{method}` needs a modelled target, or a numeric variable in "
            "`strata.by` to stand in for it. Else use `proportional`.",
            key="allocation.method",
        )
    neyman_weights: Floats = np.sqrt(sizing.program().coefficients.sum(axis=1))
    if method in ("proportional", "bethel") or not neyman_weights.any():
        return sizing.moments.size
    weights = neyman_weights / np.sqrt(sizing.cost) if method == "cost" else neyman_weights
    floored = weights
    for _ in range(_FLOOR_TURNS):
        floored = np.maximum(weights, _floors(sizing, floored))
    return np.asarray(floored)


def _by_rule(sizing: Sizing, settings: Allocation, budget: float | None) -> Ints:
    """Return proportional, equal, Neyman or cost-optimal sizes, rounded for the least variance.

    Their total is the one given, the most that the budget pays for, or the least that meets the
    limits.
    """
    weights = _rule_weights(sizing, settings.method)

    def sizes(total: int) -> Ints:
        return apportion(weights, total, sizing.low, sizing.high)

    if settings.n:
        return sizes(settings.n)
    fewest = int(sizing.low.sum())
    # One site beyond the cap lets `allocate` see that the design is too large.
    most = int(min(sizing.high.sum(), limits.SITES + 1))
    if budget is not None:
        too_dear = _least_total(lambda total: sizes(total) @ sizing.cost > budget, fewest, most)
        return sizes(too_dear - 1)
    _check_attainable(sizing)
    enough = _least_total(lambda total: _meets_limits(sizing, sizes(total)), fewest, most)
    return sizes(min(enough, most))


def _least_total(condition: Callable[[int], object], fewest: int, most: int) -> int:
    """Return the least total from which on a condition holds, or most + 1 if there is none.

    The total is doubled until the condition holds, and then found by bisection.
    """
    low = fewest
    high = fewest
    while not condition(high):
        if high >= most:
            return most + 1
        low = high + 1
        high = min(2 * high, most)
    while low < high:
        middle = (low + high) // 2
        if condition(middle):
            high = middle
        else:
            low = middle + 1
    return high
