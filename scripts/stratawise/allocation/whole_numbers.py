"""Allocations in whole numbers: the cheapest under limits, and the most precise for a sum."""

import heapq
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stratawise.arrays import Floats, Ints

# A count of nodes, not of seconds, so that the result does not depend on the machine.
_MOST_NODES = 3000
# The best whole numbers lie near the real ones, so the search stays within so many sites.
_WINDOW = 6
# A limit that is met exactly must not cost a site for a rounding error.
FULL = 1 + 1e-12


@dataclass(frozen=True)
class AllocationProblem:
    """Limit j is met when its use, sum_h load_hj / n_h - relief_j, is at most 1.

    The relief is the finite population correction.
    """

    coefficients: Floats
    finite_correction: Floats
    cost: Floats
    low: Ints
    high: Ints

    def constraint_ratio(self, n: Floats) -> Floats:
        return np.asarray((1 / n) @ self.coefficients - self.finite_correction)

    def scaled(self, factor: Floats | float) -> "AllocationProblem":
        """The same with the allowed variances multiplied by a factor."""
        return replace(
            self,
            coefficients=self.coefficients / factor,
            finite_correction=self.finite_correction / factor,
        )

    def solve(self) -> tuple[Floats, Floats]:
        """The cheapest real sizes, and the weight of each stratum's 1 / n in the Lagrangian."""
        # Only here, so that a round that meets its limits is estimated without loading numba.
        from stratawise.allocation import bethel

        load = np.ascontiguousarray(self.coefficients / (1 + self.finite_correction))
        bounds = self.low.astype(float), self.high.astype(float)
        n, multipliers, _ = bethel.solve(load, self.cost.astype(float), *bounds, 1e-10)
        return n, load @ multipliers

    def solve_for(self, budget: float) -> Floats:
        """The real sizes with the least worst use that a budget pays for."""
        least, most = self.constraint_ratio(self.high).max(), self.constraint_ratio(self.low).max()
        if most <= 0:
            return self.low.astype(float)
        least = max(least, most * 1e-14)
        for _ in range(32):
            middle = np.sqrt(least * most)
            if self.scaled(middle).solve()[0] @ self.cost > budget:
                least = middle
            else:
                most = middle
        return self.scaled(most).solve()[0]

    def within_reach(self) -> "AllocationProblem":
        """With limits that even the most sites miss loosened to what those give."""
        return self.scaled(np.maximum(self.constraint_ratio(self.high) * 1.001, 1))

    def rounded(self, real: Floats) -> Ints:
        """Whole sizes near these that meet every limit."""
        n: Ints = np.clip(np.floor(real).astype(int), self.low, self.high)
        while (self.constraint_ratio(n) > FULL).any() and (n < self.high).any():
            n[self.most_useful(n)] += 1
        return n

    def most_useful(self, n: Ints, level: float = 1.0) -> int:
        """The stratum where one more site does most, for its cost, for uses above a level."""
        excess = np.maximum(self.constraint_ratio(n) - level, 0)
        gain = np.minimum(self.coefficients / (n * (n + 1.0))[:, None], excess).sum(axis=1)
        return int(np.argmax(np.where(n < self.high, gain / self.cost, -1)))


def apportion(weights: Floats, total: int, low: Ints, high: Ints) -> Ints:
    """Sizes that add up to the total and minimise sum(weights² / n): one site at a time."""
    n = low.copy()

    def entry(h: int) -> tuple[float, float, int]:
        return -(weights[h] ** 2) / (n[h] * (n[h] + 1.0)), n[h] / high[h], h

    queue = [entry(h) for h in range(len(n)) if n[h] < high[h]]
    heapq.heapify(queue)
    for _ in range(total - int(n.sum())):
        h = heapq.heappop(queue)[2]
        n[h] += 1
        if n[h] < high[h]:
            heapq.heappush(queue, entry(h))
    return n


def cheapest(program: AllocationProblem) -> Ints:
    """The cheapest whole sizes that meet every limit."""
    involved = program.coefficients > 0
    patterns = np.unique(involved, axis=1)
    if patterns.shape[1] < 2 or patterns.sum(axis=1).max() > 1:
        return _cheapest_together(program)
    # Domains that share no limit are separate, and far easier, problems.
    n = program.low.copy()
    for rows in patterns.T[patterns.any(axis=0)]:
        limits = involved[rows].any(axis=0)
        parts = program.cost[rows], program.low[rows], program.high[rows]
        part = AllocationProblem(
            program.coefficients[rows][:, limits], program.finite_correction[limits], *parts
        )
        n[rows] = _cheapest_together(part)
    return n


