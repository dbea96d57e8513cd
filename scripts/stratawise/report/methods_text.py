"""The methods paragraph of a survey report, from what its plan and its ledger entry record."""

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.derivation import Measured
from stratawise.estimation.protocol import LOCAL, OF_COMPOSITES
from stratawise.frame.geometry import Geometry
from stratawise.records.manifest import Manifest
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.wording import joined, level, rounded
from stratawise.selection.schemes import SCHEMES

_STRATA = {
    "optimal": "optimised for the smallest sample (de Gruijter et al. 2015)",
    "bounds": "with optimised nested bounds (Ballin and Barcaroli 2020)",
    "atomic": "optimised from cross-classes (Ballin and Barcaroli 2020)",
    "cum_root_f": "made by the cum-root-f rule (Dalenius and Hodges 1959)",
    "kmeans": "made by clustering",
    "geographic": "made compact by k-means on the coordinates",
    "cross": "made by crossing classes",
    "given": "that were given",
    "none": "and no further",
}
_ALLOCATION = {
    "bethel": "by Bethel's (1989) method",
    "proportional": "in proportion to the strata's sizes",
    "neyman": "by Neyman's rule",
    "cost": "by Neyman's rule, allowing for costs",
    "equal": "equally",
}
_SELECTION = {
    "local_pivotal": "the local pivotal method (Grafström et al. 2012)",
    "balanced": "the local cube method (Grafström and Tillé 2013)",
    "random": "simple random sampling without replacement",
    "random_with_replacement": "simple random sampling with replacement",
    "composite": "simple random sampling, and bulked into composites of one site from each stratum",
}
_NON_DETECTS = {"half": "half their limit", "zero": "zero", "limit": "their limit"}
_RATIO_SENTENCE = (
    "A ratio is that of two estimated totals, with the variance of its linearisation (Särndal et "
    "al. 1992)."
)
_SKEW_SENTENCE = (
    "Those of means and totals were widened on the side of the sample's skewness, by a multiple of "
    "the first-order term of Johnson (1978)."
)


def methods_paragraph(summary: SurveySummary) -> str:
    """Describe the population, the draw, the fieldwork and the estimators, for a publication."""
    strata = StrataTable(pd.DataFrame(summary.strata))
    sentences = [*_population(summary.plan, strata), *_draw(summary.plan, strata)]
    if summary.plan.revisits:
        sentences.append(f"The sites are those of round {summary.plan.revisits}.")
    if summary.simulated:
        sentences.append("No site was visited: the results are one simulation of the model.")
    sentences += _waves(summary)
    sentences += _fieldwork(summary)
    if summary.plan.variance_estimators[0] == OF_COMPOSITES:
        sentences.append(
            "The mean and its standard error are those of the composites, with a "
            f"{level(summary.confidence)} Student interval."
        )
    else:
        sentences += _estimators(summary, strata)
    kinds = _kinds(summary)
    if summary.plan.protocol.estimation.get("interval") == "skew" and kinds != {"classes"}:
        sentences.append(_SKEW_SENTENCE)
    if "ratio" in kinds:
        sentences.append(_RATIO_SENTENCE)
    return " ".join(sentences)


def _kinds(summary: SurveySummary) -> set[str | None]:
    """Return the kinds of the survey's targets, with None for a plain mean."""
    return {Measured(**summary.derivations.get(name, {})).kind for name in summary.units}


def _population(plan: Manifest, strata: StrataTable) -> list[str]:
    """Say what the population is, and how it was stratified."""
    population = _extent(Geometry.from_dict(plan.geometry), strata)
    if len(strata) == 1:
        return [f"The population is {population}, and was not stratified."]

    settings = plan.stratification
    method = _STRATA[settings["method"]]
    if settings["equal_area"]:
        method += ", of equal area"
    if settings["by"]:
        method += f", by {joined(settings['by'])}"
    domain_count = len(set(strata.domains))
    within = f" within {domain_count} domains" if domain_count > 1 else ""
    sentences = [
        f"The population is {population}.",
        f"It was divided{within} into {len(strata)} strata {method}.",
    ]
    if settings["take_all"]:
        sentences.append(f"Units with {settings['take_all']} were all selected.")
    return sentences


def _extent(geometry: Geometry, strata: StrataTable) -> str:
    """Return the size of the population in words."""
    unit_count = int(strata.table["size"].sum())
    grid = geometry.grid
    if not grid:
        return f"a list of {unit_count:,} units"
    width = grid.cell_width * geometry.metres_per_unit
    height = grid.cell_height * geometry.metres_per_unit
    cells = f"cells of {width:.4g} by {height:.4g} m"
    # Plans of format 1 have no areas.
    if "area_ha" not in strata.table:
        return f"the ground covered by {unit_count:,} {cells}"
    return f"{rounded(strata.table['area_ha'].sum(), 4)} ha of ground, on {cells}"


