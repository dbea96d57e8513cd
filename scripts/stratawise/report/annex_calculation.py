"""The annex's calculation: from the strata's figures to the mean, the change and the claim.

Each row is a live formula beside the figure that the ledger records. Where a step is beyond a
spreadsheet, such as the local variance, the row holds stratawise's number and says so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stratawise.analysis.co2e import tonnes_per_hectare
from stratawise.analysis.controls import ControlledRound
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_history import RoundHistory
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import CLASSICAL, OF_COMPOSITES
from stratawise.files.formula_book import BookSheet, CellFormula
from stratawise.hectares import SQUARE_METRES_PER_HECTARE
from stratawise.report import annex_strata as columns
from stratawise.report.annex_strata import CURRENT, EARLIER, TargetStrata, has_textbook_variance
from stratawise.report.reported_estimates import ReportedEstimates, ReportedRow

CALCULATED = "Calculated here"
RECORDED = "Recorded"
WEIGHTED_MEAN = "The sum over strata of W times the mean, where W is the share of the area"
_NO_TEXTBOOK_VARIANCE = (
    "A number from stratawise: strata are joined or lone, or their areas differ by round"
)


def calculation_sheet() -> BookSheet:
    """Return the empty sheet of the calculation."""
    return BookSheet(
        "Calculation", ["Target", "Part", "Figure", "Unit", CALCULATED, RECORDED, "How"]
    )


@dataclass(frozen=True)
class PartCalculation:
    """Writes the rows of one target in one part of the area."""

    sheet: BookSheet
    strata: TargetStrata
    history: RoundHistory
    estimates: ReportedEstimates
    part: Part
    # Whether the part is the project, net of its control.
    is_net: bool = False

    @property
    def _analysis(self) -> Analysis:
        return self.history.current

    @property
    def _part_name(self) -> str:
        return "whole area" if self.part == WHOLE else self.part.name

    @property
    def has_net_change(self) -> bool:
        """Whether a change net of the control is recorded."""
        return self._recorded("net_change") is not None

    def _recorded(self, statistic: str) -> ReportedRow | None:
        return self.estimates.find(self.strata.target, self.part, statistic)

    def _add(
        self, figure: str, unit: str, value: str | float, how: str, recorded: float | None = None
    ) -> str:
        """Add a row whose value is a formula or a number, and return the address of that."""
        cells = {
            "Target": self.strata.target,
            "Part": "project, net of the control" if self.is_net else self._part_name,
            "Figure": figure,
            "Unit": unit,
            CALCULATED: CellFormula(value) if isinstance(value, str) else value,
            RECORDED: recorded,
            "How": how,
        }
        return self.sheet.cell(CALCULATED, self.sheet.add(cells))

    def _span(self, column: str, header: str = CURRENT) -> str:
        return self.strata.means.span(column, self.strata.rows_in(header, self.part))

    def _weighted(self, column: str, header: str = CURRENT) -> str:
        """Return the formula for the sum of W times a column, over a round's strata."""
        if self.is_net:
            return (
                f"SUMPRODUCT({self._span(columns.NET_WEIGHT, header)},{self._span(column, header)})"
            )
        area = self._span(columns.AREA, header)
        return f"SUMPRODUCT({area},{self._span(column, header)})/SUM({area})"

    def _variance(self, figure: str, header: str = CURRENT) -> str:
        """Return the formula for the variance of the weighted means or changes."""
        variances = columns.VARIANCE if figure == columns.MEAN else columns.CHANGE_VARIANCE
        weight = self._span(self._weight_column, header)
        sums = [f"SUMPRODUCT({weight},{weight},{self._span(variances, header)})"]
        parts = [self.part]
        if self.is_net:
            controlled = ControlledRound(self._analysis)
            parts = [*controlled.project, controlled.control]
        for part in parts:
            rows = self.strata.rows_in(header, part)
            if any(self.strata.means.has(columns.OUTSIDE, row) for row in rows):
                sums.append(self._variance_of_areas(figure, rows))
        total = "+".join(sums)
        return total if self.is_net else f"({total})/SUM({weight})^2"

    @property
    def _weight_column(self) -> str:
        return columns.NET_WEIGHT if self.is_net else columns.AREA

    def _variance_of_areas(self, figure: str, rows: list[int]) -> str:
        """Return what it adds that sites outside the population leave the strata's areas unsure."""
        weight = self.strata.means.span(self._weight_column, rows)
        factor = self.strata.means.span(columns.AREA_FACTOR, rows)
        values = self.strata.means.span(figure, rows)
        centre = f"SUMPRODUCT({weight},{values})/SUM({weight})"
        return f"SUMPRODUCT({weight},{weight},{factor},({values}-{centre})^2)"

    def write_mean(self) -> None:
        """Add the plain mean and its classical error."""
        plain = [
            row
            for row in self.estimates.rows
            if (row.target, row.part, row.statistic) == (self.strata.target, self.part, "mean")
            and row.method in (CLASSICAL, OF_COMPOSITES)
        ]
        if not plain:
            return
        mean = plain[0]
        self._add("Mean", mean.unit, self._weighted(columns.MEAN), WEIGHTED_MEAN, mean.estimate)
        error: str | float = f"SQRT({self._variance(columns.MEAN)})"
        how = "The root of the sum of W² times the variance of the mean"
        if not has_textbook_variance(self._analysis, self.strata.target):
            error = mean.se
            how = _NO_TEXTBOOK_VARIANCE
        self._add("Classical error of the mean", mean.unit, error, how, mean.se)

    def write_change(self) -> None:
        """Add the change with its error, the deduction and the claim, and those in CO2e."""
        change = self._recorded("net_change" if self.is_net else "change")
        if change is None:
            return
        formula, how = self._change_formula(change)
        cell = self._add("Change", change.unit, formula, how, change.estimate)
        error = self._write_errors(change)
        claim = self._recorded(f"conservative_{change.statistic}")
        if claim is not None and math.isfinite(claim.estimate):
            cell = self._write_claim(change, claim, cell, error)
        self._write_totals(claim or change, cell)

    def _change_formula(self, change: ReportedRow) -> tuple[str | float, str]:
        """Return the formula for a change, and that in words."""
        if self.strata.is_paired and self._analysis.plan.composites:
            return self._span(columns.CHANGE), "The mean change of the composites with both results"
        formula = f"{self._weighted(columns.MEAN)}-{self._weighted(columns.MEAN, EARLIER)}"
        return formula, "This round's sum of W times the mean, less the earlier round's"

    def _write_errors(self, change: ReportedRow) -> str:
        """Add the classical error of a change, and that in force if it differs. Return the last."""
        rounds = self.strata.rounds.values()
        if not self.strata.has_textbook_change:
            return self._add("Error of the change", change.unit, change.se, _NO_TEXTBOOK_VARIANCE)
        variance = self._variance(columns.CHANGE)
        how = "The root of the sum of W² times the variance of the change"
        if not self.strata.is_paired:
            variance = "+".join(self._variance(columns.MEAN, each) for each in (CURRENT, EARLIER))
            how = "The root of the sum of W² times the variance of the mean, over both rounds"
        in_force = {each.plan.variance_estimators[0] for each in rounds}
        is_classical = in_force <= {CLASSICAL, OF_COMPOSITES}
        recorded = change.se if is_classical else None
        figure = "Classical error of the change"
        cell = self._add(figure, change.unit, f"SQRT({variance})", how, recorded)
        if is_classical:
            return cell
        how = "A number from stratawise: the local estimator, which allows for the sites' spread"
        return self._add("Error in force", change.unit, change.se, how)

    def _write_claim(self, change: ReportedRow, claim: ReportedRow, cell: str, error: str) -> str:
        """Add the deduction and the claim, and return the claim's address."""
        exceedance = self._analysis.reporting.exceedance or 0
        probability = self._add("Probability", "", exceedance, "reporting.exceedance")
        degrees = self._add("Degrees of freedom", "", change.df, "Those of the recorded error")
        multiplier: str | float = f"TINV(2*(1-{probability}),{degrees})"
        how = "Student's t, one-sided"
        # A spreadsheet cuts degrees of freedom to a whole number.
        if self._analysis.methods.change_is_skewed or change.df != round(change.df):
            multiplier = (change.estimate - claim.estimate) / change.se if change.se else 0
            how = "A number from stratawise: t for skewed values, or for fractional degrees"
        t = self._add("t", "", multiplier, how)
        deduction = self._recorded(change.statistic.replace("change", "deduction"))
        if deduction is not None and math.isfinite(deduction.estimate):
            formula = f"100*{t}*{error}/ABS({cell})"
            self._add(
                "Deduction", "%", formula, "t times the error, over the change", deduction.estimate
            )
        how = "The change less t times the error"
        return self._add("Claim", claim.unit, f"{cell}-{t}*{error}", how, claim.estimate)

    def _area_formula(self) -> str:
        parts = ControlledRound(self._analysis).project if self.is_net else [self.part]
        spans = [
            self.strata.means.span(columns.AREA, self.strata.rows_in(CURRENT, part))
            for part in parts
        ]
        return f"SUM({','.join(spans)})"

    def _write_totals(self, row: ReportedRow, cell: str) -> None:
        """Add a claim or a change for all its area, in CO2e, and per year, as far as recorded."""
        target = self.strata.target
        total = self._recorded(f"{row.statistic}_total")
        co2e = self._recorded(f"{row.statistic}_co2e")
        cell_area = self._analysis.plan.geometry.cell_area
        if not co2e and (total is None or total.is_sum_over_cells):
            return
        area = self._add(
            "Area", "ha" if cell_area else "units", self._area_formula(), "Of its strata"
        )
        if total is not None:
            cells_per_area = SQUARE_METRES_PER_HECTARE / cell_area if cell_area else 1
            scale = self._analysis.total_scale(target).factor * cells_per_area
            formula = f"{cell}*{area}{_times(scale)}"
            self._add("In all", total.unit, formula, "Times the area", total.estimate)
        if co2e is None:
            return
        formula = f"{cell}*{area}{_times(tonnes_per_hectare(self._analysis, target))}*44/12"
        in_co2e = self._add(
            "In CO₂e", co2e.unit, formula, "Times the area and 44/12", co2e.estimate
        )
        per_year = self._recorded(f"{row.statistic}_co2e_per_year")
        if per_year is not None and self.history.years:
            dates = " to ".join(str(each.date) for each in self.strata.rounds.values())
            years = self._add("Years", "", self.history.years, f"From {dates}")
            self._add(
                "Per year", per_year.unit, f"{in_co2e}/{years}", "Over the years", per_year.estimate
            )


def _times(factor: float) -> str:
    """Return the end of a formula that converts a unit, or nothing if none is needed."""
    return "" if math.isclose(factor, 1) else f"*{factor:.15g}"


def write_calculation(whole: PartCalculation, all_strata: Sequence[TargetStrata]) -> None:
    """Add a target's rows: any net change first, and then the whole area and each domain.

    `whole` is its calculation for the whole area, which rests on `all_strata`.
    """
    has_change = len(whole.strata.rounds) > 1
    if has_change and whole.has_net_change:
        for strata in all_strata:
            strata.write_net_weights()
        replace(whole, is_net=True).write_change()
    for part in whole.history.current.parts:
        if part.kind != "domain":
            continue
        calculation = replace(whole, part=part)
        calculation.write_mean()
        if has_change:
            calculation.write_change()
