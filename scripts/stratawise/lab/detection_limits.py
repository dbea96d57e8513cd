"""The limits of non-detects that state none, such as a bare ND."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError
from stratawise.lab.lab_table import LabTable


def fill_in_detection_limits(
    values: pd.DataFrame,
    tables: Sequence[LabTable],
    declared: Mapping[str, float],
    notes: list[str],
) -> list[StratawiseError]:
    """Give a value, in place, to each non-detect that has none, and return the problems.

    It gets the `declared` limit, or else the highest stated one, or else the lowest result.
    """
    problems = []
    lacks_limit = values["value"].isna() & values["non_detect"]
    for analyte, without_limit in values[lacks_limit].groupby("target"):
        limit, basis = _inferred_limit(values[values["target"] == analyte])
        limit = declared.get(str(analyte), limit)
        first = without_limit.iloc[0]
        lab = tables[first["source"]]
        key = f"`{lab.key}.detection_limits.{analyte}`"
        if np.isnan(limit):
            problems.append(lab.table.error(f"states no limit. Set {key}.", first["position"]))
        elif analyte not in declared:
            notes.append(
                f"{len(without_limit)} non-detects of {analyte} state no limit. The {basis}, "
                f"{limit:g}, stands for it; the true one belongs in {key}."
            )
        values.loc[without_limit.index, "value"] = limit
    return problems


def _inferred_limit(results: pd.DataFrame) -> tuple[float, str]:
    """Return the limit that an analyte's results suggest, or NaN, and what it is based on."""
    highest_stated = results["value"][results["non_detect"]].max()
    if not np.isnan(highest_stated):
        return highest_stated, "highest limit stated"
    detected = ~results["non_detect"] & (results["value"] > 0)
    return results["value"][detected].min(), "lowest result"
