"""Strata on one variable by the cum-root-f rule (Dalenius and Hodges 1959)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.strata.rule import Rule

# So fine a histogram lets a bound lie within 0.2% of the variable's range from its ideal place.
DEFAULT_BINS = 500


class _EdgeChoice(NamedTuple):
    """Edges of the histogram that bound the first strata. Choices compare by their misfit."""

    misfit: float
    edges: list[int]


def cum_root_f(name: str, values: Floats, rows: Ints, count: int, bins: int) -> Rule:
    """Return at most `count` strata on a variable, from its histogram in these rows."""
    bounds = cum_root_f_bounds(values[rows], count, bins)

    def label(rows_to_label: Ints) -> Ints:
        """Return how many bounds each row's value reaches."""
        return np.searchsorted(bounds, values[rows_to_label], side="right")

    return Rule(label, bounds=pd.DataFrame({f"{name}_upper": np.append(bounds, np.inf)}))


def cum_root_f_bounds(values: Floats, count: int, bins: int = DEFAULT_BINS) -> Floats:
    """Return the bin edges that split the cumulated root of the frequencies into even parts.

    There are at most `count` - 1. A value on a bound belongs to the stratum above it.
    """
    if count < 2 or np.ptp(values) == 0:
        return np.empty(0)
    frequencies, edges = np.histogram(values, bins)
    cumulated_roots = np.append(0, np.cumsum(np.sqrt(frequencies)))
    inner_edges = set(_most_even_edges(cumulated_roots, count)) - {0, bins}
    return np.asarray(edges[sorted(inner_edges)])


def _most_even_edges(cumulated: Floats, count: int) -> list[int]:
    """Return the indices, from first to last, that cut a rising series into `count` even steps.

    Each cut lies at one of the two indices around its ideal place. Dynamic programming finds the
    choice with the least sum of squared differences between the steps and their ideal size.
    """
    last_edge = len(cumulated) - 1
    ideal_step = cumulated[-1] / count

    def extended(choice: _EdgeChoice, edge: int) -> _EdgeChoice:
        """Return the choice with one more stratum, which ends at this edge."""
        step = cumulated[edge] - cumulated[choice.edges[-1]]
        return _EdgeChoice(choice.misfit + (step - ideal_step) ** 2, [*choice.edges, edge])

    # For each edge at which the latest stratum can end, the best choice that ends there.
    choices = [_EdgeChoice(0.0, [0])]
    for h in range(1, count):
        above = min(int(np.searchsorted(cumulated, h * ideal_step)), last_edge)
        choices = [min(extended(choice, edge) for choice in choices) for edge in (above - 1, above)]
    return min(extended(choice, last_edge) for choice in choices).edges
