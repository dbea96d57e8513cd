"""The choice of the working system, the extent and the cells for a frame of ground."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from stratawise.config.stages import Sources
from stratawise.frame import crs as systems
from stratawise.frame.boundary import read_boundary
from stratawise.frame.crs_checks import require_all_named
from stratawise.frame.crs_choice import working_crs
from stratawise.frame.geometry import Geometry
from stratawise.frame.grid import Box, Grid
from stratawise.frame.layers import Layer, check_overlap, placed_files, rasters_among
from stratawise.frame.polygon_layer import PolygonLayer
from stratawise.frame.raster_layer import RasterLayer
from stratawise.frame.shapes import moved_shapes
from stratawise.frame.vector_features import joint_areas, read_features
from stratawise.significant_digits import two_digits

# With no raster to follow. Fine enough for compact strata, and quick to design on.
_CELLS_WITHOUT_A_RASTER = 20_000
# With fewer cells on the ground than this, strata have little to choose from.
_FEWEST_CELLS = 200
# The pixels of so coarse a raster are subdivided, to give at least this many cells.
_CELLS_IF_SUBDIVIDED = 2000
# A layer this many times larger than another is a backdrop, and not the study's area.
_BACKDROP_RATIO = 10


@dataclass(frozen=True)
class _Footprint:
    """The box around the study's ground, and the area of that ground, in a working system."""

    crs: str | None
    box: Box
    area: float


@dataclass(frozen=True)
class _StudyArea:
    """What outlines the study: its boundary or, if it has none, a layer.

    `box` and `crs` are as the file has them.
    """

    sources: Sources
    box: Box
    crs: str | None
    layer: Layer | None = None

    @classmethod
    def of(cls, sources: Sources, layers: Mapping[str, Layer]) -> "_StudyArea":
        """Return the area of the boundary, or else of the first layer that is no backdrop."""
        if sources.boundary is None:
            layer = layers[outlining_layers(layers)[0]]
            return cls(sources, layer.box, layer.crs, layer)
        features, crs = read_features(sources, sources.boundary, "frame.boundary", notes=[])
        box = shapely.total_bounds(joint_areas(features, notes=[]))
        if not np.isfinite(box).all():
            # The features enclose nothing, which `read_boundary` will report.
            box = features.total_bounds
        return cls(sources, tuple(box), crs)

    @property
    def boundary_file(self) -> list[systems.PlacedFile]:
        """Where the boundary lies, or nothing if there is none."""
        boundary = self.sources.boundary
        if boundary is None:
            return []
        return [systems.PlacedFile(boundary.origin, "frame.boundary", self.crs, self.box)]

    def footprint(self, preferred_crs: str | None) -> _Footprint:
        """Return the ground in the preferred system or, if that is unfit, in a metric one."""
        crs = working_crs(preferred_crs, self.box, self.crs or preferred_crs)
        if self.layer is None:
            boundary = read_boundary(self.sources, crs, notes=[])
            return _Footprint(crs, boundary.bounds, boundary.area)
        if isinstance(self.layer, PolygonLayer):
            shapes = moved_shapes(self.layer.polygons, self.crs, crs)
        else:
            shapes = shapely.box(*systems.move_box(self.box, self.crs, crs))
        area = float(np.sum(shapely.area(shapes)))
        return _Footprint(crs, tuple(shapely.total_bounds(shapes)), area)


def outlining_layers(layers: Mapping[str, Layer]) -> list[str]:
    """Return the names of the layers that outline a study with no boundary, rasters first.

    The first of them gives the frame its extent. Backdrops, such as a national map, are left out.
    """
    names = sorted(layers, key=lambda name: isinstance(layers[name], PolygonLayer))
    # Sizes in degrees cannot be compared with those in local coordinates.
    first_has_crs = bool(layers[names[0]].crs)
    comparable = [name for name in names if bool(layers[name].crs) == first_has_crs]
    sizes = {name: _rough_size(layers[name]) for name in comparable}
    largest_size = _BACKDROP_RATIO * min(sizes.values())
    return [name for name, size in sizes.items() if size <= largest_size]


