"""The frame as it is stored: a Parquet file for each tile."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from stratawise.arrays import Ints
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.measurement_units import split_header
from stratawise.files.results import parquet_columns, read_details, read_parquet
from stratawise.files.table import folded
from stratawise.frame.account import Account
from stratawise.frame.geometry import Geometry
from stratawise.frame.variables import PATCH, SHARE, concatenate


@dataclass(frozen=True)
class Tile:
    """The facts about a tile. `unreadable` has the errors that a variable raises if it is used."""

    geometry: Geometry
    account: Account
    number: int = 0
    count: int = 1
    boundary_area: float | None = None
    notes: list[str] = field(default_factory=list)
    unreadable: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    stamp: str = ""
    # Whether any unit of the frame is only a part of its cell.
    has_parts: bool = False
    # Of where the sites lie for a GPS; these go with the plan.
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Tile":
        stored = read_details(path)
        if not isinstance(stored, dict) or "number" not in stored:
            raise StratawiseError("is no tile of this version's frame. Build it again.", path)
        geometry, account = Geometry.from_dict(stored["geometry"]), Account(**stored["account"])
        return replace(cls(**stored), geometry=geometry, account=account)


def stored_name(name: str, columns: Sequence[str], key: str) -> str:
    """The frame's column for a variable, whatever its letter case or unit."""
    alike = [c for c in columns if folded(name) in (folded(c), folded(split_header(c)[0]))]
    found = [name] if name in columns else alike
    if len(found) != 1:
        hint = suggest(name, found or columns)
        raise StratawiseError(f'the frame has no variable "{name}". {hint}', key=key)
    return found[0]


def read_tiles(paths: Sequence[Path], column: str) -> Any:
    return concatenate([read_parquet(path, [column])[column] for path in paths])


@dataclass(frozen=True)
class StoredFrame:
    """`facts` are those of the first tile, with the account of all."""

    tiles: list[Path]
    facts: Tile

    @classmethod
    def open(cls, paths: Sequence[Path]) -> "StoredFrame":
        found = sorted(((Tile.read(path), path) for path in paths), key=lambda t: t[0].number)
        tiles, first = [tile for tile, _ in found], found[0][0]
        if [(t.number, t.stamp) for t in tiles] != [(k, first.stamp) for k in range(first.count)]:
            text = f"needs all {first.count} tiles of one frame beside it. Build them again."
            raise StratawiseError(text, found[0][1])
        account = sum((tile.account for tile in tiles), Account())
        if not account.kept:
            reasons = ", ".join(f"{why}: {n:,.0f}" for why, n in account.by_reason().items() if n)
            raise StratawiseError(
                f"no unit is left ({reasons}). Check that the layers overlap.",
                key="frame",
            )
        return cls([path for _, path in found], replace(first, account=account))

    @property
    def geometry(self) -> Geometry:
        return self.facts.geometry

    @cached_property
    def columns(self) -> list[str]:
        return parquet_columns(self.tiles[0])

    def column(self, name: str, key: str, tile: int | None = None) -> pd.Series:
        """A variable in all units, or in those of a tile. `key` is the setting that names it."""
        stored = stored_name(name, self.columns, key)
        raise_all([StratawiseError(**fields) for fields in self.facts.unreadable.get(stored, [])])
        return pd.Series(read_tiles(self.tiles if tile is None else [self.tiles[tile]], stored))

    def read(self, uses: Iterable[tuple[str, str]] = (), tile: int | None = None) -> pd.DataFrame:
        """Ids, coordinates and variables; each variable comes with the key that asked for it."""
        own = ("unit_id", "x", "y", *((SHARE, PATCH) if self.facts.has_parts else ()))
        keys = dict.fromkeys(own, "frame") | {name: key for key, name in uses}
        columns = {name: self.column(name, key, tile) for name, key in keys.items()}
        return pd.DataFrame(columns, copy=False)

    def at(self, rows: Ints) -> pd.DataFrame:
        """Every variable in these rows of the frame; empty for row -1."""
        names = [
            name
            for name in self.columns
            if name not in ("unit_id", "x", "y", "geometry", SHARE, PATCH)
        ]
        found = {
            name: pd.Series(read_tiles(self.tiles, name)).reindex(rows).array for name in names
        }
        return pd.DataFrame(found, index=range(len(rows)))
