"""Check that the files which lie in a study today are those that the ledger records."""

from contextlib import suppress
from pathlib import Path

from stratawise.audit.agreement import first_difference
from stratawise.audit.ledger import Ledger
from stratawise.audit.recorded_estimate import RecordedEstimate, origin_of
from stratawise.audit.restoration import was_only_opened
from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.trail import (
    PLAN_FOLDER,
    WAVE_FOLDER,
    changed_files,
    composed,
    files_in,
    holds_results,
)
from stratawise.audit.verification_report import VerificationReport
from stratawise.errors import StratawiseError, listing, raise_all
from stratawise.files.atomic import read_json
from stratawise.files.digests import as_recorded, file_digest
from stratawise.files.results import read_csv

# A file of such a kind beside the plan could be taken for a part of it.
_MISLEADING_ENDINGS = (
    ".csv",
    ".xlsx",
    ".json",
    ".parquet",
    ".wkt",
    ".gpkg",
    ".gpx",
    ".kml",
    ".geojson",
    ".html",
)


def check_every_plan_is_sealed(ledger: Ledger, report: VerificationReport) -> None:
    """Report each folder that looks like a plan or a wave, but that the ledger does not know."""
    sealed = {(composed(entry.round), PLAN_FOLDER) for entry in ledger.seals()}
    for entry in ledger.extensions():
        sealed.add((composed(entry.round), WAVE_FOLDER.format(entry.wave)))
    plans = ledger.path.parent.glob(f"[!.]*/{PLAN_FOLDER}")
    waves = ledger.path.parent.glob(f"[!.]*/{WAVE_FOLDER.format('*')}")
    for folder in sorted([*plans, *waves]):
        if (composed(folder.parent.name), folder.name) not in sealed and files_in(folder):
            report.problems.append(StratawiseError("has no seal in the ledger.", folder))


def check_plan_files(sealed: SealedRound, report: VerificationReport) -> None:
    """Stop if a wave's plan was altered. Report a damaged field pack, and any added file."""
    faults = sealed.faults()
    raise_all([error for name, error in faults.items() if name in PLAN_FILES])
    if sealed.entry.methods != sealed.manifest.methods:
        raise StratawiseError(f"its methods are not those of entry {sealed.entry.number}.")
    for name, error in faults.items():
        if was_only_opened(sealed, name):
            report.notes.append(
                f"{error.file}: this file of the field pack was opened in a GIS, and still holds "
                f"the sealed {Path(name).stem}. `stratawise restore {sealed.name}` makes it again."
            )
        else:
            report.problems.append(error)

    digests = sealed.digests() | {MANIFEST: sealed.entry.plan}
    for name, path in files_in(sealed.folder).items():
        if name in digests or not name.lower().endswith(_MISLEADING_ENDINGS):
            continue
        is_copy_of_sealed_file = file_digest(path) in digests.values()
        if not is_copy_of_sealed_file:
            text = "was added after sealing. Move it out of the plan; results go in `field`."
            report.problems.append(StratawiseError(text, path))
    for entry in sealed.restorations():
        report.notes.append(
            f"Round {sealed.name}: entry {entry.number} made {listing(entry.files)} again from "
            "the plan."
        )


def check_field_files(sealed: SealedRound, report: VerificationReport) -> None:
    """Report field files that are not those of the last estimate, and strays in the archive."""
    files = files_in(sealed.field_folder)
    last_estimate = sealed.ledger.last_estimate(sealed.name)
    if last_estimate is not None:
        for name, change in changed_files(files, last_estimate).items():
            text = (
                f"{change} since entry {last_estimate.number}. If that is intended, "
                "`stratawise run estimate` records it."
            )
            report.problems.append(StratawiseError(text, sealed.field_folder / name))
    elif any(holds_results(name) for name in files):
        report.notes.append(
            f"Round {sealed.name}: its field files have not been estimated from yet."
        )

    strays = sealed.archive.strays()
    if strays:
        text = (
            "no ledger entry accounts for it. The ledger has lost its end, or an estimate was "
            "interrupted: `stratawise run estimate` records that."
        )
        report.problems.append(StratawiseError(text, strays[0]))


def check_change_is_current(sealed: SealedRound) -> None:
    """Stop if the round's change is given since an estimate that a later one has replaced."""
    ledger = sealed.ledger
    last_estimate = ledger.last_estimate(sealed.name)
    if last_estimate is None:
        return
    for cited in last_estimate.cited:
        earlier_round = ledger.estimate(cited).round
        newest = ledger.estimates(earlier_round)[-1]
        if origin_of(ledger, newest.number) != origin_of(ledger, cited):
            raise StratawiseError(
                f"its change rests on entry {cited}, but round {earlier_round} was estimated "
                "again since. Run `stratawise run estimate`."
            )


def check_written_estimates(sealed: SealedRound, path: Path, report: VerificationReport) -> None:
    """Report an `estimates.csv` that is not that of the last estimate. It need not be there."""
    if not path.is_file():
        return
    last_estimate = sealed.ledger.last_estimate(sealed.name)
    if last_estimate is None:
        raise StratawiseError("the ledger records no such estimates.", path)
    if as_recorded(path, last_estimate.estimates) is not None:
        return
    text = f"differs from the estimates of entry {last_estimate.number}"
    # An edited file may be no table of estimates at all.
    with suppress(LookupError, TypeError, ValueError):
        recorded = RecordedEstimate(sealed, last_estimate).estimates
        difference = first_difference(recorded, read_csv(path))
        if difference:
            text += f": {difference}"
    report.problems.append(StratawiseError(f"{text}. `stratawise run` writes it again.", path))


def check_written_summary(sealed: SealedRound, path: Path) -> None:
    """Stop if a `summary.json` cites none of the round's entries. It need not be there."""
    if not path.is_file():
        return
    entries = [entry.to_json() for entry in sealed.ledger.estimates(sealed.name)]
    with suppress(LookupError, TypeError, ValueError):
        if read_json(path)["entry"] in entries:
            return
    raise StratawiseError("cites an entry that the ledger lacks.", path)
