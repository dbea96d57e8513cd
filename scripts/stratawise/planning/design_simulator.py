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
from stratawise.simulation.second_phase import with_second_phase
from stratawise.simulation.stratum_variances import simulated_members

log = logging.getLogger(__name__)

# With fewer simulated places for each site, a draw is too evenly spaced.
_PLACES_PER_SITE = 8
# With this many at least, a draw of a stratum's sites is never a census of its places.
_FEWEST_PLACES_PER_SITE = 2
# A stratum of ground with fewer places is simulated anew, since its draws are too evenly spaced.
_FEWEST_PLACES_ON_GROUND = 30
# A stratum that is simulated anew gets at least this many places, for the same reason.
_FEWEST_NEW_PLACES = 200
# The realisations' memory grows with the places, so a large sample gets fewer for each site.
_MOST_PLACES = 5 * MOST_UNITS


@dataclass(frozen=True)
class SimulationSetup:
    """Strata with their sites, places to draw those from, and populations on these places."""

    strata: StrataTable
    frame: SimulatedFrame
    realisations: Realisations


@dataclass(frozen=True)
class DesignSimulator:
    """Simulates surveys of any size in fixed strata, and remembers the outcomes at each size."""

    problem: DesignProblem
    stratification: Stratification
    sizing: Sizing
    realisations: Realisations
    _outcomes_by_size: dict[tuple[int, ...], list[Outcome]] = field(
        default_factory=dict, init=False
    )

    def setup(self, n: Ints) -> SimulationSetup:
        """Return what simulating `n` sites by stratum takes, with new places if too few exist."""
        realisations = self.realisations
        stratum_places = self._places_by_stratum(realisations)
        present = np.array([len(places) for places in stratum_places])
        wanted = np.minimum(_FEWEST_PLACES_PER_SITE * n, _capacity(self.problem, self.sizing))
        if (present < wanted).any():
            realisations = _realise_by_stratum(self.problem, self.stratification.labels, n)
            stratum_places = self._places_by_stratum(realisations)
        return SimulationSetup(
            strata=Design(self.problem, self.stratification, self.sizing, n).strata,
            frame=self.problem.simulated_frame(realisations.places, stratum_places),
            realisations=realisations,
        )

    def _places_by_stratum(self, realisations: Realisations) -> list[Ints]:
        labels = self.stratification.labels
        return simulated_members(np.arange(len(labels)), labels, realisations)

    def outcomes(self, n: Ints) -> list[Outcome]:
        """Return, for each requirement, what surveys of `n` sites by stratum would report."""
        size = tuple(n)
        if size not in self._outcomes_by_size:
            log.info("simulating surveys of %d sites", n.sum())
            setup = self.setup(n)
            outcomes = simulated_outcomes(
                self.problem.protocol,
                setup.strata,
                setup.frame,
                setup.realisations,
                self.sizing.requirements,
            )
            if np.any(self.sizing.second_phase):
                outcomes = with_second_phase(outcomes, self.sizing, n)
            self._outcomes_by_size[size] = outcomes
        return self._outcomes_by_size[size]

    def plain_outcomes(self, n: Ints) -> list[Outcome]:
        """Return the outcomes with neither balance nor regression, as the sizing has them."""
        setup = self.setup(n)
        protocol = self.problem.protocol
        return simulated_outcomes(
            replace(protocol, scheme=replace(protocol.scheme, balanced=False)),
            setup.strata,
            replace(setup.frame, auxiliary={}),
            setup.realisations,
            self.sizing.requirements,
        )

    def calibration(self) -> Floats:
        """Return the factor of the local variance estimator, by stratum and target."""
        problem = self.problem
        n = self._likely_sites()
        if problem.protocol.scheme.balanced:
            setup = self.setup(n)
            return balanced_calibration(
                problem.calibrated, setup.realisations, problem.protocol, setup.strata, setup.frame
            )
        return calibration(
            problem.calibrated,
            self.realisations,
            self._places_by_stratum(self.realisations),
            problem.spread_coordinates(self.realisations.places),
            self.sizing,
            n,
            problem.estimation.neighbours,
        )

    def _likely_sites(self) -> Ints:
        """Return the sites that each stratum is likely to get, before any calibration."""
        allocation = self.problem.allocation
        sizing = self.sizing
        if allocation.n:
            # The budget is a number of sites, so each costs 1.
            sizing = replace(sizing, cost=np.ones(len(sizing.cost)))
        likely = np.rint(real_sizes(sizing, self.problem.budget)).astype(int)
        if allocation.method != "bethel" and self.problem.budget:
            likely = allocate(self.sizing, allocation)
        return np.asarray(likely)


def sufficient_realisations(problem: DesignProblem, labels: Ints, sizing: Sizing) -> Realisations:
    """Return realisations in which each stratum has several places for each of its likely sites.

    These are the problem's own realisations, if those have enough.
    """
    likely_sites = np.ceil(real_sizes(replace(sizing, credit=None), problem.budget))
    present = np.bincount(labels[problem.realisations.rows], minlength=len(likely_sites))
    wanted = _PLACES_PER_SITE * likely_sites
    if problem.population.grid:
        wanted = np.maximum(wanted, _FEWEST_PLACES_ON_GROUND)
    if np.all(present >= np.minimum(wanted, _capacity(problem, sizing))):
        return problem.realisations
    return _realise_by_stratum(problem, labels, likely_sites)


def _capacity(problem: DesignProblem, sizing: Sizing) -> Floats:
    """Return how many different sites each stratum has room for."""
    if problem.population.grid:
        return np.full(len(sizing.low), np.inf)
    return sizing.moments.size


def _realise_by_stratum(problem: DesignProblem, labels: Ints, n: Floats) -> Realisations:
    """Return new realisations, whose places are shared among the strata as the sites `n` are."""
    per_site = np.clip(_MOST_PLACES / n.sum(), _FEWEST_PLACES_PER_SITE, _PLACES_PER_SITE)
    counts = np.maximum(per_site * n, MOST_UNITS * n / n.sum())
    counts = np.maximum(counts, _FEWEST_NEW_PLACES).astype(int)
    rng = generator(problem.strata.seed, "simulated strata")
    places = [
        problem.population.some_places(rows, count, rng, fewest=count)
        for count, rows in zip(counts, members(labels), strict=True)
    ]
    return Realisations(problem.population, Places.joined(places), problem.strata.seed)
