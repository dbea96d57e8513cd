"""The running totals from which a search prices its strata, in compiled code.

A search moves items, which are units or groups of units. It works on these arrays:

- `items` has a row for each item: its WEIGHT in units, the COST of a site in it, and from
  FIRST_VALUE on a prediction for each target. The predictions are scaled so that the limit on the
  variance of each target's total is 1.
- `errors[item, h, j]` is the error variance of target j that a unit of the item adds to stratum h.
  Where that is the same in all strata, the middle axis has length 1.
- `totals` has a row for each stratum. Its first columns are those of `items`, summed by weight.
  Then follows, for each target, the weighted sum of squared predictions and error variances.

With the Lagrange multipliers of Bethel's (1989) allocation held fixed, all targets collapse into
one sum of squares for each stratum. A stratum's price is its term in the Lagrangian, and the effect
of a move on it takes a few operations to find.
"""

import numpy as np

from stratawise.allocation import bethel
from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled, inlined

# The fewest sites in a stratum; and 1 if the finite population correction applies, or else 0.
SiteLimits = tuple[float, float]

# The columns of `items` and of `totals`.
WEIGHT = 0
COST = 1
FIRST_VALUE = 2

# A stratum of less than half a unit is empty: running totals seldom return to exactly zero.
EMPTY_WEIGHT = 0.5
# A stratum's weight may fall short of the least allowed by this much, which is only rounding.
_WEIGHT_TOLERANCE = 1e-6
# Bethel's solver needs a positive cost, so the one site of an empty stratum is all but free.
_EMPTY_STRATUM_COST = 1e-12
# The cost is solved to this relative tolerance, well below the gains that a search pursues.
_COST_TOLERANCE = 1e-7
# Where the fewest sites already meet the limits, many stratifications cost the same. This slight
# charge on their variances lets the more precise one win.
_VARIANCE_CHARGE = 1e-5


@inlined
def add_item(totals: Floats, items: Floats, errors: Floats, item: int, h: int, sign: float) -> None:
    """Add an item to the totals of stratum h or, with a `sign` of -1, take it out of them."""
    targets = errors.shape[2]
    weight = sign * items[item, WEIGHT]
    totals[h, WEIGHT] += weight
    totals[h, COST] += weight * items[item, COST]
    for j in range(targets):
        value = items[item, FIRST_VALUE + j]
        totals[h, FIRST_VALUE + j] += weight * value
        error = errors[item, min(h, errors.shape[1] - 1), j]
        totals[h, FIRST_VALUE + targets + j] += weight * (value * value + error)


@compiled
def tally(items: Floats, errors: Floats, labels: Ints, count: int) -> Floats:
    """Return the totals of `count` strata, to which `labels` assigns the items."""
    targets = errors.shape[2]
    totals = np.zeros((count, FIRST_VALUE + 2 * targets))
    for item in range(len(labels)):
        add_item(totals, items, errors, item, labels[item], 1.0)
    return totals


@inlined
def least_weight(site_limits: SiteLimits) -> float:
    """Return the weight below which a stratum is too small to be sampled.

    It must have room for the fewest sites, unless the population is finite: then a smaller stratum
    is simply visited whole.
    """
    fewest_sites, finite = site_limits
    units = 1.0 if finite else fewest_sites
    return units - _WEIGHT_TOLERANCE


@inlined
def pooled_squares(totals: Floats, h: int, multipliers: Floats) -> float:
    """Return stratum h's sums of squares about its means, pooled by the targets' multipliers."""
    targets = len(multipliers)
    inverse_weight = 1 / max(totals[h, WEIGHT], EMPTY_WEIGHT)
    squares = 0.0
    for j in range(targets):
        sum_of_values = totals[h, FIRST_VALUE + j]
        sum_of_squares = totals[h, FIRST_VALUE + targets + j]
        squares += multipliers[j] * (sum_of_squares - sum_of_values**2 * inverse_weight)
    return squares


@inlined
def stratum_price(
    weight: float, total_cost: float, squares: float, site_limits: SiteLimits
) -> float:
    """Return a stratum's term in the Lagrangian, at the number of sites n that makes it least.

    With N units, a cost c for a site and the pooled sum of squares Q, the term is c n + N Q / n.
    The finite population correction takes Q off that.
    """
    fewest_sites, finite = site_limits
    if weight < EMPTY_WEIGHT:
        return 0.0
    site_cost = total_cost / weight
    squares = max(squares, 0.0)
    if finite:
        squares *= _bessel_factor(weight)
    n = max(np.sqrt(weight * squares / site_cost), fewest_sites)
    if finite:
        n = min(n, weight)
    return float(site_cost * n + (weight / n - finite) * squares)


@inlined
def _bessel_factor(weight: float) -> float:
    """Return N / (N - 1) for a stratum of N units, kept finite where it has a single unit."""
    return weight / max(weight - 1, EMPTY_WEIGHT)


@compiled
def bethel_cost(totals: Floats, site_limits: SiteLimits) -> tuple[float, Floats]:
    """Return the cost of the cheapest sample of these strata, and the multipliers of its limits."""
    fewest_sites, finite = site_limits
    count = len(totals)
    site_cost = np.full(count, _EMPTY_STRATUM_COST)
    low = np.ones(count)
    high = np.ones(count)
    for h in range(count):
        weight = totals[h, WEIGHT]
        if weight > EMPTY_WEIGHT:
            site_cost[h] = totals[h, COST] / weight
            high[h] = weight if finite else np.inf
            low[h] = min(fewest_sites, high[h])

    coefficients, allowed = _limit_coefficients(totals, finite)
    n, multipliers, cost = bethel.solve(coefficients, site_cost, low, high, _COST_TOLERANCE)
    for j in range(len(multipliers)):
        multipliers[j] /= allowed[j]
        for h in range(count):
            cost += _VARIANCE_CHARGE * site_cost[h] * coefficients[h, j] / n[h]
    return cost, multipliers


@compiled
def _limit_coefficients(totals: Floats, finite: float) -> tuple[Floats, Floats]:
    """Return the a_hj of Bethel's limits sum_h a_hj / n_h <= 1, and each limit's divisor.

    Before that division, a limit reads sum_h N_h² S_hj² / n_h <= 1. The finite population
    correction adds sum_h N_h S_hj² to its right side.
    """
    count = len(totals)
    targets = (totals.shape[1] - FIRST_VALUE) // 2
    coefficients = np.zeros((count, targets))
    allowed = np.ones(targets)
    for h in range(count):
        weight = totals[h, WEIGHT]
        if weight > EMPTY_WEIGHT:
            for j in range(targets):
                sum_of_values = totals[h, FIRST_VALUE + j]
                sum_of_squares = totals[h, FIRST_VALUE + targets + j]
                squares = max(sum_of_squares - sum_of_values**2 / weight, 0.0)
                if finite:
                    squares *= _bessel_factor(weight)
                    allowed[j] += squares
                coefficients[h, j] = weight * squares
    for h in range(count):
        for j in range(targets):
            coefficients[h, j] /= allowed[j]
    return coefficients, allowed


@compiled
def blend_multipliers(multipliers: Floats, latest: Floats, rate: float) -> None:
    """Move the multipliers, in place, the share `rate` of the way to the `latest` ones.

    If they went all the way, the search would swing from one target's limit to another's.
    """
    for j in range(len(multipliers)):
        multipliers[j] += rate * (latest[j] - multipliers[j])
