"""The regression estimator for a sensor at all sites and the lab at some (Brus 2022, chapter 11).

A stratum has n₁ sites with the sensor's x, and n₂ of them have the lab's z. With one slope b for
all strata, and its residuals e, the stratum's mean and that mean's variance are

    z̄₂ + b (x̄₁ - x̄₂)        b² s²(x) / n₁ + s²(e) / n₂

Both follow from a single value for each site: the line's value, plus n₁ / n₂ times the residual
where there is one. So any variance estimator applies, and so does any sum over rounds.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stratawise.arrays import Flags, Floats, Ints
from stratawise.methods.variance import TINY


@dataclass(frozen=True)
class CorrectedReadings:
    """Each site's value on the lab's scale, as the estimate takes it and as its variance does.

    The line is that of the lab on the sensor.
    """

    for_estimate: Floats
    for_variance: Floats
    intercept: float
    slope: float


@dataclass(frozen=True)
class TwoPhaseRegression:
    """The estimator of this module. The catalogue explains the constants."""

    most_leverage: float
    fewest_assays: int
    rests_on_assays: ClassVar[bool] = False

    def correct(
        self, readings: Floats, assays: Floats, stratum: Ints, weight: Floats, correction: Floats
    ) -> CorrectedReadings:
        """Return the values of sites that all have a reading, and in each stratum some assays.

        `assays` is NaN elsewhere. `correction` is each site's finite population factor, which the
        variance estimator will apply to the residuals too.
        """
        is_assayed = ~np.isnan(assays)
        expansion = _sums(weight, stratum) / _sums(weight * is_assayed, stratum)
        assay_weight = weight * expansion * is_assayed
        assay_weight /= assay_weight.sum()
        results = np.where(is_assayed, assays, 0)
        centred = readings - assay_weight @ readings
        spread = assay_weight @ centred**2
        has_spread = np.ptp(readings[is_assayed]) > 0
        slope = float(assay_weight @ (centred * results) / spread) if has_spread else 0.0
        fitted = assay_weight @ results + slope * centred
        residuals = is_assayed * (results - fitted)
        offset = _sums(assay_weight * residuals, stratum) / _sums(assay_weight, stratum)

        # A lone assay shows no spread in its stratum, so it is measured from the common line.
        is_lone = (_sums(is_assayed, stratum) == 1) & (expansion > 1)
        deviations = is_assayed * (residuals - offset)
        leverage = assay_weight * (is_lone + has_spread * centred**2 / max(spread, TINY))
        factor = expansion * _variance_scale(is_assayed, stratum, correction)
        # The line was fitted to these very assays. Their residuals without them would be larger.
        factor = 1 + (factor - 1) / (1 - np.minimum(leverage, self.most_leverage))
        return CorrectedReadings(
            for_estimate=fitted + offset + expansion * deviations,
            for_variance=fitted + offset + factor * np.where(is_lone, residuals, deviations),
            intercept=float(assay_weight @ (results - slope * readings)),
            slope=slope,
        )


@dataclass(frozen=True)
class TwoPhaseRestingOnAssays(TwoPhaseRegression):
    """The same, but the assays give a change its degrees of freedom too, as they do the mean.

    Until there are readings, the assays alone give the estimate. And a limit on a change counts on
    no revisit to cancel the sensor's errors.
    """

    rests_on_assays: ClassVar[bool] = True


def _variance_scale(is_assayed: Flags, stratum: Ints, correction: Floats) -> Floats:
    """Return the factor on residuals that makes a variance for n₁ sites right for n₂ assays.

    It puts n₂ / (n₂ - 1) in place of n₁ / (n₁ - 1), and 1 - n₂ / N in place of 1 - n₁ / N.
    """
    sites = _sums(np.ones(len(stratum)), stratum)
    assays = _sums(is_assayed, stratum)
    degrees = np.where(assays > 1, assays / np.maximum(assays - 1, 1) * (sites - 1) / sites, 1)
    assay_correction = 1 - (1 - correction) * assays / sites
    finite = np.divide(assay_correction, correction, out=np.ones(len(sites)), where=correction > 0)
    return np.asarray(np.sqrt(degrees * finite))


def _sums(values: Floats | Flags, stratum: Ints) -> Floats:
    """Return for each site the sum of the values in its stratum."""
    return np.asarray(np.bincount(stratum, values)[stratum])
