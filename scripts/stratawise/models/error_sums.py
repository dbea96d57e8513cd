"""Sums of correlated errors over strata, without a matrix of all pairs of units.

With correlation exp(-distance / range), the sum over a stratum is a convolution, which an FFT gives
exactly on a regular grid. Scattered units are summed pair by pair, or binned if there are many.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.interface import Correlation
from stratawise.models.variogram import evenly_spaced_rows

# This bounds the cost of an FFT.
_MOST_NODES = 1_000_000
# This bounds the cost of a sum over all pairs.
_MOST_PAIRWISE_UNITS = 6000
# This bounds the memory of that sum.
_PAIRWISE_BLOCK_ROWS = 128
# A grid's spacing is read from its first units, since sorting all of them would be slow.
_UNITS_FOR_SPACING = 200_000
# A unit this near a node, in steps, is off it by rounding alone.
_NODE_TOLERANCE = 1e-4
# The mean distance between two points of a unit square.
_MEAN_DISTANCE_IN_BIN = 0.5214
# Beyond so many ranges, no correlation is left to wrap around the edge of an FFT.
_PADDING_RANGES = 25

# Fewer units have too few pairs to show a correlation.
_FEWEST_UNITS_FOR_CORRELOGRAM = 30
# These three bound the cost of a correlogram: its centres, its lags, and the furthest neighbour.
_CORRELOGRAM_CENTRES = 400
_CORRELOGRAM_LAGS = 16
_FURTHEST_NEIGHBOUR = 2000
# The range is the best of a grid of so many, which is fine enough to guide a search for strata.
_TRIED_RANGES = 60
# A smaller correlated share of the errors is not worth the cost of summing it.
_LEAST_CORRELATED_SHARE = 0.02


@dataclass(frozen=True)
class Lattice:
    """Regular nodes under a set of units. It is `exact` if every unit sits on a node."""

    origin: Floats
    step: Floats
    shape: tuple[int, int]
    exact: bool

    @classmethod
    def under(cls, xy: Floats, most_nodes: int) -> "Lattice":
        """Return the units' own grid if it has at most `most_nodes`, and else square bins."""
        origin = xy.min(axis=0)
        extent = np.ptp(xy, axis=0)
        step = _smallest_spacing(xy, extent)
        exact = bool(np.prod(extent / step + 1) <= most_nodes)
        if exact:
            position = (xy - origin) / step
            exact = bool(np.abs(position - np.rint(position)).max() < _NODE_TOLERANCE)
        if not exact:
            # The second term serves units that lie on a line.
            side = max(np.sqrt(extent.prod() / most_nodes), extent.max() / most_nodes)
            step = np.array([side, side])
        columns, rows = np.rint(extent / step).astype(int) + 1
        return cls(origin, step, (int(columns), int(rows)), exact)

    def nodes(self, xy: Floats) -> Ints:
        """Return the flat index of the node that is nearest to each place."""
        index = np.rint((xy - self.origin) / self.step).astype(np.int64)
        index = np.clip(index, 0, np.array(self.shape) - 1)
        return np.asarray(index[:, 0] * self.shape[1] + index[:, 1])


def _smallest_spacing(xy: Floats, extent: Floats) -> Floats:
    """Return the least gap between coordinates on each axis, rounded to divide the extent."""
    step = np.ones(2)
    for axis in np.flatnonzero(extent):
        gaps = np.diff(np.unique(xy[:_UNITS_FOR_SPACING, axis]))
        gaps_beyond_rounding = gaps[gaps > 1e-7 * extent[axis]]
        least_gap = gaps_beyond_rounding.min(initial=extent[axis])
        step[axis] = extent[axis] / np.rint(extent[axis] / least_gap)
    return step


