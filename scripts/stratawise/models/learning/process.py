"""A Gaussian process in the covariates and in space (Rasmussen and Williams 2006).

    covariance = sill (linear u.v + smooth Matérn(|u - v|) + spatial exp(-distance) + nugget)

u and v are the standardised covariates, each scaled by its relevance. The mean is unknown.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.models.variogram import Variogram, stretched
from stratawise.randomness import Rng

# Chunks stay in the processor's cache. So many waves give a covariance to about 5% of the sill.
_CHUNK_VALUES, _WAVES = 100_000, 400


@dataclass(frozen=True)
class Kernel:
    """The four shares add up to 1, and so do the columns' `relevance`, unless all are 0."""

    linear: float
    smooth: float
    spatial: float
    nugget: float
    length: float
    reach: float
    angle: float
    ratio: float
    relevance: Floats

    def scaled(self, features: Floats) -> Floats:
        used = self.relevance > 0
        return np.asarray(features[:, used] * np.sqrt(self.relevance[used]))

    def in_covariates(self, first: Floats, second: Floats) -> Floats:
        u, v = self.scaled(first), self.scaled(second)
        products = u @ v.T
        if not self.smooth:
            return np.asarray(self.linear * products)
        h = np.sum(u * u, axis=1)[:, None] - 2 * products
        h += np.sum(v * v, axis=1)
        h = np.sqrt(np.maximum(h, 0, out=h), out=h)
        h *= np.sqrt(3) / self.length
        result = np.exp(-h)
        result *= (h + 1) * self.smooth
        result += self.linear * products
        return np.asarray(result)

    def in_space(self, first: Floats, second: Floats) -> Floats:
        h = scipy.spatial.distance.cdist(
            *(stretched(xy, self.angle, self.ratio) / self.reach for xy in (first, second))
        )
        # Far tails would underflow to subnormal numbers, which are very slow to compute with.
        return np.asarray(self.spatial * np.exp(-np.minimum(h, 60, out=h), out=h))

    def among(self, xy: Floats, features: Floats) -> Floats:
        result = self.in_space(xy, xy) + self.in_covariates(features, features)
        result[np.diag_indices(len(xy))] += self.nugget
        return result


@dataclass(frozen=True)
class Process:
    kernel: Kernel
    xy: Floats
    features: Floats
    values: Floats

    @cached_property
    def inverse(self) -> Floats:
        """Of the covariances at sill 1, bordered by ones for the mean."""
        matrix = np.pad(self.kernel.among(self.xy, self.features), (0, 1), constant_values=1)
        matrix[-1, -1] = 0
        return np.asarray(np.linalg.inv(matrix))

    @cached_property
    def sill(self) -> float:
        return float(self.values @ self.inverse[:-1, :-1] @ self.values / (len(self.values) - 1))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Errors and their variances (Dubrule 1983)."""
        precision = np.diag(self.inverse)[:-1]
        return self.inverse[:-1, :-1] @ self.values / precision, self.sill / precision

    def _covariances(self, xy: Floats, features: Floats) -> Floats:
        right = np.ones((len(xy), len(self.xy) + 1))
        right[:, :-1] = self.kernel.in_space(xy, self.xy)
        right[:, :-1] += self.kernel.in_covariates(features, self.features)
        return right

    def _parts(self, count: int) -> list[slice]:
        step = max(_CHUNK_VALUES // len(self.xy), 200)
        return [slice(start, start + step) for start in range(0, count, step)]

    def predict(self, xy: Floats, features: Floats) -> tuple[Floats, Floats]:
        mean, variance, kernel = np.empty(len(xy)), np.empty(len(xy)), self.kernel
        for part in self._parts(len(xy)):
            right = self._covariances(xy[part], features[part])
            weights = right @ self.inverse
            own = kernel.linear * np.sum(kernel.scaled(features[part]) ** 2, axis=1)
            own += kernel.smooth + kernel.spatial + kernel.nugget
            mean[part] = weights[:, :-1] @ self.values
            variance[part] = self.sill * (own - np.einsum("ij,ij->i", weights, right))
        return mean, np.maximum(variance, 0)

    def errors(self, xy: Floats, features: Floats, count: int, rng: Rng) -> Floats:
        """Possible errors of the predictions: a free field, less its own prediction.

        The smooth term is a sum of random waves with its spectrum (Rahimi and Recht 2007).
        """
        from stratawise.models.random_fields import FieldSimulator

        kernel, known = self.kernel, len(self.xy)
        simulator = FieldSimulator(
            stretched(np.vstack([self.xy, xy]), kernel.angle, kernel.ratio), rng
        )
        u = kernel.scaled(np.vstack([self.features, features]))
        waves = rng.standard_normal((u.shape[1], _WAVES)) / np.sqrt(rng.chisquare(3, _WAVES) / 3)
        phases, (spatial, other) = rng.uniform(0, 2 * np.pi, _WAVES), rng.spawn(2)
        variogram = Variogram("exponential", kernel.nugget, kernel.spatial, kernel.reach)
        free = simulator(variogram, simulator.noise(count, spatial))
        slopes, heights = np.split(
            other.standard_normal((count, u.shape[1] + _WAVES)).T, [u.shape[1]]
        )
        for part in self._parts(len(u)):
            free[part] += np.sqrt(kernel.linear) * u[part] @ slopes
            if kernel.smooth:
                crests = np.cos((u[part] @ waves / kernel.length + phases).astype(np.float32))
                free[part] += np.sqrt(2 * kernel.smooth / _WAVES) * (crests @ heights)
        dual, errors = self.inverse[:, :-1] @ free[:known], free[known:]
        for part in self._parts(len(xy)):
            errors[part] -= self._covariances(xy[part], features[part]) @ dual
        return np.asarray(np.sqrt(self.sill) * errors)
