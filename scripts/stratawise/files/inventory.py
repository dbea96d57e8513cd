"""What the files in a folder seem to be, so that a first config can be proposed for them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.reader import VECTORS, read_table
from stratawise.files.table import Table, folded

_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".vrt", ".nc", ".img")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
# Files that belong to a Shapefile or a raster beside them, or that a GIS keeps for it.
_SIDECAR = re.compile(r"(?i).*\.(shx|dbf|prj|cpg|qix|sb[nx]|tfw|ovr|xml|qm[dl])")

# The usual headers of x and y, in the order in which they are tried.
_DEGREE_HEADERS = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
_COORDINATE_HEADERS = (
    ("x", "y"),
    ("easting", "northing"),
    ("east", "north"),
    ("x_coord", "y_coord"),
    ("point_x", "point_y"),
    *_DEGREE_HEADERS,
)
_COORDINATE_NAMES = [name for pair in _COORDINATE_HEADERS for name in pair]
# The headers of columns that may hold numbers, but no measurements.
_BOOKKEEPING = re.compile(
    r"(.*_)?(f?id|no|nr|code|year|date|stratum|zone|class|plot|site|sample|top|bottom|depth"
    r"|objectid)(_.*)?"
)
# A model needs this many values.
_FEWEST_VALUES = 15
# A column with fewer distinct values is taken for codes or scores.
_FEWEST_DISTINCT_VALUES = _FEWEST_VALUES // 2

# Legends seldom have more classes.
_MOST_CLASSES = 30
# Rasters of terrain can have a few whole numbers, and still hold no classes.
_TERRAIN = re.compile(r"(?i)dem|elev|dtm|slope")
# A raster is judged by a sample of at most this many rows and columns, which is quick to read.
_SAMPLE_SIDE = 600
# Roughly, which is enough to rank rasters by their cells.
_SQUARE_METRES_PER_SQUARE_DEGREE = 1e10


@dataclass(frozen=True)
class DetectedFile:
    """A file, and what it seems to hold."""

    path: Path
    kind: Literal["raster", "classes", "polygons", "points", "other"]
    # For the kind "other": why the file is of no use.
    remark: str = ""
    # For a raster: roughly, and only to compare.
    cell_area: float = 0
    # For points in a table: the settings `x`, `y` and perhaps `crs` that locate them.
    coordinates: dict[str, str] = field(default_factory=dict)
    # For points: the headers of the measurements with their units, and the number of rows.
    columns: dict[str, str | None] = field(default_factory=dict)
    rows: int = 0


def inventory(folder: Path) -> list[DetectedFile]:
    """Return what each file in a folder and its subfolders seems to be, in the order of names."""
    files = []
    for path in sorted(folder.rglob("*")):
        if not _is_a_data_set(path, folder):
            continue
        try:
            files.append(_detect(path))
        except StratawiseError as error:
            files.append(DetectedFile(path, "other", error.text))
    return files


def _is_a_data_set(path: Path, folder: Path) -> bool:
    """Return whether a path is a file in its own right, or a File Geodatabase."""
    names = path.relative_to(folder).parts
    # Office marks the documents that are open with files that start with ~$.
    is_hidden = any(name.startswith((".", "~$")) for name in names)
    is_in_a_geodatabase = any(name.endswith(".gdb") for name in names[:-1])
    if is_hidden or is_in_a_geodatabase or _SIDECAR.fullmatch(path.name):
        return False
    return path.suffix == ".gdb" or not path.is_dir()


def _detect(path: Path) -> DetectedFile:
    """Open a file as its suffix suggests, and return what it seems to hold."""
    suffix = path.suffix.lower()
    if suffix in _RASTER_SUFFIXES:
        return _detect_raster(path)
    if suffix not in (*_TABLE_SUFFIXES, *VECTORS):
        return DetectedFile(path, "other", "is no raster, vector file or table.")
    table = read_table(path, _COORDINATE_NAMES)
    coordinates = {}
    if table.geometry is None:
        coordinates = _coordinate_settings(table)
        if not coordinates:
            remark = "is a table in which no coordinates were recognised."
            return DetectedFile(path, "other", remark)
    elif not table.geometry.geom_type.eq("Point").all():
        return _detect_shapes(path, table.geometry)
    columns = _measured_columns(table)
    return DetectedFile(path, "points", coordinates=coordinates, columns=columns, rows=len(table))


def _detect_shapes(path: Path, shapes: Any) -> DetectedFile:
    """Return what a vector file holds whose shapes are not all points."""
    if shapes.geom_type.str.contains("Polygon").any() or shapes.is_closed.all():
        return DetectedFile(path, "polygons")
    return DetectedFile(path, "other", "holds lines, which `frame.exclude` can use.")


def _coordinate_settings(table: Table) -> dict[str, str]:
    """Return the settings that locate a table's rows, or none if no usual headers are there."""
    for x_name, y_name in _COORDINATE_HEADERS:
        x_columns = table.matches(x_name)
        y_columns = table.matches(y_name)
        if x_columns and y_columns:
            settings = {"x": table.headers[x_columns[0]], "y": table.headers[y_columns[0]]}
            if (x_name, y_name) in _DEGREE_HEADERS:
                settings["crs"] = "EPSG:4326"
            return settings
    return {}


def _measured_columns(table: Table) -> dict[str, str | None]:
    """Return the headers of the columns that seem to hold measurements, each with any unit."""
    units = {}
    for column, header in enumerate(table.headers):
        name = folded(split_header(header)[0])
        values = table.measurements(column).values
        unit = table.unit(column)
        if not name or name in _COORDINATE_NAMES or _BOOKKEEPING.fullmatch(name):
            continue
        if _look_measured(values[np.isfinite(values)]):
            units[header] = unit if unit and looks_like_unit(unit) else None
    return units


def _look_measured(values: Floats) -> bool:
    """Return whether the values are many and varied enough, and do not just count the rows."""
    if len(values) < _FEWEST_VALUES or len(set(values)) < _FEWEST_DISTINCT_VALUES:
        return False
    return not (np.diff(values) == 1).all()


def _detect_raster(path: Path) -> DetectedFile:
    """Return whether a raster seems to hold numbers or classes, with the area of its cells."""
    from stratawise.files.rasters import open_raster

    with open_raster(str(path), "frame.covariates.NAME", None, None, None) as raster:
        dataset = raster.dataset
        height, width = dataset.shape
        sample_shape = (min(height, _SAMPLE_SIDE), min(width, _SAMPLE_SIDE))
        values = raster.scaled(raster.stored(range(height), range(width), sample_shape))
        cell_area = abs(dataset.transform.determinant)
        if dataset.crs and dataset.crs.is_geographic:
            cell_area *= _SQUARE_METRES_PER_SQUARE_DEGREE
    distinct = np.unique(values[np.isfinite(values)])
    if not len(distinct):
        return DetectedFile(path, "other", "has no data.")
    # Three figures let rasters tie whose cells differ only by rounding.
    cell_area = float(f"{cell_area:.3g}")
    has_few_whole_numbers = len(distinct) <= _MOST_CLASSES and not (distinct % 1).any()
    if has_few_whole_numbers and not _TERRAIN.search(path.stem):
        return DetectedFile(path, "classes", cell_area=cell_area)
    return DetectedFile(path, "raster", cell_area=cell_area)
