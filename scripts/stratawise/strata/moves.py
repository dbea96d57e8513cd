"""Compiled local search that moves single items between strata of any shape.

An item goes to the stratum where it adds least to the cost of the sample. `stratum_totals` defines
the arrays `items`, `errors` and `totals`, and the price of a stratum.
"""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled, inlined
from stratawise.strata.stratum_totals import (
    COST,
    EMPTY_WEIGHT,
    FIRST_VALUE,
    WEIGHT,
    SiteLimits,
    add_item,
    bethel_cost,
    blend_multipliers,
    least_weight,
    pooled_squares,
    stratum_price,
    tally,
)

# A move must save this share of its stratum's price, or rounding could send an item to and fro.
_LEAST_SAVING = 1e-13


@compiled
def transfer_items(
    items: Floats,
    errors: Floats,
    labels: Ints,
    count: int,
    multipliers: Floats,
    site_limits: SiteLimits,
    most_sweeps: int,
    blend_rate: float,
) -> int:
    """Move items to the strata where they cost least, and return the number of moves.

    This is the reallocation of Ospats (de Gruijter et al. 2015). `labels` is changed in place. So
    are the `multipliers`, which after each sweep over the items go the share `blend_rate` of the
    way to those of the new strata.
    """
    totals = tally(items, errors, labels, count)
    all_moves = 0
    for _ in range(most_sweeps):
        moves = _sweep(items, errors, labels, totals, multipliers, site_limits)
        _, latest_multipliers = bethel_cost(totals, site_limits)
        blend_multipliers(multipliers, latest_multipliers, blend_rate)
        if moves == 0:
            break
        all_moves += moves
    return all_moves


@compiled
def _sweep(
    items: Floats,
    errors: Floats,
    labels: Ints,
    totals: Floats,
    multipliers: Floats,
    site_limits: SiteLimits,
) -> int:
    """Move each item in turn to its cheapest stratum, and return how many have moved.

    `labels` and `totals` are kept up to date. No stratum is left too small to be sampled.
    """
    squares, prices = _squares_and_prices(totals, multipliers, site_limits)
    smallest = least_weight(site_limits)
    moves = 0
    for item in range(len(labels)):
        home = labels[item]
        weight = items[item, WEIGHT]
        weight_without = totals[home, WEIGHT] - weight
        if weight_without < smallest:
            continue
        cost = weight * items[item, COST]
        cost_without = totals[home, COST] - cost
        change = _change_in_squares(totals, items, errors, item, home, -1.0, multipliers)
        squares_without = squares[home] + change
        price_without = stratum_price(weight_without, cost_without, squares_without, site_limits)

        # Another stratum wins if its price rises by less than that of the home stratum falls.
        best = home
        least_rise = prices[home] - price_without - _LEAST_SAVING * prices[home]
        for h in range(len(totals)):
            if h == home:
                continue
            change = _change_in_squares(totals, items, errors, item, h, 1.0, multipliers)
            price_with = stratum_price(
                totals[h, WEIGHT] + weight, totals[h, COST] + cost, squares[h] + change, site_limits
            )
            rise = price_with - prices[h]
            if rise < least_rise:
                best = h
                least_rise = rise

        if best != home:
            add_item(totals, items, errors, item, home, -1.0)
            add_item(totals, items, errors, item, best, 1.0)
            labels[item] = best
            moves += 1
            for h in (home, best):
                squares[h] = pooled_squares(totals, h, multipliers)
                prices[h] = stratum_price(
                    totals[h, WEIGHT], totals[h, COST], squares[h], site_limits
                )
    return moves


@compiled
def cheapest_strata(
    items: Floats, errors: Floats, totals: Floats, multipliers: Floats, site_limits: SiteLimits
) -> Ints:
    """Return the stratum where each item of weight 1 would cost least, if it alone were added.

    This places the units that took no part in the search. An empty stratum takes none.
    """
    labels = np.zeros(len(items), np.int64)
    squares, prices = _squares_and_prices(totals, multipliers, site_limits)
    for item in range(len(items)):
        cost = items[item, COST]
        least_rise = np.inf
        for h in range(len(totals)):
            change = _change_in_squares(totals, items, errors, item, h, 1.0, multipliers)
            price_with = stratum_price(
                totals[h, WEIGHT] + 1, totals[h, COST] + cost, squares[h] + change, site_limits
            )
            rise = price_with - prices[h]
            if totals[h, WEIGHT] > EMPTY_WEIGHT and rise < least_rise:
                labels[item] = h
                least_rise = rise
    return labels


@compiled
def _squares_and_prices(
    totals: Floats, multipliers: Floats, site_limits: SiteLimits
) -> tuple[Floats, Floats]:
    """Return each stratum's pooled sum of squares, and its price."""
    squares = np.empty(len(totals))
    prices = np.empty(len(totals))
    for h in range(len(totals)):
        squares[h] = pooled_squares(totals, h, multipliers)
        prices[h] = stratum_price(totals[h, WEIGHT], totals[h, COST], squares[h], site_limits)
    return squares, prices


@inlined
def _change_in_squares(
    totals: Floats,
    items: Floats,
    errors: Floats,
    item: int,
    h: int,
    sign: float,
    multipliers: Floats,
) -> float:
    """Return the change in stratum h's pooled sum of squares if an item joins it.

    With a `sign` of -1, the item leaves. For an item of weight w and a stratum of weight N, a
    target's sum changes by w (N / (N + w) * deviation² + error variance).
    """
    weight = sign * items[item, WEIGHT]
    inverse_weight = 1 / max(totals[h, WEIGHT], EMPTY_WEIGHT)
    shrinkage = totals[h, WEIGHT] / (totals[h, WEIGHT] + weight)
    change = 0.0
    for j in range(len(multipliers)):
        deviation = items[item, FIRST_VALUE + j] - totals[h, FIRST_VALUE + j] * inverse_weight
        error = errors[item, min(h, errors.shape[1] - 1), j]
        change += multipliers[j] * (shrinkage * deviation * deviation + error)
    return float(weight * change)
