"""The flight phase of the local cube method (Grafström and Tillé 2013), compiled.

Each step moves probability among a few neighbours, in a direction that changes no stratum's size,
no class's count and no estimated total, and so far forwards or backwards that one of them is
decided. The two chances are such that no unit's expectation changes (Deville and Tillé 2004).

`probability` is changed in place. `balancing` has a row for each unit: its balancing variables
over its inclusion probability. `classes` has its class on each map, or -1 for none.

Sealed plans are redrawn with this code, so what it returns for a seed must never change. It uses
only the arithmetic that every machine rounds alike, and no linear algebra library.
"""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled, inlined
from stratawise.selection import pivotal
from stratawise.selection.draw_constants import (
    CANCELLED_SHARE,
    DECIDED_WITHIN,
    DENOMINATOR,
    DIRECTION_NOISE,
    LEAST_MOBILITY,
    MOST_SPARE_NEIGHBOURS,
    NEGLIGIBLE,
    NEIGHBOURS_PER_MAP,
    NOISE_LEVELS,
    SPARE_NEIGHBOURS,
    SPARE_NEIGHBOURS_PER_STRATUM,
)


@compiled
def flight_phase(
    state: Ints,
    points: Floats,
    probability: Floats,
    balancing: Floats,
    stratum: Ints,
    classes: Ints,
) -> None:
    """Decide units for as long as every constraint can be kept. Points are sorted on axis 0."""
    remaining = len(probability)
    links = pivotal.link_units(remaining)
    strata = len(np.unique(stratum))
    spare = min(SPARE_NEIGHBOURS + SPARE_NEIGHBOURS_PER_STRATUM * strata, MOST_SPARE_NEIGHBOURS)
    while remaining > 1:
        centre = pivotal.mutual_neighbours(state, points, links, remaining)[0]
        size = balancing.shape[1] + NEIGHBOURS_PER_MAP * classes.shape[1] + spare
        units = _neighbourhood(points, links, centre, min(size, remaining))
        while not _try_step(state, units, probability, balancing, stratum, classes):
            if size >= remaining:
                return
            size *= 2
            units = _neighbourhood(points, links, centre, min(size, remaining))
        for unit in units:
            if probability[unit] == 0 or probability[unit] == 1:
                remaining = pivotal.unlink_unit(links, remaining, unit)


@compiled
def move_along(state: Ints, probability: Floats, units: Ints, direction: Floats) -> None:
    """Move these units' probabilities along a direction, or against it, until one is decided.

    With room for a step of a forwards and b backwards, the step is forwards with chance
    b / (a + b), so that its expectation is zero.
    """
    forwards = np.inf
    backwards = np.inf
    limits_forwards = 0
    limits_backwards = 0
    for k in range(len(units)):
        if direction[k] == 0:
            continue
        room_forwards = (1 - probability[units[k]]) / abs(direction[k])
        room_backwards = probability[units[k]] / abs(direction[k])
        if direction[k] < 0:
            room_forwards, room_backwards = room_backwards, room_forwards
        if room_forwards < forwards:
            forwards = room_forwards
            limits_forwards = k
        if room_backwards < backwards:
            backwards = room_backwards
            limits_backwards = k

    uniform = (pivotal.random_integer(state, DENOMINATOR) + 0.5) / DENOMINATOR
    if uniform * (forwards + backwards) < backwards:
        step = forwards
        decided = limits_forwards
    else:
        step = -backwards
        decided = limits_backwards

    for k in range(len(units)):
        moved = probability[units[k]] + step * direction[k]
        if k == decided or not DECIDED_WITHIN < moved < 1 - DECIDED_WITHIN:
            moved = 1.0 if moved > 0.5 else 0.0
        probability[units[k]] = moved


@compiled
def _neighbourhood(points: Floats, links: Ints, centre: int, size: int) -> Ints:
    """Return a unit and its nearest undecided units, `size` in all, from near to far.

    The search walks both ways along the sorted axis 0, until that axis alone puts units too far.
    """
    units = np.full(size, centre)
    distances = np.full(size, np.inf)
    # No unit can displace the centre, even one at the same place.
    distances[0] = -1
    ahead = links[centre, : pivotal.NEXT + 1].copy()
    while ahead[pivotal.PREVIOUS] >= 0 or ahead[pivotal.NEXT] >= 0:
        for direction in range(pivotal.PREVIOUS, pivotal.NEXT + 1):
            unit = ahead[direction]
            if unit < 0:
                continue
            distance = (points[unit, 0] - points[centre, 0]) ** 2
            ahead[direction] = links[unit, direction] if distance < distances[-1] else -1
            for axis in range(1, points.shape[1]):
                distance += (points[unit, axis] - points[centre, axis]) ** 2
            if distance < distances[-1]:
                # Insert the unit in its place, and drop the farthest.
                place = size - 1
                while distances[place - 1] > distance:
                    units[place] = units[place - 1]
                    distances[place] = distances[place - 1]
                    place -= 1
                units[place] = unit
                distances[place] = distance
    return units


