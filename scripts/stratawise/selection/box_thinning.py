"""A quick first pass of the local cube method, which decides most units of a large frame.

The frame is halved into boxes until each holds too little probability for the order of its units
to matter. Within a box, steps of the cube method need no search for neighbours. The arrays are
those of `cube`. Units of one `cross_class` share their stratum and their class on every map, so a
step among them keeps all those counts.

Sealed plans are redrawn with this code, so what it returns for a seed must never change. It uses
only the arithmetic that every machine rounds alike, and no linear algebra library.
"""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.selection.cube import move_along
from stratawise.selection.draw_constants import NEGLIGIBLE, SITES_PER_BOX


@compiled
def thin_in_boxes(
    state: Ints, points: Floats, probability: Floats, balancing: Floats, cross_class: Ints
) -> None:
    """Decide most units of a large frame quickly, within boxes that are halved until small."""
    units = np.flatnonzero((probability > 0) & (probability < 1))
    places = points[units]
    # A box is a range of positions in `units` and `places`, which are reordered together.
    boxes = [(0, len(units))]
    while boxes:
        start, stop = boxes.pop()
        if stop - start <= balancing.shape[1] + 1:
            continue
        split = start
        if _holds_too_much(units[start:stop], probability):
            split += _halve(units[start:stop], places[start:stop])
        if split == start:
            _thin_box(state, units[start:stop], probability, balancing, cross_class)
        else:
            boxes.append((split, stop))
            boxes.append((start, split))


@compiled
def _holds_too_much(units: Ints, probability: Floats) -> bool:
    """Return whether these units hold more probability than a box may."""
    total = 0.0
    for k in range(len(units)):
        total += probability[units[k]]
        if total > SITES_PER_BOX:
            return True
    return False


@compiled
def _halve(units: Ints, places: Floats) -> int:
    """Bring the units of the lower half of a box's widest side to the front; return their number.

    The number is 0 if all units are at the same place.
    """
    widest = 0.0
    widest_axis = 0
    middle = 0.0
    for axis in range(places.shape[1]):
        low = np.inf
        high = -np.inf
        for k in range(len(units)):
            low = min(low, places[k, axis])
            high = max(high, places[k, axis])
        if high - low > widest:
            widest = high - low
            widest_axis = axis
            middle = (low + high) / 2
    if widest == 0:
        return 0

    count = 0
    for k in range(len(units)):
        # A unit of the upper half is swapped with itself, which spares the loop a branch.
        is_lower = places[k, widest_axis] < middle
        other = count if is_lower else k
        units[k], units[other] = units[other], units[k]
        for axis in range(places.shape[1]):
            places[k, axis], places[other, axis] = places[other, axis], places[k, axis]
        count += is_lower
    return count


@compiled
def _thin_box(
    state: Ints, units: Ints, probability: Floats, balancing: Floats, cross_class: Ints
) -> None:
    """Decide a box's units, bar as many in each cross-class as there are constraints.

    The constraints are the sum of the probabilities, and the total of each balancing variable.
    One unit more than that always has a direction to move in.
    """
    constraints = balancing.shape[1] + 1
    batch = np.empty(constraints + 1, np.int64)
    matrix = np.empty((constraints, len(batch)))
    direction = np.empty(len(batch))
    filled = 0
    for unit in units[np.argsort(cross_class[units], kind="mergesort")]:
        if filled and cross_class[unit] != cross_class[batch[0]]:
            filled = 0
        batch[filled] = unit
        filled += 1
        if filled < len(batch):
            continue
        for k in range(len(batch)):
            matrix[0, k] = 1
            for row in range(1, constraints):
                matrix[row, k] = balancing[batch[k], row - 1]
        _null_vector(matrix, direction)
        move_along(state, probability, batch, direction)
        # The units that are still undecided stay in the batch.
        filled = 0
        for k in range(len(batch)):
            batch[filled] = batch[k]
            filled += 0 < probability[batch[k]] < 1


@compiled
def _null_vector(matrix: Floats, direction: Floats) -> None:
    """Write to `direction` a solution of matrix @ direction = 0 that is not zero.

    The matrix has one column more than rows. It is spoilt by Gaussian elimination with partial
    pivoting, which ends at the first column that has no pivot.
    """
    rows = len(matrix)
    free_column = rows
    for column in range(rows):
        pivot_row = column
        for row in range(column + 1, rows):
            if abs(matrix[row, column]) > abs(matrix[pivot_row, column]):
                pivot_row = row
        if abs(matrix[pivot_row, column]) < NEGLIGIBLE:
            free_column = column
            break
        for k in range(column, rows + 1):
            matrix[pivot_row, k], matrix[column, k] = matrix[column, k], matrix[pivot_row, k]
        inverse_pivot = 1 / matrix[column, column]
        for row in range(column + 1, rows):
            factor = matrix[row, column] * inverse_pivot
            for k in range(column + 1, rows + 1):
                matrix[row, k] -= factor * matrix[column, k]

    direction[:] = 0
    direction[free_column] = 1
    for row in range(free_column - 1, -1, -1):
        total = 0.0
        for k in range(row + 1, free_column + 1):
            total -= matrix[row, k] * direction[k]
        direction[row] = total / matrix[row, row]
