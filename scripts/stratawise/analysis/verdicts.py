"""Whether a mean lies below its action level, above it, or cannot be told from it."""

import math
from typing import Literal

import pandas as pd
import scipy

from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.surprises import limits_may_fail
from stratawise.config.precision import USUAL_POWER
from stratawise.estimation.parts import Part
from stratawise.records.survey_summary import Verdict


def verdicts(analysis: Analysis, estimates: pd.DataFrame) -> list[Verdict]:
    """Return a verdict for each action level in the whole area, each domain and each subarea.

    A provisional estimate gets none, since the results that are late may be the high ones.
    """
    in_force = estimates.drop_duplicates(["target", "domain", "statistic"])
    all_verdicts = []
    for (target, domain), rows in in_force.groupby(["target", "domain"], sort=False):
        part = Part.parse(domain)
        figures = rows.set_index("statistic")
        has_level = target in analysis.reporting.action_levels and "lower_limit" in figures.index
        if has_level and part.kind != "stratum" and not analysis.is_provisional(target):
            all_verdicts.append(_verdict(analysis, target, part, figures))
    return all_verdicts


def _verdict(analysis: Analysis, target: str, part: Part, figures: pd.DataFrame) -> Verdict:
    """Return the verdict from a part's estimates in force, which `figures` has by statistic."""
    level = analysis.reporting.action_levels[target]
    mean = figures.loc["mean"]
    lower_limit = figures.loc["lower_limit", "estimate"]
    upper_limit = figures.loc["upper_limit", "estimate"]

    side: Literal["below", "above", "not shown"] = "not shown"
    more_sites = None
    if upper_limit < level:
        side = "below"
    elif lower_limit > level:
        side = "above"
    else:
        nearer_limit = upper_limit if mean["estimate"] < level else lower_limit
        more_sites = _more_sites(mean, nearer_limit, level)
    return Verdict(
        target=target,
        domain=str(part),
        level=level,
        verdict=side,
        confidence=analysis.reporting.confidence,
        mean=mean["estimate"],
        se=mean["se"],
        lower_limit=lower_limit,
        upper_limit=upper_limit,
        more_sites=more_sites,
        too_skewed=limits_may_fail(analysis, target, part),
    )


def _more_sites(mean: pd.Series, limit: float, level: float) -> int | None:
    """Return the further sites that give a verdict with the usual power, if the mean stays."""
    for_power = float(scipy.special.ndtri(USUAL_POWER)) * mean["se"]
    needed_gap = abs(limit - mean["estimate"]) + for_power
    gap = abs(level - mean["estimate"])
    if not gap or not math.isfinite(needed_gap):
        return None
    return math.ceil(float(mean["n"] * ((needed_gap / gap) ** 2 - 1)))