@compiled
def _try_step(
    state: Ints, units: Ints, probability: Floats, balancing: Floats, stratum: Ints, classes: Ints
) -> bool:
    """Make the step that is nearest to a duel of the first two units, and keeps the constraints.

    Return False if the constraints allow no step among these units.
    """
    size = len(units)
    # Near units, and those with room to move, take most of the step.
    weight = np.empty(size)
    for k in range(size):
        mobility = probability[units[k]] * (1 - probability[units[k]]) + LEAST_MOBILITY
        weight[k] = mobility / (k + 2)

    rows = _constraint_rows(units, balancing, classes)
    direction = rows[-1]
    for k in range(size):
        direction[k] = DIRECTION_NOISE * pivotal.random_integer(state, NOISE_LEVELS) / NOISE_LEVELS
    direction[0] += 1
    direction[1] -= 1
    if not _project_last_row(rows, stratum[units], weight):
        return False
    move_along(state, probability, units, direction * weight)
    return True


@compiled
def _constraint_rows(units: Ints, balancing: Floats, classes: Ints) -> Floats:
    """Return the constraints on these units, which are the columns, and a last row of zeros.

    There is a row for each balancing variable, and a row of ones and zeros for each class that
    occurs among the units.
    """
    variables = balancing.shape[1]
    seen_classes = np.empty(len(units) * classes.shape[1], np.int64)
    seen_count = 0
    rows = np.zeros((variables + len(seen_classes) + 1, len(units)))
    for k in range(len(units)):
        for variable in range(variables):
            rows[variable, k] = balancing[units[k], variable]
        for unit_class in classes[units[k]]:
            if unit_class < 0:
                continue
            place = 0
            while place < seen_count and seen_classes[place] != unit_class:
                place += 1
            seen_classes[place] = unit_class
            seen_count = max(seen_count, place + 1)
            rows[variables + place, k] = 1
    return rows[: variables + seen_count + 1]


@compiled
def _project_last_row(rows: Floats, stratum: Ints, weight: Floats) -> bool:
    """Take from the last row all that would change the other rows' totals, or a stratum's size.

    This is Gram and Schmidt's method under the weights, and it overwrites the other rows with an
    orthonormal basis. Return whether anything is left of the last row.
    """
    size = len(weight)
    group = _first_of_same_stratum(stratum)
    group_weight = np.zeros(size)
    for k in range(size):
        group_weight[group[k]] += weight[k]
    group_sum = np.zeros(size)

    rank = 0
    for number in range(len(rows)):
        row = rows[number]
        squares_before = _inner_product(row, row, weight)
        squares_left = 0.0
        for _ in range(2):
            _centre_in_groups(row, weight, group, group_weight, group_sum)
            _remove_basis(row, weight, rows, rank)
            squares_left = _inner_product(row, row, weight)
            if squares_left > CANCELLED_SHARE * squares_before:
                break
        if squares_left > NEGLIGIBLE * NEGLIGIBLE * squares_before:
            if number == len(rows) - 1:
                return True
            inverse_length = 1 / np.sqrt(squares_left)
            for k in range(size):
                rows[rank, k] = row[k] * inverse_length
            rank += 1
    return False


@inlined
def _first_of_same_stratum(stratum: Ints) -> Ints:
    """Return for each unit the position of the first unit of its stratum."""
    first = np.arange(len(stratum))
    for k in range(len(stratum)):
        for earlier in range(k):
            if stratum[earlier] == stratum[k]:
                first[k] = earlier
                break
    return first


@inlined
def _inner_product(first: Floats, second: Floats, weight: Floats) -> float:
    """Return the weighted sum of products, added up in an order that no machine changes."""
    total = 0.0
    for k in range(len(weight)):
        total += weight[k] * first[k] * second[k]
    return total


@inlined
def _centre_in_groups(
    row: Floats, weight: Floats, group: Ints, group_weight: Floats, group_sum: Floats
) -> None:
    """Subtract from a row its weighted mean in each group. `group_sum` is working space."""
    group_sum[:] = 0
    for k in range(len(weight)):
        group_sum[group[k]] += weight[k] * row[k]
    for k in range(len(weight)):
        row[k] -= group_sum[group[k]] / group_weight[group[k]]


@inlined
def _remove_basis(row: Floats, weight: Floats, basis: Floats, rank: int) -> None:
    """Subtract from a row its projections on the first `rank` rows of an orthonormal basis."""
    for number in range(rank):
        projection = 0.0
        for k in range(len(weight)):
            projection += weight[k] * row[k] * basis[number, k]
        for k in range(len(weight)):
            row[k] -= projection * basis[number, k]
