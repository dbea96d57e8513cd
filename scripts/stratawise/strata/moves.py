"""Compiled local search on strata.

Items are units, or groups of units. Each has a row [weight, cost, values...], and for each
stratum the error variance it would add there. Values are scaled so that every limit on the
variance of a total is 1. With Bethel's multipliers held fixed, all targets collapse into one
sum of squares per stratum, and the effect of moving an item costs a few operations.
`site_limits` is (fewest sites in a stratum, 1 for a finite population or else 0).
"""

import numpy as np
from numba import njit

from stratawise.allocation import bethel
from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled

SiteLimits = tuple[float, float]
# A call would cost more than these small functions do.
_inlined = njit(inline="always", error_model="numpy")


@_inlined
def _price(weight: float, cost: float, squares: float, site_limits: SiteLimits) -> float:
    """A stratum's term in the Lagrangian, at its best number of sites."""
    fewest, finite = site_limits
    if weight < 0.5:
        return 0.0
    each = cost / weight
    squares = max(squares, 0.0)
    if finite:
        squares *= weight / max(weight - 1, 0.5)
    n = max(np.sqrt(weight * squares / each), fewest)
    if finite:
        n = min(n, weight)
    return float(each * n + (weight / n - finite) * squares)


@_inlined
def _add(totals: Floats, items: Floats, errors: Floats, i: int, h: int, sign: float) -> None:
    """Totals hold each stratum's weight, cost, sums of values and sums of squares."""
    targets, weight = errors.shape[2], sign * items[i, 0]
    totals[h, 0] += weight
    totals[h, 1] += weight * items[i, 1]
    for j in range(targets):
        value = items[i, 2 + j]
        totals[h, 2 + j] += weight * value
        error = errors[i, min(h, errors.shape[1] - 1), j]
        totals[h, 2 + targets + j] += weight * (value * value + error)


@compiled
def tally(items: Floats, errors: Floats, labels: Ints, count: int) -> Floats:
    totals = np.zeros((count, 2 + 2 * errors.shape[2]))
    for i in range(len(labels)):
        _add(totals, items, errors, i, labels[i], 1.0)
    return totals


@_inlined
def _squares(totals: Floats, h: int, multipliers: Floats) -> float:
    targets, inverse, squares = len(multipliers), 1 / max(totals[h, 0], 0.5), 0.0
    for j in range(targets):
        squares += multipliers[j] * (totals[h, 2 + targets + j] - totals[h, 2 + j] ** 2 * inverse)
    return squares


@compiled
def appraise(totals: Floats, site_limits: SiteLimits) -> tuple[float, Floats]:
    """The cost of the Bethel sample, and the multipliers of its limits."""
    fewest, finite = site_limits
    count, targets = len(totals), (totals.shape[1] - 2) // 2
    load, room = np.zeros((count, targets)), np.ones(targets)
    cost, low, high = np.full(count, 1e-12), np.ones(count), np.ones(count)
    for h in range(count):
        weight = totals[h, 0]
        if weight > 0.5:
            cost[h] = totals[h, 1] / weight
            high[h] = weight if finite else np.inf
            low[h] = min(fewest, high[h])
            for j in range(targets):
                squares = max(totals[h, 2 + targets + j] - totals[h, 2 + j] ** 2 / weight, 0.0)
                squares *= weight / max(weight - 1, 0.5) if finite else 1.0
                load[h, j] = weight * squares
                room[j] += finite * squares
    for h in range(count):
        for j in range(targets):
            load[h, j] /= room[j]
    n, multipliers, value = bethel.solve(load, cost, low, high, 1e-7)
    for j in range(targets):
        multipliers[j] /= room[j]
        # Where the fewest sites already meet the limits, the more precise strata win.
        for h in range(count):
            value += 1e-5 * cost[h] * load[h, j] / n[h]
    return value, multipliers


@compiled
def _blend(multipliers: Floats, wanted: Floats, rate: float) -> None:
    """Multipliers move part of the way, or the search would swing from one limit to the other."""
    for j in range(len(multipliers)):
        multipliers[j] += rate * (wanted[j] - multipliers[j])


