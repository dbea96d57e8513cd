"""Where a frame lies, and the ground within it that sites may fall on."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Flags, Floats, Ints
from stratawise.frame.grid import Box, Grid
from stratawise.frame.variables import PATCH, SHARE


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
    # If that is in degrees: the first projected system that any of the frame's files has.
    projected_input_crs: str | None = None
    # Whether a raster, and not polygons, gave the frame its extent.
    is_of_a_raster: bool = False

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


@dataclass(frozen=True)
class Ground:
    """The shapes are shapely's, or None. `patches` are the parts of the ground that lie in the
    same class of every dividing layer; the units that are only part of a cell name theirs.
    """

    geometry: Geometry
    boundary: Any = None
    excluded: Any = None
    patches: Sequence[Any] = ()

    def holds(self, patch: int, xy: Floats) -> Flags:
        shapely.prepare(self.patches[patch])
        return np.asarray(shapely.contains_xy(self.patches[patch], xy[:, 0], xy[:, 1]))

    def units_at(self, units: pd.DataFrame, xy: Floats) -> Ints:
        """The row of the unit under each point or, in a list, of the nearest unit; else -1."""
        rows, known = np.full(len(xy), -1), np.flatnonzero(np.isfinite(xy).all(axis=1))
        if grid := self.geometry.grid:
            row, column = grid.locate(xy[known, 0], xy[known, 1])
            wanted = np.where(
                (column >= 0) & (column < grid.columns), row * grid.columns + column + 1, 0
            )
            first, stop = (
                np.searchsorted(units["unit_id"].to_numpy(), wanted, side)
                for side in ("left", "right")
            )
            for k, *span in zip(known, first, stop, strict=True):
                for unit in range(*span):
                    whole = SHARE not in units or units[SHARE].iloc[unit] == 1
                    if whole or shapely.intersects_xy(
                        self.patches[units[PATCH].iloc[unit]], *xy[k]
                    ):
                        rows[k] = unit
        elif self.geometry.extent and len(known):
            from scipy.spatial import KDTree

            rows[known] = KDTree(units[["x", "y"]].to_numpy()).query(xy[known])[1]
        return rows

    def to_dict(self) -> dict[str, Any]:
        shapes = shapely.to_wkb([self.boundary, self.excluded, *self.patches], hex=True)
        return {"geometry": asdict(self.geometry), "shapes": shapes}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ground":
        boundary, excluded, *patches = shapely.from_wkb(stored["shapes"])
        return cls(Geometry.from_dict(stored["geometry"]), boundary, excluded, patches)
