"""A design's strata with their sites. Only this module knows how `strata.csv` spells a column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.arrays import Floats, Ints
from stratawise.frame.variables import SHARE

_MEAN, _DEVIATION, _CALIBRATION = "_mean", "_sd", "_calibration"
_KNOWN = "_known"
AREA_IN_CELLS, _HECTARES = "area_cells", "area_ha"


@dataclass(frozen=True)
class StrataTable:
    """`table` has a row for each stratum: its domain, name, size and n, and what is expected."""

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def names(self) -> NDArray[Any]:
        return np.asarray(self.table["stratum"], object)

    @cached_property
    def domains(self) -> NDArray[Any]:
        return np.asarray(self.table["domain"], object)

    @cached_property
    def size(self) -> Floats:
        """What the weights add up to: the area in cells or, in a list, the number of units."""
        name = next(name for name in (AREA_IN_CELLS, _HECTARES, "size") if name in self.table)
        return np.asarray(self.table[name], float)

    def with_hectares(self, cell_area: float | None) -> "StrataTable":
        """`cell_area` is in square metres. The areas come last."""
        if cell_area is None:
            return self
        areas = {_HECTARES: self.size * cell_area / 1e4, AREA_IN_CELLS: self.size}
        return StrataTable(self.table.drop(columns=list(areas), errors="ignore").assign(**areas))

    def describes(self, units: pd.DataFrame, cell_area: float | None) -> bool:
        """Whether the sizes and areas are those of these units."""
        rows = self.rows_of(units["stratum"])
        if (rows < 0).any():
            return False
        area = np.bincount(rows, units.get(SHARE), len(self))
        found = {"size": np.bincount(rows, minlength=len(self))}
        found |= {AREA_IN_CELLS: area, _HECTARES: area * cell_area / 1e4} if cell_area else {}
        return np.allclose(self.size, area, 1e-9, 0) and all(
            np.allclose(self.table[name], own, 1e-9, 0) for name, own in found.items()
        )

    def resized(self, units: list[int]) -> "StrataTable":
        """For a simulation on so many equal units."""
        plain = self.table.drop(columns=[AREA_IN_CELLS, _HECTARES], errors="ignore")
        return StrataTable(plain.assign(size=units))

    @cached_property
    def n(self) -> Ints:
        return np.asarray(self.table["n"], int)

    @cached_property
    def groups(self) -> Ints | None:
        """The stratum that each is joined with for the variance, if the design has settled it."""
        joined = self.table.get("variance_group")
        return None if joined is None else self.rows_of(joined)

    def rows_of(self, names: pd.Series) -> Ints:
        """The row of each of these strata, or -1."""
        classes = names.astype("category").cat
        rows = np.append(pd.Index(self.names).get_indexer(classes.categories), -1)
        return np.asarray(rows.astype(np.int32)[classes.codes])

    def _by_target(self, ending: str) -> dict[str, Floats]:
        names = [name for name in self.table if str(name).endswith(ending)]
        return {name.removesuffix(ending): self.table[name].to_numpy(float) for name in names}

    @property
    def means(self) -> dict[str, Floats]:
        return self._by_target(_MEAN)

    @property
    def deviations(self) -> dict[str, Floats]:
        return self._by_target(_DEVIATION)

    @cached_property
    def calibration(self) -> dict[str, Floats]:
        """For the targets that have them, the factors on each stratum's local variance."""
        return self._by_target(_CALIBRATION)

    @cached_property
    def auxiliary_means(self) -> dict[str, Floats]:
        """Of the units' columns that the regression estimator uses."""
        return self._by_target(_KNOWN)

    def with_auxiliary_means(self, means: dict[str, Floats]) -> "StrataTable":
        return self.assign(**{name + _KNOWN: values for name, values in means.items()})

    def expecting(
        self, target: str, mean: Floats, sd: Floats, factors: Floats | None
    ) -> "StrataTable":
        columns = {_MEAN: mean, _DEVIATION: sd, _CALIBRATION: factors}
        return self.assign(**{target + k: v for k, v in columns.items() if v is not None})

    def assign(self, **columns: Any) -> "StrataTable":
        return StrataTable(self.table.assign(**columns))

    def extended(self, further: Ints) -> "StrataTable":
        """With the sites of later waves."""
        return self.assign(n=self.n + further)

    def uncalibrated(self) -> "StrataTable":
        return StrataTable(self.table.drop(columns=[t + _CALIBRATION for t in self.calibration]))

    def estimator_columns(self) -> dict[str, list[Any]]:
        """What the table fixes of the variance estimators."""
        names = ["variance_group", *(target + _CALIBRATION for target in self.calibration)]
        names += [name + _KNOWN for name in self.auxiliary_means]
        return {name: self.table[name].tolist() for name in names}
