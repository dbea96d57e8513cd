"""The layer of each row of a table.

A table has a column for the tops and one for the bottoms, or one column of ranges such as "0-30".
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import raise_all, setting
from stratawise.files import numbers
from stratawise.files.conversion import factor
from stratawise.files.table import CELLS_TO_INSPECT, MOST_CELLS_NAMED, Table, folded
from stratawise.measurements.headings import DEPTH_DECIMALS, Layer, layer_in, squeezed

_PREFIX = "(sample|layer|horizon)?(depth)?"
# The usual headers for each role, as `squeezed` gives them. "Min" or "max" alone is no depth.
_USUAL_HEADERS = {
    "top": rf"{_PREFIX}(top|from|upper)(depth)?|startdepth|{_PREFIX}min(depth)?(?<!^min)"
    "|hzdept|activitytopdepthheightmeasuremeasurevalue",
    "bottom": rf"{_PREFIX}(bottom|to|lower)(depth)?|enddepth|{_PREFIX}max(depth)?(?<!^max)"
    "|hzdepb|activitybottomdepthheightmeasuremeasurevalue",
    "depth": r"(sample|sampling|soil)?(depth|layer)(range|interval|increment)?"
    "|tiefe|profondeur|diepte",
    "depth_unit": r"depthunits?|activitytopdepthheightmeasuremeasureunitcode",
}
ROLES = tuple(_USUAL_HEADERS)
_LENGTH_UNITS = "cm|mm|m|in|ft"
# "Below ground surface" or "below ground level", as in "ft bgs".
_BELOW_GROUND = re.compile(r"(?i) ?bg[sl]$")


def layers_of(
    table: Table, rows: Flags, mapped: Mapping[str, str], taken: Collection[int] = ()
) -> tuple[Floats, set[int]]:
    """Return each row's top and bottom in centimetres, and the columns that gave them.

    Only the flagged `rows` are read; the others, and those that state no layer, have NaN. `mapped`
    has the headers that the user named for some `ROLES`. The columns `taken` have another use.
    """
    columns = _columns_by_role(table, mapped, taken)
    unit_column = columns.get("depth_unit")
    row_units = [""] * len(table) if unit_column is None else table.text(unit_column)
    layers = None
    used_columns = set()
    if _has_tops_and_bottoms(table, columns):
        layers = _read_tops_and_bottoms(table, rows, columns["top"], columns["bottom"], row_units)
        used_columns = {columns["top"], columns["bottom"]}
    elif "depth" in columns:
        layers = _read_ranges(table, rows, columns["depth"], row_units)
        used_columns = {columns["depth"]}
    if layers is None:
        return np.full((len(table), 2), np.nan), set()
    if unit_column is not None:
        used_columns.add(unit_column)
    return layers, used_columns


def _columns_by_role(
    table: Table, mapped: Mapping[str, str], taken: Collection[int]
) -> dict[str, int]:
    """Return each role's column: the one that the user named, or the first with a usual header."""
    names = [squeezed(header) for header in table.headers]
    columns = {}
    for role, usual_headers in _USUAL_HEADERS.items():
        candidates = table.matches(mapped[role]) if role in mapped else []
        pattern = re.compile(f"({usual_headers})({_LENGTH_UNITS})?")
        for column, name in enumerate(names):
            if pattern.fullmatch(name) and column not in taken:
                candidates.append(column)
        if candidates:
            columns[role] = candidates[0]
    return columns


def _has_tops_and_bottoms(table: Table, columns: Mapping[str, int]) -> bool:
    """Return whether both columns exist and hold numbers. "From" and "to" may as well be dates."""
    if "top" not in columns or "bottom" not in columns:
        return False
    for role in ("top", "bottom"):
        for text in table.text(columns[role])[:CELLS_TO_INSPECT]:
            _, number, _ = numbers.split_result(text)
            if numbers.readings(number):
                return True
    return False


def _read_tops_and_bottoms(
    table: Table, rows: Flags, top_column: int, bottom_column: int, row_units: list[str]
) -> Floats:
    """Return the layers from two columns, and refuse a row whose top is not above its bottom."""
    # A unit in the header of either column serves both.
    top_unit = _unit_of(table, top_column, bottom_column)
    bottom_unit = _unit_of(table, bottom_column, top_column)
    tops = _read_depths(table, rows, top_column, row_units, top_unit)
    bottoms = _read_depths(table, rows, bottom_column, row_units, bottom_unit)

    states_no_layer = np.isnan(tops) & np.isnan(bottoms)
    is_wrong = ~((tops < bottoms) | states_no_layer)
    headers = [table.headers[top_column], table.headers[bottom_column]]
    advice = setting(f"{table.dialect.key}.irrelevant", headers)
    text = f"its top must lie above its bottom. If these columns are no depths: {advice}."
    problems = [table.error(text, position) for position in np.flatnonzero(is_wrong).tolist()]
    raise_all(problems, most=MOST_CELLS_NAMED)
    return np.column_stack([tops, bottoms])


def _read_depths(
    table: Table, rows: Flags, column: int, row_units: list[str], column_unit: str
) -> Floats:
    """Return a column in centimetres. A cell's unit overrules its row's, and that the column's."""
    stated = table.measurements(column, rows, annotated=True)
    raise_all(stated.problems, most=MOST_CELLS_NAMED)
    depths = np.full(len(table), np.nan)
    for position in np.flatnonzero(~np.isnan(stated.values)).tolist():
        unit = stated.suffixes.get(position) or row_units[position] or column_unit
        scale = _centimetres_per(unit, table, column, position)
        depths[position] = round(stated.values[position] * scale, DEPTH_DECIMALS)
    return depths


def _read_ranges(table: Table, rows: Flags, column: int, row_units: list[str]) -> Floats | None:
    """Return the layers from a column of ranges, or None if one of the rows holds other text."""
    column_unit = _unit_of(table, column)
    texts_and_units = list(zip(table.text(column), row_units, strict=True))
    # A long file repeats a few ranges many times, so each is parsed once.
    parsed = {
        (text, unit): _whole_range(text, unit or column_unit) for text, unit in set(texts_and_units)
    }
    layers = np.full((len(table), 2), np.nan)
    for position in np.flatnonzero(rows).tolist():
        text, unit = texts_and_units[position]
        layer = parsed[text, unit]
        if layer:
            layers[position] = layer
        elif not table.is_missing(text):
            return None
    return layers


def _whole_range(text: str, unit: str) -> Layer | None:
    """Return the layer that a text states, if it says nothing else."""
    layer, rest = layer_in(text, unit)
    return None if rest.strip() else layer


def _unit_of(table: Table, *columns: int) -> str:
    """Return the first unit that one of these columns states, also as in `top_m`; or else "cm"."""
    for column in columns:
        unit = table.unit(column)
        if unit:
            return unit
        ending = re.search(f"_({_LENGTH_UNITS})$", folded(table.headers[column]))
        if ending:
            return ending[1]
    return "cm"


def _centimetres_per(unit: str, table: Table, column: int, position: int) -> float:
    """Return the centimetres in a cell's unit, and refuse the cell if that is no length."""
    scale = factor(_BELOW_GROUND.sub("", unit), "cm")
    if scale is None:
        raise table.cell_error(
            column,
            position,
            f'is in "{unit}", which is no unit of depth. Name the right column in '
            f"`{table.dialect.key}.columns`.",
        )
    return scale
