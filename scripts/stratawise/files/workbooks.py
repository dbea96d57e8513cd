"""The sheets of a workbook as a spreadsheet shows them.

Calamine reads the values. It passes over number formats and error cells, which are added here.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring, iterparse

import numpy as np

from stratawise.errors import StratawiseError, listing
from stratawise.files.cell_formats import Shown, says_more, shown
from stratawise.files.delimited import Rows

# A cell's sheet, row and column; and its number format, or else the text that stands for it.
_Mark = tuple[str, int, int, str | None, str | None]
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.S)
_PLACE = re.compile(rb'\br="([A-Z]+)(\d+)"')
# A stray cell far from the rest would make a sheet too large to hold.
_MOST_CELLS, _FAR = 20_000_000, 500


def read_sheets(path: Path, origin: str) -> tuple[dict[str, Rows], list[str]]:
    """The numbered rows of each sheet, and notes."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError
    from xlrd import XLRDError

    content, notes = path.read_bytes(), list[str]()
    try:
        if zipped := content.startswith(b"PK"):
            content, notes = _without_strays(content, origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        cells: dict[str, Any] = {
            name: one.to_python(skip_empty_area=False) for name, one in sheets.items()
        }
        for name, row, column, code, text in (_zipped_marks if zipped else _xls_marks)(content):
            rows = cells.get(name, [])
            if row < len(rows) and column < len(rows[row]):
                value = rows[row][column]
                if text or (code and type(value) in (int, float)):
                    rows[row][column] = text or shown(value, code or "")
    except PasswordError:
        raise StratawiseError("has a password. Ask for a copy without one.", origin) from None
    except (CalamineError, XLRDError, ParseError, KeyError, zipfile.BadZipFile) as error:
        raise StratawiseError(
            f"cannot be opened ({error}). Save or copy it again.", origin
        ) from None
    for name, sheet in sheets.items():
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            _spread(cells[name], top, left, bottom, right)
    numbered = {
        name: [(k, [plain_cell(cell) for cell in row]) for k, row in enumerate(rows, 1)]
        for name, rows in cells.items()
    }
    return numbered, notes


def plain_cell(cell: Any) -> object:
    return (
        str(cell) if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) else cell
    )


def _spread(rows: list[list[Any]], top: int, left: int, bottom: int, right: int) -> None:
    """A merged cell stands in all its places, unless it is a title or a footnote."""
    if top >= len(rows) or left >= len(rows[top]):
        return
    value = rows[top][left]
    if sum(cell != "" for cell in rows[top]) > 1 or any(
        cell != "" for row in rows for cell in row[:left]
    ):
        for row in rows[top : bottom + 1]:
            row[left : right + 1] = [value] * len(row[left : right + 1])


def _place(attributes: bytes) -> tuple[int, int] | None:
    if not (match := _PLACE.search(attributes)):
        return None
    return int(match[2]) - 1, sum((c - 64) * 26**k for k, c in enumerate(match[1][::-1])) - 1


def _without_strays(content: bytes, origin: str) -> tuple[bytes, list[str]]:
    """A sheet is read as one block, which a single cell in a far corner makes too large."""
    archive, changed, notes = zipfile.ZipFile(io.BytesIO(content)), {}, []
    for name in (name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)):
        found = _PLACE.findall(xml := archive.read(name))
        letters = sorted({column for column, _ in found}, key=lambda text: (len(text), text))
        rows = np.unique([int(row) - 1 for _, row in found])
        columns = np.array([(_place(b'r="%s1"' % one) or (0, 0))[1] for one in letters])
        if not found or (rows[-1] + 1) * (columns[-1] + 1) <= _MOST_CELLS:
            continue
        ends = [used[np.append(np.diff(used) > _FAR, True)][0] for used in (rows, columns)]
        strays = [
            cell for cell in _CELL.finditer(xml) if np.greater(_place(cell[1]) or 0, ends).any()
        ]
        filled = [cell for cell in strays if cell[2]]
        if len(filled) > _FAR:
            continue
        pieces = zip(
            [0, *(c.end() for c in strays)], [*(c.start() for c in strays), None], strict=True
        )
        changed[name] = b"".join(xml[start:stop] for start, stop in pieces)
        if names := listing(b"".join(_PLACE.findall(cell[1])[0]).decode() for cell in filled):
            notes.append(
                f"{origin}: cell {names} lies far from the table, and was not read. If it holds a "
                "result, ask for a file with it in the table."
            )
    if not changed:
        return content, []
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as written:
        for name in archive.namelist():
            written.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue(), notes


