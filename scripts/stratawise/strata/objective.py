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
from stratawise.strata.stratum_totals import (
    COST,
    EMPTY_WEIGHT,
    FIRST_VALUE,
    WEIGHT,
    bethel_cost,
    tally,
)

# A search sees a weighted sample of a larger frame, so its time does not grow with it.
MOST_ITEMS = 8000
# The errors' correlation is smooth, so a coarse lattice serves to sum it.
_MOST_NODES = 16_000
# A still coarser one serves to rank candidates.
_ROUGH_NODES = 1000


@dataclass(frozen=True)
class SearchGoal:
    """What the strata of one domain are to achieve. Its arrays of units span the whole frame."""

    units: pd.DataFrame
    share: Floats | None
    """Each unit's area in cells, or None if all are whole."""
    surfaces: Sequence[Surface]
    allowed: Floats
    """The variance allowed on each surface's total over the rows to be stratified."""
    cost: Floats | None
    """The cost of a site in each unit, or None if all sites count alike."""
    fewest_sites: int
    """The fewest sites in a stratum."""
    finite: bool
    """Whether the finite population correction applies."""


@dataclass(frozen=True)
class MeanError:
    """How the mean error of each stratum varies, for one target whose errors are correlated."""

    covariance: Floats
    """Its covariance with an error of variance 1, by stratum and by node of the lattice."""
    variance: Floats
    """Its own variance, by stratum."""


