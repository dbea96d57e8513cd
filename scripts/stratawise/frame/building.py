"""Build the frame from the study's files, and account for all ground and every unit left out."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from stratawise import expressions
from stratawise.arrays import Flags, Floats
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.account import Account
from stratawise.frame.coverage import Coverage, cover
from stratawise.frame.geometry import Ground
from stratawise.frame.grid import Box
from stratawise.frame.grid_choice import choose_grid, local_layers
from stratawise.frame.layers import (
    Layer,
    averaged_directions,
    check_layers,
    check_rasters,
    open_layers,
)
from stratawise.frame.patches import Division, divide
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.raster_layer import RasterLayer
from stratawise.frame.shapes import boundary, exclusions, polygons_of
from stratawise.frame.stored import BuiltTile, Tile, stored_name
from stratawise.frame.unit_list import read_units
from stratawise.frame.variables import PATCH, SHARE, concatenate

# The side of the boxes in which ground is checked, so that scattered fields cost only their own.
_CHECKED_CELLS = 512


def build_tile(settings: FrameSettings, number: int, stamp: str) -> BuiltTile:
    """The units of one tile, and the facts about it. A list is a single tile."""
    with open_layers(settings.sources) as layers:
        built = (
            _list_tile(settings, layers)
            if settings.sources.table
            else _grid_tile(settings, layers, number)
        )
        tile = built.facts
        used = [tile.geometry.input_crs, *(layer.crs for layer in layers.values())]
    crs, extent = tile.geometry.crs, tile.geometry.extent
    doubts = [systems.doubt(crs, extent)]
    if crs and extent and not doubts[0] and number == 0:
        doubts = [
            systems.datum_doubt(one, systems.in_degrees(extent, crs))
            for one in dict.fromkeys([crs, *used])
        ]
    return replace(built, facts=replace(tile, doubts=list(filter(None, doubts)), stamp=stamp))


def measure(settings: FrameSettings) -> tuple[int, int]:
    """A grid's tiles and, roughly, its units."""
    with open_layers(settings.sources) as layers:
        coverage = _laid_out(settings, layers, [])[1]
    return len(coverage.tiles(settings.tile_cells)), int(coverage.length.sum())


def _laid_out(
    settings: FrameSettings, layers: Mapping[str, Layer], notes: list[str]
) -> tuple[Division, Coverage]:
    geometry = choose_grid(settings.sources, settings.resolution, layers)
    assert geometry.grid is not None
    division = divide(settings.sources, geometry, layers, notes)
    return division, cover(division.ground.patches, geometry.grid)


def _sift(
    settings: FrameSettings, units: pd.DataFrame, share: Floats, outside: Flags, excluded: Flags
) -> tuple[Flags, Account]:
    """The units that stay."""
    keep = np.ones(len(units), bool)

    def drop(unwanted: Flags) -> float:
        count = float(share[keep & unwanted].sum(dtype=float))
        keep[unwanted] = False
        return count

    beyond, left_out = drop(outside), drop(excluded)
    lacking = {name: drop(units[name].isna().to_numpy()) for name in settings.sources.layers}
    not_kept = 0.0
    if settings.keep:
        not_kept = drop(~np.asarray(expressions.parse(settings.keep).evaluate(units), bool))
    return keep, Account(beyond, left_out, lacking, not_kept, float(share[keep].sum(dtype=float)))


def _grid_tile(settings: FrameSettings, layers: Mapping[str, Layer], number: int) -> BuiltTile:
    notes: list[str] = []
    division, coverage = _laid_out(settings, layers, notes)
    ground, tiles = division.ground, coverage.tiles(settings.tile_cells)
    if not 0 <= number < len(tiles):
        raise StratawiseError(f"There is no tile {number}: choose from 0 to {len(tiles) - 1}.")
    if number == 0:
        notes += check_rasters(layers, ground.geometry.crs, _occupied(coverage))
        notes += averaged_directions(layers, coverage.grid, ground.geometry.crs)
    account, strips, has_parts = Account(), [], bool((coverage.share < 1).any())
    for rows in tiles[number]:
        cells = _with_values(coverage.cells(rows), division, layers)
        outside = _beyond_the_layers(cells, ground, layers)
        keep, counted = _sift(
            settings, cells, cells[SHARE].to_numpy(), outside, division.excluded[cells[PATCH]]
        )
        strips.append(cells[keep].drop(columns=[] if has_parts else [SHARE, PATCH]))
        account += counted
    units = pd.DataFrame({name: concatenate([s[name] for s in strips]) for name in strips[0]})
    area = ground.boundary.area * ground.geometry.metres_per_unit**2 if ground.boundary else None
    facts = Tile(ground.geometry, account, number, len(tiles), area, notes, has_parts=has_parts)
    return BuiltTile(units, facts, ground)


