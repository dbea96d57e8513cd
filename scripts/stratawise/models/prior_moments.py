"""How a prior's own values vary, which any model of them is held against."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stratawise.arrays import Floats


@dataclass(frozen=True)
class PriorMoments:
    """The number of a prior's values, and their moments on the measured scale."""

    points: int
    mean: float
    sd: float
    skewness: float
    least: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Return the moments of these values."""
        deviations = values - values.mean()
        skewness = np.mean(deviations**3) / values.std() ** 3 if values.std() else 0
        return cls(
            points=len(values),
            mean=float(values.mean()),
            sd=float(values.std(ddof=1)),
            skewness=float(skewness),
            least=float(values.min()),
        )

    def variation_ratio(self, mean: float, variance: float) -> float:
        """Return how much a population with these moments varies, over how much the prior does.

        For amounts this compares squared coefficients of variation, since their spread grows with
        their level. For values of either sign it compares variances.
        """
        ratio = variance / self.sd**2
        if self.least >= 0 and mean > 0:
            ratio *= (self.mean / mean) ** 2
        return float(ratio)
