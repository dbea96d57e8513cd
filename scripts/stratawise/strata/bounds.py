"""Nested, L-shaped strata (Ballin and Barcaroli 2020, section 2.2).

A unit belongs to the first stratum whose upper bounds it exceeds on no variable. The bounds are
sought on ranks, so the variables' scales and signs do not matter, by differential evolution
(Storn and Price 1997) in which every offspring is polished.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.parallel import in_threads
from stratawise.randomness import Rng
from stratawise.strata import moves
from stratawise.strata.objective import Objective
from stratawise.strata.rule import Rule

# The search's budget grows with the bounds to place, and shrinks with the units to pass over.
_OFFSPRING_PER_BOUND = 12
_WORK, _FEWEST_OFFSPRING = 1_500_000, 80
_SWEEPS = 12


class _Search:
    def __init__(self, objective: Objective, values: Floats, count: int) -> None:
        self.objective, self.count = objective, count
        self.order = np.argsort(values, axis=1, kind="stable")
        self.sorted = np.take_along_axis(values, self.order, axis=1)
        ends = [np.searchsorted(row, row, side="right") for row in self.sorted]
        self.breaks = np.column_stack([np.zeros(len(values), np.int64), ends])
        self.size = values.shape[1]

    def cuts(self, shares: Floats) -> Ints:
        places = np.rint(np.sort(np.clip(shares, 0, 1), axis=1) * self.size).astype(np.int64)
        return np.take_along_axis(self.breaks, places, axis=1)

    def polish(self, cuts: Ints, rounds: int = 1) -> tuple[float, Ints]:
        objective = self.objective if rounds > 1 else self.objective.rough
        fixed = self.order, self.breaks
        if not objective.is_spatial:
            errors = objective.errors({})
            return moves.polish_bounds(
                objective.items, errors, *fixed, cuts, objective.site_limits, _SWEEPS
            )
        for step in range(rounds + 1):
            cost, _, errors = objective.appraise(moves.nest(self.order, cuts)[1], self.count)
            if step == rounds:
                break
            _, moved = moves.polish_bounds(
                objective.items, errors, *fixed, cuts, objective.site_limits, _SWEEPS
            )
            if np.array_equal(moved, cuts):
                break
            cuts = moved
        return cost, cuts

    def offspring(self, pool: list[tuple[float, Ints]], k: int, rng: Rng) -> Ints:
        own, a, b, c = (pool[i][1] / self.size for i in (k, *rng.integers(len(pool), size=3)))
        if rng.random() < 0.5:
            mutant = a + rng.uniform(0.3, 0.9) * (b - c) + rng.normal(0, 0.02, own.shape)
            return self.cuts(np.where(rng.random(own.shape) < 0.6, mutant, own))
        # Polishing never takes a stratum from one part of the range to another; this does.
        child = (own if rng.random() < 0.5 else a).copy()
        edges = np.column_stack([np.zeros(len(own)), child, np.ones(len(own))])
        h = rng.integers(self.count)
        child[:, rng.integers(self.count - 1)] = rng.uniform(edges[:, h], edges[:, h + 1])
        return self.cuts(child)

    def run(self, rng: Rng, effort: float) -> Ints:
        shape = len(self.order), self.count - 1
        budget = min(_OFFSPRING_PER_BOUND * shape[0] * shape[1], _WORK / self.order.size)
        budget = max(int(max(budget, _FEWEST_OFFSPRING) * effort), 4)
        size = int(np.clip(np.sqrt(budget) * 0.7, 4, 40))
        starts = [np.broadcast_to(np.arange(1, self.count) / self.count, shape)]
        starts += [
            rng.random(shape) ** rng.uniform(0.3, 1.2, (shape[0], 1)) for _ in range(size - 1)
        ]
        pool = in_threads(self.polish, [self.cuts(start) for start in starts])
        for _ in range(budget // size):
            children = [self.offspring(pool, k, rng) for k in range(size)]
            for k, child in enumerate(in_threads(self.polish, children)):
                if child[0] < pool[k][0] and all(abs(child[0] - c) > 1e-9 for c, _ in pool):
                    pool[k] = child
        best = sorted(pool, key=lambda candidate: candidate[0])[:2]
        best = [self.polish(cuts, rounds=12) for _, cuts in best]
        return min(best, key=lambda candidate: candidate[0])[1]


def nested(variables: Mapping[str, Floats], upper: Floats) -> Rule:
    """The rule for given upper bounds: a row for each variable, a column for each stratum."""

    def label(rows: Ints) -> Ints:
        pairs = zip(upper[:, :-1], variables.values(), strict=True)
        return np.asarray(np.max([np.searchsorted(b, v[rows]) for b, v in pairs], axis=0))

    table = pd.DataFrame({f"{name}_upper": row for name, row in zip(variables, upper, strict=True)})
    return Rule(label, bounds=table)


def bounds(
    objective: Objective,
    variables: Mapping[str, Floats],
    count: int,
    rng: Rng,
    effort: float = 1,
) -> Rule:
    count = min(count, len(objective.rows))
    upper = np.full((len(variables), count), np.inf)
    if count > 1:
        search = _Search(
            objective, np.array([v[objective.rows] for v in variables.values()]), count
        )
        cuts = search.run(rng, effort)
        highest = np.take_along_axis(search.sorted, np.maximum(cuts - 1, 0), axis=1)
        upper[:, :-1] = np.select([cuts == 0, cuts == search.size], [-np.inf, np.inf], highest)
    return nested(variables, upper)
