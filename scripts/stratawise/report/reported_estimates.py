"""A survey's estimates, sorted into what each part of its report shows."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.rows import SKEW
from stratawise.report.wording import typeset

# How the unit of a total ends that has no meaning on the ground, such as that of a concentration.
_SUM_OVER_CELLS = "summed over cells"
_OF_CHANGE = re.compile("change|deduction|trend")
_ACROSS_ROUNDS = re.compile("change_co2e|since_first|trend")


@dataclass(frozen=True)
class ReportedRow:
    """A row of `estimates.csv`, with its unit as it is printed."""

    target: str
    part: Part
    statistic: str
    estimate: float
    se: float
    lower: float
    upper: float
    df: float
    n: int
    method: str
    unit: str
    # Known only in a rehearsal.
    true_value: float

    @property
    def is_sum_over_cells(self) -> bool:
        """Whether this is a total that has no meaning on the ground."""
        return self.unit.endswith(_SUM_OVER_CELLS)


@dataclass(frozen=True)
class Claim:
    """A change, plain or net of the control, with the cautious figures that may be claimed."""

    change: ReportedRow
    conservative: float
    deduction_percent: float
    total: ReportedRow

    @property
    def is_net(self) -> bool:
        """Whether the control's change was taken off."""
        return self.change.statistic == "net_change"


@dataclass(frozen=True)
class ReportedEstimates:
    """All rows of a survey's estimates. The first of each statistic is the one in force."""

    rows: list[ReportedRow]

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Return the rows of a table with the columns of `estimates.csv`."""
        rows = [
            ReportedRow(
                target=row["target"],
                part=Part.parse(row["domain"]),
                statistic=row["statistic"],
                estimate=row["estimate"],
                se=row["se"],
                lower=row["lower"],
                upper=row["upper"],
                df=row["df"],
                n=row["n"],
                method=row["method"],
                unit="" if pd.isna(row["unit"]) else typeset(row["unit"]) or "",
                true_value=row.get("true_value", np.nan),
            )
            for row in table.to_dict("records")
        ]
        return cls(rows)

    @cached_property
    def _in_force(self) -> dict[tuple[str, Part, str], ReportedRow]:
        """The row in force for each target, part and statistic."""
        first_rows: dict[tuple[str, Part, str], ReportedRow] = {}
        for row in self.rows:
            first_rows.setdefault((row.target, row.part, row.statistic), row)
        return first_rows

    def find(self, target: str, part: Part, statistic: str) -> ReportedRow | None:
        """Return one row in force, if there is such a row."""
        return self._in_force.get((target, part, statistic))

    @property
    def across_rounds(self) -> list[ReportedRow]:
        """The whole area's changes in CO2e, and all changes since the first round and trends."""
        rows = [row for row in self._in_force.values() if _ACROSS_ROUNDS.search(row.statistic)]
        return [row for row in rows if row.part == WHOLE or "co2e" not in row.statistic]

    def in_force(self, statistic: str) -> list[ReportedRow]:
        """Return a statistic's rows in force, for all targets and parts."""
        return [row for row in self._in_force.values() if row.statistic == statistic]

    def beyond_strata(self, statistic: str) -> list[ReportedRow]:
        """Return a statistic's rows in force for the whole area, the domains and the subareas."""
        return [row for row in self.in_force(statistic) if row.part.kind != "stratum"]

    @property
    def whole_means(self) -> list[ReportedRow]:
        """The mean of each target in the whole area."""
        return [row for row in self.in_force("mean") if row.part == WHOLE]

    @property
    def part_means(self) -> list[ReportedRow]:
        """The means of the domains and the subareas."""
        return [row for row in self.beyond_strata("mean") if row.part != WHOLE]

    @property
    def stratum_means(self) -> list[ReportedRow]:
        """The means of the strata."""
        return [row for row in self.in_force("mean") if row.part.kind == "stratum"]

    @property
    def means_by_method(self) -> list[ReportedRow]:
        """The means of the whole area by every method, in force or not."""
        return [row for row in self.rows if row.part == WHOLE and row.statistic == "mean"]

    def other_statistics(self, target: str) -> list[ReportedRow]:
        """Return a target's figures for the whole area, but for its mean and its changes.

        A limit that allows for skewness is among them even where it is not in force.
        """
        rows = []
        for row in self.rows:
            if row.target != target or row.part != WHOLE or row.is_sum_over_cells:
                continue
            if row.statistic == "mean" or _OF_CHANGE.search(row.statistic):
                continue
            is_in_force = self._in_force[target, WHOLE, row.statistic] is row
            if is_in_force or row.method.endswith(SKEW):
                rows.append(row)
        return rows

    @property
    def claims(self) -> list[Claim]:
        """The changes that have conservative figures."""
        claims = []
        for (target, part, statistic), change in self._in_force.items():
            total = self._in_force.get((target, part, f"conservative_{statistic}_total"))
            if total is None or part.kind == "stratum":
                continue
            conservative = self._in_force[target, part, f"conservative_{statistic}"]
            deduction = self._in_force[target, part, statistic.replace("change", "deduction")]
            claims.append(Claim(change, conservative.estimate, deduction.estimate, total))
        return claims
