"""What the design knows of a target: a prediction in every unit, and how it can be wrong."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.frame.places import Places
from stratawise.models.correction import CORRECTION_QUANTILE_STEP, posterior_factors
from stratawise.models.interface import Correlation, ErrorModel, Model
from stratawise.models.supplied import SuppliedMap
from stratawise.randomness import Rng

Basis = Literal["model", "equation_5", "predictions"]


@dataclass(frozen=True)
class Surface:
    """A target's `prediction` and error `variance` in every unit, and the `model` behind them.

    `basis` lets a design be sized on less than is known, as in the literature. "model" uses all,
    "equation_5" takes the errors' correlation from the formula of Ballin and Barcaroli (2020), and
    "predictions" ignores the errors.
    """

    prediction: Floats
    variance: Floats | None = None
    model: Model = field(default_factory=SuppliedMap)
    basis: Basis = "model"

    @classmethod
    def of(
        cls, model: Model, prediction: Floats, variance: Floats | None, basis: Basis = "model"
    ) -> "Surface":
        """Return the surface of a model's map, with its variances corrected by cross-validation."""
        factor = model.errors.correction.variance
        if basis == "model" and variance is not None and factor != 1:
            variance = variance * factor
        return cls(prediction, variance, model, basis)

    @property
    def errors(self) -> ErrorModel:
        """Return how the model's predictions can be wrong."""
        return self.model.errors

    @property
    def correlation(self) -> Correlation | None:
        """Return the correlation of the errors, if a formula gives it."""
        return None if self.errors.conditional else self.errors.correlation

    def with_correlation(self, correlation: Correlation | None) -> "Surface":
        """Return the same map, as if it were made elsewhere with errors of this correlation."""
        model = SuppliedMap(correlation=correlation, r2=self.errors.r2)
        return Surface(self.prediction, self.variance, model)

    def expected(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return these units' predictions, without the bias that cross-validation found."""
        prediction = self.prediction[rows]
        correction = self.errors.correction
        if correction.is_neutral or self.variance is None:
            return prediction
        uncorrected_variance = self.variance[rows]
        if self.basis == "model":
            uncorrected_variance = uncorrected_variance / correction.variance
        return correction.shifted(prediction, uncorrected_variance)

    def for_sizing(self) -> "Surface":
        """Return the surface with only as much as its `basis` lets the sample size depend on."""
        if self.basis == "predictions":
            return Surface(self.prediction)
        if self.basis == "equation_5" and self.errors.conditional:
            return self.with_correlation(self.errors.correlation)
        return self

    def realise(
        self, units: pd.DataFrame, places: Places, count: int, rng: Rng, uncertain: bool = False
    ) -> Floats:
        """Return possible true values at these places, one of `count` populations in each column.

        With `uncertain`, the model's parameters vary too, as far as the prior leaves them open.
        """
        rows = places.rows
        # Predictions vary only r2 times as much as what they predict.
        centre = self.prediction.mean()
        mean = centre + (self.prediction[rows] - centre) / np.sqrt(self.errors.r2)
        if self.variance is None:
            return np.broadcast_to(mean[:, None], (len(rows), count))
        prediction = (mean, self.variance[rows])
        values = self.model.realise(places.units(units), prediction, count, rng, uncertain)
        if not self.errors.correction.is_neutral:
            self._correct_in_place(values, rows, uncertain)
        return values

    def _correct_in_place(self, values: Floats, rows: Ints, uncertain: bool) -> None:
        """Give realisations of these units the bias and the variance that cross-validation asks."""
        correction = self.errors.correction
        count = values.shape[1]
        variance_factors = np.full(count, correction.variance)
        if uncertain and correction.degrees:
            variance_factors *= posterior_factors(
                correction.degrees, np.arange(count), CORRECTION_QUANTILE_STEP
            )
        # A few values may turn negative. Clipping them would shift mean and variance.
        values -= self.prediction[rows, None]
        values *= np.sqrt(variance_factors)
        values += self.expected(rows)[:, None]
