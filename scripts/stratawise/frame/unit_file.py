"""A design's table of units: in memory or, for a large grid, in a file that is read in pieces.

The functions here take either kind. The table is sorted by `unit_id`, and every piece of it has
its rows' positions in the whole as its index.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stratawise import limits
from stratawise.arrays import Ints
from stratawise.files.atomic import copy_file, replacing
from stratawise.files.results import read_parquet, write_parquet
from stratawise.frame.variables import PATCH, joined_tables, unit_rows

log = logging.getLogger(__name__)

# A file is stored in groups of so many rows. Looking up a site reads one group.
_ROWS_PER_GROUP = 2**17
# A pass over a file takes about so many rows at a time.
_ROWS_PER_PIECE = 2**20


@dataclass(frozen=True)
class UnitFile:
    """The units of a large grid, in a Parquet file. Like a data frame, it iterates over columns."""

    path: Path
    digests: dict[str, str] = field(default_factory=dict, compare=False)
    """Digests that have been worked out, by what they are of. Each takes passes over the file."""

    @cached_property
    def _metadata(self) -> pq.FileMetaData:
        return pq.read_metadata(self.path)

    @cached_property
    def _group_starts(self) -> Ints:
        """The first row of each group, and last the number of all rows."""
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        return np.cumsum([0, *(group.num_rows for group in groups)])

    def __len__(self) -> int:
        return int(self._metadata.num_rows)

    def __iter__(self) -> Iterator[str]:
        yield from self._metadata.schema.names

    def _read(self, first: int, stop: int, columns: Sequence[str] | None) -> pd.DataFrame:
        """Read the groups from `first` up to, but without, `stop`."""
        with pq.ParquetFile(self.path, metadata=self._metadata) as file:
            stored = file.read_row_groups(range(first, stop), columns, use_threads=False)
        table: pd.DataFrame = stored.to_pandas()
        table.index = pd.RangeIndex(self._group_starts[first], self._group_starts[stop])
        return table

    def pieces(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield these columns of all rows, a piece at a time."""
        starts = self._group_starts[:-1]
        _, firsts = np.unique(starts // _ROWS_PER_PIECE, return_index=True)
        for first, stop in zip(firsts, [*firsts[1:], len(starts)], strict=True):
            log.info("reading the units: %.0f%%", 100 * starts[first] / len(self))
            yield self._read(first, stop, columns)

    def at(self, rows: Ints, columns: Sequence[str] | None) -> pd.DataFrame:
        """Read these rows, which must be in ascending order."""
        bounds = np.searchsorted(rows, self._group_starts)
        parts = []
        for group in np.flatnonzero(np.diff(bounds)).tolist():
            in_group = rows[bounds[group] : bounds[group + 1]] - self._group_starts[group]
            parts.append(self._read(group, group + 1, columns).iloc[in_group])
        # With no rows, the columns and their types are still wanted.
        parts = parts or [self._read(0, 1, columns).iloc[:0]]
        return joined_tables(parts).set_axis(pd.Index(rows))

    def rows_in_cells(self, cell_ids: Ints) -> Ints:
        """Return the rows of all units that lie in these cells, in ascending order."""
        cell_ids = np.unique(cell_ids)
        id_column = list(self).index("unit_id")
        rows = [np.empty(0, np.int64)]
        for group in range(self._metadata.num_row_groups):
            extremes = self._metadata.row_group(group).column(id_column).statistics
            wanted = cell_ids[(cell_ids >= extremes.min) & (cell_ids <= extremes.max)]
            if len(wanted):
                ids = self._read(group, group + 1, ["unit_id"])["unit_id"]
                rows.append(ids.index[ids.isin(wanted)].to_numpy())
        return np.concatenate(rows)


Units: TypeAlias = pd.DataFrame | UnitFile


def open_units(path: Path, is_grid: bool, columns: Sequence[str] | None = None) -> Units:
    """Read the units in a Parquet file, or some of their columns. A large grid's stay in it."""
    file = UnitFile(path)
    is_large = is_grid and len(file) > limits.UNITS_IN_MEMORY
    return file if is_large else read_parquet(path, columns)


def pieces(units: Units, columns: Iterable[str]) -> Iterator[pd.DataFrame]:
    """Yield all units in order, a piece at a time, with at least those columns that they have."""
    if isinstance(units, pd.DataFrame):
        return iter([units])
    return units.pieces([name for name in dict.fromkeys(columns) if name in units])


def units_at_rows(units: Units, rows: Ints, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """Return the units in these ascending rows, with those of the `columns` that they have."""
    names = None if columns is None else [name for name in columns if name in units]
    if isinstance(units, UnitFile):
        return units.at(rows, names)
    return (units if names is None else units[names]).iloc[rows]


def units_in_cells(
    units: Units, cell_ids: Ints, columns: Iterable[str] | None = None
) -> pd.DataFrame:
    """Return a table in which to look up these cells' units. It may hold others too."""
    if isinstance(units, pd.DataFrame):
        return units
    # The first unit keeps the table from being empty.
    return units_at_rows(units, np.union1d(units.rows_in_cells(cell_ids), [0]), columns)


def site_rows(units: Units, sites: pd.DataFrame) -> Ints:
    """Return the row of each site's unit, or -1 for a site that has none."""
    if isinstance(units, pd.DataFrame):
        return unit_rows(units, sites)
    cell_ids = pd.to_numeric(sites["unit_id"]).dropna().to_numpy(np.int64)
    nearby = units_in_cells(units, cell_ids, ["unit_id", PATCH])
    positions = unit_rows(nearby, sites)
    return np.where(positions >= 0, nearby.index[positions], -1)


def in_memory(units: Units) -> pd.DataFrame:
    """Return the whole table, however large. The first versions of the draws need that."""
    return units if isinstance(units, pd.DataFrame) else read_parquet(units.path)


def write_units(path: Path, units: Units) -> None:
    """Write the units to a Parquet file."""
    if isinstance(units, UnitFile):
        copy_file(units.path, path)
    else:
        write_parquet(path, units)


def join_unit_files(path: Path, tiles: Sequence[Path]) -> None:
    """Write the units of all tiles to one compact file, which is the same for any tiling."""
    schema = pq.read_schema(tiles[0]).remove_metadata()
    repetitive_columns = [name for name in schema.names if name != "unit_id"]
    with (
        replacing(path) as scratch,
        pq.ParquetWriter(
            scratch,
            schema,
            compression="zstd",
            use_dictionary=repetitive_columns,
            # Most ids are one more than the last.
            column_encoding={"unit_id": "DELTA_BINARY_PACKED"},
            write_statistics=["unit_id"],
        ) as writer,
    ):
        for group in _even_groups(tiles, schema):
            writer.write_table(group.combine_chunks())


def _even_groups(tiles: Sequence[Path], schema: pa.Schema) -> Iterator[pa.Table]:
    """Yield the rows of all tiles in groups of one size, but for a shorter last one."""
    waiting = schema.empty_table()
    for number, tile in enumerate(tiles):
        log.info("joining the parts: %.0f%%", 100 * number / len(tiles))
        with pq.ParquetFile(tile) as file:
            waiting = pa.concat_tables([waiting, file.read(use_threads=False).cast(schema)])
        while len(waiting) >= _ROWS_PER_GROUP:
            yield waiting.slice(0, _ROWS_PER_GROUP)
            waiting = waiting.slice(_ROWS_PER_GROUP)
    if len(waiting):
        yield waiting
