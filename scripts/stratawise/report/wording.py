"""Numbers and sentences for people. Digits reflect the precision."""

import math
import re
from typing import Any

from stratawise.config.targets import USUAL_POWER
from stratawise.estimation.parts import WHOLE, Part

DASH = "\N{EN DASH}"
# Beyond this the mean is as good as at the action level, and the figure means nothing.
_MOST_MORE_SITES = 5000
_RAISED = str.maketrans("-123", "⁻¹²³")


def _absent(value: float | None) -> bool:
    return value is None or not math.isfinite(value)


def _to_place(value: float, place: int) -> str:
    text = f"{round(value, place) + 0.0:,.{max(place, 0)}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def rounded(value: float | None, digits: int = 3) -> str:
    """To so many significant digits."""
    if value is None or _absent(value):
        return DASH
    return _to_place(value, digits - 1 - math.floor(math.log10(abs(value)))) if value else "0"


def exact(value: float | None) -> str:
    """A value that has no error of its own, such as a lab result: up to six digits."""
    text = rounded(value, 6)
    return text.rstrip("0").rstrip(".") if "." in text else text


def with_error(value: float | None, se: float | None) -> str:
    """To the place of the standard error's second digit."""
    if value is None or se is None or _absent(value) or _absent(se):
        return rounded(value, 3)
    if se <= 1e-9 * abs(value):
        return exact(value)
    return _to_place(value, 1 - math.floor(math.log10(se)))


def percent(share: float | None, places: int = 1) -> str:
    return DASH if share is None or _absent(share) else f"{share:.{places}%}"


def chance(probability: float) -> str:
    """A simulated chance, which is never certain."""
    return (
        "over 99%"
        if probability > 0.99
        else "under 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )


def limit_text(limit: dict[str, Any], unit: str | None) -> str:
    if "cv" in limit:
        return f"CV {limit['cv'] * 100:.3g}%"
    if "se" in limit:
        return f"SE {limit['se']:g} {unit or ''}".strip()
    for form in ("difference", "change"):
        if form in limit:
            return (
                f"{form} {limit[form]:g} {unit or ''}".strip()
                + f" at power {limit.get('power', USUAL_POWER):g}"
            )
    return f"±{limit['margin']:g} {unit or ''}".strip() + f" at {limit['confidence'] * 100:g}%"


def precision_text(limit: dict[str, Any], errors: dict[str, Any], unit: str | None) -> str:
    """An error in the form that its limit has; `errors` holds it in each form."""
    if "cv" in limit:
        return f"CV {percent(errors['cv'])}"
    words = {"margin": "±", "difference": "difference ", "change": "change ", "se": "SE "}
    form = next(form for form in words if form in limit)
    return f"{words[form]}{rounded(errors[form])} {unit or ''}".strip()


def verdict_sentence(entry: dict[str, Any], unit: str | None) -> str:
    part, level = Part.parse(entry["domain"]), f"{entry['confidence'] * 100:g}% confidence"
    name = entry["target"] + ("" if part == WHOLE else f" in {part.kind} {part.name}")
    action = f"its action level of {exact(entry['level'])} {unit or ''}".strip()
    doubt = " The results are so skewed that the confidence may be lower." * entry["too_skewed"]
    if entry["verdict"] != "not shown":
        return f"The mean of {name} is {entry['verdict']} {action}, with {level}.{doubt}"
    more = entry["more_sites"]
    advice = "It is too near for more sites to decide it."
    if more and more <= _MOST_MORE_SITES:
        advice = (
            f"About {rounded(more, min(len(str(more)), 2))} more sites would probably decide it."
        )
    advice = advice if not _absent(entry["se"]) else "It needs two sites at least."
    return f"The mean of {name} is not shown to be below or above {action}, with {level}. {advice}"


def limit_sentence(entry: dict[str, Any], targets: dict[str, Any]) -> str:
    unit, limit = targets[entry["target"]]["unit"], entry["limit"]
    place = "" if entry["domain"] == "all" else f" in domain {entry['domain']}"
    return (
        f"{entry['target']}{place}: expected {precision_text(limit, entry, unit)} (limit "
        f"{limit_text(limit, unit)}, chance of meeting it {chance(entry['chance'])})"
    )


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({typeset(unit)})" if unit else name


def statistic_name(statistic: str, confidence: float) -> str:
    kind, _, number = statistic.rpartition("_")
    if kind == "share_above":
        return f"Share above {number}"
    if kind == "quantile":
        return "Median" if number == "0.5" else f"{float(number) * 100:g}% quantile"
    names = {
        "upper_limit": f"Upper {confidence * 100:g}% limit of the mean",
        "lower_limit": f"Lower {confidence * 100:g}% limit of the mean",
        "map_mean_error": "The design's map less the results: mean error",
        "map_rmse": "The design's map: root mean squared error",
        "mean_kaplan_meier": "Mean with non-detects by Kaplan-Meier",
        "mean_non_detects_zero": "Mean with non-detects at zero",
        "mean_non_detects_limit": "Mean with non-detects at their limit",
        "size": "Size of the population",
    }
    return names.get(statistic, statistic.replace("_", " ").capitalize())


def interval(lower: float, upper: float, se: float) -> str:
    if _absent(lower) and _absent(upper):
        return DASH
    if _absent(lower) or _absent(upper):
        return (
            f"up to {with_error(upper, se)}" if _absent(lower) else f"from {with_error(lower, se)}"
        )
    return f"{with_error(lower, se)} to {with_error(upper, se)}"


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def size_sentence(design: dict[str, Any]) -> str:
    strata = "1 stratum" if design["strata"] == 1 else f"{design['strata']} strata"
    text = f"Design: {design['n']} sites in {strata}."
    if waves := design.get("waves"):
        text += f" That is the first wave; expect {waves['expected_n']} sites in all."
    return text


def outlook_sentence(survey: dict[str, Any]) -> str:
    """Nothing, unless a limit is missed."""
    outlook = survey.get("outlook", {})
    if not (sites := outlook.get("further_sites")):
        return ""
    if outlook["planned"]:
        return f"A limit is not met yet, so the plan calls for a second wave of {sites:,} sites."
    return f"A limit is missed. {sites:,} more sites would probably meet it."


def typeset(unit: str | None) -> str | None:
    """A unit as it is printed: ug/m3 is µg/m³, and mg kg-1 has a raised -1."""
    if not isinstance(unit, str):
        return unit
    unit = re.sub(r"\bu(?=(g|m|l|L|mol|S)\b)", "\N{MICRO SIGN}", unit)
    powers = r"(?:(?<=\b[cdk]m)|(?<=\bm)|\^|\*\*)(-?[123])\b|(?<=[a-zL])(-[123])\b"
    return re.sub(powers, lambda found: (found[1] or found[2]).translate(_RAISED), unit)
