"""Every call to PyKrige, which makes the kriged maps.

Global kriging calls two of its inner steps, for speed. Their names are private, so they are first
tried on a small case. If a release of PyKrige has changed them, its public interface makes the map.
"""

import logging
from functools import cache
from typing import Any

import numpy as np
import scipy
from pykrige import OrdinaryKriging, UniversalKriging

from stratawise.arrays import Floats
from stratawise.models.kriging.chebyshev import interpolated_patches
from stratawise.models.kriging.equations import GlobalSystem, Points, chunks
from stratawise.models.variogram import ZERO_DISTANCE, Variogram

log = logging.getLogger(__name__)

# PyKrige's range as a multiple of gstat's, for the models that its compiled backend knows.
_RANGE_FACTOR = {"exponential": 3.0, "spherical": 1.0, "gaussian": 7 / 4}
# A chunk with so many distances stays within the processor's cache.
_CHUNK_VALUES = 80_000
# So many cells outweigh the cost of a call to PyKrige.
_FEWEST_CHUNK_CELLS = 400
# The public interface inverts its matrix at every call, so its chunks are far larger.
_PUBLIC_CHUNK_VALUES = 4_000_000
# The error of an interpolated patch, as a share of the sill or its root, is about the last digit of
# a GeoTIFF.
_INTERPOLATION_TOLERANCE = 1e-7


class _UnitVariogram:
    """A variogram scaled to sill 1, as a function that PyKrige can call.

    It keeps its `last_result`, from which the Lagrange multipliers follow at little cost.
    """

    def __init__(self, variogram: Variogram) -> None:
        self._variogram = variogram
        self.last_result = np.empty(0)

    def __call__(self, _parameters: Any, distance: Floats) -> Floats:
        semivariance = self._variogram.correlation(np.asarray(distance))
        semivariance *= -self._variogram.partial_sill / self._variogram.sill
        semivariance += 1
        if distance.min() <= ZERO_DISTANCE:
            semivariance[distance <= ZERO_DISTANCE] = 0
        self.last_result = semivariance
        return semivariance


def _custom_variogram_settings(variogram: Variogram) -> dict[str, Any]:
    """Return the arguments that make PyKrige use our own function for the variogram at sill 1."""
    return {
        "variogram_model": "custom",
        "variogram_parameters": [],
        "variogram_function": _UnitVariogram(variogram),
    }


class _InnerSteps(UniversalKriging):  # type: ignore[misc]
    """PyKrige's building and solving of the equations. All use of its private names is here.

    PyKrige's constructor also cross-validates point by point, which takes longer than the map.
    This one sets only what the two steps need.
    """

    def __init__(self, points: Points, variogram: _UnitVariogram) -> None:
        from pykrige.uk import P_INV

        self.X_ADJUSTED, self.Y_ADJUSTED = points.xy.T
        self.Z = points.values
        self.variogram_function = variogram
        self.variogram_model_parameters = ()
        self.exact_values = True
        self.specified_drift = True
        self.specified_drift_data_arrays = points.design[:, 1:].T
        self.regional_linear_drift = False
        self.point_log_drift = False
        self.external_Z_drift = False
        self.functional_drift = False
        # PyKrige inverts its matrix for every chunk, by a function from this table. We hand it the
        # inverse, and a function that leaves it as it is.
        P_INV["inverted"] = lambda inverse: inverse
        self.pseudo_inv = True
        self.pseudo_inv_type = "inverted"
        self._points_and_drifts = len(points.xy) + points.design.shape[1] - 1

    def build_matrix(self) -> Floats:
        """Return the kriging matrix. It has minus the variogram for C, and the constant last."""
        return np.asarray(self._get_kriging_matrix(len(self.Z), self._points_and_drifts))

    def solve_cells(
        self, inverse: Floats, distances: Floats, xy: Floats, drift: Floats
    ) -> tuple[Floats, Floats]:
        """Return predictions and variances at sill 1, given the cells' distances to the points."""
        # PyKrige looks at the mask only to skip masked arrays, if it is all true.
        mask = np.ones(1, bool)
        prediction, variance = self._exec_vector(
            inverse, distances, xy, xy, mask, self._points_and_drifts, list(drift.T)
        )
        return prediction, variance


