"""Tell results that are in another unit from results that are merely surprising.

Units differ by powers of ten. So two sets of values are compared by the ratio of their medians, and
that ratio is held against what their own spread allows. The standard error of a median is
sqrt(pi / 2) times that of a mean, here of the logarithms.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.lab.value_checks import usual_units_like

# A slip of ten shows as seven if the truth is 30% off the other way, as a map's may well be.
_LEAST_RATIO = 7
# In a small batch it may show as five, which is worth a warning.
_LEAST_DOUBTFUL_RATIO = 5
# A survey makes dozens of comparisons, and should seldom be stopped by any of them.
_CONFIDENCE = 0.9995
# Fewer values have no median and no spread to speak of.
_FEWEST_VALUES = 3


@dataclass(frozen=True)
class Discrepancy:
    """The `median` of some results, far from an `expected` one, and whether chance is ruled out."""

    median: float
    expected: float
    is_sure: bool

    @property
    def ratio(self) -> float:
        """How many times the expected median theirs is."""
        return self.median / self.expected

    def likely_unit(self, read_as: str | None) -> str | None:
        """Return the usual unit that would bring the results to the expected, if one does."""
        for unit, scale in usual_units_like(read_as).items():
            if round(math.log10(scale * self.ratio)) == 0:
                return unit
        return None


def discrepancy_from_map(values: Floats, predictions: Floats) -> Discrepancy | None:
    """Compare results with a map's predictions at their sites. Return None if they agree."""
    logs = _logarithms(values)
    predicted_logs = _logarithms(predictions)
    if logs is None or predicted_logs is None:
        return None
    errors = logs - predicted_logs
    spread = float(errors.std(ddof=1))
    shift = float(np.median(logs) - np.median(predicted_logs))
    # A map predicts the mean, below which the median of skewed values lies by exp(variance / 2).
    excess = max(shift, -shift - spread**2 / 2)
    return _judged(logs, predicted_logs, excess, spread / math.sqrt(len(logs)), len(logs) - 1)


def discrepancy_between(values: Floats, others: Floats) -> Discrepancy | None:
    """Compare results with those of another batch or round. Return None if they agree."""
    logs = _logarithms(values)
    other_logs = _logarithms(others)
    if logs is None or other_logs is None:
        return None
    freedom = len(logs) + len(other_logs) - 2
    variance = (len(logs) * logs.var() + len(other_logs) * other_logs.var()) / freedom
    error_of_mean = math.sqrt(variance / len(logs) + variance / len(other_logs))
    excess = abs(float(np.median(logs) - np.median(other_logs)))
    return _judged(logs, other_logs, excess, error_of_mean, freedom)


def _logarithms(values: Floats) -> Floats | None:
    """Return the logarithms, with the least positive value for zeros; None if they say nothing."""
    positive = values[values > 0]
    if len(positive) < _FEWEST_VALUES or 2 * len(positive) <= len(values):
        return None
    return np.asarray(np.log(np.maximum(values, positive.min())))


def _judged(
    logs: Floats, expected_logs: Floats, excess: float, error_of_mean: float, freedom: int
) -> Discrepancy | None:
    """Return the discrepancy, if the `excess` of one median's logarithm is that of a slip."""
    if excess < math.log(_LEAST_DOUBTFUL_RATIO):
        return None
    quantile = scipy.special.stdtrit(freedom, _CONFIDENCE)
    by_chance = quantile * math.sqrt(math.pi / 2) * error_of_mean
    is_sure = excess > max(by_chance, math.log(_LEAST_RATIO))
    return Discrepancy(math.exp(np.median(logs)), math.exp(np.median(expected_logs)), bool(is_sure))
