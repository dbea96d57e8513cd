"""Maps as figures, for print and for the folder of figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from stratawise.report import style
from stratawise.report.canvas import Canvas, MapLayer

# Maps with less height than this for their width go one below the other, not side by side.
_LEAST_ASPECT_SIDE_BY_SIDE = 0.55
# In inches: the room beside a map, the room above and below it, and the bounds of its height.
_LEGEND_WIDTH = 1.3
_TITLE_AND_SCALE_HEIGHT = 0.8
_MAP_HEIGHT_RANGE = (1.2, 4.4)
# The grey of the frame behind the results at the sites, from 0 for white to 1 for black.
_BACKDROP_SHADE = 0.12


def layers_figure(canvas: Canvas, layers: list[MapLayer]) -> tuple[Figure, list[Axes]]:
    """Draw each layer in a panel. Return the panels too, so that sites can be drawn on them."""
    edges = canvas.edges
    aspect = (edges.top - edges.bottom) / (edges.right - edges.left)
    columns = 1 if aspect < _LEAST_ASPECT_SIDE_BY_SIDE else min(len(layers), 2)
    map_width = style.WIDTH / columns - _LEGEND_WIDTH
    map_height = float(np.clip(aspect * map_width, *_MAP_HEIGHT_RANGE))
    figure, axes = style.panels(len(layers), map_height + _TITLE_AND_SCALE_HEIGHT, columns)
    for axis, layer in zip(axes, layers, strict=True):
        colour_scale = _draw_layer(axis, canvas, layer)
        _add_scale_bar(axis, canvas)
        if not layer.has_legend:
            continue
        if layer.classes:
            _add_strata_legend(axis, layer)
        else:
            figure.colorbar(colour_scale, ax=axis, shrink=0.7, extend="both")
    return figure, axes


def layer_beside_results(
    canvas: Canvas, layer: MapLayer, results: MapLayer, sites: pd.DataFrame
) -> Figure:
    """Draw a layer, and next to it the results at the sites on a grey frame, in the same colours.

    `results` has a value for each row of `sites`.
    """
    low, high = results.span
    backdrop = MapLayer(
        results.title,
        np.where(canvas.is_empty, np.nan, _BACKDROP_SHADE),
        colour_map="Greys",
        fixed_span=(0, 1),
        has_legend=False,
    )
    figure, axes = layers_figure(canvas, [replace(layer, fixed_span=(low, high)), backdrop])
    axes[1].scatter(
        sites["x"],
        sites["y"],
        s=22,
        c=results.values,
        vmin=low,
        vmax=high,
        edgecolors="black",
        linewidths=0.4,
        plotnonfinite=False,
    )
    return figure


def _draw_layer(axis: Axes, canvas: Canvas, layer: MapLayer) -> ScalarMappable:
    """Draw a layer as an image or as points, and return what a colour bar needs of it."""
    palette = layer.palette
    colour_map = ListedColormap(palette) if palette else layer.colour_map
    low, high = layer.span
    drawn: ScalarMappable
    if canvas.geometry.grid:
        drawn = axis.imshow(
            layer.values,
            extent=canvas.edges,
            interpolation="nearest",
            cmap=colour_map,
            vmin=low,
            vmax=high,
        )
    else:
        drawn = axis.scatter(
            canvas.x,
            canvas.y,
            c=layer.values,
            s=7,
            linewidths=0,
            cmap=colour_map,
            vmin=low,
            vmax=high,
        )
    axis.set(title=layer.title, aspect="equal", xticks=[], yticks=[], frame_on=False)
    return drawn


def _add_scale_bar(axis: Axes, canvas: Canvas) -> None:
    """Hang a scale bar below the map's bottom left corner."""
    length, label = canvas.scale_bar()
    bar = AnchoredSizeBar(
        axis.transData,
        length,
        label,
        "upper left",
        frameon=False,
        borderpad=0.2,
        bbox_to_anchor=(0, 0),
        bbox_transform=axis.transAxes,
        size_vertical=(canvas.edges.top - canvas.edges.bottom) / 200,
    )
    axis.add_artist(bar)


def _add_strata_legend(axis: Axes, layer: MapLayer) -> None:
    """Name the strata to the right of the map, unless there is only one or there are too many."""
    names = layer.classes or []
    if not 1 < len(names) <= style.MOST_LEGEND_ENTRIES:
        return
    handles = [Patch(color=colour) for colour in layer.palette or []]
    legend = axis.legend(handles, names, title="Stratum", loc="upper left", bbox_to_anchor=(1, 1))
    axis.add_artist(legend).set_clip_on(False)
