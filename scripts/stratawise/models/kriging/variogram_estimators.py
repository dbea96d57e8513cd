"""Variograms fitted to a trend's residuals, and how uncertain they are."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.kriging.equations import Points
from stratawise.models.variogram import Variogram

# A block's cost grows as the cube of its points.
_BLOCK_POINTS, _MOST_BLOCKS = 400, 5
# A coarse grid finds the right valley, which `_minimise` then refines.
_RANGES = 14
# Without any nugget, smooth models give kriging matrices that cannot be inverted.
_LEAST_NUGGET_SHARE = {"gaussian": 1e-3, "matern": 1e-5}
# Distance at which most correlation is gone, as a multiple of the distance parameter.
_REACH = {"exponential": 3.0, "spherical": 1.0, "gaussian": 1.7, "matern": 4.7}
_ROOT_SHARES = (np.arange(40) + 0.5) / 40


def _ranges(points: Points, shape: Variogram) -> Floats:
    """Distance parameters that the points can tell apart, evenly spaced on a log scale."""
    spacing = np.median(points.tree.query(points.xy, 2)[0][:, 1])
    diagonal = np.hypot(*np.ptp(points.xy, axis=0))
    return np.geomspace(spacing, 3 * diagonal, _RANGES) / _REACH[shape.model]


def _minimise(function: Callable[[float], float], grid: Floats) -> float:
    """The best node of a grid, refined between its neighbours."""
    values = [function(float(node)) for node in grid]
    best = int(np.argmin(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    options = {"xatol": (bounds[1] - bounds[0]) / 500}
    found = scipy.optimize.minimize_scalar(
        function, bounds=bounds, method="bounded", options=options
    )
    return float(found.x if found.fun < values[best] else grid[best])


def _blocks(points: Points) -> list[Ints]:
    """Groups of points whose likelihoods are added up, to keep the cost bounded."""
    order, count = points.tree.indices, len(points.xy)
    blocks = np.array_split(order, -(-count // _BLOCK_POINTS))
    if len(blocks) <= _MOST_BLOCKS:
        return blocks
    chosen = np.linspace(0, len(blocks) - 1, _MOST_BLOCKS).astype(int)
    # Compact blocks see the short distances; one block across the whole area sees the long.
    across = order[np.linspace(0, count - 1, _BLOCK_POINTS).astype(int)]
    return [*(blocks[k] for k in chosen), across]


class Likelihood:
    """The restricted likelihood (Patterson and Thompson 1971), with the sill profiled out.

    In the eigenbasis of the contrasts' correlation, each nugget share costs a single sum.
    """

    def __init__(self, points: Points) -> None:
        self._points = points
        self._parts = []
        for block in _blocks(points):
            contrasts = scipy.linalg.null_space(points.design[block].T)
            distance = scipy.spatial.distance.cdist(points.xy[block], points.xy[block])
            self._parts.append((distance, contrasts, contrasts.T @ points.values[block]))
        self._spectra: dict[Variogram, tuple[Floats, Floats]] = {}
        self.degrees_of_freedom = sum(len(values) for _, _, values in self._parts)

    def _spectrum(self, shape: Variogram) -> tuple[Floats, Floats]:
        if shape not in self._spectra:
            roots, squares = [], []
            for distance, contrasts, values in self._parts:
                matrix = contrasts.T @ shape.correlation(distance) @ contrasts
                eigenvalues, vectors = scipy.linalg.eigh(matrix, driver="evd")
                roots.append(np.maximum(eigenvalues, 1e-12))
                squares.append((vectors.T @ values) ** 2)
            self._spectra[shape] = np.concatenate(roots), np.concatenate(squares)
        return self._spectra[shape]

    def at(self, shape: Variogram, reach: float, share: float) -> tuple[float, Variogram]:
        """Minus twice the log likelihood at a distance parameter and nugget share."""
        shape = replace(shape, distance_parameter=reach)
        share = max(share, _LEAST_NUGGET_SHARE.get(shape.model, 0))
        roots, squares = self._spectrum(shape)
        variances = (1 - share) * roots + share
        sill = float(np.mean(squares / variances))
        deviance = float(np.log(variances).sum() + len(roots) * np.log(sill))
        return deviance, replace(shape, nugget=share * sill, partial_sill=(1 - share) * sill)

    def best(self, shape: Variogram) -> tuple[float, Variogram]:
        def at_range(log_reach: float) -> tuple[float, Variogram]:
            reach = float(np.exp(log_reach))
            share = _minimise(lambda t: self.at(shape, reach, t)[0], np.linspace(0, 1, 9) ** 2)
            return self.at(shape, reach, share)

        grid = np.log(_ranges(self._points, shape))
        return at_range(_minimise(lambda log_reach: at_range(log_reach)[0], grid))

    def plausible(self, shapes: Sequence[Variogram], count: int) -> list[Variogram]:
        """A systematic sample of the posterior, flat in model, log range and nugget share."""
        nodes = [
            self.at(shape, float(np.exp(log_reach)), root**2)
            for shape in shapes
            for log_reach in np.log(_ranges(self._points, shape))
            for root in _ROOT_SHARES
        ]
        deviance = np.array([value for value, _ in nodes])
        weights = np.exp((deviance.min() - deviance) / 2) * np.resize(_ROOT_SHARES, len(nodes))
        marks = (np.arange(count) + 0.5) / count * weights.sum()
        return [nodes[k][1] for k in np.searchsorted(np.cumsum(weights), marks)]


def least_squares(points: Points, shape: Variogram, sample: pd.DataFrame) -> Variogram:
    """The fit to the sample variogram with weights pairs / distance², gstat's default."""
    distance, observed = sample["distance"].to_numpy(), sample["semivariance"].to_numpy()
    weights = np.sqrt(sample["pairs"].to_numpy()) / distance

    def at_range(log_reach: float) -> tuple[float, Variogram]:
        model = replace(shape, distance_parameter=float(np.exp(log_reach)))
        columns = np.column_stack([np.ones(len(distance)), 1 - model.correlation(distance)])
        (nugget, partial), misfit = scipy.optimize.nnls(
            columns * weights[:, None], observed * weights
        )
        nugget = max(nugget, _LEAST_NUGGET_SHARE.get(shape.model, 0) * (nugget + partial))
        return misfit, replace(model, nugget=float(nugget), partial_sill=float(partial))

    grid = np.log(_ranges(points, shape))
    return at_range(_minimise(lambda log_reach: at_range(log_reach)[0], grid))[1]
