"""The change of a mean between two rounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stratawise.arrays import Ints
from stratawise.estimation.protocol import CLASSICAL
from stratawise.estimation.sample import Sample, Variance
from stratawise.estimation.statistics import Estimate, Scope


def independent_change(before: Estimate, after: Estimate, confidence: float) -> Estimate:
    return independent_sum([before, after], [-1, 1], confidence)


def independent_sum(
    parts: Sequence[Estimate], weights: Sequence[float], confidence: float
) -> Estimate:
    """Variances add up; the degrees of freedom are Welch's."""
    value, se, df = (
        np.array([getattr(one, name) for one in parts], float) for name in ("estimate", "se", "df")
    )
    variances = (se * weights) ** 2
    spread = np.sum(variances**2 / df)
    degrees = variances.sum() ** 2 / spread if spread else df.sum()
    return Estimate.of(float(value @ weights), Variance(variances.sum(), degrees), confidence)


def conservative_change(change: Estimate, exceedance: float) -> Estimate:
    """What the true change exceeds with this probability. A gain shrinks, and a loss grows."""
    return change.limit(exceedance, -1)


def paired_change(
    before: Scope, after: Scope, union: Sample, places: tuple[Ints, Ints]
) -> Estimate:
    """For revisited sites, of which some may have a result in one round only.

    The change is the difference of the two rounds' own estimates. Its variance is that of the
    differences of their linearised terms, over the sites of either round. `places` gives the
    position in that `union` of each site of the two samples.
    """
    terms, scope, change = np.zeros(len(union.sites)), np.zeros(len(union.sites), bool), 0.0
    joint = union.estimators[CLASSICAL]
    once = np.bincount(np.concatenate(places), minlength=len(terms)) == 1
    for sign, one, place in zip((-1, 1), (before, after), places, strict=True):
        mean, own = one.terms(one.sample.values)
        estimator = one.sample.estimators[CLASSICAL]
        group, count = estimator.group, estimator.counts
        # Centred in each group, so that a site missing from a round adds nothing to that round.
        centre = np.where(count > 1, np.bincount(group, own, len(count)) / np.maximum(count, 1), 0)
        # What is seen in one round only is to have that round's n / (n - 1), not the union's.
        n, both = np.maximum(count[group], 2), np.maximum(joint.counts[joint.group[place]], 2)
        scale = np.where(once[place], np.sqrt(n / (n - 1) * (both - 1) / both), 1)
        terms[place] += sign * scale * (own - centre[group])
        scope[place] |= one.within
        change += sign * mean
    # Which units were missed is chance even in a census, so then no correction applies.
    correction = np.where(np.bincount(joint.group, once, len(union.lone)) > 0, 1, joint.correction)
    estimators = {name: replace(e, correction=correction) for name, e in union.estimators.items()}
    variance = replace(union, estimators=estimators).variance(terms, scope, after.method)
    return Estimate.of(change, variance, after.confidence)
