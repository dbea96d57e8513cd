"""The coordinates of a table's rows: of listed units, prior points or adopted sites.

Wherever a function takes a `key`, that is the setting which names the table.
"""

from dataclasses import replace

import numpy as np

from stratawise.arrays import Floats
from stratawise.config.inputs import Located
from stratawise.config.stages import Sources
from stratawise.files import numbers
from stratawise.files.table import Table
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import require_both_or_neither, why_apart
from stratawise.frame.geometry import Geometry
from stratawise.frame.shapes import points_on
from stratawise.frame.vector_features import layer_crs

# A cell such as 51°30'N as decimal degrees and the letter of its hemisphere, if it has one.
# Any other cell, including a plain number, is None.
_Angle = tuple[float, str] | None
_HEMISPHERES = {"longitude": ("E", "W"), "latitude": ("N", "S")}


def table_places(
    sources: Sources, table: Table, source: Located, key: str
) -> tuple[Floats | None, str | None]:
    """Return each row's coordinates as the file has them, and the system that is named for it.

    The coordinates are None if the table has none, and the config names no columns for them.
    """
    if table.geometry is not None:
        crs = layer_crs(sources, source.crs, table.geometry, table.file, key)
        return points_on(table.geometry.to_numpy()), crs
    crs = systems.checked(source.crs, f"{key}.crs")
    if not _has_coordinate_columns(table, source):
        return None, crs
    x_column = table.column(source.x or "x", f"{key}.x")
    y_column = table.column(source.y or "y", f"{key}.y")

    longitudes = [numbers.degrees(cell) for cell in table.text(x_column)]
    latitudes = [numbers.degrees(cell) for cell in table.text(y_column)]
    if any(longitudes) or any(latitudes):
        crs = crs or systems.checked(sources.crs, "study.crs")
        if not systems.is_geographic(crs):
            raise table.error(
                f"its coordinates are in degrees. Name their system: for a GPS, `{key}.crs: "
                '"EPSG:4326"`.'
            )
        table = _in_decimal_degrees(table, x_column, longitudes, "longitude", key)
        table = _in_decimal_degrees(table, y_column, latitudes, "latitude", key)

    xy = np.column_stack([table.numbers(x_column), table.numbers(y_column)])
    if systems.is_geographic(crs or sources.crs):
        xy[:, 0] = _continued_past_180(xy[:, 0])
    return xy, crs


def _has_coordinate_columns(table: Table, source: Located) -> bool:
    """Return whether the config names a column of coordinates, or the table has an x or a y."""
    if source.x or source.y:
        return True
    return table.find("x") is not None or table.find("y") is not None


def _in_decimal_degrees(
    table: Table, column: int, angles: list[_Angle], axis: str, key: str
) -> Table:
    """Return the table with a column's angles as numbers. Refuse those of the other axis."""
    cells = list(table.columns[column])
    for row, angle in enumerate(angles):
        if angle is None:
            continue
        degrees, hemisphere = angle
        if hemisphere and hemisphere not in _HEMISPHERES[axis]:
            text = f'"{table.headers[column]}" is not its {axis}. Swap `{key}.x` and `{key}.y`.'
            raise table.error(text, row)
        cells[row] = degrees
    columns = list(table.columns)
    columns[column] = cells
    return replace(table, columns=columns)


def _continued_past_180(longitudes: Floats) -> Floats:
    """Return longitudes that lie on both sides of 180° as one stretch, and others unchanged."""
    nearer_to_180_than_0 = np.nanmin(np.abs(longitudes), initial=180) > 90
    if nearer_to_180_than_0 and (longitudes > 0).any():
        return np.where(longitudes < 0, longitudes + 360, longitudes)
    return longitudes


def into_frame(
    xy: Floats, file_crs: str | None, geometry: Geometry, table: Table, key: str
) -> Floats:
    """Return a table's coordinates in the frame's system. Refuse them if most lie far from it.

    Points that do not project get NaN.
    """
    located = xy[np.isfinite(xy).all(axis=1)]
    if not len(located) or not geometry.extent:
        return xy
    file_crs = file_crs or _assumed_crs(located, geometry)
    require_both_or_neither(file_crs, geometry.crs, table.file, key)
    if systems.share_near(systems.move(located, file_crs, geometry.crs), geometry.extent) < 0.5:
        cause = why_apart(located, file_crs, geometry.crs, geometry.extent, key)
        raise table.error(f"most points lie far from the frame. {cause}")
    return moved_into_frame(xy, file_crs, geometry, table, key)


def moved_into_frame(
    xy: Floats, file_crs: str | None, geometry: Geometry, table: Table, key: str
) -> Floats:
    """Return coordinates in the frame's system wherever they lie, or NaN if they do not project."""
    file_crs = file_crs or _assumed_crs(xy[np.isfinite(xy).all(axis=1)], geometry)
    require_both_or_neither(file_crs, geometry.crs, table.file, key)
    moved = systems.move(xy, file_crs, geometry.crs)
    return np.where(np.isfinite(moved), moved, np.nan)


def _assumed_crs(xy: Floats, geometry: Geometry) -> str | None:
    """Return the system that points are taken to be in if their file names none."""
    if systems.fits_degrees(systems.box_of(xy)):
        return geometry.input_crs
    # A raster in degrees may come first, and says nothing of a file in metres.
    return geometry.projected_input_crs or geometry.input_crs
