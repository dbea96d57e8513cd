"""Compiled random draws: the local pivotal method and simple random sampling.

Sealed plans are redrawn with this code, so what it returns for a seed must never change. It uses
its own generator (SplitMix64) and whole-number probabilities, and so depends on no library's
random stream and loses nothing to rounding.
"""

import hashlib

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled

# Large frames are first thinned within small squares, until a unit holds at most this share of
# a site. Such steps are pivotal too, so the inclusion probabilities stay exact.
_PARTS_OF_A_SITE = 24
# The denominator of probabilities: exact in a float, with room for their sums in 64 bits.
FINE = 2**40


@compiled
def below(state: Ints, bound: int) -> int:
    """A uniform whole number in [0, bound)."""
    size = np.uint64(bound)
    while True:
        state[0] += np.uint64(0x9E3779B97F4A7C15)
        z = state[0]
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z = z ^ (z >> np.uint64(31))
        rest = z % size
        if z - rest <= np.uint64(0xFFFFFFFFFFFFFFFF) - size:
            return int(np.int64(rest))


@compiled
def integers(state: Ints, bound: int, count: int) -> Ints:
    """Independent uniform whole numbers in [0, bound)."""
    drawn = np.empty(count, np.int64)
    for k in range(count):
        drawn[k] = below(state, bound)
    return drawn


@compiled
def shuffled(state: Ints, units: Ints, count: int) -> Ints:
    """The first `count` units of a uniform random order (Fisher-Yates)."""
    pool = units.copy()
    for k in range(count):
        other = k + below(state, len(pool) - k)
        pool[k], pool[other] = pool[other], pool[k]
    return pool[:count]


@compiled
def _duel(state: Ints, share: Ints, whole: int, i: int, j: int) -> None:
    """Move probability between two units until one is decided; expectations are unchanged."""
    both = share[i] + share[j]
    if both <= whole:
        first_wins, high = below(state, both) < share[i], both
    else:
        first_wins, high = below(state, 2 * whole - both) < whole - share[j], whole
    share[i] = high if first_wins else both - high
    share[j] = both - share[i]


