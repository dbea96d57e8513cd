"""The sites of a stratum: their units, and on ground their places within those.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import math

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import PATCH, SHARE
from stratawise.selection.balance import Balance, local_cube
from stratawise.selection.draws import draw, draw_by_area, local_pivotal
from stratawise.selection.pivotal import FINE, stream, uniform
from stratawise.selection.schemes import SCHEMES, Scheme

# So many candidates spread almost as continuous ground would. Sealed draws depend on it.
_CANDIDATES_PER_SITE = 64
# The most is enough to hit the smallest part of a cell that a frame keeps.
_BATCH, _MOST_ATTEMPTS = 2**18, 2**27


def draw_in_stratum(
    units: pd.DataFrame,
    rows: Ints,
    space: list[str],
    scheme: Scheme,
    counts: tuple[int, int],
    keys: tuple[object, ...],
    ground: Ground | None,
) -> pd.DataFrame:
    """The units of the sites and then the reserves, with their `inclusion_probability`.

    On ground that is the number of sites expected in a whole cell, and x and y are the sites'.
    """
    (n, reserves), state = counts, stream(*keys)
    points = np.column_stack([units[name].to_numpy()[rows] for name in space])
    share = units[SHARE].to_numpy()[rows].astype(float) if SHARE in units else np.ones(len(rows))
    if share.min() == 1 and not (ground and n + reserves > len(rows)):
        drawn = draw(state, scheme, points, n, reserves)
        sites = _placed(units.iloc[rows[drawn.units]], keys, ground)
        return sites.assign(inclusion_probability=drawn.probability)
    steps = FINE / 2.0 ** math.frexp(len(rows) * share.max())[1]
    area = np.maximum(np.rint(share * steps), 1).astype(np.int64)
    # Sites that share a cell must be spread within it too, or the local variance is too small.
    crowded = ground and scheme.spread and space == ["x", "y"] and n * area.max() > area.sum()
    count = n * _CANDIDATES_PER_SITE if crowded else n
    chosen = draw_by_area(state, scheme, points, area, count, reserves)
    sites = _placed(units.iloc[rows[chosen]], keys, ground)
    if crowded:
        kept = local_pivotal(state, sites[space].to_numpy()[:count], n).units
        sites = sites.iloc[np.append(kept, count + np.arange(reserves))]
    expected = np.maximum(np.arange(len(sites)) + 1, n) / (area.sum() / steps)
    return sites.assign(inclusion_probability=expected)


def random_sites(
    units: pd.DataFrame, rows: Ints, count: int, keys: tuple[object, ...], ground: Ground | None
) -> pd.DataFrame:
    """Independent points of the ground or, from a list, different units as long as they last."""
    scheme = SCHEMES["random_with_replacement" if ground or SHARE in units else "random"]
    drawn = draw_in_stratum(units, rows, ["x", "y"], scheme, (count, 0), keys, ground)
    return drawn.drop(columns="inclusion_probability")


def area_of(units: pd.DataFrame, rows: Ints) -> float:
    """In cells or units, added up in a way that every machine rounds alike."""
    return math.fsum(units[SHARE].to_numpy()[rows].tolist()) if SHARE in units else len(rows)


def with_reserves(
    units: pd.DataFrame,
    rows: Ints,
    primary: pd.DataFrame,
    reserves: int,
    keys: tuple[object, ...],
    ground: Ground | None,
) -> pd.DataFrame:
    """Sites that were drawn from these rows with equal chances, and then random reserves."""
    free = rows if ground or SHARE in units else rows[~np.isin(rows, primary.index)]
    sites = primary
    if reserves and len(free):
        sites = pd.concat([sites, random_sites(units, free, reserves, (*keys, "spare"), ground)])
    expected = np.maximum(np.arange(len(sites)) + 1, len(primary)) / area_of(units, rows)
    return sites.assign(inclusion_probability=expected)


def draw_balanced(
    units: pd.DataFrame,
    strata: list[Ints],
    space: list[str],
    n: Ints,
    keys: tuple[object, ...],
    ground: Ground | None,
) -> list[pd.DataFrame]:
    """Each stratum's primary sites, from one draw over all."""
    share = units[SHARE].to_numpy(float) if SHARE in units else np.ones(len(units))
    entrants, points, areas, fixed = [], [], [], {}
    for h, rows in enumerate(strata):
        area, source, own = area_of(units, rows), units, rows
        weight = share[rows]
        # Where a cell would be due more than one site, random points compete in place of cells.
        if n[h] * weight.max() > area:
            count = n[h] * _CANDIDATES_PER_SITE
            source = fixed[h] = random_sites(units, rows, count, (*keys, h), ground)
            rows, own, weight = (
                source.index.to_numpy(),
                np.arange(count),
                np.full(count, area / count),
            )
        entrants.append(rows)
        points.append(np.column_stack([source[name].to_numpy()[own] for name in space]))
        areas.append((weight, weight * (n[h] / area)))
    weight, probability = (np.concatenate(part) for part in zip(*areas, strict=True))
    stratum = np.repeat(np.arange(len(strata)), list(map(len, entrants)))
    balance = Balance.of(units).at(np.concatenate(entrants))
    drawn = local_cube(stream(*keys), np.vstack(points), probability, stratum, balance, weight)
    found = []
    for h, rows in enumerate(entrants):
        own = drawn[stratum[drawn] == h] - np.searchsorted(stratum, h)
        found.append(
            fixed[h].iloc[own] if h in fixed else _placed(units.iloc[rows[own]], (*keys, h), ground)
        )
    return found


def _placed(sites: pd.DataFrame, keys: tuple[object, ...], ground: Ground | None) -> pd.DataFrame:
    if ground is None:
        return sites
    state, xy = stream(*keys, "place"), sites[["x", "y"]].to_numpy().copy()
    ids, patches = sites["unit_id"].to_numpy(), sites[PATCH].to_numpy() if PATCH in sites else None
    for own in members(pd.factorize(sites.index)[0]):
        patch = None if patches is None else int(patches[own[0]])
        found = _uniform_points(state, ground, ids[own[0]], patch, len(own))
        xy[own[: len(found)]] = found
    return sites.assign(x=xy[:, 0], y=xy[:, 1])


def _uniform_points(
    state: Ints, ground: Ground, cell: Ints, patch: int | None, count: int
) -> Floats:
    """The first so many points of a cell that fall on the unit's own ground."""
    grid = ground.geometry.grid
    assert grid is not None
    centre, size = np.array(grid.centres(cell)), np.array(grid.cell)
    digits = max(2, 3 - math.floor(math.log10(size.min())))
    found, tried = np.empty((0, 2)), 0
    while len(found) < count and tried < _MOST_ATTEMPTS:
        batch = min(4 * tried + count, _BATCH)
        points = centre + (uniform(state, 2 * batch).reshape(batch, 2) - 0.5) * size
        # Round coordinates read better, but a sliver may hold none.
        points = np.round(points, digits if tried < _BATCH else digits + 4)
        points = points[(np.abs(points - centre) < size / 2).all(axis=1)]
        found = np.vstack([found, points if patch is None else points[ground.holds(patch, points)]])
        tried += batch
    return found[:count]
