"""Write the survey report of a round, or of the rehearsal, and its figures."""

from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.config.stages import SurveyReportSettings
from stratawise.errors import StratawiseError
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.page import Page
from stratawise.report.survey_report import write_survey_report
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def report_round(
    settings: SurveyReportSettings,
    round: str | None,
    estimates: Path,
    distribution: Path,
    observations: Path,
    summary: Path,
    units: Path,
    ledger: Path,
    report: Path,
    figures: Path,
) -> None:
    """Write the HTML file `report` and the folder `figures`. Without `round`, for the rehearsal.

    A round's estimates are reported only if the `ledger` records them. `units` is the plan's frame.
    """
    survey = SurveySummary.read(summary)
    if round is not None and survey.entry not in Ledger(ledger).estimates(round):
        raise StratawiseError(
            "cites an entry that the ledger lacks. `stratawise run` writes it again.", summary
        )
    tables = {"estimates": estimates, "distribution": distribution, "observations": observations}
    write_survey_report(Page(report, figures), survey, tables, units, settings)


def _defaults(results_folder: str, units: str) -> dict[str, str]:
    """Return the paths that a survey with its results in this folder has in a study."""
    roles = ("estimates", "distribution", "observations", "summary")
    return {
        **paths.survey_files(results_folder, *roles),
        "units": units,
        "ledger": paths.LEDGER,
        **paths.report_files(results_folder),
    }


script = Script(
    report_round,
    "Writing the report of round {round}",
    _defaults(paths.ROUND_RESULTS, f"{paths.PLAN}/frame.parquet"),
    without_wildcard=Script(
        report_round, "Writing the report of the rehearsal", _defaults(paths.REHEARSAL, paths.UNITS)
    ),
)

if __name__ == "__main__":
    script()
