"""Gaussian random fields at any places, without a matrix of all their pairs.

Places are visited in random order, and each is drawn given its nearest predecessors
(sequential simulation; Vecchia 1988).
"""

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.models.kriging.equations import distances_within
from stratawise.models.variogram import Variogram
from stratawise.randomness import Rng

# The nearest screen off the rest, and the cost grows as their cube.
_NEIGHBOURS = 16
# Keeps the matrix of coincident places invertible.
_JITTER = 1e-6
_CHUNK = 512


@compiled
def _propagate(values: Floats, neighbours: Ints, weights: Floats) -> None:
    for i in range(len(values)):
        for k in range(min(i, neighbours.shape[1])):
            source, weight = neighbours[i, k], weights[i, k]
            for field in range(values.shape[1]):
                values[i, field] += weight * values[source, field]


def _predecessors(xy: Floats) -> Ints:
    """For each place, near places that come before it; the first few have all of theirs."""
    count = len(xy)
    found = np.tile(np.minimum(np.arange(_NEIGHBOURS), count - 1), (count, 1))
    start = _NEIGHBOURS + 1
    while start < count:
        stop = min(start + start // 2, count)
        # Of these nearest places two thirds come earlier; the older tree makes up any shortfall.
        rows = np.arange(start, stop)
        near = scipy.spatial.KDTree(xy[:stop]).query(xy[rows], min(2 * _NEIGHBOURS + 4, stop))[1]
        earlier = near < rows[:, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[rows] = np.take_along_axis(near, first, axis=1)
        if len(short := rows[earlier.sum(axis=1) < _NEIGHBOURS]):
            found[short] = scipy.spatial.KDTree(xy[:start]).query(xy[short], _NEIGHBOURS)[1]
        start = stop
    return found


class FieldSimulator:
    """Simulates at fixed places. Places that coincide get the same values, nugget included."""

    def __init__(self, xy: Floats, rng: Rng) -> None:
        places, position = np.unique(xy, axis=0, return_inverse=True)
        order = rng.permutation(len(places))
        self._position = np.argsort(order)[position]
        places = places[order]
        self._neighbours = _predecessors(places)
        around = np.concatenate([places[self._neighbours], places[:, None]], axis=1)
        self._distances = distances_within(around)

    def noise(self, count: int, rng: Rng) -> Floats:
        """What decides so many fields. The first ones are the same whatever the count."""
        return rng.standard_normal((count, 2, len(self._neighbours)), np.float32).transpose(1, 2, 0)

    def __call__(self, variogram: Variogram, noise: Floats) -> Floats:
        """Zero-mean fields, one in each column."""
        values = np.sqrt(variogram.nugget) * noise[0]
        if variogram.partial_sill:
            weights, deviation = self._weights(variogram)
            structured = np.ascontiguousarray(deviation[:, None] * noise[1])
            _propagate(structured, self._neighbours, weights)
            values = values + np.sqrt(variogram.partial_sill) * structured
        return np.asarray(values[self._position], np.float64)

    def _weights(self, variogram: Variogram) -> tuple[Floats, Floats]:
        size, k = self._neighbours.shape
        weights, variance = np.empty((size, k)), np.empty(size)
        for start in range(0, size, _CHUNK):
            part = slice(start, start + _CHUNK)
            matrix = variogram.correlation(self._distances[part])
            for i in range(start, min(k, size)):
                matrix[i, i:k, :] = matrix[i, :, i:k] = 0
            matrix[:, np.arange(k), np.arange(k)] = 1 + _JITTER
            right = matrix[:, :k, k]
            weights[part] = np.linalg.solve(matrix[:, :k, :k], right[..., None])[..., 0]
            variance[part] = 1 + _JITTER - np.sum(weights[part] * right, axis=1)
        return weights, np.sqrt(np.maximum(variance, 0))
