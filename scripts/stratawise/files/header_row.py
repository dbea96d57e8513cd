"""Find the table among a sheet's titles, units, empty rows and footnotes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stratawise.errors import StratawiseError, listing
from stratawise.files.column_names import name_columns
from stratawise.files.delimited import HEADER_SEARCH_ROWS, HeaderCounter, Rows
from stratawise.files.row_kinds import (
    continues_header,
    ends_with_footnote,
    filled_cells,
    is_blank,
    is_comment,
    is_number,
)
from stratawise.files.sideways import IdTest, has_samples_in_columns, turned
from stratawise.files.table import Caption, folded, label, place_of

# The usual width is taken from so many rows, among which the data outnumber any letterhead.
_ROWS_FOR_USUAL_WIDTH = 500


@dataclass(frozen=True)
class Body:
    """The table in a sheet. Its fields are those of `Table`."""

    headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    captions: list[list[Caption]]
    remarks: list[str]
    notes: list[str]
    sideways: bool


@dataclass(frozen=True)
class _HeaderSpan:
    """The header is `rows[first:stop]`, and `rows[main]` is the row that most looks like one."""

    first: int
    main: int
    stop: int


def trimmed(cell: object) -> object:
    """Return a cell of text without the spaces around it, and any other cell as it is."""
    # A number as its format shows it is a subclass of `str`, and must keep its type.
    if type(cell) is not str:
        return cell
    text = cell.strip().strip("\N{ZERO WIDTH SPACE}")
    # Spreadsheets protect text such as 007 by writing ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def find_body(
    sheet_rows: Rows,
    file: str,
    sheet: str | None,
    count_wanted: HeaderCounter,
    is_id: IdTest | None = None,
) -> Body:
    """Return the table in the rows of a sheet. `file` and `sheet` are for messages.

    If `is_id` is given to recognise the samples, these may also stand in columns.
    """
    rows = _trimmed_rows(sheet_rows)
    if not rows:
        raise StratawiseError("is empty. Fill it in, or remove it.", file, place_of(sheet))
    sideways = is_id is not None and has_samples_in_columns(rows, is_id)
    if sideways:
        rows = turned(rows)

    span = _locate_header(rows, count_wanted, is_id, sideways)
    header_rows = [row for _, row in rows[span.first : span.stop]]
    headers, captions = name_columns(header_rows, span.main - span.first, count_wanted)

    data_rows = _without_repeated_headers(rows[span.stop :], rows[span.main : span.stop])
    data_rows, remark_rows = _split_off_remarks(data_rows, len(filled_cells(headers)))
    _check_no_extra_cells(data_rows, len(headers), file, sheet)

    rows_around = rows[: span.main] + rows[span.main + 1 : span.stop] + remark_rows
    return Body(
        headers=headers,
        columns=[_column(data_rows, column) for column in range(len(headers))],
        rows=[number for number, _ in data_rows],
        captions=captions,
        remarks=_texts_in(rows_around),
        notes=_notes_on_remarks(remark_rows, file, sheet, sideways),
        sideways=sideways,
    )


def _trimmed_rows(sheet_rows: Rows) -> Rows:
    """Return the rows that are not blank, with their cells trimmed."""
    rows = []
    for number, row in sheet_rows:
        cells = [trimmed(cell) for cell in row]
        if not is_blank(cells):
            rows.append((number, cells))
    return rows


def _locate_header(
    rows: Rows, count_wanted: HeaderCounter, is_id: IdTest | None, sideways: bool
) -> _HeaderSpan:
    """Return the main row of the header, and the rows above and below that belong to it."""
    candidates = [row for _, row in rows[:HEADER_SEARCH_ROWS]]
    is_data = [_names_a_sample(row, is_id) for row in candidates]
    usual_width = _usual_width(rows)

    def merit(position: int) -> tuple[bool, int, bool]:
        row = candidates[position]
        return not is_data[position], count_wanted(row), len(filled_cells(row)) >= usual_width

    # Of equally good rows, `max` takes the first.
    main = max(range(len(candidates)), key=merit)
    first = main
    while _header_extends_above(rows, first):
        first -= 1
    stop = main + 1
    while stop < len(candidates):
        if is_data[stop] or not continues_header(candidates[stop], count_wanted, sideways):
            break
        stop += 1
    return _HeaderSpan(first, main, stop)


def _names_a_sample(row: Sequence[object], is_id: IdTest | None) -> bool:
    """Return whether a row holds an id. Numbers do not count, since a limit may equal an id."""
    if is_id is None:
        return False
    return any(is_id(cell) for cell in row if isinstance(cell, str) and not is_number(cell))


def _usual_width(rows: Rows) -> int:
    """Return the commonest number of filled cells in a row."""
    widths = Counter(len(filled_cells(row)) for _, row in rows[:_ROWS_FOR_USUAL_WIDTH])
    commonest, _ = widths.most_common(1)[0]
    return commonest


def _header_extends_above(rows: Rows, position: int) -> bool:
    """Return whether the row above follows without a gap, and is no title in the first column."""
    if position == 0:
        return False
    number, _ = rows[position]
    number_above, row_above = rows[position - 1]
    return number_above + 1 == number and bool(filled_cells(row_above[1:]))


def _without_repeated_headers(rows: Rows, header_rows: Rows) -> Rows:
    """Return the rows without those that repeat the header, as on each page of a report."""
    folded_headers = {_folded_cells(row) for _, row in header_rows}
    # Folding is slow, so a whole row is folded only if its first cell is that of a header.
    header_starts = {cells[0] for cells in folded_headers}
    first_texts = {label(row[0]) for _, row in rows}
    suspect_texts = {text for text in first_texts if folded(text) in header_starts}
    kept_rows = []
    for number, row in rows:
        is_repeat = label(row[0]) in suspect_texts and _folded_cells(row) in folded_headers
        if not is_repeat:
            kept_rows.append((number, row))
    return kept_rows


def _folded_cells(row: Sequence[object]) -> tuple[str, ...]:
    return tuple(folded(label(cell)) for cell in row)


def _split_off_remarks(rows: Rows, header_count: int) -> tuple[Rows, Rows]:
    """Return the rows of data, and the others: comments anywhere, and footnotes at the end."""
    remark_rows = [(number, row) for number, row in rows if is_comment(row)]
    remaining = list(rows)
    while remaining and ends_with_footnote(remaining, header_count):
        remark_rows.append(remaining.pop())
    left_out = {number for number, _ in remark_rows}
    data_rows = [(number, row) for number, row in remaining if number not in left_out]
    return data_rows, remark_rows


def _check_no_extra_cells(rows: Rows, width: int, file: str, sheet: str | None) -> None:
    """Refuse a row that reaches beyond the headers, since its cells may be in the wrong columns."""
    for number, row in rows:
        if len(row) > width and filled_cells(row[width:]):
            raise StratawiseError(
                f"has {len(row)} cells under {width} headers. Put quotes around values "
                "that hold the delimiter, such as decimal commas.",
                file,
                place_of(sheet, number),
            )


def _column(rows: Rows, column: int) -> list[object]:
    """Return the cells of a column, with "" for the rows that end before it."""
    return [row[column] if column < len(row) else "" for _, row in rows]


def _texts_in(rows: Rows) -> list[str]:
    cells = [cell for _, row in rows for cell in row]
    return [cell for cell in cells if isinstance(cell, str) and cell]


def _notes_on_remarks(remark_rows: Rows, file: str, sheet: str | None, sideways: bool) -> list[str]:
    """Return a note that names the rows below the header which were not read, if there are any."""
    if not remark_rows:
        return []
    origin = ", ".join(filter(None, [file, place_of(sheet)]))
    noun = "columns" if sideways else "rows"
    numbers = sorted({number for number, _ in remark_rows})
    return [f"{origin}: {noun} {listing(numbers)} were taken for remarks or totals."]
