"""The rows of a table that meet a condition on its columns."""

import re

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags
from stratawise.errors import StratawiseError
from stratawise.files.table import Table


def rows_where(table: Table, text: str, key: str) -> Flags:
    """`key` is the setting that holds the condition. An empty cell equals the text ""."""
    condition, columns = expressions.parse(text), {}
    for name in condition.variables:
        column = table.column(name, key)
        cells, found = table.labels(column), table.measurements(column)
        is_code = any(re.fullmatch(r"0\d+", cell) for cell in cells)
        is_text = (
            is_code or found.problems or found.non_detect.any() or np.isnan(found.values).all()
        )
        columns[name] = pd.Series(cells, dtype=object) if is_text else found.values
    try:
        return np.asarray(condition.evaluate(pd.DataFrame(columns)), bool)
    except StratawiseError:
        for name in condition.variables:
            table.numbers(table.column(name, key))
        raise
