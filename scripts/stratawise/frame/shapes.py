"""Shapes and points from the study's files, in the frame's coordinate system."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import Located, Shapes
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError
from stratawise.files.table import Table
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry, Ground


def read_features(sources: Sources, source: Shapes, key: str) -> tuple[Any, str | None]:
    """A layer's features, and their coordinate system if it is known."""
    from stratawise.files import vectors

    data = vectors.read_shapes(Path(source.path), source.layer, source.path, key)
    return data, layer_crs(sources, source.crs, data.geometry, source.path, key)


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


def moved_shapes(shapes: Any, source: str | None, target: str | None) -> Any:
    shapes = np.asarray(shapes, dtype=object)
    if source == target:
        return shapes
    moved = shapely.transform(shapes, lambda xy: systems.move(xy, source, target))
    if not np.isfinite(shapely.total_bounds(moved)).all():
        return shapely.empty(len(shapes), shapely.GeometryType.POLYGON)
    return shapely.make_valid(moved, method="structure")


def shapes_in(sources: Sources, source: Shapes, key: str, crs: str | None) -> tuple[Any, Any]:
    """A layer's features, and their shapes in the given system."""
    data, own = read_features(sources, source, key)
    require_both_or_neither(own, crs, source.path, key)
    return data, moved_shapes(data.geometry, own, crs)


def boundary(sources: Sources, crs: str | None) -> Any:
    """The outline of the population as one shape, or None."""
    if not (source := sources.boundary):
        return None
    shapes = shapely.get_parts(shapes_in(sources, source, "frame.boundary", crs)[1])
    outline = shapely.union_all(shapes[shapely.area(shapes) > 0])
    if outline.is_empty:
        raise StratawiseError(
            f"holds no polygon that lies in {systems.name_of(crs)}. Convert lines "
            "to polygons, and check `frame.boundary.crs`.",
            source.path,
        )
    shapely.prepare(outline)
    return outline


def exclusions(sources: Sources, geometry: Geometry) -> Any:
    """All excluded ground as one shape, or None."""
    if not sources.exclude:
        return None
    parts = []
    for k, source in enumerate(sources.exclude):
        key = f"frame.exclude.{k}"
        shapes = shapes_in(sources, source, key, geometry.crs)[1]
        if source.buffer:
            shapes = shapely.buffer(shapes, source.buffer / geometry.metres_per_unit)
        elif (shapely.get_dimensions(shapes) < 2).any():
            raise StratawiseError(
                f"holds lines or points, which cover no ground. Give them a width "
                f"in `{key}.buffer`.",
                source.path,
            )
        corners = shapely.get_coordinates(shapes)
        extent = geometry.extent
        touches = not extent or shapely.intersects(shapes, shapely.box(*extent)).any()
        if extent and not touches and not (len(corners) and systems.share_near(corners, extent)):
            raise StratawiseError(
                f"lies far from the frame. Check `{key}.crs`, or remove it.", source.path
            )
        parts.append(shapely.union_all(shapes))
    excluded = shapely.union_all(parts)
    shapely.prepare(excluded)
    return excluded


def ground_of(sources: Sources, geometry: Geometry) -> Ground:
    return Ground(geometry, boundary(sources, geometry.crs), exclusions(sources, geometry))


def table_places(
    sources: Sources, table: Table, source: Located, key: str
) -> tuple[Floats | None, str | None]:
    """Each row's coordinates as they stand in the file, and the system the file names for them."""
    if table.geometry is not None:
        centres = shapely.centroid(table.geometry.to_numpy())
        centres[shapely.is_empty(centres)] = None
        xy = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
        return xy, layer_crs(sources, source.crs, table.geometry, table.file, key)
    own = systems.checked(source.crs, f"{key}.crs")
    if not (source.x or source.y) and table.find("x") is None and table.find("y") is None:
        return None, own
    names = {axis: getattr(source, axis) or axis for axis in "xy"}
    columns = [table.column(name, f"{key}.{axis}") for axis, name in names.items()]
    return np.column_stack([table.numbers(column) for column in columns]), own
