"""Nested, L-shaped strata (Ballin and Barcaroli 2020, section 2.2).

A unit belongs to the first stratum whose upper bounds it exceeds on no variable. The bounds are
sought on ranks, so the variables' scales and signs do not matter, by differential evolution
(Storn and Price 1997) in which a local search polishes every offspring.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.parallel import in_threads
from stratawise.randomness import Rng
from stratawise.strata import bound_moves
from stratawise.strata.objective import Objective
from stratawise.strata.rule import Rule

# The number of offspring grows with the number of bounds to be placed.
_OFFSPRING_PER_BOUND = 12
# This caps offspring times items times variables, and so the time of a search.
_WORK = 1_500_000
# However large the problem, the usual effort still buys some generations.
_FEWEST_OFFSPRING = 80
# The pool grows as the root of the offspring, so that there are more generations than members.
_POOL_PER_ROOT_OF_OFFSPRING = 0.7
# Differential evolution works with a parent and three others.
_SMALLEST_POOL = 4
# Beyond this, more effort goes into more generations.
_LARGEST_POOL = 40
# A start's quantiles are uniform numbers to a power in this range. Most then lie high, as the
# bounds of a skewed variable do.
_START_POWERS = (0.3, 1.2)

# Half of the offspring refine the pool's bounds, and half try a stratum somewhere else.
_DIFFERENTIAL_SHARE = 0.5
# The weight F of Storn and Price is drawn from this range, so that no one value need suit.
_DIFFERENTIAL_WEIGHTS = (0.3, 0.9)
# Their CR: an offspring takes most bounds from the mutant, and the rest from its parent.
_CROSSOVER_CHANCE = 0.6
# Noise on the quantiles keeps the search moving once the pool's members are nearly alike.
_QUANTILE_NOISE = 0.02
# An offspring this near in cost to a member is taken for a copy, and kept out of the pool.
_SAME_COST = 1e-9

# This bounds the time of one local search, which ends sooner if no bound moves.
_MOST_SWEEPS = 12
# The pool is ranked by a rough cost, so the runner-up may prove the best.
_FINALISTS = 2
# Correlated errors change with the strata. A finalist's are renewed up to so many times.
_FINAL_ROUNDS = 12


def optimal_bounds(
    objective: Objective, variables: Mapping[str, Floats], count: int, rng: Rng, effort: float = 1
) -> Rule:
    """Return at most `count` nested strata, with the bounds that make the sample cheapest.

    `variables` has the values in all the units of the frame.
    """
    count = min(count, len(objective.rows))
    upper = np.full((len(variables), count), np.inf)
    if count > 1:
        item_values = np.array([values[objective.rows] for values in variables.values()])
        search = _BoundSearch(objective, item_values, count)
        upper[:, :-1] = search.bounds_at(search.best_cuts(rng, effort))
    return _nested_rule(variables, upper)


def _nested_rule(variables: Mapping[str, Floats], upper: Floats) -> Rule:
    """Return the rule for upper bounds with a row for each variable and a column a stratum."""

    def label(rows: Ints) -> Ints:
        """Return the highest of each row's classes on the variables."""
        classes = [
            np.searchsorted(bounds[:-1], values[rows])
            for bounds, values in zip(upper, variables.values(), strict=True)
        ]
        return np.asarray(np.max(classes, axis=0))

    columns = {f"{name}_upper": bounds for name, bounds in zip(variables, upper, strict=True)}
    return Rule(label, bounds=pd.DataFrame(columns))


@dataclass(frozen=True)
class _CostedCuts:
    """A member of the pool: its cuts, and the cost of the sample in the strata that they make."""

    cost: float
    cuts: Ints


