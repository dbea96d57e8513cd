"""Compile and cache the hot loops ahead of the first run, by making tiny designs."""

import numpy as np
import pandas as pd

import stratawise
from stratawise.selection import gaps
from stratawise.selection.draw_constants import CANDIDATES_PER_SITE, HISTORIES
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.strata.objective import MOST_ITEMS


def precompile() -> None:
    """Run the methods of stratification, allocation and selection that have compiled loops."""
    rng = np.random.default_rng(0)
    # Only a frame that is too large to be searched whole needs the loop that labels the rest.
    large_frame = pd.DataFrame(
        rng.random((MOST_ITEMS + 100, 4)), columns=["x", "y", "z", "variance"]
    )
    small_frame = large_frame[:50]
    targets = {
        "z": {"prediction": "z", "variance": "variance", "error": {"distance_parameter": 0.1}}
    }
    precision = {"z": {"se": 0.2}}

    stratawise.stratify(large_frame, targets, precision, count=2, effort=0.1)
    stratawise.stratify(small_frame, targets, precision, count=2, method="bounds", effort=0.1)
    strata = stratawise.stratify(small_frame, method="geographic", equal_area=True, count=2)
    allocation = stratawise.allocate(small_frame, strata, targets, precision)
    for method in ("local_pivotal", "balanced", "random", "random_with_replacement"):
        stratawise.select(small_frame, strata, allocation, seed=1, method=method, reserves=1)
    repeated_draws(stream(1), rng.random((9, 2)), n=2, draws=1)

    squared_distances = rng.random((CANDIDATES_PER_SITE, HISTORIES))
    gaps.gap_probabilities(squared_distances, squared_distances, earlier=1, further=1)


if __name__ == "__main__":
    precompile()
