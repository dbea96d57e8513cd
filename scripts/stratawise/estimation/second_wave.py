"""The rule for further sites: the cheapest with which a survey that missed will meet its limits.

Plans seal this rule by its number, and `verify` applies it again. Another rule gets another number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stratawise.allocation.whole_numbers import AllocationProblem, apportion, most_precise
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.targets import Limit
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate

# Plans seal this version of the rule, so that an auditor knows which one was promised.
RULE = 1
# A stratum whose results happen to lack the high values would get few further sites, and its mean
# would stay too low. So the shares follow the design, which counts as much as this many results.
_DESIGN_WEIGHT = 30
# What a domain without a standard error is taken to have, over its limit.
_UNKNOWN = 2.0
# A missed limit's variance is brought down to this share at most, since a trip is made anyway.
_MOST_KEPT = 0.9


@dataclass(frozen=True)
class Achieved:
    """A reported error over its limit. `noise` is the sampling variance of the log of its square.

    `variances` are those within the strata, and zero outside the limit's domain. The variance
    of the mean falls as the number of sites to the power `decay`, which spread makes more than 1.
    """

    ratio: float
    noise: float
    variances: Floats
    decay: float = 1.0

    def relief(self, old: float, z: float) -> float:
        """On the limit's variance, for sizes in proportion to it, if this share of sites is old.

        The reported variance will differ from its forecast by a lognormal factor, of which the old
        sites have settled their part. The margin is z of its deviations.
        """
        return float(np.exp(-z * np.sqrt(self.noise * (1 - old))) * old ** (1 - self.decay))

    @classmethod
    def of(
        cls,
        limit: Limit,
        found: Estimate,
        sample: Sample | None,
        scope: Flags,
        sd: Floats | None,
        decay: float,
    ) -> "Achieved":
        """`scope` marks the domain's strata, and `sd` has what the design expected of them all."""
        ratio = float(np.nan_to_num(found.in_form_of(limit) / limit.value, nan=_UNKNOWN))
        # A gamma variable's excess kurtosis is 1.5 times its squared skewness.
        noise = float(2 / np.nan_to_num(found.df, nan=1) + 1.5 * np.nan_to_num(found.skewness) ** 2)
        expected = scope * (1.0 if sd is None or not sd[scope].any() else sd**2)
        if sample is None:
            return cls(ratio, noise, expected, decay)
        stratum, values = sample.stratum[sample.inside], sample.values[sample.inside]
        count = np.bincount(stratum, minlength=len(scope))
        means = np.bincount(stratum, values, len(scope)) / np.maximum(count, 1)
        squares = np.bincount(stratum, (values - means[stratum]) ** 2, len(scope)) * scope
        free = np.maximum(count - 1, 0)
        scale = squares.sum() / (free @ expected) if squares.any() and free @ expected else 1
        variances = (_DESIGN_WEIGHT * scale * expected + squares) / (_DESIGN_WEIGHT + free)
        return cls(ratio, noise, variances * (count > 0), decay)


@dataclass(frozen=True)
class Progress:
    """Each stratum's results so far, its size, its cost for a site, and its room for more."""

    achieved: Sequence[Achieved]
    results: Ints
    size: Floats
    cost: Floats
    room: Ints
    finite: bool
    bulked: bool = False

    @property
    def is_met(self) -> bool:
        return all(one.ratio <= 1 for one in self.achieved)

    def _program(self) -> AllocationProblem:
        """With each limit's use at today's sizes as it was reported."""
        low, fraction = np.maximum(self.results, 1), self.finite / np.maximum(self.size, 1e-300)
        load = self.size[:, None] ** 2 * np.column_stack([one.variances for one in self.achieved])
        now = np.maximum(1 / low - fraction, 0) @ load
        load *= [one.ratio**2 for one in self.achieved] / np.where(now > 0, now, np.inf)
        return AllocationProblem(load, fraction @ load, self.cost, low, low + self.room)

    def needed(self, chance: float) -> Ints:
        """Further sites in each stratum, so that the report meets every limit with this chance."""
        if self.is_met:
            return np.zeros(len(self.size), int)
        program, missed = self._program(), np.array([one.ratio > 1 for one in self.achieved])
        z, scopes = (
            float(scipy.special.ndtri(max(chance, 0.5) ** (1 / missed.sum()))),
            program.coefficients > 0,
        )
        old = np.where(missed, 0.5, 1)
        most = np.where(missed, [_MOST_KEPT * one.ratio**2 for one in self.achieved], np.inf)
        # The margin depends on the share of old sites, and that on the margin.
        for _ in range(6):
            relief = [one.relief(own, z) for one, own in zip(self.achieved, old, strict=True)]
            tight = program.scaled(np.minimum(relief, most)).within_reach()
            n = tight.solve()[0]
            old = np.where(scopes.any(axis=0), program.low @ scopes / np.maximum(n @ scopes, 1), 1)
        further = tight.rounded(n) - program.low
        return np.full(len(further), further.max()) if self.bulked else further

    def best(self, total: int) -> Ints:
        """So many further sites, where they do most for the limits."""
        if self.bulked:
            return np.full(len(self.size), total // len(self.size))
        program = replace(self._program(), cost=np.ones(len(self.size)))
        if not program.coefficients.any():
            return (
                apportion(self.size, total + program.low.sum(), program.low, program.high)
                - program.low
            )
        return most_precise(program, total + program.low.sum(), spend_all=True) - program.low
