"""Coordinate systems: their names, and points and boxes moved from one to another.

A system is a text that PROJ understands, or None for plain local coordinates in metres.
Points are the rows of an array, with the easting or longitude first.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Box

# Longitude and latitude as a GPS gives them.
WGS84 = "EPSG:4326"
# PROJ's confidence, in percent, that two systems are equivalent although their names differ.
_EQUIVALENT = 70
# A longer text is a full description of a system, and no code that is worth showing.
_LONGEST_CODE = 29
_UNKNOWN_DATUM = re.compile(r"(?i)unknown|not.specified|undefined|unnamed")
# A map's scale is measured over this distance, within which it hardly changes.
_SCALE_STEP_METRES = 100
UTM_WIDTH_DEGREES = 6
# The EPSG codes of zone 1, which starts at 180° west. The other zones follow in order.
_FIRST_UTM_NORTH = 32601
_FIRST_UTM_SOUTH = 32701


class PlacedFile(NamedTuple):
    """A file with its coordinate system, if it has one, and the box around its data.

    `key` is the section of the config whose `crs` can give it a system.
    """

    file: str
    key: str
    crs: str | None
    box: Box


def checked(crs: Any, key: str) -> str | None:
    """Return the system in its shortest exact form, or None for plain local coordinates.

    `key` is the setting that names the system, for the error if it is none.
    """
    if crs is None:
        return None
    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        text = f'"{crs}" is not a coordinate system. Write it like "EPSG:28992".'
        raise StratawiseError(text, key=key) from None
    if not (system.is_geographic or system.is_projected):
        return None
    return _shortest_form(system.to_2d())


@cache
def _shortest_form(system: CRS) -> str:
    """Return a system's code, or else its full description. The search can take a second."""
    authority = system.to_authority(min_confidence=_EQUIVALENT)
    if authority:
        code = ":".join(authority)
        # PROJ also offers systems that share the ellipsoid, which may lie hundreds of metres away.
        if has_datum(system) or CRS(code).datum == system.datum:
            return code
    return system.to_wkt()


def has_datum(system: CRS) -> bool:
    """Return whether the system names its datum, and not only an ellipsoid."""
    return system.datum is not None and not _UNKNOWN_DATUM.search(system.datum.name)


def name_of(crs: str | None) -> str:
    """Return the system's name for messages and reports, with its code if it has one."""
    if crs is None:
        return "local coordinates in metres"
    if len(crs) > _LONGEST_CODE:
        return CRS(crs).name
    return f"{CRS(crs).name} ({crs})"


def metres_per_unit(crs: str | None) -> float:
    """Return the length in metres of one unit of a projected or local system."""
    return float(CRS(crs).axis_info[0].unit_conversion_factor) if crs else 1.0


def is_geographic(crs: str | None) -> bool:
    """Return whether the system is in longitude and latitude."""
    return bool(crs and CRS(crs).is_geographic)


def scale_factors(crs: str, x: float, y: float) -> Floats:
    """Return the most and the least that the map makes of a metre on the ground at a point.

    These are the semi-axes of Tissot's indicatrix, and their product is the scale of areas.
    """
    step = _SCALE_STEP_METRES / metres_per_unit(crs)
    start_and_ends = np.array([[x, y], [x + step, y], [x, y + step]])
    longitude, latitude = move(start_and_ends, crs, WGS84).T
    bearing, _, metres = Geod(ellps="WGS84").inv(
        longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:]
    )
    # The metres east and north on the ground, for the step in x and for that in y.
    directions = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    ground_steps = np.nan_to_num(metres * directions)
    shortest_and_longest = np.linalg.svd(ground_steps, compute_uv=False)[::-1]
    # A point that does not project has steps of no length, and gets a huge scale.
    return np.asarray(_SCALE_STEP_METRES / np.maximum(shortest_and_longest, 1e-9))


