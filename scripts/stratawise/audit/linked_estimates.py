"""Join a round to the recorded estimates of earlier ones, with all stocks at one soil mass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_history import RoundHistory
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.errors import StratawiseError, setting
from stratawise.fieldwork.observations import Observations

if TYPE_CHECKING:
    from stratawise.measurements.reference_mass import ReferenceMass


class ReadRound(Protocol):
    """A round whose files have been read, now or for a ledger entry."""

    @property
    def analysis(self) -> Analysis:
        """Its analysis, by itself."""

    @property
    def observations(self) -> Observations:
        """All that its files say."""


@dataclass(frozen=True)
class FreshRound:
    """A round that has no entry yet."""

    analysis: Analysis
    observations: Observations


@dataclass(frozen=True)
class LinkedEstimates:
    """The `current` round, the estimates of its series in order, and its baseline's entry."""

    current: ReadRound
    earlier: Sequence[RecordedEstimate]
    since: int | None

    @classmethod
    def of(cls, recorded: RecordedEstimate) -> "LinkedEstimates":
        """Return a recorded estimate with those that its entry cites."""
        ledger = recorded.sealed.ledger
        entries = map(ledger.estimate, recorded.entry.cited)
        earlier = [RecordedEstimate.of(ledger, entry) for entry in entries]
        return cls(recorded, earlier, recorded.entry.since)

    @property
    def rounds(self) -> list[ReadRound]:
        """All rounds, with the current one last."""
        return [*self.earlier, self.current]

    @cached_property
    def masses(self) -> dict[str, "ReferenceMass"]:
        """The soil mass of each stock that follows the densest core of any of the rounds."""
        concerned = [each for each in self.rounds if _has_densest(each.analysis)]
        if not concerned:
            return {}
        # Only such stocks need the layers again. All else is verified without the reader's code.
        from stratawise.fieldwork.round_derivation import common_masses

        return common_masses([(each.analysis, each.observations) for each in concerned])

    @cached_property
    def history(self) -> RoundHistory:
        """The rounds' analyses. An earlier round's stocks are worked out again at today's mass."""
        position_of = {each.entry.round: k for k, each in enumerate(self.earlier)}
        since: list[int | None] = []
        for cited in [*(each.entry.since for each in self.earlier), self.since]:
            name = None if cited is None else self.earlier[0].sealed.ledger.estimate(cited).round
            since.append(position_of.get(name or ""))
        return RoundHistory.of([self._at_common_mass(each) for each in self.rounds], since)

    def _at_common_mass(self, read: ReadRound) -> Analysis:
        if not self.earlier or not _has_densest(read.analysis):
            return read.analysis
        from stratawise.fieldwork.round_derivation import at_reference_masses

        return at_reference_masses(read.analysis, read.observations, self.masses)

    def check_dates(self) -> None:
        """Stop if a figure needs the date of a round whose files give it unclearly."""
        undated = {each.name for each in self.history.needing_dates if each.date is None}
        for each in self.rounds:
            name = each.analysis.name
            unclear = each.observations.facts.unclear_date if name in undated else None
            if unclear is not None:
                advice = setting(f"rounds.{name}.date", "YYYY-MM-DD")
                raise StratawiseError(
                    f"{unclear.text}, and a figure per year needs the date of round {name}. Give "
                    f"it: {advice}.",
                    unclear.file,
                    unclear.place,
                )

    def warnings(self) -> list[str]:
        """Return what a reader must know of the changes, the control and the soil masses."""
        warnings = self.history.warnings()
        for target, reference in self.masses.items():
            if reference.mass < reference.densest:
                warnings.append(
                    f"{target} is taken in {reference.mass:,.0f} t/ha of fine earth, which is all "
                    f"that the core of site {reference.lightest_site} holds. The densest core has "
                    f"{reference.densest:,.0f} t/ha within the depth, and no core is extrapolated. "
                    "Core deeper to cover that."
                )
        return warnings


def _has_densest(analysis: Analysis) -> bool:
    targets = [*analysis.plan.measured.values(), *analysis.declared.targets.values()]
    return any(target.stock and target.stock.soil_mass == "densest" for target in targets)
