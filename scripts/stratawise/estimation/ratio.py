"""The ratio of two totals, such as the harvest over the area that is cropped."""

from dataclasses import dataclass, replace

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.estimation.linearisation import Linearisation, linearised_ratio
from stratawise.estimation.sample import Sample


@dataclass(frozen=True)
class RatioOfTotals:
    """The two values at each of a sample's sites. Both are zero outside the population.

    The `informative` sites give the degrees of freedom.
    """

    numerators: Floats
    divisors: Floats
    informative: Flags

    def linearised(self, weight: Floats, within: Flags) -> Linearisation:
        """Return the ratio in a part of the population, with each site's term."""
        ratio = linearised_ratio(self.numerators, self.divisors, weight, within)
        return replace(ratio, concerned=within & self.informative)

    def is_defined(self, weight: Floats, within: Flags) -> bool:
        """Return whether the divisor's total in a part of the population is above zero."""
        return bool((weight * within) @ self.divisors > 0)


def ratio_sample(sample: Sample, divisors: Floats) -> Sample:
    """Return the sample whose mean is the total of its values over the total of the `divisors`.

    The divisors refer to the table of sites that the sample came from.
    """
    method = sample.protocol.methods.ratio
    assert method is not None
    divisors = np.where(sample.inside, divisors[sample.sites], 0)
    informative = method.functions.informative(sample.values, divisors)
    ratio = RatioOfTotals(sample.values, divisors, informative)
    values = np.zeros(len(sample.sites))
    if ratio.is_defined(sample.weight, sample.inside):
        weight = sample.weight * sample.inside
        values = sample.inside * equivalent_values(ratio.numerators, ratio.divisors, weight)
    return replace(sample, values=values, mean_rule=ratio)


def equivalent_values(numerators: Floats, divisors: Floats, weight: Floats) -> Floats:
    """Return R + (y - R x) / mean of x: values whose mean has the size and the error of R."""
    mean_divisor = np.average(divisors, weights=weight)
    ratio = np.average(numerators, weights=weight) / mean_divisor
    return np.asarray(ratio + (numerators - ratio * divisors) / mean_divisor)
