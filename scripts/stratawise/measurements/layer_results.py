"""Results by site, analyte and layer, with their replicates averaged."""

import math
from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from stratawise.arrays import Floats
from stratawise.measurements.headings import Layer


class Result(NamedTuple):
    """The mean of the replicates of one layer, with their `rows`. It may state no layer."""

    layer: Layer | None
    value: float
    rows: tuple[int, ...]


def profiles_of(values: pd.DataFrame, counted: Floats) -> dict[object, dict[str, list[Result]]]:
    """Return each site's results by analyte.

    Each row of `values` has a site_id, a target (the analyte), a top and a bottom. `counted` has
    the value that each row counts for, which for a non-detect may be a share of its limit.
    """
    columns = [values[name].tolist() for name in ("site_id", "target", "top", "bottom")]
    replicate_rows = defaultdict(list)
    for row, (site, analyte, top, bottom) in enumerate(zip(*columns, strict=True)):
        layer = None if math.isnan(top) else (top, bottom)
        replicate_rows[site, analyte, layer].append(row)

    profiles: dict[object, dict[str, list[Result]]] = {}
    for (site, analyte, layer), rows in replicate_rows.items():
        mean = math.fsum(counted[row] for row in rows) / len(rows)
        by_analyte = profiles.setdefault(site, {})
        by_analyte.setdefault(analyte, []).append(Result(layer, mean, tuple(rows)))
    return profiles
