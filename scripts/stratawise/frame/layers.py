"""The common grid of a raster frame, and the study's layers read onto it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.arrays import Floats
from stratawise.config.inputs import Covariate
from stratawise.config.stages import Sources, layer_key
from stratawise.errors import StratawiseError, suggest
from stratawise.files.rasters import Raster, open_raster
from stratawise.files.table import folded, label
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.shapes import boundary, read_features, require_both_or_neither
from stratawise.frame.variables import as_classes

_CELLS_IN_A_BOUNDARY = 20_000
_BLOCK = 256


@dataclass(frozen=True)
class RasterLayer:
    raster: Raster
    crs: str | None

    @property
    def box(self) -> Box:
        return self.raster.bounds

    def on_grid(self, grid: Grid, crs: str | None, rows: range, columns: range) -> Any:
        transform = grid.transform(rows.start, columns.start)
        return self.raster.read(transform, (len(rows), len(columns)), crs, self.crs).ravel()

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        """The value of the grid's cell under each point; without a grid, of the raster's own."""
        if grid is None:
            xy, crs = systems.move(xy, crs, self.crs), self.crs
            left, _, _, top = self.box
            grid = Grid(left, top, *self.raster.dataset.res, *self.raster.dataset.shape)
        values = np.full(len(xy), np.nan)
        low, high = np.split(np.array(systems.move_box(self.box, self.crs, crs)), 2)
        near = np.flatnonzero(((xy >= low) & (xy <= high)).all(axis=1))
        row, column = grid.locate(xy[near, 0], xy[near, 1])
        blocks = pd.DataFrame({"top": row // _BLOCK * _BLOCK, "left": column // _BLOCK * _BLOCK})
        for _, block in blocks.groupby(["top", "left"]):
            (top, left), part = block.to_numpy()[0].tolist(), block.index.to_numpy()
            cells = self.on_grid(grid, crs, range(top, top + _BLOCK), range(left, left + _BLOCK))
            values[near[part]] = cells[(row[part] - top) * _BLOCK + column[part] - left]
        return values

    def finish(self, values: Floats) -> Any:
        if not self.raster.categorical:
            return values
        if (values[~np.isnan(values)] % 1).any():
            raise StratawiseError(
                f"classes must be whole numbers, and these are not. Check `{self.raster.key}`.",
                self.raster.file,
            )
        return as_classes(values)


@dataclass(frozen=True)
class PolygonLayer:
    """Polygons with a class each. Values are positions in `classes`."""

    shapes: Any
    codes: Floats
    classes: list[str]
    crs: str | None
    origin: str

    @property
    def box(self) -> Box:
        left, bottom, right, top = shapely.total_bounds(self.shapes).tolist()
        return left, bottom, right, top

    def on_grid(self, grid: Grid, crs: str | None, rows: range, columns: range) -> Floats:
        cells = np.add.outer(np.array(rows) * grid.columns, np.array(columns)).ravel() + 1
        return self.at_points(np.column_stack(grid.centres(cells)), crs, grid)

    def at_points(self, xy: Floats, crs: str | None, grid: Grid | None) -> Floats:
        points = shapely.points(systems.move(xy, crs, self.crs))
        shape, point = shapely.STRtree(points).query(self.shapes, predicate="intersects")
        values = np.full(len(xy), np.nan)
        values[point] = self.codes[shape]
        # A shared edge belongs to either side; ground inside two polygons is a contradiction.
        for k in np.flatnonzero(values[point] != self.codes[shape]):
            owners = shape[point == point[k]]
            within = set(
                self.codes[owners[shapely.contains(self.shapes[owners], points[point[k]])]]
            )
            if len(within) > 1:
                names = " and ".join(f'"{self.classes[int(code)]}"' for code in sorted(within))
                x, y = shapely.get_coordinates(points[point[k]])[0]
                raise StratawiseError(
                    f"{names} overlap at {x:.9g}, {y:.9g}. Remove the overlap.", self.origin
                )
        return values

    def finish(self, values: Floats) -> Any:
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), self.classes)


Layer = RasterLayer | PolygonLayer


def _polygons(sources: Sources, source: Covariate, key: str) -> PolygonLayer:
    data, crs = read_features(sources, source, key)
    names = {folded(name): name for name in data.columns if name != "geometry"}
    if folded(source.column or "") not in names:
        raise StratawiseError(
            f'there is no column "{source.column}" (`{key}.column`). '
            f"{suggest(source.column, names.values())}",
            source.path,
        )
    cells = data[names[folded(source.column or "")]]
    classes = as_classes([None if pd.isna(c) else label(c).strip() or None for c in cells])
    named = classes.codes >= 0
    shapes = data.geometry.to_numpy()[named]
    return PolygonLayer(shapes, classes.codes[named], list(classes.categories), crs, source.path)


@contextmanager
def open_layers(sources: Sources) -> Iterator[dict[str, Layer]]:
    with ExitStack() as stack:
        layers: dict[str, Layer] = {}
        for name, source in sources.layers.items():
            key = layer_key(name)
            if source.column:
                layers[name] = _polygons(sources, source, key)
                continue
            raster = stack.enter_context(
                open_raster(
                    source.path,
                    key,
                    source.band,
                    source.nodata,
                    source.categorical,
                )
            )
            crs = systems.checked(source.crs or raster.crs or sources.crs, f"{key}.crs")
            systems.check_degrees(raster.bounds, crs, source.path, key)
            layers[name] = RasterLayer(raster, crs)
        yield layers


def check_layers(sources: Sources, layers: dict[str, Layer], crs: str | None, box: Box) -> None:
    """Refuse layers that cannot be placed, or that lie elsewhere."""
    for name, layer in layers.items():
        path, key = sources.layers[name].path, layer_key(name)
        require_both_or_neither(layer.crs, crs, path, key)
        own = systems.move_box(layer.box, layer.crs, crs)
        if not (own[0] <= box[2] and box[0] <= own[2] and own[1] <= box[3] and box[1] <= own[3]):
            corners = np.reshape(layer.box, (2, 2))
            raise StratawiseError(
                f"its cells do not overlap the rest of the frame. "
                f"{systems.why_apart(corners, layer.crs, crs, box, key)}",
                path,
            )


def grid_geometry(sources: Sources, resolution: float | None) -> Geometry:
    """The grid of the first raster if it suits, cut to the boundary."""
    with open_layers(sources) as layers:
        rasters = [layer for layer in layers.values() if isinstance(layer, RasterLayer)]
        if rasters or not sources.boundary:
            first = rasters[0] if rasters else next(iter(layers.values()))
            box, own = first.box, first.crs
        else:
            data, own = read_features(sources, sources.boundary, "frame.boundary")
            box = tuple(data.total_bounds)
        named = systems.checked(sources.crs, "study.crs") or own
        crs = systems.working_crs(named, box, own)
        outline = boundary(sources, crs)
        extent = systems.move_box(box, own, crs)
        wanted = outline.bounds if outline else extent
        check_layers(sources, layers, crs, wanted)
        metres = systems.metres_per_unit(crs)
        anchor, cell = (0.0, 0.0), None
        if rasters:
            dataset = rasters[0].raster.dataset
            if own == crs and dataset.transform.is_rectilinear:
                anchor, cell = (extent[0], extent[3]), dataset.res
            area = _cell_area(rasters[0], crs)
        else:
            area = outline.area if outline else np.prod(np.ptp(np.reshape(wanted, (2, 2)), 0))
            area /= _CELLS_IN_A_BOUNDARY
    if resolution or not cell:
        side = resolution or float(f"{np.sqrt(area) * metres:.2g}")
        cell = (side / metres, side / metres)
    grid = Grid.covering(wanted, anchor, cell)
    return Geometry(crs, systems.name_of(crs), metres, extent, grid, named)


def _cell_area(layer: RasterLayer, crs: str | None) -> float:
    dataset = layer.raster.dataset
    row, column = dataset.height // 2, dataset.width // 2
    corners = [dataset.transform @ (column + c, row + r) for c, r in ((0, 0), (1, 0), (0, 1))]
    moved = systems.move(np.array(corners), layer.crs, crs)
    return abs(float(np.linalg.det(moved[1:] - moved[0])))
