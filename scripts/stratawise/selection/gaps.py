"""Further sites in the gaps of a spread sample, with every place as likely as any other.

Given the earlier sites, places far from them are favoured. To keep the inclusion probabilities
equal over all samples that might have been drawn, the real sample is treated alike with other
draws of the same design, and each place's weights are scaled to average 1 over these histories
(Sinkhorn 1964). The real one is any of them with equal chance, so its weight is 1 on average.

Sealed waves are redrawn with this code, so what it returns for a seed must never change.
"""

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.selection.pivotal import shuffled

# No weight can exceed the number of histories, so with this many candidates none is due two sites.
HISTORIES, CANDIDATES_PER_SITE = 12, 24
# Weights are whole numbers, so that every machine draws alike, and no place has none.
_LEVELS, _LEAST_LEVEL, _SCALINGS = 1024, 16, 40
# Sites of other strata stand for other ground, so only their nearest surroundings are shunned.
_SHUNNED = 0.25


def has_gaps(finite: bool, sites: int, size: float) -> bool:
    """Whether a stratum has so many more units than sites that the method applies."""
    return not finite or HISTORIES * sites <= size


def squared_distances(points: Floats, histories: list[Floats]) -> Floats:
    """From each point to the nearest site of each history, in columns."""
    found = np.zeros((len(points), len(histories)))
    for k, sites in enumerate(histories):
        for offset in (points - sites[scipy.spatial.KDTree(sites).query(points)[1]]).T:
            found[:, k] += offset * offset
    return found


def gap_probabilities(own: Floats, every: Floats, earlier: int, further: int) -> Floats:
    """Of each candidate in each history, from its squared distances to the earlier sites of its
    `own` stratum and of `every` stratum. Each column adds up to the further sites.
    """
    covered, openness = earlier / (earlier + further), np.ones(own.shape)
    for squares, share in ((own, covered), (every, min(covered, _SHUNNED))):
        rank = int(share * squares.size)
        ratio = np.minimum(squares / max(np.partition(squares.ravel(), rank)[rank], 1e-300), 1)
        openness = np.minimum(openness, ratio * ratio)
    # Whole levels, so that the last digit of a distance decides nothing.
    weights = np.where(own > 0, np.maximum(np.rint(openness * _LEVELS), _LEAST_LEVEL), 1e-6)
    return np.minimum(_scaled(weights, further), 1)


@compiled
def _scaled(weights: Floats, total: int) -> Floats:
    """With equal sums in all rows, and this total in each column."""
    count, histories = weights.shape
    for _ in range(_SCALINGS):
        sums = np.zeros(histories)
        for i in range(count):
            own = 0.0
            for k in range(histories):
                own += weights[i, k]
            for k in range(histories):
                weights[i, k] /= own
                sums[k] += weights[i, k]
        for i in range(count):
            for k in range(histories):
                weights[i, k] *= total / sums[k]
    return weights


def without_repeats(state: Ints, drawn: Ints, taken: Ints, rows: Ints) -> Ints:
    """Units of a list that are `taken` give way to random others, which keeps chances equal."""
    clash = np.isin(drawn, taken)
    if clash.any():
        drawn = drawn.copy()
        drawn[clash] = shuffled(state, np.setdiff1d(rows, [*taken, *drawn]), int(clash.sum()))
    return drawn
