"""From the name of a method to the strata of one domain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.design import Strata
from stratawise.config.model import STRATA_LAYER
from stratawise.design.population import Population
from stratawise.design.realisations import generator, some_of
from stratawise.design.strata import bounds, classes, clusters, grouping
from stratawise.design.strata.objective import Goal, Objective
from stratawise.design.strata.rule import Rule
from stratawise.errors import StratawiseError
from stratawise.frame.units import as_classes, coordinates, variable

_KEY = "strata.by"


@dataclass(frozen=True)
class Task:
    """The rows of one domain, and what their strata are for."""

    population: Population
    rows: Ints
    settings: Strata
    goal: Goal
    name: str

    def rng(self, purpose: object) -> np.random.Generator:
        return generator(self.settings.seed, self.name, purpose)

    @cached_property
    def objective(self) -> Objective:
        if not self.goal.surfaces:
            raise StratawiseError(
                f"strata.method: `{self.settings.method}` needs a modelled target, or a numeric "
                "variable in `by`. With classes alone, use `cross` or `given`."
            )
        return Objective(self.goal, self.rows, self.rng("items"))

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
            sample = values[some_of(self.rows, 20_000, self.rng(name))]
            found = grouping.lloyd(
                sample[:, None], np.ones(len(sample)), self.settings.bins or 15, self.rng(name)
            )
            centres = np.sort(np.bincount(found, sample) / np.bincount(found))
            codes.append(np.searchsorted((centres[1:] + centres[:-1]) / 2, values[self.rows]))
        return classes.cross_classes(codes)


def _optimal(task: Task, count: int, effort: float) -> Rule:
    return grouping.optimal(task.objective, count, task.rng(count), effort)


def _atomic(task: Task, count: int, effort: float) -> Rule:
    return grouping.atomic(task.objective, task.rows, task.atoms, count, task.rng(count), effort)


def _bounds(task: Task, count: int, effort: float) -> Rule:
    variables = {name: task.population.values(name, _KEY) for name in task.by}
    return bounds.bounds(task.objective, variables, count, task.rng(count), effort)


def _cum_root_f(task: Task, count: int, _: float) -> Rule:
    if len(task.by) != 1:
        raise StratawiseError("strata.by: `cum_root_f` takes one variable. Name it here.")
    values = task.population.values(task.by[0], _KEY)
    return classes.cum_root_f(task.by[0], values, task.rows, count, task.settings.bins or 500)


def _kmeans(task: Task, count: int, effort: float) -> Rule:
    numeric = [name for name in task.by if task.population.is_numeric(name, _KEY)]
    points, rng = task.scaled(numeric), task.rng(count)
    if codes := [task.classes(name).codes for name in task.by if name not in numeric]:
        return clusters.k_prototypes(points, codes, task.rows, count, rng, effort)
    return clusters.k_means(points, task.rows, count, rng, effort)


def _geographic(task: Task, count: int, effort: float) -> Rule:
    def places(rows: Ints) -> Floats:
        return coordinates(task.population.units, "strata.method: geographic", rows)

    if not task.settings.equal_area:
        return clusters.k_means(places, task.rows, count, task.rng(count), effort)
    from stratawise.design.strata.equal_area import equal_area

    return Rule.listed(task.rows, equal_area(places(task.rows), count, task.rng(count), effort))


def _cross(task: Task, _: int, __: float) -> Rule:
    population, settings, rows = task.population, task.settings, task.rows
    found, likeness = {}, []
    for name in task.by:
        if population.is_numeric(name, _KEY):
            values = population.values(name, _KEY)[rows]
            edges = classes.cum_root_f_bounds(values, settings.bins or 3)
            found[name] = as_classes(np.searchsorted(edges, values, side="right") + 1)
            likeness.append(task.scaled([name])(rows))
        else:
            found[name] = task.classes(name)[rows]
            likeness.append(np.eye(len(found[name].categories), dtype=bool)[found[name].codes])
    if targets := [name for name in population.surfaces if name not in settings.by]:
        likeness = [task.scaled(targets)(rows)]
    least = settings.min_size or int(np.ceil(0.02 * len(rows)))
    most = None if settings.count == "auto" else settings.count
    return classes.cross(rows, found, np.hstack(likeness), least, most)


def _given(task: Task, _: int, __: float) -> Rule:
    name = STRATA_LAYER if task.settings.path else task.settings.by[0]
    return classes.given(task.classes(name), task.settings.merge)


def _none(_: Task, __: int, ___: float) -> Rule:
    return Rule(np.zeros_like)


METHODS: dict[str, Callable[[Task, int, float], Rule]] = {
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
