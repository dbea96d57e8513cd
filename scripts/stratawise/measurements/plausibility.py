"""Results that no soil can have, and that must therefore be in another unit."""

import pandas as pd

from stratawise.measurements.target_derivation import STOCK_UNITS, TargetDerivation

# In `STOCK_UNITS`. The densities run from below that of peat to above that of quartz.
_PLAUSIBLE_RANGES = {"density": (0.01, 3), "stones": (0, 100)}
# A wrong unit spoils all rows of an analyte, and a few are enough to show it.
_MOST_ROWS_NAMED = 3


def implausible(derivation: TargetDerivation, values: pd.DataFrame) -> list[tuple[int, str]]:
    """Return the first rows with an impossible density or share of stones, each with a reason.

    Each row of `values` has a target (the analyte) and a value. Rows are named by their index.
    """
    problems = []
    for analyte, part in derivation.parts.items():
        results = values["value"][values["target"] == analyte]
        if part not in _PLAUSIBLE_RANGES or results.empty:
            continue
        scaled = results * derivation.scale(analyte, STOCK_UNITS[part])
        wrong_rows = results.index[~scaled.between(*_PLAUSIBLE_RANGES[part])]
        unit = derivation.unit(analyte)
        for row in wrong_rows[:_MOST_ROWS_NAMED]:
            problems.append((int(row), f"{analyte} cannot be {results[row]:g} {unit}"))
    return problems
