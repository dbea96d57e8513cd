"""Simulated lab results for a sample."""

from typing import Any

import numpy as np
import pandas as pd

from stratawise.frame.variables import unit_rows
from stratawise.models.population import Population
from stratawise.randomness import generator, some_of

_MOST_UNITS = 120_000


def simulated_results(
    population: Population, sites: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One realisation of each model: its values at the primary sites, and its true means."""
    sites = sites[sites["role"] == "primary"]
    at_sites = unit_rows(population.units, sites)
    others = some_of(np.arange(len(population)), _MOST_UNITS, generator(seed, "rehearsal"))
    rows = np.union1d(others, at_sites)
    results, means = pd.DataFrame({"site_id": sites.get("composite", sites["site_id"])}), {}
    for name, surface in population.surfaces.items():
        values = surface.realise(population.units, rows, 1, generator(seed, "rehearsal", name))
        values = np.maximum(values[:, 0], surface.errors.lowest)
        results[name] = values[np.searchsorted(rows, at_sites)]
        # The map's mean is exact, so only the errors' mean rests on the simulated units.
        errors = (values - surface.prediction[rows])[np.searchsorted(rows, others)]
        means[name] = surface.prediction.mean() + errors.mean()
    truth = {"simulated": True, "units": len(others), "exact": len(others) == len(population)}
    results = results.groupby("site_id", as_index=False).mean().assign(data="simulated")
    return results, truth | {"means": means}
