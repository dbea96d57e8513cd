"""Which lab measured a round's samples and by which methods, where the files say so."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from stratawise.files.table import label
from stratawise.lab.lab_table import LabTable
from stratawise.measurements.headings import result_columns, squeezed
from stratawise.measurements.target_derivation import TargetDerivation

_LAB_HEADER = re.compile(r"lab(oratory)?(name(code)?)?|labor|laboratoire|laboratorium")
_METHOD_HEADER = re.compile(r"(result)?(analytic(al)?|analysis|test|labanl)?method(e|name|code)?")
# A line above or below the table, such as "Laboratory: Soil Services Ltd".
_LAB_REMARK = re.compile(r"(?i)(?:lab|laboratory|labor|analy[sz]ed by)(?: name)? ?: *(\S.*)")
# A column with more names than this holds the lab's numbers for the samples.
_MOST_LABS_IN_A_FILE = 3


def lab_names(tables: Sequence[LabTable]) -> list[str]:
    """Return the labs that the tables name, in a column or in the text around them."""
    names = []
    for lab in tables:
        for column in _columns_headed(lab, _LAB_HEADER):
            distinct = set(lab.cells(column)) - {""}
            if len(distinct) <= _MOST_LABS_IN_A_FILE:
                names += sorted(distinct)
        matches = map(_LAB_REMARK.fullmatch, lab.table.remarks)
        names += [match[1] for match in matches if match]
    return list(dict.fromkeys(names))


def lab_methods(
    tables: Sequence[LabTable], values: pd.DataFrame, derivation: TargetDerivation
) -> dict[str, list[str]]:
    """Return the methods that the tables give for each analyte, from a column or a header row."""
    methods: dict[str, set[str]] = {}
    for source, lab in enumerate(tables):
        stated = [*_methods_in_column(lab, values, source), *_methods_in_headers(lab, derivation)]
        for analyte, method in stated:
            methods.setdefault(analyte, set()).add(method)
    return {analyte: sorted(names) for analyte, names in methods.items()}


def _columns_headed(lab: LabTable, header: re.Pattern[str]) -> list[int]:
    headers = map(squeezed, lab.table.headers)
    return [column for column, text in enumerate(headers) if header.fullmatch(text)]


def _methods_in_column(lab: LabTable, values: pd.DataFrame, source: int) -> set[tuple[str, str]]:
    """Return the analytes and methods of a table whose rows each have one result."""
    columns = _columns_headed(lab, _METHOD_HEADER)
    if not columns:
        return set()
    results = values[values["source"] == source]
    # Beside several columns of results, a method may be that of any of them.
    if results["position"].duplicated().any():
        return set()
    cells = lab.cells(columns[0])
    rows = zip(results["target"], results["position"], strict=True)
    return {(analyte, cells[int(row)]) for analyte, row in rows if cells[int(row)]}


def _methods_in_headers(lab: LabTable, derivation: TargetDerivation) -> Iterator[tuple[str, str]]:
    """Yield each analyte with what a row of headers titled "Method" says of its column."""
    for analyte in derivation.analytes:
        names = derivation.names_of(analyte, lab.settings.analytes)
        for column in result_columns(lab.table, names):
            for caption in lab.table.captions_of(column, "other"):
                if "method" in caption.title.casefold():
                    yield analyte, label(caption.cell)
