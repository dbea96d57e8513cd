"""Variograms fitted to a trend's residuals, and how uncertain they are.

A `shape` is a variogram of which only the family and the smoothness count.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.kriging.equations import Points
from stratawise.models.variogram import Variogram, bounding_diagonal, evenly_spaced_rows

# The cost of a block's likelihood grows as the cube of its points.
_BLOCK_POINTS = 400
# This bounds the cost for a large prior.
_MOST_COMPACT_BLOCKS = 5
# A coarse grid of so many ranges finds the right valley, which `_minimise` then refines.
_GRID_RANGES = 14
# The same for the nugget's share of the sill, with closer nodes near zero.
_GRID_NUGGET_SHARES = np.linspace(0, 1, 9) ** 2
# The refined minimum is known to one part in so many of the gap between the nodes around it.
_REFINEMENT = 500
# Ranges beyond so many diagonals of the prior all look like a straight variogram.
_LONGEST_RANGE_IN_DIAGONALS = 3
# Without any nugget, smooth models give kriging matrices that cannot be inverted.
_LEAST_NUGGET_SHARE = {"gaussian": 1e-3, "matern": 1e-5}
# The distance at which most correlation is gone, as a multiple of the distance parameter.
_PRACTICAL_RANGE = {"exponential": 3.0, "spherical": 1.0, "gaussian": 1.7, "matern": 4.7}
# The posterior is summed over even steps in the root of the nugget's share, so small shares are
# resolved finely.
_NUGGET_SHARE_ROOTS = (np.arange(40) + 0.5) / 40
# Rounding can make an eigenvalue of a correlation matrix zero or negative.
_LEAST_EIGENVALUE = 1e-12


class ScoredVariogram(NamedTuple):
    """A variogram with its `misfit`: a deviance, or the norm of weighted residuals."""

    misfit: float
    variogram: Variogram


class _LikelihoodBlock(NamedTuple):
    """A group of points, with the `contrasts` of their values that are free of the trend."""

    distances: Floats
    contrasts: Floats
    contrast_values: Floats


def _log_distance_parameters(points: Points, shape: Variogram) -> Floats:
    """Return an even grid over the logs of the distance parameters that the points tell apart."""
    distance, _ = points.tree.query(points.xy, 2)
    spacing = np.median(distance[:, 1])
    longest = _LONGEST_RANGE_IN_DIAGONALS * bounding_diagonal(points.xy)
    practical_ranges = np.geomspace(spacing, longest, _GRID_RANGES)
    return np.asarray(np.log(practical_ranges / _PRACTICAL_RANGE[shape.model]))


def _minimise(function: Callable[[float], float], grid: Floats) -> float:
    """Return where the function is least: the grid's best node, refined between its neighbours."""
    values = [function(float(node)) for node in grid]
    best = int(np.argmin(values))
    low = grid[max(best - 1, 0)]
    high = grid[min(best + 1, len(grid) - 1)]
    refined = scipy.optimize.minimize_scalar(
        function,
        bounds=(low, high),
        method="bounded",
        options={"xatol": (high - low) / _REFINEMENT},
    )
    return float(refined.x if refined.fun < values[best] else grid[best])


def _best_over_ranges(
    fit_sills: Callable[[Variogram], ScoredVariogram], points: Points, shape: Variogram
) -> ScoredVariogram:
    """Return the best fit over all distance parameters, where `fit_sills` does the rest at each."""

    def fit_at(log_parameter: float) -> ScoredVariogram:
        return fit_sills(replace(shape, distance_parameter=float(np.exp(log_parameter))))

    grid = _log_distance_parameters(points, shape)
    return fit_at(_minimise(lambda log_parameter: fit_at(log_parameter).misfit, grid))


def _block_rows(points: Points) -> list[Ints]:
    """Return the groups of points whose likelihoods are added up, which bounds the cost."""
    order = points.tree.indices
    block_count = int(np.ceil(len(order) / _BLOCK_POINTS))
    blocks = np.array_split(order, block_count)
    if block_count <= _MOST_COMPACT_BLOCKS:
        return blocks
    # Compact blocks see the short distances; one block across the whole area sees the long.
    compact = [blocks[number] for number in evenly_spaced_rows(block_count, _MOST_COMPACT_BLOCKS)]
    across = order[evenly_spaced_rows(len(order), _BLOCK_POINTS)]
    return [*compact, across]


