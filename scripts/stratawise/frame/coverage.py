"""How much of each cell each patch of ground covers, from the patches' edges alone.

By Green's theorem an area is the integral of x dy along its outline. Edges are cut at the grid's
lines, and each segment adds to its own cell and to all cells left of it. The cost follows the
length of the outlines, and not the box around them.

Positions here are in cells from the top left of the grid: x to the right, and y downwards.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from stratawise import limits
from stratawise.arrays import Flags, Floats, Ints, consecutive, members
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Grid
from stratawise.frame.variables import PATCH, SHARE
from stratawise.significant_digits import two_digits

# A cell that lacks less than this is whole, and one that has less is no part of the ground.
# Shares are stored in single precision, which can still tell 1 less this from 1.
_LEAST_SHARE = 2**-22


@dataclass(frozen=True)
class Coverage:
    """The covered cells of a grid, as runs of neighbours in a row that lie in one patch.

    The arrays have an entry for each run, in the order of `first_id` and then of `patch`.
    A partly covered cell is a run of its own for each patch in it.
    """

    grid: Grid
    first_id: Ints
    length: Ints
    patch: Ints
    # The share of each of the run's cells that its patch covers.
    share: Floats
    # From the cell's centre to the centroid of the covered part, in cells right and down.
    offset: Floats

    def tiles(self, cells_per_tile: int) -> list[list[range]]:
        """Bundle the strips that have ground into even tiles of about so many cells.

        Each tile is returned as a list of strips, and each strip as its range of rows.
        """
        height = self.grid.strip_rows
        row_of_run = (self.first_id - 1) // self.grid.columns
        strips, strip_of_run = np.unique(row_of_run // height, return_inverse=True)
        strip_cells = np.bincount(strip_of_run, self.length)
        tile_count = math.ceil(strip_cells.sum() / cells_per_tile)
        if tile_count >= len(strips):
            tile_of_strip = np.arange(len(strips))
        else:
            # A strip goes to the tile in which its middle cell would fall.
            middles = np.cumsum(strip_cells) - strip_cells / 2
            tile_of_strip = consecutive((middles * tile_count / strip_cells.sum()).astype(int))
        tiles = []
        for in_tile in members(tile_of_strip):
            tops = (strips[in_tile] * height).tolist()
            tiles.append([range(top, min(top + height, self.grid.rows)) for top in tops])
        return tiles

    def cells(self, rows: range) -> pd.DataFrame:
        """Return a unit for each cell and patch in these rows, at the centroid of its ground."""
        start = np.searchsorted(self.first_id, rows.start * self.grid.columns + 1)
        stop = np.searchsorted(self.first_id, rows.stop * self.grid.columns + 1)
        lengths = self.length[start:stop]
        run = np.repeat(np.arange(start, stop), lengths)
        ids = self.first_id[run] + _count_up_to(lengths)
        x, y = self.grid.centres(ids)
        offset = self.offset[run] * self.grid.cell
        return pd.DataFrame(
            {
                "unit_id": ids,
                "x": x + offset[:, 0],
                "y": y - offset[:, 1],
                SHARE: self.share[run].astype(np.float32),
                PATCH: self.patch[run].astype(np.int32),
            }
        )


class _Segments(NamedTuple):
    """Straight pieces of the patches' outlines, with a row for each."""

    patch: Ints
    start: Floats
    end: Floats


class _EdgeCells(NamedTuple):
    """The cells that outlines run through: a row for each patch and cell, in that order."""

    patch: Ints
    cell_id: Ints
    # The covered area, as a share of the cell, and its first moments in x and y.
    area: Floats
    moments: Floats
    # Whether the patch goes on to the right, as far as its next edge cell.
    is_inside_to_the_right: Flags


def cover(patches: Any, grid: Grid) -> Coverage:
    """Return the cells that the patches cover. These are polygons that lie within the grid."""
    _check_cell_count(patches, grid)
    edge_cells = _edge_cells(_cut_at_grid_lines(_edges(patches, grid)), grid)
    area = edge_cells.area
    share = np.select([area < _LEAST_SHARE, area > 1 - _LEAST_SHARE], [0, 1], area)
    # The floor only keeps cells with no area, which are dropped below, from dividing by zero.
    centroid = edge_cells.moments / np.maximum(area, 1e-12)[:, None]
    offset = np.clip(centroid - 0.5, -0.5, 0.5)
    offset[share == 1] = 0

    # Each covered edge cell is a run of one. Runs of whole cells lie between the edge cells.
    ids = edge_cells.cell_id
    before_run = np.flatnonzero(edge_cells.is_inside_to_the_right[:-1])
    first_id = np.append(ids, ids[before_run] + 1)
    length = np.append(share > 0, ids[before_run + 1] - ids[before_run] - 1)
    patch = np.append(edge_cells.patch, edge_cells.patch[before_run])
    share = np.append(share, np.ones(len(before_run)))
    offset = np.vstack([offset, np.zeros((len(before_run), 2))])

    order = np.lexsort((patch, first_id))
    runs = order[length[order] > 0]
    return Coverage(grid, first_id[runs], length[runs], patch[runs], share[runs], offset[runs])


