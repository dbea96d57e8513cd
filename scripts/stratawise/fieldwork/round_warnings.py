"""What a reader of a round's estimates must know about them."""

from collections.abc import Iterator
from itertools import filterfalse

from stratawise.analysis.composites import CompositeAnalysis
from stratawise.analysis.round_analysis import DECLARABLE_RULES, Analysis
from stratawise.analysis.surprises import prior_doubts_limits
from stratawise.config.derivation import is_share, target_of
from stratawise.errors import listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import COVARIATE
from stratawise.fieldwork.observations import Observations
from stratawise.fieldwork.quality_control import quality_warnings
from stratawise.fieldwork.ratio_checks import ratio_warnings
from stratawise.fieldwork.sensor_warnings import sensor_warnings

# Two results show no skewness.
_FEWEST_RESULTS_FOR_SKEWNESS = 3
_UNSAFE_LIMITS = (
    "No confidence limit can be trusted to hold as often as it says, and the true mean may lie "
    "beyond it. More sites would mend that."
)


def round_warnings(analysis: Analysis, observations: Observations) -> list[str]:
    """Return the warnings of the reader, and then those about the estimates."""
    warnings = list(observations.warnings)
    for target in analysis.plan.targets:
        warnings += _missing_result_warnings(analysis, target)
        warnings += _detection_limit_warnings(analysis, observations, target)
    if isinstance(analysis, CompositeAnalysis):
        warnings += _composite_warnings(analysis)
    else:
        warnings += _sample_warnings(analysis)
        warnings += _regression_warnings(analysis)
        warnings += _empty_part_warnings(analysis)
    warnings += sensor_warnings(analysis, observations)
    warnings += ratio_warnings(analysis, observations)
    warnings += _mapped_class_warnings(analysis)
    warnings += quality_warnings(observations.facts.quality_checks)
    warnings += _declared_date_warnings(analysis)
    warnings += _skewness_warnings(analysis)
    warnings += _unplanned_wave_warnings(analysis)
    warnings += _overruled_declaration_warnings(analysis)
    return list(dict.fromkeys(warnings))


def _missing_result_warnings(analysis: Analysis, target: str) -> Iterator[str]:
    name = target_of(target)
    if target not in analysis.values and analysis.plan.definitions[target].companions:
        return
    if target not in analysis.values:
        yield (
            f"There are no results for {name}. If the lab calls it something else, map that in "
            "`field.analytes`."
        )
        return
    awaited = listing(analysis.awaited(target))
    if awaited and analysis.declared.complete:
        yield f"{name} has no result for {awaited}, treated as missing at random."
    elif awaited:
        no_verdict = " and gets no verdict" if target in analysis.reporting.action_levels else ""
        yield (
            f"{name} has no result for {awaited}, so it is provisional{no_verdict}. If none will "
            f"come, set `rounds.{analysis.name}.complete: true`."
        )


def _detection_limit_warnings(
    analysis: Analysis, observations: Observations, target: str
) -> Iterator[str]:
    thresholds = analysis.reporting.thresholds.get(target)
    results = observations.values
    detection_limits = results["value"][results["non_detect"] & (results["target"] == target)]
    if thresholds and (detection_limits > min(thresholds)).any():
        yield (
            f"{target}: a detection limit exceeds a threshold, so nobody knows on which side those "
            "results lie, and the share above it is unsure. Ask the lab for a lower limit."
        )


def _declared_date_warnings(analysis: Analysis) -> Iterator[str]:
    dates = analysis.results.dates
    if dates and analysis.date and not dates[0] <= analysis.date <= dates[-1]:
        yield (
            f"`rounds.{analysis.name}.date` is {analysis.date} and was used, but the field files "
            f"have dates from {dates[0]} to {dates[-1]}. If they are right, remove it."
        )


def _composite_warnings(analysis: CompositeAnalysis) -> Iterator[str]:
    status = analysis.sites["status"]
    composite_count = (status[analysis.goes_to_lab] == "sampled").sum()
    short_strata = analysis.plan.strata.names[analysis.aliquots < composite_count]
    if len(short_strata):
        yield (
            f"Some composites lack their site of stratum {listing(short_strata)}. They give it too "
            "little weight, and the intervals do not cover that bias."
        )
    if (status == "outside").any():
        yield (
            "Some sites lay outside the population, but composites cannot show how much ground "
            "does, so the total is too high. Exclude that ground in the next round's frame."
        )
    if analysis.reporting.thresholds or analysis.reporting.subareas:
        yield "Composites give no shares and no estimates for subareas."


