"""The sheets of a workbook as a spreadsheet shows them.

Calamine reads the values. It passes over formats, errors and marks, which are added here.
"""

import datetime
import io
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from stratawise.errors import StratawiseError
from stratawise.files.cell_displays import Appearance, CellDisplay, xls_appearance
from stratawise.files.cell_formats import shown
from stratawise.files.delimited import Rows
from stratawise.files.ods_appearance import ods_appearance
from stratawise.files.sheet_content import HIDDEN, Mark, SheetContent
from stratawise.files.sheet_xml import without_stray_cells
from stratawise.files.xlsx_appearance import xlsx_appearance

# The values of a sheet, by row and column.
_Grid = list[list[Any]]
# The row and column of a cell, counted from 0.
_Corner = tuple[int, int]


def read_sheets(path: Path, origin: str) -> tuple[dict[str, SheetContent], list[str]]:
    """Return each sheet by its name, and notes. Messages call the file `origin`."""
    from python_calamine import CalamineError, PasswordError
    from xlrd import XLRDError

    content = path.read_bytes()
    try:
        return _read_content(content, origin)
    except PasswordError:
        raise StratawiseError("has a password. Ask for a copy without one.", origin) from None
    except (CalamineError, XLRDError, ParseError, KeyError, zipfile.BadZipFile) as error:
        raise StratawiseError(
            f"cannot be opened ({error}). Save or copy it again.", origin
        ) from None


def plain_cell(cell: Any) -> object:
    """Return a date, a time or a duration as text, and any other cell as it is."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell)
    return cell


def _read_content(content: bytes, origin: str) -> tuple[dict[str, SheetContent], list[str]]:
    """Return each sheet, with formats applied and merged cells spread, and notes."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    notes: list[str] = []
    if content.startswith(b"PK"):
        content, notes = without_stray_cells(content, origin)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    grids = {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    appearance = _appearance_of(content, origin)
    _apply_displays(grids, appearance.displays)
    for name, sheet in sheets.items():
        for top_left, bottom_right in sheet.merged_cell_ranges or ():
            _spread_merged_cell(grids[name], top_left, bottom_right)
    for facts in book.sheets_metadata:
        if facts.visible != SheetVisibleEnum.Visible:
            appearance.marks[facts.name].append(Mark(None, None, HIDDEN))
    contents = {
        name: SheetContent(_numbered(grids[name]), appearance.marks[name]) for name in grids
    }
    return contents, notes


def _appearance_of(content: bytes, origin: str) -> Appearance:
    """Return what a workbook of any kind shows beyond its values."""
    if not content.startswith(b"PK"):
        return xls_appearance(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return ods_appearance(archive)
    if "xl/workbook.xml" not in archive.namelist():
        # Of a binary workbook, only the values can be read.
        return Appearance()
    try:
        return xlsx_appearance(content)
    except (TypeError, ValueError, IndexError, KeyError, OSError) as error:
        raise StratawiseError(
            f"has formats that cannot be read ({error}), and a format can change what a number "
            "means. Open it in a spreadsheet program, and save it as xlsx.",
            origin,
        ) from None


def _apply_displays(grids: dict[str, _Grid], displays: Iterable[CellDisplay]) -> None:
    """Replace the stored value of each of these cells by what a spreadsheet shows."""
    for display in displays:
        grid = grids.get(display.sheet, [])
        if not _has_cell(grid, display.row, display.column):
            continue
        cells = grid[display.row]
        value = cells[display.column]
        if display.error_text:
            cells[display.column] = display.error_text
        elif display.format_code and type(value) in (int, float):
            cells[display.column] = shown(value, display.format_code)


def _spread_merged_cell(grid: _Grid, top_left: _Corner, bottom_right: _Corner) -> None:
    """Copy the value of a merged cell to all its places, unless it is a title or a footnote."""
    top, left = top_left
    bottom, right = bottom_right
    if not _has_cell(grid, top, left) or _is_title(grid, top, left):
        return
    value = grid[top][left]
    for cells in grid[top : bottom + 1]:
        for column in range(left, min(right + 1, len(cells))):
            cells[column] = value


def _is_title(grid: _Grid, row: int, column: int) -> bool:
    """Return whether a cell is alone in its row, and no row has anything further left."""
    if sum(cell != "" for cell in grid[row]) > 1:
        return False
    return all(cell == "" for cells in grid for cell in cells[:column])


def _has_cell(grid: _Grid, row: int, column: int) -> bool:
    return row < len(grid) and column < len(grid[row])


def _numbered(grid: _Grid) -> Rows:
    return [(number, list(map(plain_cell, cells))) for number, cells in enumerate(grid, 1)]
