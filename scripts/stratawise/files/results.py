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

_DETAILS = b"stratawise"
_TEXT_COLUMNS = {"site_id", "unit_id", "domain", "stratum", "composite", "variance_group"}
_TEXT_COLUMNS |= {"target", "design", "unit"}
# A spreadsheet would run text that starts like a formula. Numbers such as -5 are harmless.
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[-+](?![\d.]*$))")


def write_parquet(path: Path, table: pd.DataFrame, details: Any = None) -> None:
    """A table, with details about it in the file's metadata."""
    data = pa.Table.from_pandas(table, preserve_index=False)
    metadata = (data.schema.metadata or {}) | {_DETAILS: json.dumps(plain(details))}
    repeated = [name for name in table if table[name].dtype == "category"]
    with replacing(path) as scratch:
        pq.write_table(
            data.replace_schema_metadata(metadata),
            scratch,
            compression="zstd",
            use_dictionary=repeated,
        )


def read_parquet(source: Path | bytes, columns: Sequence[str] | None = None) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)
    table: pd.DataFrame = file.read(columns, use_threads=False).to_pandas()
    pa.default_memory_pool().release_unused()
    return table


def read_details(path: Path) -> Any:
    return json.loads(pq.read_schema(path).metadata[_DETAILS])


def parquet_columns(path: Path) -> list[str]:
    return list(pq.read_schema(path).names)


def as_text(cell: Any) -> Any:
    """The cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].astype(object).map(as_text) for name in texts})
    return str(safe.to_csv(index=False, lineterminator="\n")).encode()


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_bytes(path, csv_bytes(table))


def read_csv(source: Path | bytes) -> pd.DataFrame:
    """A table from `write_csv`, with names as text.

    Python reads the numbers. Its rounding is exact, while that of pandas varies by version.
    """
    content = source if isinstance(source, bytes) else source.read_bytes()
    headers, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    return pd.DataFrame(
        {name: _typed(name, [row[k] for row in rows]) for k, name in enumerate(headers)}
    )


def _typed(name: str, cells: list[str]) -> Any:
    if name not in _TEXT_COLUMNS:
        if set(cells) <= {"True", "False"}:
            return np.array([cell == "True" for cell in cells], bool)
        with suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in cells], np.int64)
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    texts = [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in cells]
    return pd.Series([text or None for text in texts], dtype="str")
