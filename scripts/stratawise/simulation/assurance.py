"""Samples that are sized for a given chance that the survey report meets all limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.arrays import Flags, Floats, Ints
from stratawise.errors import StratawiseError

# Each attempt simulates a design, so a chance that stays out of reach is given up.
_MOST_ATTEMPTS = 24
# After this many attempts, the cheapest sample that is sure enough will do.
_ENOUGH_ATTEMPTS = 5
# The chance is only known to about a percent, so a sample this close to it ends the search.
_CHANCE_TOLERANCE = 0.01
# The search aims at about the middle of that tolerance.
_AIM_ABOVE = 0.004
# A limit of which less than this share is used has slack, and does not bind.
_BINDING_RATIO = 0.7
# This finds the common quantile to 1/4096 of its range, which is finer than the surveys show it.
_BISECTIONS = 12
# While no sample is sure enough, each attempt after the second aims this much lower once more.
_CAUTION = 0.99
# The factor on a limit is bounded, so that an extreme simulation cannot run away with it.
_TIGHTENING_RANGE = (1e-3, 2)
# A target that does not vary has no error, and must not give 0 / 0.
_LEAST_CONSTRAINT_RATIO = 1e-12
_LEAST_ERROR_RATIO = 1e-9


@dataclass(frozen=True)
class AssuredSample:
    """A sizing with tightened limits, and the sites `n` by stratum that it leads to."""

    sizing: Sizing
    n: Ints

    @property
    def cost(self) -> float:
        """The cost of all sites."""
        return float(self.n @ self.sizing.cost)


def assure(
    sizing: Sizing,
    wanted_chance: float,
    allocate: Callable[[Sizing], Ints],
    simulate: Callable[[Ints], Floats],
) -> AssuredSample:
    """Tighten the limits until all are met together with the wanted chance, and no further.

    `allocate` gives the sites by stratum for a sizing. For such sites, `simulate` gives the
    reported error over its limit, with a row for each requirement and a column for each survey.
    """
    sure_enough: list[AssuredSample] = []
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        n = allocate(sizing)
        error_ratios = simulate(n)
        chance = np.mean((error_ratios <= 1).all(axis=0))
        if chance >= wanted_chance:
            sure_enough.append(AssuredSample(sizing, n))
        is_close = 0 <= chance - wanted_chance < _CHANCE_TOLERANCE
        if sure_enough and (is_close or attempt >= _ENOUGH_ATTEMPTS):
            return min(sure_enough, key=lambda sample: sample.cost)
        caution = 1 if sure_enough else _CAUTION ** max(attempt - 2, 0)
        sizing = _tightened(sizing, n, error_ratios, wanted_chance, caution)
    raise StratawiseError(
        f"the best chance found was {chance:.2f}. Ask for that, or loosen the limits.",
        key="allocation.assurance",
    )


def _tightened(
    sizing: Sizing, n: Ints, error_ratios: Floats, wanted_chance: float, caution: float
) -> Sizing:
    """Return the sizing with each limit scaled by its expected error over a high reported one."""
    variance_ratios = replace(sizing, tightening=1.0).constraint_ratio(n)
    expected_ratios = np.sqrt(np.maximum(variance_ratios, _LEAST_CONSTRAINT_RATIO))
    is_binding = sizing.constraint_ratio(n) > _BINDING_RATIO
    high_ratios = _joint_quantiles(error_ratios, is_binding, wanted_chance)
    least, most = _TIGHTENING_RANGE
    return replace(sizing, tightening=np.clip(caution * expected_ratios / high_ratios, least, most))


def _joint_quantiles(error_ratios: Floats, is_binding: Flags, wanted_chance: float) -> Floats:
    """Return a quantile of each row, such that the wanted share of surveys stays within all.

    All rows have the same level, which bisection finds, so each limit gets the same risk. Those
    that do not bind keep their slack, and so take none.
    """
    low = wanted_chance
    high = 1.0
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        quantiles = np.maximum(np.quantile(error_ratios, level, axis=1), _LEAST_ERROR_RATIO)
        bounds = np.where(is_binding, quantiles, np.maximum(quantiles, 1))
        chance = (error_ratios <= bounds[:, None]).all(axis=0).mean()
        if chance < wanted_chance + _AIM_ABOVE:
            low = level
        else:
            high = level
    return np.asarray(quantiles)
