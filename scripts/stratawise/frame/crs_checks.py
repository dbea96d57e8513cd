"""Errors and warnings about coordinate systems that are missing, mislabelled or imprecise.

Wherever a function takes a `key`, that is the setting which names the file at fault.
"""

import json
import warnings
from collections.abc import Sequence

import numpy as np
from pyproj import CRS
from pyproj.transformer import AreaOfInterest, TransformerGroup

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, raise_all
from stratawise.frame import crs as systems
from stratawise.frame.crs import PlacedFile
from stratawise.frame.grid import Box

# What a handheld GPS is off by anyway.
_GPS_METRES = 5
# A system is often used somewhat beyond its stated area, so that has some slack.
_SLACK_DEGREES = 10
# The equatorial radius of the ellipsoids of WGS 84 and of GRS 80, which modern datums use.
_MODERN_RADIUS_METRES = 6378137


def check_degrees(box: Box, crs: str | None, file: str, key: str) -> None:
    """Refuse coordinates that are labelled as longitude and latitude, but cannot be."""
    if not systems.is_geographic(crs) or systems.fits_degrees(box):
        return
    left, bottom, right, top = box
    if systems.fits_degrees((bottom, left, top, right)):
        remedy = "Swap x and y: longitude comes first."
    else:
        remedy = f"They look projected: name their system in `{key}.crs`."
    raise StratawiseError(f"the coordinates are not longitude and latitude. {remedy}", file)


def require_both_or_neither(
    file_crs: str | None, frame_crs: str | None, file: str, key: str
) -> None:
    """Refuse a file with local coordinates in a frame that has a system, and the reverse."""
    if frame_crs and not file_crs:
        raise StratawiseError(
            f"names no coordinate system, while the frame is in "
            f"{systems.name_of(frame_crs)}. Name it in `{key}.crs` or `study.crs`.",
            file,
        )
    if file_crs and not frame_crs:
        raise StratawiseError(
            f"is in {systems.name_of(file_crs)}, but the frame names no coordinate system. "
            "Name the frame's in `study.crs`.",
            file,
        )


def require_all_named(files: Sequence[PlacedFile]) -> None:
    """Refuse the files that name no system if others do, and say in which they would fit."""
    named = [file for file in files if file.crs]
    if not named:
        return
    problems = []
    for file in files:
        if file.crs:
            continue
        fitting = fitting_crs(file.box, named)
        if fitting:
            advice = f"Its coordinates fit {systems.name_of(fitting)}. If that is right, set "
            advice += f"`{file.key}.crs: {json.dumps(fitting)}`."
        else:
            advice = f"Its coordinates do not fit that system. Name its own in `{file.key}.crs`."
        text = (
            f"names no coordinate system, while {named[0].file} is in "
            f"{systems.name_of(named[0].crs)}. {advice}"
        )
        problems.append(StratawiseError(text, file.file))
    raise_all(problems)


def likely_systems(files: Sequence[PlacedFile]) -> list[str]:
    """Return the systems that data may be in which belong with these files, the likeliest first.

    They are the files' own, then longitude and latitude, and then the files' UTM zones.
    """
    degrees = [systems.in_degrees(file.box, file.crs) for file in files]
    zones = [systems.utm_zone(box) for box in degrees if np.isfinite(box).all()]
    return list(dict.fromkeys([*(file.crs for file in files if file.crs), systems.WGS84, *zones]))


def fitting_crs(box: Box, others: Sequence[PlacedFile]) -> str | None:
    """Return a system in which a box would lie on other files, which all name theirs."""
    for crs in likely_systems(others):
        if systems.is_geographic(crs) and not systems.fits_degrees(box):
            continue
        if any(systems.overlaps(other.box, other.crs, box, crs) for other in others):
            return crs
    return None


