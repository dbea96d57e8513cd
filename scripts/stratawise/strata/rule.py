"""A stratification as a rule, which gives a stratum to any unit of its domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Ints

# Bounds the memory of labelling a large frame.
_CHUNK = 200_000


@dataclass(frozen=True)
class Rule:
    """`names` are the strata's own, if they have any. `bounds` has a row for each stratum.

    Strata with neither have no order, and get one from their expected means.
    """

    label: Callable[[Ints], Ints]
    names: list[str] | None = None
    bounds: pd.DataFrame | None = None

    @classmethod
    def listed(cls, rows: Ints, labels: Ints, names: list[str] | None = None) -> "Rule":
        """From the labels of all the domain's rows."""
        return cls(lambda some: labels[np.searchsorted(rows, some)], names)

    def __call__(self, rows: Ints) -> Ints:
        starts = range(0, len(rows), _CHUNK)
        return np.concatenate([self.label(rows[k : k + _CHUNK]).astype(np.int32) for k in starts])
