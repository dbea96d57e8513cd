"""The promise with a variogram that has to be fitted, on simulated Gaussian fields."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import stratawise


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_true_error_of_a_typical_design_is_its_limit():
    rng = np.random.default_rng(11)
    units = pd.DataFrame(np.indices((25, 25)).reshape(2, -1).T * 1.0, columns=["x", "y"])
    root = np.linalg.cholesky(0.8 * np.exp(-cdist(units, units) / 6) + 0.2 * np.eye(625))
    ratios = []
    for _ in range(12):
        truth = pd.Series(10 + root @ rng.normal(size=625))
        prior = units.assign(z=truth).sample(70, random_state=rng)
        goal = {"z": stratawise.krige(prior, units, "z")}, {"z": {"se": 0.08}}
        strata = stratawise.stratify(units, *goal, selection="random", count=3, effort=0.1)
        table = stratawise.allocate(units, strata, *goal, selection="random").set_index("stratum")
        terms = truth.groupby(strata).var() * (1 / table["n"] - 1 / table["size"])
        ratios.append(np.sqrt(terms @ (table["size"] / 625) ** 2) / 0.08)
    # Single designs scatter by about 0.1, and the published methods give 1.4 or more.
    assert 0.9 < np.median(ratios) < 1.08
