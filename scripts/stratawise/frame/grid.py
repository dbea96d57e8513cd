"""A regular grid of cells, numbered from 1 by rows from the top left."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine

from stratawise.arrays import Floats, Ints

Box = tuple[float, float, float, float]
# Strips are the unit of all work on a grid. They depend on the grid alone, so that results are
# the same to the last bit however the strips are bundled into jobs.
_STRIP_CELLS = 65_536


@dataclass(frozen=True)
class Grid:
    left: float
    top: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, box: Box, anchor: tuple[float, float], cell: tuple[float, float]) -> "Grid":
        """The smallest grid that covers the box and has a cell corner on the anchor."""
        first = math.floor((box[0] - anchor[0]) / cell[0] + 1e-6)
        last = math.ceil((box[2] - anchor[0]) / cell[0] - 1e-6)
        top = math.floor((anchor[1] - box[3]) / cell[1] + 1e-6)
        bottom = math.ceil((anchor[1] - box[1]) / cell[1] - 1e-6)
        rows, columns = max(bottom - top, 1), max(last - first, 1)

        return cls(anchor[0] + first * cell[0], anchor[1] - top * cell[1], *cell, rows, columns)

    @property
    def box(self) -> Box:
        right = self.left + self.columns * self.cell_width
        return self.left, self.top - self.rows * self.cell_height, right, self.top

    @property
    def cell(self) -> tuple[float, float]:
        return self.cell_width, self.cell_height

    @property
    def strip_rows(self) -> int:
        return max(_STRIP_CELLS // self.columns, 1)

    def transform(self, row: int = 0, column: int = 0) -> Affine:
        """The affine map of the part of the grid that starts at this cell."""
        left, top = self.left + column * self.cell_width, self.top - row * self.cell_height
        return Affine(self.cell_width, 0, left, 0, -self.cell_height, top)

    def centres(self, unit_ids: Ints) -> tuple[Floats, Floats]:
        row, column = np.divmod(unit_ids - 1, self.columns)
        return (
            self.left + (column + 0.5) * self.cell_width,
            self.top - (row + 0.5) * self.cell_height,
        )

    def locate(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        """Row and column of each point, also beyond the edges."""
        row = np.floor((self.top - y) / self.cell_height).astype(np.int64)
        return row, np.floor((x - self.left) / self.cell_width).astype(np.int64)
