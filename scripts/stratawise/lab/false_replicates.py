"""Find rows of one table that would be averaged as replicates, but are something else.

Replicates may differ in their label and their result, and in nothing else. A further difference
suggests another depth, method or kind of sample.
"""

import re

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, listing
from stratawise.files.conversion import units_in
from stratawise.files.table import folded
from stratawise.lab.column_clues import (
    DEPTH_HEADER,
    MOST_CELLS_EXAMINED,
    MOST_CELLS_SHOWN,
    belongs_to_unread_analyte,
    could_be_result,
    holds_notes_or_dates,
)
from stratawise.lab.lab_table import LabTable
from stratawise.lab.result_layout import ResultLayout

# Another analyte takes many values. A depth or a method under an unknown name takes few: about as
# many as a site has rows. A column with over this many times as many is taken for an analyte.
_ANALYTE_VARIETY = 2
# Each replicate is weighed and timed anew, and has an uncertainty of its own.
_OF_THE_MEASUREMENT = re.compile(
    r"(?i)^(sample[ _])?(mass|weight)\b|einwaage|^duration|[ _](error|uncertainty)"
)


def false_replicate_problems(layout: ResultLayout, results: pd.DataFrame) -> list[StratawiseError]:
    """Return a problem for each column that differs within a site's results of one layer."""
    lab = layout.lab
    keys = ["site_id", "target", "top", "bottom"]
    replicates = results[results.duplicated(keys, keep=False)]
    if replicates.empty:
        return []
    groups = replicates.groupby(keys, dropna=False).ngroup().to_numpy()
    positions = replicates["position"].to_numpy()
    all_labelled = (replicates["replicate"] != "").all()
    most_replicates = int(np.bincount(groups).max())

    problems = []
    for column in _columns_that_must_agree(lab):
        cells = lab.cells(column)
        replicate_cells = pd.Series([cells[position].casefold() for position in positions])
        differs = (replicate_cells.groupby(groups).transform("nunique") > 1).to_numpy()
        if not differs.any() or _may_differ(layout, column, cells, all_labelled, most_replicates):
            continue
        first_group = replicates[groups == groups[differs.argmax()]]
        problems.append(_false_replicates_error(lab, column, cells, first_group))
    return problems


def _columns_that_must_agree(lab: LabTable) -> list[int]:
    """Return the columns that were not read, and those of sample type, analyte and lab number."""
    identifying = {*lab.columns("qc"), *lab.columns("analyte"), *lab.columns("lab_id")}
    free_to_differ = lab.used - identifying
    free_to_differ |= {lab.id_column, *lab.columns("replicate")}
    return sorted(lab.relevant - free_to_differ)


def _may_differ(
    layout: ResultLayout, column: int, cells: list[str], all_labelled: bool, most_replicates: int
) -> bool:
    """Return whether true replicates could differ in a column with these cells.

    `all_labelled` says whether every replicate has a label. `most_replicates` is the largest
    number of them that any result has.
    """
    lab = layout.lab
    header = lab.table.headers[column]
    distinct = set(cells) - {""}
    if holds_notes_or_dates(header, distinct) or belongs_to_unread_analyte(layout, column):
        return True
    if _OF_THE_MEASUREMENT.search(header):
        return True
    if column in lab.columns("qc"):
        return all_labelled or any(cell.casefold().startswith("rep") for cell in distinct)
    if DEPTH_HEADER.search(folded(header)) or column in lab.columns("analyte"):
        return False
    if column in lab.columns("lab_id"):
        return all_labelled
    is_numeric = all(map(could_be_result, list(distinct)[:MOST_CELLS_EXAMINED]))
    if not is_numeric:
        # A text that is different in every row is some further id.
        return all_labelled and len(distinct) == len(cells)
    return not layout.is_long and _looks_like_analyte(header, distinct, most_replicates)


def _looks_like_analyte(header: str, distinct_cells: set[str], most_replicates: int) -> bool:
    """Return whether a column of numbers has many values, a unit, or a non-detect."""
    return (
        len(distinct_cells) > _ANALYTE_VARIETY * most_replicates
        or bool(units_in(header))
        or any(cell.startswith("<") for cell in distinct_cells)
    )


def _false_replicates_error(
    lab: LabTable, column: int, cells: list[str], replicates: pd.DataFrame
) -> StratawiseError:
    """Return the error for one site's supposed replicates, which differ in this column."""
    first = replicates.iloc[0]
    position = int(first["position"])
    differing = dict.fromkeys(cells[row] for row in replicates["position"])
    text = (
        f'differs between the rows of {first["target"]} at site "{first["site_id"]}" '
        f"({listing(differing, MOST_CELLS_SHOWN)}), so they are no replicates. If it holds depths "
        f"or labels replicates, name it in `{lab.key}.columns` as top, bottom, depth or replicate. "
        "Otherwise "
        f"{lab.how_to_choose_rows(column)}."
    )
    return lab.unclear_column_error(column, text, position)
