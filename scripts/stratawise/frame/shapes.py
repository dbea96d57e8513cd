"""Shapes from the study's files, in the frame's coordinate system."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Ints
from stratawise.config.inputs import Shapes
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError, listing
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box

# An edge that is straight in one system bends in another: by a few millimetres over this length.
_LONGEST_EDGE_METRES, _METRES_PER_DEGREE = 250, 111_000
# A walk round a field seldom ends just where it began.
_CLOSING_SHARE = 0.02


def read_features(
    sources: Sources, source: Shapes, key: str, notes: list[str]
) -> tuple[Any, str | None]:
    """The features that have a shape, and their coordinate system if it is known."""
    from stratawise.files import vectors

    data = vectors.read_shapes(Path(source.path), source.layer, source.path, key)
    shaped = shapely.get_num_coordinates(data.geometry) > 0
    note_unused(source, data.index[~shaped], "having no shape", notes)
    return data[shaped], layer_crs(sources, source.crs, data.geometry, source.path, key)


def note_unused(source: Shapes, features: Any, reason: str, notes: list[str]) -> None:
    if len(features):
        notes.append(f"{source.path}: feature {listing(features + 1)} is not used, for {reason}.")


def layer_crs(
    sources: Sources, named: str | None, shapes: Any, origin: str, key: str
) -> str | None:
    crs = systems.checked(named or shapes.crs or sources.crs, f"{key}.crs")
    systems.check_degrees(tuple(shapes.total_bounds), crs, origin, key)
    return crs


def require_both_or_neither(own: str | None, crs: str | None, origin: str, key: str) -> None:
    if crs and not own:
        raise StratawiseError(
            f"names no coordinate system, while the frame is in "
            f"{systems.name_of(crs)}. Name it in `{key}.crs` or `study.crs`.",
            origin,
        )
    if own and not crs:
        raise StratawiseError(
            f"is in {systems.name_of(own)}, but the frame names no coordinate system. "
            "Name the frame's in `study.crs`.",
            origin,
        )


def polygons_of(shapes: Any) -> tuple[Any, Ints]:
    """The single polygons among any shapes, each with the position of its shape."""
    parts, first = shapely.get_parts(np.atleast_1d(np.asarray(shapes, object)), return_index=True)
    parts, second = shapely.get_parts(parts, return_index=True)
    keep = shapely.area(parts) > 0
    return parts[keep], first[second][keep]


def outlined(shape: Any) -> Any:
    """The shape's polygons and what its closed lines enclose; empty if it has neither."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    lines = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(parts[shapely.get_dimensions(parts) == 1]))
    )
    ends = shapely.distance(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
    closed = lines[
        (ends <= _CLOSING_SHARE * shapely.length(lines)) & (shapely.get_num_points(lines) > 3)
    ]
    rings = [
        shapely.make_valid(shapely.Polygon(line.coords), method="structure") for line in closed
    ]
    return shapely.union_all(polygons_of([*parts, *rings])[0])


def as_areas(data: Any, source: Shapes, notes: list[str], join: bool) -> Any:
    """Each feature's area, or an empty shape. With `join`, open lines may close between them."""
    shapes = data.geometry.to_numpy().copy()
    lines = np.flatnonzero(~data.geom_type.str.contains("Polygon"))
    shapes[lines] = [outlined(shape) for shape in shapes[lines]]
    loose = lines[shapely.is_empty(shapes[lines])]
    if join and len(loose):
        shapes[loose[0]] = outlined(shapely.geometrycollections(data.geometry.to_numpy()[loose]))
        unused = loose[
            ~shapely.dwithin(data.geometry.to_numpy()[loose], shapes[loose[0]].boundary, 0)
        ]
    else:
        unused = loose
    note_unused(source, data.index[unused], "enclosing no ground", notes)
    inner, outer = shapely.STRtree(shapes[lines]).query(shapes[lines], predicate="within")
    if join and len(nested := np.unique(lines[inner[inner != outer]])):
        notes.append(
            f"{source.path}: the line of feature {listing(data.index[nested] + 1)} lies within "
            "another, and is not taken for a hole. Ground to leave out belongs in "
            "`frame.exclude`."
        )
    return shapes


def moved_shapes(
    shapes: Any, source: str | None, target: str | None, near: Box | None = None
) -> Any:
    """With `near`, a box in the target, what lies far from it is cut off, as it may not project."""
    shapes = np.asarray(shapes, dtype=object)
    if source == target:
        return shapes
    if near:
        windows = systems.windows_in(near, target, source, tuple(shapely.total_bounds(shapes)))
        shapes = shapely.intersection(
            shapes, shapely.union_all([shapely.box(*one) for one in windows])
        )
    unit = _METRES_PER_DEGREE if systems.is_geographic(source) else systems.metres_per_unit(source)
    dense = shapely.segmentize(shapes, _LONGEST_EDGE_METRES / unit)
    moved = shapely.transform(dense, lambda xy: systems.move(xy, source, target))
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        return shapely.empty(len(shapes), shapely.GeometryType.POLYGON)
    return shapely.make_valid(moved, method="structure")


def widened(box: Box, margin: float = 0) -> Box:
    """By its own size, and a margin."""
    size = max(box[2] - box[0], box[3] - box[1]) + margin
    return box[0] - size, box[1] - size, box[2] + size, box[3] + size


def boundary(sources: Sources, crs: str | None, notes: list[str]) -> Any:
    """The outline of the population as one shape, or None."""
    if not (source := sources.boundary):
        return None
    data, own = read_features(sources, source, "frame.boundary", notes)
    require_both_or_neither(own, crs, source.path, "frame.boundary")
    joined = shapely.union_all(polygons_of(as_areas(data, source, notes, join=True))[0])
    if (outline := shapely.union_all(polygons_of(moved_shapes([joined], own, crs))[0])).is_empty:
        raise StratawiseError(
            f"holds no polygon or closed line that lies in {systems.name_of(crs)}. Close its "
            "lines, and check `frame.boundary.crs`.",
            source.path,
        )
    shapely.prepare(outline)
    return outline


def exclusions(sources: Sources, geometry: Geometry, notes: list[str]) -> Any:
    """All excluded ground as one shape, or None."""
    parts, crs, extent = [], geometry.crs, geometry.extent or (0, 0, 0, 0)
    for k, source in enumerate(sources.exclude):
        key, width = f"frame.exclude.{k}", source.buffer / geometry.metres_per_unit
        data, own = read_features(sources, source, key, notes)
        require_both_or_neither(own, crs, source.path, key)
        shapes = data.geometry.to_numpy() if width else as_areas(data, source, [], join=True)
        if (
            not width
            and not shapely.intersects(
                data.geometry.to_numpy()[shapely.is_empty(shapes)], shapely.union_all(shapes)
            ).all()
        ):
            text = (
                "holds open lines or points, which cover no ground. Give them a width in "
                f"`{key}.buffer`."
            )
            raise StratawiseError(text, source.path)
        shapes = moved_shapes(shapes, own, crs, near := widened(extent, 2 * width))
        shapes = shapes[shapely.intersects(shapes, shapely.box(*near))]
        if not len(shapes):
            raise StratawiseError(
                f"lies far from the frame. Check `{key}.crs`, or remove it.", source.path
            )
        # No nearer on the ground in any direction, also between the corners of the curve.
        width *= (
            systems.scales(crs, *np.reshape(extent, (2, 2)).mean(axis=0))[0] if crs else 1
        ) / np.cos(np.pi / 128)
        parts.append(
            shapely.union_all(shapely.buffer(shapes, width, quad_segs=32) if width else shapes)
        )
    excluded = shapely.union_all(parts) if parts else None
    shapely.prepare(excluded)
    return excluded
