"""The survey report's tables on the fieldwork and the lab."""

import datetime
from collections.abc import Sequence

import numpy as np

from stratawise.files.calendar_dates import in_words
from stratawise.records.field_facts import QualityCheck
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.html_table import HtmlTable
from stratawise.report.wording import exact, joined, percent, rounded

_NOT_STATED = "Not stated in the files"
_STATUS_WORDS = {
    "sampled": "sampled",
    "unreachable": "lost as unreachable",
    "outside": "outside the population",
    "pending": "not reported on",
}


def fieldwork_table(summary: SurveySummary, sampled: str | None) -> HtmlTable:
    """Tabulate the dates, the losses, and the lab with its methods. `sampled` is in words."""
    table = HtmlTable(["What", "As the files give it"], text_columns=2)
    unclear = summary.facts.unclear_date
    unknown = f"Unclear: in {unclear.file}, {unclear.text}" if unclear else _NOT_STATED
    table.add_row("Sampled", sampled or unknown)
    dates = {mean.round: mean.date for mean in summary.series if mean.round != summary.round}
    for name, date in dates.items():
        when = in_words(datetime.date.fromisoformat(date)) if date else _NOT_STATED
        if name == summary.since and summary.years:
            when += f", which is {summary.years:.2f} years earlier"
        table.add_row(f"Round {name} was sampled", when)
    table.add_row("Sites", _site_counts(summary))
    table.add_row("Laboratory", joined(summary.facts.labs) or _NOT_STATED)
    for analyte, methods in summary.facts.lab_methods.items():
        table.add_row(f"Method for {analyte}", joined(methods))
    if not summary.facts.lab_methods:
        table.add_row("Its methods", _NOT_STATED)
    return table


def _site_counts(summary: SurveySummary) -> str:
    statuses = summary.statuses
    counts = [f"{statuses[key]} {words}" for key, words in _STATUS_WORDS.items() if key in statuses]
    text = ", ".join(counts)
    if list(statuses.keys() & _STATUS_WORDS.keys()) == ["sampled"]:
        text += ", and none lost"
    if summary.reserves_used:
        text += f". Reserves taken: {summary.reserves_used}"
    return text


def unassessed_count(summary: SurveySummary) -> int:
    """Return how many rows of quality control could not be held against anything."""
    assessed = {check.source for check in summary.facts.quality_checks if check.passed is not None}
    # A row is cited as its source, a colon and its id.
    return sum(
        not any(row.startswith(f"{source}: ") for source in assessed)
        for row in summary.quality_control
    )


def quality_table(summary: SurveySummary) -> HtmlTable:
    """Tabulate, for each analyte, how its duplicates and its blanks fared."""
    headers = ["Analyte", "Check", "Assessed", "Failed", "Median difference", "Largest"]
    table = HtmlTable(headers, text_columns=2)
    groups: dict[tuple[str, str], list[QualityCheck]] = {}
    for check in summary.facts.quality_checks:
        if check.passed is not None:
            groups.setdefault((check.analyte, check.kind), []).append(check)
    for (analyte, kind), checks in groups.items():
        failed = sum(not check.passed for check in checks)
        figures = _blank_figures(checks) if kind == "blank" else _duplicate_figures(checks)
        table.add_row(analyte, f"{kind}s", len(checks), failed, *figures)
    return table


def _duplicate_figures(checks: Sequence[QualityCheck]) -> list[str]:
    differences = [check.relative_difference for check in checks]
    known = [difference for difference in differences if difference is not None]
    return [percent(float(np.median(known))), percent(max(known))] if known else ["", ""]


def _blank_figures(checks: Sequence[QualityCheck]) -> list[str]:
    detected = [check for check in checks if not check.non_detect]
    if not detected:
        return ["", "none detected"]
    largest = max(detected, key=lambda check: check.value or 0)
    return ["", f"{exact(largest.value)}, against a limit of {exact(largest.limit)}"]


def quality_checks_table(summary: SurveySummary) -> HtmlTable:
    """Tabulate every blank and duplicate."""
    headers = ["Sample", "Where", "Analyte", "Result", "Site", "Its result", "Difference", "Limit"]
    table = HtmlTable([*headers, "Outcome"], text_columns=3)
    outcomes = {True: "passed", False: "failed", None: "not assessed"}
    for check in summary.facts.quality_checks:
        result = "limit" if check.value is None else exact(check.value)
        table.add_row(
            check.sample,
            check.source,
            check.analyte,
            f"<{result}" if check.non_detect else result,
            check.site or "",
            rounded(check.original, 4),
            percent(check.relative_difference),
            exact(check.limit),
            outcomes[check.passed],
        )
    return table
