"""Weighted sums of the estimates of several rounds. A change has the weights -1 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.methods.variance import VarianceEstimator


class RoundTerms(NamedTuple):
    """One round's part in a sum over rounds.

    `terms` are the linearised terms of its sites, whose groups are those of its `estimator`.
    `positions` says where each of its sites stands among the sites of all rounds.
    """

    coefficient: float
    terms: Floats
    estimator: VarianceEstimator
    positions: Ints


@dataclass(frozen=True)
class LinearisedChange:
    """The difference of the rounds' own estimates. The catalogue explains the constant."""

    same_place_distance: float

    def limits_name(self, plan_limits: str) -> str:
        """Return the name of a change's confidence limits, which are Student's under any plan."""
        return "student"

    def paired_terms(
        self, rounds: Sequence[RoundTerms], union: VarianceEstimator
    ) -> tuple[Floats, Floats]:
        """Return each site's term summed over the rounds, and each group's finite correction.

        `union` has the groups of the sites of all rounds. A site may lack a result in some.
        """
        site_count = len(union.group)
        all_positions = np.concatenate([visit.positions for visit in rounds])
        is_unpaired = np.bincount(all_positions, minlength=site_count) < len(rounds)
        terms = np.zeros(site_count)
        for visit in rounds:
            # An unpaired site is to have its own round's n / (n - 1), not that of the union.
            n = np.maximum(visit.estimator.counts[visit.estimator.group], 2)
            union_n = np.maximum(union.counts[union.group[visit.positions]], 2)
            rescaling = np.sqrt(n / (n - 1) * (union_n - 1) / union_n)
            scale = np.where(is_unpaired[visit.positions], rescaling, 1)
            terms[visit.positions] += visit.coefficient * scale * _centred_in_groups(visit)
        # Which units were missed is chance even in a census, so then no correction applies.
        has_unpaired = np.bincount(union.group, is_unpaired, len(union.correction)) > 0
        return terms, np.where(has_unpaired, 1, union.correction)

    def independent_variance(self, errors: Floats, df: Floats) -> tuple[float, float]:
        """Return the variance of a sum of independent estimates, and Welch's degrees of freedom.

        `errors` are their standard errors, times their coefficients.
        """
        variances = errors**2
        denominator = np.sum(variances**2 / df)
        if not denominator:
            return variances.sum(), df.sum()
        return variances.sum(), variances.sum() ** 2 / denominator

    def independent_skewness(self, errors: Floats, skewness: Floats) -> float:
        """Return the skewness of a sum of independent estimates, whose third cumulants add up.

        `errors` are their standard errors, times their coefficients.
        """
        variance = np.sum(errors**2)
        return float(errors**3 @ skewness / variance**1.5) if variance > 0 else 0.0


@dataclass(frozen=True)
class ChangeWithPlanLimits(LinearisedChange):
    """The same, with the limits that the plan has for its means.

    Where a few sites lose much, Student's lower limit of a change is too high too often.
    """

    def limits_name(self, plan_limits: str) -> str:
        """Return the name of a change's confidence limits, which are those of the plan."""
        return plan_limits


def _centred_in_groups(visit: RoundTerms) -> Floats:
    """Return a round's terms less their group's mean, so that a missing site counts as zero."""
    group = visit.estimator.group
    counts = visit.estimator.counts
    means = np.bincount(group, visit.terms, len(counts)) / np.maximum(counts, 1)
    centres = np.where(counts > 1, means, 0)
    return np.asarray(visit.terms - centres[group])