def _beyond_the_layers(cells: pd.DataFrame, ground: Ground, layers: Mapping[str, Layer]) -> Flags:
    """With no boundary, the cells that are no part of the study, as opposed to gaps in its data."""
    if ground.boundary is not None:
        return np.zeros(len(cells), bool)
    local = local_layers(layers)
    outside, leading = cells[local].isna().mean(axis=1).to_numpy() > 0.5, layers[local[0]]
    gaps = np.flatnonzero(cells[local[0]].isna() & ~outside)
    if isinstance(leading, RasterLayer) and len(gaps):
        xy = cells[["x", "y"]].to_numpy()[gaps]
        outside[gaps] = ~leading.locate(xy, ground.geometry.crs)[0]
    return np.asarray(outside)


def _occupied(coverage: Coverage) -> Iterator[Box]:
    """Boxes that hold all the ground between them, and little else."""
    grid, (row, column) = coverage.grid, np.divmod(coverage.first - 1, coverage.grid.columns)
    runs = pd.DataFrame(
        {"top": row, "bottom": row + 1, "left": column, "right": column + coverage.length}
    )
    for _, own in runs.groupby([row // _CHECKED_CELLS, column // _CHECKED_CELLS]):
        left, top = grid.transform() @ (own["left"].min(), own["top"].min())
        right, bottom = grid.transform() @ (own["right"].max(), own["bottom"].max())
        yield left, bottom, right, top


def _with_values(
    cells: pd.DataFrame, division: Division, layers: Mapping[str, Layer]
) -> pd.DataFrame:
    """With each layer's value, and with x and y on each unit's own ground."""
    ground, patch, partial = division.ground, cells[PATCH].to_numpy(), cells[SHARE].to_numpy() < 1
    grid, xy = ground.geometry.grid, cells[["x", "y"]].to_numpy().copy()
    assert grid is not None
    for own in (np.flatnonzero(partial & (patch == k)) for k in np.unique(patch[partial])):
        for k in own[~ground.holds(patch[own[0]], xy[own])]:
            centre, half = (
                np.array(grid.centres(cells["unit_id"].to_numpy()[k])),
                np.array(grid.cell) / 2,
            )
            pieces = polygons_of(
                shapely.clip_by_rect(ground.patches[patch[k]], *(centre - half), *(centre + half))
            )[0]
            xy[k] = (
                max(pieces, key=shapely.area).point_on_surface().coords[0] if len(pieces) else xy[k]
            )
    row, column = np.divmod(cells["unit_id"].to_numpy() - 1, grid.columns)
    values = {
        name: layer.finish(
            layer.in_cells(grid, ground.geometry.crs, row, column, xy, partial)
            if isinstance(layer, RasterLayer) and name not in division.classes
            else division.classes[name][patch]
        )
        for name, layer in layers.items()
    }
    return cells.assign(x=xy[:, 0], y=xy[:, 1]).join(pd.DataFrame(values, cells.index))


def _list_tile(settings: FrameSettings, layers: Mapping[str, Layer]) -> BuiltTile:
    (units, tile), sources = read_units(settings), settings.sources
    geometry, xy = tile.geometry, units[["x", "y"]].to_numpy()
    if layers and geometry.extent:
        check_layers(layers, geometry.crs, geometry.extent)
        tile.notes.extend(check_rasters(layers, geometry.crs, [geometry.extent]))
    for name, layer in layers.items():
        units[name] = layer.finish(layer.at_points(xy, geometry.crs, None))
        tile.notes.extend(layer.notes if isinstance(layer, PolygonLayer) else [])
    outline, excluded = (
        boundary(sources, geometry.crs, tile.notes),
        exclusions(sources, geometry, tile.notes),
    )
    outside = ~shapely.intersects_xy(outline, *xy.T) & (outline is not None)
    needed = expressions.parse(settings.keep).variables if settings.keep else []
    view = units.assign(
        **{name: units[stored_name(name, list(units), "frame.keep")] for name in needed}
    )
    keep, account = _sift(
        settings, view, np.ones(len(units)), outside, shapely.intersects_xy(excluded, *xy.T)
    )
    return BuiltTile(
        units[keep].reset_index(drop=True), replace(tile, account=account), Ground(geometry)
    )
