"""Polygons of the study that carry a class each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Floats
from stratawise.config.stages import Sources, UsedLayer
from stratawise.errors import StratawiseError, suggest
from stratawise.files.table import folded, label
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.shapes import (
    as_areas,
    moved_shapes,
    note_unused,
    polygons_of,
    read_features,
    widened,
)
from stratawise.frame.variables import as_classes

# Of the smaller polygon. Less is a slip in digitising, and more a contradiction.
_MOST_OVERLAP = 0.01


@dataclass(frozen=True)
class PolygonLayer:
    """Polygons with a class each. Values are positions in `classes`."""

    source: UsedLayer
    shapes: Any
    codes: Floats
    classes: list[str]
    crs: str | None
    notes: list[str]

    @classmethod
    def read(cls, sources: Sources, source: UsedLayer, key: str) -> "PolygonLayer":
        notes: list[str] = []
        data, crs = read_features(sources, source, key, notes)
        names = {folded(name): name for name in data.columns if name != "geometry"}
        if (column := names.get(folded(source.column or ""))) is None:
            text = (
                f'there is no column "{source.column}" (`{key}.column`). '
                f"{suggest(source.column, names.values())}"
            )
            raise StratawiseError(text, source.path)
        classes = as_classes(
            [None if pd.isna(c) else label(c).strip() or None for c in data[column]]
        )
        note_unused(source, data.index[classes.codes < 0], f'having no "{column}"', notes)
        shapes, own = polygons_of(as_areas(data[classes.codes >= 0], source, notes, join=False))
        if not len(shapes):
            raise StratawiseError(
                f'holds no polygon with a "{column}". Check it in a GIS.', source.path
            )
        return cls(
            source,
            shapes,
            classes.codes[classes.codes >= 0][own].astype(float),
            list(classes.categories),
            crs,
            notes,
        )

    @property
    def box(self) -> Box:
        left, bottom, right, top = shapely.total_bounds(self.shapes).tolist()
        return left, bottom, right, top

    def borders(self, geometry: Geometry, ground: Any, notes: list[str]) -> tuple[Any, Floats]:
        """The polygons that touch the ground, without overlaps, and their values."""
        shapes, own = polygons_of(
            moved_shapes(self.shapes, self.crs, geometry.crs, widened(ground.bounds))
        )
        touching = shapely.intersects(ground, shapes)
        shapes, codes, lost = shapes[touching], self.codes[own][touching], 0.0
        pairs = shapely.STRtree(shapes).query(shapes, predicate="intersects")
        pairs = pairs[:, pairs[0] < pairs[1]]
        for a, b in sorted(pairs.T[shapely.relate_pattern(*shapes[pairs], "2********")].tolist()):
            shared = shapes[a] & shapes[b] & ground if codes[a] != codes[b] else shapely.Polygon()
            if shared.area > _MOST_OVERLAP * min(shapes[a].area, shapes[b].area):
                names = " and ".join(f'"{self.classes[int(codes[k])]}"' for k in (a, b))
                x, y = shared.point_on_surface().coords[0]
                raise StratawiseError(
                    f"{names} overlap at {x:.9g}, {y:.9g}. Remove the overlap.", self.source.path
                )
            shapes[b], lost = (
                shapes[b] - shapes[a],
                lost + shared.area * geometry.metres_per_unit**2,
            )
        notes += self.notes
        if lost >= 1:
            notes.append(
                f"{self.source.path}: {lost:,.0f} m² lie in two classes, and count in the file's "
                "first. If that is wrong, mend the overlap."
            )
        shapes, own = polygons_of(shapes)
        return shapes, codes[own]

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        places = systems.move(xy, crs, self.crs).copy()
        if systems.is_geographic(self.crs):
            places[:, 0] = self.box[0] + (places[:, 0] - self.box[0]) % 360
        points = shapely.points(places)
        shape, point = shapely.STRtree(points).query(self.shapes, predicate="intersects")
        values = np.full(len(xy), np.nan)
        values[point[::-1]] = self.codes[shape[::-1]]
        # A shared edge belongs to either side; a listed unit inside two polygons is a
        # contradiction.
        for k in np.flatnonzero(values[point] != self.codes[shape]) if grid is None else ():
            owners = shape[point == point[k]]
            within = set(
                self.codes[owners[shapely.contains(self.shapes[owners], points[point[k]])]]
            )
            if len(within) > 1:
                names = " and ".join(f'"{self.classes[int(code)]}"' for code in sorted(within))
                x, y = places[point[k]]
                raise StratawiseError(
                    f"{names} overlap at {x:.9g}, {y:.9g}. Remove the overlap.", self.source.path
                )
        return values

    def finish(self, values: Floats) -> Any:
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), self.classes)
