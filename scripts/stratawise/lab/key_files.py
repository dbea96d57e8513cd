"""Link results that carry only the lab's own numbers to their sites, through a key.

A key is a table that gives both: each sample's site, and the number that the lab gave it.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from stratawise.files.conversion import units_in
from stratawise.files.measurement_units import split_header
from stratawise.files.table import folded
from stratawise.lab.lab_table import LabTable
from stratawise.measurements.headings import squeezed

# The columns of a key that describe the sample, unlike its results and dates.
_DESCRIBES_SAMPLE = re.compile(
    r"(?i)type|qc|depth|top|bottom|upper|lower|layer|horizon|matrix|^rep(licate)?$|^from|^to\b"
)


class _KeyEntry(NamedTuple):
    """What a key says of one lab number: the sample's id, and further cells by their header."""

    sample_id: str
    cells: dict[str, object]


def join_key(lab: LabTable, keys: Sequence[LabTable]) -> bool:
    """Give a table of lab numbers the sites, sample types and layers that the keys have for them.

    Return whether any column of the table could be linked to a key.
    """
    headed_as_ids = [*lab.columns("lab_id"), *lab.columns("site_id")]
    for column in dict.fromkeys([*headed_as_ids, *range(len(lab.table.headers))]):
        if column not in headed_as_ids and _holds_measurements(lab, column):
            continue
        lab_numbers = lab.table.labels(column)
        entries: dict[str, _KeyEntry] = {}
        for key in keys:
            key_column = _linking_column(key, lab, column, lab_numbers)
            if key_column is not None:
                _add_entries(entries, key, key_column)
        distinct_numbers = set(lab_numbers)
        mostly_in_keys = 2 * len(entries.keys() & distinct_numbers) > len(distinct_numbers)
        if entries and (column in headed_as_ids or mostly_in_keys):
            lab.used.add(column)
            _append_key_columns(lab, lab_numbers, entries)
            return True
    return False


def _holds_measurements(lab: LabTable, column: int) -> bool:
    """Return whether a column is of results, which may equal those of a key by chance."""
    header = lab.table.headers[column]
    name, _ = split_header(header)
    if units_in(header) or {folded(header), folded(name)} & set(lab.analyte_names):
        return True
    return column in lab.columns("value")


def _linking_column(
    key: LabTable, lab: LabTable, column: int, lab_numbers: list[str]
) -> int | None:
    """Return the key's column that shares lab numbers with this column of `lab`, if one does."""
    header = squeezed(lab.table.headers[column])
    candidates = [
        key_column
        for key_column, key_header in enumerate(key.table.headers)
        if header and squeezed(key_header) == header
    ]
    is_headed_as_ids = True
    if column in lab.columns("lab_id"):
        candidates += range(len(key.table.headers))
    elif column in lab.columns("site_id"):
        candidates += key.columns("lab_id")
    else:
        is_headed_as_ids = False

    wanted = set(lab_numbers) - {""}
    for key_column in candidates:
        if key_column == key.id_column:
            continue
        cells = key.table.labels(key_column)
        # Under another header, only a column that tells all rows apart can be one of numbers.
        is_unique = len(cells) > 1 and len(set(cells)) == len(cells)
        if (is_headed_as_ids or is_unique) and not wanted.isdisjoint(cells):
            return key_column
    return None


def _add_entries(entries: dict[str, _KeyEntry], key: LabTable, number_column: int) -> None:
    """Add to `entries` what a key says of each lab number. No number may have two meanings."""
    table = key.table
    columns = _describing_columns(key, number_column)
    sample_ids = table.labels(key.id_column)
    for row, number in enumerate(table.labels(number_column)):
        if not number:
            continue
        cells = {header: table.columns[column][row] for header, column in columns.items()}
        entry = _KeyEntry(sample_ids[row], cells)
        if entries.setdefault(number, entry) != entry:
            text = f'gives "{number}" to two samples. Choose the rows in `{key.key}.keep`.'
            raise table.error(text, row)
    key.used.add(number_column)


def _describing_columns(key: LabTable, number_column: int) -> dict[str, int]:
    """Return, by header, the columns of a key that are passed on to the results."""
    column_by_header = {header: column for column, header in enumerate(key.table.headers)}
    columns = {}
    for header, column in column_by_header.items():
        describes = _DESCRIBES_SAMPLE.search(header) or header in key.settings.columns.values()
        if describes and column not in (number_column, key.id_column):
            columns[header] = column
    return columns


def _append_key_columns(
    lab: LabTable, lab_numbers: list[str], entries: dict[str, _KeyEntry]
) -> None:
    """Extend the table by a column of ids, and by the keys' columns that it lacks."""
    table = lab.table
    key_headers = dict.fromkeys(header for entry in entries.values() for header in entry.cells)
    new_headers = [header for header in key_headers if not table.matches(header)]
    # A number that no key has stands as the id, and is later reported as unknown.
    row_entries = [entries.get(number) or _KeyEntry(number, {}) for number in lab_numbers]
    new_columns: list[Sequence[object]] = [[entry.sample_id for entry in row_entries]]
    for header in new_headers:
        new_columns.append([entry.cells.get(header, "") for entry in row_entries])
    lab.id_column = len(table.headers)
    lab.table = replace(
        table,
        headers=[*table.headers, "site by the key", *new_headers],
        columns=[*table.columns, *new_columns],
    )
