"""The places of sites within their cells: uniform points on each unit's own ground.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import math

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import PATCH
from stratawise.selection.draw_constants import (
    BATCH_GROWTH,
    DIGITS_WITHIN_A_CELL,
    FEWEST_DECIMALS,
    LARGEST_BATCH,
    MOST_ATTEMPTS,
    SLIVER_DECIMALS,
)
from stratawise.selection.pivotal import stream, uniform

# What a random stream is made from: the seed, the draw key, and the part of the draw it serves.
StreamKeys = tuple[object, ...]


def place_in_cells(sites: pd.DataFrame, keys: StreamKeys, ground: Ground | None) -> pd.DataFrame:
    """Return these rows of the units, with x and y moved to a random point of each unit's ground.

    A unit may occur more than once. The units of a list, which has no `ground`, stay as they are.
    """
    if ground is None:
        return sites
    state = stream(*keys, "place")
    xy = sites[["x", "y"]].to_numpy().copy()
    cells = sites["unit_id"].to_numpy()
    patches = sites[PATCH].to_numpy() if PATCH in sites else None
    for sites_of_unit in members(pd.factorize(sites.index)[0]):
        first = sites_of_unit[0]
        patch = None if patches is None else int(patches[first])
        points = _uniform_points(state, ground, cells[first], patch, len(sites_of_unit))
        xy[sites_of_unit[: len(points)]] = points
    return sites.assign(x=xy[:, 0], y=xy[:, 1])


def _uniform_points(
    state: Ints, ground: Ground, cell: Ints, patch: int | None, count: int
) -> Floats:
    """Return the first `count` random points of a cell that fall on a patch of the ground.

    With no patch, the whole cell counts. There are fewer points if the attempts run out.
    """
    grid = ground.geometry.grid
    assert grid is not None
    centre = np.array(grid.centres(cell))
    sides = np.array(grid.cell)
    decimals = max(FEWEST_DECIMALS, DIGITS_WITHIN_A_CELL - math.floor(math.log10(sides.min())))
    accepted = np.empty((0, 2))
    attempts = 0
    while len(accepted) < count and attempts < MOST_ATTEMPTS:
        batch = min(BATCH_GROWTH * attempts + count, LARGEST_BATCH)
        points = centre + (uniform(state, 2 * batch).reshape(batch, 2) - 0.5) * sides
        extra_decimals = 0 if attempts < LARGEST_BATCH else SLIVER_DECIMALS
        points = np.round(points, decimals + extra_decimals)
        # Rounding may have put a point on the cell's edge.
        points = points[(np.abs(points - centre) < sides / 2).all(axis=1)]
        if patch is not None:
            points = points[ground.holds(patch, points)]
        accepted = np.vstack([accepted, points])
        attempts += batch
    return accepted[:count]
