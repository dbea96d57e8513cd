"""Thin a frame of any size to picked units that stand for equal areas, in two passes over it.

The areas of a group's units are laid end to end, in the order of the frame, and cut into equal
slices. One point is drawn in each slice, and the unit that holds it is picked. So a unit is
expected exactly (picks * its area / the group's area) times, and the picks cover the frame evenly.
All sums are of whole numbers, so it does not matter how the frame is cut into pieces.

Sealed plans are redrawn with this code, so what it returns for given input must never change.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.selection.draw_constants import PARTS_OF_A_CELL
from stratawise.selection.pivotal import integers

# Some consecutive units: the number of each one's group, and the share of a cell that it covers.
Piece = tuple[Ints, Floats]


@dataclass(frozen=True)
class GroupSize:
    """A group's number of units, and their area in `PARTS_OF_A_CELL`."""

    units: int
    area: int


@dataclass(frozen=True)
class Picks:
    """The picked rows in ascending order, and the cells that each stands for. A row may recur."""

    rows: Ints
    area: Floats


def group_sizes(frame: Iterable[Piece]) -> dict[int, GroupSize]:
    """Return the size of each group, in the order of their numbers. This is the first pass."""
    units: Counter[int] = Counter()
    areas: Counter[int] = Counter()
    for group, rows, area in _by_group(frame):
        units[group] += len(rows)
        areas[group] += int(area.sum())
    return {group: GroupSize(units[group], areas[group]) for group in sorted(units)}


def thin(
    state: Ints, frame: Iterable[Piece], sizes: Mapping[int, GroupSize], counts: Mapping[int, int]
) -> Picks:
    """Pick so many units from each group. A group that has no more units keeps them as they are."""
    points = {
        group: _point_in_each_slice(state, size.area, counts[group])
        for group, size in sizes.items()
        if size.units > counts[group]
    }
    area_so_far: Counter[int] = Counter()
    picked_rows = []
    picked_areas = []
    for group, rows, area in _by_group(frame):
        if group not in points:
            picked_rows.append(rows)
            picked_areas.append(area / PARTS_OF_A_CELL)
            continue
        ends = area_so_far[group] + np.cumsum(area)
        first, stop = np.searchsorted(points[group], [area_so_far[group], ends[-1]])
        picked_rows.append(rows[np.searchsorted(ends, points[group][first:stop], side="right")])
        cells_per_pick = sizes[group].area / (counts[group] * PARTS_OF_A_CELL)
        picked_areas.append(np.full(stop - first, cells_per_pick))
        area_so_far[group] = int(ends[-1])

    rows = np.concatenate(picked_rows)
    order = np.argsort(rows, kind="stable")
    return Picks(rows[order], np.concatenate(picked_areas)[order])


def _point_in_each_slice(state: Ints, total: int, count: int) -> Ints:
    """Return `count` ascending whole numbers below `total`, each expected count / total times.

    The k-th is (k * total + u) // count, for a uniform u below `total`. That is worked out in two
    parts, since k * total would overflow.
    """
    width, remainder = divmod(total, count)
    slices = np.arange(count)
    offsets = (slices * remainder + integers(state, total, count)) // count
    return np.asarray(slices * width + offsets)


def _by_group(frame: Iterable[Piece]) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield for each group in each piece its number, its rows and their whole-number areas."""
    first_row = 0
    for groups, shares in frame:
        area = np.rint(shares.astype(float) * PARTS_OF_A_CELL).astype(np.int64)
        codes, distinct = pd.factorize(groups)
        # NumPy sorts small integers several times as fast.
        codes = codes.astype(np.min_scalar_type(len(distinct)))
        for group, positions in zip(distinct.tolist(), members(codes), strict=False):
            yield group, first_row + positions, area[positions]
        first_row += len(groups)
