"""A fitted kriging model, which maps and simulates its target."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.frame.variables import coordinates
from stratawise.models.correction import Correction
from stratawise.models.kriging.equations import LocalSystem, Points
from stratawise.models.kriging.trend import Column, Trend
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram


@dataclass(frozen=True)
class KrigingModel:
    """`alternatives` are other variograms that the prior supports; none if it was given.

    `sill_degrees` are the degrees of freedom with which the prior determines the sill.
    `correction` is for the design alone; the maps are plain kriging.
    """

    points: Points
    trend: Trend
    transform: Transform
    variogram: Variogram
    nearest: int | None
    alternatives: list[Variogram]
    sill_degrees: float
    correction: Correction

    @cached_property
    def _engine(self) -> Any:
        from stratawise.models.kriging.engine import GlobalKriging, LocalKriging

        transformed = self.transform.kind != "none"
        if self.nearest:
            return LocalKriging(LocalSystem(self.points, self.variogram, self.nearest), transformed)
        return GlobalKriging(self.points, self.variogram, transformed)

    def krige(self, units: pd.DataFrame, key: str = "trend") -> Floats:
        """Rows of predictions, variances and Lagrange terms, on the scale of kriging."""
        return np.asarray(self._engine(coordinates(units, key), self.trend.matrix(units, key)))

    def predict(self, units: pd.DataFrame, key: str = "trend") -> tuple[Floats, Floats]:
        """Predictions and their error variances, on the measured scale."""
        return self.transform.back(*self.krige(units, key))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "KrigingModel":
        trend = stored["trend"]
        return cls(
            Points(**{name: np.array(values) for name, values in stored["points"].items()}),
            Trend([Column(**column) for column in trend["columns"]], trend["classes"]),
            Transform(**stored["transform"]),
            Variogram(**stored["variogram"]),
            stored["nearest"],
            [Variogram(**other) for other in stored["alternatives"]],
            stored["sill_degrees"],
            Correction(**stored["correction"]),
        )
