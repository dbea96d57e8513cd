"""The one reader of users' tables: text, workbooks, Parquet and vector layers.

Throughout, `origin` is what messages call the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stratawise import limits
from stratawise.errors import StratawiseError, listing
from stratawise.files import delimited
from stratawise.files.ags import ags_sheets, is_ags
from stratawise.files.delimited import HEADER_SEARCH_ROWS, HeaderCounter
from stratawise.files.header_row import find_bodies, trimmed
from stratawise.files.measurement_units import split_header
from stratawise.files.sheet_choice import (
    choose_one,
    choose_sheets,
    notes_on_unread_sheets,
    text_of_other_sheets,
)
from stratawise.files.sheet_content import SheetContent
from stratawise.files.sideways import IdTest
from stratawise.files.size_check import check_size
from stratawise.files.table import Dialect, Table, folded, label
from stratawise.files.web_page import is_markup, sheets_in_markup
from stratawise.files.workbooks import plain_cell, read_sheets

if TYPE_CHECKING:
    import pandas as pd

VECTORS = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".kml", ".kmz", ".fgb", ".gdb", ".gpx")
# Other files are known by their first bytes, since their names may mislead.
_SIGNATURE_BYTES = 4
_PARQUET_SIGNATURE = b"PAR1"
# A zip archive, as xlsx and ods are; and a compound document, as xls is.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path,
    wanted: Sequence[str],
    dialect: Dialect | None = None,
    origin: str | None = None,
    most_rows: int = limits.LIST_UNITS,
) -> Table:
    """Read a table. `wanted` are headers it may have, by which its sheet and header are found."""
    table = read_tables(path, wanted, dialect or Dialect(), origin or str(path), most_rows)[0]
    marked_rows = sorted({mark.row for mark in table.marks if mark.row and not mark.is_comment})
    if marked_rows:
        table.notes.append(
            f"{table.cite()}: row {listing(marked_rows)} is hidden or struck through, and was read "
            "like any other. Delete it if it does not belong."
        )
    return table


def read_tables(
    path: Path,
    wanted: Sequence[str],
    dialect: Dialect,
    origin: str,
    most_rows: int = limits.LIST_UNITS,
    is_id: IdTest | None = None,
) -> list[Table]:
    """Read the tables of a file, as `read_table` reads one.

    If `is_id` is given to recognise the samples, every sheet that may speak of them is read.
    Otherwise there is one table.
    """
    check_size(path, limits.TABLE_BYTES, origin)
    source = _TableSource(path, origin, dialect, _header_counter(wanted), is_id)
    signature = _signature(path)
    if signature == _PARQUET_SIGNATURE:
        tables = [source.read_parquet()]
    elif path.suffix.lower() in VECTORS:
        tables = [source.read_vector_layer()]
    elif signature in _WORKBOOK_SIGNATURES:
        tables = source.read_workbook()
    else:
        tables = source.read_text(wanted, most_rows)
    _check_row_count(sum(map(len, tables)), most_rows, origin)
    return [with_replacements(table) for table in tables]


@dataclass(frozen=True)
class _TableSource:
    """A file with all that helps to find its tables, and a method for each format it may have."""

    path: Path
    origin: str
    dialect: Dialect
    count_wanted: HeaderCounter
    is_id: IdTest | None

    def read_text(self, wanted: Sequence[str], most_rows: int) -> list[Table]:
        """Read delimited text, markup or AGS. Too long a file is refused before it is split."""
        text, notes = delimited.decode(
            self.path.read_bytes(), self.dialect.encoding, wanted, self.origin, self.dialect.key
        )
        if is_markup(text):
            return self._tables_in_sheets(sheets_in_markup(text, self.origin), notes)
        if is_ags(text):
            return self._tables_in_sheets(ags_sheets(text, self.origin), notes)
        line_count = max(text.count("\n"), text.count("\r"))
        _check_row_count(line_count - HEADER_SEARCH_ROWS, most_rows, self.origin)
        rows, delimiter = delimited.split(text, self.origin, self.count_wanted)
        tables = self._tables_in(SheetContent(rows), notes, sheet=None)
        return [replace(table, delimiter=delimiter) for table in tables]

    def read_workbook(self) -> list[Table]:
        """Read the tables in each of the sheets that bear on the study."""
        return self._tables_in_sheets(*read_sheets(self.path, self.origin))

    def _tables_in_sheets(self, sheets: dict[str, SheetContent], notes: list[str]) -> list[Table]:
        """Return the tables of the sheets that bear on the study, with the others' text."""
        rows = {name: sheet.rows for name, sheet in sheets.items()}
        chosen = choose_sheets(rows, self.count_wanted, self.dialect, self.origin, self.is_id)
        if self.is_id and not self.dialect.sheet:
            notes += notes_on_unread_sheets(rows, chosen, self.count_wanted, self.origin)
        other_text = text_of_other_sheets(rows, chosen)
        tables = []
        for name in chosen:
            for table in self._tables_in(sheets[name], notes, name or None):
                tables.append(replace(table, wider_remarks=[*table.wider_remarks, other_text]))
        return tables

    def read_parquet(self) -> Table:
        """Read a Parquet file. An index that has a name becomes a column."""
        import pandas as pd

        try:
            data = pd.read_parquet(self.path)
        except (OSError, ValueError) as error:
            raise StratawiseError(f"is damaged ({error}). Write it again.", self.origin) from None
        is_unnamed = data.index.names == [None]
        return self._table_from_frame(data.reset_index(drop=is_unnamed), notes=[])

    def read_vector_layer(self) -> Table:
        """Read the fields and the geometry of the layer that is named, or that fits best."""
        from stratawise.files import vectors

        fields_by_layer = vectors.layers(self.path, self.origin)
        scores = {name: self.count_wanted(fields) for name, fields in fields_by_layer.items()}
        chosen = choose_one(scores, self.dialect, "layer", self.origin)
        data = vectors.read_layers(self.path, [chosen])
        notes = []
        others = listing(name for name in scores if name != chosen)
        if others and not self.dialect.sheet:
            notes.append(
                f"{self.origin}: layer {chosen} was read, and not {others}. "
                f"`{self.dialect.key}.sheet` chooses."
            )
        if "geometry" not in data:
            return self._table_from_frame(data, notes)
        return self._table_from_frame(data.drop(columns="geometry"), notes, data.geometry)

    def _tables_in(self, content: SheetContent, notes: list[str], sheet: str | None) -> list[Table]:
        """Return the tables that stand somewhere in a sheet."""
        tables = []
        for body in find_bodies(content, self.origin, sheet, self.count_wanted, self.is_id):
            table = Table(file=self.origin, sheet=sheet, dialect=self.dialect, **vars(body))
            tables.append(replace(table, notes=notes + body.notes))
        return tables

    def _table_from_frame(
        self, data: "pd.DataFrame", notes: list[str], geometry: Any = None
    ) -> Table:
        return Table(
            file=self.origin,
            sheet=None,
            headers=[str(name).strip() for name in data.columns],
            columns=[_cells_of(data[name]) for name in data.columns],
            rows=list(range(1, len(data) + 1)),
            dialect=self.dialect,
            notes=notes,
            geometry=geometry,
        )


