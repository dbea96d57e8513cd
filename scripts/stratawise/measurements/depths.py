"""The layer of each row of a table.

A table has a column for the tops and one for the bottoms, or one column of ranges such as "0-30".
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import raise_all
from stratawise.files import numbers
from stratawise.files.table import CELLS_TO_INSPECT, MOST_CELLS_NAMED, Table, folded
from stratawise.measurements.dated_depths import refuse_dates
from stratawise.measurements.headings import (
    DEPTH_DECIMALS,
    LENGTH_UNIT,
    Layer,
    centimetres_in,
    layer_in,
    squeezed,
)

_PREFIX = "(sample|layer|horizon|hzn?|(field)?collection)?(depth)?"
# The usual headers for each role, as `squeezed` gives them. "Min" or "max" alone is no depth.
_USUAL_HEADERS = {
    "top": rf"{_PREFIX}(top|from|upper)(depth)?|(start|b|begin(ning)?)depth"
    rf"|{_PREFIX}min(depth)?(?<!^min)|hzdept|activitytopdepthheightmeasuremeasurevalue",
    "bottom": rf"{_PREFIX}(bottom|bot|to|lower)(depth)?|(e|end(ing)?)depth"
    rf"|{_PREFIX}max(depth)?(?<!^max)|hzdepb|activitybottomdepthheightmeasuremeasurevalue",
    "depth": r"(sample|sampling|soil)?(depth|layer)(range|interval|increment)?|increment"
    "|tiefe|profondeur|diepte|prof(undidade?)?",
    "depth_unit": rf"{_PREFIX}depthunits?|activitytopdepthheightmeasuremeasureunitcode",
}
ROLES = tuple(_USUAL_HEADERS)
_LENGTH_UNITS = "cm|mm|m|in|ft|inches|inch|feet"
_UNIT_IN_CELL = re.compile(rf"(?i)\d ?({LENGTH_UNIT})")
# "Below ground surface" or "below ground level", as in "ft bgs".
_BELOW_GROUND = re.compile(r"(?i) ?bg[sl]$")


class RowLayers(NamedTuple):
    """Each row's top and bottom in centimetres, and the columns that gave them."""

    layers: Floats
    columns: set[int]
    states_unit: bool = True


def layers_of(
    table: Table,
    rows: Flags,
    mapped: Mapping[str, str],
    taken: Collection[int] = (),
    default_unit: str = "cm",
) -> RowLayers:
    """Return the layers of the flagged `rows`. The others, and those that state none, have NaN.

    `mapped` has the headers that the user named for some `ROLES`. The columns `taken` have another
    use. Depths that state no unit are in `default_unit`.
    """
    columns = _columns_by_role(table, mapped, taken)
    unit_column = columns.get("depth_unit")
    row_units = [""] * len(table) if unit_column is None else table.text(unit_column)
    layers = None
    if _has_tops_and_bottoms(table, columns):
        used = [columns["top"], columns["bottom"]]
        layers = _read_tops_and_bottoms(table, rows, used, row_units, default_unit)
    elif "depth" in columns:
        used = [columns["depth"]]
        column_unit = _unit_of(table, *used) or default_unit
        layers = _read_ranges(table, rows, used[0], row_units, column_unit, "depth" in mapped)
    if layers is None:
        return RowLayers(np.full((len(table), 2), np.nan), set())
    if unit_column is not None:
        return RowLayers(layers, {*used, unit_column})
    cells = table.text(used[-1])[:CELLS_TO_INSPECT]
    states_unit = bool(_unit_of(table, *used)) or any(map(_UNIT_IN_CELL.search, cells))
    return RowLayers(layers, set(used), states_unit)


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
    table: Table, rows: Flags, columns: list[int], row_units: list[str], default_unit: str
) -> Floats:
    """Return the layers from two columns, and refuse a row whose top is not above its bottom."""
    top_column, bottom_column = columns
    # A unit in the header of either column serves both.
    top_unit = _unit_of(table, top_column, bottom_column) or default_unit
    bottom_unit = _unit_of(table, bottom_column, top_column) or default_unit
    tops = _read_depths(table, rows, top_column, row_units, top_unit)
    bottoms = _read_depths(table, rows, bottom_column, row_units, bottom_unit)

    states_no_layer = np.isnan(tops) & np.isnan(bottoms)
    is_wrong = ~((tops < bottoms) | states_no_layer)
    key = table.dialect.key
    text = (
        f"its top must lie above its bottom. Correct the depth with `{key}.replace`, or leave the "
        f'row out with `{key}.keep`. If "{table.headers[top_column]}" and '
        f'"{table.headers[bottom_column]}" are no depths, list them in `{key}.irrelevant`.'
    )
    problems = [table.error(text, position) for position in np.flatnonzero(is_wrong).tolist()]
    raise_all(problems, most=MOST_CELLS_NAMED)
    return np.column_stack([tops, bottoms])


