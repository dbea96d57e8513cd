"""Compact geographic strata of equal size (Walvoort, Brus and de Gruijter 2010).

k-means in which each stratum charges a price that rises while it is too large. The sizes are
then made exact, and neighbouring strata trade units for as long as that makes them more compact.
"""

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints, members
from stratawise.jit import compiled
from stratawise.parallel import in_threads
from stratawise.randomness import Rng, subsample
from stratawise.strata.clusters import rough_k_means

# The starts run on so coarse a copy, which still shows a stratum's shape.
_UNITS_PER_STRATUM = 75
# Small problems afford more starts, and more passes of trading, in the same time.
_WORK, _MOST_STARTS = 500_000, 24
_PRICE_STEPS, _EVENING_PASSES = 10, 3
# Centres that go past their means settle in about half the steps.
_OVERSHOOT = 1.6
_TRADED_UNITS = 20_000_000


@compiled
def _assign(
    xy: Floats, centres: Floats, prices: Floats, band: float
) -> tuple[Ints, Floats, Floats]:
    """Each unit's cheapest stratum; each stratum's size and sums of x, y and cost; and how many
    units cross each border for a unit of price, judging by those within a band of it.
    """
    count = len(prices)
    labels, sums, flux = np.zeros(len(xy), np.int64), np.zeros((count, 4)), np.zeros((count, count))
    for i in range(len(xy)):
        best, second, least, next_least = 0, 0, np.inf, np.inf
        for h in range(count):
            value = (xy[i, 0] - centres[h, 0]) ** 2 + (xy[i, 1] - centres[h, 1]) ** 2 + prices[h]
            if value < least:
                best, second, least, next_least = h, best, value, least
            elif value < next_least:
                second, next_least = h, value
        labels[i] = best
        sums[best, 0] += 1
        sums[best, 1] += xy[i, 0]
        sums[best, 2] += xy[i, 1]
        sums[best, 3] += least
        if next_least - least < band:
            flux[best, second] += 0.5 / band
            flux[second, best] += 0.5 / band
    return labels, sums, flux


def _balance(
    xy: Floats, centres: Floats, prices: Floats, band: float
) -> tuple[float, Floats, Floats]:
    """Newton steps towards prices at which the sizes are even: they maximise the dual of the
    assignment problem, which is the mean squared distance. Returns it, the prices and the sums.
    """
    count, each = len(prices), len(xy) / len(prices)
    best, change = (-np.inf, prices, np.empty(0)), np.zeros(count)
    for _ in range(_PRICE_STEPS):
        prices = best[1] + change
        _, sums, flux = _assign(xy, centres, prices, band)
        if (dual := sums[:, 3].sum() / len(xy) - prices.mean()) < best[0]:
            change /= 3
            continue
        best, excess = (dual, prices, sums), sums[:, 0] - each
        if np.abs(excess).max() < 0.02 * each + 2:
            break
        system = np.diag(flux.sum(axis=1) + 0.002 * each / band) - flux
        change = (
            np.linalg.solve(system, excess)
            if count < 200
            else scipy.sparse.linalg.spsolve(scipy.sparse.csr_array(system), excess)
        )
        change /= max(np.abs(change[:, None] - change)[flux > 0].max(initial=0) / (3 * band), 1)
        change = np.where(
            sums[:, 0] > 0, change, np.maximum(change, change[sums[:, 0] > 0].min() - 3 * band)
        )
    return best


def _settle(
    xy: Floats, centres: Floats, prices: Floats, steps: int
) -> tuple[float, Floats, Floats]:
    """The mean squared distance, centres and prices after so many moves of the centres."""
    squares = np.sum(xy**2)
    band = squares / len(xy) / len(prices) + 1e-300
    for step in range(steps):
        value, prices, sums = _balance(xy, centres, prices, band)
        size = sums[:, :1]
        means = np.where(size > 0, sums[:, 1:3] / np.maximum(size, 1), centres)
        band = max((squares - np.sum(size * means**2)) / len(xy), 1e-6 * band)
        centres = centres + _OVERSHOOT * (means - centres) if step < steps - 1 else centres
    return value, centres, prices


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


