"""The methods paragraph of a survey report, from what its plan and its ledger entry record."""

from typing import Any

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.estimation.protocol import LOCAL, OF_COMPOSITES
from stratawise.report.wording import joined, rounded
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


def paragraph(summary: dict[str, Any]) -> str:
    plan = summary["plan"]
    sentences = [
        _population(summary),
        _draw(summary),
        *_waves(summary),
        *_fieldwork(summary),
        *_estimators(summary),
    ]
    if summary["simulated"]:
        sentences.insert(2, "No site was visited: the results are one simulation of the model.")
    if plan["revisits"]:
        sentences.insert(2, f"The sites are those of round {plan['revisits']}.")
    return " ".join(sentences)


def _population(summary: dict[str, Any]) -> str:
    plan, strata = summary["plan"], summary["strata"]
    size, grid, method = (
        sum(s["size"] for s in strata),
        plan["geometry"]["grid"],
        plan["stratification"],
    )
    what = f"a list of {size:,} units"
    if grid:
        sides = [
            f"{grid[k] * plan['geometry']['metres_per_unit']:.4g}"
            for k in ("cell_width", "cell_height")
        ]
        what = f"the ground covered by {size:,} cells of {' by '.join(sides)} m"
        if "area_ha" in strata[0]:
            hectares = rounded(sum(s["area_ha"] for s in strata), 4)
            what = f"{hectares} ha of ground, on cells of {' by '.join(sides)} m"
    if len(strata) == 1:
        return f"The population is {what}, and was not stratified."
    domains = len({s["domain"] for s in strata})
    how = _STRATA[method["method"]] + (", of equal area" if method["equal_area"] else "")
    how += f", by {joined(method['by'])}" if method["by"] else ""
    whole = f" Units with {method['take_all']} were all selected." if method["take_all"] else ""
    within = f" within {domains} domains" if domains > 1 else ""
    return (
        f"The population is {what}. It was divided{within} into {len(strata)} strata {how}.{whole}"
    )


def _draw(summary: dict[str, Any]) -> str:
    plan = summary["plan"]
    n = sum(stratum["n"] for stratum in summary["strata"])
    n -= sum(sum(wave["n"]) for wave in plan.get("waves", []))
    if plan["origin"] == "adopted":
        return (
            f"The sample of {n} sites was drawn elsewhere, and adopted as a stratified "
            "probability sample."
        )
    allocated = (
        "equally" if SCHEMES[summary["selection"]].bulked else _ALLOCATION[plan["allocation"]]
    )
    text = f"{n} sites were " + (
        f"allocated {allocated} and " if len(summary["strata"]) > 1 else ""
    )
    text += f"drawn with seed {plan['seed']} by {_SELECTION[summary['selection']]}"
    if balanced := plan.get("balance", []) + plan.get("margins", []):
        text += f", balanced on {joined(balanced)}"
    text += f", spread over {joined(plan['spread_over'])} too." if plan["spread_over"] else "."
    return text + (" Each site is a random point of its cell." if plan["geometry"]["grid"] else "")


def _waves(summary: dict[str, Any]) -> list[str]:
    plan, sentences = summary["plan"], []
    for wave in plan.get("waves", []):
        reason = (
            "by a rule that was sealed with the plan"
            if wave["planned"]
            else "without having been planned"
        )
        sentences.append(
            f"Wave {wave['number']} added {sum(wave['n'])} sites with seed {wave['seed']}, "
            f"{reason}. Within each stratum, the waves were pooled with equal weights."
        )
    if skewness := summary.get("outlook", {}).get("skewness"):
        sizes = [f"{abs(k):.2f} standard errors for {name}" for name, k in skewness.items()]
        sentences.append(
            "The results decided the number of sites. That biases a mean away from the side of its "
            f"extreme values, by up to about {joined(sizes)}."
        )
    return sentences


def _fieldwork(summary: dict[str, Any]) -> list[str]:
    statuses, rule = summary["statuses"], summary["plan"]["protocol"]["estimation"]["non_detects"]
    bulked = SCHEMES[summary["selection"]].bulked
    facts = (
        (
            statuses.get("unreachable"),
            "Unreachable sites ({}) are missing from their composites unless a reserve was added."
            if bulked
            else "Unreachable sites ({}) were treated as missing at random within their stratum.",
        ),
        (
            not bulked and statuses.get("outside"),
            "Sites outside the population ({}) lowered its estimated size.",
        ),
        (statuses.get("pending"), "Sites with no report ({}) were treated as missing at random."),
        (summary["reserves_used"], "Reserve sites ({}) were added."),
        (summary["replicates"], "Replicates ({}) were averaged within their sites."),
        (summary["non_detects"], f"Non-detects ({{}}) counted as {_NON_DETECTS[rule]}."),
        (len(summary["quality_control"]), "Quality control rows ({}) were set aside."),
    )
    return [text.format(count) for count, text in facts if count]


def _estimators(summary: dict[str, Any]) -> list[str]:
    plan, level = summary["plan"], f"{summary['confidence'] * 100:g}%"
    method = plan["variance_estimators"][0]
    skew = (
        " Those of means and totals were widened on the side of the sample's skewness, by a "
        "multiple of the first-order term of Johnson (1978)."
    ) * (plan["protocol"]["estimation"].get("interval") == "skew")
    if method == OF_COMPOSITES:
        return [
            f"The mean and its standard error are those of the composites, with a {level} "
            f"Student interval.{skew}"
        ]
    finite, local = summary["finite"], method == LOCAL
    variance = (
        "the local estimator (Grafström and Schelin 2014)"
        + ", on the residuals from the balancing variables"
        * bool(plan.get("balance") or plan.get("margins"))
        if local
        else "the classical stratified estimator"
    )
    satterthwaite = local or plan["protocol"]["estimation"]["degrees_of_freedom"] == "satterthwaite"
    sentences = [
        (
            "Means are design-based, with each site weighted by the part of its stratum that it "
            "stands for."
        ),
        (
            f"Variances come from {variance}, {'with' if finite else 'without'} a finite "
            "population correction."
        ),
    ]
    if plan["protocol"]["estimation"].get("estimator") == "regression":
        sentences.append(
            "Means and totals of domains are ridge regression estimates on the sealed map and "
            "covariates, with the variance of held-out residuals. A change is that of the plain "
            "means."
        )
    strata = summary["strata"]
    if calibration := StrataTable(pd.DataFrame(strata)).calibration:
        listed = [
            " to ".join(dict.fromkeys([f"{factors.min():.2f}", f"{factors.max():.2f}"]))
            + f" for {name}"
            for name, factors in calibration.items()
        ]
        sentences.append(
            "For means and totals, the local variance was multiplied by a factor that was "
            f"simulated from the prior's model and fixed before the draw: {joined(listed)}."
        )
    if any(s.get("variance_group", s["stratum"]) != s["stratum"] for s in strata):
        sentences.append("Strata with one site were paired for the variance, before the draw.")
    degrees = "Satterthwaite's" if satterthwaite else "n \N{MINUS SIGN} H"
    return [
        *sentences,
        *summary["rules_applied"],
        f"Intervals are at {level}, by Student's t with {degrees} degrees of freedom; those of "
        f"quantiles follow Woodruff (1952), and those of shares Korn and Graubard (1998).{skew}",
    ]
