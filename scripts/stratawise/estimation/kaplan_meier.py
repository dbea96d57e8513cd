"""The mean of values of which some are known only to lie below a limit (Helsel 2012, chapter 6)."""

import numpy as np

from stratawise.arrays import Flags, Floats


def pseudo_values(values: Floats, below: Flags, weights: Floats) -> Floats:
    """Values whose weighted mean is Kaplan and Meier's, and whose variance is its linearised one.

    A non-detect's value is its limit. Its weight is shared among the lower results; what lies
    below the lowest of all counts as that.
    """
    steps, rank = np.unique(values[weights > 0], return_inverse=True)
    own, seen = weights[weights > 0] / weights.sum(), ~below[weights > 0]
    found, at_risk = np.bincount(rank, own * seen), np.cumsum(np.bincount(rank, own))
    rest = np.maximum(at_risk - found, 0)
    # The share at or below each step, and the area under that curve up to the step.
    share = np.append(np.cumprod((rest / at_risk)[::-1])[::-1][1:], 1)
    area = np.append(0, np.cumsum(share[:-1] * np.diff(steps)))
    pull = area / np.where(area > 0, rest, 1)
    influence = seen * pull[rank] - np.cumsum((pull * found / at_risk)[::-1])[::-1][rank]
    result = np.zeros(len(values))
    result[weights > 0] = steps[-1] - area[-1] + influence
    return result
