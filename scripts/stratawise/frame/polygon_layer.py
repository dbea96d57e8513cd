"""Polygons of the study that carry a class or a number each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Floats, Ints
from stratawise.config.stages import Sources, UsedLayer
from stratawise.errors import StratawiseError
from stratawise.files.numbers import likely_codes
from stratawise.files.table import label
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.shapes import ClassPolygons, moved_shapes, polygons_of
from stratawise.frame.variables import as_classes
from stratawise.frame.vector_features import (
    note_unused,
    numbers_by_file,
    read_features,
    separate_areas,
)

# As a share of the smaller polygon. Less is a slip in digitising, and more a contradiction.
_MOST_OVERLAP = 0.01
# In square metres, to which the warning rounds an overlap.
_OVERLAP_WORTH_A_NOTE = 1
# The DE-9IM pattern of two shapes whose interiors share an area, and not just an edge.
_INTERIORS_OVERLAP = "2********"


@dataclass(frozen=True)
class PolygonLayer:
    """A layer of polygons with a class each. Its values are codes: positions in `classes`."""

    source: UsedLayer
    # Single polygons in the layer's own system, `crs`, and the code of each.
    polygons: Any
    codes: Floats
    classes: list[str]
    # The number that each class stands for, if the layer is a numeric variable.
    numbers: Floats | None
    crs: str | None
    # Warnings from the reading of the file.
    notes: list[str]

    @classmethod
    def read(cls, sources: Sources, source: UsedLayer, key: str) -> "PolygonLayer":
        """Read `source`, one of the study's `sources`. `key` is the setting that names it."""
        notes: list[str] = []
        assert source.column is not None
        features, crs = read_features(sources, source, key, notes, source.column)
        classes = as_classes([_class_name(cell) for cell in features[source.column]])
        numbers = _numbers_of(classes, source, features.index, key)
        has_value = classes.codes >= 0
        if numbers is not None:
            has_value &= ~np.isnan(numbers[classes.codes])
        note_unused(features.index[~has_value], f'having no "{source.column}"', notes)
        polygons, feature = polygons_of(separate_areas(features[has_value], notes))
        if not len(polygons):
            text = f'holds no polygon with a "{source.column}". Check it in a GIS.'
            raise StratawiseError(text, source.origin)
        codes = classes.codes[has_value][feature].astype(float)
        return cls(source, polygons, codes, list(classes.categories), numbers, crs, notes)

    @property
    def box(self) -> Box:
        """The box around the polygons, in the layer's own system."""
        left, bottom, right, top = shapely.total_bounds(self.polygons).tolist()
        return left, bottom, right, top

    def borders(self, geometry: Geometry, ground: Any, notes: list[str]) -> ClassPolygons:
        """Return the polygons that touch a shape of ground, in the frame's system.

        Where two overlap slightly, the first in the file keeps what they share. Warnings are
        added to `notes`.
        """
        surroundings = systems.widened(ground.bounds)
        moved = moved_shapes(self.polygons, self.crs, geometry.crs, near=surroundings)
        polygons, origin = polygons_of(moved)
        touching = shapely.intersects(ground, polygons)
        polygons = polygons[touching]
        codes = self.codes[origin][touching]

        disputed_square_metres = 0.0
        for first, second in _overlapping_pairs(polygons):
            if codes[first] != codes[second]:
                shared = polygons[first] & polygons[second] & ground
                if shared.area > _MOST_OVERLAP * min(polygons[first].area, polygons[second].area):
                    place = shared.point_on_surface().coords[0]
                    raise self._overlap_error([codes[first], codes[second]], place)
                disputed_square_metres += shared.area * geometry.metres_per_unit**2
            polygons[second] = polygons[second] - polygons[first]

        notes.extend(self.notes)
        if disputed_square_metres >= _OVERLAP_WORTH_A_NOTE:
            notes.append(
                f"{self.source.origin}: {disputed_square_metres:,.0f} m² lie in two classes, and "
                "count in the file's first. If that is wrong, mend the overlap."
            )
        polygons, origin = polygons_of(polygons)
        return ClassPolygons(polygons, codes[origin])

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        """Return the code of the first polygon at each point in `crs`, or NaN if there is none.

        With a grid, `borders` has checked the overlaps. In a list, which has none, a point is
        refused here if it lies inside two classes.
        """
        layer_xy = systems.move_east_of(xy, crs, self.crs, west=self.box[0])
        points = shapely.points(layer_xy)
        # An entry for each pair of a polygon and a point that meet, in the order of the polygons.
        polygon, point = shapely.STRtree(points).query(self.polygons, predicate="intersects")
        values = np.full(len(xy), np.nan)
        # Backwards, so that a point's first polygon is written last.
        values[point[::-1]] = self.codes[polygon[::-1]]
        if grid is None:
            for disputed in point[values[point] != self.codes[polygon]]:
                self._require_one_class(layer_xy[disputed], polygon[point == disputed])
        return values

    def finish(self, values: Floats) -> Any:
        """Return the frame's variable for codes that were read from this layer."""
        codes = np.nan_to_num(values, nan=-1).astype(int)
        if self.numbers is not None:
            return np.where(codes < 0, np.nan, self.numbers[codes])
        return pd.Categorical.from_codes(codes, self.classes)

    def _require_one_class(self, xy: Floats, candidates: Ints) -> None:
        """Refuse a point inside candidates of different classes. A shared edge may be either's."""
        contains = shapely.contains(self.polygons[candidates], shapely.points(xy))
        codes = set(self.codes[candidates[contains]])
        if len(codes) > 1:
            raise self._overlap_error(sorted(codes), xy)

    def _overlap_error(self, codes: Iterable[float], xy: Iterable[float]) -> StratawiseError:
        """Return the error that the classes with these codes overlap at a point."""
        names = " and ".join(f'"{self.classes[int(code)]}"' for code in codes)
        x, y = xy
        text = f"{names} overlap at {x:.9g}, {y:.9g}. Remove the overlap."
        return StratawiseError(text, self.source.origin)


