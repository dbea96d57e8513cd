"""Find the table among a sheet's titles, units, empty rows and footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from stratawise.errors import StratawiseError, listing
from stratawise.files import numbers
from stratawise.files.cell_formats import Shown
from stratawise.files.delimited import Rows
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import Caption, folded, label, place_of

# A certificate's letterhead can fill a printed page.
HEADER_SEARCH_ROWS = 60
_REMARK = re.compile(r"(?i)[#*†]|\(?\d\)\s|(notes?|sources?|remarks?|legend)\b.*:")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|min|max|count|sd):?")

# What a further row of headers may say that it holds.
_ROW_KINDS = {
    "unit": re.compile(r"(?i)(units?( of measure\w*)?|uom|einheit|unité|eenheid):?"),
    "limit": re.compile(
        r"(?i)(lo[dqr]|[mr]?dl|rl|[ep]ql|(detection|reporting) limits?|"
        r"limits? of \w+):?( ?[(\[].*)?"
    ),
    "other": re.compile(
        r"(?i)(cas( ?(no\.?|number|rn))?|(analytical |test )?method( code)?|accreditation):?"
    ),
}
Hits = Callable[[Sequence[object]], int]


@dataclass(frozen=True)
class Body:
    headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    captions: list[list[Caption]]
    remarks: list[str]
    notes: list[str]
    sideways: bool


def trimmed(cell: object) -> object:
    if type(cell) is not str:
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
    sign, digits, _ = numbers.split_result(cell)
    return sign == "<" or bool(numbers.readings(digits))


def find_body(
    raw: Rows, file: str, sheet: str | None, hits: Hits, is_id: Callable[[str], bool] | None = None
) -> Body:
    """`is_id` knows the samples, if anything does. They may then stand in columns."""
    rows = [(number, [trimmed(cell) for cell in row]) for number, row in raw]
    rows = [(number, row) for number, row in rows if not _is_blank(row)]
    if not rows:
        raise StratawiseError("is empty. Fill it in, or remove it.", file, place_of(sheet))
    if sideways := bool(is_id and _has_samples_in_columns(rows, is_id)):
        rows = _turned(rows)
    top = rows[:HEADER_SEARCH_ROWS]
    data = [
        any(is_id(cell) for cell in row if isinstance(cell, str) and not _is_number(cell))
        if is_id
        else False
        for _, row in top
    ]
    usual = Counter(len(_filled(row)) for _, row in rows[:500]).most_common(1)[0][0]
    start = max(
        range(len(top)),
        key=lambda k: (not data[k], hits(top[k][1]), len(_filled(top[k][1])) >= usual, -k),
    )
    first, stop = start, start + 1
    while (
        first and rows[first - 1][0] + 1 == rows[first][0] and len(_filled(rows[first - 1][1][1:]))
    ):
        first -= 1
    while stop < len(top) and not data[stop] and _is_heading(top[stop][1], hits, sideways):
        stop += 1
    headers, captions = _headers([row for _, row in rows[first:stop]], start - first, hits)
    again = {tuple(folded(label(cell)) for cell in row) for _, row in rows[start:stop]}
    leading = {names[0] for names in again}
    repeats = {text for text in {label(row[0]) for _, row in rows} if folded(text) in leading}
    body = [
        (number, row)
        for number, row in rows[stop:]
        if label(row[0]) not in repeats or tuple(folded(label(cell)) for cell in row) not in again
    ]
    skipped = [(number, row) for number, row in body if re.match(r"#(\s|$|#)", label(row[0]))]
    while body and _is_footnote(body, len(_filled(headers))):
        skipped.append(body.pop())
    left_out = {number for number, _ in skipped}
    body = [(number, row) for number, row in body if number not in left_out]
    for number, row in body:
        if len(row) > len(headers) and _filled(row[len(headers) :]):
            raise StratawiseError(
                f"has {len(row)} cells under {len(headers)} headers. Put quotes around values "
                "that hold the delimiter, such as decimal commas.",
                file,
                place_of(sheet, number),
            )
    columns: list[Sequence[Any]] = [
        [row[k] if k < len(row) else "" for _, row in body] for k in range(len(headers))
    ]
    around = [*rows[:start], *rows[start + 1 : stop], *skipped]
    remarks = [cell for _, row in around for cell in row if isinstance(cell, str) and cell]
    origin = ", ".join(filter(None, [file, place_of(sheet)]))
    note = (
        f"{origin}: {'columns' if sideways else 'rows'} {listing(sorted(left_out))} were taken for "
        "remarks or totals."
    )
    return Body(
        headers, columns, [n for n, _ in body], captions, remarks, [note] * bool(skipped), sideways
    )


def _has_samples_in_columns(rows: Rows, is_id: Callable[[str], bool]) -> bool:
    ids = [
        (k, place, text)
        for k, (_, row) in enumerate(rows[:HEADER_SEARCH_ROWS])
        for place, cell in enumerate(row)
        if (text := label(cell)) and is_id(text) and (not _is_number(cell) or _names_samples(row))
    ]
    across, down = (
        max(Counter(key for key, _ in {(one[axis], one[2]) for one in ids}).values(), default=0)
        for axis in (0, 1)
    )
    return across > max(down, 1)


def _names_samples(row: Sequence[object]) -> bool:
    return any(
        re.fullmatch(r"(site|sample|client)(_?(id|name))?:?", folded(label(c))) for c in row[:8]
    )


def _turned(rows: Rows) -> Rows:
    """Columns as rows. One of flags is written into the results to its left."""
    turned: Rows = []
    for number, cells in enumerate(zip_longest(*(row for _, row in rows), fillvalue=""), 1):
        if turned and any(re.fullmatch(r"(?i)q|qual\w*\.?|flags?", label(c)) for c in cells[:8]):
            results = turned[-1][1]
            for k, (result, flag) in enumerate(zip(results, cells, strict=True)):
                if flag != "" and flag != result and _is_number(result) and result != "":
                    text = (
                        f"{flag}{label(result)}"
                        if flag in ("<", ">")
                        else f"{label(result)} {flag}"
                    )
                    results[k] = text if isinstance(result, str) else Shown(text)
        elif not _is_blank(cells):
            turned.append(
                (number, [cell if cell not in ("Result", "Conc") else "" for cell in cells])
            )
    return turned


def _kind(cells: Sequence[object]) -> tuple[str, str] | None:
    """What one of the cells says that its row holds, and that cell."""
    texts = [label(cell) for cell in cells]
    return next(
        ((kind, t) for kind, p in _ROW_KINDS.items() for t in texts if p.fullmatch(t)), None
    )


def _is_heading(row: Sequence[object], hits: Hits, sideways: bool) -> bool:
    """Whether a row just below the header belongs to it."""
    cells = _filled(row)
    words = not any(map(_is_number, cells))
    flags = any(re.fullmatch(r"(?i)qual\w*|flag", label(cell)) for cell in cells)
    return bool(
        _kind(cells[: 12 if sideways else 1])
        or _is_unit_row(row)
        or (words and (hits(row) or flags))
    )


def _headers(
    block: list[list[object]], main: int, hits: Hits
) -> tuple[list[str], list[list[Caption]]]:
    """One header for each column from several rows, and what else these say of it."""
    width = max(len(_filled(row)) and len(row) for row in block[main:])
    texts = [
        [re.sub(r"\s+", " ", label(c)) for c in [*row, *[""] * width][:width]] for row in block
    ]
    kinds = [_kind(row) or ("unit" if _is_unit_row(row) else "", "") for row in block]
    plain = [k for k, kind in enumerate(kinds) if not kind[0] or k == main]
    nearest = sorted(range(len(block)), key=lambda k: abs(k - main))
    headers, captions = [], []
    for column, cells in enumerate(zip(*texts, strict=True)):
        own = cells[main]
        free = not own or (looks_like_unit(own) and not hits([own]))
        named = [
            k
            for k in nearest
            if cells[k] and hits([cells[k]]) and (k >= main or free) and cells[k] != kinds[k][1]
        ]
        filled = [
            k
            for k in nearest
            if cells[k] and (k in plain or (kinds[k][0] != "unit" and not _is_number(cells[k])))
        ]
        chosen = next(iter(named or filled), main)
        headers.append(cells[chosen])
        captions.append(
            [
                Caption(
                    "" if k == main else kinds[k][0],
                    block[k][column] if kinds[k][0] == "limit" else text,
                    kinds[k][1],
                )
                for k, text in enumerate(cells)
                if text and text not in (cells[chosen], kinds[k][1])
            ]
        )
    # Such as "Result" under each analyte: the row above tells them apart.
    for column in [k for k, header in enumerate(headers) if header and headers.count(header) > 1]:
        rows = [k for k in plain if abs(k - main) == 1]
        others = [next((t for t in texts[k][column::-1] if t), "") for k in rows]
        words = [t for t in others if t and t != headers[column]][:1]
        generic = re.fullmatch(
            r"(?i)result|value|conc\w*|flag|q|qual\w*|units?|lo[dqr]", headers[column]
        )
        headers[column] = " ".join(
            [*words, headers[column]] if generic else [headers[column], *words]
        )
    return headers, captions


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
    if _REMARK.match(first) and not re.fullmatch(r"#[\w/]+[!?]?", first):
        return True
    if len(body) > 1 and _kind([first]):
        return True
    if _SUMMARY.fullmatch(first):
        return len(body) > 1 and all(_is_number(cell) for cell in cells[1:])
    prose = " " in first and not _is_number(first)
    apart = len(body) > 1 and number > body[-2][0] + 1
    if prose and apart and len(cells) < width and not any(map(_is_number, cells)):
        return True
    return prose and width > 1 and len(cells) == 1 and (first.count(" ") > 1 or ":" in first)
