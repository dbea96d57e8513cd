"""Statistics as sums of one term for each site (Särndal, Swensson and Wretman 1992, chapter 5).

A statistic that is linearised in this way has the variance and the skewness of the sum of its
terms. So a new statistic needs only a function here, and `Sample.estimate` does the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from stratawise.arrays import Flags, Floats, Numbers
from stratawise.methods.ridge_regression import AssistedValues


@dataclass(frozen=True)
class Linearisation:
    """A statistic's `value`, and each site's term of its error.

    `concerned` marks the sites that the statistic rests on, which give its degrees of freedom.
    `amounts` are the sites' weighted values before centring. Where none is negative, they show
    which way a stratum of two sites is skewed. The skewness is that of the `terms`, unless there
    are `skewness_terms`. In a simulation, all have a column for each population.
    """

    value: Numbers
    terms: Floats
    concerned: Flags
    amounts: Floats | None = None
    skewness_terms: Floats | None = None


def linearised_mean(values: Floats, weight: Floats, within: Flags) -> Linearisation:
    """Return the weighted mean of the sites `within` a part of the population.

    This is the ratio of two estimated totals, whose terms are w (z - mean) / sum of w. The mean of
    ones and zeros is a share.
    """
    shares = weight_shares(weight, within)
    # From one of the values, so that equal ones leave no rounding errors to pass for variance.
    reference = values[np.argmax(within)]
    mean = reference + shares @ (values - reference)
    return Linearisation(mean, _weighted(values - mean, shares), within, _weighted(values, shares))


def linearised_ratio(
    numerators: Floats, divisors: Floats, weight: Floats, within: Flags
) -> Linearisation:
    """Return the ratio R of two totals, whose terms are w (y - R x) / total of x."""
    kept = weight * within
    divisor_total = kept @ divisors
    if not divisor_total > 0:
        return Linearisation(np.nan, np.full(len(weight), np.nan), within)
    ratio = kept @ numerators / divisor_total
    return Linearisation(ratio, kept * (numerators - ratio * divisors) / divisor_total, within)


def linearised_regression_mean(
    values: Floats, assisted: AssistedValues, weight: Floats, within: Flags
) -> Linearisation:
    """Return the regression estimate of the mean, whose terms are those of the residuals."""
    estimate = linearised_mean(assisted.for_estimate, weight, within)
    residuals = linearised_mean(assisted.for_variance, weight, within)
    amounts = _weighted(values, weight_shares(weight, within))
    return replace(estimate, terms=residuals.terms, amounts=amounts)


def linearised_total(
    values: Floats, weight: Floats, within: Flags, in_strata: Flags
) -> Linearisation:
    """Return the total of a part of unknown size.

    `in_strata` marks all sites of the strata that the part touches. Those outside it count as zero.
    """
    amounts = weight * within * values
    # Centred, since the strata's sizes are known and add no variance, even where strata are
    # collapsed or have one site.
    stratum_weight = weight * in_strata
    terms = amounts - stratum_weight * amounts.sum() / stratum_weight.sum()
    return Linearisation(float(amounts.sum()), terms, in_strata, amounts, skewness_terms=amounts)


def linearised_product(mean: Linearisation, size: Linearisation) -> Linearisation:
    """Return a mean times an estimated size, with the degrees of freedom of the mean."""
    terms = size.value * mean.terms + mean.value * size.terms
    return Linearisation(mean.value * size.value, terms, mean.concerned)


def weight_shares(weight: Floats, within: Flags) -> Floats:
    """Return weights that add up to 1 over the sites `within`, and are zero elsewhere."""
    kept = weight * within
    return np.asarray(kept / kept.sum())


def _weighted(values: Floats, weights: Floats) -> Floats:
    """Return each site's value times its weight, also for values with several columns."""
    return np.asarray((weights * values.T).T)
