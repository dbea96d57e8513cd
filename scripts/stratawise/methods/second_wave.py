"""The rule for further sites: the cheapest with which a survey that missed will meet its limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stratawise.allocation.whole_numbers import AllocationProblem, apportion, most_precise
from stratawise.arrays import Flags, Floats, Ints
from stratawise.methods.variance import TINY


@dataclass(frozen=True)
class LimitEvidence:
    """What the sites so far show about one precision limit.

    `ratio` is the reported error over the limit, and `df` and `skewness` are those of the
    estimate. `in_domain` marks the strata that the limit concerns, and `expected_sd` has what the
    design expected of all strata. `stratum` and `values` are those of the sites with a result;
    composites have none. The variance of the mean falls as the number of sites to the power
    `decay`, which spread makes more than 1. A first wave with a planned second has the
    `expected_ratio` that its design foresaw.
    """

    ratio: float
    df: float
    skewness: float
    in_domain: Flags
    expected_sd: Floats | None
    stratum: Ints | None
    values: Floats | None
    decay: float = 1.0
    expected_ratio: float | None = None


@dataclass(frozen=True)
class AchievedPrecision:
    """A reported error over its limit, as the rule weighs it.

    `noise` is the sampling variance of the log of the squared `ratio`. `variances` are those
    within the strata, and zero outside the limit's domain.
    """

    ratio: float
    noise: float
    variances: Floats
    decay: float = 1.0

    def variance_factor(self, old_share: float, z: float) -> float:
        """Return the factor on the variance that the limit allows, if this share of sites is old.

        The reported variance will differ from its forecast by a lognormal factor, of which the old
        sites have settled their part. The margin is z of its standard deviations.
        """
        margin = np.exp(-z * np.sqrt(self.noise * (1 - old_share)))
        credit_for_spread = old_share ** (1 - self.decay)
        return float(margin * credit_for_spread)


@dataclass(frozen=True)
class SecondWaveProblem:
    """Where a survey stands: its precision, and for each stratum the results so far, the size,
    the cost of a site and the room for more.

    In a `bulked` survey every composite takes one site from each stratum.
    """

    achieved: Sequence[AchievedPrecision]
    results: Ints
    size: Floats
    cost: Floats
    room: Ints
    finite: bool
    bulked: bool = False

    @property
    def is_met(self) -> bool:
        """Whether every limit is met already."""
        return all(precision.ratio <= 1 for precision in self.achieved)

    def allocation_problem(self) -> AllocationProblem:
        """Return the problem of allocation, scaled so that today's sizes give today's errors."""
        sites_so_far = np.maximum(self.results, 1)
        fraction_per_site = self.finite / np.maximum(self.size, TINY)
        variances = np.column_stack([precision.variances for precision in self.achieved])
        coefficients = self.size[:, None] ** 2 * variances
        variance_today = np.maximum(1 / sites_so_far - fraction_per_site, 0) @ coefficients
        squared_ratios = [precision.ratio**2 for precision in self.achieved]
        coefficients *= squared_ratios / np.where(variance_today > 0, variance_today, np.inf)
        return AllocationProblem(
            coefficients,
            fraction_per_site @ coefficients,
            self.cost,
            sites_so_far,
            sites_so_far + self.room,
        )


@dataclass(frozen=True)
class CheapestSecondWave:
    """Bethel's allocation on the variances seen so far. The catalogue explains the constants."""

    design_weight: float
    unknown_ratio: float
    most_variance_kept: float
    iterations: int

    def weigh(self, evidence: LimitEvidence) -> AchievedPrecision:
        """Return how near a limit the survey is, and how sure that is."""
        ratio = float(np.nan_to_num(evidence.ratio, nan=self.unknown_ratio))
        # A gamma variable's excess kurtosis is 1.5 times its squared skewness.
        excess_kurtosis = 1.5 * np.nan_to_num(evidence.skewness) ** 2
        noise = float(2 / np.nan_to_num(evidence.df, nan=1) + excess_kurtosis)
        return AchievedPrecision(ratio, noise, self._stratum_variances(evidence), evidence.decay)

    def _stratum_variances(self, evidence: LimitEvidence) -> Floats:
        """Return the variances seen within the strata, shrunk towards the design's pattern."""
        in_domain = evidence.in_domain
        expected = in_domain * 1.0
        if evidence.expected_sd is not None and evidence.expected_sd[in_domain].any():
            expected = in_domain * evidence.expected_sd**2
        if evidence.stratum is None or evidence.values is None:
            return expected

        stratum = evidence.stratum
        stratum_count = len(in_domain)
        counts = np.bincount(stratum, minlength=stratum_count)
        means = np.bincount(stratum, evidence.values, stratum_count) / np.maximum(counts, 1)
        squared_deviations = (evidence.values - means[stratum]) ** 2
        squares = np.bincount(stratum, squared_deviations, stratum_count) * in_domain
        degrees = np.maximum(counts - 1, 0)
        seen_over_expected = 1.0
        if squares.any() and degrees @ expected:
            seen_over_expected = squares.sum() / (degrees @ expected)
        design_squares = self.design_weight * seen_over_expected * expected
        variances = (design_squares + squares) / (self.design_weight + degrees)
        return np.asarray(variances * (counts > 0))

    def further_sites(self, problem: SecondWaveProblem, chance: float) -> Ints:
        """Return the sites to add to each stratum, so that every limit is met with this chance."""
        if problem.is_met:
            return np.zeros(len(problem.size), int)
        allocation = problem.allocation_problem()
        concerns_limit = allocation.coefficients > 0
        ratios = [precision.ratio for precision in problem.achieved]
        is_missed = np.array(ratios) > 1
        chance_per_limit = max(chance, 0.5) ** (1 / is_missed.sum())
        z = float(scipy.special.ndtri(chance_per_limit))
        most_kept = [self.most_variance_kept * ratio**2 for ratio in ratios]
        largest_factors = np.where(is_missed, most_kept, np.inf)

        # The margin depends on the share of old sites, and that on the margin.
        old_shares = np.where(is_missed, 0.5, 1)
        for _ in range(self.iterations):
            factors = [
                precision.variance_factor(old_share, z)
                for precision, old_share in zip(problem.achieved, old_shares, strict=True)
            ]
            tightened = allocation.scaled(np.minimum(factors, largest_factors)).within_reach()
            sizes = tightened.solve()[0]
            old_sites = allocation.low @ concerns_limit
            all_sites = np.maximum(sizes @ concerns_limit, 1)
            old_shares = np.where(concerns_limit.any(axis=0), old_sites / all_sites, 1)

        further = tightened.rounded(sizes) - allocation.low
        if problem.bulked:
            return np.full(len(further), further.max())
        return np.asarray(further)

    def best_use_of(self, problem: SecondWaveProblem, site_count: int) -> Ints:
        """Return so many further sites by stratum, where they do most for the limits."""
        stratum_count = len(problem.size)
        if problem.bulked:
            return np.full(stratum_count, site_count // stratum_count)
        allocation = replace(problem.allocation_problem(), cost=np.ones(stratum_count))
        total = site_count + allocation.low.sum()
        if allocation.coefficients.any():
            sizes = most_precise(allocation, total, spend_all=True)
        else:
            sizes = apportion(problem.size, total, allocation.low, allocation.high)
        return np.asarray(sizes - allocation.low)


@dataclass(frozen=True)
class WarySecondWave(CheapestSecondWave):
    """The same, but a first wave far calmer than its design foresaw does not end the survey.

    It has probably missed the rare high values, so its mean is too low and its error too small.
    """

    calm_share: float
    least_expected_ratio: float
    ratio_if_calm: float

    def weigh(self, evidence: LimitEvidence) -> AchievedPrecision:
        """Return how near a limit the survey is. One that is too calm has missed it."""
        achieved = super().weigh(evidence)
        expected = evidence.expected_ratio
        if expected is None or expected < self.least_expected_ratio:
            return achieved
        if achieved.ratio >= min(self.calm_share * expected, 1):
            return achieved
        return replace(achieved, ratio=max(expected, self.ratio_if_calm))
