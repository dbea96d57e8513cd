"""Check that the table which the estimators took follows from the plan and the measurements."""

import numpy as np
import pandas as pd

from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.errors import StratawiseError
from stratawise.files.results import csv_bytes, read_csv

# Only the mean of a site's replicates lies between the measurements and the table.
_ROUNDING = 1e-12


def check_site_results(recorded: RecordedEstimate) -> None:
    """Stop unless the archived table has the plan's sites and the archived measurements."""
    if recorded.entry.site_results is None:
        return
    archived = recorded.site_results.table
    # Through the same writer and reader as the archived table, so that both have the same types.
    expected = read_csv(csv_bytes(recorded.observations.site_results(recorded.plan).table))
    subject = f"the table of results of entry {recorded.entry.number}"
    if list(archived) != list(expected) or len(archived) != len(expected):
        raise StratawiseError(f"{subject} has other rows or columns than its measurements give.")
    for column in expected:
        differing = expected["site_id"][~_are_equal(archived[column], expected[column])]
        if len(differing):
            raise StratawiseError(
                f"{subject} has another {column} for site {differing.iloc[0]} than its plan and "
                "its measurements give."
            )


def _are_equal(first: pd.Series, second: pd.Series) -> pd.Series:
    """Return which cells are the same but for rounding, or are empty in both columns."""
    if first.dtype == second.dtype == float:
        slack = _ROUNDING * np.nan_to_num(second.abs().median())
        return pd.Series(np.isclose(first, second, _ROUNDING, slack, equal_nan=True))
    return (first.astype(object) == second.astype(object)) | (first.isna() & second.isna())
