"""What a header, or an analyte's name in a long file, says: the analyte, its unit, its layer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stratawise.files.conversion import factor, kind_of, units_in, without_units
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.table import Table, folded, label

Layer = tuple[float, float]
_RANGE = re.compile(
    r"(?i)(?<![\w.,])(\d+(?:[.,]\d+)?) ?(?:cm|mm|m)? ?(?:-|\N{EN DASH}|to|"
    r"/) ?(\d+(?:[.,]\d+)?) ?(cm|mm|m|in|ft)?(?![\w.])"
)


@dataclass(frozen=True)
class Heading:
    """A `plain` one has nothing beside the name but a unit in the usual place."""

    units: tuple[str, ...] = ()
    layer: Layer | None = None
    plain: bool = True


def squeezed(header: str) -> str:
    """Without its unit, and with letters and digits alone."""
    return re.sub(r"[\W_]", "", folded(without_units(split_header(header)[0])))


def layer_in(text: str, unit: str = "cm") -> tuple[Layer | None, str]:
    """A range of depths such as 0-30, in centimetres, and the rest of the text."""
    spaced = re.sub(r"(?<=\d)_(?=\d)", "-", text).replace("_", " ")
    if not (match := _RANGE.search(spaced)):
        return None, text
    scale = factor(match[3] or unit, "cm") or 1
    top, bottom = (round(float(depth.replace(",", ".")) * scale, 6) for depth in match.groups()[:2])
    return (
        ((top, bottom), text[: match.start()] + text[match.end() :])
        if top < bottom
        else (None, text)
    )


def heading_of(text: str, name: str) -> Heading | None:
    """If the text is this name, with or without a unit and a layer."""
    (layer, rest), (base, suffix) = layer_in(text), split_header(text)
    if folded(text) == folded(name):
        is_unit = suffix and looks_like_unit(suffix) and ("/" in suffix or kind_of(suffix))
        return Heading((suffix,) if suffix and is_unit else tuple(units_in(text)), layer)
    if folded(base) == folded(name) and suffix and not layer:
        return Heading((suffix,))
    base, suffix = split_header(re.sub(r"[(\[][\s,]*[)\]]", "", rest).strip(" _,"))
    bare = re.sub(r"(?i)[ _](result|value|conc\w*)$", "", without_units(base).strip(" _,.*"))
    if folded(bare) != folded(name):
        return None
    return Heading((suffix.strip(" ,"),) if suffix else tuple(units_in(base)), layer, plain=False)


def result_columns(table: Table, names: Sequence[str]) -> dict[int, Heading]:
    """An analyte's columns: that of the first of its names that occurs, or one for each layer."""
    found: dict[int, Heading] = {}
    for name in names:
        own = {
            k: one for k, header in enumerate(table.headers) if (one := heading_of(header, name))
        }
        whole = [k for k, one in own.items() if not one.layer]
        plain = table.find(name) if any(own[k].plain for k in whole) else None
        whole = whole if plain is None else [plain]
        found |= {k: one for k, one in own.items() if one.layer or (k in whole and not found)}
    return {k: _with_captions(table, k, one) for k, one in found.items()}


def _with_captions(table: Table, column: int, heading: Heading) -> Heading:
    units = [label(one.cell).strip("()[]") for one in table.captions_of(column, "unit")]
    layer = heading.layer
    for text in (label(one.cell) for one in table.captions_of(column, "")):
        unit = split_header(text)[1] or text
        units += [unit] if (kind_of(unit) or ("", ""))[1] else []
        own, rest = layer_in(text)
        layer = layer or (
            own if re.fullmatch(r"(?i)\W*(depth|layer)?\W*", rest) and "m" in text else None
        )
    return Heading((*heading.units, *units), layer, heading.plain)
