"""Kriging with PyKrige, in chunks that fit the processor's cache."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from pykrige import OrdinaryKriging, uk

from stratawise.arrays import Floats, Ints
from stratawise.models.kriging.chebyshev import interpolated
from stratawise.models.kriging.equations import LocalSystem, Points
from stratawise.models.variogram import Variogram

# PyKrige's range as a multiple of gstat's, for the models that its compiled backend knows.
_RANGE_FACTOR = {"exponential": 3.0, "spherical": 1.0, "gaussian": 7 / 4}
# Chunks stay within the processor's cache, yet outweigh the cost of a call to PyKrige.
_CHUNK_VALUES, _FEWEST_CELLS = 80_000, 400
# Of an interpolated patch, as a share of the sill or its root: about the last digit of a GeoTIFF.
_TOLERANCE = 1e-7
_LOCAL_CHUNK_CELLS, _LOCAL_CHUNK_POINTS = 2048, 1000


class _UnitVariogram:
    """The variogram at sill 1, as PyKrige calls it. Keeps its last result for the Lagrange term."""

    def __init__(self, variogram: Variogram) -> None:
        self.variogram = variogram
        self.last = np.empty(0)

    def __call__(self, _: Any, distance: Floats) -> Floats:
        self.last = self.variogram.correlation(np.asarray(distance))
        self.last *= -self.variogram.partial_sill / self.variogram.sill
        self.last += 1
        if distance.min() <= 1e-10:
            self.last[distance <= 1e-10] = 0
        return self.last


# PyKrige inverts its matrix for every chunk, by a function from this table. We hand it the inverse.
uk.P_INV["inverted"] = lambda inverse: inverse


class _UniversalKriging(uk.UniversalKriging):  # type: ignore[misc]
    """PyKrige's constructor also cross-validates point by point, which takes longer than the map.

    This one sets only what the matrix and its solution need.
    """

    def __init__(self, points: Points, variogram: _UnitVariogram) -> None:
        (self.X_ADJUSTED, self.Y_ADJUSTED), self.Z = points.xy.T, points.values
        self.variogram_function, self.variogram_model_parameters = variogram, ()
        self.specified_drift_data_arrays = points.design[:, 1:].T
        self.specified_drift = self.exact_values = self.pseudo_inv = True
        self.regional_linear_drift = self.point_log_drift = False
        self.external_Z_drift = self.functional_drift = False
        self.pseudo_inv_type = "inverted"


class GlobalKriging:
    """Kriging with external drift from all points.

    PyKrige builds the equations and solves them. Its `execute` would rebuild and invert the matrix
    for every chunk and work on masked arrays, so its two inner steps are called directly.
    """

    def __init__(self, points: Points, variogram: Variogram, with_lagrange: bool) -> None:
        self._xy, self._sill, self._gamma = points.xy, variogram.sill, _UnitVariogram(variogram)
        self._with_lagrange = with_lagrange
        count, terms = points.design.shape
        self._step, self._size = max(_CHUNK_VALUES // count, _FEWEST_CELLS), count + terms - 1
        self._engine = _UniversalKriging(points, self._gamma)
        self._inverse = np.linalg.inv(self._engine._get_kriging_matrix(count, self._size))

    def __call__(self, xy: Floats, design: Floats) -> Floats:
        """Rows of predictions, variances and Lagrange terms."""
        result, left, count = np.zeros((3, len(xy))), np.ones(len(xy), bool), len(self._xy)
        scales = [np.sqrt(self._sill), self._sill, *np.ones(design.shape[1])]
        slopes = self._inverse[count:-1, :count] @ self._engine.Z
        for rows, plain in interpolated(
            self._without_drift, xy, self._xy, _TOLERANCE * np.array(scales)
        ):
            # The drift need not be smooth, but it enters linearly, and the variance as a square.
            drift, terms = design[rows, 1:], np.roll(design[rows], -1, axis=1)
            multipliers = plain[:, 2:] + drift @ self._inverse[count:-1, count:]
            added = np.sum(drift * (plain[:, 2:-1] + multipliers[:, :-1]), axis=1)
            result[0, rows] = plain[:, 0] + drift @ slopes
            result[1, rows] = np.maximum(plain[:, 1] - self._sill * added, 0)
            result[2, rows] = self._sill * np.sum(multipliers * terms, axis=1) * self._with_lagrange
            left[rows] = False
        result[:, left] = self._cell_by_cell(xy[left], design[left])
        return result

    def _solved(self, cells: Floats, drift: Floats) -> tuple[Floats, Floats]:
        distances = scipy.spatial.distance.cdist(cells, self._xy)
        # The mask is only looked at to skip masked arrays, if it is all true.
        prediction, variance = self._engine._exec_vector(
            self._inverse, distances, cells, cells, np.ones(1, bool), self._size, list(drift.T)
        )
        return prediction, self._sill * variance

    def _multipliers(self, terms: Floats) -> Floats:
        """Lagrange's, for the cells that were solved last. Their terms end with the constant."""
        count = len(self._xy)
        border = self._inverse[count:].T
        return np.asarray(terms @ border[count:] - self._gamma.last @ border[:count])

    def _without_drift(self, cells: Floats) -> Floats:
        """Columns of predictions, variances and multipliers, where every covariate is zero."""
        terms = np.zeros((len(cells), self._size - len(self._xy) + 1))
        terms[:, -1] = 1
        return np.column_stack([*self._solved(cells, terms[:, :-1]), self._multipliers(terms)])

    def _cell_by_cell(self, xy: Floats, design: Floats) -> Floats:
        result = np.zeros((3, len(xy)))
        for start in range(0, len(xy), self._step):
            part = slice(start, start + self._step)
            prediction, variance = self._solved(xy[part], design[part, 1:])
            result[0, part], result[1, part] = prediction, np.maximum(variance, 0)
            if self._with_lagrange:
                terms = np.roll(design[part], -1, axis=1)
                result[2, part] = self._sill * np.sum(self._multipliers(terms) * terms, axis=1)
        return result


