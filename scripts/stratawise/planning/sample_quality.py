"""How well a drawn sample is spread and balanced."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.allocation.strata_table import StrataTable
from stratawise.estimation.protocol import MAP
from stratawise.frame.variables import SHARE, unit_rows
from stratawise.selection.balance import BALANCE, MARGIN


def quality_columns(names: list[str]) -> list[str]:
    """Those of the units' columns that say something of a sample's balance."""
    balanced = [name for name in names if name.startswith((BALANCE, MARGIN))]
    return balanced or [name for name in names if name.startswith(MAP)]


def sample_quality(units: pd.DataFrame, strata: StrataTable, sites: pd.DataFrame) -> dict[str, Any]:
    """The closest pair; each variable's error of the mean in standard deviations, beside the usual
    one of a simple random sample; and each class's sites, beside its share.
    """
    sites = sites[sites["role"] == "primary"]
    rows, share = unit_rows(units, sites), units.get(SHARE)
    density = strata.n / strata.size
    found: dict[str, Any] = {"closest": None, "variables": [], "classes": []}
    weights = 1 / density[strata.rows_of(sites["stratum"])]
    if len(sites) > 1 and sites["x"].notna().all():
        distance, other = scipy.spatial.KDTree(sites[["x", "y"]]).query(sites[["x", "y"]], 2)
        pair = other[np.argmin(distance[:, 1])]
        found["closest"] = {
            "sites": sorted(sites["site_id"].iloc[pair]),
            "distance": distance[:, 1].min(),
            "usual": np.median(distance[:, 1]),
        }
    for name in quality_columns(list(units)):
        values = units[name].to_numpy()
        if name.startswith(MARGIN):
            classes = units[name].cat
            due = density[strata.rows_of(units["stratum"])] * (1 if share is None else share)
            counts = (
                np.bincount(classes.codes, due),
                np.bincount(classes.codes[rows], minlength=len(classes.categories)),
            )
            found["classes"] += [
                {
                    "map": name.removeprefix(MARGIN),
                    "class": label,
                    "share": expected,
                    "sites": drawn,
                }
                for label, expected, drawn in zip(classes.categories, *counts, strict=False)
            ]
        elif deviation := values.std():
            error = np.average(values[rows], weights=weights) - np.average(values, weights=share)
            label = name.removeprefix(BALANCE).removeprefix(MAP)
            found["variables"].append(
                {"name": label, "error": error / deviation, "random": len(sites) ** -0.5}
            )
    return found
