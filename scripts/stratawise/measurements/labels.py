"""Results that are the labels of classes. Each is read as its class's number, counted from 1."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise.config.derivation import Measured
from stratawise.errors import StratawiseError, setting, suggest
from stratawise.files.table import ResultColumn, Table


def labels_among(results: pd.DataFrame, targets: Mapping[str, Measured]) -> pd.DataFrame:
    """Return the results that are the numbers of classes."""
    labelled = [name for name, target in targets.items() if target.classes]
    return results[results["target"].isin(labelled)]


def amounts_among(results: pd.DataFrame, targets: Mapping[str, Measured]) -> pd.DataFrame:
    """Return the other results, which alone have a size that could be checked or summed up."""
    return results.drop(index=labels_among(results, targets).index)


def class_numbers(table: Table, column: int, target: Measured) -> ResultColumn:
    """Return a column of labels as results, with a problem for each label that is of no class."""
    values = np.full(len(table), np.nan)
    problems: dict[str, StratawiseError] = {}
    for row, cell in enumerate(table.labels(column)):
        # A class may well be called "none", so the classes come before the words for no value.
        label = target.label_of(cell)
        if label is not None:
            values[row] = target.labels.index(label) + 1
        elif cell and not table.is_missing(cell):
            problems.setdefault(cell, _unknown_label(table, column, row, cell, target))
    no_rows = np.zeros(len(table), bool)
    return ResultColumn(values, no_rows, list(problems.values()), False, no_rows.copy(), {})


def _unknown_label(
    table: Table, column: int, row: int, cell: str, target: Measured
) -> StratawiseError:
    advice = setting(f"{table.dialect.key}.replace", {table.text(column)[row]: "CLASS"})
    text = (
        f"is none of the classes. {suggest(cell, target.labels)} Say which it is: {advice}. If "
        f"it means that the site could not be judged, list it in `{table.dialect.key}.missing`."
    )
    return table.cell_error(column, row, text)
