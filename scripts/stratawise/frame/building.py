"""Build the frame from the study's files, and account for all ground and every unit left out."""

from collections.abc import Mapping
from dataclasses import replace

from stratawise.config.schema import STRATA_LAYER
from stratawise.config.stages import FrameSettings
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import crs_warning, datum_warning
from stratawise.frame.grid_units import build_grid_tile, lay_out_ground
from stratawise.frame.layers import Layer, open_layers
from stratawise.frame.raster_layer import RasterLayer
from stratawise.frame.stored import BuiltTile, Tile
from stratawise.frame.unit_list import build_list_tile


def build_tile(settings: FrameSettings, number: int, input_digest: str) -> BuiltTile:
    """Build one tile of the frame. Tiles count from 0, and a list of units is a single tile.

    `input_digest` is recorded with the tile, to show what it was built from.
    """
    with open_layers(settings.sources) as layers:
        if settings.sources.table:
            tile = build_list_tile(settings, layers)
        else:
            tile = build_grid_tile(settings, layers, number)
        facts = replace(
            tile.facts,
            doubts=_crs_warnings(tile.facts, layers),
            stamp=input_digest,
            fillable=_fillable(layers),
            class_names=_class_names(layers),
        )
    return replace(tile, facts=facts)


def measure(settings: FrameSettings) -> tuple[int, int]:
    """Return the number of tiles of a frame of ground and, roughly, the number of its units."""
    with open_layers(settings.sources) as layers:
        _, coverage = lay_out_ground(settings, layers, notes=[])
    return len(coverage.tiles(settings.tile_cells)), int(coverage.length.sum())


def _fillable(layers: Mapping[str, Layer]) -> list[str]:
    """Return the names of the covariates that only guide the design."""
    guides = [name for name, layer in layers.items() if not layer.source.defines]
    return [name for name in guides if name != STRATA_LAYER]


def _class_names(layers: Mapping[str, Layer]) -> dict[str, dict[str, str]]:
    """Return the names of the classes of each raster that has any."""
    return {
        name: layer.class_names
        for name, layer in layers.items()
        if isinstance(layer, RasterLayer) and layer.class_names
    }


def _crs_warnings(facts: Tile, layers: Mapping[str, Layer]) -> list[str]:
    """Return warnings that the frame's places may lie elsewhere than a GPS will show them."""
    geometry = facts.geometry
    if not geometry.crs or not geometry.extent:
        return []
    wrong_label = crs_warning(geometry.crs, geometry.extent)
    if wrong_label:
        return [wrong_label]
    # Only the warnings of the first tile are read.
    if facts.number != 0:
        return []
    degrees = systems.in_degrees(geometry.extent, geometry.crs)
    used_systems = [geometry.crs, geometry.input_crs, *(layer.crs for layer in layers.values())]
    warnings = [datum_warning(crs, degrees) for crs in dict.fromkeys(used_systems)]
    return [warning for warning in warnings if warning]
