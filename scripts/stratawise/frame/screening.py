"""Which units stay in the frame, and an account of those that do not."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags, Floats
from stratawise.frame.account import Account
from stratawise.frame.gap_filling import GapFiller, fill_gaps, gap_fillers
from stratawise.frame.geometry import Geometry
from stratawise.frame.layers import Layer
from stratawise.frame.stored import stored_name


@dataclass(frozen=True)
class UnitScreen:
    """Decides on the units of a frame. `condition` is that of `frame.keep`."""

    layers: Mapping[str, Layer]
    geometry: Geometry
    condition: str | None

    @cached_property
    def _fillers(self) -> dict[str, GapFiller]:
        """A filler for each layer whose gaps are to be filled."""
        return gap_fillers(self.layers, self.geometry)

    def apply(
        self, as_read: pd.DataFrame, share: Floats, outside: Flags, excluded: Flags
    ) -> tuple[pd.DataFrame, Account]:
        """Return the units that stay, with the layers' finished variables, and the account of all.

        A unit stays unless it is `outside`, is `excluded`, lacks a layer's value or fails the
        condition. It counts in the account by the `share` of its cell that it covers.
        """
        keep = np.ones(len(as_read), bool)

        def count(chosen: Flags) -> float:
            """Return the count of these units, as far as they have stayed so far."""
            return float(share[keep & chosen].sum(dtype=float))

        def drop(unwanted: Flags) -> float:
            """Drop these units, and return the count of those that had stayed so far."""
            dropped = count(unwanted)
            keep[unwanted] = False
            return dropped

        outside_count = drop(outside)
        excluded_count = drop(excluded)
        units = fill_gaps(as_read, self._fillers, keep)
        lacking = {}
        for name, layer in self.layers.items():
            lacking[name] = drop(units[name].isna().to_numpy())
            units[name] = layer.finish(units[name].to_numpy())
        not_kept = drop(~self._meet_condition(units))
        filled = {name: count(as_read[name].isna().to_numpy()) for name in self._fillers}
        account = Account(outside_count, excluded_count, lacking, not_kept, count(keep), filled)
        return units[keep], account

    def _meet_condition(self, units: pd.DataFrame) -> Flags:
        """Return whether each unit meets the condition, however that spells the variables."""
        if not self.condition:
            return np.ones(len(units), bool)
        condition = expressions.parse(self.condition)
        columns = {}
        for name in condition.variables:
            columns[name] = units[stored_name(name, list(units), "frame.keep")]
        return np.asarray(condition.evaluate(units.assign(**columns)), bool)
