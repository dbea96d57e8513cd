"""A grouping genetic algorithm (O'Luing et al. 2017), with a local search on every offspring.

It seeks the strata, of any shape, that make the sample cheapest. A candidate is a stratum label for
each item, and offspring inherit whole strata from their parents.
"""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.parallel import in_threads
from stratawise.randomness import Rng
from stratawise.strata.clusters import rough_k_means, weighted_centres
from stratawise.strata.moves import transfer_items
from stratawise.strata.objective import Objective
from stratawise.strata.stratum_totals import COST, FIRST_VALUE, WEIGHT

# This sets candidates times items times strata, and so the time of a search at the usual effort.
_WORK = 250_000
# However large the problem, a few starts and their offspring guard against one poor start.
_FEWEST_CANDIDATES = 8
# A candidate has a fixed cost too, so this bounds the time of a small problem.
_MOST_CANDIDATES = 240
# Up to half of the candidates are starts. The pool stays small, so that it is bred many times over.
_LARGEST_POOL = 16
# Offspring are polished so many at a time. It is fixed, so the threads do not change the result.
_OFFSPRING_PER_BATCH = 4
# The pool is ranked by a rough cost, so the runner-up may prove the best.
_FINALISTS = 2
# Candidates whose costs agree to so many decimals are taken for copies, and one is kept.
_COST_DECIMALS = 9

# In the first start, the errors' size and place only break ties between equal predictions.
_PLAIN_START_WEIGHT = 1e-3
# In the others they count from hardly to fully, since the best weight is not known beforehand.
_START_WEIGHTS = (0.05, 1)
# The cost of a site only tells apart items that are otherwise the same.
_START_WEIGHT_OF_COST = 1e-9
# A stratum is split at a quantile in this range, so that neither part is a sliver.
_SPLIT_QUANTILES = (0.2, 0.8)

# The items' errors go stale as items move, so they are renewed after a few sweeps.
_SWEEPS_PER_ROUND = 4
# Candidates need only be ranked, so they get few rounds, with multipliers that adapt quickly.
_ROUGH_ROUNDS = 5
_ROUGH_BLEND_RATE = 0.4
# Finalists get many rounds, with steadier multipliers.
_FINAL_ROUNDS = 40
_FINAL_BLEND_RATE = 0.2
# The blend rate has halved after so many rounds, so that the multipliers settle.
_ROUNDS_TO_HALF_RATE = 3
# A round that changes the cost by less than this share will not change the sample.
_SETTLED = 1e-5


@dataclass(frozen=True)
class _CostedLabels:
    """A candidate: each item's stratum, and the cost of the sample in those strata."""

    cost: float
    labels: Ints


