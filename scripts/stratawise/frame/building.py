"""Build the frame from the study's files, and account for every cell or unit left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from stratawise import expressions
from stratawise.arrays import Flags
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.account import Account
from stratawise.frame.geometry import Ground
from stratawise.frame.shapes import ground_of
from stratawise.frame.stored import Tile, stored_name
from stratawise.frame.unit_list import read_units
from stratawise.frame.variables import concatenate


def build_tile(settings: FrameSettings, number: int, stamp: str) -> tuple[pd.DataFrame, Tile]:
    """The units of one tile, and the facts about it. A list is a single tile."""
    units, tile = _list_tile(settings) if settings.sources.table else _grid_tile(settings, number)
    doubt = systems.doubt(tile.geometry.crs, tile.geometry.extent)
    return units, replace(tile, notes=tile.notes + ([doubt] if doubt else []), stamp=stamp)


def _sift(settings: FrameSettings, units: pd.DataFrame, ground: Ground) -> tuple[Flags, Account]:
    """The units that stay."""
    keep, sources = np.ones(len(units), bool), settings.sources

    def drop(unwanted: Flags) -> int:
        count = int((keep & unwanted).sum())
        keep[unwanted] = False
        return count

    x, y = units["x"].to_numpy(), units["y"].to_numpy()
    absent = {name: units[name].isna().to_numpy() for name in sources.layers}
    outside = excluded = not_kept = 0
    if ground.boundary is not None:
        outside = drop(~shapely.intersects_xy(ground.boundary, x, y))
    elif not sources.table:
        outside = drop(np.logical_and.reduce(list(absent.values())))
    if ground.excluded is not None:
        excluded = drop(shapely.intersects_xy(ground.excluded, x, y))
    lacking = {name: drop(flags) for name, flags in absent.items()}
    if settings.keep:
        not_kept = drop(~np.asarray(expressions.parse(settings.keep).evaluate(units), bool))
    return keep, Account(outside, excluded, lacking, not_kept, int(keep.sum()))


def _grid_tile(settings: FrameSettings, number: int) -> tuple[pd.DataFrame, Tile]:
    from stratawise.frame.layers import grid_geometry, open_layers

    geometry = grid_geometry(settings.sources, settings.resolution)
    grid = geometry.grid
    assert grid is not None
    tiles = grid.tiles(settings.tile_cells)
    if not 0 <= number < len(tiles):
        raise StratawiseError(f"There is no tile {number}: choose from 0 to {len(tiles) - 1}.")
    ground, account, strips = ground_of(settings.sources, geometry), Account(), []
    with open_layers(settings.sources) as layers:
        for rows in tiles[number]:
            ids = np.arange(rows.start * grid.columns, rows.stop * grid.columns) + 1
            x, y = grid.centres(ids)
            values = {
                name: layer.finish(layer.on_grid(grid, geometry.crs, rows, range(grid.columns)))
                for name, layer in layers.items()
            }
            cells = pd.DataFrame({"unit_id": ids, "x": x, "y": y, **values})
            keep, counted = _sift(settings, cells, ground)
            strips.append(cells[keep])
            account += counted
    units = pd.DataFrame({name: concatenate([s[name] for s in strips]) for name in strips[0]})
    area = ground.boundary.area * geometry.metres_per_unit**2 if ground.boundary else None
    return units, Tile(geometry, account, number, len(tiles), area)


def _list_tile(settings: FrameSettings) -> tuple[pd.DataFrame, Tile]:
    units, tile = read_units(settings)
    needed = expressions.parse(settings.keep).variables if settings.keep else []
    spelt = {name: stored_name(name, list(units), "frame.keep") for name in needed}
    view = units.assign(**{name: units[header] for name, header in spelt.items()})
    keep, account = _sift(settings, view, ground_of(settings.sources, tile.geometry))
    return units[keep].reset_index(drop=True), replace(tile, account=account)
