"""The means and variances that the models expect within strata."""

import numpy as np

from stratawise.allocation.moments import Moments
from stratawise.arrays import Ints, members
from stratawise.frame.variables import coordinates
from stratawise.models.error_sums import shared_variance
from stratawise.models.population import Population
from stratawise.simulation.realisations import Realisations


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
            mean[h, j] = prediction.mean()
            variance[h, j] = prediction.var() / surface.errors.r2 if np.ptp(prediction) else 0
            if surface.variance is None or len(units) == 1:
                continue
            error = surface.variance[units]
            shared, allowance = error.mean() / len(units), 1.0
            sample = (
                realisations.errors(name, simulated[h])
                if surface.errors.conditional
                else np.empty(0)
            )
            if len(sample) > 1 and sample.any():
                allowance = realisations.allowance(name, simulated[h])
                within = sample.var(axis=0, ddof=1).mean() * (1 - 1 / len(units))
                shared = error.mean() * (1 - within / np.mean(sample**2))
            elif surface.correlation:
                xy = coordinates(population.units, f"targets.{name}.error", units)
                shared = shared_variance(xy, np.sqrt(error), surface.correlation)
            variance[h, j] = allowance * (variance[h, j] + max(error.mean() - shared, 0))
    return Moments(np.array([len(group) for group in groups], float), mean, variance)


def simulated_members(rows: Ints, labels: Ints, realisations: Realisations) -> list[Ints]:
    """For each stratum, the positions of its units among the simulated ones."""
    position = np.minimum(np.searchsorted(rows, realisations.rows), len(rows) - 1)
    present = np.flatnonzero(rows[position] == realisations.rows)
    return [present[group] for group in members(labels[position[present]], labels.max() + 1)]
