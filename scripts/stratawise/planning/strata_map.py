"""The strata of a frame of ground, as a raster and as polygons for a GIS."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from rasterio.features import shapes as raster_shapes

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints, members
from stratawise.files import qgis_styles
from stratawise.files.atomic import replacing, write_text
from stratawise.files.qgis_styles import LegendEntry
from stratawise.files.rasters import RasterGrid, write_classes
from stratawise.frame import unit_file
from stratawise.frame.geometry import Ground
from stratawise.frame.grid import Grid
from stratawise.frame.shapes import polygons_of
from stratawise.frame.unit_file import Units, units_at_rows, units_in_cells
from stratawise.frame.variables import PATCH, SHARE, shares_of
from stratawise.hectares import SQUARE_METRES_PER_HECTARE
from stratawise.palette import CLASS_COLOURS, class_colours
from stratawise.records.class_labels import ClassNames

log = logging.getLogger(__name__)

# The side in cells of the squares that are worked on at a time. A GeoTIFF's tiles fit into it.
_BLOCK = 1024
# This bounds the memory that a row of such squares takes.
_MOST_UNITS_IN_A_BAND = 2**22
# With more pieces than this the strata are speckle, which a GIS draws slowly and nobody can edit.
_MOST_PIECES = 50_000
# Nor may their outlines have more corners than this, which already make a file of 30 MB.
_MOST_CORNERS = 2_000_000
# Neighbouring strata get different colours, as judged from so many cells across the frame.
_CELLS_FOR_COLOURS = 160_000
TOO_MANY_POLYGONS = (
    f"The strata have more than {_MOST_PIECES:,} pieces or {_MOST_CORNERS:,} corners, too many to "
    "be of use as polygons. So there is no strata.gpkg, and strata.tif alone holds them."
)


def strata_colours(units: Units, strata: StrataTable, grid: Grid | None) -> list[str]:
    """Return each stratum's colour, for the reports and a GIS alike. `units` is sorted by id."""
    if grid is None or len(strata) <= len(CLASS_COLOURS):
        return class_colours(len(strata))
    step = math.ceil(math.sqrt(grid.rows * grid.columns / _CELLS_FOR_COLOURS))
    row_starts = np.arange(0, grid.rows, step) * grid.columns
    cell_ids = np.add.outer(row_starts, np.arange(0, grid.columns, step)) + 1
    units = units_in_cells(units, cell_ids, ["unit_id", "stratum"])
    unit_ids = units["unit_id"].to_numpy()
    rows = np.minimum(np.searchsorted(unit_ids, cell_ids), len(units) - 1)
    labels = strata.rows_of(units["stratum"].iloc[rows.ravel()]).reshape(rows.shape)
    return class_colours(len(strata), np.where(unit_ids[rows] == cell_ids, labels, np.nan))


@dataclass(frozen=True)
class _UnitBlock:
    """The units in one square of the grid. Each array has an entry for each of them."""

    row: Ints
    column: Ints
    # The stratum's number, from 1.
    number: Ints
    # The share of its cell that the unit covers, and the patch to cut it from, or -1 for none.
    share: Any
    patch: Ints

    def painted(self, chosen: Ints) -> tuple[int, int, Ints]:
        """Return the top row, the left column and the numbers of the least window on some units.

        Of several in one cell the last counts, and a cell with none gets 0.
        """
        row = self.row[chosen]
        column = self.column[chosen]
        top = int(row.min())
        left = int(column.min())
        window = np.zeros((row.max() - top + 1, column.max() - left + 1), np.uint16)
        window[row - top, column - left] = self.number[chosen]
        return top, left, window.astype(np.int32)


