"""Whether a mean lies below its action level, above it, or cannot be told from it."""

import math
from typing import Any

import pandas as pd
import scipy

from stratawise.config.targets import USUAL_POWER
from stratawise.estimation.parts import Part
from stratawise.fieldwork.analysis import Analysis


def verdicts(analysis: Analysis, estimates: pd.DataFrame) -> list[dict[str, Any]]:
    """For each target with an action level, in the whole area, each domain and each subarea."""
    in_force = estimates.drop_duplicates(["target", "domain", "statistic"])
    rows, found = in_force.set_index(["target", "domain", "statistic"]).to_dict("index"), []
    for (target, domain, statistic), lower in rows.items():
        level, part = analysis.reporting.action_levels.get(target), Part.parse(domain)
        if statistic != "lower_limit" or level is None or part.kind == "stratum":
            continue
        mean, upper = rows[target, domain, "mean"], rows[target, domain, "upper_limit"]
        low, high = lower["estimate"], upper["estimate"]
        verdict = "below" if high < level else "above" if low > level else "not shown"
        nearer = high if mean["estimate"] < level else low
        found.append(
            {
                "target": target,
                "domain": domain,
                "level": level,
                "verdict": verdict,
                "confidence": analysis.reporting.confidence,
                "mean": mean["estimate"],
                "se": mean["se"],
                "lower_limit": low,
                "upper_limit": high,
                "more_sites": _more_sites(mean, nearer, level) if verdict == "not shown" else None,
                "too_skewed": analysis.is_too_skewed(target, part),
            }
        )
    return found


def _more_sites(mean: dict[str, Any], limit: float, level: float) -> int | None:
    """For the usual power, if the true mean is where it was estimated."""
    needed = abs(limit - mean["estimate"]) + float(scipy.special.ndtri(USUAL_POWER)) * mean["se"]
    gap = abs(level - mean["estimate"])
    return (
        math.ceil(mean["n"] * ((needed / gap) ** 2 - 1)) if gap and math.isfinite(needed) else None
    )