def _read_depths(
    table: Table, rows: Flags, column: int, row_units: list[str], column_unit: str
) -> Floats:
    """Return a column in centimetres. A cell's unit overrules its row's, and that the column's."""
    stated = _with_signs_spelt_out(table, column).measurements(column, rows, annotated=True)
    raise_all(stated.problems, most=MOST_CELLS_NAMED)
    depths = np.full(len(table), np.nan)
    for position in np.flatnonzero(~np.isnan(stated.values)).tolist():
        unit = stated.suffixes.get(position) or row_units[position] or column_unit
        scale = _centimetres_per(unit, table, column, position)
        depths[position] = round(stated.values[position] * scale, DEPTH_DECIMALS)
    return depths


def _with_signs_spelt_out(table: Table, column: int) -> Table:
    """Return the table with "in" and "ft" for the signs after the depths in a column."""
    cells = table.columns[column]
    spelt_out = {}
    for cell in set(cells):
        if isinstance(cell, str) and cell.endswith(("'", '"')):
            unit = "in" if cell.endswith(('"', "''")) else "ft"
            spelt_out[cell] = cell.rstrip("'\"") + f" {unit}"
    columns = list(table.columns)
    columns[column] = [spelt_out.get(cell, cell) for cell in cells]
    return replace(table, columns=columns)


def _read_ranges(
    table: Table, rows: Flags, column: int, row_units: list[str], column_unit: str, in_prose: bool
) -> Floats | None:
    """Return the layers from a column of ranges, or None if one of the rows holds other text.

    Words around a range are passed over. If the ranges stand `in_prose`, a row may have none.
    """
    texts_and_units = list(zip(table.text(column), row_units, strict=True))
    # A long file repeats a few ranges many times, so each is parsed once.
    parsed = {
        (text, unit): _range_in(text, unit or column_unit) for text, unit in set(texts_and_units)
    }
    layers = np.full((len(table), 2), np.nan)
    other_rows = []
    for position in np.flatnonzero(rows).tolist():
        text, unit = texts_and_units[position]
        layer = parsed[text, unit]
        if layer:
            layers[position] = layer
        elif not table.is_missing(text):
            other_rows.append(position)
    refuse_dates(table, column, other_rows)
    if other_rows and in_prose and not any(parsed.values()):
        key = table.dialect.key
        text = (
            f"is no range of depths. Have each such cell read as one, like 0-10, with "
            f"`{key}.replace`. If two columns give top and bottom, name those in `{key}.columns`."
        )
        raise table.cell_error(column, other_rows[0], text)
    return layers if in_prose or not other_rows else None


def _range_in(text: str, unit: str) -> Layer | None:
    """Return the layer that a text states, unless it has further numbers, as a date has."""
    layer, rest = layer_in(text, _BELOW_GROUND.sub("", unit))
    return None if re.search(r"(?<![A-Za-z])\d", rest) else layer


def _unit_of(table: Table, *columns: int) -> str:
    """Return the first unit that one of these columns states, also as in `top_m`; or else ""."""
    for column in columns:
        unit = table.unit(column)
        if unit:
            return unit
        ending = re.search(f"_({_LENGTH_UNITS})$", folded(table.headers[column]))
        if ending:
            return ending[1]
    return ""


def _centimetres_per(unit: str, table: Table, column: int, position: int) -> float:
    """Return the centimetres in a cell's unit, and refuse the cell if that is no length."""
    scale = centimetres_in(_BELOW_GROUND.sub("", unit))
    if scale is None:
        raise table.cell_error(
            column,
            position,
            f'is in "{unit}", which is no unit of depth. Name the right column in '
            f"`{table.dialect.key}.columns`.",
        )
    return scale
