"""Checks that tell what a row of a sheet is: blank, a further header, a comment or a footnote."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from stratawise.files import numbers
from stratawise.files.conversion import kind_of
from stratawise.files.delimited import HeaderCounter, Rows
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.table import label

# The titles by which a further row of headers may say what it holds.
_ROW_TITLES = {
    "unit": re.compile(
        r"(?i)((analysis |result |reporting )?units?( of measure\w*| symbol)?"
        r"|uom|einheit|unité|eenheid):?"
    ),
    "limit": re.compile(
        r"(?i)(lo[dqr]|[mr]?dl|rl|[ep]ql|bg|nwg|l?detection"
        r"|(lower |method )?(detection|reporting) limits?"
        r"|limits? of \w+):?( ?[(\[].*)?"
    ),
    "other": re.compile(
        r"(?i)(cas( ?(no\.?|number|rn))?|(analytical |analysis |test )?method( code)?"
        r"|m[eé]thode|m[eé]todo"
        r"|accreditation( status)?|udetection|upper (detection )?limit|scheme|basis):?"
    ),
}
_FLAG_HEADER = re.compile(r"(?i)qual\w*|flag")
# What stands between the ends of a range of depths, in several languages.
RANGE_SIGN = r"[-~\N{EN DASH}\N{EM DASH}]|to|bis|tot|till?|[aà]"
_LAYER = re.compile(
    rf"(?i)[a-z: ]*\d{{1,3}}([.,]\d+)? ?({RANGE_SIGN}) ?\d{{1,3}}([.,]\d+)? ?\D{{0,6}}"
)
# Unlike an id such as #12.
_COMMENT = re.compile(r"#(\s|$|#)")
_REMARK = re.compile(r"(?i)[#*†]|\(?\d\)\s|(notes?|sources?|remarks?|legend)\b.*:")
# Such as #12 or #DIV/0!.
_ID_OR_ERROR_VALUE = re.compile(r"#[\w/]+[!?]?")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|min|max|count|sd):?")
# A table that was turned has a row's title in one of its first cells, after the letterhead.
_TITLE_CELLS_IF_SIDEWAYS = 12
# A row of units may hold some that are not known. A row of a long table has one among other words.
_LEAST_SHARE_OF_UNITS = 0.6


class RowKind(NamedTuple):
    """What a row of headers holds: "unit", "limit", "other" or "". `title` is the cell that says
    so, if one does.
    """

    name: str
    title: str = ""


def filled_cells(row: Sequence[object]) -> list[object]:
    """Return the cells that are not empty."""
    return [cell for cell in row if cell != "" and cell is not None]


def line_of(row: Sequence[object]) -> str:
    """Return the text of a row as one line. A merged cell stands once."""
    return " ".join(dict.fromkeys(map(label, filled_cells(row))))


def is_blank(row: Sequence[object]) -> bool:
    """Return whether a row is empty or has only dashes, as a ruled line or a row of no units."""
    return all(cell is None or (isinstance(cell, str) and not cell.strip("-=")) for cell in row)


def is_number(cell: object) -> bool:
    """Return whether a cell is a number, also with a sign, flag or unit, or a non-detect."""
    if not isinstance(cell, str):
        return cell is not None
    sign, number, _ = numbers.split_result(cell)
    return sign == "<" or bool(numbers.readings(number))


def _has_number(cells: Sequence[object]) -> bool:
    return any(map(is_number, cells))


def stated_kind(cells: Sequence[object]) -> RowKind | None:
    """Return the kind of row that one of these cells, such as "Units" or "LOD", is the title of."""
    texts = [label(cell) for cell in cells]
    for kind, title_pattern in _ROW_TITLES.items():
        for text in texts:
            if title_pattern.fullmatch(text):
                return RowKind(kind, text)
    return None


def is_unit_row(row: Sequence[object]) -> bool:
    """Return whether a row has units, but neither numbers nor an id."""
    # A row of data starts with an id, and a unit alone in it is the unit column of a long table.
    first_text = label(row[0])
    if first_text and not looks_like_unit(first_text):
        return has_only_units(row)
    texts = [label(cell) for cell in filled_cells(row)]
    return any(map(looks_like_unit, texts)) and not _has_number(texts)


def has_only_units(row: Sequence[object]) -> bool:
    """Return whether all cells after the first are units, whatever words the first one holds."""
    texts = [label(cell) for cell in filled_cells(row[1:])]
    if any(character.isdigit() for character in label(row[0])) or _has_number(texts):
        return False
    known = [text for text in texts if kind_of(text.strip("()")) and not _is_letter(text)]
    units = [text for text in texts if text in known or looks_like_unit(text)]
    return bool(known) and len(units) > _LEAST_SHARE_OF_UNITS * len(texts)


def _is_letter(text: str) -> bool:
    """Return whether a text is one letter, which may be a unit but is more often a flag."""
    return len(text) == 1 and text.isalpha()


def names_a_sample(row: Sequence[object], is_id: Callable[[str], bool] | None) -> bool:
    """Return whether a row holds an id. Numbers do not count, since a limit may equal an id."""
    if is_id is None:
        return False
    return any(is_id(cell) for cell in row if isinstance(cell, str) and not is_number(cell))


def continues_header(row: Sequence[object], count_wanted: HeaderCounter, sideways: bool) -> bool:
    """Return whether a row just below the header belongs to it."""
    cells = filled_cells(row)
    title_cells = cells[:_TITLE_CELLS_IF_SIDEWAYS] if sideways else cells[:1]
    if stated_kind(title_cells) or is_unit_row(row):
        return True
    if _has_number(cells):
        return False
    if any(kind_of(split_header(label(cell))[1]) for cell in cells):
        return True
    return count_wanted(row) > 0 or any(_FLAG_HEADER.fullmatch(label(cell)) for cell in cells)


def is_layer(text: str) -> bool:
    """Return whether a text is a range such as "0-10 cm"."""
    return bool(_LAYER.fullmatch(text))


def is_row_of_layers(row: Sequence[object], header: Sequence[object]) -> bool:
    """Return whether a row gives the layers of the columns under a header, and no results.

    Its first cell may be a title. A header that is merged over both rows stands in it again.
    """
    texts = [label(cell) for cell in filled_cells(row[1:]) if cell not in header]
    has_id = any(character.isdigit() for character in label(row[0]))
    return bool(texts) and all(map(is_layer, texts)) and not has_id


def is_comment(row: Sequence[object]) -> bool:
    """Return whether a row starts with the "#" of a comment."""
    return bool(_COMMENT.match(label(row[0])))


def ends_with_footnote(rows: Rows, header_count: int) -> bool:
    """Return whether the last row is a remark or a total, and not a unit or a site."""
    number, row = rows[-1]
    cells = filled_cells(row)
    first_text = label(cells[0])
    has_rows_above = len(rows) > 1
    if _REMARK.match(first_text) and not _ID_OR_ERROR_VALUE.fullmatch(first_text):
        return True
    if has_rows_above and stated_kind([first_text]):
        return True
    if _SUMMARY.fullmatch(first_text):
        return has_rows_above and all(map(is_number, cells[1:]))
    follows_blank_row = has_rows_above and number > rows[-2][0] + 1
    return _is_prose(cells, header_count, follows_blank_row)


def _is_prose(cells: Sequence[object], header_count: int, follows_blank_row: bool) -> bool:
    """Return whether a row's filled cells are running text, and not an id with a space in it."""
    first_text = label(cells[0])
    if " " not in first_text or is_number(first_text):
        return False
    if follows_blank_row and len(cells) < header_count and not _has_number(cells):
        return True
    is_sentence = first_text.count(" ") > 1 or ":" in first_text
    return is_sentence and len(cells) == 1 and header_count > 1
