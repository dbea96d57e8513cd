"""The primary sites of a balanced sample, which is drawn over all strata at once.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.frame.geometry import Ground
from stratawise.selection.balance import Balance, local_cube
from stratawise.selection.draw_constants import POINTS_PER_SITE
from stratawise.selection.in_stratum import (
    area_of,
    cell_shares,
    points_at,
    random_sites,
)
from stratawise.selection.pivotal import stream
from stratawise.selection.placement import StreamKeys, place_in_cells


@dataclass(frozen=True)
class _StratumCandidates:
    """What competes for the sites of one stratum: its units, or random points on them."""

    # For each candidate, the row of its unit in the frame.
    rows: Ints
    # Its coordinates in the space in which the sample is spread.
    points: Floats
    # The area that it stands for, in cells.
    area: Floats
    probability: Floats
    # The candidates as sites, if they are points and so have their places already.
    placed: pd.DataFrame | None = None


def draw_balanced(
    units: pd.DataFrame,
    stratum_rows: list[Ints],
    spread_on: list[str],
    n: Ints,
    keys: StreamKeys,
    ground: Ground | None,
) -> list[pd.DataFrame]:
    """Return each stratum's primary sites, as rows of `units`, from one local cube draw."""
    by_stratum = [
        _candidates(units, rows, spread_on, n[h], (*keys, h), ground)
        for h, rows in enumerate(stratum_rows)
    ]
    counts = [len(candidates.rows) for candidates in by_stratum]
    stratum = np.repeat(np.arange(len(by_stratum)), counts)
    rows = np.concatenate([candidates.rows for candidates in by_stratum])
    drawn = local_cube(
        stream(*keys),
        points=np.vstack([candidates.points for candidates in by_stratum]),
        probability=np.concatenate([candidates.probability for candidates in by_stratum]),
        stratum=stratum,
        balance=Balance.of(units).at(rows),
        area=np.concatenate([candidates.area for candidates in by_stratum]),
    )

    sites = []
    for h, candidates in enumerate(by_stratum):
        first_of_stratum = np.searchsorted(stratum, h)
        chosen = drawn[stratum[drawn] == h] - first_of_stratum
        if candidates.placed is None:
            sites.append(place_in_cells(units.iloc[candidates.rows[chosen]], (*keys, h), ground))
        else:
            sites.append(candidates.placed.iloc[chosen])
    return sites


def _candidates(
    units: pd.DataFrame,
    rows: Ints,
    spread_on: list[str],
    n: int,
    keys: StreamKeys,
    ground: Ground | None,
) -> _StratumCandidates:
    """Return a stratum's units or, if one would be due more than one site, random points."""
    stratum_area = area_of(units, rows)
    sites_per_cell = n / stratum_area
    shares = cell_shares(units, rows)
    if n * shares.max() > stratum_area:
        count = n * POINTS_PER_SITE
        placed = random_sites(units, rows, count, keys, ground)
        area = np.full(count, stratum_area / count)
        points = points_at(placed, np.arange(count), spread_on)
        unit_rows = placed.index.to_numpy()
        return _StratumCandidates(unit_rows, points, area, area * sites_per_cell, placed)
    points = points_at(units, rows, spread_on)
    return _StratumCandidates(rows, points, shares, shares * sites_per_cell)
