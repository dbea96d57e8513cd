"""The prior's points, and the kriging equations that every global model solves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from stratawise.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Points:
    """Prior points on the scale of kriging. The trend's `design` matrix starts with ones."""

    xy: Floats
    values: Floats
    design: Floats

    @cached_property
    def coefficients(self) -> Floats:
        """Return the trend's coefficients by ordinary least squares."""
        return np.asarray(np.linalg.lstsq(self.design, self.values)[0])

    @property
    def residuals(self) -> Floats:
        """Return the values less their least-squares trend."""
        return np.asarray(self.values - self.design @ self.coefficients)

    @cached_property
    def leverage(self) -> Floats:
        """Return each point's weight in its own least-squares trend."""
        orthonormal_design, _ = np.linalg.qr(self.design)
        return np.asarray(np.sum(orthonormal_design**2, axis=1))

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        """Return a search tree of the points. Its `indices` list near points together."""
        return scipy.spatial.KDTree(self.xy)


class GlobalSystem:
    """The equations of universal kriging from all points (Cressie 1993).

        | C   F | | w |   | c |
        | F'  0 | | m | = | f |

    C holds the covariances among the points, and F their trend terms. c and f are the same for a
    place to predict, w are its weights, and m its Lagrange multipliers. Covariances are those at
    sill 1. The matrix is inverted once, and then serves maps, cross-validation and simulation, for
    variograms and Gaussian processes alike.
    """

    def __init__(self, matrix: Floats, point_count: int) -> None:
        self.point_count = point_count
        self.inverse: Floats = np.linalg.inv(matrix)

    @classmethod
    def from_covariances(cls, covariances: Floats, design: Floats) -> Self:
        """Return the system with these `covariances` as C, and this `design` as F."""
        point_count, term_count = design.shape
        zeros = np.zeros((term_count, term_count))
        matrix = np.block([[covariances, design], [design.T, zeros]])
        # This frees a large array before the inversion needs the room.
        del covariances
        return cls(matrix, point_count)

    @property
    def precision(self) -> Floats:
        """Return the block P of the inverse that stands where C does."""
        return self.inverse[: self.point_count, : self.point_count]

    def solve(self, right_sides: Floats) -> Floats:
        """Return a row (w, m) for each row (c, f)."""
        return np.asarray(right_sides @ self.inverse)

    def multipliers(self, covariances: Floats, terms: Floats) -> Floats:
        """Return a row m for each row of `covariances` c and `terms` f, without the cost of w."""
        count = self.point_count
        border = self.inverse[:, count:]
        return np.asarray(covariances @ border[:count] + terms @ border[count:])

    def dual_weights(self, values: Floats) -> Floats:
        """Return, for each column of the points' `values`, the d that predicts it as (c, f) d."""
        return np.asarray(self.inverse[:, : self.point_count] @ values)

    def leave_one_out(
        self, values: Floats, sill: float, rows: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """Return the errors and variances of these `rows`, each kriged from all other points.

        For values z, point i has error (P z)_i / P_ii and variance sill / P_ii (Dubrule 1983).
        """
        diagonal = np.diag(self.precision)[rows]
        return (self.precision @ values)[rows] / diagonal, sill / diagonal

    def leave_out(self, values: Floats, left_out: Flags) -> Floats:
        """Return the errors of a set S of points, kriged from all others: (P_SS)^-1 (P z)_S."""
        rows = self.precision[left_out]
        return np.asarray(np.linalg.solve(rows[:, left_out], rows @ values))


def distances_within(xy: Floats) -> Floats:
    """Return all distances within each of a stack of small sets of points.

    The axes of `xy` are the set, the point and the coordinate.
    """
    x = xy[:, :, 0]
    y = xy[:, :, 1]
    # The arrays are large, so the steps work in place.
    squares = x[:, :, None] - x[:, None, :]
    squares *= squares
    y_squares = y[:, :, None] - y[:, None, :]
    y_squares *= y_squares
    squares += y_squares
    return np.asarray(np.sqrt(squares, out=squares))


def chunks(count: int, size: int) -> list[slice]:
    """Return the slices that cut `count` rows into chunks of this size."""
    return [slice(start, start + size) for start in range(0, count, size)]
