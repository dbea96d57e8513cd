"""Places on the frame at which populations are simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints


@dataclass(frozen=True)
class Places:
    """Places that each stand for an equal part of the population. A unit may hold several.

    `rows` are the rows of their units in the frame. `xy` are their coordinates, or None if they
    lie at the coordinates of those units.
    """

    rows: Ints
    xy: Floats | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        """Return all these places in the order of the frame. All parts have `xy`, or none has."""
        rows = np.concatenate([part.rows for part in parts])
        order = np.argsort(rows, kind="stable")
        coordinates = [part.xy for part in parts if part.xy is not None]
        if not coordinates:
            return cls(rows[order])
        return cls(rows[order], np.concatenate(coordinates)[order])

    def units(self, units: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each place, with its unit's variables and its own coordinates."""
        at_places = units.iloc[self.rows]
        if self.xy is None:
            return at_places
        return at_places.assign(x=self.xy[:, 0], y=self.xy[:, 1])
