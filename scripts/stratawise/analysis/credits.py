"""What can be claimed of a change: net of a control, and less a deduction for its uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stratawise.analysis.controls import ControlledRound
from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.round_analysis import Analysis
from stratawise.config.derivation import target_of
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.round_sums import CHANGE, conservative_change, independent_sum
from stratawise.estimation.rows import EstimateRow
from stratawise.estimation.statistics import Estimate


def credited_rows(
    pair: LinkedSites, target: str, changes: list[EstimateRow], warnings: list[str]
) -> list[EstimateRow]:
    """Return the rows that follow from those of a target's change, and add to the `warnings`."""
    after = pair.rounds[-1]
    change_of = {row.part: row for row in changes if row.part.kind != "stratum"}
    rows = []
    for change in change_of.values():
        rows += _conservative_rows(after, target, change)
    if after.reporting.control is None:
        return rows

    controlled = ControlledRound(after)
    for part in (WHOLE, *controlled.project):
        domains = _credited_domains(after, part)
        if not {controlled.control, *domains} <= change_of.keys():
            warnings.append(
                f"No net change of {target_of(target)} is given where a domain lacks its change."
            )
            continue
        parts = [change_of[domain] for domain in (*domains, controlled.control)]
        net = _net_change(pair, target, controlled.shares(target, domains), parts)
        row = EstimateRow(part, "net_change", net, sum(row.n for row in parts), parts[0].method)
        rows += [row, *_conservative_rows(after, target, row)]
    return rows


def _credited_domains(after: Analysis, part: Part) -> list[Part]:
    """Return the domains of a net figure. For the whole area they are all but the control."""
    return ControlledRound(after).project if part == WHOLE else [part]


def credited_size(after: Analysis, target: str, row: EstimateRow) -> float:
    """Return the cells or units that a change, or a claim that follows from it, holds for."""
    is_net = "net_" in row.statistic
    parts = _credited_domains(after, row.part) if is_net else [row.part]
    return sum(after.size(target, part) for part in parts)


def is_matched(linked: LinkedSites, target: str, shares: Mapping[Part, float]) -> bool:
    """Return whether in every round the control's strata take the weights of the project's."""
    return all(
        ControlledRound(analysis).net_contrast(target, shares).stratum_weights
        for analysis in linked.rounds
    )


def net_sum(
    linked: LinkedSites, target: str, shares: Mapping[Part, float], coefficients: Sequence[float]
) -> Estimate:
    """Return a sum over rounds of the project less its control, which all rounds weight alike."""
    matched = is_matched(linked, target, shares)

    def contrast_in(analysis: Analysis) -> Contrast:
        contrast = ControlledRound(analysis).net_contrast(target, shares)
        return contrast if matched else Contrast(contrast.coefficients)

    return linked.weighted_sum(target, contrast_in, coefficients)


def _net_change(
    pair: LinkedSites, target: str, shares: Mapping[Part, float], changes: list[EstimateRow]
) -> Estimate:
    """Return the change of the project's domains, less that of the control, whose row is last."""
    if is_matched(pair, target, shares):
        return net_sum(pair, target, shares, CHANGE)
    after = pair.rounds[-1]
    estimates = [row.estimate for row in changes]
    coefficients = [*shares.values(), -1]
    return independent_sum(estimates, coefficients, after.methods, after.reporting.confidence)


def _conservative_rows(after: Analysis, target: str, row: EstimateRow) -> list[EstimateRow]:
    """Return the claim for a change or a net change, its total, and the deduction in per cent.

    The claim is what the true change exceeds with the chance `reporting.exceedance`.
    """
    if not after.reporting.exceedance:
        return []
    change = row.estimate.estimate
    claim = conservative_change(row.estimate, after.reporting.exceedance)
    total = claim.times(credited_size(after, target, row) * after.total_scale(target).factor)
    deduction = 100 * (change - claim.estimate) / abs(change) if change else np.nan
    deduction_name = row.statistic.replace("change", "deduction")
    rows = [replace(row, statistic=f"conservative_{row.statistic}", estimate=claim)]
    # A ratio is not an amount for each cell, and so does not add up.
    if not after.plan.definitions[target].ratio:
        rows.append(replace(row, statistic=f"conservative_{row.statistic}_total", estimate=total))
    return [*rows, replace(row, statistic=deduction_name, estimate=Estimate(deduction))]