def _check_cell_count(patches: Any, grid: Grid) -> None:
    """Refuse ground that has too many cells, judging by its area and its outlines."""
    inner_cells = shapely.area(patches).sum() / np.prod(grid.cell)
    edge_cells = shapely.length(patches).sum() / min(grid.cell)
    cells = inner_cells + edge_cells
    if cells > limits.CELLS:
        rounded = two_digits(cells)
        raise StratawiseError(
            f"the ground would have {rounded:,.0f} cells, and the limit is "
            f"{limits.CELLS:,}. Set a coarser `frame.resolution`, or a smaller `frame.boundary`.",
            key="frame",
        )


def _edges(patches: Any, grid: Grid) -> _Segments:
    """Return the edges of the patches, clockwise around the ground and the other way in holes."""
    oriented = shapely.orient_polygons(patches, exterior_cw=True)
    polygons, patch_of_polygon = shapely.get_parts(oriented, return_index=True)
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    xy, ring_of_corner = shapely.get_coordinates(rings, return_index=True)
    corners = (xy - (grid.left, grid.top)) / grid.cell * (1, -1)
    corners = np.clip(corners, 0, (grid.columns, grid.rows))
    starts = np.flatnonzero(ring_of_corner[1:] == ring_of_corner[:-1])
    patch = patch_of_polygon[polygon_of_ring[ring_of_corner[starts]]]
    return _Segments(patch, corners[starts], corners[starts + 1])


def _cut_at_grid_lines(edges: _Segments) -> _Segments:
    """Return the edges in segments that each lie within one cell."""
    count = len(edges.patch)
    every_edge = np.arange(count)
    direction = edges.end - edges.start
    # A cut is given by its edge and the fraction of the way along it. Both ends count as cuts.
    edge_lists = [every_edge, every_edge]
    fraction_lists = [np.zeros(count), np.ones(count)]
    for axis in range(2):
        start = edges.start[:, axis]
        end = edges.end[:, axis]
        first_line = np.floor(np.minimum(start, end)) + 1
        line_count = np.maximum(np.ceil(np.maximum(start, end)) - first_line, 0).astype(int)
        edge = np.repeat(every_edge, line_count)
        line = first_line[edge] + _count_up_to(line_count)
        edge_lists.append(edge)
        fraction_lists.append((line - start[edge]) / direction[edge, axis])
    edge = np.concatenate(edge_lists)
    fraction = np.concatenate(fraction_lists)
    order = np.lexsort((fraction, edge))
    edge = edge[order]
    cuts = edges.start[edge] + fraction[order, None] * direction[edge]
    starts = np.flatnonzero(edge[1:] == edge[:-1])
    return _Segments(edges.patch[edge[starts]], cuts[starts], cuts[starts + 1])


def _edge_cells(segments: _Segments, grid: Grid) -> _EdgeCells:
    """Add up the segments to the area and the moments of each patch in each cell of its edge."""
    middle = (segments.start + segments.end) / 2
    cell = np.clip(np.floor(middle), 0, (grid.columns - 1, grid.rows - 1)).astype(np.int64)
    cell_id = cell[:, 1] * grid.columns + cell[:, 0] + 1
    integrals = _line_integrals(segments.start - cell, segments.end - cell)

    order = np.lexsort((cell_id, segments.patch))
    cell_id = cell_id[order]
    patch = segments.patch[order]
    group_starts = np.flatnonzero(np.diff(cell_id, prepend=0) | np.diff(patch, prepend=-1))
    sums = np.add.reduceat(integrals[order], group_starts)
    # A closed outline adds up to nothing in each row, so what lies to the right is minus the rest.
    from_the_right = -np.cumsum(sums[:, 3:], axis=0)
    totals = sums[:, :3] + from_the_right
    return _EdgeCells(
        patch=patch[group_starts],
        cell_id=cell_id[group_starts],
        area=totals[:, 0],
        moments=totals[:, 1:],
        # Before a run of cells with no edge, this area is 0 or 1 but for rounding.
        is_inside_to_the_right=from_the_right[:, 0] > 0.5,
    )


def _line_integrals(start: Floats, end: Floats) -> Floats:
    """Return what each segment adds to an area and to its first moments in x and y.

    A segment runs from (x1, y1) to (x2, y2), measured from the corner of its cell. The first three
    columns are for that cell: the integrals of x dy, x²/2 dy and xy dy. The last three are for
    each cell to its left, which the segment shades in its full width: the same with x = 1.
    """
    x1, y1 = start.T
    x2, y2 = end.T
    means = [
        (x1 + x2) / 2,
        (x1 * x1 + x1 * x2 + x2 * x2) / 6,
        (2 * x1 * y1 + x1 * y2 + x2 * y1 + 2 * x2 * y2) / 6,
        np.ones(len(start)),
        np.full(len(start), 0.5),
        (y1 + y2) / 2,
    ]
    return np.asarray(np.column_stack(means) * (y2 - y1)[:, None])


def _count_up_to(lengths: Ints) -> Ints:
    """Return 0, 1, 2, ... up to each length in turn: [2, 3] gives [0, 1, 0, 1, 2]."""
    starts = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(lengths.sum()) - np.repeat(starts, lengths))
