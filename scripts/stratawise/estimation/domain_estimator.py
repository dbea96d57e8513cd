"""Means, totals, shares and quantiles for a part of the population."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Flags, Floats
from stratawise.estimation.linearisation import (
    Linearisation,
    linearised_mean,
    linearised_product,
    linearised_regression_mean,
    linearised_total,
    weight_shares,
)
from stratawise.estimation.protocol import CALIBRATED
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.methods.confidence_limits import LimitsMethod

# Sums of weights miss a round probability by less than this.
_PROBABILITY_SLACK = 1e-12
# An effective count of sites below this is zero but for rounding.
_NO_SITES = 1e-9


@dataclass(frozen=True)
class DomainEstimator:
    """Estimates for the part of the population that the sites marked in `part` stand for.

    `variance_estimator` names one of the sample's. If `skewed`, the limits of means and totals
    allow for skewness. With `auxiliary` variables at the sample's sites, the means and totals of
    whole strata are regression estimates.
    """

    sample: Sample
    part: Flags
    variance_estimator: str
    confidence: float = 0.95
    skewed: bool = False
    auxiliary: Auxiliary | None = None

    @property
    def within(self) -> Flags:
        """The part's sites that lie in the population."""
        return self.part & self.sample.inside

    @property
    def weights(self) -> Floats:
        """The sites' weights, which add up to 1 within the part."""
        return weight_shares(self.sample.weight, self.within)

    @property
    def size(self) -> float:
        """The part's estimated size, in cells or units."""
        return float(self.sample.weight[self.within].sum())

    @property
    def limits(self) -> LimitsMethod:
        """The method of the confidence limits."""
        return self.sample.protocol.methods.limits.or_beside("skew" if self.skewed else "student")

    def for_domain_mean(self) -> "DomainEstimator":
        """Return this with the design's calibration, which holds only for a whole domain's mean."""
        if CALIBRATED in self.sample.estimators:
            return replace(self, variance_estimator=CALIBRATED)
        return self

    def estimate(self, statistic: Linearisation) -> Estimate:
        """Return a linearised statistic with its standard error and its interval."""
        return self.sample.estimate(
            statistic, self.variance_estimator, self.limits, self.confidence
        )

    def linearised_mean(self, values: Floats | None = None) -> Linearisation:
        """Return the mean of the sample's values, or of others, with its terms."""
        sample = self.sample
        if values is None and self.auxiliary is None:
            return sample.linearised_mean(sample.weight, self.within)
        if values is None:
            values = sample.values
        if self.auxiliary is None:
            return linearised_mean(values, sample.weight, self.within)
        assisted = sample.protocol.methods.regression.functions.assist(
            values,
            sample.stratum,
            sample.weight,
            self.auxiliary.deviations,
            self.auxiliary.expected_slopes,
            self.auxiliary.shrinkage,
        )
        return linearised_regression_mean(values, assisted, sample.weight, self.within)

    def mean(self, values: Floats | None = None) -> Estimate:
        """Return the mean of the sample's values, or of other values at its sites."""
        return self.estimate(self.linearised_mean(values))

    def total(self, values: Floats | None = None) -> Estimate:
        """Return the sum over the units. Where the part's size is known, that times the mean."""
        sample = self.sample
        in_strata = np.isin(sample.stratum, sample.stratum[self.part])
        if self.within[in_strata].all():
            return self.mean(values).times(float(sample.weight[in_strata].sum()))
        if values is None and sample.mean_rule is not None:
            size = linearised_total(np.ones(len(in_strata)), sample.weight, self.within, in_strata)
            return self.estimate(linearised_product(self.linearised_mean(), size))
        if values is None:
            values = sample.values
        return self.estimate(linearised_total(values, sample.weight, self.within, in_strata))

    def _plain_share(self, condition: Flags) -> Estimate:
        """Return the share that meets a condition, with Student's interval."""
        return replace(self, skewed=False).mean(condition.astype(float))

    def share(self, condition: Flags) -> Estimate:
        """Return the share that meets a condition, with an interval that is honest near 0 and 1."""
        share = self._plain_share(condition)
        estimator = self.sample.estimators[self.variance_estimator]
        is_census = not estimator.correction[estimator.group[self.within]].any()
        if np.isnan(share.se) or is_census:
            return share
        return _with_korn_graubard_interval(share, float(self.within.sum()), self.confidence)

    def _value_at(self, probability: float) -> float:
        """Return the least value at which the distribution function reaches a probability."""
        if not -_PROBABILITY_SLACK <= probability <= 1 + _PROBABILITY_SLACK:
            return np.nan
        values = self.sample.values[self.within]
        order = np.argsort(values, kind="stable")
        cumulative = np.cumsum(self.weights[self.within][order])
        rank = int(np.searchsorted(cumulative, probability - _PROBABILITY_SLACK))
        return float(values[order][min(rank, len(order) - 1)])

    def quantile(self, probability: float) -> Estimate:
        """Return a quantile with Woodruff's (1952) interval.

        A bound beyond the sample's range is left empty.
        """
        values = self.sample.values
        quantile = self._value_at(probability)
        share_up_to = self._plain_share(values <= quantile)
        lower = self._value_at(share_up_to.lower)
        upper = self._value_at(share_up_to.upper)
        is_tied = (values[self.within] == quantile).sum() > 1
        if lower == upper or is_tied:
            # Ties, a heavy site or the edge of a stratum would give too short an interval.
            shares = [self.share(values < quantile), self.share(values <= quantile)]
            downwards = max(share.estimate - share.lower for share in shares)
            upwards = max(share.upper - share.estimate for share in shares)
            lower = self._value_at(probability - downwards)
            upper = self._value_at(probability + upwards)
        t = float(scipy.special.stdtrit(share_up_to.df, (1 + self.confidence) / 2))
        return Estimate(quantile, (upper - lower) / 2 / t, lower, upper, share_up_to.df)

    def distribution(self, most_steps: int = 200) -> pd.DataFrame:
        """Return the share of the population at or below each observed value."""
        steps = np.unique(self.sample.values[self.within])
        kept = np.linspace(0, len(steps) - 1, min(len(steps), most_steps)).astype(int)
        rows = []
        for step in steps[kept]:
            share = self.share(self.sample.values <= step)
            rows.append((step, share.estimate, share.se, share.lower, share.upper))
        return pd.DataFrame(rows, columns=["value", "estimate", "se", "lower", "upper"])

    def _mean_squared_deviation(self) -> float:
        sample = self.sample
        mean = linearised_mean(sample.values, sample.weight, self.within).value
        return float(self.weights @ (sample.values - mean) ** 2)

    def population_variance(self) -> Estimate:
        """Return the mean squared deviation plus the variance of the mean (Brus 2022).

        This sum is design-unbiased.
        """
        return Estimate(self._mean_squared_deviation() + self.mean().se ** 2)

    def design_effect(self, finite: bool, mean: Estimate | None = None) -> Estimate:
        """Return the variance of the mean over that of a simple random sample of the same size."""
        count = int(self.within.sum())
        correction = 1 - finite * count / self.size
        simple_random = self._mean_squared_deviation() / max(count - 1, 1) * correction
        if not simple_random > 0:
            return Estimate(np.nan)
        if mean is None:
            mean = self.mean()
        return Estimate(mean.se**2 / simple_random)


def _with_korn_graubard_interval(share: Estimate, site_count: float, confidence: float) -> Estimate:
    """Return a share with the exact binomial interval for its effective number of sites.

    That number follows from its variance and its degrees of freedom (Korn and Graubard 1998).
    """
    p = min(max(share.estimate, 0), 1)
    tail = (1 - confidence) / 2
    effective_count = site_count
    if share.se > _PROBABILITY_SLACK:
        effective_count = min(p * (1 - p) / share.se**2, site_count)
    t_ratio = scipy.special.stdtrit(site_count - 1, tail) / scipy.special.stdtrit(share.df, tail)
    effective_count *= min(t_ratio, 1) ** 2

    hits = effective_count * p
    misses = effective_count * (1 - p)
    lower = scipy.special.betaincinv(hits, misses + 1, tail) if hits > _NO_SITES else 0
    upper = scipy.special.betaincinv(hits + 1, misses, 1 - tail) if misses > _NO_SITES else 1
    return replace(share, lower=float(lower), upper=float(upper))
