"""From the name of a method to the strata of one domain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.choices import Strata
from stratawise.config.schema import STRATA_LAYER
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, coordinates, variable
from stratawise.models.population import Population
from stratawise.randomness import Rng, generator, subsample
from stratawise.strata import bounds, classes, clusters, grouping
from stratawise.strata.clusters import rough_k_means
from stratawise.strata.objective import Objective, SearchGoal
from stratawise.strata.rule import Rule

_KEY = "strata.by"


@dataclass(frozen=True)
class DomainProblem:
    """The rows of one domain, and what their strata are for."""

    population: Population
    rows: Ints
    settings: Strata
    goal: SearchGoal
    name: str

    def rng(self, purpose: object) -> Rng:
        return generator(self.settings.seed, self.name, purpose)

    @cached_property
    def objective(self) -> Objective:
        if not self.goal.surfaces:
            raise StratawiseError(
                f"`{self.settings.method}` needs a modelled target, or a numeric "
                "variable in `by`. With classes alone, use `cross` or `given`.",
                key="strata.method",
            )
        return Objective(self.goal, self.rows, self.rng("items"))

    @cached_property
    def by_area(self) -> Ints:
        """The rows, each about as often as its area calls for."""
        if self.population.share is None:
            return self.rows
        return self.population.some_places(self.rows, 200_000, self.rng("area"), 20_000).rows

    @property
    def by(self) -> list[str]:
        return self.settings.by or list(self.population.surfaces)

    def classes(self, name: str) -> pd.Categorical:
        return as_classes(variable(self.population.units, name, _KEY))

    def scaled(self, names: list[str]) -> Callable[[Ints], Floats]:
        """These numeric variables at any rows, in units of their deviation in the domain."""
        columns = [self.population.values(name, _KEY) for name in names]
        scales = [(column[self.rows].mean(), column[self.rows].std() or 1) for column in columns]
        return lambda rows: (
            np.reshape(
                [
                    (c[rows] - mean) / scale
                    for c, (mean, scale) in zip(columns, scales, strict=True)
                ],
                (len(names), len(rows)),
            ).T
        )

    @cached_property
    def atoms(self) -> Ints:
        """Cross-classes of the variables, numeric ones in classes by k-means."""
        codes = []
        for name in self.by:
            if not self.population.is_numeric(name, _KEY):
                codes.append(self.classes(name).codes[self.rows])
                continue
            values = self.population.values(name, _KEY)
            sample = values[subsample(self.by_area, 20_000, self.rng(name))]
            found = rough_k_means(sample[:, None], None, self.settings.bins or 15, self.rng(name))
            centres = np.sort(np.bincount(found, sample) / np.bincount(found))
            codes.append(np.searchsorted((centres[1:] + centres[:-1]) / 2, values[self.rows]))
        return classes.cross_classes(codes)


def _optimal(problem: DomainProblem, count: int, effort: float) -> Rule:
    return grouping.optimal(problem.objective, count, problem.rng(count), effort)


def _atomic(problem: DomainProblem, count: int, effort: float) -> Rule:
    return grouping.atomic(
        problem.objective, problem.rows, problem.atoms, count, problem.rng(count), effort
    )


def _bounds(problem: DomainProblem, count: int, effort: float) -> Rule:
    variables = {name: problem.population.values(name, _KEY) for name in problem.by}
    return bounds.bounds(problem.objective, variables, count, problem.rng(count), effort)


def _cum_root_f(problem: DomainProblem, count: int, _: float) -> Rule:
    if len(problem.by) != 1:
        raise StratawiseError("`cum_root_f` takes one variable. Name it here.", key="strata.by")
    values = problem.population.values(problem.by[0], _KEY)
    return classes.cum_root_f(
        problem.by[0], values, problem.by_area, count, problem.settings.bins or 500
    )


def _kmeans(problem: DomainProblem, count: int, effort: float) -> Rule:
    numeric = [name for name in problem.by if problem.population.is_numeric(name, _KEY)]
    points, rng = problem.scaled(numeric), problem.rng(count)
    if codes := [problem.classes(name).codes for name in problem.by if name not in numeric]:
        return clusters.k_prototypes(points, codes, problem.by_area, count, rng, effort)
    return clusters.k_means(points, problem.by_area, count, rng, effort)


def _geographic(problem: DomainProblem, count: int, effort: float) -> Rule:
    def places(rows: Ints) -> Floats:
        return coordinates(problem.population.units, "strata.method: geographic", rows)

    if not problem.settings.equal_area:
        return clusters.k_means(places, problem.by_area, count, problem.rng(count), effort)
    from stratawise.strata.equal_area import equal_area

    rows, rng = problem.rows, problem.rng(count)
    return Rule.listed(
        rows, equal_area(places(rows), count, rng, effort, problem.population.weights(rows))
    )


def _cross(problem: DomainProblem, _: int, __: float) -> Rule:
    population, settings, rows = problem.population, problem.settings, problem.rows
    found, likeness = {}, []
    for name in problem.by:
        if population.is_numeric(name, _KEY):
            values = population.values(name, _KEY)[rows]
            edges = classes.cum_root_f_bounds(values, settings.bins or 3)
            found[name] = as_classes(np.searchsorted(edges, values, side="right") + 1)
            likeness.append(problem.scaled([name])(rows))
        else:
            found[name] = problem.classes(name)[rows]
            likeness.append(np.eye(len(found[name].categories), dtype=bool)[found[name].codes])
    if targets := [name for name in population.surfaces if name not in settings.by]:
        likeness = [problem.scaled(targets)(rows)]
    least = settings.min_size or int(np.ceil(0.02 * len(rows)))
    most = None if settings.count == "auto" else settings.count
    return classes.cross(rows, found, np.hstack(likeness), least, most)


def _given(problem: DomainProblem, _: int, __: float) -> Rule:
    name = STRATA_LAYER if problem.settings.path else problem.settings.by[0]
    return classes.given(problem.classes(name), problem.settings.merge)


def _none(_: DomainProblem, __: int, ___: float) -> Rule:
    return Rule(np.zeros_like)


METHODS: dict[str, Callable[[DomainProblem, int, float], Rule]] = {
    "optimal": _optimal,
    "bounds": _bounds,
    "atomic": _atomic,
    "cum_root_f": _cum_root_f,
    "kmeans": _kmeans,
    "geographic": _geographic,
    "cross": _cross,
    "given": _given,
    "none": _none,
}
WITHOUT_A_COUNT = ("cross", "given", "none")
SEARCHES = ("optimal", "bounds", "atomic")
