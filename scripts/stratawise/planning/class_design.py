"""A target with classes, as the design sees it: a variable of ones and zeros for each class."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.config.derivation import share_name
from stratawise.config.precision import Precision
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.variables import MAPPED_CLASS
from stratawise.models.class_chances import (
    ClassIndicator,
    chances_from_accuracy,
    class_shares,
    stated_accuracy,
)
from stratawise.models.population import Population
from stratawise.models.saved_maps import SavedMaps
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem


def with_class_shares(
    problem: DesignProblem, maps: SavedMaps, mapped: Mapping[str, Ints]
) -> DesignProblem:
    """Return the problem with a target and a map for the share of each class that it is sized for.

    Those are the classes with a limit or, in a study without limits, all classes that are mapped.
    `mapped` has the units' columns of the maps under test.
    """
    targets = dict(problem.targets)
    surfaces = dict(problem.population.surfaces)
    for name, target in problem.targets.items():
        is_sized_for = target.precision or (target.map and not problem.has_limits)
        if not (target.classes and is_sized_for):
            continue
        classes = mapped.get(MAPPED_CLASS + name, np.zeros(len(problem.population), np.int8))
        chances = expected_chances(problem.population, maps, name, target, classes)
        for label, precision in _precision_by_label(target, classes).items():
            chance = chances[classes, target.labels.index(label)]
            _check_class_is_expected(chance, name, label)
            share = share_name(name, label)
            surfaces[share] = Surface(chance, chance * (1 - chance), ClassIndicator())
            targets[share] = Target(prediction=share, variance=share, precision=precision)
    population = replace(problem.population, surfaces=surfaces)
    return replace(problem, population=population, targets=targets)


def expected_chances(
    population: Population, maps: SavedMaps, name: str, target: Target, classes: Ints
) -> Floats:
    """Return the chance of each true class in each mapped one: by the prior, or by the accuracy."""
    if target.source == "classes":
        return np.array(maps.records[name]["chances"])
    typical = population.typical
    areas = population.weights(typical)
    shares = class_shares(classes[typical], areas, len(target.labels))
    return chances_from_accuracy(shares, stated_accuracy(target))


def _precision_by_label(target: Target, classes: Ints) -> dict[str, Precision | None]:
    """Return the classes that the design is for, each with its limit in the whole area, if any."""
    if target.precision:
        return {label: Precision(overall=limit) for label, limit in target.class_limits.items()}
    mapped_labels = [target.labels[position] for position in np.unique(classes)]
    return dict.fromkeys(mapped_labels if len(mapped_labels) > 1 else [])


def _check_class_is_expected(chance: Floats, name: str, label: str) -> None:
    """Refuse a limit on a class that is expected nowhere, or everywhere."""
    if not (chance * (1 - chance)).any():
        extent = "nothing but" if chance.any() else "no"
        raise StratawiseError(
            f"the map has {extent} {label}, so its accuracy does not tell how much there is. Size "
            "the sample from a prior with labels, or set `allocation.n` in place of the limit.",
            key=f"targets.{name}.precision.classes",
        )
