"""What the reports of simulated surveys would say, beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stratawise.allocation.requirements import Requirement
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats
from stratawise.config.precision import Limit
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.statistics import Estimate
from stratawise.methods.confidence_limits import LOWER, UPPER, Side
from stratawise.selection.pivotal import stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import SimulatedFrame

# Each draw surveys every realisation, so a few give thousands of surveys.
_DRAWS = 24
# A known population has one realisation, and a power is a quantile, which settles slowly.
_DRAWS_IF_KNOWN = 240
_DRAWS_FOR_A_POWER = 1500
# The time goes with the sites simulated, so large samples get fewer draws.
_MOST_SITES = 200_000
_FEWEST_DRAWS = 12
# A domain of one site has no standard error. It misses its limit by this factor.
_RATIO_IF_UNKNOWN = 2
# The limit of a census may miss the truth by this share, through rounding alone.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outcome:
    """One mean in many surveys, which differ in their sites and their population."""

    reported: Estimate
    truth: Floats

    def ratios(self, limit: Limit) -> Floats:
        """Return each survey's reported error over the limit on it."""
        ratios = self.reported.in_form_of(limit) / limit.value
        return np.asarray(np.nan_to_num(ratios, nan=_RATIO_IF_UNKNOWN))

    def overshoot(self, confidence: float, side: Side) -> Floats:
        """Return how far each one-sided limit lies beyond the true mean. Below zero, it fails."""
        error = self.reported.estimate - self.truth
        return np.asarray(self.reported.limit_distance(confidence, side) + side * error)

    def coverage(self, confidence: float) -> float:
        """Return how often the one-sided limit holds, on the side where it does so less often."""
        slack = _ROUNDING * np.abs(self.truth)
        fails = [self.overshoot(confidence, side) < -slack for side in (UPPER, LOWER)]
        return float(min(np.mean(~failed) for failed in fails))

    def widening(self, limit: Limit, expected_se: float, df: float) -> float:
        """Return what the reported limits need for a margin or a verdict, over Student's."""
        if limit.difference:
            overshoots = [self.overshoot(limit.confidence, side) for side in (UPPER, LOWER)]
            needed = max(np.quantile(overshoot, limit.wanted_power) for overshoot in overshoots)
            student = expected_se * limit.in_standard_errors(df)
            if not np.ptp(self.truth):
                # The simulated part of a known population may lack its largest values.
                student *= np.sqrt(np.mean(self.reported.se**2)) / expected_se
        else:
            needed = np.mean(self.reported.margin(limit.confidence))
            student = np.mean(self.reported.se * limit.in_standard_errors(self.reported.df))
        return float(needed / student) if needed > 0 and student > 0 else 1.0


def error_ratios(requirements: Sequence[Requirement], outcomes: Sequence[Outcome]) -> Floats:
    """Return the reported error over its limit, by requirement (rows) and survey (columns)."""
    pairs = zip(requirements, outcomes, strict=True)
    return np.array([outcome.ratios(requirement.limit) for requirement, outcome in pairs])


def simulated_outcomes(
    protocol: SurveyProtocol,
    strata: StrataTable,
    frame: SimulatedFrame,
    realisations: Realisations,
    requirements: Sequence[Requirement],
) -> list[Outcome]:
    """Return the outcome for each requirement, over all pairs of a draw and a realisation."""
    populations = realisations.for_assurance
    realisation_count = max(values.shape[1] for values in populations.values())
    draw_count = _draw_count(realisations, requirements, int(strata.n.sum()))
    state = stream(realisations.seed, "chance")
    surveys = list(frame.surveys(protocol, strata, state, draw_count))

    outcomes = []
    for requirement in requirements:
        values = populations[requirement.target]
        within = requirement.strata_in(strata)
        means = [survey.mean(requirement.target, values, within) for survey in surveys]
        true_means = frame.true_means(values, strata, within)
        truth = np.broadcast_to(true_means, (draw_count, realisation_count))
        outcomes.append(Outcome(_pooled(means, realisation_count), truth.ravel()))
    return outcomes


def _draw_count(realisations: Realisations, requirements: Sequence[Requirement], n: int) -> int:
    """Return how many samples of n sites are drawn."""
    populations = realisations.for_assurance
    wanted = _DRAWS
    if any(populations[requirement.target].shape[1] == 1 for requirement in requirements):
        has_power = any(requirement.limit.difference for requirement in requirements)
        wanted = _DRAWS_FOR_A_POWER if has_power else _DRAWS_IF_KNOWN
    return min(wanted, max(_MOST_SITES // n, _FEWEST_DRAWS))


def _pooled(means: Sequence[Estimate], realisation_count: int) -> Estimate:
    """Return the means of all draws in one row. A known population's is repeated to fit."""
    figures = {}
    for name in ("estimate", "se", "df", "skewness"):
        by_draw = np.empty((len(means), realisation_count))
        for row, mean in zip(by_draw, means, strict=True):
            row[:] = getattr(mean, name)
        figures[name] = by_draw.ravel()
    return Estimate(**figures, limits=means[0].limits)
