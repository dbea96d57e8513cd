"""The covariates at the prior's points: from the frame, or from the columns of the prior's file."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
import shapely

from stratawise.arrays import Floats, Ints
from stratawise.config.stages import Sources
from stratawise.files.table import Table
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import as_classes, coordinates, is_categorical

# A point belongs to a unit if it lies no further from it than that unit's neighbours do. So many of
# the nearest units count as its neighbours.
_NEIGHBOURING_UNITS = 3


def covariates_from_table(table: Table, frame: StoredFrame, variables: list[str]) -> pd.DataFrame:
    """Read these variables from the prior's file, as classes where the frame has classes."""
    covariates: dict[str, Any] = {}
    for name in variables:
        column = table.column(name, "prior.covariates_from")
        if is_categorical(frame.column(name, "trend", tile=0)):
            covariates[name] = _read_classes(table, column)
        else:
            covariates[name] = table.numbers(column)
    return pd.DataFrame(covariates)


def _read_classes(table: Table, column: int) -> pd.Categorical:
    """Read a column of classes: as numbers if all are, unless a code such as 07 must stay text."""
    numbers = table.measurements(column)
    labels = table.labels(column)
    has_leading_zero = any(label.startswith("0") and label != "0" for label in labels)
    if numbers.problems or has_leading_zero:
        return as_classes([None if table.is_missing(label) else label for label in labels])
    return as_classes(numbers.values)


def covariates_from_frame(
    sources: Sources,
    frame: StoredFrame,
    points: pd.DataFrame,
    variables: list[str],
    unit_rows: Ints | None,
) -> pd.DataFrame:
    """Return these variables at the points, with gaps where the frame has no data.

    A raster or a polygon layer is read at each point's x and y. A column of a list is taken from
    the point's unit, whose row is in `unit_rows`.
    """
    covariates = pd.DataFrame(index=points.index)
    if any(name in sources.layers for name in variables):
        from stratawise.frame.gap_filling import gap_fillers
        from stratawise.frame.layers import open_layers

        xy = points[["x", "y"]].to_numpy()
        with open_layers(sources) as layers:
            fillers = gap_fillers(layers, frame.geometry)
            for name, layer in layers.items():
                values = layer.at_points(xy, frame.geometry.crs, frame.geometry.grid)
                if name in fillers:
                    values = fillers[name].at_points(values, xy)
                covariates[name] = layer.finish(values)
    list_columns = [name for name in variables if name not in sources.layers]
    if unit_rows is not None and list_columns:
        units = frame.read([("trend", name) for name in list_columns])
        for name in list_columns:
            covariates[name] = units[name].reindex(unit_rows).array
    return covariates


def prefer_file_covariates(covariates: pd.DataFrame, from_file: pd.DataFrame) -> None:
    """Overwrite the first rows of `covariates`, the file's points, with the file's columns."""
    for name in from_file:
        of_rounds = covariates[name][len(from_file) :]
        joined = pd.concat([from_file[name], of_rounds])
        if is_categorical(from_file[name]):
            covariates[name] = as_classes(joined.astype(object))
        else:
            covariates[name] = joined.to_numpy()


def match_to_units(points: pd.DataFrame, frame: StoredFrame) -> Ints:
    """Return the row of each point's unit in a list, by its id or else its position, or -1.

    A point without coordinates gets those of its unit, in `points` itself.
    """
    has_polygons = "geometry" in frame.columns
    units = frame.read([("frame.table", "geometry")] if has_polygons else [])
    rows = pd.Index(units["unit_id"].astype(str)).get_indexer(pd.Index(points["id"]))

    by_position = np.flatnonzero((rows < 0) & points[["x", "y"]].notna().all(axis=1))
    if frame.geometry.extent and len(by_position):
        xy = points[["x", "y"]].to_numpy()[by_position]
        rows[by_position] = _nearby_units(xy, units)
        if has_polygons:
            polygons = shapely.STRtree(shapely.from_wkb(units["geometry"]))
            inside, polygon_rows = polygons.query(shapely.points(xy), predicate="intersects")
            rows[by_position[inside]] = polygon_rows

    only_by_id = (rows >= 0) & points["x"].isna().to_numpy()
    points.loc[only_by_id, ["x", "y"]] = units[["x", "y"]].to_numpy()[rows[only_by_id]]
    return np.asarray(rows)


def _nearby_units(xy: Floats, units: pd.DataFrame) -> Ints:
    """Return the row of the unit nearest to each point, or -1 if that unit is too far away."""
    tree = scipy.spatial.KDTree(coordinates(units, "prior"))
    distance, nearest = tree.query(xy)
    # The nearest unit to a unit is that unit itself.
    neighbour_rank = min(_NEIGHBOURING_UNITS + 1, len(units))
    neighbour_distance = tree.query(tree.data[nearest], [neighbour_rank])[0][:, 0]
    return np.where(distance <= neighbour_distance, nearest, -1)
