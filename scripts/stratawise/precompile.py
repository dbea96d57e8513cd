"""Compile and cache the hot loops ahead of the first run, by making tiny designs."""

import numpy as np
import pandas as pd

import stratawise
from stratawise.selection import gaps
from stratawise.selection.pivotal import repeated_draws, stream

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    units = pd.DataFrame(rng.random((8100, 4)), columns=["x", "y", "z", "variance"])
    target = {"prediction": "z", "variance": "variance", "error": {"distance_parameter": 0.1}}
    goal = {"z": target}, {"z": {"se": 0.2}}
    stratawise.stratify(units, *goal, count=2, effort=0.1)
    stratawise.stratify(units[:50], *goal, count=2, method="bounds", effort=0.1)
    strata = stratawise.stratify(units[:50], method="geographic", equal_area=True, count=2)
    table = stratawise.allocate(units[:50], strata, *goal)
    for method in ("local_pivotal", "balanced", "random", "random_with_replacement"):
        stratawise.select(units[:50], strata, table, seed=1, method=method, reserves=1)
    repeated_draws(stream(1), rng.random((9, 2)), 2, 1)
    gaps.gap_probabilities(rng.random((24, 12)), rng.random((24, 12)), 1, 1)
