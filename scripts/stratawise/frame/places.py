"""Places on the frame at which populations are simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Places:
    """Places that each stand for an equal part of the population: the rows of their units,
    and their coordinates unless these are the units' own. A unit may hold several.
    """

    rows: Ints
    xy: Floats | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        rows = np.concatenate([part.rows for part in parts])
        order, known = np.argsort(rows, kind="stable"), [p.xy for p in parts if p.xy is not None]
        return cls(rows[order], np.concatenate(known)[order] if known else None)

    def units(self, units: pd.DataFrame) -> pd.DataFrame:
        found = units.iloc[self.rows]
        return found if self.xy is None else found.assign(x=self.xy[:, 0], y=self.xy[:, 1])
