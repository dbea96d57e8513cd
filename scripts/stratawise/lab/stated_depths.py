"""The depths that titles, footnotes and the names of sheets and files state."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from stratawise.files.table import Table
from stratawise.lab.surroundings import all_lines, clauses_about, clauses_in, near_lines
from stratawise.measurements.headings import LENGTH_UNIT, Layer, centimetres_in, layer_in

_DEPTH_WORD = r"depths?|layers?|increments?|intervals?|horizon|topsoil|subsoil|tiefe|profondeur"
_DEPTH_UNIT = re.compile(
    r"(?i)depths?(?: are| is)?(?: given| measured| reported)?(?: in |\s*[(\[]| units?:? )"
    r"(?P<unit>cm|mm|m|met(?:re|er)s|inch(?:es)?|in|ft|feet)\b"
)
# A range is one of depths if it has a unit that little else has, or a word that says so.
_RANGE = r"(?<![\d./-])\d+(?:[.,]\d+)? ?\D{0,3}(?:[-_\N{EN DASH}]|to|bis) ?\d+(?:[.,]\d+)?"
_RANGE_OF_DEPTHS = re.compile(
    rf"(?i)(?:{_DEPTH_WORD})(?:\W|{LENGTH_UNIT}|of|from)*(?P<after_word>{_RANGE}(?![-/\d]).*)"
    rf"|(?P<with_unit>{_RANGE}[ _]?(?:cm|inch(?:es)?|in\b(?! [a-z])|\"|\u201d|(?:ft|m) bg[sl]))"
    rf"|(?P<from_surface>(?<![\d.,/-])0(?:[.,]0+)? ?- ?\d+(?:[.,]\d+)? ?(?:m|ft|feet)\b)"
)
_FROM_SURFACE = re.compile(
    r"(?i)\b(?:top|upper|to a depth of|(?:sampled|cored|cores?|taken) to|depth:?)"
    rf" (?P<bottom>\d+(?:[.,]\d+)?) ?(?P<unit>{LENGTH_UNIT})(?!\w| ?[-\N{{EN DASH}}]| to )"
)
# Sizes of grains and of tools are ranges of lengths too.
_OTHER_LENGTHS = re.compile(r"(?i)siev|fraction|diameter|particle|water table|rain")
# A sheet called 0-10 is a layer. One called 1-24 is a batch of samples.
_BARE_LAYER = re.compile(r"(0|\d*[05]) ?[-_] ?\d*[05]")


def stated_depth_unit(table: Table) -> str | None:
    """Return the unit that a line such as "Depths in inches" gives the table's depths."""
    for line in all_lines(table):
        match = _DEPTH_UNIT.search(line)
        if match:
            return match["unit"]
    return None


def stated_layers(
    table: Table, file_name: str, names: list[str], depth_unit: str
) -> dict[Layer, str]:
    """Return the layers that the text around a table states, each with the clause that does.

    Text that holds one of an analyte's `names` comes before other text, and near text before far.
    """
    nearest = [*near_lines(table), PurePosixPath(file_name).stem]
    if _BARE_LAYER.fullmatch(table.sheet or ""):
        nearest.append(f"depth {table.sheet}")
    for lines in (nearest, *table.wider_remarks):
        for clauses in clauses_about(lines, names):
            layers = layers_in_text(clauses, depth_unit)
            if layers:
                return _narrowest(layers)
    return {}


def layers_in_text(lines: Iterable[str], depth_unit: str) -> dict[Layer, str]:
    """Return each layer that these lines state, with the clause that does."""
    layers: dict[Layer, str] = {}
    for clause in clauses_in(lines):
        parts = [part for part in clause.split(", ") if not _OTHER_LENGTHS.search(part)]
        layers |= dict.fromkeys(_layers_in_clause(", ".join(parts), depth_unit), clause)
    return layers


def _layers_in_clause(clause: str, depth_unit: str) -> list[Layer]:
    """Return the layers in one clause: its ranges, or else a depth that is reached from the top."""
    layers = []
    match = _RANGE_OF_DEPTHS.search(clause)
    if match:
        # In "0-10 and 10-30 cm", the unit shows that the first range is one of depths too.
        start = match.start(match.lastgroup or 0)
        listed_before = re.search(rf"(?:{_RANGE}(?:,| and| &) )*$", clause[:start])
        rest = clause[listed_before.start() if listed_before else start :]
        layer, rest = layer_in(rest, depth_unit)
        while layer:
            layers.append(layer)
            layer, rest = layer_in(rest, depth_unit) if _starts_list(rest) else (None, "")
    reached = _FROM_SURFACE.search(clause)
    if reached and not layers:
        bottom = float(reached["bottom"].replace(",", ".")) * (centimetres_in(reached["unit"]) or 1)
        layers.append((0.0, bottom))
    return layers


def _starts_list(rest: str) -> bool:
    """Return whether what follows a range is a further one, and no date or other number."""
    return bool(re.match(rf"(?:\W|and|or)*{_RANGE}(?![-/\d])", rest))


def _narrowest(layers: dict[Layer, str]) -> dict[Layer, str]:
    """Return the layer that lies within all others, as a sheet's within its project's; else all."""
    for (top, bottom), clause in layers.items():
        is_alone_in_clause = list(layers.values()).count(clause) == 1
        if is_alone_in_clause and all(upper <= top and bottom <= lower for upper, lower in layers):
            return {(top, bottom): clause}
    return layers
