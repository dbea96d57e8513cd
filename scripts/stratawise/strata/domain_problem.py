"""One domain that is to be stratified, with what the methods need to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.choices import Strata
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, variable
from stratawise.models.population import Population
from stratawise.randomness import Rng, generator, subsample
from stratawise.strata.classes import cross_classes
from stratawise.strata.clusters import MOST_CLUSTERED_UNITS, rough_k_means
from stratawise.strata.objective import Objective, SearchGoal

# The key that an error about a stratifying variable names.
_BY_KEY = "strata.by"
# This bounds the time and memory of a draw by area.
_MOST_ROWS_BY_AREA = 200_000
# In a small domain, rows must recur many times for their numbers to reflect their areas.
_FEWEST_ROWS_BY_AREA = 20_000
# An atom cannot be split, so a numeric variable gets more classes than there usually are strata.
_DEFAULT_ATOM_BINS = 15


@dataclass(frozen=True)
class DomainProblem:
    """The `rows` of the domain with this `name`, and the `goal` that their strata are for.

    What does not depend on the number of strata is cached, since `count: auto` tries many.
    """

    population: Population
    rows: Ints
    settings: Strata
    goal: SearchGoal
    name: str

    @property
    def where(self) -> str:
        """Return the words that name the domain in a line of progress, if there are several."""
        return f" in domain {self.name}" if len(self.population.domain_names) > 1 else ""

    def rng(self, purpose: object) -> Rng:
        """Return a new generator whose numbers depend only on the seed, domain and purpose."""
        return generator(self.settings.seed, self.name, purpose)

    @cached_property
    def objective(self) -> Objective:
        """Return the cost of the sample as a function of the strata, for the searches."""
        if not self.goal.surfaces:
            raise StratawiseError(
                f"`{self.settings.method}` needs a modelled target, or a numeric "
                "variable in `by`. With classes alone, use `cross` or `given`.",
                key="strata.method",
            )
        return Objective(self.goal, self.rows, self.rng("items"))

    @cached_property
    def rows_by_area(self) -> Ints:
        """Return the rows, each about as often as its area calls for."""
        if self.population.share is None:
            return self.rows
        places = self.population.some_places(
            self.rows, _MOST_ROWS_BY_AREA, self.rng("area"), _FEWEST_ROWS_BY_AREA
        )
        return places.rows

    @property
    def variables(self) -> list[str]:
        """Return the names of the stratifying variables: those in `by`, or else the targets."""
        return self.settings.by or list(self.population.surfaces)

    def is_numeric(self, name: str) -> bool:
        """Return whether a variable holds numbers, and not classes."""
        return self.population.is_numeric(name, _BY_KEY)

    def values(self, name: str) -> Floats:
        """Return a numeric variable, or a target's prediction, in all the units of the frame."""
        return self.population.values(name, _BY_KEY)

    def classes(self, name: str) -> pd.Categorical:
        """Return a variable as classes, in all the units of the frame."""
        return as_classes(variable(self.population.units, name, _BY_KEY))

    def standardiser(self, names: list[str]) -> Callable[[Ints], Floats]:
        """Return a function that gives these numeric variables at any rows, one in each column.

        Each is scaled to a mean of 0 and a standard deviation of 1 in the domain.
        """
        columns = [self.values(name) for name in names]
        means = [column[self.rows].mean() for column in columns]
        deviations = [column[self.rows].std() or 1 for column in columns]

        def standardised(rows: Ints) -> Floats:
            """Return the standardised variables at these rows."""
            scores = [
                (column[rows] - mean) / deviation
                for column, mean, deviation in zip(columns, means, deviations, strict=True)
            ]
            # The shape is spelt out for the case of no variables.
            return np.reshape(scores, (len(names), len(rows))).T

        return standardised

    @cached_property
    def atoms(self) -> Ints:
        """Return the cross-class of the stratifying variables that each row lies in."""
        codes_by_variable = []
        for name in self.variables:
            if self.is_numeric(name):
                codes_by_variable.append(self._k_means_classes(name))
            else:
                codes_by_variable.append(self.classes(name).codes[self.rows])
        return cross_classes(codes_by_variable)

    def _k_means_classes(self, name: str) -> Ints:
        """Return each row's class on a numeric variable, by k-means and in rising order."""
        values = self.values(name)
        sample = values[subsample(self.rows_by_area, MOST_CLUSTERED_UNITS, self.rng(name))]
        bins = self.settings.bins or _DEFAULT_ATOM_BINS
        labels = rough_k_means(sample[:, None], None, bins, self.rng(name))
        centres = np.sort(np.bincount(labels, sample) / np.bincount(labels))
        midpoints = (centres[1:] + centres[:-1]) / 2
        return np.searchsorted(midpoints, values[self.rows])
