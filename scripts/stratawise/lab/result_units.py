"""Bring an analyte's results and detection limits from the units of a file into the plan's."""

from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, counted, listing
from stratawise.files.conditions import has_columns_of
from stratawise.files.conversion import factor, kind_of, split_basis
from stratawise.files.measurement_units import canonical, looks_like_unit, split_header
from stratawise.files.numbers import PERCENT_OR_RELATIVE
from stratawise.files.table import Table
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.units_around import unit_around
from stratawise.lab.weight_basis import as_share_of_stones, is_by_dry_mass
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
        if not self._declared_unit:
            self._refuse_words_in_header()
            self._refuse_second_kind_of_result(rows)
            self._refuse_second_kind_of_column()
        return self._factors(self._result_units, rows, self._declared_unit)

    def _refuse_words_in_header(self) -> None:
        """Ask about a header such as "Lead (leachable)", if the unit stands somewhere else."""
        header = self._table.headers[self._results.column]
        _, words = split_header(header)
        if not words or words not in self._results.heading.units:
            return
        if not self._without_wet_basis([words]) or looks_like_unit(words):
            return
        if words != self._meaning_of(words) or kind_of(words):
            return
        if any(kind_of(unit) for units in set(self._result_units) for unit in units):
            key = self._layout.lab.key
            raise self._table.error(
                f'column "{header}" may be a special kind of {self._analyte}. If it is the one '
                f"that you want, give its whole header in `{key}.analytes.{self._analyte}`. If "
                f"not, list it in `{key}.irrelevant`."
            )

    def _refuse_second_kind_of_result(self, rows: Flags) -> None:
        """Offer to leave out results such as a leachate's, if their sites have the wanted too."""
        lab = self._layout.lab
        if not self._layout.is_long or not lab.columns("unit"):
            return
        units = {units[-1] for units in set(self._result_units) if units}
        other_units = sorted(filter(self._fits_no_analyte, units))
        # A condition that has not applied to this table must be corrected first.
        if not other_units or not has_columns_of(lab.table, self._settings.keep):
            return
        unit_column = lab.columns("unit")[0]
        is_other = np.isin(self._table.text(unit_column), other_units)
        sites = np.array(lab.sites, object)[self._results.rows]
        other_sites = set(sites[rows & is_other])
        if not other_sites or not other_sites <= set(sites[rows & ~is_other]):
            return
        conditions = [lab.condition(unit_column, "!=", unit) for unit in other_units]
        if self._settings.keep:
            conditions.insert(0, f"({self._settings.keep})")
        line = self._table.dialect.own_setting("keep", " and ".join(conditions))
        count = int(np.isin(lab.table.text(unit_column), other_units).sum())
        raise self._table.error(
            f"has {self._analyte} in {listing(other_units)} as well, which measures something "
            f"else, such as a leachate. To read only the other results: {line}, which sets aside "
            f"{counted(count, 'row')}.",
            int(np.argmax(rows & is_other)),
        )

    def _refuse_second_kind_of_column(self) -> None:
        """Offer to leave out columns such as a leachate's, if the analyte has another column."""
        layout = self._layout
        if layout.is_long or not self._is_of_second_kind(self._results):
            return
        # One line must serve all analytes, since a second would take the place of the first.
        others = [results for results in layout.analyte_columns if self._is_of_second_kind(results)]
        names = [f"column {results.column + 1}" for results in others]
        line = self._table.dialect.own_setting("irrelevant", [*self._settings.irrelevant, *names])
        count = sum(bool(cell) for results in others for cell in layout.lab.cells(results.column))
        raise self._table.error(
            f"has {self._analyte} in {listing(self._results.heading.units)} as well, which "
            f"measures something else, such as a leachate. To read only the other results: {line}, "
            f"which sets aside {counted(count, 'result')}."
        )

    def _is_of_second_kind(self, results: AnalyteColumn) -> bool:
        """Return whether a column is in another kind of unit than its analyte's other column."""
        wanted_kind = kind_of(self._conversions.wanted[results.analyte])
        kinds_by_column = {
            other.column: {kind_of(self._meaning_of(unit)) for unit in other.heading.units} - {None}
            for other in self._layout.analyte_columns
            if other.analyte == results.analyte
        }
        own_kinds = kinds_by_column.pop(results.column)
        is_other_kind = bool(own_kinds) and wanted_kind not in own_kinds
        return is_other_kind and {wanted_kind} in kinds_by_column.values()

    def _fits_no_analyte(self, unit: str) -> bool:
        """Return whether a unit is known, and of another kind than any that the plan wants."""
        kind = kind_of(self._meaning_of(unit))
        if kind is None or not kind_of(self._conversions.wanted[self._analyte]):
            return False
        return all(kind != kind_of(wanted) for wanted in self._conversions.wanted.values())

    @property
    def _declared_unit(self) -> str | None:
        """The unit that the settings give the analyte, whatever the file says."""
        return self._settings.units_of.get(self._analyte)

    def stated_units(self) -> list[str]:
        """Return the unit that the settings or the file give each row, or ""."""
        if self._declared_unit:
            return [self._declared_unit] * len(self._table)
        return [units[0] if units else "" for units in self._result_units]

    def overruled_units(self) -> list[str]:
        """Return the units that the file states, and that differ from the one in the settings."""
        declared = self._declared_unit
        stated = dict.fromkeys(unit for units in set(self._result_units) for unit in units)
        return sorted(unit for unit in stated if declared and factor(unit, declared) != 1)

    def bases(self) -> list[str]:
        """Return what each row's units say that it is weighed as: "wet", "dry" or ""."""
        if self._declared_unit:
            return [self._basis_of((self._declared_unit,))] * len(self._table)
        by_units = {units: self._basis_of(units) for units in set(self._result_units)}
        return [by_units[units] for units in self._result_units]

    def _basis_of(self, units: tuple[str, ...]) -> str:
        """Return the basis that any of these units states. Wet outweighs dry."""
        return max((split_basis(self._meaning_of(unit))[1] for unit in units), default="")

    def _meaning_of(self, unit: str) -> str:
        """Return the unit that the settings say this spelling stands for, or else itself."""
        for spelling, meaning in self._settings.units.items():
            if canonical(spelling) == canonical(unit):
                return meaning
        return unit

    def _without_wet_basis(self, units: Iterable[str]) -> list[str]:
        """Return the units without a basis that is no unit, or that is dealt with afterwards."""
        wanted = self._conversions.wanted[self._analyte]
        bare_units = []
        for unit in units:
            bare_unit, basis = split_basis(self._meaning_of(unit))
            if bare_unit:
                bare_units.append(bare_unit if basis == "wet" and is_by_dry_mass(wanted) else unit)
        return bare_units

    def check_share_of_stones(self, values: Floats) -> None:
        """Refuse shares of stones that have no unit and could be either per cent or fractions."""
        derivation = self._layout.derivation
        if derivation.parts.get(self._analyte) != "stones":
            return
        has_unit = any(self.stated_units()) or self._analyte in derivation.targets
        if not has_unit and 0 < np.nanmax(values, initial=0) <= 1:
            advice = self._table.dialect.own_setting("units_of", {self._analyte: "g/g"})
            raise self._table.error(
                f"{self._analyte} may be in per cent or a fraction. None exceeds 1, so a fraction "
                f"is likelier: {advice}, for {counted(len(values), 'result')}. Otherwise write %."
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
            has_unit = np.array([bool(units) for units in limit_units], bool)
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
                beside_results = set(compress(cells, table.text(self._results.column)))
                self._refuse_to_convert_by_shared_unit(columns[0], stated & beside_results)
            units_by_cell = {cell: (*heading_units, cell) for cell in stated}
            units_by_row = [units_by_cell.get(cell, heading_units) for cell in cells]
        for row, unit in inline_units.items():
            units_by_row[row] += self._inline_unit(unit, units_by_row[row], row)
        return units_by_row

    def _inline_unit(self, unit: str, other_units: tuple[str, ...], row: int) -> tuple[str, ...]:
        """Return the unit in a result's cell. In "120 ± 10%" it may be that of the uncertainty."""
        if unit != PERCENT_OR_RELATIVE:
            return (unit,)
        wanted = self._conversions.wanted[self._analyte]
        if other_units or self._declared_unit or wanted in (None, "%"):
            return ()
        key = self._table.dialect.own_key(f"units_of.{self._analyte}")
        text = f"may be in per cent, or have a relative uncertainty. Give its unit as {key}."
        raise self._table.cell_error(self._results.column, row, text)

    def _refuse_to_convert_by_shared_unit(self, column: int, units: set[str]) -> None:
        """Refuse a unit that would change the results, if it may be that of another analyte."""
        wanted = self._conversions.wanted[self._analyte]
        if not wanted or self._declared_unit:
            return
        if any(factor(unit, wanted, self._settings.units) != 1 for unit in units):
            lab = self._layout.lab
            raise lab.unclear_column_error(
                column,
                f"gives one unit ({listing(sorted(units))}) for several columns of results. If it "
                f"is that of {self._analyte}, name the column in "
                f"`{lab.key}.columns.{self._analyte}_unit`. If not, give the unit as "
                f"{lab.table.dialect.own_key(f'units_of.{self._analyte}')}.",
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
                factor_by_units[units] = self._factor(units, declared_unit, row)
            factors[row] = factor_by_units[units]
        return factors

    def _factor(self, units: tuple[str, ...], declared_unit: str | None, row: int) -> float:
        """Return the factor for one row's units. If it has none, the text around it may."""
        stated = self._without_wet_basis([declared_unit] if declared_unit else units)
        if not stated:
            wanted = self._conversions.wanted[self._analyte]
            stated = unit_around(self._layout, self._results, wanted)
        stated = [as_share_of_stones(self._layout, self._analyte, unit) for unit in stated]
        return self._conversions.factor(
            self._table, row, self._analyte, stated, self._settings.units
        )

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
