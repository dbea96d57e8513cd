"""Allocations in whole numbers: the cheapest under limits, and the most precise for a budget.

Both start from Bethel's sizes in real numbers, and search near those by branch and bound.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from stratawise.arrays import Flags, Floats, Ints

# A limit that is met exactly must not cost a site for a rounding error; nor must a budget.
_ROUNDING = 1e-12
# A limit counts as met up to this constraint ratio.
LARGEST_RATIO = 1 + _ROUNDING
# The relative tolerance on the cost of Bethel's sizes, far below that of a site.
_BETHEL_TOLERANCE = 1e-10
# This share of that cost covers the tolerance, where cheaper whole numbers are ruled out.
_COST_SLACK = 1e-7
# The sizes for a budget are sought among limits that differ by up to this factor.
_RANGE_OF_LIMITS = 1e-14
# So many bisections narrow that range to about eight digits.
_BISECTIONS = 32
# Bethel's method needs limits that can be met with a little room to spare.
_ROOM_TO_SPARE = 1.001
# The search ends after a count of nodes, not of seconds, so that all machines get one result.
_MOST_NODES = 3000
# It also ends when no solution can be better by more than this share.
_SOLVER_GAP = 1e-7
# Constraint ratios are scaled up, since the solver's tolerances are absolute.
_SOLVER_SCALE = 1e3
# The solver may overstep a limit by its tolerance. It then tries again with limits so much lower.
_SOLVER_MARGIN = 1e-5
# The best whole numbers lie near the real ones, so a budget's search stays within so many sites.
_WINDOW = 6
# This share of the cheapest site lets the solver spend a budget exactly, despite rounding.
_BUDGET_SLACK = 1e-9


@dataclass(frozen=True)
class AllocationProblem:
    """Limits on variances, and the costs and bounds of the sizes n_h that are to meet them.

    The constraint ratio of limit j is its variance over the variance allowed:

        sum_h coefficients_hj / n_h - finite_correction_j

    The limit is met when that is at most 1.
    """

    # W_h² S_hj² over the variance allowed, with strata in rows and limits in columns.
    coefficients: Floats
    # What the finite population correction takes off each ratio.
    finite_correction: Floats
    # The cost of a site in each stratum.
    cost: Floats
    # The fewest and the most sites of each stratum.
    low: Ints
    high: Ints

    def constraint_ratio(self, n: Floats) -> Floats:
        """Return each limit's variance at these sizes, over the variance that it allows."""
        return np.asarray((1 / n) @ self.coefficients - self.finite_correction)

    def scaled(self, factor: Floats | float) -> "AllocationProblem":
        """Return the same problem with the allowed variances multiplied by a factor."""
        return replace(
            self,
            coefficients=self.coefficients / factor,
            finite_correction=self.finite_correction / factor,
        )

    def within_reach(self) -> "AllocationProblem":
        """Return the problem with any limit that the most sites miss loosened to what they give."""
        return self.scaled(np.maximum(self.constraint_ratio(self.high) * _ROOM_TO_SPARE, 1))

    def solve(self) -> tuple[Floats, Floats]:
        """Return the cheapest real sizes, and the weight of each 1 / n_h in the Lagrangian."""
        # Only here, so that a round that meets its limits is estimated without loading numba.
        from stratawise.allocation import bethel

        coefficients = np.ascontiguousarray(self.coefficients / (1 + self.finite_correction))
        n, multipliers, _ = bethel.solve(
            coefficients,
            self.cost.astype(float),
            self.low.astype(float),
            self.high.astype(float),
            _BETHEL_TOLERANCE,
        )
        return n, coefficients @ multipliers

    def solve_for(self, budget: float) -> Floats:
        """Return the real sizes with the least worst constraint ratio that a budget pays for.

        All limits are scaled by one factor, which is found by bisection of its logarithm.
        """
        too_tight = self.constraint_ratio(self.high).max()
        affordable = self.constraint_ratio(self.low).max()
        if affordable <= 0:
            return self.low.astype(float)
        too_tight = max(too_tight, affordable * _RANGE_OF_LIMITS)
        for _ in range(_BISECTIONS):
            factor = np.sqrt(too_tight * affordable)
            n, _ = self.scaled(factor).solve()
            if n @ self.cost > budget:
                too_tight = factor
            else:
                affordable = factor
        return self.scaled(affordable).solve()[0]

    def rounded_down(self, real_sizes: Floats) -> Ints:
        """Return these sizes rounded down, but within their bounds."""
        return np.asarray(np.clip(np.floor(real_sizes).astype(int), self.low, self.high))

    def rounded(self, real_sizes: Floats) -> Ints:
        """Return whole sizes near these that meet every limit, if the bounds allow it."""
        n = self.rounded_down(real_sizes)
        while (self.constraint_ratio(n) > LARGEST_RATIO).any() and (n < self.high).any():
            n[self.most_useful(n)] += 1
        return n

    def gain_of_a_site(self, n: Ints) -> Floats:
        """Return how far one more site in each stratum (rows) would lower each ratio (columns)."""
        return np.asarray(self.coefficients / (n * (n + 1.0))[:, None])

    def most_useful(self, n: Ints, level: float = 1.0) -> int:
        """Return the stratum where a site does most, for its cost, to lower ratios to a level."""
        excess = np.maximum(self.constraint_ratio(n) - level, 0)
        gain = np.minimum(self.gain_of_a_site(n), excess).sum(axis=1)
        return int(np.argmax(np.where(n < self.high, gain / self.cost, -1)))


