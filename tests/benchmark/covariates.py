"""What `model: auto` saves on known populations with covariates, and whether its promise holds."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
import rasterio
from threadpoolctl import threadpool_limits

from cases import SHARED
from populations import voorst
from promise import judge
from stratawise.config.load import validate
from stratawise.models.kriging.fit import fit_kriging
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.randomness import generator

MOST_UNITS = 3000


@cache
def population(name):
    """Units with their covariates, thinned; and the truth in column z."""
    if name == "Xuancheng":
        layers = {}
        for one in (
            "som_rf",
            "dem",
            "temperature",
            "slope",
            "twi",
            "precipitation",
            "profile_curvature",
        ):
            with rasterio.open(SHARED / f"data/xuancheng/{one}.tif") as raster:
                layers[one], transform = (
                    raster.read(1, masked=True).astype(float).filled(np.nan).ravel(),
                    raster.transform,
                )
                row, column = np.indices(raster.shape).reshape(2, -1)
        x, y = transform @ (column + 0.5, row + 0.5)
        units = pd.DataFrame({"x": x, "y": y, **layers}).rename(columns={"som_rf": "z"})
    elif name == "Voorst":
        units = voorst()[0].assign(z=voorst()[1])
    else:
        file, target, covariates = {
            "Amhara": ("amhara/grid.csv", "evi", ["dem", "lst", "rfl_red"]),
            "BCI": ("bci/soil.csv", "Ca", ["Fe", "pH", "Al"]),
        }[name]
        units = (
            pd.read_csv(SHARED / "data" / file)[["x", "y", *covariates, target]]
            .astype(float)
            .rename(columns={target: "z"})
        )
    units = units.dropna()
    return units.sample(min(len(units), MOST_UNITS), random_state=0).sort_index(ignore_index=True)


def trial(options, name, points, seed):
    threadpool_limits(1)
    rng, units = generator(seed, name, points), population(name)
    truth, units = units["z"].to_numpy(), units.drop(columns="z")
    names, noise = list(units)[2:], [f"noise{k}" for k in range(20)]
    units = units.join(pd.DataFrame(rng.normal(size=(len(units), 20)), columns=noise))
    prior, limit = (
        rng.choice(len(units), points, replace=False),
        truth.std() / truth.mean() / np.sqrt(options.sites),
    )
    models = {
        "ordinary": {},
        "linear": {"trend": names},
        "auto": {"model": "auto", "covariates": names},
        "regression": {"model": "auto", "covariates": names},
        "noise": {"model": "auto", "covariates": names + noise},
    }
    rows = []
    for label, model in ((label, models[label]) for label in options.models):
        settings = {"frame": {"table": "-"}, "prior": "-", "strata": {"count": 10, "effort": 0.25}}
        settings |= {
            "selection": {"method": options.selection},
            "allocation": {"min_per_stratum": 2},
        }
        if label == "regression":
            numeric = list(units[names].select_dtypes("number"))
            settings["estimation"] = {"estimator": "regression", "covariates": numeric}
        config = validate(settings | {"targets": {"z": model | {"precision": {"cv": limit}}}}, name)
        target, start = config.targets["z"], time.perf_counter()
        if target.learns:
            fit = fit_learnt(units.iloc[prior], truth[prior], target, "z", units[::3])
        else:
            fit = fit_kriging(units.iloc[prior], truth[prior], target, "z")
        seconds = time.perf_counter() - start
        frame = Population.of(units, {"z": Surface.of(fit.model, *fit.model.predict(units))})
        problem = DesignProblem(
            frame,
            config.targets,
            config.strata,
            config.allocation,
            config.selection,
            config.estimation,
        )
        found = judge(
            size_design(problem, stratify(problem), with_chances=False), truth, limit, seed
        )
        # The sites that would give exactly the limit.
        needed = 1 / ((1 / found["n"] - 1 / len(units)) / found["true"] ** 2 + 1 / len(units))
        rows.append(
            found
            | {
                "population": name,
                "points": points,
                "model": label,
                "needed": needed,
                "seconds": seconds,
            }
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--priors", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sites", type=int, default=200, help="the limit, as a simple random n")
    parser.add_argument(
        "--models", nargs="+", default=["ordinary", "linear", "auto", "regression", "noise"]
    )
    parser.add_argument("--selection", default="random")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.priors)
    cases = [
        (n, p, s)
        for n in ("Xuancheng", "Amhara", "BCI", "Voorst")
        for p in (100, 30)
        for s in seeds
    ]
    with ProcessPoolExecutor(2) as pool:
        rows = pd.DataFrame(
            [
                row
                for rows in pool.map(partial(trial, options), *zip(*cases, strict=True))
                for row in rows
            ]
        )
    logs = rows.assign(needed=np.log(rows["needed"])).pivot_table(
        "needed", ["points", "population"], "model"
    )
    shares = logs.sub(logs[options.models[0]], axis=0)
    promise = rows.pivot_table(
        ["true", "coverage"],
        ["points", "population"],
        "model",
        {"true": "median", "coverage": "mean"},
    )
    for table in (np.exp(shares), np.exp(shares.groupby("points").mean()), promise):
        print(table.round(3).to_string())


if __name__ == "__main__":
    main()
