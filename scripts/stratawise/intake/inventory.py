"""Open every file in a folder, and list the data sets in it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.errors import StratawiseError
from stratawise.files import rasters, vectors
from stratawise.files.digests import with_companions
from stratawise.files.reader import VECTORS, read_table
from stratawise.files.sidecars import is_sidecar
from stratawise.files.table import Dialect
from stratawise.files.workbooks import read_sheets
from stratawise.frame import crs as systems
from stratawise.frame.shapes import points_on, union_of_polygons
from stratawise.frame.vector_features import joint_areas
from stratawise.intake.data_sets import FolderContents, PointSet, RasterSet, ShapeSet
from stratawise.intake.georeferencing import COORDINATE_NAMES

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_TABLES = (".csv", ".tsv", ".txt", ".parquet", *_WORKBOOKS)
_SHAPES = (*VECTORS, ".dxf", ".tab", ".mif")
# A raster's range is judged by a sample of so many rows and columns, which is quick to read.
_SAMPLE_SIDE = 200
_NO_DATA_SET = "no raster with coordinates, no vector file and no table."
_KEY = "frame.covariates.NAME"


def inventory(folder: Path) -> FolderContents:
    """Return what the files in a folder and its subfolders hold, in the order of their names."""
    contents = FolderContents()
    for path in _data_paths(folder):
        try:
            _add_file(contents, path)
        except StratawiseError as error:
            contents.unread[path] = error.text
    _leave_out_parts_of_virtual_rasters(contents)
    return contents


def _data_paths(folder: Path) -> Iterator[Path]:
    """Yield the files that are no sidecars, and the folders that are a data set as a whole."""
    for path in sorted(folder.iterdir()):
        # Office marks the documents that are open with files that start with ~$.
        if path.name.startswith((".", "~$", "__MACOSX")):
            continue
        if not path.is_dir():
            if not is_sidecar(path):
                yield path
        elif path.suffix.lower() == ".gdb" or (path / "hdr.adf").is_file():
            yield path
        elif not path.is_symlink():
            yield from _data_paths(path)


def _add_file(contents: FolderContents, path: Path) -> None:
    """Add the data sets of a file. Any that is no table and has no shapes may be a raster."""
    suffix = path.suffix.lower()
    if suffix in _TABLES:
        contents.points += _tables_of(path)
        return
    if suffix in _SHAPES:
        count = len(contents.usable)
        try:
            _add_layers(contents, path)
        except StratawiseError:
            if suffix != ".gpkg":
                raise
        if len(contents.usable) > count:
            return
    contents.rasters += _bands_of(path)


def _tables_of(path: Path) -> list[PointSet]:
    """Return the table in a file, or each that can be read in a workbook of several sheets."""
    sheets = []
    if path.suffix.lower() in _WORKBOOKS:
        rows_by_sheet, _ = read_sheets(path, str(path))
        sheets = [name for name, rows in rows_by_sheet.items() if rows]
    if len(sheets) < 2:
        return [PointSet(files=[path], table=read_table(path, COORDINATE_NAMES))]
    tables = []
    errors = []
    for sheet in sheets:
        try:
            tables.append(_table_in(path, sheet, f"sheet {sheet}"))
        except StratawiseError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    return tables


def _table_in(path: Path, sheet: str | None, part: str) -> PointSet:
    """Return the table in a sheet or a layer, which need not be named if it is the only one."""
    table = read_table(path, COORDINATE_NAMES, Dialect(key="prior", sheet=sheet))
    settings = {"sheet": sheet} if sheet else {}
    return PointSet(files=[path], part=part, settings=settings, table=table)


def _add_layers(contents: FolderContents, path: Path) -> None:
    """Add each layer of a vector file, as points or as shapes."""
    columns_by_layer = vectors.layers(path, str(path))
    is_drawing = vectors.is_cad_drawing(columns_by_layer)
    if is_drawing:
        by_layer = vectors.read_cad_layers(path)
    else:
        by_layer = {name: vectors.read_layers(path, [name]) for name in columns_by_layer}
    for name, features in by_layer.items():
        layer = name if len(by_layer) > 1 else None
        part = f"layer {layer}" if layer else ""
        if "geometry" not in features:
            contents.points.append(_table_in(path, layer, part))
            continue
        with_shape = features[shapely.get_num_coordinates(features.geometry) > 0]
        if with_shape.empty:
            continue
        # One layer, as of a KML file, may hold both the boundary and the samples.
        is_point = with_shape.geom_type.str.contains("Point") & (not is_drawing)
        if is_point.any():
            contents.points.append(_located(_table_in(path, layer, part)))
        if not is_point.all():
            contents.shapes.append(_shapes_of(path, layer, part, with_shape[~is_point]))


def _located(points: PointSet) -> PointSet:
    """Return a layer of points with its system and its coordinates filled in."""
    shapes = points.table.geometry
    points.crs = systems.checked(shapes.crs, "prior.crs")
    points.xy = points_on(shapes.to_numpy())
    points.box = systems.box_of(points.xy)
    return points


def _shapes_of(path: Path, layer: str | None, part: str, features: Any) -> ShapeSet:
    """Return the data set for the features of a layer, all of which have a shape."""
    areas = joint_areas(pd.concat({str(path): features}), notes=[])
    return ShapeSet(
        files=[path],
        part=part,
        settings={"layer": layer} if layer else {},
        crs=systems.checked(features.crs, "frame.boundary.crs"),
        box=tuple(features.total_bounds),
        features=features,
        area=union_of_polygons(areas),
    )


def _bands_of(path: Path) -> list[RasterSet]:
    """Return each band of each variable in a raster."""
    file = str(path)
    try:
        with rasters.gdal_environment(), rasters.open_dataset(file, file, _KEY) as dataset:
            variables = [] if dataset.count else list(rasters.variables_of(dataset))
            if not variables and dataset.transform.is_identity:
                raise StratawiseError(_NO_DATA_SET)
    except StratawiseError:
        raise StratawiseError(_NO_DATA_SET, file) from None
    bands = [] if variables else _bands_of_variable(path, None)
    for variable in variables:
        # A NetCDF file also has variables that are no maps, such as the bounds of its times.
        with suppress(StratawiseError):
            bands += _bands_of_variable(path, variable)
    if not bands:
        raise StratawiseError(_NO_DATA_SET, file)
    return bands


def _bands_of_variable(path: Path, variable: str | None) -> list[RasterSet]:
    """Return the bands of a raster, or of one of its variables, that hold data."""
    with rasters.open_raster(str(path), _KEY, variable, 1, None) as first:
        names = rasters.data_bands(first.dataset)
        bands = []
        for number, name in names.items():
            raster = rasters.Raster(first.dataset, first.file, _KEY, number)
            band = _band_of(path, raster, variable)
            if len(names) > 1:
                has_own_name = (
                    name and list(map(str.lower, names.values())).count(name.lower()) == 1
                )
                _mark_as_band(band, name if has_own_name else number)
            bands.append(band)
    return bands


def _band_of(path: Path, raster: rasters.Raster, variable: str | None) -> RasterSet:
    """Return the data set for one band, as if it were the only one."""
    height, width = raster.dataset.shape
    sample_shape = (min(height, _SAMPLE_SIDE), min(width, _SAMPLE_SIDE))
    values = raster.scaled(raster.stored(range(height), range(width), sample_shape))
    values = values[np.isfinite(values)]
    return RasterSet(
        files=[path],
        part=f"variable {variable}" if variable else "",
        settings={"layer": variable} if variable else {},
        crs=systems.checked(raster.crs, f"{_KEY}.crs"),
        box=raster.bounds,
        stem=variable or path.stem,
        pixel=raster.dataset.res,
        data_type=raster.dataset.dtypes[raster.band - 1],
        span=(values.min(), values.max()) if len(values) else None,
    )


def _mark_as_band(band: RasterSet, choice: str | int) -> None:
    """Make a data set that of a band in a stack, which goes by its name or else by its number."""
    band.settings["band"] = choice
    band.part = f"{band.part}, band {choice}".removeprefix(", ")
    band.stem = choice if isinstance(choice, str) else f"{band.stem}_{choice}"


def _leave_out_parts_of_virtual_rasters(contents: FolderContents) -> None:
    """Leave out the rasters that a VRT in the folder already joins."""
    wholes = [raster.files[0] for raster in contents.rasters]
    for whole in dict.fromkeys(path for path in wholes if path.suffix.lower() == ".vrt"):
        parts = {part.resolve() for part in with_companions(whole)} - {whole.resolve()}
        for raster in contents.rasters:
            if raster.files[0].resolve() in parts:
                contents.leave_out(raster, f"it is read through {whole.name}.")
