"""Simulated lab results for a sample."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats
from stratawise.frame.places import Places
from stratawise.frame.variables import unit_rows
from stratawise.models.population import Population
from stratawise.randomness import generator

# The rehearsal's true mean then has far less error than any survey.
_MOST_UNITS = 120_000


def _realised(
    population: Population, sites: pd.DataFrame, seed: int
) -> tuple[Places, dict[str, Floats]]:
    """One realisation of each model: at places that stand for the frame, and then at the sites."""
    others = population.simulated_places(_MOST_UNITS, generator(seed, "rehearsal"))
    rows = np.append(others.rows, unit_rows(population.units, sites))
    if population.grid:
        xy = np.vstack([population.xy(others, "frame"), sites[["x", "y"]].to_numpy()])
        places, position = Places(rows, xy), np.arange(len(rows))
    else:
        distinct, position = np.unique(rows, return_inverse=True)
        places = Places(distinct)
    found = {}
    for name, surface in population.surfaces.items():
        values = surface.realise(population.units, places, 1, generator(seed, "rehearsal", name))
        found[name] = np.maximum(values[position, 0], surface.errors.lowest)
    return others, found


def _lab_file(sites: pd.DataFrame, values: dict[str, Floats]) -> pd.DataFrame:
    table = pd.DataFrame({"site_id": sites.get("composite", sites["site_id"]), **values})
    return table.groupby("site_id", as_index=False).mean().assign(data="simulated")


def simulated_results(
    population: Population, sites: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A realisation's values at the primary sites, and its true means."""
    sites = sites[sites["role"] == "primary"]
    (others, values), means = _realised(population, sites, seed), {}
    for name, surface in population.surfaces.items():
        # The map's mean is exact, so only the errors' mean rests on the simulated places.
        errors = values[name][: len(others)] - surface.prediction[others.rows]
        means[name] = population.mean(surface.prediction) + errors.mean()
    exact = others.xy is None and len(others) == len(population)
    truth = {"simulated": True, "units": len(others), "exact": exact, "means": means}
    return _lab_file(sites, {name: own[len(others) :] for name, own in values.items()}), truth


def later_results(
    population: Population, first: pd.DataFrame, sites: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """From the same realisation. Each site takes the error of the nearest simulated place."""
    others, values = _realised(population, first[first["role"] == "primary"], seed)
    sites = sites[sites["role"] == "primary"]
    rows = unit_rows(population.units, sites)
    if population.grid:
        near = scipy.spatial.KDTree(population.xy(others, "frame")).query(
            sites[["x", "y"]].to_numpy(float)
        )[1]
    else:
        near = np.minimum(np.searchsorted(others.rows, rows), len(others) - 1)
    found = {}
    for name, surface in population.surfaces.items():
        error = values[name][near] - surface.prediction[others.rows[near]]
        found[name] = np.maximum(surface.prediction[rows] + error, surface.errors.lowest)
    return _lab_file(sites, found)
