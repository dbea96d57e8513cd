"""Kriging with PyKrige, in chunks that fit the processor's cache."""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from pykrige import OrdinaryKriging, uk
from scipy.spatial import KDTree

from stratawise.arrays import Floats, Ints
from stratawise.mapping.systems import GlobalSystem, LocalSystem, Points
from stratawise.mapping.variogram import Variogram

# PyKrige's range as a multiple of gstat's, for the models that its compiled backend knows.
_RANGE_FACTOR = {"exponential": 3.0, "spherical": 1.0, "gaussian": 7 / 4}
_CHUNK_VALUES = 250_000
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
        self.last[distance <= 1e-10] = 0
        return self.last


class GlobalKriging:
    """Kriging with external drift from all points."""

    def __init__(self, points: Points, variogram: Variogram, with_lagrange: bool) -> None:
        self._sill, self._gamma = variogram.sill, _UnitVariogram(variogram)
        self._system = GlobalSystem(points, variogram) if with_lagrange else None
        count = len(points.xy)
        # PyKrige inverts its matrix anew for every chunk, so many points call for long chunks.
        self._step = max(_CHUNK_VALUES // count, min(8 * count, 18_000_000 // count))
        drift = list(points.design[:, 1:].T)
        # Its constructor also cross-validates point by point, which takes longer than the map.
        with mock.patch.object(uk, "_find_statistics", return_value=(np.ones(2),) * 3):
            self._engine = uk.UniversalKriging(
                *points.xy.T,
                points.values,
                variogram_model="custom",
                variogram_parameters=[],
                variogram_function=self._gamma,
                drift_terms=["specified"] if drift else [],
                specified_drift=drift,
            )

    def __call__(self, xy: Floats, design: Floats) -> Floats:
        """Rows of predictions, variances and Lagrange terms."""
        result = np.zeros((3, len(xy)))
        for start in range(0, len(xy), self._step):
            part = slice(start, start + self._step)
            drift = list(design[part, 1:].T)
            prediction, variance = self._engine.execute(
                "points", *xy[part].T, specified_drift_arrays=drift
            )
            result[0, part], result[1, part] = prediction, self._sill * np.maximum(variance, 0)
            if self._system:
                correlation = np.subtract(1, self._gamma.last, out=self._gamma.last)
                result[2, part] = self._system.lagrange(correlation, design[part])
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
        for cells, near in self._chunks(xy, KDTree(xy).indices):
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
