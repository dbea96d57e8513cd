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
from stratawise.selection.draw_constants import (
    HISTORIES,
    LEAST_WEIGHT,
    MOST_SHUNNED_SHARE,
    SINKHORN_ITERATIONS,
    WEIGHT_AT_A_SITE,
    WEIGHT_LEVELS,
)
from stratawise.selection.pivotal import shuffled


def has_gaps(finite: bool, sites: int, size: float) -> bool:
    """Return whether a stratum has so many more units than sites that the method applies."""
    return not finite or HISTORIES * sites <= size


def squared_distances(points: Floats, histories: list[Floats]) -> Floats:
    """Return the squared distance from each point (rows) to each history's nearest site."""
    squares = np.zeros((len(points), len(histories)))
    for column, sites in enumerate(histories):
        # The tree only finds the site. The distance is summed here, as every machine would.
        nearest = scipy.spatial.KDTree(sites).query(points)[1]
        for offset in (points - sites[nearest]).T:
            squares[:, column] += offset * offset
    return squares


def gap_probabilities(
    to_same_stratum: Floats, to_any_stratum: Floats, earlier: int, further: int
) -> Floats:
    """Return the inclusion probability of each candidate (rows) in each history (columns).

    The arrays are the candidates' `squared_distances` to the earlier sites. The stratum has
    `earlier` sites and gets `further` ones, so each column adds up to `further`.
    """
    covered_share = earlier / (earlier + further)
    openness = np.minimum(
        _openness(to_same_stratum, covered_share),
        _openness(to_any_stratum, min(covered_share, MOST_SHUNNED_SHARE)),
    )
    levels = np.maximum(np.rint(openness * WEIGHT_LEVELS), LEAST_WEIGHT)
    weights = np.where(to_same_stratum > 0, levels, WEIGHT_AT_A_SITE)
    return np.minimum(_sinkhorn_scaled(weights, further), 1)


def _openness(squares: Floats, shunned_share: float) -> Floats:
    """Return min(d / r, 1)⁴ for squared distances d², of which the shunned share is below r²."""
    rank = int(shunned_share * squares.size)
    squared_radius = max(np.partition(squares.ravel(), rank)[rank], 1e-300)
    ratio = np.minimum(squares / squared_radius, 1)
    return np.asarray(ratio * ratio)


@compiled
def _sinkhorn_scaled(weights: Floats, column_total: int) -> Floats:
    """Return the weights scaled in place to equal sums in all rows, and a total in each column."""
    rows, columns = weights.shape
    for _ in range(SINKHORN_ITERATIONS):
        column_sums = np.zeros(columns)
        for row in range(rows):
            row_sum = 0.0
            for column in range(columns):
                row_sum += weights[row, column]
            for column in range(columns):
                weights[row, column] /= row_sum
                column_sums[column] += weights[row, column]
        for row in range(rows):
            for column in range(columns):
                weights[row, column] *= column_total / column_sums[column]
    return weights


def without_repeats(state: Ints, drawn: Ints, taken: Ints, rows: Ints) -> Ints:
    """Return the units drawn from a list, with random other `rows` for those already `taken`.

    That keeps the chances of all units equal.
    """
    is_repeat = np.isin(drawn, taken)
    if not is_repeat.any():
        return drawn
    unused = np.setdiff1d(rows, [*taken, *drawn])
    replaced = drawn.copy()
    replaced[is_repeat] = shuffled(state, unused, int(is_repeat.sum()))
    return replaced
