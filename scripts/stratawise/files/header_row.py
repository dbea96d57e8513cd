"""Find the table among a sheet's titles, units, empty rows and footnotes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from stratawise.errors import StratawiseError, listing
from stratawise.files.blocks import Block, split_into_blocks
from stratawise.files.column_names import ColumnNames, name_columns
from stratawise.files.delimited import HEADER_SEARCH_ROWS, HeaderCounter, Rows
from stratawise.files.row_kinds import (
    continues_header,
    ends_with_footnote,
    filled_cells,
    is_blank,
    is_comment,
    is_row_of_layers,
    is_unit_row,
    line_of,
    names_a_sample,
    stated_kind,
)
from stratawise.files.sheet_content import Mark, SheetContent
from stratawise.files.sideways import IdTest, has_samples_in_columns, turned, turned_marks
from stratawise.files.table import Caption, folded, label, place_of

# The usual width is taken from so many rows, among which the data outnumber any letterhead.
_ROWS_FOR_USUAL_WIDTH = 500
# A row such as "Depth, 0-10 cm" has a label and a value.
_MOST_CELLS_OF_A_LABEL = 2


@dataclass(frozen=True)
class Body:
    """The table in a sheet. Its fields are those of `Table`."""

    headers: list[str]
    bare_headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    captions: list[list[Caption]]
    remarks: list[str]
    footnotes: list[str]
    wider_remarks: list[list[str]]
    marks: list[Mark]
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


def find_bodies(
    content: SheetContent,
    file: str,
    sheet: str | None,
    count_wanted: HeaderCounter,
    is_id: IdTest | None = None,
) -> list[Body]:
    """Return the tables in a sheet. `file` and `sheet` are for messages.

    If `is_id` is given to recognise the samples, these may also stand in columns, or in several
    blocks. Otherwise there is one table.
    """
    rows = _trimmed_rows(content.rows)
    if not rows:
        raise StratawiseError("is empty. Fill it in, or remove it.", file, place_of(sheet))
    marks = content.marks
    sideways = is_id is not None and has_samples_in_columns(rows, is_id)
    if sideways:
        marks = turned_marks(marks, rows)
        rows = turned(rows)

    span = _locate_header(rows, count_wanted, is_id, sideways)
    header_rows = rows[span.first : span.stop]
    blocks = [Block(header_rows, span.main - span.first, rows[: span.first], rows[span.stop :])]
    if is_id is not None and not sideways:
        blocks = split_into_blocks(blocks[0], count_wanted, is_id)
    bodies = [_body_of(block, marks, file, sheet, count_wanted, sideways) for block in blocks]
    return _with_earlier_remarks(bodies)


def _body_of(
    block: Block,
    marks: list[Mark],
    file: str,
    sheet: str | None,
    count_wanted: HeaderCounter,
    sideways: bool,
) -> Body:
    """Return the table in one block."""
    header_rows = block.header_rows
    names = name_columns([row for _, row in header_rows], block.main, count_wanted)
    data_rows = _without_repeated_headers(block.data_rows, header_rows[block.main :])
    data_rows, remark_rows = _split_off_remarks(data_rows, len(filled_cells(names.headers)))
    _check_no_extra_cells(data_rows, len(names.headers), file, sheet)

    further_header_rows = header_rows[: block.main] + header_rows[block.main + 1 :]
    header_marks = _marks_on_columns(marks, header_rows)
    row_numbers = [number for number, _ in data_rows]
    own_rows = {None, *row_numbers} if marks else set()
    return Body(
        headers=names.headers,
        bare_headers=names.bare_headers,
        columns=[_column(data_rows, column) for column in range(len(names.headers))],
        rows=row_numbers,
        captions=names.captions,
        remarks=_lines_beside(further_header_rows, names, sideways)
        + _lines_in(block.labels, marks),
        footnotes=_lines_in(remark_rows, marks),
        wider_remarks=[],
        marks=[mark for mark in marks if mark.row in own_rows] + header_marks,
        notes=_notes_on_remarks(remark_rows, file, sheet, sideways),
        sideways=sideways,
    )


def _with_earlier_remarks(bodies: list[Body]) -> list[Body]:
    """Return the tables of a sheet, each with the labels of those above and the last footnotes."""
    result = []
    for position, body in enumerate(bodies):
        above = [earlier.remarks for earlier in reversed(bodies[:position])]
        result.append(replace(body, wider_remarks=above, footnotes=bodies[-1].footnotes))
    return result


def _marks_on_columns(marks: list[Mark], header_rows: Rows) -> list[Mark]:
    """Return the marks on single cells of the header as marks on their whole columns."""
    numbers = {number for number, _ in header_rows}
    on_header = [mark for mark in marks if mark.row in numbers and mark.column is not None]
    return [mark._replace(row=None) for mark in on_header]


def _lines_in(rows: Rows, marks: list[Mark]) -> list[str]:
    """Return the text of each of these rows as one line, and the comments on them."""
    numbers = {number for number, _ in rows}
    comments = [mark.text for mark in marks if mark.row in numbers and mark.is_comment]
    return [line_of(row) for _, row in rows] + comments


def _lines_beside(header_rows: Rows, names: ColumnNames, sideways: bool) -> list[str]:
    """Return what further rows of a header say of the whole table, and not of single columns."""
    lines = []
    for _, row in header_rows:
        is_labelled = label(filled_cells(row)[0]).endswith(":")
        is_short = len(set(filled_cells(row))) <= _MOST_CELLS_OF_A_LABEL
        if is_labelled or (is_short and row[0] and not is_unit_row(row)):
            lines.append(line_of(row))
    if sideways:
        # The titles of a sheet that was turned have become headers.
        lines += [header for header in names.headers if " " in header.partition("(")[0].strip()]
    return lines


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
    is_data = [names_a_sample(row, is_id) for row in candidates]
    main = _main_row(candidates, is_data, count_wanted, _usual_width(rows))
    first = main
    while _header_extends_above(rows, first):
        first -= 1
    stop = main + 1
    if sideways and any(is_data[stop:]):
        first_sample = is_data.index(True, stop)
        stop = _after_last_titled_row(candidates, stop, first_sample)
    while stop < len(candidates) and not is_data[stop]:
        row = candidates[stop]
        has_layers = is_row_of_layers(row, candidates[main])
        if not (has_layers or continues_header(row, count_wanted, sideways)):
            break
        stop += 1
    return _HeaderSpan(first, main, stop)


def _main_row(
    candidates: list[list[object]],
    is_data: list[bool],
    count_wanted: HeaderCounter,
    usual_width: int,
) -> int:
    """Return the position of the row with most of the wanted headers, and if possible no id."""
    sample_cells = {cell for row in compress(candidates, is_data) for cell in enumerate(row)}

    def merit(position: int) -> tuple[bool, int, bool]:
        row = candidates[position]
        # An analyte's name is no header where the samples' rows have it in the same column.
        names = [cell for column, cell in enumerate(row) if (column, cell) not in sample_cells]
        return not is_data[position], count_wanted(names), len(filled_cells(row)) >= usual_width

    # Of equally good rows, `max` takes the first.
    return max(range(len(candidates)), key=merit)


def _after_last_titled_row(rows: list[list[object]], start: int, first_sample: int) -> int:
    """Return the position after the last row with a title such as "Units", or else `start`.

    What stands between the analytes and their units, such as screening levels, is no sample.
    """
    titled = [position for position in range(start, first_sample) if stated_kind(rows[position])]
    return max(titled, default=start - 1) + 1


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


def _notes_on_remarks(remark_rows: Rows, file: str, sheet: str | None, sideways: bool) -> list[str]:
    """Return a note that names the rows below the header which were not read, if there are any."""
    if not remark_rows:
        return []
    origin = ", ".join(filter(None, [file, place_of(sheet)]))
    noun = "columns" if sideways else "rows"
    numbers = sorted({number for number, _ in remark_rows})
    return [f"{origin}: {noun} {listing(numbers)} were taken for remarks or totals."]
