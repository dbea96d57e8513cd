"""Models and their maps as they are stored, and the population that they make with the frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, members
from stratawise.config.stages import MapSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.files.results import read_details, read_parquet, write_csv
from stratawise.frame.stored import StoredFrame, read_tiles
from stratawise.frame.variables import SHARE
from stratawise.models.interface import Model
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.learning.learnt import LearntModel
from stratawise.models.population import Population
from stratawise.models.proxy import ProxyModel
from stratawise.models.supplied import SuppliedMap
from stratawise.models.surface import Surface

# As the blocks of a GeoTIFF.
_BLOCK = 256
MODELS: dict[str, type[Model]] = {
    "kriging": KrigingModel,
    "learnt": LearntModel,
    "proxy": ProxyModel,
    "map": SuppliedMap,
}


@dataclass(frozen=True)
class MapTile:
    """Which model a file of predictions came from, by its stamp, and for which tile."""

    model: str
    number: int


def _out_of_date(target: str) -> StratawiseError:
    return StratawiseError(
        f"The map of {target} is missing or out of date. Run `stratawise run map`."
    )


def load_model(record: dict[str, Any], frame: StoredFrame) -> Model:
    if record.get("frame") != frame.facts.stamp:
        raise _out_of_date(record.get("target", "a target"))
    return MODELS[record["source"]].load(record)


@dataclass(frozen=True)
class SavedMaps:
    """`records` are the fitted models, and `tiles` their predictions; both by target."""

    frame: StoredFrame
    records: dict[str, dict[str, Any]]
    tiles: dict[str, list[Path]]

    @classmethod
    def open(
        cls, frame: Sequence[Path], models: Sequence[Path], maps: Sequence[Path]
    ) -> "SavedMaps":
        stored, found = StoredFrame.open(frame), [(read_details(path), path) for path in maps]
        records = {record.get("target"): record for record in map(read_json, models)}
        tiles: dict[str, list[Path]] = {}
        for name, record in records.items():
            wanted = [asdict(MapTile(record["stamp"], k)) for k in range(len(stored.tiles))]
            tiles[name] = [path for one in wanted for facts, path in found if facts == one]
        return cls(stored, records, tiles)

    def surface(self, name: str, target: Target) -> Surface:
        if target.source == "map":
            supplied, key = SuppliedMap.of(target), f"targets.{name}"
            units = self.frame.read((key, variable) for variable in supplied.variables)
            return Surface.of(supplied, *supplied.predict(units, key), target.stratum_variance)
        values = [self.values(name, target, column) for column in ("prediction", "variance")]
        model = load_model(self.records[name], self.frame)
        return Surface.of(model, np.asarray(values[0]), values[1], target.stratum_variance)

    def values(self, name: str, target: Target, column: str) -> Floats | None:
        """A target's `prediction` or `variance` in every unit, as its map has it."""
        if target.source == "map":
            variable = getattr(target, column)
            return np.asarray(self.frame.column(variable, f"targets.{name}")) if variable else None
        if len(self.tiles.get(name, ())) != len(self.frame.tiles):
            raise _out_of_date(name)
        return np.asarray(read_tiles(self.tiles[name], column))

    def population(
        self,
        targets: Mapping[str, Target],
        uses: Sequence[tuple[str, str]] = (),
        domain: str | None = None,
    ) -> Population:
        """`uses` are further variables to read, each with the key that names it."""
        surfaces = {
            name: self.surface(name, t) for name, t in targets.items() if t.source != "none"
        }
        own = [(f"targets.{name}", v) for name, s in surfaces.items() for v in s.model.variables]
        units = self.frame.read([*own, *uses])
        return Population.of(units, surfaces, domain, grid=self.frame.geometry.grid)


def write_maps(
    settings: MapSettings, frame: StoredFrame, tiles: Sequence[Path], outputs: Sequence[Path]
) -> None:
    """For a grid, GeoTIFFs of the prediction and the variance; for a list of units, one table."""
    grid, tiles = frame.geometry.grid, sorted(tiles, key=lambda path: read_details(path)["number"])
    if (len(tiles), len(outputs)) != (len(frame.tiles), 2 if grid else 1):
        raise StratawiseError(
            f"Give the predictions of all {len(frame.tiles)} tiles, and as output "
            f"{'two GeoTIFFs' if grid else 'one table'}."
        )
    if grid is None:
        write_csv(outputs[0], pd.concat([frame.read(), read_parquet(tiles[0])], axis=1))
        return
    from stratawise.files.rasters import write_raster

    def blocks(column: str) -> Iterator[tuple[int, int, Floats]]:
        for number, path in enumerate(tiles):
            units, values = frame.read(tile=number), read_tiles([path], column).to_numpy()
            row, place = np.divmod(units["unit_id"].to_numpy() - 1, grid.columns)
            # A cell that holds several units shows the largest, which is written last.
            order = (
                np.argsort(units[SHARE].to_numpy(), kind="stable")
                if SHARE in units
                else np.arange(len(units))
            )
            codes = pd.factorize((row // _BLOCK * grid.columns + place // _BLOCK)[order])[0]
            for own in (order[part] for part in members(codes) if len(part)):
                top, left = row[own].min(), place[own].min()
                block = np.full((row[own].max() - top + 1, place[own].max() - left + 1), np.nan)
                block[row[own] - top, place[own] - left] = values[own]
                yield int(top), int(left), block

    for column, path in zip(("prediction", "variance"), outputs, strict=True):
        tags = {
            "target": settings.name,
            "content": column,
            "target_unit": settings.target.unit or "",
        }
        shape = grid.rows, grid.columns
        write_raster(path, blocks(column), grid.transform(), shape, frame.geometry.crs, tags)
