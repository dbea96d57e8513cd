"""Vector files: GeoPackage, Shapefile (also zipped), GeoJSON and KML."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from stratawise import limits
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.atomic import replacing
from stratawise.files.size_check import check_size

# KML folders are layers to GDAL, but one drawing to those who made them.
_WHOLE_FILE = "all folders"


def _sources(path: Path) -> dict[str, tuple[str, str]]:
    """For each layer, the data source and the name that GDAL knows it by."""
    places = [str(path)]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            inside = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        shapes = [name for name in inside if name.lower().endswith((".shp", ".gpkg"))]
        places = [f"/vsizip/{path.resolve()}/{name}" for name in shapes]
    return {
        str(name): (place, str(name))
        for place in places
        for name, _ in pyogrio.list_layers(place)
        if name != "layer_styles"
    }


def layers(path: Path, origin: str) -> dict[str, list[str]]:
    """The columns of each layer."""
    check_size(path, limits.VECTOR_BYTES, origin)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = {
                name: list(pyogrio.read_info(place, layer=layer)["fields"])
                for name, (place, layer) in _sources(path).items()
            }
    except (DataSourceError, DataLayerError, zipfile.BadZipFile) as error:
        raise StratawiseError(
            f"cannot be opened as a vector file ({str(error).split(';')[0]}). Export it "
            "again as a GeoPackage; a Shapefile needs its .shx and .dbf beside it.",
            origin,
        ) from None
    if path.suffix.lower() in (".kml", ".kmz") and found:
        return {_WHOLE_FILE: [name for columns in found.values() for name in columns]}
    return found


def read_layer(path: Path, layer: str) -> Any:
    """One layer, flat and with invalid rings repaired."""
    sources = _sources(path)
    chosen = list(sources.values()) if layer == _WHOLE_FILE else [sources[layer]]
    with warnings.catch_warnings(action="ignore"):
        parts = [gpd.read_file(place, layer=name, on_invalid="fix") for place, name in chosen]
    data = pd.concat(parts, ignore_index=True)
    if "geometry" in data:
        shapes = shapely.force_2d(data.geometry.to_numpy())
        broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
        data = data.set_geometry(gpd.GeoSeries(shapes, crs=data.crs))
    return data


def read_shapes(path: Path, layer: str | None, origin: str, setting: str) -> Any:
    """The features of the named or only layer that have a shape."""
    found = layers(path, origin)
    if layer and layer not in found and _WHOLE_FILE not in found:
        raise StratawiseError(f'has no layer "{layer}". {suggest(layer, found)}', origin)
    if not layer and len(found) != 1:
        raise StratawiseError(
            f"has {len(found)} layers ({listing(list(found))}). Name one in `{setting}.layer`.",
            origin,
        )
    if layer and layer not in _sources(path):
        raise StratawiseError(f'has no folder "{layer}". {suggest(layer, _sources(path))}', origin)
    data = read_layer(path, layer or next(iter(found)))
    if "geometry" in data:
        data = data[~(shapely.is_missing(data.geometry) | data.geometry.is_empty)]
    if "geometry" not in data or data.empty:
        raise StratawiseError("holds no shapes. Check the file in a GIS.", origin)
    return data


def write_points(path: Path, table: pd.DataFrame, crs: str | None, layer: str = "sites") -> None:
    """A GeoPackage of the table's rows at their x and y."""
    points = gpd.points_from_xy(table["x"], table["y"])
    points[table["x"].isna().to_numpy()] = None
    with replacing(path) as scratch, warnings.catch_warnings(action="ignore"):
        data = gpd.GeoDataFrame(table, geometry=points, crs=crs)
        # Older QGIS and QField warn about later versions of the format.
        data.to_file(scratch, layer=layer, dataset_options={"VERSION": "1.2"})
