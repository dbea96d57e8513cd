"""Models and their maps as they are stored, and the population that they make with the frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.config.stages import MapSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.files.results import read_details, read_parquet, write_csv
from stratawise.frame.grid import Grid
from stratawise.frame.stored import StoredFrame, read_tiles
from stratawise.frame.variables import SHARE
from stratawise.models.class_chances import LabelledPrior
from stratawise.models.interface import Model
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.learning.learnt import LearntModel
from stratawise.models.population import Population
from stratawise.models.proxy import ProxyModel
from stratawise.models.supplied import SuppliedMap
from stratawise.models.surface import Surface

# A map is written in squares of so many cells a side, as large as the blocks of a GeoTIFF.
_BLOCK_SIDE = 256
# The kinds of model, by the `source` in their records.
MODELS: dict[str, type[Model]] = {
    "kriging": KrigingModel,
    "learnt": LearntModel,
    "proxy": ProxyModel,
    "map": SuppliedMap,
    "classes": LabelledPrior,
}


@dataclass(frozen=True)
class MapTile:
    """The label of a file of predictions: the stamp of its model, and the number of its tile."""

    model: str
    number: int


def _out_of_date(target: str) -> StratawiseError:
    return StratawiseError(
        f"The map of {target} is missing or out of date. Run `stratawise run map`."
    )


def load_model(record: dict[str, Any], frame: StoredFrame) -> Model:
    """Make a model from its record, or refuse if it was fitted for another frame."""
    if record.get("frame") != frame.facts.stamp:
        raise _out_of_date(record.get("target", "a target"))
    return MODELS[record["source"]].load(record)


@dataclass(frozen=True)
class SavedMaps:
    """A stored frame with the maps of its targets.

    By the target's name, `records` has its fitted model, as outlined in `model_record.py`, and
    `tiles` the files of its predictions, in the order of the frame's tiles.
    """

    frame: StoredFrame
    records: dict[str, dict[str, Any]]
    tiles: dict[str, list[Path]]

    @classmethod
    def open(
        cls, frame: Sequence[Path], models: Sequence[Path], maps: Sequence[Path]
    ) -> "SavedMaps":
        """Open the frame's tiles, the models' records and the tiles of their maps, in any order."""
        stored_frame = StoredFrame.open(frame)
        labelled_maps = [(read_details(path), path) for path in maps]
        records = {record.get("target"): record for record in map(read_json, models)}
        tiles: dict[str, list[Path]] = {}
        for name, record in records.items():
            tiles[name] = []
            for number in range(len(stored_frame.tiles)):
                wanted = asdict(MapTile(record["stamp"], number))
                tiles[name] += [path for label, path in labelled_maps if label == wanted]
        return cls(stored_frame, records, tiles)

    def of_tile(self, number: int) -> "SavedMaps":
        """Return the frame and the maps of one tile."""
        if not 0 <= number < len(self.frame.tiles):
            last = len(self.frame.tiles) - 1
            raise StratawiseError(f"There is no tile {number}: choose from 0 to {last}.")
        for name in self.tiles:
            self._require_all_tiles(name)
        tiles = {name: [paths[number]] for name, paths in self.tiles.items()}
        return SavedMaps(self.frame.of_tile(number), self.records, tiles)

    def at(self, rows: Ints, area: Floats | None = None) -> "SavedMaps":
        """Return the frame and the maps in these ascending rows, each standing for `area` cells."""
        return replace(self, frame=replace(self.frame, rows=rows, area=area))

    def surface(self, name: str, target: Target) -> Surface:
        """Return a target's map over the whole frame, with its model."""
        if target.source == "map":
            key = f"targets.{name}"
            supplied = SuppliedMap.of(target)
            units = self.frame.read((key, variable) for variable in supplied.variables)
            prediction, variance = supplied.predict(units, key)
            return Surface.of(supplied, prediction, variance, target.stratum_variance)
        prediction = self._read_predicted(name, "prediction")
        variance = self._read_predicted(name, "variance")
        model = load_model(self.records[name], self.frame)
        return Surface.of(model, prediction, variance, target.stratum_variance)

    def values(self, name: str, target: Target, column: str) -> Floats | None:
        """Return a target's `prediction` or `variance` in every unit, as its map has it.

        A map made elsewhere may have no variance.
        """
        if target.source != "map":
            return self._read_predicted(name, column)
        variable = getattr(target, column)
        if not variable:
            return None
        return np.asarray(self.frame.column(variable, f"targets.{name}"))

    def _read_predicted(self, name: str, column: str) -> Floats:
        """Read a column from the tiles that a target's model predicted."""
        self._require_all_tiles(name)
        return np.asarray(read_tiles(self.tiles[name], column, self.frame.rows))

    def _require_all_tiles(self, name: str) -> None:
        if len(self.tiles.get(name, ())) != len(self.frame.tiles):
            raise _out_of_date(name)

    def population(
        self,
        targets: Mapping[str, Target],
        uses: Sequence[tuple[str, str]] = (),
        domain: str | None = None,
    ) -> Population:
        """Return the frame's units, with the maps of those targets that have one.

        `uses` are variables to read beside those of the models, each after the key that names it.
        """
        surfaces = {}
        model_uses = []
        for name, target in targets.items():
            if not target.is_modelled:
                continue
            surfaces[name] = self.surface(name, target)
            for variable in surfaces[name].model.variables:
                model_uses.append((f"targets.{name}", variable))
        units = self.frame.read([*model_uses, *uses])
        population = Population.of(units, surfaces, domain, grid=self.frame.geometry.grid)
        return replace(population, is_subsample=self.frame.area is not None)


