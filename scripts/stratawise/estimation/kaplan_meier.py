"""The mean of values of which some are known only to lie below a limit (Helsel 2012, chapter 6)."""

import numpy as np

from stratawise.arrays import Flags, Floats


def pseudo_values(values: Floats, is_non_detect: Flags, weights: Floats) -> Floats:
    """Return values whose weighted mean is Kaplan and Meier's, and has its linearised variance.

    A non-detect's value is its limit. Its weight is shared among the lower results; what lies
    below the lowest of all counts as that.
    """
    counts = weights > 0
    steps, step_of_site = np.unique(values[counts], return_inverse=True)
    shares = weights[counts] / weights.sum()
    is_detected = ~is_non_detect[counts]

    # Values are censored from below, so the curve is built from the highest step downwards.
    detected_at_step = np.bincount(step_of_site, shares * is_detected)
    at_risk = np.cumsum(np.bincount(step_of_site, shares))
    below_step = np.maximum(at_risk - detected_at_step, 0)
    share_below_step = np.cumprod((below_step / at_risk)[::-1])[::-1]
    distribution = np.append(share_below_step[1:], 1)
    area_up_to_step = np.append(0, np.cumsum(distribution[:-1] * np.diff(steps)))
    mean = steps[-1] - area_up_to_step[-1]

    # A site raises the mean if it is detected at its step, and lowers it by being at risk above.
    effect_of_step = area_up_to_step / np.where(area_up_to_step > 0, below_step, 1)
    effect_at_risk = np.cumsum((effect_of_step * detected_at_step / at_risk)[::-1])[::-1]
    influence = is_detected * effect_of_step[step_of_site] - effect_at_risk[step_of_site]
    pseudo = np.zeros(len(values))
    pseudo[counts] = mean + influence
    return pseudo