class Objective:
    """The cost of the sample as a function of the strata, for the units of one domain.

    The search sees the units `rows` as `items`, in the layout of `stratum_totals`. In a large
    domain these are a weighted sample that favours the unusual units. `xy` has their coordinates
    if any target's errors are correlated, and is None otherwise.
    """

    def __init__(self, goal: SearchGoal, rows: Ints, rng: Rng) -> None:
        # The search counts in average units, so that it can tell an empty stratum.
        mean_area = 1.0 if goal.share is None else float(goal.share[rows].mean(dtype=float))
        self.goal = replace(goal, allowed=goal.allowed / mean_area**2)
        self.site_limits = (float(goal.fewest_sites), float(goal.finite))
        self._mean_predictions = [surface.prediction[rows].mean() for surface in goal.surfaces]

        self.rows, weights = self._representative_sample(rows, rng)
        if goal.share is not None:
            weights = weights * (goal.share[self.rows] / mean_area)
        self.items = self.as_items(self.rows)
        self.items[:, WEIGHT] = weights
        self.error_variances = self._error_variances_at(self.rows)

        self._correlations = {
            target: surface.correlation
            for target, surface in enumerate(goal.surfaces)
            if surface.correlation and surface.variance is not None
        }
        self.xy = coordinates(goal.units, "error", self.rows) if self._correlations else None
        self._lay_lattice(_MOST_NODES)

    @property
    def has_correlated_errors(self) -> bool:
        """Whether any target's errors are correlated in space, and so depend on the strata."""
        return bool(self._correlations)

    @cached_property
    def rough(self) -> "Objective":
        """Return a quicker copy, on a coarser lattice, that is good enough to rank candidates."""
        rough = copy.copy(self)
        rough._lay_lattice(_ROUGH_NODES)
        return rough

    def appraise(self, labels: Ints, count: int) -> tuple[float, Floats, Floats]:
        """Return the cost of these strata, the multipliers of the limits, and the items' errors."""
        errors = self.errors(self.mean_errors(labels, count))
        totals = tally(self.items, errors, labels, count)
        cost, multipliers = bethel_cost(totals, self.site_limits)
        return cost, multipliers, errors

    def as_items(self, rows: Ints) -> Floats:
        """Return any units as items of weight 1, with their predictions centred and scaled."""
        goal = self.goal
        items = np.ones((len(rows), FIRST_VALUE + len(goal.surfaces)))
        if goal.cost is not None:
            items[:, COST] = goal.cost[rows]
        for target, surface in enumerate(goal.surfaces):
            # Predictions vary only r2 times as much as what they predict.
            scale = np.sqrt(surface.errors.r2 * goal.allowed[target])
            deviations = surface.prediction[rows] - self._mean_predictions[target]
            items[:, FIRST_VALUE + target] = deviations / scale
        return items

    def mean_errors(self, labels: Ints, count: int) -> dict[int, MeanError]:
        """Return how these strata's mean errors vary, for each target with correlated errors."""
        weights = self.items[:, WEIGHT]
        stratum_weights = np.maximum(np.bincount(labels, weights, count), EMPTY_WEIGHT)
        mean_errors = {}
        for target, correlation in self._correlations.items():
            # A stratum's mean error is the sum of its items' standardised errors times these.
            deviations = np.sqrt(self.error_variances[:, 0, target])
            loadings = weights * deviations / stratum_weights[labels]
            node_count = int(np.prod(self._lattice.shape))
            stratum_and_node = labels * node_count + self._nodes
            node_loadings = np.bincount(stratum_and_node, loadings, count * node_count)
            covariance = correlation.share * self._smoothers[target](node_loadings)
            variance = np.bincount(labels, loadings * covariance[labels, self._nodes], count)
            mean_errors[target] = MeanError(covariance, variance)
        return mean_errors

    def errors(self, mean_errors: dict[int, MeanError], rows: Ints | None = None) -> Floats:
        """Return the expected square of each item's error about each stratum's mean error.

        The axes are item, stratum and target. With `rows`, those units take the items' place.

        Summed over the strata that `mean_errors` came from, this is exact. For any other strata it
        is an upper bound, so a move that lowers it lowers the true cost too.
        """
        variances = self.error_variances if rows is None else self._error_variances_at(rows)
        if not mean_errors:
            return variances
        nodes = self._nodes
        if rows is not None:
            nodes = self._lattice.nodes(coordinates(self.goal.units, "error", rows))
        any_mean_error = next(iter(mean_errors.values()))
        errors = np.repeat(variances, len(any_mean_error.variance), axis=1)
        for target, mean_error in mean_errors.items():
            deviations = np.sqrt(variances[:, :, target])
            covariance = mean_error.covariance[:, nodes].T
            errors[:, :, target] += mean_error.variance - 2 * deviations * covariance
        return errors

    def _error_variances_at(self, rows: Ints) -> Floats:
        """Return these units' scaled error variances, in the shape (units, 1, targets)."""
        goal = self.goal
        variances = np.zeros((len(rows), 1, len(goal.surfaces)))
        for target, surface in enumerate(goal.surfaces):
            if surface.variance is not None:
                variances[:, 0, target] = surface.variance[rows] / goal.allowed[target]
        return variances

    def _representative_sample(self, rows: Ints, rng: Rng) -> tuple[Ints, Floats]:
        """Return at most about MOST_ITEMS of the rows, and how many units each stands for.

        The sample is systematic. A unit's inclusion probability is in proportion to 1 plus its
        standardised distance from the mean, since the far units make up much of the variance.
        """
        if len(rows) <= MOST_ITEMS:
            return rows, np.ones(len(rows))
        surfaces = self.goal.surfaces
        squared_distances = np.zeros(len(rows))
        for surface, mean in zip(surfaces, self._mean_predictions, strict=True):
            squares = (surface.prediction[rows] - mean) ** 2
            if surface.variance is not None:
                squares += surface.variance[rows]
            squared_distances += squares / (squares.mean() or 1) / len(surfaces)
        # These steps work in place, since a domain can have many millions of units.
        probabilities = np.sqrt(squared_distances, out=squared_distances)
        probabilities += 1
        probabilities *= MOST_ITEMS / probabilities.sum()
        np.minimum(probabilities, 1, out=probabilities)
        drawn_so_far = np.floor(np.cumsum(probabilities) + rng.random())
        is_drawn = np.diff(drawn_so_far, prepend=0) > 0
        return rows[is_drawn], 1 / probabilities[is_drawn]

    def _lay_lattice(self, most_nodes: int) -> None:
        """Set up the lattice on which correlated errors are summed, if there are any."""
        if self.xy is None:
            return
        self._lattice = Lattice.under(self.xy, most_nodes)
        self._nodes = self._lattice.nodes(self.xy)
        self._smoothers = {
            target: Smoother(self._lattice, correlation.reach, np.float32)
            for target, correlation in self._correlations.items()
        }
