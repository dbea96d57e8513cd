"""The means and variances that the models expect within strata."""

import numpy as np

from stratawise.allocation.moments import Moments
from stratawise.arrays import Ints, members
from stratawise.frame.grid import Grid
from stratawise.frame.places import Places
from stratawise.models.error_sums import shared_variance
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.randomness import generator
from stratawise.simulation.realisations import Realisations

# A stratum of fewer cells is split into points, since ground varies within a cell.
_FEWEST_PLACES = 400


def stratum_moments(
    population: Population, rows: Ints, labels: Ints, realisations: Realisations
) -> Moments:
    """S² = var(prediction) / R² + mean(error variance) - var(mean error), for rows in order.

    This is equation 5 of Ballin and Barcaroli (2020), summed over a stratum. For a kriged target
    the last term comes from the model's own errors, and not from the variable's correlation.
    """
    groups = members(labels)
    mean = np.zeros((len(groups), len(population.surfaces)))
    variance = np.zeros_like(mean)
    surfaces = {name: full.for_sizing() for name, full in population.surfaces.items()}
    kriged = any(surface.errors.conditional for surface in surfaces.values())
    simulated = simulated_members(rows, labels, realisations) if kriged else []
    for j, (name, surface) in enumerate(surfaces.items()):
        for h, group in enumerate(groups):
            units = rows[group]
            prediction = surface.expected(units)
            mean[h, j] = population.mean(prediction, units)
            if np.ptp(prediction):
                squares = (prediction - mean[h, j]) ** 2
                variance[h, j] = population.mean(squares, units) / surface.errors.r2
            # Ground has endless points, even within one cell.
            count = np.inf if population.grid else len(units)
            if surface.variance is None or count == 1:
                continue
            error = population.mean(surface.variance[units], units)
            shared, allowance = error / count, 1.0
            sample = (
                realisations.errors(name, simulated[h])
                if surface.errors.conditional
                else np.empty(0)
            )
            if len(sample) > 1 and sample.any():
                allowance = realisations.allowance(name, simulated[h])
                within = sample.var(axis=0, ddof=1).mean() * (1 - 1 / count)
                shared = error * (1 - within / np.mean(sample**2))
            elif surface.correlation:
                shared = _shared_error(population, name, surface, units)
            variance[h, j] = allowance * (variance[h, j] + max(error - shared, 0))
        if population.grid and (flat := variance[:, j] == 0).any():
            variance[flat, j] = _within_cells(population, population.grid, surface)
    return Moments(
        np.array([population.area(rows[group]) for group in groups], float), mean, variance
    )


def _shared_error(population: Population, name: str, surface: Surface, units: Ints) -> float:
    """The variance of the mean error of these units, under the surface's correlation."""
    assert surface.variance is not None and surface.correlation
    places, weights = Places(units), population.weights(units)
    if population.grid and len(units) < _FEWEST_PLACES:
        rng = generator(0, "shared error")
        places, weights = population.some_places(units, 0, rng, _FEWEST_PLACES), None
    deviation = np.sqrt(surface.variance[places.rows])
    deviation *= 1 if weights is None else weights / weights.mean()
    xy = population.xy(places, f"targets.{name}.error")
    return shared_variance(xy, deviation, surface.correlation)


def _within_cells(population: Population, grid: Grid, surface: Surface) -> float:
    """For ground on which the map is flat: what a steady slope would give within a cell.

    Across a cell that differs by d from the next, that variance is d² / 12 along each axis.
    """
    ids, squares = population.units["unit_id"].to_numpy(), []
    some = np.linspace(0, len(ids) - 1, min(len(ids), 200_000)).astype(int)
    for step in (1, grid.columns):
        other = np.minimum(np.searchsorted(ids, ids[some] + step), len(ids) - 1)
        differences = surface.prediction[other] - surface.prediction[some]
        squares.append(differences[ids[other] == ids[some] + step] ** 2)
    pooled = np.concatenate(squares)
    return (
        float(pooled.mean() if pooled.any() else 2 * np.ptp(surface.prediction) ** 2 / len(ids)) / 6
    )


def simulated_members(rows: Ints, labels: Ints, realisations: Realisations) -> list[Ints]:
    """For each stratum, the positions of its units among the simulated ones."""
    position = np.minimum(np.searchsorted(rows, realisations.rows), len(rows) - 1)
    present = np.flatnonzero(rows[position] == realisations.rows)
    return [present[group] for group in members(labels[position[present]], labels.max() + 1)]
