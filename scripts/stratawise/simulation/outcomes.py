"""What the reports of simulated surveys would say, beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stratawise.allocation.requirements import Requirement
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats
from stratawise.config.targets import Limit
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.statistics import Estimate
from stratawise.selection.pivotal import stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import SimulatedFrame

# Each draw surveys every realisation, so a known population or a power needs more draws.
_DRAWS, _DRAWS_IF_KNOWN, _DRAWS_FOR_A_POWER = 24, 240, 1500
_MOST_SITES = 200_000


@dataclass(frozen=True)
class Outcome:
    """One mean in many surveys, which differ in their sites and their population."""

    found: Estimate
    truth: Floats

    def ratios(self, limit: Limit) -> Floats:
        """Reported error over its limit. A domain of one site has none, and so misses any limit."""
        return np.asarray(np.nan_to_num(self.found.in_form_of(limit) / limit.value, nan=2))

    def overshoot(self, confidence: float, side: int) -> Floats:
        """How far the one-sided limit lies beyond the true mean; below zero where it fails."""
        return np.asarray(
            self.found.reach(confidence, side) + side * (self.found.estimate - self.truth)
        )

    def coverage(self, confidence: float) -> float:
        """Of the one-sided limit that holds less often."""
        slack = 1e-9 * np.abs(self.truth)
        return float(min(np.mean(~(self.overshoot(confidence, side) < -slack)) for side in (1, -1)))

    def widening(self, limit: Limit, expected: float, df: float) -> float:
        """What the reported limits need for a margin or a verdict, over Student's."""
        student = expected * limit.in_standard_errors(df)
        if limit.difference:
            sides = (self.overshoot(limit.confidence, side) for side in (1, -1))
            needed = max(np.quantile(one, limit.wanted_power) for one in sides)
            if not np.ptp(self.truth):
                # The simulated part of a known population may lack its largest values.
                student *= np.sqrt(np.mean(self.found.se**2)) / expected
        else:
            needed = np.mean(self.found.margin(limit.confidence))
            student = np.mean(self.found.se * limit.in_standard_errors(self.found.df))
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
    """One for each requirement."""
    populations = realisations.for_assurance
    width = max(values.shape[1] for values in populations.values())
    known = any(populations[need.target].shape[1] == 1 for need in requirements)
    most = _DRAWS_IF_KNOWN if known else _DRAWS
    if known and any(need.limit.difference for need in requirements):
        most = _DRAWS_FOR_A_POWER
    draws = min(most, max(_MOST_SITES // int(strata.n.sum()), 12))
    state, names = stream(realisations.seed, "chance"), ("estimate", "se", "df", "skewness")
    scopes = [need.strata_in(strata) for need in requirements]
    figures = np.empty((len(requirements), len(names), draws, width))
    for d, survey in enumerate(frame.surveys(protocol, strata, state, draws)):
        for k, need in enumerate(requirements):
            found = survey.mean(need.target, populations[need.target], scopes[k])
            for j, name in enumerate(names):
                figures[k, j, d] = getattr(found, name)
    outcomes = []
    for need, within, own in zip(requirements, scopes, figures, strict=True):
        means = frame.true_means(populations[need.target], strata, within)
        truth = np.broadcast_to(means, (draws, width))
        estimate = Estimate(**dict(zip(names, own.reshape(len(names), -1), strict=True)))
        outcomes.append(Outcome(estimate, truth.ravel()))
    return outcomes
