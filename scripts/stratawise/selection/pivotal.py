"""Compiled random draws: the local pivotal method and simple random sampling.

In the local pivotal method (Grafström, Lundström and Schelin 2012), two neighbouring units duel for
their joint probability until one of them is decided: it has probability 0 or 1. A probability is
held as a whole `numerator` over a common `denominator`.

Sealed plans are redrawn with this code, so what it returns for a seed must never change. It uses
its own generator (SplitMix64) and whole-number probabilities, and so depends on no library's
random stream and loses nothing to rounding. Every `state` is that generator's, from `stream`, and
is advanced in place.
"""

import hashlib

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.selection.draw_constants import (
    DENOMINATOR,
    MOST_UNTHINNED_UNITS_PER_SITE,
    PARTS_OF_A_SITE,
    SQUARES_PER_SITE,
)

# The columns of the table that `link_units` makes.
PREVIOUS = 0
NEXT = 1
_ROSTER = 2
_PLACE_IN_ROSTER = 3


def stream(*keys: object) -> Ints:
    """Return the state of a random generator that belongs to these keys alone."""
    digest = hashlib.sha256("\x1f".join(map(str, keys)).encode()).digest()
    return np.array([int.from_bytes(digest[:8], "big")], np.uint64)


@compiled
def random_integer(state: Ints, bound: int) -> int:
    """Return a uniform whole number in [0, bound), from the SplitMix64 generator."""
    modulus = np.uint64(bound)
    while True:
        state[0] += np.uint64(0x9E3779B97F4A7C15)
        bits = state[0]
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits = bits ^ (bits >> np.uint64(31))
        remainder = bits % modulus
        # The last, incomplete run of remainders is rejected, since it would favour the low ones.
        if bits - remainder <= np.uint64(0xFFFFFFFFFFFFFFFF) - modulus:
            return int(np.int64(remainder))


@compiled
def integers(state: Ints, bound: int, count: int) -> Ints:
    """Return independent uniform whole numbers in [0, bound)."""
    drawn = np.empty(count, np.int64)
    for k in range(count):
        drawn[k] = random_integer(state, bound)
    return drawn


def uniform(state: Ints, count: int) -> Floats:
    """Return independent uniform numbers strictly between 0 and 1."""
    return (integers(state, DENOMINATOR, count) + 0.5) / DENOMINATOR


@compiled
def shuffled(state: Ints, units: Ints, count: int) -> Ints:
    """Return the first `count` units of a uniform random order (Fisher-Yates)."""
    pool = units.copy()
    for k in range(count):
        other = k + random_integer(state, len(pool) - k)
        pool[k], pool[other] = pool[other], pool[k]
    return pool[:count]


def decide(state: Ints, points: Floats, share: Ints, whole: int) -> Ints:
    """Return the units that a local pivotal draw takes. Each has probability share / whole.

    `share` is overwritten with the outcome: `whole` for the units taken, and 0 for the others.
    """
    points = np.ascontiguousarray(points, np.float64)
    _thin_in_squares(state, points, share, whole)
    undecided = np.flatnonzero((share > 0) & (share < whole))
    if len(undecided):
        undecided_points = points[undecided]
        axes = widest_axes_first(undecided_points)
        order = np.argsort(undecided_points[:, axes[0]], kind="stable")
        sorted_points = np.ascontiguousarray(undecided_points[order][:, axes])
        sorted_units = undecided[order]
        outcome = share[sorted_units]
        _duel_neighbours(state, sorted_points, outcome, whole)
        share[sorted_units] = outcome
    return np.flatnonzero(share == whole)


def repeated_draws(state: Ints, points: Floats, n: int, draws: int) -> Ints:
    """Return local pivotal samples of n units with equal probabilities, one in each row.

    This is for simulations: all the draws run in one compiled loop.
    """
    if n == len(points):
        return np.tile(np.arange(n), (draws, 1))
    axes = widest_axes_first(points)
    order = np.argsort(points[:, axes[0]], kind="stable")
    sorted_points = np.ascontiguousarray(points[order][:, axes], float)
    return order[_draw_repeatedly(state, sorted_points, n, draws)]


def widest_axes_first(points: Floats) -> Ints:
    """Return the axes by falling extent. The search for neighbours is quickest along the widest."""
    return np.argsort(-np.ptp(points, axis=0), kind="stable")


@compiled
def _draw_repeatedly(state: Ints, points: Floats, n: int, draws: int) -> Ints:
    """Return the samples of `repeated_draws`, for points that are sorted on axis 0."""
    size = len(points)
    samples = np.empty((draws, n), np.int64)
    for draw in range(draws):
        numerator = np.full(size, n, np.int64)
        _thin_in_squares(state, points, numerator, size)
        undecided = np.flatnonzero(numerator)
        outcome = numerator[undecided]
        _duel_neighbours(state, points[undecided], outcome, size)
        samples[draw] = undecided[outcome == size]
    return samples


