"""The choice of the coordinate system in which distances and areas are measured."""

import numpy as np
from pyproj import CRS

from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems
from stratawise.frame.crs_checks import crs_warning
from stratawise.frame.grid import Box

# A projection that misstates areas or distances by more than these shares is not worked in.
# National grids and the continental Albers systems pass; Web Mercator and MODIS sinusoidal do not.
_AREA_TOLERANCE = 0.02
_DISTANCE_TOLERANCE = 0.015
# Distortion is measured in the middle of a box, and in the middle of each of its quarters.
_TEST_POINTS = np.array([[0.5, 0.5], [0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]])

# UTM ends at 80° south, and a little further north.
_UTM_LATITUDE_LIMIT = 80


def working_crs(crs: str | None, box: Box, box_crs: str | None) -> str | None:
    """Return `crs` if it suits distances and areas in the box, or else a metric system."""
    if crs is None:
        return None
    degrees = systems.in_degrees(box, box_crs)
    if not np.isfinite(degrees).all():
        text = f"the frame's coordinates do not lie in {systems.name_of(box_crs)}. Check it."
        raise StratawiseError(text, key="study.crs")
    metric_crs = _metric_crs(degrees)
    if not CRS(crs).is_projected:
        return metric_crs
    projected_box = systems.move_box(box, box_crs, crs)
    metric_box = systems.move_box(box, box_crs, metric_crs)
    # Over a very large area the metric system is beyond the tolerances too.
    acceptable_distortion = max(_distortion(metric_crs, metric_box), 1)
    if _distortion(crs, projected_box) <= acceptable_distortion:
        return crs
    # Under a wrong label, reprojecting would only spread the fault.
    if crs_warning(crs, projected_box):
        return crs
    return metric_crs


def _metric_crs(degrees: Box) -> str:
    """Return the UTM zone of a box or, if it is too wide or polar, an equal-area projection."""
    west, _, east, _ = degrees
    longitude, latitude = systems.middle_in_degrees(degrees)
    if east - west <= systems.UTM_WIDTH_DEGREES and abs(latitude) < _UTM_LATITUDE_LIMIT:
        return systems.utm_zone(degrees)
    centre = f"+lat_0={latitude:.1f} +lon_0={longitude:.1f}"
    description = CRS(f"+proj=laea {centre} +datum=WGS84 +units=m").to_json_dict()
    description["name"] = f"Lambert azimuthal equal-area about {latitude:.1f}, {longitude:.1f}"
    return CRS.from_json_dict(description).to_wkt()


def _distortion(crs: str, box: Box) -> float:
    """Return the worst distortion of distances or areas in a box, as a share of its tolerance."""
    lower_left = box[:2]
    points = _TEST_POINTS * np.subtract(box[2:], lower_left) + lower_left
    scales = np.array([systems.scale_factors(crs, x, y) for x, y in points])
    distance_error = np.abs(scales - 1).max()
    area_error = np.abs(scales.prod(axis=1) - 1).max()
    return float(max(distance_error / _DISTANCE_TOLERANCE, area_error / _AREA_TOLERANCE))