def _cheapest_together(program: AllocationProblem) -> Ints:
    real, pressure = program.solve()
    n, cost = program.rounded(real), program.cost
    step = cost[0] if np.all(cost == cost[0]) else 0.0
    gap = (n - real) @ cost - step + 1e-7 * (real @ cost)
    if gap >= 0:
        # No cheaper solution has a stratum whose Lagrangian term exceeds its least by the gap.
        level = cost * real + pressure / real + gap
        root = np.sqrt(np.maximum(level**2 - 4 * cost * pressure, 0))
        low = np.maximum(np.floor((level - root) / (2 * cost)).astype(int), program.low)
        high = np.minimum(np.ceil((level + root) / (2 * cost)).astype(int), program.high)
        for margin in (0, 1e-5):
            found = _branch_and_bound(replace(program, low=low, high=high).scaled(1 - margin))
            if found is None or (program.constraint_ratio(found) <= FULL).all():
                n = found if found is not None and found @ cost < n @ cost else n
                break
    return _exchange(program, n)


def most_precise(program: AllocationProblem, budget: float, spend_all: bool) -> Ints:
    """The whole sizes with the least worst use, at a cost of at most (or exactly) the budget."""
    real = program.solve_for(budget)
    n = np.clip(np.floor(real).astype(int), program.low, program.high)
    program = program.scaled(max(program.constraint_ratio(n).max(), 1e-300))
    low, high = np.maximum(n - _WINDOW, program.low), np.minimum(n + _WINDOW, program.high)
    found = _branch_and_bound(replace(program, low=low, high=high), budget)
    if found is not None and found @ program.cost <= budget * (1 + 1e-12):
        n = found
    while True:
        affordable = n @ program.cost + program.cost <= budget * (1 + 1e-12)
        room = replace(program, high=np.where(affordable, program.high, n))
        if not (n < room.high).any() or not (spend_all or program.constraint_ratio(n).max() > 0):
            return _exchange(program, n)
        n[room.most_useful(n, 0.0)] += 1


def _exchange(program: AllocationProblem, n: Ints) -> Ints:
    """Among solutions of the same cost, move single sites while the worst use falls."""
    while program.coefficients.shape[1]:
        use = program.constraint_ratio(n)
        gain = program.coefficients / (n * (n + 1.0))[:, None]
        loss = program.coefficients / np.maximum(n * (n - 1.0), 1)[:, None]
        best, move = use.max() - 1e-12, None
        for source in np.flatnonzero(n > program.low):
            worst = (use + loss[source] - gain).max(axis=1)
            worst[(n >= program.high) | (program.cost > program.cost[source])] = np.inf
            worst[source] = np.inf
            if worst.min() < best:
                best, move = worst.min(), (source, int(worst.argmin()))
        if move is None:
            break
        n[move[0]] -= 1
        n[move[1]] += 1
    return n


def _branch_and_bound(program: AllocationProblem, budget: float | None = None) -> Ints | None:
    """One yes-or-no choice for each further site. Gains diminish, so they are taken in order.

    Without a budget the cost is minimised; with one, the worst use, which is the last variable.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    room = program.high - program.low
    if not room.any() or (room < 0).any():
        return None
    stratum = np.repeat(np.arange(len(room)), room)
    before = program.low[stratum] + np.arange(len(stratum)) - (np.cumsum(room) - room)[stratum]
    gain = program.coefficients[stratum] / (before * (before + 1.0))[:, None]
    price = np.append(program.cost[stratum], 0) / program.cost.min()
    # Scaled up, since the solver's tolerances are absolute.
    uses = 1e3 * np.column_stack([gain.T, np.ones(gain.shape[1])])
    constraints: list[Any] = [
        LinearConstraint(uses, lb=1e3 * program.constraint_ratio(program.low))
    ]
    objective, worst = price, (1.0, 1.0)
    if budget is not None:
        spare = (budget - program.low @ program.cost) / program.cost.min()
        constraints.append(LinearConstraint(price, ub=spare + 1e-9))
        objective, worst = np.append(np.zeros(len(stratum)), 1e3), (0.0, np.inf)
    ones = np.ones(len(stratum))
    result = milp(
        objective,
        constraints=constraints,
        integrality=np.append(ones, 0),
        bounds=Bounds(np.append(0 * ones, worst[0]), np.append(ones, worst[1])),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-7, "presolve": False},
    )
    if result.x is None:
        return None
    return np.asarray(program.low + np.bincount(stratum, np.rint(result.x[:-1]), len(room)), int)
