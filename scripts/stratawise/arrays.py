"""Array types, and grouping by integer labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Dtypes stay open: NumPy's stubs lose them in ordinary arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
# A number or, in a simulation, an array with one for each population.
Numbers = Any


def members(labels: Ints, count: int | None = None) -> list[Ints]:
    """Return the positions that carry label 0, 1, ..., each in ascending order.

    There are at least `count` groups, of which some may be empty.
    """
    sizes = np.bincount(labels, minlength=count or 0)
    positions_by_label = np.argsort(labels, kind="stable")
    return np.split(positions_by_label, np.cumsum(sizes)[:-1])


def consecutive(labels: Ints) -> Ints:
    """Return labels for the same grouping that are numbered from 0 without gaps."""
    is_used = np.bincount(labels) > 0
    new_labels = np.cumsum(is_used, dtype=np.int32) - 1
    return new_labels[labels]
