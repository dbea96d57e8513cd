"""The survey report's sections for the targets that have estimators of their own."""

import pandas as pd

from stratawise.config.derivation import Measured
from stratawise.estimation.parts import WHOLE
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.class_section import ClassReport
from stratawise.report.page import Page
from stratawise.report.reported_estimates import ReportedEstimates
from stratawise.report.sensor_section import SensorReport
from stratawise.report.target_section import TargetSection

# The workflow reruns a report when a template changes that its code names, so this is named.
INCLUDED_TEMPLATES = ("survey_targets.html",)


def target_sections(
    page: Page, summary: SurveySummary, estimates: ReportedEstimates, sites: pd.DataFrame
) -> list[TargetSection]:
    """Return a section for each such target that has results, and add its figure to the page."""
    with_results = {row.target for row in estimates.rows}
    sections = []
    for name, settings in summary.derivations.items():
        target = Measured(**settings)
        if name in with_results and target.classes:
            sections.append(ClassReport(summary, estimates, name, target).section(page))
        if target.sensor and estimates.find(name, WHOLE, "sensor_slope"):
            report = SensorReport(summary, estimates, sites, name, target.sensor)
            sections.append(report.section(page))
    return sections
