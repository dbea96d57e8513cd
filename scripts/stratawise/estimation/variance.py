"""Variance estimators for a total from a stratified sample: classical, and local."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints

# On a grid, up to eight cells lie at one distance.
_MOST_TIES = 8
# A balanced draw ends with the imbalance of up to two sites of its heaviest stratum, and more with
# many variables. Measured on simulated fields, with 1 to 5 variables and 1 to 8 strata.
_LEAST_LANDING, _LANDING_PER_VARIABLE = 2, 0.4
# Variables beyond one for every so many degrees of freedom get no credit.
_DEGREES_PER_VARIABLE = 3


def local_contrasts(points: Floats, group: Ints, neighbours: int) -> "scipy.sparse.csr_array":
    """A row for each site that compares it with its nearest sites of the same group.

    Applied to y / pi and squared, the rows add up to the estimator of Grafström and Schelin
    (2014): sum of k / (k + 1) (value - mean of its k neighbours)². Tied neighbours all count.
    """
    count = len(points)
    centred = points - points.mean(axis=0)
    apart = np.column_stack([centred, group * 4 * (np.abs(centred).sum(axis=1).max() + 1)])
    distance, near = scipy.spatial.KDTree(apart).query(
        apart, np.arange(min(neighbours + _MOST_TIES, count)) + 1
    )
    distance[(near == np.arange(count)[:, None]) | (group[near] != group[:, None])] = np.inf
    reach = np.sort(distance, axis=1)[:, min(neighbours, count) - 1, None]
    row, rank = np.nonzero(np.isfinite(distance) & (distance <= reach * (1 + 1e-9)))
    k = np.bincount(row, minlength=count)
    scale = np.sqrt(k / (k + 1))
    own = np.arange(count)
    entries = np.concatenate([scale, -scale[row] / k[row]])
    places = np.concatenate([own, row]), np.concatenate([own, near[row, rank]])
    return scipy.sparse.csr_array((entries, places), shape=(count, count))


@dataclass(frozen=True)
class VarianceEstimator:
    """Sites come in groups: the strata, or collapsed strata.

    `correction` is each group's finite population factor. `local_share` is the weight of the
    local estimator in each group; the classical one has the rest. `calibration` multiplies the
    local one. `balance` has the weighted variables that the sample was balanced on, as far as its
    `balanced_share`: the local estimator then works on their residuals (Grafström and Tillé 2013).
    """

    group: Ints
    correction: Floats
    contrasts: "scipy.sparse.csr_array | None" = None
    local_share: Floats | float = 1.0
    calibration: Floats | float = 1.0
    balance: Floats | None = None
    balanced_share: float = 1.0

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.group, minlength=len(self.correction))

    @cached_property
    def _sum(self) -> "scipy.sparse.csr_array":
        count = len(self.group)
        shape = len(self.correction), count
        return scipy.sparse.csr_array((np.ones(count), (self.group, np.arange(count))), shape=shape)

    def sums(self, columns: Floats) -> Floats:
        """For each group."""
        return np.asarray(self._sum @ columns)

    def _deviations(self, columns: Floats) -> Floats:
        means = self._sum @ columns / np.maximum(self.counts, 1)[:, None]
        return np.asarray(columns - means[self.group])

    @cached_property
    def _free(self) -> int:
        return int(np.maximum(self.counts - 1, 0) @ (self.correction > 0))

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal columns that span the balancing variables within the groups."""
        if self.balance is None:
            return np.empty((len(self.group), 0))
        x = self._deviations(self.balance) * (self.correction[self.group] > 0)[:, None]
        length = np.linalg.norm(x, axis=0)
        varies = length > 1e-6 * np.linalg.norm(self.balance, axis=0)
        x = (x[:, varies] / length[varies])[:, : self._free // _DEGREES_PER_VARIABLE]
        basis, strength, _ = np.linalg.svd(x, full_matrices=False)
        return np.asarray(basis[:, strength > 1e-6])

    def _local(self, contrasts: "scipy.sparse.csr_array", deviations: Floats) -> Floats:
        local, basis = self.sums((contrasts @ deviations) ** 2), self._basis
        if not basis.size:
            return local
        fitted, whole = basis @ (basis.T @ deviations), np.sum(contrasts.data**2)
        # Fitting takes a part of the noise with it.
        shrunk = max(1 - np.sum((contrasts @ basis) ** 2) / whole, 0.25)
        balanced = self.sums((contrasts @ (deviations - fitted)) ** 2) / shrunk
        explained = self.sums(fitted**2)
        heaviest = np.max(explained / np.maximum(self.counts - 1, 1)[:, None], axis=0)
        landing = max(_LEAST_LANDING, _LANDING_PER_VARIABLE * basis.shape[1]) * heaviest
        balanced += explained * np.minimum(landing / np.maximum(explained.sum(axis=0), 1e-300), 1)
        return np.asarray(local + self.balanced_share * (balanced - local))

    def components(self, terms: Floats) -> Floats:
        """Each group's share of the variance of a sum, for each column of weighted values."""
        n, deviations = self.counts[:, None], self._deviations(terms)
        variance = (self._sum @ deviations**2) * n / np.maximum(n - 1, 1)
        if self.contrasts is not None:
            local = self._local(self.contrasts, deviations) * np.reshape(self.calibration, (-1, 1))
            variance += np.reshape(self.local_share, (-1, 1)) * (local - variance)
        return np.asarray(self.correction[:, None] * variance)

    @cached_property
    def _group_degrees(self) -> Floats:
        classical = np.maximum(self.counts - 1.0, 1)
        if self.contrasts is None:
            return classical
        # Neighbours share their contrasts, which leaves about half a degree of freedom a site.
        form = self.contrasts.T @ self.contrasts
        squares = self._sum @ (form * form).sum(axis=1)
        local = (self._sum @ form.diagonal()) ** 2 / np.maximum(squares, 1e-300)
        local *= 1 - self._basis.shape[1] / max(self._free, 1)
        return np.where(np.asarray(self.local_share) > 0, np.clip(local, 1, classical), classical)

    def satterthwaite(self, components: Floats) -> Floats:
        """Degrees of freedom of each column's variance (Satterthwaite 1946)."""
        total = components.sum(axis=0)
        shares = components / np.where(total > 0, total, 1)
        spread = np.sum(shares**2 / self._group_degrees[:, None], axis=0)
        degrees = np.where(total > 0, 1 / np.maximum(spread, 1e-300), self._group_degrees.sum())
        return np.asarray(degrees)
