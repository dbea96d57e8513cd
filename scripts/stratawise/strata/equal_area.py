"""Compact geographic strata of equal size (Walvoort, Brus and de Gruijter 2010).

k-means with prices gives strata of nearly equal size. The sizes are then made exact, and
neighbouring strata trade units for as long as that makes them more compact.

Throughout, `strata` is a list with the units of each stratum, as positions in `xy`.
"""

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints, members
from stratawise.parallel import in_threads
from stratawise.randomness import Rng, subsample
from stratawise.strata.clusters import rough_k_means
from stratawise.strata.priced_k_means import PricedClusters, priced_k_means

# All starts run on so coarse a sample, which still shows a stratum's shape.
_COARSE_UNITS_PER_STRATUM = 75
# The best go on with a finer one, which leaves the trading little to mend.
_FINE_UNITS_PER_STRATUM = 900
# The coarse steps need only rank the starts, while the fine ones let the centres settle.
_COARSE_STEPS = 25
_FINE_STEPS = 40
# Fine steps cost far more, so beside the best start only one in so many gets them.
_STARTS_PER_FINALIST = 8
# This sets starts times units times strata, so small problems get more starts in the same time.
_WORK = 500_000
# However large the problem, a second start guards against a poor first one.
_FEWEST_STARTS = 2
# A start has a fixed cost too, so this bounds the time of a small problem.
_MOST_STARTS = 24

# This sets passes times units, so small frames get more passes of trading in the same time.
_TRADED_UNITS = 20_000_000
# A trade shifts the centres, so even the largest frame gets a second pass.
_FEWEST_TRADING_PASSES = 2
# Only a safeguard: the trading ends when no unit moves.
_MOST_TRADING_PASSES = 50
# A compact stratum has about six neighbours, so its nearest eight should include them.
_TRADING_PARTNERS = 8
# A stratum may lack the area that its neighbour needs, so evening out takes more than one pass.
_EVENING_PASSES = 3


def equal_area(
    xy: Floats, count: int, rng: Rng, effort: float = 1, area: Floats | None = None
) -> Ints:
    """Return the labels of `count` compact strata whose sizes differ by one unit at most.

    If the units have unequal `area`, the strata's areas differ by about that of one unit.
    """
    count = min(count, len(xy))
    if count == 1:
        return np.zeros(len(xy), np.int64)
    xy = xy - xy.mean(axis=0)
    sample_size = _FINE_UNITS_PER_STRATUM * count
    if area is None:
        sample = subsample(np.arange(len(xy)), sample_size, rng)
    else:
        sample = rng.choice(len(xy), sample_size, p=area / area.sum())
    clusters = _most_compact_clusters(xy[sample], count, rng, effort)

    labels = clusters.labels(xy)
    strata = members(labels, count)
    has_empty_stratum = any(len(units) == 0 for units in strata)
    if area is None or has_empty_stratum:
        _equalise_sizes(xy, strata, clusters.centres)
    _trade_with_neighbours(xy, strata)
    if area is not None:
        _equalise_areas(xy, strata, area)
    for h, units in enumerate(strata):
        labels[units] = h
    return labels


