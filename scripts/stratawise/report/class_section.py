"""The survey report on a target with classes: their areas, and the accuracy of their map."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from stratawise.config.derivation import Measured
from stratawise.estimation.class_figures import matrix_cell_name
from stratawise.estimation.parts import WHOLE, Part
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import style
from stratawise.report.html_table import HtmlTable
from stratawise.report.page import Page
from stratawise.report.reported_estimates import ReportedEstimates, ReportedRow
from stratawise.report.survey_tables import interval_heading, part_name
from stratawise.report.target_section import NotedTable, TargetSection
from stratawise.report.wording import DASH, interval, percent, with_error

_METHOD = (
    "Shares, areas and accuracies of classes follow Stehman (2014). Their limits allow for one "
    "more site of the largest weight, after Fay and Feuer (1997), and so hold for rare classes."
)
_CAVEAT = (
    "A class's standard error is too small if the class hides in a stratum where no site found it. "
    "Its interval allows for that, so quote the interval."
)
_ACCURACY_NOTE = (
    "The user's accuracy is how much of what is mapped as a class is that class. The producer's is "
    "how much of the class the map has found."
)
_MATRIX_NOTE = "Shares of the area, not counts of sites. Rows are the map, and columns the ground."
# The changes that a class's share may have, with their words.
_CHANGES = {
    "change": "Change",
    "net_change": "Net of the control",
    "change_since_first": "Since the first round",
    "net_change_since_first": "Since the first round, net",
}
# The half width of a 95% interval is about so many standard errors.
_ERRORS_IN_MARGIN = 2


@dataclass(frozen=True)
class ClassReport:
    """The estimates of the target of this name, whose classes `target` has."""

    summary: SurveySummary
    estimates: ReportedEstimates
    name: str
    target: Measured

    def _row(self, statistic: str, part: Part = WHOLE) -> ReportedRow:
        row = self.estimates.find(self.name, part, statistic)
        assert row is not None
        return row

    @property
    def parts(self) -> list[Part]:
        """The parts of the area that have estimates, with the whole first."""
        rows = self.estimates.beyond_strata(f"share_of_{self.target.labels[0]}")
        return [row.part for row in rows if row.target == self.name]

    def section(self, page: Page) -> TargetSection:
        """Return the target's section, and add its figure to the page."""
        tables = [NotedTable(f"Changes in the shares of {self.name}", self._changes_table())]
        sentence = ""
        caption = (
            f"The area of each class of {self.name}, with its {interval_heading(self.summary)}"
        )
        if self.target.map:
            overall = self._row("overall_accuracy")
            sentence = (
                f"The map {self.target.map} is right on {percent(overall.estimate)} of the area "
                f"({interval_heading(self.summary)} {_percent_interval(overall)})."
            )
            caption += ", beside the area that the map gives it"
            heading = f"The accuracy of the map {self.target.map}"
            tables.append(NotedTable(heading, self._accuracy_table(), _ACCURACY_NOTE))
            tables.append(NotedTable("Its error matrix", self._matrix_table(), _MATRIX_NOTE))
        by_part = self._areas_table(self.parts[1:])
        tables.append(NotedTable(f"Classes of {self.name} by domain and subarea", by_part))
        image = page.add_figure(f"areas_{self.name}", self._figure())
        answer = self._areas_table([WHOLE])
        return TargetSection(image, f"{caption}.", _METHOD, tables, answer, sentence, _CAVEAT)

    @property
    def _area_heading(self) -> str:
        return "Hectares" if self.summary.plan.geometry["grid"] else "Units"

    def _areas_table(self, parts: list[Part]) -> HtmlTable:
        level = interval_heading(self.summary)
        headers = ["Part", self.name, self._area_heading, level, "On the map", "Share", level]
        table = HtmlTable([*headers, "The true share"], text_columns=2)
        for part in parts:
            for label in self.target.labels:
                area = self._row(f"area_of_{label}", part)
                share = self._row(f"share_of_{label}", part)
                mapped = self.estimates.find(self.name, part, f"mapped_area_of_{label}")
                # An unseen class has no standard error to round by.
                error = (area.upper - area.lower) / 2 / _ERRORS_IN_MARGIN
                table.add_row(
                    "" if part == WHOLE else part_name(self.summary, part),
                    label,
                    with_error(area.estimate, error),
                    interval(area.lower, area.upper, error),
                    with_error(mapped.estimate, error) if mapped else "",
                    percent(share.estimate),
                    _percent_interval(share),
                    "" if math.isnan(share.true_value) else percent(share.true_value),
                )
        return table

    def _accuracy_table(self) -> HtmlTable:
        level = interval_heading(self.summary)
        table = HtmlTable(["Class", "User's accuracy", level, "Producer's accuracy", level])
        for label in self.target.labels:
            cells = []
            for kind in ("users", "producers"):
                row = self._row(f"{kind}_accuracy_of_{label}")
                cells += [percent(row.estimate), _percent_interval(row)]
            table.add_row(label, *cells)
        return table

    def _matrix_table(self) -> HtmlTable:
        labels = self.target.labels
        table = HtmlTable(["Mapped as", *labels, "In all"])
        matrix = np.zeros((len(labels), len(labels)))
        for row, mapped in zip(matrix, labels, strict=True):
            row[:] = [self._row(matrix_cell_name(mapped, found)).estimate for found in labels]
        for name, row in zip([*labels, "In all"], [*matrix, matrix.sum(axis=0)], strict=True):
            table.add_row(name, *(percent(share, 2) for share in (*row, row.sum())))
        return table

    def _changes_table(self) -> HtmlTable:
        headers = ["Class", "Part", "", "Percentage points", interval_heading(self.summary)]
        table = HtmlTable(headers, text_columns=3)
        for label in self.target.labels:
            for statistic, words in _CHANGES.items():
                rows = self.estimates.beyond_strata(f"{statistic}_in_share_of_{label}")
                for row in (row for row in rows if row.target == self.name):
                    limits = f"{100 * row.lower:+.1f} to {100 * row.upper:+.1f}"
                    points = f"{100 * row.estimate:+.1f}"
                    table.add_row(label, part_name(self.summary, row.part), words, points, limits)
        return table

    def _figure(self) -> Figure:
        """Draw each class's area on an axis of its own, so that a rare class shows too."""
        labels = self.target.labels
        figure, axes = style.panels(len(labels), height=0.95, columns=3)
        for axis, label in zip(axes, labels, strict=True):
            area = self._row(f"area_of_{label}")
            axis.plot([area.lower, area.upper], [1, 1], color=style.BLUE)
            axis.plot(area.estimate, 1, "o", color=style.BLUE)
            names = {1: "Estimated"}
            if self.target.map:
                axis.plot(self._row(f"mapped_area_of_{label}").estimate, 0, "s", color="black")
                names[0] = "Mapped"
            axis.set_yticks(list(names), list(names.values()))
            axis.set(xlabel=f"{label} ({self._area_heading.lower()})", ylim=(min(names) - 0.6, 1.6))
            axis.locator_params(axis="x", nbins=3)
        return figure


def _percent_interval(row: ReportedRow) -> str:
    if math.isnan(row.estimate):
        return DASH
    return f"{percent(row.lower)} to {percent(row.upper)}"
