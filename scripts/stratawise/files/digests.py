"""SHA-256 of files and settings."""

import contextlib
import hashlib
import json
import re
import time
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

from stratawise.files.atomic import read_json, write_json

_SIDECARS = (".dbf", ".shx", ".prj", ".cpg", ".tfw", ".hdr")
_READING_NOTES = {"SRS", "GeoTransform", "GeodataXform", "GCPList", "Scale", "Offset"}
_READING_NOTES |= {"NoDataValue", "NODATA_VALUES"}
# Within this time a second write can leave a file's dates as they were.
_SETTLED_NANOSECONDS = 2_000_000_000


def digest_of(content: Any) -> str:
    return bytes_digest(json.dumps(content, sort_keys=True).encode())


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def as_recorded(path: Path, digest: str) -> bytes | None:
    """The content that has this digest, if the file holds it but for its line ends.

    git and some transfer programs change those of any text file.
    """
    if not path.is_file():
        return None
    content = path.read_bytes()
    if bytes_digest(content) == digest or b"\0" in content:
        return content if bytes_digest(content) == digest else None
    unix = content.replace(b"\r\n", b"\n")
    forms = unix, unix.replace(b"\n", b"\r\n")
    return next((form for form in forms if bytes_digest(form) == digest), None)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _reading_notes(sidecar: Path) -> list[bytes]:
    """What a GDAL .aux.xml says of how to read its raster, such as a no-data value or a system.

    A GIS also keeps statistics, histograms and colours there, whenever it shows the raster.
    """
    try:
        root = ElementTree.parse(sidecar).getroot()
    except ElementTree.ParseError:
        return [sidecar.read_bytes()]
    bands = [(band.get("band", ""), band) for band in root.findall("PAMRasterBand")]
    return sorted(
        number.encode() + ElementTree.tostring(note).strip()
        for number, owner in [("", root), *bands]
        for note in owner
        if any({part.tag, part.get("key")} & _READING_NOTES for part in note.iter())
    )


def with_companions(path: Path, seen: frozenset[Path] = frozenset()) -> list[Path]:
    """The file and those read along with it: sidecars, and the sources of a VRT."""
    if path.is_dir():
        # A File Geodatabase, in which a GIS leaves locks.
        return [one for one in sorted(path.iterdir()) if one.is_file() and one.suffix != ".lock"]
    beside = [path.with_suffix(s) for suffix in _SIDECARS for s in (suffix, suffix.upper())]
    beside += [path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk", "-wal")]
    found = [path, *(other for other in beside if other.is_file() and other.stat().st_size)]
    found = [one for one in found if not one.name.endswith(".aux.xml") or _reading_notes(one)]
    if path.suffix.lower() == ".vrt" and path.is_file() and path.resolve() not in seen:
        text = path.read_text(encoding="utf-8", errors="replace")
        for name in re.findall(r"<Source(?:Filename|Dataset)[^>]*>([^<]+)<", text):
            if (source := path.parent / unescape(name)).is_file():
                found += with_companions(source, seen | {path.resolve()})
    return list(dict.fromkeys(found))


class DigestCache:
    """Remembers digests, so that large rasters are read once.

    The key holds the change time, which no tool can set back, so a file replaced by one with an
    older date is hashed again.
    """

    def __init__(self, store: Path | None = None) -> None:
        self._store = store
        self._known: dict[str, list[Any]] = {}
        if store:
            with contextlib.suppress(OSError, ValueError):
                self._known = read_json(store)

    def of_source(self, path: Path) -> list[str]:
        """The digests of all that decides how a raster, layer or table is read."""
        return [
            bytes_digest(b"".join(_reading_notes(one)))
            if one.name.endswith(".aux.xml")
            else self(one)
            for one in with_companions(path)
        ]

    def __call__(self, path: Path) -> str:
        status = path.stat()
        key = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        name = str(path.resolve())
        if self._known.get(name, [None])[0] == key:
            return str(self._known[name][1])
        digest = file_digest(path)
        settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NANOSECONDS
        if self._store and settled and status.st_size > 1_000_000:
            self._known[name] = [key, digest]
            with contextlib.suppress(OSError):
                write_json(self._store, self._known)
        return digest
