"""Probability samples from one stratum, repeatable from a seed under any library version."""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.selection import pivotal
from stratawise.selection.schemes import Scheme


@dataclass(frozen=True)
class Draw:
    """Positions of the units drawn, and their inclusion probabilities.

    With replacement, that is the number of times a unit is expected. A reserve's is that of the
    sample which ends with it.
    """

    units: Ints
    probability: Floats


def local_pivotal(state: Ints, points: Floats, n: int) -> Draw:
    """n well-spread units, each with probability exactly n / N.

    This is the local pivotal method of Grafström, Lundström and Schelin (2012).
    """
    units = pivotal.decide(state, points, np.full(len(points), n, np.int64), len(points))
    return Draw(units, np.full(n, n / len(points)))


def local_pivotal_unequal(state: Ints, points: Floats, probabilities: Floats) -> Draw:
    """The same with unequal probabilities, which must add up to a whole number."""
    n = round(float(probabilities.sum()))
    if abs(probabilities.sum() - n) > 1e-6 or not np.all(abs(probabilities - 0.5) <= 0.5):
        raise StratawiseError(
            "Inclusion probabilities must lie between 0 and 1 and add up to a whole number; "
            f"these add up to {probabilities.sum():.6f}."
        )
    share = np.rint(probabilities * pivotal.FINE).astype(np.int64)
    missing = n * pivotal.FINE - int(share.sum())
    if missing:
        share[np.argmax(np.minimum(share, pivotal.FINE - share))] += missing
    units = pivotal.decide(state, points, share, pivotal.FINE)
    return Draw(units, probabilities[units])


def draw_by_area(
    state: Ints, scheme: Scheme, points: Floats, area: Ints, n: int, reserves: int
) -> Ints:
    """The units of n sites and their reserves, each unit as likely as its area, in whole numbers.

    A unit may hold several sites. A spread sample gives it the whole part of its due for certain.
    """
    spread = np.empty(0, np.int64)
    if scheme.spread:
        certain, rest = np.divmod(n * area, area.sum())
        certain[pivotal.decide(state, points, rest, int(area.sum()))] += 1
        spread = np.repeat(np.arange(len(area)), certain)
    spots = pivotal.integers(state, int(area.sum()), n + reserves - len(spread))
    return np.append(spread, np.searchsorted(np.cumsum(area), spots, side="right"))


def draw(state: Ints, scheme: Scheme, points: Floats, n: int, reserves: int = 0) -> Draw:
    """n primary units, followed by the reserves in their order of use.

    Reserves are a simple random sample of the units not drawn, so with the first k of them every
    unit has probability (n + k) / N. A stratum that runs out of units has fewer reserves.
    """
    size = len(points)
    if scheme.with_replacement:
        units = pivotal.integers(state, size, n + reserves)
    elif not scheme.spread:
        units = pivotal.shuffled(state, np.arange(size), min(n + reserves, size))
    else:
        units = local_pivotal(state, points, n).units
        if reserves:
            rest = np.delete(np.arange(size), units)
            units = np.append(units, pivotal.shuffled(state, rest, min(reserves, len(rest))))
    return Draw(units, np.maximum(np.arange(len(units)) + 1, n) / size)
