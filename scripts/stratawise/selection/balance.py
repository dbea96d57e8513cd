"""One draw over all strata, balanced on variables and on the classes of maps.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints

# How the units' columns begin that hold a variable to balance on, and a map's classes.
BALANCE, MARGIN = "balanced_on:", "margin_of:"


@dataclass(frozen=True)
class Balance:
    """For each unit: its variables, in standard deviations from their means, and its classes.

    No two maps share the number of a class.
    """

    variables: Floats
    classes: Ints

    @classmethod
    def of(cls, units: pd.DataFrame) -> "Balance":
        variables = units[[name for name in units if name.startswith(BALANCE)]].to_numpy(float)
        maps = [units[name].astype("category").cat for name in units if name.startswith(MARGIN)]
        classes, first = np.empty((len(units), len(maps)), np.int64), 0
        for k, own in enumerate(maps):
            classes[:, k] = first + own.codes.to_numpy(np.int64)
            first += len(own.categories)
        return cls(variables, classes)

    def at(self, rows: Ints) -> "Balance":
        return Balance(self.variables[rows], self.classes[rows])

    def columns(self) -> Floats:
        """A column of ones and zeros for each class, and then the variables."""
        flags = [own[:, None] == np.unique(own)[1:] for own in self.classes.T]
        return np.hstack([*flags, self.variables])


def local_cube(
    state: Ints,
    points: Floats,
    probability: Floats,
    stratum: Ints,
    balance: Balance,
    area: Floats | float = 1.0,
) -> Ints:
    """The units drawn. The probabilities of each stratum must add up to a whole number.

    A unit counts in the totals by its `area`. Where not all constraints can be kept to the end,
    the variables give way first, from the last; then the classes, but only to a whole number.
    """
    from stratawise.selection import cube

    p, points = probability.astype(float), np.ascontiguousarray(points, float)
    stratum, classes = stratum.astype(np.int64), balance.classes
    weight = area / p
    x = np.ascontiguousarray(balance.variables * (weight / weight.max())[:, None])
    kind = stratum
    for own in classes.T:
        kind = pd.factorize(kind * (own.max() + 1) + own)[0]
    cube.thin_in_boxes(state, points, p, x, kind)
    axes = np.argsort(-np.ptp(points[(p > 0)], axis=0), kind="stable")
    for kept in range(x.shape[1], -1, -1):
        rest = np.flatnonzero((p > 0) & (p < 1))
        rest = rest[np.argsort(points[rest, axes[0]], kind="stable")]
        own = p[rest]
        near, totals = (np.ascontiguousarray(a) for a in (points[rest][:, axes], x[rest, :kept]))
        cube.fly(state, near, own, totals, stratum[rest], classes[rest])
        p[rest] = own
    if classes.size and (rest := np.flatnonzero((p > 0) & (p < 1))).size:
        p[rest] = _round_classes(state, p[rest], stratum[rest], classes[rest])
    return np.flatnonzero(p > 0.5)


def _round_classes(state: Ints, p: Floats, stratum: Ints, classes: Ints) -> Floats:
    """Decide the last units so that each class gets its expected count, rounded down or up.

    A made-up unit in each class fills its count to a whole number. With two maps, or with strata
    and one map, that always succeeds. With more, the class with the fewest units gives way.
    """
    from stratawise.selection import cube

    count, blocks = len(p), [(p, stratum, classes)]
    for k, own in enumerate(classes.T):
        names, which = np.unique(own, return_inverse=True)
        fillers = np.full((len(names), classes.shape[1]), -1)
        fillers[:, k] = names
        blocks.append((-np.bincount(which, p) % 1, np.full(len(names), -1 - k), fillers))
    p, stratum, classes = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    while (rest := np.flatnonzero((p > 1e-9) & (p < 1 - 1e-9))).size:
        own, nowhere = p[rest], np.zeros((len(rest), 1))
        cube.fly(state, nowhere, own, np.empty((len(rest), 0)), stratum[rest], classes[rest])
        p[rest] = own
        stuck = classes[rest[(own > 1e-9) & (own < 1 - 1e-9)]]
        names, counts = np.unique(stuck[stuck >= 0], return_counts=True)
        if not len(names):
            break
        classes[classes == names[np.argmin(counts)]] = -1
    return p[:count]
