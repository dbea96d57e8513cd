"""The chance that the survey report meets the limits, and samples sized for a given chance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError

# Each attempt simulates a design, and the chance is only known to about a percent.
_ATTEMPTS = 8


def assure(
    sizing: Sizing,
    wanted: float,
    allocate: Callable[[Sizing], Ints],
    simulate: Callable[[Ints], Floats],
) -> tuple[Sizing, Ints, Floats]:
    """Tighten the limits until all are met together with the wanted chance, and no further."""
    found = []
    for attempt in range(3 * _ATTEMPTS):
        n = allocate(sizing)
        ratios = simulate(n)
        chance = np.mean((ratios <= 1).all(axis=0))
        if chance >= wanted:
            found.append((sizing, n, ratios))
        if found and (0 <= chance - wanted < 0.01 or attempt >= _ATTEMPTS // 2):
            return min(found, key=lambda result: float(result[1] @ sizing.cost))
        # Each limit gets the same risk. Those that do not bind keep their slack, and so take none.
        expected = np.sqrt(np.maximum(replace(sizing, tightening=1.0).constraint_ratio(n), 1e-12))
        binds = sizing.constraint_ratio(n) > 0.7
        low, high = wanted, 1.0
        for _ in range(12):
            level = (low + high) / 2
            reach = np.maximum(np.quantile(ratios, level, axis=1), 1e-9)
            met = ratios <= np.where(binds, reach, np.maximum(reach, 1))[:, None]
            low, high = (level, high) if met.all(axis=0).mean() < wanted + 0.004 else (low, level)
        caution = 0.99 ** max(attempt - 1, 0) if not found else 1
        sizing = replace(sizing, tightening=np.clip(caution * expected / reach, 1e-3, 2))
    raise StratawiseError(
        f"the best chance found was {chance:.2f}. Ask for that, or loosen the limits.",
        key="allocation.assurance",
    )
