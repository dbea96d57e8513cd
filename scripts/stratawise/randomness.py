"""Random numbers for searches and simulations. Sealed draws have a generator of their own."""

import numpy as np

from stratawise.arrays import Ints

Rng = np.random.Generator


def generator(seed: int, *purpose: object) -> Rng:
    """Return a generator that depends on the seed and on its purpose, and on nothing else.

    The `repr` of the purpose is a part of the seed, so rewording it changes the results.
    """
    seed_text = repr((seed, *purpose))
    return np.random.default_rng(list(seed_text.encode()))


def subsample(rows: Ints, most: int, rng: Rng) -> Ints:
    """Return all the rows or, if they are more than `most`, a sorted random sample of so many."""
    return rows if len(rows) <= most else rows[random_rows(len(rows), most, rng)]


def random_rows(row_count: int, most: int, rng: Rng) -> Ints:
    """Return all rows of a table or, if they are more than `most`, so many at random, in order."""
    if row_count <= most:
        return np.arange(row_count)
    return np.sort(rng.choice(row_count, most, replace=False))
