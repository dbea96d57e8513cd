"""The tables that stratawise writes, and reads back."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stratawise.files.atomic import plain, replacing

_DETAILS = b"stratawise"
_TEXT_COLUMNS = (
    "site_id",
    "unit_id",
    "domain",
    "stratum",
    "composite",
    "target",
    "variance_group",
    "design",
)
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


def read_parquet(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    table: pd.DataFrame = pq.ParquetFile(path).read(columns, use_threads=False).to_pandas()
    pa.default_memory_pool().release_unused()
    return table


def read_details(path: Path) -> Any:
    return json.loads(pq.read_schema(path).metadata[_DETAILS])


def parquet_columns(path: Path) -> list[str]:
    return list(pq.read_schema(path).names)


def as_text(cell: Any) -> Any:
    """The cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(path: Path, table: pd.DataFrame, encoding: str = "utf-8") -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].astype(object).map(as_text) for name in texts})
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\n", encoding=encoding)


def read_csv(path: Path) -> pd.DataFrame:
    """A table from `write_csv`, with names as text and numbers to the last digit."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
    )
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = table[name].map(
            lambda cell: cell[1:] if cell[0] == "'" and _FORMULA.match(cell) else cell,
            na_action="ignore",
        )
    return table
