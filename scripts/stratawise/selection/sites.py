"""The sample of a design, and the fingerprint of that design.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import hashlib
import json
import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints, members
from stratawise.errors import StratawiseError
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import PATCH, SHARE
from stratawise.selection.balance import Balance
from stratawise.selection.schemes import SCHEMES, Scheme

# One reserve may be unreachable too.
_FEWEST_RESERVES = 2


def spread_columns(units: pd.DataFrame) -> list[str]:
    return [name for name in units if name.startswith("spread_")] or ["x", "y"]


def part_columns(units: pd.DataFrame) -> list[str]:
    return [name for name in (SHARE, PATCH) if name in units]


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
    for name in dict.fromkeys(["x", "y", *spread_columns(units), *part_columns(units)]):
        digest.update(np.ascontiguousarray(units[name].fillna(0), "<f8").data)
    balance = Balance.of(units)
    for column in (*balance.variables.T, *balance.classes.T):
        digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()


def fingerprint(key: str, strata: StrataTable, ground: Ground, protocol: dict[str, Any]) -> str:
    """A digest of the design: its draw key, its ground, its targets and its estimators."""
    shapes: list[Any] = []
    if grid := ground.geometry.grid:
        corners = [
            shapely.get_coordinates(one).tolist()
            for one in (ground.boundary, ground.excluded, *ground.patches)
        ]
        shapes = [grid.cell_width, grid.cell_height, corners]
    estimators = strata.estimator_columns()
    return hashlib.sha256(
        json.dumps([key, shapes, protocol, estimators], sort_keys=True).encode()
    ).hexdigest()


def reserve_count(reserves: float, n: int) -> int:
    """`reserves` is a number per stratum, or a share of its sites."""
    return max(math.ceil(reserves * n), _FEWEST_RESERVES) if 0 < reserves < 1 else int(reserves)


def draw_sites(
    units: pd.DataFrame,
    strata: StrataTable,
    method: str,
    reserves: float,
    seed: int,
    ground: Ground | None = None,
) -> pd.DataFrame:
    """Primary and reserve sites."""
    groups = members(strata.rows_of(units["stratum"]), len(strata))
    keys, scheme = (seed, draw_key(units, strata, method)), SCHEMES[method]
    parts = sites_by_stratum(units, groups, strata.n, scheme, reserves, keys, ground)
    return site_table(parts, strata, scheme)


def sites_by_stratum(
    units: pd.DataFrame,
    groups: list[Ints],
    n: Ints,
    scheme: Scheme,
    reserves: float,
    keys: tuple[object, ...],
    ground: Ground | None,
) -> list[pd.DataFrame]:
    """Rows of `units` for each stratum's sites, and then its reserves."""
    from stratawise.selection.in_stratum import draw_balanced, draw_in_stratum, with_reserves

    space, ground = spread_columns(units), ground if ground and ground.geometry.grid else None
    spare = [reserve_count(reserves, count) for count in n]
    if scheme.balanced:
        primary = draw_balanced(units, groups, space, n, keys, ground)
        return [
            with_reserves(units, rows, primary[h], spare[h], (*keys, h), ground)
            for h, rows in enumerate(groups)
        ]
    return [
        draw_in_stratum(units, rows, space, scheme, (int(n[h]), spare[h]), (*keys, h), ground)
        for h, rows in enumerate(groups)
    ]


def site_table(
    parts: list[pd.DataFrame], strata: StrataTable, scheme: Scheme, taken: Collection[str] = ()
) -> pd.DataFrame:
    """With the columns of `sample.csv`. No id is one of those `taken`."""
    tables = []
    for h, part in enumerate(parts):
        if len(order := np.arange(len(part)) + 1):
            tables.append(
                part[["unit_id", "x", "y"]].assign(
                    domain=strata.domains[h],
                    stratum=strata.names[h],
                    role=np.where(order <= strata.n[h], "primary", "reserve"),
                    order=order,
                    **{name: part[name] for name in ["inclusion_probability", *part_columns(part)]},
                )
            )
    sites = pd.concat(tables).sort_values("role", kind="stable", ignore_index=True)
    primary = int((sites["role"] == "primary").sum())
    sites.insert(0, "site_id", _ids("S", primary, taken) + _ids("X", len(sites) - primary, taken))
    if scheme.bulked:
        names = _ids("C", int(strata.n.max()), taken)
        sites["composite"] = [names[k - 1] if k <= len(names) else None for k in sites["order"]]
    return sites


def _ids(letter: str, count: int, taken: Collection[str]) -> list[str]:
    """Ids that fit a GPS unit, and that no spreadsheet reads as a number, a date or money."""
    found = (re.fullmatch(rf"(?i){letter}\W?(\d{{1,5}})", name) for name in taken)
    last = max((int(match[1]) for match in found if match), default=0)
    if last + count > 99_999:
        raise StratawiseError(
            f"{count:,} are too many to name. Ask for fewer.", key="selection.reserves"
        )
    digits = max(len(str(last + count)), 3)
    return [f"{letter}{last + k:0{digits}d}" for k in range(1, count + 1)]
