"""A fitted kriging model, which maps and simulates its target."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Floats, Ints
from stratawise.frame.variables import coordinates
from stratawise.models.correction import SILL_QUANTILE_STEP, Correction, posterior_factors
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.solvers import GlobalKriging, LocalKriging, kriging_solver
from stratawise.models.kriging.trend import Trend
from stratawise.models.prior_moments import PriorMoments
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram, stretched
from stratawise.randomness import Rng

# More points than this pin the variogram down, and make each alternative to it costly.
_MANY_POINTS = 1000
# Then only the middle one of every four alternatives is simulated.
_FEWER_ALTERNATIVES = slice(2, None, 4)


@dataclass(frozen=True)
class KrigingModel:
    """Kriging with a trend, from all points or from the `nearest` ones.

    `alternatives` are other variograms that the prior supports; there are none if it was given.
    `sill_degrees` are the degrees of freedom with which the prior determines the sill.
    `correction` is for the design alone; the maps are plain kriging.
    `anisotropy` is the angle and the ratio by which the points' coordinates are already stretched.
    """

    points: Points
    trend: Trend
    transform: Transform
    variogram: Variogram
    nearest: int | None
    alternatives: list[Variogram] = field(default_factory=list)
    sill_degrees: float = np.inf
    correction: Correction = field(default_factory=Correction)
    anisotropy: tuple[float, float] = (0, 1)
    spans_frame = False

    @property
    def variables(self) -> list[str]:
        """Return the frame variables that the trend uses."""
        names: list[str] = []
        for term in self.trend.terms:
            names += expressions.parse(term).variables
        return list(dict.fromkeys(names))

    @cached_property
    def errors(self) -> ErrorModel:
        """Return how the predictions can be wrong."""
        return ErrorModel(
            correlation=Correlation(self.variogram.distance_parameter),
            r2=1,
            correction=self.correction,
            conditional=True,
            uncertain=bool(self.alternatives),
            lowest=self.transform.lowest_value,
            prior=PriorMoments.of(self.transform.inverse(self.points.values)),
        )

    @cached_property
    def _map_solver(self) -> GlobalKriging | LocalKriging:
        """Return the solver that is kept for all tiles of the map."""
        return kriging_solver(self.points, self.variogram, self.nearest)

    def _stretched_coordinates(self, units: pd.DataFrame, key: str) -> Floats:
        angle, ratio = self.anisotropy
        return stretched(coordinates(units, key), angle, ratio)

    def krige(self, units: pd.DataFrame, key: str = "trend") -> Floats:
        """Return three rows on the scale of kriging: predictions, variances and Lagrange terms.

        Only a back-transformation needs the Lagrange terms, so without a transform they are zero.
        """
        xy = self._stretched_coordinates(units, key)
        design = self.trend.matrix(units, key)
        return self._map_solver.predict(xy, design, with_lagrange=self.transform.kind != "none")

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        """Return the units' predictions and error variances on the measured scale."""
        prediction, variance, lagrange = self.krige(units, f"{key}.trend")
        return self.transform.back(prediction, variance, lagrange)

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Return possible true values of the units, one of `count` populations in each column.

        Each is an unconditional field plus its kriged difference from the prior (Journel and
        Huijbregts 1978). Its error has the covariance of the kriging errors, that of the estimated
        trend included. With `uncertain`, a fitted variogram and its sill vary between columns.
        """
        from stratawise.models.random_fields import FieldSimulator

        xy = self._stretched_coordinates(units, "trend")
        design = self.trend.matrix(units)
        point_count = len(self.points.xy)
        simulator = FieldSimulator(np.vstack([self.points.xy, xy]), rng)
        noise = simulator.noise(count, rng)
        uncertain = uncertain and bool(self.alternatives)
        realisations = np.empty((len(xy), count))
        for variogram, columns in self._columns_by_variogram(count, uncertain).items():
            fields = simulator(variogram, noise[:, :, columns])
            if uncertain:
                fields *= np.sqrt(posterior_factors(self.sill_degrees, columns, SILL_QUANTILE_STEP))
            differences = self.points.values[:, None] - fields[:point_count]
            solver = kriging_solver(self.points, variogram, self.nearest)
            kriged, lagrange = solver.interpolate(xy, design, differences)
            realisations[:, columns] = self.transform.back_realisations(
                fields[point_count:] + kriged, lagrange
            )
        return realisations

    def _columns_by_variogram(self, count: int, uncertain: bool) -> dict[Variogram, Ints]:
        """Deal `count` columns of realisations out in turn to the variograms that are simulated."""
        if not uncertain:
            variograms = [self.variogram]
        elif len(self.points.xy) > _MANY_POINTS:
            variograms = self.alternatives[_FEWER_ALTERNATIVES]
        else:
            variograms = self.alternatives
        dealt: dict[Variogram, list[int]] = {}
        for column in range(count):
            dealt.setdefault(variograms[column % len(variograms)], []).append(column)
        return {variogram: np.array(columns) for variogram, columns in dealt.items()}

    def cross_validate(self) -> CrossValidation:
        """Return the prior points' leave-one-out errors, on the scale of kriging."""
        return kriging_solver(self.points, self.variogram, self.nearest).cross_validate()

    def save(self) -> dict[str, Any]:
        """Return the record that `load` makes the model from again."""
        return {"source": "kriging", "model": asdict(self)}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Return the model that saved this record."""
        stored = record["model"]
        point_arrays = {name: np.array(values) for name, values in stored["points"].items()}
        return cls(
            points=Points(**point_arrays),
            trend=Trend.load(stored["trend"]),
            transform=Transform(**stored["transform"]),
            variogram=Variogram(**stored["variogram"]),
            nearest=stored["nearest"],
            alternatives=[Variogram(**alternative) for alternative in stored["alternatives"]],
            sill_degrees=stored["sill_degrees"],
            correction=Correction(**stored["correction"]),
            anisotropy=tuple(stored["anisotropy"]),
        )
