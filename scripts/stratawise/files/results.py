"""The tables that stratawise writes, and reads back."""

import csv
import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stratawise.files.atomic import plain, replacing, write_bytes

# The key of a table's details in a Parquet file's metadata.
_DETAILS_KEY = b"stratawise"
# These hold names, even where a name such as 007 looks like a number.
_TEXT_COLUMNS = {
    "site_id",
    "unit_id",
    "domain",
    "stratum",
    "composite",
    "variance_group",
    "target",
    "design",
    "unit",
}
# A spreadsheet would run text that starts like a formula. Numbers such as -5 are harmless.
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[-+](?![\d.]*$))")


def write_parquet(path: Path, table: pd.DataFrame, details: Any = None) -> None:
    """Write a table, with details about it as JSON in the file's metadata."""
    data = pa.Table.from_pandas(table, preserve_index=False)
    metadata = (data.schema.metadata or {}) | {_DETAILS_KEY: json.dumps(plain(details))}
    categorical_columns = [name for name in table if table[name].dtype == "category"]
    with replacing(path) as scratch:
        pq.write_table(
            data.replace_schema_metadata(metadata),
            scratch,
            compression="zstd",
            use_dictionary=categorical_columns,
        )


def read_parquet(source: Path | bytes, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Return the table in a Parquet file or in its bytes, or only some of its columns."""
    file = pq.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)
    table: pd.DataFrame = file.read(columns, use_threads=False).to_pandas()
    # Arrow would otherwise hold on to the memory of its own copy.
    pa.default_memory_pool().release_unused()
    return table


def read_details(path: Path) -> Any:
    """Return the details that `write_parquet` stored, without reading the table."""
    return json.loads(pq.read_schema(path).metadata[_DETAILS_KEY])


def parquet_columns(path: Path) -> list[str]:
    """Return the names of a Parquet file's columns, without reading the table."""
    return list(pq.read_schema(path).names)


def parquet_rows(path: Path) -> int:
    """Return the number of a Parquet file's rows, without reading the table."""
    return int(pq.read_metadata(path).num_rows)


def as_text(cell: Any) -> Any:
    """Return the cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _without_apostrophe(cell: str) -> str:
    """Return a cell as it was before `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return a table as CSV that is the same on every system, and safe in a spreadsheet."""
    text_columns = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    escaped = {name: table[name].astype(object).map(as_text) for name in text_columns}
    text: str = table.assign(**escaped).to_csv(index=False, lineterminator="\n")
    return text.encode()


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as `csv_bytes` gives it, whole or not at all."""
    write_bytes(path, csv_bytes(table))


def read_csv(source: Path | bytes) -> pd.DataFrame:
    """Return a table that `write_csv` wrote, with ids and names as text.

    Python reads the numbers. Its rounding is exact, while that of pandas varies by version.
    """
    content = source if isinstance(source, bytes) else source.read_bytes()
    headers, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    columns = {}
    for position, name in enumerate(headers):
        cells = [row[position] for row in rows]
        columns[name] = _typed_column(name, cells)
    return pd.DataFrame(columns)


def _typed_column(name: str, cells: list[str]) -> Any:
    """Return the cells as booleans, integers, floats or text, whichever is the first to fit."""
    if name not in _TEXT_COLUMNS:
        if set(cells) <= {"True", "False"}:
            return np.array([cell == "True" for cell in cells], bool)
        with suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in cells], np.int64)
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    return pd.Series([_without_apostrophe(cell) or None for cell in cells], dtype="str")
