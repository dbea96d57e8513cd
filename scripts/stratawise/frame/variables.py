"""The frame's units and their variables."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, listing, suggest

# Columns of a grid's units: the share of its cell that a unit covers, and the patch it lies in.
SHARE, PATCH = "cell_share", "cell_patch"


def natural_order(names: Iterable[str]) -> list[str]:
    """Sorted so that 2 comes before 10."""
    return sorted(
        set(names),
        key=lambda name: (
            [int(p) if k % 2 else p for k, p in enumerate(re.split(r"([0-9]+)", name))],
            name,
        ),
    )


def is_categorical(values: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)


def as_classes(values: Any) -> pd.Categorical:
    """Any variable as classes with text names in natural order; the number 1.0 is class "1"."""
    codes, found = pd.factorize(pd.Series(values))
    names = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in found]
    order = {name: k for k, name in enumerate(natural_order(names))}
    lookup = np.array([*(order[name] for name in names), -1], np.int32)
    return pd.Categorical.from_codes(lookup[codes], list(order))


def concatenate(parts: Sequence[pd.Series]) -> Any:
    """One variable from its tiles."""
    if parts[0].dtype != "category":
        return pd.concat(parts, ignore_index=True)
    classes = natural_order(name for part in parts for name in part.cat.categories)
    codes = [part.cat.set_categories(classes).cat.codes.to_numpy() for part in parts]
    return pd.Categorical.from_codes(np.concatenate(codes), classes)


def variable(units: pd.DataFrame, name: str, key: str) -> pd.Series:
    """A variable that has a value in every unit. `key` is the setting that asked for it."""
    if name not in units:
        raise StratawiseError(f'there is no variable "{name}". {suggest(name, units)}', key=key)
    values = units[name]
    if (absent := np.flatnonzero(values.isna())).size:
        ids = units["unit_id"].iloc[absent].tolist() if "unit_id" in units else absent + 1
        raise StratawiseError(
            f'"{name}" has no value for unit {listing(list(ids))}. Fill it in, or leave '
            "these units out with `frame.keep`.",
            key=key,
        )
    return values


def numeric(units: pd.DataFrame, name: str, key: str) -> Floats:
    values = variable(units, name, key)
    if is_categorical(values):
        raise StratawiseError(f'"{name}" holds classes or text. Name a numeric variable.', key=key)
    return np.asarray(values.to_numpy(np.float64))


def coordinates(units: pd.DataFrame, key: str, rows: Ints | slice = slice(None)) -> Floats:
    if "x" not in units or units["x"].iloc[:1].isna().any():
        raise StratawiseError(
            "needs the units' coordinates. Name their columns in `frame.table.x` and "
            "`frame.table.y`.",
            key=key,
        )
    return np.column_stack([units[axis].to_numpy(np.float64)[rows] for axis in "xy"])


def unit_rows(units: pd.DataFrame, sites: pd.DataFrame) -> Ints:
    """The frame's row for each site, or -1."""
    ids = units["unit_id"]
    if not pd.api.types.is_integer_dtype(ids):
        return np.asarray(pd.Index(ids).get_indexer(pd.Index(sites["unit_id"])))
    wanted = pd.to_numeric(sites["unit_id"]).fillna(-1).to_numpy(np.int64)
    rows = np.searchsorted(ids.to_numpy(), wanted)
    for k, patch in enumerate(sites.get(PATCH, [])):
        # The units of a cell follow one another, in the order of their patches.
        stop = np.searchsorted(ids.to_numpy(), wanted[k], "right")
        rows[k] += np.searchsorted(units[PATCH].to_numpy()[rows[k] : stop], patch)
    return np.where(wanted >= 0, rows, -1)
