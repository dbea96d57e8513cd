"""Prior points that stand twice: at one place, or with rounded coordinates."""

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.frame.variables import coordinates

# Equal values within this share of the usual distance to the third neighbour are one measurement.
_REPEAT = 0.15


def without_twins(
    prior: pd.DataFrame, values: Floats, key: str
) -> tuple[pd.DataFrame, Floats, list[str]]:
    """Points at one place become one, with their mean; the kriging matrix needs that.

    So does a point with its copy nearby, which would say that there is no nugget.
    """
    notes = []
    for find, text in (
        (_coincident, "coincide with another, and were averaged"),
        (_repeated, "repeat the value of one very near, and were taken for copies of it"),
    ):
        if len(prior) < 2:
            break
        pairs = find(coordinates(prior, key), values)
        links = scipy.sparse.coo_array(
            (np.ones(len(pairs)), tuple(pairs.T)), (len(prior), len(prior))
        )
        count, group = scipy.sparse.csgraph.connected_components(links, directed=False)
        if count < len(prior):
            notes.append(f"{key}: {len(prior) - count} prior points {text}.")
            prior = prior.iloc[np.unique(group, return_index=True)[1]]
            values = np.bincount(group, values) / np.bincount(group)
    return prior, values, notes


def _coincident(xy: Floats, _: Floats) -> Ints:
    places, first, place = np.unique(xy, axis=0, return_index=True, return_inverse=True)
    near = scipy.spatial.KDTree(places).query_pairs(
        1e-7 * np.hypot(*np.ptp(xy, axis=0)), output_type="ndarray"
    )
    return np.vstack([np.column_stack([np.arange(len(xy)), first[place]]), first[near]])


def _repeated(xy: Floats, values: Floats) -> Ints:
    distance, near = scipy.spatial.KDTree(xy).query(xy, min(4, len(xy)))
    close = distance[:, 1:] < _REPEAT * np.median(distance[:, -1])
    # Among many equal values, such as non-detects, two of them side by side are no surprise.
    kind = np.unique(values, return_inverse=True)[1]
    rare = np.bincount(kind)[kind] <= max(4, len(values) // 5)
    point, rank = np.nonzero(close & (kind[near[:, 1:]] == kind[:, None]) & rare[:, None])
    return np.column_stack([point, near[point, rank + 1]])
