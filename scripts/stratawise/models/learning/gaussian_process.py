"""A Gaussian process in the covariates and in space (Rasmussen and Williams 2006).

    covariance = sill (linear u.v + smooth Matérn(|u - v|) + spatial exp(-distance) + nugget)

u and v are the standardised covariates, each scaled by its relevance. The mean is unknown, so
predicting is ordinary kriging with this covariance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stratawise.arrays import Flags, Floats
from stratawise.models.kriging.equations import GlobalSystem, chunks
from stratawise.models.variogram import Variogram, stretched
from stratawise.randomness import Rng

# A chunk with so many covariances stays in the processor's cache.
_CHUNK_VALUES = 100_000
# So many places outweigh the overhead of a chunk.
_FEWEST_CHUNK_PLACES = 200
# So many random waves give a covariance to about 5% of the sill.
_WAVES = 400
# The spectrum of a Matérn covariance of smoothness 3/2 is Student's t with so many degrees.
_SPECTRUM_DEGREES = 3
# Far tails would underflow to subnormal numbers, which are very slow to compute with.
_FURTHEST_IN_RANGES = 60


@dataclass(frozen=True)
class Kernel:
    """The covariance of a Gaussian process at sill 1.

    `linear`, `smooth`, `spatial` and `nugget` are the shares of its four terms, and add up to 1.
    `length` is the smooth term's scale, in standard deviations of the covariates. `range` is the
    spatial term's, with a geometric anisotropy of this `angle` and `ratio`. `relevance` weighs the
    columns of the features, and adds up to 1 unless all are 0.
    """

    linear: float
    smooth: float
    spatial: float
    nugget: float
    length: float
    range: float
    angle: float
    ratio: float
    relevance: Floats

    def isotropic(self, xy: Floats) -> Floats:
        """Return coordinates in which the spatial term is the same in all directions."""
        return stretched(xy, self.angle, self.ratio)

    def scaled(self, features: Floats) -> Floats:
        """Return the relevant columns of the features, each times the root of its relevance."""
        is_relevant = self.relevance > 0
        return np.asarray(features[:, is_relevant] * np.sqrt(self.relevance[is_relevant]))

    def in_covariates(self, features: Floats, other_features: Floats) -> Floats:
        """Return the linear plus the smooth term, between all rows of two sets of features.

        For scaled rows u and v and h = sqrt(3) |u - v| / length, that is
        linear u.v + smooth (1 + h) exp(-h).
        """
        u = self.scaled(features)
        v = self.scaled(other_features)
        products = u @ v.T
        if not self.smooth:
            return np.asarray(self.linear * products)
        # |u - v|² = u.u - 2 u.v + v.v, which rounding can make negative.
        h = np.sum(u * u, axis=1)[:, None] - 2 * products
        h += np.sum(v * v, axis=1)
        np.maximum(h, 0, out=h)
        np.sqrt(h, out=h)
        h *= np.sqrt(3) / self.length
        covariances = np.exp(-h)
        covariances *= (h + 1) * self.smooth
        covariances += self.linear * products
        return np.asarray(covariances)

    def in_space(self, xy: Floats, other_xy: Floats) -> Floats:
        """Return spatial exp(-distance / range), between all places of two sets."""
        in_ranges = scipy.spatial.distance.cdist(
            self.isotropic(xy) / self.range, self.isotropic(other_xy) / self.range
        )
        np.minimum(in_ranges, _FURTHEST_IN_RANGES, out=in_ranges)
        return np.asarray(self.spatial * np.exp(-in_ranges, out=in_ranges))

    def among(self, xy: Floats, features: Floats) -> Floats:
        """Return the covariance matrix of these points, nugget included."""
        covariances = self.in_space(xy, xy) + self.in_covariates(features, features)
        covariances[np.diag_indices(len(xy))] += self.nugget
        return covariances

    def variance(self, features: Floats) -> Floats:
        """Return the variance at places with these features, before any value is known."""
        linear_term = self.linear * np.sum(self.scaled(features) ** 2, axis=1)
        return np.asarray(linear_term + (self.smooth + self.spatial + self.nugget))


@dataclass(frozen=True)
class GaussianProcess:
    """A `kernel`, conditioned on the `values` of points at `xy` with these `features`."""

    kernel: Kernel
    xy: Floats
    features: Floats
    values: Floats

    @cached_property
    def _system(self) -> GlobalSystem:
        constant = np.ones((len(self.xy), 1))
        return GlobalSystem.from_covariances(self.kernel.among(self.xy, self.features), constant)

    @cached_property
    def sill(self) -> float:
        """Return the factor on the kernel that has the highest restricted likelihood."""
        return float(self.values @ self._system.precision @ self.values / (len(self.values) - 1))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each point's error and its variance, when it is predicted from the others."""
        return self._system.leave_one_out(self.values, self.sill)

    def leave_out(self, values: Floats, left_out: Flags) -> Floats:
        """Return the errors of some points' `values`, when they are predicted from the others'."""
        return self._system.leave_out(values, left_out)

    def predict(self, xy: Floats, features: Floats) -> tuple[Floats, Floats]:
        """Return the predictions and their error variances at these places."""
        mean = np.empty(len(xy))
        variance = np.empty(len(xy))
        for chunk in self._chunks(len(xy)):
            right_sides = self._right_sides(xy[chunk], features[chunk])
            solutions = self._system.solve(right_sides)
            mean[chunk] = solutions[:, :-1] @ self.values
            explained = np.einsum("ij,ij->i", solutions, right_sides)
            variance[chunk] = self.sill * (self.kernel.variance(features[chunk]) - explained)
        return mean, np.maximum(variance, 0)

    def simulate_errors(self, xy: Floats, features: Floats, count: int, rng: Rng) -> Floats:
        """Return possible errors of the predictions at these places, in `count` columns.

        Each is an unconditional field, less its own prediction from its values at the points.
        """
        point_count = len(self.xy)
        fields = self._unconditional_fields(xy, features, count, rng)
        dual_weights = self._system.dual_weights(fields[:point_count])
        errors = fields[point_count:]
        for chunk in self._chunks(len(xy)):
            errors[chunk] -= self._right_sides(xy[chunk], features[chunk]) @ dual_weights
        return np.asarray(np.sqrt(self.sill) * errors)

    def _unconditional_fields(self, xy: Floats, features: Floats, count: int, rng: Rng) -> Floats:
        """Return `count` fields with the kernel's covariance, at the points and then these places.

        The smooth term is a sum of random waves with its spectrum (Rahimi and Recht 2007).
        """
        from stratawise.models.random_fields import FieldSimulator

        kernel = self.kernel
        simulator = FieldSimulator(kernel.isotropic(np.vstack([self.xy, xy])), rng)
        scaled = kernel.scaled(np.vstack([self.features, features]))
        column_count = scaled.shape[1]
        frequencies = rng.standard_normal((column_count, _WAVES))
        frequencies /= np.sqrt(rng.chisquare(_SPECTRUM_DEGREES, _WAVES) / _SPECTRUM_DEGREES)
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        # With a generator for each part, the first fields are the same whatever the count.
        spatial_rng, covariate_rng = rng.spawn(2)

        variogram = Variogram("exponential", kernel.nugget, kernel.spatial, kernel.range)
        fields = simulator(variogram, simulator.noise(count, spatial_rng))
        coefficients = covariate_rng.standard_normal((count, column_count + _WAVES)).T
        slopes = coefficients[:column_count]
        amplitudes = coefficients[column_count:]
        for chunk in self._chunks(len(scaled)):
            fields[chunk] += np.sqrt(kernel.linear) * scaled[chunk] @ slopes
            if kernel.smooth:
                angles = scaled[chunk] @ frequencies / kernel.length + phases
                # Cosines are faster in single precision.
                waves = np.cos(angles.astype(np.float32))
                fields[chunk] += np.sqrt(2 * kernel.smooth / _WAVES) * (waves @ amplitudes)
        return fields

    def _right_sides(self, xy: Floats, features: Floats) -> Floats:
        """Return a row for each place: its covariances with the points, and a 1 for the mean."""
        right_sides = np.ones((len(xy), len(self.xy) + 1))
        right_sides[:, :-1] = self.kernel.in_space(xy, self.xy)
        right_sides[:, :-1] += self.kernel.in_covariates(features, self.features)
        return right_sides

    def _chunks(self, place_count: int) -> list[slice]:
        return chunks(place_count, max(_CHUNK_VALUES // len(self.xy), _FEWEST_CHUNK_PLACES))
