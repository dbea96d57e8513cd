"""A raster that comes in tiles, read as one."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.io import MemoryFile
from rasterio.transform import array_bounds
from rasterio.vrt import WarpedVRT

from stratawise.arrays import Floats
from stratawise.files.rasters import Raster, gdal_environment
from stratawise.files.virtual_rasters import STAND_IN_CRS, VirtualRaster

# In cells. An edge that overshoots a line of the grid by less, through rounding, ends on that line.
_EDGE_TOLERANCE = 1e-3
# Neighbouring tiles may share a margin, but not this share of the smaller one.
_MOST_OVERLAP = 0.5


@dataclass(frozen=True)
class MosaicTile:
    """What a mosaic needs of one file, which therefore need not stay open."""

    file: str
    # The stored values, in the tile's coordinate system.
    cells: VirtualRaster
    data_type: str
    # What turns stored values into real ones.
    scale: float
    offset: float

    @classmethod
    def of(cls, raster: Raster, crs: str | None) -> "MosaicTile":
        """Return the tile for an open raster whose system is `crs`."""
        dataset = raster.dataset
        index = raster.band - 1
        return cls(
            raster.file,
            raster.masked(crs),
            dataset.dtypes[index],
            dataset.scales[index],
            dataset.offsets[index],
        )


@contextmanager
def open_mosaic(
    tiles: Sequence[MosaicTile], origin: str, key: str, nodata: Sequence[float] | None
) -> Iterator[Raster]:
    """Open tiles as one raster, in the system of the first and with the finest cells of any.

    Where tiles overlap, the first that has a value counts. `origin` is what messages call them.
    """
    first = tiles[0]
    are_scaled_alike = len({(tile.scale, tile.offset) for tile in tiles}) == 1
    with gdal_environment(), ExitStack() as stack:
        parts = []
        for tile in tiles:
            cells = tile.cells if are_scaled_alike else _real_values(tile)
            parts.append(_north_up(cells, first.cells.crs, stack))
        mosaic = _grid_around(parts).of_tiles(parts)
        if are_scaled_alike:
            scaling = f"<Scale>{first.scale!r}</Scale><Offset>{first.offset!r}</Offset>"
            mosaic = replace(mosaic, content=mosaic.content + scaling)
        # The codes in `nodata` are compared in the files' own precision.
        if are_scaled_alike and all(tile.data_type == "float32" for tile in tiles):
            mosaic = replace(mosaic, data_type="Float32")
        dataset = stack.enter_context(rasterio.open(mosaic.xml))
        yield Raster(dataset, origin, key, nodata=nodata)


def _real_values(tile: MosaicTile) -> VirtualRaster:
    """Return a tile's cells with its own scale and offset applied."""
    scaling = f"<ScaleRatio>{tile.scale!r}</ScaleRatio><ScaleOffset>{tile.offset!r}</ScaleOffset>"
    return tile.cells.then(scaling)


def _north_up(cells: VirtualRaster, crs: str | None, stack: ExitStack) -> VirtualRaster:
    """Return a tile in `crs` with north at the top. If it was not, it takes the nearest cells."""
    transform = cells.transform
    is_north_up = not transform.b and not transform.d and transform.a > 0 > transform.e
    if is_north_up and cells.crs == crs:
        return cells
    description = stack.enter_context(MemoryFile(ext=".vrt"))
    with rasterio.open(cells.xml) as source, WarpedVRT(source, crs=crs or STAND_IN_CRS) as warped:
        rasterio.shutil.copy(warped, description.name, driver="VRT")
        grid = VirtualRaster(warped.transform, warped.shape, crs)
    return grid.of_band(description.name, 1)


def _edges(cells: VirtualRaster) -> Floats:
    """Return the left, bottom, right and top of a raster."""
    return np.array(array_bounds(*cells.shape, cells.transform))


def _grid_around(parts: Sequence[VirtualRaster]) -> VirtualRaster:
    """Return an empty raster around all parts, whose cells are those of the finest."""
    finest = min(parts, key=lambda part: abs(part.transform.determinant))
    edges = np.array([_edges(part) for part in parts])
    left, top = ~finest.transform @ (edges[:, 0].min(), edges[:, 3].max())
    right, bottom = ~finest.transform @ (edges[:, 2].max(), edges[:, 1].min())
    first_column = math.floor(left + _EDGE_TOLERANCE)
    first_row = math.floor(top + _EDGE_TOLERANCE)
    columns = math.ceil(right - _EDGE_TOLERANCE) - first_column
    rows = math.ceil(bottom - _EDGE_TOLERANCE) - first_row
    transform = finest.transform @ Affine.translation(first_column, first_row)
    return VirtualRaster(transform, (rows, columns), finest.crs)


def overlap_warnings(tiles: Sequence[MosaicTile], key: str) -> list[str]:
    """Return a warning if two files cover the same ground, as those of two dates would."""
    boxes = np.array([shapely.box(*_edges(tile.cells)) for tile in tiles])
    for first, second in sorted(shapely.STRtree(boxes).query(boxes).T.tolist()):
        are_comparable = first < second and tiles[first].cells.crs == tiles[second].cells.crs
        smaller_area = min(boxes[first].area, boxes[second].area)
        if are_comparable and (boxes[first] & boxes[second]).area > _MOST_OVERLAP * smaller_area:
            return [
                f"{tiles[first].file} and {tiles[second].file} cover the same ground, and the "
                f"second counts only where the first has no data. If they are not tiles of one "
                f"raster, name one of them in `{key}.path`."
            ]
    return []
