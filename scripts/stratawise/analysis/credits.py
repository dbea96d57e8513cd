"""What can be claimed of a change: net of a control, and less a deduction for its uncertainty."""

from dataclasses import replace

import numpy as np

from stratawise.analysis.round_analysis import Analysis
from stratawise.errors import StratawiseError, suggest
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.round_sums import conservative_change, independent_sum
from stratawise.estimation.rows import EstimateRow
from stratawise.estimation.statistics import Estimate


def credited_rows(
    after: Analysis, target: str, changes: list[EstimateRow], warnings: list[str]
) -> list[EstimateRow]:
    """Return the rows that follow from those of a target's change, and add to the `warnings`."""
    change_of = {row.part: row for row in changes if row.part.kind != "stratum"}
    rows = []
    for part, change in change_of.items():
        rows += _conservative_rows(after, target, change, after.size(target, part))
    if after.reporting.control is None:
        return rows

    control = Part(after.reporting.control)
    project = _project_domains(after, control)
    # The whole project comes first, and then each of its domains.
    domains_of_part = {WHOLE: project} | {domain: [domain] for domain in project}
    for part, domains in domains_of_part.items():
        if not {control, *domains} <= change_of.keys():
            warnings.append(f"No net change of {target} is given where a domain lacks its change.")
            continue
        sizes = [after.size(target, domain) for domain in domains]
        project_changes = [change_of[domain] for domain in domains]
        net = _net_change(after, part, project_changes, sizes, change_of[control])
        rows += [net, *_conservative_rows(after, target, net, sum(sizes))]
    return rows


def _project_domains(after: Analysis, control: Part) -> list[Part]:
    """Return the domains other than the control, or stop if the plan has no such control."""
    domains = [Part(name) for name in dict.fromkeys(after.plan.strata.domains)]
    if control not in domains or len(domains) < 2:
        names = [domain.name for domain in domains if domain != WHOLE]
        hint = suggest(control.name, names, "It needs a plan with domains.")
        raise StratawiseError(
            f'round {after.name} has no domain "{control.name}" beside others. {hint}',
            key="reporting.control",
        )
    return [domain for domain in domains if domain != control]


def _net_change(
    after: Analysis,
    part: Part,
    project: list[EstimateRow],
    sizes: list[float],
    control: EstimateRow,
) -> EstimateRow:
    """Return the mean change of the project's domains, by their sizes, less that of the control."""
    rows = [*project, control]
    coefficients = [size / sum(sizes) for size in sizes] + [-1]
    changes = [row.estimate for row in rows]
    net = independent_sum(changes, coefficients, after.methods, after.reporting.confidence)
    return EstimateRow(part, "net_change", net, sum(row.n for row in rows), project[0].method)


def _conservative_rows(
    after: Analysis, target: str, row: EstimateRow, size: float
) -> list[EstimateRow]:
    """Return the claim for a change or a net change, its total, and the deduction in per cent.

    The claim is what the true change exceeds with the chance `reporting.exceedance`.
    """
    if not after.reporting.exceedance:
        return []
    change = row.estimate.estimate
    claim = conservative_change(row.estimate, after.reporting.exceedance)
    total = claim.times(size * after.total_scale(target).factor)
    deduction = 100 * (change - claim.estimate) / abs(change) if change else np.nan
    deduction_name = row.statistic.replace("change", "deduction")
    return [
        replace(row, statistic=f"conservative_{row.statistic}", estimate=claim),
        replace(row, statistic=f"conservative_{row.statistic}_total", estimate=total),
        replace(row, statistic=deduction_name, estimate=Estimate(deduction)),
    ]
