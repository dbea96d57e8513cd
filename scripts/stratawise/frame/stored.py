"""The frame as it is stored: a Parquet file for each tile, of which the first holds the ground."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.atomic import plain
from stratawise.files.attachments import read_attachment, write_with_attachment
from stratawise.files.measurement_units import split_header
from stratawise.files.results import (
    parquet_columns,
    parquet_rows,
    read_details,
    read_parquet,
    write_parquet,
)
from stratawise.files.table import folded
from stratawise.frame.account import Account
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.variables import PATCH, SHARE, concatenate

log = logging.getLogger(__name__)

_OTHER_VERSION = "is no tile of this version's frame. Build it again."
# The columns that say which unit a row is and where it lies. All others are variables.
_NOT_VARIABLES = ("unit_id", "x", "y", "geometry", SHARE, PATCH)


@dataclass(frozen=True)
class Tile:
    """The facts about one tile of a frame, which are kept in the metadata of its file."""

    geometry: Geometry
    account: Account
    # This tile's number, from 0, and the number of tiles in the frame.
    number: int = 0
    count: int = 1
    # In square metres. None if the frame has no boundary, or is a list.
    boundary_area: float | None = None
    # Warnings from the reading of the user's files.
    notes: list[str] = field(default_factory=list)
    # For each faulty variable, the fields of the errors that it raises if it is used.
    unreadable: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    # The digest of the settings and the files that the frame was built from.
    stamp: str = ""
    # Whether any unit of the frame is only a part of its cell.
    has_parts: bool = False
    # Warnings that a GPS may not find the sites where they are meant. These go with the plan.
    doubts: list[str] = field(default_factory=list)
    # The covariates whose gaps `gaps: fill` could close.
    fillable: list[str] = field(default_factory=list)
    # For each variable from a raster that names its classes: those names, by the classes' numbers.
    class_names: dict[str, dict[str, str]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the facts under the keys that a tile's file has for them."""
        return {
            "geometry": asdict(self.geometry),
            "account": asdict(self.account),
            "number": self.number,
            "count": self.count,
            "boundary_area": self.boundary_area,
            "notes": self.notes,
            "unreadable": self.unreadable,
            "stamp": self.stamp,
            "has_parts": self.has_parts,
            "doubts": self.doubts,
            "fillable": self.fillable,
            "class_names": self.class_names,
        }

    @classmethod
    def read(cls, path: Path) -> "Tile":
        """Read the facts from a tile's file."""
        stored = read_details(path)
        if not isinstance(stored, dict) or "number" not in stored:
            raise StratawiseError(_OTHER_VERSION, path)
        return cls(
            geometry=Geometry.from_dict(stored["geometry"]),
            account=Account(**stored["account"]),
            number=stored["number"],
            count=stored["count"],
            boundary_area=stored["boundary_area"],
            notes=stored["notes"],
            unreadable=stored["unreadable"],
            stamp=stored["stamp"],
            has_parts=stored["has_parts"],
            doubts=stored.get("doubts", []),
            fillable=stored.get("fillable", []),
            class_names=stored.get("class_names", {}),
        )


@dataclass(frozen=True)
class BuiltTile:
    """A tile in memory: its units, the facts about it, and the ground of the whole frame."""

    units: pd.DataFrame
    facts: Tile
    ground: Ground

    def write(self, path: Path) -> None:
        """Write the tile's file. The ground is the same for all, so only the first tile has it."""
        if self.facts.number == 0:
            ground = json.dumps(plain(self.ground.to_dict())).encode()
            write_with_attachment(path, self.units, self.facts.to_dict(), ground)
        else:
            write_parquet(path, self.units, self.facts.to_dict())


def stored_name(name: str, columns: Sequence[str], key: str) -> str:
    """Return the frame's column for a variable, whatever its letter case or unit.

    `key` is the setting that names the variable.
    """
    if name in columns:
        return name
    matches = [
        column
        for column in columns
        if folded(name) in (folded(column), folded(split_header(column)[0]))
    ]
    if len(matches) != 1:
        hint = suggest(name, matches or columns)
        raise StratawiseError(f'the frame has no variable "{name}". {hint}', key=key)
    return matches[0]


