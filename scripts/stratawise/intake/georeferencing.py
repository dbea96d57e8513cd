"""Give a place on the earth to the data sets whose files do not say where they lie."""

import re
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import listing
from stratawise.files import numbers
from stratawise.files.measurement_units import split_header
from stratawise.files.table import Table, folded
from stratawise.frame import crs as systems
from stratawise.frame.crs import PlacedFile
from stratawise.frame.crs_checks import fitting_crs, likely_systems
from stratawise.intake.data_sets import DataSet, FolderContents, PointSet
from stratawise.intake.questions import Interview

# The usual headers, by which the row of headers is found.
COORDINATE_NAMES = ["x", "y", "easting", "northing", "longitude", "latitude", "lon", "long", "lat"]
_LONGITUDE = re.compile(r"(.*[_.])?(longitude|long?|lng)([_.].*|\d*|dd)")
_LATITUDE = re.compile(r"(.*[_.])?(latitude|lat)([_.].*|\d*|dd)")
_EASTING = re.compile(r"(.*[_.])?(x|xcoord\w*|coordx|utm[xe]|east|easting|rechtswert)([_.].*)?|e")
_NORTHING = re.compile(r"(.*[_.])?(y|ycoord\w*|coordy|utm[yn]|north|northing|hochwert)([_.].*)?|n")
# Columns whose headers say nothing are coordinates only if this share of the rows fits the ground,
# and only where coordinates are so large that no measurement would fit by chance.
_SHARE_WITHOUT_HEADERS = 0.9
_LEAST_TELLING_COORDINATE = 10_000
# Of a table that has more columns of numbers, the first are tried. The pairs grow as the square.
_MOST_COLUMNS_TRIED = 12
# A layer without a system is taken for degrees if it fits them, and spans less than this.
_WIDEST_IN_DEGREES = 10
# A later reading of the coordinates replaces a more usual one only if it fits so many times better.
_CLEARLY_MORE = 1.2


class _Reading(NamedTuple):
    """Two columns of a table taken for x and y, in a system."""

    x: int
    y: int
    crs: str | None


def place_all(contents: FolderContents, interview: Interview) -> None:
    """Give each data set a system and each table its coordinates, or leave it out.

    If no raster and no polygon can be placed, the study stays in local coordinates.
    """
    maps: list[DataSet] = [*contents.rasters, *contents.shapes]
    layers = [*maps, *(points for points in contents.points if points.xy is not None)]
    for layer in layers:
        # GeoJSON passes for longitude and latitude, whatever it holds.
        if systems.is_geographic(layer.crs) and not systems.fits_degrees(layer.box):
            layer.crs = None
    _fit_systems(contents, layers, interview)
    _leave_out_misfits(contents, layers, is_local=not any(layer.crs for layer in maps))
    _locate_tables(contents, interview)


def _fit_systems(contents: FolderContents, layers: list[DataSet], interview: Interview) -> None:
    """Give a system to each layer without one, from where the others and the tables lie."""
    known = [layer.place for layer in layers if layer.crs] or _tables_in_degrees(contents.points)
    _give_systems([layer for layer in layers if not layer.crs], known, interview)


def _leave_out_misfits(contents: FolderContents, layers: list[DataSet], is_local: bool) -> None:
    """Leave out the layers with a system if the study has none, and the reverse."""
    for layer in layers:
        if layer.crs and is_local:
            contents.leave_out(layer, "the maps name no coordinate system, so it has no place.")
        elif not layer.crs and not is_local:
            contents.leave_out(layer, "it names no coordinate system, and fits none of the others.")


def _locate_tables(contents: FolderContents, interview: Interview) -> None:
    """Find the coordinates of each table that is no layer of points."""
    ground = [layer.place for layer in (*contents.rasters, *contents.shapes)]
    for points in contents.points:
        if points.xy is None and ground:
            _locate_table(contents, points, ground, interview)


