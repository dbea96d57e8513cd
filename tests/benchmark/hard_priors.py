"""Sizes, limits and warnings of `model: auto`, where a small prior misleads. All simulated."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from populations import HARD, hard
from promise import varied
from stratawise.analysis.surprises import may_miss_high_values
from stratawise.arrays import members
from stratawise.config.load import validate
from stratawise.estimation.statistics import UNSAFE_SKEWNESS
from stratawise.frame.places import Places
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.design_warnings import beyond_prior_warnings
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.size_range import open_sizes, sure_size
from stratawise.planning.stratification import stratify
from stratawise.randomness import generator
from stratawise.selection.pivotal import stream

PRIOR_SIZES = (30, 40, 60, 100)
COVARIATES = ["wet", "high", "idle"]


def posed(options, kind, seed):
    """A population's truth, the CV of so many random sites, and one prior's problem."""
    rng = generator(seed, kind)
    units, truth = hard(kind, rng)
    prior = rng.choice(len(units), PRIOR_SIZES[seed % len(PRIOR_SIZES)], replace=False)
    limit = truth.std() / truth.mean() / np.sqrt(options.sites)
    settings = {
        "frame": {"table": "-"},
        "prior": "-",
        "targets": {"z": {"model": "auto", "covariates": COVARIATES, "precision": {"cv": limit}}},
        "strata": {"count": 6, "effort": 0.25},
        "selection": {"method": options.selection},
    }
    config = validate(settings, kind)
    fit = fit_learnt(units.iloc[prior], truth[prior], config.targets["z"], "z", units[::3])
    frame = Population.of(units, {"z": Surface.of(fit.model, *fit.model.predict(units))})
    sections = config.strata, config.allocation, config.selection, config.estimation
    return truth, limit, DesignProblem(frame, config.targets, *sections)


def surveyed(design, truth, seed, count):
    """A row for each survey of the truth: its estimate, its upper limit, and its warnings."""
    problem = design.problem
    prior = problem.population.surfaces["z"].errors.prior
    frame = problem.simulated_frame(Places(np.arange(len(truth))), members(design.labels))
    if design.waves:
        simulation = design.wave_simulation(design.strata, frame, design.waves.chance)
        surveys = simulation.surveys({"z": truth[:, None]}, stream(seed), count)
    else:
        surveys = frame.surveys(problem.protocol, design.strata, stream(seed), count)
    rows = []
    for survey in surveys:
        estimator = survey.estimator("z", truth)
        mean = estimator.mean()
        sample_cv = np.sqrt(estimator.population_variance().estimate) / mean.estimate
        rows.append(
            {
                "sites": len(survey.sites),
                "estimate": mean.estimate,
                "holds": mean.limit(0.95).estimate >= truth.mean(),
                "by sample": abs(mean.skewness) > UNSAFE_SKEWNESS,
                "by prior": may_miss_high_values(prior, len(survey.sites), sample_cv),
                "cv": mean.se / mean.estimate,
                "sample cv": sample_cv * prior.mean / prior.sd,
                "prior skewness": prior.skewness,
            }
        )
    return pd.DataFrame(rows)


def limit_figures(surveys, prefix):
    warned = surveys["by sample"] | surveys["by prior"]
    return {
        f"{prefix} sites": surveys["sites"].mean(),
        f"{prefix} holds": surveys["holds"].mean(),
        f"{prefix} holds or sample warns": (surveys["holds"] | surveys["by sample"]).mean(),
        f"{prefix} holds or warns": (surveys["holds"] | warned).mean(),
        f"{prefix} warns": warned.mean(),
    }


def trial(options, kind, seed):
    threadpool_limits(1)
    start = time.process_time()
    truth, limit, problem = posed(options, kind, seed)
    seconds = time.process_time() - start
    strata = stratify(problem)
    design = size_design(problem, strata)
    surveys = surveyed(design, truth, seed, options.surveys)
    n = design.n.sum()
    true_cv = np.sqrt(np.mean((surveys["estimate"] - truth.mean()) ** 2)) / truth.mean()
    prior = problem.population.surfaces["z"].errors.prior
    simple_random = 1 / ((limit * prior.mean / prior.sd) ** 2 + 1 / len(truth))
    fewest, most = open_sizes(design)
    row = {
        "kind": kind,
        "seed": seed,
        "points": prior.points,
        "seconds": seconds,
        "over simple random": n / simple_random,
        "size explained": bool(beyond_prior_warnings(design)),
        "true over limit": true_cv / limit,
        "in range": fewest <= n * np.mean(surveys["cv"] ** 2) / limit**2 <= most,
        "price of sure": sure_size(design) / n,
        **limit_figures(surveys, "one wave:"),
    }
    if options.waves:
        design = size_design(varied(problem, {}, {"waves": 2}), strata, with_chances=False)
        row |= limit_figures(surveyed(design, truth, seed, options.surveys), "two waves:")
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--priors", type=int, default=8, help="for each kind of population")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sites", type=int, default=150, help="the limit, as a simple random n")
    parser.add_argument("--surveys", type=int, default=300)
    parser.add_argument("--selection", default="local_pivotal")
    parser.add_argument("--waves", action="store_true", help="make designs in two waves too")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.priors)
    with ProcessPoolExecutor(options.jobs) as pool:
        cases = zip(*product(HARD, seeds), strict=True)
        rows = pd.DataFrame(pool.map(partial(trial, options), *cases))
    print(rows.round(2).to_string(index=False))
    figures = rows.drop(columns=["kind", "seed", "points"]).astype(float)
    print(figures.agg(["min", "median", "mean", "max"]).T.round(3).to_string())


if __name__ == "__main__":
    main()
