"""k-means in the plane with clusters of about equal size.

Each cluster charges a price, and a point joins the cluster where its squared distance to the centre
plus that price is least. A price rises while its cluster is too large. The prices that even out the
sizes are the dual solution of the assignment problem, and Newton's method finds them.

The `band` is a difference in cost. Points for which a second cluster costs less than that much more
are near a border, and show how many would cross it if the prices changed.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled

# The prices carry over from one move of the centres to the next, so each needs only a few steps.
_MOST_PRICE_STEPS = 10
# Sizes within this share, plus so many points, are even enough: the caller makes them exact.
_SIZE_TOLERANCE = 0.02
_SPARE_POINTS = 2
# A step that lowered the dual is divided by this, and tried again.
_STEP_REDUCTION = 3
# The flux is known only near a border, so a step changes no difference by more than so many bands.
_LONGEST_STEP_IN_BANDS = 3
# This share of a cluster's size per band is added to the diagonal, which is otherwise singular.
_DAMPING = 0.002
# With so many clusters, of which each borders on few, a sparse solver is quicker.
_CLUSTERS_FOR_SPARSE_SOLVER = 200
# Centres that go past their means settle in about half the steps.
_OVERSHOOT = 1.6
# These keep the band positive where points coincide: at first, and as a share of the last band.
_LEAST_BAND = 1e-300
_LEAST_BAND_RATIO = 1e-6

# The columns of a cluster's sums.
_SIZE = 0
_X = 1
_Y = 2
_COST = 3


@dataclass(frozen=True)
class PricedClusters:
    """The clusters' centres and prices, and the mean squared distance that they achieve."""

    mean_squared_distance: float
    centres: Floats
    prices: Floats

    def labels(self, xy: Floats) -> Ints:
        """Return the cheapest cluster of each point."""
        labels, _, _ = _assign(xy, self.centres, self.prices, 0.0)
        return labels


def priced_k_means(xy: Floats, centres: Floats, prices: Floats, steps: int) -> PricedClusters:
    """Return the clusters after so many steps from these centres and prices.

    A step evens out the sizes, and then moves the centres. The points must lie around the origin.
    """
    total_squares = np.sum(xy**2)
    # The band follows the mean squared distance within the clusters, which is a guess at first.
    band = total_squares / len(xy) / len(prices) + _LEAST_BAND
    mean_squared_distance, prices, sums = _even_prices(xy, centres, prices, band)
    for _ in range(steps - 1):
        sizes = sums[:, _SIZE, None]
        means = np.where(sizes > 0, sums[:, _X : _Y + 1] / np.maximum(sizes, 1), centres)
        squares_within = total_squares - np.sum(sizes * means**2)
        band = max(squares_within / len(xy), _LEAST_BAND_RATIO * band)
        centres = centres + _OVERSHOOT * (means - centres)
        mean_squared_distance, prices, sums = _even_prices(xy, centres, prices, band)
    return PricedClusters(mean_squared_distance, centres, prices)


def _even_prices(
    xy: Floats, centres: Floats, prices: Floats, band: float
) -> tuple[float, Floats, Floats]:
    """Seek the prices at which clusters with these centres are of even size.

    Such prices maximise the dual of the assignment problem, which then equals the mean squared
    distance. Return the highest dual found, with its prices and the clusters' sums under them.
    """
    even_size = len(xy) / len(prices)
    best_dual = -np.inf
    best_sums = np.empty(0)
    step = np.zeros(len(prices))
    for _ in range(_MOST_PRICE_STEPS):
        trial_prices = prices + step
        _, sums, flux = _assign(xy, centres, trial_prices, band)
        dual = sums[:, _COST].sum() / len(xy) - trial_prices.mean()
        if dual < best_dual:
            step /= _STEP_REDUCTION
            continue
        best_dual = dual
        best_sums = sums
        prices = trial_prices
        sizes = sums[:, _SIZE]
        if np.abs(sizes - even_size).max() < _SIZE_TOLERANCE * even_size + _SPARE_POINTS:
            break
        step = _newton_step(sizes, even_size, flux, band)
    return best_dual, prices, best_sums


def _newton_step(sizes: Floats, even_size: float, flux: Floats, band: float) -> Floats:
    """Return the change in prices that would even out the sizes, cut to a safe length.

    `flux[a, b]` points cross from cluster a to b for each unit by which a's price rises.
    """
    excess = sizes - even_size
    system = np.diag(flux.sum(axis=1) + _DAMPING * even_size / band) - flux
    if len(sizes) < _CLUSTERS_FOR_SPARSE_SOLVER:
        step = np.linalg.solve(system, excess)
    else:
        step = scipy.sparse.linalg.spsolve(scipy.sparse.csr_array(system), excess)

    longest = _LONGEST_STEP_IN_BANDS * band
    changes_at_borders = np.abs(step[:, None] - step)[flux > 0]
    step /= max(changes_at_borders.max(initial=0) / longest, 1)
    # An empty cluster has no border to limit its step, so it may undercut the others only so far.
    has_points = sizes > 0
    lowest = step[has_points].min() - longest
    return np.where(has_points, step, np.maximum(step, lowest))


@compiled
def _assign(
    xy: Floats, centres: Floats, prices: Floats, band: float
) -> tuple[Ints, Floats, Floats]:
    """Return each point's cheapest cluster, the clusters' sums, and the flux between them.

    The sums are of the size, x, y and cost. The flux is how many points cross each border for a
    unit of price, judging by those whose two cheapest clusters differ by less than the `band`.
    """
    count = len(prices)
    labels = np.zeros(len(xy), np.int64)
    sums = np.zeros((count, 4))
    flux = np.zeros((count, count))
    for point in range(len(xy)):
        x = xy[point, 0]
        y = xy[point, 1]
        best = 0
        second = 0
        best_cost = np.inf
        second_cost = np.inf
        for h in range(count):
            cost = (x - centres[h, 0]) ** 2 + (y - centres[h, 1]) ** 2 + prices[h]
            if cost < best_cost:
                second = best
                second_cost = best_cost
                best = h
                best_cost = cost
            elif cost < second_cost:
                second = h
                second_cost = cost
        labels[point] = best
        sums[best, _SIZE] += 1
        sums[best, _X] += x
        sums[best, _Y] += y
        sums[best, _COST] += best_cost
        if second_cost - best_cost < band:
            # The band lies on both sides of the border, so each point counts for a half.
            flux[best, second] += 0.5 / band
            flux[second, best] += 0.5 / band
    return labels, sums, flux
