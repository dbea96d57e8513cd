"""Units that stand for a large frame, so that a design or a simulation need not hold all of it."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.config.targets import Target, modelled_among
from stratawise.errors import StratawiseError
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import SHARE, is_categorical
from stratawise.models.saved_maps import SavedMaps
from stratawise.selection.pivotal import stream
from stratawise.selection.thinning import Picks, Piece, group_sizes, thin

log = logging.getLogger(__name__)

# From so many units, a stratum's standard deviation is known to within about a percent.
_UNITS = 250_000
# A small domain or a rare class gets so many, which is more than a search for strata looks at.
_FEWEST_IN_A_GROUP = 10_000
# A map's mean and spread only set the scale on which its extremes are judged.
_SCALING_UNITS = 20_000


def subsample_for_design(
    saved: SavedMaps, targets: Mapping[str, Target], uses: Sequence[tuple[str, str]]
) -> SavedMaps:
    """Return the maps at units among which every class occurs, and the maps' rare extremes too.

    `uses` are the variables that the design reads, each after the key that names it.
    """
    class_uses = _class_uses(saved.frame, targets, uses)
    modelled = modelled_among(targets)
    scaling_rows = np.linspace(0, len(saved.frame) - 1, _SCALING_UNITS).astype(int)
    usual_predictions = _predictions(saved.at(scaling_rows), modelled)

    def groups_of(tile: SavedMaps) -> Ints:
        """Return a number for each unit's combination of classes and of extremeness."""
        extremeness = np.zeros(len(tile.frame), np.int32)
        for values, usual in zip(_predictions(tile, modelled), usual_predictions, strict=True):
            extremeness = np.maximum(extremeness, _doublings_from_mean(values, usual))
        columns = [_classes(tile.frame, name, key) for key, name in class_uses]
        classes = pd.DataFrame(dict(enumerate([pd.Series(extremeness), *columns])))
        return np.asarray(pd.util.hash_pandas_object(classes, index=False))

    picks = _pick(saved, groups_of)
    return saved.at(picks.rows, picks.area)


def even_subsample(saved: SavedMaps, further_rows: Ints | None = None) -> SavedMaps:
    """Return the maps as they are or, of a large frame, at units that depend on it alone.

    `further_rows` are added to those units, and stand for no area.
    """
    if saved.frame.geometry.grid is None or len(saved.frame) <= limits.UNITS_IN_MEMORY:
        return saved
    picks = _pick(saved, lambda tile: np.zeros(len(tile.frame), np.int8))
    added_rows = np.setdiff1d([] if further_rows is None else further_rows, picks.rows).astype(int)
    positions = np.searchsorted(picks.rows, added_rows)
    rows = np.insert(picks.rows, positions, added_rows)
    return saved.at(rows, np.insert(picks.area, positions, 0.0))


def _class_uses(
    frame: StoredFrame, targets: Mapping[str, Target], uses: Sequence[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Return the variables that the design takes as classes, each after the key that names it."""
    class_uses = [(f"targets.{name}.map", each.map) for name, each in targets.items() if each.map]
    for key, name in uses:
        if key == "selection.margins" or is_categorical(frame.column(name, key, tile=0)):
            class_uses.append((key, name))
    return class_uses


def _classes(tile: StoredFrame, name: str, key: str) -> pd.Series:
    """Return a variable of classes in a tile, and refuse one that has too many to be that."""
    values = tile.column(name, key)
    if values.nunique() > limits.STRATA:
        text = f'"{name}" has over {limits.STRATA:,} different values. Name a map of fewer classes.'
        raise StratawiseError(text, key=key)
    return values


def _predictions(saved: SavedMaps, targets: Mapping[str, Target]) -> list[Floats]:
    maps = [saved.values(name, target, "prediction") for name, target in targets.items()]
    return [values.astype(float) for values in maps if values is not None]


def _doublings_from_mean(values: Floats, usual: Floats) -> Ints:
    """Return 0 within two standard deviations of the `usual` mean, 1 within four, and so on."""
    distance = np.abs(values - usual.mean()) / (usual.std() or 1)
    _, exponent = np.frexp(np.maximum(distance, 1))
    return np.asarray(exponent - 1)


def _pick(saved: SavedMaps, groups_of: Callable[[SavedMaps], Ints]) -> Picks:
    """Pick units from each group by its area, and more than that from a small one."""

    def tiles() -> Iterator[Piece]:
        count = len(saved.frame.tiles)
        for number in range(count):
            log.info("picking units that stand for the ground: %.0f%%", 100 * number / count)
            tile = saved.of_tile(number)
            shares = np.ones(len(tile.frame))
            if tile.frame.facts.has_parts:
                shares = tile.frame.column(SHARE, "frame").to_numpy()
            yield groups_of(tile), shares

    sizes = group_sizes(tiles())
    total_area = sum(size.area for size in sizes.values())
    fewest = min(_FEWEST_IN_A_GROUP, _UNITS // len(sizes))
    counts = {
        group: max(math.ceil(_UNITS * size.area / total_area), fewest)
        for group, size in sizes.items()
    }
    return thin(stream("subsample"), tiles(), sizes, counts)
