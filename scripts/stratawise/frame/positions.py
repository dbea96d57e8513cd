"""The places of a table's rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import Located
from stratawise.config.stages import Sources
from stratawise.files import numbers
from stratawise.files.table import Table
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.shapes import layer_crs, require_both_or_neither


def table_places(
    sources: Sources, table: Table, source: Located, key: str
) -> tuple[Floats | None, str | None]:
    """Each row's coordinates as they stand in the file, and the system the file names for them."""
    if table.geometry is not None:
        crs = layer_crs(sources, source.crs, table.geometry, table.file, key)
        return points_on(table.geometry.to_numpy()), crs
    own = systems.checked(source.crs, f"{key}.crs")
    if not (source.x or source.y) and table.find("x") is None and table.find("y") is None:
        return None, own
    columns = [table.column(getattr(source, axis) or axis, f"{key}.{axis}") for axis in "xy"]
    angles = [list(map(numbers.degrees, table.text(column))) for column in columns]
    if any(angles[0] + angles[1]):
        own = own or systems.checked(sources.crs, "study.crs")
        if not systems.is_geographic(own):
            raise table.error(
                f"its coordinates are in degrees. Name their system: for a GPS, `{key}.crs: "
                '"EPSG:4326"`.'
            )
        for column, found, wrong in zip(columns, angles, ("NS", "EW"), strict=True):
            for k in (k for k, one in enumerate(found) if one and one[1] and one[1] in wrong):
                raise table.error(
                    f'"{table.headers[column]}" is not its '
                    f"{'longitude' if wrong == 'NS' else 'latitude'}. Swap `{key}.x` and "
                    f"`{key}.y`.",
                    k,
                )
        cells = list(table.columns)
        for column, found in zip(columns, angles, strict=True):
            cells[column] = [
                one[0] if one else cell for one, cell in zip(found, cells[column], strict=True)
            ]
        table = replace(table, columns=cells)
    xy = np.column_stack([table.numbers(column) for column in columns])
    if systems.is_geographic(own or sources.crs) and np.nanmin(np.abs(xy[:, 0]), initial=180) > 90:
        # Either side of 180° is then one stretch.
        xy[:, 0] += 360 * ((xy[:, 0] < 0) & (xy[:, 0] > 0).any())
    return xy, own


def points_on(shapes: Any) -> Floats:
    """A place where a crew finds each shape: its centroid, unless a bend puts that beside it."""
    points = shapely.centroid(shapes)
    off = ~shapely.intersects(shapes, points) & ~shapely.is_missing(shapes)
    points[off] = shapely.point_on_surface(shapes[off])
    lines = off & np.isin(shapely.get_type_id(shapes), (1, 5))
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    points[shapely.is_empty(points)] = None
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def into_frame(xy: Floats, own: str | None, geometry: Geometry, table: Table, key: str) -> Floats:
    """The coordinates in the frame's system. They are refused if most lie far from it."""
    given = xy[np.isfinite(xy).all(axis=1)]
    if not (len(given) and geometry.extent):
        return xy
    if not own:
        # A raster in degrees may come first, and says nothing of a file in metres.
        in_degrees = systems.fits_degrees(systems.box_of(given))
        own = (
            geometry.input_crs if in_degrees else geometry.projected_input_crs or geometry.input_crs
        )
    require_both_or_neither(own, geometry.crs, table.file, key)
    if systems.share_near(systems.move(given, own, geometry.crs), geometry.extent) < 0.5:
        cause = systems.why_apart(given, own, geometry.crs, geometry.extent, key)
        raise table.error(f"most points lie far from the frame. {cause}")
    moved = systems.move(xy, own, geometry.crs)
    return np.where(np.isfinite(moved), moved, np.nan)
