"""Read the results in a table, wide or long, each with its flag, limit, unit and layer."""

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, counted, listing
from stratawise.files import numbers
from stratawise.files.conversion import MASS_FRACTION, PER_VOLUME, kind_of
from stratawise.files.table import Dialect, ResultColumn, Table
from stratawise.lab.qualifiers import QualifiedRows, read_qualifiers
from stratawise.lab.result_layers import with_layers
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.result_units import UnitConverter
from stratawise.lab.row_remarks import RowRemarks
from stratawise.lab.weight_basis import WeightBasis
from stratawise.measurements.labels import class_numbers
from stratawise.measurements.stated_units import Conversions

# Negative numbers that mark non-detects repeat the lab's limits, of which there are few.
_MOST_DISTINCT_LIMITS = 2
_SHORT_UNITS = ("%", "‰", "g", numbers.PERCENT_OR_RELATIVE)


class ResultReader:
    """Reads the results of one table, and gathers `problems` and `notes` about them."""

    def __init__(self, layout: ResultLayout, conversions: Conversions) -> None:
        self._layout = layout
        self._lab = layout.lab
        self._conversions = conversions
        self.problems: list[StratawiseError] = []
        self.notes: list[str] = []
        self._remarks = RowRemarks(layout, self.notes)

    def read(self) -> pd.DataFrame:
        """Return a row for each result, in the wanted unit.

        The columns are the result's `position` and `column` in the table, its analyte as `target`,
        its `value`, `non_detect`, `above_range`, the layer's `top` and `bottom`, the cell's `text`,
        and the `unit` and `basis` that the file states. The value of a result beyond the lab's
        range is the limit, or NaN if the table gives none.
        """
        parts = []
        for analyte_column in self._layout.analyte_columns:
            try:
                parts.append(self._read_column(analyte_column))
            except StratawiseError as error:
                self.problems += error.problems
        if not parts:
            return pd.DataFrame()
        results = pd.concat(parts, ignore_index=True)
        if results.empty:
            return results
        try:
            return with_layers(self._layout, results, self.notes)
        except StratawiseError as error:
            self.problems += error.problems
            return results.iloc[:0]

    def _read_column(self, results: AnalyteColumn) -> pd.DataFrame:
        """Return one analyte's results, with only the layer that their heading gives."""
        table = self._lab.table.only(results.rows)
        cells = self._cells_of(results, table)
        inline_units, inline_flags = _split_suffixes(cells.suffixes)
        flagged = self._flags_of(results, table, cells, inline_flags)
        values = np.where(flagged.rejected, np.nan, cells.values)
        above_range = flagged.above_range
        non_detect = flagged.non_detect
        non_detect |= self._negative_non_detects(results, table, values, non_detect)
        # The number of a non-detect is its limit, and zero is no limit.
        values[non_detect] = np.abs(values[non_detect])
        values[non_detect & (values == 0)] = np.nan
        has_result = non_detect | above_range | ~np.isnan(values)

        converter = UnitConverter(self._layout, results, table, inline_units, self._conversions)
        factors = converter.result_factors(has_result)
        converter.check_share_of_stones(values)
        for unit in converter.overruled_units():
            note = f"{table.cite()} gives {results.analyte} in {unit}, which `units_of` overrules."
            self.notes.append(note)
        values *= factors
        without_limit = non_detect & np.isnan(values)
        if without_limit.any():
            limits = converter.detection_limits(without_limit, self.problems)
            values[without_limit] = limits[without_limit]
        basis = WeightBasis(self._layout, results, table, self._conversions, self.notes)
        bases, dry_shares = basis.read(converter.bases(), has_result)
        values /= dry_shares

        is_converted = (factors != dry_shares).any()
        top, bottom = results.heading.layer or (np.nan, np.nan)
        all_rows = {
            "position": np.flatnonzero(results.rows),
            "column": results.column,
            "target": results.analyte,
            "value": _without_rounding_error(values) if is_converted else values,
            "non_detect": non_detect,
            "above_range": above_range,
            "top": top,
            "bottom": bottom,
            "text": table.text(results.column),
            "unit": converter.stated_units(),
            "basis": bases,
        }
        return pd.DataFrame(all_rows)[has_result]

    def _flags_of(
        self, results: AnalyteColumn, table: Table, cells: ResultColumn, inline: dict[int, str]
    ) -> QualifiedRows:
        """Return what the cells, their flags and the remarks on them say of each result."""
        has_result = ~np.isnan(cells.values) | cells.non_detect
        flagged = read_qualifiers(self._layout, results, table, inline, has_result)
        remarked = self._remarks.meanings(results, has_result & ~flagged.rejected)
        self.problems += flagged.problems + remarked.problems
        rejected = flagged.rejected | remarked.rejected
        self._report_unusable_cells(results, table, cells.problems, rejected)
        non_detect = cells.non_detect | flagged.non_detect | remarked.non_detect
        above_range = cells.above | flagged.above_range | remarked.above_range
        return QualifiedRows(non_detect & ~rejected, above_range & ~rejected, rejected, [])

    def _cells_of(self, results: AnalyteColumn, table: Table) -> ResultColumn:
        """Return a column's cells as numbers, which for labels are those of their classes."""
        target = self._layout.derivation.targets.get(results.analyte)
        if target and target.classes:
            return class_numbers(table, results.column, target)
        return table.measurements(results.column, annotated=True)

    def _report_unusable_cells(
        self,
        results: AnalyteColumn,
        table: Table,
        cell_problems: list[StratawiseError],
        rejected: Flags,
    ) -> None:
        """Note the results that the lab rejected, and report the other unreadable ones."""
        rejected_row_numbers = set(np.array(table.rows)[rejected].tolist())
        for problem in cell_problems:
            # The place ends in the row's number, as in "sheet Results, row 14".
            row_number = int((problem.place or "0").split()[-1])
            if row_number not in rejected_row_numbers:
                self.problems.append(problem)
        if rejected_row_numbers:
            self.notes.append(
                f"{table.cite()}: {results.analyte} was set aside as rejected, struck through or "
                f"not reportable in row {listing(sorted(rejected_row_numbers))}."
            )

    def _negative_non_detects(
        self, results: AnalyteColumn, table: Table, values: Floats, non_detect: Flags
    ) -> Flags:
        """Mark the negative concentrations that are non-detects: some labs write -0.5 for <0.5.

        Unless the setting `negatives` says what they are, they are a problem.
        """
        no_rows = np.zeros(len(table), bool)
        negative: Flags = (values < 0) & ~non_detect
        meaning = self._lab.settings.negatives
        if meaning == "real" or not negative.any():
            return no_rows
        unit = self._conversions.wanted[results.analyte] or next(iter(results.heading.units), "")
        if kind_of(unit) not in (MASS_FRACTION, PER_VOLUME):
            return no_rows
        if meaning == "non_detect":
            return negative
        # A per cent may be a change, and then takes many negative values.
        if "%" in unit and len(set(values[negative])) > _MOST_DISTINCT_LIMITS:
            self.notes.append(
                f"{table.cite()}: {negative.sum()} results of {results.analyte} are negative, and "
                "were used as they are."
            )
            return no_rows
        # A code for a missing value, such as -9999, has been reported as that.
        is_code = numbers.likely_codes(values)
        if (negative & ~is_code).any():
            advice = _negatives_advice(table.dialect, values[~is_code])
            row = int(np.argmax(negative & ~is_code))
            text = f"is a negative concentration. {advice}"
            self.problems.append(table.cell_error(results.column, row, text))
        return negative


