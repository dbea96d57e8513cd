"""The columns of labels in a sample that is given to `estimate`."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.derivation import Measured
from stratawise.errors import StratawiseError, suggest
from stratawise.estimation.class_figures import ClassFigures
from stratawise.frame.variables import as_classes, variable


def stated_classes(classes: Iterable[object] | None) -> list[str] | dict[str, str] | None:
    """Return labels or codes of any type, such as a column's distinct values, as a config's."""
    if classes is None:
        return None
    if isinstance(classes, Mapping):
        return {str(code): str(label) for code, label in classes.items()}
    return [str(label) for label in classes]


def class_positions(sample: pd.DataFrame, column: str, target: Measured) -> Floats:
    """Return each site's position in the target's labels, or NaN where it has no label."""
    # This raises an error if the column is absent.
    variable(sample.iloc[:0], column, "sample")
    cells = as_classes(sample[column])
    positions: list[float] = []
    for cell in cells.categories:
        label = target.label_of(cell)
        if label is None and not cell.strip():
            positions.append(np.nan)
            continue
        if label is None:
            hint = suggest(cell, target.labels)
            raise StratawiseError(f'"{cell}" in {column} is no class. {hint}', key="sample")
        positions.append(target.labels.index(label))
    # A missing label has the code -1, which picks the last entry.
    return np.asarray(np.array([*positions, np.nan])[cells.codes])


def class_figures(sample: pd.DataFrame, found: Floats, target: Measured) -> ClassFigures:
    """Return what yields the figures of these classes, with the map's column if there is one."""
    if target.map is None:
        return ClassFigures(target.labels, found)
    variable(sample[~np.isnan(found)], target.map, "sample")
    return ClassFigures(target.labels, found, class_positions(sample, target.map, target))
