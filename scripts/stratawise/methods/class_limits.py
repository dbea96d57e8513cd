"""Confidence limits for the share of a class, which hold where the class is rare or unseen."""

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class AddedSiteLimits:
    """Limits as if one more site had been drawn, the heaviest that could have gone the other way.

    A rare class may hide in a large stratum whose few sites all missed it. The variance is then far
    too small, but the weight of one of those sites shows how much could hide. Fay and Feuer (1997)
    do this for rates. For a simple random sample these are nearly Clopper and Pearson's limits.
    """

    def interval(
        self, share: float, se: float, miss_weight: float, hit_weight: float, confidence: float
    ) -> tuple[float, float]:
        """Return the two-sided interval of a share.

        The weights are those of the added sites, as shares of all the weight: one that lacks the
        class, for the lower limit, and one that has it, for the upper.
        """
        probability = (1 + confidence) / 2
        lower = 1 - _upper_limit(1 - share, se, miss_weight, probability)
        return lower, _upper_limit(share, se, hit_weight, probability)

    def widened(self, distance: float, weight: float, confidence: float) -> float:
        """Return the distance from a change of a share to its limit, with room for unseen changes.

        Where no site of this `weight` changed, -log(tail) of them may have been expected to.
        """
        unseen = -np.log((1 - confidence) / 2) * weight
        return float(np.hypot(distance, unseen))


def _upper_limit(share: float, se: float, weight: float, probability: float) -> float:
    """Return a quantile of the beta distribution with the moments that one more hit would give."""
    mean = (share + weight) / (1 + weight)
    variance = (se**2 + (weight * (1 - mean)) ** 2) / (1 + weight) ** 2
    if not (variance > 0 and 0 < mean < 1):
        return float(np.clip(mean, 0, 1))
    site_count = mean * (1 - mean) / variance - 1
    if site_count <= 0:
        return 1.0
    limit = scipy.special.betaincinv(site_count * mean, site_count * (1 - mean), probability)
    return max(float(limit), share)
