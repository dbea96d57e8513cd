"""Numbers, units and sentences as the reports and `stratawise status` print them.

A number shows only the digits that its precision supports. A missing one is printed as a dash.
"""

import math
import re
from collections.abc import Sequence
from typing import TypeGuard

from stratawise.config.derivation import is_share
from stratawise.config.precision import WHOLE_AREA, Limit
from stratawise.estimation.parts import WHOLE, Part
from stratawise.planning.design_summary import DesignSummary, LimitSummary
from stratawise.records.survey_summary import Outlook, Verdict
from stratawise.significant_digits import two_digits

DASH = "\N{EN DASH}"
# A standard error below this share of its estimate is rounding error, as in a census.
NEGLIGIBLE_ERROR = 1e-9
# Beyond this the mean is as good as at the action level, and the figure means nothing.
_MOST_MORE_SITES = 5000

# The words for a chance from each of these on.
_CHANCES = (
    (0.85, "very likely"),
    (0.7, "likely"),
    (0.35, "about as likely as not"),
    (0, "unlikely"),
)
_FORM_PREFIXES = {"se": "SE ", "margin": "±", "difference": "difference ", "change": "change "}
_MICRO_PREFIX = re.compile(r"\bu(?=(g|m|l|L|mol|S)\b)")
_EXPONENT = re.compile(
    r"""
    (?: (?<=\b[cdk]m) | (?<=\bm) | \^ | \*\* ) (-?[123]) \b  # after a length or a sign: cm3, ^2
    | (?<=[a-zL]) (-[123]) \b                                # negative, after any unit: kg-1
    """,
    re.VERBOSE,
)
_SUPERSCRIPTS = str.maketrans("-123", "⁻¹²³")


def _is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _to_decimals(value: float, decimals: int) -> str:
    """Format a value with so many decimals; with -1 it is rounded to tens."""
    # Adding zero turns -0.0 into 0.0.
    rounded_value = round(value, decimals) + 0.0
    text = f"{rounded_value:,.{max(decimals, 0)}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def rounded(value: float | None, digits: int = 3) -> str:
    """Format a value with so many significant digits."""
    if not _is_known(value):
        return DASH
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    return _to_decimals(value, digits - 1 - magnitude)


def whole(value: float) -> str:
    """Format an amount in whole units, so that a claim is not rounded up by tens or hundreds."""
    return _to_decimals(value, 0) if _is_known(value) and abs(value) >= 100 else rounded(value)


def exact(value: float | None) -> str:
    """Format a value that has no error of its own, such as a lab result, with up to six digits."""
    text = rounded(value, 6)
    return text.rstrip("0").rstrip(".") if "." in text else text


def with_error(value: float | None, se: float | None) -> str:
    """Format a value down to the place of its standard error's second digit."""
    if not _is_known(value) or not _is_known(se):
        return rounded(value, 3)
    if se <= NEGLIGIBLE_ERROR * abs(value):
        return exact(value)
    return _to_decimals(value, 1 - math.floor(math.log10(se)))


def interval(lower: float, upper: float, se: float) -> str:
    """Format a confidence interval, which may be open at either end."""
    if not _is_known(lower) and not _is_known(upper):
        return DASH
    if not _is_known(lower):
        return f"up to {with_error(upper, se)}"
    if not _is_known(upper):
        return f"from {with_error(lower, se)}"
    return f"{with_error(lower, se)} to {with_error(upper, se)}"


def thousands(count: int) -> str:
    """Format a count with commas between the thousands."""
    return f"{count:,}"


def percent(share: float | None, places: int = 1) -> str:
    """Format a share as a percentage with so many decimals."""
    return f"{share:.{places}%}" if _is_known(share) else DASH


def level(probability: float) -> str:
    """Format a probability that the user chose with the digits that it has, as 95% or 97.5%."""
    return f"{probability * 100:g}%"


def chance(probability: float) -> str:
    """Put a simulated chance into words. It rests on a model, so digits would claim too much."""
    return next(words for least, words in _CHANCES if probability >= least)


def typeset(unit: str | None) -> str | None:
    """Return a unit as it is printed: ug/m3 becomes µg/m³, and mg kg-1 gets a raised -1."""
    # A table's empty cell comes as NaN.
    if not isinstance(unit, str):
        return unit
    unit = _MICRO_PREFIX.sub("\N{MICRO SIGN}", unit).replace("CO2e", "CO₂e")
    return _EXPONENT.sub(lambda match: (match[1] or match[2]).translate(_SUPERSCRIPTS), unit)


def with_unit(name: str, unit: str | None) -> str:
    """Return a heading such as "zinc (mg/kg)", or the name alone if there is no unit."""
    return f"{name} ({typeset(unit)})" if unit else name


def quantity(number: str, unit: str | None) -> str:
    """Return a formatted number followed by its unit, if it has one."""
    return f"{number} {unit or ''}".strip()


