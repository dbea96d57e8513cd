"""The regression estimator, with a level for each stratum and shrunken slopes for all.

    mean = plain mean of (z - b (x - the stratum's known mean of x))

Without shrinkage this is calibration on the strata and x (Särndal, Swensson and Wretman 1992).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats, Ints

# A variable whose spread within strata is below this share of its size is constant there.
_NEGLIGIBLE = 1e-9


class AssistedValues(NamedTuple):
    """The sites' values, less what the auxiliary variables explain of them."""

    for_estimate: Floats
    for_variance: Floats


@dataclass(frozen=True)
class RidgeRegression:
    """Slopes that are shrunk towards expected ones. The catalogue explains the constant."""

    most_leverage: float

    def assist(
        self,
        values: Floats,
        stratum: Ints,
        weight: Floats,
        deviations: Floats,
        expected_slopes: Floats,
        shrinkage: float,
    ) -> AssistedValues:
        """Return the values whose plain mean is the regression estimate, and those of its variance.

        `deviations` are each site's x less its stratum's true mean. For the variance, a site has
        its residual under slopes that were fitted without it. Without shrinkage it has the usual
        residual, times its g-weight.
        """
        relative_weight = weight / weight.mean()
        x, scale = _standardised(deviations, stratum, relative_weight)
        variable_count = x.shape[1]
        penalty = shrinkage * variable_count * np.eye(variable_count)
        inverse = np.linalg.pinv(x.T @ (relative_weight[:, None] * x) + penalty)

        unexplained = values.reshape(len(values), -1) - (deviations @ expected_slopes)[:, None]
        slopes = inverse @ (x.T @ (relative_weight[:, None] * unexplained))
        assisted = unexplained - deviations / scale @ slopes

        influence = x @ inverse
        if shrinkage:
            n = np.bincount(stratum)[stratum]
            leverage = relative_weight * np.sum(influence * x, axis=1) * n / np.maximum(n - 1, 1)
            inflation = 1 / (1 - np.minimum(leverage, self.most_leverage))
        else:
            inflation = 1 - influence @ (relative_weight @ (deviations / scale))
        residuals = _centred_in_strata(assisted, stratum, relative_weight)
        held_out = assisted + (inflation[:, None] - 1) * residuals
        return AssistedValues(assisted.reshape(values.shape), held_out.reshape(values.shape))


def _standardised(variables: Floats, stratum: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """Return the variables centred within strata and over their pooled deviation, and that."""
    centred = _centred_in_strata(variables, stratum, weight)
    degrees = max(len(centred) - np.count_nonzero(np.bincount(stratum)), 1)
    scale = np.sqrt(weight @ centred**2 / degrees)
    varies = scale > _NEGLIGIBLE * np.abs(variables).max(axis=0)
    # An endless scale turns a constant variable into zeros.
    scale = np.where(varies, scale, np.inf)
    return centred / scale, scale


def _centred_in_strata(columns: Floats, stratum: Ints, weight: Floats) -> Floats:
    """Return each column less its weighted mean in each stratum."""
    stratum_weights = np.bincount(stratum, weight)
    sums = np.zeros((len(stratum_weights), columns.shape[1]))
    np.add.at(sums, stratum, weight[:, None] * columns)
    return np.asarray(columns - sums[stratum] / stratum_weights[stratum, None])
