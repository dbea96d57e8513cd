"""A learnt model: a weighted random forest, plus a Gaussian process for what that leaves."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.frame.variables import coordinates
from stratawise.models.correction import SILL_QUANTILE_STEP, Correction, posterior_factors
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.solvers import GlobalKriging
from stratawise.models.kriging.trend import Trend
from stratawise.models.learning.forest import Forest, grow_forest
from stratawise.models.learning.gaussian_process import GaussianProcess, Kernel
from stratawise.models.prior_moments import PriorMoments
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram
from stratawise.randomness import Rng

# A trend is not trusted more than so many standard deviations beyond the prior's features.
_MOST_EXTRAPOLATION = 0.5


@dataclass(frozen=True)
class LearntModel:
    """A model that predicts `forest_weight` times a random forest, plus a Gaussian process.

    `trend` turns covariates into features. `values` are the prior's on the scale of the fit, and
    the `process` has what the weighted forest leaves of them, out of bag. Error variances are
    multiplied by `variance_factors` at the `knots` among the predictions, as cross-validation asks.
    `sill_degrees` are the degrees of freedom with which the prior determines those variances.
    `correction` is for the design alone.
    """

    trend: Trend
    transform: Transform
    values: Floats
    forest_weight: float
    process: GaussianProcess
    knots: Floats
    variance_factors: Floats
    cross_validation: CrossValidation
    sill_degrees: float = np.inf
    correction: Correction = field(default_factory=Correction)
    spans_frame = False

    @property
    def variables(self) -> list[str]:
        """Return the frame variables that the model predicts from."""
        return self.trend.terms

    @cached_property
    def errors(self) -> ErrorModel:
        """Return how the predictions can be wrong."""
        return ErrorModel(
            correlation=Correlation(self.process.kernel.range),
            r2=1,
            correction=self.correction,
            conditional=True,
            uncertain=True,
            lowest=self.transform.lowest_value,
            prior=PriorMoments.of(self.transform.inverse(self.values)),
        )

    @property
    def variogram(self) -> Variogram:
        """Return the variogram of what the covariates leave unexplained."""
        sill = self.process.sill
        kernel = self.process.kernel
        return Variogram("exponential", sill * kernel.nugget, sill * kernel.spatial, kernel.range)

    @cached_property
    def _forest(self) -> Forest:
        return grow_forest(self.process.features, self.values)

    @cached_property
    def _ordinary_kriging(self) -> GlobalKriging:
        """Return the solver for a process that is spatial alone, so that PyKrige can map it."""
        xy = self.process.kernel.isotropic(self.process.xy)
        constant = np.ones((len(xy), 1))
        return GlobalKriging(Points(xy, self.process.values, constant), self.variogram)

    def _coordinates_and_features(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats]:
        """Return the units' coordinates, and their features held near the prior's range."""
        features = self.trend.matrix(units, key)[:, 1:]
        low = self.process.features.min(axis=0) - _MOST_EXTRAPOLATION
        high = self.process.features.max(axis=0) + _MOST_EXTRAPOLATION
        return coordinates(units, key), np.clip(features, low, high)

    def _predict_transformed(self, xy: Floats, features: Floats) -> tuple[Floats, Floats]:
        """Return predictions on the scale of the fit, and the process's own error variances."""
        kernel = self.process.kernel
        if kernel.linear or kernel.smooth:
            mean, variance = self.process.predict(xy, features)
        else:
            constant = np.ones((len(xy), 1))
            mean, variance, _ = self._ordinary_kriging.predict(
                kernel.isotropic(xy), constant, with_lagrange=False
            )
        if self.forest_weight:
            mean = mean + self.forest_weight * self._forest.predict(features)
        return mean, variance

    def _variance_factors_at(self, mean: Floats) -> Floats:
        return np.asarray(np.interp(mean, self.knots, self.variance_factors))

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        """Return the units' predictions and error variances on the measured scale."""
        xy, features = self._coordinates_and_features(units, f"{key}.covariates")
        mean, variance = self._predict_transformed(xy, features)
        variance = variance * self._variance_factors_at(mean)
        return self.transform.back(mean, variance, lagrange=np.zeros(len(mean)))

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Return possible true values of the units, one of `count` populations in each column.

        With `uncertain`, the size of the errors varies between columns.
        """
        xy, features = self._coordinates_and_features(units, "covariates")
        mean, _ = self._predict_transformed(xy, features)
        errors = self.process.simulate_errors(xy, features, count, rng)
        errors *= np.sqrt(self._variance_factors_at(mean))[:, None]
        if uncertain:
            columns = np.arange(count)
            errors *= np.sqrt(posterior_factors(self.sill_degrees, columns, SILL_QUANTILE_STEP))
        values = errors + mean[:, None]
        return self.transform.back_realisations(values, lagrange=np.zeros(len(mean)))

    def cross_validate(self) -> CrossValidation:
        """Return the prior points' leave-one-out errors, on the scale of the fit."""
        return self.cross_validation

    def save(self) -> dict[str, Any]:
        """Return the record that `load` makes the model from again."""
        model = {
            "trend": asdict(self.trend),
            "transform": asdict(self.transform),
            "values": self.values,
            "forest_share": self.forest_weight,
            "process": _save_process(self.process),
            "knots": self.knots,
            "spread": self.variance_factors,
            "check": asdict(self.cross_validation),
            "sill_degrees": self.sill_degrees,
            "correction": asdict(self.correction),
        }
        return {"source": "learnt", "model": model}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Return the model that saved this record."""
        stored = record["model"]
        validation_arrays = {name: np.array(values) for name, values in stored["check"].items()}
        return cls(
            trend=Trend.load(stored["trend"]),
            transform=Transform(**stored["transform"]),
            values=np.array(stored["values"]),
            forest_weight=stored["forest_share"],
            process=_load_process(stored["process"]),
            knots=np.array(stored["knots"]),
            variance_factors=np.array(stored["spread"]),
            cross_validation=CrossValidation(**validation_arrays),
            sill_degrees=stored["sill_degrees"],
            correction=Correction(**stored["correction"]),
        )


def _save_process(process: GaussianProcess) -> dict[str, Any]:
    """Return the record of a process. The file calls the kernel's range "reach"."""
    record = asdict(process)
    record["kernel"] = {
        ("reach" if name == "range" else name): value for name, value in record["kernel"].items()
    }
    return record


def _load_process(record: dict[str, Any]) -> GaussianProcess:
    """Return the process that `_save_process` made this record from."""
    kernel = dict(record["kernel"])
    kernel["range"] = kernel.pop("reach")
    kernel["relevance"] = np.array(kernel["relevance"], float)
    return GaussianProcess(
        kernel=Kernel(**kernel),
        xy=np.array(record["xy"], float),
        features=np.array(record["features"], float),
        values=np.array(record["values"], float),
    )