class GeneticSearch:
    """The search for the cheapest grouping of `items` into `count` strata.

    The items are those of the objective. If `atoms` gives a cross-class to each of these, the items
    are the cross-classes instead, which move whole. `count` is lowered to what the items allow.
    """

    def __init__(self, objective: Objective, count: int, atoms: Ints | None = None) -> None:
        self._objective = objective
        self._atoms = atoms
        self.items = objective.items
        if atoms is not None:
            atom_weights = np.bincount(atoms, objective.items[:, WEIGHT])
            self._share_of_atom = objective.items[:, WEIGHT] / atom_weights[atoms]
            self.items = self._item_means(objective.items)
            self.items[:, WEIGHT] = atom_weights
            deviations = objective.items - self.items[atoms]
            self._squares_within_atom = deviations[:, None, FIRST_VALUE:] ** 2
        self.weights = self.items[:, WEIGHT]
        self.predictions = self.items[:, FIRST_VALUE:]
        self._error_features = self._error_size_and_place()
        self.count = self._feasible_count(count)

    def best_labels(self, rng: Rng, effort: float) -> Ints:
        """Breed a pool of candidates, and return each item's stratum in the cheapest."""
        if self.count == 1:
            return np.zeros(len(self.items), np.int64)
        affordable = _WORK / (len(self.items) * self.count)
        usual = np.clip(affordable, _FEWEST_CANDIDATES, _MOST_CANDIDATES)
        candidates_left = max(int(usual * effort), 1)
        pool_size = min(max(candidates_left // 2, 1), _LARGEST_POOL)

        pool: list[_CostedLabels] = []
        batch = [self._start(rng, is_plain=number == 0) for number in range(pool_size)]
        while batch:
            candidates_left -= len(batch)
            pool += in_threads(self._polish_roughly, batch)
            pool = _cheapest_distinct(pool, pool_size)
            batch = self._breed(pool, min(candidates_left, _OFFSPRING_PER_BATCH), rng)
        finalists = in_threads(self._polish_fully, pool[:_FINALISTS])
        return min(finalists, key=lambda finalist: finalist.cost).labels

    def _item_means(self, values: Floats) -> Floats:
        """Return the weighted mean in each atom of `values`, or the values if there are no atoms.

        The first axis of `values` runs over the objective's items.
        """
        if self._atoms is None:
            return values
        columns = values.reshape(len(values), -1).T
        means = [np.bincount(self._atoms, self._share_of_atom * column) for column in columns]
        return np.column_stack(means).reshape(-1, *values.shape[1:])

    def _item_errors(self, errors: Floats) -> Floats:
        """Return the objective's errors by item. An atom's include the variance within it."""
        if self._atoms is None:
            return errors
        return self._item_means(errors + self._squares_within_atom)

    def _error_size_and_place(self) -> list[Floats]:
        """Return what, beside their predictions, can make items belong in one stratum.

        That is the standard deviation of their errors and, if these are correlated, their
        coordinates, scaled to vary as much as a typical error.
        """
        deviations = np.sqrt(self._item_errors(self._objective.error_variances)[:, 0])
        if self._objective.xy is None:
            return [deviations]
        xy = self._item_means(self._objective.xy)
        extent = xy.std(axis=0).max() or 1
        typical_error = np.sqrt(np.mean(deviations**2))
        return [deviations, xy / extent * typical_error]

    def _feasible_count(self, count: int) -> int:
        """Return `count`, or fewer if there are too few distinct items or units for so many."""
        goal = self._objective.goal
        distinct = np.unique(np.hstack([self.items[:, COST:], *self._error_features]), axis=0)
        fewest_units = 1 if goal.finite else goal.fewest_sites
        room_for_strata = int(self.weights.sum() / fewest_units)
        return max(min(count, len(distinct), room_for_strata), 1)

    def _start(self, rng: Rng, is_plain: bool) -> Ints:
        """Return strata by k-means on the predictions and on the errors' size and place.

        The latter two get random weights or, in a plain start, next to none.
        """
        columns = [self.predictions]
        for feature in self._error_features:
            weight = _PLAIN_START_WEIGHT if is_plain else rng.uniform(*_START_WEIGHTS)
            columns.append(feature * weight)
        columns.append(_START_WEIGHT_OF_COST * self.items[:, COST, None])
        return rough_k_means(np.hstack(columns), self.weights, self.count, rng)

    def _breed(self, pool: list[_CostedLabels], offspring_count: int, rng: Rng) -> list[Ints]:
        """Return offspring of random pairs from the pool, which is sorted by rising cost."""
        # Squaring the random numbers favours the cheaper parents.
        pairs = (len(pool) * rng.random((offspring_count, 2)) ** 2).astype(int)
        return [
            self._offspring(pool[mother].labels, pool[father].labels, rng)
            for mother, father in pairs
        ]

    def _offspring(self, mother: Ints, father: Ints, rng: Rng) -> Ints:
        """Return the mother's strata, with up to half of the father's set into them.

        One stratum is then split, as a mutation, and strata are dissolved until `count` are left.
        """
        shuffled_strata = rng.permutation(self.count)
        inherited = shuffled_strata[: rng.integers(self.count // 2 + 1)]
        # The father's strata, and then the part that is split off, get labels of their own.
        child = np.where(np.isin(father, inherited), father + self.count, mother)
        child[self._part_of_a_stratum(child, rng)] = 2 * self.count
        _, child = np.unique(child, return_inverse=True)
        while child.max() >= self.count:
            self._dissolve_a_stratum(child, rng)
        return child

    def _part_of_a_stratum(self, labels: Ints, rng: Rng) -> Ints:
        """Return the items on one side of a random plane through a random item's stratum."""
        stratum = labels[rng.integers(len(labels))]
        stratum_items = np.flatnonzero(labels == stratum)
        points = np.hstack([self.predictions, *self._error_features])[stratum_items]
        projections = points @ rng.standard_normal(points.shape[1])
        threshold = np.quantile(projections, rng.uniform(*_SPLIT_QUANTILES))
        return np.asarray(stratum_items[projections > threshold])

    def _dissolve_a_stratum(self, labels: Ints, rng: Rng) -> None:
        """Give the items of a random stratum, most likely a small one, to the nearest others.

        `labels` is changed in place, and is left without a gap.
        """
        sizes = np.bincount(labels, self.weights)
        centres = weighted_centres(self.predictions, self.weights, labels, len(sizes))
        dissolved = int(np.argmin(sizes * rng.random(len(sizes)) ** 2))
        is_moved = labels == dissolved
        squared_distances = np.sum((self.predictions[is_moved, None] - centres) ** 2, axis=2)
        squared_distances[:, dissolved] = np.inf
        labels[is_moved] = squared_distances.argmin(axis=1)
        labels[labels > dissolved] -= 1

    def _polish_roughly(self, labels: Ints) -> _CostedLabels:
        """Return the strata after a short local search, with a cost that serves to rank them."""
        return self._polish(self._objective.rough, labels, _ROUGH_ROUNDS, _ROUGH_BLEND_RATE)

    def _polish_fully(self, candidate: _CostedLabels) -> _CostedLabels:
        """Return a finalist after a long local search on the full objective."""
        return self._polish(self._objective, candidate.labels, _FINAL_ROUNDS, _FINAL_BLEND_RATE)

    def _polish(
        self, objective: Objective, labels: Ints, rounds: int, first_blend_rate: float
    ) -> _CostedLabels:
        """Return the cheapest strata that a local search from `labels` meets.

        Each round moves items with their errors held fixed, and then finds the errors anew.
        """
        labels = labels.copy()
        cost, multipliers, errors = self._appraise(objective, labels)
        best = _CostedLabels(cost, labels.copy())
        for round_number in range(rounds):
            blend_rate = first_blend_rate / (1 + round_number / _ROUNDS_TO_HALF_RATE)
            moves = transfer_items(
                self.items,
                self._item_errors(errors),
                labels,
                self.count,
                multipliers,
                objective.site_limits,
                _SWEEPS_PER_ROUND,
                blend_rate,
            )
            if moves == 0:
                break
            cost, _, errors = self._appraise(objective, labels)
            gain = best.cost - cost
            if gain > 0:
                best = _CostedLabels(cost, labels.copy())
            if abs(gain) < _SETTLED * cost:
                break
        return best

    def _appraise(self, objective: Objective, labels: Ints) -> tuple[float, Floats, Floats]:
        """Return the objective's cost, multipliers and errors for these strata of the items."""
        if self._atoms is not None:
            labels = labels[self._atoms]
        return objective.appraise(labels, self.count)


def _cheapest_distinct(candidates: list[_CostedLabels], most: int) -> list[_CostedLabels]:
    """Return at most so many candidates of different costs, from the cheapest up."""
    by_cost = {round(candidate.cost, _COST_DECIMALS): candidate for candidate in candidates}
    return [by_cost[cost] for cost in sorted(by_cost)[:most]]
