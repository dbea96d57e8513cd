"""The columns of the units that a balanced sample is drawn with."""

from typing import Any

import numpy as np
import pandas as pd

from stratawise.config.choices import Selection
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, variable
from stratawise.models.population import Population
from stratawise.selection.balance import BALANCE, MARGIN
from stratawise.selection.schemes import SCHEMES

# More suggest a measured variable, and each class is one more equation in every step.
_MOST_CLASSES = 100


def _few_classes(population: Population, name: str, key: str) -> pd.Categorical:
    classes = as_classes(variable(population.units, name, key))
    if len(classes.categories) > _MOST_CLASSES:
        raise StratawiseError(
            f'"{name}" has {len(classes.categories):,} different values, and the most is '
            f"{_MOST_CLASSES}. Name a map of fewer classes. A measured variable belongs in "
            "`selection.balance`.",
            key=key,
        )
    return classes


def balancing_columns(population: Population, selection: Selection) -> pd.DataFrame:
    """By default the targets' predictions. A variable of classes gives a column for each."""
    columns: dict[str, Any] = {}
    if not SCHEMES[selection.method].balanced:
        return pd.DataFrame(index=population.units.index)
    for name in population.surfaces if selection.balance is None else selection.balance:
        if population.is_numeric(name, "selection.balance"):
            variables = {name: population.values(name, "selection.balance")}
        else:
            classes = _few_classes(population, name, "selection.balance")
            variables = {f"{name}={c}": classes == c for c in classes.categories[1:]}
        for label, values in variables.items():
            centred = values - population.mean(values)
            if np.ptp(centred):
                columns[BALANCE + label] = (centred / centred.std()).astype(np.float32)
    for name in selection.margins:
        columns[MARGIN + name] = _few_classes(population, name, "selection.margins")
    return pd.DataFrame(columns, population.units.index)
