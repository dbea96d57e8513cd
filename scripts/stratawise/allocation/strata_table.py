"""A design's strata with their sites. Only this module knows how `strata.csv` spells a column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.arrays import Floats, Ints
from stratawise.frame.unit_file import Units, pieces
from stratawise.frame.variables import SHARE, shares_of
from stratawise.hectares import SQUARE_METRES_PER_HECTARE

AREA_IN_CELLS = "area_cells"
_AREA_IN_HECTARES = "area_ha"
_VARIANCE_GROUP = "variance_group"
_ASSAYS = "assays"
# These endings follow the name of a target.
_MEAN = "_mean"
_DEVIATION = "_sd"
_CALIBRATION = "_calibration"
# This ending follows the name of an auxiliary variable, for its known mean.
_KNOWN_MEAN = "_known"

# Areas that are added up in another order, or read back from text, agree to this share.
_AREA_TOLERANCE = 1e-9


class StratumTotals(NamedTuple):
    """Each stratum's number of units, its area in cells, and its sums by area of some columns."""

    units: Ints
    area: Floats
    sums: dict[str, Floats]


@dataclass(frozen=True)
class StrataTable:
    """The strata of a design. Every array has an entry for each stratum, in the table's order."""

    # A row for each stratum: its domain, name, size and n, and what is expected of the targets.
    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def names(self) -> NDArray[Any]:
        """The strata's names."""
        return np.asarray(self.table["stratum"], object)

    @cached_property
    def _name_index(self) -> pd.Index:
        """The names as plain objects, among which pandas finds a few much sooner than in text."""
        return pd.Index(self.names, dtype=object)

    @cached_property
    def domains(self) -> NDArray[Any]:
        """The name of each stratum's domain."""
        return np.asarray(self.table["domain"], object)

    @cached_property
    def size(self) -> Floats:
        """What the sites' weights add up to: the area in cells or, in a list, the units."""
        for area in (AREA_IN_CELLS, _AREA_IN_HECTARES):
            if area in self.table:
                return np.asarray(self.table[area], float)
        return np.asarray(self.table["size"], float)

    @cached_property
    def n(self) -> Ints:
        """The number of primary sites."""
        return np.asarray(self.table["n"], int)

    @cached_property
    def groups(self) -> Ints | None:
        """The stratum that each is joined with for the variance, if the design has settled it."""
        if _VARIANCE_GROUP not in self.table:
            return None
        return self.rows_of(self.table[_VARIANCE_GROUP])

    @property
    def assay_shares(self) -> pd.Series | None:
        """The share of each stratum's sites that goes to the lab, by its name, with a sensor."""
        if _ASSAYS not in self.table:
            return None
        return pd.Series(self.table[_ASSAYS].to_numpy() / np.maximum(self.n, 1), self.names)

    @property
    def means(self) -> dict[str, Floats]:
        """The expected means, by target."""
        return self._columns_ending_in(_MEAN)

    @property
    def deviations(self) -> dict[str, Floats]:
        """The expected standard deviations, by target."""
        return self._columns_ending_in(_DEVIATION)

    @cached_property
    def calibration(self) -> dict[str, Floats]:
        """The factors on the local variance, for the targets that have them."""
        return self._columns_ending_in(_CALIBRATION)

    @cached_property
    def auxiliary_means(self) -> dict[str, Floats]:
        """The known means of the units' columns that the regression estimator uses."""
        return self._columns_ending_in(_KNOWN_MEAN)

    def _columns_ending_in(self, ending: str) -> dict[str, Floats]:
        """Return the columns whose names have this ending, by what comes before it."""
        names = [name for name in self.table if str(name).endswith(ending)]
        return {name.removesuffix(ending): self.table[name].to_numpy(float) for name in names}

    def rows_of(self, names: pd.Series) -> Ints:
        """Return the table's row for each of these names of strata, or -1 if it has none."""
        if isinstance(names.dtype, pd.CategoricalDtype):
            codes, classes = names.array.codes, names.dtype.categories
        else:
            codes, classes = names.array.factorize()
        row_of_class = self._name_index.get_indexer(pd.Index(np.asarray(classes), dtype=object))
        # A missing name has the code -1, which picks this last entry.
        row_of_class = np.append(row_of_class, -1)
        return np.asarray(row_of_class.astype(np.int32)[codes])

    def totals(self, units: Units, columns: Sequence[str] = ()) -> "StratumTotals | None":
        """Add up the units of each stratum. Return None if any unit is in none of the strata."""
        counts = np.zeros(len(self), np.int64)
        area = np.zeros(len(self))
        sums = {name: np.zeros(len(self)) for name in columns}
        for piece in pieces(units, ["stratum", SHARE, *columns]):
            rows = self.rows_of(piece["stratum"])
            if (rows < 0).any():
                return None
            share = shares_of(piece)
            counts += np.bincount(rows, minlength=len(self))
            area += np.bincount(rows, share, len(self))
            for name in columns:
                sums[name] += np.bincount(rows, piece[name].to_numpy(float) * share, len(self))
        return StratumTotals(counts, area, sums)

    def measured_on(self, units: Units) -> "StrataTable":
        """Return the table with the sizes, areas, centres and known means of these units."""
        totals = self.totals(units, ["x", "y", *self.auxiliary_means])
        assert totals is not None
        means = {name: sums / totals.area for name, sums in totals.sums.items()}
        columns = {"size": totals.units, AREA_IN_CELLS: totals.area}
        measured = self.assign(**columns, centre_x=means.pop("x"), centre_y=means.pop("y"))
        return measured.with_auxiliary_means(means)

    def describes(self, units: Units, cell_area: float | None) -> bool:
        """Return whether the table's sizes and areas are those of these units.

        `cell_area` is in square metres, or None for a list.
        """
        totals = self.totals(units)
        if totals is None:
            return False
        area = totals.area
        if not _agree(self.size, area):
            return False
        expected = {"size": totals.units}
        if cell_area:
            expected[AREA_IN_CELLS] = area
            expected[_AREA_IN_HECTARES] = area * cell_area / SQUARE_METRES_PER_HECTARE
        return all(_agree(self.table[name], values) for name, values in expected.items())

    def estimator_columns(self) -> dict[str, list[Any]]:
        """Return the columns that fix how a round is estimated, for the design's fingerprint."""
        names = [_VARIANCE_GROUP]
        if _ASSAYS in self.table:
            names.append(_ASSAYS)
        names += [target + _CALIBRATION for target in self.calibration]
        names += [variable + _KNOWN_MEAN for variable in self.auxiliary_means]
        return {name: self.table[name].tolist() for name in names}

    def assign(self, **columns: Any) -> "StrataTable":
        """Return the table with these columns added or replaced."""
        return StrataTable(self.table.assign(**columns))

    def expecting(
        self, target: str, mean: Floats, sd: Floats, factors: Floats | None
    ) -> "StrataTable":
        """Return the table with a target's expected moments, and any factors of calibration."""
        columns = {target + _MEAN: mean, target + _DEVIATION: sd}
        if factors is not None:
            columns[target + _CALIBRATION] = factors
        return self.assign(**columns)

    def with_assays(self, assays: Ints) -> "StrataTable":
        """Return the table with the number of each stratum's sites that go to the lab."""
        return self.assign(**{_ASSAYS: assays})

    def with_auxiliary_means(self, means: dict[str, Floats]) -> "StrataTable":
        """Return the table with the known means of the regression estimator's variables."""
        return self.assign(**{name + _KNOWN_MEAN: values for name, values in means.items()})

    def with_hectares(self, cell_area: float | None) -> "StrataTable":
        """Return the table with its areas in hectares and in cells as the last columns.

        `cell_area` is in square metres. A list has none, and its table stays as it is.
        """
        if cell_area is None:
            return self
        areas = {
            _AREA_IN_HECTARES: self.size * cell_area / SQUARE_METRES_PER_HECTARE,
            AREA_IN_CELLS: self.size,
        }
        return StrataTable(self._without_areas().assign(**areas))

    def resized(self, units: list[int]) -> "StrataTable":
        """Return the table for a simulation in which each stratum has so many equal units."""
        return StrataTable(self._without_areas().assign(size=units))

    def _without_areas(self) -> pd.DataFrame:
        return self.table.drop(columns=[AREA_IN_CELLS, _AREA_IN_HECTARES], errors="ignore")

    def extended(self, further: Ints) -> "StrataTable":
        """Return the table with the sites of later waves added to n, and their assays too."""
        extended = self.assign(n=self.n + further)
        if _ASSAYS not in self.table:
            return extended
        assays = self.table[_ASSAYS].to_numpy(int)
        # In whole numbers, this is the first wave's share of the further sites, rounded up.
        return extended.with_assays(assays - (-assays * further // np.maximum(self.n, 1)))

    def uncalibrated(self) -> "StrataTable":
        """Return the table without its factors on the local variance."""
        columns = [target + _CALIBRATION for target in self.calibration]
        return StrataTable(self.table.drop(columns=columns))


def _agree(recorded: Floats, expected: Floats) -> bool:
    """Return whether sizes or areas are the same but for rounding."""
    return np.allclose(recorded, expected, rtol=_AREA_TOLERANCE, atol=0)
