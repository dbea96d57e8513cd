"""Tell the measurements in a table of points from its bookkeeping."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.numbers import likely_codes
from stratawise.files.table import Table
from stratawise.intake.data_sets import PointSet
from stratawise.lab.vocabulary import HEADERS
from stratawise.measurements.depths import layers_of
from stratawise.measurements.headings import squeezed

# A model needs this many values.
_FEWEST_VALUES = 15
# A column with fewer distinct values is taken for codes or scores.
_FEWEST_DISTINCT_VALUES = _FEWEST_VALUES // 2
# Serial numbers have gaps, but use at least this share of the numbers in their range.
_LEAST_SHARE_OF_SERIALS = 0.5
# Coordinates in another system follow the first ones all but exactly: this share of their variance.
_EXPLAINED_BY_PLACE = 0.9999
# A column was read from a raster if half its values are nearer to it than this many deviations.
_READ_FROM_A_RASTER = 0.03
# In centimetres: the layer that carbon accounts and most soil surveys report.
_TOPSOIL = (0.0, 30.0)

# A header with one of these words is no measurement, whatever its values.
_NO_MEASUREMENT = {
    "a number of the sample": r"[fou]?id|objectid|no|nr|num|number|code|key|label|barcode|index",
    "a time": r"year|month|day|date|time|timestamp|datetime|utc|hour|doy|week|secs?|seconds",
    "the quality of a GPS fix": r"[hvpgt]dop|accuracy|acc|precision|sats?|satellites|fix|[hv]rms",
    "a height or a motion": r"altitude|alt|elevation|elev|ele|msl|speed|heading|bearing|course",
    "a coordinate": r"latitude|longitude|lat|lon|lng|easting|northing|[xy]coord|coords?|utm",
}
# These words say so only if they are the whole header: "plot yield" is a measurement.
_WHOLE_HEADERS = re.compile(
    r"[xyz]|long|stratum|zone|class|plot|site|sample|point|station|profile|block|row|col|rep"
    r"|top|bottom|upper|lower|from|to|track|pass|cat|fold"
    r"|(sample|lab|site|plot|point|serial|profile|job)(id|no|nr|num|number|code)"
    r"|gps(time|alt|altitude|height)"
)
# What surveys of soil and crops are usually for. Such columns are offered first, in this order.
_USUAL_TARGETS = [
    re.compile(words)
    for words in (
        r"s?oc|toc|s?om|carbon|organic|humus|corg",
        "ph",
        "clay|ec|cec|yield|pb|zn|cd|as|cu|lead|zinc|cadmium|arsenic|copper",
    )
]


@dataclass
class MeasuredColumn:
    """A column that could be a target, or an analyte in a table with a row for each result."""

    header: str
    unit: str | None
    # NaN where a value is missing.
    values: Floats

    @property
    def words(self) -> list[str]:
        """The words of its header, without the unit."""
        return header_words(self.header)

    @property
    def rank(self) -> int:
        """The place of its kind among the usual targets, or the last place."""
        is_usual = [any(map(usual.fullmatch, self.words)) for usual in _USUAL_TARGETS]
        return [*is_usual, True].index(True)

    @property
    def is_usual(self) -> bool:
        """Whether it is of a kind that surveys are usually for."""
        return self.rank < len(_USUAL_TARGETS)


@dataclass
class ColumnRoles:
    """The columns of a table of points, by what they hold."""

    # The likeliest targets come first.
    measured: list[MeasuredColumn] = field(default_factory=list)
    # For each column of numbers that is no measurement, what it is.
    set_aside: dict[str, str] = field(default_factory=dict)
    # The numbers that seem to stand for a missing value.
    missing_codes: list[float] = field(default_factory=list)
    # Each row's top and bottom in centimetres, or NaN.
    layers: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def of(cls, points: PointSet) -> "ColumnRoles":
        """Judge each column by its values, and by its header where values cannot tell."""
        table = points.table
        roles = cls()
        depth_columns: set[int] = set()
        with suppress(StratawiseError):
            roles.layers, depth_columns, _ = layers_of(table, np.ones(len(table), bool), {})
        analytes = _analytes_in_rows(table)
        for analyte in analytes:
            roles._add(analyte, points.xy, role=None)
        if not analytes:
            for column in _columns_of_numbers(points, depth_columns):
                roles._add(column, points.xy, _role_by_header(column.header))
        roles.measured.sort(key=lambda column: column.rank)
        return roles

    def _add(self, column: MeasuredColumn, xy: Floats, role: str | None) -> None:
        """Enter a column as set aside if its header gave it a `role` or its values do."""
        is_code = likely_codes(column.values)
        codes = column.values[is_code].tolist()
        column.values[is_code] = np.nan
        role = role or _role_by_values(column.values, xy)
        if role:
            self.set_aside[column.header] = role
            return
        self.measured.append(column)
        self.missing_codes = sorted({*self.missing_codes, *codes})

    @property
    def depth(self) -> list[float] | None:
        """The top and the bottom of the soil to plan for, if the rows are of several layers.

        It is the usual topsoil if most places reach so deep, and otherwise the commonest top layer.
        """
        layers = self.layers[np.isfinite(self.layers).all(axis=1)]
        if len(np.unique(layers, axis=0)) < 2:
            return None
        top_layers = layers[layers[:, 0] == layers[:, 0].min()]
        holds_the_bottom = (layers[:, 0] < _TOPSOIL[1]) & (layers[:, 1] >= _TOPSOIL[1])
        if top_layers[0, 0] == _TOPSOIL[0] and holds_the_bottom.sum() > len(top_layers) / 2:
            return list(_TOPSOIL)
        distinct, counts = np.unique(top_layers, axis=0, return_counts=True)
        return list(distinct[counts.argmax()].tolist())

    def set_aside_covariates(self, at_points: Mapping[str, Floats]) -> None:
        """Set aside the columns that were read from rasters, whose values are given by name.

        If that would leave no column, the rasters were rather made from the columns.
        """
        sources = {}
        for column in self.measured:
            for name, values in at_points.items():
                if _was_read_from(column.values, values):
                    sources[column.header] = f"read from {name}"
        if len(sources) < len(self.measured):
            self.set_aside |= sources
            self.measured = [column for column in self.measured if column.header not in sources]


def _columns_of_numbers(points: PointSet, depth_columns: set[int]) -> Iterator[MeasuredColumn]:
    """Yield each column that holds mostly numbers, other than the coordinates and the depths."""
    table = points.table
    coordinates = (points.settings.get("x"), points.settings.get("y"))
    for column, header in enumerate(table.headers):
        if not header or header in coordinates or column in depth_columns:
            continue
        results = table.measurements(column)
        if np.isfinite(results.values).sum() > len(results.problems):
            yield MeasuredColumn(header, _as_unit(table.unit(column)), results.values.copy())


def _analytes_in_rows(table: Table) -> list[MeasuredColumn]:
    """Return each analyte of a table with a row for each result, or none for any other table."""
    name_column = _column_for("analyte", table)
    value_column = _column_for("value", table)
    if name_column is None or value_column is None:
        return []
    names = pd.Series(table.text(name_column))
    values = table.measurements(value_column, by=list(names)).values
    unit_column = _column_for("unit", table)
    units = pd.Series(table.unit(value_column) or "", names.index)
    if unit_column is not None:
        units = pd.Series(table.text(unit_column))
    return [
        MeasuredColumn(
            name, _as_unit(units[names == name].mode()[0]), np.where(names == name, values, np.nan)
        )
        for name in names[names != ""].unique()
    ]


def _column_for(role: str, table: Table) -> int | None:
    """Return the column with the most usual of the headers that labs have for a role."""
    headers = [squeezed(header) for header in table.headers]
    return next((headers.index(usual) for usual in HEADERS[role] if usual in headers), None)


def _as_unit(text: str | None) -> str | None:
    """Return a text if it has the form of a unit."""
    return text if text and looks_like_unit(text) else None


def header_words(text: str) -> list[str]:
    """Return the words of a header or a name in lower case, as in LabNumber or lab_number."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", split_header(text)[0])
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def _role_by_header(header: str) -> str | None:
    """Return what a column holds if its header says that it is no measurement."""
    words = header_words(header)
    # NO3 is nitrate, and a number of worms is a count.
    has_formula = re.search(r"NO[23x]|(?i:no[23]|(number|no|nr|num)[ ._]of[ ._])", header)
    for role, telling_words in _NO_MEASUREMENT.items():
        if not has_formula and any(re.fullmatch(telling_words, word) for word in words):
            return role
    return "bookkeeping" if _WHOLE_HEADERS.fullmatch("".join(words)) else None


