"""Sheets that have a column for each sample, and how to turn them upright."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import zip_longest

from stratawise.files.cell_formats import Shown
from stratawise.files.delimited import HEADER_SEARCH_ROWS, Rows
from stratawise.files.row_kinds import is_blank, is_number
from stratawise.files.sheet_content import Mark
from stratawise.files.table import folded, label

# Tells whether a text is the id of a sample.
IdTest = Callable[[str], bool]

_SAMPLE_TITLE = re.compile(r"(site|sample|client)(_?(id|name))?:?")
_FLAG_TITLE = re.compile(r"(?i)q|qual\w*\.?|flags?")
# These stand under each sample's id, and would make a column of their own.
_RESULT_TITLES = ("Result", "Conc")
# The title of a row or a column is sought in so many of its first cells.
_TITLE_CELLS = 8


def has_samples_in_columns(rows: Rows, is_id: IdTest) -> bool:
    """Return whether some row has several different ids, and more than any column has."""
    ids_by_row = defaultdict(set)
    ids_by_column = defaultdict(set)
    for position, (_, row) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        for column, text in _ids_in(row, is_id).items():
            ids_by_row[position].add(text)
            ids_by_column[column].add(text)
    most_in_a_row = max(map(len, ids_by_row.values()), default=0)
    most_in_a_column = max(map(len, ids_by_column.values()), default=0)
    return most_in_a_row > max(most_in_a_column, 1)


def _ids_in(row: Sequence[object], is_id: IdTest) -> dict[int, str]:
    """Return a row's ids by their column."""
    ids = {}
    for column, cell in enumerate(row):
        text = label(cell)
        if not text or not is_id(text):
            continue
        # A result may happen to equal an id such as 12.
        if not is_number(cell) or _has_sample_title(row):
            ids[column] = text
    return ids


def _has_sample_title(row: Sequence[object]) -> bool:
    return any(_SAMPLE_TITLE.fullmatch(folded(label(cell))) for cell in row[:_TITLE_CELLS])


def turned(rows: Rows) -> Rows:
    """Return the columns as numbered rows. One of flags is written into the results to its left."""
    columns = zip_longest(*(row for _, row in rows), fillvalue="")
    upright_rows: Rows = []
    for number, cells in enumerate(columns, 1):
        if upright_rows and _has_flag_title(cells):
            previous_number, results = upright_rows[-1]
            flagged = list(map(_with_flag, results, cells))
            upright_rows[-1] = (previous_number, flagged)
        elif not is_blank(cells):
            untitled = ["" if cell in _RESULT_TITLES else cell for cell in cells]
            upright_rows.append((number, untitled))
    return upright_rows


def turned_marks(marks: list[Mark], rows: Rows) -> list[Mark]:
    """Return the marks on these rows, with the places that they have once the rows are turned."""
    column_of_row: dict[int | None, int | None] = {None: None}
    column_of_row |= {number: column for column, (number, _) in enumerate(rows)}
    return [
        Mark(None if mark.column is None else mark.column + 1, column_of_row[mark.row], mark.text)
        for mark in marks
        if mark.row in column_of_row
    ]


def _has_flag_title(cells: Sequence[object]) -> bool:
    return any(_FLAG_TITLE.fullmatch(label(cell)) for cell in cells[:_TITLE_CELLS])


def _with_flag(result: object, flag: object) -> object:
    """Return a result with its flag, as in "<5" or "12 J". Any other cell stays as it is."""
    # A merged cell stands in both columns.
    if flag in ("", result) or not is_number(result):
        return result
    text = f"{flag}{label(result)}" if flag in ("<", ">") else f"{label(result)} {flag}"
    return text if isinstance(result, str) else Shown(text)
