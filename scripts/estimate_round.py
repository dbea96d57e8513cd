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
    """Write a round's results, and add to its `ledger` and its `archive`.

    `plan`, its later `waves` and `archive` are folders. So is the `earlier` round, since which the
    change is given.
    """
    sealed = replace(SealedRound.open(round, ledger, plan, archive), later=waves)
    files = _by_name(field, plan.with_name(FIELD_FOLDER))
    baseline = None
    baseline_name = settings.declared.change_since or sealed.manifest.revisits
    if baseline_name:
        folder = earlier[0] if earlier else sealed.ledger.folder_of(baseline_name)
        baseline = SealedRound.open(
            baseline_name, ledger, folder / PLAN_FOLDER, folder / ARCHIVE_FOLDER
        )
    results = estimate_and_record(sealed, files, settings, baseline)
    results.write(estimates, distribution, observations, values, summary)


def _by_name(files: list[Path], field_folder: Path) -> dict[str, Path]:
    """Return the files by their names within the field folder, or by their own if elsewhere."""
    named = {}
    for path in files:
        name = path.name
        if path.is_relative_to(field_folder):
            name = path.relative_to(field_folder).as_posix()
        if name in named:
            raise StratawiseError("two files have the same name. Rename one.", key="--field")
        named[name] = path
    return named


def field_files(study: Study, round: str) -> list[str]:
    """Return the paths of a round's field files within the study."""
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