def _zipped_marks(content: bytes) -> Iterator[_Mark]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        yield from _ods_marks(archive)
    elif "xl/workbook.xml" in archive.namelist():
        yield from _xlsx_marks(archive)


def _attribute(element: Any, name: str) -> str:
    return next((str(v) for k, v in element.items() if k.rpartition("}")[2] == name), "")


def _xlsx_marks(archive: zipfile.ZipFile) -> Iterator[_Mark]:
    telling = {}
    if "xl/styles.xml" in archive.namelist():
        styles = fromstring(archive.read("xl/styles.xml"))
        codes = {"9": "0%", "10": "0.00%"}
        codes |= {
            one.get("numFmtId", ""): one.get("formatCode", "")
            for one in styles.iterfind("{*}numFmts/*")
        }
        used = [codes.get(one.get("numFmtId", ""), "") for one in styles.iterfind("{*}cellXfs/*")]
        telling = {b"%d" % k: code for k, code in enumerate(used) if says_more(code)}
    links = {
        one.get("Id"): one.get("Target", "")
        for one in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/*"):
        target = links[_attribute(sheet, "id")]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        for attributes, inner in (
            _CELL.findall(xml) if telling or re.search(rb't="e"|<(\w+:)?f\b', xml) else ()
        ):
            style, value = re.search(rb'\bs="(\d+)"', attributes), re.search(rb"v>([^<]+)<", inner)
            code, text = telling.get(style[1] if style else b"0"), None
            if value and b't="e"' in attributes:
                text = value[1].decode()
            elif not value and re.match(rb"<(\w+:)?f\b", inner) and b't="str"' not in attributes:
                text = "#UNCALCULATED"
            if (code or text) and (place := _place(attributes)):
                yield sheet.get("name", ""), *place, code, text


def _ods_marks(archive: zipfile.ZipFile) -> Iterator[_Mark]:
    """These files hold the shown text itself, though with fewer digits."""
    sheet, row = "", 0
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        tag = element.tag.rpartition("}")[2]
        if (event, tag) == ("start", "table"):
            sheet, row = _attribute(element, "name"), 0
        if (event, tag) != ("end", "table-row"):
            continue
        column, rows = 0, int(_attribute(element, "number-rows-repeated") or 1)
        for cell in element:
            columns = int(_attribute(cell, "number-columns-repeated") or 1)
            text = "".join(part for one in cell.iterfind("{*}p") for part in one.itertext())
            code, error = (
                None,
                "error" in cell.attrib.values() or re.fullmatch(r"#[A-Z/0]+[!?]|Err:\d+", text),
            )
            if "percentage" in cell.attrib.values():
                code = "0%"
            elif "float" in cell.attrib.values() and not re.search(r"\d[eE][-+]?\d", text):
                parts = re.split(r"\d(?:[\d.,\s']*\d)?", text, maxsplit=1)
                code = "0".join(f'"{part}"' for part in parts)
                code = f"{code};{code}" if says_more(code) else None
            for r, c in np.ndindex(rows, columns) if code or error else ():
                yield sheet, row + r, column + c, code, Shown(text) if error else None
            column += columns
        row += rows
        element.clear()


def _xls_marks(content: bytes) -> Iterator[_Mark]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    codes = [
        getattr(book.format_map.get(one.format_key), "format_str", "") or "" for one in book.xf_list
    ]
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row, column, None, xlrd.error_text_from_code[cell.value]
                elif cell.ctype == xlrd.XL_CELL_NUMBER and says_more(codes[cell.xf_index]):
                    yield sheet.name, row, column, codes[cell.xf_index], None
