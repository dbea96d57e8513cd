"""A weighted sample, and the one way from a statistic's terms to its variance and interval."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.estimation.linearisation import Linearisation, linearised_mean
from stratawise.estimation.protocol import CALIBRATED, CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.statistics import Estimate, Variance
from stratawise.methods.confidence_limits import ROUNDING, LimitsMethod
from stratawise.methods.local_variance import LocalVarianceEstimator
from stratawise.methods.variance import VarianceEstimator

# Weights that differ by less than this are equal but for rounding.
_EQUAL_WEIGHTS = 1e-9


class MeanRule(Protocol):
    """How a target's mean is estimated, where it is not the weighted mean of the sites' values."""

    def linearised(self, weight: Floats, within: Flags) -> Linearisation:
        """Return the mean in a part of the population, with each site's term."""

    def is_defined(self, weight: Floats, within: Flags) -> bool:
        """Return whether the sites of a part of the population give it a mean."""


@dataclass(frozen=True)
class Sample:
    """The sites that count for a target: those with a result, and those outside the population."""

    protocol: SurveyProtocol
    # The sites' rows in the table that they came from.
    sites: Ints
    # Each site's row in the table of strata.
    stratum: Ints
    # The cells or units that each site stands for.
    weight: Floats
    # Each site's inverse inclusion probability, over the mean of those in its stratum.
    relative_weight: Floats
    # The sites that lie in the population. The others have a value of zero.
    inside: Flags
    # In a simulation, these have a column for each population.
    values: Floats
    # The variance estimators that this sample allows, by name.
    estimators: dict[str, VarianceEstimator]
    # The variance groups that have a single site.
    lone_groups: Flags
    # The strata that have no result.
    empty_strata: Flags
    # The factor by which each stratum has grown, to stand for empty ones.
    growth: Floats
    # What the user should know of the rules that were applied.
    notes: list[str]
    # With a rule, the values only stand in for the target: their mean has its error, but their
    # distribution is not its own.
    mean_rule: MeanRule | None = None

    def linearised_mean(self, weight: Floats, within: Flags) -> Linearisation:
        """Return the target's mean at the sites `within` a part, under these weights."""
        if self.mean_rule is None:
            return linearised_mean(self.values, weight, within)
        return self.mean_rule.linearised(weight, within)

    def has_mean(self, within: Flags) -> bool:
        """Return whether the sites `within` a part give it a mean."""
        if self.mean_rule is None:
            return bool(within.any())
        return self.mean_rule.is_defined(self.weight, within)

    def unmerged(self) -> "Sample":
        """Return the sample with each stratum standing for itself alone."""
        return replace(self, weight=self.weight / self.growth[self.stratum])

    def calibrated(self, factors: Floats | None) -> "Sample":
        """Return the sample that also offers the local variance times each stratum's factor."""
        local = self.estimators.get(LOCAL)
        if factors is None or not isinstance(local, LocalVarianceEstimator):
            return self
        calibrated = replace(local, calibration=factors)
        return replace(self, estimators=self.estimators | {CALIBRATED: calibrated})

    def estimate(
        self, statistic: Linearisation, estimator: str, limits: LimitsMethod, confidence: float
    ) -> Estimate:
        """Return any linearised statistic with its standard error and its interval."""
        variance = self.variance(statistic.terms, statistic.concerned, estimator)
        skewed_terms = statistic.skewness_terms
        if skewed_terms is None:
            skewed_terms = statistic.terms
        skewness = limits.skewness(self.estimators[CLASSICAL], skewed_terms, statistic.amounts)
        return Estimate.with_interval(statistic.value, variance, skewness, limits, confidence)

    def variance(self, terms: Floats, concerned: Flags, estimator_name: str) -> Variance:
        """Return the variance of the sum of these terms, which rest on the `concerned` sites."""
        estimator = self.estimators[estimator_name]
        shape = terms.shape[1:]
        groups = np.unique(estimator.group[concerned])
        sampled_group_count = int(np.sum(estimator.correction[groups] > 0))
        if concerned.sum() < 2 and sampled_group_count:
            unknown = np.full(shape, np.nan)[()]
            return Variance(unknown, unknown)

        columns = self._without_weight_variance(terms.reshape(len(terms), -1))
        components = estimator.components(columns)
        # Rounding errors would decide the degrees of freedom, and differ between machines.
        components[components < (ROUNDING * np.abs(columns).sum(axis=0)) ** 2] = 0

        lone_groups = groups[self.lone_groups[groups]]
        other_group_count = sampled_group_count - len(lone_groups)
        if self.protocol.estimation.single_site == "average" and other_group_count:
            components *= 1 + len(lone_groups) / other_group_count
        else:
            # A lone site is measured from the overall mean, at which the terms are centred.
            for group in lone_groups:
                lone_terms = columns[np.argmax(estimator.group == group)]
                components[group] = estimator.correction[group] * lone_terms**2

        # Units of a census add no variance, and so no degrees of freedom.
        is_sampled = estimator.correction[estimator.group] > 0
        sites_less_groups = np.sum(concerned & is_sampled) - sampled_group_count
        df = np.full(components.shape[1], float(sites_less_groups))
        wants_satterthwaite = self.protocol.estimation.degrees_of_freedom == "satterthwaite"
        if estimator_name != CLASSICAL or wants_satterthwaite:
            df = np.minimum(estimator.satterthwaite(components), df)
        variance = components.sum(axis=0).reshape(shape)
        return Variance(variance[()], np.maximum(df, 1).reshape(shape)[()])

    def _without_weight_variance(self, columns: Floats) -> Floats:
        """Return the terms less the part that is due to unequal weights within a stratum.

        A stratum's weights add up to its size in any sample, so that part does not vary.
        """
        if np.ptp(self.relative_weight) <= _EQUAL_WEIGHTS:
            return columns
        stratum_means = pd.DataFrame(columns).groupby(self.stratum).transform("mean").to_numpy()
        return np.asarray(columns - (self.relative_weight[:, None] - 1) * stratum_means)
