"""A whole design: strata, their allocation, and the chance that it keeps its promise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.allocation.strata_table import AREA_IN_CELLS, StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.estimation.collapsing import planned_groups
from stratawise.models.population import Population
from stratawise.planning.design_summary import LabAlone
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.simulation.outcomes import Outcome
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.two_waves import WaveSimulation


@dataclass(frozen=True)
class TwoWaves:
    """The rule for a design's second wave, and the sample sizes that it leads to."""

    chance: float
    """The chance of meeting the limits that a second wave is sized for."""
    sizes: Ints
    """The sites of both waves, with a row for each simulated survey and a column per stratum."""
    assured: Ints | None = None
    """The sites by stratum of a single wave that is as sure as both, if any is."""


@dataclass(frozen=True)
class PlannedAssays:
    """The sites of each stratum that go to the lab, and the design without a sensor."""

    n: Ints
    lab_alone: LabAlone | None


@dataclass(frozen=True)
class Undercoverage:
    """A mean that is so skewed that its one-sided 95% confidence limits fail too often."""

    requirement: Requirement
    coverage: float
    """The share of simulated surveys in which the worse of the two limits holds."""
    enough_sites: int | None
    """The sites in the requirement's domain that would mend it, if any number tried does."""


@dataclass(frozen=True)
class Design:
    """Strata with their numbers of sites, and what simulated surveys say of them."""

    problem: DesignProblem
    stratification: Stratification
    sizing: Sizing
    n: Ints
    """The sites of each stratum. With two waves, these are the sites of the first."""
    chances: Floats | None = None
    """The chance of meeting each of the sizing's requirements, and last that of meeting all."""
    outcomes: Sequence[Outcome] = ()
    """The simulated surveys of each requirement."""
    undercovered: Sequence[Undercoverage] = ()
    waves: TwoWaves | None = None
    assays: PlannedAssays | None = None

    @property
    def final_n(self) -> Ints:
        """The sites to expect in each stratum, over all waves."""
        if self.waves is None:
            return self.n
        return np.asarray(np.rint(self.waves.sizes.mean(axis=0)).astype(int))

    @property
    def labels(self) -> Ints:
        """The number of each unit's stratum."""
        return self.stratification.labels

    def wave_simulation(
        self, strata: StrataTable, frame: SimulatedFrame, chance: float
    ) -> WaveSimulation:
        """Return a simulation of this design, with second waves that are sized for `chance`."""
        return WaveSimulation(
            protocol=self.problem.protocol,
            strata=strata,
            frame=frame,
            requirements=self.sizing.requirements,
            decays=self.sizing.decays(self.n),
            expected_ratios=np.sqrt(np.maximum(self.sizing.constraint_ratio(self.n), 0)),
            cost=self.sizing.cost,
            chance=chance,
        )

    @cached_property
    def strata(self) -> StrataTable:
        """The strata with their sites, their expected moments, and their pairs for the variance."""
        table = describe_strata(self.problem, self.stratification)
        table = table.assign(cost_per_site=self.sizing.cost)
        table.insert(table.columns.get_loc("size") + 1, "n", self.n)
        strata = StrataTable(table)
        if self.assays is not None:
            strata = strata.with_assays(self.assays.n)
        if self.problem.is_modelled:
            strata = self._with_expected_moments(strata)
        strata = strata.with_auxiliary_means(self._auxiliary_means(strata))
        groups = planned_groups(strata, self.sizing.finite)
        return strata.assign(variance_group=strata.names[groups])

    def _with_expected_moments(self, strata: StrataTable) -> StrataTable:
        """Add each target's mean, its standard deviation and any calibration to the strata."""
        sizing = self.sizing
        for column, name in enumerate(self.problem.population.surfaces):
            means = sizing.moments.mean[:, column]
            deviations = np.sqrt(sizing.variance[:, column])
            calibration = None
            if name in self.problem.calibrated and sizing.calibration is not None:
                calibration = sizing.calibration[:, column]
            strata = strata.expecting(name, means, deviations, calibration)
        return strata

    def _auxiliary_means(self, strata: StrataTable) -> dict[str, Floats]:
        """Return the strata's means of each variable that the regression estimator uses."""
        problem = self.problem
        names: set[str] = set()
        for target in problem.targets:
            names.update(problem.protocol.auxiliary_columns(target, problem.auxiliary))
        return {
            name: _totals(problem.auxiliary[name], self.labels, problem.population) / strata.size
            for name in sorted(names)
        }


def describe_strata(problem: DesignProblem, strata: Stratification) -> pd.DataFrame:
    """Return a table of the strata with their numbers of units, their centres and their areas."""
    population = problem.population
    size = np.bincount(strata.labels)
    area = np.bincount(strata.labels, population.share)
    table = strata.table[["domain", "stratum"]].assign(size=size, centre_x=np.nan, centre_y=np.nan)
    if population.is_located:
        for axis in ("x", "y"):
            coordinates = population.units[axis].to_numpy()
            table[f"centre_{axis}"] = _totals(coordinates, strata.labels, population) / area
    if population.grid or population.share is not None:
        table[AREA_IN_CELLS] = area.astype(float)
    return table


def _totals(values: Floats, labels: Ints, population: Population) -> Floats:
    """Return each stratum's sum of the units' values, with a part of a cell counting in part."""
    if population.share is not None:
        values = values * population.share
    return np.bincount(labels, values)
