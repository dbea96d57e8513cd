"""The sample of a design, and the fingerprint of that design.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import hashlib
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.errors import StratawiseError

_ATTEMPTS = 500
_FEWEST_RESERVES = 2


@dataclass(frozen=True)
class Ground:
    """Where in its cell a site may fall. The shapes are shapely's, or None."""

    cell_width: float
    cell_height: float
    boundary: Any = None
    excluded: Any = None

    def allows(self, x: float, y: float) -> bool:
        if self.boundary is None and self.excluded is None:
            return True
        from shapely import intersects_xy

        inside = self.boundary is None or intersects_xy(self.boundary, x, y)
        return bool(inside and (self.excluded is None or not intersects_xy(self.excluded, x, y)))


def stratum_codes(units: pd.DataFrame, strata: pd.DataFrame) -> Ints:
    """Each unit's row in the table of strata."""
    classes = units["stratum"].astype("category").cat
    rows = pd.Index(strata["stratum"]).get_indexer(classes.categories)
    return np.asarray(rows.astype(np.int32)[classes.codes])


def spread_columns(units: pd.DataFrame) -> list[str]:
    return [name for name in units if name.startswith("spread_")] or ["x", "y"]


def draw_key(units: pd.DataFrame, strata: pd.DataFrame, method: str) -> str:
    """A digest of all that the draw depends on besides its seed.

    It enters the random stream, so different designs drawn with one seed are independent.
    """
    table = strata[["domain", "stratum", "size", "n"]].astype(str).to_numpy().tolist()
    digest = hashlib.sha256(json.dumps([method, table]).encode())
    ids = units["unit_id"]
    if pd.api.types.is_integer_dtype(ids):
        digest.update(np.ascontiguousarray(ids, "<i8").data)
    else:
        digest.update(json.dumps(ids.tolist()).encode())
    digest.update(np.ascontiguousarray(stratum_codes(units, strata), "<i4").data)
    for name in dict.fromkeys(["x", "y", *spread_columns(units)]):
        digest.update(np.ascontiguousarray(units[name].fillna(0), "<f8").data)
    return digest.hexdigest()


def fingerprint(
    key: str, strata: pd.DataFrame, ground: Ground | None, protocol: dict[str, Any]
) -> str:
    """A digest of the design: its draw key, its ground, its targets and its estimators."""
    shapes: list[Any] = []
    if ground:
        from shapely import get_coordinates

        corners = [get_coordinates(shape).tolist() for shape in (ground.boundary, ground.excluded)]
        shapes = [ground.cell_width, ground.cell_height, corners]
    columns = [name for name in strata if name == "variance_group" or name.endswith("_calibration")]
    estimators = {name: strata[name].tolist() for name in columns}
    return hashlib.sha256(
        json.dumps([key, shapes, protocol, estimators], sort_keys=True).encode()
    ).hexdigest()


def draw_sites(
    units: pd.DataFrame,
    strata: pd.DataFrame,
    method: str,
    reserves: float,
    seed: int,
    ground: Ground | None = None,
) -> pd.DataFrame:
    """Primary and reserve sites. `reserves` is a number per stratum, or a share of its sites."""
    from stratawise.selection.draws import draw, stream

    key, space = draw_key(units, strata, method), spread_columns(units)
    within = "random_with_replacement" if method == "composite" else method
    parts = []
    for h, rows in enumerate(members(stratum_codes(units, strata), len(strata))):
        n = int(strata["n"].iloc[h])
        share = 0 < reserves < 1
        spare = max(math.ceil(reserves * n), _FEWEST_RESERVES) if share else int(reserves)
        points = np.column_stack([units[name].to_numpy()[rows] for name in space])
        chosen = rows[draw(stream(seed, key, h), within, points, n, spare)]
        part = units.iloc[chosen][["unit_id", "x", "y"]].reset_index(drop=True)
        if ground:
            part[["x", "y"]] = _place(
                stream(seed, key, h, "place"), part[["x", "y"]].to_numpy(), ground
            )
        order = np.arange(len(part)) + 1
        parts.append(
            part.assign(
                domain=strata["domain"].iloc[h],
                stratum=strata["stratum"].iloc[h],
                role=np.where(order <= n, "primary", "reserve"),
                order=order,
                inclusion_probability=np.maximum(order, n) / len(rows),
            )
        )
    sites = pd.concat(parts).sort_values("role", kind="stable", ignore_index=True)
    primary = (sites["role"] == "primary").to_numpy()
    sites.insert(0, "site_id", _ids("S", int(primary.sum())) + _ids("X", int((~primary).sum())))
    if method == "composite":
        names = _ids("C", int(strata["n"].max()))
        sites["composite"] = [names[k - 1] if k <= len(names) else None for k in sites["order"]]
    return sites


def _ids(letter: str, count: int) -> list[str]:
    """Ids that fit a GPS unit, and that no spreadsheet reads as a number, a date or money."""
    if count > 99_999:
        raise StratawiseError(
            f"{count:,} are too many to name. Ask for fewer.", key="selection.reserves"
        )
    return [f"{letter}{k:0{max(len(str(count)), 3)}d}" for k in range(1, count + 1)]


def _place(state: Ints, centres: Floats, ground: Ground) -> Floats:
    """A uniform point in the allowed part of each cell; the centre if that part is a sliver."""
    from stratawise.selection.draws import uniform

    size = np.array([ground.cell_width, ground.cell_height])
    digits = max(2, 3 - math.floor(math.log10(size.min())))
    places = centres.copy()
    for k, centre in enumerate(centres):
        for _ in range(_ATTEMPTS):
            point = np.round(centre + (uniform(state, 2) - 0.5) * size, digits)
            if (np.abs(point - centre) < size / 2).all() and ground.allows(*point):
                places[k] = point
                break
    return places
