"""Bring an analyte's results and detection limits from the units of a file into the plan's."""

from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, setting
from stratawise.files.conversion import factor
from stratawise.files.table import Table
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.measurements.headings import heading_of, result_columns
from stratawise.measurements.stated_units import Conversions

# For each row, all units that the file gives it: in a header, in a column, or after the number.
_UnitsByRow = list[tuple[str, ...]]


class _StatedLimits(NamedTuple):
    """A detection limit or NaN for each row, with the units in its cell and in its heading."""

    values: Floats
    inline_units: dict[int, str]
    heading_units: tuple[str, ...]


class UnitConverter:
    """Converts the numbers of one `AnalyteColumn` into the unit that is wanted for its analyte.

    `table` has only the rows of these results. `inline_units` has, by row, the units that stand in
    the result's own cell, as in "12 mg/kg".
    """

    def __init__(
        self,
        layout: ResultLayout,
        results: AnalyteColumn,
        table: Table,
        inline_units: dict[int, str],
        conversions: Conversions,
    ) -> None:
        self._layout = layout
        self._results = results
        self._analyte = results.analyte
        self._table = table
        self._conversions = conversions
        self._settings = layout.lab.settings
        self._result_units = self._read_result_units(inline_units)

    def result_factors(self, rows: Flags) -> Floats:
        """Return the factor that converts the result in each of these rows, and 1 for the rest."""
        declared_unit = self._settings.units_of.get(self._analyte)
        return self._factors(self._result_units, rows, declared_unit)

    def check_share_of_stones(self, values: Floats) -> None:
        """Refuse shares of stones that have no unit and could be either per cent or fractions."""
        derivation = self._layout.derivation
        if derivation.parts.get(self._analyte) != "stones":
            return
        has_unit = (
            any(self._result_units)
            or self._analyte in self._settings.units_of
            or self._analyte in derivation.targets
        )
        if not has_unit and 0 < np.nanmax(values, initial=0) <= 1:
            advice = setting(f"field.units_of.{self._analyte}", "g/g")
            raise self._table.error(
                f"{self._analyte} may be in per cent or a fraction. For a fraction: {advice}; "
                "else %."
            )

    def detection_limits(self, rows: Flags, problems: list[StratawiseError]) -> Floats:
        """Return the detection limits of these rows in the wanted unit, or NaN where none is given.

        The first source that has a row's limit holds. A limit with no unit is in its result's.
        """
        table = self._table
        unit_columns = self._layout.companions(self._results, "limit_unit").columns
        unit_cells = table.text(unit_columns[0]) if unit_columns else [""] * len(table)
        sources = self._limits_in_columns(rows, problems) + self._limits_in_captions()

        limits = np.full(len(table), np.nan)
        for source in sources:
            limit_units = []
            for row, unit_cell in enumerate(unit_cells):
                row_units = filter(None, [source.inline_units.get(row), unit_cell])
                limit_units.append((*source.heading_units, *row_units))
            has_unit = np.array([bool(units) for units in limit_units])
            to_fill = rows & np.isnan(limits) & (source.values > 0)
            factors = self._factors(limit_units, to_fill & has_unit, declared_unit=None)
            factors *= self.result_factors(to_fill & ~has_unit)
            limits[to_fill] = (source.values * factors)[to_fill]
        return limits

    def _read_result_units(self, inline_units: dict[int, str]) -> _UnitsByRow:
        table = self._table
        heading_units = self._results.heading.units
        columns, shared = self._layout.companions(self._results, "unit")
        # The unit in a column's own header comes before one that serves the whole table.
        if not columns or (shared and heading_units):
            units_by_row = [heading_units] * len(table)
        else:
            cells = table.text(columns[0])
            stated = {cell for cell in set(cells) if not table.is_missing(cell)}
            if shared:
                self._refuse_to_convert_by_shared_unit(columns[0], stated)
            units_by_cell = {cell: (*heading_units, cell) for cell in stated}
            units_by_row = [units_by_cell.get(cell, heading_units) for cell in cells]
        for row, unit in inline_units.items():
            units_by_row[row] += (unit,)
        return units_by_row

    def _refuse_to_convert_by_shared_unit(self, column: int, units: set[str]) -> None:
        """Refuse a unit that would change the results, if it may be that of another analyte."""
        wanted = self._conversions.wanted[self._analyte]
        if not wanted or self._analyte in self._settings.units_of:
            return
        for unit in sorted(units):
            if factor(unit, wanted, self._settings.units) != 1:
                advice = setting(f"field.units_of.{self._analyte}", unit)
                raise self._layout.lab.unclear_column_error(
                    column,
                    f"gives one unit for several columns of results. If {self._analyte} is in it: "
                    f"{advice}.",
                )

    def _factors(self, units_by_row: _UnitsByRow, rows: Flags, declared_unit: str | None) -> Floats:
        """Return the factor for each of these rows, and 1 for the rest.

        A `declared_unit` overrules what the file says.
        """
        factors = np.ones(len(self._table))
        factor_by_units = {}
        for row in np.flatnonzero(rows).tolist():
            units = units_by_row[row]
            if units not in factor_by_units:
                factor_by_units[units] = self._conversions.factor(
                    self._table, row, self._analyte, units, self._settings.units, declared_unit
                )
            factors[row] = factor_by_units[units]
        return factors

    def _limits_in_columns(
        self, rows: Flags, problems: list[StratawiseError]
    ) -> list[_StatedLimits]:
        """Read these rows of each column of detection limits that belongs to the results."""
        table = self._table
        columns, shared = self._layout.companions(self._results, "detection_limit")
        if shared:
            return []
        sources = []
        for column in columns:
            limits = table.measurements(column, rows, annotated=True)
            problems.extend(limits.problems)
            heading = result_columns(table, [table.headers[column]])[column]
            sources.append(_StatedLimits(limits.values, limits.suffixes, heading.units))
        return sources

    def _limits_in_captions(self) -> list[_StatedLimits]:
        """Read the limits that stand by the results' header, each of which holds for all rows."""
        table = self._table
        sources = []
        for caption in table.captions_of(self._results.column, "limit"):
            # As a table of one cell, the caption is read by the same rules as any number.
            single_cell = Table(
                file=table.file,
                sheet=table.sheet,
                headers=[caption.title],
                columns=[[caption.cell]],
                rows=table.rows[:1],
                dialect=table.dialect,
            )
            limit = single_cell.measurements(0, annotated=True)
            title = heading_of(caption.title, caption.title)
            title_units = title.units if title else ()
            units = (*title_units, *limit.suffixes.values())
            sources.append(_StatedLimits(np.repeat(limit.values, len(table)), {}, units))
        return sources
