"""Rasters, read onto any grid as floats with NaN for no data, and written as GeoTIFF."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.atomic import replacing
from stratawise.files.virtual_rasters import STAND_IN_CRS, VirtualRaster

# In source cells. GDAL's default would let a cell's value come from its neighbour.
_WARP_TOLERANCE = 1e-3
# GDAL's own limit is a share of the machine's memory, which a job may not have to itself.
_CACHE_BYTES = 256 * 2**20
# The directions at which sines and cosines are tabulated. GDAL interpolates between them.
_TABULATED_DEGREES = np.arange(0, 360.25, 0.25)
# Directions whose mean vector is shorter than this cancel out, and have no mean.
_SHORTEST_MEAN_VECTOR = 1e-6
# A message lists so many bands, which covers the usual satellites.
_MOST_BANDS = 16


@dataclass(frozen=True)
class RasterGrid:
    """The cells that a raster is resampled to. `shape` is their rows and columns."""

    transform: Affine
    shape: tuple[int, int]
    crs: str | None


@dataclass(frozen=True)
class Raster:
    """One band of an open raster."""

    # As rasterio has opened it.
    dataset: Any
    # The file's name and the setting that names it, for messages.
    file: str
    key: str
    band: int = 1
    # Stored values that mean no data, besides those that the file declares.
    nodata: Sequence[float] | None = None

    @property
    def crs(self) -> str | None:
        """The coordinate system that the file names, unless that is a local one."""
        crs = self.dataset.crs
        if crs and (crs.is_geographic or crs.is_projected):
            return str(crs.to_wkt())
        return None

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top, also of a raster that is rotated or has south at the top."""
        corners = [
            self.dataset.transform @ (column, row)
            for column in (0, self.dataset.width)
            for row in (0, self.dataset.height)
        ]
        x, y = zip(*corners, strict=True)
        return min(x), min(y), max(x), max(y)

    @property
    def _alpha_band(self) -> int | None:
        """The band whose zeros hide cells. GDAL itself heeds it only in images of a few kinds."""
        return next((band for band in _alpha_bands(self.dataset) if band != self.band), None)

    def scaled(self, stored: Floats) -> Floats:
        """Return the real values for stored ones, by the band's scale and offset."""
        index = self.band - 1
        return np.asarray(stored * self.dataset.scales[index] + self.dataset.offsets[index])

    def stored(self, rows: range, columns: range, shape: tuple[int, int] | None = None) -> Floats:
        """Read the unscaled values in a window, with NaN where it lies beyond the raster's edges.

        With a `shape`, read only an even sample of that many rows and columns.
        """
        top = max(rows.start, 0)
        bottom = min(rows.stop, self.dataset.height)
        left = max(columns.start, 0)
        right = min(columns.stop, self.dataset.width)
        if top >= bottom or left >= right:
            return np.full(shape or (len(rows), len(columns)), np.nan)
        window = Window(left, top, right - left, bottom - top)
        with self._reporting_errors():
            masked = self.dataset.read(self.band, window=window, masked=True, out_shape=shape)
            if self._alpha_band:
                opacity = self.dataset.read(self._alpha_band, window=window, out_shape=shape)
                masked = np.ma.masked_where(~(opacity > 0), masked)
        values = masked.astype(np.float64).filled(np.nan)
        values[np.isinf(values) | np.isin(values, self._nodata_codes)] = np.nan
        if shape:
            return np.asarray(values)
        padded = np.full((len(rows), len(columns)), np.nan)
        rows_within = slice(top - rows.start, bottom - rows.start)
        columns_within = slice(left - columns.start, right - columns.start)
        padded[rows_within, columns_within] = values
        return padded

    def warped(
        self, grid: RasterGrid, raster_crs: str | None, method: str, shift_east: float = 0
    ) -> Floats:
        """Read the scaled values on a grid, given that the raster's own system is `raster_crs`.

        `method` is one of GDAL's. With "circular " in front, it is applied to directions in
        degrees. The raster is first moved by `shift_east`, which can bring longitudes up to 360
        into the usual range.
        """
        masked = self.masked(raster_crs, shift_east)
        resampling = Resampling[method.removeprefix("circular ")]
        if not method.startswith("circular"):
            return self.scaled(self._resample(masked.xml, grid, resampling))

        # The mean of directions is that of their unit vectors.
        sines = masked.then(self._lookup_step(np.sin)).xml
        cosines = masked.then(self._lookup_step(np.cos)).xml
        mean_sine = self._resample(sines, grid, resampling)
        mean_cosine = self._resample(cosines, grid, resampling)
        # Rounding keeps a mean of due north from becoming 359.999...
        degrees = np.degrees(np.arctan2(mean_sine, mean_cosine)).round(9) % 360
        has_mean = np.hypot(mean_sine, mean_cosine) > _SHORTEST_MEAN_VECTOR
        return np.where(has_mean, degrees, np.nan)

    @property
    def _nodata_codes(self) -> list[float]:
        """The further codes for no data, as the file's own type of number holds them."""
        codes = list(self.nodata or ())
        if self.dataset.dtypes[self.band - 1] != "float32":
            return codes
        with np.errstate(over="ignore"):
            return [float(np.float32(code)) for code in codes]

    def masked(self, crs: str | None, shift_east: float = 0) -> VirtualRaster:
        """Return the stored values as a virtual raster in `crs`, with NaN for no data."""
        transform = Affine.translation(shift_east, 0) @ self.dataset.transform
        grid = VirtualRaster(transform, self.dataset.shape, crs)
        masked = grid.of_band(self.dataset.name, self.band)
        if self._alpha_band:
            masked = masked.hidden_by(self.dataset.name, self._alpha_band)
        # A step can mask only one value, so each further code for no data takes another.
        for code in self._nodata_codes:
            masked = masked.then(f"<NODATA>{code!r}</NODATA>")
        return masked

    def _lookup_step(self, function: np.ufunc) -> str:
        """Return the step of a virtual raster that turns directions into sines or cosines."""
        index = self.band - 1
        stored = (_TABULATED_DEGREES - self.dataset.offsets[index]) / self.dataset.scales[index]
        # Below 0 is flat ground, which has no direction.
        inputs = [stored[0] - 1e-3, *stored]
        outputs = [0, *function(np.radians(_TABULATED_DEGREES))]
        entries = zip(inputs, outputs, strict=True)
        table = ",".join(f"{angle:.10g}:{value:.10g}" for angle, value in entries)
        return f"<NODATA>nan</NODATA><LUT>{table}</LUT>"

    def _resample(self, virtual_raster: str, grid: RasterGrid, resampling: Resampling) -> Floats:
        """Read a virtual raster on a grid."""
        height, width = grid.shape
        with (
            self._reporting_errors(),
            rasterio.open(virtual_raster) as source,
            WarpedVRT(
                source,
                crs=grid.crs or STAND_IN_CRS,
                transform=grid.transform,
                height=height,
                width=width,
                resampling=resampling,
                tolerance=_WARP_TOLERANCE,
                # Otherwise GDAL sizes its kernel anew for each window that is read.
                XSCALE=1,
                YSCALE=1,
            ) as warped,
        ):
            values: Floats = warped.read(1)
        return np.where(np.isinf(values), np.nan, values)

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        """Turn GDAL's errors within a `with` block into one that names the file."""
        try:
            yield
        except RasterioError as error:
            text = f"cannot be read ({error.__cause__ or error}). Copy or export it again."
            raise StratawiseError(text, self.file) from None


