"""Rasters, read onto any grid as floats with NaN for no data, and written as GeoTIFF."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rasterio
from affine import Affine
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import replacing

# GDAL warps only between named systems; plain local coordinates borrow this one on both sides.
_LOCAL = "EPSG:3857"
# In source cells. GDAL's default would let a cell's value come from its neighbour.
_WARP_TOLERANCE = 1e-3
_DEGREES = np.arange(0, 360.25, 0.25)


@dataclass(frozen=True)
class Raster:
    """One band of an open raster. `nodata` are further codes, and messages send users to `key`."""

    dataset: Any
    file: str
    key: str
    band: int = 1
    nodata: Sequence[float] | None = None

    @property
    def crs(self) -> str | None:
        own = self.dataset.crs
        return own.to_wkt() if own and (own.is_geographic or own.is_projected) else None

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        width, height = self.dataset.width, self.dataset.height
        corners = [self.dataset.transform @ (c, r) for c in (0, width) for r in (0, height)]
        xs, ys = zip(*corners, strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def _virtual(self, source: str, band: int, step: str, crs: str | None, east: float) -> str:
        """GDAL's description of a raster of floats that takes one step from another."""
        moved = Affine.translation(east, 0) @ self.dataset.transform
        transform = ", ".join(map(repr, moved.to_gdal()))
        return (
            f'<VRTDataset rasterXSize="{self.dataset.width}" rasterYSize="{self.dataset.height}">'
            f"<SRS>{escape(crs or _LOCAL)}</SRS><GeoTransform>{transform}</GeoTransform>"
            '<VRTRasterBand dataType="Float64" band="1"><NoDataValue>nan</NoDataValue>'
            f"<ComplexSource><SourceFilename>{escape(source)}</SourceFilename>"
            f"<SourceBand>{band}</SourceBand>{step}</ComplexSource></VRTRasterBand></VRTDataset>"
        )

    @property
    def _codes(self) -> list[float]:
        """As the file's own type holds them."""
        single = self.dataset.dtypes[self.band - 1] == "float32"
        with np.errstate(over="ignore"):
            return [float(np.float32(code)) if single else code for code in self.nodata or ()]

    def scaled(self, stored: Floats) -> Floats:
        band = self.band - 1
        return np.asarray(stored * self.dataset.scales[band] + self.dataset.offsets[band])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except RasterioError as error:
            text = f"cannot be read ({error.__cause__ or error}). Copy or export it again."
            raise StratawiseError(text, self.file) from None

    def stored(self, rows: range, columns: range, shape: tuple[int, int] | None = None) -> Floats:
        """Its own cells, unscaled, also beyond its edges; with a `shape`, a sample of them."""
        result = np.full(shape or (len(rows), len(columns)), np.nan)
        top, bottom = max(rows.start, 0), min(rows.stop, self.dataset.height)
        left, right = max(columns.start, 0), min(columns.stop, self.dataset.width)
        if top >= bottom or left >= right:
            return result
        with self._reading():
            window = Window(left, top, right - left, bottom - top)
            read = self.dataset.read(self.band, window=window, masked=True, out_shape=shape)
        values = read.astype(np.float64).filled(np.nan)
        values[np.isinf(values) | np.isin(values, self._codes)] = np.nan
        if shape:
            return np.asarray(values)
        result[
            top - rows.start : bottom - rows.start, left - columns.start : right - columns.start
        ] = values
        return result

    def warped(
        self,
        transform: Affine,
        shape: tuple[int, int],
        crs: str | None,
        own: str | None,
        method: str,
        east: float = 0,
    ) -> Floats:
        """The values on a grid in system `crs`, given that the raster's own system is `own`.

        `method` is one of GDAL's. With "circular" in front, it is applied to directions in degrees.
        The raster is first moved `east`, which brings longitudes up to 360 into the usual range.
        """
        source = self._virtual(
            self.dataset.name, self.band, "<UseMaskBand>true</UseMaskBand>", own, east
        )
        for code in self._codes:
            source = self._virtual(source, 1, f"<NODATA>{code!r}</NODATA>", own, east)
        options = {
            "crs": crs or _LOCAL,
            "transform": transform,
            "height": shape[0],
            "width": shape[1],
        }
        options |= {"resampling": Resampling[method.split()[-1]], "tolerance": _WARP_TOLERANCE}

        def read(description: str) -> Floats:
            with (
                self._reading(),
                rasterio.open(description) as raster,
                WarpedVRT(raster, XSCALE=1, YSCALE=1, **options) as grid,
            ):
                values: Floats = grid.read(1)
            return np.where(np.isinf(values), np.nan, values)

        if not method.startswith("circular"):
            return self.scaled(read(source))
        stored, parts = (
            (_DEGREES - self.scaled(np.zeros(1))) / self.dataset.scales[self.band - 1],
            [],
        )
        for function in (np.sin, np.cos):
            # Below 0 is flat ground, which has no direction.
            steps = zip(
                [stored[0] - 1e-3, *stored], [0, *function(np.radians(_DEGREES))], strict=True
            )
            table = ",".join(f"{angle:.10g}:{value:.10g}" for angle, value in steps)
            parts.append(
                read(self._virtual(source, 1, f"<NODATA>nan</NODATA><LUT>{table}</LUT>", own, east))
            )
        angles = np.degrees(np.arctan2(*parts)).round(9) % 360
        return np.where(np.hypot(*parts) > 1e-6, angles, np.nan)


