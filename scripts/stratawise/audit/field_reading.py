"""Decide how a round's field files are read for a new estimate, and read them.

Files that were estimated from keep their settings and their measurements, until they change or
the user declares an amendment. So a new config or a new reader moves no signed figure unasked.
"""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from stratawise import FORMAT_VERSION
from stratawise.audit.reading_check import misreading, read_today
from stratawise.audit.recorded_estimate import RecordedEstimate, methods_under
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import (
    changed_files,
    composed,
    holds_results,
    respelled,
    zips_as_folders,
)
from stratawise.config.stages import RoundSettings
from stratawise.config.survey import FieldFiles, Round
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.observations import READER_VERSION, Observations
from stratawise.files.digests import as_recorded, bytes_digest, file_digest
from stratawise.methods.catalogue import Methods
from stratawise.records.entries import EstimateEntry, EstimateTerms

# A round's declarations that decide its numbers, as opposed to what is reported beside them.
_DECLARATIONS_THAT_DECIDE = (
    "supersedes",
    "corrects",
    "confirmed",
    "single_site",
    "empty_stratum",
    "amendment",
    "targets",
    "short_cores",
)


class ReadingSettings(NamedTuple):
    """The config's section `field`, and what the user declared of the round."""

    field: FieldFiles
    declared: Round


@dataclass(frozen=True)
class FieldReading:
    """The terms of a new estimate, the `contents` of its files, and what they say."""

    terms: EstimateTerms
    contents: dict[str, bytes]
    observations: Observations
    notes: list[str]
    # Whether the files or their settings are other than those of the round's last entry.
    is_new: bool


def read_field(
    sealed: SealedRound, files: Mapping[str, Path], settings: RoundSettings, since: int | None
) -> FieldReading:
    """Return the reading of all `files` in the field folder.

    `since` is the number of the entry that a change is given since.
    """
    notes: list[str] = []
    binding = _binding_entry(sealed, settings.declared)
    # The entry whose reading and methods stand, since it has these very files.
    standing = binding if binding and not changed_files(files, binding) else None
    chosen = _with_composed_names(settings)
    if binding is not None:
        chosen = _settings_after(binding, chosen, standing is not None, notes)
    with zips_as_folders(files, chosen.field.ignore) as unpacked:
        contents = _contents(sealed, unpacked, chosen.field, standing, notes)
        unread_files = standing.unread_files if standing else _ignored_files(unpacked, contents)
    _restore_archive(sealed, contents)

    terms = EstimateTerms(
        format_version=FORMAT_VERSION,
        field=chosen.field.model_dump(),
        declared=chosen.declared.model_dump(),
        reporting=settings.reporting.model_dump(exclude={"basemap"}),
        waves=len(sealed.waves),
        files={name: bytes_digest(content) for name, content in contents.items()},
        unread_files=unread_files,
        reader=READER_VERSION,
        since=since,
        methods=_methods(sealed, standing).recorded(),
    )
    misread = misreading(RecordedEstimate(sealed, binding)) if binding else None
    if misread:
        notes.append(_misreading_note(sealed.name, misread, standing is not None))
    if standing and misread:
        recorded = RecordedEstimate(sealed, standing).observations
        observations = recorded.with_sites_of(sealed.plan_with_waves(terms.waves))
        terms = terms.with_keys(reader=standing.reader)
        return FieldReading(terms, contents, observations, notes, is_new=False)
    if standing:
        if changed_files(files, standing.with_keys(reader=READER_VERSION)):
            # The folder has a kind of file that the entry's reader passed over, as this one did.
            terms = terms.with_keys(reader=standing.reader)
        observations = _read_contents(sealed, terms, contents)
        return FieldReading(terms, contents, observations, notes, is_new=False)
    # Each setting must fit some file, of which a new reading has all.
    observations = _read_contents(sealed, terms.with_keys(unread_files={}), contents)
    reading = FieldReading(terms, contents, observations, notes, is_new=True)
    return _without_unread_files(sealed, reading)


def _restore_archive(sealed: SealedRound, contents: Mapping[str, bytes]) -> None:
    """Put back the files that have gone from the archive, before they are needed."""
    entries = sealed.ledger.estimates(sealed.name)
    if not entries:
        return
    digests = {digest for entry in entries for digest in entry.files.values()}
    archived = [(name, data) for name, data in contents.items() if bytes_digest(data) in digests]
    with sealed.archive.adding(archived):
        pass


def _ignored_files(files: Mapping[str, Path], contents: Mapping[str, bytes]) -> dict[str, str]:
    """Return the digest of each file that could hold results, but that `field.ignore` names."""
    return {
        name: file_digest(path)
        for name, path in respelled(files, list(contents)).items()
        if holds_results(name) and name not in contents
    }


