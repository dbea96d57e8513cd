"""The survey report on a target with a sensor: the lab against it, and what the sensor added."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratawise.config.derivation import Sensor
from stratawise.estimation.parts import WHOLE
from stratawise.records.site_columns import ASSAY
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import style
from stratawise.report.html_table import HtmlTable
from stratawise.report.page import Page
from stratawise.report.reported_estimates import ReportedEstimates, ReportedRow
from stratawise.report.survey_tables import interval_heading
from stratawise.report.target_section import NotedTable, TargetSection
from stratawise.report.wording import interval, quantity, rounded, with_error, with_unit

_METHOD = (
    "Where a sensor measured all sites, the mean is the two-phase regression estimate on the "
    "assays of a random subsample of each stratum (Brus 2022). Its shares and quantiles are those "
    "of the assays alone."
)
# The means that the report sets side by side, with their words.
_MEANS = {
    "mean": "The sensor, corrected by the assays",
    "mean_of_assays": "The assays alone",
    "sensor_mean": "The sensor alone, on its own scale",
}


@dataclass(frozen=True)
class SensorReport:
    """The estimates of the target of this name, and the round's `sites` with their results."""

    summary: SurveySummary
    estimates: ReportedEstimates
    sites: pd.DataFrame
    name: str
    sensor: Sensor

    def _row(self, statistic: str) -> ReportedRow:
        row = self.estimates.find(self.name, WHOLE, statistic)
        assert row is not None
        return row

    def section(self, page: Page) -> TargetSection:
        """Return the target's section, and add its figure to the page."""
        alone = self._row("mean_of_assays")
        sentence = (
            f"The mean of {self.name} rests on {self._row('mean').n} readings of a sensor, which "
            f"{alone.n} assays correct. The assays alone give "
            f"{quantity(with_error(alone.estimate, alone.se), alone.unit)} "
            f"({interval_heading(self.summary)} {interval(alone.lower, alone.upper, alone.se)})."
        )
        note = f"Their correlation within strata is {self._row('sensor_correlation').estimate:.2f}."
        if self.sensor.correlation:
            note += f" The design expected {self.sensor.correlation:g}."
        table = NotedTable(f"The sensor and the lab for {self.name}", self._means_table(), note)
        image = page.add_figure(f"sensor_{self.name}", self._figure())
        caption = "Each assay against the sensor's reading at its site."
        return TargetSection(image, caption, _METHOD, [table], sentence=sentence)

    def _means_table(self) -> HtmlTable:
        table = HtmlTable(
            ["From", "Mean", "Standard error", interval_heading(self.summary), "Sites"]
        )
        for statistic, words in _MEANS.items():
            row = self._row(statistic)
            limits = interval(row.lower, row.upper, row.se)
            table.add_row(
                words, with_error(row.estimate, row.se), rounded(row.se, 2), limits, row.n
            )
        return table

    def _figure(self) -> Figure:
        figure, (axis,) = style.panels(1, height=3.4)
        readings = self.sites[self.sensor.analyte]
        assays = self.sites[self.name]
        is_drawn = self.sites[ASSAY]
        ends = np.array([readings.min(), readings.max()])
        line = self._row("sensor_intercept").estimate + self._row("sensor_slope").estimate * ends
        axis.plot(ends, line, color=style.BLUE, label="The correction")
        axis.scatter(readings[is_drawn], assays[is_drawn], s=18, c="black", label="Assays")
        if assays[~is_drawn].notna().any():
            label = "Chosen in the field, and left out"
            chosen = (readings[~is_drawn], assays[~is_drawn])
            axis.scatter(*chosen, s=24, c=style.VERMILION, marker="x", label=label)
        lab_title = with_unit(f"The lab's {self.name}", self.summary.units[self.name])
        axis.set(xlabel=f"The sensor's {self.sensor.analyte}", ylabel=lab_title)
        figure.legend(frameon=False, loc="outside upper center", ncols=3)
        return figure
