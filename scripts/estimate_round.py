"""Check a sealed round's field files, estimate from them, and record that in the ledger."""

from dataclasses import replace
from pathlib import Path

from stratawise.audit.estimate_entry import estimate_and_record
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import ARCHIVE_FOLDER, FIELD_FOLDER, PLAN_FOLDER
from stratawise.config.stages import RoundSettings
from stratawise.errors import StratawiseError
from stratawise.workflow import paths
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def estimate_round(
    settings: RoundSettings,
    round: str,
    plan: Path,
    waves: list[Path],
    field: list[Path],
    earlier: list[Path],
    ledger: Path,
    archive: Path,
    estimates: Path,
    distribution: Path,
    observations: Path,
    values: Path,
    summary: Path,
) -> None:
    """`plan`, its later `waves` and `archive` are folders. So is the `earlier` round, to give the
    change since.

    The ledger and the archive are added to.
    """
    sealed = replace(SealedRound.open(round, ledger, plan, archive), later=waves)
    folder = plan.with_name(FIELD_FOLDER)
    files = {
        path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name: path
        for path in field
    }
    if len(files) < len(field):
        raise StratawiseError("two files have the same name. Rename one.", key="--field")
    before = None
    if name := settings.declared.change_since or sealed.manifest["revisits"]:
        home = earlier[0] if earlier else ledger.parent / name
        before = SealedRound.open(name, ledger, home / PLAN_FOLDER, home / ARCHIVE_FOLDER)
    findings = estimate_and_record(sealed, files, settings, before)
    findings.write(estimates, distribution, observations, values, summary)


def field_files(study: Study, round: str) -> list[str]:
    return [
        f"{paths.FIELD.format(round=round)}/{name}"
        for name in RoundFolders(study).field_files(round)
    ]


script = Script(
    estimate_round,
    "Estimating round {round}",
    {
        "plan": paths.PLAN,
        "waves": lambda study: [],
        "field": field_files,
        "earlier": lambda study: [],
        "ledger": paths.LEDGER,
        "archive": paths.ARCHIVE,
        **paths.survey_files(paths.ROUND_RESULTS),
    },
)

if __name__ == "__main__":
    script()
