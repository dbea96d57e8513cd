"""How far a round is from its limits, and the further wave that would meet them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Ints
from stratawise.config.choices import USUAL_CHANCE, Selection
from stratawise.config.targets import Limit, Precision
from stratawise.errors import StratawiseError
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.wave_evidence import limit_evidence
from stratawise.methods.second_wave import AchievedPrecision, SecondWaveProblem
from stratawise.planning.plan import Plan
from stratawise.records.manifest import WaveTerms
from stratawise.records.survey_summary import Outlook

# Without limits, all targets are held to one relative precision. Its size does not matter.
_COMMON_LIMIT = Limit(cv=0.05)


class SealedLimit(NamedTuple):
    """A limit of the plan on the error of a target's mean in a part of the area."""

    target: str
    part: Part
    limit: Limit


def sealed_limits(plan: Plan) -> list[SealedLimit]:
    """Return the limits that the plan set, for each domain and for the whole area."""
    all_limits = []
    for target, settings in plan.manifest.protocol.targets.items():
        if not settings.get("precision"):
            continue
        precision = Precision(**settings["precision"])
        limit_of_part = {Part(name): precision.in_domain(name) for name in plan.strata.domains}
        if precision.overall:
            limit_of_part[WHOLE] = precision.overall
        all_limits += [
            SealedLimit(target, part, limit) for part, limit in limit_of_part.items() if limit
        ]
    return all_limits


def next_wave_is_planned(plan: Plan) -> bool:
    """Return whether the plan has a rule for the wave that would come next."""
    return plan.manifest.promise.waves is not None and not plan.waves


def second_wave_problem(analysis: Analysis) -> SecondWaveProblem:
    """Return where the round stands, in the form that the rule for a further wave takes."""
    strata = analysis.plan.strata
    protocol = analysis.protocol
    status = analysis.sites["status"]
    wanted = sealed_limits(analysis.plan)
    if not wanted:
        wanted = [SealedLimit(target, WHOLE, _COMMON_LIMIT) for target in analysis.values]
    achieved = [
        _achieved_precision(analysis, sealed)
        for sealed in wanted
        if analysis.result_count(sealed.target, sealed.part)
    ]
    room = np.full(len(strata), limits.SITES)
    if protocol.finite:
        taken = _count_by_stratum(analysis, status != "unused")
        room = np.maximum(strata.size.astype(int) - taken, 0)
    return SecondWaveProblem(
        achieved=achieved,
        results=_count_by_stratum(analysis, status == "sampled"),
        size=strata.size,
        cost=np.asarray(strata.table.get("cost_per_site", np.ones(len(strata))), float),
        room=room,
        finite=protocol.finite,
        bulked=protocol.scheme.bulked,
    )


def _count_by_stratum(analysis: Analysis, is_counted: pd.Series) -> Ints:
    """Return how many of the marked sites each stratum has. Composites have no stratum."""
    names = analysis.sites["stratum"][is_counted].dropna()
    strata = analysis.plan.strata
    return np.bincount(strata.rows_of(names), minlength=len(strata))


def _achieved_precision(analysis: Analysis, sealed: SealedLimit) -> AchievedPrecision:
    target, part, limit = sealed
    strata = analysis.plan.strata
    evidence = limit_evidence(
        limit,
        analysis.mean_in_force(target, part),
        analysis.samples.get(target),
        in_domain=(strata.domains == part.name) | (part == WHOLE),
        expected_sd=strata.deviations.get(target),
        decay=_promised_decay(analysis.plan, target, part),
    )
    return analysis.methods.wave_rule.functions.weigh(evidence)


def _promised_decay(plan: Plan, target: str, part: Part) -> float:
    """Return the power of the number of sites by which the design expected the variance to fall."""
    for promised in plan.manifest.promise.limits or []:
        if (promised.target, promised.domain) == (target, part.name):
            return promised.decay
    return 1.0


def needed_sites(analysis: Analysis) -> Ints:
    """Return the further sites for each stratum. There are none if no limit is missed."""
    plan = analysis.plan
    if not sealed_limits(plan):
        return np.zeros(len(plan.strata), int)
    chance = USUAL_CHANCE
    if plan.manifest.promise.waves and next_wave_is_planned(plan):
        chance = plan.manifest.promise.waves.second_sized_for
    return analysis.methods.wave_rule.functions.further_sites(second_wave_problem(analysis), chance)


def used_reserves(analysis: Analysis) -> list[str]:
    """Return the ids of the reserves that a crew has gone to."""
    return list(analysis.sites.query("role == 'reserve' and status != 'unused'")["site_id"])


def next_wave_terms(analysis: Analysis, seed: int, site_count: int | None) -> WaveTerms | None:
    """Return the terms of the next wave: with so many sites, or else as many as the rule gives.

    Return None if the rule applies and the limits are met.
    """
    plan = analysis.plan
    problem = second_wave_problem(analysis)
    if site_count is not None:
        _check_site_count(problem, site_count)
        n = analysis.methods.wave_rule.functions.best_use_of(problem, site_count)
    elif not sealed_limits(plan):
        raise StratawiseError(
            f"Round {plan.name} was sealed with no limit to meet. Say how many further sites you "
            "want, with --sites."
        )
    elif problem.is_met:
        return None
    else:
        n = needed_sites(analysis)
    if not 0 < n.sum() <= limits.SITES // 2:
        raise StratawiseError(
            f"No number of sites that round {plan.name} has room for would meet its limits. To "
            "come nearer to them, give a number with --sites."
        )
    was_drawn = plan.manifest.origin == "drawn"
    return WaveTerms(
        number=len(plan.waves) + 2,
        seed=seed,
        n=n.tolist(),
        reserves=plan.manifest.reserves if was_drawn else Selection().reserves,
        used=used_reserves(analysis),
        planned=site_count is None and next_wave_is_planned(plan),
    )


def _check_site_count(problem: SecondWaveProblem, site_count: int) -> None:
    """Stop if a wave cannot have the number of sites that the user asked for."""
    room = min(int(problem.room.sum()), limits.SITES)
    if not room:
        raise StratawiseError("every unit is in the sample already.", key="--sites")
    if not 1 <= site_count <= room:
        raise StratawiseError(f"there is room for 1 to {room:,} more sites.", key="--sites")
    stratum_count = len(problem.size)
    if problem.bulked and site_count % stratum_count:
        next_multiple = (site_count // stratum_count + 1) * stratum_count
        raise StratawiseError(
            f"each composite takes one site from each of the {stratum_count} strata. Choose a "
            f"multiple, such as {next_multiple}.",
            key="--sites",
        )


def outlook(analysis: Analysis, advise: bool) -> Outlook:
    """Return the sites that a further wave would take, and what waves did to the means.

    A sample that misses the high values looks precise and stops early. To the first order, that
    biases a mean by at most its estimator's skewness, in standard errors.
    """
    plan = analysis.plan
    further_sites = 0
    if advise and analysis.values and not analysis.awaits_results:
        further_sites = int(needed_sites(analysis).sum())
    is_planned = next_wave_is_planned(plan)
    skewness: dict[str, float | None] = {}
    if is_planned or any(not wave.revisited for wave in plan.waves):
        for target in analysis.values:
            skewness[target] = float(analysis.mean(target, WHOLE, skewed=True).skewness)
    return Outlook(further_sites=further_sites, planned=is_planned, skewness=skewness)