@cache
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def move(xy: Floats, source: str | None, target: str | None) -> Floats:
    """Return the points in the target system. If either is local, they stay as they are."""
    if source is None or target is None or source == target:
        return xy
    transformer = _transformer(source, target)
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def move_east_of(xy: Floats, source: str | None, target: str | None, west: float) -> Floats:
    """Return a copy of the points in the target system, with any longitudes from `west` on.

    A layer's longitudes may run from 0 to 360, or on past 180, and points must follow suit.
    """
    moved = move(xy, source, target).copy()
    if is_geographic(target):
        moved[:, 0] = west + (moved[:, 0] - west) % 360
    return moved


def move_box(box: Box, source: str | None, target: str | None) -> Box:
    """Return the box in the target system that encloses a box in the source system."""
    if source is None or target is None or source == target:
        return box
    return _transformer(source, target).transform_bounds(*box)


def in_degrees(box: Box, crs: str | None) -> Box:
    """Return the box as west, south, east and north. Across 180°, east runs on past it."""
    west, south, east, north = move_box(box, crs, WGS84)
    if east < west:
        east += 360
    return west, south, east, north


def middle_in_degrees(degrees: Box) -> tuple[float, float]:
    """Return the longitude, from -180 to 180, and the latitude of the middle of a box."""
    west, south, east, north = degrees
    longitude = ((west + east) / 2 + 180) % 360 - 180
    latitude = (south + north) / 2
    return longitude, latitude


def utm_zone(degrees: Box) -> str:
    """Return the UTM zone in which the middle of a box lies."""
    longitude, latitude = middle_in_degrees(degrees)
    first_zone = _FIRST_UTM_NORTH if latitude >= 0 else _FIRST_UTM_SOUTH
    return f"EPSG:{first_zone + int((longitude + 180) // UTM_WIDTH_DEGREES)}"


def overlaps(box: Box, crs: str | None, layer_box: Box, layer_crs: str | None) -> list[Box]:
    """Return the parts of a layer's box that another box covers, in the layer's system.

    Longitudes repeat, so there are two parts where the box lies across the layer's seam.
    """
    left, bottom, right, top = move_box(box, crs, layer_crs)
    shifts = [0]
    if is_geographic(layer_crs):
        shifts = [-360, 0, 360]
        if right < left:
            right += 360
    layer_left, layer_bottom, layer_right, layer_top = layer_box
    shared_bottom = max(bottom, layer_bottom)
    shared_top = min(top, layer_top)
    parts = []
    for shift in shifts:
        shared_left = max(left + shift, layer_left)
        shared_right = min(right + shift, layer_right)
        if shared_left <= shared_right and shared_bottom <= shared_top:
            parts.append((shared_left, shared_bottom, shared_right, shared_top))
    return parts


def box_of(xy: Floats) -> Box:
    """Return the box around the points, leaving out missing coordinates."""
    left, bottom = np.nanmin(xy, axis=0)
    right, top = np.nanmax(xy, axis=0)
    return float(left), float(bottom), float(right), float(top)


def centre_of(box: Box) -> Floats:
    """Return x and y of the middle of a box."""
    return np.asarray(np.reshape(box, (2, 2)).mean(axis=0))


def longer_side(box: Box) -> float:
    """Return the width or the height of a box, whichever is greater."""
    left, bottom, right, top = box
    return max(right - left, top - bottom)


def widened(box: Box, margin: float = 0) -> Box:
    """Return the box, widened on all sides by its longer side and a margin."""
    left, bottom, right, top = box
    extra = longer_side(box) + margin
    return left - extra, bottom - extra, right + extra, top + extra


def share_near(xy: Floats, box: Box) -> float:
    """Return the share of the points that lie no further from the box than its longer side."""
    left, bottom, right, top = widened(box)
    near = (xy >= np.array([left, bottom])) & (xy <= np.array([right, top]))
    return float(near.all(axis=1).mean())


def fits_degrees(box: Box) -> bool:
    """Return whether the box could be in degrees, with longitudes from -180 or from 0."""
    west, south, east, north = box
    # The outer cells of a global raster can reach a little beyond the globe.
    return west >= -181 and east <= 361 and south >= -91 and north <= 91