def _without_unread_files(sealed: SealedRound, reading: FieldReading) -> FieldReading:
    """Return a reading in which nothing but a name and a digest is left of each unread file."""
    terms = reading.terms
    unread = {name: terms.files[name] for name in reading.observations.unread_files}
    contents = {name: data for name, data in reading.contents.items() if name not in unread}
    if not unread:
        return reading
    files = {name: terms.files[name] for name in contents}
    terms = terms.with_keys(files=files, unread_files=terms.unread_files | unread)
    # The warnings quote the files, and are archived too.
    observations = _read_contents(sealed, terms, contents)
    notes = [note for note in reading.observations.warnings if note not in observations.warnings]
    notes += [*reading.notes, f"Nothing was read from {listing(unread)}, so it is not archived."]
    return FieldReading(terms, contents, observations, notes, reading.is_new)


def _binding_entry(sealed: SealedRound, declared: Round) -> EstimateEntry | None:
    """Return the round's last estimate, unless the user has declared an amendment since."""
    last = sealed.ledger.last_estimate(sealed.name)
    if last is None or declared.amendment not in (None, last.declarations().amendment):
        return None
    return last


def _methods(sealed: SealedRound, standing: EstimateEntry | None) -> Methods:
    """Return the methods of the entry that stands, or else those for a new estimate."""
    if standing is None:
        return sealed.plan.methods.for_new_estimate()
    return methods_under(standing, sealed.plan)


def _with_composed_names(settings: RoundSettings | ReadingSettings) -> ReadingSettings:
    """Return the settings with their file names in composed form, as the files' own will be."""
    formats = {composed(pattern): form for pattern, form in settings.field.files.items()}
    declarations = {}
    for key in ("supersedes", "corrects", "confirmed"):
        declarations[key] = {
            composed(name): [composed(file) for file in files]
            for name, files in getattr(settings.declared, key).items()
        }
    return ReadingSettings(
        settings.field.model_copy(update={"files": formats}),
        settings.declared.model_copy(update=declarations),
    )


def _settings_after(
    last: EstimateEntry, today: ReadingSettings, has_same_files: bool, notes: list[str]
) -> ReadingSettings:
    """Return the entry's settings for the same files, and else today's. Note any difference."""
    declared_then = last.declarations()
    fixed_keys = list(_DECLARATIONS_THAT_DECIDE)
    if declared_then.paired is not None:
        fixed_keys.append("paired")
    fixed = {key: getattr(declared_then, key) for key in fixed_keys}
    recorded = ReadingSettings(last.field_settings(), today.declared.model_copy(update=fixed))

    differs = _with_composed_names(recorded) != today
    if differs and has_same_files:
        notes.append(
            f"Round {last.round} is read with the settings of ledger entry {last.number}, not "
            f"today's. To apply today's, give the reason in `rounds.{last.round}.amendment`."
        )
    elif differs:
        notes.append(
            f"Round {last.round} is now read with other settings than in entry {last.number}."
        )
    return recorded if has_same_files else today


def _misreading_note(round_name: str, misread: str, record_stands: bool) -> str:
    note = f"Round {round_name}: {misread}"
    if record_stands:
        note += f" The record stands until you give a reason in `rounds.{round_name}.amendment`."
    return note


def _contents(
    sealed: SealedRound,
    files: Mapping[str, Path],
    settings: FieldFiles,
    standing: EstimateEntry | None,
    notes: list[str],
) -> dict[str, bytes]:
    """Return the content of each file with results, with the line ends that an entry recorded.

    It is taken once, so that what is read, hashed and archived is the same if a file is saved now.
    """
    recorded_digests = standing.files if standing else {}
    contents = {}
    unread = []
    for name, path in respelled(files, list(recorded_digests)).items():
        if name.endswith(".gpkg-wal") and path.stat().st_size:
            raise StratawiseError(
                "holds edits that are not yet in the GeoPackage. Open and close that in QGIS, "
                "which moves them over.",
                path,
            )
        if name in recorded_digests:
            contents[name] = as_recorded(path, recorded_digests[name]) or path.read_bytes()
        elif standing is None and holds_results(name, settings.ignore):
            contents[name] = path.read_bytes()
        else:
            unread.append(Path(name).name)
    if unread:
        notes.append(f"Not read as results: {listing(unread)}.")
    if not contents and standing is None:
        text = "holds no results. Put CSV, Excel or GeoPackage files there."
        raise StratawiseError(text, sealed.field_folder)
    return contents


def _read_contents(
    sealed: SealedRound, terms: EstimateTerms, contents: dict[str, bytes]
) -> Observations:
    """Return what today's reader makes of scratch copies with these contents."""
    with tempfile.TemporaryDirectory() as scratch:
        copies = {}
        for number, (name, content) in enumerate(contents.items()):
            copies[name] = Path(scratch) / f"{number}{Path(name).suffix}"
            copies[name].write_bytes(content)
        return read_today(sealed, terms, copies)