@dataclass(frozen=True)
class StrataMap:
    """The strata of a grid's units."""

    units: Units
    strata: StrataTable
    ground: Ground
    class_names: ClassNames

    @property
    def _grid(self) -> Grid:
        """The frame's grid."""
        assert self.ground.geometry.grid is not None
        return self.ground.geometry.grid

    def write(self, raster: Path, style: Path, layer: Path) -> bool:
        """Write the raster, its style and the layer of polygons. Return whether that is among them.

        If the polygons would be too many, a text file that says so takes the layer's place.
        """
        table = self._table()
        legend = self._legend(table)
        self._write_raster(raster, table, legend)
        write_text(style, qgis_styles.raster_style(legend))
        polygons = self._polygons()
        remark = layer.with_suffix(".txt")
        if polygons is None:
            layer.unlink(missing_ok=True)
            write_text(remark, f"{TOO_MANY_POLYGONS}\n")
            return False
        remark.unlink(missing_ok=True)
        self._write_layer(layer, table, polygons, legend)
        return True

    def _table(self) -> pd.DataFrame:
        """Return what a GIS shows of each stratum. Its `number` is its value in the raster."""
        strata = self.strata
        cell_area = self.ground.geometry.cell_area
        assert cell_area is not None
        totals = strata.totals(self.units)
        assert totals is not None
        table = pd.DataFrame(
            {
                "number": np.arange(len(strata)) + 1,
                "stratum": strata.names,
                "domain": strata.domains,
                "area_ha": totals.area * cell_area / SQUARE_METRES_PER_HECTARE,
                "sites": strata.n,
            }
        )
        if self.class_names.strata:
            table["stratum_name"] = table["stratum"].map(self.class_names.strata)
        if self.class_names.domains:
            table["domain_name"] = table["domain"].map(self.class_names.domains)
        return table

    def _legend(self, table: pd.DataFrame) -> list[LegendEntry]:
        """Return each stratum's entry in the legend, with its area and its sites."""
        colours = strata_colours(self.units, self.strata, self._grid)
        legend = []
        for row, colour in zip(table.to_dict("records"), colours, strict=True):
            name = self.class_names.stratum_label(row["stratum"])
            hectares = float(f"{row['area_ha']:.4g}")
            sites = "1 site" if row["sites"] == 1 else f"{row['sites']:,} sites"
            label = f"{name}: {hectares:,.10g} ha, {sites}"
            legend.append(LegendEntry(row["number"], label, colour))
        return legend

    @cached_property
    def _band_starts(self) -> Ints:
        """The first unit of each band of the grid's rows, and last the number of all units."""
        grid = self._grid
        units_by_row = np.zeros(grid.rows, np.int64)
        for piece in unit_file.pieces(self.units, ["unit_id"]):
            row, _ = grid.rows_and_columns(piece["unit_id"].to_numpy())
            units_by_row += np.bincount(row, minlength=grid.rows)
        row_starts = np.cumsum(units_by_row) - units_by_row
        starts_a_block = np.arange(grid.rows) % _BLOCK == 0
        passes_limit = np.diff(row_starts // _MOST_UNITS_IN_A_BAND, prepend=0) > 0
        return np.unique(np.append(row_starts[starts_a_block | passes_limit], len(self.units)))

    def _blocks(self) -> Iterator[_UnitBlock]:
        """Yield the units of each square of the grid that has any. A wide grid's are cut lower."""
        grid = self._grid
        for start, stop in pairwise(self._band_starts):
            log.info("tracing the strata: %.0f%%", 100 * start / len(self.units))
            columns = ["unit_id", "stratum", SHARE, PATCH]
            band = units_at_rows(self.units, np.arange(start, stop), columns)
            row, column = grid.rows_and_columns(band["unit_id"].to_numpy())
            number = self.strata.rows_of(band["stratum"]) + 1
            share = shares_of(band)
            patch = band[PATCH].to_numpy() if PATCH in band else np.full(len(band), -1)
            for rows in members(pd.factorize(column // _BLOCK)[0]):
                yield _UnitBlock(row[rows], column[rows], number[rows], share[rows], patch[rows])

    def _write_raster(self, path: Path, table: pd.DataFrame, legend: list[LegendEntry]) -> None:
        """Write the strata's numbers on the grid. A divided cell has that of its largest part."""
        windows = (
            block.painted(np.argsort(block.share, kind="stable")) for block in self._blocks()
        )
        grid = self._grid
        cells = RasterGrid(grid.transform(), (grid.rows, grid.columns), self.ground.geometry.crs)
        domains = table["domain"].map(self.class_names.domain_label)
        tags = {
            f"stratum_{entry.value}": f"{entry.label}, domain {domain}"
            for entry, domain in zip(legend, domains, strict=True)
        }
        write_classes(path, windows, cells, [entry.colour for entry in legend], tags)

    def _polygons(self) -> list[Any] | None:
        """Return the ground of each stratum as one shape, or None if the pieces are too many."""
        pieces: list[Any] = []
        numbers = []
        windows: list[int] = []
        corners = 0
        for block in self._blocks():
            for chosen in members(pd.factorize(block.patch)[0]):
                outlines, number = self._outlines(block, chosen, _MOST_PIECES - len(pieces))
                corners += np.sum(shapely.get_num_coordinates(outlines))
                if outlines is None or corners > _MOST_CORNERS:
                    return None
                pieces += list(outlines)
                numbers += list(number)
                # A window is known by the position of its first piece.
                windows += [len(windows)] * len(outlines)
        piece_array = np.array(pieces, object)
        window_array = np.array(windows)
        return [
            _joined(piece_array[of_stratum], window_array[of_stratum])
            for of_stratum in members(np.array(numbers) - 1, len(self.strata))
        ]

    def _outlines(self, block: _UnitBlock, chosen: Ints, most: int) -> tuple[Any, Ints]:
        """Return the polygons that a block's units of one patch form, and each one's stratum.

        The polygons are None if there are more than `most`.
        """
        top, left, window = block.painted(chosen)
        traced = list(islice(raster_shapes(window, mask=window > 0), most + 1))
        numbers = np.array([number for _, number in traced], int)
        if len(traced) > most:
            return None, numbers
        # Whole numbers of cells give a corner the very same coordinates in every window.
        to_coordinates = self._grid.transform()
        outlines = shapely.transform(
            _polygons_from_rings([outline["coordinates"] for outline, _ in traced]),
            lambda xy: np.column_stack(to_coordinates @ (xy[:, 0] + left, xy[:, 1] + top)),
        )
        patch_number = block.patch[chosen[0]]
        if patch_number >= 0:
            patch = self.ground.patches[patch_number]
            shapely.prepare(patch)
            crossing = ~shapely.covers(patch, outlines)
            outlines[crossing] = shapely.intersection(outlines[crossing], patch)
        polygons, origin = polygons_of(outlines)
        return polygons, numbers[origin]

    def _write_layer(
        self, path: Path, table: pd.DataFrame, polygons: list[Any], legend: list[LegendEntry]
    ) -> None:
        """Write a GeoPackage with a feature for each stratum, and with its style."""
        import geopandas as gpd

        from stratawise.files.vectors import geopackage

        features = gpd.GeoDataFrame(table, geometry=polygons, crs=self.ground.geometry.crs)
        with replacing(path) as scratch:
            scratch.write_bytes(geopackage(features, "strata"))
            qgis_styles.embed_style(scratch, qgis_styles.polygon_style(legend, "number"))


def _polygons_from_rings(rings_by_polygon: list[list[list[tuple[float, float]]]]) -> Any:
    """Return an array of polygons, each from its outer ring and its holes, all made at once."""
    rings = list(chain.from_iterable(rings_by_polygon))
    corners = np.array(list(chain.from_iterable(rings)))
    ring_of_corner = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    ring_counts = [len(of_polygon) for of_polygon in rings_by_polygon]
    polygon_of_ring = np.repeat(np.arange(len(rings_by_polygon)), ring_counts)
    linear_rings = shapely.linearrings(corners, indices=ring_of_corner)
    return shapely.polygons(linear_rings, indices=polygon_of_ring)


def _joined(pieces: Any, windows: Ints) -> Any:
    """Return a stratum's pieces as one shape. Only those of different windows can share an edge."""
    first, second = shapely.STRtree(pieces).query(pieces)
    may_share_an_edge = np.zeros(len(pieces), bool)
    may_share_an_edge[first[windows[first] != windows[second]]] = True
    merged, _ = polygons_of(shapely.union_all(pieces[may_share_an_edge]))
    return shapely.MultiPolygon([*merged, *pieces[~may_share_an_edge]])
