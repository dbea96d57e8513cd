"""The auxiliary variables of the regression estimator."""

from dataclasses import dataclass, replace

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Auxiliary:
    """Variables x whose mean is known in each stratum.

    `deviations` are each site's x less its stratum's true mean. The slopes are shrunk towards the
    `expected_slopes`: 1 for a map of the target, and 0 for a covariate.
    """

    deviations: Floats
    expected_slopes: Floats
    shrinkage: float

    def at(self, sites: Ints) -> "Auxiliary":
        """Return the variables at these sites only."""
        return replace(self, deviations=self.deviations[sites])
