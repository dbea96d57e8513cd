"""The fingerprint and the sites of a format 1 plan."""

import hashlib
import json
import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.selection import pivotal


def redraw(
    manifest: dict[str, Any],
    seed: int | None,
    units: pd.DataFrame,
    strata: pd.DataFrame,
    shapes: list[Any],
) -> tuple[str, list[dict[str, Any]]]:
    """`shapes` are the boundary and the excluded ground. With no seed there are no sites."""
    method, grid = manifest["protocol"]["selection"], manifest["geometry"]["grid"]
    cell = [grid["cell_width"], grid["cell_height"]] if grid else []
    classes = units["stratum"].astype("category").cat
    codes = pd.Index(strata["stratum"]).get_indexer(classes.categories)[classes.codes]
    space = [name for name in units if name.startswith("spread_")] or ["x", "y"]
    rows = strata.to_dict("records")

    table = [[str(row[name]) for name in ("domain", "stratum", "size", "n")] for row in rows]
    digest, ids = hashlib.sha256(json.dumps([method, table]).encode()), units["unit_id"]
    numbered = pd.api.types.is_integer_dtype(ids)
    digest.update(
        np.ascontiguousarray(ids, "<i8").data if numbered else json.dumps(ids.tolist()).encode()
    )
    digest.update(np.ascontiguousarray(codes, "<i4").data)
    for name in dict.fromkeys(["x", "y", *space]):
        digest.update(np.ascontiguousarray(units[name].fillna(0), "<f8").data)
    key = digest.hexdigest()
    ground = cell and [*cell, [shapely.get_coordinates(shape).tolist() for shape in shapes]]
    fixed = {
        n: strata[n].tolist() for n in strata if n == "variance_group" or n.endswith("_calibration")
    }
    design = json.dumps([key, ground, manifest["protocol"], fixed], sort_keys=True)

    sites, reserves = [], manifest["reserves"]
    for h, stratum in enumerate(rows if seed is not None else []):
        members, n = np.flatnonzero(codes == h), stratum["n"]
        spare = max(math.ceil(reserves * n), 2) if 0 < reserves < 1 else int(reserves)
        points = np.column_stack([units[name].to_numpy()[members] for name in space])
        chosen = members[_drawn(pivotal.stream(seed, key, h), method, points, n, spare)]
        state = pivotal.stream(seed, key, h, "place")
        for order, site in enumerate(
            units.iloc[chosen][["unit_id", "x", "y"]].to_dict("records"), 1
        ):
            if cell:
                site["x"], site["y"] = _placed(
                    state, np.array([site["x"], site["y"]]), np.array(cell), shapes
                )
            site |= {"domain": stratum["domain"], "stratum": stratum["stratum"], "order": order}
            site["role"] = "primary" if order <= n else "reserve"
            site["inclusion_probability"] = max(order, n) / len(members)
            if method == "composite":
                most = max(row["n"] for row in rows)
                site["composite"] = _id("C", order, most) if order <= most else None
            sites.append(site)
    named = []
    for letter, role in (("S", "primary"), ("X", "reserve")):
        own = [site for site in sites if site["role"] == role]
        named += [{"site_id": _id(letter, k, len(own))} | site for k, site in enumerate(own, 1)]
    return hashlib.sha256(design.encode()).hexdigest(), named


def _id(letter: str, number: int, count: int) -> str:
    return f"{letter}{number:0{max(len(str(count)), 3)}d}"


def _drawn(state: Any, method: str, points: Any, n: int, spare: int) -> Any:
    size = len(points)
    if method in ("random_with_replacement", "composite"):
        return pivotal.integers(state, size, n + spare)
    if method == "random":
        return pivotal.shuffled(state, np.arange(size), min(n + spare, size))
    primary = pivotal.decide(state, points, np.full(size, n, np.int64), size)
    rest = np.delete(np.arange(size), primary)
    return np.append(primary, pivotal.shuffled(state, rest, min(spare, len(rest))))


def _placed(state: Any, centre: Any, size: Any, shapes: list[Any]) -> list[float]:
    digits = max(2, 3 - math.floor(math.log10(size.min())))
    for _ in range(500):
        point = np.round(centre + (pivotal.uniform(state, 2) - 0.5) * size, digits)
        inside, excluded = shapely.intersects_xy(shapes, *point)
        if (
            (abs(point - centre) < size / 2).all()
            and (inside or shapes[0] is None)
            and not excluded
        ):
            return list(point.tolist())
    return list(centre.tolist())
