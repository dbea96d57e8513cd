"""Maps of a frame, thinned to a size that a page can hold: as images, and for the browser."""

import base64
import html
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from stratawise.arrays import Floats
from stratawise.frame.geometry import Geometry
from stratawise.frame.variables import SHARE
from stratawise.report import style

# No page shows more detail, and the report stays small enough to mail.
_MOST_CELLS, _MOST_CELLS_IN_ALL, _MOST_POINTS = 160_000, 700_000, 5000
_MOST_PLACED, _MOST_LEGEND_ENTRIES = 1_000_000, 12


@dataclass(frozen=True)
class MapLayer:
    """Values at the canvas's places. With `classes`, they are positions in that list."""

    title: str
    values: Floats
    classes: list[str] | None = None
    colours: str = "viridis"
    fixed_span: tuple[float, float] | None = None

    @property
    def palette(self) -> list[str] | None:
        return style.class_colours(len(self.classes), self.values) if self.classes else None

    @property
    def span(self) -> tuple[float, float]:
        """A few extreme cells must not use up the colours."""
        if self.classes or self.fixed_span:
            return self.fixed_span or (-0.5, len(self.classes or ()) - 0.5)
        low, high = np.nanquantile(self.values, [0.005, 0.995])
        return float(low), float(high)


class Canvas:
    """The units that are shown: every so-manyth row and column of a grid, or part of a list."""

    def __init__(self, units: pd.DataFrame, geometry: Geometry, layers: int) -> None:
        self.geometry, self.grid = geometry, geometry.grid
        if grid := self.grid:
            most = min(_MOST_CELLS, _MOST_CELLS_IN_ALL // layers)
            ids = units["unit_id"].to_numpy()
            top, bottom = (int(ids[k] - 1) // grid.columns for k in (0, -1))
            across = (ids - 1) % grid.columns
            left, right = int(across.min()), int(across.max())
            self.step = math.ceil(math.sqrt((bottom - top + 1) * (right - left + 1) / most))
            rows, columns = (
                np.arange(top, bottom + 1, self.step),
                np.arange(left, right + 1, self.step),
            )
            wanted = np.add.outer(rows * grid.columns, columns) + 1
            self.rows = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
            self._absent = ids[self.rows] != wanted
            if self.step > 1 or SHARE in units:
                # So that no small field is lost between the rows, and a cell shows its main part.
                some = np.arange(0, len(ids), len(ids) // _MOST_PLACED + 1)
                if SHARE in units:
                    some = some[np.argsort(units[SHARE].to_numpy()[some], kind="stable")]
                row, column = np.divmod(ids[some] - 1, grid.columns)
                pixel = (row - top) // self.step, (column - left) // self.step
                self.rows[pixel], self._absent[pixel] = some, False
            self.x = grid.centres(wanted[0])[0] + (self.step - 1) * grid.cell_width / 2
            self.y = grid.centres(wanted[:, 0])[1] - (self.step - 1) * grid.cell_height / 2
        else:
            self.rows = np.linspace(0, len(units) - 1, min(len(units), _MOST_POINTS)).astype(int)
            self._absent, self.step = np.zeros(len(self.rows), bool), len(units) // len(self.rows)
            self.x, self.y = (units[axis].to_numpy()[self.rows] for axis in "xy")
        self.thinned = self.step > 1 or (not self.grid and len(self.rows) < len(units))

    def show(self, values: Any) -> Floats:
        return np.where(self._absent, np.nan, np.asarray(values)[self.rows])

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Left, right, bottom, top."""
        pad_x = pad_y = max(np.ptp(self.x), np.ptp(self.y), 1) / 50
        if self.grid:
            pad_x, pad_y = (
                self.step * self.grid.cell_width / 2,
                self.step * self.grid.cell_height / 2,
            )
        return (
            self.x.min() - pad_x,
            self.x.max() + pad_x,
            self.y.min() - pad_y,
            self.y.max() + pad_y,
        )

    def scale_bar(self) -> tuple[float, str]:
        """A round length in the map's own unit, and its label."""
        metres = (self.box[1] - self.box[0]) * self.geometry.metres_per_unit / 4
        power = 10.0 ** math.floor(math.log10(metres))
        metres = power * max(step for step in (1, 2, 5) if step * power <= metres * 1.001)
        label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        return metres / self.geometry.metres_per_unit, label

    def figure(self, layers: list[MapLayer]) -> tuple[Figure, list[Any]]:
        """One panel for each layer, on which the caller may draw sites."""
        left, right, bottom, top = self.box
        shape = (top - bottom) / (right - left)
        columns = 1 if shape < 0.55 else min(len(layers), 2)
        height = float(np.clip(shape * (style.WIDTH / columns - 1.3), 1.2, 4.4)) + 0.8
        figure, axes = style.panels(len(layers), height, columns)
        for axis, layer in zip(axes, layers, strict=True):
            self._draw(figure, axis, layer)
        return figure, axes

    def beside_sites(self, layer: MapLayer, results: MapLayer, sites: pd.DataFrame) -> Figure:
        """A layer, and next to it the results at the sites on a grey frame, in the same colours."""
        span = results.span
        plain = MapLayer(results.title, np.where(self._absent, np.nan, 0.12), None, "Greys", (0, 1))
        figure, axes = self.figure([replace(layer, fixed_span=span), plain])
        axes[1].scatter(
            sites["x"],
            sites["y"],
            22,
            results.values,
            vmin=span[0],
            vmax=span[1],
            edgecolors="black",
            linewidths=0.4,
            plotnonfinite=False,
        )
        return figure

    def _draw(self, figure: Figure, axis: Any, layer: MapLayer) -> None:
        palette = layer.palette
        colours = {"cmap": ListedColormap(palette) if palette else layer.colours}
        look = colours | dict(zip(("vmin", "vmax"), layer.span, strict=True))
        if self.grid:
            drawn = axis.imshow(layer.values, extent=self.box, interpolation="nearest", **look)
        else:
            drawn = axis.scatter(self.x, self.y, c=layer.values, s=7, linewidths=0, **look)
        axis.set(title=layer.title, aspect="equal", xticks=[], yticks=[], frame_on=False)
        bar = AnchoredSizeBar(
            axis.transData,
            *self.scale_bar(),
            "upper left",
            frameon=False,
            borderpad=0.2,
            bbox_to_anchor=(0, 0),
            bbox_transform=axis.transAxes,
            size_vertical=np.ptp(self.box[2:]) / 200,
        )
        axis.add_artist(bar)
        if layer.colours == "Greys":
            return
        if not (palette and layer.classes):
            figure.colorbar(drawn, ax=axis, shrink=0.7, extend="both")
        elif 1 < len(palette) <= _MOST_LEGEND_ENTRIES:
            handles = [Patch(color=colour) for colour in palette]
            legend = axis.legend(
                handles, layer.classes, title="Stratum", loc="upper left", bbox_to_anchor=(1, 1)
            )
            axis.add_artist(legend).set_clip_on(False)

    def for_browser(
        self, layers: list[MapLayer], sites: list[dict[str, Any]], basemap: bool
    ) -> dict[str, Any]:
        """What `map.js` draws. Each group of `sites` has a name, x, y, text and marker."""
        described = [
            {
                "title": layer.title,
                "label": html.escape(layer.title),
                "values": base64.b64encode(layer.values.astype("<f4").tobytes()).decode(),
                "span": layer.span,
                "classes": layer.classes and [html.escape(name) for name in layer.classes],
                "colours": layer.palette,
                "scale": layer.colours.capitalize(),
            }
            for layer in layers
        ]
        if basemap and self.geometry.crs:
            from stratawise.frame.crs import move

            for group in sites:
                degrees = move(
                    np.column_stack([group["x"], group["y"]]), self.geometry.crs, "EPSG:4326"
                )
                group["lon"], group["lat"] = degrees.T.tolist()
        return {
            "grid": bool(self.grid),
            "x": self.x.round(3).tolist(),
            "y": self.y.round(3).tolist(),
            "box": [float(side) for side in self.box],
            "unit": self.geometry.length_unit,
            "thinned": bool(self.thinned),
            "bar": self.scale_bar(),
            "layers": described,
            "sites": sites,
            "basemap": bool(basemap and self.geometry.crs),
        }


def site_group(
    name: str, sites: pd.DataFrame, text: Any, marker: dict[str, Any], shown: bool = True
) -> dict[str, Any]:
    located = sites["x"].notna().to_numpy()
    return {
        "name": name,
        "x": sites["x"][located].tolist(),
        "y": sites["y"][located].tolist(),
        "text": [html.escape(line) for line, keep in zip(text, located, strict=True) if keep],
        "marker": {"size": 7, "line": {"color": "black", "width": 1}} | marker,
        "shown": shown,
    }
