"""Variogram models in gstat's parameters, and the sample variogram."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints

# Places within this distance are the same place, as in PyKrige.
ZERO_DISTANCE = 1e-10
# The sample variogram holds all pairs of its points in memory at once.
_MOST_POINTS = 4000
# gstat's default cutoff of the sample variogram, as a share of the bounding box's diagonal.
_CUTOFF_SHARE = 0.33333
# Far tails would underflow to subnormal numbers, which are very slow to compute with.
_LOWEST_EXPONENT = -200


@dataclass(frozen=True)
class Variogram:
    """The model gamma(h) = nugget + partial_sill (1 - correlation(h)), for distances h > 0.

    `model` names the family, and `smoothness` applies to the Matérn family alone.
    """

    model: str
    nugget: float
    partial_sill: float
    distance_parameter: float
    smoothness: float = 1.5

    @property
    def sill(self) -> float:
        """Return the total variance, which the variogram approaches at long distances."""
        return self.nugget + self.partial_sill

    def correlation(self, distance: Floats) -> Floats:
        """Return the correlation of the structured part, in a new array.

        With u = distance / distance_parameter, it is exp(-u) for the exponential family,
        1 - 1.5 u + 0.5 u³ up to u = 1 for the spherical, exp(-u²) for the Gaussian, or Matérn's.
        """
        # For speed, the steps overwrite this array.
        minus_u: Floats = distance * (-1 / self.distance_parameter)
        if self.model == "spherical":
            np.maximum(minus_u, -1, out=minus_u)
            return np.asarray(1 + minus_u * (1.5 - 0.5 * minus_u * minus_u))
        exponent = minus_u
        if self.model == "gaussian":
            exponent *= -minus_u
        np.maximum(exponent, _LOWEST_EXPONENT, out=exponent)
        if self.model == "matern":
            return _matern(exponent, self.smoothness)
        return np.asarray(np.exp(exponent, out=exponent))

    def covariance(self, distance: Floats) -> Floats:
        """Return the covariance at these distances. At zero it includes the nugget."""
        covariance = self.correlation(distance)
        covariance *= self.partial_sill
        covariance[distance <= ZERO_DISTANCE] = self.sill
        return covariance

    def semivariance(self, distance: Floats) -> Floats:
        """Return the variogram's value at these distances."""
        return np.asarray(self.sill - self.covariance(distance))


def _matern(minus_u: Floats, nu: float) -> Floats:
    """Return Matérn's correlation 2^(1 - nu) / Gamma(nu) u^nu K_nu(u), and overwrite `minus_u`.

    For nu = 0.5, 1.5 and 2.5 it is a polynomial times exp(-u), which needs no Bessel function K.
    """
    if nu == 0.5:
        return np.asarray(np.exp(minus_u, out=minus_u))
    if nu in (1.5, 2.5):
        polynomial = 1 - minus_u
        if nu == 2.5:
            polynomial += minus_u * minus_u / 3
        polynomial *= np.exp(minus_u, out=minus_u)
        return np.asarray(polynomial)
    # The Bessel function is infinite at zero.
    u = np.maximum(-minus_u, 1e-12)
    correlation = 2 ** (1 - nu) / scipy.special.gamma(nu) * u**nu * scipy.special.kv(nu, u)
    return np.asarray(np.minimum(correlation, 1))


def sample_variogram(xy: Floats, residuals: Floats, bins: int = 15) -> pd.DataFrame:
    """Return half the mean squared difference of pairs of points, by their distance.

    As in gstat, the bins are of equal width and end at a third of the diagonal. The table has a
    row for each bin that holds a pair, with `pairs`, mean `distance` and `semivariance`.
    """
    cutoff = bounding_diagonal(xy) * _CUTOFF_SHARE
    rows = evenly_spaced_rows(len(xy), _MOST_POINTS)
    distance = scipy.spatial.distance.pdist(xy[rows])
    is_near = distance <= cutoff
    squares = scipy.spatial.distance.pdist(residuals[rows, None], "sqeuclidean")[is_near]
    distance = distance[is_near]
    bin_of_pair = np.clip(np.ceil(distance / cutoff * bins).astype(int) - 1, 0, bins - 1)
    pairs = np.bincount(bin_of_pair, minlength=bins)
    filled = pairs > 0
    return pd.DataFrame(
        {
            "pairs": pairs[filled],
            "distance": np.bincount(bin_of_pair, distance, bins)[filled] / pairs[filled],
            "semivariance": np.bincount(bin_of_pair, squares, bins)[filled] / pairs[filled] / 2,
        }
    )


def stretched(xy: Floats, angle: float, ratio: float) -> Floats:
    """Return coordinates in which a geometric anisotropy vanishes.

    Distances across the direction of the `angle` are divided by the `ratio`. The angle is in
    degrees, clockwise from north.
    """
    if ratio == 1:
        return xy
    sine = np.sin(np.radians(angle))
    cosine = np.cos(np.radians(angle))
    return np.asarray(xy @ np.array([[cosine / ratio, sine], [-sine / ratio, cosine]]))


def bounding_diagonal(xy: Floats) -> float:
    """Return the length of the diagonal of the places' bounding box."""
    width, height = np.ptp(xy, axis=0)
    return float(np.hypot(width, height))


def evenly_spaced_rows(count: int, most: int) -> Ints:
    """Return at `most` so many of `count` rows, at even steps from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)
