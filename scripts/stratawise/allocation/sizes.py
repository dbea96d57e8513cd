"""Sites per stratum: as few as meet the limits, or the best for a number or a budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stratawise import limits
from stratawise.allocation.requirements import Sizing
from stratawise.allocation.whole_numbers import (
    FULL,
    AllocationProblem,
    apportion,
    cheapest,
    most_precise,
)
from stratawise.arrays import Floats, Ints
from stratawise.config.choices import Allocation
from stratawise.errors import StratawiseError


def allocate(sizing: Sizing, settings: Allocation) -> Ints:
    """Whole numbers of sites. An impossible request is refused, with what is possible."""
    budget = _checked_budget(sizing, settings)
    if settings.method != "bethel" or not sizing.requirements:
        n = _by_rule(sizing, settings, budget)
    elif budget is None:
        _check_attainable(sizing)
        n = _to_meet_limits(sizing)
    else:
        sizing = replace(sizing, cost=np.ones(len(sizing.cost))) if settings.n else sizing
        real = real_sizes(sizing, budget)
        n = most_precise(sizing.program(real), budget, spend_all=bool(settings.n))
    if n.sum() > limits.SITES:
        raise StratawiseError(
            f"the design needs {n.sum():,} sites, and the most is {limits.SITES:,}. "
            "Loosen the limits, or fix `allocation.n`.",
            key="allocation",
        )
    return n


def real_sizes(sizing: Sizing, budget: float | None = None) -> Floats:
    """Bethel's sizes, solved again until the credit for spread is that of the sizes found."""

    def solve(program: AllocationProblem) -> Floats:
        if budget is not None:
            return program.solve_for(budget)
        # Out of reach, the strata are weighed as if just within it; `allocate` refuses later.
        return program.within_reach().solve()[0]

    n = solve(sizing.program())
    if sizing.credit or any(need.limit.form not in ("cv", "se") for need in sizing.requirements):
        for step in (1.0, 1.0, 0.7, 0.7, 0.7):
            n = n * (solve(sizing.program(n)) / n) ** step
    return np.clip(n, sizing.low, sizing.high)


def _to_meet_limits(sizing: Sizing) -> Ints:
    program = sizing.program(real_sizes(sizing))
    n = cheapest(program.within_reach())
    # The credit and Student's t were held fixed above. Settle the last sites under their own.
    while (program := sizing.program(n)).constraint_ratio(n).max() > FULL:
        n[program.most_useful(n)] += 1
    for h in np.argsort(-sizing.cost, kind="stable"):
        while (
            n[h] > sizing.low[h]
            and sizing.constraint_ratio(n - (np.arange(len(n)) == h)).max() <= FULL
        ):
            n[h] -= 1
    return n


def _check_attainable(sizing: Sizing) -> None:
    use = sizing.constraint_ratio(sizing.high)
    if use.max() > FULL:
        need = sizing.requirements[int(use.argmax())]
        error = sizing.standard_errors(sizing.high, need.domain)[need.column]
        mean = sizing.moments.pooled(sizing.strata_of(need.domain))[0][need.column]
        best = f"a CV of {error / abs(mean):.2g}" if need.limit.cv else f"an SE of {error:.2g}"
        raise StratawiseError(
            f"the limit for {need} cannot be met. Even the most sites that the strata can have "
            f"({sizing.high.sum():,}) give {best}. Loosen the limit.",
            key=f"targets.{need.target}.precision",
        )


def _checked_budget(sizing: Sizing, settings: Allocation) -> float | None:
    """What may be spent on sites: their number if `n` is given, else money."""
    least, most = int(sizing.low.sum()), int(min(sizing.high.sum(), limits.SITES))
    if settings.n and not least <= settings.n <= most:
        raise StratawiseError(
            f"{settings.n} sites do not fit {len(sizing.low)} strata with at least "
            f"{settings.min_per_stratum} sites each. Choose from {least} to {most:,}, or change "
            "`strata.count` or `allocation.min_per_stratum`.",
            key="allocation.n",
        )
    if not settings.budget:
        return settings.n
    if (needed := sizing.low @ sizing.cost + settings.overhead) > settings.budget:
        raise StratawiseError(
            f"{settings.budget:g} does not pay for the overhead and the "
            f"{least} sites that these strata need at least, which cost {needed:g}. Raise it, or "
            "lower `strata.count` or `allocation.min_per_stratum`.",
            key="allocation.budget",
        )
    return settings.budget - settings.overhead


def _weights(sizing: Sizing, method: str) -> Floats:
    """What n is proportional to. Several targets count by their variance relative to its limit."""
    if method == "equal":
        return np.ones(len(sizing.cost))
    if method in ("neyman", "cost") and not sizing.requirements:
        raise StratawiseError(
            f"`{method}` needs a modelled target, or a numeric variable in "
            "`strata.by` to stand in for it. Else use `proportional`.",
            key="allocation.method",
        )
    spread = np.sqrt(sizing.program().coefficients.sum(axis=1))
    if method in ("proportional", "bethel") or not spread.any():
        return sizing.moments.size
    return np.asarray(spread / np.sqrt(sizing.cost) if method == "cost" else spread)


def _by_rule(sizing: Sizing, settings: Allocation, budget: float | None) -> Ints:
    """Proportional, equal, Neyman or cost-optimal, rounded for the least variance."""
    weights = _weights(sizing, settings.method)

    def sizes(total: int) -> Ints:
        return apportion(weights, total, sizing.low, sizing.high)

    least, most = int(sizing.low.sum()), int(min(sizing.high.sum(), limits.SITES + 1))
    if settings.n:
        return sizes(settings.n)
    if budget is not None:
        return sizes(_first(lambda total: sizes(total) @ sizing.cost > budget, least, most) - 1)
    _check_attainable(sizing)
    return sizes(
        min(
            _first(lambda total: sizing.constraint_ratio(sizes(total)).max() <= FULL, least, most),
            most,
        )
    )


def _first(holds: Callable[[int], object], least: int, most: int) -> int:
    """The least number for which a condition holds from there on, or most + 1."""
    low = high = least
    while not holds(high):
        if high >= most:
            return most + 1
        low, high = high + 1, min(2 * high, most)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return high
