"""How well a drawn sample is spread and balanced."""

from typing import TypedDict

import numpy as np
import pandas as pd
import scipy

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats
from stratawise.estimation.protocol import MAP
from stratawise.frame.variables import SHARE, unit_rows
from stratawise.selection.balance import BALANCE, MARGIN


class ClosestPair(TypedDict):
    """The two sites that are nearest to each other."""

    sites: list[str]
    distance: float
    usual: float
    """The median distance from a site to its nearest neighbour."""


class VariableBalance(TypedDict):
    """How far the sample's mean of a variable is from the frame's, in standard deviations."""

    name: str
    error: float
    random: float
    """The standard error of a simple random sample of the same size."""


# A class of a `map`, with the `sites` that fell in it and the `share` of them that is its due.
ClassBalance = TypedDict("ClassBalance", {"map": str, "class": str, "share": float, "sites": int})


class SampleQuality(TypedDict):
    """The spread and the balance of a sample's primary sites."""

    closest: ClosestPair | None
    variables: list[VariableBalance]
    classes: list[ClassBalance]


def quality_columns(names: list[str]) -> list[str]:
    """Return those of the units' columns that a sample is balanced on, or else the maps."""
    balanced = [name for name in names if name.startswith((BALANCE, MARGIN))]
    return balanced or [name for name in names if name.startswith(MAP)]


def sample_quality(units: pd.DataFrame, strata: StrataTable, sites: pd.DataFrame) -> SampleQuality:
    """Return how well the primary sites are spread, and how well they match the frame."""
    sites = sites[sites["role"] == "primary"]
    sites_per_unit = strata.n / strata.size
    weights = 1 / sites_per_unit[strata.rows_of(sites["stratum"])]
    variables = []
    classes = []
    for column in quality_columns(list(units)):
        if column.startswith(MARGIN):
            classes += _class_balance(column, units, strata, sites)
        elif units[column].to_numpy().std():
            variables.append(_variable_balance(column, units, sites, weights))
    return SampleQuality(closest=_closest_pair(sites), variables=variables, classes=classes)


def _closest_pair(sites: pd.DataFrame) -> ClosestPair | None:
    """Return the two nearest sites, or None if there is only one or they have no coordinates."""
    if len(sites) < 2 or sites["x"].isna().any():
        return None
    xy = sites[["x", "y"]]
    # The two sites nearest to each site are that site itself and its neighbour.
    distances, nearest = scipy.spatial.KDTree(xy).query(xy, 2)
    to_neighbour = distances[:, 1]
    pair = nearest[np.argmin(to_neighbour)]
    return ClosestPair(
        sites=sorted(sites["site_id"].iloc[pair]),
        distance=to_neighbour.min(),
        usual=np.median(to_neighbour),
    )


def _variable_balance(
    column: str, units: pd.DataFrame, sites: pd.DataFrame, weights: Floats
) -> VariableBalance:
    """Compare the sites' weighted mean of a column of the units with its true mean."""
    values = units[column].to_numpy()
    sample_mean = np.average(values[unit_rows(units, sites)], weights=weights)
    true_mean = np.average(values, weights=units.get(SHARE))
    return VariableBalance(
        name=column.removeprefix(BALANCE).removeprefix(MAP),
        error=(sample_mean - true_mean) / values.std(),
        random=len(sites) ** -0.5,
    )


def _class_balance(
    column: str, units: pd.DataFrame, strata: StrataTable, sites: pd.DataFrame
) -> list[ClassBalance]:
    """Compare the sites in each class of a column of the units with the number expected."""
    classes = units[column].cat
    expected_in_unit = (strata.n / strata.size)[strata.rows_of(units["stratum"])]
    if SHARE in units:
        expected_in_unit = expected_in_unit * units[SHARE]
    expected = np.bincount(classes.codes, expected_in_unit)
    drawn = np.bincount(classes.codes[unit_rows(units, sites)], minlength=len(classes.categories))
    name = column.removeprefix(MARGIN)
    return [
        {"map": name, "class": label, "share": share, "sites": count}
        for label, share, count in zip(classes.categories, expected, drawn, strict=False)
    ]
