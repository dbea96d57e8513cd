"""A stratification as a rule, which gives a stratum to any unit of its domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Ints

# This bounds the memory of labelling a large frame.
_ROWS_PER_CHUNK = 200_000


@dataclass(frozen=True)
class Rule:
    """A function from rows of the frame to stratum labels, and what describes those strata.

    Strata with neither names nor bounds have no order, and get one from their expected means.
    """

    label: Callable[[Ints], Ints]
    """Returns the label, from 0 up, of each row. Some labels may go unused."""
    names: list[str] | None = None
    """The strata's own names by label, if they have any."""
    bounds: pd.DataFrame | None = None
    """The strata's upper bounds, if they have any, with a row for each label."""

    @classmethod
    def listed(cls, domain_rows: Ints, labels: Ints, names: list[str] | None = None) -> "Rule":
        """Return the rule that looks up the `labels` of all the domain's rows, which are sorted."""
        return cls(lambda rows: labels[np.searchsorted(domain_rows, rows)], names)

    def __call__(self, rows: Ints) -> Ints:
        """Return the stratum label of each of these rows."""
        chunks = []
        for start in range(0, len(rows), _ROWS_PER_CHUNK):
            labels = self.label(rows[start : start + _ROWS_PER_CHUNK])
            chunks.append(labels.astype(np.int32))
        return np.concatenate(chunks)
