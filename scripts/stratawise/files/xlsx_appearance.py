"""The formats, errors and marks of an xlsx file, as openpyxl reads them."""

import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree.ElementTree import fromstring

from stratawise.files.cell_displays import Appearance, CellDisplay
from stratawise.files.cell_formats import says_more
from stratawise.files.sheet_content import HIDDEN, STRUCK, Mark
from stratawise.files.sheet_xml import SHEET_FILE, rezipped

UNCALCULATED = "#UNCALCULATED"
# openpyxl knows only the usual names of these namespaces, and not those of "Strict Open XML".
_USUAL_NAMESPACES = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": (
        b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    ),
    b"purl.oclc.org/ooxml/officeDocument/relationships": (
        b"schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
# Going through every cell is slow. It is needless if no sheet holds any of these, in any spelling.
_MAY_BE_FORMULA = re.compile(rb"[<:]f[\s/>]")
_MAY_BE_MARKED = re.compile(rb"""["']e["']|hidden\s*=\s*["'][1t]|legacyDrawing""")
# A cell's sheet, and its row and column counted from 1.
_Place = tuple[str, int, int]


def xlsx_appearance(content: bytes) -> Appearance:
    """Return what the cells of an xlsx file show beyond their values."""
    archive = _with_usual_namespaces(content)
    with zipfile.ZipFile(io.BytesIO(archive)) as parts:
        sheets = [parts.read(name) for name in parts.namelist() if SHEET_FILE.search(name)]
        has_comments = any("comments" in name for name in parts.namelist())
        awaits_calculation = _awaits_calculation(parts)
    has_formulas = any(map(_MAY_BE_FORMULA.search, sheets))
    may_be_marked = has_comments or any(map(_MAY_BE_MARKED.search, sheets))
    appearance = Appearance()
    if not (has_formulas or may_be_marked or _has_telling_style(archive)):
        return appearance

    formulas = _formula_places(archive) if has_formulas else set()
    for sheet in _load(archive, data_only=True).worksheets:
        appearance.marks[sheet.title] += _hidden_lines(sheet)
        # The public iterators would make a cell for every empty place up to the last formatted one.
        for (row, column), cell in sheet._cells.items():
            is_formula = (sheet.title, row, column) in formulas
            if is_formula and _was_never_calculated(cell, awaits_calculation):
                display = CellDisplay(sheet.title, row - 1, column - 1, error_text=UNCALCULATED)
                appearance.displays.append(display)
            else:
                _add_cell(appearance, sheet.title, cell)
    return appearance


def _load(content: bytes, **options: bool) -> Any:
    """Open a workbook, without openpyxl's warnings about the features that it would not save."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        return load_workbook(io.BytesIO(content), keep_links=False, **options)


def _with_usual_namespaces(content: bytes) -> bytes:
    """Return the file as it is, or with the usual namespaces if it has the strict ones."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if b"purl.oclc.org" not in archive.read("xl/workbook.xml"):
        return content
    parts = {name: archive.read(name) for name in archive.namelist()}
    for strict, usual in _USUAL_NAMESPACES.items():
        parts = {name: xml.replace(strict, usual) for name, xml in parts.items()}
    return rezipped(archive, parts)


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Return whether the program that wrote the file left its formulas for Excel to work out."""
    # openpyxl reports this for every file that does not deny it.
    settings = fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def _has_telling_style(content: bytes) -> bool:
    """Return whether any style strikes text through, or has a number format that adds meaning."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    book = _load(content, read_only=True)
    built_in = [BUILTIN_FORMATS.get(style.numFmtId, "") for style in book._cell_styles]
    codes = [*built_in, *book._number_formats]
    return any(map(says_more, codes)) or any(font.strike for font in book._fonts)


def _formula_places(content: bytes) -> set[_Place]:
    """Return the places of all cells that hold a formula."""
    places = set()
    for sheet in _load(content, data_only=False).worksheets:
        for (row, column), cell in sheet._cells.items():
            if cell.data_type == "f":
                places.add((sheet.title, row, column))
    return places


def _was_never_calculated(cell: Any, awaits_calculation: bool) -> bool:
    """Return whether a formula has no result, or only the zero that its writer put there."""
    if cell.value is None:
        # A formula that gave empty text has no value either.
        return bool(cell.data_type == "n")
    return awaits_calculation and cell.value == 0


def _hidden_lines(sheet: Any) -> list[Mark]:
    """Return a mark for each hidden row and column."""
    marks = [Mark(row, None, HIDDEN) for row, line in sheet.row_dimensions.items() if line.hidden]
    for group in sheet.column_dimensions.values():
        if group.hidden:
            marks += [Mark(None, column, HIDDEN) for column in range(group.min - 1, group.max)]
    return marks


def _add_cell(appearance: Appearance, sheet: str, cell: Any) -> None:
    """Add what one cell shows beyond its value."""
    row = cell.row - 1
    column = cell.column - 1
    if cell.comment:
        appearance.marks[sheet].append(Mark(cell.row, column, cell.comment.text))
    if cell.value is None:
        return
    if cell.data_type == "e":
        appearance.displays.append(CellDisplay(sheet, row, column, error_text=cell.value))
    elif says_more(cell.number_format):
        appearance.displays.append(CellDisplay(sheet, row, column, cell.number_format))
    if cell.font.strike:
        appearance.marks[sheet].append(Mark(cell.row, column, STRUCK))
