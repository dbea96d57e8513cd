"""The features of the study's vector files, and the areas that they stand for.

Features are the rows of a GeoDataFrame, whose index counts them from 0 as the file has them.
Wherever a function takes `notes`, it adds its warnings to that list.
"""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Ints
from stratawise.config.inputs import Shapes
from stratawise.config.stages import Sources
from stratawise.errors import listing
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import check_degrees
from stratawise.frame.shapes import enclosed_area


def read_features(
    sources: Sources, source: Shapes, key: str, notes: list[str]
) -> tuple[Any, str | None]:
    """Read the features that have a shape, and their coordinate system if it is known.

    `source` is one of the study's `sources`, and `key` is the setting that names it.
    """
    from stratawise.files import vectors

    features = vectors.read_shapes(Path(source.path), source.layer, source.path, key)
    has_shape = shapely.get_num_coordinates(features.geometry) > 0
    note_unused(source, features.index[~has_shape], "having no shape", notes)
    crs = layer_crs(sources, source.crs, features.geometry, source.path, key)
    return features[has_shape], crs


def layer_crs(
    sources: Sources, configured_crs: str | None, shapes: Any, file: str, key: str
) -> str | None:
    """Return the system of a GeoSeries: as configured, or else the file's, or else the study's."""
    crs = systems.checked(configured_crs or shapes.crs or sources.crs, f"{key}.crs")
    check_degrees(tuple(shapes.total_bounds), crs, file, key)
    return crs


def note_unused(source: Shapes, index: Any, reason: str, notes: list[str]) -> None:
    """Add a note that the features at this index are not used, if there are any."""
    if len(index):
        notes.append(f"{source.path}: feature {listing(index + 1)} is not used, for {reason}.")


def separate_areas(features: Any, source: Shapes, notes: list[str]) -> Any:
    """Return the area of each feature taken by itself, or an empty shape if it has none."""
    areas, lines = _enclosed_areas(features)
    open_lines = lines[shapely.is_empty(areas[lines])]
    note_unused(source, features.index[open_lines], "enclosing no ground", notes)
    return areas


def joint_areas(features: Any, source: Shapes, notes: list[str]) -> Any:
    """Return the area of each feature or an empty shape, for features that are one drawing.

    Open lines may close between them. What they enclose counts as the area of the first.
    """
    areas, lines = _enclosed_areas(features)
    open_lines = lines[shapely.is_empty(areas[lines])]
    if len(open_lines):
        strokes = features.geometry.to_numpy()[open_lines]
        enclosed = enclosed_area(shapely.geometrycollections(strokes))
        areas[open_lines[0]] = enclosed
        is_on_outline = shapely.dwithin(strokes, enclosed.boundary, 0)
        unused = features.index[open_lines[~is_on_outline]]
        note_unused(source, unused, "enclosing no ground", notes)
    inner, outer = shapely.STRtree(areas[lines]).query(areas[lines], predicate="within")
    nested = np.unique(lines[inner[inner != outer]])
    if len(nested):
        notes.append(
            f"{source.path}: the line of feature {listing(features.index[nested] + 1)} lies within "
            "another, and is not taken for a hole. Ground to leave out belongs in "
            "`frame.exclude`."
        )
    return areas


def _enclosed_areas(features: Any) -> tuple[Any, Ints]:
    """Return what each feature encloses, and the positions of those that are not polygons."""
    areas = features.geometry.to_numpy().copy()
    lines = np.flatnonzero(~features.geom_type.str.contains("Polygon"))
    areas[lines] = [enclosed_area(shape) for shape in areas[lines]]
    return areas, lines