def _most_compact_clusters(xy: Floats, count: int, rng: Rng, effort: float) -> PricedClusters:
    """Return the most compact clusters of about equal size, out of several random starts."""
    # Every so many points in the order of a k-d tree cover the area evenly.
    stride = max(len(xy) // (_COARSE_UNITS_PER_STRATUM * count), 1)
    coarse_xy = xy[scipy.spatial.KDTree(xy).indices[::stride]]
    usual_starts = np.clip(_WORK / (len(coarse_xy) * count), _FEWEST_STARTS, _MOST_STARTS)
    start_count = max(int(usual_starts * effort), 1)
    starts = [_first_centres(coarse_xy, count, rng) for _ in range(start_count)]

    def fit_coarsely(centres: Floats) -> PricedClusters:
        """Return the clusters that these centres lead to on the coarse sample."""
        return priced_k_means(coarse_xy, centres, np.zeros(count), _COARSE_STEPS)

    def refine(clusters: PricedClusters) -> PricedClusters:
        """Return the clusters after further steps on all the points."""
        return priced_k_means(xy, clusters.centres, clusters.prices, _FINE_STEPS)

    candidates = in_threads(fit_coarsely, starts)
    candidates.sort(key=lambda clusters: clusters.mean_squared_distance)
    finalists = in_threads(refine, candidates[: start_count // _STARTS_PER_FINALIST + 1])
    return min(finalists, key=lambda clusters: clusters.mean_squared_distance)


def _first_centres(xy: Floats, count: int, rng: Rng) -> Floats:
    """Return `count` centres from plain k-means. If it finds fewer clusters, some are repeated."""
    clusters = members(rough_k_means(xy, None, count, rng))
    return np.resize(_centroids(xy, clusters), (count, 2))


def _centroids(xy: Floats, strata: list[Ints]) -> Floats:
    """Return the mean position of each stratum's units."""
    return np.array([xy[units].mean(axis=0) for units in strata])


def _trade_with_neighbours(xy: Floats, strata: list[Ints]) -> None:
    """Let neighbouring strata swap units, in place, while that makes them more compact."""
    passes = np.clip(_TRADED_UNITS // len(xy), _FEWEST_TRADING_PASSES, _MOST_TRADING_PASSES)
    for _ in range(int(passes)):
        any_traded = False
        for first, second in _neighbouring_pairs(_centroids(xy, strata)):
            any_traded |= _redraw_border(xy, strata, first, second, len(strata[first]))
        if not any_traded:
            break


def _neighbouring_pairs(centres: Floats) -> list[tuple[int, int]]:
    """Return, once each and in order, the pairs of strata of which one is near the other."""
    # The nearest centre to a stratum is its own.
    nearest_count = min(_TRADING_PARTNERS + 1, len(centres))
    _, nearest = scipy.spatial.KDTree(centres).query(centres, nearest_count)
    pairs = set()
    for h, neighbours in enumerate(nearest):
        for neighbour in neighbours[neighbours != h]:
            pairs.add((min(h, neighbour), max(h, neighbour)))
    return sorted(pairs)


def _redraw_border(
    xy: Floats, strata: list[Ints], first: int, second: int, first_size: int
) -> bool:
    """Share two strata's units anew, in place, so that the first has `first_size` of them.

    The new border is at right angles to the line between their centres. Return False if the strata
    were divided in that way already.
    """
    old_size = len(strata[first])
    units = np.concatenate([strata[first], strata[second]])
    both_have_units = 0 < old_size < len(units)
    if both_have_units:
        points = xy[units]
        towards_second = points[old_size:].mean(axis=0) - points[:old_size].mean(axis=0)
        projections = points @ towards_second
        if first_size == old_size and projections[:old_size].max() <= projections[old_size:].min():
            return False
        units = units[np.argpartition(projections, min(first_size, len(units) - 1))]
    strata[first] = units[:first_size]
    strata[second] = units[first_size:]
    return True


def _tree_from_tips(centres: Floats) -> list[tuple[int, int]]:
    """Return the links (stratum, parent) of the shortest tree that joins the centres.

    They run from the tips inwards: a stratum comes after all its children. The root is stratum 0.
    """
    # SciPy takes a length of 0 for no link, so every link is made longer by 1.
    lengths = scipy.spatial.distance.cdist(centres, centres) + 1 - np.eye(len(centres))
    tree = scipy.sparse.csgraph.minimum_spanning_tree(lengths)
    from_root, parents = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    return [(h, parents[h]) for h in reversed(from_root[1:])]


def _equalise_sizes(xy: Floats, strata: list[Ints], centres: Floats) -> None:
    """Make the strata's numbers of units differ by one at most, in place.

    Each surplus or shortage is passed on to a neighbour, from the tips of a tree inwards.
    """
    even_size, remainder = divmod(len(xy), len(strata))
    wanted_sizes = np.full(len(strata), even_size)
    wanted_sizes[:remainder] += 1
    links = _tree_from_tips(centres)
    # A stratum may have too few units to pass on at once, so this can take several passes.
    while True:
        surplus = np.array([len(units) for units in strata]) - wanted_sizes
        if not surplus.any():
            return
        # A stratum passes on the surplus of the whole branch that hangs from it.
        for h, parent in links:
            surplus[parent] += surplus[h]
        for h, parent in links:
            joint_size = len(strata[h]) + len(strata[parent])
            new_size = int(np.clip(len(strata[h]) - surplus[h], 0, joint_size))
            _redraw_border(xy, strata, h, parent, new_size)


def _equalise_areas(xy: Floats, strata: list[Ints], area: Floats) -> None:
    """Make the strata's areas as nearly equal as whole units allow, in place.

    From the tips of a tree inwards, each stratum moves its border with its parent until it has its
    due. Both keep at least one unit.
    """
    centres = _centroids(xy, strata)
    links = _tree_from_tips(centres)
    due = area.sum() / len(strata)
    for _ in range(_EVENING_PASSES):
        for h, parent in links:
            units = np.concatenate([strata[h], strata[parent]])
            projections = xy[units] @ (centres[parent] - centres[h])
            units = units[np.argsort(projections, kind="stable")]
            area_up_to_unit = np.cumsum(area[units])[:-1]
            new_size = np.abs(area_up_to_unit - due).argmin() + 1
            strata[h] = units[:new_size]
            strata[parent] = units[new_size:]
