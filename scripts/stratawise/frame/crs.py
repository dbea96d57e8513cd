"""Coordinate systems: which one to work in, and what is wrong when data do not line up."""

import re
import warnings
from functools import cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Box

# A projection that misstates areas or distances by more than this is not worked in. National
# grids and the continental Albers systems pass; Web Mercator and MODIS sinusoidal do not.
_AREA_TOLERANCE, _DISTANCE_TOLERANCE = 0.02, 0.015
# What a handheld GPS is off by anyway.
_GPS_METRES = 5
# A system is often used somewhat beyond its stated area, so that has some slack.
_UTM_WIDTH_DEGREES, _SLACK_DEGREES = 6, 10


def checked(crs: Any, key: str) -> str | None:
    """The system in its shortest exact form, or None for plain local coordinates."""
    if crs is None:
        return None
    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        raise StratawiseError(
            f'"{crs}" is not a coordinate system. Write it like "EPSG:28992".', key=key
        ) from None
    if not (system.is_geographic or system.is_projected):
        return None
    system = system.to_2d()
    code = system.to_authority(min_confidence=70)
    # PROJ also offers systems that share the ellipsoid, which may lie hundreds of metres away.
    if code and (_has_datum(system) or CRS(":".join(code)).datum == system.datum):
        return ":".join(code)
    return system.to_wkt()


def _has_datum(system: CRS) -> bool:
    return not re.search(
        r"(?i)unknown|not.specified|undefined|unnamed",
        system.datum.name if system.datum else "unknown",
    )


def name_of(crs: str | None) -> str:
    if crs is None:
        return "local coordinates in metres"
    return CRS(crs).name + (f" ({crs})" if len(crs) < 30 else "")


def metres_per_unit(crs: str | None) -> float:
    return float(CRS(crs).axis_info[0].unit_conversion_factor) if crs else 1.0


def fits_degrees(box: Box) -> bool:
    return box[0] >= -181 and box[2] <= 361 and box[1] >= -91 and box[3] <= 91


def check_degrees(box: Box, crs: str | None, origin: str, setting: str) -> None:
    if is_geographic(crs) and not fits_degrees(box):
        swapped = fits_degrees((box[1], box[0], box[3], box[2]))
        cause = (
            "Swap x and y: longitude comes first."
            if swapped
            else (f"They look projected: name their system in `{setting}.crs`.")
        )
        raise StratawiseError(f"the coordinates are not longitude and latitude. {cause}", origin)


def working_crs(crs: str | None, box: Box, box_crs: str | None) -> str | None:
    """The system itself if it suits distances and areas, or else a metric one for the box."""
    if crs is None:
        return None
    west, south, east, north = degrees = in_degrees(box, box_crs)
    if not np.isfinite(degrees).all():
        text = f"the frame's coordinates do not lie in {name_of(box_crs)}. Check it."
        raise StratawiseError(text, key="study.crs")
    longitude, latitude = ((west + east) / 2 + 180) % 360 - 180, (south + north) / 2
    metric = f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6)}"
    if east - west > _UTM_WIDTH_DEGREES or abs(latitude) >= 80:
        centre = f"+lat_0={latitude:.1f} +lon_0={longitude:.1f}"
        description = CRS(f"+proj=laea {centre} +datum=WGS84 +units=m").to_json_dict()
        description["name"] = f"Lambert azimuthal equal-area about {latitude:.1f}, {longitude:.1f}"
        metric = CRS.from_json_dict(description).to_wkt()
    if not CRS(crs).is_projected:
        return metric
    own = move_box(box, box_crs, crs)
    fit = max(_distortion(metric, move_box(box, box_crs, metric)), 1)
    # Under a wrong label, reprojecting would only spread the fault.
    return crs if _distortion(crs, own) <= fit or doubt(crs, own) else metric


def in_degrees(box: Box, crs: str | None) -> Box:
    """West, south, east and north. Across 180°, east runs on past it."""
    west, south, east, north = move_box(box, crs, "EPSG:4326")
    return west, south, east + 360 * (east < west), north


def scales(crs: str, x: float, y: float) -> Floats:
    """The most and the least that the map makes of a metre on the ground there, by direction."""
    step = 100 / metres_per_unit(crs)
    lon, lat = move(np.array([[x, y], [x + step, y], [x, y + step]]), crs, "EPSG:4326").T
    bearing, _, metres = Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])
    moves = np.nan_to_num(
        metres * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    )
    return np.asarray(100 / np.maximum(np.linalg.svd(moves, compute_uv=False)[::-1], 1e-9))


def _distortion(crs: str, box: Box) -> float:
    """The worst in the box's middle and quarters, as a share of what is tolerated."""
    places = (
        np.array([[2, 2], [1, 1], [1, 3], [3, 1], [3, 3]]) / 4 * np.subtract(box[2:], box[:2])
        + box[:2]
    )
    found = np.array([scales(crs, x, y) for x, y in places])
    lengths, areas = np.abs(found - 1).max(), np.abs(found.prod(axis=1) - 1).max()
    return float(max(lengths / _DISTANCE_TOLERANCE, areas / _AREA_TOLERANCE))


