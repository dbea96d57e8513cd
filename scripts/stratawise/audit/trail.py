"""The folder of rounds: what lies where, and what is only clutter."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from stratawise.files.digests import as_recorded

PLAN_FOLDER, FIELD_FOLDER, ARCHIVE_FOLDER = "plan", "field", "archive"

WAVE_FOLDER = "wave-{}"

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_LAYERS = (".gpkg", ".geojson", ".parquet")
# What file managers, office programs and archivers leave in any folder.
_CLUTTER = re.compile(r"(?i)(\.|~\$).*|(eh)?thumbs\.db|desktop\.ini|__MACOSX|@eaDir")


def files_in(folder: Path) -> dict[str, Path]:
    """By their names within the folder, without the clutter."""
    found = {path.relative_to(folder): path for path in sorted(folder.rglob("*")) if path.is_file()}
    return {
        name.as_posix(): path
        for name, path in found.items()
        if not any(map(_CLUTTER.fullmatch, name.parts))
    }


def holds_results(name: str, ignore: Sequence[str] = ()) -> bool:
    ignored = any(fnmatchcase(name, pattern) for pattern in ignore)
    return name.lower().endswith(_TABLES + _LAYERS) and not ignored


def changed_files(files: Mapping[str, Path], entry: Mapping[str, Any]) -> dict[str, str]:
    """The field files that are not as an estimate's entry records them, and in what way."""
    now = {
        name: path for name, path in files.items() if holds_results(name, entry["field"]["ignore"])
    }
    found = {name: "is new" for name in now if name not in entry["files"]}
    for name, digest in entry["files"].items():
        if name not in now or as_recorded(now[name], digest) is None:
            found[name] = "has changed" if name in now else "is missing"
    return found


def edited_tables(summary: Mapping[str, Any], tables: Mapping[str, Path]) -> list[Path]:
    """Those of a survey's tables that are not as they were written. They go by their roles."""
    digests = dict(summary.get("tables", {}))
    if "entry" in summary:
        digests["estimates"] = summary["entry"]["estimates"]
    known = {role: path for role, path in tables.items() if role in digests}
    return [path for role, path in known.items() if as_recorded(path, digests[role]) is None]
