"""What can be claimed of a change: net of a control, and less a deduction for its uncertainty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stratawise.errors import StratawiseError, suggest
from stratawise.estimation.change import conservative_change, independent_sum
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.rows import row
from stratawise.estimation.statistics import Estimate
from stratawise.fieldwork.analysis import Analysis

Row = dict[str, Any]


def credited_rows(
    after: Analysis, target: str, changes: list[Row], warnings: list[str]
) -> list[Row]:
    """Further rows of estimates, from those of a target's change."""
    known = {part: one for one in changes if (part := Part.parse(one["domain"])).kind != "stratum"}
    sizes = {part: after.size(target, part) for part in known}
    found = [
        one for part in known for one in _conservative(after, target, known[part], sizes[part], "")
    ]
    if (name := after.reporting.control) is None:
        return found
    domains = [Part(one) for one in dict.fromkeys(after.plan.strata.domains)]
    if (control := Part(name)) not in domains or len(domains) < 2:
        hint = suggest(
            name, [one.name for one in domains if one != WHOLE], "It needs a plan with domains."
        )
        raise StratawiseError(
            f'round {after.name} has no domain "{name}" beside others. {hint}',
            key="reporting.control",
        )
    others = [one for one in domains if one != control]
    for part, own in {WHOLE: others, **{one: [one] for one in others}}.items():
        if not {control, *own} <= known.keys():
            warnings.append(f"No net change of {target} is given where a domain lacks its change.")
            continue
        size, rows = sum(sizes[one] for one in own), [known[one] for one in [*own, control]]
        weights = [*(sizes[one] / size for one in own), -1]
        net = independent_sum(list(map(_estimate, rows)), weights, after.reporting.confidence)
        line = rows[0] | row(
            part, "net_change", net, sum(one["n"] for one in rows), rows[0]["method"]
        )
        found += [line, *_conservative(after, target, line, size, "net_")]
    return found


def _estimate(line: Row) -> Estimate:
    return Estimate(line["estimate"], line["se"], df=line["df"])


def _conservative(after: Analysis, target: str, line: Row, size: float, kind: str) -> Iterator[Row]:
    if not (exceedance := after.reporting.exceedance):
        return
    safe, change = conservative_change(_estimate(line), exceedance), line["estimate"]
    deduction = 100 * (change - safe.estimate) / abs(change) if change else np.nan
    for statistic, found in {
        f"conservative_{kind}change": safe,
        f"conservative_{kind}change_total": safe.times(size * after.total_scale(target)[0]),
        f"{kind}deduction": Estimate(deduction),
    }.items():
        yield line | vars(found) | {"statistic": statistic}
