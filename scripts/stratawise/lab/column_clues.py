"""Guess from its header and its cells what a column holds, when it has no known role."""

import re
from collections.abc import Collection

from stratawise.files import numbers
from stratawise.files.table import folded
from stratawise.lab import vocabulary
from stratawise.lab.result_layout import ResultLayout, header_stem

# Testing a cell is slow, and this many distinct ones show what a column holds.
MOST_CELLS_EXAMINED = 200
# A few cells are enough for the user to recognise a column in a message.
MOST_CELLS_SHOWN = 4

DEPTH_HEADER = re.compile(
    r"depth|horizon|layer|increment|tiefe|prof[ou]nd|diepte|^(top|bottom|upper|lower)(_|$)"
)
_REMARK_HEADER = re.compile(r"note|remark|comment|observation|description|bemerk|opmerk")
_DATE_HEADER = re.compile(r"date(?!d)|datum|time$|timestamp|analy[sz]ed|receiv")
_DATE_OR_TIME = re.compile(r"(\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}).*|\d\d:\d\d.*")
# What may stand before or after an analyte's name in the header of one of its companions.
_ROLE_WORDS = {"method", "nd"}.union(*vocabulary.HEADERS.values())


def is_remark_header(header: str) -> bool:
    """Return whether a header is one of free text."""
    return bool(_REMARK_HEADER.search(folded(header)))


def holds_notes_or_dates(header: str, cells: Collection[str]) -> bool:
    """Return whether the header is one of remarks or dates, or all cells are dates or times."""
    if is_remark_header(header) or _DATE_HEADER.search(folded(header)):
        return True
    return all(map(_DATE_OR_TIME.fullmatch, cells))


def is_censoring_flag(cell: str) -> bool:
    """Return whether a cell is a flag, with no number, for a result beyond the lab's range."""
    if vocabulary.QUALIFIERS.get(cell.casefold(), "detected") != "detected":
        return True
    is_non_detect, limit = numbers.split_non_detect(cell)
    return is_non_detect and not limit


def could_be_result(cell: str) -> bool:
    """Return whether a cell holds a number or a non-detect."""
    sign, digits, _suffix = numbers.split_result(cell)
    return sign == "<" or bool(numbers.readings(digits))


def belongs_to_unread_analyte(layout: ResultLayout, column: int) -> bool:
    """Return whether a column of a wide table is named after another that was not read.

    For example, "lead_flag" belongs to "lead", and bears on no target unless lead is one.
    """
    if layout.is_long:
        return False
    stems = [header_stem(header) for header in layout.lab.table.headers]
    stem = stems[column]
    for other_column, other_stem in enumerate(stems):
        if not other_stem or other_column == column or other_column in layout.lab.used:
            continue
        remainders = {stem.removeprefix(other_stem), stem.removesuffix(other_stem)} - {stem}
        if remainders & _ROLE_WORDS:
            return True
    return False
