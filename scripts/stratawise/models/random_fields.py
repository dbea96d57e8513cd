"""Gaussian random fields at any places, without a matrix of all their pairs.

Places are visited in random order, and each is drawn given its nearest predecessors
(sequential simulation; Vecchia 1988).
"""

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.models.kriging.equations import chunks, distances_within
from stratawise.models.variogram import Variogram
from stratawise.randomness import Rng

# The nearest predecessors screen off the rest, and the cost grows as the cube of their number.
_NEIGHBOURS = 16
# Two thirds or more of the places that are searched come earlier, so these usually hold enough.
_SEARCHED_NEIGHBOURS = 2 * _NEIGHBOURS + 4
# This keeps the matrix of coincident places invertible.
_JITTER = 1e-6
# The equations of so many places are solved at once, which bounds the memory.
_CHUNK_PLACES = 512


@compiled
def _add_conditional_means(values: Floats, neighbours: Ints, weights: Floats) -> None:
    """Add to each row of `values`, in order, the weighted sum of its predecessors' rows."""
    for place in range(len(values)):
        for rank in range(min(place, neighbours.shape[1])):
            predecessor = neighbours[place, rank]
            weight = weights[place, rank]
            for field in range(values.shape[1]):
                values[place, field] += weight * values[predecessor, field]


def _nearest_predecessors(xy: Floats) -> Ints:
    """Return a row for each place, with near places that come before it.

    The first few places have all of their predecessors, followed by entries that mean nothing.
    """
    count = len(xy)
    first_places = np.minimum(np.arange(_NEIGHBOURS), count - 1)
    predecessors = np.tile(first_places, (count, 1))
    start = _NEIGHBOURS + 1
    while start < count:
        # Each batch adds half as many places as there are already.
        stop = min(start + start // 2, count)
        batch = np.arange(start, stop)
        tree = scipy.spatial.KDTree(xy[:stop])
        _, nearest = tree.query(xy[batch], min(_SEARCHED_NEIGHBOURS, stop))
        is_earlier = nearest < batch[:, None]
        earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")
        predecessors[batch] = np.take_along_axis(nearest, earlier_first[:, :_NEIGHBOURS], axis=1)
        # A place with too few earlier ones among its nearest takes them from earlier batches.
        lacking = batch[is_earlier.sum(axis=1) < _NEIGHBOURS]
        if len(lacking):
            earlier_tree = scipy.spatial.KDTree(xy[:start])
            predecessors[lacking] = earlier_tree.query(xy[lacking], _NEIGHBOURS)[1]
        start = stop
    return predecessors


class FieldSimulator:
    """A simulator of fields at fixed places.

    Places that coincide get the same values, nugget included.
    """

    def __init__(self, xy: Floats, rng: Rng) -> None:
        places, place_of_row = np.unique(xy, axis=0, return_inverse=True)
        visiting_order = rng.permutation(len(places))
        self._visit_of_row = np.argsort(visiting_order)[place_of_row]
        places = places[visiting_order]
        self._neighbours = _nearest_predecessors(places)
        # Each neighbourhood ends with the place itself.
        neighbourhoods = np.concatenate([places[self._neighbours], places[:, None]], axis=1)
        self._distances = distances_within(neighbourhoods)

    def noise(self, count: int, rng: Rng) -> Floats:
        """Return the normal scores that decide `count` fields.

        The axes are the part (nugget, then structured), the place and the field. The first fields
        are the same whatever the count.
        """
        scores = rng.standard_normal((count, 2, len(self._neighbours)), np.float32)
        return scores.transpose(1, 2, 0)

    def __call__(self, variogram: Variogram, noise: Floats) -> Floats:
        """Return the zero-mean fields that this `noise` decides, one in each column."""
        nugget_noise, structured_noise = noise
        values = np.sqrt(variogram.nugget) * nugget_noise
        if variogram.partial_sill:
            weights, deviation = self._simple_kriging(variogram)
            structured = np.ascontiguousarray(deviation[:, None] * structured_noise)
            _add_conditional_means(structured, self._neighbours, weights)
            values = values + np.sqrt(variogram.partial_sill) * structured
        return np.asarray(values[self._visit_of_row], np.float64)

    def _simple_kriging(self, variogram: Variogram) -> tuple[Floats, Floats]:
        """Return each place's weights on its predecessors, and its deviation given them."""
        place_count, size = self._neighbours.shape
        weights = np.empty((place_count, size))
        variance = np.empty(place_count)
        diagonal = np.arange(size)
        for chunk in chunks(place_count, _CHUNK_PLACES):
            matrices = variogram.correlation(self._distances[chunk])
            # The first places lack some predecessors, whose entries must get no weight.
            for place in range(chunk.start, min(size, place_count)):
                matrices[place, place:size, :] = 0
                matrices[place, :, place:size] = 0
            matrices[:, diagonal, diagonal] = 1 + _JITTER
            among_predecessors = matrices[:, :size, :size]
            with_place = matrices[:, :size, size]
            weights[chunk] = np.linalg.solve(among_predecessors, with_place[..., None])[..., 0]
            variance[chunk] = 1 + _JITTER - np.sum(weights[chunk] * with_place, axis=1)
        return weights, np.sqrt(np.maximum(variance, 0))
