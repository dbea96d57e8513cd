"""A round with the earlier ones that it is linked to, and all that is estimated across them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from stratawise.analysis.co2e import co2e_changes
from stratawise.analysis.controls import ControlledRound, control_warnings
from stratawise.analysis.credits import credited_rows
from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_pair import RoundChanges, changes_between, frame_warnings
from stratawise.analysis.series_rows import series_rows
from stratawise.analysis.timing import season_warnings, why_no_years, years_of
from stratawise.config.derivation import Derivation, target_of
from stratawise.errors import StratawiseError
from stratawise.estimation.parts import WHOLE
from stratawise.estimation.rows import EstimateRow
from stratawise.files.measurement_units import canonical

_FEWEST_ROUNDS_FOR_TREND = 3


@dataclass(frozen=True)
class RoundHistory:
    """Linked rounds, from the first to the one that is being estimated.

    `since` has for each the position of the round that its change is given since, if any.
    """

    rounds: Sequence[Analysis]
    since: Sequence[int | None]

    @classmethod
    def of(cls, rounds: Sequence[Analysis], since: Sequence[int | None]) -> "RoundHistory":
        """Return the history with the last round's subareas, control and its weighting in all."""
        *earlier, last = rounds
        alike = [
            replace(each, reporting=last.reporting, methods=each.methods.comparing_as(last.methods))
            for each in earlier
        ]
        return cls([*alike, last], since)

    @property
    def current(self) -> Analysis:
        """The round that is being estimated."""
        return self.rounds[-1]

    @property
    def baseline(self) -> Analysis | None:
        """The round that its change is given since."""
        position = self.since[-1]
        return None if position is None else self.rounds[position]

    @cached_property
    def pair(self) -> LinkedSites:
        """The baseline and the current round, or that alone."""
        if self.baseline is None:
            return LinkedSites.of([self.current], [None])
        return LinkedSites.of([self.baseline, self.current], [None, 0])

    @property
    def has_series(self) -> bool:
        """Whether there are enough rounds for a trend."""
        return len(self.rounds) >= _FEWEST_ROUNDS_FOR_TREND

    @property
    def years(self) -> float | None:
        """The time since the baseline, if it is known."""
        years = years_of(self.pair.rounds)
        return years[-1] - years[0] if years else None

    @property
    def _wants_co2e_per_year(self) -> bool:
        return any(target in self.current.reporting.co2e for target in self.changes.rows)

    @property
    def needing_dates(self) -> list[Analysis]:
        """The rounds whose dates some figure rests on."""
        if self.has_series:
            return list(self.rounds)
        return list(self.pair.rounds) if self._wants_co2e_per_year else []

    @cached_property
    def changes(self) -> RoundChanges:
        """Each target's change, what can be claimed of it, and its trend."""
        if self.baseline is None:
            return RoundChanges()
        plain = changes_between(self.pair)
        warnings = list(plain.warnings)
        provisional = set(plain.provisional)
        rows = {}
        for target, changes in plain.rows.items():
            claims = [*changes, *credited_rows(self.pair, target, changes, warnings)]
            in_co2e = co2e_changes(self.current, target, claims, self.years)
            series = self._series_rows(target, warnings)
            rows[target] = [*claims, *in_co2e, *series]
            if series and any(each.is_provisional(target) for each in self.rounds):
                provisional.add(target)
        return RoundChanges(rows, frozenset(provisional), warnings)

    @cached_property
    def _series(self) -> LinkedSites:
        return LinkedSites.of(self.rounds, self.since)

    def is_followed(self, target: str) -> bool:
        """Return whether all rounds have results of a target, in one unit."""
        if not all(target in each.values for each in self.rounds):
            return False
        return len({canonical(each.plan.targets[target] or "") for each in self.rounds}) == 1

    def _series_rows(self, target: str, warnings: list[str]) -> list[EstimateRow]:
        if not self.has_series:
            return []
        if not self.is_followed(target):
            warnings.append(f"No trend of {target} is given: not all rounds have it in one unit.")
            return []
        try:
            return series_rows(self._series, target, warnings)
        except StratawiseError as error:
            # The change since the baseline holds, whatever is amiss between other rounds.
            warnings.append(f"No trend of {target} is given: {error.text}")
            return []

    def why_unmatched(self, target: str) -> str | None:
        """Return why a net change has the control by its own areas, if it does."""
        rows = self.changes.rows.get(target, [])
        if not any(row.statistic == "net_change" and row.part == WHOLE for row in rows):
            return None
        reasons = [ControlledRound(each).why_unmatched(target) for each in self.pair.rounds]
        return next(filter(None, reversed(reasons)), None)

    def warnings(self) -> list[str]:
        """Return what a reader must know of the changes and of the control."""
        warnings = list(self.changes.warnings)
        warnings += filter(None, map(self.why_unmatched, self.changes.rows))
        warnings += control_warnings(self.current, self.rounds[0])
        warnings += season_warnings(self.rounds)
        for before in self.rounds[:-1]:
            warnings += frame_warnings(before, self.current)
            warnings += _definition_warnings(before, self.current)
        if self._wants_co2e_per_year and self.years is None:
            warnings.append(why_no_years(self.pair.rounds, "figure per year"))
        if self.has_series and years_of(self.rounds) is None:
            warnings.append(why_no_years(self.rounds, "trend"))
        return list(dict.fromkeys(warnings))


def _definition_warnings(before: Analysis, after: Analysis) -> Iterator[str]:
    """Yield a warning for each target that two plans take over other depths or soil masses."""
    for target in after.values:
        if target not in before.values:
            continue
        earlier = before.plan.definitions[target]
        later = after.plan.definitions[target]
        if (earlier.ratio, set(earlier.labels)) != (later.ratio, set(later.labels)):
            yield (
                f"{target_of(target)} differs in `{later.kind or earlier.kind}` from round "
                f"{before.name}, so its change is partly that between two definitions."
            )
        elif _extent(earlier) != _extent(later):
            yield (
                f"{target} has another depth or soil mass than in round {before.name}, so its "
                "change is partly that between two definitions."
            )


def _extent(target: Derivation) -> tuple[object, ...]:
    """Return how much soil a target covers. Depths mean nothing beside a fixed soil mass."""
    soil_mass = target.stock.soil_mass if target.stock else None
    if isinstance(soil_mass, float) or not target.depth:
        return (soil_mass,)
    return soil_mass, target.depth[0], target.depth[-1]