def _negatives_advice(dialect: Dialect, values: Floats) -> str:
    """Return the advice on negative values, with a line if they look like detection limits."""
    limits = -values[values < 0]
    results = counted(len(limits), "result")
    lowest_result = values[values > 0].min(initial=np.inf)
    if len(set(limits)) <= _MOST_DISTINCT_LIMITS and limits.min() <= lowest_result:
        line = dialect.own_setting("negatives", "non_detect")
        return f"If that marks a non-detect: {line}, for {results}. If it was measured: real."
    return (
        f"Ask the lab whether such values ({results}) were measured or mark non-detects, and set "
        f"{dialect.own_key('negatives')} to real or non_detect."
    )


def _split_suffixes(suffixes: dict[int, str]) -> tuple[dict[int, str], dict[int, str]]:
    """Sort the texts that follow the numbers into units and flags, both by row.

    A single letter is a flag, even if it could be a unit, save for "g".
    """
    units = {}
    flags = {}
    for row, text in suffixes.items():
        if "/" in text or (kind_of(text) and len(text) > 1) or text in _SHORT_UNITS:
            units[row] = text
        else:
            flags[row] = text
    return units, flags


def _without_rounding_error(values: Floats) -> list[float]:
    """Round converted values to the 15 digits that a float holds exactly."""
    return [float(f"{value:.15g}") for value in values]
