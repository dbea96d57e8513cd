"""Operations on arrays of shapely geometries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats, Ints
from stratawise.frame import crs as systems
from stratawise.frame.grid import Box

# An edge that is straight in one system bends in another: by a few millimetres over this length.
_LONGEST_EDGE_METRES = 250
# Of latitude. A degree of longitude is no longer.
_METRES_PER_DEGREE = 111_000
# A walk round a field seldom ends just where it began. The gap may be this share of its length.
_CLOSING_SHARE = 0.02
_LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)


@dataclass(frozen=True)
class ClassPolygons:
    """Single polygons that do not overlap, and the value of each one's class."""

    polygons: Any
    values: Floats


def polygons_of(shapes: Any) -> tuple[Any, Ints]:
    """Return the single polygons among any shapes, and the position of each one's shape."""
    shapes = np.atleast_1d(np.asarray(shapes, object))
    # Twice, because the parts of a collection can have parts themselves.
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    pieces, part_of_piece = shapely.get_parts(parts, return_index=True)
    is_polygon = shapely.area(pieces) > 0
    return pieces[is_polygon], shape_of_part[part_of_piece][is_polygon]


def union_of_polygons(shapes: Any) -> Any:
    """Return all polygons among the shapes as one shape, which is empty if there is none."""
    polygons, _ = polygons_of(shapes)
    return shapely.union_all(polygons)


def enclosed_area(shape: Any) -> Any:
    """Return the shape's polygons and what its closed lines enclose; empty if it has neither."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    line_parts = parts[shapely.get_dimensions(parts) == 1]
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(line_parts)))
    gap = shapely.distance(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
    # The least ring is a triangle, whose first point stands again at its end.
    is_ring = (gap <= _CLOSING_SHARE * shapely.length(lines)) & (shapely.get_num_points(lines) > 3)
    enclosed = [
        shapely.make_valid(shapely.Polygon(ring.coords), method="structure")
        for ring in lines[is_ring]
    ]
    return union_of_polygons([*parts, *enclosed])


def moved_shapes(
    shapes: Any, source: str | None, target: str | None, near: Box | None = None
) -> Any:
    """Return the shapes in the target coordinate system, or all empty if any does not project.

    `near` is a box in the target system. Where the shapes have to be moved, what lies beyond it is
    cut off first, as it may not project.
    """
    shapes = np.asarray(shapes, dtype=object)
    if source == target:
        return shapes
    if near:
        overlaps = systems.overlaps(near, target, tuple(shapely.total_bounds(shapes)), source)
        surroundings = shapely.union_all([shapely.box(*overlap) for overlap in overlaps])
        shapes = shapely.intersection(shapes, surroundings)
    if systems.is_geographic(source):
        longest_edge = _LONGEST_EDGE_METRES / _METRES_PER_DEGREE
    else:
        longest_edge = _LONGEST_EDGE_METRES / systems.metres_per_unit(source)
    dense = shapely.segmentize(shapes, longest_edge)
    moved = shapely.transform(dense, lambda xy: systems.move(xy, source, target))
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        return shapely.empty(len(shapes), shapely.GeometryType.POLYGON)
    return shapely.make_valid(moved, method="structure")


def points_on(shapes: Any) -> Floats:
    """Return x and y of a place where a crew finds each shape, or NaN for an empty shape.

    The place is the centroid. If a bend puts that beside the shape, it is a point inside a
    polygon, or halfway along a line.
    """
    points = shapely.centroid(shapes)
    beside = ~shapely.intersects(shapes, points) & ~shapely.is_missing(shapes)
    points[beside] = shapely.point_on_surface(shapes[beside])
    bent_lines = beside & np.isin(shapely.get_type_id(shapes), _LINE_TYPES)
    points[bent_lines] = shapely.line_interpolate_point(shapes[bent_lines], 0.5, normalized=True)
    points[shapely.is_empty(points)] = None
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])
