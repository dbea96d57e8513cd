"""What the prior says about a sample that may have missed the high values.

Such a sample looks calm and precise, and shows no skewness of its own.
"""

import math

from stratawise.analysis.round_analysis import Analysis
from stratawise.estimation.parts import Part
from stratawise.estimation.statistics import SKEWED_VALUES, UNSAFE_SKEWNESS
from stratawise.records.manifest import PromisedPrior

# A sample is calm if its coefficient of variation is below this share of the prior's. On
# simulated skewed ground, upper limits failed twice as often in such samples as in the others.
_CALM = 0.85


def limits_may_fail(analysis: Analysis, target: str, part: Part) -> bool:
    """Return whether the sample or the prior shows that a mean's limits cannot be trusted."""
    return analysis.is_too_skewed(target, part) or prior_doubts_limits(analysis, target, part)


def prior_doubts_limits(analysis: Analysis, target: str, part: Part) -> bool:
    """Return whether the plan's prior suggests that a part's sample has missed high values."""
    promised = (analysis.plan.manifest.promise.targets or {}).get(target)
    if promised is None or promised.prior is None:
        return False
    site_count = analysis.result_count(target, part)
    if analysis.protocol.scheme.bulked:
        # Composites do not show how single sites vary.
        aliquot_count = site_count * len(analysis.plan.strata)
        return may_miss_high_values(promised.prior, aliquot_count, sample_cv=math.inf)
    # The prior speaks for the whole area.
    estimator = analysis.of_single_values(target)
    deviation = math.sqrt(estimator.population_variance().estimate)
    mean = abs(estimator.mean().estimate)
    return may_miss_high_values(promised.prior, site_count, deviation / mean if mean else 0)


def may_miss_high_values(prior: PromisedPrior, site_count: int, sample_cv: float) -> bool:
    """Return whether a prior is too skewed for so many sites, or their values too calm for it."""
    if prior.skewness < SKEWED_VALUES:
        return False
    skewness_of_mean = prior.skewness / math.sqrt(site_count)
    is_calm = sample_cv * abs(prior.mean) < _CALM * prior.sd
    return skewness_of_mean > UNSAFE_SKEWNESS or is_calm