class LocalKriging:
    """A trend plus ordinary kriging of its residuals from the nearest points.

    PyKrige builds the matrix of all its points, so each compact chunk gets only those it needs.
    """

    def __init__(self, system: LocalSystem, with_lagrange: bool) -> None:
        self._system, self._with_lagrange = system, with_lagrange
        self._residuals = system.points.residuals

    def __call__(self, xy: Floats, design: Floats) -> Floats:
        result = np.zeros((3, len(xy)))
        points, variogram = self._system.points, self._system.variogram
        for cells, near in self._chunks(xy, scipy.spatial.KDTree(xy).indices):
            backend, settings = _local_settings(variogram)
            engine = OrdinaryKriging(*points.xy[near].T, self._residuals[near], **settings)
            prediction, variance = engine.execute(
                "points", *xy[cells].T, backend=backend, n_closest_points=self._system.nearest
            )
            result[0, cells] = prediction + design[cells] @ points.coefficients
            result[1, cells] = variogram.sill * np.maximum(variance, 0)
            if self._with_lagrange:
                result[2, cells] = self._system.weights(xy[cells])[2]
        return result

    def _chunks(self, xy: Floats, cells: Ints) -> Iterator[tuple[Ints, Ints]]:
        if len(cells) <= _LOCAL_CHUNK_CELLS:
            near = np.unique(self._system.points.tree.query(xy[cells], self._system.nearest)[1])
            if len(near) <= _LOCAL_CHUNK_POINTS:
                yield cells, near
                return
        for half in np.array_split(cells, 2):
            yield from self._chunks(xy, half)


def _local_settings(variogram: Variogram) -> tuple[str, dict[str, Any]]:
    if variogram.model not in _RANGE_FACTOR:
        function = _UnitVariogram(variogram)
        custom = {"variogram_parameters": [], "variogram_function": function}
        return "loop", {"variogram_model": "custom", **custom}
    share = variogram.nugget / variogram.sill
    reach = _RANGE_FACTOR[variogram.model] * variogram.distance_parameter
    parameters = {"psill": 1 - share, "range": reach, "nugget": share}
    return "C", {"variogram_model": variogram.model, "variogram_parameters": parameters}
