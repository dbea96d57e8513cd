"""Vector files: GeoPackage, Shapefile, File Geodatabase, GeoJSON, KML, GPX and DXF; also zipped.

Wherever a function takes an `origin`, that is the file's name as messages should give it.
"""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from stratawise import limits
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.atomic import write_bytes
from stratawise.files.size_check import check_size

# A member of a zip that lies in a File Geodatabase, or that is a vector file itself.
_ZIPPED_VECTORS = re.compile(
    r"(?i)(?P<geodatabase>.*?\.gdb)/.*|(?P<file>.*\.(?:shp|gpkg|geojson|kml|gpx|dxf|fgb|tab))"
)
# Styles of QGIS, and the points of a GPX file's lines over again.
_IGNORED_LAYERS = ("layer_styles", "track_points", "route_points")
# Folders, tracks and routes are layers to GDAL, but one drawing to those who made them.
_DRAWING_SUFFIXES = (".kml", ".kmz", ".gpx")
# The name that all the layers of a drawing go by together.
_WHOLE_DRAWING = "all folders"
# GDAL finds the parts of these only under a path that is spelt out.
_MAPINFO_SUFFIXES = (".tab", ".mif")
# GDAL has all of a CAD drawing in one layer, with each entity's own layer in a column.
_CAD_ENTITIES = "entities"
_CAD_LAYER = "Layer"
# A message lists so many layers. A drawing can have dozens, of which the user needs one.
_MOST_LAYERS = 40


@dataclass(frozen=True)
class _LayerAddress:
    """Where GDAL finds a layer. `zip_member` is its file within a zip, or else is empty."""

    zip_member: str
    data_source: str
    name: str


def layers(path: Path, origin: str) -> dict[str, list[str]]:
    """Return the columns of each layer in a file. All layers of a drawing count as one."""
    check_size(path, limits.VECTOR_BYTES, origin)
    columns = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for name, address in _layer_addresses(path).items():
                description = pyogrio.read_info(address.data_source, layer=address.name)
                columns[name] = list(description["fields"])
    except (DataSourceError, DataLayerError, zipfile.BadZipFile) as error:
        reason = str(error).split(";")[0]
        raise StratawiseError(
            f"cannot be opened as a vector file ({reason}). Export it again as "
            "a GeoPackage; a Shapefile needs its .shx and .dbf beside it.",
            origin,
        ) from None
    if path.suffix.lower() in _DRAWING_SUFFIXES and columns:
        return {_WHOLE_DRAWING: [column for of_layer in columns.values() for column in of_layer]}
    return columns


def _layer_addresses(path: Path) -> dict[str, _LayerAddress]:
    """Return where GDAL finds each layer of a file, by the name that a config has for it.

    That is the layer's own name. Layers of one name in several files of a zip go by those files.
    """
    addresses = []
    for zip_member, data_source in _data_sources(path).items():
        for name, _ in pyogrio.list_layers(data_source):
            if name not in _IGNORED_LAYERS:
                addresses.append(_LayerAddress(zip_member, data_source, str(name)))
    layers_named = Counter(address.name for address in addresses)
    layers_in_member = Counter(address.zip_member for address in addresses)
    by_name = {}
    for address in addresses:
        if layers_named[address.name] == 1:
            by_name[address.name] = address
        elif layers_in_member[address.zip_member] == 1:
            by_name[address.zip_member] = address
        else:
            by_name[f"{address.zip_member}/{address.name}"] = address
    return by_name


def _data_sources(path: Path) -> dict[str, str]:
    """Return GDAL's path for each vector file in a zip, or else for the file itself under ""."""
    data_sources = {}
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        for name in names:
            match = _ZIPPED_VECTORS.fullmatch(name)
            # macOS adds a folder with a namesake of each file, which holds only its attributes.
            if match and not name.startswith("__MACOSX"):
                member = match["geodatabase"] or match["file"]
                data_sources[member] = f"/vsizip/{path.resolve()}/{member}"
    return data_sources or {"": _gdal_path(path)}


def _gdal_path(path: Path) -> str:
    """Return a path that pyogrio hands to GDAL as it is.

    It takes the signs ! and ; for parts of an address, except after one of GDAL's own prefixes.
    """
    if not re.search("[!;]", str(path)):
        return str(path)
    if path.suffix.lower() in _MAPINFO_SUFFIXES:
        return f"/vsisubfile/0,{path}"
    return f"/vsicached?file={quote(str(path))}"


def read_layers(path: Path, names: Sequence[str]) -> Any:
    """Read these layers as one data frame, with heights dropped and invalid rings repaired."""
    addresses = _layer_addresses(path)
    if _WHOLE_DRAWING in names:
        names = list(addresses)
    parts = []
    with warnings.catch_warnings(action="ignore"):
        for name in names:
            address = addresses[name]
            parts.append(gpd.read_file(address.data_source, layer=address.name, on_invalid="fix"))
    parts = [part for part in parts if len(part)] or parts[:1]
    features = pd.concat(_in_one_system(parts, path), ignore_index=True)
    return _with_clean_shapes(features) if "geometry" in features else features


def _in_one_system(parts: list[Any], path: Path) -> list[Any]:
    """Return the layers in the coordinate system of the first. A plain table has none."""
    systems = [getattr(part, "crs", None) for part in parts]
    if len(set(systems)) <= 1:
        return parts
    if any(crs is None for crs in systems):
        raise StratawiseError("only some of these layers name a coordinate system. Add it.", path)
    return [part.to_crs(systems[0]) for part in parts]