def _cells_of(column: "pd.Series") -> list[object]:
    """Return a column's values as a sheet would hold them, with None where one is missing."""
    values = column.astype(object).where(column.notna(), None)
    return [trimmed(plain_cell(value)) for value in values]


def _header_counter(wanted: Sequence[str]) -> HeaderCounter:
    """Return a function that counts the wanted headers in a row, in any case and with any unit."""
    wanted_names = {folded(name) for name in wanted}

    def count_wanted(row: Sequence[object]) -> int:
        names = set()
        for cell in row:
            header = label(trimmed(cell))
            without_unit, _ = split_header(header)
            names |= {folded(header), folded(without_unit)}
        return len(names & wanted_names)

    return count_wanted


def _signature(path: Path) -> bytes:
    """Return the first bytes of a file, or none for a folder such as a geodatabase."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _check_row_count(count: int, most_rows: int, origin: str) -> None:
    if count > most_rows:
        raise StratawiseError(
            f"has more rows than the limit of {most_rows:,}. Use a random part of them.", origin
        )


def with_replacements(table: Table) -> Table:
    """Return the table with its cells replaced as the setting `replace` says."""
    replacements = table.dialect.replace
    if not replacements:
        return table
    columns: list[Sequence[Any]] = []
    for cells in table.columns:
        columns.append([replacements.get(label(cell), cell) for cell in cells])
    return replace(table, columns=columns)
