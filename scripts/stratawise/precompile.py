"""Compile and cache the hot loops ahead of the first run, by making tiny designs."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import stratawise
from stratawise.selection import gaps
from stratawise.selection.draw_constants import CANDIDATES_PER_SITE, HISTORIES
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.strata.objective import MOST_ITEMS

_TARGETS = {"z": {"prediction": "z", "variance": "variance", "error": {"distance_parameter": 0.1}}}
_PRECISION = {"z": {"se": 0.2}}
_FEW_UNITS = 50


def _frame(unit_count: int) -> pd.DataFrame:
    """Return a frame of random numbers."""
    values = np.random.default_rng(0).random((unit_count, 4))
    return pd.DataFrame(values, columns=["x", "y", "z", "variance"])


def _compile_searches(defaults_only: bool) -> None:
    """Run the methods of stratification that have compiled loops."""
    # Only a frame that is too large to be searched whole needs the loop that labels the rest.
    stratawise.stratify(_frame(MOST_ITEMS + 100), _TARGETS, _PRECISION, count=2, effort=0.1)
    if not defaults_only:
        frame = _frame(_FEW_UNITS)
        stratawise.stratify(frame, _TARGETS, _PRECISION, count=2, method="bounds", effort=0.1)


def _compile_draws(defaults_only: bool) -> None:
    """Run the methods of allocation and selection that have compiled loops."""
    rng = np.random.default_rng(0)
    repeated_draws(stream(1), rng.random((9, 2)), n=2, draws=1)
    frame = _frame(_FEW_UNITS)
    strata = stratawise.stratify(frame, method="geographic", equal_area=True, count=2)
    allocation = stratawise.allocate(frame, strata, _TARGETS, _PRECISION)
    stratawise.select(frame, strata, allocation, seed=1, method="local_pivotal", reserves=1)
    if defaults_only:
        return
    for method in ("balanced", "random", "random_with_replacement"):
        stratawise.select(frame, strata, allocation, seed=1, method=method, reserves=1)
    squared_distances = rng.random((CANDIDATES_PER_SITE, HISTORIES))
    gaps.gap_probabilities(squared_distances, squared_distances, earlier=1, further=1)


def precompile(defaults_only: bool = False) -> None:
    """Compile in two processes, since numba compiles one loop at a time in each."""
    with ProcessPoolExecutor(1) as other_process:
        draws = other_process.submit(_compile_draws, defaults_only)
        _compile_searches(defaults_only)
        draws.result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--defaults-only", action="store_true", help="leave other methods until they are used"
    )
    precompile(parser.parse_args().defaults_only)
