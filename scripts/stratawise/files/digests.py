"""SHA-256 digests of files and settings, in hexadecimal."""

import contextlib
import hashlib
import json
import re
import time
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

from stratawise import windows
from stratawise.files.atomic import read_json, write_json
from stratawise.files.sidecars import GDAL_NOTES, sidecars_of

# The tags and keys in GDAL's notes that change how a raster is read.
_READING_TAGS = {
    "SRS",
    "GeoTransform",
    "GeodataXform",
    "GCPList",
    "Scale",
    "Offset",
    "NoDataValue",
    "NODATA_VALUES",
    "GDALRasterAttributeTable",
    "CategoryNames",
    "ColorInterp",
}
_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)[^>]*>([^<]+)<")
# Within this time a second write can leave a file's dates as they were.
_SETTLED_NANOSECONDS = 2_000_000_000
# A smaller file is so quick to hash that its digest is not worth storing.
_BYTES_WORTH_CACHING = 1_000_000


def digest_of(content: Any) -> str:
    """Return the digest of anything that JSON can hold, whatever the order of its keys."""
    return bytes_digest(json.dumps(content, sort_keys=True).encode())


def bytes_digest(content: bytes) -> str:
    """Return the digest of these bytes."""
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    """Return the digest of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def as_recorded(path: Path, digest: str) -> bytes | None:
    """Return the content that has this digest, if the file holds it but for its line ends.

    git and some transfer programs change the line ends of any text file.
    """
    if not path.is_file():
        return None
    content = path.read_bytes()
    if bytes_digest(content) == digest:
        return content
    is_binary = b"\0" in content
    if is_binary:
        return None
    unix_text = content.replace(b"\r\n", b"\n")
    windows_text = unix_text.replace(b"\n", b"\r\n")
    for text in (unix_text, windows_text):
        if bytes_digest(text) == digest:
            return text
    return None


def with_companions(path: Path, seen: frozenset[Path] = frozenset()) -> list[Path]:
    """Return the file and those that are read along with it: sidecars, and a VRT's sources.

    `seen` are the VRTs that led to this file, so that one which names itself ends the search.
    """
    if path.is_dir():
        # A File Geodatabase, in which a GIS leaves locks, or a raster that is kept as a folder.
        entries = [entry for entry in sorted(path.rglob("*")) if entry.is_file()]
        return [entry for entry in entries if entry.suffix != ".lock" and _affects_reading(entry)]
    files = [file for file in [path, *sidecars_of(path)] if _affects_reading(file)]
    if path.suffix.lower() == ".vrt" and path.is_file() and path.resolve() not in seen:
        for source in _vrt_sources(path):
            files += with_companions(source, seen | {path.resolve()})
    return list(dict.fromkeys(files))


def _vrt_sources(path: Path) -> list[Path]:
    """Return the files that a VRT names, as far as they exist."""
    text = path.read_text(encoding="utf-8", errors="replace")
    sources = [path.parent / unescape(name) for name in _VRT_SOURCE.findall(text)]
    return [source for source in sources if source.is_file()]


def _affects_reading(path: Path) -> bool:
    """Return True for any file but an .aux.xml that says nothing of how to read its raster."""
    return not path.name.endswith(GDAL_NOTES) or bool(_reading_notes(path))


def _reading_notes(sidecar: Path) -> list[bytes]:
    """Return what a GDAL .aux.xml says of how to read its raster, such as a no-data value.

    A GIS also keeps statistics, histograms and colours there, whenever it shows the raster.
    These are left out, so that looking at a raster does not make a design stale.
    """
    try:
        root = ElementTree.parse(sidecar).getroot()
    except ElementTree.ParseError:
        return [sidecar.read_bytes()]
    # The notes of a band go by its number, and those of the whole raster by none.
    owners = [("", root)]
    owners += [(band.get("band", ""), band) for band in root.findall("PAMRasterBand")]
    notes = []
    for band_number, owner in owners:
        for note in owner:
            if any({part.tag, part.get("key")} & _READING_TAGS for part in note.iter()):
                notes.append(band_number.encode() + ElementTree.tostring(note).strip())
    return sorted(notes)


class DigestCache:
    """Digests that are remembered in a JSON file, `store`, so that large rasters are read once.

    A digest holds as long as the file's size, dates and inode stay. The dates include the change
    time, which no tool can set back, so a file replaced by one with an older date is hashed again.
    Windows gives the time of creation in its place, so there each command hashes the files anew.
    """

    def __init__(self, store: Path | None = None) -> None:
        self._store = None if windows.is_windows() else store
        # For each absolute path, the file's status and its digest.
        self._known: dict[str, tuple[list[int], str]] = {}
        if self._store:
            with contextlib.suppress(OSError, ValueError):
                self._known = read_json(self._store)

    def of_source(self, path: Path) -> list[str]:
        """Return the digests of all that decides how a raster, a layer or a table is read."""
        digests = []
        for file in with_companions(path):
            if file.name.endswith(GDAL_NOTES):
                digests.append(bytes_digest(b"".join(_reading_notes(file))))
            else:
                digests.append(self(file))
        return digests

    def __call__(self, path: Path) -> str:
        """Return the digest of a file, from the store if the file has not changed."""
        stat = path.stat()
        status = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]
        name = str(path.resolve())
        if name in self._known:
            known_status, known_digest = self._known[name]
            if known_status == status:
                return known_digest
        digest = file_digest(path)
        age = time.time_ns() - max(stat.st_ctime_ns, stat.st_mtime_ns)
        if age > _SETTLED_NANOSECONDS and stat.st_size > _BYTES_WORTH_CACHING:
            self._known[name] = (status, digest)
            self._save()
        return digest

    def _save(self) -> None:
        """Write the digests to the store, if there is one and it can be written."""
        if self._store:
            with contextlib.suppress(OSError):
                write_json(self._store, self._known)
