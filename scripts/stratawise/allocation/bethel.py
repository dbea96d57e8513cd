"""The cheapest allocation in real numbers under several limits (Bethel 1989).

    minimise  sum_h cost_h n_h   such that   sum_h load_hj / n_h <= 1 for each limit j,
    with low_h <= n_h <= high_h.

Given multipliers m_j, the best n_h is sqrt(sum_j m_j load_hj / cost_h) within its bounds. The
multipliers come from a primal-dual Newton method, which copes with limits that are nearly alike.
"""

import numpy as np

from stratawise.arrays import Floats
from stratawise.jit import compiled


@compiled
def _dual(
    load: Floats, cost: Floats, low: Floats, high: Floats, multipliers: Floats, n: Floats
) -> float:
    """The Lagrangian at its best sizes, which it writes to n."""
    value = 0.0
    for j in range(len(multipliers)):
        value -= multipliers[j]
    for h in range(len(cost)):
        pressure = 0.0
        for j in range(len(multipliers)):
            pressure += multipliers[j] * load[h, j]
        n[h] = min(max(np.sqrt(pressure / cost[h]), low[h]), high[h])
        value += cost[h] * n[h] + pressure / n[h]
    return value


@compiled
def _eliminate(system: Floats) -> None:
    """Solve a positive definite system in place; the last column holds the answer."""
    size = len(system)
    for j in range(size):
        for i in range(size):
            if i != j and system[i, j] != 0:
                factor = system[i, j] / system[j, j]
                for k in range(j, size + 1):
                    system[i, k] -= factor * system[j, k]
    for j in range(size):
        system[j, size] /= system[j, j]


@compiled
def solve(
    load: Floats, cost: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats, float]:
    """Sizes, multipliers and cost. The limits must be attainable within the upper bounds."""
    strata, count = load.shape
    n, multipliers, trial = np.empty(strata), np.empty(count), np.empty(count)
    system = np.empty((count, count + 1))
    for j in range(count):
        root = 0.0
        for h in range(strata):
            root += np.sqrt(load[h, j] * cost[h])
        multipliers[j] = root * root / count + 1e-9 * cost[0]
    value = _dual(load, cost, low, high, multipliers, n)
    barrier = 0.05 * abs(value) / max(count, 1) + 1e-9 * cost[0]
    for _ in range(400):
        for j in range(count):
            for k in range(count):
                system[j, k] = 0
            system[j, j] = barrier / multipliers[j] ** 2
            system[j, count] = barrier / multipliers[j] - 1
        for h in range(strata):
            curve = 0.5 / (cost[h] * n[h] ** 3) if low[h] < n[h] < high[h] else 0.0
            for j in range(count):
                if load[h, j] != 0:
                    system[j, count] += load[h, j] / n[h]
                    for k in range(count):
                        system[j, k] += curve * load[h, j] * load[h, k]
        for j in range(count):
            trial[j] = system[j, count]
        _eliminate(system)
        gain, step = 0.0, 1.0
        for j in range(count):
            gain += trial[j] * system[j, count]
            if system[j, count] < 0:
                step = min(step, -0.95 * multipliers[j] / system[j, count])
        improved = False
        while gain > 0.05 * barrier and step > 1e-14 and not improved:
            penalty = 0.0
            for j in range(count):
                trial[j] = multipliers[j] + step * system[j, count]
                penalty += barrier * np.log(trial[j] / multipliers[j])
            reached = _dual(load, cost, low, high, trial, n)
            improved = reached + penalty > value + 0.1 * step * gain
            step /= 2
            if improved:
                value, multipliers, trial = reached, trial, multipliers
        if not improved:
            value = _dual(load, cost, low, high, multipliers, n)
            if barrier * count <= tolerance * abs(value):
                break
            barrier /= 15
    return n, multipliers, value
