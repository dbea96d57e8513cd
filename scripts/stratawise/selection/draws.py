"""Probability samples from one stratum, repeatable from a seed under any library version.

Each `state` is that of the random generator, from `pivotal.stream`. `points` has a row for each
of the stratum's N units: its coordinates in the space in which the sample is spread.
"""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.selection import pivotal
from stratawise.selection.draw_constants import DENOMINATOR
from stratawise.selection.schemes import Scheme

# Probabilities may miss a whole sum by this much, through rounding.
_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Draw:
    """The positions of the units drawn, and their inclusion probabilities.

    With replacement, that is the number of times a unit is expected. A reserve's is that of the
    sample which ends with it.
    """

    units: Ints
    probability: Floats


def draw(state: Ints, scheme: Scheme, points: Floats, n: int, reserves: int = 0) -> Draw:
    """Return n primary units, followed by the reserves in their order of use.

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
            not_drawn = np.delete(np.arange(size), units)
            reserve_units = pivotal.shuffled(state, not_drawn, min(reserves, len(not_drawn)))
            units = np.append(units, reserve_units)
    return Draw(units, inclusion_probabilities(len(units), n, size))


def inclusion_probabilities(count: int, n: int, size: float) -> Floats:
    """Return n / size for the first n of `count` sites, and (n + k) / size for the k-th reserve."""
    return np.asarray(np.maximum(np.arange(count) + 1, n) / size)


def local_pivotal(state: Ints, points: Floats, n: int) -> Draw:
    """Return n well-spread units, each drawn with probability exactly n / N.

    This is the local pivotal method of Grafström, Lundström and Schelin (2012).
    """
    size = len(points)
    units = pivotal.decide(state, points, np.full(size, n, np.int64), size)
    return Draw(units, np.full(n, n / size))


def local_pivotal_unequal(state: Ints, points: Floats, probabilities: Floats) -> Draw:
    """Return well-spread units, drawn with probabilities that must add up to a whole number."""
    total = probabilities.sum()
    n = round(float(total))
    between_0_and_1 = abs(probabilities - 0.5) <= 0.5
    if abs(total - n) > _SUM_TOLERANCE or not np.all(between_0_and_1):
        raise StratawiseError(
            "Inclusion probabilities must lie between 0 and 1 and add up to a whole number; "
            f"these add up to {total:.6f}."
        )
    numerator = np.rint(probabilities * DENOMINATOR).astype(np.int64)
    rounding_error = n * DENOMINATOR - int(numerator.sum())
    if rounding_error:
        # The unit that is furthest from both 0 and 1 has room for it.
        room = np.minimum(numerator, DENOMINATOR - numerator)
        numerator[np.argmax(room)] += rounding_error
    units = pivotal.decide(state, points, numerator, DENOMINATOR)
    return Draw(units, probabilities[units])


def draw_by_area(
    state: Ints, scheme: Scheme, points: Floats, area: Ints, n: int, reserves: int
) -> Ints:
    """Return the units of n sites and then of their reserves, each unit as likely as its area.

    Areas are whole numbers. A unit is due n * area / total area sites, and may hold several. A
    spread sample gives it the whole part of its due for certain, and draws for the fraction. All
    other sites, and the reserves, are independent of one another.
    """
    total_area = int(area.sum())
    spread_units = np.empty(0, np.int64)
    if scheme.spread:
        sites_in_unit, fraction = np.divmod(n * area, total_area)
        sites_in_unit[pivotal.decide(state, points, fraction, total_area)] += 1
        spread_units = np.repeat(np.arange(len(area)), sites_in_unit)
    positions_in_area = pivotal.integers(state, total_area, n + reserves - len(spread_units))
    independent_units = np.searchsorted(np.cumsum(area), positions_in_area, side="right")
    return np.append(spread_units, independent_units)
