"""The boundary of the population and the ground excluded from it, read from the study's files.

Wherever a function takes `notes`, it adds its warnings to that list.
"""

from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import Boundary, Exclusion
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import require_both_or_neither
from stratawise.frame.geometry import Geometry
from stratawise.frame.shapes import moved_shapes, polygons_of, union_of_polygons
from stratawise.frame.vector_features import (
    are_lines,
    joint_areas,
    lie_within,
    nested_lines,
    numbers_by_file,
    read_features,
)
from stratawise.hectares import SQUARE_METRES_PER_HECTARE

# The straight segments in a quarter circle of a buffer. They miss its radius by 0.03% at most.
_QUARTER_SEGMENTS = 32
# A closed line around this share of the ground is its fence: as an outline it would leave nothing.
_SHARE_WITHIN_A_FENCE = 0.95


def read_boundary(sources: Sources, crs: str | None, notes: list[str]) -> Any:
    """Return the outline of the population as one shape in `crs`, or None if there is none."""
    source = sources.boundary
    if source is None:
        return None
    features, file_crs = read_features(sources, source, "frame.boundary", notes)
    require_both_or_neither(file_crs, crs, source.origin, "frame.boundary")
    areas = joint_areas(features, notes)
    for file, numbers in numbers_by_file(nested_lines(features, areas)).items():
        notes.append(
            f"{file}: the line of feature {numbers} lies within another, and is not taken for a "
            "hole. Ground to leave out belongs in `frame.exclude`."
        )
    boundary = union_of_polygons(moved_shapes([union_of_polygons(areas)], file_crs, crs))
    if boundary.is_empty:
        raise StratawiseError(
            f"holds no polygon or closed line that lies in {systems.name_of(crs)}. Close its "
            "lines, and check `frame.boundary.crs`.",
            source.origin,
        )
    if source.buffer:
        boundary = _without_headlands(boundary, source, crs, notes)
    shapely.prepare(boundary)
    return boundary


def _without_headlands(boundary: Any, source: Boundary, crs: str | None, notes: list[str]) -> Any:
    """Return the boundary without the strip along its outline that its negative buffer names."""
    metres_per_unit = systems.metres_per_unit(crs)
    allowance = _buffer_allowance(crs, systems.centre_of(boundary.bounds))
    fields, _ = polygons_of(boundary)
    width = source.buffer * allowance / metres_per_unit
    inner_fields = shapely.buffer(fields, width, quad_segs=_QUARTER_SEGMENTS)
    is_lost = shapely.is_empty(inner_fields)
    if is_lost.all():
        text = f"no ground is left within a headland of {-source.buffer:g} m. Make it narrower."
        raise StratawiseError(text, source.origin, key="frame.boundary.buffer")
    if is_lost.any():
        hectares = _hectares(fields[is_lost], metres_per_unit)
        notes.append(
            f"{source.origin}: {is_lost.sum()} of its {len(fields)} parts, with {hectares}, are no "
            "wider than their headlands, and are left out."
        )
    return union_of_polygons(inner_fields)


def read_exclusions(sources: Sources, geometry: Geometry, boundary: Any, notes: list[str]) -> Any:
    """Return all excluded ground as one shape in the frame's system, or None if there is none."""
    if not sources.exclude:
        return None
    ground = boundary or shapely.box(*geometry.extent or (0, 0, 0, 0))
    by_source = [
        _read_exclusion(sources, source, f"frame.exclude.{number}", geometry, ground, notes)
        for number, source in enumerate(sources.exclude)
    ]
    excluded = shapely.union_all(by_source)
    shapely.prepare(excluded)
    return excluded


