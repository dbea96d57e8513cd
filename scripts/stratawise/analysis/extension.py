"""How far a round is from its limits, and the further wave that would meet them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.analysis.measured_change import ChangesSince
from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Ints
from stratawise.config.choices import USUAL_CHANCE, Selection
from stratawise.config.derivation import share_name
from stratawise.config.precision import Limit, Precision
from stratawise.errors import StratawiseError
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.sensor_mean import lasting_share
from stratawise.estimation.wave_evidence import limit_evidence
from stratawise.methods.second_wave import AchievedPrecision, SecondWaveProblem
from stratawise.planning.plan import Plan
from stratawise.records.manifest import PromisedLimit, WaveTerms
from stratawise.records.survey_summary import Outlook

# Without limits, all targets are held to one relative precision. Its size does not matter.
_COMMON_LIMIT = Limit(cv=0.05)
# Beyond this, a round would need over nine times its sites to make up for the earlier one.
_MOST_MENDABLE_RATIO = 3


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
        for name, class_limit in precision.classes.items():
            label = str(plan.stated_targets[target].label_of(name))
            all_limits.append(SealedLimit(share_name(target, label), WHOLE, class_limit))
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


def second_wave_problem(
    analysis: Analysis, changes: ChangesSince | None = None
) -> SecondWaveProblem:
    """Return where the round stands, in the form that the rule for a further wave takes.

    With `changes`, a limit on a change is judged by the one that was measured.
    """
    strata = analysis.plan.strata
    protocol = analysis.protocol
    status = analysis.sites["status"]
    wanted = sealed_limits(analysis.plan)
    if not wanted:
        wanted = [SealedLimit(target, WHOLE, _COMMON_LIMIT) for target in analysis.values]
    achieved = [
        _achieved_precision(analysis, sealed, changes or ChangesSince({}))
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


def _achieved_precision(
    analysis: Analysis, sealed: SealedLimit, changes: ChangesSince
) -> AchievedPrecision:
    target, part, limit = sealed
    plan = analysis.plan
    in_domain = (plan.strata.domains == part.name) | (part == WHOLE)
    promised = _promised_limit(plan, target, part)
    expected_ratio = None
    if promised is not None and next_wave_is_planned(plan):
        expected_ratio = _expected_ratio(promised, limit, int(plan.strata.n[in_domain].sum()))
    evidence = limit_evidence(
        _limit_on_mean(analysis, sealed),
        analysis.mean_in_force(target, part),
        analysis.samples.get(target),
        in_domain=in_domain,
        expected_sd=plan.strata.deviations.get(target),
        decay=1.0 if promised is None else promised.decay,
        expected_ratio=expected_ratio,
    )
    change = changes.under(limit, target, part)
    if change is not None and not change.is_paired:
        ratio = change.later_round_ratio(limit, float(analysis.mean(target, part).se))
        # Where the earlier round holds the change back, no wave of this one can help.
        evidence = replace(evidence, ratio=ratio if ratio <= _MOST_MENDABLE_RATIO else 1.0)
    return analysis.methods.wave_rule.functions.weigh(evidence)


def _limit_on_mean(analysis: Analysis, sealed: SealedLimit) -> Limit:
    """Return the limit that one round's mean is held to. A revisit cancels less of a sensor's."""
    target, part, limit = sealed
    if not (limit.correlation and analysis.methods.rests_on_assays):
        return limit
    if analysis.results.assays(target) is None:
        return limit
    correlation = limit.correlation * lasting_share(analysis.estimator(target, part))
    return limit.model_copy(update={"correlation": correlation})


def _promised_limit(plan: Plan, target: str, part: Part) -> PromisedLimit | None:
    for promised in plan.manifest.promise.limits or []:
        if (promised.target, promised.domain) == (target, part.name):
            return promised
    return None


def _expected_ratio(promised: PromisedLimit, limit: Limit, site_count: int) -> float | None:
    """Return the error that the design expects of so many sites, over its limit."""
    error = getattr(promised, limit.form)
    if promised.sites is None or error is None:
        return None
    return float(error / limit.value * (promised.sites / site_count) ** (promised.decay / 2))


def needed_sites(analysis: Analysis, changes: ChangesSince | None = None) -> Ints:
    """Return the further sites for each stratum. There are none if no limit is missed.

    The sealed rule for a planned wave knows nothing of the `changes`.
    """
    plan = analysis.plan
    if not sealed_limits(plan):
        return np.zeros(len(plan.strata), int)
    chance = USUAL_CHANCE
    if plan.manifest.promise.waves and next_wave_is_planned(plan):
        chance = plan.manifest.promise.waves.second_sized_for
        changes = None
    problem = second_wave_problem(analysis, changes)
    return analysis.methods.wave_rule.functions.further_sites(problem, chance)


def achieved_error(analysis: Analysis, sealed: SealedLimit, changes: ChangesSince) -> float:
    """Return the error that a limit is judged by, in the limit's own form."""
    target, part, limit = sealed
    change = changes.under(limit, target, part)
    if change is not None:
        return change.detectable(limit)
    return float(analysis.mean_in_force(target, part).in_form_of(_limit_on_mean(analysis, sealed)))


