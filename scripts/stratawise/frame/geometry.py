"""Where a frame lies, and the ground within it that sites may fall on."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Floats, Ints
from stratawise.frame.grid import Box, Grid


@dataclass(frozen=True)
class Geometry:
    """Where a frame lies. A list of units has no grid, and may have no coordinates at all."""

    crs: str | None
    crs_name: str
    metres_per_unit: float
    extent: Box | None
    grid: Grid | None = None
    # The system of files that name none: the study's, which may be longitude and latitude.
    input_crs: str | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Geometry":
        return replace(cls(**stored), grid=Grid(**stored["grid"]) if stored["grid"] else None)

    @property
    def length_unit(self) -> str:
        if self.metres_per_unit == 1:
            return "m"
        return "ft" if abs(self.metres_per_unit - 0.3048) < 1e-4 else f"{self.metres_per_unit:g} m"

    @property
    def cell_area(self) -> float | None:
        """In square metres."""
        grid = self.grid
        return grid.cell_width * grid.cell_height * self.metres_per_unit**2 if grid else None

    def units_at(self, units: pd.DataFrame, xy: Floats) -> Ints:
        """The row of the cell under each point or, in a list, of the nearest unit; else -1."""
        rows, known = np.full(len(xy), -1), np.flatnonzero(np.isfinite(xy).all(axis=1))
        if grid := self.grid:
            row, column = grid.locate(xy[known, 0], xy[known, 1])
            ids, wanted = units["unit_id"].to_numpy(), row * grid.columns + column + 1
            found = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
            on_grid = (ids[found] == wanted) & (column >= 0) & (column < grid.columns)
            rows[known] = np.where(on_grid, found, -1)
        elif self.extent and len(known):
            from scipy.spatial import KDTree

            rows[known] = KDTree(units[["x", "y"]].to_numpy()).query(xy[known])[1]
        return rows


@dataclass(frozen=True)
class Ground:
    """The shapes are shapely's, or None."""

    geometry: Geometry
    boundary: Any = None
    excluded: Any = None

    def allows(self, x: float, y: float) -> bool:
        inside = self.boundary is None or shapely.intersects_xy(self.boundary, x, y)
        return bool(inside and not shapely.intersects_xy(self.excluded, x, y))

    def to_dict(self) -> dict[str, Any]:
        boundary, excluded = shapely.to_wkb([self.boundary, self.excluded], hex=True)
        return {"geometry": asdict(self.geometry), "boundary": boundary, "excluded": excluded}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ground":
        shapes = shapely.from_wkb([stored["boundary"], stored["excluded"]])
        return cls(Geometry.from_dict(stored["geometry"]), *shapes)
