"""A frame that is a list of units: a table or a vector layer."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.config.inputs import UnitTable
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError, raise_all
from stratawise.files.reader import read_table
from stratawise.files.table import Dialect, Table
from stratawise.frame import crs as systems
from stratawise.frame.account import Account
from stratawise.frame.geometry import Geometry
from stratawise.frame.positions import points_on, table_places
from stratawise.frame.shapes import moved_shapes
from stratawise.frame.stored import Tile
from stratawise.frame.variables import as_classes


def read_units(settings: FrameSettings) -> tuple[pd.DataFrame, Tile]:
    """Every row of the list."""
    sources, source, key = settings.sources, settings.sources.table, "frame.table"
    assert source is not None
    wanted = [source.x or "x", source.y or "y", source.id or "x", *settings.headers]
    table = read_table(Path(source.path), wanted, Dialect.of(source, key), source.path)
    if not len(table):
        raise table.error("has no rows below its header. Add the units.")
    xy, own = table_places(sources, table, source, key)
    named = systems.checked(sources.crs, "study.crs")
    own, named = own or named, named or own
    notes = list(table.notes)
    if xy is None:
        if sources.boundary or sources.exclude or sources.layers:
            table.column("x", f"{key}.x")
        xy, geometry = np.full((len(table), 2), np.nan), Geometry(None, "no coordinates", 1, None)
    else:
        blank = np.flatnonzero(np.isnan(xy).any(axis=1)).tolist()
        raise_all([table.error("has no coordinates. Fill them in.", k) for k in blank], 10)
        systems.check_degrees(systems.box_of(xy), own, table.file, key)
        crs = systems.working_crs(named, systems.box_of(xy), own)
        if crs is None and re.match(r"(?i)lon", source.x or ""):
            notes.append(
                f"{table.cite()}: with no coordinate system, {source.x} and {source.y} are taken "
                f"for local metres. If they are degrees, set `{key}.crs: EPSG:4326`."
            )
        xy = systems.move(xy, own, crs)
        metres = systems.metres_per_unit(crs)
        geometry = Geometry(crs, systems.name_of(crs), metres, systems.box_of(xy), None, named)
    variables, unreadable = _variables(table, source)
    unreadable = {name: errors for name, errors in unreadable.items() if name not in ("x", "y")}
    units = pd.DataFrame(variables | {"unit_id": _ids(table, source), "x": xy[:, 0], "y": xy[:, 1]})
    if table.geometry is not None and not (table.geometry.geom_type == "Point").all():
        shapes = moved_shapes(table.geometry, own, geometry.crs)
        # A straight line bends a little in another system.
        off = ~shapely.dwithin(shapes, shapely.points(xy), 1e-6)
        units.loc[off, ["x", "y"]] = points_on(shapes[off])
        if table.geometry.geom_type.str.contains("Polygon").all():
            units["geometry"] = shapely.to_wkb(shapes)
    return units, Tile(geometry, Account(), notes=notes, unreadable=unreadable)


def _ids(table: Table, source: UnitTable) -> Any:
    if not source.id:
        return np.arange(len(table)) + 1
    ids = pd.Series(table.labels(table.column(source.id, "frame.table.id")))
    if (wrong := np.flatnonzero(ids.duplicated() | (ids == ""))).size:
        text = f'"{source.id}" is empty or stands twice. Give each unit an id of its own.'
        raise_all([table.error(text, k) for k in wrong.tolist()], most=10)
    return ids


def _variables(
    table: Table, source: UnitTable
) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    """Every column, as numbers where it holds them.

    What is wrong with a column of numbers is kept, and raised only if the study uses it.
    """
    classes = {table.column(name, "frame.table.categorical") for name in source.categorical}
    variables: dict[str, Any] = {}
    unreadable = {}
    for k, header in enumerate(table.headers):
        if not header:
            continue
        if header in variables:
            unreadable[header] = [table.error(f'two columns are called "{header}". Rename one.')]
            continue
        text = table.text(k)
        found = table.measurements(k)
        is_code = any(re.fullmatch(r"0\d+", cell) for cell in text)
        problems = found.problems + [
            table.error(f'"{text[row]}" in column "{header}" is not a number. Correct it.', row)
            for row in np.flatnonzero(found.non_detect).tolist()
        ]
        if k not in classes and not is_code and not problems:
            variables[header] = found.values
            continue
        # "NA" can be a region, so among names only an empty cell or a declared code is missing.
        blank = {"", *(source.missing or ())}
        variables[header] = as_classes(
            [None if cell in blank else cell for cell in table.labels(k)]
        )
        if (
            k not in classes
            and not is_code
            and (2 * np.isfinite(found.values).sum() > len(problems) or found.ambiguous)
        ):
            hint = f'If "{header}" holds classes, list it in `frame.table.categorical`.'
            unreadable[header] = [*problems[:10], StratawiseError(hint)]
    return variables, {name: [e.fields for e in errors] for name, errors in unreadable.items()}
