"""Compact geographic strata of equal size (Walvoort, Brus and de Gruijter 2010).

k-means in which each stratum charges a price that rises while it is too large. The sizes are
then made exact, and neighbouring strata trade units for as long as that makes them more compact.
"""

import numpy as np
from numba import njit
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stratawise.arrays import Floats, Ints, members
from stratawise.design.realisations import some_of
from stratawise.design.strata.grouping import lloyd
from stratawise.parallel import in_threads

_UNITS_PER_STRATUM = 100
_WORK, _MOST_STARTS = 2_000_000, 48
_TRADED_UNITS = 20_000_000


@njit(cache=True, nogil=True, error_model="numpy")
def _assign(xy: Floats, centres: Floats, prices: Floats, labels: Ints) -> None:
    for i in range(len(xy)):
        least = np.inf
        for h in range(len(prices)):
            value = (xy[i, 0] - centres[h, 0]) ** 2 + (xy[i, 1] - centres[h, 1]) ** 2 + prices[h]
            if value < least:
                labels[i], least = h, value


def _settle(
    xy: Floats, centres: Floats, prices: Floats, steps: int
) -> tuple[float, Floats, Floats]:
    """The mean squared distance, centres and prices after so many steps."""
    count, labels = len(prices), np.zeros(len(xy), np.int64)
    centres, prices = centres.copy(), prices.copy()
    for step in range(steps):
        _assign(xy, centres, prices, labels)
        size = np.bincount(labels, minlength=count)
        sums = np.column_stack([np.bincount(labels, column, count) for column in xy.T])
        centres = np.where(size[:, None] > 0, sums / np.maximum(size, 1)[:, None], centres)
        spread = (np.sum(xy**2) - size @ np.sum(centres**2, axis=1)) / len(xy)
        excess = np.minimum(size * count / len(xy) - 1, 1)
        charged = prices @ excess / count
        prices += spread * excess * (1.0 if step < 0.7 * steps else 0.4)
    # What the sizes still lack is charged at its price, so that starts compare fairly.
    return float(spread + charged), centres, prices


def _trade(xy: Floats, groups: list[Ints], a: int, b: int, size: int) -> bool:
    """Share two strata's units anew, `size` of them to the first, across a straight border."""
    both = np.concatenate([groups[a], groups[b]])
    if len(groups[a]) and len(groups[b]):
        points = xy[both]
        along = points @ (
            points[len(groups[a]) :].mean(axis=0) - points[: len(groups[a])].mean(axis=0)
        )
        if size == len(groups[a]) and along[:size].max() <= along[size:].min():
            return False
        both = both[np.argpartition(along, min(size, len(both) - 1))]
    groups[a], groups[b] = both[:size], both[size:]
    return True


def equal_area(xy: Floats, count: int, rng: np.random.Generator, effort: float = 1) -> Ints:
    """Labels of strata whose sizes differ by one unit at most."""
    count = min(count, len(xy))
    if count == 1:
        return np.zeros(len(xy), np.int64)
    xy = xy - xy.mean(axis=0)
    sample = xy[some_of(np.arange(len(xy)), 10 * _UNITS_PER_STRATUM * count, rng)]
    coarse = sample[KDTree(sample).indices[:: max(len(sample) // (_UNITS_PER_STRATUM * count), 1)]]
    starts = []
    for _ in range(max(int(np.clip(_WORK / (len(coarse) * count), 2, _MOST_STARTS) * effort), 1)):
        seeds = [
            coarse[g].mean(axis=0) for g in members(lloyd(coarse, np.ones(len(coarse)), count, rng))
        ]
        starts.append(np.resize(seeds, (count, 2)))
    rough = in_threads(lambda start: _settle(coarse, start, np.zeros(count), 60), starts)
    rough.sort(key=lambda found: found[0])
    fine = in_threads(lambda found: _settle(sample, *found[1:], 100), rough[: len(rough) // 12 + 1])
    _, centres, prices = min(fine, key=lambda found: found[0])
    labels = np.zeros(len(xy), np.int64)
    _assign(xy, centres, prices, labels)
    groups = _exact_sizes(xy, members(labels, count), centres)
    for _ in range(int(np.clip(_TRADED_UNITS // len(xy), 2, 50))):
        centres = np.array([xy[group].mean(axis=0) for group in groups])
        near = KDTree(centres).query(centres, min(9, count))[1]
        pairs = sorted({(min(a, b), max(a, b)) for a in range(count) for b in near[a] if a != b})
        if not sum(_trade(xy, groups, a, b, len(groups[a])) for a, b in pairs):
            break
    for h, group in enumerate(groups):
        labels[group] = h
    return labels


def _exact_sizes(xy: Floats, groups: list[Ints], centres: Floats) -> list[Ints]:
    """Pass each surplus or shortage on to a neighbour, from the tips of a tree inwards."""
    count = len(groups)
    wanted = len(xy) // count + (np.arange(count) < len(xy) % count)
    tree = minimum_spanning_tree(cdist(centres, centres) + 1 - np.eye(count))
    order, parent = breadth_first_order(tree, 0, directed=False)
    while any(len(group) != size for group, size in zip(groups, wanted, strict=True)):
        surplus = np.array([len(group) for group in groups]) - wanted
        for h in order[:0:-1]:
            surplus[parent[h]] += surplus[h]
        for h in order[:0:-1]:
            own, other = len(groups[h]), len(groups[parent[h]])
            _trade(xy, groups, h, parent[h], int(np.clip(own - surplus[h], 0, own + other)))
    return groups
