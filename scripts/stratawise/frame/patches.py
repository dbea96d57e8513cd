"""The ground, cut along the exclusions and the borders of the dividing layers.

A dividing layer is one whose classes keep their exact borders: class polygons, and rasters of
domains or given strata. A patch is all the ground that is alike in each of these, and in being
excluded or not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Flags, Floats, members
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError
from stratawise.frame.boundary import read_boundary, read_exclusions
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.layers import Layer
from stratawise.frame.shapes import ClassPolygons, polygons_of

# Where two files mean the same border, their rounding leaves strips thinner than this.
_SLIVER_METRES = 0.05
# On a very fine grid such a strip may be meant, so a sliver is also this much thinner than a cell.
_SLIVERS_PER_CELL = 20
# A polygon counts as covered by its pieces if they miss less of its area than rounding could.
_AREA_ROUNDING = 1e-9


@dataclass(frozen=True)
class Division:
    """The ground in patches, and what is known of each patch."""

    ground: Ground
    # For each dividing layer its value in each patch, or NaN where it has none.
    classes: dict[str, Floats]
    # Whether each patch is excluded, and so is no part of the population.
    excluded: Flags


def divide(
    sources: Sources, geometry: Geometry, layers: Mapping[str, Layer], notes: list[str]
) -> Division:
    """Cut the boundary, or else the whole grid, into patches. Warnings are added to `notes`."""
    assert geometry.grid is not None
    boundary = read_boundary(sources, geometry.crs, notes)
    excluded = read_exclusions(sources, geometry, boundary, notes)
    whole = shapely.box(*geometry.grid.box) if boundary is None else boundary
    borders = _borders(layers, geometry, whole, notes)

    # `values` has a row for each polygon: 1 if it is excluded, then its value in each layer.
    polygons, _ = polygons_of(whole)
    values = np.empty((len(polygons), 0))
    excluded_polygons, _ = polygons_of(excluded)
    exclusions = ClassPolygons(excluded_polygons, np.ones(len(excluded_polygons)))
    for classes in [exclusions, *borders.values()]:
        polygons, values = _cut(polygons, values, classes)

    keep = _is_wider_than_a_sliver(polygons, geometry)
    if boundary is None and borders and not geometry.is_of_a_raster:
        # With no boundary, what lies in none of the polygons is not the study's concern.
        keep &= ~np.isnan(values[:, 1:]).all(axis=1)
    if not keep.any():
        raise StratawiseError("no ground is left. Check that the layers overlap.", key="frame")

    patches, patch_values = _join_alike(polygons[keep], values[keep])
    return Division(
        ground=Ground(geometry, boundary, excluded, patches),
        classes=dict(zip(borders, patch_values[:, 1:].T, strict=True)),
        excluded=patch_values[:, 0] == 1,
    )


def _borders(
    layers: Mapping[str, Layer], geometry: Geometry, ground: Any, notes: list[str]
) -> dict[str, ClassPolygons]:
    """Return the polygons of each dividing layer whose borders may run through cells."""
    borders = {}
    for name, layer in layers.items():
        if layer.source.divides:
            classes = layer.borders(geometry, ground, notes)
            if classes is not None:
                borders[name] = classes
    return borders


def _cut(polygons: Any, values: Floats, classes: ClassPolygons) -> tuple[Any, Floats]:
    """Cut polygons along the borders of classes, and return the pieces with their values.

    A piece keeps its polygon's row of `values`, and gains a column with its class, or NaN.
    """
    shapely.prepare(polygons)
    # Each pair of a polygon and a class's polygon that meet gives a piece.
    parent, cutter = shapely.STRtree(classes.polygons).query(polygons, predicate="intersects")
    pieces = classes.polygons[cutter]
    crossing = ~shapely.contains_properly(polygons[parent], pieces)
    pieces[crossing] = shapely.intersection(polygons[parent[crossing]], pieces[crossing])

    # What is left of a polygon lies in no class.
    covered_area = np.bincount(parent, shapely.area(pieces), len(polygons))
    with_remainder = np.flatnonzero(covered_area < shapely.area(polygons) * (1 - _AREA_ROUNDING))
    pairs_of_polygon = members(parent, len(polygons))
    remainders = []
    for index in with_remainder:
        remainder = polygons[index]
        if covered_area[index]:
            cutters = classes.polygons[cutter[pairs_of_polygon[index]]]
            remainder = remainder - shapely.union_all(cutters)
        remainders.append(remainder)

    parent = np.append(parent, with_remainder)
    class_value = np.append(classes.values[cutter], np.full(len(remainders), np.nan))
    single_pieces, origin = polygons_of([*pieces, *remainders])
    return single_pieces, np.column_stack([values[parent[origin]], class_value[origin]])


def _is_wider_than_a_sliver(polygons: Any, geometry: Geometry) -> Flags:
    """Return whether each polygon is wide enough. A strip's width is 2 * area / perimeter."""
    assert geometry.grid is not None
    sliver_width = min(
        _SLIVER_METRES / geometry.metres_per_unit, min(geometry.grid.cell) / _SLIVERS_PER_CELL
    )
    return np.asarray(2 * shapely.area(polygons) > sliver_width * shapely.length(polygons))


def _join_alike(polygons: Any, values: Floats) -> tuple[list[Any], Floats]:
    """Return a patch for each distinct row of the polygons' values, and those rows."""
    # NaN differs from itself, so infinity stands in for it while rows are compared.
    distinct, patch = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_inverse=True)
    order = np.argsort(patch, kind="stable")
    patches = shapely.multipolygons(polygons[order], indices=patch[order])
    return list(patches), np.where(np.isinf(distinct), np.nan, distinct)
