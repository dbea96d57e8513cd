"""What a reader must know about the two parts of a ratio, and what makes its change unsound."""

import math
from collections.abc import Iterator

import numpy as np

from stratawise.analysis.round_analysis import Analysis
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE
from stratawise.estimation.protocol import MAP
from stratawise.fieldwork.observations import Observations
from stratawise.files.conversion import factor
from stratawise.planning.plan import Plan

# Units differ by ten or more, and a map may well be 30% off the other way.
_RATIO_OF_A_SLIP = 7


def ratio_warnings(analysis: Analysis, observations: Observations) -> Iterator[str]:
    """Yield the warnings on each ratio: on a part that is absent or odd, and on its unit."""
    for name, target in analysis.plan.stated_targets.items():
        if not target.ratio:
            continue
        if name not in analysis.values:
            yield _why_no_values(name, target.ratio, observations)
            continue
        yield from _odd_divisors(analysis, name, *target.ratio)
        yield from _unit_warnings(analysis, observations, name)


def _why_no_values(name: str, parts: list[str], observations: Observations) -> str:
    absent = [part for part in parts if np.isnan(observations.site_values(part, "half")).all()]
    if not absent:
        return f"{name} has no estimate yet, since no site has both {' and '.join(parts)}."
    return (
        f"There are no results for {' and '.join(absent)}, which {name} needs. If the lab has "
        "another name, map that in `field.analytes`."
    )


def _odd_divisors(analysis: Analysis, name: str, numerator: str, divisor: str) -> Iterator[str]:
    sites = analysis.sites["site_id"]
    divisors = analysis.results.divisors(name)
    undivided = sites[(divisors == 0) & (analysis.values[name] != 0)]
    if len(undivided):
        yield (
            f"Site {listing(undivided)} has {numerator}, but its {divisor} is zero. That counts "
            f"in {name} as it stands. If the zero means no result, it must be an empty cell."
        )
    if (divisors < 0).any():
        yield (
            f"{divisor} is below zero at site {listing(sites[divisors < 0])}, which lessens the "
            f"total that {name} is divided by. If that is a code, list it in `field.missing`."
        )


def _unit_warnings(analysis: Analysis, observations: Observations, name: str) -> Iterator[str]:
    plan = analysis.plan
    units = observations.ratio_units(plan, name)
    scale = observations.ratio_scale(plan, name)
    if scale != 1:
        yield f"{name} was converted from {units.quotient} to {units.wanted}, times {scale:g}."
    elif units.wanted and (units.numerator or units.divisor) and units.factor != 1:
        yield (
            f"{name} is in {units.quotient}, and was not converted. Check that this is "
            f"{units.wanted}, as its figures are labelled."
        )
    if MAP + name not in plan.variables or not analysis.result_count(name, WHOLE):
        return
    found = float(analysis.mean(name, WHOLE).estimate)
    expected = float(plan.variables[MAP + name].mean())
    if found * expected > 0 and abs(math.log(found / expected)) > math.log(_RATIO_OF_A_SLIP):
        yield (
            f"{name} is {found:.3g}, where the design expected about {expected:.3g}. Check the "
            "units of its two parts, and state them in `field.units_of`."
        )


def check_same_ratio_units(
    plan: Plan, observations: Observations, earlier: Observations, earlier_name: str
) -> None:
    """Stop if a ratio that is not converted has a part in another unit than in an earlier round."""
    for name, target in plan.stated_targets.items():
        if not target.ratio:
            continue
        now, before = (each.ratio_units(plan, name) for each in (observations, earlier))
        if all(_is_converted(each, plan, name) for each in (observations, earlier)):
            continue
        unit_pairs = [(now.numerator, before.numerator), (now.divisor, before.divisor)]
        for part, (unit, earlier_unit) in zip(target.ratio, unit_pairs, strict=True):
            if unit and earlier_unit and factor(unit, earlier_unit) != 1:
                raise StratawiseError(
                    f"{part} is in {unit}, but was in {earlier_unit} in round {earlier_name}, so "
                    f"the change of {name} would be wrong. Ask the lab for it in {earlier_unit}.",
                    place=f"Round {plan.name}",
                )


def _is_converted(observations: Observations, plan: Plan, name: str) -> bool:
    """Return whether a ratio's values are known to be in its own unit."""
    return observations.ratio_units(plan, name).factor == observations.ratio_scale(plan, name)
