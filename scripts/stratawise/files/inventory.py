"""What the files in a folder seem to be."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from stratawise.errors import StratawiseError
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.reader import VECTORS, read_table
from stratawise.files.table import Table, folded

_RASTERS = (".tif", ".tiff", ".asc", ".vrt", ".nc", ".img")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
_COMPANIONS = re.compile(r"(?i).*\.(shx|dbf|prj|cpg|qix|sb[nx]|tfw|ovr|xml|qm[dl])")
_PAIRS = (
    ("x", "y"),
    ("easting", "northing"),
    ("east", "north"),
    ("x_coord", "y_coord"),
    ("point_x", "point_y"),
)
_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
_NO_RESULT = re.compile(
    r"(.*_)?(f?id|no|nr|code|year|date|stratum|zone|class|plot|site|sample|top|bottom|depth|objectid)(_.*)?"
)
# Legends seldom have more classes, and a model needs that many values.
_MOST_CLASSES, _FEWEST_VALUES = 30, 15


@dataclass(frozen=True)
class DetectedFile:
    """`remark` says why a file is `other`. `columns` are measurements, with their units."""

    path: Path
    kind: Literal["raster", "classes", "polygons", "points", "other"]
    remark: str = ""
    cell_area: float = 0
    coordinates: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str | None] = field(default_factory=dict)
    rows: int = 0


def inventory(folder: Path) -> list[DetectedFile]:
    found = []
    for path in sorted(folder.rglob("*")):
        within = path.relative_to(folder).parts
        hidden = any(part.startswith((".", "~$")) for part in within) or any(
            p.endswith(".gdb") for p in within[:-1]
        )
        if hidden or _COMPANIONS.fullmatch(path.name) or (path.is_dir() and path.suffix != ".gdb"):
            continue
        try:
            found.append(_look_at(path))
        except StratawiseError as error:
            found.append(DetectedFile(path, "other", error.text))
    return found


def _look_at(path: Path) -> DetectedFile:
    if path.suffix.lower() in _RASTERS:
        return _raster(path)
    if path.suffix.lower() not in (*_TABLES, *VECTORS):
        return DetectedFile(path, "other", "is no raster, vector file or table.")
    table = read_table(path, [name for pair in (*_PAIRS, *_DEGREES) for name in pair])
    if table.geometry is not None and not table.geometry.geom_type.eq("Point").all():
        areas = (
            table.geometry.geom_type.str.contains("Polygon").any() or table.geometry.is_closed.all()
        )
        return (
            DetectedFile(path, "polygons")
            if areas
            else DetectedFile(path, "other", "holds lines, which `frame.exclude` can use.")
        )
    pair = next((pair for pair in (*_PAIRS, *_DEGREES) if all(map(table.matches, pair))), None)
    if table.geometry is None and not pair:
        return DetectedFile(path, "other", "is a table in which no coordinates were recognised.")
    own = {
        axis: table.headers[table.matches(name)[0]]
        for axis, name in zip("xy", pair or (), strict=False)
    }
    own |= {"crs": "EPSG:4326"} if pair in _DEGREES else {}
    return DetectedFile(
        path, "points", "", 0, own if table.geometry is None else {}, _measured(table), len(table)
    )


def _measured(table: Table) -> dict[str, str | None]:
    found, places = {}, {name for pair in (*_PAIRS, *_DEGREES) for name in pair}
    for k, header in enumerate(table.headers):
        name, read, unit = folded(split_header(header)[0]), table.measurements(k), table.unit(k)
        values = read.values[np.isfinite(read.values)]
        counts = len(values) > 1 and np.array_equal(np.diff(values), np.ones(len(values) - 1))
        if (
            name
            and name not in places
            and not _NO_RESULT.fullmatch(name)
            and not counts
            and len(set(values)) >= _FEWEST_VALUES // 2
            and len(values) >= _FEWEST_VALUES
        ):
            found[header] = unit if unit and looks_like_unit(unit) else None
    return found


def _raster(path: Path) -> DetectedFile:
    from stratawise.files.rasters import open_raster

    with open_raster(str(path), "frame.covariates.NAME", None, None, None) as raster:
        height, width = raster.dataset.shape
        values = raster.scaled(
            raster.stored(range(height), range(width), (min(height, 600), min(width, 600)))
        )
        area = abs(raster.dataset.transform.determinant) * (
            1e10 if raster.dataset.crs and raster.dataset.crs.is_geographic else 1
        )
    distinct = np.unique(values[np.isfinite(values)])
    if not len(distinct):
        return DetectedFile(path, "other", "has no data.")
    classes = (
        len(distinct) <= _MOST_CLASSES
        and not (distinct % 1).any()
        and not re.search(r"(?i)dem|elev|dtm|slope", path.stem)
    )
    return DetectedFile(path, "classes" if classes else "raster", cell_area=float(f"{area:.3g}"))