class Likelihood:
    """The restricted likelihood (Patterson and Thompson 1971), with the sill profiled out.

    In the eigenbasis of their correlation, with eigenvalues e, the contrasts y are independent.
    At a nugget share t they have variances sill v, with v = (1 - t) e + t. So each share costs a
    single sum: sill = mean(y² / v), and deviance = sum(log(sill v)).
    """

    def __init__(self, points: Points) -> None:
        self._points = points
        self._blocks = []
        for rows in _block_rows(points):
            contrasts = scipy.linalg.null_space(points.design[rows].T)
            distances = scipy.spatial.distance.cdist(points.xy[rows], points.xy[rows])
            self._blocks.append(
                _LikelihoodBlock(distances, contrasts, contrasts.T @ points.values[rows])
            )
        self._spectra: dict[Variogram, tuple[Floats, Floats]] = {}

    def _spectrum(self, variogram: Variogram) -> tuple[Floats, Floats]:
        """Return the eigenvalues e and the squared contrasts y² under this correlation."""
        if variogram not in self._spectra:
            eigenvalues = []
            squares = []
            for block in self._blocks:
                correlation = variogram.correlation(block.distances)
                of_contrasts = block.contrasts.T @ correlation @ block.contrasts
                block_eigenvalues, eigenvectors = scipy.linalg.eigh(of_contrasts, driver="evd")
                eigenvalues.append(np.maximum(block_eigenvalues, _LEAST_EIGENVALUE))
                squares.append((eigenvectors.T @ block.contrast_values) ** 2)
            self._spectra[variogram] = (np.concatenate(eigenvalues), np.concatenate(squares))
        return self._spectra[variogram]

    def at(self, variogram: Variogram, nugget_share: float) -> ScoredVariogram:
        """Return the deviance and the best sills for this variogram's correlation and this share.

        The deviance is minus twice the log likelihood, up to a constant.
        """
        share = max(nugget_share, _LEAST_NUGGET_SHARE.get(variogram.model, 0))
        eigenvalues, squares = self._spectrum(variogram)
        variances = (1 - share) * eigenvalues + share
        sill = float(np.mean(squares / variances))
        deviance = float(np.log(variances).sum() + len(eigenvalues) * np.log(sill))
        fitted = replace(variogram, nugget=share * sill, partial_sill=(1 - share) * sill)
        return ScoredVariogram(deviance, fitted)

    def best(self, shape: Variogram) -> ScoredVariogram:
        """Return the least deviance of a variogram of this shape, and that variogram."""
        return _best_over_ranges(self._at_best_nugget_share, self._points, shape)

    def _at_best_nugget_share(self, variogram: Variogram) -> ScoredVariogram:
        best_share = _minimise(lambda share: self.at(variogram, share).misfit, _GRID_NUGGET_SHARES)
        return self.at(variogram, best_share)

    def posterior_sample(self, shapes: Sequence[Variogram], count: int) -> list[Variogram]:
        """Return a systematic sample of `count` variograms from the posterior.

        The prior distribution is flat in the shape, the log of the range and the nugget's share.
        """
        nodes = []
        prior_weights = []
        for shape in shapes:
            for log_parameter in _log_distance_parameters(self._points, shape):
                variogram = replace(shape, distance_parameter=float(np.exp(log_parameter)))
                for root in _NUGGET_SHARE_ROOTS:
                    nodes.append(self.at(variogram, root**2))
                    # A step in the root covers a stretch of shares in proportion to the root.
                    prior_weights.append(root)
        deviance = np.array([node.misfit for node in nodes])
        weights = np.exp((deviance.min() - deviance) / 2) * np.array(prior_weights)
        marks = (np.arange(count) + 0.5) / count * weights.sum()
        return [nodes[index].variogram for index in np.searchsorted(np.cumsum(weights), marks)]


def least_squares(points: Points, shape: Variogram, sample: pd.DataFrame) -> Variogram:
    """Return the fit to the `sample` variogram with weights pairs / distance², gstat's default."""
    distance = sample["distance"].to_numpy()
    semivariance = sample["semivariance"].to_numpy()
    root_weights = np.sqrt(sample["pairs"].to_numpy()) / distance

    def fit_sills(variogram: Variogram) -> ScoredVariogram:
        columns = np.column_stack([np.ones(len(distance)), 1 - variogram.correlation(distance)])
        sills, misfit = scipy.optimize.nnls(
            columns * root_weights[:, None], semivariance * root_weights
        )
        nugget, partial_sill = sills
        nugget = max(nugget, _LEAST_NUGGET_SHARE.get(shape.model, 0) * (nugget + partial_sill))
        fitted = replace(variogram, nugget=float(nugget), partial_sill=float(partial_sill))
        return ScoredVariogram(misfit, fitted)

    return _best_over_ranges(fit_sills, points, shape).variogram
