"""The survey report's tables."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from markupsafe import Markup

from stratawise.config.derivation import target_of
from stratawise.config.precision import WHOLE_AREA, Limit
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.rows import SKEW, STUDENT
from stratawise.records.survey_summary import SurveySummary, Verdict
from stratawise.report import wording
from stratawise.report.html_table import HtmlTable, code_cell
from stratawise.report.reported_estimates import Claim, ReportedEstimates, ReportedRow
from stratawise.report.wording import DASH, interval, percent, rounded, with_error, with_unit

# The table of sites has a column for so many targets; `observations.csv` holds them all.
_MOST_TARGET_COLUMNS = 6


def interval_heading(summary: SurveySummary) -> str:
    """Return words such as "95% interval"."""
    return f"{wording.level(summary.confidence)} interval"


def promises_table(summary: SurveySummary) -> HtmlTable:
    """Tabulate each limit beside the error that was expected and the one that was achieved."""
    headers = ["Target", "Domain", "Limit", "Expected", "Achieved", "Limit met"]
    table = HtmlTable(headers, text_columns=2)
    for promise in summary.promises:
        unit = wording.typeset(summary.units[target_of(promise.target)])
        limit = Limit(**promise.limit)
        table.add_row(
            promise.target,
            "whole area" if promise.domain == WHOLE_AREA else promise.domain,
            wording.limit_text(limit, unit),
            wording.precision_text(limit.form, getattr(promise, limit.form), unit),
            wording.precision_text(limit.form, promise.achieved[limit.form], unit),
            "yes" if promise.kept else "no",
        )
    return table


def statistics_table(
    summary: SurveySummary, mean: ReportedRow, rows: Sequence[ReportedRow]
) -> HtmlTable:
    """Tabulate the other statistics of the target that has this mean."""
    headers = [mean.target, "Unit", "Estimate", "Standard error", interval_heading(summary)]
    table = HtmlTable(headers, text_columns=2)
    for row in rows:
        name = wording.statistic_name(row.statistic, summary.confidence)
        has_error = row.se > wording.NEGLIGIBLE_ERROR * row.estimate
        if row.statistic.startswith("share"):
            limits = f"{percent(row.lower)} to {percent(row.upper)}"
            table.add_row(name, "of the population", percent(row.estimate), percent(row.se), limits)
        elif row.statistic == "size" and not has_error:
            is_area = summary.plan.geometry["grid"]
            size = rounded(row.estimate, 4) if is_area else f"{row.estimate:,.0f}"
            table.add_row(name, row.unit, size, DASH, DASH)
        else:
            if row.method.endswith(SKEW):
                name += ", allowing for skewness (not in force)"
            # A limit has no error of its own, and is printed with the digits of its mean.
            se = mean.se if row.statistic in ("upper_limit", "lower_limit") else row.se
            limits = interval(row.lower, row.upper, se)
            table.add_row(name, row.unit, with_error(row.estimate, se), rounded(row.se, 2), limits)
    return table


def methods_table(summary: SurveySummary, means: Sequence[ReportedRow]) -> HtmlTable:
    """Tabulate the error of each mean by each estimator. A target's first is in force."""
    level = interval_heading(summary)
    headers = ["Target", "Estimator", "Standard error", level, "Degrees of freedom"]
    table = HtmlTable(headers, text_columns=2)
    previous_target = None
    for mean in means:
        method = mean.method.replace(STUDENT, ", with Student's interval").replace("_", ", ")
        if mean.target != previous_target:
            method += " (in force)"
        previous_target = mean.target
        table.add_row(
            with_unit(mean.target, mean.unit),
            method,
            rounded(mean.se, 2),
            interval(mean.lower, mean.upper, mean.se),
            f"{mean.df:.0f}",
        )
    return table


