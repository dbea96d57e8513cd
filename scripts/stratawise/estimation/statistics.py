"""Design-based estimates from a stratified sample (Särndal, Swensson and Wretman 1992)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Flags, Floats, Numbers
from stratawise.config.targets import Limit
from stratawise.estimation.protocol import CALIBRATED
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample, Variance

# A sample that misses the large values shows too little skewness, just when it is needed. These
# were chosen on simulated normal, gamma and lognormal values, for 95% limits that hold so often.
_ALLOWANCE, _ALLOWANCE_PER_SKEW = 2.5, 4
# Beyond this skewness of an estimator, even those limits held in only about 90%.
UNSAFE_SKEWNESS = 0.45


@dataclass(frozen=True)
class Estimate:
    """`skewness` is that of the estimator, as far as its limits allow for it."""

    estimate: Numbers
    se: Numbers = np.nan
    lower: Numbers = np.nan
    upper: Numbers = np.nan
    df: Numbers = np.nan
    skewness: Numbers = 0.0

    @classmethod
    def of(
        cls, value: Numbers, variance: Variance, confidence: float, skewness: Numbers = 0.0
    ) -> "Estimate":
        found = cls(value, np.sqrt(variance.value), df=variance.df, skewness=skewness)
        level = (1 + confidence) / 2
        return replace(
            found, lower=value - found.reach(level, -1), upper=value + found.reach(level)
        )

    def reach(self, level: float, side: int = 1) -> Numbers:
        """From the estimate to its one-sided limit, upwards or with side -1 downwards.

        That is se (t + a k (2 z² + 1) / 6) on the side of the skewness k, and else se t. Johnson
        (1978) and Hall (1992) have a = 1, and here it is 2.5 + 4 k.
        """
        skew = np.maximum(side * self.skewness, 0)
        allowance = (_ALLOWANCE + _ALLOWANCE_PER_SKEW * skew) * skew
        return self.se * (
            scipy.special.stdtrit(self.df, level)
            + allowance * (2 * scipy.special.ndtri(level) ** 2 + 1) / 6
        )

    def margin(self, confidence: float) -> Numbers:
        """Half the width of the interval."""
        level = (1 + confidence) / 2
        return (self.reach(level) + self.reach(level, -1)) / 2

    def in_form_of(self, limit: Limit) -> Numbers:
        """The error as the limit states it."""
        if limit.margin:
            return self.margin(limit.confidence)
        if limit.difference:
            reach = np.maximum(*(self.reach(limit.confidence, side) for side in (1, -1)))
            return reach + self.se * scipy.special.stdtrit(self.df, limit.wanted_power)
        if limit.cv:
            return self.se / np.maximum(abs(self.estimate), 1e-300)
        return self.se * limit.in_standard_errors(self.df)

    def times(self, factor: float) -> "Estimate":
        scaled = ("estimate", "se", "lower", "upper")
        return replace(self, **{name: getattr(self, name) * factor for name in scaled})

    def limit(self, confidence: float, side: int = 1) -> "Estimate":
        """The one-sided upper confidence limit, or with side -1 the lower."""
        return Estimate(self.estimate + side * self.reach(confidence, side), df=self.df)


@dataclass(frozen=True)
class Scope:
    """Estimates for the part of the population that the marked sites stand for.

    If `skewed`, the limits of means and totals allow for skewness. With `auxiliary` variables
    at the sample's sites, the means and totals of whole strata are regression estimates.
    """

    sample: Sample
    part: Flags
    method: str
    confidence: float = 0.95
    skewed: bool = False
    auxiliary: Auxiliary | None = None

    @property
    def within(self) -> Flags:
        return self.part & self.sample.inside

    @property
    def weights(self) -> Floats:
        """They add up to 1."""
        weight = self.sample.weight * self.within
        return np.asarray(weight / weight.sum())

    def for_domain_mean(self) -> "Scope":
        """A design's calibration is that of the mean of a whole domain, and holds for no other."""
        return replace(self, method=CALIBRATED) if CALIBRATED in self.sample.estimators else self

    def terms(self, values: Floats) -> tuple[Numbers, Floats]:
        """The ratio estimate of the mean, and the terms of its linearisation."""
        weights = self.weights
        # From one of the values, so that equal ones leave no rounding errors to pass for variance.
        first = values[np.argmax(self.within)]
        mean = first + weights @ (values - first)
        return mean, (weights * (values - mean).T).T

    def mean(self, values: Floats | None = None) -> Estimate:
        values = self.sample.values if values is None else values
        mean, terms = self.terms(values)
        if self.auxiliary:
            assisted, held_out = self.auxiliary.assist(
                values, self.sample.stratum, self.sample.weight
            )
            mean, terms = self.terms(assisted)[0], self.terms(held_out)[1]
        variance = self.sample.variance(terms, self.within, self.method)
        skewness = self.sample.skewness(terms, (self.weights * values.T).T) if self.skewed else 0
        return Estimate.of(mean, variance, self.confidence, skewness)

    def _mean_of(self, condition: Flags) -> Estimate:
        return replace(self, skewed=False).mean(condition.astype(float))

    def total(self, values: Floats | None = None) -> Estimate:
        """The sum over the units. Where the part's size is known, that times the mean."""
        sample = self.sample
        values = sample.values if values is None else values
        touched = np.isin(sample.stratum, sample.stratum[self.part])
        if self.within[touched].all():
            return self.mean(values).times(float(sample.weight[touched].sum()))
        terms = sample.weight * self.within * values
        # Centred, since the strata's sizes are known and add no variance, even where strata are
        # collapsed or have one site.
        weight = sample.weight * touched
        variance = sample.variance(
            terms - weight * terms.sum() / weight.sum(), touched, self.method
        )
        skewness = sample.skewness(terms, terms) if self.skewed else 0
        return Estimate.of(float(terms.sum()), variance, self.confidence, skewness)

    def share(self, condition: Flags) -> Estimate:
        """With the interval of Korn and Graubard (1998), which stays honest near 0 and 1."""
        found = self._mean_of(condition)
        share, count = min(max(found.estimate, 0), 1), float(self.within.sum())
        estimator = self.sample.estimators[self.method]
        if np.isnan(found.se) or not estimator.correction[estimator.group[self.within]].any():
            return found
        tail = (1 - self.confidence) / 2
        effective = min(share * (1 - share) / found.se**2, count) if found.se > 1e-12 else count
        effective *= (
            min(scipy.special.stdtrit(count - 1, tail) / scipy.special.stdtrit(found.df, tail), 1)
            ** 2
        )
        hits, misses = effective * share, effective * (1 - share)
        lower = scipy.special.betaincinv(hits, misses + 1, tail) if hits > 1e-9 else 0
        upper = scipy.special.betaincinv(hits + 1, misses, 1 - tail) if misses > 1e-9 else 1
        return replace(found, lower=float(lower), upper=float(upper))

    def _inverse(self, probability: float) -> float:
        """The least value at which the distribution function reaches a probability."""
        if not -1e-12 <= probability <= 1 + 1e-12:
            return np.nan
        values, weights = self.sample.values[self.within], self.weights[self.within]
        order = np.argsort(values, kind="stable")
        place = np.searchsorted(np.cumsum(weights[order]), probability - 1e-12)
        return float(values[order][min(int(place), len(order) - 1)])

    def quantile(self, probability: float) -> Estimate:
        """With Woodruff's (1952) interval. A bound beyond the sample's range is left empty."""
        values, value = self.sample.values, self._inverse(probability)
        below = self._mean_of(values <= value)
        lower, upper = self._inverse(below.lower), self._inverse(below.upper)
        if lower == upper or (values[self.within] == value).sum() > 1:
            # Ties, a heavy site or the edge of a stratum would give too short an interval.
            shares = self.share(values < value), self.share(values <= value)
            lower = self._inverse(probability - max(s.estimate - s.lower for s in shares))
            upper = self._inverse(probability + max(s.upper - s.estimate for s in shares))
        se = (upper - lower) / 2 / float(scipy.special.stdtrit(below.df, (1 + self.confidence) / 2))
        return Estimate(value, se, lower, upper, below.df)

    def distribution(self, most: int = 200) -> pd.DataFrame:
        """The share of the population at or below each observed value."""
        steps = np.unique(self.sample.values[self.within])
        steps = steps[np.linspace(0, len(steps) - 1, min(len(steps), most)).astype(int)]
        return pd.DataFrame(
            [{"value": step, **vars(self.share(self.sample.values <= step))} for step in steps]
        )

    def _spread(self) -> float:
        return float(self.weights @ (self.sample.values - self.terms(self.sample.values)[0]) ** 2)

    def population_variance(self) -> Estimate:
        """Design-unbiased: the mean squared deviation plus the variance of the mean (Brus 2022)."""
        return Estimate(self._spread() + self.mean().se ** 2)

    def design_effect(self, finite: bool, mean: Estimate | None = None) -> Estimate:
        """The variance of the mean over that of a simple random sample of the same size."""
        count, size = int(self.within.sum()), float(self.sample.weight[self.within].sum())
        random = self._spread() / max(count - 1, 1) * (1 - finite * count / size)
        return Estimate((mean or self.mean()).se ** 2 / random if random > 0 else np.nan)


def composite_mean(values: Floats, confidence: float, skewed: bool = False) -> Estimate:
    """Composites across equal-area strata are independent estimates of the mean."""
    count = len(values)
    variance = values.var(axis=0, ddof=1) / count if count > 1 else np.nan
    mean, skewness = values.mean(axis=0), 0
    if skewed and count > 2:
        third = np.sum((values - mean) ** 3, axis=0) / count / (count - 1) / (count - 2)
        skewness = np.clip(third / np.maximum(variance, 1e-150) ** 1.5, -1, 1)
    return Estimate.of(mean, Variance(variance, count - 1), confidence, skewness)
