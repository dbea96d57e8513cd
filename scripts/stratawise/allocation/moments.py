"""The expected mean and variance of each target in each stratum."""

from dataclasses import dataclass

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """Strata in rows and targets in columns. Variances have the divisor N.

    `size` counts units or, on ground, the area in cells.
    """

    size: Floats
    mean: Floats
    variance: Floats

    def pooled(self, strata: Ints) -> tuple[Floats, Floats]:
        """Mean and variance of these strata together, from the predictions' differences."""
        weights = self.size[strata] / self.size[strata].sum()
        mean = weights @ self.mean[strata]
        return mean, weights @ (self.variance[strata] + (self.mean[strata] - mean) ** 2)
