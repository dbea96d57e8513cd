"""The change since an earlier round, on revisited sites or on new ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Ints
from stratawise.config.derivation import target_of
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.round_sums import CHANGE
from stratawise.estimation.rows import EstimateRow
from stratawise.files.measurement_units import canonical

# A redrawn outline moves an area by about this share. More than that is another population.
_SAME_AREA = 0.01


@dataclass(frozen=True)
class RoundChanges:
    """Each target's rows of a change, and the targets whose earlier round is `provisional`."""

    rows: dict[str, list[EstimateRow]] = field(default_factory=dict)
    provisional: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list)


def changes_between(linked: LinkedSites) -> RoundChanges:
    """Return the changes of all targets that both of two rounds have."""
    before, after = linked.rounds
    pair = RoundPair(linked)
    warnings: list[str] = []
    rows = {}
    for target in after.values:
        if target in before.values:
            rows[target] = pair.change_rows(target, warnings)
    rows = {target: changes for target, changes in rows.items() if changes}
    if not rows and not warnings:
        warnings.append(f"Round {before.name} has no results to compare with.")
    provisional = frozenset(filter(before.is_provisional, rows))
    return RoundChanges(rows, provisional, warnings)


def frame_warnings(before: Analysis, after: Analysis) -> Iterator[str]:
    """Yield a warning if two rounds do not cover the same area."""
    growth = _frame_size(after) / _frame_size(before) - 1
    if abs(growth) > _SAME_AREA:
        yield (
            f"The frame differs in size from that of round {before.name} by {growth:+.1%}, so the "
            "change is partly that between two different areas. Compare a subarea that both "
            "rounds cover."
        )


def _frame_size(analysis: Analysis) -> float:
    """Return the frame's area, or its number of units if it is a list."""
    return float(analysis.plan.strata.size.sum() * (analysis.plan.geometry.cell_area or 1))


@dataclass(frozen=True)
class RoundPair:
    """Two rounds, with the sites that they share."""

    linked: LinkedSites

    @property
    def before(self) -> Analysis:
        """The earlier round."""
        return self.linked.rounds[0]

    @property
    def after(self) -> Analysis:
        """The later round."""
        return self.linked.rounds[1]

    @cached_property
    def later_rows(self) -> Ints:
        """For each site of the earlier round, its row in the later, or -1."""
        earlier_places, later_places = self.linked.places
        return np.asarray(pd.Index(later_places).get_indexer(earlier_places))

    @property
    def is_paired(self) -> bool:
        """Whether the rounds share any site."""
        return bool((self.later_rows >= 0).any())

    def change_rows(self, target: str, warnings: list[str]) -> list[EstimateRow]:
        """Return a target's change in each part that has one, and add to the `warnings`."""
        self._check_same_unit(target)
        rows = []
        for part in self._common_parts():
            if not self.before.result_count(target, part):
                continue
            if not self.after.result_count(target, part):
                continue
            unmatched = self._unmatched_strata(target, part)
            if unmatched:
                warnings.append(
                    f"No change of {target_of(target)} is given for an area that holds stratum "
                    f"{listing(sorted(unmatched))}, which had no result in one round."
                )
            elif self.is_paired:
                rows.append(self._paired_row(target, part, warnings))
            else:
                rows.append(self._independent_row(target, part))
        return rows

    def _check_same_unit(self, target: str) -> None:
        old_unit = self.before.plan.targets[target]
        new_unit = self.after.plan.targets[target]
        if canonical(old_unit or "") != canonical(new_unit or ""):
            raise StratawiseError(
                f"{target} was in {old_unit}, and is in {new_unit} now.",
                key=f"rounds.{self.after.name}.change_since",
            )

    def _common_parts(self) -> list[Part]:
        parts = [part for part in self.after.parts if part in self.before.parts]
        if self.is_paired:
            return parts
        # Strata of different designs share their names at most.
        return [part for part in parts if part.kind != "stratum"]

    def _unmatched_strata(self, target: str, part: Part) -> set[str]:
        """Return the strata without results, unless both rounds leave out the same ground."""
        empty_before = self.before.strata_without_results(target, part)
        empty_after = self.after.strata_without_results(target, part)
        if self.is_paired and empty_before == empty_after:
            return set()
        return empty_before | empty_after

    def _independent_row(self, target: str, part: Part) -> EstimateRow:
        change = self.linked.sum_of_means(target, part, CHANGE)
        count = self.after.result_count(target, part)
        return EstimateRow(part, "change", change, count, "independent")

    def _paired_row(self, target: str, part: Part, warnings: list[str]) -> EstimateRow:
        before = self.before
        after = self.after
        change = self.linked.sum_of_means(target, part, CHANGE)
        had_result = ~np.isnan(before.values[target]) & before.parts[part]
        revisited_rows = self.later_rows[had_result & (self.later_rows >= 0)]
        pair_count = int(np.sum(~np.isnan(after.values[target][revisited_rows])))

        count_before = before.result_count(target, part)
        count_after = after.result_count(target, part)
        if part == WHOLE and pair_count < max(count_before, count_after):
            warnings.append(
                f"{target_of(target)} has results at {count_before} sites in round {before.name} "
                f"and at {count_after} now, {pair_count} of them the same. The others widen the "
                "interval of the change."
            )
        return EstimateRow(part, "change", change, pair_count, "paired")
