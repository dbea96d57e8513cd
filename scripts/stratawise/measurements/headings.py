"""What a header, or an analyte's name in a long file, says: the analyte, its unit, its layer."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from stratawise.files.conversion import factor, kind_of, units_in, without_units
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.row_kinds import RANGE_SIGN
from stratawise.files.table import Table, folded, label

# The top and the bottom, in centimetres.
Layer = tuple[float, float]
# Depths are rounded so that 0.07 m equals 7 cm.
DEPTH_DECIMALS = 6
# Each header is looked at for every role and every analyte. No table has more than these.
_MOST_HEADERS_KEPT = 20_000

# Before another word, "in" is no unit.
LENGTH_UNIT = (
    r"cm|mm|met(?:re|er)s?|m|inch(?:es)?|in(?! (?!bg|de)[a-z])|ft|feet|foot"
    r"""|''|["'\u2033\u201d\u2032\u2019]"""
)
_LENGTH_SIGNS = {
    **dict.fromkeys(["''", *'"\u2033\u201d'], "in"),
    **dict.fromkeys("'\u2032\u2019", "ft"),
}
_DEPTH_RANGE = re.compile(
    rf"(?i)(?<![\w.,])(?P<top>\d+(?:[.,]\d+)?) ?(?:{LENGTH_UNIT})? ?(?:{RANGE_SIGN}|/) ?"
    rf"(?P<bottom>\d+(?:[.,]\d+)?) ?(?P<unit>{LENGTH_UNIT})?(?!\w|[.,]\d)(?:\.? ?bg[sl]\b)?"
)
_EMPTY_BRACKETS = re.compile(r"[(\[][\s,]*[)\]]")
_RESULT_WORD = re.compile(r"(?i)[ _](result|value|conc\w*)$")
# All that may stand beside the range in a caption that states a layer.
_DEPTH_WORD = re.compile(r"(?i)\W*(depth|layer)?\W*")


@dataclass(frozen=True)
class Heading:
    """The units and the layer that are stated for an analyte's results.

    A `plain` heading has nothing beside the name but a unit in the usual place.
    """

    units: tuple[str, ...] = ()
    layer: Layer | None = None
    plain: bool = True


@lru_cache(maxsize=_MOST_HEADERS_KEPT)
def squeezed(header: str) -> str:
    """Return a header without its unit, and with lower-case letters and digits alone."""
    name, _ = split_header(header)
    return re.sub(r"[\W_]", "", folded(without_units(name)))


def centimetres_in(unit: str) -> float | None:
    """Return the centimetres in a unit or in the sign for inches or feet; None for other text."""
    return factor(_LENGTH_SIGNS.get(unit, unit), "cm")


def layer_in(text: str, unit: str = "cm") -> tuple[Layer | None, str]:
    """Return the range of depths, such as 0-30, in a text, and the rest of the text.

    The range is in `unit` unless it states its own. If there is none, the layer is None.
    """
    # `soc_0_30` becomes `soc 0-30`, which has every character in the same place.
    spaced = re.sub(r"(?<=\d)_(?=\d)", "-", text).replace("_", " ")
    match = _DEPTH_RANGE.search(spaced)
    if not match:
        return None, text
    scale = centimetres_in(match["unit"] or unit) or 1
    top = round(float(match["top"].replace(",", ".")) * scale, DEPTH_DECIMALS)
    bottom = round(float(match["bottom"].replace(",", ".")) * scale, DEPTH_DECIMALS)
    if top >= bottom:
        return None, text
    return (top, bottom), text[: match.start()] + text[match.end() :]


