"""One name for each column, from a header of several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stratawise.files.conversion import kind_of
from stratawise.files.delimited import HeaderCounter
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.row_kinds import (
    RowKind,
    filled_cells,
    is_layer,
    is_number,
    is_unit_row,
    stated_kind,
)
from stratawise.files.table import Caption, label

# Headers that say nothing without the analyte's name before them.
_GENERIC_HEADER = re.compile(r"(?i)result|value|conc\w*|flag|q|qual\w*|units?|lo[dqr]")


class ColumnNames(NamedTuple):
    """Each column's header, the same without the words that tell repeats apart, and captions."""

    headers: list[str]
    bare_headers: list[str]
    captions: list[list[Caption]]


def name_columns(
    header_rows: list[list[object]], main_row: int, count_wanted: HeaderCounter
) -> ColumnNames:
    """Return each column's header, and as captions what else the rows of the header say of it.

    `main_row` is the position among them of the row that most looks like the header.
    """
    block = _HeaderBlock(header_rows, main_row, count_wanted)
    headers = [block.header_of(column) for column in range(block.width)]
    captions = [block.captions_of(column, header) for column, header in enumerate(headers)]
    occurrences = Counter(headers)
    bare_headers = list(headers)
    for column, header in enumerate(headers):
        if header and occurrences[header] > 1:
            headers[column] = block.qualified(column, header)
    return ColumnNames(headers, bare_headers, captions)


class _HeaderBlock:
    """The rows of a header, as texts of equal number. Rows and columns are counted from 0."""

    def __init__(self, rows: list[list[object]], main_row: int, count_wanted: HeaderCounter):
        self._cells = rows
        self._main_row = main_row
        self._count_wanted = count_wanted
        # A title above the header may be wider than the table.
        self.width = max(len(row) if filled_cells(row) else 0 for row in rows[main_row:])
        self._texts = [_padded_texts(row, self.width) for row in rows]
        _spread_over_layers(self._texts)
        self._kinds = [_kind_of(row) for row in rows]
        self._nearest_first = sorted(range(len(rows)), key=lambda row: abs(row - main_row))

    def header_of(self, column: int) -> str:
        """Return the wanted header nearest to the main row, or else the nearest name, or ""."""
        filled_rows = [row for row in self._nearest_first if self._texts[row][column]]
        for is_suitable in (self._is_wanted_header, self._is_name_beside_unit, self._may_be_name):
            for row in filled_rows:
                if is_suitable(row, column):
                    return self._texts[row][column]
        return ""

    def _is_wanted_header(self, row: int, column: int) -> bool:
        text = self._texts[row][column]
        if text == self._kinds[row].title or not self._count_wanted([text]):
            return False
        return row >= self._main_row or self._is_unnamed_in_main_row(column)

    def _is_unnamed_in_main_row(self, column: int) -> bool:
        """Return whether the main row has nothing for a column, or only a unit."""
        text = self._texts[self._main_row][column]
        return not text or (looks_like_unit(text) and not self._count_wanted([text]))

    def _is_name_beside_unit(self, row: int, column: int) -> bool:
        """Return whether a cell names a column for which the main row has a unit such as mg/kg."""
        main_text = self._texts[self._main_row][column]
        has_unit = "/" in main_text and kind_of(main_text) is not None
        return has_unit and row != self._main_row and self._may_be_name(row, column)

    def _may_be_name(self, row: int, column: int) -> bool:
        """Return whether a cell could name its column, as a unit or a detection limit cannot."""
        if self._is_row_of_names(row):
            return True
        return self._kinds[row].name != "unit" and not is_number(self._texts[row][column])

    def _is_row_of_names(self, row: int) -> bool:
        return row == self._main_row or not self._kinds[row].name

    def captions_of(self, column: int, header: str) -> list[Caption]:
        """Return what stands above and below a column's header, without the titles of the rows."""
        captions = []
        for row, kind in enumerate(self._kinds):
            text = self._texts[row][column]
            if text in ("", header, kind.title):
                continue
            # A limit is read as a number later, so it keeps the type of its cell.
            cell = self._cells[row][column] if kind.name == "limit" else text
            kind_name = "" if row == self._main_row else kind.name
            captions.append(Caption(kind_name, cell, kind.title))
        return captions

    def qualified(self, column: int, header: str) -> str:
        """Return a repeated header with the words that tell it apart, such as "Zinc Result"."""
        for row, texts in enumerate(self._texts):
            if abs(row - self._main_row) != 1 or not self._is_row_of_names(row):
                continue
            # Words over several columns stand in the first of them.
            words = next(filter(None, texts[column::-1]), "")
            if words and words != header:
                is_generic = _GENERIC_HEADER.fullmatch(header)
                return f"{words} {header}" if is_generic else f"{header} {words}"
        return header


def _padded_texts(row: Sequence[object], width: int) -> list[str]:
    """Return exactly `width` texts for a row, each on one line and with single spaces."""
    texts = [re.sub(r"\s+", " ", label(cell)) for cell in row[:width]]
    return texts + [""] * (width - len(texts))


def _spread_over_layers(texts: list[list[str]]) -> None:
    """Repeat, in place, a header that stands once above the columns of several layers."""
    for upper, lower in pairwise(texts):
        for column in range(1, len(lower)):
            if not upper[column] and is_layer(lower[column - 1]) and is_layer(lower[column]):
                upper[column] = upper[column - 1]


def _kind_of(row: Sequence[object]) -> RowKind:
    """Return what a row of the header holds, by its title or else by the look of its cells."""
    return stated_kind(row) or RowKind("unit" if is_unit_row(row) else "")
