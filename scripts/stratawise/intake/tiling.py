"""Find the rasters that are tiles of one."""

import os
import re
from collections import defaultdict

import numpy as np
import shapely

from stratawise.arrays import Flags
from stratawise.intake.data_sets import RasterSet

# Neighbouring tiles may share a margin, but not this share of the smaller one.
_MOST_OVERLAP = 0.25
# Tiles meet within so many pixels, as those of some agencies leave a seam.
_SEAM_PIXELS = 1.5
# Pixels whose sizes agree to so many figures are alike but for rounding.
_FIGURES = 4
# What tells tiles apart in their names: numbers, as of a map sheet, and points of the compass.
_POSITION = re.compile(r"(?i)\d+|north|south|east|west|left|right|(?<![a-z])[nsew]{1,2}(?![a-z])")


def join_tiles(rasters: list[RasterSet]) -> list[RasterSet]:
    """Return the rasters with one in place of each set of tiles, in the order of their files.

    Tiles are alike in their pixels and their system, and lie side by side. Where a folder has
    several tiled rasters, the names and then the values say which tiles belong together.
    """
    alike = defaultdict(list)
    for raster in rasters:
        pixel = tuple(f"{side:.{_FIGURES}g}" for side in raster.pixel)
        alike[raster.crs, pixel, raster.part].append(raster)
    mosaics = [_as_one(tiles) for group in alike.values() for tiles in _tile_sets(group)]
    position = {(raster.files[0], raster.part): number for number, raster in enumerate(rasters)}
    return sorted(mosaics, key=lambda raster: position[raster.files[0], raster.part])


def _tile_sets(rasters: list[RasterSet]) -> list[list[RasterSet]]:
    """Sort rasters that are alike into sets of tiles. One that is no tile is a set of its own."""
    boxes = np.array([shapely.box(*raster.box) for raster in rasters])
    shared = shapely.area(shapely.intersection(boxes[:, np.newaxis], boxes))
    areas = shapely.area(boxes)
    overlap = shared > _MOST_OVERLAP * np.minimum.outer(areas, areas)
    meet = shapely.dwithin(boxes[:, np.newaxis], boxes, _SEAM_PIXELS * max(rasters[0].pixel))

    set_of = [{number} for number in range(len(rasters))]
    for first, second in _likely_pairs(rasters, overlap, meet):
        if not overlap[np.ix_(list(set_of[first]), list(set_of[second]))].any():
            joined = set_of[first] | set_of[second]
            for number in joined:
                set_of[number] = joined
    distinct = dict.fromkeys(tuple(sorted(numbers)) for numbers in set_of)
    return [[rasters[number] for number in numbers] for numbers in distinct]


def _likely_pairs(rasters: list[RasterSet], overlap: Flags, meet: Flags) -> list[tuple[int, int]]:
    """Return the pairs of rasters that could be tiles of one map, with the likeliest first."""
    ranks = {}
    for first, second in np.argwhere(np.triu(~overlap)).tolist():
        one = rasters[first]
        other = rasters[second]
        are_namesakes = _name_without_position(one) == _name_without_position(other)
        # The tiles of fields that lie apart do not meet, and then only their names can tell.
        if are_namesakes or (meet[first, second] and _values_agree(one, other)):
            ranks[first, second] = (not are_namesakes, -_likeness(one, other))
    return sorted(ranks, key=lambda pair: ranks[pair])


def _name_without_position(raster: RasterSet) -> str:
    """Return the name of a raster's file without what may say where a tile lies."""
    return _POSITION.sub("", raster.files[0].name).lower()


def _likeness(one: RasterSet, other: RasterSet) -> int:
    """Return how much two rasters' paths share at their start and at their end."""
    paths = [str(one.files[0]), str(other.files[0])]
    backwards = [path[::-1] for path in paths]
    return len(_shared_start(paths)) + len(_shared_start(backwards))


def _shared_start(texts: list[str]) -> str:
    """Return the characters with which all these texts begin."""
    return os.path.commonprefix(texts)  # noqa: RUF071


def _values_agree(one: RasterSet, other: RasterSet) -> bool:
    """Return whether two rasters hold the same type of numbers, in ranges that nearly meet."""
    if one.data_type != other.data_type:
        return False
    if one.span is None or other.span is None:
        return True
    gap = max(one.span[0], other.span[0]) - min(one.span[1], other.span[1])
    return bool(gap <= min(np.ptp(one.span), np.ptp(other.span)))


def _as_one(tiles: list[RasterSet]) -> RasterSet:
    """Return the first tile, extended to stand for all and named after what their names share."""
    first = tiles[0]
    if len(tiles) == 1:
        return first
    words = [re.split(r"[\W_]+", tile.stem) for tile in tiles]
    shared_words = [word for word in words[0] if all(word in of_tile for of_tile in words)]
    shared_start = _shared_start([tile.stem for tile in tiles])
    first.stem = "_".join(shared_words) or shared_start or first.files[0].parent.name
    first.files = [tile.files[0] for tile in tiles]
    first.box = tuple(shapely.total_bounds([shapely.box(*tile.box) for tile in tiles]))
    return first
