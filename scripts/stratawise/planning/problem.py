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
from stratawise.config.targets import Target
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


@dataclass(frozen=True)
class DesignProblem:
    population: Population
    targets: dict[str, Target]
    strata: Strata
    allocation: Allocation
    selection: Selection
    estimation: Estimation

    @classmethod
    def of(cls, population: Population, choices: DesignChoices) -> "DesignProblem":
        sections = choices.strata, choices.allocation, choices.selection, choices.estimation
        return cls(population, choices.targets, *sections).with_stand_ins()

    def with_stand_ins(self) -> "DesignProblem":
        """With no modelled target, the numeric variables in `by` are taken for the targets."""
        population = self.population
        if population.surfaces or self.strata.method == "given":
            return self
        names = [name for name in self.strata.by if population.is_numeric(name, "strata.by")]
        surfaces = {name: Surface(population.values(name, "strata.by")) for name in names}
        return replace(self, population=replace(population, surfaces=surfaces))

    @cached_property
    def protocol(self) -> SurveyProtocol:
        scheme = SCHEMES[self.selection.method]
        return SurveyProtocol(scheme, self.population.continuous, self.estimation)

    def check(self) -> None:
        """Refuse at once what would otherwise fail after the search."""
        TargetDerivation(self.targets).check()
        self.points(Places(np.arange(1)))
        _ = self.balancing
        for name, surface in self.population.surfaces.items() if self.is_modelled else ():
            certain = surface.variance is None or not surface.variance.any()
            if self.population.grid and certain and not np.ptp(surface.prediction):
                raise StratawiseError(
                    "its map has one value in every cell, and so does not show how the ground "
                    "varies. Give its error `variance` or a finer map, or take the map away and "
                    "fix `allocation.n`.",
                    key=f"targets.{name}",
                )
        if not (
            self.budget
            or self.selection.composites
            or any(t.precision for t in self.targets.values())
        ):
            raise StratawiseError(NO_SIZE, key="allocation.n")

    def points(self, places: Places) -> Floats:
        """Where these places lie in the space that the sample is spread over, if it is."""
        if not self.protocol.scheme.spread:
            return np.zeros((len(places), 1))
        return self.population.spread_space(self.selection.spread_over, places)

    @property
    def is_modelled(self) -> bool:
        return any(target.source != "none" for target in self.targets.values())

    @property
    def has_credit(self) -> bool:
        return self.protocol.scheme.spread and self.allocation.spread_credit and self.is_modelled

    @property
    def has_balance(self) -> bool:
        """Whether the sample is balanced, and the reported variance and the sizing count on it."""
        return self.protocol.scheme.balanced and self.has_credit and bool(self.protocol.neighbours)

    @property
    def calibrated(self) -> list[str]:
        """The targets whose local variance is calibrated: the kriged ones."""
        if not self.has_credit or self.estimation.variance != "auto":
            return []
        surfaces = self.population.surfaces
        return [name for name in surfaces if surfaces[name].for_sizing().errors.conditional]

    @cached_property
    def requirements(self) -> list[Requirement]:
        return requirements(self.population, self.targets)

    @cached_property
    def auxiliary(self) -> dict[str, Floats]:
        """The maps and the regression's covariates, by their columns in the table of units."""
        maps = self.population.surfaces if self.is_modelled else {}
        named = {
            COVARIATE + name: numeric(self.population.units, name, "estimation.covariates")
            for name in self.estimation.covariates
        }
        return {MAP + name: surface.prediction for name, surface in maps.items()} | named

    @cached_property
    def balancing(self) -> pd.DataFrame:
        return balancing_columns(self.population, self.selection)

    def simulated_frame(self, places: Places, members: list[Ints]) -> SimulatedFrame:
        """On these places, of which each stratum has its `members`."""
        balance = Balance.of(self.balancing.iloc[places.rows])
        return SimulatedFrame(
            members, self.points(places), self._assistance(places, members), balance
        )

    def _assistance(self, places: Places, members: list[Ints]) -> dict[str, Auxiliary]:
        found = {}
        for target in self.targets:
            if slopes := self.protocol.auxiliary_columns(target, self.auxiliary):
                values = np.column_stack(
                    [self.auxiliary[name][places.rows] for name in slopes]
                ).astype(float)
                for own in members:
                    values[own] -= values[own].mean(axis=0)
                found[target] = Auxiliary(
                    values, np.array(list(slopes.values())), self.estimation.shrinkage
                )
        return found

    @cached_property
    def unit_cost(self) -> Floats | None:
        if not isinstance(name := self.allocation.cost, str):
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
        rng = generator(self.strata.seed, "simulated units")
        places = self.population.simulated_places(MOST_UNITS, rng)
        return Realisations(self.population, places, self.strata.seed)

    def sizing(
        self,
        rows: Ints,
        labels: Ints,
        *,
        scale: Floats | float = 1.0,
        effort: float = 1,
        realisations: Realisations | None = None,
    ) -> Sizing:
        """The problem that these strata pose. Each row stands for `scale` times its size.

        `effort` is spent on simulating the credit for spread; with 0 there is no credit.
        """
        realisations = realisations or self.realisations
        moments = stratum_moments(self.population, rows, labels, realisations)
        flat = self.allocation.cost if isinstance(self.allocation.cost, float | int) else 1.0
        cost = np.full(len(moments.size), float(flat))
        if self.unit_cost is not None:
            share = self.population.share
            paid = self.unit_cost[rows] * (1 if share is None else share[rows])
            cost = np.bincount(labels, paid) / moments.size
        size = moments.size * scale
        moments = replace(moments, size=np.rint(size) if self.population.share is None else size)
        domain = np.zeros(len(cost), int)
        domain[labels] = self.population.domain[rows]
        high = np.ceil(moments.size).astype(int)
        if self.protocol.scheme.with_replacement or self.population.grid:
            high = np.full(len(cost), limits.SITES)
        low = np.minimum(self.allocation.min_per_stratum, high)
        spread = None
        if effort and self.has_credit:
            strata = simulated_members(rows, labels, realisations)
            over, neighbours = self.selection.spread_over, self.protocol.neighbours
            spread = SpreadCredit(realisations, strata, moments.size, over, neighbours, effort)
        finite, degrees = self.protocol.finite, self.protocol.degrees
        return Sizing(moments, domain, cost, low, high, finite, self.requirements, degrees, spread)

    @property
    def budget(self) -> float | None:
        """What may be spent on sites: their number if `n` is given, else money."""
        settings = self.allocation
        return settings.n or (settings.budget - settings.overhead if settings.budget else None)
