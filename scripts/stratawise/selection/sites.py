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
from stratawise.arrays import members
from stratawise.errors import StratawiseError
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import PATCH, SHARE
from stratawise.selection.schemes import SCHEMES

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


def draw_sites(
    units: pd.DataFrame,
    strata: StrataTable,
    method: str,
    reserves: float,
    seed: int,
    ground: Ground | None = None,
) -> pd.DataFrame:
    """Primary and reserve sites. `reserves` is a number per stratum, or a share of its sites."""
    from stratawise.selection.in_stratum import draw_in_stratum

    key, space = draw_key(units, strata, method), spread_columns(units)
    scheme, ground = SCHEMES[method], ground if ground and ground.geometry.grid else None
    parts = []
    for h, rows in enumerate(members(strata.rows_of(units["stratum"]), len(strata))):
        n = int(strata.n[h])
        spare = (
            max(math.ceil(reserves * n), _FEWEST_RESERVES) if 0 < reserves < 1 else int(reserves)
        )
        part = draw_in_stratum(units, rows, space, scheme, (n, spare), (seed, key, h), ground)
        order = np.arange(len(part)) + 1
        parts.append(
            part[["unit_id", "x", "y"]].assign(
                domain=strata.domains[h],
                stratum=strata.names[h],
                role=np.where(order <= n, "primary", "reserve"),
                order=order,
                **{name: part[name] for name in ["inclusion_probability", *part_columns(part)]},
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