def _tables_in_degrees(tables: Sequence[PointSet]) -> list[PlacedFile]:
    """Return the place of each table whose headers and values are longitudes and latitudes."""
    places = []
    for points in tables:
        for x, y in _pairs_by_header(points.table, _LONGITUDE, _LATITUDE):
            xy = _coordinates(points.table, x, y)
            if np.isfinite(xy).all(axis=1).any() and systems.fits_degrees(systems.box_of(xy)):
                places.append(PlacedFile(points.title, "", systems.WGS84, systems.box_of(xy)))
    return places


def _give_systems(
    unnamed: Sequence[DataSet], known: Sequence[PlacedFile], interview: Interview
) -> None:
    """Give the layers that name no system one in which they fit the others, or the user's."""
    by_guess: dict[str | None, list[DataSet]] = {}
    for layer in unnamed:
        guess = fitting_crs(layer.box, known) if known else _degrees_if_likely(layer)
        by_guess.setdefault(guess, []).append(layer)
    for guess, layers in by_guess.items():
        subject = listing(dict.fromkeys(layer.files[0].name for layer in layers), most=3)
        if guess:
            doubt = f"{subject}: no usable coordinate system is named. {_fits(guess)}"
        else:
            doubt = (
                f"{subject}: no usable coordinate system is named, and none could be told. Without "
                "one, the field pack has no GPS files. If you know it, set `study.crs`."
            )
        crs = interview.name_crs(f"Which coordinate system is {subject} in?", guess, doubt)
        for layer in layers:
            if crs:
                layer.assume_crs(crs)


def _fits(crs: str) -> str:
    """Return the end of a doubt about a system that was chosen because the coordinates fit it."""
    return f"The coordinates fit {systems.name_of(crs)}, so `crs` says that. Check its datum."


def _degrees_if_likely(layer: DataSet) -> str | None:
    """Return the system of a GPS if a layer's coordinates are too small to be metres."""
    is_small = systems.longer_side(layer.box) < _WIDEST_IN_DEGREES
    return systems.WGS84 if is_small and systems.fits_degrees(layer.box) else None


def _locate_table(
    contents: FolderContents, points: PointSet, ground: Sequence[PlacedFile], interview: Interview
) -> None:
    """Find the columns and the system that put a table's rows on the ground, or leave it out."""
    table = points.table
    candidates: list[str | None] = [*likely_systems(ground)] if ground[0].crs else [None]
    named_pairs = [
        *_pairs_by_header(table, _EASTING, _NORTHING),
        *_pairs_by_header(table, _LONGITUDE, _LATITUDE),
    ]
    swapped_pairs = [(y, x) for x, y in named_pairs]
    reading = _best_reading(table, [*named_pairs, *swapped_pairs], candidates, ground, 0)
    if not reading:
        other_pairs = list(permutations(_large_columns(table), 2))
        reading = _best_reading(table, other_pairs, candidates, ground, _SHARE_WITHOUT_HEADERS)
    if reading:
        _note_doubts(points, reading, named_pairs, ground, interview)
    elif named_pairs:
        reading = _ask_for_system(points, named_pairs[0], interview)
    if not reading:
        fault = (
            "its points lie on none of the maps" if named_pairs else "its rows have no coordinates"
        )
        contents.leave_out(points, f"{fault}.")
        return
    points.settings |= {"x": table.headers[reading.x], "y": table.headers[reading.y]}
    points.xy = _coordinates(table, reading.x, reading.y)
    points.box = systems.box_of(points.xy)
    if reading.crs:
        points.assume_crs(reading.crs)


