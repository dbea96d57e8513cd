"""Values for the ground on which a covariate has none, where `gaps: fill` asks for them.

A covariate only guides the design, so a value that is made up can cost precision but cannot bias
an estimate. It is that of the nearest place with data, which suits classes and directions too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Flags, Floats
from stratawise.config.stages import layer_key
from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Grid
from stratawise.frame.layers import Layer
from stratawise.frame.polygon_layer import PolygonLayer

# Values are looked for at so many places across the frame at most, which takes under a second.
# They depend on the frame alone, so a gap gets the same value whichever job comes to it.
_MOST_PLACES = 250_000


@dataclass(frozen=True)
class GapFiller:
    """Gives the nearest value of the layer that is called `name`, for any place on a frame."""

    name: str
    layer: Layer
    geometry: Geometry

    def nearest_values(self, xy: Floats) -> Floats:
        """Return the layer's value at the place with data that lies nearest to each point."""
        tree, values = self._places_with_data
        _, nearest = tree.query(xy)
        return np.asarray(values[nearest])

    def at_points(self, values: Floats, xy: Floats) -> Floats:
        """Return the values at points with their gaps filled, as far as they lie on the frame."""
        left, bottom, right, top = self._lattice.box
        is_on_frame = ((xy >= (left, bottom)) & (xy <= (right, top))).all(axis=1)
        gaps = np.isnan(values) & is_on_frame
        filled = values.copy()
        if gaps.any():
            filled[gaps] = self.nearest_values(xy[gaps])
        return filled

    @cached_property
    def _lattice(self) -> Grid:
        """The frame's grid, or a coarser one, or for a list a grid around its units."""
        grid = self.geometry.grid
        if grid:
            step = math.ceil(math.sqrt(grid.rows * grid.columns / _MOST_PLACES))
            cell = (step * grid.cell_width, step * grid.cell_height)
            return Grid.covering(grid.box, (grid.left, grid.top), cell)
        box = self.geometry.extent
        assert box is not None
        side = max(systems.longer_side(box), 1) / math.sqrt(_MOST_PLACES)
        return Grid.covering(box, (0, 0), (side, side))

    @cached_property
    def _places_with_data(self) -> tuple[Any, Floats]:
        """A search tree of the lattice's places at which the layer has data, and their values."""
        lattice = self._lattice
        xy = np.column_stack(lattice.centres(np.arange(lattice.rows * lattice.columns) + 1))
        # With a grid, polygons pass over slight overlaps. Without one, a raster is not resampled.
        grid = lattice if isinstance(self.layer, PolygonLayer) else None
        values = self.layer.at_points(xy, self.geometry.crs, grid)
        has_data = ~np.isnan(values)
        if not has_data.any():
            raise StratawiseError(
                "has no data on the study's ground to fill its gaps from. Remove "
                f"`{layer_key(self.name)}`.",
                self.layer.source.origin,
            )
        return scipy.spatial.KDTree(xy[has_data]), values[has_data]


def gap_fillers(layers: Mapping[str, Layer], geometry: Geometry) -> dict[str, GapFiller]:
    """Return a filler for each layer whose gaps are to be filled."""
    return {
        name: GapFiller(name, layer, geometry)
        for name, layer in layers.items()
        if layer.source.gaps == "fill"
    }


def fill_gaps(units: pd.DataFrame, fillers: Mapping[str, GapFiller], ground: Flags) -> pd.DataFrame:
    """Return the units with the gaps filled among those that are `ground` of the study.

    The layers' columns must still hold plain numbers, as they are before `finish`.
    """
    filled = {}
    for name, filler in fillers.items():
        values = units[name].to_numpy(float, copy=True)
        gaps = np.isnan(values) & ground
        if gaps.any():
            values[gaps] = filler.nearest_values(units[["x", "y"]].to_numpy()[gaps])
        filled[name] = values
    return units.assign(**filled)
