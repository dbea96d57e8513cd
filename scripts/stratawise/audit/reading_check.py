"""Read an estimate's archived field files again, and compare with what it recorded of them."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from stratawise.analysis.estimate_tables import estimates_table
from stratawise.audit.agreement import reading_difference
from stratawise.audit.recorded_estimate import RecordedEstimate, analysis_under
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import files_in, holds_results, respelled, zips_as_folders
from stratawise.audit.verification_report import VerificationReport
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.ingestion import ingest
from stratawise.fieldwork.observations import READER_VERSION, Observations
from stratawise.files.digests import as_recorded
from stratawise.records.entries import EstimateEntry, EstimateTerms
from stratawise.records.software import READING_LIBRARIES, software_versions

# A message about a misreading names the mean of every target, up to this many.
_MOST_MEANS = 50


def read_today(
    sealed: SealedRound, terms: EstimateTerms, files: Mapping[str, Path]
) -> Observations:
    """Return what today's reader makes of these files, under an estimate's settings."""
    plan = sealed.plan_with_waves(terms.waves)
    settings = terms.field_settings()
    has_all_files = not terms.unread_files
    return ingest(plan, files, sealed.field_folder, settings, terms.declarations(), has_all_files)


def misreading(recorded: RecordedEstimate) -> str | None:
    """Return a sentence on how today's reader differs from an entry on its files, if it does."""
    entry = recorded.entry
    # Before the reader, whose errors would hide that the archive is damaged.
    as_recorded = recorded.observations
    files = recorded.field_files
    opening = f"entry {entry.number} recorded {_means_in_words(recorded.estimates)}"
    try:
        today = read_today(recorded.sealed, entry, files)
        difference = reading_difference(as_recorded, today)
        if difference is None:
            return None
        analysis = analysis_under(entry, recorded.plan, today.site_results(recorded.plan))
        means = _means_in_words(estimates_table(analysis))
    except StratawiseError as error:
        return f"{opening}, but today's reader stops at its files ({error.problems[0]})."
    return f"{opening}, but today's reader gives {means} from its files: {difference}."


def _means_in_words(estimates: pd.DataFrame) -> str:
    means = estimates.query("statistic == 'mean' and domain == 'all'").drop_duplicates("target")
    if means.empty:
        return "no mean"
    pairs = zip(means["target"], means["estimate"], strict=True)
    phrases = [f"{mean:.7g} for {target}" for target, mean in pairs]
    return f"a mean of {listing(phrases, _MOST_MEANS)}"


def check_reading(recorded: RecordedEstimate, report: VerificationReport) -> None:
    """Stop if the measurements in force are not what their own version of the reader gives.

    If only a later version differs, or a later entry replaces them, add a note.
    """
    entry = recorded.entry
    if not 1 <= entry.reader <= READER_VERSION:
        raise StratawiseError(f"entry {entry.number} is of a later stratawise. Upgrade it.")
    if entry.reader == 1 and reading_difference(recorded.observations, recorded.read_as_format_1()):
        raise StratawiseError(
            f"the measurements of entry {entry.number} are not those of its files."
        )

    if entry.unread_files:
        _check_unread_files(recorded, report)
    misread = misreading(recorded)
    if misread is None:
        return
    is_in_force = entry == recorded.sealed.ledger.last_estimate(entry.round)
    if is_in_force and entry.reader == READER_VERSION:
        raise StratawiseError(
            f"its archived measurements are not those of its files: {misread}"
            + _library_hint(entry)
        )
    advice = "A later entry replaces it."
    if is_in_force:
        advice = (
            f"To record the correction, give a reason in `rounds.{entry.round}.amendment`, and run."
        )
    report.notes.append(f"Round {entry.round}: {misread} {advice}")


def _check_unread_files(recorded: RecordedEstimate, report: VerificationReport) -> None:
    """Disclose the files that an entry calls unread, and stop if one at hand has results."""
    entry = recorded.entry
    report.notes.append(
        f"Round {entry.round}: entry {entry.number} read nothing from "
        f"{listing(entry.unread_files)}, and has only the hash of each."
    )
    if entry.reader == READER_VERSION:
        with zips_as_folders(
            files_in(recorded.sealed.field_folder), entry.field["ignore"]
        ) as files:
            _check_files_say_nothing(recorded, files)


def _check_files_say_nothing(recorded: RecordedEstimate, files: Mapping[str, Path]) -> None:
    """Stop if one of the field folder's `files` has results, though the entry calls it unread."""
    entry = recorded.entry
    in_folder = respelled(files, list(entry.unread_files))
    at_hand = {
        name: in_folder[name]
        for name, digest in entry.unread_files.items()
        if name in in_folder
        and holds_results(name, entry.field["ignore"])
        and as_recorded(in_folder[name], digest) is not None
    }
    if not at_hand:
        return
    with_them = read_today(recorded.sealed, entry, recorded.field_files | at_hand)
    with_results = [name for name in at_hand if name not in with_them.unread_files]
    if with_results:
        raise StratawiseError(
            f"entry {entry.number} claims that {listing(with_results)} says nothing, but it speaks "
            "of this round's sites."
        )


def _library_hint(entry: EstimateEntry) -> str:
    """Return a sentence on the reading libraries whose versions are not the entry's, if any."""
    installed = software_versions()
    pins = [
        f"{name}=={entry.software[name]}"
        for name in ("pandas", *READING_LIBRARIES)
        if entry.software.get(name, installed[name]) != installed[name]
    ]
    if not pins:
        return ""
    return (
        " Other versions of the libraries read them then. To rule that out as the cause, install "
        f"{' '.join(pins)} and verify again."
    )
