"""A learnt model: a share of a forest, and a process or kriging for what that leaves."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.frame.variables import coordinates
from stratawise.models.correction import Correction, posterior_factors
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.trend import Column, Trend
from stratawise.models.learning.process import Kernel, Process
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram, stretched
from stratawise.randomness import Rng

_GOLDEN_RATIO = (5**0.5 - 1) / 2
# More trees cost time at every cell for little gain. Further out, a trend is not trusted.
_TREES, _BEYOND_THE_PRIOR = 150, 0.5


def grow_forest(features: Floats, values: Floats, trees: int = _TREES) -> Any:
    """With Breiman's (2001) settings for regression. The same data give the same forest."""
    from sklearn.ensemble import RandomForestRegressor

    share = min(max(1 / 3, 2 / features.shape[1]), 1.0)
    forest = RandomForestRegressor(
        trees, min_samples_leaf=3, max_features=share, oob_score=True, random_state=0
    )
    return forest.fit(features, values)


@dataclass(frozen=True)
class LearntModel:
    """`values` are the prior's on the scale of the fit, and the `process` has what the forest's
    share leaves of them, out of bag. Error variances are multiplied by `spread` at the `knots`
    among the predictions, as cross-validation asks.
    """

    trend: Trend
    transform: Transform
    values: Floats
    forest_share: float
    process: Process
    knots: Floats
    spread: Floats
    check: CrossValidation
    sill_degrees: float = np.inf
    correction: Correction = field(default_factory=Correction)
    spans_frame = False

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.trend.classes, *(one.term for one in self.trend.columns)]))

    @cached_property
    def errors(self) -> ErrorModel:
        lowest = -np.inf if self.transform.kind == "none" else -self.transform.offset
        return ErrorModel(
            Correlation(self.process.kernel.reach), 1, self.correction, True, True, lowest
        )

    @property
    def variogram(self) -> Variogram:
        """Of what the covariates leave."""
        sill, kernel = self.process.sill, self.process.kernel
        return Variogram("exponential", sill * kernel.nugget, sill * kernel.spatial, kernel.reach)

    @cached_property
    def _forest(self) -> Any:
        return grow_forest(self.process.features, self.values)

    @cached_property
    def _kriging(self) -> Any:
        from stratawise.models.kriging.engine import GlobalKriging

        process, kernel = self.process, self.process.kernel
        xy = stretched(process.xy, kernel.angle, kernel.ratio)
        return GlobalKriging(
            Points(xy, process.values, np.ones((len(xy), 1))), self.variogram, False
        )

    def _inputs(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats]:
        known, features = self.process.features, self.trend.matrix(units, key)[:, 1:]
        low, high = known.min(axis=0) - _BEYOND_THE_PRIOR, known.max(axis=0) + _BEYOND_THE_PRIOR
        return coordinates(units, key), np.clip(features, low, high)

    def _fitted(self, xy: Floats, features: Floats) -> tuple[Floats, Floats, Floats]:
        """Predictions, the process's error variances, and the factors on those."""
        kernel = self.process.kernel
        if kernel.linear or kernel.smooth:
            mean, variance = self.process.predict(xy, features)
        else:
            mean, variance, _ = self._kriging(
                stretched(xy, kernel.angle, kernel.ratio), np.ones((len(xy), 1))
            )
        if self.forest_share:
            mean = mean + self.forest_share * self._forest.predict(features)
        return mean, variance, np.interp(mean, self.knots, self.spread)

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        mean, variance, spread = self._fitted(*self._inputs(units, f"{key}.covariates"))
        return self.transform.back(mean, variance * spread, np.zeros(len(mean)))

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        inputs = self._inputs(units, "covariates")
        (mean, _, spread), errors = self._fitted(*inputs), self.process.errors(*inputs, count, rng)
        errors *= np.sqrt(spread)[:, None]
        if uncertain:
            errors *= np.sqrt(posterior_factors(self.sill_degrees, np.arange(count), _GOLDEN_RATIO))
        return self.transform.back_realisations(errors + mean[:, None], np.zeros(len(mean)))

    def cross_validate(self) -> CrossValidation:
        return self.check

    def save(self) -> dict[str, Any]:
        return {"source": "learnt", "model": asdict(self)}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        stored, process = record["model"], dict(record["model"]["process"])
        kernel = process.pop("kernel")
        kernel = Kernel(**kernel | {"relevance": np.array(kernel["relevance"], float)})
        return cls(
            Trend(
                [Column(**one) for one in stored["trend"]["columns"]], stored["trend"]["classes"]
            ),
            Transform(**stored["transform"]),
            np.array(stored["values"]),
            stored["forest_share"],
            Process(kernel, **{name: np.array(values, float) for name, values in process.items()}),
            np.array(stored["knots"]),
            np.array(stored["spread"]),
            CrossValidation(**{name: np.array(values) for name, values in stored["check"].items()}),
            stored["sill_degrees"],
            Correction(**stored["correction"]),
        )
