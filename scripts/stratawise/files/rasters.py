"""Rasters, read onto any grid as floats with NaN for no data, and written as GeoTIFF."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import reproject, transform_bounds
from rasterio.windows import Window

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.files.atomic import replacing
from stratawise.files.numbers import likely_codes

# GDAL warps only between named systems; plain local coordinates borrow this one on both sides.
_LOCAL = "EPSG:3857"
_MOST_SOURCE_CELLS = 16_000_000


@dataclass(frozen=True)
class Raster:
    """An open raster, and how to read it. Messages send users to `key`."""

    dataset: Any
    file: str
    key: str
    band: int = 1
    nodata: Sequence[float] | None = None
    categorical: bool = False

    @property
    def crs(self) -> str | None:
        own = self.dataset.crs
        named = own and (own.is_geographic or own.is_projected)
        return own.to_wkt() if named else None

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        width, height = self.dataset.width, self.dataset.height
        corners = [self.dataset.transform @ (c, r) for c in (0, width) for r in (0, height)]
        xs, ys = zip(*corners, strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def read(
        self, transform: Affine, shape: tuple[int, int], crs: str | None, own: str | None
    ) -> Floats:
        """The values on a grid in system `crs`, given that the raster's own system is `own`."""
        target, source = CRS.from_user_input(crs or _LOCAL), CRS.from_user_input(own or _LOCAL)
        relative = ~self.dataset.transform @ transform
        shift = Affine.translation(round(relative.c), round(relative.f))
        drift = max(abs(relative.a - 1) * shape[1], abs(relative.e - 1) * shape[0])
        if source == target and relative.almost_equals(shift, 1e-3) and drift < 1e-3:
            return self._window(round(relative.f), round(relative.c), shape)
        return self._warped(transform, shape, target, source)

    def _warped(
        self, transform: Affine, shape: tuple[int, int], target: CRS, source: CRS
    ) -> Floats:
        (left, top), (right, bottom) = transform @ (0, 0), transform @ shape[::-1]
        box = transform_bounds(target, source, left, bottom, right, top)
        corners = [~self.dataset.transform @ (x, y) for x in box[::2] for y in box[1::2]]
        result = np.full(shape, np.nan)
        if not np.isfinite(corners).all():
            return result
        low = np.maximum(np.floor(np.min(corners, axis=0)) - 2, 0).astype(int)
        high = np.minimum(np.ceil(np.max(corners, axis=0)) + 2, self.dataset.shape[::-1])
        columns, rows = (int(size) for size in high - low)
        if min(columns, rows) <= 0:
            return result
        if columns * rows > _MOST_SOURCE_CELLS and max(shape) > 1:
            axis = int(shape[1] > shape[0])
            half = shape[axis] // 2
            first, second = list(shape), list(shape)
            first[axis], second[axis] = half, shape[axis] - half
            moved = transform @ Affine.translation(half * axis, half * (1 - axis))
            parts = [
                self._warped(part, (size[0], size[1]), target, source)
                for part, size in ((transform, first), (moved, second))
            ]
            return np.concatenate(parts, axis=axis)
        centre = (left + right) / 2, (top + bottom) / 2
        cell = transform_bounds(
            target, source, *centre, centre[0] + transform.a, centre[1] - transform.e
        )
        finer = (cell[2] - cell[0]) * (cell[3] - cell[1]) > 2 * abs(
            self.dataset.transform.determinant
        )
        values = self._window(int(low[1]), int(low[0]), (rows, columns))

        def resampled(method: Resampling) -> Floats:
            warped, _ = reproject(
                values,
                result.copy(),
                src_transform=self.dataset.transform @ Affine.translation(*low.tolist()),
                src_crs=source,
                src_nodata=np.nan,
                dst_transform=transform,
                dst_crs=target,
                dst_nodata=np.nan,
                resampling=method,
                XSCALE=1,
                YSCALE=1,
            )
            return np.asarray(warped)

        nearest = resampled(Resampling.nearest)
        if self.categorical:
            smooth = resampled(Resampling.mode) if finer else nearest
        else:
            smooth = resampled(Resampling.average if finer else Resampling.bilinear)
        # A cell has data if its centre has, so that resampling does not grow the area.
        return np.where(np.isnan(nearest) | np.isnan(smooth), nearest, smooth)

    def _window(self, row: int, column: int, shape: tuple[int, int]) -> Floats:
        result = np.full(shape, np.nan)
        top, bottom = max(row, 0), min(row + shape[0], self.dataset.height)
        left, right = max(column, 0), min(column + shape[1], self.dataset.width)
        if top >= bottom or left >= right:
            return result
        band, window = self.band, Window(left, top, right - left, bottom - top)
        try:
            stored = self.dataset.read(band, window=window, masked=True)
        except RasterioError as error:
            raise StratawiseError(
                f"cannot be read ({error.__cause__ or error}). Copy or export it again.",
                self.file,
            ) from None
        values = stored.astype(np.float64).filled(np.nan)
        for code in self.nodata or ():
            values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan
        values[np.isinf(values)] = np.nan
        if self.nodata != []:
            self._refuse_codes(values[~np.isnan(values)])
        values = values * self.dataset.scales[band - 1] + self.dataset.offsets[band - 1]
        result[top - row : bottom - row, left - column : right - column] = values
        return result

    def _refuse_codes(self, values: Floats) -> None:
        # Depths and classes can pass for the smaller codes, so only the large ones count here.
        codes = values[likely_codes(values) & ((values <= -999) | (values > 1e30))]
        if len(codes):
            raise StratawiseError(
                f"holds {codes[0]:.9g}, which looks like a code for no data "
                f"but is not marked as one. Set `{self.key}.nodata: [{codes[0]:.9g}]`, or "
                "`[]` if it is real.",
                self.file,
            )


@contextmanager
def open_raster(
    file: str, key: str, band: int | None, nodata: Sequence[float] | None, categorical: bool
) -> Iterator[Raster]:
    with rasterio.Env(GDAL_CACHEMAX=256, AAIGRID_DATATYPE="Float64"):
        try:
            with warnings.catch_warnings(action="error", category=NotGeoreferencedWarning):
                dataset = rasterio.open(file)
        except NotGeoreferencedWarning:
            raise StratawiseError(
                "has no coordinates. Export it again as a GeoTIFF.", file
            ) from None
        except RasterioError:
            raise StratawiseError(
                f"cannot be opened as a raster. Export it again as a GeoTIFF; "
                f"polygons need `{key}.column`.",
                file,
            ) from None
        with dataset:
            bands = sum(kind.name != "alpha" for kind in dataset.colorinterp)
            if (band or 1) > dataset.count or (bands > 1 and not band):
                raise StratawiseError(
                    f"has {dataset.count} band(s). Choose one in `{key}.band`.", file
                )
            yield Raster(dataset, file, key, band or 1, nodata, categorical)


def write_raster(
    path: Path,
    strips: Iterable[tuple[int, Floats]],
    transform: Affine,
    shape: tuple[int, int],
    crs: str | None,
    tags: Mapping[str, str],
) -> None:
    """A GeoTIFF from blocks of whole rows, each given with its first row."""
    profile = {"driver": "GTiff", "count": 1, "dtype": "float64", "nodata": math.nan}
    profile |= {"compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"}
    with (
        replacing(path) as scratch,
        rasterio.open(
            scratch, "w", height=shape[0], width=shape[1], crs=crs, transform=transform, **profile
        ) as raster,
    ):
        raster.update_tags(**tags)
        for row, values in strips:
            raster.write(values, 1, window=Window(0, row, shape[1], len(values)))
