"""A round's estimates and distributions, as the tables that are written."""

import pandas as pd

from stratawise.analysis.co2e import co2e_totals
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_pair import RoundChanges
from stratawise.estimation.rows import COLUMNS, EstimateRow, row_cells


def estimates_table(analysis: Analysis, changes: RoundChanges | None = None) -> pd.DataFrame:
    """Return the content of `estimates.csv`. Each target's changes follow its other rows."""
    changes = changes or RoundChanges()
    lines = []
    for target in analysis.values:
        is_provisional = analysis.is_provisional(target)
        rows = list(analysis.rows(target))
        for row in [*rows, *co2e_totals(analysis, target, rows)]:
            lines.append(_line(analysis, target, row, is_provisional))
        for row in changes.rows.get(target, []):
            lines.append(
                _line(analysis, target, row, is_provisional or target in changes.provisional)
            )
    return pd.DataFrame(lines, columns=[*COLUMNS, "unit", "provisional"])


def _line(analysis: Analysis, target: str, row: EstimateRow, is_provisional: bool) -> list[object]:
    return [*row_cells(row, target), _unit_of(analysis, target, row.statistic), is_provisional]


def _unit_of(analysis: Analysis, target: str, statistic: str) -> str | None:
    """Return the unit of a statistic, which for most is that of the target."""
    unit = analysis.plan.targets[target]
    if statistic.startswith("share") or statistic == "design_effect":
        return None
    if "co2e" in statistic:
        return "t CO2e/yr" if statistic.endswith("per_year") else "t CO2e"
    if statistic.endswith("trend"):
        return f"{unit or ''} per year".strip()
    if statistic.endswith("total"):
        return analysis.total_scale(target).unit
    if statistic.endswith("deduction"):
        return "%"
    if statistic == "size":
        return "ha" if analysis.plan.geometry.grid else "units"
    if statistic == "population_variance":
        return f"({unit})^2" if unit else None
    return unit


def distributions_table(analysis: Analysis) -> pd.DataFrame:
    """Return the content of `distribution.csv`: each target's distribution in the whole area."""
    columns = ["target", "value", "estimate", "se", "lower", "upper"]
    targets = [target for target in analysis.samples if not analysis.plan.definitions[target].kind]
    if not targets:
        return pd.DataFrame(columns=columns)
    tables = [analysis.estimator(target).distribution().assign(target=target) for target in targets]
    return pd.concat(tables)[columns]
