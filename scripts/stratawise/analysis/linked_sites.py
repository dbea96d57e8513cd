"""Weighted sums over several rounds, of which any may share any of their sites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratawise.analysis.round_analysis import Analysis, RoundInSum
from stratawise.analysis.site_pairing import later_rows_of, rows_at_same_place
from stratawise.arrays import Ints
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.parts import Part
from stratawise.estimation.round_sums import independent_sum
from stratawise.estimation.statistics import Estimate


@dataclass(frozen=True)
class LinkedSites:
    """Rounds, and for the sites of each a number that is the same wherever the place is."""

    rounds: Sequence[Analysis]
    places: Sequence[Ints]

    @classmethod
    def of(cls, rounds: Sequence[Analysis], since: Sequence[int | None]) -> "LinkedSites":
        """Link rounds. `since` has the position of the round that each one's change is since."""
        places: list[Ints] = []
        place_count = 0
        for after, baseline in zip(rounds, since, strict=True):
            fresh = place_count + np.arange(len(after.sites))
            place_count += len(fresh)
            own = fresh.copy()
            for position, earlier_places in enumerate(places):
                # What a round declares of its pairing is about its baseline alone.
                pair = later_rows_of if position == baseline else rows_at_same_place
                later_rows = pair(rounds[position], after)
                own[later_rows[later_rows >= 0]] = earlier_places[later_rows >= 0]
            # Ids and coordinates may disagree on which site an earlier one is.
            places.append(np.where(pd.Series(own).duplicated(), fresh, own))
        return cls(rounds, places)

    def only(self, positions: Sequence[int]) -> "LinkedSites":
        """Return some of the rounds."""
        rounds = [self.rounds[position] for position in positions]
        return replace(self, rounds=rounds, places=[self.places[k] for k in positions])

    @property
    def panels(self) -> list[list[int]]:
        """The positions of the rounds, in groups that share no site with each other."""
        panels: list[list[int]] = []
        for position, places in enumerate(self.places):
            joined = [position]
            for panel in list(panels):
                if any(np.isin(places, self.places[member]).any() for member in panel):
                    panels.remove(panel)
                    joined += panel
            panels.append(sorted(joined))
        return panels

    @property
    def method(self) -> str:
        """How the column `method` of the estimates names a sum over these rounds."""
        return "independent" if len(self.panels) == len(self.rounds) else "paired"

    def sum_of_means(self, target: str, part: Part, coefficients: Sequence[float]) -> Estimate:
        """Return the sum of a part's mean in each round, times that round's coefficient."""
        if self.method == "paired":
            return self.weighted_sum(target, lambda _: Contrast({part: 1}), coefficients)
        methods = self.rounds[-1].methods
        means = [each.mean(target, part, methods.change_is_skewed) for each in self.rounds]
        return independent_sum(means, coefficients, methods, self.rounds[-1].reporting.confidence)

    def weighted_sum(
        self,
        target: str,
        contrast_in: Callable[[Analysis], Contrast],
        coefficients: Sequence[float],
    ) -> Estimate:
        """Return the sum of a contrast in each round, times that round's coefficient.

        Rounds that share sites have the same strata, and all take the contrast of their last.
        """
        newest = self.rounds[-1]
        estimates = []
        for panel in self.panels:
            last = self.rounds[panel[-1]]
            terms = [RoundInSum(self.rounds[k], self.places[k], coefficients[k]) for k in panel]
            estimates.append(last.paired_sum(terms, target, contrast_in(last)))
        if len(estimates) == 1:
            return estimates[0]
        ones = [1] * len(estimates)
        return independent_sum(estimates, ones, newest.methods, newest.reporting.confidence)
