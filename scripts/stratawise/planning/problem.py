"""What a design is asked to do, and the sizing problem that any strata then pose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.allocation.requirements import Requirement, Sizing, requirements
from stratawise.arrays import Floats, Ints
from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.schema import NO_SIZE
from stratawise.config.stages import DesignChoices
from stratawise.config.survey import Estimation
from stratawise.config.targets import Target, any_limit, modelled_among
from stratawise.errors import StratawiseError
from stratawise.estimation.protocol import COVARIATE, MAP, SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.frame.places import Places
from stratawise.frame.variables import numeric
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.balancing_columns import balancing_columns
from stratawise.randomness import generator
from stratawise.selection.balance import Balance
from stratawise.selection.schemes import SCHEMES
from stratawise.simulation.realisations import MOST_UNITS, Realisations
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.spread import SpreadCredit
from stratawise.simulation.stratum_variances import simulated_members, stratum_moments

# A prior may miss the few high values of ground that it shows as dull, and a stratum with next to
# no sites would then miss them too. So none gets less than this share of its proportional sites.
LEAST_DENSITY = 0.5


@dataclass(frozen=True)
class DesignProblem:
    """A population, and the sections of the config that say how it is to be sampled."""

    population: Population
    targets: dict[str, Target]
    strata: Strata
    allocation: Allocation
    selection: Selection
    estimation: Estimation

    @classmethod
    def of(cls, population: Population, choices: DesignChoices) -> "DesignProblem":
        """Return the problem that a study's settings pose for this population."""
        problem = cls(
            population=population,
            targets=choices.targets,
            strata=choices.strata,
            allocation=choices.allocation,
            selection=choices.selection,
            estimation=choices.estimation,
        )
        return problem.with_stand_ins()

    def with_stand_ins(self) -> "DesignProblem":
        """Take the numeric variables in `strata.by` for the targets, if no target has a model."""
        population = self.population
        if population.surfaces or self.strata.method == "given":
            return self
        names = [name for name in self.strata.by if population.is_numeric(name, "strata.by")]
        surfaces = {name: Surface(population.values(name, "strata.by")) for name in names}
        return replace(self, population=replace(population, surfaces=surfaces))

    def check(self) -> None:
        """Refuse at once what would otherwise fail after the search for strata."""
        TargetDerivation(self.targets).check()
        self._refuse_unsized_sensors()
        # Each of these two raises an error if a variable that it needs is missing or unfit.
        self.spread_coordinates(Places(np.arange(1)))
        _ = self.balancing
        if self.is_modelled and self.population.grid:
            self._refuse_constant_maps()
        if not (self.budget or self.selection.composites or self.has_limits):
            raise StratawiseError(NO_SIZE, key="allocation.n")

    def _refuse_unsized_sensors(self) -> None:
        for name, target in self.targets.items():
            if target.sensor and not (target.sensor.correlation and target.sensor.assay_cost):
                raise StratawiseError(
                    "the design needs its `correlation` with the lab, and the `assay_cost` in the "
                    "unit of `allocation.cost`.",
                    key=f"targets.{name}.sensor",
                )

    def _refuse_constant_maps(self) -> None:
        for name, surface in self.population.surfaces.items():
            has_errors = surface.variance is not None and surface.variance.any()
            if not has_errors and np.ptp(surface.prediction) == 0:
                raise StratawiseError(
                    "its map has one value in every cell, and so does not show how the ground "
                    "varies. Give its error `variance` or a finer map, or take the map away and "
                    "fix `allocation.n`.",
                    key=f"targets.{name}",
                )

    @cached_property
    def protocol(self) -> SurveyProtocol:
        """How the sites will be drawn and the means estimated."""
        scheme = SCHEMES[self.selection.method]
        return SurveyProtocol(scheme, self.population.continuous, self.estimation)

    @property
    def modelled_targets(self) -> list[str]:
        """The names of the targets that have a model or a map."""
        return list(modelled_among(self.targets))

    @property
    def is_modelled(self) -> bool:
        """Whether any target has a model or a map."""
        return bool(self.modelled_targets)

    @property
    def has_sensor(self) -> bool:
        """Whether only some of the sites need go to the lab."""
        return any(target.sensor for target in self.targets.values())

    @property
    def has_limits(self) -> bool:
        """Whether the config limits the error of any target."""
        return any_limit(self.targets)

    @property
    def has_spread_credit(self) -> bool:
        """Whether the sample is spread, and its size counts on the precision that this gains."""
        return self.protocol.scheme.spread and self.allocation.spread_credit and self.is_modelled

    @property
    def has_balance_credit(self) -> bool:
        """Whether the sample is balanced, and the reported variance and the sizing count on it."""
        uses_local_variance = bool(self.protocol.neighbours)
        return self.protocol.scheme.balanced and self.has_spread_credit and uses_local_variance

    @property
    def calibrated(self) -> list[str]:
        """The targets whose local variance estimator is calibrated: the kriged ones."""
        if not self.has_spread_credit or self.estimation.variance != "auto":
            return []
        surfaces = self.population.surfaces
        kriged = [name for name in surfaces if surfaces[name].for_sizing().errors.conditional]
        # A factor from the model of the ground does not hold for a sensor's errors.
        return [name for name in kriged if not self.targets[name].sensor]

    @property
    def rests_on_prior(self) -> bool:
        """Whether the allocation follows a map that was kriged or learnt from a prior."""
        surfaces = self.population.surfaces
        targets = {requirement.target for requirement in self.requirements}
        return any(surfaces[name].for_sizing().errors.conditional for name in targets)

    @property
    def budget(self) -> float | None:
        """What may be spent on sites, if that is fixed: their number `n`, or else money."""
        if self.allocation.n:
            return self.allocation.n
        if self.allocation.budget:
            return self.allocation.budget - self.allocation.overhead
        return None

    @cached_property
    def requirements(self) -> list[Requirement]:
        """The limit on each target's mean in each domain."""
        return requirements(self.population, self.targets)

    @cached_property
    def auxiliary(self) -> dict[str, Floats]:
        """The maps and the regression's covariates, by their columns in the table of units."""
        columns = {}
        if self.is_modelled:
            for name, surface in self.population.surfaces.items():
                columns[MAP + name] = surface.prediction
        units = self.population.units
        for name in self.estimation.covariates:
            columns[COVARIATE + name] = numeric(units, name, "estimation.covariates")
        return columns

    @cached_property
    def balancing(self) -> pd.DataFrame:
        """The units' variables that the sample is balanced on; none unless it is balanced."""
        return balancing_columns(self.population, self.selection)

    @cached_property
    def unit_cost(self) -> Floats | None:
        """The cost of a site in each unit, if `allocation.cost` names a variable of the frame."""
        name = self.allocation.cost
        if not isinstance(name, str):
            return None
        cost = numeric(self.population.units, name, "allocation.cost")
        if cost.min() <= 0:
            raise StratawiseError(
                f'"{name}" must be above 0 in every unit, but goes down to {cost.min():g}.',
                key="allocation.cost",
            )
        return cost

    @cached_property
    def realisations(self) -> Realisations:
        """Simulated populations, on places that stand for the whole frame."""
        rng = generator(self.strata.seed, "simulated units")
        places = self.population.simulated_places(MOST_UNITS, rng)
        return Realisations(self.population, places, self.strata.seed)

    def spread_coordinates(self, places: Places) -> Floats:
        """Return the places' coordinates in the space that the sample is spread over, or zeros."""
        if not self.protocol.scheme.spread:
            return np.zeros((len(places), 1))
        return self.population.spread_space(self.selection.spread_over, places)

    def simulated_frame(self, places: Places, members: list[Ints]) -> SimulatedFrame:
        """Return a frame to simulate surveys on. `members` are each stratum's rows of `places`."""
        return SimulatedFrame(
            members=members,
            points=self.spread_coordinates(places),
            auxiliary=self._regressors(places, members),
            balance=Balance.of(self.balancing.iloc[places.rows]),
        )

    def _regressors(self, places: Places, members: list[Ints]) -> dict[str, Auxiliary]:
        """Return each target's variables for the regression estimator, centred within strata."""
        regressors = {}
        for target in self.targets:
            prior_slopes = self.protocol.auxiliary_columns(target, self.auxiliary)
            if not prior_slopes:
                continue
            columns = [self.auxiliary[name][places.rows] for name in prior_slopes]
            values = np.column_stack(columns).astype(float)
            for stratum_rows in members:
                values[stratum_rows] -= values[stratum_rows].mean(axis=0)
            slopes = np.array(list(prior_slopes.values()))
            regressors[target] = Auxiliary(values, slopes, self.estimation.shrinkage)
        return regressors

    def sizing(
        self,
        rows: Ints,
        labels: Ints,
        *,
        scale: Floats | float = 1.0,
        effort: float = 1,
        realisations: Realisations | None = None,
    ) -> Sizing:
        """Return the allocation problem that arises if these rows have these strata.

        Each row stands for `scale` times its size. `effort` is spent on simulating the credit for
        spread; with 0 there is no credit.
        """
        realisations = realisations or self.realisations
        moments = stratum_moments(self.population, rows, labels, realisations)
        cost = self._cost_per_site(rows, labels, moments.size)

        size = moments.size * scale
        if self.population.share is None:
            size = np.rint(size)
        domain = np.zeros(len(size), int)
        domain[labels] = self.population.domain[rows]

        if self.protocol.scheme.with_replacement or self.population.grid:
            most_sites = np.full(len(size), limits.SITES)
        else:
            most_sites = np.ceil(size).astype(int)

        credit = None
        if effort and self.has_spread_credit:
            credit = SpreadCredit(
                realisations,
                members=simulated_members(rows, labels, realisations),
                sizes=size,
                over=self.selection.spread_over,
                neighbours=self.protocol.neighbours,
                effort=effort,
            )
        return Sizing(
            moments=replace(moments, size=size),
            domain=domain,
            cost=cost,
            low=np.minimum(self.allocation.min_per_stratum, most_sites),
            high=most_sites,
            finite=self.protocol.finite,
            requirements=self.requirements,
            degrees=self.protocol.degrees,
            credit=credit,
            least_density=LEAST_DENSITY if self.rests_on_prior else 0.0,
        )

    def _cost_per_site(self, rows: Ints, labels: Ints, sizes: Floats) -> Floats:
        """Return the mean cost of a site in each stratum.

        Costs that are given by the strata's names count as 1 here, since strata get names last.
        """
        if self.unit_cost is not None:
            unit_cost = self.unit_cost[rows]
            if self.population.share is not None:
                unit_cost = unit_cost * self.population.share[rows]
            return np.asarray(np.bincount(labels, unit_cost) / sizes)
        if isinstance(self.allocation.cost, float | int):
            return np.full(len(sizes), float(self.allocation.cost))
        return np.ones(len(sizes))
