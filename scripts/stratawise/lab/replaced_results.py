"""Results that a second measurement of the same sample replaces: over-range ones, and re-runs.

The data frames have a row for each result, with its `site_id`, and with its `source`, which is the
index of its table in `tables`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, counted, listing
from stratawise.files.row_kinds import is_number
from stratawise.lab.lab_table import LabTable

# Results with these columns equal are of the same analyte in the same soil.
SAME_SOIL = ["site_id", "target", "top", "bottom"]


def _groups_of(results: pd.DataFrame) -> pd.Series:
    """Return a number for each result, which those of the same soil share."""
    return results.groupby(SAME_SOIL, dropna=False).ngroup()


def without_repeated_over_range(results: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the results without those above the range that were measured again.

    The results that take their place are marked in the column `replaces`.
    """
    above = results["above_range"]
    if not above.any():
        return results
    groups = _groups_of(results)
    limit = results["value"].where(above).groupby(groups).transform("max")
    columns = results.groupby(["source", "column", "target"]).ngroup()
    # A lower value from the same column is a replicate that happened to fall within the range.
    is_other_column = ~columns.isin(columns[above])
    is_high_enough = ~(results["value"] < limit) | is_other_column
    is_repeat = groups.isin(groups[above]) & ~above & ~results["non_detect"] & is_high_enough
    is_replaced = above & groups.isin(groups[is_repeat])
    # A method for high values is run on borderline samples too, whose first result stands.
    in_repeat_column = is_other_column & columns.isin(columns[is_repeat])
    has_first_result = groups.isin(groups[~above & ~is_other_column])
    is_same_row = results.duplicated(["source", "position", *SAME_SOIL], keep=False)
    is_spare = in_repeat_column & has_first_result & is_same_row
    for analyte, sites in results["site_id"][is_replaced].groupby(results["target"]):
        notes.append(
            f"{analyte} lies above the lab's range at {listing(sites)}. The value that the lab "
            "gives there from a second measurement was used."
        )
    return results.assign(replaces=results["replaces"] | is_repeat)[~is_replaced & ~is_spare]


def over_range_problems(
    results: pd.DataFrame, tables: Sequence[LabTable], notes: list[str]
) -> list[StratawiseError]:
    """Return a problem for results such as >400, unless the settings let them count as 400."""
    problems = []
    for (source, analyte), above in results[results["above_range"]].groupby(["source", "target"]):
        lab = tables[source]
        first = above.sort_values("value", na_position="first").iloc[0]
        column = int(first["column"])
        position = int(first["position"])
        count = counted(len(above), "result")
        opening = "lies above the lab's range. Ask the lab for the value"
        sparse_column = None if lab.settings.above_range else _sparse_column(lab, position)
        if sparse_column is not None:
            text = (
                f'lies above the lab\'s range. If column "{lab.table.headers[sparse_column]}" has '
                f"its second measurement, list both headers in `{lab.key}.analytes.{analyte}`. If "
                f"not, list that column in `{lab.key}.irrelevant`."
            )
            problems.append(lab.table.cell_error(column, position, text))
        elif np.isnan(first["value"]):
            text = f"{opening}, and add it in a further file."
            problems.append(lab.table.cell_error(column, position, text))
        elif not lab.settings.above_range:
            line = lab.table.dialect.own_setting("above_range", "limit")
            text = f"{opening}. Until then, {line} counts {count} as the limit, which is too low."
            problems.append(lab.table.cell_error(column, position, text))
        else:
            notes.append(
                f"{lab.table.cite()}: {analyte} lies above the lab's range in {count}, and counts "
                "as the limit there. The mean and its upper limit are therefore too low. Ask the "
                "lab to dilute and measure again."
            )
    return problems


def _sparse_column(lab: LabTable, position: int) -> int | None:
    """Return an unread column that has a number in this row, and is empty in most others."""
    for column in lab.unused:
        cells = lab.cells(column)
        if is_number(cells[position]) and 2 * cells.count("") >= len(cells):
            return column
    return None


def with_reruns_applied(
    lab: LabTable, results: pd.DataFrame, is_rerun: pd.Series, notes: list[str]
) -> pd.DataFrame:
    """Return one table's results, in which each re-run replaces or joins the first result.

    Refuse re-runs that differ from it, unless the setting `reruns` says what to do.
    """
    groups = _groups_of(results)
    is_first = ~is_rerun & groups.isin(groups[is_rerun])
    is_second = is_rerun & groups.isin(groups[is_first])
    results = results.assign(replaces=results["replaces"] | is_second)
    differs = results["value"].groupby(groups).transform("nunique") > 1
    if lab.settings.reruns == "average" or not (is_first & differs).any():
        return results
    first = results[is_first & differs].iloc[0]
    second = results[is_second & (groups == groups[first.name])].iloc[0]
    count = counted(int((is_first & differs).sum()), "result")
    example = f"{first['target']} at {first['site_id']}"
    if not lab.settings.reruns:
        line = lab.table.dialect.own_setting("reruns", "replace")
        raise lab.table.error(
            f"is a re-run, and gives {second['text']} for {example}, which first had "
            f"{first['text']}. If re-runs hold: {line}, which sets aside {count}. If both are "
            "valid, write average.",
            int(second["position"]),
        )
    notes.append(
        f"{lab.table.cite()}: re-runs replace {count}, such as {first['text']} by "
        f"{second['text']} for {example}."
    )
    return results[~is_first]