@_inlined
def _joining(
    totals: Floats, items: Floats, errors: Floats, i: int, h: int, sign: float, multipliers: Floats
) -> float:
    """The change in a stratum's sum of squares when an item joins it, or leaves it."""
    weight, inverse = sign * items[i, 0], 1 / max(totals[h, 0], 0.5)
    pull, change = totals[h, 0] / (totals[h, 0] + weight), 0.0
    for j in range(len(multipliers)):
        away = items[i, 2 + j] - totals[h, 2 + j] * inverse
        change += multipliers[j] * (pull * away * away + errors[i, min(h, errors.shape[1] - 1), j])
    return float(weight * change)


@compiled
def transfer(
    items: Floats,
    errors: Floats,
    labels: Ints,
    count: int,
    multipliers: Floats,
    site_limits: SiteLimits,
    sweeps: int,
    rate: float,
) -> int:
    """Move each item to the stratum where it costs least, as Ospats does (de Gruijter et al.
    2015). Returns the number of moves. No stratum is emptied.
    """
    totals, moves = tally(items, errors, labels, count), 0
    smallest = 1.0 if site_limits[1] else site_limits[0]
    squares, price = np.empty(count), np.empty(count)
    for _ in range(sweeps):
        before = moves
        for h in range(count):
            squares[h] = _squares(totals, h, multipliers)
            price[h] = _price(totals[h, 0], totals[h, 1], squares[h], site_limits)
        for i in range(len(labels)):
            home, weight = labels[i], items[i, 0]
            if totals[home, 0] - weight < smallest - 1e-6:
                continue
            cost = weight * items[i, 1]
            rest = squares[home] + _joining(totals, items, errors, i, home, -1.0, multipliers)
            left = _price(totals[home, 0] - weight, totals[home, 1] - cost, rest, site_limits)
            best, least = home, price[home] - left - 1e-13 * price[home]
            for h in range(count):
                if h != home:
                    more = squares[h] + _joining(totals, items, errors, i, h, 1.0, multipliers)
                    rise = (
                        _price(totals[h, 0] + weight, totals[h, 1] + cost, more, site_limits)
                        - price[h]
                    )
                    if rise < least:
                        best, least = h, rise
            if best != home:
                _add(totals, items, errors, i, home, -1.0)
                _add(totals, items, errors, i, best, 1.0)
                labels[i] = best
                moves += 1
                for h in (home, best):
                    squares[h] = _squares(totals, h, multipliers)
                    price[h] = _price(totals[h, 0], totals[h, 1], squares[h], site_limits)
        _blend(multipliers, appraise(totals, site_limits)[1], rate)
        if moves == before:
            break
    return moves


@compiled
def cheapest_strata(
    items: Floats, errors: Floats, totals: Floats, multipliers: Floats, site_limits: SiteLimits
) -> Ints:
    """For items that took no part in the search, the stratum that each would cost least in."""
    labels = np.zeros(len(items), np.int64)
    squares, price = np.empty(len(totals)), np.empty(len(totals))
    for h in range(len(totals)):
        squares[h] = _squares(totals, h, multipliers)
        price[h] = _price(totals[h, 0], totals[h, 1], squares[h], site_limits)
    for i in range(len(items)):
        least = np.inf
        for h in range(len(totals)):
            more = squares[h] + _joining(totals, items, errors, i, h, 1.0, multipliers)
            rise = (
                _price(totals[h, 0] + 1, totals[h, 1] + items[i, 1], more, site_limits) - price[h]
            )
            if totals[h, 0] > 0.5 and rise < least:
                labels[i], least = h, rise
    return labels


