"""A workbook of tables whose cells may be formulas. Any other text stays text."""

import datetime
import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from stratawise.files.atomic import write_bytes

# Widths of columns are in characters, and are judged from the first rows.
_WIDTH_RANGE = (13, 90)
_ROWS_MEASURED = 200
_PADDING = 2
# The earliest time that a ZIP file can hold. With it, the same tables give the same bytes.
_NO_TIME = datetime.datetime(1980, 1, 1)


@dataclass(frozen=True)
class CellFormula:
    """A formula, without its equals sign. It must never hold a user's text."""

    text: str


@dataclass
class BookSheet:
    """A table under a row of headers. Its `title` needs no quotes in a formula."""

    title: str
    headers: Sequence[str]
    rows: list[dict[str, object]] = field(default_factory=list)

    @classmethod
    def of(cls, title: str, table: pd.DataFrame) -> "BookSheet":
        """Return a sheet with a table's columns and rows."""
        return cls(title, list(table.columns), table.to_dict("records"))

    @property
    def next_row(self) -> int:
        """The number that a spreadsheet will show for the row that is added next."""
        return len(self.rows) + 2

    def add(self, cells: Mapping[str, object]) -> int:
        """Add a row with cells under some of the headers, and return its number."""
        self.rows.append(dict(cells))
        return self.next_row - 1

    def fill(self, header: str, row: int, value: object) -> None:
        """Put a value into a row that is there."""
        self.rows[row - 2][header] = value

    def has(self, header: str, row: int) -> bool:
        """Return whether a cell was given a value."""
        return header in self.rows[row - 2]

    def cell(self, header: str, row: int) -> str:
        """Return a cell's address within this sheet, such as C5."""
        return f"{get_column_letter(self.headers.index(header) + 1)}{row}"

    def span(self, header: str, rows: Sequence[int]) -> str:
        """Return the address, for any sheet, of a column's cells in rows that follow each other."""
        ends = dict.fromkeys([self.cell(header, rows[0]), self.cell(header, rows[-1])])
        return f"{self.title}!{':'.join(ends)}"


def write_book(path: Path, sheets: Sequence[BookSheet]) -> None:
    """Write the sheets that have rows. A spreadsheet works out the formulas when it opens them."""
    book = Workbook(write_only=True)
    for sheet in sheets:
        if sheet.rows:
            _add_sheet(book, sheet)
    book.properties.created = _NO_TIME
    book.properties.modified = _NO_TIME
    dated = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(dated, "w")).save()

    undated = io.BytesIO()
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            member = zipfile.ZipInfo(name, _NO_TIME.timetuple()[:6])
            archive.writestr(member, source.read(name), zipfile.ZIP_DEFLATED)
    write_bytes(path, undated.getvalue())


def _add_sheet(book: Workbook, sheet: BookSheet) -> None:
    worksheet = book.create_sheet(sheet.title)
    worksheet.freeze_panes = "A2"
    headers = []
    for number, header in enumerate(sheet.headers, 1):
        dimensions = worksheet.column_dimensions[get_column_letter(number)]
        dimensions.width = _width_of(sheet, header)
        # A column that does not apply keeps its place, since formulas count on that.
        dimensions.hidden = not any(header in row for row in sheet.rows)
        cell = _as_cell(worksheet, header)
        cell.font = Font(bold=True)
        cell.alignment = Alignment(wrap_text=True, vertical="bottom")
        headers.append(cell)
    worksheet.append(headers)
    for row in sheet.rows:
        worksheet.append([_as_cell(worksheet, row.get(header)) for header in sheet.headers])


def _width_of(sheet: BookSheet, header: str) -> float:
    cells = [row.get(header) for row in sheet.rows[:_ROWS_MEASURED]]
    longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
    return float(np.clip(longest + _PADDING, *_WIDTH_RANGE))


def _as_cell(worksheet: Any, value: Any) -> Any:
    """Return what openpyxl takes for a value. Text is marked, so that it is never run."""
    if isinstance(value, CellFormula):
        return f"={value.text}"
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    # A workbook cannot hold most control characters.
    cell = WriteOnlyCell(worksheet, re.sub(r"[\x00-\x1f]", " ", value))
    cell.data_type = "s"
    if len(value) > _WIDTH_RANGE[1]:
        cell.alignment = Alignment(wrap_text=True)
    return cell
