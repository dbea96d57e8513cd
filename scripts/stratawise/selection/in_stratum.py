"""The sites of a stratum: their units, and on ground their places within those.

`units` is the frame's table, and `rows` are the stratum's positions in it. Sites are returned as
rows of that table, with its index. `ground` is None for a list of units. `spread_on` names the
columns in which a sample is spread.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import math

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import SHARE
from stratawise.selection.draw_constants import DENOMINATOR, POINTS_PER_SITE
from stratawise.selection.draws import draw, draw_by_area, inclusion_probabilities, local_pivotal
from stratawise.selection.pivotal import stream
from stratawise.selection.placement import StreamKeys, place_in_cells
from stratawise.selection.schemes import SCHEMES, Scheme


def draw_in_stratum(
    units: pd.DataFrame,
    rows: Ints,
    spread_on: list[str],
    scheme: Scheme,
    n: int,
    reserves: int,
    keys: StreamKeys,
    ground: Ground | None,
) -> pd.DataFrame:
    """Return the units of n sites and then of the reserves, with their `inclusion_probability`.

    On ground that is the number of sites expected in a whole cell, and x and y are the sites'.
    """
    state = stream(*keys)
    points = points_at(units, rows, spread_on)
    shares = cell_shares(units, rows)
    too_few_cells = ground is not None and n + reserves > len(rows)
    if shares.min() == 1 and not too_few_cells:
        drawn = draw(state, scheme, points, n, reserves)
        sites = place_in_cells(units.iloc[rows[drawn.units]], keys, ground)
        return sites.assign(inclusion_probability=drawn.probability)

    area, area_of_a_cell = _whole_number_areas(shares)
    spread_on_ground = ground is not None and scheme.spread and spread_on == ["x", "y"]
    # Sites that share a cell must be spread within it too, or the local variance is too small.
    crowded = spread_on_ground and n * area.max() > area.sum()
    count = n * POINTS_PER_SITE if crowded else n
    chosen = draw_by_area(state, scheme, points, area, count, reserves)
    sites = place_in_cells(units.iloc[rows[chosen]], keys, ground)
    if crowded:
        primary = local_pivotal(state, sites[spread_on].to_numpy()[:count], n).units
        sites = sites.iloc[np.append(primary, count + np.arange(reserves))]
    cells = area.sum() / area_of_a_cell
    return sites.assign(inclusion_probability=inclusion_probabilities(len(sites), n, cells))


def _whole_number_areas(shares: Floats) -> tuple[Ints, float]:
    """Return the units' areas as whole numbers of at least 1, and a whole cell's on that scale.

    The scale is a power of two, which keeps the total within about `DENOMINATOR`.
    """
    exponent = math.frexp(len(shares) * shares.max())[1]
    area_of_a_cell = DENOMINATOR / 2.0**exponent
    return np.maximum(np.rint(shares * area_of_a_cell), 1).astype(np.int64), area_of_a_cell


def random_sites(
    units: pd.DataFrame, rows: Ints, count: int, keys: StreamKeys, ground: Ground | None
) -> pd.DataFrame:
    """Return independent points of the ground or, from a list, different units while they last."""
    scheme = SCHEMES["random_with_replacement" if _is_continuous(units, ground) else "random"]
    sites = draw_in_stratum(units, rows, ["x", "y"], scheme, count, 0, keys, ground)
    return sites.drop(columns="inclusion_probability")


def with_reserves(
    units: pd.DataFrame,
    rows: Ints,
    primary: pd.DataFrame,
    reserves: int,
    keys: StreamKeys,
    ground: Ground | None,
) -> pd.DataFrame:
    """Return the primary sites and then random reserves, with their `inclusion_probability`.

    The primary sites must have been drawn from these rows with equal chances.
    """
    available = rows if _is_continuous(units, ground) else rows[~np.isin(rows, primary.index)]
    sites = primary
    if reserves and len(available):
        reserve_sites = random_sites(units, available, reserves, (*keys, "spare"), ground)
        sites = pd.concat([primary, reserve_sites])
    probability = inclusion_probabilities(len(sites), len(primary), area_of(units, rows))
    return sites.assign(inclusion_probability=probability)


def _is_continuous(units: pd.DataFrame, ground: Ground | None) -> bool:
    """Return whether the units are areas, which can hold any number of sites."""
    return ground is not None or SHARE in units


def points_at(units: pd.DataFrame, rows: Ints, columns: list[str]) -> Floats:
    """Return these columns of these rows as an array, without copying the rest of the table."""
    return np.column_stack([units[name].to_numpy()[rows] for name in columns])


def cell_shares(units: pd.DataFrame, rows: Ints) -> Floats:
    """Return the share of a cell that each of these units covers; 1 for the units of a list."""
    if SHARE not in units:
        return np.ones(len(rows))
    return np.asarray(units[SHARE].to_numpy()[rows], float)


def area_of(units: pd.DataFrame, rows: Ints) -> float:
    """Return the area of these rows in cells or units, summed so that all machines round alike."""
    if SHARE not in units:
        return len(rows)
    return math.fsum(units[SHARE].to_numpy()[rows].tolist())
