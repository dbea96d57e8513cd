"""The study's rasters and class polygons, opened and checked together."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from stratawise.config.stages import Sources, UsedLayer, layer_key
from stratawise.errors import StratawiseError
from stratawise.files.fill_values import check_fill_values
from stratawise.files.legends import class_names
from stratawise.files.mosaics import MosaicTile, open_mosaic, overlap_warnings
from stratawise.files.rasters import open_raster
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import (
    check_degrees,
    require_all_named,
    require_both_or_neither,
    why_apart,
)
from stratawise.frame.grid import Box, Grid
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.raster_layer import RasterLayer

# Words in the name of a layer or of its file which suggest that it holds compass directions.
_DIRECTION = re.compile(r"(?i)aspect|azimuth|direction|exposition")

Layer = RasterLayer | PolygonLayer


@contextmanager
def open_layers(sources: Sources) -> Iterator[dict[str, Layer]]:
    """Open the layers for the length of a `with` block, by name and in the config's order."""
    with ExitStack() as stack:
        layers: dict[str, Layer] = {}
        for name, source in sources.layers.items():
            key = layer_key(name)
            if source.column:
                layers[name] = PolygonLayer.read(sources, source, key)
            else:
                layers[name] = stack.enter_context(_open_raster_layer(source, key, sources.crs))
        yield layers


@contextmanager
def _open_raster_layer(source: UsedLayer, key: str, study_crs: str | None) -> Iterator[RasterLayer]:
    """Open a raster, or all its tiles as one."""
    if len(source.files) == 1:
        with _open_file(source.files[0], source, key, study_crs) as layer:
            yield layer
        return
    tiles = []
    places = []
    names: dict[str, str] = {}
    for file in source.files:
        with _open_file(file, source, key, study_crs) as layer:
            tiles.append(MosaicTile.of(layer.raster, layer.crs))
            places.append(systems.PlacedFile(file, "study", layer.crs, layer.box))
            names = layer.class_names | names
    require_all_named(places)
    with open_mosaic(tiles, source.origin, key, source.nodata) as raster:
        yield RasterLayer(source, raster, places[0].crs, names, overlap_warnings(tiles, key))


@contextmanager
def _open_file(
    file: str, source: UsedLayer, key: str, study_crs: str | None
) -> Iterator[RasterLayer]:
    """Open one file of a raster in the configured system, or else its own, or else the study's."""
    variable = source.layer[0] if source.layer else None
    with open_raster(file, key, variable, source.band, source.nodata) as raster:
        crs = systems.checked(source.crs or raster.crs or study_crs, f"{key}.crs")
        check_degrees(raster.bounds, crs, file, key)
        names = class_names(raster) if source.as_classes else {}
        yield RasterLayer(source, raster, crs, names, notes=[])


def placed_files(layers: Mapping[str, Layer]) -> list[systems.PlacedFile]:
    """Return where each layer lies."""
    return [
        systems.PlacedFile(layer.source.origin, layer_key(name), layer.crs, layer.box)
        for name, layer in layers.items()
    ]


def rasters_among(layers: Mapping[str, Layer]) -> list[RasterLayer]:
    """Return the layers that are rasters, in order."""
    return [layer for layer in layers.values() if isinstance(layer, RasterLayer)]


def check_overlap(layers: Mapping[str, Layer], crs: str | None, box: Box) -> None:
    """Refuse layers that cannot be placed in the frame's system, or that miss its box."""
    for name, layer in layers.items():
        path = layer.source.origin
        key = layer_key(name)
        require_both_or_neither(layer.crs, crs, path, key)
        if not systems.overlaps(box, crs, layer.box, layer.crs):
            corners = np.reshape(layer.box, (2, 2))
            cause = why_apart(corners, layer.crs, crs, box, key)
            raise StratawiseError(f"its cells do not overlap the rest of the frame. {cause}", path)


def check_rasters(layers: Mapping[str, Layer], crs: str | None, boxes: Iterable[Box]) -> list[str]:
    """Refuse unmarked fill values in the rasters under these boxes, and return any warnings."""
    boxes = list(boxes)
    notes = []
    for layer in rasters_among(layers):
        notes += layer.notes
        notes += check_fill_values(layer.raster, layer.strips(boxes, crs))
    return notes


def direction_warnings(layers: Mapping[str, Layer], grid: Grid, crs: str | None) -> list[str]:
    """Return a warning for each raster that seems to hold directions, yet is averaged."""
    warnings = []
    for name, layer in layers.items():
        source = layer.source
        if not isinstance(layer, RasterLayer) or source.resampling or source.as_classes:
            continue
        seems_a_direction = _DIRECTION.search(f"{name} {Path(source.files[0]).name}")
        if seems_a_direction and not layer.has_the_cells_of(grid, crs):
            warnings.append(
                f"{name} is resampled as an ordinary number, so 359 and 1 give 180. If it is a "
                f"direction in degrees, set `{layer_key(name)}.resampling: circular`."
            )
    return warnings
