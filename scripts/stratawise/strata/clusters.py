"""Strata by clustering: k-means on scaled variables, and k-prototypes with categorical ones."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints, consecutive
from stratawise.randomness import Rng, subsample
from stratawise.strata.rule import Rule

# A sample fixes the centres well enough, and a smaller one a search's start.
_MOST_UNITS, _ROUGH_POINTS = 20_000, 2000
# Small problems afford more random starts in the same time.
_WORK, _MOST_STARTS = 1_500_000, 100


def _starts(units: int, count: int, effort: float) -> int:
    return max(int(np.clip(_WORK / (units * count), 4, _MOST_STARTS) * effort), 1)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def rough_k_means(points: Floats, weights: Floats | None, count: int, rng: Rng) -> Ints:
    """Labels after a few steps from one start: enough to begin a search with.

    This is SciPy's, since a whole search takes less time than importing scikit-learn.
    """
    chances = None if weights is None else weights / weights.sum()
    some = points[rng.choice(len(points), _ROUGH_POINTS, p=chances)]
    count = min(count, len(np.unique(some @ rng.standard_normal(points.shape[1]))))
    # It warns of a cluster that has lost its points.
    with warnings.catch_warnings(action="ignore"):
        centres = scipy.cluster.vq.kmeans2(some, count, iter=6, minit="++", rng=rng)[0]
    return consecutive(scipy.cluster.vq.vq(points, centres)[0]).astype(np.int64)


def k_means(
    points: Callable[[Ints], Floats], rows: Ints, count: int, rng: Rng, effort: float = 1
) -> Rule:
    """`points` gives the coordinates of any rows in the space to be clustered."""
    from sklearn.cluster import KMeans

    sample = points(subsample(rows, _MOST_UNITS, rng))
    count = min(count, len(np.unique(sample, axis=0)))
    starts = _starts(len(sample), count, effort)
    model = KMeans(count, n_init=starts, tol=1e-6, random_state=int(rng.integers(2**31)))
    # Its sums depend on the number of threads. It warns of too few distinct points.
    with _thread_pools().limit(limits=1), warnings.catch_warnings(action="ignore"):
        model.fit(sample)
    return Rule(lambda some: model.predict(points(some)))


def k_prototypes(
    numbers: Callable[[Ints], Floats],
    codes: list[Ints],
    rows: Ints,
    count: int,
    rng: Rng,
    effort: float = 1,
) -> Rule:
    """Huang (1998): squared distance to the means, plus a penalty for each class off the mode.

    The penalty makes an average categorical variable vary as much as a scaled numeric one.
    """
    some = subsample(rows, _MOST_UNITS, rng)
    values, classes = numbers(some), np.column_stack([code[some] for code in codes])
    impurity = np.mean([1 - np.sum((np.bincount(c) / len(c)) ** 2) for c in classes.T])
    penalty = 1 / max(float(impurity), 1e-9)

    def distances(values: Floats, classes: Ints, means: Floats, modes: Ints) -> Floats:
        pairs = zip(means, modes, strict=True)
        return np.column_stack(
            [
                ((values - m) ** 2).sum(axis=1) + penalty * (classes != c).sum(axis=1)
                for m, c in pairs
            ]
        )

    distinct = np.unique(np.hstack([values, classes]), axis=0, return_index=True)[1]
    count, found = min(count, len(distinct)), []
    for _ in range(max(_starts(len(some), count, effort) // 4, 1)):
        seeds = rng.choice(distinct, count, replace=False)
        means, modes, labels = values[seeds], classes[seeds], np.full(len(some), -1)
        for _ in range(100):
            distance = distances(values, classes, means, modes)
            if np.array_equal(labels, labels := distance.argmin(axis=1)):
                break
            for h in np.unique(labels):
                means[h] = values[labels == h].mean(axis=0)
                modes[h] = [np.bincount(column).argmax() for column in classes[labels == h].T]
        found.append((distance.min(axis=1).sum(), means, modes))
    _, means, modes = min(found, key=lambda start: start[0])

    def label(part: Ints) -> Ints:
        own = np.column_stack([code[part] for code in codes])
        return np.asarray(distances(numbers(part), own, means, modes).argmin(axis=1))

    return Rule(label)
