"""Write a round's survey report and its figures."""

from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.config.stages import SurveyReportSettings
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.report.page import Page
from stratawise.report.survey_report import write_survey_report
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def report_round(
    settings: SurveyReportSettings,
    round: str,
    estimates: Path,
    distribution: Path,
    observations: Path,
    summary: Path,
    units: Path,
    ledger: Path,
    report: Path,
    figures: Path,
) -> None:
    """Only estimates that the `ledger` records are reported. `units` is the plan's frame."""
    facts = read_json(summary)
    if facts.get("entry") not in Ledger(ledger).entries("estimate", round):
        raise StratawiseError(
            "cites an entry that the ledger lacks. `stratawise run` writes it again.", summary
        )
    tables = {"estimates": estimates, "distribution": distribution, "observations": observations}
    write_survey_report(Page(report, figures), facts, tables, units, settings.basemap)


script = Script(
    report_round,
    "Writing the report of round {round}",
    {
        **paths.survey_files(
            paths.ROUND_RESULTS, "estimates", "distribution", "observations", "summary"
        ),
        "units": f"{paths.PLAN}/frame.parquet",
        "ledger": paths.LEDGER,
        **paths.report_files(paths.ROUND_RESULTS),
    },
)

if __name__ == "__main__":
    script()
