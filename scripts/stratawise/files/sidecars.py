"""Files that belong to a raster or a vector file beside them, and are no data sets themselves."""

import re
from pathlib import Path

GDAL_NOTES = ".aux.xml"
# ArcGIS keeps the names of a raster's classes here.
CLASS_TABLE = ".vat.dbf"

_WORLD_FILES = (".tfw", ".tifw", ".jgw", ".j2w", ".pgw", ".blw", ".wld")
# Sidecars whose suffix replaces the file's: those of a Shapefile, a header, and world files.
_REPLACING_SUFFIXES = (".dbf", ".shx", ".prj", ".cpg", ".hdr", *_WORLD_FILES)
# The other parts of the files of SAGA, R, Idrisi, ER Mapper, Erdas and MapInfo.
_PARTS_BY_SUFFIX = {
    ".sdat": (".sgrd",),
    ".grd": (".gri",),
    ".rst": (".rdc", ".ref"),
    ".ers": ("",),
    ".img": (".ige",),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
}
# Sidecars whose suffix follows the file's. The last is a GeoPackage's journal.
_APPENDED_SUFFIXES = (GDAL_NOTES, CLASS_TABLE, ".hdr", ".msk", "-wal")
# What a GIS keeps beside a file for its own use: indexes, overviews, statistics, styles and locks.
_KEPT_BY_A_GIS = re.compile(
    r"(?i).*(\.(qix|sb[nx]|qpj|ovr|rrd|aux|stx|mgrd|clr|xml|qm[dl]|sld|lyrx?|lock)|-shm|-wal)"
)


def sidecars_of(path: Path) -> list[Path]:
    """Return the sidecars that are read along with a file, unless they are missing or empty."""
    candidates = []
    for suffix in (*_REPLACING_SUFFIXES, *_PARTS_BY_SUFFIX.get(path.suffix.lower(), ())):
        candidates += [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    for suffix in _APPENDED_SUFFIXES:
        candidates.append(path.with_name(path.name + suffix))
    return [sidecar for sidecar in candidates if sidecar.is_file() and sidecar.stat().st_size]


def is_sidecar(path: Path) -> bool:
    """Return whether a file only serves another."""
    suffix = path.suffix.lower()
    if suffix in (*_REPLACING_SUFFIXES, ".msk") or _KEPT_BY_A_GIS.fullmatch(path.name):
        return True
    # A .dat or a .map can also be a data set of its own.
    owners = [owner for owner, parts in _PARTS_BY_SUFFIX.items() if suffix in parts]
    spellings = [*owners, *(owner.upper() for owner in owners)]
    return any(path.with_suffix(owner).is_file() for owner in spellings)