def _sample_warnings(analysis: Analysis) -> Iterator[str]:
    for target, sample in analysis.samples.items():
        for note in sample.notes:
            yield f"{target_of(target)}: {note}"
    unreachable_count = int((analysis.sites["status"] == "unreachable").sum())
    if unreachable_count:
        yield (
            f"Unreachable sites ({unreachable_count}) are assumed to be like the rest of their "
            "stratum. If such ground differs, as wet or steep ground may, the mean is biased: say "
            "so, or sample it later."
        )


def _mapped_class_warnings(analysis: Analysis) -> Iterator[str]:
    for share, sample in analysis.samples.items():
        if not (analysis.plan.definitions[share].map and sample.empty_strata.any()):
            continue
        name = target_of(share)
        if analysis.protocol.estimation.empty_stratum == "merge":
            yield (
                f"{name}: a stratum without results was given the classes of another. If the "
                "strata are the map's classes, the areas and accuracies are biased."
            )
        else:
            yield f"{name}: the areas on the map include the stratum that is left out."


def _regression_warnings(analysis: Analysis) -> Iterator[str]:
    protocol = analysis.protocol
    covariates = [COVARIATE + name for name in protocol.estimation.covariates]
    planned_columns = [*analysis.plan.variables, *covariates]
    for target in analysis.samples:
        was_planned = protocol.auxiliary_columns(target, planned_columns)
        if was_planned and analysis.auxiliary(target) is None:
            yield (
                f"{target} has the plain estimate, not the regression estimate that was planned. "
                "That needs a design's known means, a result in every stratum, and no site "
                "outside the population."
            )


def _empty_part_warnings(analysis: Analysis) -> Iterator[str]:
    for target in analysis.samples:
        for part in analysis.parts:
            if part.kind == "stratum" or analysis.result_count(target, part):
                continue
            warning = (
                f"{target_of(target)} has no result in {part.kind} {part.name}, so there is no "
                "estimate for it."
            )
            if part.kind == "subarea":
                warning += f" Conditions take x and y in {analysis.plan.geometry.crs_name}."
            yield warning


def _skewness_warnings(analysis: Analysis) -> Iterator[str]:
    # The limits of a class hold however rare it is.
    for target in filterfalse(is_share, analysis.values):
        domains = [
            part
            for part in analysis.parts
            if part.kind == "domain"
            and analysis.result_count(target, part) >= _FEWEST_RESULTS_FOR_SKEWNESS
        ]
        by_sample = [part for part in domains if analysis.is_too_skewed(target, part)]
        others = [part for part in domains if part not in by_sample]
        by_prior = [part for part in others if prior_doubts_limits(analysis, target, part)]
        if by_sample:
            yield (
                f"{_subject(target, by_sample)} is too skewed for this number of sites: a few "
                f"results decide its mean. {_UNSAFE_LIMITS}"
            )
        if by_prior:
            yield (
                f"{_subject(target, by_prior)} has rare high values in the prior, which this "
                f"sample may have missed. {_UNSAFE_LIMITS}"
            )


def _subject(target: str, domains: list[Part]) -> str:
    if domains == [WHOLE]:
        return target
    return f"{target} in domain {listing([domain.name for domain in domains])}"


def _unplanned_wave_warnings(analysis: Analysis) -> Iterator[str]:
    for wave in analysis.plan.waves:
        if not wave.planned and not wave.revisited:
            yield (
                f"Wave {wave.number}, of {sum(wave.n)} sites, was not planned. It was added after "
                f"the results of ledger entry {wave.after_entry} were known. Sampling until the "
                "answer suits makes intervals and verdicts less sure than they say."
            )


def _overruled_declaration_warnings(analysis: Analysis) -> Iterator[str]:
    for rule in DECLARABLE_RULES:
        sealed = getattr(analysis.plan.protocol.estimation, rule)
        declared = getattr(analysis.declared, rule)
        if sealed and declared not in (None, sealed):
            yield (
                f"rounds.{analysis.name}.{rule} has no effect: the plan fixed `{sealed}`. "
                "Remove it."
            )
