"""The sample of a design, and the fingerprint of that design.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import hashlib
import json
import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints, members
from stratawise.errors import StratawiseError
from stratawise.frame.geometry import Ground
from stratawise.frame.grid import Grid
from stratawise.selection.schemes import SCHEMES

_ATTEMPTS = 500
_FEWEST_RESERVES = 2


def spread_columns(units: pd.DataFrame) -> list[str]:
    return [name for name in units if name.startswith("spread_")] or ["x", "y"]


def draw_key(units: pd.DataFrame, strata: StrataTable, method: str) -> str:
    """A digest of all that the draw depends on besides its seed.

    It enters the random stream, so different designs drawn with one seed are independent.
    """
    columns = (strata.table[name].tolist() for name in ("domain", "stratum", "size", "n"))
    table = [list(map(str, row)) for row in zip(*columns, strict=True)]
    digest = hashlib.sha256(json.dumps([method, table]).encode())
    ids = units["unit_id"]
    if pd.api.types.is_integer_dtype(ids):
        digest.update(np.ascontiguousarray(ids, "<i8").data)
    else:
        digest.update(json.dumps(ids.tolist()).encode())
    digest.update(np.ascontiguousarray(strata.rows_of(units["stratum"]), "<i4").data)
    for name in dict.fromkeys(["x", "y", *spread_columns(units)]):
        digest.update(np.ascontiguousarray(units[name].fillna(0), "<f8").data)
    return digest.hexdigest()


def fingerprint(key: str, strata: StrataTable, ground: Ground, protocol: dict[str, Any]) -> str:
    """A digest of the design: its draw key, its ground, its targets and its estimators."""
    shapes: list[Any] = []
    if grid := ground.geometry.grid:
        corners = [
            shapely.get_coordinates(one).tolist() for one in (ground.boundary, ground.excluded)
        ]
        shapes = [grid.cell_width, grid.cell_height, corners]
    estimators = strata.estimator_columns()
    return hashlib.sha256(
        json.dumps([key, shapes, protocol, estimators], sort_keys=True).encode()
    ).hexdigest()


def draw_sites(
    units: pd.DataFrame,
    strata: StrataTable,
    method: str,
    reserves: float,
    seed: int,
    ground: Ground | None = None,
) -> pd.DataFrame:
    """Primary and reserve sites. `reserves` is a number per stratum, or a share of its sites."""
    from stratawise.selection.draws import draw
    from stratawise.selection.pivotal import stream

    key, space = draw_key(units, strata, method), spread_columns(units)
    scheme, grid = SCHEMES[method], ground and ground.geometry.grid
    parts = []
    for h, rows in enumerate(members(strata.rows_of(units["stratum"]), len(strata))):
        n = int(strata.n[h])
        share = 0 < reserves < 1
        spare = max(math.ceil(reserves * n), _FEWEST_RESERVES) if share else int(reserves)
        points = np.column_stack([units[name].to_numpy()[rows] for name in space])
        drawn = draw(stream(seed, key, h), scheme, points, n, spare)
        part = units.iloc[rows[drawn.units]][["unit_id", "x", "y"]].reset_index(drop=True)
        if ground and grid:
            part[["x", "y"]] = _place(
                stream(seed, key, h, "place"), part[["x", "y"]].to_numpy(), grid, ground
            )
        order = np.arange(len(part)) + 1
        parts.append(
            part.assign(
                domain=strata.domains[h],
                stratum=strata.names[h],
                role=np.where(order <= n, "primary", "reserve"),
                order=order,
                inclusion_probability=drawn.probability,
            )
        )
    sites = pd.concat(parts).sort_values("role", kind="stable", ignore_index=True)
    primary = (sites["role"] == "primary").to_numpy()
    sites.insert(0, "site_id", _ids("S", int(primary.sum())) + _ids("X", int((~primary).sum())))
    if scheme.bulked:
        names = _ids("C", int(strata.n.max()))
        sites["composite"] = [names[k - 1] if k <= len(names) else None for k in sites["order"]]
    return sites


def _ids(letter: str, count: int) -> list[str]:
    """Ids that fit a GPS unit, and that no spreadsheet reads as a number, a date or money."""
    if count > 99_999:
        raise StratawiseError(
            f"{count:,} are too many to name. Ask for fewer.", key="selection.reserves"
        )
    return [f"{letter}{k:0{max(len(str(count)), 3)}d}" for k in range(1, count + 1)]


def _place(state: Ints, centres: Floats, grid: Grid, ground: Ground) -> Floats:
    """A uniform point in the allowed part of each cell; the centre if that part is a sliver."""
    from stratawise.selection.pivotal import uniform

    size = np.array([grid.cell_width, grid.cell_height])
    digits = max(2, 3 - math.floor(math.log10(size.min())))
    places = centres.copy()
    for k, centre in enumerate(centres):
        for _ in range(_ATTEMPTS):
            point = np.round(centre + (uniform(state, 2) - 0.5) * size, digits)
            if (np.abs(point - centre) < size / 2).all() and ground.allows(*point):
                places[k] = point
                break
    return places