@contextmanager
def open_raster(
    file: str, key: str, layer: str | None, band: int | None, nodata: Sequence[float] | None
) -> Iterator[Raster]:
    """`layer` names a variable of a file that has several, as NetCDF can."""

    def opened(name: str) -> Any:
        try:
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                return rasterio.open(name)
        except RasterioError:
            text = (
                "cannot be opened as a raster. Export it again as a GeoTIFF; polygons need "
                f"`{key}.column`."
            )
            raise StratawiseError(text, file) from None

    with rasterio.Env(GDAL_CACHEMAX=256, AAIGRID_DATATYPE="Float64"), ExitStack() as stack:
        dataset = stack.enter_context(opened(file))
        variables = {re.split(r"[:/]", name)[-1]: name for name in dataset.subdatasets}
        if not dataset.count and variables:
            if layer not in variables:
                text = (
                    f"has several variables. Name one in `{key}.layer`. {suggest(layer, variables)}"
                )
                raise StratawiseError(text, file)
            dataset = stack.enter_context(opened(variables[layer]))
        elif layer and (only := dataset.tags(1).get("NETCDF_VARNAME", layer)) != layer:
            raise StratawiseError(
                f'has no variable "{layer}", only "{only}".', file, key=f"{key}.layer"
            )
        if dataset.transform.is_identity:
            raise StratawiseError("has no coordinates. Export it again as a GeoTIFF.", file)
        bands = sum(kind.name != "alpha" for kind in dataset.colorinterp)
        if (band or 1) > dataset.count or (bands > 1 and not band):
            raise StratawiseError(f"has {dataset.count} band(s). Choose one in `{key}.band`.", file)
        yield Raster(dataset, file, key, band or 1, nodata)


def write_raster(
    path: Path,
    blocks: Iterable[tuple[int, int, Floats]],
    transform: Affine,
    shape: tuple[int, int],
    crs: str | None,
    tags: Mapping[str, str],
) -> None:
    """A GeoTIFF from blocks, each given with its first row and column. The rest takes no room."""
    profile = {"driver": "GTiff", "count": 1, "dtype": "float64", "nodata": math.nan}
    profile |= {"compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"}
    profile |= {"height": shape[0], "width": shape[1], "tiled": True, "sparse_ok": True}
    with (
        replacing(path) as scratch,
        rasterio.open(scratch, "w", crs=crs, transform=transform, **profile) as raster,
    ):
        raster.update_tags(**tags)
        for row, column, values in blocks:
            raster.write(values, 1, window=Window(column, row, *values.shape[::-1]))
