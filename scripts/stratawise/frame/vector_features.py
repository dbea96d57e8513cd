"""The features of the study's vector files, and the areas that they stand for.

Features are the rows of a GeoDataFrame. Its index has each one's file, and its number from 0 there.
Wherever a function takes `notes`, it adds its warnings to that list.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Flags, Ints
from stratawise.config.inputs import Shapes
from stratawise.config.stages import Sources
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.table import folded
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import check_degrees, require_all_named
from stratawise.frame.shapes import enclosed_area, moved_shapes

# As a share of a shape's size. A line that strays no further from an area is on it.
_ROUNDING = 1e-6


def read_features(
    sources: Sources, source: Shapes, key: str, notes: list[str], column: str | None = None
) -> tuple[Any, str | None]:
    """Read the features that have a shape, and their coordinate system if it is known.

    `source` is one of the study's `sources`, and `key` is the setting that names it. Several files
    are joined in the system of the first. A `column` is looked for in each, and gets that spelling.
    """
    by_file = {}
    places = []
    for file in source.files:
        features = _read_file(file, source, key, notes, column)
        crs = layer_crs(sources, source.crs, features.geometry, file, key)
        by_file[file] = features.set_crs(None, allow_override=True)
        places.append(systems.PlacedFile(file, "study", crs, tuple(features.total_bounds)))
    require_all_named(places)
    joint_crs = places[0].crs
    for place in places[1:]:
        features = by_file[place.file]
        features["geometry"] = moved_shapes(features.geometry.to_numpy(), place.crs, joint_crs)
    return pd.concat(by_file), joint_crs


def _read_file(file: str, source: Shapes, key: str, notes: list[str], column: str | None) -> Any:
    """Read the features of one file that have a shape."""
    from stratawise.files import vectors

    features = vectors.read_shapes(Path(file), source.layer, file, key, column)
    has_shape = shapely.get_num_coordinates(features.geometry) > 0
    shapeless = pd.MultiIndex.from_product([[file], features.index[~has_shape]])
    note_unused(shapeless, "having no shape", notes)
    if column:
        features = features.assign(**{column: features[_spelling(column, features, file, key)]})
    return features[has_shape]


def _spelling(column: str, features: Any, file: str, key: str) -> str:
    """Return the file's spelling of a column that the config names."""
    spellings: dict[str, str] = {folded(name): name for name in features if name != "geometry"}
    if folded(column) not in spellings:
        hint = suggest(column, spellings.values())
        raise StratawiseError(f'there is no column "{column}" (`{key}.column`). {hint}', file)
    return spellings[folded(column)]


def layer_crs(
    sources: Sources, configured_crs: str | None, shapes: Any, file: str, key: str
) -> str | None:
    """Return the system of a GeoSeries: as configured, or else the file's, or else the study's."""
    crs = systems.checked(configured_crs or shapes.crs or sources.crs, f"{key}.crs")
    check_degrees(tuple(shapes.total_bounds), crs, file, key)
    return crs


def numbers_by_file(index: Any) -> dict[str, str]:
    """Return the features at this index as a GIS numbers them, listed for each file."""
    numbers: dict[str, list[int]] = {}
    for file, position in index:
        numbers.setdefault(file, []).append(position + 1)
    return {file: listing(of_file) for file, of_file in numbers.items()}


def note_unused(index: Any, reason: str, notes: list[str]) -> None:
    """Add a note that the features at this index are not used, if there are any."""
    for file, numbers in numbers_by_file(index).items():
        notes.append(f"{file}: feature {numbers} is not used, for {reason}.")


def separate_areas(features: Any, notes: list[str]) -> Any:
    """Return the area of each feature taken by itself, or an empty shape if it has none."""
    areas, lines = _enclosed_areas(features)
    open_lines = lines[shapely.is_empty(areas[lines])]
    note_unused(features.index[open_lines], "enclosing no ground", notes)
    _note_loose_parts(features, areas, lines, notes)
    return areas


def joint_areas(features: Any, notes: list[str]) -> Any:
    """Return the area of each feature or an empty shape, for features that are one drawing.

    Open lines may close between them. What they enclose counts as the area of the first.
    """
    areas, lines = _enclosed_areas(features)
    _note_loose_parts(features, areas, lines, notes)
    open_lines = lines[shapely.is_empty(areas[lines])]
    if len(open_lines):
        strokes = features.geometry.to_numpy()[open_lines]
        enclosed = enclosed_area(shapely.geometrycollections(strokes))
        areas[open_lines[0]] = enclosed
        is_on_outline = lie_within(strokes, enclosed.boundary)
        note_unused(features.index[open_lines[~is_on_outline]], "enclosing no ground", notes)
    return areas


def nested_lines(features: Any, areas: Any) -> Any:
    """Return the index of the features whose closed line lies within that of another."""
    lines = np.flatnonzero(are_lines(features))
    inner, outer = shapely.STRtree(areas[lines]).query(areas[lines], predicate="within")
    return features.index[np.unique(lines[inner[inner != outer]])]


def are_lines(features: Any) -> Flags:
    """Return whether each feature is anything but polygons alone."""
    return np.asarray(~features.geom_type.str.contains("Polygon"))


def lie_within(shapes: Any, cover: Any) -> Flags:
    """Return whether each shape lies within or on the cover, but for rounding."""
    if cover is None or cover.is_empty:
        return np.zeros(len(shapes), bool)
    widened = cover.buffer(_ROUNDING * systems.longer_side(cover.bounds), quad_segs=1)
    shapely.prepare(widened)
    return np.asarray(shapely.covers(widened, shapes))


def _note_loose_parts(features: Any, areas: Any, lines: Ints, notes: list[str]) -> None:
    """Add a note on features that enclose ground, but also have lines or points beyond it."""
    shapes = features.geometry.to_numpy()
    enclosing = lines[~shapely.is_empty(areas[lines])]
    with_parts = enclosing[shapely.get_num_geometries(shapes[enclosing]) > 1]
    loose = [row for row in with_parts if not lie_within(shapes[[row]], areas[row]).all()]
    for file, numbers in numbers_by_file(features.index[loose]).items():
        notes.append(f"{file}: a part of feature {numbers} is not used, for enclosing no ground.")


def _enclosed_areas(features: Any) -> tuple[Any, Ints]:
    """Return what each feature encloses, and the positions of those that are not polygons."""
    areas = features.geometry.to_numpy().copy()
    lines = np.flatnonzero(are_lines(features))
    areas[lines] = [enclosed_area(shape) for shape in areas[lines]]
    return areas, lines