def equal_area(
    xy: Floats, count: int, rng: Rng, effort: float = 1, area: Floats | None = None
) -> Ints:
    """Labels of strata whose sizes differ by one unit at most; by about one, if the units have
    unequal `area`.
    """
    count = min(count, len(xy))
    if count == 1:
        return np.zeros(len(xy), np.int64)
    xy = xy - xy.mean(axis=0)
    most = 12 * _UNITS_PER_STRATUM * count
    if area is None:
        sample = xy[subsample(np.arange(len(xy)), most, rng)]
    else:
        sample = xy[rng.choice(len(xy), most, p=area / area.sum())]
    coarse = sample[
        scipy.spatial.KDTree(sample).indices[:: max(len(sample) // (_UNITS_PER_STRATUM * count), 1)]
    ]
    starts = []
    for _ in range(max(int(np.clip(_WORK / (len(coarse) * count), 2, _MOST_STARTS) * effort), 1)):
        seeds = [coarse[g].mean(axis=0) for g in members(rough_k_means(coarse, None, count, rng))]
        starts.append(np.resize(seeds, (count, 2)))
    rough = in_threads(lambda start: _settle(coarse, start, np.zeros(count), 25), starts)
    rough.sort(key=lambda found: found[0])
    fine = in_threads(lambda found: _settle(sample, *found[1:], 40), rough[: len(rough) // 8 + 1])
    _, centres, prices = min(fine, key=lambda found: found[0])
    labels = _assign(xy, centres, prices, 0.0)[0]
    groups = members(labels, count)
    if area is None or not all(map(len, groups)):
        groups = _exact_sizes(xy, groups, centres)
    for _ in range(int(np.clip(_TRADED_UNITS // len(xy), 2, 50))):
        centres = np.array([xy[group].mean(axis=0) for group in groups])
        near = scipy.spatial.KDTree(centres).query(centres, min(9, count))[1]
        pairs = sorted({(min(a, b), max(a, b)) for a in range(count) for b in near[a] if a != b})
        if not sum(_trade(xy, groups, a, b, len(groups[a])) for a, b in pairs):
            break
    for h, group in enumerate(groups if area is None else _even_areas(xy, area, groups)):
        labels[group] = h
    return labels


def _exact_sizes(xy: Floats, groups: list[Ints], centres: Floats) -> list[Ints]:
    """Pass each surplus or shortage on to a neighbour, from the tips of a tree inwards."""
    count = len(groups)
    wanted = len(xy) // count + (np.arange(count) < len(xy) % count)
    tree = scipy.sparse.csgraph.minimum_spanning_tree(
        scipy.spatial.distance.cdist(centres, centres) + 1 - np.eye(count)
    )
    order, parent = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    while any(len(group) != size for group, size in zip(groups, wanted, strict=True)):
        surplus = np.array([len(group) for group in groups]) - wanted
        for h in order[:0:-1]:
            surplus[parent[h]] += surplus[h]
        for h in order[:0:-1]:
            own, other = len(groups[h]), len(groups[parent[h]])
            _trade(xy, groups, h, parent[h], int(np.clip(own - surplus[h], 0, own + other)))
    return groups


def _even_areas(xy: Floats, area: Floats, groups: list[Ints]) -> list[Ints]:
    """As `_exact_sizes`: each stratum takes its due from a neighbour, and is then left alone."""
    centres, count = np.array([xy[group].mean(axis=0) for group in groups]), len(groups)
    tree = scipy.sparse.csgraph.minimum_spanning_tree(
        scipy.spatial.distance.cdist(centres, centres) + 1 - np.eye(count)
    )
    order, parent = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    for _ in range(_EVENING_PASSES):
        for h in order[:0:-1]:
            both = np.concatenate([groups[h], groups[parent[h]]])
            both = both[np.argsort(xy[both] @ (centres[parent[h]] - centres[h]), kind="stable")]
            cut = np.abs(np.cumsum(area[both])[:-1] - area.sum() / count).argmin() + 1
            groups[h], groups[parent[h]] = both[:cut], both[cut:]
    return groups
