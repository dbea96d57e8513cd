"""The one reader of users' tables: text, workbooks, Parquet and vector layers."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stratawise import limits
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files import delimited
from stratawise.files.header_row import HEADER_SEARCH_ROWS, find_body, trimmed
from stratawise.files.measurement_units import split_header
from stratawise.files.size_check import check_size
from stratawise.files.table import Dialect, Table, folded, label

VECTORS = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".kml", ".kmz", ".fgb", ".gdb", ".gpx")
_Hits = Callable[[Sequence[object]], int]


def _check_rows(count: int, most: int, origin: str) -> None:
    if count > most:
        raise StratawiseError(
            f"has more rows than the limit of {most:,}. Use a random part of them.", origin
        )


def read_table(
    path: Path,
    wanted: Sequence[str],
    dialect: Dialect | None = None,
    origin: str | None = None,
    most_rows: int = limits.LIST_UNITS,
) -> Table:
    """Read a table. `wanted` are headers it may have, by which its sheet and header are found."""
    dialect, origin = dialect or Dialect(), origin or str(path)
    check_size(path, limits.TABLE_BYTES, origin)
    names = {folded(name) for name in wanted}

    def hits(row: Sequence[object]) -> int:
        headers = [label(trimmed(cell)) for cell in row]
        return len(names & {folded(n) for h in headers for n in (h, split_header(h)[0])})

    magic = b""
    if path.is_file():
        with path.open("rb") as file:
            magic = file.read(4)
    if path.suffix.lower() in VECTORS or magic == b"PAR1":
        table = _typed_table(path, magic == b"PAR1", hits, dialect, origin)
        _check_rows(len(table), most_rows, origin)
        return table
    notes: list[str] = []
    delimiter = sheet = None
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheet, rows = _sheet(path, hits, dialect, origin)
    else:
        text, notes = delimited.decode(
            path.read_bytes(), dialect.encoding, wanted, origin, dialect.key
        )
        _check_rows(max(text.count("\n"), text.count("\r")) - HEADER_SEARCH_ROWS, most_rows, origin)
        rows, delimiter = delimited.split(text, origin, hits)
    found = find_body(rows, origin, sheet, hits)
    _check_rows(len(found.rows), most_rows, origin)
    return Table(
        origin,
        sheet,
        found.headers,
        found.columns,
        found.rows,
        dialect,
        unit_row=found.unit_row,
        delimiter=delimiter,
        notes=notes + found.notes,
    )


def _choose(scores: dict[str, int], dialect: Dialect, kind: str, origin: str) -> str:
    """The named sheet or layer, or the only one that has the wanted columns."""
    named, setting = dialect.sheet, dialect.key
    if named in scores:
        return str(named)
    if named and (len(scores) > 1 or not dialect.one_of_many):
        raise StratawiseError(
            f'has no {kind} "{named}" (`{setting}.sheet`). {suggest(named, scores)}', origin
        )
    best = max(scores.values(), default=0)
    # Field results on a second sheet must not be passed over for having fewer columns.
    enough = min(best, 2) if dialect.one_of_many else best
    fitting = [name for name, score in scores.items() if score >= enough]
    if len(fitting) != 1:
        raise StratawiseError(
            f"cannot tell which {kind} to read: {listing(fitting) or 'all are empty'}. "
            f"Name it in `{setting}.sheet`.",
            origin,
        )
    return fitting[0]


def _sheet(path: Path, hits: _Hits, dialect: Dialect, origin: str) -> tuple[str, delimited.Rows]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError as error:
        raise StratawiseError(
            f"cannot be opened ({error}). Save it again, without a password.", origin
        ) from None
    scores = {
        name: max(map(hits, rows[:HEADER_SEARCH_ROWS])) for name, rows in sheets.items() if rows
    }
    if not dialect.sheet and scores and not any(scores.values()):
        # No sheet has a wanted column; the message about that is clearest on the fullest one.
        dialect = replace(dialect, sheet=max(scores, key=lambda sheet: len(sheets[sheet])))
    name = _choose(scores, dialect, "sheet", origin)
    return name, [(k, [_cell(cell) for cell in row]) for k, row in enumerate(sheets[name], 1)]


def _cell(cell: Any) -> object:
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell)
    return trimmed(cell)


def _typed_table(path: Path, is_parquet: bool, hits: _Hits, dialect: Dialect, origin: str) -> Table:
    geometry, notes = None, []
    if is_parquet:
        import pandas as pd

        try:
            data = pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise StratawiseError(f"is damaged ({error}). Write it again.", origin) from None
        data = data.reset_index(drop=data.index.names == [None])
    else:
        from stratawise.files import vectors

        scores = {name: hits(fields) for name, fields in vectors.layers(path, origin).items()}
        data = vectors.read_layers(path, [chosen := _choose(scores, dialect, "layer", origin)])
        if not dialect.sheet and (others := listing(name for name in scores if name != chosen)):
            notes = [
                f"{origin}: layer {chosen} was read, and not {others}. `{dialect.key}.sheet` "
                "chooses."
            ]
        if "geometry" in data:
            geometry, data = data.geometry, data.drop(columns="geometry")
    columns: list[Sequence[Any]] = [
        [_cell(cell) for cell in data[name].astype(object).where(data[name].notna(), None)]
        for name in data.columns
    ]
    headers = [str(name).strip() for name in data.columns]
    rows = list(range(1, len(data) + 1))
    return Table(origin, None, headers, columns, rows, dialect, notes=notes, geometry=geometry)
