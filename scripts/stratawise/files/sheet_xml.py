"""The cells in the XML of an xlsx sheet, and the removal of those far from the table."""

import io
import re
import zipfile
from collections.abc import Iterable, Mapping

import numpy as np

from stratawise.errors import listing

# The element of a cell, with or without a namespace prefix. An empty cell has no content.
_CELL = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^>]*?)(?:/>|>(?P<content>.*?)</(?:\w+:)?c>)", re.S
)
# The attribute that places a cell, such as r="AB12".
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)["']""")
SHEET_FILE = re.compile(r"worksheets/[^/]+\.xml$")
# A sheet is read as one block, which a single cell in a far corner would make too large to hold.
_MOST_CELLS = 20_000_000
# In so large a sheet, the table ends at the first step of more rows or columns than this.
_WIDEST_GAP = 500
# More filled cells than this are data, wherever they lie.
_MOST_STRAYS = 500


def _cell_position(attributes: bytes) -> tuple[int, int] | None:
    """Return the row and column, counted from 0, that a cell's attributes state, if they do."""
    reference = _REFERENCE.search(attributes)
    if not reference:
        return None
    letters, row_number = reference.groups()
    return int(row_number) - 1, _column_index(letters)


def _column_index(letters: bytes) -> int:
    """Return 0 for column A, 25 for Z, 26 for AA, and so on."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def without_stray_cells(content: bytes, origin: str) -> tuple[bytes, list[str]]:
    """Return a zipped workbook without the cells that make a sheet too large, and notes on them."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    cleaned_sheets = {}
    notes = []
    for name in filter(SHEET_FILE.search, archive.namelist()):
        xml = archive.read(name)
        strays = _stray_cells(xml)
        filled_strays = [cell for cell in strays if cell["content"]]
        if not strays or len(filled_strays) > _MOST_STRAYS:
            continue
        cleaned_sheets[name] = _without(xml, strays)
        if filled_strays:
            notes.append(
                f"{origin}: cell {listing(map(_cell_name, filled_strays))} lies far from the "
                "table, and was not read. If it holds a result, ask for a file with it in the "
                "table."
            )
    if not cleaned_sheets:
        return content, []
    return rezipped(archive, cleaned_sheets), notes


def _stray_cells(xml: bytes) -> list[re.Match[bytes]]:
    """Return the cells that lie beyond the table, if the sheet is too large with them."""
    references = _REFERENCE.findall(xml)
    if not references:
        return []
    used_rows = {int(row_number) - 1 for _, row_number in references}
    used_letters = {letters for letters, _ in references}
    used_columns = set(map(_column_index, used_letters))
    if (max(used_rows) + 1) * (max(used_columns) + 1) <= _MOST_CELLS:
        return []
    last_row = _last_before_gap(used_rows)
    last_column = _last_before_gap(used_columns)
    strays = []
    for cell in _CELL.finditer(xml):
        row, column = _cell_position(cell["attributes"]) or (0, 0)
        if row > last_row or column > last_column:
            strays.append(cell)
    return strays


def _last_before_gap(used: Iterable[int]) -> int:
    """Return the last of these rows or columns before the first wide gap, or the last of all."""
    ordered = np.array(sorted(used))
    is_before_gap = np.append(np.diff(ordered) > _WIDEST_GAP, True)
    return int(ordered[is_before_gap][0])


def _cell_name(cell: re.Match[bytes]) -> str:
    """Return a name such as AB12."""
    letters, row_number = _REFERENCE.findall(cell["attributes"])[0]
    return f"{letters.decode()}{row_number.decode()}"


def _without(xml: bytes, cells: list[re.Match[bytes]]) -> bytes:
    """Return the XML with these cells cut out."""
    pieces = []
    start = 0
    for cell in cells:
        pieces.append(xml[start : cell.start()])
        start = cell.end()
    pieces.append(xml[start:])
    return b"".join(pieces)


def rezipped(archive: zipfile.ZipFile, replacements: Mapping[str, bytes]) -> bytes:
    """Return a copy of an archive in which some files have new content."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, replacements.get(name) or archive.read(name))
    return buffer.getvalue()