class Smoother:
    """A convolution of weights on a lattice's nodes with exp(-distance / range).

    `at_zero` is the correlation of two units at one node, which is below 1 if nodes are bins.
    """

    def __init__(
        self, lattice: Lattice, correlation_range: float, dtype: type = np.float64
    ) -> None:
        self._shape = lattice.shape
        self._dtype = dtype
        self._padded_shape = []
        wrapped_offsets = []
        for size, step in zip(lattice.shape, lattice.step, strict=True):
            padding = min(size - 1, int(_PADDING_RANGES * correlation_range / step))
            padded_size = scipy.fft.next_fast_len(size + padding, real=True)
            index = np.arange(padded_size)
            self._padded_shape.append(padded_size)
            wrapped_offsets.append(np.minimum(index, padded_size - index) * step)
        x_offsets, y_offsets = wrapped_offsets
        distance = np.hypot(x_offsets[:, None], y_offsets)
        if not lattice.exact:
            distance[0, 0] = _MEAN_DISTANCE_IN_BIN * lattice.step[0]
        self.at_zero = float(np.exp(-distance[0, 0] / correlation_range))
        spectrum = scipy.fft.rfft2(np.exp(-distance / correlation_range))
        self._spectrum: Floats = spectrum.real.astype(dtype)

    def __call__(self, weights: Floats) -> Floats:
        """Return the convolution of each row of `weights`, at every node."""
        x_size, y_size = self._shape
        padded_x_size, padded_y_size = self._padded_shape
        fields: Floats = weights.reshape(-1, x_size, y_size).astype(self._dtype)
        # One axis at a time, so that rows and columns of pure padding are never transformed.
        spectra = scipy.fft.rfft(fields, padded_y_size)
        spectra = scipy.fft.fft(spectra, padded_x_size, axis=1)
        spectra *= self._spectrum
        spectra = scipy.fft.ifft(spectra, axis=1, overwrite_x=True)[:, :x_size]
        smoothed = scipy.fft.irfft(spectra, padded_y_size)[:, :, :y_size]
        return np.asarray(smoothed.reshape(len(fields), -1))


def shared_variance(xy: Floats, deviation: Floats, correlation: Correlation) -> float:
    """Return the variance of the mean error of these N units.

    It is sum_ij s_i s_j rho_ij / N², for error deviations s and correlations rho (Ballin and
    Barcaroli 2020, equation 5).
    """
    lattice = Lattice.under(xy, _MOST_NODES)
    sum_of_variances = float(deviation @ deviation)
    if lattice.exact or len(xy) > _MOST_PAIRWISE_UNITS:
        smoother = Smoother(lattice, correlation.reach)
        weights = np.bincount(lattice.nodes(xy), deviation, np.prod(lattice.shape))
        sum_over_pairs = float(smoother(weights)[0] @ weights)
        # A unit's correlation with itself is 1, even in a bin.
        sum_over_pairs += (1 - smoother.at_zero) * sum_of_variances
    else:
        sum_over_pairs = _sum_over_pairs(xy, deviation, correlation.reach)
    total = correlation.share * sum_over_pairs + (1 - correlation.share) * sum_of_variances
    return total / len(xy) ** 2


def _sum_over_pairs(xy: Floats, deviation: Floats, correlation_range: float) -> float:
    """Return sum_ij s_i s_j exp(-distance_ij / range), for the deviations s."""
    total = 0.0
    for start in range(0, len(xy), _PAIRWISE_BLOCK_ROWS):
        block = slice(start, start + _PAIRWISE_BLOCK_ROWS)
        correlations = np.exp(scipy.spatial.distance.cdist(xy[block], xy) / -correlation_range)
        total += deviation[block] @ correlations @ deviation
    return total


def equivalent_correlation(xy: Floats, errors: Floats) -> Correlation | None:
    """Return the exponential correlation closest to that of simulated errors, or None if slight.

    Each column of `errors` is a realisation. A search that used the realisations themselves would
    fit its strata to their accidents.
    """
    deviation = np.sqrt(np.mean(errors**2, axis=1))
    has_error = deviation > 0
    if has_error.sum() < _FEWEST_UNITS_FOR_CORRELOGRAM:
        return None
    scores = errors[has_error] / deviation[has_error, None]
    lags, observed = _correlogram(xy[has_error], scores)
    if lags[0] <= 0:
        return None
    # At each range, the correlated share follows by least squares.
    ranges = np.geomspace(lags[0] / 2, 4 * lags[-1], _TRIED_RANGES)
    curves = np.exp(-lags / ranges[:, None])
    shares = np.clip(curves @ observed / np.sum(curves**2, axis=1), 0, 1)
    misfits = np.sum((shares[:, None] * curves - observed) ** 2, axis=1)
    best = int(np.argmin(misfits))
    if shares[best] > _LEAST_CORRELATED_SHARE:
        return Correlation(float(ranges[best]), float(shares[best]))
    return None


def _correlogram(xy: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return the mean distances to ever further neighbours, and the scores' correlation there."""
    furthest = min(len(xy), _FURTHEST_NEIGHBOUR)
    # Rank 1 is the unit itself.
    ranks = np.unique(np.geomspace(2, furthest, _CORRELOGRAM_LAGS).astype(int))
    centres = evenly_spaced_rows(len(xy), _CORRELOGRAM_CENTRES)
    distance, neighbours = scipy.spatial.KDTree(xy).query(xy[centres], ranks)
    correlations = [np.mean(scores[centres] * scores[at_rank]) for at_rank in neighbours.T]
    return distance.mean(axis=0), np.array(correlations)
