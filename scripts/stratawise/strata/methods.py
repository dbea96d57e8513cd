"""From the name of a method to the strata of one domain.

Each method takes the domain, the most strata to make, and the effort as a multiple of the usual.
"""

from collections.abc import Callable

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.config.schema import STRATA_LAYER
from stratawise.errors import StratawiseError
from stratawise.frame.variables import as_classes, coordinates
from stratawise.strata import classes, grouping
from stratawise.strata.bounds import optimal_bounds
from stratawise.strata.clusters import k_means
from stratawise.strata.cum_root_f import DEFAULT_BINS, cum_root_f, cum_root_f_bounds
from stratawise.strata.domain_problem import DomainProblem
from stratawise.strata.k_prototypes import k_prototypes
from stratawise.strata.rule import Rule

# Cross-classes multiply, so a numeric variable is only cut into low, middle and high.
_DEFAULT_CROSS_BINS = 3
# A cross-class with a smaller share of the domain would take more sites than its size warrants.
_DEFAULT_LEAST_CROSS_SHARE = 0.02


def _optimal(problem: DomainProblem, count: int, effort: float) -> Rule:
    """Group single units into the strata that make the sample cheapest."""
    return grouping.optimal(problem.objective, count, problem.rng(count), effort)


def _atomic(problem: DomainProblem, count: int, effort: float) -> Rule:
    """Group the variables' cross-classes into the strata that make the sample cheapest."""
    rng = problem.rng(count)
    return grouping.atomic(problem.objective, problem.rows, problem.atoms, count, rng, effort)


def _bounds(problem: DomainProblem, count: int, effort: float) -> Rule:
    """Set the upper bounds on the variables that make the sample cheapest."""
    variables = {name: problem.values(name) for name in problem.variables}
    return optimal_bounds(problem.objective, variables, count, problem.rng(count), effort)


def _cum_root_f(problem: DomainProblem, count: int, _effort: float) -> Rule:
    """Cut one variable by the cum-root-f rule."""
    if len(problem.variables) != 1:
        raise StratawiseError("`cum_root_f` takes one variable. Name it here.", key="strata.by")
    name = problem.variables[0]
    bins = problem.settings.bins or DEFAULT_BINS
    return cum_root_f(name, problem.values(name), problem.rows_by_area, count, bins)


def _kmeans(problem: DomainProblem, count: int, effort: float) -> Rule:
    """Cluster the standardised variables: by k-means or, if any has classes, by k-prototypes."""
    numeric = [name for name in problem.variables if problem.is_numeric(name)]
    categorical = [name for name in problem.variables if name not in numeric]
    values_at = problem.standardiser(numeric)
    rng = problem.rng(count)
    if categorical:
        codes = [problem.classes(name).codes for name in categorical]
        return k_prototypes(values_at, codes, problem.rows_by_area, count, rng, effort)
    return k_means(values_at, problem.rows_by_area, count, rng, effort)


def _geographic(problem: DomainProblem, count: int, effort: float) -> Rule:
    """Cluster the coordinates into compact strata, of equal area if the settings ask for it."""

    def xy_at(rows: Ints) -> Floats:
        """Return the coordinates of these rows."""
        return coordinates(problem.population.units, "strata.method: geographic", rows)

    rng = problem.rng(count)
    if not problem.settings.equal_area:
        return k_means(xy_at, problem.rows_by_area, count, rng, effort)
    # Its compiled loop is set up on import, which the other methods need not wait for.
    from stratawise.strata.equal_area import equal_area

    area = problem.population.weights(problem.rows)
    labels = equal_area(xy_at(problem.rows), count, rng, effort, area)
    return Rule.listed(problem.rows, labels)


def _cross(problem: DomainProblem, _count: int, _effort: float) -> Rule:
    """Cross the variables' classes. A numeric variable is first cut by the cum-root-f rule."""
    settings = problem.settings
    rows = problem.rows
    variables = {}
    features = []
    for name in problem.variables:
        if problem.is_numeric(name):
            values = problem.values(name)[rows]
            bounds = cum_root_f_bounds(values, settings.bins or _DEFAULT_CROSS_BINS)
            variables[name] = as_classes(np.searchsorted(bounds, values, side="right") + 1)
            features.append(problem.standardiser([name])(rows))
        else:
            variables[name] = problem.classes(name)[rows]
            indicators = np.eye(len(variables[name].categories), dtype=bool)
            features.append(indicators[variables[name].codes])

    # A small class joins the one most like it: in the targets if it can, and else in the variables.
    targets = [name for name in problem.population.surfaces if name not in settings.by]
    if targets:
        features = [problem.standardiser(targets)(rows)]
    # A unit of a subsample counts for all those that it stands for.
    counts = problem.population.weights(rows) if problem.population.is_subsample else None
    unit_count = len(rows) if counts is None else counts.sum()
    fewest_units = settings.min_size or int(np.ceil(_DEFAULT_LEAST_CROSS_SHARE * unit_count))
    most_strata = None if settings.count == "auto" else settings.count
    return classes.cross(rows, variables, np.hstack(features), fewest_units, most_strata, counts)


def _given(problem: DomainProblem, _count: int, _effort: float) -> Rule:
    """Take the strata from the user's map, or from the classes of one variable."""
    name = STRATA_LAYER if problem.settings.path else problem.settings.by[0]
    return classes.given(problem.classes(name), problem.settings.merge)


def _none(_problem: DomainProblem, _count: int, _effort: float) -> Rule:
    """Put the whole domain into one stratum."""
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
# The methods for which no number of strata is chosen.
WITHOUT_A_COUNT = ("cross", "given", "none")
# The methods that minimise the domain's objective.
SEARCHES = ("optimal", "bounds", "atomic")
