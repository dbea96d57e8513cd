"""Styles in which QGIS opens a raster or polygons of classes."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

# QGIS warns of a style that claims a later version than its own, so this claims an old one.
_START = '<!DOCTYPE qgis>\n<qgis version="3.22.0" styleCategories="Symbology">'
# The table in which QGIS keeps the styles of a GeoPackage.
_STYLE_TABLE = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT, f_table_schema TEXT,
    f_table_name TEXT, f_geometry_column TEXT, styleName TEXT, styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT, ui TEXT, update_time DATETIME)"""
_LIST_STYLE_TABLE = """INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"""
_ADD_STYLE = """INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name,
    f_geometry_column, styleName, styleQML, useAsDefault)
    SELECT '', '', table_name, column_name, table_name, ?, 1 FROM gpkg_geometry_columns"""


class LegendEntry(NamedTuple):
    """A class: its value in the data, its text in the legend, and a colour such as #0072B2."""

    value: int
    label: str
    colour: str


def raster_style(legend: Sequence[LegendEntry]) -> str:
    """Return the text of a .qml file, which QGIS applies to the raster of the same name."""
    entries = [
        f'<paletteEntry value="{value}" label={quoteattr(label)} color="{colour}" alpha="255"/>\n'
        for value, label, colour in legend
    ]
    return (
        f'{_START}<pipe><rasterrenderer type="paletted" band="1" opacity="1" alphaBand="-1">\n'
        f"<colorPalette>\n{''.join(entries)}</colorPalette></rasterrenderer></pipe></qgis>\n"
    )


def polygon_style(legend: Sequence[LegendEntry], column: str) -> str:
    """Return the style that fills each polygon by its value in a column."""
    categories = []
    symbols = []
    for value, label, colour in legend:
        categories.append(
            f'<category value="{value}" symbol="{value}" label={quoteattr(label)} render="true"/>'
        )
        symbols.append(
            f'<symbol name="{value}" type="fill" alpha="1"><layer class="SimpleFill" enabled="1">'
            f'<Option type="Map"><Option name="color" type="QString" value="{colour}"/>'
            '<Option name="outline_style" type="QString" value="no"/></Option></layer></symbol>'
        )
    return (
        f'{_START}<renderer-v2 type="categorizedSymbol" attr={quoteattr(column)}>'
        f"<categories>{''.join(categories)}</categories><symbols>{''.join(symbols)}</symbols>"
        "</renderer-v2></qgis>"
    )


def embed_style(geopackage: Path, style: str) -> None:
    """Store a style in a GeoPackage of one layer, as the one that the layer opens in."""
    with closing(sqlite3.connect(geopackage)) as database, database:
        database.execute(_STYLE_TABLE)
        database.execute(_LIST_STYLE_TABLE)
        database.execute(_ADD_STYLE, [style])
