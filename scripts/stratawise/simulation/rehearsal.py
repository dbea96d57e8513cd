"""Simulated lab results for a sample."""

from typing import Any

import numpy as np
import pandas as pd

from stratawise.frame.places import Places
from stratawise.frame.variables import unit_rows
from stratawise.models.population import Population
from stratawise.randomness import generator

_MOST_UNITS = 120_000


def simulated_results(
    population: Population, sites: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One realisation of each model: its values at the primary sites, and its true means."""
    sites = sites[sites["role"] == "primary"]
    others = population.simulated_places(_MOST_UNITS, generator(seed, "rehearsal"))
    rows = np.append(others.rows, unit_rows(population.units, sites))
    if population.grid:
        xy = np.vstack([population.xy(others, "frame"), sites[["x", "y"]].to_numpy()])
        places, position = Places(rows, xy), np.arange(len(rows))
    else:
        distinct, position = np.unique(rows, return_inverse=True)
        places = Places(distinct)
    results, means = pd.DataFrame({"site_id": sites.get("composite", sites["site_id"])}), {}
    for name, surface in population.surfaces.items():
        values = surface.realise(population.units, places, 1, generator(seed, "rehearsal", name))
        values = np.maximum(values[position, 0], surface.errors.lowest)
        results[name] = values[len(others) :]
        # The map's mean is exact, so only the errors' mean rests on the simulated places.
        errors = values[: len(others)] - surface.prediction[others.rows]
        means[name] = population.mean(surface.prediction) + errors.mean()
    exact = others.xy is None and len(others) == len(population)
    truth = {"simulated": True, "units": len(others), "exact": exact}
    results = results.groupby("site_id", as_index=False).mean().assign(data="simulated")
    return results, truth | {"means": means}
