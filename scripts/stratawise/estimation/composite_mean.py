"""The mean from composite samples that each take one site from every stratum."""

import numpy as np

from stratawise.arrays import Floats, Numbers
from stratawise.estimation.linearisation import linearised_mean
from stratawise.estimation.statistics import Estimate, Variance
from stratawise.methods.catalogue import Methods


def composite_mean(
    values: Floats, methods: Methods, confidence: float, skewed: bool = False
) -> Estimate:
    """Return the mean of composites across strata of equal area.

    Each composite is an independent estimate of the mean, so together they are one group of a
    sample with equal weights.
    """
    count = len(values)
    mean = linearised_mean(values, np.ones(count), np.ones(count, bool))
    estimator = methods.variance.functions.estimator(np.zeros(count, int), np.ones(1))
    components = estimator.components(mean.terms.reshape(count, -1))
    variance: Numbers = components.reshape(values.shape[1:])[()]
    if count < 2:
        variance = np.nan

    limits = methods.limits.or_beside("skew" if skewed else "student")
    skewness = limits.skewness(estimator, mean.terms, None) if count > 2 else 0
    return Estimate.with_interval(
        mean.value, Variance(variance, count - 1), skewness, limits, confidence
    )
