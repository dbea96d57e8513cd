"""The frame's units and their variables.

The units are the rows of a data frame. Wherever a function takes a `key`, that is the setting
which asked for the variable, and errors name it.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, listing, suggest

# The column with the share of its cell that a unit of a grid covers.
SHARE = "cell_share"
# The column with the patch that a unit of a grid lies in, as a position in `Ground.patches`.
PATCH = "cell_patch"
# How a unit's column begins that holds its class by a target's map, counted from 0.
MAPPED_CLASS = "mapped_class_of_"


def natural_order(names: Iterable[str]) -> list[str]:
    """Return the distinct names, sorted so that 2 comes before 10."""
    return sorted(set(names), key=_natural_key)


def _natural_key(name: str) -> tuple[list[str | int], str]:
    """Return the name's runs of text and of digits, and the name itself to tell 01 from 1."""
    # Splitting at a captured group puts the runs of digits at the odd positions.
    runs = re.split(r"([0-9]+)", name)
    return [int(run) if position % 2 else run for position, run in enumerate(runs)], name


def is_categorical(values: pd.Series) -> bool:
    """Return whether a variable holds classes, text or flags, as opposed to numbers."""
    return not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)


def as_classes(values: Any) -> pd.Categorical:
    """Return any variable as classes with text names in natural order; 1.0 is class "1"."""
    codes, distinct = pd.factorize(pd.Series(values))
    names = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in distinct]
    classes = natural_order(names)
    position = {name: index for index, name in enumerate(classes)}
    # A missing value has the code -1, which picks the last entry and so stays -1.
    new_codes = np.array([position[name] for name in names] + [-1], np.int32)
    return pd.Categorical.from_codes(new_codes[codes], classes)


def concatenate(parts: Sequence[pd.Series]) -> Any:
    """Join the parts of one variable, each of which may know only some of its classes."""
    if parts[0].dtype != "category":
        return pd.concat(parts, ignore_index=True)
    classes = natural_order(name for part in parts for name in part.cat.categories)
    codes = [part.cat.set_categories(classes).cat.codes.to_numpy() for part in parts]
    return pd.Categorical.from_codes(np.concatenate(codes), classes)


def joined_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join tables of units that have the same columns, with the classes of each merged."""
    return pd.DataFrame(
        {name: concatenate([table[name] for table in tables]) for name in tables[0]}
    )


def variable(units: pd.DataFrame, name: str, key: str) -> pd.Series:
    """Return a variable, which must have a value in every unit."""
    if name not in units:
        raise StratawiseError(f'there is no variable "{name}". {suggest(name, units)}', key=key)
    values = units[name]
    missing = np.flatnonzero(values.isna())
    if missing.size:
        ids = units["unit_id"].iloc[missing].tolist() if "unit_id" in units else missing + 1
        raise StratawiseError(
            f'"{name}" has no value for unit {listing(list(ids))}. Fill it in, or leave '
            "these units out with `frame.keep`.",
            key=key,
        )
    return values


def numeric(units: pd.DataFrame, name: str, key: str) -> Floats:
    """Return a variable, which must have a number in every unit."""
    values = variable(units, name, key)
    if is_categorical(values):
        raise StratawiseError(f'"{name}" holds classes or text. Name a numeric variable.', key=key)
    return np.asarray(values.to_numpy(np.float64))


def coordinates(units: pd.DataFrame, key: str, rows: Ints | slice = slice(None)) -> Floats:
    """Return x and y of the units in these rows, as the two columns of an array."""
    # Either all units of a frame have coordinates or none has, so the first one tells.
    if "x" not in units or units["x"].iloc[:1].isna().any():
        raise StratawiseError(
            "needs the units' coordinates. Name their columns in `frame.table.x` and "
            "`frame.table.y`.",
            key=key,
        )
    return np.column_stack([units[axis].to_numpy(np.float64)[rows] for axis in ("x", "y")])


def shares_of(units: pd.DataFrame) -> Floats:
    """Return the share of its cell that each unit covers, which is 1 unless the frame has parts."""
    return units[SHARE].to_numpy(float) if SHARE in units else np.ones(len(units))


def unit_rows(units: pd.DataFrame, sites: pd.DataFrame) -> Ints:
    """Return the row of each site's unit in the frame, or -1 for a site that has none."""
    if not pd.api.types.is_integer_dtype(units["unit_id"]):
        return np.asarray(pd.Index(units["unit_id"]).get_indexer(pd.Index(sites["unit_id"])))
    # Ids that are numbers are in ascending order.
    frame_ids = units["unit_id"].to_numpy()
    site_ids = pd.to_numeric(sites["unit_id"]).fillna(-1).to_numpy(np.int64)
    rows = np.searchsorted(frame_ids, site_ids)
    if PATCH in sites:
        # The units of a cell follow one another, in the order of their patches.
        stops = np.searchsorted(frame_ids, site_ids, "right")
        for site, patch in enumerate(sites[PATCH]):
            patches_of_cell = units[PATCH].to_numpy()[rows[site] : stops[site]]
            rows[site] += np.searchsorted(patches_of_cell, patch)
    return np.where(site_ids >= 0, rows, -1)
