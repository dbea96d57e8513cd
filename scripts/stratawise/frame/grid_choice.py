"""The working system, the extent and the cells of a frame of ground."""

import math
from collections.abc import Mapping

import numpy as np
import shapely

from stratawise.config.stages import Sources
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.layers import Layer, check_layers
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.raster_layer import RasterLayer
from stratawise.frame.shapes import (
    as_areas,
    boundary,
    moved_shapes,
    read_features,
    require_both_or_neither,
)

# Fine enough for compact strata, and quick to design on.
_CELLS_IN_A_BOUNDARY = 20_000
# With fewer cells on the ground than this, strata have little to choose from.
_FEWEST_CELLS, _CELLS_IF_REFINED = 200, 2000
# A layer this many times larger than another is a backdrop, and not the study's area.
_BACKDROP = 10


def _size(layer: Layer) -> float:
    """Roughly, and only to compare."""
    west, south, east, north = systems.in_degrees(layer.box, layer.crs)
    return float(np.nan_to_num((east - west) * (north - south), nan=np.inf))


def local_layers(layers: Mapping[str, Layer]) -> list[str]:
    """Those that outline a study with no boundary, rasters first. The first gives its extent."""
    names = sorted(layers, key=lambda name: isinstance(layers[name], PolygonLayer))
    placed = bool(layers[names[0]].crs)
    sizes = {name: _size(layers[name]) for name in names if bool(layers[name].crs) == placed}
    return [name for name, size in sizes.items() if size <= _BACKDROP * min(sizes.values())]


def choose_grid(
    sources: Sources, resolution: float | None, layers: Mapping[str, Layer]
) -> Geometry:
    """The cells of the first raster that is fine enough, over the boundary or else the layers."""
    rasters = [layer for layer in layers.values() if isinstance(layer, RasterLayer)]
    leading = None
    if sources.boundary:
        data, own = read_features(sources, sources.boundary, "frame.boundary", [])
        box = tuple(shapely.total_bounds(as_areas(data, sources.boundary, [], join=True)))
        box = box if np.isfinite(box).all() else tuple(data.total_bounds)
    else:
        leading = layers[local_layers(layers)[0]]
        box, own = leading.box, leading.crs
    given = [systems.checked(sources.crs, "study.crs"), *(one.crs for one in rasters), own]
    named = given[0] or given[1]
    if sources.boundary and rasters:
        require_both_or_neither(own, named, sources.boundary.path, "frame.boundary")

    def laid_out(system: str | None) -> tuple[str | None, Box, float]:
        """The working system, and the box and the area of the ground in it."""
        crs = systems.working_crs(system, box, own or system)
        if (outline := boundary(sources, crs, [])) is not None:
            return crs, outline.bounds, outline.area
        wanted = systems.move_box(box, own, crs)
        shapes = (
            moved_shapes(leading.shapes, own, crs)
            if isinstance(leading, PolygonLayer)
            else shapely.box(*wanted)
        )
        return crs, tuple(shapely.total_bounds(shapes)), float(np.sum(shapely.area(shapes)))

    crs, wanted, area = laid_out(named)
    check_layers(layers, crs, wanted)
    fine = [
        one
        for one in rasters
        if one is leading or area >= _FEWEST_CELLS * one.cell_area(crs, wanted)
    ]
    chosen = next(iter(fine), None) or min(
        rasters, key=lambda one: one.cell_area(crs, wanted), default=None
    )
    if chosen and not given[0] and chosen.crs != named:
        crs, wanted, area = laid_out(chosen.crs)
    metres, anchor = systems.metres_per_unit(crs), (0.0, 0.0)
    cell_area = chosen.cell_area(crs, wanted) if chosen else area / _CELLS_IN_A_BOUNDARY
    parts = 1 if fine or not chosen else math.ceil(np.sqrt(_CELLS_IF_REFINED * cell_area / area))
    cell = ((resolution or float(f"{np.sqrt(cell_area) / parts * metres:.2g}")) / metres,) * 2
    if chosen and chosen.crs == crs and chosen.raster.dataset.transform.is_rectilinear:
        anchor, (width, height) = (chosen.box[0], chosen.box[3]), chosen.raster.dataset.res
        cell = cell if resolution else (width / parts, height / parts)
    projected = next((one for one in given if one and not systems.is_geographic(one)), None)
    return Geometry(
        crs,
        systems.name_of(crs),
        metres,
        wanted,
        Grid.covering(wanted, anchor, cell),
        named,
        projected,
        isinstance(leading, RasterLayer),
    )
