"""The one reader of users' tables: text, workbooks, Parquet and vector layers."""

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
from stratawise.files.workbooks import plain_cell, read_sheets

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
    return read_tables(path, wanted, dialect or Dialect(), origin or str(path), most_rows)[0]


def read_tables(
    path: Path,
    wanted: Sequence[str],
    dialect: Dialect,
    origin: str,
    most_rows: int = limits.LIST_UNITS,
    is_id: Callable[[str], bool] | None = None,
) -> list[Table]:
    """With `is_id`, which knows the samples, every sheet that may speak of them; else one."""
    check_size(path, limits.TABLE_BYTES, origin)
    names = {folded(name) for name in wanted}

    def hits(row: Sequence[object]) -> int:
        headers = [label(trimmed(cell)) for cell in row]
        return len(names & {folded(n) for h in headers for n in (h, split_header(h)[0])})

    magic = b""
    if path.is_file():
        with path.open("rb") as file:
            magic = file.read(4)
    delimiter = None
    sheets: dict[Any, delimited.Rows] = {}
    tables, notes = [], list[str]()
    if path.suffix.lower() in VECTORS or magic == b"PAR1":
        tables = [_typed_table(path, magic == b"PAR1", hits, dialect, origin)]
    elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheets, notes = read_sheets(path, origin)
        chosen = _sheets_to_read(sheets, hits, dialect, origin, is_id)
        for name, rows in sheets.items() if is_id and not dialect.sheet else ():
            numbers = sum(
                isinstance(cell, float) for _, row in rows[:HEADER_SEARCH_ROWS] for cell in row
            )
            if (
                name not in chosen
                and numbers > 3
                and any(hits(row) for _, row in rows[:HEADER_SEARCH_ROWS])
            ):
                notes.append(f"{origin}: sheet {name} names no site, and was not read.")
        sheets = {name: sheets[name] for name in chosen}
    else:
        text, notes = delimited.decode(
            path.read_bytes(), dialect.encoding, wanted, origin, dialect.key
        )
        _check_rows(max(text.count("\n"), text.count("\r")) - HEADER_SEARCH_ROWS, most_rows, origin)
        sheets[None], delimiter = delimited.split(text, origin, hits)
    for sheet, rows in sheets.items():
        parts = vars(find_body(rows, origin, sheet, hits, is_id))
        parts["notes"] = notes + parts["notes"]
        tables.append(Table(origin, sheet, dialect=dialect, delimiter=delimiter, **parts))
    _check_rows(sum(map(len, tables)), most_rows, origin)
    return [_replaced(table) for table in tables]


def _replaced(table: Table) -> Table:
    if not (texts := table.dialect.replace):
        return table
    return replace(
        table, columns=[[texts.get(label(c), c) for c in cells] for cells in table.columns]
    )


def _sheets_to_read(
    sheets: dict[str, delimited.Rows],
    hits: _Hits,
    dialect: Dialect,
    origin: str,
    is_id: Callable[[str], bool] | None,
) -> list[str]:
    tops = {
        name: [row for _, row in rows[:HEADER_SEARCH_ROWS]] for name, rows in sheets.items() if rows
    }
    scores = {name: max(map(hits, rows)) for name, rows in tops.items()}
    if is_id and not dialect.sheet:
        cells = {
            name: {c for row in rows for c in row if isinstance(c, str)}
            for name, rows in tops.items()
        }
        if found := [
            name for name in tops if hits(list(cells[name])) > 1 or any(map(is_id, cells[name]))
        ]:
            return found
    if not dialect.sheet and scores and not any(scores.values()):
        # No sheet has a wanted column; the message about that is clearest on the fullest one.
        return [max(scores, key=lambda sheet: len(sheets[sheet]))]
    return [_choose(scores, dialect, "sheet", origin)]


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
        [
            trimmed(plain_cell(cell))
            for cell in data[name].astype(object).where(data[name].notna(), None)
        ]
        for name in data.columns
    ]
    headers = [str(name).strip() for name in data.columns]
    rows = list(range(1, len(data) + 1))
    return Table(origin, None, headers, columns, rows, dialect, notes=notes, geometry=geometry)
