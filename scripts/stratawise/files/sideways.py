"""Sheets that have a column for each sample, and how to turn them upright."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from stratawise.files import numbers
from stratawise.files.cell_formats import Shown
from stratawise.files.delimited import HEADER_SEARCH_ROWS, Rows
from stratawise.files.row_kinds import is_blank, is_number, stated_kind
from stratawise.files.sheet_content import Mark
from stratawise.files.table import folded, label

# Tells whether a text is the id of a sample.
IdTest = Callable[[str], bool]

_SAMPLE_TITLE = re.compile(r"(site|sample|client)(_?(id|name))?:?")
_FLAG_TITLE = re.compile(r"(?i)q|qual\w*\.?|flags?")
_NON_DETECT_FLAGS = ("<", "U", "UJ")
# These stand under each sample's id, and would make a column of their own.
_RESULT_TITLES = ("Result", "Conc")
# The title of a row or a column is sought in so many of its first cells.
_TITLE_CELLS = 8


@dataclass
class _SampleColumn:
    """The cells of the column with this `number`, and those of the columns of its `limits`."""

    number: int
    results: list[object]
    limits: list[Sequence[object]] = field(default_factory=list)

    @property
    def has_results(self) -> bool:
        """Whether it holds numbers, unlike a column of analytes or of units."""
        return any(map(is_number, self.results))

    def cells(self) -> list[object]:
        """Return its cells, in which a bare ND has the sample's own limit."""
        return list(map(_with_limit, self.results, *self.limits))


def has_samples_in_columns(rows: Rows, is_id: IdTest) -> bool:
    """Return whether some row has several different ids, and more than any column has."""
    ids_by_row = defaultdict(set)
    ids_by_column = defaultdict(set)
    for position, (_, row) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        for column, text in _ids_in(row, is_id).items():
            ids_by_row[position].add(text)
            ids_by_column[column].add(text)
    most_in_a_row = max(map(len, ids_by_row.values()), default=0)
    most_in_a_column = max(map(len, ids_by_column.values()), default=0)
    return most_in_a_row > max(most_in_a_column, 1)


def _ids_in(row: Sequence[object], is_id: IdTest) -> dict[int, str]:
    """Return a row's ids by their column."""
    ids = {}
    for column, cell in enumerate(row):
        text = label(cell)
        if not text or not is_id(text):
            continue
        # A result may happen to equal an id such as 12.
        if not is_number(cell) or _has_sample_title(row):
            ids[column] = text
    return ids


def _has_sample_title(row: Sequence[object]) -> bool:
    return any(_SAMPLE_TITLE.fullmatch(folded(label(cell))) for cell in row[:_TITLE_CELLS])


def turned(rows: Rows) -> Rows:
    """Return the columns as numbered rows.

    A sample's own flags and detection limits are written into the results to their left.
    """
    columns = list(zip_longest(*(row for _, row in rows), fillvalue=""))
    limit_titles = [_limit_title(cells) for cells in columns]
    # Limits that hold for all samples stand once, and become a row of the header.
    repeated_titles = {title for title, count in Counter(limit_titles).items() if count > 1} - {""}
    samples: list[_SampleColumn] = []
    for number, cells in enumerate(columns, 1):
        has_own_limits = limit_titles[number - 1] in repeated_titles
        if samples and _has_flag_title(cells):
            samples[-1].results = list(map(_with_flag, samples[-1].results, cells))
        elif has_own_limits and samples and samples[-1].has_results:
            samples[-1].limits.append(cells)
        elif not is_blank(cells):
            untitled = ["" if cell in _RESULT_TITLES else cell for cell in cells]
            samples.append(_SampleColumn(number, untitled))
    return [(sample.number, sample.cells()) for sample in samples]


def turned_marks(marks: list[Mark], rows: Rows) -> list[Mark]:
    """Return the marks on these rows, with the places that they have once the rows are turned."""
    column_of_row: dict[int | None, int | None] = {None: None}
    column_of_row |= {number: column for column, (number, _) in enumerate(rows)}
    return [
        Mark(None if mark.column is None else mark.column + 1, column_of_row[mark.row], mark.text)
        for mark in marks
        if mark.row in column_of_row
    ]


def _has_flag_title(cells: Sequence[object]) -> bool:
    return any(_FLAG_TITLE.fullmatch(label(cell)) for cell in cells[:_TITLE_CELLS])


def _limit_title(cells: Sequence[object]) -> str:
    """Return the title, such as "RL", by which a column holds detection limits; or else ""."""
    kind = stated_kind(cells[:_TITLE_CELLS])
    return kind.title if kind and kind.name == "limit" else ""


def _with_limit(result: object, *limits: object) -> object:
    """Return a bare ND as "<0.5", with the highest of its limits. Any other cell stays as it is."""
    if not limits or numbers.split_non_detect(label(result)) != (True, ""):
        return result
    stated = [limit for limit in limits if numbers.readings(label(limit))]
    if not stated:
        return result
    highest = max(stated, key=lambda limit: min(numbers.readings(label(limit)).values()))
    text = f"<{label(highest)}"
    return text if isinstance(highest, str) else Shown(text)


def _with_flag(result: object, flag: object) -> object:
    """Return a result with its flag, as in "<5" or "12 J". Any other cell stays as it is."""
    is_non_detect, _ = numbers.split_non_detect(label(result))
    if flag in _NON_DETECT_FLAGS and (is_non_detect or result == ""):
        return result or "ND"
    # A merged cell stands in both columns.
    if flag in ("", result) or not is_number(result):
        return result
    text = f"{flag}{label(result)}" if flag in ("<", ">") else f"{label(result)} {flag}"
    return text if isinstance(result, str) else Shown(text)