def hectares_of_parts(summary: SurveySummary, estimates: ReportedEstimates) -> dict[Part, float]:
    """Return the area of each part, as it was estimated or else as it was planned."""
    if not summary.plan.geometry["grid"]:
        return {}
    hectares = {}
    for stratum in summary.strata:
        planned = stratum.get("area_ha")
        if planned is not None:
            hectares[Part(str(stratum["stratum"]), "stratum")] = float(planned)
    for size in estimates.in_force("size"):
        hectares[size.part] = size.estimate
    return hectares


def parts_table(
    summary: SurveySummary,
    rows: Sequence[ReportedRow],
    hectares: Mapping[Part, float],
    part_heading: str,
    value_heading: str,
) -> HtmlTable:
    """Tabulate a mean or a change in parts of the area."""
    level = interval_heading(summary)
    headers = ["Target", part_heading, "Hectares", value_heading, "Standard error", level, "Sites"]
    table = HtmlTable(headers, text_columns=2)
    for row in rows:
        table.add_row(
            with_unit(row.target, row.unit),
            part_name(summary, row.part),
            rounded(hectares.get(row.part), 4),
            with_error(row.estimate, row.se),
            rounded(row.se, 2),
            interval(row.lower, row.upper, row.se),
            row.n,
        )
    return table


def part_name(summary: SurveySummary, part: Part) -> str:
    """Return a part of the area as a table names it."""
    if part == WHOLE:
        return "whole area"
    if part.kind == "subarea":
        return f"subarea {part.name}"
    return summary.plan.class_names.label(part.name, part.kind)


def net_changes_table(summary: SurveySummary, estimates: ReportedEstimates) -> HtmlTable:
    """Tabulate the net changes. For them the whole area is without the control."""
    hectares = hectares_of_parts(summary, estimates)
    if hectares:
        hectares[WHOLE] -= hectares.get(Part(summary.reporting.control or ""), 0)
    return parts_table(summary, estimates.in_force("net_change"), hectares, "Part", "Net change")


def verdicts_table(summary: SurveySummary, verdicts: Sequence[Verdict]) -> HtmlTable:
    """Tabulate verdicts, each with the one-sided limits that decide it."""
    figures = ["Mean", "Lower limit", "Upper limit", "Action level"]
    table = HtmlTable(["Target", "Part", "Verdict", *figures], text_columns=3)
    for verdict in verdicts:
        doubt = ", but skewed" if verdict.too_skewed and verdict.verdict != "not shown" else ""
        table.add_row(
            with_unit(verdict.target, summary.units[verdict.target]),
            part_name(summary, Part.parse(verdict.domain)),
            Markup("<b>{}</b>{}").format(verdict.verdict.capitalize(), doubt),
            with_error(verdict.mean, verdict.se),
            with_error(verdict.lower_limit, verdict.se),
            with_error(verdict.upper_limit, verdict.se),
            wording.exact(verdict.level),
        )
    return table


def across_rounds_table(summary: SurveySummary, rows: Sequence[ReportedRow]) -> HtmlTable:
    """Tabulate changes in CO2e, changes since the first round, and trends."""
    headers = ["Target", "Part", "Figure", "Unit", "Estimate", interval_heading(summary)]
    table = HtmlTable(headers, text_columns=4)
    for row in rows:
        name = row.statistic.partition("_co2e")[0].replace("first", "the first round")
        is_co2e = "co2e" in row.statistic
        is_project = row.part == WHOLE and "net_" in row.statistic
        table.add_row(
            row.target,
            "all but the control" if is_project else part_name(summary, row.part),
            name.replace("_", " ").capitalize(),
            row.unit,
            wording.whole(row.estimate) if is_co2e else with_error(row.estimate, row.se),
            interval(row.lower, row.upper, row.se),
        )
    return table


def series_table(summary: SurveySummary) -> HtmlTable:
    """Tabulate each linked round's mean, with the control weighted as in the net change."""
    headers = ["Target", "Ground", "Round", "Date", "Mean", interval_heading(summary)]
    table = HtmlTable(headers, text_columns=4)
    for mean in summary.series:
        lower, upper = np.array([mean.lower, mean.upper], float)
        # An interval is about four standard errors wide, which is enough to choose the digits.
        se = (upper - lower) / 4
        table.add_row(
            with_unit(mean.target, summary.units[mean.target]),
            "" if mean.ground == "all" else mean.ground,
            mean.round,
            mean.date or "",
            with_error(mean.mean, se),
            interval(lower, upper, se),
        )
    return table