def heading_of(text: str, name: str, depth_unit: str = "cm") -> Heading | None:
    """Return what a text says beside this name, or None if it is the heading of something else."""
    layer, without_layer = layer_in(text, depth_unit)
    base, suffix = split_header(text)
    if folded(text) == folded(name):
        # The name is the whole header, so its brackets may hold anything, as in "Cr (VI)".
        if suffix and _is_certain_unit(suffix):
            return Heading((suffix,), layer)
        return Heading(tuple(units_in(text)), layer)
    if folded(base) == folded(name) and suffix and not layer:
        return Heading((suffix,))
    return _elaborate_heading(without_layer, name, layer)


def _is_certain_unit(text: str) -> bool:
    return looks_like_unit(text) and ("/" in text or kind_of(text) is not None)


def _elaborate_heading(without_layer: str, name: str, layer: Layer | None) -> Heading | None:
    """Return the heading of a text such as `Zn_mg_kg` or `Zn result`, if it is this analyte's."""
    base, suffix = split_header(_EMPTY_BRACKETS.sub("", without_layer).strip(" _,"))
    bare_name = _RESULT_WORD.sub("", without_units(base).strip(" _,.*"))
    is_named_with_unit = folded(without_layer) == folded(name)
    if folded(bare_name) != folded(name) and not is_named_with_unit:
        return None
    units = [suffix.strip(" ,")] if suffix else units_in(base)
    return Heading(tuple(units), layer, plain=False)


def result_columns(
    table: Table, names: Sequence[str], depth_unit: str = "cm"
) -> dict[int, Heading]:
    """Return the heading of each of an analyte's columns.

    These are all that state a layer, and those without one of the first of its `names` that occurs.
    """
    chosen: dict[int, Heading] = {}
    for name in names:
        headings = _headings_by_column(table.headers, name, depth_unit)
        # A header that stands several times has had words added, such as each column's method.
        headings = headings or _headings_by_column(table.bare_headers, name, depth_unit)
        unlayered = _unlayered_columns(table, name, headings)
        is_first_to_occur = not chosen
        for column, heading in headings.items():
            # A repeated header that is named in full is wanted beside the others of its kind.
            is_repeat = table.bare_headers[column : column + 1] not in ([], [table.headers[column]])
            if heading.layer or ((is_first_to_occur or is_repeat) and column in unlayered):
                chosen[column] = heading
    return {column: _with_captions(table, column, heading) for column, heading in chosen.items()}


def _headings_by_column(headers: list[str], name: str, depth_unit: str) -> dict[int, Heading]:
    """Return the heading of each column whose header is of this analyte."""
    headings = {}
    for column, header in enumerate(headers):
        heading = heading_of(header, name, depth_unit)
        if heading:
            headings[column] = heading
    return headings


def _unlayered_columns(table: Table, name: str, headings: Mapping[int, Heading]) -> list[int]:
    """Return the columns of a name that state no layer. One with a plain heading ousts the rest."""
    columns = [column for column, heading in headings.items() if not heading.layer]
    if any(headings[column].plain for column in columns):
        return table.matches(name) or columns
    return columns


def _with_captions(table: Table, column: int, heading: Heading) -> Heading:
    """Return a heading with the units and the layer that other rows of the header add to it."""
    units = [*heading.units, *table.caption_units(column)]
    layer = heading.layer
    for caption in table.captions_of(column, ""):
        text = label(caption.cell)
        _, suffix = split_header(text)
        unit = suffix or text
        if _is_ratio(unit):
            units.append(unit)
        layer = layer or _layer_in_caption(text)
    return Heading(tuple(units), layer, heading.plain)


def _is_ratio(unit: str) -> bool:
    """Return whether a text is a known unit with a denominator, as a concentration's has."""
    _, denominator = kind_of(unit) or ("", "")
    return bool(denominator)


def _layer_in_caption(text: str) -> Layer | None:
    """Return the layer of a caption such as "Depth 0-30 cm". A bare range might be anything."""
    layer, rest = layer_in(text)
    has_unit = re.search(rf"(?i)\d ?({LENGTH_UNIT})", text)
    return layer if has_unit and _DEPTH_WORD.fullmatch(rest) else None
