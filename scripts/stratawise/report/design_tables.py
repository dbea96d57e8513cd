"""The design report's tables, apart from those on the models."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.account import Account
from stratawise.frame.geometry import Geometry
from stratawise.hectares import SQUARE_METRES_PER_HECTARE
from stratawise.planning.design_summary import DesignSummary, TargetSummary
from stratawise.report import wording
from stratawise.report.html_table import HtmlTable
from stratawise.report.wording import percent, rounded, with_unit

# The table of strata has a column for so many targets; `strata.csv` holds them all.
_MOST_TARGET_COLUMNS = 4


def precision_table(summary: DesignSummary, has_domains: bool) -> HtmlTable:
    """Tabulate each limit beside the precision that the design expects."""
    table = HtmlTable(
        [
            "Target",
            "Domain",
            "Expected mean",
            "Limit",
            "Expected",
            "Chance of meeting it",
            "Sets the size",
        ],
        text_columns=2,
    )
    for entry in summary.limits:
        unit = summary.targets[entry.target].unit
        table.add_row(
            with_unit(entry.target, unit),
            summary.class_names.domain_label(entry.domain) if has_domains else "",
            wording.with_error(entry.mean, entry.se),
            wording.limit_text(entry.limit, unit),
            wording.expected_precision_text(entry, unit),
            wording.chance(entry.chance),
            "yes" if entry.binding else "no",
        )
    return table


def detectable_change_table(targets: Mapping[str, TargetSummary]) -> HtmlTable:
    """Tabulate the smallest change of each target's mean that two rounds could detect."""
    table = HtmlTable(
        [
            "Target",
            "On new sites",
            "On the same sites",
            "If their correlation is",
            "Chance of detecting it",
        ]
    )
    for name, target in targets.items():
        change = target.detectable_change
        table.add_row(
            with_unit(name, target.unit),
            rounded(change.new_sites, 2),
            rounded(change.same_sites, 2),
            change.correlation,
            f"{percent(change.power, 0)} at {percent(change.confidence, 0)} confidence",
        )
    return table


def variable_balance_table(variables: Sequence[Mapping[str, Any]]) -> HtmlTable:
    """Tabulate the draft sample's errors in the `variables` of `sample_quality`."""
    table = HtmlTable(
        ["Variable or map", "Error of the sample's mean", "Typical of a simple random sample"]
    )
    for variable in variables:
        table.add_row(variable["name"], f"{variable['error']:+.3f}", f"±{variable['random']:.3f}")
    return table


def class_balance_table(classes: Sequence[Mapping[str, Any]]) -> HtmlTable:
    """Tabulate the sites that were due and drawn in the `classes` of `sample_quality`."""
    table = HtmlTable(["Map", "Class", "Its share of the sites", "Sites drawn"], text_columns=2)
    for entry in classes:
        table.add_row(entry["map"], entry["class"], f"{entry['share']:.1f}", entry["sites"])
    return table


def allocation_table(
    strata: StrataTable, summary: DesignSummary, is_grid: bool, has_domains: bool
) -> HtmlTable:
    """Tabulate each stratum's size and sites, and what the first targets' models expect in it."""
    targets = summary.targets
    names = list(targets)[:_MOST_TARGET_COLUMNS]
    target_headers = [f"{with_unit(name, targets[name].unit)}, mean ± SD" for name in names]
    size_header = "Hectares" if is_grid else "Units"
    table = HtmlTable(
        ["Stratum", "Domain", size_header, "Share", "Sites", "Assays", *target_headers],
        text_columns=2,
    )
    shares = strata.size / strata.size.sum()
    means = strata.means
    deviations = strata.deviations
    for h, stratum in enumerate(strata.table.to_dict("records")):
        target_cells = [
            f"{rounded(means[name][h])} ± {rounded(deviations[name][h], 2)}" for name in names
        ]
        table.add_row(
            summary.class_names.stratum_label(stratum["stratum"]),
            summary.class_names.domain_label(stratum["domain"]) if has_domains else "",
            rounded(stratum["area_ha"], 4) if is_grid else wording.thousands(stratum["size"]),
            percent(shares[h]),
            stratum["n"],
            stratum.get("assays", ""),
            *target_cells,
        )
    return table


def bounds_table(bounds: pd.DataFrame) -> HtmlTable:
    """Tabulate each stratum's upper bounds. It has no rows unless the strata are made by bounds."""
    # The first two columns name the stratum and its domain.
    columns = list(bounds.columns[2:])
    headers = [column.replace("_upper", ", upper bound") for column in columns]
    table = HtmlTable(["Stratum", *headers])
    for stratum in bounds.to_dict("records"):
        table.add_row(stratum["stratum"], *(wording.exact(stratum[column]) for column in columns))
    return table


def frame_table(account: Account, geometry: Geometry, boundary_area: float | None) -> HtmlTable:
    """Tabulate what was left out, from all the ground in the boundary down to the frame."""
    table = HtmlTable(["", "Cells" if geometry.grid else "Units", "Hectares"])
    if boundary_area:
        table.add_row("The boundary's own area", "", _hectares(boundary_area))

    # A grid's cells outside the boundary were never part of the ground.
    losses = {} if geometry.grid else {"Outside the boundary": account.outside}
    losses["Excluded"] = account.excluded
    for name, count in account.lacking.items():
        losses[f"No data for {name}"] = count
    losses["Left out by frame.keep"] = account.not_kept

    counts = {"In all": account.kept + sum(losses.values())}
    counts |= {reason: count for reason, count in losses.items() if count}
    counts["The frame"] = account.kept
    for label, count in counts.items():
        area = _hectares(count * geometry.cell_area) if geometry.cell_area else ""
        table.add_row(label, f"{count:,.0f}", area)
    return table


def _hectares(square_metres: float) -> str:
    return rounded(square_metres / SQUARE_METRES_PER_HECTARE, 5)
