"""A fitted kriging model, which maps and simulates its target."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Floats
from stratawise.frame.variables import coordinates
from stratawise.models.correction import Correction, posterior_factors
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.kriging.equations import LocalSystem, Points, system
from stratawise.models.kriging.trend import Column, Trend
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram, stretched
from stratawise.randomness import Rng

_GOLDEN_RATIO = (5**0.5 - 1) / 2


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
    alternatives: list[Variogram] = field(default_factory=list)
    sill_degrees: float = np.inf
    correction: Correction = field(default_factory=Correction)
    # The angle and the ratio; the points' coordinates are stretched by them.
    anisotropy: tuple[float, float] = (0, 1)
    spans_frame = False

    @property
    def variables(self) -> list[str]:
        terms = [*self.trend.classes, *(column.term for column in self.trend.columns)]
        return list({name: None for term in terms for name in expressions.parse(term).variables})

    @cached_property
    def errors(self) -> ErrorModel:
        lowest = -np.inf if self.transform.kind == "none" else -self.transform.offset
        own = Correlation(self.variogram.distance_parameter)
        return ErrorModel(own, 1, self.correction, True, bool(self.alternatives), lowest)

    @cached_property
    def _engine(self) -> Any:
        from stratawise.models.kriging.engine import GlobalKriging, LocalKriging

        transformed = self.transform.kind != "none"
        if self.nearest:
            return LocalKriging(LocalSystem(self.points, self.variogram, self.nearest), transformed)
        return GlobalKriging(self.points, self.variogram, transformed)

    def krige(self, units: pd.DataFrame, key: str = "trend") -> Floats:
        """Rows of predictions, variances and Lagrange terms, on the scale of kriging."""
        return np.asarray(
            self._engine(
                stretched(coordinates(units, key), *self.anisotropy), self.trend.matrix(units, key)
            )
        )

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        return self.transform.back(*self.krige(units, f"{key}.trend"))

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """A free field plus the kriged difference from the prior (Journel and Huijbregts 1978).

        Its error has the covariance of the kriging errors, that of the estimated trend included.
        """
        from stratawise.models.random_fields import FieldSimulator

        points, xy, design = (
            self.points,
            stretched(coordinates(units, "trend"), *self.anisotropy),
            self.trend.matrix(units),
        )
        known, simulator = len(points.xy), FieldSimulator(np.vstack([points.xy, xy]), rng)
        noise = simulator.noise(count, rng)
        uncertain = uncertain and bool(self.alternatives)
        variograms = self.alternatives if uncertain else [self.variogram]
        # Many points pin the variogram down, and make each one costly.
        variograms = variograms[2::4] if uncertain and known > 1000 else variograms
        owner = np.arange(count) % len(variograms)
        result = np.empty((len(xy), count))
        for variogram in dict.fromkeys(variograms):
            columns = np.flatnonzero([variograms[k] == variogram for k in owner])
            if not len(columns):
                continue
            free = simulator(variogram, noise[:, :, columns])
            if uncertain:
                free *= np.sqrt(posterior_factors(self.sill_degrees, columns, _GOLDEN_RATIO))
            kriged, lagrange = system(points, variogram, self.nearest).interpolate(
                xy, design, points.values[:, None] - free[:known]
            )
            result[:, columns] = self.transform.back_realisations(free[known:] + kriged, lagrange)
        return result

    def cross_validate(self) -> CrossValidation:
        rows, errors, variances = system(self.points, self.variogram, self.nearest).leave_one_out()
        return CrossValidation(rows, self.points.values[rows], errors, variances)

    def save(self) -> dict[str, Any]:
        return {"source": "kriging", "model": asdict(self)}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        stored, trend = record["model"], record["model"]["trend"]
        return cls(
            Points(**{name: np.array(values) for name, values in stored["points"].items()}),
            Trend([Column(**column) for column in trend["columns"]], trend["classes"]),
            Transform(**stored["transform"]),
            Variogram(**stored["variogram"]),
            stored["nearest"],
            [Variogram(**other) for other in stored["alternatives"]],
            stored["sill_degrees"],
            Correction(**stored["correction"]),
            tuple(stored["anisotropy"]),
        )