def claims_table(summary: SurveySummary, claims: Sequence[Claim]) -> HtmlTable:
    """Tabulate each change beside its deduction and what is left to claim."""
    headers = ["Target", "Part", "Change", "Deduction", "Conservative change", "In all"]
    table = HtmlTable(headers, text_columns=2)
    for claim in claims:
        change = claim.change
        total = wording.quantity(wording.whole(claim.total.estimate), claim.total.unit)
        table.add_row(
            with_unit(change.target, change.unit),
            part_name(summary, change.part) + (", net" if claim.is_net else ""),
            with_error(change.estimate, change.se),
            percent(claim.deduction_percent / 100),
            with_error(claim.conservative, change.se),
            DASH if claim.total.is_sum_over_cells else total,
        )
    return table


def sites_table(summary: SurveySummary, sites: pd.DataFrame) -> HtmlTable:
    """Tabulate what became of each site, but for reserves that nothing is known of."""
    targets = list(summary.units)[:_MOST_TARGET_COLUMNS]
    target_headers = [with_unit(target, summary.units[target]) for target in targets]
    table = HtmlTable(["Site", "Stratum", "Role", "Status", *target_headers], text_columns=4)
    # Simulated values have many more digits than a lab would report.
    printed = rounded if summary.simulated else wording.exact
    sites = sites.astype({"flag": object}).fillna({"flag": "", "stratum": ""})
    for site in sites.to_dict("records"):
        if site["status"] == "unused" and not site["flag"]:
            continue
        status = f"{site['status']} ({site['flag']})" if site["flag"] else site["status"]
        values = [_result_cell(site[target], printed) for target in targets]
        table.add_row(site["site_id"], site["stratum"], site["role"], status, *values)
    return table


def _result_cell(result: str | float, printed: Callable[[float], str]) -> str:
    """Return a site's label as it is, or its number as it is printed."""
    return result if isinstance(result, str) else printed(result)


def provenance_table(summary: SurveySummary) -> HtmlTable:
    """Tabulate the digests by which a reader can tie the report to the ledger and the files."""
    table = HtmlTable(["What", "Record or SHA-256"], text_columns=2)
    table.add_row("Design fingerprint", code_cell(summary.plan.fingerprint))
    _add_ledger_rows(table, summary)

    made_with = summary.entry or summary.plan
    if made_with.methods is not None:
        methods = made_with.methods.by_role().items()
        named = [
            f"{role.replace('_', ' ')}: {method.name} {method.version}" for role, method in methods
        ]
        table.add_row("Methods and their versions", "; ".join(named))
    versions = [f"{name} {version}" for name, version in made_with.software.items()]
    table.add_row("Software", ", ".join(versions))
    return table


def _add_ledger_rows(table: HtmlTable, summary: SurveySummary) -> None:
    """Add a round's ledger entries and the files that they name. The rehearsal has none."""
    entry = summary.entry
    if entry is None or summary.seal is None:
        return
    waves = [(f"Wave {seal.wave} sealed", seal) for seal in summary.wave_seals]
    for event, record in (("Sealed", summary.seal), *waves, ("Estimated", entry)):
        label = f"{event} {record.date}, ledger entry {record.number}"
        table.add_row(label, code_cell(record.hash))
    amendment = entry.declarations().amendment
    if amendment:
        table.add_row("Amendment", amendment)
    for name, digest in entry.files.items():
        table.add_row(f"Field file {name}", code_cell(digest))
    for name, digest in entry.unread_files.items():
        table.add_row(f"Not read and not archived: {name}", code_cell(digest))
    for name, digest in summary.plan.inputs.items():
        table.add_row(f"Input {name}", code_cell(digest))
