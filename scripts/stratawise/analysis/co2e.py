"""Stocks of carbon and their changes, in tonnes of carbon dioxide."""

from collections.abc import Sequence
from dataclasses import replace

from stratawise.analysis.credits import credited_size
from stratawise.analysis.round_analysis import Analysis
from stratawise.errors import StratawiseError
from stratawise.estimation.rows import EstimateRow
from stratawise.files.conversion import factor
from stratawise.hectares import SQUARE_METRES_PER_HECTARE

# The mass of a molecule of CO2 over that of its carbon, as the IPCC and the registries round it.
CO2_PER_CARBON = 44 / 12
_CHANGES = ("change", "net_change", "conservative_change", "conservative_net_change")


def tonnes_per_hectare(analysis: Analysis, target: str) -> float:
    """Return the factor from a target's unit to t/ha, or stop if it can be no stock of carbon."""
    unit = analysis.plan.targets[target]
    to_tonnes = factor(unit, "t/ha") if unit else None
    if not to_tonnes or not analysis.plan.geometry.cell_area:
        raise StratawiseError(
            f"{target} is in {unit or 'no unit'}, but CO2e needs a mass of carbon per area, such "
            "as t/ha, and a frame that has an area. Remove it from this list.",
            key="reporting.co2e",
        )
    return float(to_tonnes)


def _co2e_per_cell(analysis: Analysis, target: str) -> float:
    """Return the tonnes of CO2e in a cell whose value of the target is 1."""
    hectares = (analysis.plan.geometry.cell_area or 0) / SQUARE_METRES_PER_HECTARE
    return tonnes_per_hectare(analysis, target) * hectares * CO2_PER_CARBON


def co2e_totals(analysis: Analysis, target: str, rows: Sequence[EstimateRow]) -> list[EstimateRow]:
    """Return the totals in force among these rows in CO2e, if the target is to have them."""
    if target not in analysis.reporting.co2e:
        return []
    scale = _co2e_per_cell(analysis, target) / analysis.total_scale(target).factor
    totals = {}
    for row in rows:
        if row.statistic == "total" and row.part.kind != "stratum" and row.part not in totals:
            totals[row.part] = replace(
                row, statistic="total_co2e", estimate=row.estimate.times(scale)
            )
    return list(totals.values())


def co2e_changes(
    after: Analysis, target: str, rows: Sequence[EstimateRow], years: float | None
) -> list[EstimateRow]:
    """Return the changes and claims among these rows in CO2e: in all, and per year if known."""
    if target not in after.reporting.co2e:
        return []
    converted = []
    for row in rows:
        if row.statistic not in _CHANGES or row.part.kind == "stratum":
            continue
        total = row.estimate.times(
            credited_size(after, target, row) * _co2e_per_cell(after, target)
        )
        converted.append(replace(row, statistic=f"{row.statistic}_co2e", estimate=total))
        if years:
            name = f"{row.statistic}_co2e_per_year"
            converted.append(replace(row, statistic=name, estimate=total.times(1 / years)))
    return converted
