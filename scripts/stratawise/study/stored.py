"""Read the frame and the maps back from a study's results."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from stratawise.arrays import Ints
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.measurement_units import split_header
from stratawise.files.results import parquet_columns, read_details, read_parquet
from stratawise.files.table import folded
from stratawise.frame.variables import Geometry, concatenate
from stratawise.study import layout
from stratawise.study.context import Study


def existing(path: Path) -> Path:
    if not path.is_file():
        raise StratawiseError("not found. Make it first, with `stratawise run`.", path)
    return path


def stored_name(name: str, columns: Sequence[str], details: dict[str, Any], key: str) -> str:
    """The frame's column for a variable, whatever its letter case or unit."""
    alike = [c for c in columns if folded(name) in (folded(c), folded(split_header(c)[0]))]
    found = [name] if name in columns else alike
    if len(found) != 1:
        raise StratawiseError(
            f'the frame has no variable "{name}". {suggest(name, found or columns)}', key=key
        )
    raise_all([StratawiseError(**fields) for fields in details["unreadable"].get(found[0], [])])
    return found[0]


def read_tiles(paths: Sequence[Path], column: str) -> Any:
    return concatenate([read_parquet(existing(path), [column])[column] for path in paths])


@dataclass(frozen=True)
class StoredFrame:
    tiles: list[Path]
    geometry: Geometry
    details: dict[str, Any]

    @classmethod
    def open(cls, study: Study) -> "StoredFrame":
        first = read_details(existing(study.path(layout.FRAME_TILE, tile=0)))
        tiles = [study.path(layout.FRAME_TILE, tile=k) for k in range(first["tiles"])]
        account: Counter[str] = Counter()
        for tile in tiles:
            account.update(read_details(existing(tile))["account"])
        check_not_empty(account)
        return cls(tiles, Geometry.from_dict(first["geometry"]), first | {"account": account})

    @property
    def columns(self) -> list[str]:
        return parquet_columns(self.tiles[0])

    def read(self, uses: Iterable[tuple[str, str]] = (), tile: int | None = None) -> pd.DataFrame:
        """Ids, coordinates and variables; each variable comes with the key that asked for it."""
        names = {name: name for name in ("unit_id", "x", "y")}
        names |= {name: stored_name(name, self.columns, self.details, key) for key, name in uses}
        tiles = self.tiles if tile is None else [self.tiles[tile]]
        columns = {name: read_tiles(tiles, column) for name, column in names.items()}
        return pd.DataFrame(columns, copy=False)

    def column(self, name: str, key: str) -> pd.Series:
        return pd.Series(read_tiles(self.tiles, stored_name(name, self.columns, self.details, key)))

    def at(self, rows: Ints) -> pd.DataFrame:
        """Every variable in these rows of the frame; empty for row -1."""
        names = [name for name in self.columns if name not in ("unit_id", "x", "y", "geometry")]
        found = {
            name: pd.Series(read_tiles(self.tiles, name)).reindex(rows).array for name in names
        }
        return pd.DataFrame(found, index=range(len(rows)))


def check_not_empty(account: dict[str, int]) -> None:
    if not account["frame"]:
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in account.items() if count)
        raise StratawiseError(
            f"no unit is left ({reasons}). Check that the layers overlap, and that "
            "`frame.resolution` is finer than the area.",
            key="frame",
        )
