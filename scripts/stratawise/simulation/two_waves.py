"""Simulated surveys in two waves: the first, the rule applied to its results, and the second."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.requirements import Requirement
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.statistics import Estimate
from stratawise.estimation.wave_evidence import limit_evidence
from stratawise.methods.second_wave import SecondWaveProblem
from stratawise.selection import gaps, pivotal
from stratawise.selection.draw_constants import CANDIDATES_PER_SITE, HISTORIES
from stratawise.selection.draws import draw, local_pivotal_unequal
from stratawise.simulation.outcomes import Outcome
from stratawise.simulation.repetition import SimulatedFrame, SimulatedSurvey

# A simulated second wave stops at this multiple of the first, and then misses its limits.
_MOST_GROWTH = 10


@dataclass(frozen=True)
class WaveSimulation:
    """Surveys whose first wave has the sites of `strata`, and whose second is sized for `chance`.

    `decays` has, for each requirement, the power of the sample size by which its variance falls.
    `expected_ratios` has the error that the design expects of the first wave, over the limit.
    """

    protocol: SurveyProtocol
    strata: StrataTable
    frame: SimulatedFrame
    requirements: Sequence[Requirement]
    decays: Floats
    expected_ratios: Floats
    cost: Floats
    chance: float

    def surveys(
        self, populations: Mapping[str, Floats], state: Ints, count: int
    ) -> Iterator[SimulatedSurvey]:
        """Yield so many surveys. They take the populations, which are in columns, in turn."""
        wave_rule = self.protocol.methods.wave_rule.functions
        for number in range(count):
            # Filling the gaps needs other first waves that might have been. Each serves in turn.
            history = number % HISTORIES
            if history == 0:
                first_waves = [self._first_wave(state) for _ in range(HISTORIES)]
            survey = self.frame.survey(self.protocol, self.strata, first_waves[history])
            values = {
                target: columns[:, number % columns.shape[1]]
                for target, columns in populations.items()
            }
            further = wave_rule.further_sites(self._problem(survey, values), self.chance)
            if further.any():
                survey = self._extended(state, further, first_waves, history)
            yield survey

    def _first_wave(self, state: Ints) -> Ints:
        return self.frame.draw(state, self.protocol.scheme, self.strata)

    def _problem(self, survey: SimulatedSurvey, values: Mapping[str, Floats]) -> SecondWaveProblem:
        """Return where a survey stands after its first wave, on a population with these values."""
        strata = self.strata
        protocol = self.protocol
        achieved = []
        for index, requirement in enumerate(self.requirements):
            target = requirement.target
            within = requirement.strata_in(strata)
            sample = replace(survey.sample, values=values[target][survey.sites])
            evidence = limit_evidence(
                requirement.limit,
                survey.mean(target, values[target], within),
                sample=None if protocol.scheme.bulked else sample,
                in_domain=np.ones(len(strata), bool) if within is None else within,
                expected_sd=strata.deviations.get(target),
                decay=self.decays[index],
                expected_ratio=self.expected_ratios[index],
            )
            achieved.append(protocol.methods.wave_rule.functions.weigh(evidence))
        room = _MOST_GROWTH * strata.n
        if protocol.finite:
            place_counts = np.array([len(rows) for rows in self.frame.members])
            room = np.minimum(room, place_counts - strata.n)
        return SecondWaveProblem(
            achieved=achieved,
            results=strata.n,
            size=strata.size,
            cost=self.cost,
            room=room,
            finite=protocol.finite,
            bulked=protocol.scheme.bulked,
        )

    def _extended(
        self, state: Ints, further: Ints, first_waves: list[Ints], history: int
    ) -> SimulatedSurvey:
        """Return the survey of one of these first waves, with `further` sites in each stratum."""
        ends = np.cumsum(self.strata.n)
        sites_by_stratum = []
        for stratum, n in enumerate(further):
            in_stratum = slice(ends[stratum] - self.strata.n[stratum], ends[stratum])
            rows = self.frame.members[stratum]
            earlier = first_waves[history][in_stratum]
            sites_by_stratum.append(earlier)
            if not n:
                continue
            has_gaps = gaps.has_gaps(self.protocol.finite, len(earlier) + n, len(rows))
            if self.protocol.scheme.spread and has_gaps:
                new = self._sites_in_gaps(state, rows, n, first_waves, in_stratum, history)
            else:
                new = self._independent_sites(state, rows, n, earlier)
            sites_by_stratum.append(new)
        sites = np.concatenate(sites_by_stratum)
        first_share = self.strata.n.sum() / len(sites)
        return self.frame.survey(self.protocol, self.strata.extended(further), sites, first_share)

    def _sites_in_gaps(
        self,
        state: Ints,
        rows: Ints,
        n: int,
        first_waves: list[Ints],
        in_stratum: slice,
        history: int,
    ) -> Ints:
        """Return n of a stratum's `rows`, which favour the gaps of the first wave `history`."""
        points = self.frame.points
        wanted = n * CANDIDATES_PER_SITE
        if self.protocol.finite:
            candidates = pivotal.shuffled(state, rows, min(wanted, len(rows)))
        else:
            candidates = rows[pivotal.integers(state, len(rows), wanted)]
        to_same_stratum = gaps.squared_distances(
            points[candidates], [points[sites[in_stratum]] for sites in first_waves]
        )
        to_any_stratum = gaps.squared_distances(
            points[candidates], [points[sites] for sites in first_waves]
        )
        earlier = first_waves[history][in_stratum]
        probabilities = gaps.gap_probabilities(to_same_stratum, to_any_stratum, len(earlier), n)
        drawn = local_pivotal_unequal(state, points[candidates], probabilities[:, history])
        new = candidates[drawn.units]
        return gaps.without_repeats(state, new, earlier, rows) if self.protocol.finite else new

    def _independent_sites(self, state: Ints, rows: Ints, n: int, earlier: Ints) -> Ints:
        """Return n of a stratum's `rows` by the plain scheme. A list gives no unit twice."""
        finite = self.protocol.finite
        free = np.setdiff1d(rows, earlier) if finite else rows
        scheme = replace(self.protocol.scheme, with_replacement=not finite)
        return np.asarray(free[draw(state, scheme, self.frame.points[free], n).units])

    def outcomes(
        self, populations: Mapping[str, Floats], state: Ints, count: int
    ) -> tuple[list[Outcome], Ints]:
        """Return the outcome for each requirement, and the sites by survey (rows) and stratum."""
        surveys = list(self.surveys(populations, state, count))
        outcomes = []
        for requirement in self.requirements:
            values = populations[requirement.target]
            within = requirement.strata_in(self.strata)
            columns = np.arange(count) % values.shape[1]
            means = [
                survey.mean(requirement.target, values[:, column], within)
                for survey, column in zip(surveys, columns, strict=True)
            ]
            truth = self.frame.true_means(values, self.strata, within)[columns]
            outcomes.append(Outcome(Estimate.stack(means), truth))
        return outcomes, np.array([survey.strata.n for survey in surveys])
