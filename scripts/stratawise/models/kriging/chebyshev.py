"""A costly function of place on a fine grid, from its values at a few nodes of each patch.

Away from the prior's points, a kriged surface is so smooth that a Chebyshev polynomial matches it.
The polynomial's last coefficients show whether it does; where not, the patch is halved.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from stratawise.arrays import Floats, Ints

# The polynomial's degree along each axis. A higher one fits larger patches, at more nodes for each.
_DEGREE = 7
_AXIS_NODES = chebpts1(_DEGREE + 1)
_VALUES_TO_COEFFICIENTS = np.linalg.inv(chebvander(_AXIS_NODES, _DEGREE))
# The nodes of the square from -1 to 1, as rows of x and y.
_NODES = np.stack(np.meshgrid(_AXIS_NODES, _AXIS_NODES, indexing="ij"), axis=-1).reshape(-1, 2)
# A smaller patch would save too little to pay for the attempts that fail.
_FEWEST_CELLS = 4 * len(_NODES)
# A kink spoils the fit near it, so none may lie within so many half-diagonals of a patch's centre.
_CLEARANCE = 1.6

# Where attempts keep failing, as on a coarser grid, they are given up. Their budget is counted in
# cells, and starts at one cell in so many. A success adds half of its cells.
_CELLS_PER_BUDGET_CELL = 20
# An attempt is charged its nodes, and as much again for the work around them.
_ATTEMPT_COST = 2 * len(_NODES)


def interpolated_patches(
    function: Callable[[Floats], Floats], xy: Floats, kinks: Floats, tolerance: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Yield rows of `xy` with the function's interpolated values there, patch by patch.

    The function takes places, and returns a row for each. It is smooth but for the places `kinks`.
    Rows are left out where some column of it cannot be interpolated within its `tolerance`.
    """
    # A patch holds its rows, and their coordinates as one row for each axis.
    patches = [(np.arange(len(xy)), np.ascontiguousarray(xy.T))]
    budget = len(xy) // _CELLS_PER_BUDGET_CELL
    while patches and budget > 0:
        rows, coordinates = patches.pop()
        if len(rows) < _FEWEST_CELLS:
            continue
        low = coordinates.min(axis=1)
        high = coordinates.max(axis=1)
        centre = (low + high) / 2
        half_sides = (high - low) / 2
        if not half_sides.all():
            continue
        if _is_clear_of(kinks, centre, half_sides):
            budget -= _ATTEMPT_COST
            coefficients = _coefficients(function(centre + half_sides * _NODES))
            if (_truncation_errors(coefficients) <= tolerance).all():
                budget += len(rows) // 2
                in_square = (coordinates - centre[:, None]) / half_sides[:, None]
                yield rows, _evaluate(coefficients, in_square)
                continue
        longer_axis = np.argmax(half_sides)
        in_first_half = coordinates[longer_axis] < centre[longer_axis]
        for in_half in (in_first_half, ~in_first_half):
            patches.append((rows[in_half], coordinates[:, in_half]))


def _is_clear_of(kinks: Floats, centre: Floats, half_sides: Floats) -> bool:
    """Return whether all kinks are far enough from a patch for a polynomial to be worth trying."""
    least_squared_distance = np.sum((kinks - centre) ** 2, axis=1).min()
    return bool(least_squared_distance > _CLEARANCE**2 * (half_sides @ half_sides))


def _coefficients(node_values: Floats) -> Floats:
    """Return a matrix of Chebyshev coefficients in x and y, for each column of `node_values`."""
    grids = node_values.T.reshape(-1, _DEGREE + 1, _DEGREE + 1)
    return np.asarray(_VALUES_TO_COEFFICIENTS @ grids @ _VALUES_TO_COEFFICIENTS.T)


def _truncation_errors(coefficients: Floats) -> Floats:
    """Return each polynomial's likely error: the size of its terms of the highest degree."""
    last_in_x = np.abs(coefficients[:, -1]).sum(axis=1)
    last_in_y = np.abs(coefficients[:, :, -1]).sum(axis=1)
    return np.asarray(last_in_x + last_in_y)


def _evaluate(coefficients: Floats, coordinates: Floats) -> Floats:
    """Return a column for each polynomial, at a row of x and a row of y between -1 and 1."""
    x_basis, y_basis = chebvander(coordinates, _DEGREE)
    return np.asarray(np.einsum("kij,ij->ik", x_basis @ coefficients, y_basis))