def apportion(weights: Floats, total: int, low: Ints, high: Ints) -> Ints:
    """Return the sizes within the bounds that add up to a total and minimise sum(weights² / n).

    Each further site goes where it lowers that sum most; on a tie, to the least full stratum.
    """
    n = low.copy()

    def priority(h: int) -> tuple[float, float, int]:
        change = -(weights[h] ** 2) / (n[h] * (n[h] + 1.0))
        fullness = n[h] / high[h]
        return change, fullness, h

    queue = [priority(h) for h in range(len(n)) if n[h] < high[h]]
    heapq.heapify(queue)
    for _ in range(total - int(n.sum())):
        _, _, h = heapq.heappop(queue)
        n[h] += 1
        if n[h] < high[h]:
            heapq.heappush(queue, priority(h))
    return n


def cheapest(problem: AllocationProblem) -> Ints:
    """Return the cheapest whole sizes that meet every limit."""
    # Each column marks the strata that some limits depend on.
    strata_sets = np.unique(problem.coefficients > 0, axis=1)
    if strata_sets.shape[1] < 2 or strata_sets.sum(axis=1).max() > 1:
        return _cheapest_together(problem)
    # Domains that share no limit are separate, and far easier, problems.
    n = problem.low.copy()
    for in_domain in strata_sets.T:
        if in_domain.any():
            n[in_domain] = _cheapest_together(_restricted(problem, in_domain))
    return n


def _restricted(problem: AllocationProblem, in_domain: Flags) -> AllocationProblem:
    """Return the problem of the marked strata alone, with the limits that depend on them."""
    limits = (problem.coefficients[in_domain] > 0).any(axis=0)
    return AllocationProblem(
        coefficients=problem.coefficients[in_domain][:, limits],
        finite_correction=problem.finite_correction[limits],
        cost=problem.cost[in_domain],
        low=problem.low[in_domain],
        high=problem.high[in_domain],
    )


def _cheapest_together(problem: AllocationProblem) -> Ints:
    """Return Bethel's sizes rounded, or cheaper whole sizes if the search finds any."""
    cost = problem.cost
    real_sizes, weights = problem.solve()
    n = problem.rounded(real_sizes)
    # If all sites cost the same, a cheaper solution saves a whole site.
    least_saving = cost[0] if np.all(cost == cost[0]) else 0.0
    # How far the cost of a cheaper solution can lie above that of the real sizes.
    gap = (n - real_sizes) @ cost - least_saving + _COST_SLACK * (real_sizes @ cost)
    if gap >= 0:
        searched = _search_cheapest(_narrowed(problem, real_sizes, weights, gap))
        if searched is not None and searched @ cost < n @ cost:
            n = searched
    return _exchange_sites(problem, n)


def _narrowed(
    problem: AllocationProblem, real_sizes: Floats, weights: Floats, gap: float
) -> AllocationProblem:
    """Return the problem with the bounds of the solutions that cost at most a gap more than these.

    In such a solution, no stratum's term c n + w / n of the Lagrangian exceeds its least by more
    than the gap. So n lies between the roots of c n² - (least + gap) n + w = 0.
    """
    cost = problem.cost
    largest_term = cost * real_sizes + weights / real_sizes + gap
    root = np.sqrt(np.maximum(largest_term**2 - 4 * cost * weights, 0))
    low = np.floor((largest_term - root) / (2 * cost)).astype(int)
    high = np.ceil((largest_term + root) / (2 * cost)).astype(int)
    return replace(problem, low=np.maximum(low, problem.low), high=np.minimum(high, problem.high))


def _search_cheapest(problem: AllocationProblem) -> Ints | None:
    """Return the solver's cheapest sizes, or None if it finds none that truly meet the limits."""
    for margin in (0, _SOLVER_MARGIN):
        n = _branch_and_bound(problem.scaled(1 - margin))
        if n is None or (problem.constraint_ratio(n) <= LARGEST_RATIO).all():
            return n
    return None


