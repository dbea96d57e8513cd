"""A frame that is a list of units: a table or a vector layer."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import UnitTable
from stratawise.config.stages import FrameSettings, Sources
from stratawise.errors import StratawiseError, raise_all
from stratawise.files.reader import read_table
from stratawise.files.table import Dialect, Table
from stratawise.frame import crs as systems
from stratawise.frame.account import Account
from stratawise.frame.boundary import read_boundary, read_exclusions
from stratawise.frame.crs_checks import check_degrees
from stratawise.frame.crs_choice import working_crs
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.layers import Layer, check_overlap, check_rasters
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.positions import table_places
from stratawise.frame.screening import UnitScreen
from stratawise.frame.shapes import moved_shapes, points_on
from stratawise.frame.stored import BuiltTile, Tile
from stratawise.frame.variables import as_classes

_KEY = "frame.table"
# A fault that many rows share shows in the first few of them.
_MOST_ROWS_SHOWN = 10
# In the frame's units. A point this near to its shape is on it, but for rounding.
_ON_THE_SHAPE = 1e-6


def build_list_tile(settings: FrameSettings, layers: Mapping[str, Layer]) -> BuiltTile:
    """Build the only tile of a list: the units that stay, with each layer's value at them."""
    units, facts = _read_units(settings)
    geometry = facts.geometry
    notes = list(facts.notes)
    xy = units[["x", "y"]].to_numpy()
    if layers and geometry.extent:
        check_overlap(layers, geometry.crs, geometry.extent)
        notes += check_rasters(layers, geometry.crs, [geometry.extent])
    for name, layer in layers.items():
        units[name] = layer.at_points(xy, geometry.crs, None)
        if isinstance(layer, PolygonLayer):
            notes += layer.notes

    x, y = xy.T
    boundary = read_boundary(settings.sources, geometry.crs, notes)
    outside = np.zeros(len(units), bool)
    if boundary is not None:
        outside = ~shapely.intersects_xy(boundary, x, y)
    # No point intersects None, which stands for no exclusions.
    exclusions = read_exclusions(settings.sources, geometry, boundary, notes)
    excluded = shapely.intersects_xy(exclusions, x, y)
    screen = UnitScreen(layers, geometry, settings.keep)
    units, account = screen.apply(units, np.ones(len(units)), outside, excluded)
    return BuiltTile(
        units=units.reset_index(drop=True),
        facts=replace(facts, account=account, notes=notes),
        ground=Ground(geometry),
    )


def _read_units(settings: FrameSettings) -> tuple[pd.DataFrame, Tile]:
    """Read every row of the list, and return these with the facts that are known so far."""
    sources = settings.sources
    source = sources.table
    assert source is not None
    # The reader tells the header row by the names that it is likely to have.
    likely_headers = [source.x or "x", source.y or "y", source.id or "x", *settings.headers]
    table = read_table(Path(source.path), likely_headers, Dialect.of(source, _KEY), source.path)
    if not len(table):
        raise table.error("has no rows below its header. Add the units.")
    file_xy, file_crs = table_places(sources, table, source, _KEY)
    study_crs = systems.checked(sources.crs, "study.crs")
    file_crs = file_crs or study_crs

    notes = list(table.notes)
    if file_xy is None:
        _require_no_spatial_source(sources, table)
        xy = np.full((len(table), 2), np.nan)
        geometry = Geometry(None, "no coordinates", metres_per_unit=1, extent=None)
    else:
        xy, geometry = _place_units(table, file_xy, file_crs, input_crs=study_crs or file_crs)
        notes += _degrees_warnings(table, source, geometry)

    variables, unreadable = _read_variables(table, source)
    variables["unit_id"] = _read_ids(table, source)
    variables["x"] = xy[:, 0]
    variables["y"] = xy[:, 1]
    units = pd.DataFrame(variables)
    if table.geometry is not None:
        _add_shapes(units, table.geometry, file_crs, geometry.crs)
    return units, Tile(geometry, Account(), notes=notes, unreadable=unreadable)


def _require_no_spatial_source(sources: Sources, table: Table) -> None:
    """Refuse a list without coordinates if the study has layers or shapes to lay over it."""
    if sources.boundary or sources.exclude or sources.layers:
        # The column is not there, so asking for it raises the usual error.
        table.column("x", f"{_KEY}.x")


def _place_units(
    table: Table, file_xy: Floats, file_crs: str | None, input_crs: str | None
) -> tuple[Floats, Geometry]:
    """Return the units' coordinates in a system fit to work in, and the frame's geometry."""
    blank_rows = np.flatnonzero(np.isnan(file_xy).any(axis=1)).tolist()
    problems = [table.error("has no coordinates. Fill them in.", row) for row in blank_rows]
    raise_all(problems, most=_MOST_ROWS_SHOWN)
    file_box = systems.box_of(file_xy)
    check_degrees(file_box, file_crs, table.file, _KEY)
    crs = working_crs(input_crs, file_box, file_crs)
    xy = systems.move(file_xy, file_crs, crs)
    geometry = Geometry(
        crs=crs,
        crs_name=systems.name_of(crs),
        metres_per_unit=systems.metres_per_unit(crs),
        extent=systems.box_of(xy),
        input_crs=input_crs,
    )
    return xy, geometry


