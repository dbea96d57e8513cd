"""The boundary of the population and the ground excluded from it, read from the study's files.

Wherever a function takes `notes`, it adds its warnings to that list.
"""

from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import Exclusion
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import require_both_or_neither
from stratawise.frame.geometry import Geometry
from stratawise.frame.shapes import moved_shapes, union_of_polygons
from stratawise.frame.vector_features import joint_areas, read_features

# The straight segments in a quarter circle of a buffer. They miss its radius by 0.03% at most.
_QUARTER_SEGMENTS = 32


def read_boundary(sources: Sources, crs: str | None, notes: list[str]) -> Any:
    """Return the outline of the population as one shape in `crs`, or None if there is none."""
    source = sources.boundary
    if source is None:
        return None
    features, file_crs = read_features(sources, source, "frame.boundary", notes)
    require_both_or_neither(file_crs, crs, source.path, "frame.boundary")
    as_drawn = union_of_polygons(joint_areas(features, source, notes))
    boundary = union_of_polygons(moved_shapes([as_drawn], file_crs, crs))
    if boundary.is_empty:
        raise StratawiseError(
            f"holds no polygon or closed line that lies in {systems.name_of(crs)}. Close its "
            "lines, and check `frame.boundary.crs`.",
            source.path,
        )
    shapely.prepare(boundary)
    return boundary


def read_exclusions(sources: Sources, geometry: Geometry, notes: list[str]) -> Any:
    """Return all excluded ground as one shape in the frame's system, or None if there is none."""
    if not sources.exclude:
        return None
    by_file = [
        _read_exclusion(sources, source, f"frame.exclude.{number}", geometry, notes)
        for number, source in enumerate(sources.exclude)
    ]
    excluded = shapely.union_all(by_file)
    shapely.prepare(excluded)
    return excluded


def _read_exclusion(
    sources: Sources, source: Exclusion, key: str, geometry: Geometry, notes: list[str]
) -> Any:
    """Return the ground near the frame that one file excludes, with its buffer."""
    features, file_crs = read_features(sources, source, key, notes)
    require_both_or_neither(file_crs, geometry.crs, source.path, key)
    width = source.buffer / geometry.metres_per_unit
    shapes = features.geometry.to_numpy() if width else _unbuffered_areas(features, source, key)

    extent = geometry.extent or (0, 0, 0, 0)
    surroundings = systems.widened(extent, margin=2 * width)
    shapes = moved_shapes(shapes, file_crs, geometry.crs, near=surroundings)
    shapes = shapes[shapely.intersects(shapes, shapely.box(*surroundings))]
    if not len(shapes):
        text = f"lies far from the frame. Check `{key}.crs`, or remove it."
        raise StratawiseError(text, source.path)
    if width:
        width *= _buffer_allowance(geometry.crs, systems.centre_of(extent))
        shapes = shapely.buffer(shapes, width, quad_segs=_QUARTER_SEGMENTS)
    return shapely.union_all(shapes)


def _unbuffered_areas(features: Any, source: Exclusion, key: str) -> Any:
    """Return the features' areas. Refuse lines and points that touch none, and exclude nothing."""
    areas = joint_areas(features, source, notes=[])
    without_area = features.geometry.to_numpy()[shapely.is_empty(areas)]
    if not shapely.intersects(without_area, shapely.union_all(areas)).all():
        raise StratawiseError(
            "holds open lines or points, which cover no ground. Give them a width in "
            f"`{key}.buffer`.",
            source.path,
        )
    return areas


def _buffer_allowance(crs: str | None, centre: Floats) -> float:
    """Return the factor that makes a buffer on the map no narrower than asked on the ground.

    It allows for the map's largest scale in any direction, and for the chords that stand for a
    curve, whose middles lie nearer than their ends.
    """
    x, y = centre
    largest_scale = systems.scale_factors(crs, x, y)[0] if crs else 1
    half_chord_angle = np.pi / (4 * _QUARTER_SEGMENTS)
    return float(largest_scale / np.cos(half_chord_angle))