def _role_by_values(values: Floats, xy: Floats) -> str | None:
    """Return what a column holds if its values show that it is no measurement."""
    is_known = np.isfinite(values)
    known = values[is_known]
    distinct = np.unique(known)
    if len(known) < _FEWEST_VALUES:
        return "too few values"
    if len(distinct) < _FEWEST_DISTINCT_VALUES:
        return "too few distinct values"
    is_serial = len(distinct) == len(known) and not (distinct % 1).any()
    if is_serial and len(distinct) > _LEAST_SHARE_OF_SERIALS * np.ptp(distinct):
        return "a number of the sample"
    if _counts_up(known):
        return "a time or a running number"
    is_located = is_known & np.isfinite(xy).all(axis=1)
    return "a coordinate" if _follows_the_place(values[is_located], xy[is_located]) else None


def _counts_up(values: Floats) -> bool:
    """Return whether values rise from row to row as times and counters do.

    A table may also be sorted by a measurement, but that has decimals and varies widely.
    """
    is_rising = (np.diff(values) >= 0).all()
    return bool(is_rising and (not (values % 1).any() or np.ptp(values) < values.min() / 100))


def _follows_the_place(values: Floats, xy: Floats) -> bool:
    """Return whether values are a plane over the points, as coordinates in any system are."""
    if len(values) < _FEWEST_VALUES:
        return False
    deviations = values - values.mean()
    offsets = xy - xy.mean(axis=0)
    residuals = deviations - offsets @ np.linalg.lstsq(offsets, deviations)[0]
    return bool(residuals.var() <= (1 - _EXPLAINED_BY_PLACE) * deviations.var())


def _was_read_from(values: Floats, of_raster: Floats) -> bool:
    """Return whether a column has a raster's values at the points, but for rounding."""
    differences = pd.Series(values - of_raster).abs().dropna()
    if len(differences) < _FEWEST_VALUES:
        return False
    # A column that is mostly one value, such as 0, would match any raster that is too.
    is_telling = values != np.nanmedian(values)
    typical = differences[is_telling[differences.index]].median()
    return bool(typical <= _READ_FROM_A_RASTER * np.nanstd(values))
