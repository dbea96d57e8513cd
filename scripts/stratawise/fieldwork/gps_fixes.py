"""Where a file says that its sites were sampled."""

import re
from collections.abc import Iterator

import numpy as np

from stratawise.arrays import Floats
from stratawise.fieldwork.lab_table import LabTable
from stratawise.files import numbers
from stratawise.files.table import folded
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry

_GPS = "EPSG:4326"
# ODK and Kobo: latitude, longitude, altitude and accuracy.
_GEOPOINT = re.compile(r"(-?\d+\.\d+) (-?\d+\.\d+) -?[\d.]+ [\d.]+")


def fixes_of(lab: LabTable, geometry: Geometry, notes: list[str]) -> Iterator[Floats]:
    """For each way in which the table gives places, those of its rows in the plan's system."""
    table = lab.table
    if table.geometry is not None:
        from shapely import centroid, get_coordinates

        points, rows = get_coordinates(centroid(table.geometry.to_numpy()), return_index=True)
        xy = np.full((len(table), 2), np.nan)
        xy[rows] = systems.move(points, systems.checked(table.geometry.crs, "crs"), geometry.crs)
        yield xy
    for columns, xy, crs in _given(lab, notes):
        lab.used.update(columns)
        xy[(xy == 0).all(axis=1)] = np.nan
        known = np.isfinite(xy).all(axis=1)
        if not known.any():
            continue
        if not crs:
            plain = geometry.extent and systems.share_near(xy[known], geometry.extent) > 0.5
            degrees = geometry.crs and not plain and systems.fits_degrees(systems.box_of(xy[known]))
            crs = _GPS if degrees else geometry.crs
        if crs and not geometry.crs:
            notes.append(
                f"{table.cite()}: its positions were not checked, since the plan has no coordinate "
                "system."
            )
            continue
        xy[known] = systems.move(xy[known], crs, geometry.crs)
        yield xy


def _given(lab: LabTable, notes: list[str]) -> Iterator[tuple[list[int], Floats, str | None]]:
    table = lab.table

    def read(column: int) -> Floats:
        found, angles = (
            table.measurements(column, lab.real),
            list(map(numbers.degrees, table.text(column))),
        )
        notes.extend([] if any(angles) else [str(problem) for problem in found.problems[:2]])
        return np.array(
            [
                angle[0] if angle else value
                for angle, value in zip(angles, found.values, strict=True)
            ]
        )

    def ending(word: str) -> list[int]:
        fits = re.compile(rf".*[_:/.]{word}(measure)?").fullmatch
        return [
            k
            for k, header in enumerate(table.headers)
            if fits(folded(header)) and k not in lab.irrelevant
        ]

    own = systems.checked(lab.settings.crs, "field.crs")
    pairs = [
        (pair, own) for pair in zip(lab.columns("actual_x"), lab.columns("actual_y"), strict=False)
    ]
    lon, lat = (
        lab.columns(f"actual_{word[:3]}") + ending(word) for word in ("longitude", "latitude")
    )
    pairs += [(pair, _GPS) for pair in zip(lon, lat, strict=False)]
    for pair, crs in pairs:
        # A layer's own x and y are those of the plan, and its geometry is what the crew moved.
        planned = table.geometry is not None and folded(table.headers[pair[0]]) in ("x", "lon")
        xy = (
            np.full((len(table), 2), np.nan)
            if planned
            else np.column_stack([read(k) for k in pair])
        )
        yield list(pair), xy, crs
    for column in set(range(len(table.headers))) - lab.irrelevant:
        if any(
            isinstance(cell, str) and _GEOPOINT.fullmatch(cell)
            for cell in table.columns[column][:200]
        ):
            points = map(_GEOPOINT.fullmatch, table.text(column))
            yield (
                [column],
                np.array([(p[2], p[1]) if p else ("nan", "nan") for p in points], float),
                _GPS,
            )
