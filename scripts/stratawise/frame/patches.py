"""The ground, cut along the exclusions and the borders of the dividing layers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Flags, Floats, Ints, members
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.layers import Layer
from stratawise.frame.shapes import boundary, exclusions, polygons_of

# Where two files mean the same border, their rounding leaves strips thinner than this.
_SLIVER_METRES = 0.05


@dataclass(frozen=True)
class Division:
    """`classes` has each patch's value in each dividing layer, and `excluded` marks the patches
    that are no part of the population.
    """

    ground: Ground
    classes: dict[str, Floats]
    excluded: Flags


def divide(
    sources: Sources, geometry: Geometry, layers: Mapping[str, Layer], notes: list[str]
) -> Division:
    grid = geometry.grid
    assert grid is not None
    outline, excluded = boundary(sources, geometry.crs, notes), exclusions(sources, geometry, notes)
    base = shapely.box(*grid.box) if outline is None else outline
    cuts = {
        name: cut
        for name, layer in layers.items()
        if layer.source.divides and (cut := layer.borders(geometry, base, notes))
    }
    parts = polygons_of(base)[0]
    values = np.empty((len(parts), 0))
    left_out = polygons_of(excluded)[0]
    for shapes, codes in [(left_out, np.ones(len(left_out))), *cuts.values()]:
        parts, origin, code = _cut(parts, shapes, codes)
        values = np.column_stack([values[origin], code])
    thinnest = min(_SLIVER_METRES / geometry.metres_per_unit, min(grid.cell) / 20)
    keep = 2 * shapely.area(parts) > thinnest * shapely.length(parts)
    if outline is None and cuts:
        # With no boundary, what lies in none of the polygons is not the study's concern.
        keep &= ~np.isnan(values[:, 1:]).all(axis=1) | geometry.is_of_a_raster
    if not keep.any():
        raise StratawiseError("no ground is left. Check that the layers overlap.", key="frame")
    kinds, kind = np.unique(np.nan_to_num(values[keep], nan=np.inf), axis=0, return_inverse=True)
    order, kinds = np.argsort(kind, kind="stable"), np.where(np.isinf(kinds), np.nan, kinds)
    patches = shapely.multipolygons(parts[keep][order], indices=kind[order])
    ground = Ground(geometry, outline, excluded, list(patches))
    return Division(ground, dict(zip(cuts, kinds[:, 1:].T, strict=True)), kinds[:, 0] == 1)


def _cut(parts: Any, shapes: Any, codes: Floats) -> tuple[Any, Ints, Floats]:
    """The parts cut by shapes that do not overlap: each piece, its part, and its code or NaN."""
    shapely.prepare(parts)
    part, shape = shapely.STRtree(shapes).query(parts, predicate="intersects")
    pieces = shapes[shape]
    crossing = ~shapely.contains_properly(parts[part], pieces)
    pieces[crossing] = shapely.intersection(parts[part[crossing]], pieces[crossing])
    covered = np.bincount(part, shapely.area(pieces), len(parts))
    short = np.flatnonzero(covered < shapely.area(parts) * (1 - 1e-9))
    touching = members(part, len(parts))
    rest = [
        parts[k] - shapely.union_all(shapes[shape[touching[k]]]) if covered[k] else parts[k]
        for k in short
    ]
    polygons, piece = polygons_of([*pieces, *rest])
    return (
        polygons,
        np.append(part, short)[piece],
        np.append(codes[shape], np.full(len(short), np.nan))[piece],
    )
