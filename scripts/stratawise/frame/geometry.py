"""Where a frame lies, and the ground within it that sites may fall on."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Flags, Floats, Ints
from stratawise.frame.grid import Box, Grid
from stratawise.frame.unit_file import Units, in_memory, units_in_cells
from stratawise.frame.variables import PATCH, SHARE

_METRES_PER_FOOT = 0.3048
# In metres. It lets the US survey foot and the like pass for feet.
_FOOT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Geometry:
    """Where a frame lies. A list of units has no grid, and may have no coordinates at all."""

    # The coordinate system that the work is done in. None stands for local metres.
    crs: str | None
    crs_name: str
    metres_per_unit: float
    # None for a list without coordinates.
    extent: Box | None
    grid: Grid | None = None
    # The system of files that name none: the study's, which may be longitude and latitude.
    input_crs: str | None = None
    # If that is in degrees: the first projected system that any of the frame's files has.
    projected_input_crs: str | None = None
    # Whether a raster, and not polygons, gave the frame its extent.
    is_of_a_raster: bool = False

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Geometry":
        """Return the geometry that `dataclasses.asdict` made this dictionary of."""
        grid = Grid(**stored["grid"]) if stored["grid"] else None
        return replace(cls(**stored), grid=grid)

    @property
    def length_unit(self) -> str:
        """The unit of the coordinates, as reports write it."""
        if self.metres_per_unit == 1:
            return "m"
        if abs(self.metres_per_unit - _METRES_PER_FOOT) < _FOOT_TOLERANCE:
            return "ft"
        return f"{self.metres_per_unit:g} m"

    @property
    def cell_area(self) -> float | None:
        """The area of a cell in square metres, or None for a list."""
        if self.grid is None:
            return None
        return self.grid.cell_width * self.grid.cell_height * self.metres_per_unit**2


@dataclass(frozen=True)
class Ground:
    """The shapes of the population, as shapely geometries in the frame's coordinate system.

    `boundary` and `excluded` are None if the study has none. A patch is all the ground that lies
    in the same class of every dividing layer, such as the domains and the given strata. A unit
    that is only part of a cell names its patch by its position in `patches`.
    """

    geometry: Geometry
    boundary: Any = None
    excluded: Any = None
    patches: Sequence[Any] = ()

    def holds(self, patch: int, xy: Floats) -> Flags:
        """Return whether each point lies inside a patch, and not just on its edge."""
        shape = self.patches[patch]
        shapely.prepare(shape)
        return np.asarray(shapely.contains_xy(shape, xy[:, 0], xy[:, 1]))

    def units_around(self, units: Units, xy: Floats) -> pd.DataFrame:
        """Return a table in which `units_at` finds these points' units. It may hold others too."""
        if self.geometry.grid is None:
            return in_memory(units)
        located = xy[np.isfinite(xy).all(axis=1)]
        return units_in_cells(units, _cells_under(located, self.geometry.grid))

    def units_at(self, units: pd.DataFrame, xy: Floats) -> Ints:
        """Return the row of the unit under each point or, in a list, of the nearest unit.

        A point that has no unit, or no coordinates, gets -1.
        """
        rows = np.full(len(xy), -1)
        located = np.isfinite(xy).all(axis=1)
        if self.geometry.grid:
            rows[located] = self._units_under(units, xy[located], self.geometry.grid)
        elif self.geometry.extent and located.any():
            from scipy.spatial import KDTree

            _, nearest = KDTree(units[["x", "y"]].to_numpy()).query(xy[located])
            rows[located] = nearest
        return rows

    def _units_under(self, units: pd.DataFrame, xy: Floats, grid: Grid) -> Ints:
        """Return the row of the grid's unit under each point, or -1."""
        cell_ids = _cells_under(xy, grid)
        # The units are sorted by id, and the parts of one cell share theirs.
        unit_ids = units["unit_id"].to_numpy()
        starts = np.searchsorted(unit_ids, cell_ids, "left")
        stops = np.searchsorted(unit_ids, cell_ids, "right")
        unit_rows = np.full(len(xy), -1)
        for point, (x, y) in enumerate(xy):
            for unit in range(starts[point], stops[point]):
                is_whole = SHARE not in units or units[SHARE].iloc[unit] == 1
                if is_whole or shapely.intersects_xy(self.patches[units[PATCH].iloc[unit]], x, y):
                    unit_rows[point] = unit
        return unit_rows

    def to_dict(self) -> dict[str, Any]:
        """Return the ground for a JSON file. The shapes are in WKB, which loses no digit."""
        shapes = shapely.to_wkb([self.boundary, self.excluded, *self.patches], hex=True)
        return {"geometry": asdict(self.geometry), "shapes": shapes}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ground":
        """Return the ground that `to_dict` made this dictionary of."""
        boundary, excluded, *patches = shapely.from_wkb(stored["shapes"])
        return cls(Geometry.from_dict(stored["geometry"]), boundary, excluded, patches)


def _cells_under(xy: Floats, grid: Grid) -> Ints:
    """Return the id of the cell under each point, or an id that no cell has."""
    row, column = grid.locate(xy[:, 0], xy[:, 1])
    # A column beyond the edges would count on into another row. No cell has the id 0.
    within_columns = (column >= 0) & (column < grid.columns)
    return np.where(within_columns, row * grid.columns + column + 1, 0)