def why_apart(
    xy: Floats, file_crs: str | None, frame_crs: str | None, frame_box: Box, key: str
) -> str:
    """Return the likely reason that a file's points miss the frame, and what to do."""
    swapped = systems.move(xy[:, ::-1], file_crs, frame_crs)
    if systems.share_near(swapped, frame_box) > 0.5:
        return "They fit with x and y swapped: x must be the easting or longitude."
    if systems.fits_degrees(systems.box_of(xy)) and not systems.is_geographic(file_crs):
        also = "" if frame_crs else ", and the frame's system in `study.crs`"
        return f'They look like longitude and latitude: set `{key}.crs: "EPSG:4326"`{also}.'
    return f"They are probably in another coordinate system: name it in `{key}.crs`."


def crs_warning(crs: str | None, box: Box | None) -> str | None:
    """Return a warning if the box lies far from the region that its system is made for."""
    if not crs or not box:
        return None
    region = CRS(crs).area_of_use
    if region is None:
        return None
    centre = systems.centre_of(box)[np.newaxis]
    longitude, latitude = systems.move(centre, crs, systems.WGS84)[0]
    # The region may lie across 180°, or go all round the globe.
    width = (region.east - region.west) % 360 or 360
    longitude_fits = (longitude - region.west + _SLACK_DEGREES) % 360 <= width + 2 * _SLACK_DEGREES
    latitude_fits = region.south - _SLACK_DEGREES <= latitude <= region.north + _SLACK_DEGREES
    if longitude_fits and latitude_fits:
        return None
    return (
        f"frame: its coordinates lie far outside the region of {systems.name_of(crs)}, which is "
        "probably a wrong label. Longitudes and latitudes in the field pack would be wrong too. "
        "Name the true system in `crs`, beside the file's `path`."
    )


def datum_warning(crs: str | None, degrees: Box) -> str | None:
    """Return a warning if PROJ cannot say well where this system's places lie for a GPS.

    `degrees` is the study's area, since the known shifts of a datum differ from place to place.
    """
    system = CRS(crs or systems.WGS84)
    if not _needs_datum_shift(system):
        return None
    longitude, latitude = systems.middle_in_degrees(degrees)
    place = AreaOfInterest(longitude, latitude, longitude, latitude)
    with warnings.catch_warnings(action="ignore"):
        shifts = TransformerGroup(system, systems.WGS84, area_of_interest=place)
    # PROJ gives an accuracy in metres, or -1 if it is unknown.
    accuracies = [shift.accuracy for shift in shifts.transformers if shift.accuracy >= 0]
    if not accuracies:
        error = "100 to 300 m, as PROJ knows no shift for its datum"
    elif min(accuracies) < _GPS_METRES:
        return None
    else:
        error = f"about {min(accuracies):g} m"
    return (
        f"Longitudes and latitudes of places in {systems.name_of(crs)} may be off by {error}. So "
        f"may the GPS files, and layers in other systems. {_datum_remedy(shifts)}, or check a "
        "known point in the field."
    )


def _needs_datum_shift(system: CRS) -> bool:
    """Return whether PROJ must look up a shift to turn the system's places into a GPS's."""
    ellipsoid = system.ellipsoid
    # A sphere, as of MODIS, takes the GPS's own latitudes.
    if ellipsoid is None or not ellipsoid.inverse_flattening:
        return False
    # So do today's named datums, nearly.
    is_named = systems.has_datum(system) or "WGS" in ellipsoid.name
    if ellipsoid.semi_major_metre == _MODERN_RADIUS_METRES and is_named:
        return False
    # A bound system brings its own shift.
    return not system.is_bound


def _datum_remedy(shifts: TransformerGroup) -> str:
    """Return what the user can do to get a better shift than those that are available."""
    missing_grids = [grid for shift in shifts.unavailable_operations for grid in shift.grids]
    if missing_grids:
        return f"Install PROJ's grid {missing_grids[0].short_name}"
    return "Give the system in full, with its shift to WGS 84, in `crs`"
