"""Probability samples from one stratum, repeatable from a seed under any library version."""

import hashlib

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.selection import pivotal

_FINE = 2**40


def stream(*keys: object) -> Ints:
    """The state of a random generator that belongs to these keys alone."""
    digest = hashlib.sha256("\x1f".join(map(str, keys)).encode()).digest()
    return np.array([int.from_bytes(digest[:8], "big")], np.uint64)


def uniform(state: Ints, count: int) -> Floats:
    """Uniform numbers strictly between 0 and 1."""
    return (pivotal.integers(state, _FINE, count) + 0.5) / _FINE


def local_pivotal(state: Ints, points: Floats, n: int) -> Ints:
    """Positions of n well-spread units, each with probability exactly n / N.

    This is LPM 1 of Grafström, Lundström and Schelin (2012).
    """
    return _decide(state, points, np.full(len(points), n, np.int64), len(points))


def local_pivotal_unequal(state: Ints, points: Floats, probabilities: Floats) -> Ints:
    """The same with unequal probabilities, which must add up to a whole number."""
    n = round(float(probabilities.sum()))
    if abs(probabilities.sum() - n) > 1e-6 or not np.all(abs(probabilities - 0.5) <= 0.5):
        raise StratawiseError(
            "Inclusion probabilities must lie between 0 and 1 and add up to a whole number; "
            f"these add up to {probabilities.sum():.6f}."
        )
    share = np.rint(probabilities * _FINE).astype(np.int64)
    missing = n * _FINE - int(share.sum())
    if missing:
        share[np.argmax(np.minimum(share, _FINE - share))] += missing
    return _decide(state, points, share, _FINE)


def _decide(state: Ints, points: Floats, share: Ints, whole: int) -> Ints:
    points = np.ascontiguousarray(points, np.float64)
    pivotal.thin(state, points, share, whole)
    open_units = np.flatnonzero((share > 0) & (share < whole))
    if len(open_units):
        candidates = points[open_units]
        axes = np.argsort(-np.ptp(candidates, axis=0), kind="stable")
        order = np.argsort(candidates[:, axes[0]], kind="stable")
        open_units = open_units[order]
        outcome = share[open_units]
        pivotal.duel_neighbours(
            state, np.ascontiguousarray(candidates[order][:, axes]), outcome, whole
        )
        share[open_units] = outcome
    return np.flatnonzero(share == whole)


def draw(state: Ints, method: str, points: Floats, n: int, reserves: int = 0) -> Ints:
    """Positions of n primary units, followed by the reserves in their order of use.

    Reserves are a simple random sample of the units not drawn, so with the first k of them every
    unit has probability (n + k) / N. A stratum that runs out of units has fewer reserves.
    """
    size = len(points)
    if method == "random_with_replacement":
        return pivotal.integers(state, size, n + reserves)
    if method == "random":
        return pivotal.shuffled(state, np.arange(size), min(n + reserves, size))
    primary = local_pivotal(state, points, n)
    if not reserves:
        return primary
    rest = np.delete(np.arange(size), primary)
    return np.concatenate([primary, pivotal.shuffled(state, rest, min(reserves, len(rest)))])
