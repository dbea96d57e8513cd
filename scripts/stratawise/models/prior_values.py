"""A target's values in the prior's table: one for each row, or for each profile of layers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.derivation import Measured
from stratawise.config.stages import FitSettings
from stratawise.errors import raise_all, setting
from stratawise.files.conversion import kind_of
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import Table
from stratawise.measurements.depths import layers_of
from stratawise.measurements.headings import Heading, result_columns
from stratawise.measurements.layer_results import profiles_of
from stratawise.measurements.plausibility import implausible
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.reference_mass import reference_masses, with_reference_masses
from stratawise.measurements.stated_units import Conversions
from stratawise.measurements.target_derivation import TargetDerivation

# A lab's qualifiers after a number: U and UJ mark a non-detect, and J an estimated value.
_NON_DETECT_FLAGS = ("U", "UJ")
_ESTIMATED_FLAG = "J"
# A message lists so many unreadable cells of a column, which is enough to show their kind.
_MOST_PROBLEMS = 10

# For each analyte, its columns by their position in the table.
_ColumnsByAnalyte = dict[str, dict[int, Heading]]


@dataclass(frozen=True)
class PriorValues:
    """The target's value at each point, and the row of the table that stands for that point.

    `reasons` says why a value is NaN, where there is more to say than that it is absent.
    """

    rows: Ints
    values: Floats
    reasons: list[str]


def wanted_headers(settings: FitSettings) -> list[str]:
    """Return the headers under which the prior may have the target, or what it is made from."""
    derivation = TargetDerivation(settings.measured)
    headers = [settings.target.column or settings.name]
    for analyte in derivation.analytes:
        headers += derivation.names_of(analyte, settings.columns)
    return headers


def prior_values(
    settings: FitSettings, table: Table, locations: Ints, notes: list[str]
) -> PriorValues:
    """Read the target's values from the prior's table, and add to `notes` what was assumed.

    `locations` has a number for each row, which the layers of one profile share.
    """
    reader = _PriorReader(settings, table, notes)
    if settings.measured:
        return reader.values_of_profiles(locations)
    return reader.values_of_rows()


@dataclass(frozen=True)
class _PriorReader:
    """Reads one target from the prior's table, and adds to `notes` as it does."""

    settings: FitSettings
    table: Table
    notes: list[str]

    @property
    def _target_header(self) -> str:
        return self.settings.target.column or self.settings.name

    def _target_column(self) -> int:
        """Return the position of the target's column, or raise the error that it is missing."""
        return self.table.column(self._target_header, f"targets.{self.settings.name}.column")

    def values_of_rows(self) -> PriorValues:
        """Read a target that has a column to itself, so that each row is a point."""
        table = self.table
        name = self.settings.name
        column = self._target_column()
        heading = result_columns(table, [table.headers[column]])[column]
        conversions = Conversions({name: self.settings.target.unit})
        values = self._read_column(name, column, heading, conversions)
        self.notes.extend(conversions.notes())
        return PriorValues(np.arange(len(table)), values, [""] * len(table))

    def values_of_profiles(self, locations: Ints) -> PriorValues:
        """Derive the target at each location from the layers and analytes measured there."""
        derivation, columns = self._find_columns()
        results, conversions = self._read_results(derivation, columns, locations)
        self._refuse_implausible(derivation, results)

        results_at = profiles_of(results, results["value"].to_numpy())
        derivation = with_reference_masses(derivation, reference_masses([(derivation, results_at)]))
        location_numbers, first_rows = np.unique(locations, return_index=True)
        values = np.full(len(first_rows), np.nan)
        reasons = [""] * len(first_rows)
        assumptions: set[str] = set()
        for point, location in enumerate(location_numbers.tolist()):
            profile = Profile(derivation, results_at.get(location, {}))
            try:
                values[point] = profile.value(self.settings.name)
            except IncompleteError as error:
                reasons[point] = error.text
            else:
                assumptions |= profile.assumed

        self.notes.extend(conversions.notes())
        for assumption in sorted(assumptions):
            self.notes.append(f"{self.table.cite()}: at some points, {assumption}.")
        return PriorValues(first_rows, values, reasons)

    def _find_columns(self) -> tuple[TargetDerivation, _ColumnsByAnalyte]:
        """Return how the target is derived from this table, and the columns of its analytes."""
        name = self.settings.name
        target = self.settings.target
        derivation = TargetDerivation(self.settings.measured).only(name)
        columns = {}
        for analyte in derivation.analytes:
            headers = derivation.names_of(analyte, self.settings.columns)
            columns[analyte] = result_columns(self.table, headers)
        absent = {analyte for analyte in columns if not columns[analyte]}

        if absent.intersection(target.inputs):
            target_columns = result_columns(self.table, [self._target_header])
            if target_columns:
                # The prior has the target itself, in place of what it is made from.
                as_measured = Measured(unit=target.unit, depth=target.depth)
                return TargetDerivation({name: as_measured}), {name: target_columns}

        # Looking up an absent column raises the error that offers the nearest header.
        for analyte in derivation.targets[name].inputs or [name]:
            if analyte not in absent:
                continue
            if analyte == name:
                self._target_column()
            else:
                self.table.column(analyte, f"field.analytes.{analyte}")
        return derivation, columns

    def _read_results(
        self, derivation: TargetDerivation, columns: _ColumnsByAnalyte, locations: Ints
    ) -> tuple[pd.DataFrame, Conversions]:
        """Return a row for each result, as `profiles_of` takes them, and the units' conversions.

        The column `position` has the result's row in the prior's table.
        """
        analyte_columns = {column for headings in columns.values() for column in headings}
        all_rows = np.ones(len(self.table), bool)
        row_layers = layers_of(self.table, all_rows, {}, analyte_columns)[0]
        conversions = derivation.conversions()
        parts = []
        for analyte, headings in columns.items():
            for column, heading in headings.items():
                values = self._read_column(analyte, column, heading, conversions)
                top, bottom = heading.layer or row_layers.T
                part = pd.DataFrame(
                    {
                        "site_id": locations,
                        "target": analyte,
                        "value": values,
                        "top": top,
                        "bottom": bottom,
                    }
                )
                parts.append(part.dropna(subset="value").reset_index(names="position"))
        return pd.concat(parts, ignore_index=True), conversions

    def _refuse_implausible(self, derivation: TargetDerivation, results: pd.DataFrame) -> None:
        """Refuse the first density or share of stones that must be in another unit."""
        problems = implausible(derivation, results)
        if problems:
            result, why = problems[0]
            advice = setting(f"prior.units_of.{results['target'][result]}", "UNIT")
            row = int(results["position"][result])
            raise self.table.error(f"{why}. If it is in another unit: {advice}.", row)

    def _read_column(
        self, analyte: str, column: int, heading: Heading, conversions: Conversions
    ) -> Floats:
        """Return an analyte's column in the wanted unit. A non-detect counts as half its limit."""
        table = self.table
        cells = table.measurements(column, annotated=True)
        non_detect = cells.non_detect.copy()
        cell_units = {}
        unreadable_rows = []
        for row, suffix in cells.suffixes.items():
            is_flag = suffix.upper() in _NON_DETECT_FLAGS
            if is_flag:
                non_detect[row] = True
            if _is_ratio_unit(suffix):
                cell_units[row] = suffix
            elif not is_flag and suffix != _ESTIMATED_FLAG:
                unreadable_rows.append(row)
        unreadable_rows += np.flatnonzero(cells.above).tolist()
        problems = cells.problems + [table.unreadable(column, row) for row in unreadable_rows]
        raise_all(problems, most=_MOST_PROBLEMS)

        if non_detect.any():
            self.notes.append(
                f"{table.cite()}: {non_detect.sum()} non-detects of {analyte} count as half their "
                "limit; those that state none are left out."
            )
        values = np.where(non_detect, cells.values / 2, cells.values)
        self._convert_units(values, analyte, heading, cell_units, conversions)
        return values

    def _convert_units(
        self,
        values: Floats,
        analyte: str,
        heading: Heading,
        cell_units: Mapping[int, str],
        conversions: Conversions,
    ) -> None:
        """Convert a column in place, from the units that its heading and its cells state."""
        prior = self.settings.sources.prior
        assert prior is not None
        declared = prior.units_of.get(analyte)
        heading_units = [unit for unit in heading.units if looks_like_unit(unit) or kind_of(unit)]
        row_units = np.array([cell_units.get(row, "") for row in range(len(self.table))])
        for unit in set(row_units[~np.isnan(values)].tolist()):
            has_unit = row_units == unit
            first_row = int(has_unit.argmax())
            stated = [*heading_units, unit] if unit else heading_units
            values[has_unit] *= conversions.factor(
                self.table, first_row, analyte, stated, self.settings.same_units, declared
            )


def _is_ratio_unit(text: str) -> bool:
    """Return whether this is a unit of one thing per another, such as mg/kg."""
    kind = kind_of(text)
    return kind is not None and bool(kind[1])
