"""Tell a raster of classes from one of numbers."""

from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats
from stratawise.files.legends import class_names
from stratawise.files.rasters import Raster

# Legends seldom have more classes, and with so few the values say little either way.
_MOST_CLASSES = 60
_FEW_VALUES = 7
# With a colour table or names they may have as many as a byte holds.
_MOST_COLOURED_CLASSES = 256
# In levels of red, green and blue together. The eye needs more to tell two classes apart.
_LARGEST_STEP_OF_A_RAMP = 20
# Legends count in these steps. A row such as 3, 5, 7 is rather one of sizes.
_STEPS_OF_LEGENDS = (1, 10, 100)
# The codes of a short legend start below this. Whole metres on a flat field usually do not.
_LOWEST_OF_A_SURFACE = 12
# A surface takes at least this share of the whole numbers in its range, and a legend may not.
_SHARE_OF_RANGE = 0.6
# Classes form patches: at least this share of the pixels is like its neighbour.
_LEAST_SHARE_ALIKE = 0.35
# On a surface the steps between neighbours are under this share of those between any two values.
_SMOOTH = 0.5


class RasterKind(NamedTuple):
    """Whether a raster holds classes, and whether its values leave little doubt of that."""

    has_classes: bool
    is_clear: bool = True


def raster_kind(raster: Raster, window: Floats) -> RasterKind:
    """Judge a raster by its colours and its legend, or else by a window of its pixels."""
    distinct = np.unique(window[np.isfinite(window)])
    if (distinct % 1).any() or not 0 < len(distinct) <= _MOST_COLOURED_CLASSES:
        return RasterKind(has_classes=False)
    if len(distinct) <= 2 or _has_class_colours(raster, distinct) or class_names(raster):
        return RasterKind(has_classes=True)
    if len(distinct) > _MOST_CLASSES:
        return RasterKind(has_classes=False)
    return _kind_by_pattern(window, distinct)


def _kind_by_pattern(window: Floats, distinct: Floats) -> RasterKind:
    """Judge a window with these few whole numbers by how they are spaced, and lie side by side."""
    ranks = np.where(np.isfinite(window), np.searchsorted(distinct, window), np.nan)
    first, second = _neighbours(ranks)
    differ = first != second
    has_few_values = len(distinct) <= _FEW_VALUES
    if not differ.any() or (~differ).mean() < _LEAST_SHARE_ALIKE:
        return RasterKind(has_classes=False, is_clear=not has_few_values)
    step = np.gcd.reduce(np.diff(distinct).astype(np.int64))
    has_gaps = bool(len(distinct) < _SHARE_OF_RANGE * (np.ptp(distinct) / step + 1))
    if has_few_values:
        # Ordered zones look just like a surface of a few whole numbers.
        has_classes = has_gaps or bool(0 <= distinct[0] < _LOWEST_OF_A_SURFACE)
        return RasterKind(has_classes, is_clear=has_gaps)
    if step not in _STEPS_OF_LEGENDS and not has_gaps:
        return RasterKind(has_classes=False)
    is_smooth = _relative_step(first[differ], second[differ]) < _SMOOTH
    return RasterKind(has_classes=not is_smooth, is_clear=is_smooth != has_gaps)


def _has_class_colours(raster: Raster, distinct: Floats) -> bool:
    """Return whether a colour table sets these values apart, and does not just shade them."""
    try:
        table = raster.dataset.colormap(raster.band)
    except ValueError:
        return False
    codes = [int(code) for code in distinct if code in table and code + 1 in table]
    # A legend has colours only for its own codes, while a ramp runs on through those between.
    steps = [np.abs(np.subtract(table[code][:3], table[code + 1][:3])).sum() for code in codes]
    return bool(steps and np.median(steps) > _LARGEST_STEP_OF_A_RAMP)


def _neighbours(ranks: Floats) -> tuple[Floats, Floats]:
    """Return the two values of each pair of pixels that share an edge and both have data."""
    first = np.concatenate([ranks[1:].ravel(), ranks[:, 1:].ravel()])
    second = np.concatenate([ranks[:-1].ravel(), ranks[:, :-1].ravel()])
    have_data = np.isfinite(first + second)
    return first[have_data], second[have_data]


def _relative_step(first: Floats, second: Floats) -> float:
    """Return the ranks that lie between differing neighbours, as a share of what chance gives.

    It is 0 on a smooth surface, and about 1 where the numbers are mere labels.
    """
    counts = np.bincount(np.concatenate([first, second]).astype(int)).astype(float)
    ranks = np.arange(len(counts))
    distances = np.abs(np.subtract.outer(ranks, ranks))
    chances = np.outer(counts, counts) * (distances > 0)
    by_chance = np.average(distances, weights=chances) - 1
    return float((np.abs(first - second).mean() - 1) / by_chance) if by_chance > 0 else 0.0
