"""What a ratio of two totals rests on, and in which unit it is given."""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Flags, Floats


@dataclass(frozen=True)
class RatioAtAllSites:
    """Every site gives a degree of freedom, and the ratio's unit is only a label."""

    def informative(self, numerators: Floats, divisors: Floats) -> Flags:
        """Return the sites that give the ratio its degrees of freedom."""
        return np.ones(len(divisors), bool)

    def scale(self, unit_factor: float | None) -> float:
        """Return the factor on the numerators, from that into the ratio's unit, if one is known."""
        return 1.0


@dataclass(frozen=True)
class RatioInItsUnit(RatioAtAllSites):
    """The parts' quotient is converted into the ratio's unit, and empty sites show nothing of it.

    Where few sites are cropped, the others would make the yield look surer than it is.
    """

    def informative(self, numerators: Floats, divisors: Floats) -> Flags:
        """Return the sites at which either part is other than zero."""
        return np.asarray((numerators != 0) | (divisors != 0))

    def scale(self, unit_factor: float | None) -> float:
        """Return the factor into the ratio's unit, or 1 if none is known."""
        return unit_factor or 1.0
