"""How much of each cell each shape covers, from the shapes' edges alone.

By Green's theorem an area is the integral of x dy along its outline. Edges are cut at the grid's
lines, and each piece adds to its own cell and to all cells left of it. The cost follows the
outlines, and not the box around them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise import limits
from stratawise.arrays import Floats, Ints, consecutive, members
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Grid
from stratawise.frame.variables import PATCH, SHARE

# A cell that lacks less than this is whole, and one that has less is no part of the ground.
LEAST_SHARE = 2**-22


@dataclass(frozen=True)
class Coverage:
    """Runs of cells in a row, in the order of their `first` ids. A partly covered cell is a run
    of its own, with the covered part's centroid in `offset`: from the cell's centre, in cells.
    """

    grid: Grid
    first: Ints
    length: Ints
    shape: Ints
    share: Floats
    offset: Floats

    def tiles(self, cells: int) -> list[list[range]]:
        """The rows of each strip that has ground, in even bundles of about so many cells."""
        step = self.grid.strip_rows
        strips, strip = np.unique(
            (self.first - 1) // self.grid.columns // step, return_inverse=True
        )
        counts = np.bincount(strip, self.length)
        bundles = min(math.ceil(counts.sum() / cells), len(strips))
        tile = ((np.cumsum(counts) - counts / 2) * bundles / counts.sum()).astype(int)
        tile = np.arange(len(strips)) if bundles == len(strips) else consecutive(tile)
        return [
            [range(k * step, min((k + 1) * step, self.grid.rows)) for k in strips[own].tolist()]
            for own in members(tile)
        ]

    def cells(self, rows: range) -> pd.DataFrame:
        """A row for each cell and shape, with the middle of what is covered."""
        start, stop = np.searchsorted(
            self.first, np.array([rows.start, rows.stop]) * self.grid.columns + 1
        )
        run = np.repeat(np.arange(start, stop), self.length[start:stop])
        ids = self.first[run] + _counting(self.length[start:stop])
        (x, y), offset = self.grid.centres(ids), self.offset[run] * self.grid.cell
        columns = {
            SHARE: self.share[run].astype(np.float32),
            PATCH: self.shape[run].astype(np.int32),
        }
        return pd.DataFrame(
            {"unit_id": ids, "x": x + offset[:, 0], "y": y - offset[:, 1], **columns}
        )


def _counting(lengths: Ints) -> Ints:
    """0, 1, 2, ... for each length in turn."""
    return np.asarray(np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths))


def _pieces(shapes: Any, grid: Grid) -> tuple[Ints, Floats, Floats]:
    """The edges cut at the grid's lines: their shape, start and end, in cells from the top left."""
    polygons, shape = shapely.get_parts(
        shapely.orient_polygons(shapes, exterior_cw=True), return_index=True
    )
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    corners = np.clip(
        (xy - (grid.left, grid.top)) / grid.cell * (1, -1), 0, (grid.columns, grid.rows)
    )
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    a, b = corners[starts], corners[starts + 1]
    edges, along = [np.arange(len(a))] * 2, [np.zeros(len(a)), np.ones(len(a))]
    for axis in range(2):
        low = np.floor(np.minimum(a[:, axis], b[:, axis])) + 1
        count = np.maximum(np.ceil(np.maximum(a[:, axis], b[:, axis])) - low, 0).astype(int)
        edge = np.repeat(edges[0], count)
        edges.append(edge)
        along.append((low[edge] + _counting(count) - a[edge, axis]) / (b - a)[edge, axis])
    edge, share = np.concatenate(edges), np.concatenate(along)
    order = np.lexsort((share, edge))
    edge, cuts = edge[order], a[edge[order]] + share[order, None] * (b - a)[edge[order]]
    inner = np.flatnonzero(edge[1:] == edge[:-1])
    return shape[polygon[ring[starts[edge[inner]]]]], cuts[inner], cuts[inner + 1]


def cover(shapes: Any, grid: Grid) -> Coverage:
    """Of polygons that lie within the grid."""
    cells = shapely.area(shapes).sum() / np.prod(grid.cell) + shapely.length(shapes).sum() / min(
        grid.cell
    )
    if cells > limits.CELLS:
        raise StratawiseError(
            f"the ground would have {float(f'{cells:.2g}'):,.0f} cells, and the limit is "
            f"{limits.CELLS:,}. Set a coarser `frame.resolution`, or a smaller `frame.boundary`.",
            key="frame",
        )
    shape, start, end = _pieces(shapes, grid)
    cell = np.clip(np.floor((start + end) / 2), 0, (grid.columns - 1, grid.rows - 1)).astype(
        np.int64
    )
    (u, v), (u2, v2), ids = (
        (start - cell).T,
        (end - cell).T,
        cell[:, 1] * grid.columns + cell[:, 0] + 1,
    )
    # The area and its two first moments: in the piece's own cell, and in each cell to its left.
    own = [
        (u + u2) / 2,
        (u * u + u * u2 + u2 * u2) / 6,
        (2 * u * v + u * v2 + u2 * v + 2 * u2 * v2) / 6,
    ]
    terms = (
        np.column_stack([*own, np.ones(len(u)), np.full(len(u), 0.5), (v + v2) / 2])
        * (v2 - v)[:, None]
    )
    order = np.lexsort((ids, shape))
    firsts = np.flatnonzero(np.diff(ids[order], prepend=0) | np.diff(shape[order], prepend=-1))
    sums, ids, shape = (
        np.add.reduceat(terms[order], firsts),
        ids[order][firsts],
        shape[order][firsts],
    )
    # A closed outline adds up to nothing in each row, so what lies to the right is minus the rest.
    from_right = -np.cumsum(sums[:, 3:], axis=0)
    area, *moments = (sums[:, :3] + from_right).T
    share = np.select([area < LEAST_SHARE, area > 1 - LEAST_SHARE], [0, 1], area)
    offset = np.clip(np.column_stack(moments) / np.maximum(area, 1e-12)[:, None] - 0.5, -0.5, 0.5)
    filled = np.flatnonzero(from_right[:-1, 0] > 0.5)
    columns = (
        np.append(ids, ids[filled] + 1),
        np.append(share > 0, ids[filled + 1] - ids[filled] - 1),
        np.append(shape, shape[filled]),
        np.append(share, np.ones(len(filled))),
        np.vstack([offset * (share < 1)[:, None], np.zeros((len(filled), 2))]),
    )
    order = np.lexsort((columns[2], columns[0]))
    return Coverage(grid, *(column[order[columns[1][order] > 0]] for column in columns))
