"""How a survey is drawn and estimated: the same for its design, its simulations and its report."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats
from stratawise.config.survey import Estimation
from stratawise.selection.schemes import Scheme

CLASSICAL, LOCAL, CALIBRATED, OF_COMPOSITES = "classical", "local", "local_calibrated", "composite"
# How the units' columns begin that hold a target's map, and a covariate of the regression.
MAP, COVARIATE = "map_of_", "covariate_"


@dataclass(frozen=True)
class SurveyProtocol:
    """A `continuous` population is ground; any other is a list of units."""

    scheme: Scheme
    continuous: bool
    estimation: Estimation

    @property
    def finite(self) -> bool:
        return self.scheme.is_finite(self.continuous)

    def auxiliary_columns(self, target: str, known: Collection[str]) -> dict[str, float]:
        """The known columns that assist a target's estimate, each with its expected slope."""
        slopes = {MAP + target: 1.0} | {
            COVARIATE + name: 0.0 for name in self.estimation.covariates
        }
        assisted = self.estimation.estimator == "regression"
        return {name: slope for name, slope in slopes.items() if assisted and name in known}

    @property
    def skewed(self) -> bool:
        return self.estimation.interval == "skew"

    def estimators(self, adopted: bool = False, located: bool = True) -> list[str]:
        """The variance estimators that suit the sample, the one in force first."""
        if not (self.scheme.spread and located):
            return [OF_COMPOSITES if self.scheme.bulked else CLASSICAL]
        # Nothing shows that a sample from elsewhere is spread, unless the user says so.
        wanted = self.estimation.variance
        in_force = wanted == "local" or (wanted == "auto" and not adopted)
        return [LOCAL, CLASSICAL] if in_force else [CLASSICAL, LOCAL]

    @property
    def neighbours(self) -> int | None:
        """Of the local variance, if that is in force."""
        return self.estimation.neighbours if self.estimators()[0] == LOCAL else None

    def degrees(self, n: Floats) -> float:
        """Roughly the degrees of freedom that strata of these sizes will have."""
        if self.scheme.bulked:
            return float(n.min() - 1)
        free = float(np.sum(np.maximum(n - 1, 0.5)))
        return min(free, 0.5 * float(n.sum())) if self.neighbours else free
