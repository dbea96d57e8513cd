"""Bias, coverage and the worth of the advice, for each pair of features, on a known truth."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pairs import PAIRS, Field, figures
from stratawise.errors import StratawiseError


def trial(options, pair):
    threadpool_limits(1)
    rng = np.random.default_rng(options.first_seed)
    with tempfile.TemporaryDirectory() as folder:
        try:
            field = Field.designed(Path(folder), pair, rng)
        except StratawiseError as error:
            print(f"{' and '.join(pair)} are refused at the design: {error.problems[0].text}")
            return None
        return figures(field, range(options.first_seed, options.first_seed + options.surveys))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="features, all of which a pair must have")
    parser.add_argument("--surveys", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    pairs = [pair for pair in PAIRS if set(options.only) <= set(pair)]
    with ProcessPoolExecutor(options.jobs) as pool:
        tables = pool.map(partial(trial, options), pairs)
        table = pd.concat(dict(zip(map(" and ".join, pairs), tables, strict=True)))
    print(table.round(2).to_string())
    print(table.agg(["min", "mean", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
