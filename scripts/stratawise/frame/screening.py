"""Which units stay in the frame, and an account of those that do not."""

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags, Floats
from stratawise.config.stages import FrameSettings
from stratawise.frame.account import Account


def screen_units(
    settings: FrameSettings, units: pd.DataFrame, share: Floats, outside: Flags, excluded: Flags
) -> tuple[Flags, Account]:
    """Return whether each unit stays in the frame, and the account of them all.

    A unit stays unless it is `outside`, is `excluded`, lacks a layer's value or fails
    `frame.keep`. It counts in the account by the `share` of its cell that it covers.
    """
    keep = np.ones(len(units), bool)

    def drop(unwanted: Flags) -> float:
        """Drop these units, and return the count of those that had stayed so far."""
        count = float(share[keep & unwanted].sum(dtype=float))
        keep[unwanted] = False
        return count

    outside_count = drop(outside)
    excluded_count = drop(excluded)
    lacking = {}
    for name in settings.sources.layers:
        lacking[name] = drop(units[name].isna().to_numpy())
    not_kept = 0.0
    if settings.keep:
        meets_condition = np.asarray(expressions.parse(settings.keep).evaluate(units), bool)
        not_kept = drop(~meets_condition)
    kept = float(share[keep].sum(dtype=float))
    return keep, Account(outside_count, excluded_count, lacking, not_kept, kept)
