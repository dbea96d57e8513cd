"""How far a round is from its limits, and the further wave that would meet them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stratawise import limits
from stratawise.arrays import Ints
from stratawise.config.choices import USUAL_CHANCE, Selection
from stratawise.config.targets import Limit, Precision
from stratawise.errors import StratawiseError
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.second_wave import Achieved, Progress
from stratawise.fieldwork.analysis import Analysis
from stratawise.planning.plan import Plan


def sealed_limits(plan: Plan) -> Iterator[tuple[str, Part, Limit]]:
    for name, target in plan.manifest["protocol"]["targets"].items():
        if stored := target.get("precision"):
            precision = Precision(**stored)
            found = {Part(d): precision.in_domain(d) for d in dict.fromkeys(plan.strata.domains)}
            found |= {WHOLE: precision.overall} if precision.overall else {}
            yield from ((name, part, limit) for part, limit in found.items() if limit)


def is_planned(plan: Plan) -> bool:
    """Whether the plan has a rule for the wave that would come next."""
    return bool(plan.manifest["promise"].get("waves")) and not plan.waves


def _decay(plan: Plan, target: str, part: Part) -> float:
    promised = {
        (one["target"], one["domain"]): one for one in plan.manifest["promise"]["limits"] or []
    }
    return float(promised.get((target, part.name), {}).get("decay", 1))


def progress_of(analysis: Analysis) -> Progress:
    """With no limits, all targets are held to the same relative precision."""
    plan, sites, strata = analysis.plan, analysis.observations.sites, analysis.plan.strata
    needs = list(sealed_limits(plan)) or [(name, WHOLE, Limit(cv=0.05)) for name in analysis.values]
    achieved = [
        Achieved.of(
            limit,
            analysis.in_force(name, part),
            analysis.samples.get(name),
            (strata.domains == part.name) | (part == WHOLE),
            strata.deviations.get(name),
            _decay(plan, name, part),
        )
        for name, part, limit in needs
        if analysis.has_results(name, part)
    ]

    def count(wanted: Any) -> Ints:
        rows = strata.rows_of(sites["stratum"][wanted & sites["stratum"].notna()])
        return np.bincount(rows, minlength=len(strata))

    protocol, room = plan.protocol, np.full(len(strata), limits.SITES)
    if protocol.finite:
        room = np.maximum(strata.size.astype(int) - count(sites["status"] != "unused"), 0)
    cost = np.asarray(strata.table.get("cost_per_site", np.ones(len(strata))), float)
    results = count(sites["status"] == "sampled")
    return Progress(
        achieved, results, strata.size, cost, room, protocol.finite, protocol.scheme.bulked
    )


def needed_sites(analysis: Analysis) -> Ints:
    """For each stratum, by the plan's rule; none if the limits are met, or there are none."""
    if not any(sealed_limits(analysis.plan)):
        return np.zeros(len(analysis.plan.strata), int)
    waves = is_planned(analysis.plan) and analysis.plan.manifest["promise"]["waves"]
    return progress_of(analysis).needed(waves["second_sized_for"] if waves else USUAL_CHANCE)


def used_reserves(analysis: Analysis) -> list[str]:
    return list(
        analysis.observations.sites.query("role == 'reserve' and status != 'unused'")["site_id"]
    )


def wave_record(analysis: Analysis, seed: int, sites: int | None) -> dict[str, Any] | None:
    """The next wave's terms: by the rule, or for so many `sites`. None if the limits are met."""
    plan, progress = analysis.plan, progress_of(analysis)
    if sites is None and not any(sealed_limits(plan)):
        raise StratawiseError(
            f"Round {plan.name} was sealed with no limit to meet. Say how many further sites you "
            "want, with --sites."
        )
    if sites is None and progress.is_met:
        return None
    most, each = min(int(progress.room.sum()), limits.SITES), len(plan.strata)
    if sites is not None and not 1 <= sites <= most:
        raise StratawiseError(
            f"there is room for 1 to {most:,} more sites."
            if most
            else "every unit is in the sample already.",
            key="--sites",
        )
    if sites and progress.bulked and sites % each:
        raise StratawiseError(
            f"each composite takes one site from each of the {each} strata. Choose a multiple, "
            f"such as {(sites // each + 1) * each}.",
            key="--sites",
        )
    n = needed_sites(analysis) if sites is None else progress.best(sites)
    if not 0 < n.sum() <= limits.SITES // 2:
        raise StratawiseError(
            f"No number of sites that round {plan.name} has room for would meet its limits. To "
            "come nearer to them, give a number with --sites."
        )
    return {
        "number": len(plan.waves) + 2,
        "seed": seed,
        "n": n.tolist(),
        "reserves": plan.manifest["reserves"]
        if plan.manifest["origin"] == "drawn"
        else Selection().reserves,
        "used": used_reserves(analysis),
        "planned": sites is None and is_planned(plan),
    }


def outlook(analysis: Analysis, advise: bool) -> dict[str, Any]:
    """For the reports: the sites that a further wave would take, and what waves did to the means.

    A sample that misses the high values looks precise and stops early. To the first order, that
    biases a mean by at most its estimator's skewness, in standard errors.
    """
    plan, waiting = analysis.plan, any(map(analysis.is_provisional, analysis.values))
    further = int(needed_sites(analysis).sum()) if advise and analysis.values and not waiting else 0
    adaptive = is_planned(plan) or any(not wave.get("revisited") for wave in plan.waves)
    skewness = {
        name: analysis.mean(name, WHOLE, skewed=True).skewness
        for name in analysis.values
        if adaptive
    }
    return {"further_sites": further, "planned": is_planned(plan), "skewness": skewness}
