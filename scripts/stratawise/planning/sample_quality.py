"""How well a drawn sample is spread and balanced."""

from collections import defaultdict
from typing import TypedDict

import numpy as np
import pandas as pd
import scipy

from stratawise.allocation.strata_table import StrataTable
from stratawise.estimation.protocol import MAP
from stratawise.frame.unit_file import Units, pieces, site_rows, units_at_rows
from stratawise.frame.variables import SHARE, shares_of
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


def sample_quality(units: Units, strata: StrataTable, sites: pd.DataFrame) -> SampleQuality:
    """Return how well the primary sites are spread, and how well they match the frame."""
    sites = sites[sites["role"] == "primary"]
    sites_per_unit = strata.n / strata.size
    weights = 1 / sites_per_unit[strata.rows_of(sites["stratum"])]
    columns = quality_columns(list(units))
    rows = site_rows(units, sites)
    at_sites = units_at_rows(units, np.unique(rows), ["unit_id", *columns]).loc[rows]
    variables = []
    classes = []
    for column in columns:
        if column.startswith(MARGIN):
            classes += _class_balance(column, units, strata, at_sites[column])
            continue
        mean, deviation = _mean_and_deviation(units, column)
        if deviation:
            error = np.average(at_sites[column], weights=weights) - mean
            name = column.removeprefix(BALANCE).removeprefix(MAP)
            variables.append(
                VariableBalance(name=name, error=error / deviation, random=len(sites) ** -0.5)
            )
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


def _mean_and_deviation(units: Units, column: str) -> tuple[float, float]:
    """Return the mean and the standard deviation by area of a column of the units."""
    # Sums about the first value lose no digits, and are exactly 0 if all are the same.
    origin = float(units_at_rows(units, np.arange(1), [column]).iloc[0, 0])
    area = 0.0
    total = 0.0
    squares = 0.0
    for piece in pieces(units, [column, SHARE]):
        values = piece[column].to_numpy(float) - origin
        shares = shares_of(piece)
        area += shares.sum()
        total += shares @ values
        squares += shares @ values**2
    mean = total / area
    return origin + mean, float(np.sqrt(max(squares / area - mean**2, 0)))


def _class_balance(
    column: str, units: Units, strata: StrataTable, at_sites: pd.Series
) -> list[ClassBalance]:
    """Compare the sites in each class of a column of the units with the number expected."""
    expected: dict[str, float] = defaultdict(float)
    for piece in pieces(units, [column, "stratum", SHARE]):
        sites_per_cell = (strata.n / strata.size)[strata.rows_of(piece["stratum"])]
        classes = piece[column].cat
        sums = np.bincount(
            classes.codes, sites_per_cell * shares_of(piece), len(classes.categories)
        )
        for label, share in zip(classes.categories, sums, strict=True):
            expected[label] += share
    drawn = at_sites.value_counts()
    name = column.removeprefix(MARGIN)
    return [
        {"map": name, "class": label, "share": share, "sites": int(drawn.get(label, 0))}
        for label, share in expected.items()
    ]
