"""Strata from the classes of categorical variables: crossed with each other, or as given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, suggest
from stratawise.strata.rule import Rule


def cross_classes(codes_by_variable: list[Ints]) -> Ints:
    """Return each unit's combination of classes, as a number.

    The combinations that occur are numbered from 0, in the order of the classes.
    """
    combined = np.zeros(len(codes_by_variable[0]), np.int64)
    for codes in codes_by_variable:
        class_count = int(codes.max()) + 1
        # Numbering anew after each variable keeps the numbers from overflowing.
        combined, _ = pd.factorize(combined * class_count + codes, sort=True)
    return combined


def cross(
    rows: Ints,
    variables: Mapping[str, pd.Categorical],
    features: Floats,
    fewest_units: int,
    most_strata: int | None,
    counts: Floats | None = None,
) -> Rule:
    """Return the cross-classes of the variables as strata, with the small ones merged.

    `variables` and `features` have an entry for each of the domain's `rows`. A stratum is named
    like `soil=clay_use=grass+2`, if two other cross-classes have joined it. `counts` has the
    number of units that each row stands for, unless that is 1.
    """
    labels = cross_classes([classes.codes for classes in variables.values()])
    _, first_units = np.unique(labels, return_index=True)
    if len(first_units) > limits.STRATA:
        raise StratawiseError(
            f"these variables make {len(first_units):,} cross-classes, and the most is "
            f"{limits.STRATA:,}. Cross fewer, or use `method: atomic`.",
            key="strata.by",
        )
    counts = np.ones(len(rows)) if counts is None else counts
    most_classes = most_strata or len(first_units)
    hosts = _merge_small_classes(labels, counts, features, fewest_units, most_classes)
    classes_held = np.bincount(hosts, minlength=len(hosts))
    names = []
    for unit, held in zip(first_units, classes_held, strict=True):
        name = "_".join(f"{variable}={classes[unit]}" for variable, classes in variables.items())
        names.append(f"{name}+{held - 1}" if held > 1 else name)
    return Rule.listed(rows, hosts[labels], names)


def _merge_small_classes(
    labels: Ints, counts: Floats, features: Floats, fewest_units: int, most_classes: int
) -> Ints:
    """Return for each class the class that it has joined, which is itself if it remains.

    The smallest class joins the one nearest to it in the mean of the `features`, until each has
    `fewest_units` and at most `most_classes` remain.
    """
    sizes = np.bincount(labels, counts)
    sums = np.column_stack([np.bincount(labels, counts * column) for column in features.T])
    hosts = np.arange(len(sizes))
    remaining = np.arange(len(sizes))
    while len(remaining) > 1:
        smallest = remaining[np.argmin(sizes[remaining])]
        if sizes[smallest] >= fewest_units and len(remaining) <= most_classes:
            break
        remaining = remaining[remaining != smallest]
        means = sums[remaining] / sizes[remaining, None]
        squared_distances = np.sum((means - sums[smallest] / sizes[smallest]) ** 2, axis=1)
        nearest = remaining[np.argmin(squared_distances)]
        sizes[nearest] += sizes[smallest]
        sums[nearest] += sums[smallest]
        hosts[hosts == smallest] = nearest
    return hosts


def given(classes: pd.Categorical, merge: Mapping[str, list[str]]) -> Rule:
    """Return the classes as strata. `merge` maps new names to the classes that they join."""
    stratum_of_class = {name: name for name in classes.categories}
    for new_name, parts in merge.items():
        if new_name in stratum_of_class and new_name not in parts:
            raise StratawiseError(
                f'"{new_name}" is a stratum already. List it among its parts, or choose another '
                "name.",
                key="strata.merge",
            )
        for part in parts:
            if part not in stratum_of_class:
                raise StratawiseError(
                    f'there is no stratum "{part}". {suggest(part, stratum_of_class)}',
                    key=f"strata.merge.{new_name}",
                )
            if stratum_of_class[part] != part:
                raise StratawiseError(f'"{part}" is merged twice. Keep one.', key="strata.merge")
            stratum_of_class[part] = new_name
    label_of_class, names = pd.factorize(pd.Series(stratum_of_class))
    return Rule(lambda rows: label_of_class[classes.codes[rows]], list(names))