def write_maps(
    settings: MapSettings, frame: StoredFrame, tiles: Sequence[Path], outputs: Sequence[Path]
) -> None:
    """Write a target's predicted tiles for the user.

    A grid gets GeoTIFFs of the prediction and of the variance, and a list of units gets one table.
    """
    grid = frame.geometry.grid
    tiles = sorted(tiles, key=lambda path: read_details(path)["number"])
    output_count = 2 if grid else 1
    if len(tiles) != len(frame.tiles) or len(outputs) != output_count:
        raise StratawiseError(
            f"Give the predictions of all {len(frame.tiles)} tiles, and as output "
            f"{'two GeoTIFFs' if grid else 'one table'}."
        )
    if grid is None:
        write_csv(outputs[0], pd.concat([frame.read(), read_parquet(tiles[0])], axis=1))
        return
    from stratawise.files.rasters import write_raster

    shape = (grid.rows, grid.columns)
    for content, path in zip(("prediction", "variance"), outputs, strict=True):
        tags = {
            "target": settings.name,
            "content": content,
            "target_unit": settings.target.unit or "",
        }
        blocks = _raster_blocks(frame, grid, tiles, content)
        write_raster(path, blocks, grid.transform(), shape, frame.geometry.crs, tags)


def _raster_blocks(
    frame: StoredFrame, grid: Grid, tiles: Sequence[Path], content: str
) -> Iterator[tuple[int, int, Floats]]:
    """Yield the top row, the left column and the cells of each block of a map.

    `content` is the column of the predicted tiles that the map shows.
    """
    for number, path in enumerate(tiles):
        units = frame.read(tile=number)
        values = read_tiles([path], content).to_numpy()
        rows, columns = np.divmod(units["unit_id"].to_numpy() - 1, grid.columns)
        order = _smallest_first(units)
        block_ids = (rows // _BLOCK_SIDE * grid.columns + columns // _BLOCK_SIDE)[order]
        block_ids = pd.factorize(block_ids)[0]
        for positions in members(block_ids):
            if len(positions):
                in_block = order[positions]
                yield _block(rows[in_block], columns[in_block], values[in_block])


def _smallest_first(units: pd.DataFrame) -> Ints:
    """Order the units by area, so that a cell with several shows the largest, written last."""
    if SHARE in units:
        return np.argsort(units[SHARE].to_numpy(), kind="stable")
    return np.arange(len(units))


def _block(rows: Ints, columns: Ints, values: Floats) -> tuple[int, int, Floats]:
    """Return the top row, the left column and the cells of the rectangle around these values."""
    top = rows.min()
    left = columns.min()
    cells = np.full((rows.max() - top + 1, columns.max() - left + 1), np.nan)
    cells[rows - top, columns - left] = values
    return int(top), int(left), cells
