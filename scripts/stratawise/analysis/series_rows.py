"""The trend over three rounds or more, and the change since the first (Brus 2022, chapter 15).

The trend is the least squares slope of the rounds' means, sum of w z, with w = (t - mean of t) /
sum of (t - mean of t)². So it is a weighted sum over rounds, as a change is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stratawise.analysis.controls import ControlledRound, has_control
from stratawise.analysis.credits import net_sum
from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.timing import years_of
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.round_sums import CHANGE
from stratawise.estimation.rows import EstimateRow


def series_rows(series: LinkedSites, target: str, warnings: list[str]) -> list[EstimateRow]:
    """Return a target's change since the first round and, if all have dates, its trend."""
    parts = [part for part in series.rounds[-1].parts if _is_followed(series, target, part)]
    if WHOLE not in parts:
        warnings.append(
            f"No trend of {target} is given for the whole area, since a round lacks results in a "
            "stratum."
        )
    ends = series.only([0, len(series.rounds) - 1])
    rows = list(_summed_rows(ends, target, parts, "change_since_first", CHANGE))
    years = years_of(series.rounds)
    if years:
        centred = np.array(years) - np.mean(years)
        rows += _summed_rows(series, target, parts, "trend", list(centred / (centred @ centred)))
    return rows


def _is_followed(series: LinkedSites, target: str, part: Part) -> bool:
    """Return whether all rounds have results of a part that stand for the same ground."""
    if part.kind == "stratum":
        return False
    if not all(part in each.parts and each.result_count(target, part) for each in series.rounds):
        return False
    empty_strata = {frozenset(each.strata_without_results(target, part)) for each in series.rounds}
    leaves_out_the_same = len(series.panels) == 1 and len(empty_strata) == 1
    return leaves_out_the_same or not any(empty_strata)


def _summed_rows(
    linked: LinkedSites,
    target: str,
    parts: Sequence[Part],
    statistic: str,
    coefficients: Sequence[float],
) -> Iterator[EstimateRow]:
    """Yield a weighted sum over the rounds for each part, and then that net of any control."""
    last = linked.rounds[-1]
    for part in parts:
        estimate = linked.sum_of_means(target, part, coefficients)
        yield EstimateRow(part, statistic, estimate, last.result_count(target, part), linked.method)
    if not all(map(has_control, linked.rounds)):
        return
    controlled = ControlledRound(last)
    if {controlled.control, *controlled.project} <= set(parts):
        net = net_sum(linked, target, controlled.shares(target, controlled.project), coefficients)
        count = last.result_count(target, WHOLE)
        yield EstimateRow(WHOLE, f"net_{statistic}", net, count, linked.method)
