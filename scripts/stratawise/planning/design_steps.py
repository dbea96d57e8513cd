"""The steps from saved maps to a design's tables, which small and large frames share."""

from dataclasses import replace

import pandas as pd

from stratawise.arrays import Ints
from stratawise.config.stages import DesignChoices
from stratawise.frame.variables import MAPPED_CLASS
from stratawise.models.class_map import mapped_class_columns
from stratawise.models.population import Population
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.class_design import with_class_shares
from stratawise.planning.draft import unit_table
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification


def read_population(saved: SavedMaps, choices: DesignChoices, domain: str | None) -> Population:
    """Return the units with all that a design reads, and with the classes of maps under test."""
    population = saved.population(choices.targets, choices.variables, domain)
    mapped_classes = mapped_class_columns(choices.targets, saved.frame)
    return replace(population, units=population.units.assign(**mapped_classes))


def pose(population: Population, saved: SavedMaps, choices: DesignChoices) -> DesignProblem:
    """Return the problem that the settings pose for a population from `read_population`."""
    problem = DesignProblem.of(population, choices)
    return with_class_shares(problem, saved, _mapped_classes(population))


def design_units(problem: DesignProblem, strata: Stratification) -> pd.DataFrame:
    """Return the table of units, with all that the draw and the estimators need of each."""
    table = unit_table(problem.population, strata, problem.selection.spread_over)
    return table.assign(
        **problem.auxiliary, **problem.balancing, **_mapped_classes(problem.population)
    )


def _mapped_classes(population: Population) -> dict[str, Ints]:
    units = population.units
    return {name: units[name].to_numpy() for name in units if name.startswith(MAPPED_CLASS)}
