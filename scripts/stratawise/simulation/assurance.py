"""The chance that the survey report meets the limits, and samples sized for a given chance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.planning.problem import DesignProblem
from stratawise.selection.draws import stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import surveys

_DRAWS, _DRAWS_IF_KNOWN = 24, 240
_MOST_SITES = 200_000
_ATTEMPTS = 8


def reported_ratios(
    problem: DesignProblem,
    realisations: Realisations,
    strata: list[Ints],
    sizing: Sizing,
    n: Ints,
    group: Ints,
) -> Floats:
    """Reported error over its limit: a row for each requirement, a column for each survey.

    The surveys differ in their sites and their population, and so in its variogram and mean.
    """
    populations = realisations.plausible
    width = max(values.shape[1] for values in populations.values())
    known = any(populations[need.target].shape[1] == 1 for need in sizing.requirements)
    draws = min(_DRAWS_IF_KNOWN if known else _DRAWS, max(_MOST_SITES // int(n.sum()), 12))
    points = np.zeros((len(realisations.rows), 1))
    if problem.selection.method == "local_pivotal":
        points = problem.population.spread_space(problem.selection.spread_over, realisations.rows)
    table = {"size": sizing.moments.size, "n": n, "group": group}
    state = stream(realisations.seed, "chance")
    ratios = np.empty((len(sizing.requirements), draws, width))
    for d, survey in enumerate(surveys(problem.protocol, state, points, strata, table, draws)):
        for k, need in enumerate(sizing.requirements):
            scope, factors = sizing.strata_of(need.domain), sizing.factors(need.column)
            outcome = survey.mean(populations[need.target], scope, factors)
            limit = need.limit
            if limit.margin:
                ratios[k, d] = outcome.margin(limit.confidence) / limit.margin
            else:
                allowed = limit.se or (limit.cv or 0) * np.abs(outcome.estimate)
                ratios[k, d] = (outcome.se + 1e-300) / np.maximum(allowed, 1e-300)
    return ratios.reshape(len(ratios), -1)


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
