"""Build the frame from the study's files, and account for every cell or unit left out."""

import re
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags
from stratawise.config.inputs import UnitTable
from stratawise.errors import StratawiseError, raise_all
from stratawise.files.reader import read_table
from stratawise.files.results import write_parquet
from stratawise.files.table import Dialect, Table
from stratawise.frame import crs as systems
from stratawise.frame.variables import Geometry, as_classes, concatenate
from stratawise.study import layout, places
from stratawise.study.context import Study

Tile = tuple[pd.DataFrame, dict[str, Any]]


def write_tile(study: Study, tile: int) -> int:
    """Store the units of one tile, and return the number of tiles. A list is a single tile."""
    table = study.config.frame.table
    units, details = _list_frame(study, table) if table else _grid_tile(study, tile)
    geometry = details["geometry"]
    details["notes"] += filter(None, [systems.doubt(geometry["crs"], geometry["extent"])])
    details["stamp"] = study.frame_stamp()
    write_parquet(study.path(layout.FRAME_TILE, tile=tile), units, details)
    return int(details["tiles"])


def _sift(
    study: Study, units: pd.DataFrame, outline: Any, excluded: Any, account: Counter[str]
) -> pd.DataFrame:
    """The units that stay. The others are counted under the first reason that applies."""
    keep = np.ones(len(units), bool)

    def drop(reason: str, unwanted: Flags) -> None:
        account[reason] += int((keep & unwanted).sum())
        keep[unwanted] = False

    x, y = units["x"].to_numpy(), units["y"].to_numpy()
    absent = {name: units[name].isna().to_numpy() for name in study.config.layers}
    is_list = bool(study.config.frame.table)
    if outline is not None:
        drop("outside", ~places.inside(outline, x, y))
    elif not is_list:
        drop("outside", np.logical_and.reduce(list(absent.values())))
    if excluded is not None:
        drop("excluded", places.inside(excluded, x, y))
    for name, lacking in absent.items():
        drop(f"lacks {name}", lacking)
    if condition := study.config.frame.keep:
        drop("not kept", ~np.asarray(expressions.parse(condition).evaluate(units), bool))
    account["frame"] += int(keep.sum())
    return units[keep]


def _grid_tile(study: Study, tile: int) -> Tile:
    from stratawise.study.grids import grid_geometry, open_layers

    geometry = grid_geometry(study)
    grid = geometry.grid
    assert grid is not None
    tiles = grid.tiles(study.config.tile_cells)
    if not 0 <= tile < len(tiles):
        raise StratawiseError(f"There is no tile {tile}: choose from 0 to {len(tiles) - 1}.")
    outline, excluded = places.boundary(study, geometry.crs), places.exclusions(study, geometry)
    account: Counter[str] = Counter()
    strips = []
    with open_layers(study) as layers:
        for rows in tiles[tile]:
            ids = np.arange(rows.start * grid.columns, rows.stop * grid.columns) + 1
            x, y = grid.centres(ids)
            values = {
                name: layer.finish(layer.on_grid(grid, geometry.crs, rows, range(grid.columns)))
                for name, layer in layers.items()
            }
            cells = pd.DataFrame({"unit_id": ids, "x": x, "y": y, **values})
            strips.append(_sift(study, cells, outline, excluded, account))
    units = pd.DataFrame({name: concatenate([s[name] for s in strips]) for name in strips[0]})
    area = outline.area * geometry.metres_per_unit**2 if outline else None
    details = {"geometry": asdict(geometry), "account": account, "boundary_area": area}
    return units, details | {"tiles": len(tiles), "notes": [], "unreadable": {}}


def _list_frame(study: Study, source: UnitTable) -> Tile:
    config, key = study.config, "frame.table"
    used = [name for _, name in config.variable_uses() if name not in config.layers]
    wanted = [source.x or "x", source.y or "y", source.id or "x", *used]
    table = read_table(study.path(source.path), wanted, Dialect.of(source, key), source.path)
    if not len(table):
        raise table.error("has no rows below its header. Add the units.")
    xy, own = places.table_places(study, table, source, key)
    named = systems.checked(config.study.crs, "study.crs")
    own, named = own or named, named or own
    notes = list(table.notes)
    if xy is None:
        if config.frame.boundary or config.frame.exclude or config.layers:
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
    units = pd.DataFrame(variables | {"unit_id": _ids(table, source), "x": xy[:, 0], "y": xy[:, 1]})
    if table.geometry is not None and table.geometry.geom_type.str.contains("Polygon").all():
        import shapely

        shapes = places.moved_shapes(table.geometry, own, geometry.crs)
        # A crew must find the point inside its unit, which the centroid of a bent one is not.
        off = ~shapely.intersects_xy(shapes, xy[:, 0], xy[:, 1])
        units.loc[off, ["x", "y"]] = shapely.get_coordinates(shapely.point_on_surface(shapes[off]))
        units["geometry"] = shapely.to_wkb(shapes)
    if config.layers and geometry.extent:
        from stratawise.study.grids import check_layers, open_layers

        with open_layers(study) as layers:
            check_layers(study, layers, geometry.crs, geometry.extent)
            for name, layer in layers.items():
                units[name] = layer.finish(layer.at_points(xy, geometry.crs, None))
    account: Counter[str] = Counter()
    outline, excluded = places.boundary(study, geometry.crs), places.exclusions(study, geometry)
    needed = expressions.parse(config.frame.keep).variables if config.frame.keep else []
    spelt = {name: header for name in needed if (header := _header(table, name)) in units}
    view = units.assign(**{name: units[header] for name, header in spelt.items()})
    kept = _sift(study, view, outline, excluded, account).index
    details: dict[str, Any] = {
        "geometry": asdict(geometry),
        "account": account,
        "boundary_area": None,
    }
    details |= {"tiles": 1, "notes": notes, "unreadable": unreadable}
    return units.loc[kept].reset_index(drop=True), details


def _header(table: Table, name: str) -> str | None:
    column = table.find(name)
    return None if column is None else table.headers[column]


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
