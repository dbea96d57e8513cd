"""Variogram models in gstat's parameters, and the sample variogram."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats

# All their pairs are held at once.
_MOST_POINTS = 4000


@dataclass(frozen=True)
class Variogram:
    """gamma(h) = nugget + partial_sill (1 - correlation(h / distance_parameter)), for h > 0."""

    model: str
    nugget: float
    partial_sill: float
    distance_parameter: float
    smoothness: float = 1.5

    @property
    def sill(self) -> float:
        return self.nugget + self.partial_sill

    def correlation(self, distance: Floats) -> Floats:
        """Correlation of the structured part, in a new array. Works in place, for speed."""
        h: Floats = distance * (-1 / self.distance_parameter)
        if self.model == "spherical":
            np.maximum(h, -1, out=h)
            return np.asarray(1 + h * (1.5 - 0.5 * h * h))
        if self.model == "gaussian":
            h *= -h
        # Far tails would underflow to subnormal numbers, which are very slow to compute with.
        np.maximum(h, -200, out=h)
        if self.model != "matern" or self.smoothness == 0.5:
            return np.asarray(np.exp(h, out=h))
        if self.smoothness in (1.5, 2.5):
            polynomial = 1 - h if self.smoothness == 1.5 else 1 - h + h * h / 3
            polynomial *= np.exp(h, out=h)
            return np.asarray(polynomial)
        from scipy.special import gamma, kv

        nu, h = self.smoothness, np.maximum(-h, 1e-12)
        return np.asarray(np.minimum(2 ** (1 - nu) / gamma(nu) * h**nu * kv(nu, h), 1))

    def covariance(self, distance: Floats) -> Floats:
        result = self.correlation(distance)
        result *= self.partial_sill
        result[distance <= 1e-10] = self.sill
        return result

    def semivariance(self, distance: Floats) -> Floats:
        return np.asarray(self.sill - self.covariance(distance))


def sample_variogram(xy: Floats, residuals: Floats, bins: int = 15) -> pd.DataFrame:
    """Half the mean squared difference by distance, up to a third of the diagonal, as in gstat."""
    cutoff = np.hypot(*np.ptp(xy, axis=0)) * 0.33333
    chosen = np.linspace(0, len(xy) - 1, min(len(xy), _MOST_POINTS)).astype(int)
    distance = scipy.spatial.distance.pdist(xy[chosen])
    near = distance <= cutoff
    squares = scipy.spatial.distance.pdist(residuals[chosen, None], "sqeuclidean")[near]
    distance = distance[near]
    classes = np.clip(np.ceil(distance / cutoff * bins).astype(int) - 1, 0, bins - 1)
    pairs = np.bincount(classes, minlength=bins)
    used = pairs > 0
    return pd.DataFrame(
        {
            "pairs": pairs[used],
            "distance": np.bincount(classes, distance, bins)[used] / pairs[used],
            "semivariance": np.bincount(classes, squares, bins)[used] / pairs[used] / 2,
        }
    )


def stretched(xy: Floats, angle: float, ratio: float) -> Floats:
    """Coordinates in which a geometric anisotropy is none. The angle runs clockwise from north."""
    if ratio == 1:
        return xy
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.asarray(xy @ np.array([[cosine / ratio, sine], [-sine / ratio, cosine]]))
