"""Coordinate systems: which one to work in, and what is wrong when data do not line up."""

from typing import Any

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Box

# A projection that misstates areas by more than this, as Web Mercator does, is not worked in.
_AREA_TOLERANCE = 0.02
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
    return ":".join(code) if code else system.to_wkt()


def name_of(crs: str | None) -> str:
    if crs is None:
        return "local coordinates in metres"
    return CRS(crs).name + (f" ({crs})" if len(crs) < 30 else "")


def metres_per_unit(crs: str | None) -> float:
    return float(CRS(crs).axis_info[0].unit_conversion_factor) if crs else 1.0


def fits_degrees(box: Box) -> bool:
    return box[0] >= -181 and box[2] <= 361 and box[1] >= -91 and box[3] <= 91


def check_degrees(box: Box, crs: str | None, origin: str, setting: str) -> None:
    if crs and CRS(crs).is_geographic and not fits_degrees(box):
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
    west, south, east, north = move_box(box, box_crs, "EPSG:4326")
    if not np.isfinite([west, south, east, north]).all():
        raise StratawiseError(
            f"the frame's coordinates do not lie in {name_of(box_crs)}. Check it.", key="study.crs"
        )
    width = (east - west) % 360
    longitude, latitude = (west + width / 2 + 180) % 360 - 180, (south + north) / 2
    if CRS(crs).is_projected:
        scale = Proj(crs).get_factors(longitude, latitude).areal_scale
        # Under a wrong label, reprojecting would only spread the fault.
        if abs(scale - 1) < _AREA_TOLERANCE or doubt(crs, move_box(box, box_crs, crs)):
            return crs
    if width <= _UTM_WIDTH_DEGREES and abs(latitude) < 80:
        return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6)}"
    centre = f"+lat_0={latitude:.1f} +lon_0={longitude:.1f}"
    description = CRS(f"+proj=laea {centre} +datum=WGS84 +units=m").to_json_dict()
    description["name"] = f"Lambert azimuthal equal-area about {latitude:.1f}, {longitude:.1f}"
    return CRS.from_json_dict(description).to_wkt()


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


def move(xy: Floats, source: str | None, target: str | None) -> Floats:
    if source is None or target is None or source == target:
        return xy
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def move_box(box: Box, source: str | None, target: str | None) -> Box:
    if source is None or target is None or source == target:
        return box
    return Transformer.from_crs(source, target, always_xy=True).transform_bounds(*box)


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
    if fits_degrees(box_of(xy)) and not (source and CRS(source).is_geographic):
        extra = "" if crs else ", and the frame's system in `study.crs`"
        return f'They look like longitude and latitude: set `{setting}.crs: "EPSG:4326"`{extra}.'
    return f"They are probably in another coordinate system: name it in `{setting}.crs`."
