"""Read the results in a table, wide or long, each with its flag, limit, unit and layer."""

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.errors import StratawiseError, listing, setting
from stratawise.files import numbers
from stratawise.files.conversion import MASS_FRACTION, PER_VOLUME, kind_of
from stratawise.files.table import Table
from stratawise.lab.lab_table import LabTable
from stratawise.lab.qualifiers import read_qualifiers
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.result_units import UnitConverter
from stratawise.measurements.depths import layers_of
from stratawise.measurements.stated_units import Conversions

# Negative numbers that mark non-detects repeat the lab's limits, of which there are few.
_MOST_DISTINCT_LIMITS = 2
# One setting mends all rows whose layers disagree, so a few examples are enough.
_MOST_LAYER_CONFLICTS_REPORTED = 3


class ResultReader:
    """Reads the results of one table, and gathers `problems` and `notes` about them."""

    def __init__(self, layout: ResultLayout, conversions: Conversions) -> None:
        self._layout = layout
        self._lab = layout.lab
        self._conversions = conversions
        self.problems: list[StratawiseError] = []
        self.notes: list[str] = []

    def read(self) -> pd.DataFrame:
        """Return a row for each result, in the wanted unit.

        The columns are the result's `position` in the table, its analyte as `target`, its `value`,
        `non_detect`, the layer's `top` and `bottom`, and the cell's `text`. The value of a
        non-detect is its limit, or NaN if the table gives none.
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
        return results if results.empty else self._with_layers(results)

    def _read_column(self, results: AnalyteColumn) -> pd.DataFrame:
        """Return one analyte's results, with only the layer that their heading gives."""
        table = self._lab.table.only(results.rows)
        cells = table.measurements(results.column, annotated=True)
        inline_units, inline_flags = _split_suffixes(cells.suffixes)

        has_result = ~np.isnan(cells.values) | cells.non_detect
        flagged = read_qualifiers(self._layout, results, table, inline_flags, has_result)
        self.problems += flagged.problems
        self._report_unusable_cells(results, table, cells.problems, flagged.rejected)
        values = np.where(flagged.rejected, np.nan, cells.values)
        non_detect = (cells.non_detect | flagged.non_detect) & ~flagged.rejected
        above_range = (cells.above | flagged.above_range) & ~flagged.rejected

        non_detect |= self._negative_non_detects(results, table, values, non_detect)
        # The number of a non-detect is its limit, and zero is no limit.
        values[non_detect] = np.abs(values[non_detect])
        values[non_detect & (values == 0)] = np.nan

        converter = UnitConverter(self._layout, results, table, inline_units, self._conversions)
        factors = converter.result_factors(non_detect | above_range | ~np.isnan(values))
        converter.check_share_of_stones(values)
        values *= factors
        without_number = (non_detect | above_range) & np.isnan(values)
        if without_number.any():
            limits = converter.detection_limits(without_number & non_detect, self.problems)
            values[without_number] = limits[without_number]
        if above_range.any():
            self._check_above_range(results, table, above_range, values)

        kept = np.flatnonzero(non_detect | ~np.isnan(values))
        is_converted = (factors != 1).any()
        top, bottom = results.heading.layer or (np.nan, np.nan)
        texts = table.text(results.column)
        return pd.DataFrame(
            {
                "position": np.flatnonzero(results.rows)[kept],
                "target": results.analyte,
                "value": _without_rounding_error(values[kept]) if is_converted else values[kept],
                "non_detect": non_detect[kept],
                "top": top,
                "bottom": bottom,
                "text": [texts[row] for row in kept],
            }
        )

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
                f"{table.cite()}: {results.analyte} was set aside as rejected or not reportable in "
                f"row {listing(sorted(rejected_row_numbers))}."
            )

    def _negative_non_detects(
        self, results: AnalyteColumn, table: Table, values: Floats, non_detect: Flags
    ) -> Flags:
        """Mark the negative concentrations that are non-detects: some labs write -0.5 for <0.5.

        Unless `field.negatives` says what they are, they are a problem.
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
        if not numbers.likely_codes(values)[negative].all():
            text = (
                "is a negative concentration. If that marks a non-detect: "
                f"{setting('field.negatives', 'non_detect')}. If it was measured: real."
            )
            self.problems.append(table.cell_error(results.column, int(negative.argmax()), text))
        return negative

    def _check_above_range(
        self, results: AnalyteColumn, table: Table, above_range: Flags, values: Floats
    ) -> None:
        """Refuse results such as >400, unless they have a number and `field.above_range` is set."""
        without_number = above_range & np.isnan(values)
        if without_number.any():
            raise table.unreadable(results.column, int(without_number.argmax()))
        if not self._lab.settings.above_range:
            text = (
                "lies above the lab's range. Ask the lab for the value, or count it as that limit: "
                f"{setting('field.above_range', 'limit')}."
            )
            raise table.cell_error(results.column, int(above_range.argmax()), text)
        self.notes.append(
            f"{table.cite()}: {above_range.sum()} results of {results.analyte} lie above the lab's "
            "range, and count as its limit. The mean and its upper limit are therefore too low. "
            "Ask the lab to dilute and measure them again."
        )

    def _with_layers(self, results: pd.DataFrame) -> pd.DataFrame:
        """Return the results with their layers, or no results if the layers cannot be read.

        Headings, columns and ids may each give a layer, and must then agree. `field.depth` holds
        where none of them does.
        """
        lab = self._lab
        positions = results["position"].to_numpy()
        has_result = np.zeros(len(lab), bool)
        has_result[positions] = True
        not_depths = lab.irrelevant | self._layout.result_columns
        try:
            row_layers, depth_columns = layers_of(
                lab.table, has_result, lab.settings.columns, not_depths
            )
        except StratawiseError as error:
            self.problems += error.problems
            return results.iloc[:0]
        lab.used |= depth_columns

        layers = results[["top", "bottom"]].to_numpy()
        for other_layers in (row_layers[positions], _layers_in_ids(lab, positions)):
            # A depth that either side lacks is NaN, and so makes no conflict.
            in_conflict = (np.abs(layers - other_layers) > 0).any(axis=1)
            for position in positions[in_conflict][:_MOST_LAYER_CONFLICTS_REPORTED]:
                text = (
                    "gives two different layers. Name the column that does not hold in "
                    "`field.irrelevant`."
                )
                self.problems.append(lab.table.error(text, int(position)))
            layers = np.where(np.isnan(layers), other_layers, layers)
        depth = lab.settings.depth
        if depth:
            layers = np.where(np.isnan(layers), [depth[0], depth[-1]], layers)
        return results.assign(top=layers[:, 0], bottom=layers[:, 1])


def _split_suffixes(suffixes: dict[int, str]) -> tuple[dict[int, str], dict[int, str]]:
    """Sort the texts that follow the numbers into units and flags, both by row.

    A single letter is a flag, even if it could be a unit, save for "g".
    """
    units = {}
    flags = {}
    for row, text in suffixes.items():
        if "/" in text or (kind_of(text) and len(text) > 1) or text in "%‰g":
            units[row] = text
        else:
            flags[row] = text
    return units, flags


def _without_rounding_error(values: Floats) -> list[float]:
    """Round converted values to the 15 digits that a float holds exactly."""
    return [float(f"{value:.15g}") for value in values]


def _layers_in_ids(lab: LabTable, positions: Ints) -> Floats:
    """Return the top and bottom that the ids of these rows give, or NaN where they give none."""
    if not lab.settings.ids:
        return np.full((len(positions), 2), np.nan)
    parsed_ids = [lab.parsed_ids[position] for position in positions]
    return np.array([[_depth_of(parsed.top), _depth_of(parsed.bottom)] for parsed in parsed_ids])


def _depth_of(text: str) -> float:
    return float(text.replace(",", ".")) if text else np.nan
