"""Two waves beside one with assurance, on known populations."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import pandas as pd

from populations import POPULATIONS
from promise import judge, posed, varied
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify


def trial(options, kind, name, seed):
    truth, limit, usual = posed(name, seed, kind, options.sites, "5")
    problem = varied(usual, {"method": options.selection}, {"waves": 2})
    design = size_design(problem, stratify(problem))
    found = judge(design, truth, limit, seed)
    facts = {"prior": kind, "population": name, "first": design.n.sum()}
    return facts | found | {"expected": design.final_n.sum(), "assured": design.waves.assured.sum()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["random", "small", "hot"])
    parser.add_argument("--priors", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sites", type=int, default=300, help="the limit, as a simple random n")
    parser.add_argument("--selection", default="local_pivotal")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.priors)
    cases = product(options.kinds, list(POPULATIONS)[:3], seeds)
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = pd.DataFrame(pool.map(partial(trial, options), *zip(*cases, strict=True)))
    shown = ["first", "expected", "n", "assured", "chance", "met", "true", "bias", "coverage"]
    for keys in (["prior", "population"], ["prior"]):
        means = rows.groupby(keys, sort=False)[shown].mean()
        print(means.assign(saving=1 - means["n"] / means["assured"]).round(3).to_string())


if __name__ == "__main__":
    main()
