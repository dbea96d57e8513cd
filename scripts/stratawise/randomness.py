"""Random numbers for searches and simulations. Sealed draws have a generator of their own."""

import numpy as np

from stratawise.arrays import Ints

Rng = np.random.Generator


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """Random numbers that depend on the seed and their purpose, and on nothing else."""
    return np.random.default_rng(list(repr((seed, *purpose)).encode()))


def subsample(rows: Ints, most: int, rng: np.random.Generator) -> Ints:
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))