def _degrees_warnings(table: Table, source: UnitTable, geometry: Geometry) -> list[str]:
    """Return a warning if a column that is named like a longitude is taken for metres."""
    if geometry.crs is not None or not re.match(r"(?i)lon", source.x or ""):
        return []
    return [
        f"{table.cite()}: with no coordinate system, {source.x} and {source.y} are taken "
        f"for local metres. If they are degrees, set `{_KEY}.crs: EPSG:4326`."
    ]


def _add_shapes(
    units: pd.DataFrame, file_shapes: Any, file_crs: str | None, crs: str | None
) -> None:
    """Keep the units of lines and polygons on their shapes, and store polygons as a column."""
    if (file_shapes.geom_type == "Point").all():
        return
    shapes = moved_shapes(file_shapes, file_crs, crs)
    # A straight line bends a little in another system.
    points = shapely.points(units[["x", "y"]].to_numpy())
    beside = ~shapely.dwithin(shapes, points, _ON_THE_SHAPE)
    units.loc[beside, ["x", "y"]] = points_on(shapes[beside])
    if file_shapes.geom_type.str.contains("Polygon").all():
        units["geometry"] = shapely.to_wkb(shapes)


def _read_ids(table: Table, source: UnitTable) -> Any:
    """Return the ids in the configured column or, with none, the rows' numbers from 1."""
    if not source.id:
        return np.arange(len(table)) + 1
    ids = pd.Series(table.labels(table.column(source.id, f"{_KEY}.id")))
    faulty_rows = np.flatnonzero(ids.duplicated() | (ids == "")).tolist()
    text = f'"{source.id}" is empty or stands twice. Give each unit an id of its own.'
    raise_all([table.error(text, row) for row in faulty_rows], most=_MOST_ROWS_SHOWN)
    return ids


def _read_variables(
    table: Table, source: UnitTable
) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    """Return every named column by its header, and the fields of the errors in faulty columns.

    The errors are stored with the frame, and are raised only if the study uses their column.
    """
    categorical = {table.column(name, f"{_KEY}.categorical") for name in source.categorical}
    variables: dict[str, Any] = {}
    unreadable = {}
    for column, header in enumerate(table.headers):
        if not header:
            continue
        if header in variables:
            problems = [table.error(f'two columns are called "{header}". Rename one.')]
        elif column in categorical or _has_leading_zeros(table, column):
            variables[header] = _read_classes(table, column, source)
            problems = []
        else:
            variables[header], problems = _read_numbers_or_classes(table, column, source)
        # The coordinates, which have been read without fault, take the place of x and y.
        if problems and header not in ("x", "y"):
            unreadable[header] = [problem.fields for problem in problems]
    return variables, unreadable


def _has_leading_zeros(table: Table, column: int) -> bool:
    """Return whether a column has a cell such as 007, which is a code and not a number."""
    return any(re.fullmatch(r"0\d+", cell) for cell in table.text(column))


def _read_classes(table: Table, column: int, source: UnitTable) -> pd.Categorical:
    """Return a column as classes."""
    # "NA" can be a region, so among names only an empty cell or a declared code is missing.
    blank = {"", *(source.missing or ())}
    return as_classes([None if cell in blank else cell for cell in table.labels(column)])


def _read_numbers_or_classes(
    table: Table, column: int, source: UnitTable
) -> tuple[Any, list[StratawiseError]]:
    """Return a column as numbers if it holds nothing else, or else as classes.

    If it seems to be meant for numbers all the same, what is wrong with it is returned too.
    """
    header = table.headers[column]
    cells = table.text(column)
    measurements = table.measurements(column)
    problems = list(measurements.problems)
    for row in np.flatnonzero(measurements.non_detect).tolist():
        text = f'"{cells[row]}" in column "{header}" is not a number. Correct it.'
        problems.append(table.error(text, row))
    if not problems:
        return measurements.values, []
    classes = _read_classes(table, column, source)
    # A column of names has few numbers: at most one for every two other cells.
    has_many_numbers = 2 * np.isfinite(measurements.values).sum() > len(problems)
    if not has_many_numbers and not measurements.ambiguous:
        return classes, []
    hint = StratawiseError(f'If "{header}" holds classes, list it in `{_KEY}.categorical`.')
    return classes, [*problems[:_MOST_ROWS_SHOWN], hint]
