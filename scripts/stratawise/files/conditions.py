"""The rows of a table that meet a condition on its columns."""

import re

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError
from stratawise.files.table import Table


def rows_where(table: Table, text: str, key: str) -> Flags:
    """Return which rows meet a condition such as `depth < 30`. An empty cell equals the text "".

    `key` is the setting that holds the condition, for messages.
    """
    condition = expressions.parse(text)
    columns = {}
    for name in condition.variables:
        columns[name] = _numbers_or_text(table, table.column(name, key))
    try:
        return np.asarray(condition.evaluate(pd.DataFrame(columns)), bool)
    except StratawiseError:
        # If a cell that is no number is to blame, reading the numbers names that cell.
        for name in condition.variables:
            table.numbers(table.column(name, key))
        raise


def has_columns_of(table: Table, text: str | None) -> bool:
    """Return whether a table has all the columns that a condition names, if there is one."""
    return not text or all(map(table.matches, expressions.parse(text).variables))


def _numbers_or_text(table: Table, column: int) -> "Floats | pd.Series":
    """Return a column as numbers if it holds nothing else, and otherwise as text."""
    labels = table.labels(column)
    results = table.measurements(column)
    has_leading_zeros = any(re.fullmatch(r"0\d+", text) for text in labels)
    has_other_text = bool(results.problems) or results.non_detect.any()
    if has_leading_zeros or has_other_text or np.isnan(results.values).all():
        return pd.Series(labels, dtype=object)
    return results.values
