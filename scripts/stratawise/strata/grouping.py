"""Strata of any shape, by a grouping genetic algorithm with local search.

`optimal` groups single units: Ospats (de Gruijter et al. 2015) for several targets. `atomic`
groups the cross-classes of some variables (O'Luing et al. 2017).
"""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.parallel import in_threads
from stratawise.randomness import Rng
from stratawise.strata import moves
from stratawise.strata.clusters import rough_k_means
from stratawise.strata.objective import Objective
from stratawise.strata.rule import Rule

# Moves tried in one search at the usual effort, and the bounds on the candidates that buys.
_WORK = 250_000
# Small problems afford more candidates in the same time.
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 8, 240
# The multipliers go stale as units move, so they are renewed after a few sweeps.
_SWEEPS = 4
# Candidates need only be ranked; the winner is polished.
_FIRST_ROUNDS, _LAST_ROUNDS = 5, 40


@dataclass(frozen=True)
class _Solution:
    cost: float
    labels: Ints


class _Grouping:
    """The search over groups of the objective's items: `atom` gives each item's group."""

    def __init__(self, objective: Objective, count: int, atom: Ints | None = None) -> None:
        self.objective, self.atom, self.items = objective, atom, objective.items
        if atom is not None:
            self._weights = objective.items[:, 0] / np.bincount(atom, objective.items[:, 0])[atom]
            self.items = self._means(objective.items)
            self.items[:, 0] = np.bincount(atom, objective.items[:, 0])
            self._within = (objective.items - self.items[atom])[:, None, 2:] ** 2
        self.features = self.items[:, 2:]
        spread = np.sqrt(self._errors(objective.errors({}))[:, 0])
        self.extras = [spread]
        if objective.xy is not None:
            xy = objective.xy if atom is None else self._means(objective.xy)
            self.extras.append(xy / (xy.std(axis=0).max() or 1) * np.sqrt(np.mean(spread**2)))
        distinct = np.unique(np.hstack([self.items[:, 1:], *self.extras]), axis=0)
        smallest = 1 if objective.goal.finite else objective.goal.fewest_sites
        self.count = max(min(count, len(distinct), int(self.items[:, 0].sum() / smallest)), 1)

    def _means(self, values: Floats) -> Floats:
        assert self.atom is not None
        columns = values.reshape(len(values), -1).T
        means = [np.bincount(self.atom, self._weights * column) for column in columns]
        return np.column_stack(means).reshape(-1, *values.shape[1:])

    def _errors(self, errors: Floats) -> Floats:
        return errors if self.atom is None else self._means(errors + self._within)

    def descend(self, labels: Ints, final: bool = False) -> _Solution:
        """Alternate between the errors' correlation and moves under it."""
        objective, labels = self.objective if final else self.objective.rough, labels.copy()
        rounds, rate = (_LAST_ROUNDS, 0.2) if final else (_FIRST_ROUNDS, 0.4)
        best, multipliers = _Solution(np.inf, labels), None
        for step in range(rounds + 1):
            cost, wanted, errors = objective.appraise(
                labels if self.atom is None else labels[self.atom], self.count
            )
            gain = best.cost - cost
            if gain > 0:
                best = _Solution(cost, labels.copy())
            multipliers = wanted if multipliers is None else multipliers
            settled = abs(gain) < 1e-5 * cost
            if step == rounds or settled:
                break
            errors, pace = self._errors(errors), rate / (1 + step / 3)
            arguments = labels, self.count, multipliers, objective.site_limits, _SWEEPS, pace
            if not moves.transfer(self.items, errors, *arguments):
                break
        return best

    def start(self, rng: Rng, plain: bool) -> Ints:
        """k-means on the predictions, with a random weight on the errors' size and place."""
        extras = [extra * (1e-3 if plain else rng.uniform(0.05, 1)) for extra in self.extras]
        points = np.hstack([self.features, *extras, 1e-9 * self.items[:, 1:2]])
        return rough_k_means(points, self.items[:, 0], self.count, rng)

    def breed(self, mother: Ints, father: Ints, rng: Rng) -> Ints:
        """Some of one parent's strata are set into the other, and one stratum is split."""
        given = rng.permutation(self.count)[: rng.integers(self.count // 2 + 1)]
        child = np.where(np.isin(father, given), father + self.count, mother)
        split = np.flatnonzero(child == child[rng.integers(len(child))])
        points = np.hstack([self.features, *self.extras])[split]
        direction = points @ rng.standard_normal(points.shape[1])
        child[split[direction > np.quantile(direction, rng.uniform(0.2, 0.8))]] = 2 * self.count
        child = np.unique(child, return_inverse=True)[1]
        while child.max() >= self.count:
            weights = np.bincount(child, self.items[:, 0])
            centres = _centres(self.features, self.items[:, 0], child, len(weights))
            gone = int(np.argmin(weights * rng.random(len(weights)) ** 2))
            distance = np.sum((self.features[child == gone, None] - centres) ** 2, axis=2)
            distance[:, gone] = np.inf
            child[child == gone] = distance.argmin(axis=1)
            child -= child > gone
        return child

    def search(self, rng: Rng, effort: float) -> Ints:
        if self.count == 1:
            return np.zeros(len(self.items), np.int64)
        budget = np.clip(
            _WORK / (len(self.items) * self.count), _FEWEST_CANDIDATES, _MOST_CANDIDATES
        )
        budget = max(int(budget * effort), 1)
        size = min(max(budget // 2, 1), 16)
        pool: list[_Solution] = []
        batch = [self.start(rng, plain=k == 0) for k in range(size)]
        while batch:
            budget -= len(batch)
            pool += in_threads(self.descend, batch)
            distinct = {round(candidate.cost, 9): candidate for candidate in pool}
            pool = [distinct[cost] for cost in sorted(distinct)[:size]]
            parents = (len(pool) * rng.random((min(budget, 4), 2)) ** 2).astype(int)
            batch = [self.breed(pool[a].labels, pool[b].labels, rng) for a, b in parents]
        finalists = in_threads(lambda c: self.descend(c.labels, final=True), pool[:2])
        return min(finalists, key=lambda candidate: candidate.cost).labels


def _centres(points: Floats, weights: Floats, labels: Ints, count: int) -> Floats:
    sums = [np.bincount(labels, weights * column, count) for column in points.T]
    return np.column_stack(sums) / np.maximum(np.bincount(labels, weights, count), 1e-9)[:, None]


def optimal(objective: Objective, count: int, rng: Rng, effort: float = 1) -> Rule:
    grouping = _Grouping(objective, count)
    labels, count = grouping.search(rng, effort), grouping.count
    fields = objective.fields(labels, count)
    totals = moves.tally(objective.items, objective.errors(fields), labels, count)
    multipliers = moves.appraise(totals, objective.site_limits)[1]

    def label(rows: Ints) -> Ints:
        place = np.minimum(np.searchsorted(objective.rows, rows), len(labels) - 1)
        result, others = labels[place], np.flatnonzero(objective.rows[place] != rows)
        if len(others):
            items, errors = (
                objective.describe(rows[others])[0],
                objective.errors(fields, rows[others]),
            )
            result[others] = moves.cheapest_strata(
                items, errors, totals, multipliers, objective.site_limits
            )
        return np.asarray(result)

    return Rule(label)


def atomic(
    objective: Objective,
    rows: Ints,
    atoms: Ints,
    count: int,
    rng: Rng,
    effort: float = 1,
) -> Rule:
    """`atoms` gives the cross-class of each of the domain's rows."""
    seen, atom = np.unique(atoms[np.searchsorted(rows, objective.rows)], return_inverse=True)
    grouping = _Grouping(objective, count, atom)
    found = grouping.search(rng, effort)
    stratum = np.full(atoms.max() + 1, -1)
    stratum[seen] = found
    # A class too rare to be among the items joins the stratum nearest to its mean.
    if len(rare := np.flatnonzero(stratum[atoms] < 0)):
        missed, which = np.unique(atoms[rare], return_inverse=True)
        values = objective.describe(rows[rare])[0][:, 2:]
        means = _centres(values, np.ones(len(rare)), which, len(missed))
        centres = _centres(grouping.features, grouping.items[:, 0], found, found.max() + 1)
        stratum[missed] = np.sum((means[:, None] - centres) ** 2, axis=2).argmin(axis=1)
    return Rule.listed(rows, stratum[atoms])
