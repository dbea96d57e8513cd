"""Read the flags with which a lab marks results as non-detects, above its range, or rejected."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Flags
from stratawise.errors import StratawiseError, counted, setting
from stratawise.files import numbers
from stratawise.files.table import Dialect, Table
from stratawise.lab.lab_table import LabTable
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.vocabulary import HEADERS, QUALIFIERS, YES_NO_QUALIFIERS
from stratawise.measurements.headings import squeezed

# What a lab's flag looks like, such as "UJ", "J+" or "b". Other text after a number is no flag.
_FLAG_SHAPE = re.compile(r"[A-Z*]{1,3}[-+]?|[a-z]")
_DECIMAL_NUMBER = re.compile(r"\d+[.,]\d+")
# A column of measurements shows itself in its first rows.
_ROWS_SEARCHED_FOR_NUMBERS = 50


@dataclass(frozen=True)
class QualifiedRows:
    """The rows that flags mark, by what the flags mean, and the problems with any flags."""

    non_detect: Flags
    above_range: Flags
    rejected: Flags
    problems: list[StratawiseError]


@dataclass(frozen=True)
class _FlagColumn:
    """The flag of each row in one column. `yes_no` has what yes and no mean there, if anything.

    The column is `shared` if it stands beside several columns of results, and names none of them.
    """

    column: int
    flags: list[str]
    yes_no: Mapping[str, str]
    shared: bool


def read_qualifiers(
    layout: ResultLayout,
    results: AnalyteColumn,
    table: Table,
    inline_flags: dict[int, str],
    has_result: Flags,
) -> QualifiedRows:
    """Return what the flags say of one analyte's results. A flag that is not known is a problem.

    `table` has only the rows of these results. `inline_flags` has, by row, the flags that stand in
    the result's own cell, as in "0.5 U".
    """
    lab = layout.lab
    marked = {
        meaning: np.zeros(len(table), bool) for meaning in ("non_detect", "above_range", "rejected")
    }
    problems = []
    declared = {flag.casefold(): meaning for flag, meaning in lab.settings.qualifiers.items()}
    for source in _flag_columns(layout, results, table, inline_flags):
        meanings = {**QUALIFIERS, **declared, **source.yes_no}
        codes, flags = pd.factorize(pd.Series(source.flags, dtype=object))
        for code, flag in enumerate(flags):
            meaning = _meaning_of(flag, meanings, table)
            if meaning == "detected":
                continue
            rows = codes == code
            if meaning is None:
                if (rows & has_result).any():
                    row = int(np.argmax(rows & has_result))
                    problems.append(_unknown_flag_error(table, results, source, row))
            elif source.shared:
                problems.append(_shared_flags_error(lab, source.column))
            else:
                marked[meaning] |= rows
    return QualifiedRows(marked["non_detect"], marked["above_range"], marked["rejected"], problems)


def _flag_columns(
    layout: ResultLayout, results: AnalyteColumn, table: Table, inline_flags: dict[int, str]
) -> list[_FlagColumn]:
    """Return every column that flags these results, starting with the results' own."""
    sources = []
    if inline_flags:
        flags = [inline_flags.get(row, "") for row in range(len(table))]
        sources.append(_FlagColumn(results.column, flags, yes_no={}, shared=False))
    for role in ("qualifier", *YES_NO_QUALIFIERS):
        columns, shared = layout.companions(results, role)
        for column in columns:
            cells = table.text(column)
            # A column Q of measurements is another analyte.
            if not any(map(_DECIMAL_NUMBER.fullmatch, cells[:_ROWS_SEARCHED_FOR_NUMBERS])):
                yes_no = _meaning_of_yes_and_no(role, table.headers[column])
                sources.append(_FlagColumn(column, cells, yes_no, shared))
    return sources


def _meaning_of_yes_and_no(role: str, header: str) -> dict[str, str]:
    """Return what yes and no mean in a column. If its role is "qualifier", its header decides."""
    if role in YES_NO_QUALIFIERS:
        return YES_NO_QUALIFIERS[role]
    for yes_no_role, meanings in YES_NO_QUALIFIERS.items():
        if squeezed(header) in HEADERS[yes_no_role]:
            return meanings
    return {}


def _meaning_of(flag: str, meanings: Mapping[str, str], table: Table) -> str | None:
    """Return "detected", "non_detect", "above_range" or "rejected", or None if it is not known."""
    if flag.casefold() in meanings:
        return meanings[flag.casefold()]
    is_non_detect, _limit = numbers.split_non_detect(flag)
    if is_non_detect:
        return "non_detect"
    if table.is_missing(flag):
        return "detected"
    return None


def _unknown_flag_error(
    table: Table, results: AnalyteColumn, source: _FlagColumn, row: int
) -> StratawiseError:
    flag = source.flags[row]
    if source.column == results.column and not _FLAG_SHAPE.fullmatch(flag):
        return table.unreadable(source.column, row)
    opening = f'the qualifier "{flag}" in column "{table.headers[source.column]}" is not known.'
    advice = qualifier_advice(flag, source.flags.count(flag), table.dialect, flag.casefold() == "r")
    return table.error(f"{opening} {advice}", row)


def qualifier_advice(flag: str, count: int, dialect: Dialect, seems_rejection: bool) -> str:
    """Return how to say what a flag on `count` results means. Only a likely meaning gets a line."""
    key = f"{dialect.key}.qualifiers"
    if not seems_rejection:
        return (
            f"It marks {counted(count, 'result')}. Say what it means in `{key}`: detected, "
            "non_detect, above_range or rejected."
        )
    return (
        f"If it is a rejection: {setting(key, {flag: 'rejected'})}, which sets aside "
        f"{counted(count, 'result')}. If not, write detected in its place."
    )


def _shared_flags_error(lab: LabTable, column: int) -> StratawiseError:
    """Return the error for a column of flags that does not say which analyte they are for."""
    return lab.unclear_column_error(
        column,
        "holds flags, beside several columns of results. Say whose they are: name it in "
        f"`{lab.key}.columns` as ANALYTE_qualifier, for each analyte that it serves.",
    )
