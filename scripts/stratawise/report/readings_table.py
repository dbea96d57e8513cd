"""The table of what was read from a round's files or a prior's."""

from collections.abc import Iterable, Mapping
from typing import Any

from stratawise.records.analyte_reading import AnalyteReading
from stratawise.report import wording
from stratawise.report.html_table import HtmlTable

# Labs give three or four figures, and a reader should find the file's own numbers again.
_DIGITS = 4


def readings_table(readings: Iterable[AnalyteReading]) -> HtmlTable:
    """Tabulate each analyte in each file. A basis or a depth that none states has no column."""
    descriptions = ["Analyte", "File", "Unit", "Basis", "Depth"]
    figures = ["Results", "Non-detects", "Least", "Median", "Largest"]
    table = HtmlTable(descriptions + figures, text_columns=len(descriptions))
    for reading in readings:
        values = (reading.least, reading.median, reading.largest)
        table.add_row(
            reading.analyte,
            reading.file,
            wording.typeset(reading.unit_in_words),
            reading.basis_in_words or wording.DASH,
            reading.depth or wording.DASH,
            wording.thousands(reading.results),
            wording.thousands(reading.non_detects) if reading.non_detects else wording.DASH,
            *(wording.exact(float(f"{value:.{_DIGITS}g}")) for value in values),
        )
    return table


def prior_readings_table(records: Iterable[Mapping[str, Any]]) -> HtmlTable:
    """Tabulate what was read for these models' records, with each analyte and file once."""
    stored = [reading for record in records for reading in record.get("readings", [])]
    distinct = {(reading["analyte"], reading["file"]): reading for reading in stored}
    return readings_table(AnalyteReading(**reading) for reading in distinct.values())