@compiled
def thin(state: Ints, points: Floats, share: Ints, whole: int) -> None:
    """Let units of very small probability duel within small squares, in one pass."""
    sites = max(share.sum() // whole, 1)
    if len(share) <= 3 * _PARTS_OF_A_SITE * sites:
        return
    x, y = points[:, 0], points[:, min(1, points.shape[1] - 1)]
    left, bottom = x.min(), y.min()
    width, height = x.max() - left, y.max() - bottom
    squares = 2 * _PARTS_OF_A_SITE * sites
    side = max(np.sqrt(width * height / squares), max(width, height) / squares, 1e-300)
    columns = int(width / side) + 1
    holder = np.full(columns * (int(height / side) + 1), -1, np.int64)
    for i in range(len(share)):
        if share[i] == 0:
            continue
        square = int((y[i] - bottom) / side) * columns + int((x[i] - left) / side)
        j = holder[square]
        if j >= 0 and (share[i] + share[j]) * _PARTS_OF_A_SITE <= whole:
            _duel(state, share, whole, i, j)
        if share[i] > 0:
            holder[square] = i


@compiled
def _nearest(state: Ints, points: Floats, links: Ints, i: int) -> tuple[int, float]:
    """The nearest undecided unit, by walking outwards along the sorted first axis."""
    best, least, ties = -1, np.inf, 0
    for direction in range(2):
        j = links[i, direction]
        while j >= 0:
            distance = (points[j, 0] - points[i, 0]) ** 2
            if distance > least:
                break
            for axis in range(1, points.shape[1]):
                distance += (points[j, axis] - points[i, axis]) ** 2
            if distance < least:
                best, least, ties = j, distance, 1
            elif distance == least:
                ties += 1
                if below(state, ties) == 0:
                    best = j
            j = links[j, direction]
    return best, least


@compiled
def chain(count: int) -> Ints:
    """For each undecided unit: the one before it and the one after it on the sorted first axis.

    Two more columns are a list of the undecided, and each one's place in that list.
    """
    links = np.empty((count, 4), np.int64)
    for i in range(count):
        links[i, 0], links[i, 1] = i - 1, i + 1 if i + 1 < count else -1
        links[i, 2] = links[i, 3] = i
    return links


@compiled
def unchain(links: Ints, left: int, unit: int) -> int:
    """Take out a decided unit, and say how many are left."""
    before, after, last = links[unit, 0], links[unit, 1], links[left - 1, 2]
    if before >= 0:
        links[before, 1] = after
    if after >= 0:
        links[after, 0] = before
    links[links[unit, 3], 2], links[last, 3] = last, links[unit, 3]
    return left - 1


@compiled
def mutual_neighbours(state: Ints, points: Floats, links: Ints, left: int) -> tuple[int, int]:
    """From a random undecided unit, follow nearest neighbours until two are each other's."""
    i = links[below(state, left), 2]
    j, distance = _nearest(state, points, links, i)
    while True:
        k, shorter = _nearest(state, points, links, j)
        if shorter >= distance:
            return i, j
        i, j, distance = j, k, shorter


@compiled
def duel_neighbours(state: Ints, points: Floats, share: Ints, whole: int) -> None:
    """Let mutual nearest neighbours duel until all are decided. Points are sorted on axis 0."""
    left, links = len(share), chain(len(share))
    while left > 1:
        i, j = mutual_neighbours(state, points, links, left)
        _duel(state, share, whole, i, j)
        for unit in (i, j):
            if share[unit] == 0 or share[unit] == whole:
                left = unchain(links, left, unit)


def stream(*keys: object) -> Ints:
    """The state of a random generator that belongs to these keys alone."""
    digest = hashlib.sha256("\x1f".join(map(str, keys)).encode()).digest()
    return np.array([int.from_bytes(digest[:8], "big")], np.uint64)


def uniform(state: Ints, count: int) -> Floats:
    """Uniform numbers strictly between 0 and 1."""
    return (integers(state, FINE, count) + 0.5) / FINE


def decide(state: Ints, points: Floats, share: Ints, whole: int) -> Ints:
    """The units that a local pivotal draw takes. Each has probability share / whole."""
    points = np.ascontiguousarray(points, np.float64)
    thin(state, points, share, whole)
    open_units = np.flatnonzero((share > 0) & (share < whole))
    if len(open_units):
        candidates = points[open_units]
        axes = np.argsort(-np.ptp(candidates, axis=0), kind="stable")
        order = np.argsort(candidates[:, axes[0]], kind="stable")
        open_units = open_units[order]
        outcome = share[open_units]
        duel_neighbours(state, np.ascontiguousarray(candidates[order][:, axes]), outcome, whole)
        share[open_units] = outcome
    return np.flatnonzero(share == whole)


@compiled
def _repeat(state: Ints, points: Floats, n: int, draws: int) -> Ints:
    size, found = len(points), np.empty((draws, n), np.int64)
    for draw in range(draws):
        share = np.full(size, n, np.int64)
        thin(state, points, share, size)
        left = np.flatnonzero(share)
        outcome = share[left]
        duel_neighbours(state, points[left], outcome, size)
        found[draw] = left[outcome == size]
    return found


def repeated_draws(state: Ints, points: Floats, n: int, draws: int) -> Ints:
    """For simulations: samples of n with equal probabilities, in rows, from one compiled loop."""
    if n == len(points):
        return np.tile(np.arange(n), (draws, 1))
    order = np.argsort(points[:, np.argmax(np.ptp(points, axis=0))], kind="stable")
    axes = np.argsort(-np.ptp(points, axis=0), kind="stable")
    return order[_repeat(state, np.ascontiguousarray(points[order][:, axes], float), n, draws)]
