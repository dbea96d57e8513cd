"""The expected mean and variance of each target in each stratum."""

from dataclasses import dataclass

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """The targets' moments, with strata in rows and targets in columns."""

    # Each stratum's number of units or, on ground, its area in cells.
    size: Floats
    mean: Floats
    # With the divisor N.
    variance: Floats

    def pooled(self, strata: Ints) -> tuple[Floats, Floats]:
        """Return each target's mean and variance over these strata together.

        The variance is sum_h W_h (variance_h + (mean_h - mean)²), so the part between the strata
        comes from the differences of the predictions alone.
        """
        weights = self.size[strata] / self.size[strata].sum()
        mean = weights @ self.mean[strata]
        variance = weights @ (self.variance[strata] + (self.mean[strata] - mean) ** 2)
        return mean, variance
