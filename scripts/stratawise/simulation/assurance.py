"""The chance that the survey report meets the limits, and samples sized for a given chance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.selection.pivotal import stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import repeat_survey

_DRAWS, _DRAWS_IF_KNOWN = 24, 240
_MOST_SITES = 200_000
_ATTEMPTS = 8


def reported_ratios(
    protocol: SurveyProtocol,
    strata: StrataTable,
    members: list[Ints],
    points: Floats,
    realisations: Realisations,
    requirements: list[Requirement],
) -> Floats:
    """Reported error over its limit: a row for each requirement, a column for each survey.

    The surveys differ in their sites and their population, and so in its variogram and mean.
    """
    populations = realisations.plausible
    width = max(values.shape[1] for values in populations.values())
    known = any(populations[need.target].shape[1] == 1 for need in requirements)
    draws = min(_DRAWS_IF_KNOWN if known else _DRAWS, max(_MOST_SITES // int(strata.n.sum()), 12))
    state = stream(realisations.seed, "chance")
    ratios = np.empty((len(requirements), draws, width))
    for d, survey in enumerate(repeat_survey(protocol, strata, members, points, state, draws)):
        for k, need in enumerate(requirements):
            within = None if need.domain is None else strata.domains == need.domain_name
            found = survey.mean(need.target, populations[need.target], within)
            ratios[k, d] = found.in_form_of(need.limit) / need.limit.value
    # A domain of one site has no standard error, and so misses any limit.
    return np.nan_to_num(ratios.reshape(len(ratios), -1), nan=2)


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
        expected = np.sqrt(np.maximum(replace(sizing, tightening=1.0).use(n), 1e-12))
        binds = sizing.use(n) > 0.7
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