def _rough_size(layer: Layer) -> float:
    """Return the area of a layer's box in square degrees, which serves only to compare."""
    west, south, east, north = systems.in_degrees(layer.box, layer.crs)
    return float(np.nan_to_num((east - west) * (north - south), nan=np.inf))


def choose_grid(
    sources: Sources, resolution: float | None, layers: Mapping[str, Layer]
) -> Geometry:
    """Return the geometry of a frame of ground, which covers the boundary or else the layers.

    Its cells have the `resolution` in metres, or else follow the first raster that is fine enough.
    """
    rasters = rasters_among(layers)
    study_area = _StudyArea.of(sources, layers)
    study_crs = systems.checked(sources.crs, "study.crs")
    file_systems = [*(raster.crs for raster in rasters), study_area.crs]
    input_crs = study_crs or file_systems[0]
    require_all_named([*placed_files(layers), *study_area.boundary_file])

    footprint = study_area.footprint(input_crs)
    check_overlap(layers, footprint.crs, footprint.box)
    template, is_fine_enough = _template_raster(rasters, study_area, footprint)
    if template and not study_crs and template.crs != input_crs:
        footprint = study_area.footprint(template.crs)
    subdivisions = 1
    if template and not is_fine_enough:
        subdivisions = _subdivisions(template, footprint)

    return Geometry(
        crs=footprint.crs,
        crs_name=systems.name_of(footprint.crs),
        metres_per_unit=systems.metres_per_unit(footprint.crs),
        extent=footprint.box,
        grid=_lay_grid(footprint, resolution, template, subdivisions),
        input_crs=input_crs,
        projected_input_crs=_first_projected([study_crs, *file_systems]),
        is_of_a_raster=isinstance(study_area.layer, RasterLayer),
    )


def _template_raster(
    rasters: Sequence[RasterLayer], study_area: _StudyArea, footprint: _Footprint
) -> tuple[RasterLayer | None, bool]:
    """Return the raster whose pixels the grid follows, and whether these are fine enough.

    It is the first that outlines the study or has enough pixels on the ground, or else the finest.
    """

    def pixel_area(raster: RasterLayer) -> float:
        return raster.pixel_area(footprint.crs, footprint.box)

    for raster in rasters:
        if raster is study_area.layer or footprint.area >= _FEWEST_CELLS * pixel_area(raster):
            return raster, True
    return min(rasters, key=pixel_area, default=None), False


def _subdivisions(template: RasterLayer, footprint: _Footprint) -> int:
    """Return the number of cells to cut each side of a coarse raster's pixels into."""
    pixel_area = template.pixel_area(footprint.crs, footprint.box)
    return math.ceil(math.sqrt(_CELLS_IF_SUBDIVIDED * pixel_area / footprint.area))


def _lay_grid(
    footprint: _Footprint, resolution: float | None, template: RasterLayer | None, subdivisions: int
) -> Grid:
    """Return the grid over the ground, lined up with the template's pixels where it can be."""
    metres_per_unit = systems.metres_per_unit(footprint.crs)
    anchor = (0.0, 0.0)
    if template and template.crs == footprint.crs:
        dataset = template.raster.dataset
        if dataset.transform.is_rectilinear:
            left, _, _, top = template.box
            anchor = (left, top)
            if not resolution:
                width, height = dataset.res
                cell = (width / subdivisions, height / subdivisions)
                return Grid.covering(footprint.box, anchor, cell)
    if not resolution:
        if template:
            cell_area = template.pixel_area(footprint.crs, footprint.box)
        else:
            cell_area = footprint.area / _CELLS_WITHOUT_A_RASTER
        # Two figures make a round number of metres.
        resolution = two_digits(np.sqrt(cell_area) / subdivisions * metres_per_unit)
    side = resolution / metres_per_unit
    return Grid.covering(footprint.box, anchor, (side, side))


def _first_projected(candidates: Sequence[str | None]) -> str | None:
    """Return the first of these coordinate systems that is neither local nor in degrees."""
    for crs in candidates:
        if crs and not systems.is_geographic(crs):
            return crs
    return None
