"""The names that a raster's file has for its classes."""

import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import rasterio.shutil
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from stratawise.errors import StratawiseError
from stratawise.files.rasters import Raster
from stratawise.files.sidecars import CLASS_TABLE

# The columns of an attribute table, by header. All cells are text.
_Columns = dict[str, list[str]]
_CODE_HEADER = re.compile(r"(?i)value|id|code")
_NAME_HEADER = re.compile(r"(?i).*(name|label|class|categ|descr|legend).*")


def class_names(raster: Raster) -> dict[str, str]:
    """Return the name of each class that has one, by the class's number as text.

    They are looked for in GDAL's categories and attribute table, in the flags of a NetCDF file,
    and in the table that ArcGIS keeps beside a raster.
    """
    band = _band_description(raster)
    categories = [category.text or "" for category in band.iter("Category")]
    names = (
        {str(code): name for code, name in enumerate(categories)}
        or _names_in_table(_attribute_table(band))
        or _flag_meanings(raster)
        or _names_in_table(_table_of_arcgis(raster))
    )
    return {code: name.strip() for code, name in names.items() if name.strip() not in ("", code)}


def _band_description(raster: Raster) -> ElementTree.Element:
    """Return all that GDAL knows of the band. rasterio shows it only as a virtual raster's XML."""
    with suppress(RasterioError, ElementTree.ParseError), MemoryFile(ext=".vrt") as description:
        rasterio.shutil.copy(raster.dataset, description.name, driver="VRT")
        return ElementTree.fromstring(description.read()).findall("VRTRasterBand")[raster.band - 1]
    return ElementTree.Element("VRTRasterBand")


def _attribute_table(band: ElementTree.Element) -> _Columns:
    """Return the columns of GDAL's attribute table of a band, or none."""
    rows = [[cell.text or "" for cell in row] for row in band.iter("Row")]
    headers = [field.findtext("Name", "") for field in band.iter("FieldDefn")]
    return {header: [row[column] for row in rows] for column, header in enumerate(headers)}


def _table_of_arcgis(raster: Raster) -> _Columns:
    """Return the columns of the table that ArcGIS keeps beside a raster, or none."""
    path = Path(raster.file + CLASS_TABLE)
    if not path.is_file():
        return {}
    from stratawise.files import vectors

    with suppress(StratawiseError):
        table = vectors.read_layers(path, list(vectors.layers(path, str(path))))
        return {header: table[header].fillna("").astype(str).tolist() for header in table}
    return {}


def _names_in_table(columns: _Columns) -> dict[str, str]:
    """Return the names in an attribute table by their codes, which are by default the rows'."""
    texts = [header for header, cells in columns.items() if not all(map(_is_number, cells))]
    if not texts:
        return {}
    names = columns[next(filter(_NAME_HEADER.fullmatch, texts), texts[0])]
    numbers = [header for header in columns if header not in texts]
    code_header = next(filter(_CODE_HEADER.fullmatch, numbers), None)
    codes = columns[code_header] if code_header else list(map(str, range(len(names))))
    return {f"{float(code):.15g}": name for code, name in zip(codes, names, strict=True) if code}


def _is_number(cell: str) -> bool:
    """Return whether a cell holds a number, or nothing."""
    return bool(re.fullmatch(r"(-?[\d.]+(e[+-]?\d+)?)?", cell))


def _flag_meanings(raster: Raster) -> dict[str, str]:
    """Return the names of the classes as the CF conventions for NetCDF give them, or none."""
    tags = raster.dataset.tags(raster.band)
    codes = re.findall(r"-?\d+", tags.get("flag_values", ""))
    names = [name.replace("_", " ") for name in tags.get("flag_meanings", "").split()]
    return dict(zip(codes, names, strict=True)) if len(codes) == len(names) else {}