def _draw(plan: Manifest, strata: StrataTable) -> list[str]:
    """Say how the sites of the first wave were allocated and drawn."""
    later_sites = sum(sum(wave.n) for wave in plan.waves)
    n = strata.n.sum() - later_sites
    if plan.allocation is None:
        return [
            f"The sample of {n} sites was drawn elsewhere, and adopted as a stratified "
            "probability sample."
        ]

    selection = plan.protocol.selection
    text = f"{n} sites were "
    if len(strata) > 1:
        allocation = "equal" if SCHEMES[selection].bulked else plan.allocation
        text += f"allocated {_ALLOCATION[allocation]} and "
    text += f"drawn with seed {plan.seed} by {_SELECTION[selection]}"
    if plan.balance or plan.margins:
        text += f", balanced on {joined(plan.balance + plan.margins)}"
    if plan.spread_over:
        text += f", spread over {joined(plan.spread_over)} too"
    sentences = [f"{text}."]
    if plan.geometry["grid"]:
        sentences.append("Each site is a random point of its cell.")
    return sentences


def _waves(summary: SurveySummary) -> list[str]:
    """Say what later waves added, and how far a size that follows the results can bias a mean."""
    sentences = []
    for wave in summary.plan.waves:
        reason = "without having been planned"
        if wave.planned:
            reason = "by a rule that was sealed with the plan"
        sentences.append(
            f"Wave {wave.number} added {sum(wave.n)} sites with seed {wave.seed}, {reason}. "
            "Within each stratum, the waves were pooled with equal weights."
        )
    biases = [
        f"{abs(skewness):.2f} standard errors for {target}"
        for target, skewness in summary.outlook.skewness.items()
        if skewness is not None
    ]
    if biases:
        sentences.append(
            "The results decided the number of sites. That biases a mean away from the side of its "
            f"extreme values, by up to about {joined(biases)}."
        )
    return sentences


def _fieldwork(summary: SurveySummary) -> list[str]:
    """Say how lost sites, reserves, replicates and non-detects were treated, if there were any."""
    statuses = summary.statuses
    non_detect_value = _NON_DETECTS[summary.plan.protocol.estimation["non_detects"]]
    unreachable = "were treated as missing at random within their stratum"
    outside_count = statuses.get("outside")
    if SCHEMES[summary.selection].bulked:
        unreachable = "are missing from their composites unless a reserve was added"
        outside_count = 0
    facts = [
        ("Unreachable sites", statuses.get("unreachable"), unreachable),
        ("Sites outside the population", outside_count, "lowered its estimated size"),
        ("Sites with no report", statuses.get("pending"), "were treated as missing at random"),
        ("Reserve sites", summary.reserves_used, "were added"),
        ("Replicates", summary.replicates, "were averaged within their sites"),
        ("Non-detects", summary.non_detects, f"counted as {non_detect_value}"),
        ("Quality control rows", len(summary.quality_control), "were set aside"),
    ]
    return [f"{subject} ({count}) {treatment}." for subject, count, treatment in facts if count]


def _estimators(summary: SurveySummary, strata: StrataTable) -> list[str]:
    """Say how the means, their variances and their intervals were estimated."""
    plan = summary.plan
    estimation = plan.protocol.estimation
    sentences = [
        "Means are design-based, with each site weighted by the part of its stratum that it "
        "stands for.",
        _variance_sentence(plan, summary.finite),
    ]
    if estimation.get("estimator") == "regression":
        sentences.append(
            "Means and totals of domains are ridge regression estimates on the sealed map and "
            "covariates, with the variance of held-out residuals. A change is that of the plain "
            "means."
        )
    if strata.calibration:
        sentences.append(_calibration_sentence(strata))
    if (strata.table.get("variance_group", strata.names) != strata.names).any():
        sentences.append("Strata with one site were paired for the variance, before the draw.")
    sentences += summary.rules_applied

    degrees = "n \N{MINUS SIGN} H"
    if plan.variance_estimators[0] == LOCAL or estimation["degrees_of_freedom"] == "satterthwaite":
        degrees = "Satterthwaite's"
    kinds = _kinds(summary)
    intervals = f"Intervals are at {level(summary.confidence)}"
    if kinds != {"classes"}:
        intervals += f", by Student's t with {degrees} degrees of freedom"
    if kinds - {"classes", "ratio"}:
        intervals += (
            "; those of quantiles follow Woodruff (1952), and those of shares Korn and Graubard "
            "(1998)"
        )
    sentences.append(f"{intervals}.")
    return sentences


def _variance_sentence(plan: Manifest, finite: bool) -> str:
    estimator = "the classical stratified estimator"
    if plan.variance_estimators[0] == LOCAL:
        estimator = "the local estimator (Grafström and Schelin 2014)"
        if plan.balance or plan.margins:
            estimator += ", on the residuals from the balancing variables"
    with_or_without = "with" if finite else "without"
    return f"Variances come from {estimator}, {with_or_without} a finite population correction."


def _calibration_sentence(strata: StrataTable) -> str:
    ranges = []
    for target, factors in strata.calibration.items():
        least = f"{factors.min():.2f}"
        most = f"{factors.max():.2f}"
        span = least if least == most else f"{least} to {most}"
        ranges.append(f"{span} for {target}")
    return (
        "For means and totals, the local variance was multiplied by a factor that was simulated "
        f"from the prior's model and fixed before the draw: {joined(ranges)}."
    )
