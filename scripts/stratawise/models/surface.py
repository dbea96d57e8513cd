"""What the design knows of a target: a prediction in every unit, and how it can be wrong."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.frame.places import Places
from stratawise.models.correction import posterior_factors
from stratawise.models.interface import Correlation, ErrorModel, Model
from stratawise.models.supplied import SuppliedMap
from stratawise.randomness import Rng

Basis = Literal["model", "equation_5", "predictions"]
_SILVER_RATIO = 2**0.5 - 1


@dataclass(frozen=True)
class Surface:
    """`basis` lets a design be sized on less than is known, as in the literature."""

    prediction: Floats
    variance: Floats | None = None
    model: Model = field(default_factory=SuppliedMap)
    basis: Basis = "model"

    @classmethod
    def of(
        cls, model: Model, prediction: Floats, variance: Floats | None, basis: Basis = "model"
    ) -> "Surface":
        """From a model's map, with the error variances that cross-validation found."""
        factor = model.errors.correction.variance
        if basis == "model" and variance is not None and factor != 1:
            variance = variance * factor
        return cls(prediction, variance, model, basis)

    @property
    def errors(self) -> ErrorModel:
        return self.model.errors

    @property
    def correlation(self) -> Correlation | None:
        """Of the errors, if a formula gives it."""
        return None if self.errors.conditional else self.errors.correlation

    def with_correlation(self, correlation: Correlation | None) -> "Surface":
        """The same map, as if made elsewhere with errors of this correlation."""
        model = SuppliedMap(correlation=correlation, r2=self.errors.r2)
        return Surface(self.prediction, self.variance, model)

    def expected(self, rows: Ints | slice = slice(None)) -> Floats:
        """These units' predictions, without the bias that cross-validation found."""
        prediction, correction = self.prediction[rows], self.errors.correction
        if correction.is_neutral or self.variance is None:
            return prediction
        variance = self.variance[rows] / (correction.variance if self.basis == "model" else 1)
        return correction.shifted(prediction, variance)

    def for_sizing(self) -> "Surface":
        if self.basis == "predictions":
            return Surface(self.prediction)
        if self.basis == "equation_5" and self.errors.conditional:
            return self.with_correlation(self.errors.correlation)
        return self

    def realise(
        self, units: pd.DataFrame, places: Places, count: int, rng: Rng, uncertain: bool = False
    ) -> Floats:
        """Possible true values at these places, one population in each column."""
        centre, correction, rows = self.prediction.mean(), self.errors.correction, places.rows
        mean = centre + (self.prediction[rows] - centre) / np.sqrt(self.errors.r2)
        if self.variance is None:
            return np.broadcast_to(mean[:, None], (len(rows), count))
        predicted = mean, self.variance[rows]
        values = self.model.realise(places.units(units), predicted, count, rng, uncertain)
        if not correction.is_neutral:
            scale = np.full(count, correction.variance)
            if uncertain and correction.degrees:
                scale *= posterior_factors(correction.degrees, np.arange(count), _SILVER_RATIO)
            # A few values may turn negative. Clipping them would shift mean and variance.
            values -= self.prediction[rows, None]
            values *= np.sqrt(scale)
            values += self.expected(rows)[:, None]
        return values
