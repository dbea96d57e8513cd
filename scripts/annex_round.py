"""Write a round's workbook for a verifier."""

from dataclasses import replace
from pathlib import Path

from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.sealed_round import SealedRound
from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.annex import write_annex
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def annex_round(
    settings: Stage,
    round: str,
    summary: Path,
    plan: Path,
    waves: list[Path],
    ledger: Path,
    archive: Path,
    annex: Path,
) -> None:
    """Write the workbook `annex` for the ledger entry that the `summary` cites.

    `plan`, its later `waves` and `archive` are folders. Earlier rounds lie beside the `ledger`.
    """
    sealed = replace(SealedRound.open(round, ledger, plan, archive), later=waves)
    survey = SurveySummary.read(summary)
    if survey.entry is None or survey.entry not in sealed.ledger.estimates(sealed.name):
        raise StratawiseError(
            "cites an entry that the ledger lacks. `stratawise run` writes it again.", summary
        )
    write_annex(annex, RecordedEstimate(sealed, survey.entry), survey)


script = Script(
    annex_round,
    "Writing the annex of round {round}",
    {
        **paths.survey_files(paths.ROUND_RESULTS, "summary"),
        "plan": paths.PLAN,
        "waves": lambda study: [],
        "ledger": paths.LEDGER,
        "archive": paths.ARCHIVE,
        "annex": paths.ANNEX,
    },
)

if __name__ == "__main__":
    script()
