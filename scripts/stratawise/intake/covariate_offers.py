"""What each raster holds on the study's ground, and whether it makes a covariate."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Flags, Floats
from stratawise.config.stages import Sources, UsedLayer
from stratawise.files.fill_values import suspected_codes
from stratawise.frame import crs as systems
from stratawise.frame.grid import Box, Grid
from stratawise.frame.layers import open_layers
from stratawise.frame.raster_layer import RasterLayer
from stratawise.intake.data_sets import RasterSet
from stratawise.intake.raster_kinds import RasterKind, raster_kind

# Rasters are looked at in so many places across the view, which is enough for a small picture.
_PLACES_ACROSS = 150
# A raster's kind is judged in a window of so many pixels a side, since neighbours tell it.
_WINDOW_SIDE = 600
_DIRECTION = re.compile(r"(?i)aspect|azimuth|exposition")
# Directions in degrees reach nearly this far, while their sines and their radians do not.
_DEGREES_RANGE = (180, 360)


@dataclass(frozen=True)
class GroundLattice:
    """Places across a view of the study, in the system `crs`, and the `ground` within it."""

    crs: str | None
    grid: Grid
    ground: Any
    xy: Floats
    is_on_ground: Flags

    @classmethod
    def over(cls, ground: Any, crs: str | None) -> "GroundLattice":
        """Return places on and around some ground, with one on each of its parts."""
        side = systems.longer_side(ground.bounds) / _PLACES_ACROSS
        grid = Grid.covering(ground.bounds, ground.bounds[:2], (side, side))
        centres = np.column_stack(grid.centres(np.arange(grid.rows * grid.columns) + 1))
        # Small fields that lie far apart could fall between the centres.
        within_parts = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(ground)))
        xy = np.concatenate([centres, within_parts])
        return cls(crs, grid, ground, xy, shapely.intersects_xy(ground, xy))

    def image(self, values: Floats) -> Floats:
        """Return the values at the places as rows and columns."""
        return values[: self.grid.rows * self.grid.columns].reshape(self.grid.rows, -1)


@dataclass(eq=False)
class RasterOffer:
    """A raster as a covariate."""

    raster: RasterSet
    kind: RasterKind
    # The area of a pixel in the scene's system, to three figures so that like rasters tie.
    pixel_area: float
    # Its values at the lattice's places, and at the prior's points.
    on_lattice: Floats
    at_points: Floats
    # The share of the ground on which it has data, and whether that has more than one value.
    cover: float
    varies: bool
    # The variable's name, and why the config has it only as a comment.
    name: str = ""
    objection: str = ""

    @classmethod
    def of(cls, raster: RasterSet, lattice: GroundLattice, points: Floats) -> "RasterOffer":
        """Look at a raster on the study's ground. Codes for no data are added to its settings."""
        box = lattice.ground.bounds
        with _opened(raster, raster.files) as layer:
            codes = suspected_codes(layer.raster, layer.strips([box], lattice.crs))
        if codes:
            raster.settings["nodata"] = codes
        with _opened(raster, raster.files) as layer:
            window = _middle_window(layer, box, lattice.crs)
            pixel_area = float(f"{layer.pixel_area(lattice.crs, box):.3g}")
            on_lattice = layer.at_points(lattice.xy, lattice.crs, None)
            at_points = layer.at_points(points, lattice.crs, None)
        # Only a single file has colours and names.
        with _opened(raster, raster.files[:1]) as layer:
            kind = raster_kind(layer.raster, window)
        on_ground = on_lattice[lattice.is_on_ground]
        distinct = np.unique(on_ground[np.isfinite(on_ground)])
        if (distinct % 1).any():
            kind = RasterKind(has_classes=False)
        cover = float(np.isfinite(on_ground).mean())
        return cls(raster, kind, pixel_area, on_lattice, at_points, cover, len(distinct) > 1)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings beside `path` with which the config reads it."""
        if self.kind.has_classes:
            return self.raster.settings | {"categorical": True}
        highest = np.nanmax(self.on_lattice, initial=0)
        if _DIRECTION.search(self.raster.stem) and _DEGREES_RANGE[0] < highest <= _DEGREES_RANGE[1]:
            return self.raster.settings | {"resampling": "circular"}
        return self.raster.settings


@contextmanager
def _opened(raster: RasterSet, files: list[Path]) -> Iterator[RasterLayer]:
    """Open these files of a raster just as the frame will."""
    source = UsedLayer(path=list(map(str, files)), **raster.settings)
    with open_layers(Sources(layers={"NAME": source})) as layers:
        layer = layers["NAME"]
        assert isinstance(layer, RasterLayer)
        yield layer


def _middle_window(layer: RasterLayer, box: Box, crs: str | None) -> Floats:
    """Return the pixels around the middle of a box, and beyond the box if that is small."""
    for rows, columns in layer.windows(box, crs):
        top = (rows.start + rows.stop - _WINDOW_SIDE) // 2
        left = (columns.start + columns.stop - _WINDOW_SIDE) // 2
        stored = layer.raster.stored(
            range(top, top + _WINDOW_SIDE), range(left, left + _WINDOW_SIDE)
        )
        return layer.raster.scaled(stored)
    return np.empty((0, 0))
