"""The layer of each row of a table."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import raise_all, setting
from stratawise.files import numbers
from stratawise.files.conversion import factor
from stratawise.files.table import Table, folded
from stratawise.measurements.headings import layer_in, squeezed

_OF = "(sample|layer|horizon)?(depth)?"
_HEADERS = {
    "top": rf"{_OF}(top|from|upper)(depth)?|startdepth|{_OF}min(depth)?(?<!^min)"
    "|hzdept|activitytopdepthheightmeasuremeasurevalue",
    "bottom": rf"{_OF}(bottom|to|lower)(depth)?|enddepth|{_OF}max(depth)?(?<!^max)"
    "|hzdepb|activitybottomdepthheightmeasuremeasurevalue",
    "depth": r"(sample|sampling|soil)?(depth|layer)(range|interval|increment)?"
    "|tiefe|profondeur|diepte",
    "depth_unit": r"depthunits?|activitytopdepthheightmeasuremeasureunitcode",
}
ROLES = tuple(_HEADERS)


def layers_of(
    table: Table, rows: Flags, mapped: Mapping[str, str], taken: Collection[int] = ()
) -> tuple[Floats, set[int]]:
    """Top and bottom in centimetres, or NaN, for these rows; and the columns that gave them."""
    found: dict[str, int] = {}
    for role, pattern in _HEADERS.items():
        named = table.matches(mapped[role]) if role in mapped else []
        usual = [
            k
            for k, header in enumerate(table.headers)
            if re.fullmatch(f"({pattern})(cm|mm|m|in|ft)?", squeezed(header))
        ]
        if fitting := [*named, *(k for k in usual if k not in taken)]:
            found[role] = fitting[0]
    layers = np.full((len(table), 2), np.nan)
    units = table.text(found["depth_unit"]) if "depth_unit" in found else [""] * len(table)
    # "From" and "to" may as well be dates or places.
    sides = [table.text(found[role])[:200] for role in ("top", "bottom") if role in found]
    if len(sides) == 2 and any(
        numbers.readings(numbers.split_result(cell)[1]) for cells in sides for cell in cells
    ):
        for side, column in enumerate(used := [found["top"], found["bottom"]]):
            read = table.measurements(column, rows, annotated=True)
            raise_all(read.problems, most=10)
            own = _unit_of(table, column, found.get("bottom" if side == 0 else "top"))
            for k in np.flatnonzero(~np.isnan(read.values)).tolist():
                scale = _centimetres(table, read.suffixes.get(k) or units[k] or own, column, k)
                layers[k, side] = round(read.values[k] * scale, 6)
        wrong = np.flatnonzero(~(layers[:, 0] < layers[:, 1]) & ~np.isnan(layers).all(axis=1))
        advice = setting(f"{table.dialect.key}.irrelevant", [table.headers[k] for k in used])
        text = f"its top must lie above its bottom. If these columns are no depths: {advice}."
        raise_all([table.error(text, k) for k in wrong.tolist()], most=10)
    elif "depth" in found:
        cells, own = table.text(found["depth"]), _unit_of(table, found["depth"])
        read_as = {
            pair: layer_in(pair[0], pair[1] or own) for pair in set(zip(cells, units, strict=True))
        }
        known = {
            pair: layer for pair, (layer, rest) in read_as.items() if layer and not rest.strip()
        }
        pairs = [(k, (cells[k], units[k])) for k in np.flatnonzero(rows).tolist()]
        if not all(pair in known or table.is_missing(pair[0]) for _, pair in pairs):
            return layers, set()
        for k, pair in pairs:
            layers[k] = known.get(pair, np.nan)
        used = [found["depth"]]
    else:
        return layers, set()
    return layers, {*used, *([found["depth_unit"]] if "depth_unit" in found else [])}


def _unit_of(table: Table, *columns: int | None) -> str:
    for column in (column for column in columns if column is not None):
        ending = re.search(r"_(cm|mm|m|in|ft)$", folded(table.headers[column]))
        if unit := table.unit(column) or (ending and ending[1]):
            return unit
    return "cm"


def _centimetres(table: Table, unit: str, column: int, position: int) -> float:
    if (scale := factor(re.sub(r"(?i) ?bg[sl]$", "", unit), "cm")) is None:
        raise table.cell_error(
            column,
            position,
            f'is in "{unit}", which is no unit of depth. Name the right column in '
            f"`{table.dialect.key}.columns`.",
        )
    return scale
