"""A raster of the study, read at the cells of the frame's grid and at points.

A pixel is a cell of the raster, and a cell is one of the frame's grid. Wherever a method takes
`crs`, that is the frame's coordinate system, in which grids, boxes and points are given.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.features import shapes as raster_shapes

from stratawise.arrays import Flags, Floats, Ints, members
from stratawise.config.stages import UsedLayer
from stratawise.errors import StratawiseError
from stratawise.files.rasters import Raster, RasterGrid
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import EDGE_TOLERANCE, Box, Grid
from stratawise.frame.shapes import ClassPolygons, moved_shapes, polygons_of
from stratawise.frame.variables import as_classes

# The usual side of a GeoTIFF's tiles, in pixels.
BLOCK = 256
# In cells. Lines of the raster and of the grid that stay this close differ only by rounding.
_ALIGNMENT_TOLERANCE = 1e-3
# A raster is finer than the grid, and is aggregated, if a cell holds more pixels than this.
_PIXELS_IF_FINER = 2


@dataclass(frozen=True)
class RasterLayer:
    """An open raster with its settings. `crs` is its own system, as checked or configured."""

    source: UsedLayer
    raster: Raster
    crs: str | None
    # The names that the file has for its classes, by their numbers.
    class_names: dict[str, str]
    # Warnings from the opening of the files.
    notes: list[str]

    @property
    def box(self) -> Box:
        """The outer edges of the raster, in its own system."""
        return self.raster.bounds

    # How the pixels lie on the grid

    def _cells_to_pixels(self, grid: Grid) -> Affine:
        """Return the map from a grid's columns and rows to the raster's, in the same system."""
        pixels_to_coordinates: Affine = self.raster.dataset.transform
        cells_to_pixels: Affine = ~pixels_to_coordinates @ grid.transform()
        return cells_to_pixels

    def _holds_whole_cells(self, grid: Grid, crs: str | None) -> bool:
        """Return whether each cell of the grid lies within one pixel."""
        if crs != self.crs:
            return False
        to_pixels = self._cells_to_pixels(grid)
        # Affine calls its terms of scale a and e, those of rotation b and d, and its shift c and f.
        if to_pixels.b or to_pixels.d:
            return False
        to_cells = ~to_pixels
        # A pixel's sides and the place of its corner must all be whole numbers of cells.
        pixel_size = np.array([to_cells.a, to_cells.e])
        pixel_corner = np.array(to_cells @ (round(to_pixels.c), round(to_pixels.f)))
        # An error in the size adds up over all the pixels across the grid.
        pixels_across = np.array([grid.columns, grid.rows]) / pixel_size
        size_drift = np.abs((pixel_size - np.rint(pixel_size)) * pixels_across)
        corner_drift = np.abs(pixel_corner - np.rint(pixel_corner))
        return bool(
            (size_drift < _ALIGNMENT_TOLERANCE).all()
            and (corner_drift < _ALIGNMENT_TOLERANCE).all()
            and (np.rint(pixel_size) != 0).all()
        )

    def has_the_cells_of(self, grid: Grid, crs: str | None) -> bool:
        """Return whether the pixels are the grid's cells, so that nothing is resampled."""
        if not self._holds_whole_cells(grid, crs):
            return False
        to_pixels = self._cells_to_pixels(grid)
        return bool(round(to_pixels.a, 2) == round(to_pixels.e, 2) == 1)

    def pixel_area(self, crs: str | None, box: Box) -> float:
        """Return the area in `crs` of a pixel in the middle of a box."""
        # A square this small stays a parallelogram in the raster's system.
        side = max(systems.longer_side(box), 1) / 1000
        corners = systems.centre_of(box) + side * np.array([[0, 0], [1, 0], [0, 1]])
        moved = systems.move(corners, crs, self.crs)
        moved_sides = moved[1:] - moved[0]
        if systems.is_geographic(self.crs):
            # The square may lie across 180°.
            moved_sides[:, 0] -= 360 * np.rint(moved_sides[:, 0] / 360)
        native_area = self.raster.dataset.transform.determinant
        return abs(float(native_area * side**2 / np.linalg.det(moved_sides)))

    def windows(self, box: Box, crs: str | None) -> Iterator[tuple[range, range]]:
        """Yield the rows and columns of pixels that a box needs, with a margin of one pixel."""
        to_pixels = ~self.raster.dataset.transform
        for left, bottom, right, top in systems.overlaps(box, crs, self.box, self.crs):
            corners = [to_pixels @ (x, y) for x in (left, right) for y in (bottom, top)]
            start_column, start_row = np.floor(np.min(corners, axis=0) + EDGE_TOLERANCE).astype(int)
            stop_column, stop_row = np.ceil(np.max(corners, axis=0) - EDGE_TOLERANCE).astype(int)
            yield range(start_row - 1, stop_row + 1), range(start_column - 1, stop_column + 1)

    def strips(self, boxes: Iterable[Box], crs: str | None) -> Iterator[tuple[range, range]]:
        """Yield the pixels that these boxes need a few rows at a time, since they may be many."""
        windows = dict.fromkeys(window for box in boxes for window in self.windows(box, crs))
        for rows, columns in windows:
            for start in range(0, len(rows), BLOCK):
                yield rows[start : start + BLOCK], columns

    # Values in cells

    def in_cells(
        self, grid: Grid, crs: str | None, row: Ints, column: Ints, xy: Floats, off_centre: Flags
    ) -> Floats:
        """Return the values of units that lie at `xy`, in these cells of a few rows of the grid.

        A unit has data if the raster has some at the unit's own middle, so that resampling
        neither grows nor shrinks the ground. That middle is the centre of the unit's cell,
        except for the units that are marked as `off_centre`.
        """
        values = np.full(len(row), np.nan)
        for units in _split_at_wide_gaps(column):
            rows = _span(row[units])
            columns = _span(column[units])
            window, centre_has_data = self._read_cells(grid, crs, rows, columns)
            in_window = row[units] - rows.start, column[units] - columns.start
            usable = centre_has_data[in_window] | off_centre[units]
            values[units] = np.where(usable, window[in_window], np.nan)
        if off_centre.any() and not self._holds_whole_cells(grid, crs):
            cell_value = values[off_centre]
            pixel_value = self.at_points(xy[off_centre], crs, None)
            either_is_missing = np.isnan(cell_value) | np.isnan(pixel_value)
            values[off_centre] = np.where(either_is_missing, pixel_value, cell_value)
        return values

    def _read_cells(
        self, grid: Grid, crs: str | None, rows: range, columns: range
    ) -> tuple[Floats, Flags]:
        """Return the values in a window of the grid, and whether each cell's centre has data."""
        if self.has_the_cells_of(grid, crs):
            to_pixels = self._cells_to_pixels(grid)
            pixel_rows = _shifted(rows, round(to_pixels.f))
            pixel_columns = _shifted(columns, round(to_pixels.c))
            values = self.raster.scaled(self.raster.stored(pixel_rows, pixel_columns))
            return values, ~np.isnan(values)
        window = RasterGrid(
            grid.transform(rows.start, columns.start), (len(rows), len(columns)), crs
        )
        method = self._resampling_method(grid, crs)
        nearest = self._warp(window, "nearest")
        centre_has_data = ~np.isnan(nearest)
        if method == "nearest":
            return nearest, centre_has_data
        resampled = self._warp(window, method)
        return np.where(np.isnan(resampled), nearest, resampled), centre_has_data

    def _resampling_method(self, grid: Grid, crs: str | None) -> str:
        """Return the method by which pixels become cells, as `Raster.warped` names it."""
        configured = self.source.resampling
        if configured == "nearest":
            return "nearest"
        cell_area = grid.cell_width * grid.cell_height
        is_finer = _PIXELS_IF_FINER * self.pixel_area(crs, grid.box) < cell_area
        if self.source.as_classes:
            return "mode" if is_finer else "nearest"
        default = "average" if is_finer else "bilinear"
        if configured == "circular":
            return f"circular {default}"
        return configured or default

    def _warp(self, window: RasterGrid, method: str) -> Floats:
        """Return the raster resampled to a window, including any part of it beyond 180°."""
        values = self.raster.warped(window, self.crs, method)
        west, _, east, _ = self.box
        shifts = []
        if systems.is_geographic(self.crs):
            if east > 180:
                shifts.append(-360)
            if west < -180:
                shifts.append(360)
        for shift in shifts:
            shifted = self.raster.warped(window, self.crs, method, shift_east=shift)
            values = np.where(np.isnan(values), shifted, values)
        return values

    # Values at points

    def locate(self, xy: Floats, crs: str | None) -> tuple[Flags, Floats]:
        """Return whether each point lies in the raster's box, and the points in its system."""
        raster_xy = systems.move_east_of(xy, crs, self.crs, west=self.box[0])
        within = (raster_xy >= self.box[:2]) & (raster_xy <= self.box[2:])
        return within[:, 0] & within[:, 1], raster_xy

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        """Return the value of the grid's cell under each point or, with no grid, of the pixel."""
        within, raster_xy = self.locate(xy, crs)
        values = np.full(len(xy), np.nan)
        if not within.any():
            return values
        # A dividing raster has its borders where its own pixels have them.
        if grid is None or self.source.divides:
            values[within] = self._pixels_at(raster_xy[within])
        else:
            values[within] = self._cells_at(xy[within], crs, grid)
        return values

    def _pixels_at(self, raster_xy: Floats) -> Floats:
        """Return the value of the pixel under each point, given in the raster's own system."""
        x, y = raster_xy.T
        column, row = np.floor(~self.raster.dataset.transform @ (x, y)).astype(int)
        values = np.empty(len(raster_xy))
        for points in _split_into_blocks(row, column):
            rows = _span(row[points])
            columns = _span(column[points])
            window = self.raster.stored(rows, columns)
            stored = window[row[points] - rows.start, column[points] - columns.start]
            values[points] = self.raster.scaled(stored)
        return values

    def _cells_at(self, xy: Floats, crs: str | None, grid: Grid) -> Floats:
        """Return the value of the grid's cell under each point, also beyond the grid's edges."""
        row, column = grid.locate(xy[:, 0], xy[:, 1])
        values = np.empty(len(xy))
        for points in _split_into_blocks(row, column):
            off_centre = np.ones(len(points), bool)
            values[points] = self.in_cells(
                grid, crs, row[points], column[points], xy[points], off_centre
            )
        return values

    # Classes

    def borders(self, geometry: Geometry, ground: Any, notes: list[str]) -> ClassPolygons | None:
        """Return the classes around a shape of ground, as polygons in the frame's system.

        Returns None if no border can run through a cell. A raster adds nothing to `notes`.
        """
        assert geometry.grid is not None
        if self._holds_whole_cells(geometry.grid, geometry.crs):
            return None
        outlines = []
        values = []
        for rows, columns in self.windows(ground.bounds, geometry.crs):
            pixels = self.raster.scaled(self.raster.stored(rows, columns))
            codes, distinct_values = pd.factorize(pixels.ravel())
            codes = codes.reshape(pixels.shape).astype(np.int32)
            to_window = Affine.translation(columns.start, rows.start)
            transform = self.raster.dataset.transform @ to_window
            for outline, code in raster_shapes(codes, mask=codes >= 0, transform=transform):
                outlines.append(shapely.geometry.shape(outline))
                values.append(distinct_values[int(code)])
        polygons, origin = polygons_of(moved_shapes(outlines, self.crs, geometry.crs))
        return ClassPolygons(polygons, np.array(values)[origin])

    def finish(self, values: Floats) -> Any:
        """Return the frame's variable for values that were read from this layer."""
        if not self.source.categorical:
            return values
        if (values[~np.isnan(values)] % 1).any():
            text = f"classes must be whole numbers, and these are not. Check `{self.raster.key}`."
            raise StratawiseError(text, self.raster.file)
        return as_classes(values)


def _span(indices: Ints) -> range:
    """Return the shortest range that holds all these rows or columns."""
    return range(int(indices.min()), int(indices.max()) + 1)


def _shifted(indices: range, shift: int) -> range:
    return range(indices.start + shift, indices.stop + shift)


def _split_at_wide_gaps(column: Ints) -> list[Ints]:
    """Return the positions of the cells in groups, so that wide gaps between them go unread."""
    occupied = np.unique(column)
    group_starts = occupied[1:][np.diff(occupied) > BLOCK]
    return members(np.searchsorted(group_starts, column, "right"))


def _split_into_blocks(row: Ints, column: Ints) -> list[Ints]:
    """Return the positions of the points in each square block that has any, to read together."""
    block_id = row // BLOCK * 2**32 + column // BLOCK
    block, _ = pd.factorize(block_id)
    return members(block)
