"""Write the rehearsal's survey report and its figures."""

from pathlib import Path

from stratawise.config.stages import SurveyReportSettings
from stratawise.files.atomic import read_json
from stratawise.report.page import Page
from stratawise.report.survey_report import write_survey_report
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def report_rehearsal(
    settings: SurveyReportSettings,
    estimates: Path,
    distribution: Path,
    observations: Path,
    summary: Path,
    units: Path,
    report: Path,
    figures: Path,
) -> None:
    """`report` is an HTML file, and `figures` a folder."""
    tables = {"estimates": estimates, "distribution": distribution, "observations": observations}
    write_survey_report(Page(report, figures), read_json(summary), tables, units, settings.basemap)


script = Script(
    report_rehearsal,
    "Writing the report of the rehearsal",
    {
        **paths.survey_files(
            paths.REHEARSAL, "estimates", "distribution", "observations", "summary"
        ),
        "units": paths.UNITS,
        **paths.report_files(paths.REHEARSAL),
    },
)

if __name__ == "__main__":
    script()
