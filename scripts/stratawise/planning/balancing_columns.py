"""The columns of the units that a balanced sample is drawn with."""

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.choices import Selection
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, variable
from stratawise.models.population import Population
from stratawise.selection.balance import BALANCE, MARGIN
from stratawise.selection.schemes import SCHEMES

# More suggest a measured variable, and each class is one more equation in every step.
_MOST_CLASSES = 100


def balancing_columns(population: Population, selection: Selection) -> pd.DataFrame:
    """Return the standardised variables to balance on, and the classes of the margins.

    The variables are by default the targets' predictions. One that is constant is left out.
    """
    if not SCHEMES[selection.method].balanced:
        return pd.DataFrame(index=population.units.index)
    names = list(population.surfaces) if selection.balance is None else selection.balance
    typical = population.typical
    columns: dict[str, Floats | pd.Categorical] = {}
    for name in names:
        for label, values in _as_numbers(population, name).items():
            centred = values - population.mean(values[typical], typical)
            if np.ptp(centred[typical]):
                columns[BALANCE + label] = (centred / centred[typical].std()).astype(np.float32)
    for name in selection.margins:
        columns[MARGIN + name] = _checked_classes(population, name, "selection.margins")
    return pd.DataFrame(columns, population.units.index)


def _as_numbers(population: Population, name: str) -> dict[str, Floats]:
    """Return a numeric variable as it is, or an indicator for each class but the first."""
    key = "selection.balance"
    if population.is_numeric(name, key):
        return {name: population.values(name, key)}
    classes = _checked_classes(population, name, key)
    return {f"{name}={label}": classes == label for label in classes.categories[1:]}


def _checked_classes(population: Population, name: str, key: str) -> pd.Categorical:
    """Return a variable as classes, and refuse it if it has too many."""
    classes = as_classes(variable(population.units, name, key))
    if len(classes.categories) > _MOST_CLASSES:
        raise StratawiseError(
            f'"{name}" has {len(classes.categories):,} different values, and the most is '
            f"{_MOST_CLASSES}. Name a map of fewer classes. A measured variable belongs in "
            "`selection.balance`.",
            key=key,
        )
    return classes