@contextmanager
def open_raster(
    file: str, key: str, layer: str | None, band: int | str | None, nodata: Sequence[float] | None
) -> Iterator[Raster]:
    """Open one band of a raster for the length of a `with` block.

    `key` is the setting that names the file. `layer` names a variable of a file that has several,
    as NetCDF can. `nodata` are codes for no data, besides those that the file declares.
    """
    with gdal_environment(), ExitStack() as stack:
        dataset = stack.enter_context(open_dataset(file, file, key))
        if not dataset.count and dataset.subdatasets:
            variable = _choose_variable(dataset, layer, file, key)
            dataset = stack.enter_context(open_dataset(variable, file, key))
        elif layer:
            only_variable = dataset.tags(1).get("NETCDF_VARNAME", layer)
            if only_variable != layer:
                text = f'has no variable "{layer}", only "{only_variable}".'
                raise StratawiseError(text, file, key=f"{key}.layer")
        if dataset.transform.is_identity:
            raise StratawiseError("has no coordinates. Export it again as a GeoTIFF.", file)
        yield Raster(dataset, file, key, _choose_band(dataset, band, file, key), nodata)


def gdal_environment() -> Any:
    """Return the settings under which rasters are read, for a `with` block."""
    # GDAL would read the decimals of an ASCII grid in single precision.
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, AAIGRID_DATATYPE="Float64")


def open_dataset(name: str, file: str, key: str) -> Any:
    """Open what GDAL knows by `name`: the file itself, or a variable in it."""
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return rasterio.open(name)
    except RasterioError:
        raise StratawiseError(
            "cannot be opened as a raster. Export it again as a GeoTIFF; polygons need "
            f"`{key}.column`.",
            file,
        ) from None


