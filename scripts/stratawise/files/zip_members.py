"""The files that hold tables, and those of them that travel in a zip."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from stratawise import limits
from stratawise.errors import StratawiseError
from stratawise.files.size_check import check_size

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
LAYER_ENDINGS = (".gpkg", ".geojson", ".parquet")
# The reader's versions 1 and 2 passed these over.
LATER_ENDINGS = (".zip", ".gpx", ".ags", ".htm", ".html")
# What file managers, office programs and archivers leave in any folder.
CLUTTER = re.compile(r"(?i)(\.|~\$).*|(eh)?thumbs\.db|desktop\.ini|__MACOSX|@eaDir")
_PROSE = re.compile(r"(?i).*(read_?me|licen[cs]e|metadata|citation|terms).*\.(txt|html?)")
# These need the files beside them, so GDAL reads them in the zip.
_LAYER_OF_SEVERAL_FILES = re.compile(r"(?i).*\.(shp|tab|gdb/.*)")


def with_zips_unpacked(files: Mapping[str, Path], scratch: Path, folder: Path) -> dict[str, Path]:
    """Return the files with each zip replaced by its tables, under names such as "lab.zip/a.csv".

    These are written to `scratch`. Messages say that the files lie in `folder`.
    """
    unpacked: dict[str, Path] = {}
    for name, path in files.items():
        if name.lower().endswith(".zip"):
            members = _unpack(path, Path(tempfile.mkdtemp(dir=scratch)), str(folder / name))
            unpacked |= {f"{name}{member}": copy for member, copy in members.items()}
        else:
            unpacked[name] = path
    return unpacked


def _unpack(path: Path, scratch: Path, origin: str) -> dict[str, Path]:
    """Return the copy of each table in a zip by "/" and its name, or a Shapefile's zip by ""."""
    check_size(path, limits.TABLE_BYTES, origin)
    copies = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if any(map(_LAYER_OF_SEVERAL_FILES.fullmatch, archive.namelist())):
                copies[""] = path
            for number, member in enumerate(sorted(filter(_holds_table, archive.namelist()))):
                # A member's own name could lead out of the folder.
                copy = scratch / f"{number}{Path(member).suffix}"
                copy.write_bytes(archive.read(member))
                copies[f"/{member}"] = copy
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        text = f"cannot be unpacked ({error}). Put its files in its place."
        raise StratawiseError(text, origin) from None
    return copies


def _holds_table(member: str) -> bool:
    """Return whether a member of a zip is of a kind that is read. A further zip is not."""
    if any(map(CLUTTER.fullmatch, member.split("/"))) or _PROSE.fullmatch(Path(member).name):
        return False
    ending = Path(member).suffix.lower()
    return ending != ".zip" and ending in TABLE_ENDINGS + LAYER_ENDINGS + LATER_ENDINGS