class _BoundSearch:
    """The search for the bounds of `count` strata on `values`, which has a row for each variable.

    It works on cuts: `cuts[variable, h]` is the number of items within stratum h's upper bound.
    """

    def __init__(self, objective: Objective, values: Floats, count: int) -> None:
        self._objective = objective
        self._count = count
        self._variable_count, self._item_count = values.shape
        self._order = np.argsort(values, axis=1, kind="stable")
        self._sorted_values = np.take_along_axis(values, self._order, axis=1)
        # For each cut, the first cut from there on that does not split equal values.
        tie_ends = [np.searchsorted(row, row, side="right") for row in self._sorted_values]
        self._tie_ends = np.column_stack([np.zeros(self._variable_count, np.int64), tie_ends])

    def best_cuts(self, rng: Rng, effort: float) -> Ints:
        """Evolve a pool of cuts, and return the cheapest."""
        offspring_count = self._offspring_count(effort)
        wanted_size = np.sqrt(offspring_count) * _POOL_PER_ROOT_OF_OFFSPRING
        pool_size = int(np.clip(wanted_size, _SMALLEST_POOL, _LARGEST_POOL))
        pool = in_threads(self._polish_roughly, self._starts(pool_size, rng))
        for _ in range(offspring_count // pool_size):
            generation = [self._offspring(parent, pool, rng) for parent in pool]
            for place, child in enumerate(in_threads(self._polish_roughly, generation)):
                is_new = all(abs(child.cost - member.cost) > _SAME_COST for member in pool)
                if is_new and child.cost < pool[place].cost:
                    pool[place] = child

        pool.sort(key=lambda member: member.cost)
        finalists = [
            self._polish(self._objective, member.cuts, _FINAL_ROUNDS)
            for member in pool[:_FINALISTS]
        ]
        return min(finalists, key=lambda finalist: finalist.cost).cuts

    def bounds_at(self, cuts: Ints) -> Floats:
        """Return the highest value within each cut. A cut at either end has an infinite bound."""
        highest = np.take_along_axis(self._sorted_values, np.maximum(cuts - 1, 0), axis=1)
        return np.select([cuts == 0, cuts == self._item_count], [-np.inf, np.inf], highest)

    def _offspring_count(self, effort: float) -> int:
        """Return how many offspring the search may try in all."""
        wanted = _OFFSPRING_PER_BOUND * self._variable_count * (self._count - 1)
        affordable = _WORK / self._order.size
        usual = max(min(wanted, affordable), _FEWEST_OFFSPRING)
        return max(int(usual * effort), _SMALLEST_POOL)

    def _starts(self, pool_size: int, rng: Rng) -> list[Ints]:
        """Return the pool's first cuts: one set at even quantiles, and the others at random."""
        shape = (self._variable_count, self._count - 1)
        even_quantiles = np.arange(1, self._count) / self._count
        starts = [self._cuts_at(np.broadcast_to(even_quantiles, shape))]
        for _ in range(pool_size - 1):
            uniform = rng.random(shape)
            powers = rng.uniform(*_START_POWERS, (self._variable_count, 1))
            starts.append(self._cuts_at(uniform**powers))
        return starts

    def _cuts_at(self, quantiles: Floats) -> Ints:
        """Return the cuts at these quantiles, in rising order and moved up past any ties."""
        quantiles = np.sort(np.clip(quantiles, 0, 1), axis=1)
        ranks = np.rint(quantiles * self._item_count).astype(np.int64)
        return np.take_along_axis(self._tie_ends, ranks, axis=1)

    def _offspring(self, parent: _CostedCuts, pool: list[_CostedCuts], rng: Rng) -> Ints:
        """Return new cuts that may take the parent's place in the pool."""
        quantiles = parent.cuts / self._item_count
        donors = rng.integers(len(pool), size=3)
        base, plus, minus = (pool[donor].cuts / self._item_count for donor in donors)
        if rng.random() < _DIFFERENTIAL_SHARE:
            weight = rng.uniform(*_DIFFERENTIAL_WEIGHTS)
            noise = rng.normal(0, _QUANTILE_NOISE, quantiles.shape)
            mutant = base + weight * (plus - minus) + noise
            is_crossed = rng.random(quantiles.shape) < _CROSSOVER_CHANCE
            return self._cuts_at(np.where(is_crossed, mutant, quantiles))
        # The parent and another member are equally likely to be the source.
        source = quantiles if rng.random() < 0.5 else base
        return self._cuts_at(self._relocate_stratum(source, rng))

    def _relocate_stratum(self, quantiles: Floats, rng: Rng) -> Floats:
        """Return the quantiles with two neighbouring strata joined, and one stratum split.

        The local search cannot do this, since it never moves a bound past another.
        """
        edges = np.column_stack([np.zeros(len(quantiles)), quantiles, np.ones(len(quantiles))])
        split_stratum = rng.integers(self._count)
        new_bound = rng.uniform(edges[:, split_stratum], edges[:, split_stratum + 1])
        dropped_bound = rng.integers(self._count - 1)
        relocated = quantiles.copy()
        relocated[:, dropped_bound] = new_bound
        return relocated

    def _polish_roughly(self, cuts: Ints) -> _CostedCuts:
        """Return the cuts after a quick local search, with a cost that serves to rank them."""
        return self._polish(self._objective.rough, cuts, rounds=1)

    def _polish(self, objective: Objective, cuts: Ints, rounds: int) -> _CostedCuts:
        """Return the cuts after a local search, with their cost.

        Correlated errors depend on the strata, so the search is then repeated with the errors of
        its last result, up to `rounds` times in all.
        """
        if not objective.has_correlated_errors:
            return self._local_search(cuts, objective.error_variances)
        cost, _, errors = objective.appraise(self._labels(cuts), self._count)
        for _ in range(rounds):
            moved_cuts = self._local_search(cuts, errors).cuts
            if np.array_equal(moved_cuts, cuts):
                break
            cuts = moved_cuts
            cost, _, errors = objective.appraise(self._labels(cuts), self._count)
        return _CostedCuts(cost, cuts)

    def _local_search(self, cuts: Ints, errors: Floats) -> _CostedCuts:
        """Move one cut at a time to its best place, with the items' errors held fixed."""
        cost, moved_cuts = bound_moves.polish_bounds(
            self._objective.items,
            errors,
            self._order,
            self._tie_ends,
            cuts,
            self._objective.site_limits,
            _MOST_SWEEPS,
        )
        return _CostedCuts(cost, moved_cuts)

    def _labels(self, cuts: Ints) -> Ints:
        """Return each item's stratum under these cuts."""
        _, labels = bound_moves.classify(self._order, cuts)
        return labels
