"""Checks of the tables that several public functions take."""

import numpy as np
import pandas as pd

from stratawise.config.precision import WHOLE_AREA
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, numeric, variable


def checked_strata(units: pd.DataFrame, strata: pd.Series) -> pd.Categorical:
    """Return the stratum of each unit as a class, or stop unless every unit has one."""
    if not strata.index.equals(units.index) or strata.isna().any():
        raise StratawiseError(
            "must name a stratum for every unit, with the units' index.", key="strata"
        )
    return as_classes(strata)


def checked_allocation(allocation: pd.DataFrame) -> pd.DataFrame:
    """Return a table of strata with their names as text and a domain. It must have sizes."""
    names = np.asarray(as_classes(variable(allocation, "stratum", "allocation")))
    numeric(allocation, "size", "allocation")
    return allocation.assign(stratum=names, domain=allocation.get("domain", WHOLE_AREA))
