"""The local cube method (Grafström and Tillé 2013): a sample that is balanced and well spread.

Each step moves probability among a few neighbours, in a direction that changes no stratum's size,
no class's count and no estimated total, and so far forwards or backwards that one of them is
decided. The two chances are such that no unit's expectation changes (Deville and Tillé 2004).

Sealed plans are redrawn with this code, so what it returns for a seed must never change. It uses
only the arithmetic that every machine rounds alike, and no linear algebra library.
"""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled
from stratawise.selection import pivotal

# Where the units of a box hold less than this share of a site, their order no longer matters.
_BOX = 0.5
# A probability this near to 0 or 1 is decided, and a direction this short is a rounding error.
_DECIDED, _SHORT = 1e-12, 1e-9
# Neighbours beyond the number of constraints. Two sites of different strata can be kept apart only
# if both strata have more units at hand. Beyond the most, spread improved little for its time.
_SPARE, _SPARE_PER_STRATUM, _MOST_SPARE = 6, 5, 48


@compiled
def _move(state: Ints, p: Floats, units: Ints, direction: Floats, count: int) -> None:
    forwards, backwards, first, last = np.inf, np.inf, 0, 0
    for k in range(count):
        own, speed = p[units[k]], direction[k]
        if speed != 0:
            up, down = (1 - own) / abs(speed), own / abs(speed)
            if speed < 0:
                up, down = down, up
            if up < forwards:
                forwards, first = up, k
            if down < backwards:
                backwards, last = down, k
    chance = (pivotal.below(state, pivotal.FINE) + 0.5) / pivotal.FINE
    step, ends = (
        (forwards, first) if chance * (forwards + backwards) < backwards else (-backwards, last)
    )
    for k in range(count):
        own = p[units[k]] + step * direction[k]
        if k == ends or not _DECIDED < own < 1 - _DECIDED:
            own = 1.0 if own > 0.5 else 0.0
        p[units[k]] = own


@compiled
def _null_vector(matrix: Floats, direction: Floats) -> None:
    """Of a matrix with one column more than rows, which is spoilt by Gaussian elimination."""
    rows, free = len(matrix), len(matrix)
    for column in range(rows):
        best = column
        for row in range(column + 1, rows):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        if abs(matrix[best, column]) < _SHORT:
            free = column
            break
        for k in range(column, rows + 1):
            matrix[best, k], matrix[column, k] = matrix[column, k], matrix[best, k]
        inverse = 1 / matrix[column, column]
        for row in range(column + 1, rows):
            factor = matrix[row, column] * inverse
            for k in range(column + 1, rows + 1):
                matrix[row, k] -= factor * matrix[column, k]
    direction[:] = 0
    direction[free] = 1
    for row in range(free - 1, -1, -1):
        total = 0.0
        for k in range(row + 1, free + 1):
            total -= matrix[row, k] * direction[k]
        direction[row] = total / matrix[row, row]


@compiled
def _thin_box(state: Ints, units: Ints, p: Floats, x: Floats, kind: Ints) -> None:
    """Leave undecided, of each kind of unit, one more than there are variables."""
    rows = x.shape[1] + 1
    matrix, direction = np.empty((rows, rows + 1)), np.empty(rows + 1)
    held, count = np.empty(rows + 1, np.int64), 0
    for unit in units[np.argsort(kind[units], kind="mergesort")]:
        if count and kind[unit] != kind[held[0]]:
            count = 0
        held[count] = unit
        count += 1
        if count > rows:
            for k in range(count):
                matrix[0, k] = 1
                for row in range(1, rows):
                    matrix[row, k] = x[held[k], row - 1]
            _null_vector(matrix, direction)
            _move(state, p, held, direction, count)
            count = 0
            for k in range(rows + 1):
                held[count] = held[k]
                count += 0 < p[held[k]] < 1


@compiled
def thin_in_boxes(state: Ints, points: Floats, p: Floats, x: Floats, kind: Ints) -> None:
    """Decide most units of a large frame quickly, within boxes that are halved until small."""
    units = np.flatnonzero((p > 0) & (p < 1))
    places, waiting = points[units], [(0, len(units))]
    while waiting:
        start, stop = waiting.pop()
        if stop - start <= x.shape[1] + 1:
            continue
        mass, widest, axis, middle = 0.0, 0.0, 0, 0.0
        for k in range(start, stop):
            mass += p[units[k]]
            if mass > _BOX:
                break
        for own in range(places.shape[1] if mass > _BOX else 0):
            low, high = np.inf, -np.inf
            for k in range(start, stop):
                low, high = min(low, places[k, own]), max(high, places[k, own])
            if high - low > widest:
                widest, axis, middle = high - low, own, (low + high) / 2
        split = start
        for k in range(start, stop if widest else start):
            left = places[k, axis] < middle
            other = split if left else k
            units[k], units[other] = units[other], units[k]
            for own in range(places.shape[1]):
                places[k, own], places[other, own] = places[other, own], places[k, own]
            split += left
        if split == start:
            _thin_box(state, units[start:stop], p, x, kind)
        else:
            waiting.append((split, stop))
            waiting.append((start, split))


