"""Prior points that are listed twice: at one place, or with rounded coordinates."""

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.frame.variables import coordinates
from stratawise.models.variogram import bounding_diagonal

# Points within this share of the prior's diagonal differ by rounding alone.
_COINCIDENT_SHARE = 1e-7
# Copies are sought among so many neighbours. The distance to the last of them is the prior's
# usual spacing, which a copy of every point would not spoil.
_NEIGHBOURS = 3
# Equal values within this share of that spacing are one measurement.
_COPY_SHARE = 0.15
# Among many equal values, such as non-detects, two side by side are no surprise. A value is rare
# if at most so many points have it, or at most one point in so many.
_RARE_COUNT = 4
_RARE_ONE_IN = 5


def without_duplicates(
    prior: pd.DataFrame, values: Floats, key: str
) -> tuple[pd.DataFrame, Floats, list[str]]:
    """Return the prior and its values with duplicates merged, and warnings that say so.

    Points at one place become one, with their mean, because the kriging matrix needs that. So does
    a point with its copy nearby, which would say that there is no nugget.
    """
    warnings = []
    if len(prior) > 1:
        count = len(prior)
        prior, values = _merge_pairs(prior, values, _coincident_pairs(coordinates(prior, key)))
        if len(prior) < count:
            warnings.append(
                f"{key}: {count - len(prior)} prior points coincide with another, "
                "and were averaged."
            )
    if len(prior) > 1:
        count = len(prior)
        prior, values = _merge_pairs(prior, values, _copied_pairs(coordinates(prior, key), values))
        if len(prior) < count:
            warnings.append(
                f"{key}: {count - len(prior)} prior points repeat the value of one very near, "
                "and were taken for copies of it."
            )
    return prior, values, warnings


def _merge_pairs(prior: pd.DataFrame, values: Floats, pairs: Ints) -> tuple[pd.DataFrame, Floats]:
    """Return the first row and the mean value of each group of points that the `pairs` link."""
    count = len(prior)
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    group_count, group = scipy.sparse.csgraph.connected_components(links, directed=False)
    if group_count == count:
        return prior, values
    _, first_rows = np.unique(group, return_index=True)
    return prior.iloc[first_rows], np.bincount(group, values) / np.bincount(group)


def _coincident_pairs(xy: Floats) -> Ints:
    """Return pairs of rows that link all points at one place, one pair in each row."""
    places, first_row, place_of_row = np.unique(xy, axis=0, return_index=True, return_inverse=True)
    identical = np.column_stack([np.arange(len(xy)), first_row[place_of_row]])
    radius = _COINCIDENT_SHARE * bounding_diagonal(xy)
    close_places = scipy.spatial.KDTree(places).query_pairs(radius, output_type="ndarray")
    return np.vstack([identical, first_row[close_places]])


def _copied_pairs(xy: Floats, values: Floats) -> Ints:
    """Return the pairs of rows that are very near and have the same rare value."""
    distance, neighbours = scipy.spatial.KDTree(xy).query(xy, min(_NEIGHBOURS + 1, len(xy)))
    # The nearest to each point is itself.
    distance = distance[:, 1:]
    neighbours = neighbours[:, 1:]
    is_close = distance < _COPY_SHARE * np.median(distance[:, -1])
    _, value_number = np.unique(values, return_inverse=True)
    is_equal = value_number[neighbours] == value_number[:, None]
    points_with_value = np.bincount(value_number)[value_number]
    is_rare = points_with_value <= max(_RARE_COUNT, len(values) // _RARE_ONE_IN)
    rows, ranks = np.nonzero(is_close & is_equal & is_rare[:, None])
    return np.column_stack([rows, neighbours[rows, ranks]])
