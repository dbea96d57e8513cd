"""Tell replicates from results that are merely reported again.

Rows of one table are replicates, unless they have the same replicate label. Another table may
repeat them, but may not differ from them.
"""

from collections import defaultdict

import pandas as pd

from stratawise.errors import listing
from stratawise.fieldwork.field_records import FieldRecords, SourcedRecord
from stratawise.fieldwork.reissues import conflict_advice
from stratawise.fieldwork.sensor_files import sensor_file_advice
from stratawise.planning.plan import Plan

# The rows with which one table, or one row of it, reports a replicate or the unlabelled replicates.
_Report = list[SourcedRecord]


def without_repeats(values: pd.DataFrame, records: FieldRecords, plan: Plan) -> pd.DataFrame:
    """Return the results without those that repeat others. Problems and notes go to `records`."""
    repeated_rows = []
    conflicts = []
    sites_with_unlabelled_replicates = set()
    for results in _results_of_same_layer(values):
        reports_by_label = _reports_by_label(results)
        kept = []
        for label, (first_report, *later_reports) in reports_by_label.items():
            kept += first_report
            if not label and len(first_report) > 1:
                sites_with_unlabelled_replicates.add(first_report[0]["site_id"])
            for report in later_reports:
                repeated_rows += [result["index"] for result in report]
                if _comparable(report) != _comparable(first_report):
                    conflicts.append((first_report[0], report[0]))
        if "" in reports_by_label:
            _check_single_source(kept, records)
    _report_conflicts(conflicts, records, plan)
    if sites_with_unlabelled_replicates:
        records.notes.append(
            f"Site {listing(sorted(sites_with_unlabelled_replicates))} stands more than once in a "
            "file. Its values were averaged as replicates."
        )
    return values.drop(index=repeated_rows).reset_index(drop=True)


def _results_of_same_layer(values: pd.DataFrame) -> list[list[SourcedRecord]]:
    """Return each group of two or more results that share their site, analyte and layer.

    A result's `index` is its row in `values`.
    """
    keys = ["site_id", "target", "top", "bottom"]
    # NaN equals nothing, so it could not serve in a key.
    shared = values[values.duplicated(keys, keep=False)].fillna({"top": 0, "bottom": 0})
    groups: dict[tuple[object, ...], list[SourcedRecord]] = {}
    for index, result in shared.to_dict("index").items():
        group_key = tuple(result[key] for key in keys)
        groups.setdefault(group_key, []).append(result | {"index": index})
    return list(groups.values())


def _reports_by_label(results: list[SourcedRecord]) -> dict[str, list[_Report]]:
    """Sort the results of one site, analyte and layer into reports, by their replicate label.

    A labelled result is a report by itself. The unlabelled results of a table make one together.
    """
    reports_by_label: dict[str, list[_Report]] = {}
    unlabelled_by_table: dict[int, _Report] = {}
    for result in results:
        reports = reports_by_label.setdefault(result["replicate"], [])
        table_report = unlabelled_by_table.get(result["source"])
        if result["replicate"]:
            reports.append([result])
        elif table_report is None:
            table_report = [result]
            unlabelled_by_table[result["source"]] = table_report
            reports.append(table_report)
        else:
            table_report.append(result)
    return reports_by_label


def _report_conflicts(
    conflicts: list[tuple[SourcedRecord, SourcedRecord]], records: FieldRecords, plan: Plan
) -> None:
    """Add one problem for each two tables that differ, given the pairs of results that do."""
    by_tables = defaultdict(list)
    for first, later in conflicts:
        by_tables[first["source"], later["source"]].append((first, later))
    for sources, pairs in by_tables.items():
        first, later = pairs[0]
        first_table, later_table = (records.tables[source] for source in sources)
        advice = conflict_advice(first_table, later_table, len(pairs), plan.name)
        advice = sensor_file_advice(plan, records, later["target"], sources) or advice
        records.add_problem(
            later,
            f'{later["target"]} at site "{later["site_id"]}" is {later["text"]}, which conflicts '
            f"with {first['text']} in {records.cite(first)}. {advice}",
        )


def _comparable(report: _Report) -> list[str]:
    """Return a report's values in a form that their order and rounding errors do not affect."""
    return sorted(f"{result['value']:.12g} {result['non_detect']}" for result in report)


def _check_single_source(replicates: list[SourcedRecord], records: FieldRecords) -> None:
    """Require that replicates, of which some have no label, come from one table.

    A labelled value in one file and an unlabelled one in another may be a reissue.
    """
    if len({result["source"] for result in replicates}) > 1:
        last = replicates[-1]
        records.add_problem(
            last,
            f'{last["target"]} at site "{last["site_id"]}" also stands in '
            f"{records.cite(replicates[0])}. Name the column that labels the replicates in both, "
            "or supersede one file.",
        )
