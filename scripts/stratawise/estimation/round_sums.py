"""Changes and other weighted sums of means, over the same sites or over independent ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Ints
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.linearisation import Linearisation
from stratawise.estimation.protocol import CLASSICAL
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate, Variance
from stratawise.methods.catalogue import Methods
from stratawise.methods.change import RoundTerms
from stratawise.methods.confidence_limits import LOWER

# The coefficients of the earlier and the later mean in a change.
CHANGE = (-1, 1)


class RoundInUnion(NamedTuple):
    """A round's estimator, and where each site of its sample stands among those of all rounds.

    What is summed is the estimator's mean, unless a `contrast` of means is given.
    """

    estimator: DomainEstimator
    positions: Ints
    contrast: Linearisation | None = None


def paired_sum(
    rounds: Sequence[RoundInUnion], coefficients: Sequence[float], union: Sample
) -> Estimate:
    """Return a weighted sum of the means of rounds that share sites.

    Each site's term is the same sum of its terms in the rounds. `union` is the sample of the sites
    that count in any round, and the last round decides the variance estimator.
    """
    value = 0.0
    concerned = np.zeros(len(union.sites), bool)
    round_terms = []
    for (estimator, positions, contrast), coefficient in zip(rounds, coefficients, strict=True):
        mean = contrast or estimator.linearised_mean()
        value += coefficient * mean.value
        concerned[positions] |= mean.concerned
        groups = estimator.sample.estimators[CLASSICAL]
        round_terms.append(RoundTerms(coefficient, mean.terms, groups, positions))

    methods = union.protocol.methods
    terms, correction = methods.change.functions.paired_terms(
        round_terms, union.estimators[CLASSICAL]
    )
    estimators = {
        name: replace(estimator, correction=correction)
        for name, estimator in union.estimators.items()
    }
    last = rounds[-1].estimator
    return replace(union, estimators=estimators).estimate(
        Linearisation(value, terms, concerned),
        last.variance_estimator,
        methods.change_limits,
        last.confidence,
    )


def independent_sum(
    estimates: Sequence[Estimate],
    coefficients: Sequence[float],
    methods: Methods,
    confidence: float,
) -> Estimate:
    """Return a weighted sum of estimates that share no site, so that their variances add up."""
    stacked = Estimate.stack(estimates)
    errors = stacked.se * coefficients
    variance, df = methods.change.functions.independent_variance(errors, stacked.df.astype(float))
    skewness = methods.change.functions.independent_skewness(errors, stacked.skewness)
    value = float(stacked.estimate @ coefficients)
    limits = methods.change_limits
    return Estimate.with_interval(value, Variance(variance, df), skewness, limits, confidence)


def conservative_change(change: Estimate, exceedance: float) -> Estimate:
    """Return what the true change exceeds with this probability. A gain shrinks; a loss grows."""
    return change.limit(exceedance, LOWER)
