"""How many of a stratum's sites go to the lab, where a sensor measures them all.

With n₂ assays among n₁ sites, a stratum's variance is that of n₁ assays, plus

    S² (1 - correlation²) (1 / n₂ - 1 / n₁)
"""

from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.whole_numbers import LARGEST_RATIO
from stratawise.arrays import Floats, Ints

# The variance of a stratum's residuals needs two of them.
_FEWEST_IN_STRATUM = 2
# The residuals of a line through fewer assays say too little about its error.
_FEWEST_IN_ALL = 8
# A share times its sites can miss a whole number by rounding, which must not add an assay.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class AssayProblem:
    """A `sizing` as if the lab measured every site, though its costs are those without the lab.

    `unexplained` has 1 - correlation² for each of its targets, and 0 for one without a sensor.
    """

    sizing: Sizing
    unexplained: Floats
    assay_cost: float

    def at_shares(self, shares: Floats | float) -> Sizing:
        """Return the sizing in which this share of each stratum's sites is assayed."""
        sizing = self.sizing
        by_stratum = np.broadcast_to(shares, len(sizing.cost))
        typical_share = float(by_stratum.mean())

        def degrees(n: Floats) -> float:
            """Return the degrees of freedom, which are at most those of the assays."""
            assays = np.maximum(typical_share * n, _FEWEST_IN_STRATUM)
            return min(sizing.degrees(n), float(np.sum(assays - 1)))

        return replace(
            sizing,
            cost=sizing.cost + by_stratum * self.assay_cost,
            second_phase=np.outer(1 / by_stratum - 1, self.unexplained),
            unexplained=self.unexplained,
            degrees=degrees,
        )

    def cost(self, n: Ints, assays: Ints) -> float:
        """Return the cost of these sites and assays."""
        return float(n @ self.sizing.cost + assays.sum() * self.assay_cost)

    def at_least(self, n: Ints, share: float = 0) -> Ints:
        """Return each stratum's assays: this share of its sites, and never too few."""
        share = max(share, _FEWEST_IN_ALL / n.sum())
        assays = np.clip(np.ceil(share * n - _ROUNDING), _FEWEST_IN_STRATUM, n).astype(int)
        is_census = self.sizing.finite & (n >= self.sizing.moments.size)
        return np.where(is_census, n, assays)

    def added_until_enough(self, n: Ints, share: float, budget: float | None) -> Ints:
        """Return the fewest assays that meet the limits or, with a budget, the best that it buys.

        Each goes where it lowers the missed limits most. About this `share` of the sites is
        expected, which gives the degrees of freedom.
        """
        expected = self.at_shares(share)
        all_assayed = replace(expected, second_phase=0.0).program(n)
        with_residuals = replace(expected, second_phase=self.unexplained).program(n)
        coefficients = with_residuals.coefficients - all_assayed.coefficients
        least_ratios = all_assayed.constraint_ratio(n)
        assays = self.at_least(n)
        while budget is None or self.cost(n, assays) + self.assay_cost <= budget:
            ratios = least_ratios + (1 / assays - 1 / n) @ coefficients
            is_pressing = ratios > LARGEST_RATIO if budget is None else ratios == ratios.max()
            gains = (assays < n) * (coefficients @ is_pressing) / (assays * (assays + 1))
            if not gains.any():
                break
            assays[np.argmax(gains)] += 1
        return assays
