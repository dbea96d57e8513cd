"""The limits of non-detects that state none, such as a bare ND."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, listing
from stratawise.files.row_kinds import is_number
from stratawise.lab.lab_table import LabTable

_LIMIT_HEADER = re.compile(r"(?i)l[ií]mit|gren[sz]|gräns|(lo[dqr]|[drq]l|\bl[dq])\b")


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
        unread_limits = [] if analyte in declared else _unread_limits(lab, first["position"])
        if unread_limits:
            text = (
                f"a non-detect of {analyte} states no limit, but {listing(unread_limits)} may hold "
                f"it. Name the right column as detection_limit in `{lab.key}.columns`, or set "
                f"{key}."
            )
            problems.append(lab.table.error(text, first["position"]))
        elif np.isnan(limit):
            problems.append(lab.table.error(f"states no limit. Set {key}.", first["position"]))
        elif analyte not in declared:
            notes.append(
                f"{len(without_limit)} non-detects of {analyte} state no limit. The {basis}, "
                f"{limit:g}, stands for it; the true one belongs in {key}."
            )
        values.loc[without_limit.index, "value"] = limit
    return problems


def _unread_limits(lab: LabTable, position: int) -> list[str]:
    """Return the unread columns that may give the limit, in a table with a row for each result."""
    if not lab.columns("analyte"):
        return []
    headers = lab.table.headers
    columns = [column for column in lab.unused if is_number(lab.cells(column)[position])]
    return [f'"{headers[column]}"' for column in columns if _LIMIT_HEADER.search(headers[column])]


def _inferred_limit(results: pd.DataFrame) -> tuple[float, str]:
    """Return the limit that an analyte's results suggest, or NaN, and what it is based on."""
    highest_stated = results["value"][results["non_detect"]].max()
    if not np.isnan(highest_stated):
        return highest_stated, "highest limit stated"
    detected = ~results["non_detect"] & (results["value"] > 0)
    return results["value"][detected].min(), "lowest result"
