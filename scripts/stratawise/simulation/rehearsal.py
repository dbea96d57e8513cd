"""Simulated lab results for a sample, with which a survey is rehearsed."""

from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.frame.places import Places
from stratawise.frame.variables import unit_rows
from stratawise.models.population import Population
from stratawise.randomness import generator

# The rehearsal's true mean then has far less error than any survey.
_MOST_PLACES = 120_000


class RehearsalTruth(TypedDict):
    """The true means of the simulated population, as its JSON file holds them."""

    simulated: bool
    """Always true, so that the file cannot be taken for real data."""
    units: int
    """The number of places that the population was simulated at."""
    exact: bool
    """Whether those are all units of the frame."""
    means: dict[str, float]


class _SimulatedTruth(NamedTuple):
    """One realisation of each target, at places that stand for the frame and at the sites."""

    places: Places
    at_places: dict[str, Floats]
    at_sites: dict[str, Floats]


def simulated_results(
    population: Population, sites: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, RehearsalTruth]:
    """Return a lab file with one realisation's values at the primary sites, and its true means."""
    sites = _primary(sites)
    realisation = _realise(population, sites, seed)
    places = realisation.places
    means = {}
    for name, surface in population.surfaces.items():
        # The map's mean is exact, so only the errors' mean rests on the simulated places.
        errors = realisation.at_places[name] - surface.prediction[places.rows]
        means[name] = population.mean(surface.prediction) + errors.mean()
    is_exact = places.xy is None and len(places) == len(population)
    truth = RehearsalTruth(simulated=True, units=len(places), exact=is_exact, means=means)
    return _lab_file(sites, realisation.at_sites), truth


def later_results(
    population: Population, first_wave: pd.DataFrame, sites: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """Return a lab file for a later wave's sites, from the same realisation as the first wave's.

    Each site takes the map's error at the nearest simulated place.
    """
    realisation = _realise(population, _primary(first_wave), seed)
    sites = _primary(sites)
    rows = unit_rows(population.units, sites)
    nearest = _nearest_places(population, realisation.places, sites, rows)
    nearest_rows = realisation.places.rows[nearest]
    values = {}
    for name, surface in population.surfaces.items():
        errors = realisation.at_places[name][nearest] - surface.prediction[nearest_rows]
        values[name] = np.maximum(surface.prediction[rows] + errors, surface.errors.lowest)
    return _lab_file(sites, values)


def _primary(sites: pd.DataFrame) -> pd.DataFrame:
    return sites[sites["role"] == "primary"]


def _realise(population: Population, sites: pd.DataFrame, seed: int) -> _SimulatedTruth:
    """Simulate each target once, over the frame and at the sites together."""
    frame_places = population.simulated_places(_MOST_PLACES, generator(seed, "rehearsal"))
    rows = np.append(frame_places.rows, unit_rows(population.units, sites))
    if population.grid:
        xy = np.vstack([population.xy(frame_places, "frame"), sites[["x", "y"]].to_numpy()])
        all_places = Places(rows, xy)
        positions = np.arange(len(rows))
    else:
        # A unit of a list has one value, however often it occurs.
        distinct_rows, positions = np.unique(rows, return_inverse=True)
        all_places = Places(distinct_rows)

    at_places = {}
    at_sites = {}
    for name, surface in population.surfaces.items():
        rng = generator(seed, "rehearsal", name)
        realised = surface.realise(population.units, all_places, 1, rng)
        values = np.maximum(realised[positions, 0], surface.errors.lowest)
        at_places[name] = values[: len(frame_places)]
        at_sites[name] = values[len(frame_places) :]
    return _SimulatedTruth(frame_places, at_places, at_sites)


def _nearest_places(
    population: Population, places: Places, sites: pd.DataFrame, site_rows: Ints
) -> Ints:
    """Return the place for each site: on ground the nearest, and in a list the same or the next."""
    if not population.grid:
        return np.asarray(np.minimum(np.searchsorted(places.rows, site_rows), len(places) - 1))
    tree = scipy.spatial.KDTree(population.xy(places, "frame"))
    _, nearest = tree.query(sites[["x", "y"]].to_numpy(float))
    return np.asarray(nearest)


def _lab_file(sites: pd.DataFrame, values: dict[str, Floats]) -> pd.DataFrame:
    """Return a row for each site or, if sites are bulked, with the mean of each composite."""
    sample_ids = sites.get("composite", sites["site_id"])
    table = pd.DataFrame({"site_id": sample_ids, **values})
    return table.groupby("site_id", as_index=False).mean().assign(data="simulated")
