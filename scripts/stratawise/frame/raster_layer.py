"""A raster of the study, read at cells and at points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.features import shapes as raster_shapes

from stratawise.arrays import Flags, Floats, Ints, members
from stratawise.config.stages import UsedLayer
from stratawise.errors import StratawiseError
from stratawise.files.rasters import Raster
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.shapes import (
    moved_shapes,
    polygons_of,
)
from stratawise.frame.variables import as_classes

# The usual side of a GeoTIFF's tiles.
BLOCK = 256


@dataclass(frozen=True)
class RasterLayer:
    source: UsedLayer
    raster: Raster
    crs: str | None

    @property
    def box(self) -> Box:
        return self.raster.bounds

    def _relative(self, grid: Grid, crs: str | None) -> Affine | None:
        """From the grid's columns and rows to the raster's, if it has the same system."""
        return ~self.raster.dataset.transform @ grid.transform() if crs == self.crs else None

    def _holds_whole_cells(self, grid: Grid, crs: str | None) -> bool:
        """Whether each cell of the grid lies within one of the raster's."""
        if not (relative := self._relative(grid, crs)) or relative.b or relative.d:
            return False
        back = ~relative
        steps = np.array([back.a, back.e, *(back @ (round(relative.c), round(relative.f)))])
        drift = np.abs(steps - np.rint(steps)) * [grid.columns / back.a, grid.rows / back.e, 1, 1]
        return bool((np.abs(drift) < 1e-3).all() and (np.rint(steps[:2]) != 0).all())

    def has_the_cells_of(self, grid: Grid, crs: str | None) -> bool:
        relative = self._relative(grid, crs)
        same_size = relative and round(relative.a, 2) == round(relative.e, 2) == 1
        return bool(same_size) and self._holds_whole_cells(grid, crs)

    def cell_area(self, crs: str | None, at: Box) -> float:
        """Of one of its cells in the middle of a box, in the box's system."""
        size = max(at[2] - at[0], at[3] - at[1], 1) / 1000
        corners = np.reshape(at, (2, 2)).mean(axis=0) + size * np.array([[0, 0], [1, 0], [0, 1]])
        moved = systems.move(corners, crs, self.crs)
        sides = moved[1:] - moved[0]
        sides[:, 0] -= 360 * np.rint(sides[:, 0] / 360) * systems.is_geographic(self.crs)
        return abs(
            float(self.raster.dataset.transform.determinant * size**2 / np.linalg.det(sides))
        )

    def windows(self, box: Box, crs: str | None) -> Iterator[tuple[range, range]]:
        """Its rows and columns that a box needs."""
        for part in systems.windows_in(box, crs, self.crs, self.box):
            corners = [
                ~self.raster.dataset.transform @ (x, y) for x in part[::2] for y in part[1::2]
            ]
            low, high = (
                np.floor(np.min(corners, axis=0) + 1e-6),
                np.ceil(np.max(corners, axis=0) - 1e-6),
            )
            columns, rows = map(range, low.astype(int) - 1, high.astype(int) + 1)
            yield rows, columns

    def _window(
        self, grid: Grid, crs: str | None, rows: range, columns: range
    ) -> tuple[Floats, Flags]:
        """The cells' values, and whether the raster has data at their centres."""
        relative, raster = self._relative(grid, crs), self.raster
        if relative and self.has_the_cells_of(grid, crs):
            top, left = rows.start + round(relative.f), columns.start + round(relative.c)
            values = raster.scaled(
                raster.stored(range(top, top + len(rows)), range(left, left + len(columns)))
            )
            return values, ~np.isnan(values)
        finer = 2 * self.cell_area(crs, grid.box) < grid.cell_width * grid.cell_height
        usual = "average" if finer else "bilinear"
        method: str | None = self.source.resampling
        if self.source.as_classes and method != "nearest":
            method = "mode" if finer else "nearest"
        where = grid.transform(rows.start, columns.start), (len(rows), len(columns)), crs, self.crs
        turns = [0]
        if systems.is_geographic(self.crs):
            turns += [-360] * (self.box[2] > 180) + [360] * (self.box[0] < -180)

        def warped(how: str) -> Floats:
            layers = (raster.warped(*where, how, east) for east in turns)
            return reduce(lambda a, b: np.where(np.isnan(a), b, a), layers)

        nearest = warped("nearest")
        if method == "nearest":
            return nearest, ~np.isnan(nearest)
        smooth = warped(f"circular {usual}" if method == "circular" else method or usual)
        return np.where(np.isnan(smooth), nearest, smooth), ~np.isnan(nearest)

    def in_cells(
        self, grid: Grid, crs: str | None, row: Ints, column: Ints, xy: Floats, aside: Flags
    ) -> Floats:
        """The values of the units at `xy`, in these cells of a few rows.

        A unit has data if its own middle has, so that resampling neither grows nor shrinks the
        ground. That is its cell's centre, but for those that lie `aside`.
        """
        values, occupied = np.full(len(row), np.nan), np.unique(column)
        breaks = occupied[1:][np.diff(occupied) > BLOCK]
        for own in members(np.searchsorted(breaks, column, "right")):
            top, left = int(row[own].min()), int(column[own].min())
            spans = range(top, int(row[own].max()) + 1), range(left, int(column[own].max()) + 1)
            found, known = (
                part[row[own] - top, column[own] - left] for part in self._window(grid, crs, *spans)
            )
            values[own] = np.where(known | aside[own], found, np.nan)
        if aside.any() and not self._holds_whole_cells(grid, crs):
            there = self.at_points(xy[aside], crs, None)
            values[aside] = np.where(np.isnan(values[aside] + there), there, values[aside])
        return values

    def locate(self, xy: Floats, crs: str | None) -> tuple[Flags, Floats]:
        """Whether each point lies in its box, and the points in its system."""
        places = systems.move(xy, crs, self.crs).copy()
        if systems.is_geographic(self.crs):
            places[:, 0] = self.box[0] + (places[:, 0] - self.box[0]) % 360
        within = (places >= self.box[:2]) & (places <= self.box[2:])
        return within[:, 0] & within[:, 1], places

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        """The value of the grid's cell under each point; without a grid, of the raster's own."""
        within, places = self.locate(xy, crs)
        values, near = np.full(len(xy), np.nan), np.flatnonzero(within)
        column, row = np.floor(~self.raster.dataset.transform @ tuple(places[near].T)).astype(int)
        # A dividing raster has its borders where its own cells have them.
        on_grid = grid if grid and not self.source.divides else None
        row, column = on_grid.locate(*xy[near].T) if on_grid else (row, column)
        for own in (
            members(pd.factorize(row // BLOCK * 2**32 + column // BLOCK)[0]) if len(near) else ()
        ):
            if on_grid:
                found = self.in_cells(
                    on_grid, crs, row[own], column[own], xy[near[own]], np.ones(len(own), bool)
                )
            else:
                top, left = row[own].min(), column[own].min()
                cells = self.raster.stored(
                    range(top, row[own].max() + 1), range(left, column[own].max() + 1)
                )
                found = self.raster.scaled(cells[row[own] - top, column[own] - left])
            values[near[own]] = found
        return values

    def borders(
        self, geometry: Geometry, ground: Any, notes: list[str]
    ) -> tuple[Any, Floats] | None:
        """Its classes as polygons with their values, unless no border runs through a cell."""
        assert geometry.grid is not None
        if self._holds_whole_cells(geometry.grid, geometry.crs):
            return None
        found = []
        for rows, columns in self.windows(ground.bounds, geometry.crs):
            stored = self.raster.scaled(self.raster.stored(rows, columns))
            codes, values = pd.factorize(stored.ravel())
            codes = codes.reshape(stored.shape).astype(np.int32)
            transform = self.raster.dataset.transform @ Affine.translation(
                columns.start, rows.start
            )
            for outline, code in raster_shapes(codes, codes >= 0, transform=transform):
                found.append((shapely.geometry.shape(outline), values[int(code)]))
        shapes, own = polygons_of(
            moved_shapes([shape for shape, _ in found], self.crs, geometry.crs)
        )
        return shapes, np.array([value for _, value in found])[own]

    def finish(self, values: Floats) -> Any:
        if not self.source.categorical:
            return values
        if (values[~np.isnan(values)] % 1).any():
            text = f"classes must be whole numbers, and these are not. Check `{self.raster.key}`."
            raise StratawiseError(text, self.raster.file)
        return as_classes(values)
