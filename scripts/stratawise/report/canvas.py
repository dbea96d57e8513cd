"""The places of a frame that its maps show, thinned to a number that a page can hold."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stratawise.arrays import Flags, Floats, Ints
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Grid
from stratawise.frame.variables import SHARE
from stratawise.palette import class_colours

# No page shows more detail, and the report stays small enough to mail.
_MOST_PIXELS_IN_A_LAYER = 160_000
_MOST_PIXELS_IN_ALL_LAYERS = 700_000
_MOST_POINTS = 5000
# Of a larger frame, only a regular part of the units is put into the pixels that hold them.
_MOST_PLACED_UNITS = 1_000_000
# The colours span these quantiles, so that a few extreme cells do not use them up.
_COLOUR_QUANTILES = [0.005, 0.995]


@dataclass(frozen=True)
class MapLayer:
    """Values at a canvas's places. With `classes`, the values are positions in that list."""

    title: str
    values: Floats
    classes: list[str] | None = None
    # The name that matplotlib has for the colours of a layer without classes.
    colour_map: str = "viridis"
    fixed_span: tuple[float, float] | None = None
    has_legend: bool = True
    # The classes' colours, if they must be the same elsewhere.
    colours: list[str] | None = None

    @property
    def palette(self) -> list[str] | None:
        """The colour of each class, or None if the layer has no classes."""
        if self.colours:
            return self.colours
        return class_colours(len(self.classes), self.values) if self.classes else None

    @property
    def span(self) -> tuple[float, float]:
        """The values at the two ends of the colour scale."""
        if self.fixed_span:
            return self.fixed_span
        if self.classes:
            return -0.5, len(self.classes) - 0.5
        low, high = np.nanquantile(self.values, _COLOUR_QUANTILES)
        return float(low), float(high)


class MapEdges(NamedTuple):
    """The coordinates of a map's edges, in the order that matplotlib's `imshow` takes."""

    left: float
    right: float
    bottom: float
    top: float


class ScaleBar(NamedTuple):
    """A round length in the unit of the coordinates, and its label in metres or kilometres."""

    length: float
    label: str


@dataclass(frozen=True)
class Canvas:
    """The places that a map shows, and the unit of the frame that stands at each.

    For a grid the places are pixels of `step` by `step` cells, `x` and `y` are the centres of their
    columns and rows, and `unit_rows` and `is_empty` have the shape of the image. For a list of
    units the places are points, and every array has an element for each.
    """

    geometry: Geometry
    x: Floats
    y: Floats
    # The unit at each place, as a row of the frame's table. It means nothing where `is_empty`.
    unit_rows: Ints
    is_empty: Flags
    # Whether some units are left out, to keep the page small.
    is_thinned: bool
    step: int = 1

    @classmethod
    def of(cls, units: pd.DataFrame, geometry: Geometry, layer_count: int) -> Self:
        """Choose the places for a page with so many layers. `units` is sorted by `unit_id`."""
        if geometry.grid:
            most_pixels = min(_MOST_PIXELS_IN_A_LAYER, _MOST_PIXELS_IN_ALL_LAYERS // layer_count)
            return cls._of_grid(units, geometry, geometry.grid, most_pixels)
        rows = evenly_spaced_rows(len(units), _MOST_POINTS)
        return cls(
            geometry,
            x=units["x"].to_numpy()[rows],
            y=units["y"].to_numpy()[rows],
            unit_rows=rows,
            is_empty=np.zeros(len(rows), bool),
            is_thinned=len(rows) < len(units),
        )

    @classmethod
    def _of_grid(
        cls, units: pd.DataFrame, geometry: Geometry, grid: Grid, most_pixels: int
    ) -> Self:
        """Cover the rectangle around the units with about `most_pixels` pixels at most."""
        # A unit's ID is the number of its cell, counted row by row from 1.
        unit_ids = units["unit_id"].to_numpy()
        top = int(unit_ids[0] - 1) // grid.columns
        bottom = int(unit_ids[-1] - 1) // grid.columns
        unit_columns = (unit_ids - 1) % grid.columns
        left = int(unit_columns.min())
        right = int(unit_columns.max())
        cell_count = (bottom - top + 1) * (right - left + 1)
        step = math.ceil(math.sqrt(cell_count / most_pixels))

        # To begin with, each pixel shows the unit in its top left cell.
        corner_rows = np.arange(top, bottom + 1, step)
        corner_columns = np.arange(left, right + 1, step)
        corner_ids = np.add.outer(corner_rows * grid.columns, corner_columns) + 1
        unit_rows = np.minimum(np.searchsorted(unit_ids, corner_ids), len(unit_ids) - 1)
        is_empty = unit_ids[unit_rows] != corner_ids

        # That could lose a small field between the corners, or show a minor part of a cell.
        if step > 1 or SHARE in units:
            placed = _rows_to_place(units)
            cell_rows, cell_columns = np.divmod(unit_ids[placed] - 1, grid.columns)
            pixels = ((cell_rows - top) // step, (cell_columns - left) // step)
            unit_rows[pixels] = placed
            is_empty[pixels] = False

        x = grid.centres(corner_ids[0])[0] + (step - 1) * grid.cell_width / 2
        y = grid.centres(corner_ids[:, 0])[1] - (step - 1) * grid.cell_height / 2
        return cls(geometry, x, y, unit_rows, is_empty, is_thinned=step > 1, step=step)

    def at_places(self, unit_values: ArrayLike) -> Floats:
        """Pick from a value for each unit those that are shown. An empty place gets NaN."""
        return np.where(self.is_empty, np.nan, np.asarray(unit_values)[self.unit_rows])

    @property
    def edges(self) -> MapEdges:
        """The outer edges of the pixels, or a rectangle with a small margin around the points."""
        grid = self.geometry.grid
        if grid:
            x_margin = self.step * grid.cell_width / 2
            y_margin = self.step * grid.cell_height / 2
        else:
            longer_side = max(np.ptp(self.x), np.ptp(self.y), 1)
            x_margin = y_margin = longer_side / 50
        return MapEdges(
            left=float(self.x.min() - x_margin),
            right=float(self.x.max() + x_margin),
            bottom=float(self.y.min() - y_margin),
            top=float(self.y.max() + y_margin),
        )

    def scale_bar(self) -> ScaleBar:
        """Return the longest bar of 1, 2 or 5 times a power of ten within a quarter of the map."""
        metres_per_unit = self.geometry.metres_per_unit
        most_metres = (self.edges.right - self.edges.left) * metres_per_unit / 4
        power_of_ten = 10.0 ** math.floor(math.log10(most_metres))
        round_lengths = [factor * power_of_ten for factor in (1, 2, 5)]
        # The allowance keeps a length that fits but for rounding error.
        metres = max(length for length in round_lengths if length <= most_metres * 1.001)
        label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        return ScaleBar(metres / metres_per_unit, label)


def evenly_spaced_rows(row_count: int, most: int) -> Ints:
    """Return all rows of a table, or `most` of them at even steps from the first to the last."""
    return np.linspace(0, row_count - 1, min(row_count, most)).astype(int)


def _rows_to_place(units: pd.DataFrame) -> Ints:
    """Return the units to put into their pixels, with the largest last, so that those are shown."""
    rows = np.arange(0, len(units), len(units) // _MOST_PLACED_UNITS + 1)
    if SHARE in units:
        return rows[np.argsort(units[SHARE].to_numpy()[rows], kind="stable")]
    return rows
