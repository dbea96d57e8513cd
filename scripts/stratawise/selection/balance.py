"""One draw over all strata, balanced on variables and on the classes of maps.

Sealed plans are checked by running this again, so its results for given input must never change.
The compiled modules are imported on use, since estimation needs `Balance` but not numba.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.selection.draw_constants import ROUNDING_TOLERANCE

# The prefix of the units' columns that hold a variable to balance on.
BALANCE = "balanced_on:"
# The prefix of the units' columns that hold a map's classes.
MARGIN = "margin_of:"


@dataclass(frozen=True)
class Balance:
    """What a sample is balanced on, with a row for each unit."""

    # A column for each variable, in standard deviations from its mean.
    variables: Floats
    # A column for each map. No two maps share the number of a class.
    classes: Ints

    @classmethod
    def of(cls, units: pd.DataFrame) -> "Balance":
        """Return the balancing variables and the classes that a table of units holds."""
        variable_names = [name for name in units if name.startswith(BALANCE)]
        map_names = [name for name in units if name.startswith(MARGIN)]
        classes = np.empty((len(units), len(map_names)), np.int64)
        first_number = 0
        for column, name in enumerate(map_names):
            map_classes = units[name].astype("category").cat
            classes[:, column] = first_number + map_classes.codes.to_numpy(np.int64)
            first_number += len(map_classes.categories)
        return cls(units[variable_names].to_numpy(float), classes)

    def at(self, rows: Ints) -> "Balance":
        """Return the same for these units only."""
        return Balance(self.variables[rows], self.classes[rows])

    def columns(self) -> Floats:
        """Return an indicator column for each class but a map's first, and then the variables."""
        indicators = [
            map_classes[:, None] == np.unique(map_classes)[1:] for map_classes in self.classes.T
        ]
        return np.hstack([*indicators, self.variables])


def local_cube(
    state: Ints,
    points: Floats,
    probability: Floats,
    stratum: Ints,
    balance: Balance,
    area: Floats | float = 1.0,
) -> Ints:
    """Return the units of a balanced and well-spread sample (Grafström and Tillé 2013).

    The probabilities of each stratum must add up to a whole number. A unit counts in the totals by
    its `area`. Where not all constraints can be kept to the end, the variables give way first,
    from the last; then the classes, but only to a whole number.
    """
    from stratawise.selection import box_thinning, cube, pivotal

    # This copy is moved step by step to zeros and ones.
    probability = probability.astype(float)
    points = np.ascontiguousarray(points, float)
    stratum = stratum.astype(np.int64)
    classes = balance.classes
    weight = area / probability
    balancing = np.ascontiguousarray(balance.variables * (weight / weight.max())[:, None])

    cross_class = _cross_classes(stratum, classes)
    box_thinning.thin_in_boxes(state, points, probability, balancing, cross_class)

    axes = pivotal.widest_axes_first(points[probability > 0])
    for kept_variables in range(balancing.shape[1], -1, -1):
        undecided = np.flatnonzero(_is_undecided(probability))
        undecided = undecided[np.argsort(points[undecided, axes[0]], kind="stable")]
        outcome = probability[undecided]
        cube.flight_phase(
            state,
            np.ascontiguousarray(points[undecided][:, axes]),
            outcome,
            np.ascontiguousarray(balancing[undecided, :kept_variables]),
            stratum[undecided],
            classes[undecided],
        )
        probability[undecided] = outcome

    undecided = np.flatnonzero(_is_undecided(probability))
    if classes.size and undecided.size:
        probability[undecided] = _round_classes(
            state, probability[undecided], stratum[undecided], classes[undecided]
        )
    return np.flatnonzero(probability > 0.5)


def _is_undecided(probability: Floats, tolerance: float = 0.0) -> Flags:
    return (probability > tolerance) & (probability < 1 - tolerance)


def _cross_classes(stratum: Ints, classes: Ints) -> Ints:
    """Return for each unit a number for its combination of a stratum and a class of each map."""
    combined = stratum
    for map_classes in classes.T:
        combined = pd.factorize(combined * (map_classes.max() + 1) + map_classes)[0]
    return combined


def _round_classes(state: Ints, probability: Floats, stratum: Ints, classes: Ints) -> Floats:
    """Return the last units decided so that each class gets its expected count, rounded down or up.

    A made-up unit in each class fills its count to a whole number. With two maps, or with strata
    and one map, that always succeeds. With more, the class with the fewest units gives way.
    """
    from stratawise.selection import cube

    real_units = len(probability)
    probability, stratum, classes = _with_filler_units(probability, stratum, classes)
    while _is_undecided(probability, ROUNDING_TOLERANCE).any():
        undecided = np.flatnonzero(_is_undecided(probability, ROUNDING_TOLERANCE))
        outcome = probability[undecided]
        same_place = np.zeros((len(undecided), 1))
        no_variables = np.empty((len(undecided), 0))
        cube.flight_phase(
            state, same_place, outcome, no_variables, stratum[undecided], classes[undecided]
        )
        probability[undecided] = outcome

        stuck_classes = classes[undecided[_is_undecided(outcome, ROUNDING_TOLERANCE)]]
        numbers, counts = np.unique(stuck_classes[stuck_classes >= 0], return_counts=True)
        if not len(numbers):
            break
        classes[classes == numbers[np.argmin(counts)]] = -1
    return probability[:real_units]


def _with_filler_units(
    probability: Floats, stratum: Ints, classes: Ints
) -> tuple[Floats, Ints, Ints]:
    """Return the three arrays with a made-up unit for each class, which makes its count whole.

    The made-up units of a map form a stratum of their own, and have no class on any other map.
    """
    all_probabilities = [probability]
    all_strata = [stratum]
    all_classes = [classes]
    for column, map_classes in enumerate(classes.T):
        numbers, class_of_unit = np.unique(map_classes, return_inverse=True)
        expected_counts = np.bincount(class_of_unit, probability)
        filler_classes = np.full((len(numbers), classes.shape[1]), -1)
        filler_classes[:, column] = numbers
        all_probabilities.append((-expected_counts) % 1)
        all_strata.append(np.full(len(numbers), -1 - column))
        all_classes.append(filler_classes)
    return (
        np.concatenate(all_probabilities),
        np.concatenate(all_strata),
        np.concatenate(all_classes),
    )
