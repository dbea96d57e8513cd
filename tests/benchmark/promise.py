"""Do designs deliver their precision? Designs from random priors, judged on known populations."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from populations import POPULATIONS
from stratawise.arrays import members
from stratawise.config.load import validate
from stratawise.design.brief import Brief
from stratawise.design.planning import plan
from stratawise.design.population import Population
from stratawise.design.selection import stream
from stratawise.design.stratification import stratify
from stratawise.design.surveys import surveys
from stratawise.mapping.automatic import fit_kriging
from stratawise.mapping.surface import Surface

# The limit is the CV that a simple random sample of this size would have.
RANDOM_SITES = 300
SURVEYS = 150
USUAL = (0, 1, 4, 2, 9, 10)


@cache
def population(name):
    return POPULATIONS[name]()


def judge(design, known, limit, seed):
    """True CV, the reported CV of a typical survey, and how the intervals fare."""
    truth, strata = known.truth[:, None], members(design.labels)
    table = {"size": design.sizing.moments.size, "n": design.n, "group": np.arange(len(strata))}
    points = known.units[["x", "y"]].to_numpy()
    drawn = surveys(design.brief.protocol, stream(seed), points, strata, table, SURVEYS)
    outcomes = [survey.mean(truth, table["group"], design.sizing.factors(0)) for survey in drawn]
    estimate, se, margin = np.array([(o.estimate, o.se, o.margin(0.95)) for o in outcomes]).T[0]
    variance = np.mean((estimate - truth.mean()) ** 2)
    if design.brief.selection.method == "random":
        within = np.array([truth[rows].var(ddof=1) if len(rows) > 1 else 0 for rows in strata])
        size = table["size"]
        variance = (size / size.sum()) ** 2 @ (within * (1 / design.n - 1 / size))
    return {
        "n": design.n.sum(),
        "true": np.sqrt(variance) / truth.mean() / limit,
        "reported": np.median(se / estimate) / limit,
        "met": np.mean(se / estimate <= limit),
        "calibration": np.mean(design.sizing.factors(0)),
        "chance": design.chances[-1],
        "coverage": np.mean(abs(estimate - truth.mean()) <= margin),
    }


def trial(task):
    name, seed, count, assurance = task
    threadpool_limits(1)
    known, rng = population(name), np.random.default_rng(seed)
    limit = known.truth.std() / known.truth.mean() / np.sqrt(RANDOM_SITES)
    settings = {"frame": {"table": "-"}, "prior": "-", "strata": {"count": count}}
    config = validate(
        settings | {"targets": {"z": known.model | {"precision": {"cv": limit}}}}, name
    )
    prior = rng.choice(len(known.truth), rng.integers(60, 151), replace=False)
    model = fit_kriging(known.units.iloc[prior], known.truth[prior], config.targets["z"], "z").model
    frame = Population.of(known.units, {"z": Surface.kriged(model, *model.predict(known.units))})
    rows, realisations = [], None
    for selection in ("random", "local_pivotal"):
        brief = Brief(
            frame,
            config.targets,
            config.strata,
            config.allocation,
            config.selection.model_copy(update={"method": selection}),
            config.estimation,
        )
        realisations = vars(brief).setdefault("realisations", realisations or brief.realisations)
        strata = stratify(brief)
        for wanted in (None, 0.9) if assurance else (None,):
            brief = replace(
                brief, allocation=config.allocation.model_copy(update={"assurance": wanted})
            )
            vars(brief)["realisations"] = realisations
            design = plan(brief, strata)
            label = {
                "population": name,
                "seed": seed,
                "selection": selection,
                "assured": bool(wanted),
            }
            rows.append(label | judge(design, known, limit, seed) | {"strata": len(design.n)})
    return rows


def summary(rows):
    def part(selection, assured):
        return rows[(rows.selection == selection) & (rows.assured == assured)].set_index("seed")

    random, spread = part("random", False), part("local_pivotal", False)
    sure_random, sure_spread = part("random", True), part("local_pivotal", True)
    return pd.Series(
        {
            "n random": random.n.mean(),
            "true/limit": random.true.median(),
            "n spread": spread.n.mean(),
            "saving": 1 - (spread.n / random.n).mean(),
            "reported/limit": spread.reported.median(),
            "true/limit spread": spread.true.median(),
            "calibration": spread.calibration.median(),
            "cover random": random.coverage.mean(),
            "cover spread": spread.coverage.mean(),
            "assured random": (sure_random.true <= 1).mean(),
            "assured spread": (sure_spread.reported <= 1).mean(),
            "surveys met": sure_spread.met.mean(),
            "n assured": sure_spread.n.mean(),
            "strata": spread.strata.median(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", type=int, help="positions of the populations to run")
    parser.add_argument("--priors", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", default="5", help="number of strata")
    parser.add_argument("--all", action="store_true", help="also the less usual models")
    parser.add_argument("--no-assurance", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    chosen = options.only or (range(len(POPULATIONS)) if options.all else USUAL)
    names = [list(POPULATIONS)[k] for k in chosen]
    seeds = range(options.first_seed, options.first_seed + options.priors)
    with ProcessPoolExecutor(options.jobs) as pool:
        for k, name in enumerate(names):
            tasks = [(name, seed, options.count, not options.no_assurance) for seed in seeds]
            figures = summary(
                pd.DataFrame([row for rows in pool.map(trial, tasks) for row in rows])
            )
            if not k:
                print("| Population |", " | ".join(figures.index), "|")
            print(f"| {name} |", " | ".join(f"{value:.3g}" for value in figures), "|", flush=True)


if __name__ == "__main__":
    main()
