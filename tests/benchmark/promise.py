"""Do designs deliver their precision? Designs from random priors, judged on known populations."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from populations import POPULATIONS
from stratawise.arrays import members
from stratawise.config.load import validate
from stratawise.frame.places import Places
from stratawise.models.kriging.fit import fit_kriging
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.randomness import generator
from stratawise.selection.pivotal import stream

SURVEYS = 150
CLUSTERS = 12


def prior_rows(units, truth, rng, kind):
    """60 to 150 units, or if small 20 to 30: at random, around a few centres as legacy data often
    are, or around the hot spots, which are among the highest tenth of the values.
    """
    count, chance = rng.integers(*(20, 31) if kind == "small" else (60, 151)), None
    if kind in ("clustered", "hot"):
        xy = units[["x", "y"]].to_numpy()
        centres = np.flatnonzero(truth >= np.quantile(truth, 0.9 * (kind == "hot")))
        distance = cdist(xy, xy[rng.choice(centres, CLUSTERS)]).min(axis=1)
        chance = np.exp(-((distance / np.quantile(distance, 0.1)) ** 2))
        chance /= chance.sum()
    return rng.choice(len(units), count, replace=False, p=chance)


def judge(design, values, limit, seed):
    """True CV, the reported CV of a typical survey, and how the intervals fare."""
    problem = design.problem
    truth, strata = values[:, None], members(design.labels)
    frame = problem.simulated_frame(Places(np.arange(len(values))), strata)
    if design.waves:
        simulation = design.wave_simulation(design.strata, frame, design.waves.chance)
        drawn = list(simulation.surveys({"z": truth}, stream(seed), SURVEYS))
    else:
        drawn = list(frame.surveys(problem.protocol, design.strata, stream(seed), SURVEYS))
    outcomes = [survey.mean("z", truth) for survey in drawn]
    estimate, se, lower, upper = np.array(
        [(o.estimate, o.se, o.lower, o.upper) for o in outcomes]
    ).T[0]
    variance = np.mean((estimate - truth.mean()) ** 2)
    if problem.selection.method == "random" and not (frame.auxiliary or design.waves):
        within = np.array([truth[rows].var(ddof=1) if len(rows) > 1 else 0 for rows in strata])
        size = design.strata.size
        variance = (size / size.sum()) ** 2 @ (within * (1 / design.n - 1 / size))
    return {
        "n": np.mean([len(survey.sites) for survey in drawn]),
        "bias": (estimate.mean() - truth.mean()) / np.sqrt(variance),
        "true": np.sqrt(variance) / truth.mean() / limit,
        "reported": np.median(se / estimate) / limit,
        "met": np.mean(se / estimate <= limit),
        "chance": np.nan if design.chances is None else design.chances[-1],
        "coverage": np.mean((lower <= truth.mean()) & (truth.mean() <= upper)),
    }


def posed(name, seed, kind, sites, count):
    """A population's truth, a limit that takes so many random sites, and one prior's problem."""
    threadpool_limits(1)
    rng, (make, model) = generator(seed, name), POPULATIONS[name]
    units, truth = make(rng)
    limit = truth.std() / truth.mean() / np.sqrt(sites)
    settings = {"frame": {"table": "-"}, "prior": "-", "strata": {"count": count}}
    config = validate(settings | {"targets": {"z": model | {"precision": {"cv": limit}}}}, name)
    prior = prior_rows(units, truth, rng, kind)
    fitted = fit_kriging(units.iloc[prior], truth[prior], config.targets["z"], "z").model
    frame = Population.of(units, {"z": Surface.of(fitted, *fitted.predict(units))})
    sections = config.strata, config.allocation, config.selection, config.estimation
    return truth, limit, DesignProblem(frame, config.targets, *sections)


def varied(usual, selection, allocation):
    problem = replace(
        usual,
        selection=usual.selection.model_copy(update=selection),
        allocation=usual.allocation.model_copy(update=allocation),
    )
    # They would come out the same again, and take the longest.
    vars(problem)["realisations"] = usual.realisations
    return problem


def trial(options, name, seed):
    """One prior: a random and a spread design, each without and with assurance."""
    (truth, limit, usual), rows = posed(name, seed, options.prior, options.sites, options.count), []
    for method in ("random", "local_pivotal"):
        over = ["z"] if options.over_prediction and method != "random" else []
        strata = None
        for wanted in (None,) if options.no_assurance else (None, 0.9):
            problem = varied(usual, {"method": method, "spread_over": over}, {"assurance": wanted})
            strata = strata or stratify(problem)
            design = size_design(problem, strata)
            label = {"seed": seed, "selection": method, "assured": bool(wanted)}
            rows.append(label | judge(design, truth, limit, seed) | {"strata": len(design.n)})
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
            "saving": 1 - (spread.n / random.n).mean(),
            "reported/limit": spread.reported.median(),
            "true/limit spread": spread.true.median(),
            "cover random": random.coverage.mean(),
            "cover spread": spread.coverage.mean(),
            "assured random": (sure_random.true <= 1).mean(),
            "assured spread": (sure_spread.reported <= 1).mean(),
            "assured surveys": sure_spread.met.mean(),
            "assurance costs": (sure_spread.n / spread.n).mean() - 1,
            "chance stated": spread.chance.mean(),
            "surveys met": spread.met.mean(),
            "strata random": random.strata.median(),
            "strata spread": spread.strata.median(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", type=int, help="positions of the populations to run")
    parser.add_argument("--priors", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", default="5", help="number of strata, or auto")
    parser.add_argument("--sites", type=int, default=300, help="the limit, as a simple random n")
    parser.add_argument(
        "--prior", default="random", choices=["random", "small", "clustered", "hot"]
    )
    parser.add_argument("--over-prediction", action="store_true", help="spread over the map too")
    parser.add_argument("--no-assurance", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    names = [list(POPULATIONS)[k] for k in options.only] or list(POPULATIONS)
    seeds = range(options.first_seed, options.first_seed + options.priors)
    with ProcessPoolExecutor(options.jobs) as pool:
        pending = {name: pool.map(partial(trial, options, name), seeds) for name in names}
        for k, (name, trials) in enumerate(pending.items()):
            figures = summary(pd.DataFrame([row for rows in trials for row in rows]))
            if not k:
                print("| Population |", " | ".join(figures.index), "|")
            print(f"| {name} |", " | ".join(f"{value:.3g}" for value in figures), "|", flush=True)


if __name__ == "__main__":
    main()