def misses_a_limit(analysis: Analysis, changes: ChangesSince) -> bool:
    """Return whether any error is above its limit, or is not known."""
    return any(
        not achieved_error(analysis, sealed, changes) <= sealed.limit.value
        for sealed in sealed_limits(analysis.plan)
        if analysis.result_count(sealed.target, sealed.part)
    )


def shares_sites(analysis: Analysis, changes: ChangesSince) -> bool:
    """Return whether the round has an earlier one's sites. New sites would have no partner."""
    return changes.are_paired or analysis.plan.manifest.revisits is not None


def advised_sites(analysis: Analysis, changes: ChangesSince) -> Ints:
    """Return the further sites for each stratum, or none if no wave is needed or would help."""
    none = np.zeros(len(analysis.plan.strata), int)
    if shares_sites(analysis, changes):
        return none
    if changes.by_mean and not misses_a_limit(analysis, changes):
        return none
    return needed_sites(analysis, changes)


def why_no_wave_helps(analysis: Analysis, changes: ChangesSince) -> str | None:
    """Return the reason why a round that misses a limit is advised no further sites, if it is."""
    has_shared_sites = shares_sites(analysis, changes)
    # Only an earlier round can stand in a wave's way, so a first round need not size one here.
    if not (has_shared_sites or changes.by_mean) or not misses_a_limit(analysis, changes):
        return None
    if has_shared_sites:
        return (
            "A limit is missed, but no further wave is advised. New sites would have no earlier "
            "result, and would make the change less sure. Another visit to the same sites, some "
            "years on, would show more."
        )
    if needed_sites(analysis, changes).any():
        return None
    return (
        "A limit on the change is missed, but further sites cannot mend that: the earlier "
        "round's error alone is too large."
    )


def used_reserves(analysis: Analysis) -> list[str]:
    """Return the ids of the reserves that a crew has gone to."""
    return list(analysis.sites.query("role == 'reserve' and status != 'unused'")["site_id"])


def next_wave_terms(
    analysis: Analysis, changes: ChangesSince, seed: int, site_count: int | None
) -> WaveTerms | None:
    """Return the terms of the next wave: with so many sites, or else as many as are advised.

    Return None if no number is given and the limits are met.
    """
    plan = analysis.plan
    if site_count is None:
        n = _sites_by_rule(analysis, changes)
        if n is None:
            return None
    else:
        problem = second_wave_problem(analysis)
        _check_site_count(problem, site_count)
        n = analysis.methods.wave_rule.functions.best_use_of(problem, site_count)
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


def _sites_by_rule(analysis: Analysis, changes: ChangesSince) -> Ints | None:
    """Return the advised sites, or None if the limits are met. Stop if no wave would help."""
    if not sealed_limits(analysis.plan):
        raise StratawiseError(
            f"Round {analysis.name} was sealed with no limit to meet. Say how many further sites "
            "you want, with --sites."
        )
    reason = why_no_wave_helps(analysis, changes)
    if reason:
        raise StratawiseError(reason, place=f"Round {analysis.name}")
    n = advised_sites(analysis, changes)
    return n if n.any() or misses_a_limit(analysis, changes) else None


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


def outlook(analysis: Analysis, changes: ChangesSince, advise: bool) -> Outlook:
    """Return the sites that a further wave would take, and what waves did to the means.

    A sample that misses the high values looks precise and stops early. To the first order, that
    biases a mean by at most its estimator's skewness, in standard errors.
    """
    plan = analysis.plan
    further_sites = 0
    if advise and analysis.values and not analysis.awaits_results:
        further_sites = int(advised_sites(analysis, changes).sum())
    is_planned = next_wave_is_planned(plan) and not shares_sites(analysis, changes)
    skewness: dict[str, float | None] = {}
    if is_planned or any(not wave.revisited for wave in plan.waves):
        for target in analysis.values:
            skewness[target] = float(analysis.mean(target, WHOLE, skewed=True).skewness)
    too_calm = further_sites > 0 and not misses_a_limit(analysis, changes)
    return Outlook(
        further_sites=further_sites, planned=is_planned, too_calm=too_calm, skewness=skewness
    )