def datum_doubt(crs: str | None, degrees: Box) -> str | None:
    """A warning if PROJ cannot say well where this system's places lie for a GPS."""
    system = CRS(crs or "EPSG:4326")
    ellipsoid = system.ellipsoid
    # A sphere, as of MODIS, takes the GPS's own latitudes; so do today's named datums, nearly.
    modern = (
        ellipsoid
        and ellipsoid.semi_major_metre == 6378137
        and (_has_datum(system) or "WGS" in ellipsoid.name)
    )
    if not (ellipsoid and ellipsoid.inverse_flattening) or modern or system.is_bound:
        return None
    longitude, latitude = (
        ((degrees[0] + degrees[2]) / 2 + 180) % 360 - 180,
        (degrees[1] + degrees[3]) / 2,
    )
    with warnings.catch_warnings(action="ignore"):
        group = TransformerGroup(
            system, "EPSG:4326", area_of_interest=AreaOfInterest(*[longitude, latitude] * 2)
        )
    metres = min((one.accuracy for one in group.transformers if one.accuracy >= 0), default=None)
    if metres is not None and metres < _GPS_METRES:
        return None
    grids = [grid.short_name for one in group.unavailable_operations for grid in one.grids]
    remedy = (
        f"Install PROJ's grid {grids[0]}"
        if grids
        else "Give the system in full, with its shift to WGS 84, in `crs`"
    )
    size = (
        "100 to 300 m, as PROJ knows no shift for its datum"
        if metres is None
        else f"about {metres:g} m"
    )
    return (
        f"Longitudes and latitudes of places in {name_of(crs)} may be off by {size}. So may the "
        f"GPS files, and layers in other systems. {remedy}, or check a known point in the field."
    )


def doubt(crs: str | None, box: Box | None) -> str | None:
    """A warning if the box lies far from the part of the world that its system is made for."""
    if not (crs and box and (area := CRS(crs).area_of_use)):
        return None
    centre = np.reshape(box, (2, 2)).mean(axis=0, keepdims=True)
    longitude, latitude = move(centre, crs, "EPSG:4326")[0]
    width = (area.east - area.west) % 360 or 360
    fits = (longitude - area.west + _SLACK_DEGREES) % 360 <= width + 2 * _SLACK_DEGREES
    if fits and area.south - _SLACK_DEGREES <= latitude <= area.north + _SLACK_DEGREES:
        return None
    return (
        f"frame: its coordinates lie far outside the region of {name_of(crs)}, which is probably "
        "a wrong label. Longitudes and latitudes in the field pack would be wrong too. Name the "
        "true system in `crs`, beside the file's `path`."
    )


@cache
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def move(xy: Floats, source: str | None, target: str | None) -> Floats:
    if source is None or target is None or source == target:
        return xy
    transformer = _transformer(source, target)
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def move_box(box: Box, source: str | None, target: str | None) -> Box:
    if source is None or target is None or source == target:
        return box
    return _transformer(source, target).transform_bounds(*box)


def is_geographic(crs: str | None) -> bool:
    return bool(crs and CRS(crs).is_geographic)


def windows_in(box: Box, crs: str | None, other: str | None, reach: Box) -> list[Box]:
    """The parts of `reach`, a box in the other system, that a box covers.

    Longitudes repeat, so there are two where the box lies across the seam.
    """
    left, bottom, right, top = move_box(box, crs, other)
    turns = (-360, 0, 360) if is_geographic(other) else (0,)
    right += 360 * (len(turns) > 1 and right < left)
    parts = [
        (
            max(left + t, reach[0]),
            max(bottom, reach[1]),
            min(right + t, reach[2]),
            min(top, reach[3]),
        )
        for t in turns
    ]
    return [part for part in parts if part[0] <= part[2] and part[1] <= part[3]]


def box_of(xy: Floats) -> Box:
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    return float(low[0]), float(low[1]), float(high[0]), float(high[1])


def share_near(xy: Floats, box: Box) -> float:
    """The share of the points that lie no further from the box than its own size."""
    size = max(box[2] - box[0], box[3] - box[1])
    near = (xy >= np.array(box[:2]) - size) & (xy <= np.array(box[2:]) + size)
    return float(near.all(axis=1).mean())


def why_apart(xy: Floats, source: str | None, crs: str | None, box: Box, setting: str) -> str:
    """The likely reason that points given in `source` miss a box in `crs`."""
    if share_near(move(xy[:, ::-1], source, crs), box) > 0.5:
        return "They fit with x and y swapped: x must be the easting or longitude."
    if fits_degrees(box_of(xy)) and not is_geographic(source):
        extra = "" if crs else ", and the frame's system in `study.crs`"
        return f'They look like longitude and latitude: set `{setting}.crs: "EPSG:4326"`{extra}.'
    return f"They are probably in another coordinate system: name it in `{setting}.crs`."
