"""The change of a mean between two rounds."""

from dataclasses import replace

import numpy as np

from stratawise.arrays import Ints
from stratawise.estimation.sample import Sample, Variance
from stratawise.estimation.statistics import Estimate, Scope


def independent_change(before: Estimate, after: Estimate, confidence: float) -> Estimate:
    """Variances add up; the degrees of freedom are Welch's."""
    variance = before.se**2 + after.se**2
    spread = before.se**4 / before.df + after.se**4 / after.df
    df = variance**2 / spread if spread else before.df + after.df
    return Estimate.of(after.estimate - before.estimate, Variance(variance, df), confidence)


def paired_change(
    before: Scope, after: Scope, union: Sample, places: tuple[Ints, Ints]
) -> Estimate:
    """For revisited sites, of which some may have a result in one round only.

    The change is the difference of the two rounds' own estimates. Its variance is that of the
    differences of their linearised terms, over the sites of either round. `places` gives the
    position in that `union` of each site of the two samples.
    """
    terms, scope, change = np.zeros(len(union.sites)), np.zeros(len(union.sites), bool), 0.0
    for sign, one, place in zip((-1, 1), (before, after), places, strict=True):
        mean, own = one.terms(one.sample.values)
        estimator = one.sample.estimators["classical"]
        group, count = estimator.group, estimator.counts
        # Centred in each group, so that a site missing from a round adds nothing to that round.
        centre = np.where(count > 1, np.bincount(group, own, len(count)) / np.maximum(count, 1), 0)
        terms[place] += sign * (own - centre[group])
        scope[place] |= one.within
        change += sign * mean
    # The finite population correction holds only as far as both rounds cover the union.
    group = union.estimators["classical"].group
    correction = np.zeros(len(union.lone))
    for one, place in zip((before, after), places, strict=True):
        estimator = one.sample.estimators["classical"]
        np.maximum.at(correction, group[place], estimator.correction[estimator.group])
    estimators = {name: replace(e, correction=correction) for name, e in union.estimators.items()}
    variance = replace(union, estimators=estimators).variance(terms, scope, after.method)
    return Estimate.of(change, variance, after.confidence)
