"""Read the places at which a file says that its sites were sampled."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats
from stratawise.files import numbers
from stratawise.files.table import Table, folded
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.lab.lab_table import LabTable

_GPS_CRS = "EPSG:4326"
# ODK and Kobo write a place into one cell: latitude, longitude, altitude and accuracy.
_GEOPOINT = re.compile(r"(?P<lat>-?\d+\.\d+) (?P<lon>-?\d+\.\d+) -?[\d.]+ [\d.]+")
# Every column is searched for such cells, so only its first rows are.
_ROWS_SEARCHED_FOR_GEOPOINTS = 200
# Positions change no estimate, so a few examples of a column's unreadable cells are enough.
_MOST_NOTES_PER_COLUMN = 2


class _CoordinateColumns(NamedTuple):
    """Columns that give a place for each row, with their coordinate system if that is known."""

    columns: list[int]
    xy: Floats
    crs: str | None


def fixes_of(lab: LabTable, geometry: Geometry, notes: list[str]) -> Iterator[Floats]:
    """Yield the rows' x and y in the plan's system, once for each way that the table gives them.

    A row without a place has NaN. The columns that were read are marked as used.
    """
    if lab.table.geometry is not None:
        yield _feature_centroids(lab.table, geometry.crs)
    for columns, xy, stated_crs in _coordinate_columns(lab, notes):
        lab.used.update(columns)
        # Zero for both coordinates stands for no fix.
        xy[(xy == 0).all(axis=1)] = np.nan
        located = np.isfinite(xy).all(axis=1)
        if not located.any():
            continue
        crs = stated_crs or _likely_crs(xy[located], geometry)
        if crs and not geometry.crs:
            notes.append(
                f"{lab.table.cite()}: its positions were not checked, since the plan has no "
                "coordinate system."
            )
            continue
        xy[located] = systems.move(xy[located], crs, geometry.crs)
        yield xy


def _feature_centroids(table: Table, crs: str | None) -> Floats:
    """Return the centroid of each feature of a GIS layer, in the given system."""
    from shapely import centroid, get_coordinates

    points, rows = get_coordinates(centroid(table.geometry.to_numpy()), return_index=True)
    xy = np.full((len(table), 2), np.nan)
    xy[rows] = systems.move(points, systems.checked(table.geometry.crs, "crs"), crs)
    return xy


def _likely_crs(xy: Floats, geometry: Geometry) -> str | None:
    """Return the plan's system, unless the points mostly miss the frame and could be degrees."""
    if geometry.extent and systems.share_near(xy, geometry.extent) > 0.5:
        return geometry.crs
    if geometry.crs and systems.fits_degrees(systems.box_of(xy)):
        return _GPS_CRS
    return geometry.crs


def _coordinate_columns(lab: LabTable, notes: list[str]) -> Iterator[_CoordinateColumns]:
    """Yield the table's x and y, then its longitude and latitude, and then its geopoints."""
    stated_crs = systems.checked(lab.settings.crs, "field.crs")
    for x_column, y_column in zip(lab.columns("actual_x"), lab.columns("actual_y"), strict=False):
        xy = _read_pair(lab, x_column, y_column, notes)
        yield _CoordinateColumns([x_column, y_column], xy, stated_crs)

    longitudes = lab.columns("actual_lon") + _columns_ending_in(lab, "longitude")
    latitudes = lab.columns("actual_lat") + _columns_ending_in(lab, "latitude")
    for x_column, y_column in zip(longitudes, latitudes, strict=False):
        xy = _read_pair(lab, x_column, y_column, notes)
        yield _CoordinateColumns([x_column, y_column], xy, _GPS_CRS)

    for column in lab.relevant:
        first_cells = lab.table.columns[column][:_ROWS_SEARCHED_FOR_GEOPOINTS]
        if any(isinstance(cell, str) and _GEOPOINT.fullmatch(cell) for cell in first_cells):
            yield _CoordinateColumns([column], _read_geopoints(lab.table, column), _GPS_CRS)


def _columns_ending_in(lab: LabTable, word: str) -> list[int]:
    """Return the columns whose header ends in a word, as "_gps_latitude" does."""
    pattern = re.compile(rf".*[_:/.]{word}(measure)?")
    return [
        column
        for column in sorted(lab.relevant)
        if pattern.fullmatch(folded(lab.table.headers[column]))
    ]


def _read_pair(lab: LabTable, x_column: int, y_column: int, notes: list[str]) -> Floats:
    """Return the coordinates in two columns, or NaN if these only repeat the plan's."""
    # A layer's own x and y are those of the plan, and its geometry is what the crew moved.
    if lab.table.geometry is not None and folded(lab.table.headers[x_column]) in ("x", "lon"):
        return np.full((len(lab), 2), np.nan)
    x = _read_coordinate(lab, x_column, notes)
    y = _read_coordinate(lab, y_column, notes)
    return np.column_stack([x, y])


def _read_coordinate(lab: LabTable, column: int, notes: list[str]) -> Floats:
    """Return a column of numbers, or of angles in degrees, minutes and seconds, as numbers."""
    as_numbers = lab.table.measurements(column, lab.sample_rows)
    angles = [numbers.degrees(text) for text in lab.table.text(column)]
    if not any(angles):
        notes.extend(map(str, as_numbers.problems[:_MOST_NOTES_PER_COLUMN]))
    coordinates = as_numbers.values.copy()
    for row, angle in enumerate(angles):
        if angle:
            degrees, _hemisphere = angle
            coordinates[row] = degrees
    return coordinates


def _read_geopoints(table: Table, column: int) -> Floats:
    """Return the longitude and latitude of each row, from a column of geopoints."""
    xy = np.full((len(table), 2), np.nan)
    for row, text in enumerate(table.text(column)):
        geopoint = _GEOPOINT.fullmatch(text)
        if geopoint:
            xy[row] = float(geopoint["lon"]), float(geopoint["lat"])
    return xy