def joined(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def strata_count(count: int) -> str:
    """Return "1 stratum", "2 strata" and so on."""
    return "1 stratum" if count == 1 else f"{count} strata"


def statistic_name(statistic: str, confidence: float) -> str:
    """Return the name that a reader sees for a `statistic` of `estimates.csv`."""
    kind, _, number = statistic.rpartition("_")
    if kind == "share_above":
        return f"Share above {number}"
    if kind == "quantile":
        return "Median" if number == "0.5" else f"{level(float(number))} quantile"
    names = {
        "upper_limit": f"Upper {level(confidence)} limit of the mean",
        "lower_limit": f"Lower {level(confidence)} limit of the mean",
        "map_mean_error": "The design's map less the results: mean error",
        "map_rmse": "The design's map: root mean squared error",
        "mean_kaplan_meier": "Mean with non-detects by Kaplan-Meier",
        "mean_non_detects_zero": "Mean with non-detects at zero",
        "mean_non_detects_limit": "Mean with non-detects at their limit",
        "total_co2e": "Total as CO₂e",
        "size": "Size of the population",
    }
    return names.get(statistic, statistic.replace("_", " ").capitalize())


def limit_text(limit: Limit, unit: str | None) -> str:
    """Word a limit on the precision, such as "CV 5%" or "±2 t/ha at 95%"."""
    if limit.form == "cv":
        return f"CV {limit.value * 100:.3g}%"
    text = _FORM_PREFIXES[limit.form] + quantity(f"{limit.value:g}", unit)
    if limit.form == "se":
        return text
    if limit.form == "margin":
        return f"{text} at {level(limit.confidence)}"
    return f"{text} at power {limit.wanted_power:g}"


def precision_text(form: str, error: float | None, unit: str | None) -> str:
    """Word an expected or achieved error that is measured in a limit's form, such as `cv`."""
    if form == "cv":
        return f"CV {percent(error)}"
    return _FORM_PREFIXES[form] + quantity(rounded(error), unit)


def expected_precision_text(entry: LimitSummary, unit: str | None) -> str:
    """Word the error that a design expects, in the form of the limit on it."""
    form = entry.limit.form
    return precision_text(form, getattr(entry, form), unit)


def limit_sentence(entry: LimitSummary, unit: str | None) -> str:
    """Say in one line how a design is expected to fare against a limit."""
    place = "" if entry.domain == WHOLE_AREA else f" in domain {entry.domain}"
    return (
        f"{entry.target}{place}: expected {expected_precision_text(entry, unit)} "
        f"(limit {limit_text(entry.limit, unit)}, {chance(entry.chance)} to be met)"
    )


def size_sentence(design: DesignSummary) -> str:
    """Say how many sites and strata a design has."""
    text = f"Design: {design.n} sites in {strata_count(design.strata)}."
    if design.assays is not None:
        text += f" {design.assays} of them also go to the lab."
    if design.waves:
        text += f" That is the first wave; expect {design.waves.expected_n} sites in all."
    return text


def certainty_sentences(design: DesignSummary) -> list[str]:
    """Say which sizes the prior leaves open, and what it costs to be sure of meeting the limits."""
    sentences = []
    fewest, most = map(_roughly, design.open_sizes or (design.n, design.n))
    if fewest != most and design.sized_by == "limits":
        sentences.append(f"The ground may turn out to need anything from {fewest} to {most} sites.")
    is_sure = design.chance is None or chance(design.chance) == _CHANCES[0][1]
    if design.sure_n and design.sure_n > design.n and not is_sure:
        sentence = f"Making sure takes about {_roughly(design.sure_n)} sites"
        if design.sized_by == "limits":
            sentence += " (`allocation.assurance: 0.9`)"
            if _allows_two_waves(design):
                sentence += ", or a second trip (`allocation.waves: 2`)"
        sentences.append(f"{sentence}.")
    return sentences


def _allows_two_waves(design: DesignSummary) -> bool:
    """Return whether a design has neither a sensor nor a limit on a class."""
    return design.assays is None and not any(is_share(limit.target) for limit in design.limits)


def _roughly(count: int) -> str:
    """Format a count with two significant digits at most."""
    return thousands(int(two_digits(count)))


def verdict_sentence(verdict: Verdict, unit: str | None) -> str:
    """Say how a mean stands to its action level."""
    part = Part.parse(verdict.domain)
    place = "" if part == WHOLE else f" in {part.kind} {part.name}"
    subject = f"The mean of {verdict.target}{place}"
    action_level = quantity(exact(verdict.level), unit)
    ending = f"its action level of {action_level}, with {level(verdict.confidence)} confidence."
    if verdict.verdict == "not shown":
        advice = _advice_without_verdict(verdict.se, verdict.more_sites)
        return f"{subject} is not shown to be below or above {ending} {advice}"
    sentence = f"{subject} is {verdict.verdict} {ending}"
    if verdict.too_skewed:
        sentence += " The values are so skewed that the confidence may be lower."
    return sentence


def _advice_without_verdict(se: float | None, more_sites: int | None) -> str:
    """Say whether more sites would show on which side of its action level a mean lies."""
    if not _is_known(se):
        return "It needs two sites at least."
    if not more_sites or more_sites > _MOST_MORE_SITES:
        return "It is too near for more sites to decide it."
    # Two digits would print 7 sites as 7.0.
    digits = 1 if more_sites < 10 else 2
    return f"About {rounded(more_sites, digits)} more sites would probably decide it."


def outlook_sentence(outlook: Outlook) -> str:
    """Say how many more sites would meet a survey's limits; return "" if none is missed."""
    sites = outlook.further_sites
    if not sites:
        return ""
    if outlook.too_calm:
        return (
            "The first wave varies far less than the prior led us to expect, and may have missed "
            f"the high values. So the plan calls for a second wave of {sites:,} sites."
        )
    if outlook.planned:
        return f"A limit is not met yet, so the plan calls for a second wave of {sites:,} sites."
    return f"A limit is missed. {sites:,} more sites would probably meet it."
