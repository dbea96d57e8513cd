"""Compiled local search that moves the bounds of nested strata, one at a time.

`order[variable]` lists the items by rising value of a variable. A bound is held as a cut in that
list: `cuts[variable, h]` items lie within the upper bound of stratum h. The cuts give each item a
class on each variable, and its stratum is the highest of these classes.

`stratum_totals` defines the arrays `items`, `errors` and `totals`, and the price of a stratum.
"""

from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags, Floats, Ints
from stratawise.jit import compiled, inlined
from stratawise.strata.stratum_totals import (
    COST,
    EMPTY_WEIGHT,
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

# Prices that differ by less than this share differ by rounding alone, so the cut stays put.
_PRICE_TOLERANCE = 1e-12
# A stratum that is too small to be sampled costs more than any other can.
_TOO_SMALL_PENALTY = 1e30


class _NestedStrata(NamedTuple):
    """The arrays of one local search. Those from `cuts` to `multipliers` change in place."""

    items: Floats
    errors: Floats
    order: Ints
    tie_ends: Ints
    cuts: Ints
    classes: Ints
    totals: Floats
    multipliers: Floats
    site_limits: SiteLimits


@compiled
def classify(order: Ints, cuts: Ints) -> tuple[Ints, Ints]:
    """Return each item's class on each variable, and its stratum: the highest of those classes."""
    variables, item_count = order.shape
    classes = np.empty((item_count, variables), np.int64)
    labels = np.zeros(item_count, np.int64)
    for variable in range(variables):
        h = 0
        for rank in range(item_count):
            while h < cuts.shape[1] and rank >= cuts[variable, h]:
                h += 1
            item = order[variable, rank]
            classes[item, variable] = h
            labels[item] = max(labels[item], h)
    return classes, labels


@compiled
def polish_bounds(
    items: Floats,
    errors: Floats,
    order: Ints,
    tie_ends: Ints,
    cuts: Ints,
    site_limits: SiteLimits,
    most_sweeps: int,
) -> tuple[float, Ints]:
    """Move each cut in turn to its best place, and return the least cost met and its cuts.

    `tie_ends[variable, cut]` is the first cut from there on that does not split equal values.
    """
    classes, labels = classify(order, cuts)
    totals = tally(items, errors, labels, cuts.shape[1] + 1)
    least_cost, multipliers = bethel_cost(totals, site_limits)
    best_cuts = cuts.copy()
    strata = _NestedStrata(
        items, errors, order, tie_ends, cuts.copy(), classes, totals, multipliers, site_limits
    )
    is_unsettled = np.ones(cuts.shape, np.bool_)
    for sweep in range(most_sweeps):
        if not _shift_unsettled_cuts(strata, is_unsettled):
            break
        cost, latest_multipliers = bethel_cost(totals, site_limits)
        # The rate falls from 2/3 with each sweep, so that the multipliers settle.
        blend_multipliers(multipliers, latest_multipliers, 2 / (sweep + 3))
        if cost < least_cost:
            least_cost = cost
            best_cuts = strata.cuts.copy()
    return least_cost, best_cuts


@compiled
def _shift_unsettled_cuts(strata: _NestedStrata, is_unsettled: Flags) -> bool:
    """Put each cut that is marked as unsettled at its best place, and return whether any moved.

    A cut that moves changes two strata, and so unsettles the other cuts that border on them.
    """
    variables, cut_count = is_unsettled.shape
    any_moved = False
    for h in range(cut_count):
        for variable in range(variables):
            if not is_unsettled[variable, h]:
                continue
            if _shift_cut(strata, variable, h):
                any_moved = True
                for near in range(max(h - 1, 0), min(h + 2, cut_count)):
                    for other_variable in range(variables):
                        is_unsettled[other_variable, near] = True
            is_unsettled[variable, h] = False
    return any_moved


@compiled
def _shift_cut(strata: _NestedStrata, variable: int, h: int) -> bool:
    """Put a variable's cut between strata h and h + 1 at its best place; return whether it moved.

    The cut goes down to the cut below it, is tried at every place up to the cut above it, and then
    goes back down to the best of these.
    """
    cuts = strata.cuts[variable]
    order = strata.order[variable]
    classes = strata.classes
    old_cut = cuts[h]
    lowest = cuts[h - 1] if h > 0 else 0
    highest = cuts[h + 1] if h + 1 < len(cuts) else len(order)

    _lower_cut(strata, variable, h, old_cut, lowest)
    best_cut = _scan_upwards(strata, variable, h, lowest, highest)
    _lower_cut(strata, variable, h, highest, best_cut)

    cuts[h] = best_cut
    for rank in range(lowest, highest):
        classes[order[rank], variable] = h if rank < best_cut else h + 1
    return bool(best_cut != old_cut)


@compiled
def _lower_cut(strata: _NestedStrata, variable: int, h: int, from_cut: int, to_cut: int) -> None:
    """Update the totals for a lower cut: the items that it passes go from stratum h to h + 1."""
    items = strata.items
    errors = strata.errors
    order = strata.order
    classes = strata.classes
    totals = strata.totals
    for rank in range(to_cut, from_cut):
        item = order[variable, rank]
        if _highest_other_class(classes, item, variable) <= h:
            add_item(totals, items, errors, item, h, -1.0)
            add_item(totals, items, errors, item, h + 1, 1.0)


@compiled
def _scan_upwards(strata: _NestedStrata, variable: int, h: int, lowest: int, highest: int) -> int:
    """Return the cut, from `lowest` to `highest`, at which strata h and h + 1 cost least.

    The totals must be those of the lowest cut, and are left as those of the highest. In a tie, the
    present cut wins.
    """
    items, errors, order, tie_ends, cuts, classes, totals, multipliers, site_limits = strata
    present_cut = cuts[variable, h]
    best_cut = present_cut
    least_price = np.inf
    price = 0.0
    is_price_stale = True
    for cut in range(lowest, highest + 1):
        splits_tie = tie_ends[variable, cut] != cut
        if not splits_tie:
            if is_price_stale:
                price = _price_of_pair(totals, h, multipliers, site_limits)
                is_price_stale = False
            is_cheaper = price < least_price * (1 - _PRICE_TOLERANCE)
            wins_tie = cut == present_cut and price <= least_price * (1 + _PRICE_TOLERANCE)
            if is_cheaper or wins_tie:
                best_cut = cut
                least_price = price
        if cut < highest:
            item = order[variable, cut]
            if _highest_other_class(classes, item, variable) <= h:
                add_item(totals, items, errors, item, h + 1, -1.0)
                add_item(totals, items, errors, item, h, 1.0)
                is_price_stale = True
    return int(best_cut)


@inlined
def _price_of_pair(totals: Floats, h: int, multipliers: Floats, site_limits: SiteLimits) -> float:
    """Return the price of strata h and h + 1 together. Either may be empty, but not too small."""
    price = 0.0
    for stratum in (h, h + 1):
        weight = totals[stratum, WEIGHT]
        squares = pooled_squares(totals, stratum, multipliers)
        price += stratum_price(weight, totals[stratum, COST], squares, site_limits)
        if EMPTY_WEIGHT < weight < least_weight(site_limits):
            price += _TOO_SMALL_PENALTY
    return price


@inlined
def _highest_other_class(classes: Ints, item: int, variable: int) -> int:
    """Return the item's highest class on all variables but this one. Its stratum is no lower."""
    highest = 0
    for other_variable in range(classes.shape[1]):
        if other_variable != variable:
            highest = max(highest, classes[item, other_variable])
    return highest
