"""The data of a page's interactive map, which `templates/map.js` draws with plotly.js.

plotly.js reads tags in any text, so each text that it gets is escaped here.
"""

import base64
import html
from collections.abc import Iterable
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from stratawise.report.canvas import Canvas, MapEdges, MapLayer, ScaleBar

_USUAL_MARKER: dict[str, object] = {"size": 7, "line": {"color": "black", "width": 1}}


class SiteGroup(TypedDict):
    """Sites that share a marker and an entry in the legend."""

    name: str
    x: list[float]
    y: list[float]
    # What each site shows under the pointer.
    text: list[str]
    # In the form that plotly.js takes.
    marker: dict[str, object]
    # If not, the sites appear after a click on the legend.
    shown: bool
    # Only for a base map.
    lon: NotRequired[list[float]]
    lat: NotRequired[list[float]]


class BrowserLayer(TypedDict):
    """A layer that the reader can switch to."""

    # The title as it is, for the page's template, and escaped, for plotly.js.
    title: str
    label: str
    # Little-endian 32-bit floats in base 64, row by row.
    values: str
    span: tuple[float, float]
    # The names and the colours of the classes, if the layer has any.
    classes: list[str] | None
    colours: list[str] | None
    # Otherwise, the name that plotly.js has for its colours.
    scale: str


class BrowserMap(TypedDict):
    """A canvas with its layers and sites, ready to be written into the page as JSON."""

    # Whether `x` and `y` are the columns and rows of an image, and not points.
    grid: bool
    x: list[float]
    y: list[float]
    box: MapEdges
    unit: str
    thinned: bool
    bar: ScaleBar
    layers: list[BrowserLayer]
    sites: list[SiteGroup]
    # Whether the page offers to show the sites on OpenStreetMap.
    basemap: bool


def site_group(
    name: str,
    sites: pd.DataFrame,
    hover_texts: Iterable[str],
    marker: dict[str, object],
    shown: bool = True,
) -> SiteGroup:
    """Gather those of the sites that have coordinates. `hover_texts` has a text for every site."""
    sites = sites[["x", "y"]].assign(text=list(hover_texts))
    located = sites[sites["x"].notna()]
    return SiteGroup(
        name=name,
        x=located["x"].tolist(),
        y=located["y"].tolist(),
        text=[html.escape(text) for text in located["text"]],
        marker=_USUAL_MARKER | marker,
        shown=shown,
    )


def browser_map(
    canvas: Canvas, layers: list[MapLayer], sites: list[SiteGroup], basemap: bool
) -> BrowserMap:
    """Describe an interactive map. It offers a base map only if its coordinate system is known."""
    geometry = canvas.geometry
    if basemap and geometry.crs:
        sites = [_with_degrees(group, geometry.crs) for group in sites]
    return BrowserMap(
        grid=bool(geometry.grid),
        x=canvas.x.round(3).tolist(),
        y=canvas.y.round(3).tolist(),
        box=canvas.edges,
        unit=geometry.length_unit,
        thinned=canvas.is_thinned,
        bar=canvas.scale_bar(),
        layers=[_browser_layer(layer) for layer in layers],
        sites=sites,
        basemap=bool(basemap and geometry.crs),
    )


def _browser_layer(layer: MapLayer) -> BrowserLayer:
    return BrowserLayer(
        title=layer.title,
        label=html.escape(layer.title),
        values=base64.b64encode(layer.values.astype("<f4").tobytes()).decode(),
        span=layer.span,
        classes=[html.escape(name) for name in layer.classes] if layer.classes else None,
        colours=layer.palette,
        scale=layer.colour_map.capitalize(),
    )


def _with_degrees(group: SiteGroup, crs: str) -> SiteGroup:
    """Return a copy of a group that also has its sites' longitudes and latitudes."""
    # Few reports have a base map, so the others need not load the library of projections.
    from stratawise.frame.crs import move

    degrees = move(np.column_stack([group["x"], group["y"]]), crs, "EPSG:4326")
    return {**group, "lon": degrees[:, 0].tolist(), "lat": degrees[:, 1].tolist()}