def variables_of(dataset: Any) -> dict[str, str]:
    """Return GDAL's name for each variable of a file that has several, by the variable's own."""
    return {re.split(r"[:/]", name)[-1]: name for name in dataset.subdatasets}


def _choose_variable(dataset: Any, layer: str | None, file: str, key: str) -> str:
    """Return GDAL's name for the variable that `layer` names, in a file that has several."""
    variables = variables_of(dataset)
    if layer not in variables:
        text = f"has several variables. Name one in `{key}.layer`. {suggest(layer, variables)}"
        raise StratawiseError(text, file)
    return variables[layer]


def _alpha_bands(dataset: Any) -> list[int]:
    """Return the numbers of the bands that are marked or named as alpha."""
    if dataset.count < 2:
        return []
    bands = zip(dataset.indexes, dataset.colorinterp, dataset.descriptions, strict=True)
    return [
        number
        for number, meaning, name in bands
        if meaning.name == "alpha" or (number == dataset.count and str(name).lower() == "alpha")
    ]


def data_bands(dataset: Any) -> dict[int, str]:
    """Return the name of each band that holds data, by its number. A band may have no name."""
    alpha_bands = _alpha_bands(dataset)
    bands = zip(dataset.indexes, dataset.descriptions, strict=True)
    return {number: (name or "").strip() for number, name in bands if number not in alpha_bands}


def _choose_band(dataset: Any, band: int | str | None, file: str, key: str) -> int:
    """Return the number of the configured band, or else of the only one that holds data."""
    names = data_bands(dataset)
    if band is None and len(names) == 1:
        return next(iter(names))
    matches = [number for number, name in names.items() if name.lower() == str(band).lower()]
    if isinstance(band, str) and len(matches) == 1:
        return matches[0]
    if str(band) in map(str, dataset.indexes):
        return int(str(band))
    choices = listing((f"{number} {name}".strip() for number, name in names.items()), _MOST_BANDS)
    if isinstance(band, str):
        count = "several bands" if matches else "no band"
        text = f'has {count} called "{band}". Choose one in `{key}.band`: {choices}.'
    else:
        text = f"has {dataset.count} band(s). Choose one in `{key}.band`: {choices}."
    raise StratawiseError(text, file)


def write_raster(
    path: Path,
    blocks: Iterable[tuple[int, int, Floats]],
    transform: Affine,
    shape: tuple[int, int],
    crs: str | None,
    tags: Mapping[str, str],
) -> None:
    """Write a GeoTIFF from blocks of values, each of which comes after its first row and column.

    Cells in no block have no data, and take no room.
    """
    # The predictor is that for floating-point numbers.
    profile = {"dtype": "float64", "nodata": math.nan, "predictor": 3}
    with _new_geotiff(path, RasterGrid(transform, shape, crs), profile) as raster:
        raster.update_tags(**tags)
        _write_blocks(raster, blocks)


def write_classes(
    path: Path,
    blocks: Iterable[tuple[int, int, Ints]],
    grid: RasterGrid,
    colours: Sequence[str],
    tags: Mapping[str, str],
) -> None:
    """Write classes that are numbered from 1, as `write_raster` writes values, with their colours.

    A colour is written like #0072B2. The number 0 stands for no data.
    """
    data_type = "uint8" if len(colours) <= np.iinfo(np.uint8).max else "uint16"
    colour_table = {number: tuple(bytes.fromhex(hue[1:])) for number, hue in enumerate(colours, 1)}
    with _new_geotiff(path, grid, {"dtype": data_type, "nodata": 0}) as raster:
        raster.write_colormap(1, colour_table)
        raster.update_tags(**tags)
        _write_blocks(raster, blocks)


@contextmanager
def _new_geotiff(path: Path, grid: RasterGrid, profile: Mapping[str, Any]) -> Iterator[Any]:
    """Yield an empty GeoTIFF of one band, which replaces `path` if the block succeeds."""
    height, width = grid.shape
    layout = {
        "driver": "GTiff",
        "count": 1,
        "height": height,
        "width": width,
        "crs": grid.crs,
        "transform": grid.transform,
        "compress": "deflate",
        # The quickest level.
        "zlevel": 1,
        "bigtiff": "if_safer",
        "tiled": True,
        "sparse_ok": True,
    }
    with replacing(path) as scratch, rasterio.open(scratch, "w", **layout, **profile) as raster:
        yield raster


def _write_blocks(raster: Any, blocks: Iterable[tuple[int, int, Any]]) -> None:
    """Write blocks of values, each of which comes after its first row and column."""
    for row, column, values in blocks:
        height, width = values.shape
        raster.write(values.astype(raster.dtypes[0]), 1, window=Window(column, row, width, height))
