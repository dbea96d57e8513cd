"""The units that a report's maps and plots are made from."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stratawise.frame.grid import Grid
from stratawise.frame.unit_file import Units, pieces, units_at_rows

# Several times as many as a map has pixels, so that none on the ground stays empty.
_MOST_BLOCKS = 1_000_000


def shown_units(units: Units, grid: Grid | None, columns: Sequence[str]) -> pd.DataFrame:
    """Return all units or, of a large grid, one from each square block of cells that has any.

    The index has their rows in the frame.
    """
    if isinstance(units, pd.DataFrame):
        return units
    assert grid is not None
    side = math.ceil(math.sqrt(_cells_around(units, grid) / _MOST_BLOCKS))
    blocks = []
    rows = []
    for piece in pieces(units, ["unit_id"]):
        row, column = grid.rows_and_columns(piece["unit_id"].to_numpy())
        block = pd.Series(row // side * grid.columns + column // side, piece.index)
        firsts = block.drop_duplicates()
        blocks.append(firsts.to_numpy())
        rows.append(firsts.index.to_numpy())
    # A block may reach into two pieces.
    _, first_of_block = np.unique(np.concatenate(blocks), return_index=True)
    return units_at_rows(units, np.sort(np.concatenate(rows)[first_of_block]), columns)


def _cells_around(units: Units, grid: Grid) -> int:
    """Return the cells of the rectangle around the units, which may be less than the grid."""
    corners = []
    for piece in pieces(units, ["unit_id"]):
        row, column = grid.rows_and_columns(piece["unit_id"].to_numpy())
        corners += [(row.min(), column.min()), (row.max(), column.max())]
    return int(np.prod(np.ptp(corners, axis=0) + 1))
