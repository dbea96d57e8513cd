"""Tables in markup, which portals often save under the ending .xls: HTML, and Excel 2003's XML."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, ParseError, fromstring

from stratawise.errors import StratawiseError
from stratawise.files.cell_formats import says_more, shown
from stratawise.files.ods_appearance import attribute
from stratawise.files.sheet_content import HIDDEN, STRUCK, Mark, SheetContent

_MARKUP = re.compile(r"(?is)\s*<(!doctype|html|head|meta|body|table|div|style|h\d|p\b|\?xml|!--)")
_EXCEL_XML = "urn:schemas-microsoft-com:office:spreadsheet"
_ENDS_A_LINE = ("p", "div", "br", "caption", "li", "h1", "h2", "h3", "h4", "h5", "h6", "table")
_NOT_SHOWN = ("script", "style", "title", "xml")
_STRIKING_TAGS = ("s", "strike", "del")
# Browsers allow no wider cell.
_WIDEST_SPAN = 1000


def is_markup(text: str) -> bool:
    """Return whether a text starts as a web page or an XML file does."""
    return bool(_MARKUP.match(text))


def sheets_in_markup(text: str, origin: str) -> dict[str, SheetContent]:
    """Return the sheets of Excel's XML, or all of a web page as one sheet with no name."""
    if _EXCEL_XML in text and "<Workbook" in text:
        return _excel_sheets(text, origin)
    parser = _PageParser()
    parser.feed(text)
    parser.close()
    if not parser.has_table:
        raise StratawiseError("is a web page with no table. Save the table as xlsx or CSV.", origin)
    return {"": parser.finished_sheet()}


class _PageParser(HTMLParser):
    """Turns a page into rows: those of its tables, and one for each line of text around them."""

    def __init__(self) -> None:
        super().__init__()
        self.has_table = False
        self._sheet = SheetContent([])
        self._cells: dict[int, str] = {}
        # The text of cells that reach down from a row above, by row number and column.
        self._from_above: dict[int, dict[int, str]] = {}
        # The attributes of the cell that is open, if one is.
        self._open_cell: dict[str, str | None] | None = None
        self._text = ""
        self._is_shown = True

    @property
    def _row_number(self) -> int:
        """The number of the row that is being read."""
        return len(self._sheet.rows) + 1

    @property
    def _column(self) -> int:
        """The first place in this row that is still free."""
        taken = self._cells.keys() | self._from_above.get(self._row_number, {}).keys()
        return min(set(range(len(taken) + 1)) - taken)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Begin a row or a cell. The end tag of the one before is optional."""
        self._is_shown = tag not in _NOT_SHOWN
        if tag in ("td", "th"):
            self._end_cell()
            self._open_cell = dict(attrs)
            self.has_table = True
        elif tag in ("tr", "table"):
            self._end_row()
        elif tag == "br":
            self.handle_endtag(tag)
        self._add_marks(tag, dict(attrs).get("style") or "")

    def _add_marks(self, tag: str, style: str) -> None:
        """Mark the row or the cell that this tag hides or strikes through."""
        if tag != "tr" and self._open_cell is None:
            return
        column = None if tag == "tr" else self._column
        if tag in _STRIKING_TAGS or "line-through" in style:
            self._sheet.marks.append(Mark(self._row_number, column, STRUCK))
        if re.search(r"display\s*:\s*none", style):
            self._sheet.marks.append(Mark(self._row_number, column, HIDDEN))

    def handle_endtag(self, tag: str) -> None:
        """End a cell, a row, or a line of text."""
        self._is_shown = True
        if tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table") or (tag in _ENDS_A_LINE and self._open_cell is None):
            self._end_row()
        elif tag in _ENDS_A_LINE:
            self._text += " "

    def handle_data(self, data: str) -> None:
        """Gather the text that a browser would show."""
        if self._is_shown:
            self._text += data

    def _end_cell(self) -> None:
        """Put the gathered text into the row, in all the places that its cell spans."""
        text = " ".join(self._text.split())
        attributes = self._open_cell
        self._text = ""
        self._open_cell = None
        if attributes is None and not text:
            return
        first = self._column
        for column in range(first, first + _span(attributes, "colspan")):
            self._cells[column] = text
            for step in range(1, _span(attributes, "rowspan")):
                self._from_above.setdefault(self._row_number + step, {})[column] = text

    def _end_row(self) -> None:
        """Add the row, if it has any cells. A title across the whole row stands once."""
        self._end_cell()
        if not self._cells:
            return
        cells = self._cells | self._from_above.pop(self._row_number, {})
        row: list[object] = [cells.get(column, "") for column in range(max(cells) + 1)]
        is_title = len(set(row)) == 1 and " " in cells[0]
        self._sheet.rows.append((self._row_number, row[:1] if is_title else row))
        self._cells = {}

    def finished_sheet(self) -> SheetContent:
        """Return all that was read."""
        self._end_row()
        return self._sheet


def _span(attributes: dict[str, str | None] | None, name: str) -> int:
    """Return the number of rows or columns that a cell spans."""
    text = (attributes or {}).get(name) or ""
    return min(max(int(text), 1), _WIDEST_SPAN) if text.isdecimal() else 1


def _excel_sheets(text: str, origin: str) -> dict[str, SheetContent]:
    """Return the sheets of a workbook in the XML of Excel 2003."""
    try:
        book = fromstring(text.lstrip())
    except ParseError as error:
        raise StratawiseError(f"cannot be opened ({error}). Save it as xlsx.", origin) from None
    styles = {attribute(style, "ID"): style for style in book.iterfind("{*}Styles/*")}
    sheets = {}
    for element in book.iterfind("{*}Worksheet"):
        sheet = SheetContent([])
        number = 0
        for row in element.iterfind("{*}Table/{*}Row"):
            number = int(attribute(row, "Index") or number + 1)
            _add_excel_row(sheet, number, row, styles)
        sheets[attribute(element, "Name")] = sheet
    return sheets


def _add_excel_row(
    sheet: SheetContent, number: int, row: Element, styles: dict[str, Element]
) -> None:
    """Add a row of Excel's XML, in which a cell states its place only after a gap."""
    cells: list[object] = []
    if attribute(row, "Hidden") == "1":
        sheet.marks.append(Mark(number, None, HIDDEN))
    for cell in row.iterfind("{*}Cell"):
        cells += [""] * (int(attribute(cell, "Index") or 0) - 1 - len(cells))
        style = list(styles.get(attribute(cell, "StyleID"), []))
        if any(attribute(part, "StrikeThrough") == "1" for part in style):
            sheet.marks.append(Mark(number, len(cells), STRUCK))
        cells.append(_excel_value(cell, "".join(attribute(part, "Format") for part in style)))
        cells += [""] * int(attribute(cell, "MergeAcross") or 0)
    sheet.rows.append((number, cells))


def _excel_value(cell: Element, format_name: str) -> object:
    """Return what a cell of Excel's XML shows."""
    data = cell.find("{*}Data")
    if data is None:
        return ""
    text = "".join(data.itertext()).strip()
    if attribute(data, "Type") != "Number" or not re.fullmatch(r"-?[\d.]+([eE][-+]?\d+)?", text):
        return text
    code = "0%" if format_name == "Percent" else format_name
    # Other formats that go by a name, such as "Fixed", add nothing to the number.
    is_code = bool(re.search(r"[0#]", code))
    return shown(float(text), code) if is_code and says_more(code) else float(text)
