"""All steps from one table, whose rows have their sites, to its checked results."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, listing
from stratawise.lab.lab_results import ResultReader
from stratawise.lab.lab_table import LabTable
from stratawise.lab.replaced_results import (
    SAME_SOIL,
    with_reruns_applied,
    without_repeated_over_range,
)
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.row_remarks import rerun_rows
from stratawise.lab.unread_columns import unread_column_problems
from stratawise.measurements.stated_units import Conversions
from stratawise.measurements.target_derivation import TargetDerivation


@dataclass
class TableResults:
    """A table's results, with the problems that stop the run and the notes that become warnings.

    `results` has the columns of `ResultReader.read`, and each result's `site_id`, `replicate`,
    `file`, `row` and `source`. It marks those that `replaces` another.
    """

    layout: ResultLayout
    results: pd.DataFrame
    problems: list[StratawiseError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table_results(
    lab: LabTable, source: int, derivation: TargetDerivation, conversions: Conversions
) -> TableResults:
    """Read a table, which is number `source` among those that are read together."""
    replicate_labels = lab.use_cells("replicate")
    layout = ResultLayout(lab, derivation)
    reader = ResultReader(layout, conversions)
    results = reader.read()
    problems = layout.problems + reader.problems
    notes = layout.notes + reader.notes
    if results.empty:
        return TableResults(layout, results, problems, notes)

    results = _with_origin(results, lab, replicate_labels, source)
    try:
        results = _without_replaced(layout, results, notes)
    except StratawiseError as error:
        # An unclear remark may be what rejects one of the two, so it is settled first.
        return TableResults(layout, results.iloc[:0], problems or error.problems, notes)
    # A second measurement may well have another method than the first.
    problems += unread_column_problems(layout, results[~results["replaces"]], conversions.wanted)
    results = results[results["site_id"] != ""].sort_values("position", kind="stable")
    return TableResults(layout, results, problems, notes)


def _with_origin(
    results: pd.DataFrame, lab: LabTable, replicate_labels: list[str], source: int
) -> pd.DataFrame:
    """Return the results, each with its site, its replicate, and its file and row there."""
    rows = results["position"].to_numpy()
    pairs = zip(replicate_labels, lab.parsed_ids, strict=True)
    labels = [label or parsed_id.replicate for label, parsed_id in pairs]
    return results.assign(
        site_id=np.array(lab.sites, object)[rows],
        replicate=np.array(labels, object)[rows],
        file=lab.file_name,
        row=np.array(lab.table.rows)[rows],
        source=source,
        replaces=False,
    )


def _without_replaced(
    layout: ResultLayout, results: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """Return the results without those that another of the table replaces or merely repeats."""
    if not results.duplicated(SAME_SOIL).any():
        return results
    results = without_repeated_over_range(results, notes)
    results = _once_for_each_row(layout.lab, results)
    is_rerun = pd.Series(rerun_rows(layout)[results["position"]], results.index)
    return with_reruns_applied(layout.lab, results, is_rerun & (results["site_id"] != ""), notes)


def _once_for_each_row(lab: LabTable, results: pd.DataFrame) -> pd.DataFrame:
    """Return one result where several columns of a row agree, and refuse those that do not."""
    keys = ["position", "target", "top", "bottom"]
    distinct = results.drop_duplicates([*keys, "value", "non_detect"])
    in_conflict = distinct[distinct.duplicated(keys, keep=False)]
    if in_conflict.empty:
        return distinct
    first = in_conflict.iloc[0]
    is_same = (in_conflict[["position", "target"]] == first[["position", "target"]]).all(axis=1)
    cells = in_conflict[is_same]
    columns = [f'column {column + 1} ("{lab.table.headers[column]}")' for column in cells["column"]]
    raise lab.table.error(
        f"{' and '.join(columns)} both give {first['target']} ({listing(cells['text'])}), and "
        "nothing says which to read. Find out how they differ. If one is not wanted, list it in "
        f'`{lab.key}.irrelevant`, by its header or as in "column 9". If they are layers, ask the '
        "lab for a file that states their depths.",
        int(first["position"]),
    )
