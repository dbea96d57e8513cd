"""The cells of xlsx, ods and xls files that show something other than their stored value."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from stratawise.files.cell_formats import Shown, says_more
from stratawise.files.sheet_xml import CELL, cell_position

# An xlsx file has only the ids of the built-in formats. Of these, the percentages add meaning.
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_XLSX_STYLE = re.compile(rb'\bs="(\d+)"')
_XLSX_VALUE = re.compile(rb"v>([^<]+)<")
_XLSX_FORMULA = re.compile(rb"<(\w+:)?f\b")
_XLSX_ERROR_TYPE = b't="e"'
_XLSX_TEXT_TYPE = b't="str"'
# Such as #DIV/0! or Err:502.
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")
_ODS_DIGITS = re.compile(r"\d(?:[\d.,\s']*\d)?")
_EXPONENT = re.compile(r"\d[eE][-+]?\d")


class CellDisplay(NamedTuple):
    """A cell that shows an error, or has a number format that adds meaning.

    Its `row` and `column` are counted from 0.
    """

    sheet: str
    row: int
    column: int
    format_code: str | None = None
    error_text: str | None = None


def zipped_displays(content: bytes) -> Iterator[CellDisplay]:
    """Yield the cells of an ods or xlsx file that show an error or have a telling format."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        yield from _ods_displays(archive)
    elif "xl/workbook.xml" in archive.namelist():
        format_codes = _xlsx_format_codes(archive)
        for sheet, xml in _xlsx_sheets(archive):
            yield from _xlsx_displays(sheet, xml, format_codes)


def xls_displays(content: bytes) -> Iterator[CellDisplay]:
    """Yield the cells of an xls file that show an error or have a telling format."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    formats = [book.format_map.get(style.format_key) for style in book.xf_list]
    codes = [getattr(number_format, "format_str", "") or "" for number_format in formats]
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    error_text = xlrd.error_text_from_code[cell.value]
                    yield CellDisplay(sheet.name, row, column, error_text=error_text)
                elif cell.ctype == xlrd.XL_CELL_NUMBER and says_more(codes[cell.xf_index]):
                    yield CellDisplay(sheet.name, row, column, format_code=codes[cell.xf_index])


def _xlsx_format_codes(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Return the format codes that add meaning, by the number of each style that has one."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    codes_by_id = dict(_BUILT_IN_FORMATS)
    for number_format in styles.iterfind("{*}numFmts/*"):
        codes_by_id[number_format.get("numFmtId", "")] = number_format.get("formatCode", "")
    codes_by_style = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = codes_by_id.get(style.get("numFmtId", ""), "")
        if says_more(code):
            codes_by_style[str(number).encode()] = code
    return codes_by_style


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the XML of each sheet."""
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths_by_id = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/*"):
        path = paths_by_id[_attribute(sheet, "id")]
        name_in_archive = path[1:] if path.startswith("/") else f"xl/{path}"
        yield sheet.get("name", ""), archive.read(name_in_archive)


def _xlsx_displays(
    sheet: str, xml: bytes, format_codes: Mapping[bytes, str]
) -> Iterator[CellDisplay]:
    """Yield the cells of one sheet that show an error, or have a style in `format_codes`."""
    # Most sheets have none, and need not be gone through cell by cell.
    if not (format_codes or _XLSX_ERROR_TYPE in xml or _XLSX_FORMULA.search(xml)):
        return
    for attributes, content in CELL.findall(xml):
        style = _XLSX_STYLE.search(attributes)
        format_code = format_codes.get(style[1] if style else b"0")
        error_text = _xlsx_error_text(attributes, content)
        if not (format_code or error_text):
            continue
        position = cell_position(attributes)
        if position:
            yield CellDisplay(sheet, *position, format_code, error_text)


def _xlsx_error_text(attributes: bytes, content: bytes) -> str | None:
    """Return a cell's error, such as #DIV/0!, or one of ours if its formula was never run."""
    value = _XLSX_VALUE.search(content)
    if value:
        return value[1].decode() if _XLSX_ERROR_TYPE in attributes else None
    # A formula that gave empty text has no value either.
    if _XLSX_FORMULA.match(content) and _XLSX_TEXT_TYPE not in attributes:
        return "#UNCALCULATED"
    return None


def _ods_displays(archive: zipfile.ZipFile) -> Iterator[CellDisplay]:
    """Yield the telling cells of an ods file, in which one element may stand for many rows."""
    sheet = ""
    next_row = 0
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        tag = _without_namespace(element.tag)
        if event == "start" and tag == "table":
            sheet = _attribute(element, "name")
            next_row = 0
        elif event == "end" and tag == "table-row":
            repeats = int(_attribute(element, "number-rows-repeated") or 1)
            yield from _ods_row_displays(sheet, range(next_row, next_row + repeats), element)
            next_row += repeats
            element.clear()


def _ods_row_displays(sheet: str, rows: range, row_element: Element) -> Iterator[CellDisplay]:
    """Yield the telling cells in the rows for which an element stands."""
    next_column = 0
    for cell in row_element:
        repeats = int(_attribute(cell, "number-columns-repeated") or 1)
        columns = range(next_column, next_column + repeats)
        next_column += repeats
        text = "".join(part for paragraph in cell.iterfind("{*}p") for part in paragraph.itertext())
        is_error = "error" in cell.attrib.values() or _ODS_ERROR.fullmatch(text)
        error_text = Shown(text) if is_error else None
        format_code = _ods_format_code(cell, text)
        if format_code or is_error:
            for row, column in product(rows, columns):
                yield CellDisplay(sheet, row, column, format_code, error_text)


def _ods_format_code(cell: Element, text: str) -> str | None:
    """Return a format code that shows a number as the cell's text does, if that adds meaning.

    The file holds the shown text itself, but with fewer digits than the number has.
    """
    if "percentage" in cell.attrib.values():
        return "0%"
    if "float" not in cell.attrib.values() or _EXPONENT.search(text):
        return None
    around_digits = _ODS_DIGITS.split(text, maxsplit=1)
    section = "0".join(f'"{part}"' for part in around_digits)
    # The text has its own sign, so the same section serves a negative number.
    return f"{section};{section}" if says_more(section) else None


def _attribute(element: Element, name: str) -> str:
    """Return the value of an attribute in any namespace, or ""."""
    for key, value in element.items():
        if _without_namespace(key) == name:
            return value
    return ""


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]
