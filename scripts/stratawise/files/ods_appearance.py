"""The formats, errors and marks of an OpenDocument spreadsheet."""

import re
import zipfile
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from stratawise.files.cell_displays import Appearance, CellDisplay
from stratawise.files.cell_formats import Shown, says_more
from stratawise.files.sheet_content import HIDDEN, STRUCK, Mark

# Such as #DIV/0! or Err:502.
_ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")
_DIGITS = re.compile(r"\d(?:[\d.,\s']*\d)?")
_EXPONENT = re.compile(r"\d[eE][-+]?\d")


def ods_appearance(archive: zipfile.ZipFile) -> Appearance:
    """Return what the cells of an ods file show beyond their values."""
    reader = _OdsReader()
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        reader.take(event, element)
    return reader.appearance


class _OdsReader:
    """Follows the elements of the file, of which one may stand for many rows or columns."""

    def __init__(self) -> None:
        self.appearance = Appearance()
        self._struck_styles: set[str] = set()
        self._sheet = ""
        self._next_row = 0
        # The style of each column, which serves its cells that name none.
        self._column_styles: list[str] = []

    def take(self, event: str, element: Element) -> None:
        """Take in the start or the end of an element."""
        match event, _without_namespace(element.tag):
            case "start", "table":
                self._sheet = attribute(element, "name")
                self._next_row = 0
                self._column_styles = []
            case "end", "style":
                lines = {attribute(part, "text-line-through-style") for part in element}
                if lines - {"", "none"}:
                    self._struck_styles.add(attribute(element, "name"))
            case "end", "table-column":
                self._add_columns(element)
            case "end", "table-row":
                self._add_rows(element)
                element.clear()

    def _add_columns(self, element: Element) -> None:
        """Keep the style of these columns, and mark them if they are hidden."""
        columns = _repeated(element, "columns", len(self._column_styles))
        self._column_styles += [attribute(element, "default-cell-style-name")] * len(columns)
        if _is_hidden(element):
            self.appearance.marks[self._sheet] += [Mark(None, column, HIDDEN) for column in columns]

    def _add_rows(self, element: Element) -> None:
        """Add the cells of these rows, and mark the rows if they are hidden."""
        rows = _repeated(element, "rows", self._next_row)
        self._next_row = rows.stop
        if element.find(".//{*}p") is None:
            return
        if _is_hidden(element):
            self.appearance.marks[self._sheet] += [Mark(row + 1, None, HIDDEN) for row in rows]
        columns = range(0)
        for cell in element:
            columns = _repeated(cell, "columns", columns.stop)
            if len(cell):
                for row, column in product(rows, columns):
                    self._add_cell(cell, row, column)

    def _add_cell(self, cell: Element, row: int, column: int) -> None:
        """Add what one cell shows beyond its value."""
        text = _text_of(cell)
        is_error = "error" in cell.attrib.values() or _ERROR.fullmatch(text)
        format_code = _format_code(cell, text)
        if format_code or is_error:
            error_text = Shown(text) if is_error else None
            display = CellDisplay(self._sheet, row, column, format_code, error_text)
            self.appearance.displays.append(display)
        marks = self.appearance.marks[self._sheet]
        column_style = "".join(self._column_styles[column : column + 1])
        if (attribute(cell, "style-name") or column_style) in self._struck_styles:
            marks.append(Mark(row + 1, column, STRUCK))
        for comment in cell.iterfind("{*}annotation"):
            marks.append(Mark(row + 1, column, _text_of(comment)))


def _repeated(element: Element, lines: str, first: int) -> range:
    """Return the "rows" or "columns" for which an element stands."""
    return range(first, first + int(attribute(element, f"number-{lines}-repeated") or 1))


def _is_hidden(element: Element) -> bool:
    """Return whether rows or columns are hidden, by hand or by a filter."""
    return attribute(element, "visibility") in ("collapse", "filter")


def _text_of(element: Element) -> str:
    """Return the text of the paragraphs of a cell or a comment."""
    return " ".join("".join(paragraph.itertext()) for paragraph in element.iterfind("{*}p"))


def _format_code(cell: Element, text: str) -> str | None:
    """Return a format code that shows a number as the cell's text does, if that adds meaning.

    The file holds the shown text itself, but with fewer digits than the number has.
    """
    if "percentage" in cell.attrib.values():
        return "0%"
    if "float" not in cell.attrib.values() or _EXPONENT.search(text):
        return None
    around_digits = _DIGITS.split(text, maxsplit=1)
    section = "0".join(f'"{part}"' for part in around_digits)
    # The text has its own sign, so the same section serves a negative number.
    return f"{section};{section}" if says_more(section) else None


def attribute(element: Element, name: str) -> str:
    """Return the value of an attribute in any namespace, or ""."""
    for key, value in element.items():
        if _without_namespace(key) == name:
            return value
    return ""


def _without_namespace(name: str) -> str:
    """Return the name of a tag or an attribute without the namespace before it."""
    return name.rpartition("}")[2]
