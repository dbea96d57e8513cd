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
    """The positions that carry label 0, 1, ..., each in ascending order."""
    sizes = np.bincount(labels, minlength=count or 0)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])


def consecutive(labels: Ints) -> Ints:
    """The same grouping, numbered from 0 without gaps."""
    return (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]
