"""Find the table among a sheet's titles, units, empty rows and footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from stratawise.errors import StratawiseError, listing
from stratawise.files import numbers
from stratawise.files.delimited import Rows
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import folded, label, place_of

HEADER_SEARCH_ROWS = 60
_REMARK = re.compile(r"(?i)[#*†]|\(?\d\)\s|(notes?|sources?|remarks?|legend)\b.*:")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|min|max|count|sd):?")


@dataclass(frozen=True)
class Body:
    headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    unit_row: list[str]
    notes: list[str]


def trimmed(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.strip().strip("\u200b")
    # Spreadsheets protect text such as 007 by writing ="007".
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _filled(row: Sequence[object]) -> list[object]:
    return [cell for cell in row if cell != "" and cell is not None]


def _is_blank(row: Sequence[object]) -> bool:
    """Also a rule of dashes, or a row of units that has only those."""
    return all(cell is None or (isinstance(cell, str) and not cell.strip("-=")) for cell in row)


def _is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    below, digits = numbers.split_non_detect(cell)
    return below or bool(numbers.readings(digits))


def find_body(
    raw: Rows, file: str, sheet: str | None, hits: Callable[[Sequence[object]], int]
) -> Body:
    rows = [(number, [trimmed(cell) for cell in row]) for number, row in raw]
    rows = [(number, row) for number, row in rows if not _is_blank(row)]
    if not rows:
        raise StratawiseError("is empty. Fill it in, or remove it.", file, place_of(sheet))
    top = rows[:HEADER_SEARCH_ROWS]
    usual = Counter(len(_filled(row)) for _, row in rows[:500]).most_common(1)[0][0]
    start = max(
        range(len(top)),
        key=lambda k: (hits(top[k][1]), len(_filled(top[k][1])) >= usual, -k),
    )
    headers = [re.sub(r"\s+", " ", label(cell)) for cell in rows[start][1]]
    names = [folded(header) for header in headers]
    body = [
        (number, row)
        for number, row in rows[start + 1 :]
        if folded(label(row[0])) != names[0] or [folded(label(cell)) for cell in row] != names
    ]
    unit_row: list[str] = []
    if body and _is_unit_row(body[0][1]):
        unit_row = [label(cell).strip("()[]") for cell in body.pop(0)[1]] + [""] * len(headers)
    skipped = [number for number, row in body if re.match(r"#(\s|$|#)", label(row[0]))]
    while body and _is_footnote(body, len(_filled(headers))):
        skipped.append(body.pop()[0])
    left_out = set(skipped)
    body = [(number, row) for number, row in body if number not in left_out]
    for number, row in body:
        if len(row) > len(headers) and _filled(row[len(headers) :]):
            raise StratawiseError(
                f"has {len(row)} cells under {len(headers)} headers. "
                "Put quotes around values that hold the delimiter, such as decimal commas.",
                file,
                place_of(sheet, number),
            )
    columns: list[Sequence[Any]] = [
        [row[k] if k < len(row) else "" for _, row in body] for k in range(len(headers))
    ]
    origin = ", ".join(filter(None, [file, place_of(sheet)]))
    note = f"{origin}: rows {listing(sorted(left_out))} were taken for remarks or totals."
    return Body(headers, columns, [n for n, _ in body], unit_row, [note] if skipped else [])


def _is_unit_row(row: Sequence[object]) -> bool:
    cells = [label(cell) for cell in _filled(row)]
    units = [cell for cell in cells if looks_like_unit(cell)]
    # A row of data starts with an id, and a unit alone in it is the unit column of a long table.
    has_id = bool(label(row[0])) and not looks_like_unit(label(row[0]))
    return bool(units) and not has_id and not any(map(_is_number, cells))


def _is_footnote(body: Rows, width: int) -> bool:
    """Whether the last row is a remark or a total, and not a unit or a site."""
    number, row = body[-1]
    cells = _filled(row)
    first = label(cells[0])
    if _REMARK.match(first) and not re.fullmatch(r"#\w+", first):
        return True
    if _SUMMARY.fullmatch(first):
        return len(body) > 1 and all(_is_number(cell) for cell in cells[1:])
    prose = " " in first and not _is_number(first)
    apart = len(body) > 1 and number > body[-2][0] + 1
    if prose and apart and len(cells) < width and not any(map(_is_number, cells)):
        return True
    return prose and width > 1 and len(cells) == 1 and (first.count(" ") > 1 or ":" in first)
