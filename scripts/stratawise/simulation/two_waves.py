"""Simulated surveys in two waves: the first, the rule applied to its results, and the second."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.requirements import Requirement
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.second_wave import Achieved, Progress
from stratawise.estimation.statistics import Estimate
from stratawise.selection import gaps, pivotal
from stratawise.selection.draws import draw, local_pivotal_unequal
from stratawise.simulation.outcomes import Outcome
from stratawise.simulation.repetition import SimulatedFrame, SimulatedSurvey

# A simulated second wave stops at this multiple of the first, and then misses its limits.
_MOST_GROWTH = 10


@dataclass(frozen=True)
class WaveSimulation:
    """`strata` has the first wave's sites, and the second is sized for this `chance`."""

    protocol: SurveyProtocol
    strata: StrataTable
    frame: SimulatedFrame
    requirements: Sequence[Requirement]
    decays: Floats
    cost: Floats
    chance: float

    def surveys(
        self, populations: Mapping[str, Floats], state: Ints, count: int
    ) -> Iterator[SimulatedSurvey]:
        """They take the populations, which are the columns of these values, in turn."""
        frame, strata, scheme = self.frame, self.strata, self.protocol.scheme
        for k in range(count):
            if not (history := k % gaps.HISTORIES):
                firsts = [frame.draw(state, scheme, strata) for _ in range(gaps.HISTORIES)]
            survey = frame.survey(self.protocol, strata, firsts[history])
            values = {name: own[:, k % own.shape[1]] for name, own in populations.items()}
            further = self._progress(survey, values).needed(self.chance)
            if further.any():
                sites = np.concatenate(
                    [self._both_waves(state, h, n, firsts, history) for h, n in enumerate(further)]
                )
                share = strata.n.sum() / len(sites)
                survey = frame.survey(self.protocol, strata.extended(further), sites, share)
            yield survey

    def _progress(self, survey: SimulatedSurvey, values: Mapping[str, Floats]) -> Progress:
        strata, protocol, achieved = self.strata, self.protocol, []
        for need, decay in zip(self.requirements, self.decays, strict=True):
            own, within = values[need.target], need.strata_in(strata)
            sample = replace(survey.sample, values=own[survey.sites])
            achieved.append(
                Achieved.of(
                    need.limit,
                    survey.mean(need.target, own, within),
                    None if protocol.scheme.bulked else sample,
                    np.ones(len(strata), bool) if within is None else within,
                    strata.deviations.get(need.target),
                    decay,
                )
            )
        room = _MOST_GROWTH * strata.n
        if protocol.finite:
            room = np.minimum(room, [len(own) for own in self.frame.members] - strata.n)
        facts = strata.n, strata.size, self.cost, room, protocol.finite, protocol.scheme.bulked
        return Progress(achieved, *facts)

    def _both_waves(self, state: Ints, h: int, n: int, firsts: list[Ints], history: int) -> Ints:
        rows, points, finite = self.frame.members[h], self.frame.points, self.protocol.finite
        count, start = int(self.strata.n[h]), int(self.strata.n[:h].sum())
        own, scheme = [sites[start : start + count] for sites in firsts], self.protocol.scheme
        if not n:
            return own[history]
        if scheme.spread and gaps.has_gaps(finite, count + n, len(rows)):
            wanted = n * gaps.CANDIDATES_PER_SITE
            candidates = (
                pivotal.shuffled(state, rows, min(wanted, len(rows)))
                if finite
                else rows[pivotal.integers(state, len(rows), wanted)]
            )
            to_own, to_any = (
                gaps.squared_distances(points[candidates], [points[sites] for sites in histories])
                for histories in (own, firsts)
            )
            probability = gaps.gap_probabilities(to_own, to_any, count, n)[:, history]
            new = candidates[local_pivotal_unequal(state, points[candidates], probability).units]
            new = gaps.without_repeats(state, new, own[history], rows) if finite else new
        else:
            free = np.setdiff1d(rows, own[history]) if finite else rows
            plain = replace(scheme, with_replacement=not finite)
            new = free[draw(state, plain, points[free], n).units]
        return np.append(own[history], new)

    def outcomes(
        self, populations: Mapping[str, Floats], state: Ints, count: int
    ) -> tuple[list[Outcome], Ints]:
        """One for each requirement; and each survey's sites by stratum, in rows."""
        surveys, outcomes = list(self.surveys(populations, state, count)), []
        for need in self.requirements:
            values, within = populations[need.target], need.strata_in(self.strata)
            columns = np.arange(count) % values.shape[1]
            found = [
                vars(survey.mean(need.target, values[:, column], within))
                for survey, column in zip(surveys, columns, strict=True)
            ]
            estimate = Estimate(
                **{name: np.array([one[name] for one in found]) for name in found[0]}
            )
            truth = self.frame.true_means(values, self.strata, within)[columns]
            outcomes.append(Outcome(estimate, truth))
        return outcomes, np.array([survey.strata.n for survey in surveys])
