"""How far a confidence limit lies from its estimate, with or without an allowance for skewness."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import scipy

from stratawise.arrays import Floats, Numbers
from stratawise.methods.variance import VarianceEstimator

Side = Literal[1, -1]
UPPER: Side = 1
LOWER: Side = -1

# A standard error below this share of the summed values is a rounding error.
ROUNDING = 1e-12


class LimitsMethod(Protocol):
    """What every version of the confidence limits offers."""

    def skewness(
        self, estimator: VarianceEstimator, terms: Floats, amounts: Floats | None
    ) -> Numbers:
        """Return the skewness of a sum of terms, as far as these limits allow for it."""

    def multiplier(self, df: Numbers, skewness: Numbers, confidence: float, side: Side) -> Numbers:
        """Return how many standard errors lie between an estimate and its one-sided limit."""


@dataclass(frozen=True)
class StudentLimits:
    """Limits from Student's t distribution."""

    def skewness(
        self, estimator: VarianceEstimator, terms: Floats, amounts: Floats | None
    ) -> Numbers:
        """Return zero, since these limits are symmetric."""
        return 0

    def multiplier(self, df: Numbers, skewness: Numbers, confidence: float, side: Side) -> Numbers:
        """Return the quantile of Student's t."""
        return scipy.special.stdtrit(df, confidence)


@dataclass(frozen=True)
class SkewLimits:
    """Student's limits, moved outwards on the side to which the estimator is skewed."""

    allowance: float
    allowance_per_skewness: float

    def skewness(
        self, estimator: VarianceEstimator, terms: Floats, amounts: Floats | None
    ) -> Numbers:
        """Return the third cumulant of a sum of terms over its classical variance to the 3/2.

        `amounts` are the sites' weighted values before centring, where the sum has such.
        """
        columns = terms.reshape(len(terms), -1)
        n = estimator.counts[:, None]
        deviations = estimator.deviations(columns)
        squares = deviations * deviations
        second = estimator.sums(squares) * n / np.maximum(n - 1, 1)
        third = estimator.sums(squares * deviations) * n**2 / np.maximum((n - 1) * (n - 2), 1)
        magnitudes = columns
        if amounts is not None:
            magnitudes = amounts.reshape(columns.shape)
            if (n == 2).any():
                third = np.where(n == 2, _gamma_cumulant(estimator, second, magnitudes), third)

        correction = estimator.correction[:, None]
        variance = np.sum(correction * second, axis=0)
        cumulant = np.sum(correction**2 * third, axis=0)
        varies = variance > (ROUNDING * np.abs(magnitudes).sum(axis=0)) ** 2
        skewness = np.where(varies, cumulant, 0) / np.where(varies, variance, 1) ** 1.5
        return np.reshape(np.clip(skewness, -1, 1), terms.shape[1:])[()]

    def multiplier(self, df: Numbers, skewness: Numbers, confidence: float, side: Side) -> Numbers:
        """Return t + a k (2 z² + 1) / 6 on the side of the skewness k, and else t.

        Johnson (1978) and Hall (1992) have a = 1. Here a grows with k.
        """
        k = np.maximum(side * skewness, 0)
        a = self.allowance + self.allowance_per_skewness * k
        t = scipy.special.stdtrit(df, confidence)
        z = scipy.special.ndtri(confidence)
        return t + a * k * (2 * z**2 + 1) / 6


def _gamma_cumulant(estimator: VarianceEstimator, second: Floats, amounts: Floats) -> Floats:
    """Return a third cumulant for groups of two sites, which show no skewness of their own.

    If no amount is negative, it is that of a gamma distribution, 2 s⁴ / mean. With two sites, s⁴
    is on average three times too large.
    """
    total = estimator.sums(amounts)
    is_positive = (total > 0) & (amounts >= 0).all(axis=0)
    cumulant = 2 * second**2 / 3 / np.where(is_positive, total, 1)
    return np.where(is_positive, cumulant, 0)
