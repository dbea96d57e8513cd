"""The content of a table on a page. The macro `table` in `parts.html` renders it."""

from dataclasses import dataclass, field

from markupsafe import Markup

from stratawise.report.wording import DASH


@dataclass(frozen=True)
class TableColumn:
    """A column's header and cells. Text is aligned left, and numbers right."""

    header: str
    cells: list[object]
    is_text: bool

    @property
    def is_blank(self) -> bool:
        """Whether the column has cells, and each of them is empty or a dash."""
        return bool(self.cells) and not any(str(cell).strip(DASH + " ") for cell in self.cells)


@dataclass(frozen=True)
class HtmlTable:
    """A table that is filled row by row. Its first `text_columns` columns hold text.

    Blank columns are not shown, so a column that does not apply to a study may be left empty.
    """

    headers: list[str]
    text_columns: int = 1
    rows: list[tuple[object, ...]] = field(default_factory=list)

    def add_row(self, *cells: object) -> None:
        """Add a row with a cell for each header. Cells are escaped unless they are `Markup`."""
        if len(cells) != len(self.headers):
            raise ValueError(f"A row has {len(cells)} cells for the headers {self.headers}.")
        self.rows.append(cells)

    def shown_columns(self) -> list[TableColumn]:
        """Return the columns that are not blank."""
        columns = []
        for position, header in enumerate(self.headers):
            cells = [row[position] for row in self.rows]
            columns.append(TableColumn(header, cells, is_text=position < self.text_columns))
        return [column for column in columns if not column.is_blank]


def code_cell(text: str) -> Markup:
    """Return a cell that shows its text as code, as befits a digest."""
    return Markup("<code>{}</code>").format(text)
