"""The folder of rounds: what lies where, and what is only clutter."""

import tempfile
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from stratawise.errors import StratawiseError
from stratawise.files.digests import as_recorded
from stratawise.files.zip_members import (
    CLUTTER,
    LATER_ENDINGS,
    LAYER_ENDINGS,
    TABLE_ENDINGS,
    with_zips_unpacked,
)
from stratawise.records.entries import EstimateEntry
from stratawise.records.survey_summary import SurveySummary

PLAN_FOLDER = "plan"
FIELD_FOLDER = "field"
ARCHIVE_FOLDER = "archive"
WAVE_FOLDER = "wave-{}"
# Within the plan of a revisit of several waves: the field pack for the one trip to them all.
ALL_WAVES = "all-waves"

# The first version of the reader that read the files with `LATER_ENDINGS`.
_READER_OF_LATER_ENDINGS = 3


def composed(name: str) -> str:
    """Return a name in Unicode's composed form. A Mac may hand "ü" back as "u" and two dots."""
    return unicodedata.normalize("NFC", name)


def files_in(folder: Path) -> dict[str, Path]:
    """Return all files by their names within the folder, without the clutter."""
    files = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_clutter = any(CLUTTER.fullmatch(part) for part in name.parts)
        if path.is_file() and not is_clutter:
            files[name.as_posix()] = path
    return files


def respelled(files: Mapping[str, Path], spellings: Sequence[str]) -> dict[str, Path]:
    """Return the files under these spellings of their names, and the others in composed form.

    Where a folder holds both forms of a name, each file keeps its own.
    """
    spelling_of = {composed(spelling): spelling for spelling in spellings}
    renamed: dict[str, Path] = {}
    for name, path in files.items():
        wanted = name if name in spellings else spelling_of.get(composed(name), composed(name))
        is_taken = wanted != name and (wanted in files or wanted in renamed)
        renamed[name if is_taken else wanted] = path
    return renamed


def holds_results(name: str, ignore: Sequence[str] = ()) -> bool:
    """Return whether a field file is of a kind that is read, and matches no pattern to ignore."""
    is_ignored = any(fnmatchcase(composed(name), composed(pattern)) for pattern in ignore)
    return name.lower().endswith(TABLE_ENDINGS + LAYER_ENDINGS + LATER_ENDINGS) and not is_ignored


@contextmanager
def zips_as_folders(files: Mapping[str, Path], ignore: Sequence[str]) -> Iterator[dict[str, Path]]:
    """Yield the field files with a scratch copy of each table in a zip, in the zip's place.

    So each table is recorded by itself, and one of another client stays out of the archive.
    """
    with tempfile.TemporaryDirectory() as scratch:
        unpacked: dict[str, Path] = {}
        for name, path in files.items():
            members = {}
            if holds_results(name, ignore):
                # The reader reports a zip that is damaged.
                with suppress(StratawiseError):
                    members = with_zips_unpacked({name: path}, Path(scratch), path.parent)
            unpacked |= members or {name: path}
        yield unpacked


def changed_files(files: Mapping[str, Path], entry: EstimateEntry) -> dict[str, str]:
    """Return the field files that are not as an estimate's entry records them, and in what way."""
    if entry.reader < _READER_OF_LATER_ENDINGS:
        return _changes(files, entry)
    with zips_as_folders(files, entry.field["ignore"]) as unpacked:
        return _changes(unpacked, entry)


def _changes(files: Mapping[str, Path], entry: EstimateEntry) -> dict[str, str]:
    """Compare the files with an entry, each under the name that the entry would give it."""
    files = respelled(files, [*entry.files, *entry.unread_files])
    changes = {
        name: "is new"
        for name, path in files.items()
        if name not in entry.files and _would_be_read(name, path, entry)
    }
    for name, digest in entry.files.items():
        if name not in files:
            changes[name] = "is missing"
        elif as_recorded(files[name], digest) is None:
            changes[name] = "has changed"
    return changes


def _would_be_read(name: str, path: Path, entry: EstimateEntry) -> bool:
    """Return whether an entry's reader would open a file, and has not found it to say nothing."""
    if entry.reader < _READER_OF_LATER_ENDINGS and name.lower().endswith(LATER_ENDINGS):
        return False
    if name in entry.unread_files and as_recorded(path, entry.unread_files[name]) is not None:
        return False
    return holds_results(name, entry.field["ignore"])


def edited_tables(summary: SurveySummary, tables: Mapping[str, Path]) -> list[Path]:
    """Return those of a survey's tables, given by role, that are not as they were written."""
    digests = dict(summary.tables)
    if summary.entry is not None:
        digests["estimates"] = summary.entry.estimates
    return [
        path
        for role, path in tables.items()
        if role in digests and as_recorded(path, digests[role]) is None
    ]
