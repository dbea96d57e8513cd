"""A costly function of place on a fine grid, from its values at a few nodes of each patch.

Away from the prior's points, a kriged surface is so smooth that a Chebyshev polynomial matches it.
The polynomial's last coefficients show whether it does; where not, the patch is halved.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from stratawise.arrays import Floats, Ints

_NODES = chebpts1(8)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_GRID = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), axis=-1).reshape(-1, 2)
# A smaller patch would save too little to pay for the attempts that fail.
_FEWEST_CELLS = 4 * len(_GRID)
# No point may lie within so many of a patch's half-diagonals from its centre.
_CLEARANCE = 1.6


def interpolated(
    function: Callable[[Floats], Floats], xy: Floats, points: Floats, tolerance: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Rows of `xy` with the function's values there, for the patches where that is within the
    tolerance of each of its columns. The function may have a kink at the `points`.
    """
    waiting = [(np.arange(len(xy)), np.ascontiguousarray(xy.T))]
    # In cells. Where attempts keep failing, as on a coarser grid, they are given up.
    saved = len(xy) // 20
    while waiting and saved > 0:
        rows, places = waiting.pop()
        if len(rows) < _FEWEST_CELLS:
            continue
        low, high = places.min(axis=1), places.max(axis=1)
        centre, half = (low + high) / 2, (high - low) / 2
        if not half.all():
            continue
        if np.sum((points - centre) ** 2, axis=1).min() > _CLEARANCE**2 * (half @ half):
            values = function(centre + half * _GRID).T.reshape(-1, len(_NODES), len(_NODES))
            terms = _TO_COEFFICIENTS @ values @ _TO_COEFFICIENTS.T
            last = np.abs(terms[:, -1]).sum(axis=1) + np.abs(terms[:, :, -1]).sum(axis=1)
            saved -= 2 * len(_GRID)
            if (last <= tolerance).all():
                saved += len(rows) // 2
                x, y = chebvander((places - centre[:, None]) / half[:, None], len(_NODES) - 1)
                yield rows, np.einsum("kij,ij->ik", x @ terms, y)
                continue
        first = places[np.argmax(half)] < centre[np.argmax(half)]
        waiting += [(rows[side], places[:, side]) for side in (first, ~first)]
