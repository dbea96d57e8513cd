"""What the searches minimise: the cost of the Bethel sample of one domain."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.frame.variables import coordinates
from stratawise.models.error_sums import Lattice, Smoother
from stratawise.models.surface import Surface
from stratawise.randomness import Rng
from stratawise.strata import moves

# A search sees a weighted sample of a larger frame, so its time does not grow with it.
MOST_ITEMS = 8000
# The errors' correlation is smooth, so a coarse lattice serves, and a coarser one for ranking.
_MOST_NODES, _ROUGH_NODES = 16_000, 1000


@dataclass(frozen=True)
class SearchGoal:
    """Surfaces, and the variance allowed on each one's total over the rows to be stratified.

    `share` has the units' areas in cells, unless all are whole.
    """

    units: pd.DataFrame
    share: Floats | None
    surfaces: Sequence[Surface]
    allowed: Floats
    cost: Floats | None
    fewest_sites: int
    finite: bool


class Objective:
    """The items that stand for a domain's units in a search.

    A large domain is represented by a weighted sample that favours its unusual units.
    """

    def __init__(self, goal: SearchGoal, rows: Ints, rng: Rng) -> None:
        # The search counts in average units, so that it can tell an empty stratum.
        usual = 1.0 if goal.share is None else float(goal.share[rows].mean(dtype=float))
        self.goal = goal = replace(goal, allowed=goal.allowed / usual**2)
        self.site_limits = float(goal.fewest_sites), float(goal.finite)
        self._centres = [surface.prediction[rows].mean() for surface in goal.surfaces]
        self.rows, weights = self._represent(rows, rng)
        self.items, self._variances = self.describe(self.rows)
        self.items[:, 0] = weights * (1 if goal.share is None else goal.share[self.rows] / usual)
        self._correlations = {
            j: surface.correlation
            for j, surface in enumerate(goal.surfaces)
            if surface.correlation and surface.variance is not None
        }
        self.xy = coordinates(goal.units, "error", self.rows) if self._correlations else None
        self._lay_lattice(_MOST_NODES)

    def _lay_lattice(self, most_nodes: int) -> None:
        if self.xy is not None:
            self._lattice = Lattice.under(self.xy, most_nodes)
            self._nodes = self._lattice.nodes(self.xy)
            self._smoothers = {
                j: Smoother(self._lattice, correlation.reach, np.float32)
                for j, correlation in self._correlations.items()
            }

    @cached_property
    def rough(self) -> "Objective":
        """The same with the correlation on a coarse lattice: good enough to rank candidates."""
        rough = copy.copy(self)
        rough._lay_lattice(_ROUGH_NODES)
        return rough

    def _represent(self, rows: Ints, rng: Rng) -> tuple[Ints, Floats]:
        if len(rows) <= MOST_ITEMS:
            return rows, np.ones(len(rows))
        oddness = np.zeros(len(rows))
        for surface, centre in zip(self.goal.surfaces, self._centres, strict=True):
            squares = (surface.prediction[rows] - centre) ** 2
            squares += 0 if surface.variance is None else surface.variance[rows]
            oddness += squares / (squares.mean() or 1) / len(self._centres)
        chance = np.sqrt(oddness, out=oddness)
        chance += 1
        chance = np.minimum(chance * (MOST_ITEMS / chance.sum()), 1)
        chosen = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
        return rows[chosen], 1 / chance[chosen]

    def describe(self, rows: Ints) -> tuple[Floats, Floats]:
        """Any units as items of weight 1, and their error variances."""
        goal = self.goal
        items = np.ones((len(rows), 2 + len(goal.surfaces)))
        variances = np.zeros((len(rows), 1, len(goal.surfaces)))
        if goal.cost is not None:
            items[:, 1] = goal.cost[rows]
        for j, surface in enumerate(goal.surfaces):
            scale = np.sqrt(surface.errors.r2 * goal.allowed[j])
            items[:, 2 + j] = (surface.prediction[rows] - self._centres[j]) / scale
            if surface.variance is not None:
                variances[:, 0, j] = surface.variance[rows] / goal.allowed[j]
        return items, variances

    @property
    def is_spatial(self) -> bool:
        return bool(self._correlations)

    def fields(self, labels: Ints, count: int) -> dict[int, tuple[Floats, Floats]]:
        """For each correlated target: the covariance of a standard error at every node with each
        stratum's mean error, and the variance of that mean error.
        """
        size = np.maximum(np.bincount(labels, self.items[:, 0], count), 0.5)
        fields = {}
        for j, correlation in self._correlations.items():
            nodes, smoother = int(np.prod(self._lattice.shape)), self._smoothers[j]
            share = self.items[:, 0] * np.sqrt(self._variances[:, 0, j]) / size[labels]
            mass = np.bincount(labels * nodes + self._nodes, share, count * nodes)
            field = correlation.share * smoother(mass)
            fields[j] = field, np.bincount(labels, share * field[labels, self._nodes], count)
        return fields

    def errors(self, fields: dict[int, tuple[Floats, Floats]], rows: Ints | None = None) -> Floats:
        """The expected squared difference between each item's error and each stratum's mean error.

        Summed over the strata that the fields came from, this is exact. For any other strata it
        is an upper bound, so a move that lowers it lowers the true cost too.
        """
        variances = self._variances if rows is None else self.describe(rows)[1]
        if not fields:
            return variances
        nodes = self._nodes
        if rows is not None:
            nodes = self._lattice.nodes(coordinates(self.goal.units, "error", rows))
        errors = np.repeat(variances, len(next(iter(fields.values()))[1]), axis=1)
        for j, (field, shared) in fields.items():
            errors[:, :, j] += shared - 2 * np.sqrt(variances[:, :, j]) * field[:, nodes].T
        return errors

    def appraise(self, labels: Ints, count: int) -> tuple[float, Floats, Floats]:
        """The cost of these strata, the multipliers of the limits, and the items' errors."""
        errors = self.errors(self.fields(labels, count))
        totals = moves.tally(self.items, errors, labels, count)
        return *moves.appraise(totals, self.site_limits), errors
