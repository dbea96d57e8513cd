"""The places of a prior's rows, and the reasons why some cannot be right."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratawise.arrays import Flags, Floats
from stratawise.config.inputs import Located
from stratawise.config.stages import Sources
from stratawise.files.table import Table
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box
from stratawise.frame.positions import into_frame, moved_into_frame, table_places

# In a country's survey only a few points lie at the field. With a wrong system, none does.
_FEWEST_NEAR = 1


def ids_can_place(location: Located, geometry: Geometry) -> bool:
    """Return whether the rows name units of a list, and so need no coordinates."""
    return bool(location.id) and geometry.grid is None


def positions_of_rows(
    sources: Sources, table: Table, location: Located, geometry: Geometry
) -> tuple[Floats, NDArray[Any]]:
    """Return each row's coordinates in the frame's system or NaN, and why any were dropped."""
    faults = np.full(len(table), "", object)
    xy, file_crs = table_places(sources, table, location, "prior")
    if xy is None and not ids_can_place(location, geometry):
        # This raises the error for a missing column, which offers the nearest header.
        table.column("x", "prior.x")
    if xy is None or not np.isfinite(xy).all(axis=1).any():
        return np.full((len(table), 2), np.nan), faults
    if not geometry.extent:
        return xy, faults

    moved = moved_into_frame(xy, file_crs, geometry, table, "prior")
    is_near = lies_near(moved, geometry.extent)
    swapped = moved_into_frame(xy[:, ::-1], file_crs, geometry, table, "prior")
    is_swapped = lies_near(swapped, geometry.extent) & ~is_near
    # A GPS without a fix, or a database without a value, gives zeros.
    is_zero = (xy == 0).all(axis=1) & ~is_near
    if is_near.sum() < max(_FEWEST_NEAR, is_swapped.sum()):
        # This raises the error for points that miss the frame, with the likely cause.
        into_frame(np.where(is_zero[:, None], np.nan, xy), file_crs, geometry, table, "prior")
    faults[is_swapped] = "x and y are swapped"
    faults[is_zero] = "its coordinates are 0, 0"
    moved[is_swapped | is_zero] = np.nan
    return moved, faults


def lies_near(xy: Floats, extent: Box) -> Flags:
    """Return which points lie no further from a box than its longer side."""
    left, bottom, right, top = systems.widened(extent)
    return np.asarray(((xy >= [left, bottom]) & (xy <= [right, top])).all(axis=1))