class FastEngine:
    """Kriging with external drift by PyKrige's inner steps, with one inversion for all cells.

    PyKrige's `execute` would rebuild and invert the matrix for every chunk, and work on masked
    arrays. On a fine grid, smooth patches of the map are interpolated from a few kriged nodes.
    """

    gives_lagrange_terms = True

    def __init__(self, points: Points, variogram: Variogram) -> None:
        self._points = points
        self._sill = variogram.sill
        self._unit_variogram = _UnitVariogram(variogram)
        self._pykrige = _InnerSteps(points, self._unit_variogram)
        self._system = GlobalSystem(self._pykrige.build_matrix(), len(points.xy))

    def predict(self, xy: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return three rows: predictions, variances, and Lagrange terms (zero unless asked for)."""
        kriged = np.zeros((3, len(xy)))
        remaining = np.ones(len(xy), bool)
        multiplier_scales = np.ones(design.shape[1])
        scales = np.concatenate([[np.sqrt(self._sill), self._sill], multiplier_scales])
        patches = interpolated_patches(
            self._krige_without_drift, xy, self._points.xy, _INTERPOLATION_TOLERANCE * scales
        )
        for rows, without_drift in patches:
            kriged[:, rows] = self._add_drift(without_drift, design[rows], with_lagrange)
            remaining[rows] = False
        kriged[:, remaining] = self._krige_each(xy[remaining], design[remaining], with_lagrange)
        return kriged

    def _solve(self, xy: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """Return PyKrige's predictions and variances for cells with these covariates."""
        distances = scipy.spatial.distance.cdist(xy, self._points.xy)
        prediction, variance = self._pykrige.solve_cells(self._system.inverse, distances, xy, drift)
        return prediction, self._sill * variance

    def _last_multipliers(self, terms: Floats) -> Floats:
        """Return the Lagrange multipliers of the cells that were solved last, given their terms."""
        count = len(self._points.xy)
        border = self._system.inverse[count:].T
        # PyKrige's right side holds minus the variogram where ours has the covariances.
        semivariances = self._unit_variogram.last_result
        return np.asarray(terms @ border[count:] - semivariances @ border[:count])

    def _krige_each(self, xy: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return the rows of `predict`, with every cell's equations solved."""
        kriged = np.zeros((3, len(xy)))
        prediction, variance, lagrange = kriged
        chunk_size = max(_CHUNK_VALUES // len(self._points.xy), _FEWEST_CHUNK_CELLS)
        for chunk in chunks(len(xy), chunk_size):
            prediction[chunk], variance[chunk] = self._solve(xy[chunk], design[chunk, 1:])
            if with_lagrange:
                terms = _with_constant_last(design[chunk])
                lagrange[chunk] = self._sill * np.sum(self._last_multipliers(terms) * terms, axis=1)
        np.maximum(variance, 0, out=variance)
        return kriged

    def _krige_without_drift(self, xy: Floats) -> Floats:
        """Return columns of predictions, variances and multipliers, were every covariate zero."""
        terms = np.zeros((len(xy), self._points.design.shape[1]))
        terms[:, -1] = 1
        prediction, variance = self._solve(xy, terms[:, :-1])
        return np.column_stack([prediction, variance, self._last_multipliers(terms)])

    def _add_drift(self, without_drift: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return the rows of `predict`, from the columns of `_krige_without_drift`.

        Covariates need not be smooth in space, so they are added exactly. They enter the prediction
        and the multipliers linearly, and the variance as a square.
        """
        point_count = len(self._points.xy)
        drift = design[:, 1:]
        drift_rows_of_inverse = self._system.inverse[point_count:-1]
        slopes = drift_rows_of_inverse[:, :point_count] @ self._points.values
        plain_multipliers = without_drift[:, 2:]
        multipliers = plain_multipliers + drift @ drift_rows_of_inverse[:, point_count:]
        variance_drop = np.sum(drift * (plain_multipliers[:, :-1] + multipliers[:, :-1]), axis=1)

        kriged = np.zeros((3, len(design)))
        kriged[0] = without_drift[:, 0] + drift @ slopes
        kriged[1] = np.maximum(without_drift[:, 1] - self._sill * variance_drop, 0)
        if with_lagrange:
            kriged[2] = self._sill * np.sum(multipliers * _with_constant_last(design), axis=1)
        return kriged


def _with_constant_last(design: Floats) -> Floats:
    """Return the trend's terms in PyKrige's order."""
    return np.roll(design, -1, axis=1)


class PublicEngine:
    """Kriging with external drift by PyKrige's public interface alone, which is much slower."""

    gives_lagrange_terms = False

    def __init__(self, points: Points, variogram: Variogram) -> None:
        self._sill = variogram.sill
        self._chunk_size = max(_PUBLIC_CHUNK_VALUES // len(points.xy), _FEWEST_CHUNK_CELLS)
        x, y = points.xy.T
        drift = list(points.design[:, 1:].T)
        self._pykrige = UniversalKriging(
            x,
            y,
            points.values,
            drift_terms=["specified"] if drift else [],
            specified_drift=drift,
            **_custom_variogram_settings(variogram),
        )

    def predict(self, xy: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return three rows: predictions, variances, and zeros in place of the Lagrange terms."""
        kriged = np.zeros((3, len(xy)))
        for chunk in chunks(len(xy), self._chunk_size):
            x, y = xy[chunk].T
            drift = list(design[chunk, 1:].T)
            prediction, variance = self._pykrige.execute(
                "points", x, y, specified_drift_arrays=drift
            )
            kriged[0, chunk] = prediction
            kriged[1, chunk] = self._sill * np.maximum(variance, 0)
        return kriged


@cache
def inner_steps_work() -> bool:
    """Return whether PyKrige's inner steps krige a small case as its public interface does."""
    rng = np.random.default_rng(0)
    xy = rng.random((8, 2))
    design = np.column_stack([np.ones(8), rng.random(8)])
    points = Points(xy[:5], rng.random(5), design[:5])
    variogram = Variogram("exponential", nugget=0.2, partial_sill=1.0, distance_parameter=0.3)
    expected = PublicEngine(points, variogram).predict(xy[5:], design[5:], with_lagrange=False)
    try:
        kriged = FastEngine(points, variogram).predict(xy[5:], design[5:], with_lagrange=True)
    except Exception:
        # Private names can change in any way, so any failure counts.
        return False
    return bool(np.allclose(kriged[:2], expected[:2]))


def global_engine(points: Points, variogram: Variogram) -> FastEngine | PublicEngine:
    """Return the fast engine, or the public one if this release of PyKrige requires that."""
    if inner_steps_work():
        return FastEngine(points, variogram)
    log.warning("This release of PyKrige has changed its inner steps, so kriging is slower.")
    return PublicEngine(points, variogram)


def krige_from_nearest(
    points_xy: Floats, values: Floats, variogram: Variogram, nearest: int, xy: Floats
) -> tuple[Floats, Floats]:
    """Return ordinary kriging's predictions and variances at `xy`, from the `nearest` points."""
    if variogram.model in _RANGE_FACTOR:
        backend = "C"
        settings = _built_in_variogram_settings(variogram)
    else:
        backend = "loop"
        settings = _custom_variogram_settings(variogram)
    pykrige = OrdinaryKriging(points_xy[:, 0], points_xy[:, 1], values, **settings)
    prediction, variance = pykrige.execute(
        "points", xy[:, 0], xy[:, 1], backend=backend, n_closest_points=nearest
    )
    return prediction, variogram.sill * np.maximum(variance, 0)


def _built_in_variogram_settings(variogram: Variogram) -> dict[str, Any]:
    """Return the arguments that make PyKrige use its own model for the variogram at sill 1."""
    nugget_share = variogram.nugget / variogram.sill
    parameters = {
        "psill": 1 - nugget_share,
        "range": _RANGE_FACTOR[variogram.model] * variogram.distance_parameter,
        "nugget": nugget_share,
    }
    return {"variogram_model": variogram.model, "variogram_parameters": parameters}