def _with_clean_shapes(features: Any) -> Any:
    """Return the features with shapes that are flat, valid, and in one piece across 180°."""
    shapes = shapely.force_2d(features.geometry.to_numpy())
    if features.crs and features.crs.is_geographic and _lie_across_180(shapes):
        shapes = shapely.transform(shapes, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return features.set_geometry(gpd.GeoSeries(shapes, crs=features.crs))


def _lie_across_180(shapes: Any) -> bool:
    """Return whether shapes in degrees all lie around that meridian, and on both sides of it."""
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    if not len(longitudes):
        return False
    # Larger values already run on past 180, or are no degrees at all.
    are_around_180 = np.abs(longitudes).min() > 90 and np.abs(longitudes).max() <= 181
    # A box from -180 to 180 goes round the whole globe.
    span_the_globe = np.ptp(longitudes % 360) == 0
    return bool(are_around_180 and np.ptp(longitudes) > 180 and not span_the_globe)


def read_shapes(
    path: Path, chosen: Sequence[str], origin: str, key: str, column: str | None = None
) -> Any:
    """Read the features of the chosen layers, or of the only one. Some may have no shape.

    `key` is the setting that names the file, and `column` the attribute that the study uses.
    """
    columns_by_layer = layers(path, origin)
    if is_cad_drawing(columns_by_layer):
        features = _cad_features(path, chosen, origin, key, column)
    else:
        _check_choice(chosen, list(columns_by_layer), _layer_addresses(path), origin, key)
        features = read_layers(path, chosen or list(columns_by_layer))
    if "geometry" not in features or not shapely.get_num_coordinates(features.geometry).any():
        raise StratawiseError("holds no shapes. Check the file in a GIS.", origin)
    return features


def _check_choice(
    chosen: Sequence[str], candidates: Sequence[str], known: Collection[str], origin: str, key: str
) -> None:
    """Refuse a layer that is not `known`, and no choice where there are several `candidates`."""
    for name in chosen:
        if name not in known:
            raise StratawiseError(f'has no layer "{name}". {suggest(name, known)}', origin)
    if not chosen and len(candidates) != 1:
        raise StratawiseError(
            f"has {len(candidates)} layers ({listing(candidates, _MOST_LAYERS)}). Name one, or a "
            f"list of them, in `{key}.layer`.",
            origin,
        )


def is_cad_drawing(columns_by_layer: Mapping[str, Sequence[str]]) -> bool:
    """Return whether the layers of a file, as `layers` gives them, are those of a CAD drawing."""
    is_all_entities = list(columns_by_layer) == [_CAD_ENTITIES]
    return is_all_entities and _CAD_LAYER in columns_by_layer[_CAD_ENTITIES]


def read_cad_layers(path: Path) -> dict[str, Any]:
    """Read the entities on each layer of a CAD drawing. Text and the paper's frame get no shape."""
    entities = read_layers(path, [_CAD_ENTITIES])
    blank = pd.Series("", entities.index)
    is_text = entities.get("SubClasses", blank).fillna("").str.contains("Text|Attribute")
    is_on_paper = entities.get("PaperSpace", blank).isin([1])
    entities.loc[is_text | is_on_paper, "geometry"] = None
    return dict(list(entities.groupby(entities[_CAD_LAYER].fillna("0"), sort=False)))


def _cad_features(
    path: Path, chosen: Sequence[str], origin: str, key: str, column: str | None
) -> Any:
    """Read the entities on the chosen layers of a CAD drawing, or on the only one with shapes."""
    by_layer = read_cad_layers(path)
    if not by_layer:
        raise StratawiseError("holds no shapes. Check the file in a GIS.", origin)
    are_classes = str(column).casefold() == _CAD_LAYER.casefold()
    if _CAD_ENTITIES in chosen or (are_classes and not chosen):
        chosen = list(by_layer)
    # CAD programs tell no letter cases apart.
    spellings = {name.casefold(): name for name in by_layer}
    chosen = [spellings.get(name.casefold(), name) for name in chosen]
    drawn = [name for name, entities in by_layer.items() if entities.geometry.notna().any()]
    _check_choice(chosen, drawn or [_CAD_ENTITIES], by_layer, origin, key)
    return pd.concat([by_layer[name] for name in dict.fromkeys(chosen or by_layer)]).sort_index()


def write_points(path: Path, table: pd.DataFrame, crs: str | None, layer: str = "sites") -> None:
    """Write a GeoPackage with a point for each row of the table, at its x and y if it has them."""
    points = gpd.points_from_xy(table["x"], table["y"])
    points[table["x"].isna().to_numpy()] = None
    write_bytes(path, geopackage(gpd.GeoDataFrame(table, geometry=points, crs=crs), layer))


def geopackage(features: Any, layer: str) -> bytes:
    """Return the content of a GeoPackage that has these features as its only layer."""
    # A column may have the name that the format would give to one of its own.
    taken = {str(name).casefold() for name in features}
    layer_options = {"FID": _free_name("fid", taken), "GEOMETRY_NAME": _free_name("geom", taken)}
    # Older QGIS and QField warn about later versions of the format.
    dataset_options = {"VERSION": "1.2"}
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        features.to_file(
            content,
            driver="GPKG",
            layer=layer,
            layer_options=layer_options,
            dataset_options=dataset_options,
        )
    return content.getvalue()


def _free_name(name: str, taken: set[str]) -> str:
    """Return the name with as many underscores after it as make it differ from those taken."""
    while name in taken:
        name += "_"
    return name
