"""Strata by k-prototypes (Huang 1998): k-means for a mix of numeric and categorical variables.

A cluster's prototype has the means of its numeric variables and the modes of its categorical ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.randomness import Rng, subsample
from stratawise.strata.clusters import MOST_CLUSTERED_UNITS, start_count
from stratawise.strata.rule import Rule

# These steps are not compiled, so one start is charged as several starts of k-means.
_K_MEANS_STARTS_PER_START = 4
# Only a safeguard: a start ends when no unit changes its cluster.
_MOST_STEPS = 100
# This keeps the penalty finite where every categorical variable has a single class.
_LEAST_IMPURITY = 1e-9


@dataclass(frozen=True)
class _Prototypes:
    """The `means` and `modes`, with a row for each cluster, and the `penalty` for a mismatch."""

    means: Floats
    modes: Ints
    penalty: float

    def distances(self, values: Floats, classes: Ints) -> Floats:
        """Return each unit's distance to each prototype.

        It is the squared distance to the means, plus the penalty for each class off the mode.
        """
        columns = []
        for means, modes in zip(self.means, self.modes, strict=True):
            squared_distances = ((values - means) ** 2).sum(axis=1)
            mismatches = (classes != modes).sum(axis=1)
            columns.append(squared_distances + self.penalty * mismatches)
        return np.column_stack(columns)


def k_prototypes(
    values_at: Callable[[Ints], Floats],
    codes_by_variable: list[Ints],
    rows: Ints,
    count: int,
    rng: Rng,
    effort: float = 1,
) -> Rule:
    """Return at most `count` clusters of these rows as strata.

    `values_at` gives the standardised numeric variables of any rows. `codes_by_variable` has the
    classes of the categorical ones, in all the units of the frame.
    """

    def classes_at(some_rows: Ints) -> Ints:
        """Return these rows' classes, with a column for each categorical variable."""
        return np.column_stack([codes[some_rows] for codes in codes_by_variable])

    sample = subsample(rows, MOST_CLUSTERED_UNITS, rng)
    prototypes = _best_prototypes(values_at(sample), classes_at(sample), count, rng, effort)

    def label(rows_to_label: Ints) -> Ints:
        """Return the nearest prototype to each row."""
        distances = prototypes.distances(values_at(rows_to_label), classes_at(rows_to_label))
        return np.asarray(distances.argmin(axis=1))

    return Rule(label)


def _best_prototypes(
    values: Floats, classes: Ints, count: int, rng: Rng, effort: float
) -> _Prototypes:
    """Return the prototypes that lie nearest to the units, out of several random starts."""
    penalty = _mismatch_penalty(classes)
    _, distinct_units = np.unique(np.hstack([values, classes]), axis=0, return_index=True)
    count = min(count, len(distinct_units))
    starts = max(start_count(len(values), count, effort) // _K_MEANS_STARTS_PER_START, 1)
    candidates = []
    total_distances = []
    for _ in range(starts):
        seeds = rng.choice(distinct_units, count, replace=False)
        prototypes = _Prototypes(values[seeds], classes[seeds], penalty)
        total_distances.append(_fit_in_place(prototypes, values, classes))
        candidates.append(prototypes)
    return candidates[int(np.argmin(total_distances))]


def _mismatch_penalty(classes: Ints) -> float:
    """Return the penalty at which an average categorical variable varies like a standardised one.

    It is the inverse of their mean Gini impurity: the chance that two units differ in class.
    """
    impurities = []
    for codes in classes.T:
        shares = np.bincount(codes) / len(codes)
        impurities.append(1 - np.sum(shares**2))
    return 1 / max(float(np.mean(impurities)), _LEAST_IMPURITY)


def _fit_in_place(prototypes: _Prototypes, values: Floats, classes: Ints) -> float:
    """Move the prototypes to the middle of their clusters until these no longer change.

    Return the sum of the units' distances to their prototypes.
    """
    previous_labels = np.full(len(values), -1)
    for _ in range(_MOST_STEPS):
        distances = prototypes.distances(values, classes)
        labels = distances.argmin(axis=1)
        if np.array_equal(labels, previous_labels):
            break
        for h in np.unique(labels):
            is_member = labels == h
            prototypes.means[h] = values[is_member].mean(axis=0)
            prototypes.modes[h] = [np.bincount(codes).argmax() for codes in classes[is_member].T]
        previous_labels = labels
    return float(distances.min(axis=1).sum())