def _numbers_of(classes: pd.Categorical, source: UsedLayer, index: Any, key: str) -> Floats | None:
    """Return the number that each class stands for, or None if they are to stay classes.

    Whole numbers are usually codes, so they are numbers only where the config says so.
    """
    names = pd.Series(classes.categories, dtype=str)
    numbers = pd.to_numeric(names, errors="coerce").to_numpy(float)
    is_number = np.isfinite(numbers)
    if source.as_classes or not is_number.any():
        return None
    if source.categorical is None and not (is_number.all() and (numbers % 1).any()):
        return None
    for name in names[~is_number]:
        file, features = next(iter(numbers_by_file(index[classes == name]).items()))
        text = f'"{name}" is not a number. Correct it, or set `{key}.categorical: true`.'
        raise StratawiseError(text, file, f"feature {features}")
    if source.nodata is None:
        for code in numbers[likely_codes(numbers)]:
            raise StratawiseError(
                f"holds {code:.10g}, which looks like a code for no data. Set `{key}.nodata: "
                f"[{code:.10g}]`, or `[]` if it is real.",
                source.origin,
            )
    return np.where(np.isin(numbers, source.nodata or []), np.nan, numbers)


def _class_name(cell: Any) -> str | None:
    """Return the class that a cell of the attribute table names, or None if it is blank."""
    if pd.isna(cell):
        return None
    return label(cell).strip() or None


def _overlapping_pairs(polygons: Any) -> list[list[int]]:
    """Return the positions of each two polygons that share an area, in ascending order."""
    pairs = shapely.STRtree(polygons).query(polygons, predicate="intersects").T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    first, second = pairs.T
    overlap = shapely.relate_pattern(polygons[first], polygons[second], _INTERIORS_OVERLAP)
    return sorted(pairs[overlap].tolist())