def _note_doubts(
    points: PointSet,
    reading: _Reading,
    named_pairs: Sequence[tuple[int, int]],
    ground: Sequence[PlacedFile],
    interview: Interview,
) -> None:
    """Keep a doubt if the columns or the system are not those that anyone would expect."""
    headers = points.table.headers
    if (reading.x, reading.y) not in named_pairs:
        interview.doubts.append(
            f'{points.title}: "{headers[reading.x]}" was taken for x and "{headers[reading.y]}" '
            "for y, because that puts the points on the maps."
        )
    if reading.crs and reading.crs not in (systems.WGS84, *(place.crs for place in ground)):
        interview.doubts.append(f"{points.title}: {_fits(reading.crs)}")


def _ask_for_system(
    points: PointSet, pair: tuple[int, int], interview: Interview
) -> _Reading | None:
    """Return the reading of a table's coordinates in the system that the user names, if any."""
    if not np.isfinite(_coordinates(points.table, *pair)).all(axis=1).any():
        return None
    doubt = (
        f"{points.title} has coordinates that fit none of the maps. If it belongs to the study, "
        "add it as `prior`, with its system in `prior.crs`."
    )
    question = f"The points of {points.title} fit none of the maps. Which system are they in?"
    crs = interview.name_crs(question, None, doubt)
    return _Reading(*pair, crs) if crs else None


def _pairs_by_header(
    table: Table, x_header: re.Pattern[str], y_header: re.Pattern[str]
) -> Iterator[tuple[int, int]]:
    """Yield each two columns whose headers are those of an x and a y."""
    names = [folded(split_header(header)[0]) for header in table.headers]
    x_columns = [column for column, name in enumerate(names) if x_header.fullmatch(name)]
    y_columns = [column for column, name in enumerate(names) if y_header.fullmatch(name)]
    for x in x_columns:
        yield from ((x, y) for y in y_columns if y != x)


def _large_columns(table: Table) -> list[int]:
    """Return the first columns whose numbers are as large as eastings and northings."""
    columns = []
    for column, header in enumerate(table.headers):
        is_large = np.abs(table.measurements(column).values) > _LEAST_TELLING_COORDINATE
        if header and is_large.sum() > _SHARE_WITHOUT_HEADERS * len(table):
            columns.append(column)
    return columns[:_MOST_COLUMNS_TRIED]


def _coordinates(table: Table, x: int, y: int) -> Floats:
    """Return two columns as numbers, also where they are degrees and minutes. Other text is NaN."""
    xy = np.column_stack([table.measurements(column).values for column in (x, y)])
    for axis, column in enumerate((x, y)):
        cells = table.text(column)
        for row in np.flatnonzero(np.isnan(xy[:, axis])):
            angle = numbers.degrees(cells[row])
            if angle:
                xy[row, axis] = angle[0]
    return xy


def _best_reading(
    table: Table,
    pairs: Sequence[tuple[int, int]],
    candidates: Sequence[str | None],
    ground: Sequence[PlacedFile],
    least_share: float,
) -> _Reading | None:
    """Return the first reading that puts the most rows on the ground, if over `least_share`."""
    best = None
    # A map of the world would take any points, so each distinct map has a vote.
    places = list({(place.crs, place.box): place for place in ground}.values())
    best_votes = 0.0
    for x, y in pairs:
        xy = _coordinates(table, x, y)
        for crs in candidates:
            shares = [_share_within(xy, crs, place) for place in places]
            if max(shares) > least_share and sum(shares) > _CLEARLY_MORE * best_votes:
                best = _Reading(x, y, crs)
                best_votes = sum(shares)
    return best


def _share_within(xy: Floats, crs: str | None, place: PlacedFile) -> float:
    """Return the share of the points in `crs` that lie in the box of a data set."""
    with np.errstate(invalid="ignore"):
        moved = systems.move_east_of(xy, crs, place.crs, west=place.box[0])
    is_within = ((moved >= place.box[:2]) & (moved <= place.box[2:])).all(axis=1)
    if systems.is_geographic(crs):
        is_within &= np.abs(xy[:, 0]) <= 360
    return float(is_within.sum() / max(len(xy), 1))
