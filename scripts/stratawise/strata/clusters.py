"""Clustering by k-means: as a method of stratification, and as the start of a search."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints, consecutive
from stratawise.randomness import Rng, subsample
from stratawise.strata.rule import Rule

# A sample of so many units fixes the centres well enough.
MOST_CLUSTERED_UNITS = 20_000
# This sets starts times units times clusters, so small problems get more starts in the same time.
_WORK = 1_500_000
# However large the problem, a few starts guard against one poor local optimum.
_FEWEST_STARTS = 4
# A start has a fixed cost too, so this bounds the time of a small problem.
_MOST_STARTS = 100
# This is tighter than scikit-learn's default, so that starts are compared once they have settled.
_TOLERANCE = 1e-6
# A search improves on its start, so a small sample and a few steps do for that.
_ROUGH_POINTS = 2000
_ROUGH_STEPS = 6
# This only keeps an empty cluster from dividing by zero.
_LEAST_WEIGHT = 1e-9


def k_means(
    points_at: Callable[[Ints], Floats], rows: Ints, count: int, rng: Rng, effort: float = 1
) -> Rule:
    """Return at most `count` clusters of these rows as strata.

    `points_at` gives the coordinates of any rows in the space to be clustered.
    """
    from sklearn.cluster import KMeans

    sample = points_at(subsample(rows, MOST_CLUSTERED_UNITS, rng))
    count = min(count, len(np.unique(sample, axis=0)))
    starts = start_count(len(sample), count, effort)
    model = KMeans(count, n_init=starts, tol=_TOLERANCE, random_state=int(rng.integers(2**31)))
    # Its sums depend on the number of threads. It warns of too few distinct points.
    with _thread_pools().limit(limits=1), warnings.catch_warnings(action="ignore"):
        model.fit(sample)
    return Rule(lambda rows_to_label: model.predict(points_at(rows_to_label)))


def start_count(units: int, clusters: int, effort: float) -> int:
    """Return how many random starts a clustering of this size can afford."""
    usual = np.clip(_WORK / (units * clusters), _FEWEST_STARTS, _MOST_STARTS)
    return max(int(usual * effort), 1)


def rough_k_means(points: Floats, weights: Floats | None, count: int, rng: Rng) -> Ints:
    """Return the labels of at most `count` clusters, after a few steps from one start.

    That is enough to begin a search with. It uses SciPy, since a whole search takes less time than
    importing scikit-learn.
    """
    probabilities = None if weights is None else weights / weights.sum()
    sample = points[rng.choice(len(points), _ROUGH_POINTS, p=probabilities)]
    # Distinct points are counted on a random projection, which is quicker than comparing rows.
    projections = sample @ rng.standard_normal(points.shape[1])
    count = min(count, len(np.unique(projections)))
    # It warns of a cluster that has lost its points.
    with warnings.catch_warnings(action="ignore"):
        centres, _ = scipy.cluster.vq.kmeans2(sample, count, iter=_ROUGH_STEPS, minit="++", rng=rng)
    labels, _ = scipy.cluster.vq.vq(points, centres)
    return consecutive(labels).astype(np.int64)


def weighted_centres(points: Floats, weights: Floats, labels: Ints, count: int) -> Floats:
    """Return the weighted mean of the points in each of `count` clusters, or 0 in an empty one."""
    sums = np.column_stack([np.bincount(labels, weights * column, count) for column in points.T])
    cluster_weights = np.maximum(np.bincount(labels, weights, count), _LEAST_WEIGHT)
    return sums / cluster_weights[:, None]


@cache
def _thread_pools() -> Any:
    """Return the controller of the native libraries' threads, which is slow to make."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