@compiled
def _shift_cut(
    items: Floats,
    errors: Floats,
    order: Ints,
    breaks: Ints,
    levels: Ints,
    cuts: Ints,
    k: int,
    h: int,
    totals: Floats,
    multipliers: Floats,
    site_limits: SiteLimits,
) -> bool:
    """Put variable k's bound between strata h and h + 1 at its best place."""
    start = cuts[k, h - 1] if h else 0
    stop = cuts[k, h + 1] if h + 1 < cuts.shape[1] else order.shape[1]
    old, smallest = cuts[k, h], 1.0 if site_limits[1] else site_limits[0]
    for place in range(start, old):
        i = order[k, place]
        levels[i, k] = h + 1
        if _label(levels, i, k) <= h:
            _add(totals, items, errors, i, h, -1.0)
            _add(totals, items, errors, i, h + 1, 1.0)
    best, least, price = old, np.inf, -1.0
    for place in range(start, stop + 1):
        if breaks[k, place] == place:
            if price < 0:
                price = 0.0
                for s in (h, h + 1):
                    squares = _squares(totals, s, multipliers)
                    price += _price(totals[s, 0], totals[s, 1], squares, site_limits)
                    price += 1e30 if 0.5 < totals[s, 0] < smallest - 1e-6 else 0.0
            if price < least * (1 - 1e-12) or (place == old and price <= least * (1 + 1e-12)):
                best, least = place, price
        if place < stop and _label(levels, order[k, place], k) <= h:
            _add(totals, items, errors, order[k, place], h + 1, -1.0)
            _add(totals, items, errors, order[k, place], h, 1.0)
            price = -1.0
    for place in range(start, stop):
        i = order[k, place]
        levels[i, k] = h if place < best else h + 1
        if place >= best and _label(levels, i, k) <= h:
            _add(totals, items, errors, i, h, -1.0)
            _add(totals, items, errors, i, h + 1, 1.0)
    cuts[k, h] = best
    return bool(best != old)


@_inlined
def _label(levels: Ints, i: int, without: int) -> int:
    label = 0
    for k in range(levels.shape[1]):
        if k != without:
            label = max(label, levels[i, k])
    return label


@compiled
def nest(order: Ints, cuts: Ints) -> tuple[Ints, Ints]:
    """Each item's class on each variable, and its stratum: the highest of those classes."""
    levels = np.empty((order.shape[1], len(order)), np.int64)
    labels = np.zeros(order.shape[1], np.int64)
    for k in range(len(order)):
        level = 0
        for place in range(order.shape[1]):
            while level < cuts.shape[1] and place >= cuts[k, level]:
                level += 1
            i = order[k, place]
            levels[i, k], labels[i] = level, max(labels[i], level)
    return levels, labels


@compiled
def polish_bounds(
    items: Floats,
    errors: Floats,
    order: Ints,
    breaks: Ints,
    cuts: Ints,
    site_limits: SiteLimits,
    sweeps: int,
) -> tuple[float, Ints]:
    """Move one bound at a time to its best place. Cuts count items in each variable's `order`,
    and `breaks` gives the next place that does not split tied values.
    """
    levels, labels = nest(order, cuts)
    totals = tally(items, errors, labels, cuts.shape[1] + 1)
    least, multipliers = appraise(totals, site_limits)
    best, cuts = cuts.copy(), cuts.copy()
    # A bound is looked at again only after one of its two strata, or a next one, has changed.
    unsettled = np.ones(cuts.shape, np.bool_)
    for sweep in range(sweeps):
        moved = False
        for h in range(cuts.shape[1]):
            for k in range(len(cuts)):
                if unsettled[k, h] and _shift_cut(
                    items,
                    errors,
                    order,
                    breaks,
                    levels,
                    cuts,
                    k,
                    h,
                    totals,
                    multipliers,
                    site_limits,
                ):
                    moved = True
                    for near in range(max(h - 1, 0), min(h + 2, cuts.shape[1])):
                        for other in range(len(cuts)):
                            unsettled[other, near] = True
                unsettled[k, h] = False
        if not moved:
            break
        value, wanted = appraise(totals, site_limits)
        _blend(multipliers, wanted, 2 / (sweep + 3))
        if value < least:
            least, best = value, cuts.copy()
    return least, best
