"""A round's estimates and distributions, as the tables that are written."""

import pandas as pd

from stratawise.analysis.class_rows import class_change_rows, class_rows
from stratawise.analysis.co2e import co2e_totals
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_pair import RoundChanges
from stratawise.config.derivation import is_share, share_name, target_of
from stratawise.estimation.rows import COLUMNS, EstimateRow, row_cells


def estimates_table(analysis: Analysis, changes: RoundChanges | None = None) -> pd.DataFrame:
    """Return the content of `estimates.csv`. Each target's changes follow its other rows."""
    changes = changes or RoundChanges()
    lines = []
    for target in analysis.values:
        if is_share(target):
            lines += _class_lines(analysis, target, changes)
            continue
        is_provisional = analysis.is_provisional(target)
        rows = list(analysis.rows(target))
        for row in [*rows, *co2e_totals(analysis, target, rows)]:
            lines.append(_line(analysis, target, row, is_provisional))
        for row in changes.rows.get(target, []):
            lines.append(
                _line(analysis, target, row, is_provisional or target in changes.provisional)
            )
    return pd.DataFrame(lines, columns=[*COLUMNS, "unit", "provisional"])


def _class_lines(analysis: Analysis, share: str, changes: RoundChanges) -> list[list[object]]:
    """Return all lines of a target with classes for its first class's share, and else none."""
    target = target_of(share)
    if share != share_name(target, analysis.plan.definitions[share].labels[0]):
        return []
    is_provisional = analysis.is_provisional(share)
    area_unit = _unit_of(analysis, share, "size")
    lines = []
    for row in class_rows(analysis, target):
        is_area = row.statistic.startswith(("area_of_", "mapped_area_of_"))
        lines.append([*row_cells(row, target), area_unit if is_area else None, is_provisional])
    for row in class_change_rows(analysis, target, changes.rows):
        lines.append(
            [*row_cells(row, target), None, is_provisional or share in changes.provisional]
        )
    return lines


def _line(analysis: Analysis, target: str, row: EstimateRow, is_provisional: bool) -> list[object]:
    return [*row_cells(row, target), _unit_of(analysis, target, row.statistic), is_provisional]


def _unit_of(analysis: Analysis, target: str, statistic: str) -> str | None:
    """Return the unit of a statistic, which for most is that of the target."""
    unit = analysis.plan.targets[target]
    # A sensor has a scale of its own, whose unit need not be known.
    if statistic.startswith(("share", "sensor_")) or statistic == "design_effect":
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
    definitions = analysis.plan.definitions
    targets = [name for name in analysis.samples if definitions[name].kind in (None, "sensor")]
    if not targets:
        return pd.DataFrame(columns=columns)
    tables = [
        analysis.of_single_values(target).distribution().assign(target=target) for target in targets
    ]
    return pd.concat(tables)[columns]
