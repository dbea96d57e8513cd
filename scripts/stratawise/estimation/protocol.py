"""How a survey is drawn and estimated: the same for its design, its simulations and its report."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratawise.arrays import Floats
from stratawise.config.survey import Estimation
from stratawise.methods.catalogue import Methods, names_for_kinds
from stratawise.selection.schemes import Scheme

# The variance estimators, as the column `method` of the estimates names them.
CLASSICAL = "classical"
LOCAL = "local"
CALIBRATED = "local_calibrated"
OF_COMPOSITES = "composite"

# How a unit's column begins that holds a target's map.
MAP = "map_of_"
# How a unit's column begins that holds a covariate of the regression.
COVARIATE = "covariate_"


@dataclass(frozen=True)
class SurveyProtocol:
    """The scheme of selection, the estimators, and the versions of their methods.

    A `continuous` population is ground; any other is a list of units. `sealed_methods` are those
    of a plan or a ledger entry. Without them, the newest versions apply.
    """

    scheme: Scheme
    continuous: bool
    estimation: Estimation
    sealed_methods: Methods | None = None
    # The keys of the targets that call for methods of their own.
    kinds: Collection[str] = ()

    @cached_property
    def methods(self) -> Methods:
        """The methods in force."""
        if self.sealed_methods is not None:
            return self.sealed_methods
        return Methods.for_new_work(**self.method_names(self.estimators()[0]))

    def method_names(self, variance: str) -> dict[str, str]:
        """Return the methods that the settings choose, by role, with this variance in force."""
        names = {"draw": self.scheme.name, "variance": variance, "limits": self.estimation.interval}
        return names | names_for_kinds(self.kinds)

    @property
    def finite(self) -> bool:
        """Whether the finite population correction applies."""
        return self.scheme.is_finite(self.continuous)

    @property
    def skewed(self) -> bool:
        """Whether the confidence limits in force allow for skewness."""
        return self.estimation.interval == "skew"

    def auxiliary_columns(self, target: str, known: Collection[str]) -> dict[str, float]:
        """Return the known columns that assist a target's estimate, with their expected slopes."""
        if self.estimation.estimator != "regression":
            return {}
        slopes = {MAP + target: 1.0}
        for covariate in self.estimation.covariates:
            slopes[COVARIATE + covariate] = 0.0
        return {column: slope for column, slope in slopes.items() if column in known}

    def estimators(self, adopted: bool = False, located: bool = True) -> list[str]:
        """Return the variance estimators that suit the sample, with the one in force first."""
        if self.scheme.bulked:
            return [OF_COMPOSITES]
        if not (self.scheme.spread and located):
            return [CLASSICAL]
        wanted = self.estimation.variance
        # Nothing shows that a sample from elsewhere is spread, unless the user says so.
        if wanted == "local" or (wanted == "auto" and not adopted):
            return [LOCAL, CLASSICAL]
        return [CLASSICAL, LOCAL]

    @property
    def neighbours(self) -> int | None:
        """How many neighbours the local variance compares a site with, if it is in force."""
        return self.estimation.neighbours if self.estimators()[0] == LOCAL else None

    def degrees(self, n: Floats) -> float:
        """Return roughly the degrees of freedom that strata with these sites will have."""
        if self.scheme.bulked:
            return float(n.min() - 1)
        # Two strata with one site each are collapsed, and share one degree of freedom.
        classical = float(np.sum(np.maximum(n - 1, 0.5)))
        if self.neighbours:
            return min(classical, 0.5 * float(n.sum()))
        return classical
