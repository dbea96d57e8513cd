"""The units of a frame of ground: each is the part of a cell that lies in one patch."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Flags, Floats
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError
from stratawise.frame.account import Account
from stratawise.frame.coverage import Coverage, cover
from stratawise.frame.geometry import Ground
from stratawise.frame.grid import Box, Grid
from stratawise.frame.grid_choice import choose_grid, outlining_layers
from stratawise.frame.layers import Layer, check_rasters, direction_warnings
from stratawise.frame.patches import Division, divide
from stratawise.frame.raster_layer import RasterLayer
from stratawise.frame.screening import UnitScreen
from stratawise.frame.shapes import polygons_of
from stratawise.frame.stored import BuiltTile, Tile
from stratawise.frame.variables import PATCH, SHARE, joined_tables

# The side of the boxes in which rasters are checked, so that scattered fields cost only their own.
_CHECKED_CELLS = 512


def lay_out_ground(
    settings: FrameSettings, layers: Mapping[str, Layer], notes: list[str]
) -> tuple[Division, Coverage]:
    """Return the ground in patches, and the cells that these cover. Warnings go to `notes`."""
    geometry = choose_grid(settings.sources, settings.resolution, layers)
    assert geometry.grid is not None
    division = divide(settings.sources, geometry, layers, notes)
    return division, cover(division.ground.patches, geometry.grid)


def build_grid_tile(settings: FrameSettings, layers: Mapping[str, Layer], number: int) -> BuiltTile:
    """Build one tile of a frame of ground. The first also checks the rasters for all of them."""
    notes: list[str] = []
    division, coverage = lay_out_ground(settings, layers, notes)
    ground = division.ground
    geometry = ground.geometry
    tiles = coverage.tiles(settings.tile_cells)
    if not 0 <= number < len(tiles):
        raise StratawiseError(f"There is no tile {number}: choose from 0 to {len(tiles) - 1}.")
    if number == 0:
        notes += check_rasters(layers, geometry.crs, _occupied_boxes(coverage))
        notes += direction_warnings(layers, coverage.grid, geometry.crs)

    has_parts = bool((coverage.share < 1).any())
    needless_columns = [] if has_parts else [SHARE, PATCH]
    screen = UnitScreen(layers, geometry, settings.keep)
    account = Account()
    strips = []
    for rows in tiles[number]:
        units = _with_values(coverage.cells(rows), division, layers)
        outside = _beyond_the_layers(units, ground, layers)
        excluded = division.excluded[units[PATCH]]
        share = units[SHARE].to_numpy()
        units, strip_account = screen.apply(units, share, outside, excluded)
        strips.append(units.drop(columns=needless_columns))
        account += strip_account

    boundary_area = None
    if ground.boundary is not None:
        boundary_area = ground.boundary.area * geometry.metres_per_unit**2
    facts = Tile(geometry, account, number, len(tiles), boundary_area, notes, has_parts=has_parts)
    return BuiltTile(joined_tables(strips), facts, ground)


def _occupied_boxes(coverage: Coverage) -> Iterator[Box]:
    """Yield boxes that hold all the ground between them, and little else."""
    to_coordinates = coverage.grid.transform()
    row, column = coverage.grid.rows_and_columns(coverage.first_id)
    runs = pd.DataFrame(
        {"top": row, "bottom": row + 1, "left": column, "right": column + coverage.length}
    )
    for _, block in runs.groupby([row // _CHECKED_CELLS, column // _CHECKED_CELLS]):
        left, top = to_coordinates @ (block["left"].min(), block["top"].min())
        right, bottom = to_coordinates @ (block["right"].max(), block["bottom"].max())
        yield left, bottom, right, top


def _with_values(
    units: pd.DataFrame, division: Division, layers: Mapping[str, Layer]
) -> pd.DataFrame:
    """Return the units with each layer's value as read, and with x and y on their own ground."""
    geometry = division.ground.geometry
    grid = geometry.grid
    assert grid is not None
    is_partial = units[SHARE].to_numpy() < 1
    xy = _points_on_own_ground(units, is_partial, division.ground, grid)
    row, column = grid.rows_and_columns(units["unit_id"].to_numpy())
    variables = {}
    for name, layer in layers.items():
        if name in division.classes:
            values = division.classes[name][units[PATCH].to_numpy()]
        else:
            # Polygons always divide the ground.
            assert isinstance(layer, RasterLayer)
            values = layer.in_cells(grid, geometry.crs, row, column, xy, off_centre=is_partial)
        variables[name] = values
    return units.assign(x=xy[:, 0], y=xy[:, 1]).join(pd.DataFrame(variables, units.index))


def _points_on_own_ground(
    units: pd.DataFrame, is_partial: Flags, ground: Ground, grid: Grid
) -> Floats:
    """Return the units' centroids, but a point inside for a unit whose centroid lies beside it.

    That can happen to a part of a cell that is bent, or is in several pieces.
    """
    xy = units[["x", "y"]].to_numpy().copy()
    unit_ids = units["unit_id"].to_numpy()
    patch_of_unit = units[PATCH].to_numpy()
    for patch in np.unique(patch_of_unit[is_partial]):
        partial_units = np.flatnonzero(is_partial & (patch_of_unit == patch))
        for unit in partial_units[~ground.holds(patch, xy[partial_units])]:
            pieces = _pieces_in_cell(ground.patches[patch], grid, unit_ids[unit])
            if len(pieces):
                xy[unit] = max(pieces, key=shapely.area).point_on_surface().coords[0]
    return np.asarray(xy)


def _pieces_in_cell(patch: Any, grid: Grid, unit_id: Any) -> Any:
    """Return the polygons that a patch has within one cell of the grid."""
    centre = np.array(grid.centres(unit_id))
    half_cell = np.array(grid.cell) / 2
    left, bottom = centre - half_cell
    right, top = centre + half_cell
    pieces, _ = polygons_of(shapely.clip_by_rect(patch, left, bottom, right, top))
    return pieces


def _beyond_the_layers(units: pd.DataFrame, ground: Ground, layers: Mapping[str, Layer]) -> Flags:
    """Return whether each unit is no part of the study, as opposed to a gap in its data.

    With a boundary, none is. Without one, a unit is if most of the outlining layers lack it, or
    if it lies beyond the edges of the raster that gave the frame its extent.
    """
    if ground.boundary is not None:
        return np.zeros(len(units), bool)
    names = outlining_layers(layers)
    outside = units[names].isna().mean(axis=1).to_numpy() > 0.5
    first_layer = layers[names[0]]
    gaps = np.flatnonzero(units[names[0]].isna() & ~outside)
    if isinstance(first_layer, RasterLayer) and len(gaps):
        within, _ = first_layer.locate(units[["x", "y"]].to_numpy()[gaps], ground.geometry.crs)
        outside[gaps] = ~within
    return np.asarray(outside)
