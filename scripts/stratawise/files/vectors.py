"""Vector files: GeoPackage, Shapefile, File Geodatabase, GeoJSON, KML, GPX and DXF; also zipped."""

import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from stratawise import limits
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.atomic import replacing
from stratawise.files.size_check import check_size

_IN_A_ZIP = re.compile(r"(?i)(.*?\.gdb)/.*|(.*\.(?:shp|gpkg|geojson|kml|gpx|dxf|fgb|tab))")
# Styles of QGIS, and the points of a GPX file's lines over again.
_NO_LAYERS = ("layer_styles", "track_points", "route_points")
# Folders, tracks and routes are layers to GDAL, but one drawing to those who made them.
_DRAWINGS, _WHOLE_FILE = (".kml", ".kmz", ".gpx"), "all folders"


def _sources(path: Path) -> dict[str, tuple[str, str]]:
    """For each layer, the data source and the name that GDAL knows it by.

    Layers of one name in several files of a zip go by those files.
    """
    places = {"": str(path)}
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        inside = [match[1] or match[2] for match in map(_IN_A_ZIP.fullmatch, names) if match]
        places = {name: f"/vsizip/{path.resolve()}/{name}" for name in inside} or places
    found = [
        (member, place, str(name))
        for member, place in places.items()
        for name, _ in pyogrio.list_layers(place)
        if name not in _NO_LAYERS
    ]
    layers, members = (Counter(one[k] for one in found) for k in (2, 0))
    return {
        name if layers[name] == 1 else member if members[member] == 1 else f"{member}/{name}": (
            place,
            name,
        )
        for member, place, name in found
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
            f"cannot be opened as a vector file ({str(error).split(';')[0]}). Export it again as "
            "a GeoPackage; a Shapefile needs its .shx and .dbf beside it.",
            origin,
        ) from None
    if path.suffix.lower() in _DRAWINGS and found:
        return {_WHOLE_FILE: [name for columns in found.values() for name in columns]}
    return found


def read_layers(path: Path, names: Sequence[str]) -> Any:
    """These layers as one, flat and with invalid rings repaired."""
    sources = _sources(path)
    chosen = sources.values() if _WHOLE_FILE in names else [sources[name] for name in names]
    with warnings.catch_warnings(action="ignore"):
        parts = [gpd.read_file(place, layer=name, on_invalid="fix") for place, name in chosen]
    parts = [part for part in parts if len(part)] or parts[:1]
    if len({getattr(part, "crs", None) for part in parts}) > 1:
        if any(getattr(part, "crs", None) is None for part in parts):
            raise StratawiseError(
                "only some of these layers name a coordinate system. Add it.", path
            )
        parts = [part.to_crs(parts[0].crs) for part in parts]
    data = pd.concat(parts, ignore_index=True)
    if "geometry" in data:
        shapes = shapely.force_2d(data.geometry.to_numpy())
        if data.crs and data.crs.is_geographic:
            shapes = _across_180(shapes)
        broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
        data = data.set_geometry(gpd.GeoSeries(shapes, crs=data.crs))
    return data


def _across_180(shapes: Any) -> Any:
    """Shapes that all lie around that meridian, with longitudes that run on past it."""
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    if not (len(longitudes) and np.abs(longitudes).min() > 90 and np.ptp(longitudes) > 180):
        return shapes
    if np.abs(longitudes).max() > 181 or np.ptp(longitudes % 360) == 0:
        return shapes
    return shapely.transform(shapes, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def read_shapes(path: Path, chosen: Sequence[str], origin: str, setting: str) -> Any:
    """The features of the chosen layers, or of the only one. Some may have no shape."""
    found = list(layers(path, origin))
    for name in set(chosen) - set(known := _sources(path)):
        raise StratawiseError(f'has no layer "{name}". {suggest(name, known)}', origin)
    if not chosen and len(found) != 1:
        text = (
            f"has {len(found)} layers ({listing(found)}). Name one, or a list of them, in "
            f"`{setting}.layer`."
        )
        raise StratawiseError(text, origin)
    data = read_layers(path, chosen or found)
    if "geometry" not in data or not shapely.get_num_coordinates(data.geometry).any():
        raise StratawiseError("holds no shapes. Check the file in a GIS.", origin)
    return data


def write_points(path: Path, table: pd.DataFrame, crs: str | None, layer: str = "sites") -> None:
    """A GeoPackage of the table's rows at their x and y."""
    points = gpd.points_from_xy(table["x"], table["y"])
    points[table["x"].isna().to_numpy()] = None
    with replacing(path) as scratch, warnings.catch_warnings(action="ignore"):
        # A column may have the name that the format would give to its own.
        taken = {str(name).casefold() for name in table}
        own = {
            key: next(name + "_" * k for k in range(9) if name + "_" * k not in taken)
            for key, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom"))
        }
        data = gpd.GeoDataFrame(table, geometry=points, crs=crs)
        # Older QGIS and QField warn about later versions of the format.
        data.to_file(scratch, layer=layer, layer_options=own, dataset_options={"VERSION": "1.2"})
