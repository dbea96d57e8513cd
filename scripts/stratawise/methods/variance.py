"""The classical variance of a sum of weighted terms from a stratified sample (Cochran 1977)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints

# A divisor is raised to this, so that zero over zero gives zero.
TINY = 1e-300


@dataclass(frozen=True)
class VarianceEstimator:
    """The classical estimator for one sample: V = sum over groups of f n s².

    Sites come in groups, which are the strata or collapsed strata. `group` has each site's group,
    and `correction` each group's finite population factor f. Terms have a row for each site, and
    a column for each population that is estimated at once.
    """

    group: Ints
    correction: Floats

    @cached_property
    def counts(self) -> Ints:
        """The number of sites in each group."""
        return np.bincount(self.group, minlength=len(self.correction))

    @cached_property
    def _membership(self) -> "scipy.sparse.csr_array":
        """A matrix of groups by sites, with a one where the site is in the group."""
        site_count = len(self.group)
        positions = (self.group, np.arange(site_count))
        shape = (len(self.correction), site_count)
        return scipy.sparse.csr_array((np.ones(site_count), positions), shape=shape)

    def sums(self, terms: Floats) -> Floats:
        """Return the sum of the terms in each group."""
        return np.asarray(self._membership @ terms)

    def deviations(self, terms: Floats) -> Floats:
        """Return each term less the mean of its group."""
        means = self.sums(terms) / np.maximum(self.counts, 1)[:, None]
        return np.asarray(terms - means[self.group])

    def components(self, terms: Floats) -> Floats:
        """Return each group's part of the variance of the sum of the terms."""
        uncorrected = self.group_variances(self.deviations(terms))
        return np.asarray(self.correction[:, None] * uncorrected)

    def group_variances(self, deviations: Floats) -> Floats:
        """Return n s² for each group, which is the variance of its sum with replacement."""
        n = self.counts[:, None]
        return np.asarray(self.sums(deviations**2) * n / np.maximum(n - 1, 1))

    def group_degrees(self) -> Floats:
        """Return the degrees of freedom of each group's variance."""
        return np.maximum(self.counts - 1.0, 1)

    def satterthwaite(self, components: Floats) -> Floats:
        """Return the degrees of freedom of a sum of group variances (Satterthwaite 1946)."""
        group_degrees = self.group_degrees()
        total = components.sum(axis=0)
        shares = components / np.where(total > 0, total, 1)
        inverse_degrees = np.sum(shares**2 / group_degrees[:, None], axis=0)
        degrees = 1 / np.maximum(inverse_degrees, TINY)
        return np.asarray(np.where(total > 0, degrees, group_degrees.sum()))


@dataclass(frozen=True)
class SiteSpread:
    """How a sample's sites were kept apart, which a variance estimator may take credit for.

    `points` are the sites' places in the space that they were spread over, and each is compared
    with so many `neighbours`. `spread_share` is the part of each group that was drawn spread.
    `balance` has the weighted variables that the `balanced_share` of the sites was balanced on.
    """

    points: Floats
    neighbours: int
    spread_share: Floats | float = 1.0
    balance: Floats | None = None
    balanced_share: float = 1.0


class VarianceMethod(Protocol):
    """What every version of a variance offers."""

    def estimator(
        self, group: Ints, correction: Floats, spread: SiteSpread | None = None
    ) -> VarianceEstimator:
        """Return the estimator for sites in these groups."""


@dataclass(frozen=True)
class ClassicalVariance:
    """The variance that takes the sites of each group for a simple random sample."""

    def estimator(
        self, group: Ints, correction: Floats, spread: SiteSpread | None = None
    ) -> VarianceEstimator:
        """Return the estimator for sites in these groups. It takes no credit for their spread."""
        return VarianceEstimator(group, correction)