@compiled
def _cluster(points: Floats, links: Ints, centre: int, size: int) -> Ints:
    """A unit and its nearest undecided ones, in order, by walking along the sorted first axis."""
    found, distances = np.full(size, centre), np.full(size, np.inf)
    ahead = links[centre, :2].copy()
    distances[0] = -1
    while ahead[0] >= 0 or ahead[1] >= 0:
        for side in range(2):
            unit = ahead[side]
            if unit < 0:
                continue
            distance = (points[unit, 0] - points[centre, 0]) ** 2
            ahead[side] = links[unit, side] if distance < distances[-1] else -1
            for axis in range(1, points.shape[1]):
                distance += (points[unit, axis] - points[centre, axis]) ** 2
            if distance < distances[-1]:
                k = size - 1
                while distances[k - 1] > distance:
                    found[k] = found[k - 1]
                    distances[k] = distances[k - 1]
                    k -= 1
                found[k] = unit
                distances[k] = distance
    return found


@compiled
def _free_part(rows: Floats, stratum: Ints, weight: Floats) -> bool:
    """Take from the last row what would change the others' totals, or a stratum's size.

    This is Gram and Schmidt's method under the weights. Says whether anything is left.
    """
    size, basis = len(weight), 0
    first, totals, sums = np.arange(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        for other in range(k):
            if stratum[other] == stratum[k]:
                first[k] = other
                break
        totals[first[k]] += weight[k]
    for number in range(len(rows)):
        row, before, length = rows[number], 0.0, 0.0
        for k in range(size):
            before += weight[k] * row[k] * row[k]
        # Once more where much has cancelled, for the rounding errors of the first time.
        for _ in range(2):
            sums[:] = 0
            for k in range(size):
                sums[first[k]] += weight[k] * row[k]
            for k in range(size):
                row[k] -= sums[first[k]] / totals[first[k]]
            for other in range(basis):
                shared = 0.0
                for k in range(size):
                    shared += weight[k] * row[k] * rows[other, k]
                for k in range(size):
                    row[k] -= shared * rows[other, k]
            length = 0.0
            for k in range(size):
                length += weight[k] * row[k] * row[k]
            if length > 1e-4 * before:
                break
        if length > _SHORT * _SHORT * before:
            if number == len(rows) - 1:
                return True
            inverse = 1 / np.sqrt(length)
            for k in range(size):
                rows[basis, k] = row[k] * inverse
            basis += 1
    return False


@compiled
def _step(state: Ints, units: Ints, p: Floats, x: Floats, stratum: Ints, classes: Ints) -> bool:
    """As near to a duel of the first two units as the constraints allow, if they allow any move."""
    size, present = len(units), np.empty(len(units) * classes.shape[1], np.int64)
    rows, count = np.zeros((x.shape[1] + len(present) + 1, size)), 0
    weight = np.empty(size)
    for k in range(size):
        for j in range(x.shape[1]):
            rows[j, k] = x[units[k], j]
        for own in classes[units[k]]:
            place = 0
            while place < count and present[place] != own:
                place += 1
            if own >= 0:
                present[place], count = own, max(count, place + 1)
                rows[x.shape[1] + place, k] = 1
        # Near units, and those with room to move, take most of the step.
        weight[k] = (p[units[k]] * (1 - p[units[k]]) + 1e-4) / (k + 2)
    rows = rows[: x.shape[1] + count + 1]
    for k in range(size):
        rows[-1, k] = 1e-3 * pivotal.below(state, 1024) / 1024
    rows[-1, 0] += 1
    rows[-1, 1] -= 1
    if not _free_part(rows, stratum[units], weight):
        return False
    _move(state, p, units, rows[-1] * weight, size)
    return True


@compiled
def fly(state: Ints, points: Floats, p: Floats, x: Floats, stratum: Ints, classes: Ints) -> None:
    """Decide units for as long as every constraint can be kept. Points are sorted on axis 0."""
    left, links = len(p), pivotal.chain(len(p))
    spare = min(_SPARE + _SPARE_PER_STRATUM * len(np.unique(stratum)), _MOST_SPARE)
    while left > 1:
        i = pivotal.mutual_neighbours(state, points, links, left)[0]
        size = x.shape[1] + 2 * classes.shape[1] + spare
        units = _cluster(points, links, i, min(size, left))
        while not _step(state, units, p, x, stratum, classes):
            if size >= left:
                return
            size *= 2
            units = _cluster(points, links, i, min(size, left))
        for unit in units:
            if p[unit] == 0 or p[unit] == 1:
                left = pivotal.unchain(links, left, unit)
