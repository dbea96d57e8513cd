"""The folder of rounds: what lies where, and what is only clutter."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from stratawise.files.digests import as_recorded
from stratawise.records.entries import EstimateEntry
from stratawise.records.survey_summary import SurveySummary

PLAN_FOLDER = "plan"
FIELD_FOLDER = "field"
ARCHIVE_FOLDER = "archive"
WAVE_FOLDER = "wave-{}"
# Within the plan of a revisit of several waves: the field pack for the one trip to them all.
ALL_WAVES = "all-waves"

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_LAYERS = (".gpkg", ".geojson", ".parquet")
# What file managers, office programs and archivers leave in any folder.
_CLUTTER = re.compile(r"(?i)(\.|~\$).*|(eh)?thumbs\.db|desktop\.ini|__MACOSX|@eaDir")


def composed(name: str) -> str:
    """Return a name in Unicode's composed form. A Mac may hand "ü" back as "u" and two dots."""
    return unicodedata.normalize("NFC", name)


def files_in(folder: Path) -> dict[str, Path]:
    """Return all files by their names within the folder, without the clutter."""
    files = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_clutter = any(_CLUTTER.fullmatch(part) for part in name.parts)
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
    return name.lower().endswith(_TABLES + _LAYERS) and not is_ignored


def changed_files(files: Mapping[str, Path], entry: EstimateEntry) -> dict[str, str]:
    """Return the field files that are not as an estimate's entry records them, and in what way."""
    files = respelled(files, list(entry.files))
    changes = {}
    for name in files:
        if name not in entry.files and holds_results(name, entry.field["ignore"]):
            changes[name] = "is new"
    for name, digest in entry.files.items():
        if name not in files:
            changes[name] = "is missing"
        elif as_recorded(files[name], digest) is None:
            changes[name] = "has changed"
    return changes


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
