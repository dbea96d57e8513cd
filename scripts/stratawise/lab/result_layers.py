"""Give each result its layer, from wherever the file or the settings state it."""

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.errors import counted, listing, raise_all
from stratawise.lab.column_clues import is_remark_header
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.stated_depths import layers_in_text, stated_depth_unit, stated_layers
from stratawise.lab.surroundings import column_lines
from stratawise.measurements.depths import layers_of
from stratawise.measurements.headings import DEPTH_DECIMALS, Layer, centimetres_in

# One setting mends all rows whose layers disagree, so a few examples are enough.
_MOST_CONFLICTS_REPORTED = 3
# Nobody samples soil to 3 cm in layers, but many do to 3 metres or feet.
_DEEPEST_IF_NOT_CENTIMETRES = 3
# Layers in inches end at multiples of 6, and those in centimetres at multiples of 5.
_USUAL_INCHES = 6
_USUAL_CENTIMETRES = 5


def with_layers(layout: ResultLayout, results: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the results with their `top` and `bottom`, which are NaN if nothing states them.

    Headings, columns and ids may each give a layer, and must then agree. Where none does, the
    setting `depth` holds, and else the text around the table.
    """
    lab = layout.lab
    positions = results["position"].to_numpy()
    layers = results[["top", "bottom"]].to_numpy()
    for other_layers in (_layers_in_columns(layout, positions), _layers_in_ids(layout, positions)):
        # A depth that either side lacks is NaN, and so makes no conflict.
        in_conflict = (np.abs(layers - other_layers) > 0).any(axis=1)
        text = (
            "gives a result two different layers, in its header, its id or a column of depths. "
            f"Name the column that does not hold in `{lab.key}.irrelevant`."
        )
        conflicts = positions[in_conflict][:_MOST_CONFLICTS_REPORTED].tolist()
        raise_all([lab.table.error(text, position) for position in conflicts])
        layers = np.where(np.isnan(layers), other_layers, layers)

    without_layer = np.isnan(layers[:, 0])
    depth = lab.settings.depth
    if depth:
        layers[without_layer] = [depth[0], depth[-1]]
    elif without_layer.any():
        _refuse_depths_in_remarks(layout, positions[without_layer])
        groups = results.groupby(["target", "column"]).indices
        for (analyte, column), rows in groups.items():
            open_rows = rows[without_layer[rows]]
            if len(open_rows):
                layers[open_rows] = _layer_around(layout, analyte, column, notes)
    return results.assign(top=layers[:, 0], bottom=layers[:, 1])


def _layers_in_columns(layout: ResultLayout, positions: Ints) -> Floats:
    """Return the layers that the table's columns give these rows, and mark the columns as used."""
    lab = layout.lab
    has_result: Flags = np.zeros(len(lab), bool)
    has_result[positions] = True
    not_depths = lab.irrelevant | layout.result_columns
    stated = layers_of(lab.table, has_result, lab.settings.columns, not_depths, layout.depth_unit)
    lab.used |= stated.columns
    layers: Floats = stated.layers[positions]
    if not stated.states_unit:
        _check_are_centimetres(layout, layers)
    return layers


def _layers_in_ids(layout: ResultLayout, positions: Ints) -> Floats:
    """Return the top and bottom that the ids of these rows give, or NaN where they give none."""
    lab = layout.lab
    if not lab.settings.ids:
        return np.full((len(positions), 2), np.nan)
    parsed_ids = [lab.parsed_ids[position] for position in positions]
    depths = np.array([[_depth_of(parsed.top), _depth_of(parsed.bottom)] for parsed in parsed_ids])
    _check_are_centimetres(layout, depths)
    scale = centimetres_in(layout.depth_unit) or 1
    return np.asarray(np.round(depths * scale, DEPTH_DECIMALS))


def _depth_of(text: str) -> float:
    """Return a depth in an id as a number, or NaN if there is none."""
    return float(text.replace(",", ".")) if text else np.nan


def _check_are_centimetres(layout: ResultLayout, layers: Floats) -> None:
    """Refuse depths with no unit that look like metres, feet or inches, if a target needs them."""
    lab = layout.lab
    bottoms = layers[:, 1][~np.isnan(layers[:, 1])]
    is_settled = lab.settings.depth_unit or stated_depth_unit(lab.table)
    if is_settled or not layout.needs_layers or not len(bottoms):
        return
    planned_bottoms = [bottom for _, bottom in layout.derivation.planned_layers]
    if bottoms.max() in planned_bottoms:
        return
    dialect = lab.table.dialect
    distinct = np.unique(bottoms)
    opening = f"its layers end at {listing(f'{depth:g}' for depth in distinct)}, with no unit."
    if np.isin(np.round(100 * distinct), planned_bottoms).any():
        line = dialect.own_setting("depth_unit", "m")
        advice = f"In metres they fit the plan: {line}, for {counted(len(bottoms), 'result')}."
        raise lab.table.error(f"{opening} {advice}")
    are_like_inches = not (distinct % _USUAL_INCHES).any() and (distinct % _USUAL_CENTIMETRES).any()
    if are_like_inches or distinct.max() <= _DEEPEST_IF_NOT_CENTIMETRES:
        raise lab.table.error(
            f"{opening} Those are unusual in centimetres. Set {dialect.own_key('depth_unit')} to "
            "in, ft, m or cm."
        )


def _refuse_depths_in_remarks(layout: ResultLayout, positions: Ints) -> None:
    """Refuse a remark that gives a layer to a row which has none, if a target needs to know."""
    lab = layout.lab
    if not layout.needs_layers or "depth" in lab.settings.columns:
        return
    for column in lab.unused:
        if not is_remark_header(lab.table.headers[column]):
            continue
        cells = lab.cells(column)
        for cell, position in {cells[position]: position for position in positions}.items():
            if layers_in_text([cell], layout.depth_unit):
                text = (
                    f'speaks of a depth ("{cell}"). If that is the layer of the sample, name the '
                    f"column in `{lab.key}.columns.depth`."
                )
                raise lab.unclear_column_error(column, text, int(position))


def _layer_around(layout: ResultLayout, analyte: str, column: int, notes: list[str]) -> Layer:
    """Return the layer that the text around the table gives a column of results, or NaN twice."""
    lab = layout.lab
    table = lab.table
    layers = layers_in_text(column_lines(table, column), layout.depth_unit)
    names = layout.lab_names[analyte]
    layers = layers or stated_layers(table, lab.file_name, names, layout.depth_unit)
    if len(layers) == 1:
        (top, bottom), clause = layers.popitem()
        note = f'{table.cite()}: its results are of {top:g} to {bottom:g} cm, as "{clause}" says.'
        if note not in notes:
            notes.append(note)
        return top, bottom
    if layers and layout.needs_layers:
        raise table.error(
            f'speaks of several layers ("{listing(dict.fromkeys(layers.values()), 3)}"), but its '
            f"rows state none. Give their top and bottom as {table.dialect.own_key('depth')}."
        )
    return np.nan, np.nan