def _read_exclusion(
    sources: Sources, source: Exclusion, key: str, geometry: Geometry, ground: Any, notes: list[str]
) -> Any:
    """Return what one entry of `frame.exclude` takes from the surroundings of the ground."""
    features, file_crs = read_features(sources, source, key, notes)
    require_both_or_neither(file_crs, geometry.crs, source.origin, key)
    width = (source.buffer or 0) / geometry.metres_per_unit
    extent = geometry.extent or (0, 0, 0, 0)
    surroundings = systems.widened(extent, margin=2 * width)

    def nearby(shapes: Any) -> Any:
        """Return those of the file's shapes that lie near the frame, in the frame's system."""
        moved = moved_shapes(shapes, file_crs, geometry.crs, near=surroundings)
        return moved[shapely.intersects(moved, shapely.box(*surroundings))]

    if width:
        shapes = nearby(features.geometry.to_numpy())
    else:
        shapes = nearby(_unbuffered_areas(features, source, key, notes))
    if not len(shapes):
        text = f"lies far from the frame. Check `{key}.crs`, or remove it."
        raise StratawiseError(text, source.origin)
    if not width:
        return shapely.union_all(shapes)

    width *= _buffer_allowance(geometry.crs, systems.centre_of(extent))
    excluded = shapely.union_all(shapely.buffer(shapes, width, quad_segs=_QUARTER_SEGMENTS))
    insides, _ = polygons_of(joint_areas(features[are_lines(features)], notes=[]))
    if source.closed_lines == "lines" or not len(insides):
        return excluded
    insides = nearby(insides)
    if source.closed_lines is None:
        open_ground = ground - excluded
        insides = insides[~_are_fences(insides, open_ground)]
        taken = shapely.union_all(insides) & open_ground
        if taken.area:
            notes.append(
                f"{source.origin}: the {_hectares(taken, geometry.metres_per_unit)} within its "
                f"closed lines are excluded too, as for a pond. Set `{key}.closed_lines: outlines` "
                "if that is right, or `lines` for a ring road or a fence."
            )
    return shapely.union_all([excluded, *insides])


def _are_fences(insides: Any, ground: Any) -> Any:
    """Return whether each area within a closed line holds nearly all of the ground."""
    enclosed_ground = shapely.area(shapely.intersection(insides, ground))
    return enclosed_ground > _SHARE_WITHIN_A_FENCE * ground.area


def _unbuffered_areas(features: Any, source: Exclusion, key: str, notes: list[str]) -> Any:
    """Return the features' areas. Refuse lines and points beyond them, which exclude nothing."""
    areas = joint_areas(features, notes=[])
    lines = features[are_lines(features)]
    if lines.empty:
        return areas
    all_areas = shapely.union_all(areas)
    loose = lines.index[~lie_within(lines.geometry.to_numpy(), all_areas)]
    for file, numbers in numbers_by_file(loose).items():
        if source.buffer == 0 and not all_areas.is_empty:
            notes.append(f"{file}: the open lines or points of feature {numbers} exclude nothing.")
            continue
        otherwise = "" if all_areas.is_empty else ", or set it to 0 to pass over them"
        raise StratawiseError(
            f"holds open lines or points, which cover no ground (feature {numbers}). Give them a "
            f"width in `{key}.buffer`{otherwise}.",
            file,
        )
    for file, numbers in numbers_by_file(nested_lines(features, areas)).items():
        notes.append(
            f"{file}: the line of feature {numbers} lies within another, and is not taken for an "
            "island. To keep its ground, draw a polygon with a hole."
        )
    return areas


def _hectares(shapes: Any, metres_per_unit: float) -> str:
    """Return the area of some shapes for a message."""
    square_metres = np.sum(shapely.area(shapes)) * metres_per_unit**2
    return f"{float(f'{square_metres / SQUARE_METRES_PER_HECTARE:.3g}'):,g} ha"


def _buffer_allowance(crs: str | None, centre: Floats) -> float:
    """Return the factor that makes a buffer on the map no narrower than asked on the ground.

    It allows for the map's largest scale in any direction, and for the chords that stand for a
    curve, whose middles lie nearer than their ends.
    """
    x, y = centre
    largest_scale = systems.scale_factors(crs, x, y)[0] if crs else 1
    half_chord_angle = np.pi / (4 * _QUARTER_SEGMENTS)
    return float(largest_scale / np.cos(half_chord_angle))
