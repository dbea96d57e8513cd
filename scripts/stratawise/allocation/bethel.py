"""The cheapest allocation in real numbers under several limits (Bethel 1989).

With a_hj the `coefficients` of stratum h and limit j, and c_h the `cost` of a site:

    minimise  sum_h c_h n_h   such that   sum_h a_hj / n_h <= 1 for each limit j,
    with low_h <= n_h <= high_h.

Given Lagrange multipliers m_j, the best n_h is sqrt(sum_j m_j a_hj / c_h) within its bounds. The
best multipliers maximise the dual function: the Lagrangian at those sizes. Newton's method finds
them, with a term barrier * sum_j log m_j that keeps them positive and is lowered step by step. That
copes with limits that are nearly alike.
"""

import numpy as np

from stratawise.arrays import Floats
from stratawise.jit import compiled

# Only a safeguard: the search ends when it is within its tolerance.
_MOST_NEWTON_STEPS = 400
# At first, the barrier may put the cost off by this share.
_FIRST_GAP = 0.05
# The barrier is divided by this whenever Newton's method has settled under it.
_BARRIER_REDUCTION = 15
# It has settled when a step promises less than this share of the barrier.
_SETTLED = 0.05
# A step goes at most this share of the way to where a multiplier would be zero.
_SHARE_TO_BOUNDARY = 0.95
# A step is taken if it gains this share of what its slope promises (Armijo's condition).
_SUFFICIENT_GAIN = 0.1
# A shorter step would be lost in rounding.
_SHORTEST_STEP = 1e-14
# This share of a site's cost keeps the start positive where a limit has no variance to meet.
_LEAST_START = 1e-9


@compiled
def solve(
    coefficients: Floats, cost: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats, float]:
    """Return the cheapest sizes, the multipliers and the cost, to a relative tolerance.

    The limits must be attainable within the upper bounds.
    """
    strata, limits = coefficients.shape
    n = np.empty(strata)
    trial = np.empty(limits)
    gradient = np.empty(limits)
    system = np.empty((limits, limits + 1))
    # The last column holds the gradient before the elimination, and Newton's direction after it.
    direction = system[:, limits]

    multipliers = _first_multipliers(coefficients, cost)
    value = _dual_value(coefficients, cost, low, high, multipliers, n)
    barrier = _FIRST_GAP * abs(value) / max(limits, 1) + _LEAST_START * cost[0]
    for _ in range(_MOST_NEWTON_STEPS):
        _fill_newton_system(system, coefficients, cost, low, high, multipliers, n, barrier)
        for j in range(limits):
            gradient[j] = system[j, limits]
        _eliminate(system)
        slope = 0.0
        for j in range(limits):
            slope += gradient[j] * direction[j]

        # Halve the step until it gains enough.
        step = _longest_step(multipliers, direction)
        improved = False
        while slope > _SETTLED * barrier and step > _SHORTEST_STEP:
            barrier_gain = 0.0
            for j in range(limits):
                trial[j] = multipliers[j] + step * direction[j]
                barrier_gain += barrier * np.log(trial[j] / multipliers[j])
            trial_value = _dual_value(coefficients, cost, low, high, trial, n)
            improved = trial_value + barrier_gain > value + _SUFFICIENT_GAIN * step * slope
            if improved:
                value = trial_value
                multipliers, trial = trial, multipliers
                break
            step /= 2

        if not improved:
            # The trials have overwritten n.
            value = _dual_value(coefficients, cost, low, high, multipliers, n)
            # The barrier puts the cost off by about its weight for each limit.
            if barrier * limits <= tolerance * abs(value):
                break
            barrier /= _BARRIER_REDUCTION
    return n, multipliers, value


@compiled
def _first_multipliers(coefficients: Floats, cost: Floats) -> Floats:
    """Return the multiplier that each limit would have alone, over the number of limits.

    Alone and without bounds, that is m_j = (sum_h sqrt(a_hj c_h))².
    """
    strata, limits = coefficients.shape
    multipliers = np.empty(limits)
    for j in range(limits):
        root = 0.0
        for h in range(strata):
            root += np.sqrt(coefficients[h, j] * cost[h])
        multipliers[j] = root * root / limits + _LEAST_START * cost[0]
    return multipliers


@compiled
def _dual_value(
    coefficients: Floats, cost: Floats, low: Floats, high: Floats, multipliers: Floats, n: Floats
) -> float:
    """Return the Lagrangian at its best sizes, and write those sizes to n.

    The Lagrangian is sum_h (c_h n_h + sum_j m_j a_hj / n_h) - sum_j m_j.
    """
    value = 0.0
    for j in range(len(multipliers)):
        value -= multipliers[j]
    for h in range(len(cost)):
        combined = 0.0
        for j in range(len(multipliers)):
            combined += multipliers[j] * coefficients[h, j]
        n[h] = min(max(np.sqrt(combined / cost[h]), low[h]), high[h])
        value += cost[h] * n[h] + combined / n[h]
    return value


@compiled
def _fill_newton_system(
    system: Floats,
    coefficients: Floats,
    cost: Floats,
    low: Floats,
    high: Floats,
    multipliers: Floats,
    n: Floats,
    barrier: float,
) -> None:
    """Write minus the Hessian of the dual with its barrier, and its gradient as the last column.

    gradient_j  = sum_h a_hj / n_h - 1 + barrier / m_j
    -Hessian_jk = sum_h a_hj a_hk / (2 c_h n_h³), plus barrier / m_j² if j = k

    A stratum at one of its bounds does not follow the multipliers, and adds nothing to the Hessian.
    """
    strata, limits = coefficients.shape
    for j in range(limits):
        for k in range(limits):
            system[j, k] = 0
        system[j, j] = barrier / multipliers[j] ** 2
        system[j, limits] = barrier / multipliers[j] - 1
    for h in range(strata):
        curvature = 0.5 / (cost[h] * n[h] ** 3) if low[h] < n[h] < high[h] else 0.0
        for j in range(limits):
            if coefficients[h, j] != 0:
                system[j, limits] += coefficients[h, j] / n[h]
                for k in range(limits):
                    system[j, k] += curvature * coefficients[h, j] * coefficients[h, k]


@compiled
def _eliminate(system: Floats) -> None:
    """Solve a positive definite system in place (Gauss-Jordan); the last column gets the answer."""
    size = len(system)
    for pivot in range(size):
        for row in range(size):
            if row != pivot and system[row, pivot] != 0:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, size + 1):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(size):
        system[row, size] /= system[row, row]


@compiled
def _longest_step(multipliers: Floats, direction: Floats) -> float:
    """Return the share of Newton's step, at most 1, that keeps every multiplier well above zero."""
    step = 1.0
    for j in range(len(multipliers)):
        if direction[j] < 0:
            step = min(step, -_SHARE_TO_BOUNDARY * multipliers[j] / direction[j])
    return step
