"""The parts of a sheet that stand under a header, a row of units or a label of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from stratawise.files.delimited import HeaderCounter, Rows
from stratawise.files.row_kinds import (
    continues_header,
    filled_cells,
    has_only_units,
    is_number,
    names_a_sample,
    stated_kind,
)
from stratawise.files.sideways import IdTest
from stratawise.files.table import folded, label

_PAGE_NUMBER = re.compile(r"(?i)\W*(page|seite|pagina) \d+.*|\W*continued\W*")
# A row of data may hold one wanted name, such as that of its analyte.
_FEWEST_WANTED_HEADERS = 2


@dataclass
class Block:
    """Rows of data with their header, of which `header_rows[main]` most looks like one.

    `labels` are the rows of text above them.
    """

    header_rows: Rows
    main: int
    labels: Rows
    data_rows: Rows = field(default_factory=list)


def split_into_blocks(whole: Block, count_wanted: HeaderCounter, is_id: IdTest) -> list[Block]:
    """Return the blocks in a sheet that was first taken for one. Footnotes stay in the last."""
    splitter = _Splitter(whole, count_wanted, is_id)
    for number, row in whole.data_rows:
        splitter.take(number, row)
    return splitter.finished_blocks()


class _Splitter:
    """Goes down the rows, and starts a block where what stands between the data says so."""

    def __init__(self, whole: Block, count_wanted: HeaderCounter, is_id: IdTest) -> None:
        self._count_wanted = count_wanted
        self._is_id = is_id
        self._blocks = [Block(whole.header_rows, whole.main, list(whole.labels))]
        self._first_headers = set(_folded_cells(whole.header_rows[whole.main][1]))
        # The rows since the last row of data.
        self._between: Rows = []

    def take(self, number: int, row: list[object]) -> None:
        """Take the next row."""
        if not _has_plain_number(row) and self._is_no_data(row):
            self._between.append((number, row))
            return
        if self._between:
            self._start_block()
        self._blocks[-1].data_rows.append((number, row))

    def finished_blocks(self) -> list[Block]:
        """Return the blocks that have data, or else the only one."""
        blocks = [block for block in self._blocks if block.data_rows] or self._blocks[:1]
        blocks[-1].data_rows.extend(self._between)
        return blocks

    def _is_no_data(self, row: list[object]) -> bool:
        """Return whether a row is a label, or belongs to a header."""
        if names_a_sample(row, self._is_id):
            return False
        if self._is_label(row) or self._is_header(row) or _is_unit_row(row):
            return True
        follows_header = any(self._is_header(earlier) for _, earlier in self._between)
        if follows_header and continues_header(row, self._count_wanted, sideways=False):
            return True
        return any(row == header_row for _, header_row in self._blocks[0].header_rows)

    def _is_label(self, row: Sequence[object]) -> bool:
        """Return whether a row has words in one cell, or is like "Depth:, 0-10 cm"."""
        cells = filled_cells(row)
        text = label(cells[0])
        if len(self._first_headers) == 1 or _is_unit_row(row):
            return False
        if text.endswith(":"):
            return True
        # A single word with digits may be the id of a sample that has no results.
        is_like_id = re.fullmatch(r"[^\W\d]*[-_]?\d+\w?", text)
        return len(cells) == 1 and row[0] == text and not is_like_id

    def _is_header(self, row: Sequence[object]) -> bool:
        """Return whether a row has no numbers, but wanted headers and one of the first header's."""
        if self._first_headers.isdisjoint(_folded_cells(row)):
            return False
        if any(map(is_number, filled_cells(row))):
            return False
        is_repeat = set(_folded_cells(row)) == self._first_headers
        return is_repeat or self._count_wanted(row) >= _FEWEST_WANTED_HEADERS

    def _start_block(self) -> None:
        """Start a block under the rows since the last data, unless they only mark a new page."""
        current = self._blocks[-1]
        labels = [line for line in self._between if self._is_label(line[1])]
        header_rows, main = self._header_after([n for n in self._between if n not in labels])
        labels = [line for line in labels if not _PAGE_NUMBER.fullmatch(label(line[1][0]))]
        self._between = []
        if not current.data_rows:
            self._blocks[-1] = Block(header_rows, main, current.labels + labels)
        elif labels or _cells_of(header_rows) != _cells_of(current.header_rows):
            self._blocks.append(Block(header_rows, main, labels))

    def _header_after(self, new_rows: Rows) -> tuple[Rows, int]:
        """Return the rows of the header that is in force after these, and its main row."""
        current = self._blocks[-1]
        main_row = current.header_rows[current.main]
        if _cells_of(new_rows) in ([], _cells_of([main_row])):
            return current.header_rows, current.main
        for position, (_, row) in enumerate(new_rows):
            if self._is_header(row):
                return new_rows, position
        kept = [
            line for line in current.header_rows if line == main_row or not _is_unit_row(line[1])
        ]
        return kept + new_rows, kept.index(main_row)


def _has_plain_number(row: Sequence[object]) -> bool:
    """Return quickly whether a row has a number after its first cell, as most rows of data do."""
    for cell in row[1:]:
        if type(cell) is float:
            return True
        if isinstance(cell, str) and cell.replace(".", "").replace(",", "").isdigit():
            return True
    return False


def _is_unit_row(row: Sequence[object]) -> bool:
    """Return whether a row holds only units, or says that it does."""
    kind = stated_kind(filled_cells(row)[:1])
    return (kind is not None and kind.name == "unit") or has_only_units(row)


def _folded_cells(row: Sequence[object]) -> list[str]:
    """Return the filled cells of a row as folded texts."""
    return [folded(label(cell)) for cell in filled_cells(row)]


def _cells_of(rows: Rows) -> list[list[str]]:
    """Return these rows in a form in which their numbers and letter case make no difference."""
    return [[folded(label(cell)) for cell in row] for _, row in rows]
