"""Balanced samples beside local pivotal ones, with no prior and with one."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from covariates import population
from promise import judge
from stratawise.config.load import validate
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.randomness import generator


def designs(names, numeric, with_prior):
    """Their strata and selection."""
    if with_prior:
        return {
            "pivotal": ({}, {}),
            "balanced": ({}, {"method": "balanced"}),
            "balanced, covariates too": ({}, {"method": "balanced", "balance": ["z", *names]}),
        }
    clusters = {"method": "kmeans", "by": numeric} if numeric else {"method": "given", "by": names}
    balanced = {"method": "balanced", "balance": names}
    return {
        "k-means": (clusters, {}),
        "balanced": ({"method": "none"}, balanced),
        "k-means, balanced": (clusters, balanced),
        "spread alone": ({"method": "none"}, {}),
    }


def trial(with_prior, name, size, seed):
    """`size` is that of the prior or, with none, of the sample."""
    threadpool_limits(1)
    truth, units = population(name)["z"].to_numpy(), population(name).drop(columns="z")
    names, limit = list(units)[2:], truth.std() / truth.mean() / np.sqrt(200)
    settings, surfaces, rows = (
        {"frame": {"table": "-"}, "targets": {"z": {}}, "allocation": {"n": size}},
        {},
        [],
    )
    if with_prior:
        target = {"model": "auto", "covariates": names, "precision": {"cv": limit}}
        settings |= {"prior": "-", "targets": {"z": target}, "allocation": {}}
        prior = generator(seed, name, size).choice(len(units), size, replace=False)
        model = fit_learnt(
            units.iloc[prior], truth[prior], validate(settings, name).targets["z"], "z", units
        ).model
        surfaces = {"z": Surface.of(model, *model.predict(units))}
    numeric = list(units[names].select_dtypes("number"))
    for label, (strata, selection) in designs(names, numeric, with_prior).items():
        config = validate(
            settings | {"strata": strata | {"seed": seed}, "selection": selection}, name
        )
        sections = config.strata, config.allocation, config.selection, config.estimation
        problem = DesignProblem(
            Population.of(units, surfaces), config.targets, *sections
        ).with_stand_ins()
        found = judge(
            size_design(problem, stratify(problem), with_chances=False), truth, limit, seed
        )
        needed = {form: np.log(found["n"] * found[form] ** 2) for form in ("true", "reported")}
        rows.append(
            {"population": name, "size": size, "design": label}
            | found
            | {f"{form} sites": own for form, own in needed.items()}
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prior", action="store_true", help="of 30 and of 100 points")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    cases = product(("Xuancheng", "Amhara", "BCI", "Voorst"), (30, 100), range(options.seeds))
    with ProcessPoolExecutor(options.jobs) as pool:
        found = pool.map(partial(trial, options.prior), *zip(*cases, strict=True))
        rows = pd.DataFrame([row for own in found for row in own])
    for figure in ("true sites", "reported sites", "coverage", "true"):
        table = rows.pivot_table(figure, ["size", "population"], "design", sort=False)
        table.loc[("all", ""), :] = table.mean()
        shown = np.exp(table.sub(table.iloc[:, 0], axis=0)) if "sites" in figure else table
        print(f"\n{figure}\n{shown.round(3).to_string()}")


if __name__ == "__main__":
    main()
