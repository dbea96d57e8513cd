"""The regression estimator, with a level for each stratum and shrunken slopes for all.

    mean = plain mean of (z - b (x - the stratum's known mean of x))

Without shrinkage this is calibration on the strata and x (Särndal, Swensson and Wretman 1992).
"""

from dataclasses import dataclass, replace

import numpy as np

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Auxiliary:
    """`deviations` are each site's x less its stratum's true mean.

    The slopes are shrunk towards the `expected`: 1 for a map of the target, and 0 for a covariate.
    """

    deviations: Floats
    expected: Floats
    shrinkage: float

    def at(self, sites: Ints) -> "Auxiliary":
        return replace(self, deviations=self.deviations[sites])

    def assist(self, values: Floats, stratum: Ints, weight: Floats) -> tuple[Floats, Floats]:
        """The values that give the estimate, and those that give its variance.

        These have each site's residual under slopes that were fitted without it. Without shrinkage
        they have the usual residual, times the site's g-weight.
        """
        share, count = weight / weight.mean(), np.bincount(stratum)[stratum]
        totals = np.bincount(stratum, share)

        def centred(columns: Floats) -> Floats:
            sums = np.zeros((len(totals), columns.shape[1]))
            np.add.at(sums, stratum, share[:, None] * columns)
            return np.asarray(columns - sums[stratum] / totals[stratum, None])

        x = centred(self.deviations)
        scale = np.sqrt(share @ x**2 / max(len(x) - np.count_nonzero(totals), 1))
        scale = np.where(scale > 1e-9 * np.abs(self.deviations).max(axis=0), scale, np.inf)
        x, terms = x / scale, x.shape[1]
        inverse = np.linalg.pinv(
            x.T @ (share[:, None] * x) + self.shrinkage * terms * np.eye(terms)
        )
        rest = values.reshape(len(values), -1) - (self.deviations @ self.expected)[:, None]
        assisted = rest - self.deviations / scale @ (inverse @ (x.T @ (share[:, None] * rest)))
        residuals, lean = centred(assisted), x @ inverse
        if self.shrinkage:
            leverage = share * np.sum(lean * x, axis=1) * count / np.maximum(count - 1, 1)
            factor = 1 / (1 - np.minimum(leverage, 0.9))
        else:
            factor = 1 - lean @ (share @ (self.deviations / scale))
        held_out = assisted + (factor[:, None] - 1) * residuals
        return assisted.reshape(values.shape), held_out.reshape(values.shape)
