"""A regular grid of cells, numbered from 1 by rows from the top left."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine

from stratawise.arrays import Floats, Ints

# Left, bottom, right and top.
Box = tuple[float, float, float, float]
# In cells. A box that overshoots a line of the grid by less, through rounding, ends on that line.
EDGE_TOLERANCE = 1e-6
# Strips of whole rows are the unit of all work on a grid. They depend on the grid alone, so that
# results are the same to the last bit however the strips are bundled into jobs.
_STRIP_CELLS = 65_536


@dataclass(frozen=True)
class Grid:
    """A grid with north at the top. Lengths are in the units of the frame's coordinate system."""

    left: float
    top: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, box: Box, anchor: tuple[float, float], cell: tuple[float, float]) -> "Grid":
        """Return the smallest grid that covers the box and has a cell's corner on the anchor.

        `cell` is the width and the height of a cell.
        """
        left, bottom, right, top = box
        anchor_x, anchor_y = anchor
        width, height = cell
        # Columns count eastwards from the anchor, and rows southwards.
        start_column = math.floor((left - anchor_x) / width + EDGE_TOLERANCE)
        stop_column = math.ceil((right - anchor_x) / width - EDGE_TOLERANCE)
        start_row = math.floor((anchor_y - top) / height + EDGE_TOLERANCE)
        stop_row = math.ceil((anchor_y - bottom) / height - EDGE_TOLERANCE)
        return cls(
            left=anchor_x + start_column * width,
            top=anchor_y - start_row * height,
            cell_width=width,
            cell_height=height,
            rows=max(stop_row - start_row, 1),
            columns=max(stop_column - start_column, 1),
        )

    @property
    def box(self) -> Box:
        """The outer edges of the grid."""
        right = self.left + self.columns * self.cell_width
        bottom = self.top - self.rows * self.cell_height
        return self.left, bottom, right, self.top

    @property
    def cell(self) -> tuple[float, float]:
        """The width and the height of a cell."""
        return self.cell_width, self.cell_height

    @property
    def strip_rows(self) -> int:
        """The number of rows that are worked on at a time."""
        return max(_STRIP_CELLS // self.columns, 1)

    def transform(self, row: int = 0, column: int = 0) -> Affine:
        """Return the map from columns and rows, counted from this cell, to coordinates."""
        left = self.left + column * self.cell_width
        top = self.top - row * self.cell_height
        return Affine(self.cell_width, 0, left, 0, -self.cell_height, top)

    def rows_and_columns(self, unit_ids: Ints) -> tuple[Ints, Ints]:
        """Return the row and the column, both from 0, of each of these cells."""
        return np.divmod(unit_ids - 1, self.columns)

    def centres(self, unit_ids: Ints) -> tuple[Floats, Floats]:
        """Return x and y of the centres of these cells."""
        row, column = self.rows_and_columns(unit_ids)
        x = self.left + (column + 0.5) * self.cell_width
        y = self.top - (row + 0.5) * self.cell_height
        return x, y

    def locate(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        """Return the row and the column of each point, also of points beyond the edges."""
        row = np.floor((self.top - y) / self.cell_height).astype(np.int64)
        column = np.floor((x - self.left) / self.cell_width).astype(np.int64)
        return row, column
