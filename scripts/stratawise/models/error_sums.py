"""Sums of correlated errors over strata, without a matrix of all pairs of units.

With correlation exp(-d / reach), the sum over a stratum is a convolution, which an FFT gives
exactly on a regular grid. Scattered units are summed pair by pair, or binned if there are many.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.interface import Correlation

# Both bound the cost: of an FFT, and of a sum over all pairs.
_MOST_NODES = 1_000_000
_MOST_PAIRWISE_UNITS = 6000
# The mean distance between two points of a unit square.
_WITHIN_A_BIN = 0.5214


@dataclass(frozen=True)
class Lattice:
    """Regular nodes under a set of units. It is `exact` if every unit sits on a node."""

    origin: Floats
    step: Floats
    shape: tuple[int, int]
    exact: bool

    @classmethod
    def under(cls, xy: Floats, most_nodes: int) -> "Lattice":
        origin, extent = xy.min(axis=0), np.ptp(xy, axis=0)
        step = np.ones(2)
        for axis in np.flatnonzero(extent):
            gaps = np.diff(np.unique(xy[:200_000, axis]))
            gap = gaps[gaps > 1e-7 * extent[axis]].min(initial=extent[axis])
            step[axis] = extent[axis] / np.rint(extent[axis] / gap)
        exact = bool(np.prod(extent / step + 1) <= most_nodes)
        if exact:
            position = (xy - origin) / step
            exact = bool(np.abs(position - np.rint(position)).max() < 1e-4)
        if not exact:
            side = max(np.sqrt(extent.prod() / most_nodes), extent.max() / most_nodes)
            step = np.array([side, side])
        columns, rows = np.rint(extent / step).astype(int) + 1
        return cls(origin, step, (int(columns), int(rows)), exact)

    def nodes(self, xy: Floats) -> Ints:
        index = np.rint((xy - self.origin) / self.step).astype(np.int64)
        index = np.clip(index, 0, np.array(self.shape) - 1)
        return np.asarray(index[:, 0] * self.shape[1] + index[:, 1])


class Smoother:
    """For weights on the nodes, their sum at every node under exp(-d / reach)."""

    def __init__(self, lattice: Lattice, reach: float, dtype: type = np.float64) -> None:
        self._shape, self._dtype = lattice.shape, dtype
        # Beyond 25 reaches nothing is left to wrap around the edge.
        self._padded = [
            scipy.fft.next_fast_len(size + min(size - 1, int(25 * reach / step)), real=True)
            for size, step in zip(lattice.shape, lattice.step, strict=True)
        ]
        dx, dy = (
            np.minimum(np.arange(size), size - np.arange(size)) * step
            for size, step in zip(self._padded, lattice.step, strict=True)
        )
        distance = np.hypot(dx[:, None], dy)
        distance[0, 0] = 0 if lattice.exact else _WITHIN_A_BIN * lattice.step[0]
        self.at_zero = float(np.exp(-distance[0, 0] / reach))
        self._spectrum: Floats = scipy.fft.rfft2(np.exp(-distance / reach)).real.astype(dtype)

    def __call__(self, weights: Floats) -> Floats:
        """Smooth each row. Rows and columns of pure padding are never transformed."""
        fields: Floats = weights.reshape(-1, *self._shape).astype(self._dtype)
        spectra = scipy.fft.fft(scipy.fft.rfft(fields, self._padded[1]), self._padded[0], axis=1)
        spectra *= self._spectrum
        spectra = scipy.fft.ifft(spectra, axis=1, overwrite_x=True)[:, : self._shape[0]]
        smooth = scipy.fft.irfft(spectra, self._padded[1])[:, :, : self._shape[1]]
        return np.asarray(smooth.reshape(len(fields), -1))


def shared_variance(xy: Floats, deviation: Floats, correlation: Correlation) -> float:
    """The variance of the mean error of these units: sum_ij s_i s_j rho_ij / N²."""
    lattice, own = Lattice.under(xy, _MOST_NODES), float(deviation @ deviation)
    if lattice.exact or len(xy) > _MOST_PAIRWISE_UNITS:
        smoother = Smoother(lattice, correlation.reach)
        weights = np.bincount(lattice.nodes(xy), deviation, np.prod(lattice.shape))
        pairs = float(smoother(weights)[0] @ weights) + (1 - smoother.at_zero) * own
    else:
        pairs = 0.0
        for start in range(0, len(xy), 128):
            block = np.exp(
                scipy.spatial.distance.cdist(xy[start : start + 128], xy) / -correlation.reach
            )
            pairs += deviation[start : start + 128] @ block @ deviation
    return (correlation.share * pairs + (1 - correlation.share) * own) / len(xy) ** 2


def equivalent_correlation(xy: Floats, errors: Floats) -> Correlation | None:
    """The exponential correlation closest to that of simulated errors, one in each column.

    A search that used the realisations themselves would fit its strata to their accidents.
    """
    spread = np.sqrt(np.mean(errors**2, axis=1))
    xy, scores = xy[spread > 0], errors[spread > 0] / spread[spread > 0, None]
    if len(xy) < 30:
        return None
    ranks = np.unique(np.geomspace(2, min(len(xy), 2000), 16).astype(int))
    some = np.linspace(0, len(xy) - 1, min(len(xy), 400)).astype(int)
    distance, near = scipy.spatial.KDTree(xy).query(xy[some], ranks)
    lags = distance.mean(axis=0)
    if lags[0] <= 0:
        return None
    observed = np.array([np.mean(scores[some] * scores[column]) for column in near.T])
    reaches = np.geomspace(lags[0] / 2, 4 * lags[-1], 60)
    shapes = np.exp(-lags / reaches[:, None])
    shares = np.clip(shapes @ observed / np.sum(shapes**2, axis=1), 0, 1)
    best = int(np.argmin(np.sum((shares[:, None] * shapes - observed) ** 2, axis=1)))
    return Correlation(float(reaches[best]), float(shares[best])) if shares[best] > 0.02 else None
