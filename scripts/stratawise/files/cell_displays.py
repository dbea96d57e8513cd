"""What a workbook shows beyond its stored values, and how that is found in an xls file."""

import io
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stratawise.files.cell_formats import says_more
from stratawise.files.sheet_content import HIDDEN, STRUCK, Mark


class CellDisplay(NamedTuple):
    """A cell that shows an error, or has a number format that adds meaning.

    Its `row` and `column` are counted from 0.
    """

    sheet: str
    row: int
    column: int
    format_code: str | None = None
    error_text: str | None = None


@dataclass
class Appearance:
    """The cells of a workbook that show something other than their value, and its sheets' marks."""

    displays: list[CellDisplay] = field(default_factory=list)
    marks: dict[str, list[Mark]] = field(default_factory=lambda: defaultdict(list))


def xls_appearance(content: bytes) -> Appearance:
    """Return the formats, errors and marks of an xls file."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    appearance = Appearance()
    for sheet in book.sheets():
        appearance.marks[sheet.name] += _hidden_lines_and_comments(sheet)
        for row in range(sheet.nrows):
            for column in range(sheet.row_len(row)):
                _add_cell(appearance, sheet, row, column)
    return appearance


def _hidden_lines_and_comments(sheet: Any) -> list[Mark]:
    """Return the marks for the hidden rows, the hidden columns and the comments of an xls sheet."""
    rows = [Mark(row + 1, None, HIDDEN) for row, line in sheet.rowinfo_map.items() if line.hidden]
    columns = [
        Mark(None, column, HIDDEN) for column, line in sheet.colinfo_map.items() if line.hidden
    ]
    comments = [Mark(note.rowx + 1, note.colx, note.text) for note in sheet.cell_note_map.values()]
    return rows + columns + comments


def _add_cell(appearance: Appearance, sheet: Any, row: int, column: int) -> None:
    """Add what one cell of an xls sheet shows beyond its value."""
    import xlrd

    cell = sheet.cell(row, column)
    if cell.value == "":
        return
    style = sheet.book.xf_list[cell.xf_index]
    code = getattr(sheet.book.format_map.get(style.format_key), "format_str", "") or ""
    if cell.ctype == xlrd.XL_CELL_ERROR:
        error_text = xlrd.error_text_from_code[cell.value]
        appearance.displays.append(CellDisplay(sheet.name, row, column, error_text=error_text))
    elif cell.ctype == xlrd.XL_CELL_NUMBER and says_more(code):
        appearance.displays.append(CellDisplay(sheet.name, row, column, format_code=code))
    if sheet.book.font_list[style.font_index].struck_out:
        appearance.marks[sheet.name].append(Mark(row + 1, column, STRUCK))
