"""The variance of a spread sample, from the differences between neighbouring sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.methods.variance import TINY, SiteSpread, VarianceEstimator

# Distances that agree to this many digits are tied.
_TIE = 1 + 1e-9
# A variable that varies by less than this share of its size is constant but for rounding.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class LocalVariance:
    """The estimator of Grafström and Schelin (2014).

    For a balanced sample it works on the residuals of the balancing variables (Grafström and
    Tillé 2013). The catalogue gives the reason for each constant.
    """

    most_ties: int
    least_landing: float
    landing_per_variable: float
    degrees_per_variable: int
    least_noise_left: float

    def estimator(
        self, group: Ints, correction: Floats, spread: SiteSpread | None = None
    ) -> VarianceEstimator:
        """Return the estimator for sites in these groups, with this spread."""
        assert spread is not None, "the local variance needs the places of the sites"
        contrasts = self.contrasts(spread.points, group, spread.neighbours)
        return LocalVarianceEstimator(group, correction, self, spread, contrasts)

    def contrasts(self, points: Floats, group: Ints, neighbours: int) -> "scipy.sparse.csr_array":
        """Return a matrix whose rows compare each site with the nearest sites of its group.

        Applied to the terms and squared, the rows add up to the sum of
        k / (k + 1) (term - mean of its k neighbours)². Tied neighbours all count.
        """
        site_count = len(points)
        site, neighbour = self._neighbour_pairs(points, group, neighbours)
        k = np.bincount(site, minlength=site_count)
        scale = np.sqrt(k / (k + 1))
        diagonal = np.arange(site_count)
        entries = np.concatenate([scale, -scale[site] / k[site]])
        rows = np.concatenate([diagonal, site])
        columns = np.concatenate([diagonal, neighbour])
        return scipy.sparse.csr_array((entries, (rows, columns)), shape=(site_count, site_count))

    def _neighbour_pairs(self, points: Floats, group: Ints, neighbours: int) -> tuple[Ints, Ints]:
        """Return the sites, each repeated for its neighbours, and those neighbours."""
        site_count = len(points)
        centred = points - points.mean(axis=0)
        # A further axis sets the groups far apart, so that one search serves them all.
        radius = np.abs(centred).sum(axis=1).max() + 1
        separated = np.column_stack([centred, group * 4 * radius])
        ranks = np.arange(min(neighbours + self.most_ties, site_count)) + 1
        distance, nearest = scipy.spatial.KDTree(separated).query(separated, ranks)

        is_itself = nearest == np.arange(site_count)[:, None]
        in_other_group = group[nearest] != group[:, None]
        distance[is_itself | in_other_group] = np.inf
        furthest = np.sort(distance, axis=1)[:, min(neighbours, site_count) - 1, None]
        site, rank = np.nonzero(np.isfinite(distance) & (distance <= furthest * _TIE))
        return site, nearest[site, rank]


@dataclass(frozen=True)
class LocalVarianceEstimator(VarianceEstimator):
    """The local estimator for one sample. `calibration` multiplies it in each group."""

    method: LocalVariance
    spread: SiteSpread
    contrasts: "scipy.sparse.csr_array"
    calibration: Floats | float = 1.0

    def group_variances(self, deviations: Floats) -> Floats:
        """Return the local variance for the spread share of a group, and the classical else."""
        classical = super().group_variances(deviations)
        local = self._local_variances(deviations) * np.reshape(self.calibration, (-1, 1))
        spread_share = np.reshape(self.spread.spread_share, (-1, 1))
        return np.asarray(classical + spread_share * (local - classical))

    def _local_variances(self, deviations: Floats) -> Floats:
        local = self.sums((self.contrasts @ deviations) ** 2)
        if not self._balancing_basis.size:
            return local
        balanced = self._balanced_variances(deviations)
        return np.asarray(local + self.spread.balanced_share * (balanced - local))

    def _balanced_variances(self, deviations: Floats) -> Floats:
        """Return the local variance of the residuals, plus the imbalance that a draw leaves."""
        basis = self._balancing_basis
        fitted = basis @ (basis.T @ deviations)
        # Fitting takes a part of the noise with it.
        noise_fitted = np.sum((self.contrasts @ basis) ** 2) / np.sum(self.contrasts.data**2)
        noise_left = max(1 - noise_fitted, self.method.least_noise_left)
        residual = self.sums((self.contrasts @ (deviations - fitted)) ** 2) / noise_left

        # The draw's last steps, its landing, leave a few sites' worth of imbalance.
        explained = self.sums(fitted**2)
        most_per_site = np.max(explained / np.maximum(self.counts - 1, 1)[:, None], axis=0)
        variable_count = basis.shape[1]
        landing_sites = max(
            self.method.least_landing, self.method.landing_per_variable * variable_count
        )
        imbalance = landing_sites * most_per_site
        unbalanced_share = np.minimum(imbalance / np.maximum(explained.sum(axis=0), TINY), 1)
        return np.asarray(residual + explained * unbalanced_share)

    @cached_property
    def _classical_degrees(self) -> int:
        """The degrees of freedom of all groups that are no census."""
        return int(np.maximum(self.counts - 1, 0) @ (self.correction > 0))

    @cached_property
    def _balancing_basis(self) -> Floats:
        """Orthonormal columns that span the balancing variables within the groups."""
        balance = self.spread.balance
        if balance is None:
            return np.empty((len(self.group), 0))
        is_sampled = self.correction[self.group] > 0
        centred = self.deviations(balance) * is_sampled[:, None]
        length = np.linalg.norm(centred, axis=0)
        varies = length > _NEGLIGIBLE * np.linalg.norm(balance, axis=0)
        most_variables = self._classical_degrees // self.method.degrees_per_variable
        credited = (centred[:, varies] / length[varies])[:, :most_variables]
        basis, singular_values, _ = np.linalg.svd(credited, full_matrices=False)
        return np.asarray(basis[:, singular_values > _NEGLIGIBLE])

    def group_degrees(self) -> Floats:
        """Return the degrees of freedom of each group's variance."""
        return self._group_degrees

    @cached_property
    def _group_degrees(self) -> Floats:
        """tr(A)² / tr(A²) for the estimator's quadratic form A.

        Neighbours share their contrasts, which leaves about half a degree of freedom a site.
        """
        classical = super().group_degrees()
        form = self.contrasts.T @ self.contrasts
        trace = self.sums(form.diagonal())
        trace_of_square = self.sums((form * form).sum(axis=1))
        local = trace**2 / np.maximum(trace_of_square, TINY)
        local *= 1 - self._balancing_basis.shape[1] / max(self._classical_degrees, 1)
        is_spread = np.asarray(self.spread.spread_share) > 0
        return np.where(is_spread, np.clip(local, 1, classical), classical)
