"""The folder's data sets in one coordinate system, where they can be laid over each other."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.frame import crs as systems
from stratawise.frame.crs_choice import working_crs
from stratawise.frame.shapes import moved_shapes, union_of_polygons
from stratawise.hectares import SQUARE_METRES_PER_HECTARE
from stratawise.intake.data_sets import DataSet, FolderContents, PointSet, ShapeSet

# Of a map that spans more, only the surroundings of the study are looked at.
_WIDEST_DEGREES = 30


@dataclass(frozen=True)
class Scene:
    """Gives the data sets of a folder in a system that suits those which belong together."""

    contents: FolderContents
    # Shapes that were moved already, by the shape and its own system. Many rasters share a box.
    _known: dict[tuple[Any, str | None], Any] = field(default_factory=dict)

    @cached_property
    def core(self) -> DataSet:
        """The map that the most data sets overlap. Of equals it is the smallest."""
        usable = self.contents.usable
        boxes = np.array(
            [shapely.box(*systems.in_degrees(data_set.box, data_set.crs)) for data_set in usable]
        )
        overlaps = shapely.intersects(boxes[:, np.newaxis], boxes).sum(axis=1)
        maps = range(len(self.contents.rasters) + len(self.contents.shapes))
        return usable[max(maps, key=lambda number: (overlaps[number], -boxes[number].area))]

    @cached_property
    def crs(self) -> str | None:
        """The system in which everything is given."""
        return working_crs(self.core.crs, self.core.box, self.core.crs)

    def hectares(self, shape: Any) -> float:
        """Return the area of a shape."""
        return float(
            shape.area * systems.metres_per_unit(self.crs) ** 2 / SQUARE_METRES_PER_HECTARE
        )

    def footprint(self, data_set: DataSet) -> Any:
        """Return the box around a data set."""
        return self._moved(shapely.box(*data_set.box), data_set.crs)

    def area(self, shapes: ShapeSet) -> Any:
        """Return the ground that a layer encloses."""
        area = self._moved(shapes.area, shapes.crs)
        shapely.prepare(area)
        return area

    def places(self, points: PointSet) -> Floats:
        """Return the coordinates of a table's rows, with NaN for those that have none here."""
        xy = systems.move(points.xy, points.crs, self.crs)
        return np.where(np.isfinite(xy), xy, np.nan)

    def _moved(self, shape: Any, crs: str | None) -> Any:
        """Return a shape in the scene's system, into which a vast one would not project whole."""
        if shape.is_empty or (shape, crs) in self._known:
            return self._known.get((shape, crs), shape)
        near = None
        if crs and systems.longer_side(systems.in_degrees(shape.bounds, crs)) > _WIDEST_DEGREES:
            near = systems.widened(systems.move_box(self.core.box, self.core.crs, self.crs))
        self._known[shape, crs] = union_of_polygons(moved_shapes([shape], crs, self.crs, near))
        return self._known[shape, crs]
