"""The means and variances that the models expect within strata."""

from dataclasses import dataclass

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
# The mean difference between neighbouring cells needs no more of them, however large the grid.
_MOST_CELLS_FOR_SLOPE = 200_000


def stratum_moments(
    population: Population, rows: Ints, labels: Ints, realisations: Realisations
) -> Moments:
    """Return each target's mean and variance in the strata that `labels` gives these rows.

        S² = var(prediction) / R² + mean(error variance) - var(mean error)

    This is equation 5 of Ballin and Barcaroli (2020), summed over a stratum. For a kriged target
    the last term comes from the model's own errors, and not from the variable's correlation.
    The rows must be in ascending order.
    """
    groups = members(labels)
    surfaces = {name: surface.for_sizing() for name, surface in population.surfaces.items()}
    # Only the errors of a kriged target are taken from the realisations.
    places_by_stratum = [np.empty(0, int) for _ in groups]
    if any(surface.errors.conditional for surface in surfaces.values()):
        places_by_stratum = simulated_members(rows, labels, realisations)

    means = np.zeros((len(groups), len(surfaces)))
    variances = np.zeros_like(means)
    for column, (name, surface) in enumerate(surfaces.items()):
        target = _MappedTarget(name, surface, population, realisations)
        for stratum, group in enumerate(groups):
            mean, variance = target.moments(rows[group], places_by_stratum[stratum])
            means[stratum, column] = mean
            variances[stratum, column] = variance
        is_flat = variances[:, column] == 0
        if population.grid and is_flat.any():
            variances[is_flat, column] = _variance_within_cell(population, population.grid, surface)

    sizes = np.array([population.area(rows[group]) for group in groups], float)
    return Moments(sizes, means, variances)


@dataclass(frozen=True)
class _MappedTarget:
    """A target's map and its simulated errors, from which its moments in any stratum follow."""

    name: str
    surface: Surface
    population: Population
    realisations: Realisations

    def moments(self, units: Ints, places: Ints) -> tuple[float, float]:
        """Return the mean and S² of a stratum, which has these `places` in the realisations."""
        prediction = self.surface.expected(units)
        # NumPy's doubles keep the sums in double precision, even if the map is in single.
        mean = np.float64(self.population.mean(prediction, units))
        prediction_variance = np.float64(0)
        if np.ptp(prediction):
            mean_square = self.population.mean((prediction - mean) ** 2, units)
            prediction_variance = np.float64(mean_square / self.surface.errors.r2)
        added_by_errors, allowance = self._error_terms(units, places)
        return mean, allowance * (prediction_variance + added_by_errors)

    def _error_terms(self, units: Ints, places: Ints) -> tuple[float, float]:
        """Return what the errors add to S², and the factor on S² for an uncertain variogram."""
        surface = self.surface
        # Ground has endless points, even within one cell.
        count = np.inf if self.population.grid else len(units)
        if surface.variance is None or count == 1:
            return 0.0, 1.0
        error_variance = self.population.mean(surface.variance[units], units)
        errors = np.empty(0)
        if surface.errors.conditional:
            errors = self.realisations.errors(self.name, places)

        allowance = 1.0
        if len(errors) > 1 and errors.any():
            allowance = self.realisations.variogram_allowance(self.name, places)
            within_stratum = errors.var(axis=0, ddof=1).mean() * (1 - 1 / count)
            variance_of_mean = error_variance * (1 - within_stratum / np.mean(errors**2))
        elif surface.correlation:
            variance_of_mean = self._variance_of_mean_error(units)
        else:
            variance_of_mean = error_variance / count
        return max(error_variance - variance_of_mean, 0), allowance

    def _variance_of_mean_error(self, units: Ints) -> float:
        """Return the variance of these units' mean error, under the surface's correlation."""
        surface = self.surface
        population = self.population
        assert surface.variance is not None and surface.correlation
        if population.grid and len(units) < _FEWEST_PLACES:
            rng = generator(0, "shared error")
            places = population.some_places(units, 0, rng, fewest=_FEWEST_PLACES)
            weights = None
        else:
            places = Places(units)
            weights = population.weights(units)
        deviations = np.sqrt(surface.variance[places.rows])
        if weights is not None:
            deviations *= weights / weights.mean()
        xy = population.xy(places, f"targets.{self.name}.error")
        return shared_variance(xy, deviations, surface.correlation)


def _variance_within_cell(population: Population, grid: Grid, surface: Surface) -> float:
    """Return the variance that a steady slope gives within a cell, for ground that is mapped flat.

    Across a cell that differs by d from the next, that variance is d² / 12 along each of two axes.
    """
    ids = population.units["unit_id"].to_numpy()
    cells = np.linspace(0, len(ids) - 1, min(len(ids), _MOST_CELLS_FOR_SLOPE)).astype(int)
    squares_by_axis = []
    # Ids run along the grid's rows, so these steps lead to the next column and to the next row.
    for step in (1, grid.columns):
        neighbour_ids = ids[cells] + step
        neighbours = np.minimum(np.searchsorted(ids, neighbour_ids), len(ids) - 1)
        is_in_frame = ids[neighbours] == neighbour_ids
        differences = surface.prediction[neighbours] - surface.prediction[cells]
        squares_by_axis.append(differences[is_in_frame] ** 2)
    squares = np.concatenate(squares_by_axis)
    if squares.any():
        mean_square = squares.mean()
    else:
        # No neighbours differ, so the slope is judged by the map's range and the frame's width.
        mean_square = 2 * np.ptp(surface.prediction) ** 2 / len(ids)
    return float(mean_square) / 6


def simulated_members(rows: Ints, labels: Ints, realisations: Realisations) -> list[Ints]:
    """Return, for each stratum, the positions of its places among the simulated ones.

    `labels` has the strata of `rows`, which must be in ascending order.
    """
    position_in_rows = np.minimum(np.searchsorted(rows, realisations.rows), len(rows) - 1)
    places_in_rows = np.flatnonzero(rows[position_in_rows] == realisations.rows)
    place_labels = labels[position_in_rows[places_in_rows]]
    return [places_in_rows[group] for group in members(place_labels, labels.max() + 1)]
