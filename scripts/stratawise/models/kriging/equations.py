"""Kriging equations for what PyKrige does not give: cross-validation, Lagrange terms, and the
conditioning of simulated fields. The maps themselves come from `kriging`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.variogram import Variogram

# Both bound the cost. Further points would hardly change a cross-validation's figures.
_CHUNK_VALUES = 1_000_000
_MOST_CHECKED_POINTS = 3000


@dataclass(frozen=True)
class Points:
    """Prior points on the scale of kriging, with the trend's design matrix."""

    xy: Floats
    values: Floats
    design: Floats

    @cached_property
    def coefficients(self) -> Floats:
        """Of the trend, by ordinary least squares."""
        return np.asarray(np.linalg.lstsq(self.design, self.values)[0])

    @property
    def residuals(self) -> Floats:
        return np.asarray(self.values - self.design @ self.coefficients)

    @cached_property
    def leverage(self) -> Floats:
        """Each point's weight in its own least-squares trend."""
        return np.asarray(np.sum(np.linalg.qr(self.design)[0] ** 2, axis=1))

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.xy)


def distances_within(xy: Floats) -> Floats:
    """All distances within each of a stack of small sets of points."""
    dx, dy = (xy[:, :, None, axis] - xy[:, None, :, axis] for axis in range(2))
    dx *= dx
    dy *= dy
    dx += dy
    return np.asarray(np.sqrt(dx, out=dx))


class GlobalSystem:
    """Universal kriging from all points, through the inverse of its bordered matrix."""

    def __init__(self, points: Points, variogram: Variogram) -> None:
        self.points, self.variogram = points, variogram
        self.count, terms = points.design.shape
        correlation = (
            variogram.covariance(scipy.spatial.distance.cdist(points.xy, points.xy))
            / variogram.sill
        )
        self.inverse = np.linalg.inv(
            np.block([[correlation, points.design], [points.design.T, np.zeros((terms, terms))]])
        )

    def leave_one_out(self) -> tuple[Ints, Floats, Floats]:
        """Points that can be left out, with their errors and variances (Dubrule 1983)."""
        inner = self.inverse[: self.count, : self.count]
        # The only point of a class cannot be predicted from the others.
        used = np.flatnonzero(self.points.leverage < 1 - 1e-8)
        precision = np.diag(inner)[used]
        return used, (inner @ self.points.values)[used] / precision, self.variogram.sill / precision

    def lagrange(self, correlation: Floats, design: Floats) -> Floats:
        """The Lagrange multipliers times the trend's terms, given correlations with the points."""
        border = self.inverse[:, self.count :]
        multipliers = correlation @ border[: self.count] + design @ border[self.count :]
        return np.asarray(self.variogram.sill * np.sum(multipliers * design, axis=1))

    def interpolate(self, xy: Floats, design: Floats, data: Floats) -> tuple[Floats, Floats]:
        """Kriging predictions from each column of data, and the Lagrange terms."""
        dual = self.inverse[:, : self.count] @ data
        result, lagrange = design @ dual[self.count :], np.empty(len(xy))
        step = max(_CHUNK_VALUES // self.count, 1)
        for start in range(0, len(xy), step):
            part = slice(start, start + step)
            correlation = self.variogram.covariance(
                scipy.spatial.distance.cdist(xy[part], self.points.xy)
            )
            correlation /= self.variogram.sill
            result[part] += correlation @ dual[: self.count]
            lagrange[part] = self.lagrange(correlation, design[part])
        return result, lagrange


class LocalSystem:
    """A least-squares trend, plus ordinary kriging of its residuals from the nearest points."""

    def __init__(self, points: Points, variogram: Variogram, nearest: int) -> None:
        self.points, self.variogram = points, variogram
        self.nearest = min(nearest, len(points.xy) - 1)

    def weights(self, xy: Floats, skip: int = 0) -> tuple[Ints, Floats, Floats, Floats]:
        """Neighbours, their weights, Lagrange terms and variances; without the `skip` nearest."""
        k = self.nearest
        distance, neighbours = (found[:, skip:] for found in self.points.tree.query(xy, k + skip))
        right = np.column_stack([self.variogram.covariance(distance), np.ones(len(xy))])
        right[:, :k] /= self.variogram.sill
        solution = np.empty_like(right)
        step = max(_CHUNK_VALUES // (4 * k * k), 1)
        for start in range(0, len(xy), step):
            part = slice(start, start + step)
            between = distances_within(self.points.xy[neighbours[part]])
            left = np.ones((len(between), k + 1, k + 1))
            left[:, :k, :k] = self.variogram.covariance(between) / self.variogram.sill
            left[:, k, k] = 0
            solution[part] = np.linalg.solve(left, right[part, :, None])[..., 0]
        variance = self.variogram.sill * (1 - np.sum(solution * right, axis=1))
        return neighbours, solution[:, :k], self.variogram.sill * solution[:, k], variance

    def leave_one_out(self) -> tuple[Ints, Floats, Floats]:
        count = len(self.points.xy)
        used = np.linspace(0, count - 1, min(count, _MOST_CHECKED_POINTS)).astype(int)
        neighbours, weights, _, variance = self.weights(self.points.xy[used], skip=1)
        residuals = self.points.residuals
        return used, residuals[used] - np.sum(weights * residuals[neighbours], axis=1), variance

    def interpolate(self, xy: Floats, design: Floats, data: Floats) -> tuple[Floats, Floats]:
        coefficients = np.linalg.lstsq(self.points.design, data)[0]
        residuals = data - self.points.design @ coefficients
        neighbours, weights, lagrange, _ = self.weights(xy)
        result = design @ coefficients
        for k in range(self.nearest):
            result += weights[:, k, None] * residuals[neighbours[:, k]]
        return result, lagrange


def system(points: Points, variogram: Variogram, nearest: int | None) -> GlobalSystem | LocalSystem:
    return LocalSystem(points, variogram, nearest) if nearest else GlobalSystem(points, variogram)
