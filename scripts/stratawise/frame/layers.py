"""The study's rasters and class polygons, opened and checked together."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from stratawise.config.stages import Sources, layer_key
from stratawise.errors import StratawiseError
from stratawise.files.fill_values import check_fill_values
from stratawise.files.rasters import open_raster
from stratawise.frame import crs as systems
from stratawise.frame.grid import Box, Grid
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.raster_layer import BLOCK, RasterLayer
from stratawise.frame.shapes import (
    require_both_or_neither,
)

_DIRECTION = re.compile(r"(?i)aspect|azimuth|direction|exposition")


Layer = RasterLayer | PolygonLayer


@contextmanager
def open_layers(sources: Sources) -> Iterator[dict[str, Layer]]:
    with ExitStack() as stack:
        layers: dict[str, Layer] = {}
        for name, source in sources.layers.items():
            key, variable = layer_key(name), next(iter(source.layer), None)
            if source.column:
                layers[name] = PolygonLayer.read(sources, source, key)
                continue
            raster = stack.enter_context(
                open_raster(source.path, key, variable, source.band, source.nodata)
            )
            crs = systems.checked(source.crs or raster.crs or sources.crs, f"{key}.crs")
            systems.check_degrees(raster.bounds, crs, source.path, key)
            layers[name] = RasterLayer(source, raster, crs)
        yield layers


def check_layers(layers: Mapping[str, Layer], crs: str | None, box: Box) -> None:
    """Refuse layers that cannot be placed, or that lie elsewhere."""
    for name, layer in layers.items():
        path, key = layer.source.path, layer_key(name)
        require_both_or_neither(layer.crs, crs, path, key)
        if not systems.windows_in(box, crs, layer.crs, layer.box):
            cause = systems.why_apart(np.reshape(layer.box, (2, 2)), layer.crs, crs, box, key)
            raise StratawiseError(f"its cells do not overlap the rest of the frame. {cause}", path)


def check_rasters(layers: Mapping[str, Layer], crs: str | None, boxes: Iterable[Box]) -> list[str]:
    """Look for unmarked fill values in the parts of the rasters that these boxes need."""
    rasters, boxes = (
        [layer for layer in layers.values() if isinstance(layer, RasterLayer)],
        list(boxes),
    )
    notes = []
    for layer in rasters:
        windows = dict.fromkeys(window for box in boxes for window in layer.windows(box, crs))
        # In bands, since a raster may be far finer than the grid.
        bands = [
            (rows[k : k + BLOCK], columns)
            for rows, columns in windows
            for k in range(0, len(rows), BLOCK)
        ]
        notes += check_fill_values(layer.raster, bands)
    return notes


def averaged_directions(layers: Mapping[str, Layer], grid: Grid, crs: str | None) -> list[str]:
    return [
        f"{name} is resampled as an ordinary number, so 359 and 1 give 180. If it is a direction "
        f"in degrees, set `{layer_key(name)}.resampling: circular`."
        for name, layer in layers.items()
        if isinstance(layer, RasterLayer)
        and _DIRECTION.search(f"{name} {Path(layer.source.path).name}")
        and not (layer.source.resampling or layer.source.as_classes)
        and not layer.has_the_cells_of(grid, crs)
    ]