def most_precise(problem: AllocationProblem, budget: float, spend_all: bool) -> Ints:
    """Return the whole sizes with the least worst constraint ratio that a budget pays for.

    With `spend_all`, sites are added even when no variance is left to lower.
    """
    most_cost = budget * (1 + _ROUNDING)
    n = problem.rounded_down(problem.solve_for(budget))
    # The solver's tolerances are absolute, so the worst ratio is scaled to 1.
    problem = problem.scaled(max(problem.constraint_ratio(n).max(), 1e-300))
    nearby = replace(
        problem,
        low=np.maximum(n - _WINDOW, problem.low),
        high=np.minimum(n + _WINDOW, problem.high),
    )
    searched = _branch_and_bound(nearby, budget)
    if searched is not None and searched @ problem.cost <= most_cost:
        n = searched

    while spend_all or problem.constraint_ratio(n).max() > 0:
        is_affordable = n @ problem.cost + problem.cost <= most_cost
        within_budget = replace(problem, high=np.where(is_affordable, problem.high, n))
        if not (n < within_budget.high).any():
            break
        n[within_budget.most_useful(n, level=0.0)] += 1
    return _exchange_sites(problem, n)


def _exchange_sites(problem: AllocationProblem, n: Ints) -> Ints:
    """Return n with single sites moved, at no extra cost, for as long as the worst ratio falls."""
    if problem.coefficients.shape[1] == 0:
        return n
    while True:
        exchange = _best_exchange(problem, n)
        if exchange is None:
            return n
        source, destination = exchange
        n[source] -= 1
        n[destination] += 1


def _best_exchange(problem: AllocationProblem, n: Ints) -> tuple[int, int] | None:
    """Return the strata to move a site from and to, or None if no move lowers the worst ratio."""
    ratio = problem.constraint_ratio(n)
    gain = problem.gain_of_a_site(n)
    loss = problem.coefficients / np.maximum(n * (n - 1.0), 1)[:, None]
    ratio_to_beat = ratio.max() - _ROUNDING
    best = None
    for source in np.flatnonzero(n > problem.low):
        worst_by_destination = (ratio + loss[source] - gain).max(axis=1)
        is_barred = (n >= problem.high) | (problem.cost > problem.cost[source])
        is_barred[source] = True
        worst_by_destination[is_barred] = np.inf
        if worst_by_destination.min() < ratio_to_beat:
            ratio_to_beat = worst_by_destination.min()
            best = (int(source), int(worst_by_destination.argmin()))
    return best


def _branch_and_bound(problem: AllocationProblem, budget: float | None = None) -> Ints | None:
    """Return the best whole sizes that a mixed-integer linear programme finds, or None.

    Each site beyond the lower bounds is a yes-or-no variable. A stratum's sites gain less and less,
    so they are taken in order. The last variable is the worst constraint ratio. Without a budget,
    it is held at 1 and the cost is minimised. With one, it is minimised itself.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    room = problem.high - problem.low
    if not room.any() or (room < 0).any():
        return None
    # For each further site: its stratum, the sites before it there, and what it gains.
    stratum = np.repeat(np.arange(len(room)), room)
    sites = len(stratum)
    first_of_stratum = np.cumsum(room) - room
    n_before = problem.low[stratum] + np.arange(sites) - first_of_stratum[stratum]
    gain = problem.coefficients[stratum] / (n_before * (n_before + 1.0))[:, None]
    price = np.append(problem.cost[stratum], 0) / problem.cost.min()

    # For each limit: gains + worst ratio >= the ratio at the lower bounds.
    constraints = [
        LinearConstraint(
            _SOLVER_SCALE * np.column_stack([gain.T, np.ones(gain.shape[1])]),
            lb=_SOLVER_SCALE * problem.constraint_ratio(problem.low),
        )
    ]
    if budget is None:
        objective = price
        bounds = Bounds(np.append(np.zeros(sites), 1.0), np.append(np.ones(sites), 1.0))
    else:
        spare_budget = (budget - problem.low @ problem.cost) / problem.cost.min()
        constraints.append(LinearConstraint(price, ub=spare_budget + _BUDGET_SLACK))
        objective = np.append(np.zeros(sites), _SOLVER_SCALE)
        bounds = Bounds(np.append(np.zeros(sites), 0.0), np.append(np.ones(sites), np.inf))

    result = milp(
        objective,
        constraints=constraints,
        integrality=np.append(np.ones(sites), 0),
        bounds=bounds,
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _SOLVER_GAP, "presolve": False},
    )
    if result.x is None:
        return None
    further_sites = np.bincount(stratum, np.rint(result.x[:-1]), len(room))
    return np.asarray(problem.low + further_sites, int)
