"""Kriging under a variogram, from all prior points or from the nearest ones.

Both solvers map, cross-validate and condition simulated fields. PyKrige makes their maps. It gives
no weights, so Lagrange terms, cross-validation and conditioning use the equations directly.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.interface import CrossValidation
from stratawise.models.kriging.equations import GlobalSystem, Points, chunks, distances_within
from stratawise.models.variogram import Variogram, evenly_spaced_rows

if TYPE_CHECKING:
    from stratawise.models.kriging.engine import FastEngine, PublicEngine

# A chunk of places has about so many covariances, which bounds the memory.
_CHUNK_VALUES = 1_000_000
# This bounds the cost of a local cross-validation. Further points would hardly change its figures.
_MOST_VALIDATED_POINTS = 3000
# PyKrige builds the matrix of all points that it is given, so a local map goes in compact patches
# of at most so many cells, which need at most so many points.
_PATCH_CELLS = 2048
_PATCH_POINTS = 1000


class GlobalKriging:
    """Kriging with external drift from all points."""

    def __init__(self, points: Points, variogram: Variogram) -> None:
        self.points = points
        self.variogram = variogram

    @cached_property
    def _system(self) -> GlobalSystem:
        return GlobalSystem.from_covariances(self._correlations(self.points.xy), self.points.design)

    @cached_property
    def _engine(self) -> "FastEngine | PublicEngine":
        # Only the jobs that make a map pay for loading PyKrige.
        from stratawise.models.kriging.engine import global_engine

        return global_engine(self.points, self.variogram)

    def predict(self, xy: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return three rows: predictions, variances, and Lagrange terms (zero unless asked for)."""
        kriged = self._engine.predict(xy, design, with_lagrange)
        if with_lagrange and not self._engine.gives_lagrange_terms:
            _, kriged[2] = self.interpolate(xy, design, self.points.values[:, None])
        return kriged

    def cross_validate(self) -> CrossValidation:
        """Return the leave-one-out errors of the points that can be left out."""
        # The only point of a class has leverage 1, and cannot be predicted from the others.
        rows = np.flatnonzero(self.points.leverage < 1 - 1e-8)
        values = self.points.values
        errors, variance = self._system.leave_one_out(values, self.variogram.sill, rows)
        return CrossValidation(rows, values[rows], errors, variance)

    def interpolate(self, xy: Floats, design: Floats, fields: Floats) -> tuple[Floats, Floats]:
        """Return predictions from each column of `fields` at the points, and the Lagrange terms.

        A place's Lagrange term is the sum of its multipliers times its trend terms.
        """
        point_count = len(self.points.xy)
        dual_weights = self._system.dual_weights(fields)
        predictions = design @ dual_weights[point_count:]
        lagrange = np.empty(len(xy))
        for chunk in chunks(len(xy), max(_CHUNK_VALUES // point_count, 1)):
            correlations = self._correlations(xy[chunk])
            predictions[chunk] += correlations @ dual_weights[:point_count]
            multipliers = self._system.multipliers(correlations, design[chunk])
            lagrange[chunk] = self.variogram.sill * np.sum(multipliers * design[chunk], axis=1)
        return predictions, lagrange

    def _correlations(self, xy: Floats) -> Floats:
        """Return a row for each place, with its covariances with the points at sill 1."""
        covariances = self.variogram.covariance(scipy.spatial.distance.cdist(xy, self.points.xy))
        covariances /= self.variogram.sill
        return covariances


class _LocalSolution(NamedTuple):
    """Ordinary kriging of some places from their nearest points, with a row for each place."""

    neighbours: Ints
    weights: Floats
    lagrange: Floats
    variance: Floats


class LocalKriging:
    """A least-squares trend, plus ordinary kriging of its residuals from the `nearest` points."""

    def __init__(self, points: Points, variogram: Variogram, nearest: int) -> None:
        self.points = points
        self.variogram = variogram
        # Cross-validation needs as many neighbours besides the point that it leaves out.
        self.nearest = min(nearest, len(points.xy) - 1)

    @cached_property
    def _residuals(self) -> Floats:
        return self.points.residuals

    def predict(self, xy: Floats, design: Floats, with_lagrange: bool) -> Floats:
        """Return three rows: predictions, variances, and Lagrange terms (zero unless asked for)."""
        # Only the jobs that make a map pay for loading PyKrige.
        from stratawise.models.kriging.engine import krige_from_nearest

        kriged = np.zeros((3, len(xy)))
        prediction, variance, lagrange = kriged
        # A tree lists near cells together.
        ordered_cells = scipy.spatial.KDTree(xy).indices
        for cells, near in self._patches(xy, ordered_cells):
            kriged_residuals, variance[cells] = krige_from_nearest(
                self.points.xy[near], self._residuals[near], self.variogram, self.nearest, xy[cells]
            )
            prediction[cells] = kriged_residuals + design[cells] @ self.points.coefficients
            if with_lagrange:
                lagrange[cells] = self._solve(xy[cells]).lagrange
        return kriged

    def cross_validate(self) -> CrossValidation:
        """Return leave-one-out errors of the residuals. The trend is not fitted again."""
        rows = evenly_spaced_rows(len(self.points.xy), _MOST_VALIDATED_POINTS)
        solution = self._solve(self.points.xy[rows], skipped=1)
        predicted = np.sum(solution.weights * self._residuals[solution.neighbours], axis=1)
        errors = self._residuals[rows] - predicted
        return CrossValidation(rows, self.points.values[rows], errors, solution.variance)

    def interpolate(self, xy: Floats, design: Floats, fields: Floats) -> tuple[Floats, Floats]:
        """Return predictions from each column of `fields` at the points, and the Lagrange terms."""
        coefficients = np.linalg.lstsq(self.points.design, fields)[0]
        residuals = fields - self.points.design @ coefficients
        solution = self._solve(xy)
        predictions = design @ coefficients
        for rank in range(self.nearest):
            neighbour_residuals = residuals[solution.neighbours[:, rank]]
            predictions += solution.weights[:, rank, None] * neighbour_residuals
        return predictions, solution.lagrange

    def _patches(self, xy: Floats, cells: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield runs of the `cells` that are small enough, each with the points that it needs."""
        if len(cells) <= _PATCH_CELLS:
            near = np.unique(self.points.tree.query(xy[cells], self.nearest)[1])
            if len(near) <= _PATCH_POINTS:
                yield cells, near
                return
        for half in np.array_split(cells, 2):
            yield from self._patches(xy, half)

    def _solve(self, xy: Floats, skipped: int = 0) -> _LocalSolution:
        """Solve each place's ordinary kriging equations, without its `skipped` nearest points."""
        size = self.nearest
        sill = self.variogram.sill
        distance, neighbours = self.points.tree.query(xy, size + skipped)
        neighbours = neighbours[:, skipped:]
        right_sides = np.ones((len(xy), size + 1))
        right_sides[:, :size] = self.variogram.covariance(distance[:, skipped:]) / sill
        solutions = np.empty_like(right_sides)
        # A place has about four arrays of its matrix's size at once.
        chunk_size = max(_CHUNK_VALUES // (4 * size * size), 1)
        for chunk in chunks(len(xy), chunk_size):
            distances = distances_within(self.points.xy[neighbours[chunk]])
            matrices = np.ones((len(distances), size + 1, size + 1))
            matrices[:, :size, :size] = self.variogram.covariance(distances) / sill
            matrices[:, size, size] = 0
            solutions[chunk] = np.linalg.solve(matrices, right_sides[chunk, :, None])[..., 0]
        return _LocalSolution(
            neighbours=neighbours,
            weights=solutions[:, :size],
            lagrange=sill * solutions[:, size],
            variance=sill * (1 - np.sum(solutions * right_sides, axis=1)),
        )


def kriging_solver(
    points: Points, variogram: Variogram, nearest: int | None
) -> GlobalKriging | LocalKriging:
    """Return the solver that kriges from so many `nearest` points, or from all if that is None."""
    if nearest:
        return LocalKriging(points, variogram, nearest)
    return GlobalKriging(points, variogram)
