"""Simulated surveys in given strata, on enough places for any number of sites."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.sizes import allocate, real_sizes
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints, members
from stratawise.frame.places import Places
from stratawise.planning.design import Design
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.randomness import generator
from stratawise.simulation.calibration import balanced_calibration, calibration
from stratawise.simulation.outcomes import Outcome, simulated_outcomes
from stratawise.simulation.realisations import MOST_UNITS, Realisations
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.stratum_variances import simulated_members

log = logging.getLogger(__name__)

# Simulated places for each site, and in any stratum. With fewer, a draw is too evenly spaced.
_UNITS_PER_SITE, _FEWEST_UNITS, _FEWEST_ON_GROUND = 8, 200, 30
# Simulated places, so that a draw of a stratum's sites is never a census of them.
_LEAST_PER_SITE = 2


@dataclass(frozen=True)
class DesignSimulator:
    """It remembers the outcomes at each size."""

    problem: DesignProblem
    strata: Stratification
    sizing: Sizing
    realisations: Realisations
    _known: dict[tuple[int, ...], list[Outcome]] = field(default_factory=dict, init=False)

    def _members(self, realisations: Realisations) -> list[Ints]:
        labels = self.strata.labels
        return simulated_members(np.arange(len(labels)), labels, realisations)

    def stage(self, n: Ints) -> tuple[StrataTable, SimulatedFrame, Realisations]:
        """With enough places for these sites."""
        problem, realisations = self.problem, self.realisations
        groups = self._members(realisations)
        wanted = np.minimum(_LEAST_PER_SITE * n, _room(problem, self.sizing))
        if (np.array(list(map(len, groups))) < wanted).any():
            realisations = _stratified(problem, self.strata.labels, n)
            groups = self._members(realisations)
        table = Design(problem, self.strata, self.sizing, n).strata
        return table, problem.simulated_frame(realisations.places, groups), realisations

    def outcomes(self, n: Ints) -> list[Outcome]:
        if (key := tuple(n)) not in self._known:
            log.info("simulating surveys of %d sites", n.sum())
            self._known[key] = simulated_outcomes(
                self.problem.protocol, *self.stage(n), self.sizing.requirements
            )
        return self._known[key]

    def plain(self, n: Ints) -> list[Outcome]:
        """With neither balance nor regression, as the sizing has them."""
        (table, frame, realisations), protocol = self.stage(n), self.problem.protocol
        protocol = replace(protocol, scheme=replace(protocol.scheme, balanced=False))
        frame = replace(frame, auxiliary={})
        return simulated_outcomes(protocol, table, frame, realisations, self.sizing.requirements)

    def calibration(self) -> Floats:
        problem, sizing, names = self.problem, self.sizing, self.problem.calibrated
        counted = (
            replace(sizing, cost=np.ones(len(sizing.cost))) if problem.allocation.n else sizing
        )
        likely = np.rint(real_sizes(counted, problem.budget)).astype(int)
        if problem.allocation.method != "bethel" and problem.budget:
            likely = allocate(sizing, problem.allocation)
        if problem.protocol.scheme.balanced:
            table, frame, realisations = self.stage(likely)
            return balanced_calibration(names, realisations, problem.protocol, table, frame)
        groups, points = self._members(self.realisations), problem.points(self.realisations.places)
        neighbours = problem.estimation.neighbours
        return calibration(names, self.realisations, groups, points, sizing, likely, neighbours)


def _room(problem: DesignProblem, sizing: Sizing) -> Floats:
    """How many different sites each stratum has room for."""
    return np.full(len(sizing.low), np.inf) if problem.population.grid else sizing.moments.size


def covering_places(problem: DesignProblem, labels: Ints, sizing: Sizing) -> Realisations:
    """Simulated places of which each stratum has several for every site it is likely to get."""
    likely = np.ceil(real_sizes(replace(sizing, credit=None), problem.budget))
    present = np.bincount(labels[problem.realisations.rows], minlength=len(likely))
    wanted = np.maximum(_UNITS_PER_SITE * likely, _FEWEST_ON_GROUND * bool(problem.population.grid))
    if np.all(present >= np.minimum(wanted, _room(problem, sizing))):
        return problem.realisations
    return _stratified(problem, labels, likely)


def _stratified(problem: DesignProblem, labels: Ints, n: Floats) -> Realisations:
    rng = generator(problem.strata.seed, "simulated strata")
    each = np.clip(5 * MOST_UNITS / n.sum(), 2, _UNITS_PER_SITE)
    wanted = np.maximum(np.maximum(each * n, MOST_UNITS * n / n.sum()), _FEWEST_UNITS).astype(int)
    places = [
        problem.population.some_places(group, count, rng, fewest=count)
        for count, group in zip(wanted, members(labels), strict=True)
    ]
    return Realisations(problem.population, Places.joined(places), problem.strata.seed)
