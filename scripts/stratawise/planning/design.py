"""A whole design: strata, their allocation, and the chance that it keeps its promise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.strata_table import AREA_IN_CELLS, StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.estimation.collapsing import planned_groups
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.simulation.outcomes import Outcome
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.two_waves import WaveSimulation


@dataclass(frozen=True)
class TwoWaves:
    """A second wave is sized for this `chance` of meeting the limits.

    `sizes` has each simulated survey's sites by stratum, in rows. `assured` has those of a single
    wave that is as sure as both, if any is.
    """

    chance: float
    sizes: Ints
    assured: Ints | None = None


@dataclass(frozen=True)
class Design:
    """`chances` has one entry for each of the sizing's requirements, and a last for all at once.

    `outcomes` has those requirements' simulated surveys. `unsafe` has, for those whose limits fail
    too often, their coverage and the sites that would mend it, if any were found.
    """

    problem: DesignProblem
    stratification: Stratification
    sizing: Sizing
    n: Ints
    chances: Floats | None = None
    outcomes: Sequence[Outcome] = ()
    unsafe: Mapping[int, tuple[float, int | None]] = field(default_factory=dict)
    waves: TwoWaves | None = None

    @property
    def final_n(self) -> Ints:
        """The sites to expect in all. With two waves, `n` has those of the first."""
        return self.n if self.waves is None else np.rint(self.waves.sizes.mean(axis=0)).astype(int)

    def wave_simulation(
        self, strata: StrataTable, frame: SimulatedFrame, chance: float
    ) -> WaveSimulation:
        rule = self.sizing.decays(self.n), self.sizing.cost, chance
        return WaveSimulation(self.problem.protocol, strata, frame, self.sizing.requirements, *rule)

    @property
    def labels(self) -> Ints:
        return self.stratification.labels

    @cached_property
    def strata(self) -> StrataTable:
        """With their sites, their expected moments, and their pairs for the variance."""
        problem, sizing = self.problem, self.sizing
        table = describe_strata(problem, self.stratification).assign(cost_per_site=sizing.cost)
        table.insert(3, "n", self.n)
        strata = StrataTable(table)
        for j, name in enumerate(problem.population.surfaces if problem.is_modelled else ()):
            calibrated = name in problem.calibrated and sizing.calibration is not None
            factors = np.asarray(sizing.calibration)[:, j] if calibrated else None
            moments = sizing.moments.mean[:, j], np.sqrt(sizing.variance[:, j])
            strata = strata.expecting(name, *moments, factors)
        used = {
            name
            for target in problem.targets
            for name in problem.protocol.auxiliary_columns(target, problem.auxiliary)
        }
        share = 1 if problem.population.share is None else problem.population.share
        means = {
            name: np.bincount(self.labels, problem.auxiliary[name] * share) / strata.size
            for name in sorted(used)
        }
        strata = strata.with_auxiliary_means(means)
        groups = strata.names[planned_groups(strata, sizing.finite)]
        return strata.assign(variance_group=groups)


def describe_strata(problem: DesignProblem, strata: Stratification) -> pd.DataFrame:
    population, labels = problem.population, strata.labels
    size, area = np.bincount(labels), np.bincount(labels, population.share)
    table = strata.table[["domain", "stratum"]].assign(size=size, centre_x=np.nan, centre_y=np.nan)
    for axis in "xy" if population.is_located else ():
        moment = population.units[axis] * (1 if population.share is None else population.share)
        table[f"centre_{axis}"] = np.bincount(labels, moment) / area
    if population.grid or population.share is not None:
        table[AREA_IN_CELLS] = area.astype(float)
    return table
