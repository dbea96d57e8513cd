"""An estimate with its standard error and its confidence limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from stratawise.arrays import Numbers
from stratawise.config.precision import Limit
from stratawise.methods.confidence_limits import LOWER, UPPER, LimitsMethod, Side, StudentLimits
from stratawise.methods.variance import TINY

# Beyond this skewness of an estimator, even 95% limits that allow for it held in only about 90%.
UNSAFE_SKEWNESS = 0.45
# Values of lesser skewness have no rare high ones for a sample to miss.
SKEWED_VALUES = 1.0

_FIGURES = ("estimate", "se", "lower", "upper", "df", "skewness")


@dataclass(frozen=True)
class Variance:
    """An estimated variance, and its degrees of freedom."""

    value: Numbers
    df: Numbers


@dataclass(frozen=True)
class Estimate:
    """A figure with its two-sided interval. In a simulation, each field is an array of them.

    `skewness` is that of the estimator, as far as its method of `limits` allows for it.
    """

    estimate: Numbers
    se: Numbers = np.nan
    lower: Numbers = np.nan
    upper: Numbers = np.nan
    df: Numbers = np.nan
    skewness: Numbers = 0.0
    limits: LimitsMethod = field(default_factory=StudentLimits)

    @classmethod
    def with_interval(
        cls,
        value: Numbers,
        variance: Variance,
        skewness: Numbers,
        limits: LimitsMethod,
        confidence: float,
    ) -> "Estimate":
        """Return an estimate whose interval leaves out the same chance on either side."""
        bare = cls(value, np.sqrt(variance.value), df=variance.df, skewness=skewness, limits=limits)
        one_sided = (1 + confidence) / 2
        lower = value - bare.limit_distance(one_sided, LOWER)
        upper = value + bare.limit_distance(one_sided, UPPER)
        return replace(bare, lower=lower, upper=upper)

    @classmethod
    def stack(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """Return the estimates of many surveys as one, with an array in each field."""
        arrays = {
            name: np.array([getattr(estimate, name) for estimate in estimates]) for name in _FIGURES
        }
        return cls(**arrays, limits=estimates[0].limits)

    def limit_distance(self, confidence: float, side: Side = UPPER) -> Numbers:
        """Return the distance from the estimate to its one-sided confidence limit."""
        return self.se * self.limits.multiplier(self.df, self.skewness, confidence, side)

    def limit(self, confidence: float, side: Side = UPPER) -> "Estimate":
        """Return the one-sided confidence limit, as an estimate of its own."""
        return Estimate(self.estimate + side * self.limit_distance(confidence, side), df=self.df)

    def margin(self, confidence: float) -> Numbers:
        """Return half the width of the two-sided interval."""
        one_sided = (1 + confidence) / 2
        return (self.limit_distance(one_sided, UPPER) + self.limit_distance(one_sided, LOWER)) / 2

    def in_form_of(self, limit: Limit) -> Numbers:
        """Return the error in the form that a precision limit has, such as a CV or a margin."""
        if limit.margin:
            return self.margin(limit.confidence)
        if limit.difference:
            upwards = self.limit_distance(limit.confidence, UPPER)
            downwards = self.limit_distance(limit.confidence, LOWER)
            for_power = self.se * scipy.special.stdtrit(self.df, limit.wanted_power)
            return np.maximum(upwards, downwards) + for_power
        if limit.cv:
            return self.se / np.maximum(abs(self.estimate), TINY)
        return self.se * limit.in_standard_errors(self.df)

    def times(self, factor: float) -> "Estimate":
        """Return the estimate in another unit. The factor is positive."""
        return replace(
            self,
            estimate=self.estimate * factor,
            se=self.se * factor,
            lower=self.lower * factor,
            upper=self.upper * factor,
        )