@compiled
def _duel(state: Ints, numerator: Ints, denominator: int, i: int, j: int) -> None:
    """Move probability between units i and j until one is decided; expectations are unchanged.

    If p_i + p_j <= 1, unit i gets the sum with chance p_i / (p_i + p_j). Otherwise it gets 1 with
    chance (1 - p_j) / (2 - p_i - p_j). The loser keeps what is left.
    """
    joint = numerator[i] + numerator[j]
    if joint <= denominator:
        i_wins = random_integer(state, joint) < numerator[i]
        prize = joint
    else:
        i_wins = random_integer(state, 2 * denominator - joint) < denominator - numerator[j]
        prize = denominator
    numerator[i] = prize if i_wins else joint - prize
    numerator[j] = joint - numerator[i]


@compiled
def _thin_in_squares(state: Ints, points: Floats, numerator: Ints, denominator: int) -> None:
    """Let units of very small probability duel within small squares, in one pass."""
    sites = max(numerator.sum() // denominator, 1)
    if len(numerator) <= MOST_UNTHINNED_UNITS_PER_SITE * sites:
        return
    x = points[:, 0]
    y = points[:, min(1, points.shape[1] - 1)]
    left = x.min()
    bottom = y.min()
    width = x.max() - left
    height = y.max() - bottom
    squares = SQUARES_PER_SITE * sites
    # The second term serves points on a line, and the third points that coincide.
    side = max(np.sqrt(width * height / squares), max(width, height) / squares, 1e-300)
    columns = int(width / side) + 1
    rows = int(height / side) + 1
    # For each square, the last of its units so far that still has some probability.
    holders = np.full(columns * rows, -1, np.int64)
    for unit in range(len(numerator)):
        if numerator[unit] == 0:
            continue
        square = int((y[unit] - bottom) / side) * columns + int((x[unit] - left) / side)
        holder = holders[square]
        if holder >= 0 and (numerator[unit] + numerator[holder]) * PARTS_OF_A_SITE <= denominator:
            _duel(state, numerator, denominator, unit, holder)
        if numerator[unit] > 0:
            holders[square] = unit


@compiled
def _duel_neighbours(state: Ints, points: Floats, numerator: Ints, denominator: int) -> None:
    """Let mutual nearest neighbours duel until all are decided. Points are sorted on axis 0."""
    remaining = len(numerator)
    links = link_units(remaining)
    while remaining > 1:
        i, j = mutual_neighbours(state, points, links, remaining)
        _duel(state, numerator, denominator, i, j)
        for unit in (i, j):
            if numerator[unit] == 0 or numerator[unit] == denominator:
                remaining = unlink_unit(links, remaining, unit)


@compiled
def link_units(count: int) -> Ints:
    """Return the table that keeps track of the undecided among units that are sorted on axis 0.

    A unit's row has the PREVIOUS and the NEXT undecided unit on that axis, or -1 at the ends. The
    top of the column _ROSTER lists the undecided units, so that one can be picked at random, and
    _PLACE_IN_ROSTER says where in that list each unit stands.
    """
    links = np.empty((count, 4), np.int64)
    for unit in range(count):
        links[unit, PREVIOUS] = unit - 1
        links[unit, NEXT] = unit + 1 if unit + 1 < count else -1
        links[unit, _ROSTER] = unit
        links[unit, _PLACE_IN_ROSTER] = unit
    return links


@compiled
def unlink_unit(links: Ints, remaining: int, unit: int) -> int:
    """Take a decided unit out of the table of `link_units`, and return how many then remain."""
    before = links[unit, PREVIOUS]
    after = links[unit, NEXT]
    if before >= 0:
        links[before, NEXT] = after
    if after >= 0:
        links[after, PREVIOUS] = before
    # The last unit of the roster fills the vacant place.
    last = links[remaining - 1, _ROSTER]
    place = links[unit, _PLACE_IN_ROSTER]
    links[place, _ROSTER] = last
    links[last, _PLACE_IN_ROSTER] = place
    return remaining - 1


@compiled
def mutual_neighbours(state: Ints, points: Floats, links: Ints, remaining: int) -> tuple[int, int]:
    """Return two undecided units that are each other's nearest.

    They are found by following nearest neighbours from a random one of the `remaining` units.
    """
    unit = links[random_integer(state, remaining), _ROSTER]
    neighbour, distance = _nearest(state, points, links, unit)
    while True:
        next_neighbour, next_distance = _nearest(state, points, links, neighbour)
        if next_distance >= distance:
            return unit, neighbour
        unit = neighbour
        neighbour = next_neighbour
        distance = next_distance


@compiled
def _nearest(state: Ints, points: Floats, links: Ints, unit: int) -> tuple[int, float]:
    """Return the nearest undecided unit and its squared distance. Ties are broken at random.

    The search walks outwards along the sorted axis 0, until that axis alone puts units too far.
    """
    nearest = -1
    least = np.inf
    ties = 0
    for direction in range(PREVIOUS, NEXT + 1):
        other = links[unit, direction]
        while other >= 0:
            distance = (points[other, 0] - points[unit, 0]) ** 2
            if distance > least:
                break
            for axis in range(1, points.shape[1]):
                distance += (points[other, axis] - points[unit, axis]) ** 2
            if distance < least:
                nearest = other
                least = distance
                ties = 1
            elif distance == least:
                ties += 1
                if random_integer(state, ties) == 0:
                    nearest = other
            other = links[other, direction]
    return nearest, least