def read_tiles(paths: Sequence[Path], column: str, rows: Ints | None = None) -> Any:
    """Read one column from the files of several tiles, and return it in one piece.

    With `rows`, which must be in ascending order, no more than one tile is held at a time.
    """
    if rows is None:
        return concatenate([read_parquet(path, [column])[column] for path in paths])
    parts = []
    first_row = 0
    for number, path in enumerate(paths):
        log.info("reading %s: %.0f%%", column, 100 * number / len(paths))
        values = read_parquet(path, [column])[column]
        start, stop = np.searchsorted(rows, [first_row, first_row + len(values)])
        parts.append(values.iloc[rows[start:stop] - first_row])
        first_row += len(values)
    return concatenate(parts)


@dataclass(frozen=True)
class StoredFrame:
    """A frame on disk, whose variables are read as they are needed.

    `tiles` are its files in order. `facts` are those of the first tile, with the account of all.
    """

    tiles: list[Path]
    facts: Tile
    rows: Ints | None = None
    """If these are given, only their units are read. They are in ascending order."""
    area: Floats | None = None
    """The cells that each of those rows stands for, which takes the place of its own share."""

    @classmethod
    def open(cls, paths: Sequence[Path]) -> "StoredFrame":
        """Open a frame from its tiles in any order. Refuse one that is incomplete or empty."""
        tiles = [(Tile.read(path), path) for path in paths]
        tiles.sort(key=lambda pair: pair[0].number)
        first, first_path = tiles[0]
        present = [(tile.number, tile.stamp) for tile, _ in tiles]
        expected = [(number, first.stamp) for number in range(first.count)]
        if present != expected:
            text = f"needs all {first.count} tiles of one frame beside it. Build them again."
            raise StratawiseError(text, first_path)
        account = sum((tile.account for tile, _ in tiles), Account())
        _require_units(account)
        return cls([path for _, path in tiles], replace(first, account=account))

    def __len__(self) -> int:
        return sum(map(parquet_rows, self.tiles)) if self.rows is None else len(self.rows)

    def of_tile(self, number: int) -> "StoredFrame":
        """Return the frame of one tile's units. It has no `ground`."""
        return replace(self, tiles=[self.tiles[number]])

    @property
    def geometry(self) -> Geometry:
        """The frame's coordinate system, extent and grid."""
        return self.facts.geometry

    def ground(self) -> Ground:
        """Read the boundary, the exclusions and the patches, exactly as the frame was built on.

        A list of units has none of these, and its ground holds only its geometry.
        """
        attachment = read_attachment(self.tiles[0])
        if attachment is None:
            raise StratawiseError(_OTHER_VERSION, self.tiles[0])
        return Ground.from_dict(json.loads(attachment))

    @cached_property
    def columns(self) -> list[str]:
        """The names of all stored columns."""
        return parquet_columns(self.tiles[0])

    def column(self, name: str, key: str, tile: int | None = None) -> pd.Series:
        """Read a variable in all units, or in those of a tile. `key` is the setting naming it."""
        column = stored_name(name, self.columns, key)
        raise_all([StratawiseError(**fields) for fields in self.facts.unreadable.get(column, [])])
        paths = self.tiles if tile is None else [self.tiles[tile]]
        return pd.Series(read_tiles(paths, column, self.rows))

    def read(self, uses: Iterable[tuple[str, str]] = (), tile: int | None = None) -> pd.DataFrame:
        """Read the ids, the coordinates and some variables, of all units or of those of a tile.

        `uses` pairs each setting that asks for a variable with that variable's name.
        """
        always_read = ["unit_id", "x", "y"]
        if self.facts.has_parts:
            always_read += [SHARE, PATCH]
        key_by_name = dict.fromkeys(always_read, "frame")
        for key, name in uses:
            key_by_name[name] = key
        columns = {name: self.column(name, key, tile) for name, key in key_by_name.items()}
        if self.area is not None:
            columns[SHARE] = pd.Series(self.area)
        return pd.DataFrame(columns, copy=False)

    def at(self, rows: Ints) -> pd.DataFrame:
        """Read every variable in these rows of the frame. Row -1 gets missing values."""
        known_rows = np.unique(rows[rows >= 0])
        variables = {}
        for name in self.columns:
            if name not in _NOT_VARIABLES:
                values = pd.Series(read_tiles(self.tiles, name, known_rows))
                variables[name] = values.set_axis(known_rows).reindex(rows).array
        return pd.DataFrame(variables, index=range(len(rows)))


def _require_units(account: Account) -> None:
    """Refuse a frame that has no unit left, and say what became of them."""
    if account.kept:
        return
    counts = account.by_reason()
    reasons = ", ".join(f"{reason}: {count:,.0f}" for reason, count in counts.items() if count)
    text = f"no unit is left ({reasons}). Check that the layers overlap."
    raise StratawiseError(text, key="frame")
