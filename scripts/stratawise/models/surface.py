"""What the design knows of a target: a prediction in every unit, and how it can be wrong."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtri

from stratawise.arrays import Floats, Ints
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates, numeric
from stratawise.models.kriging.equations import system
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.variogram import Variogram

Basis = Literal["model", "equation_5", "predictions"]
_GOLDEN_RATIO, _SILVER_RATIO = (5**0.5 - 1) / 2, 2**0.5 - 1


@dataclass(frozen=True)
class Correlation:
    """Errors of different units have correlation share * exp(-distance / reach)."""

    reach: float
    share: float = 1.0


@dataclass(frozen=True)
class Surface:
    """Errors follow the kriging `model` if there is one, else `correlation`, else none.

    `basis` lets a design be sized on less than is known, as in the literature.
    """

    prediction: Floats
    variance: Floats | None = None
    r2: float = 1.0
    correlation: Correlation | None = None
    model: KrigingModel | None = None
    lognormal: bool = False
    basis: Basis = "model"

    @classmethod
    def kriged(
        cls, model: KrigingModel, prediction: Floats, variance: Floats, basis: Basis = "model"
    ) -> "Surface":
        if basis == "model" and model.correction.variance != 1:
            variance = variance * model.correction.variance
        return cls(prediction, variance, model=model, basis=basis)

    @property
    def is_known(self) -> bool:
        return self.variance is None

    def expected(self, rows: Ints | slice = slice(None)) -> Floats:
        """These units' predictions, without the bias that cross-validation found."""
        prediction = self.prediction[rows]
        if not self.model or self.model.correction.is_neutral or self.variance is None:
            return prediction
        correction = self.model.correction
        variance = self.variance[rows] / (correction.variance if self.basis == "model" else 1)
        return correction.shifted(prediction, variance)

    def for_sizing(self) -> "Surface":
        if self.basis == "predictions":
            return Surface(self.prediction)
        if self.basis == "equation_5" and self.model:
            correlation = Correlation(self.model.variogram.distance_parameter)
            return replace(self, model=None, correlation=correlation, basis="model")
        return self

    def realise(
        self,
        units: pd.DataFrame,
        rows: Ints,
        count: int,
        rng: np.random.Generator,
        uncertain: bool = False,
    ) -> Floats:
        """Possible true values of these units, one population in each column.

        With `uncertain`, the variogram varies too, as far as the prior leaves it open. Equal
        generators then give populations that differ by that alone.
        """
        if self.model:
            values = _conditional(self.model, units.iloc[rows], count, rng, uncertain)
            if not (correction := self.model.correction).is_neutral:
                scale = np.full(count, correction.variance)
                if uncertain and correction.degrees:
                    scale *= _posterior_factors(correction.degrees, np.arange(count), _SILVER_RATIO)
                # A few values may turn negative. Clipping them would shift mean and variance.
                values -= self.prediction[rows, None]
                values *= np.sqrt(scale)
                values += self.expected(rows)[:, None]
            return values
        centre = self.prediction.mean()
        mean = (centre + (self.prediction[rows] - centre) / np.sqrt(self.r2))[:, None]
        if self.variance is None:
            return np.broadcast_to(mean, (len(rows), count))
        noise = rng.standard_normal((len(rows), count))
        if self.correlation:
            from stratawise.models.random_fields import FieldSimulator

            share = self.correlation.share
            simulator = FieldSimulator(coordinates(units, "error", rows), rng)
            variogram = Variogram("exponential", 0, share, self.correlation.reach)
            field = simulator(variogram, simulator.noise(count, rng))
            noise = np.sqrt(1 - share) * noise + field
        variance = self.variance[rows, None]
        if self.lognormal:
            spread = np.log1p(variance / np.maximum(mean**2, 1e-300))
            return np.asarray(mean * np.exp(np.sqrt(spread) * noise - spread / 2))
        return np.asarray(mean + np.sqrt(variance) * noise)


def given_surface(units: pd.DataFrame, target: Target, key: str) -> Surface:
    """A map made elsewhere, or known values, from the frame's variables."""
    prediction = numeric(units, target.prediction or "", f"{key}.prediction")
    variance = numeric(units, target.variance, f"{key}.variance") if target.variance else None
    if variance is not None:
        if variance.min() < -1e-9 * variance.max():
            raise StratawiseError(
                f'"{target.variance}" has negative values, down to '
                f"{variance.min():g}. Name the variable that holds the error variance.",
                key=f"{key}.variance",
            )
        variance = np.maximum(variance, 0)
    error, correlation = target.error, None
    if error.distance_parameter:
        correlation = Correlation(error.distance_parameter / error.kappa, 1 - error.nugget_share)
    return Surface(prediction, variance, error.r2, correlation, basis=target.stratum_variance)


def _posterior_factors(degrees: float, columns: Ints, step: float) -> Floats:
    """A true variance over its estimate, at quantiles so even that a few columns represent it."""
    return np.asarray(degrees / chdtri(degrees, (0.5 + columns * step) % 1))


def _conditional(
    model: KrigingModel, units: pd.DataFrame, count: int, rng: np.random.Generator, uncertain: bool
) -> Floats:
    """A free field plus the kriged difference from the prior (Journel and Huijbregts 1978).

    Its error has the covariance of the kriging errors, that of the estimated trend included.
    """
    from stratawise.models.random_fields import FieldSimulator

    points, xy, design = model.points, coordinates(units, "trend"), model.trend.matrix(units)
    known, simulator = len(points.xy), FieldSimulator(np.vstack([points.xy, xy]), rng)
    noise = simulator.noise(count, rng)
    uncertain = uncertain and bool(model.alternatives)
    variograms = model.alternatives if uncertain else [model.variogram]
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
            free *= np.sqrt(_posterior_factors(model.sill_degrees, columns, _GOLDEN_RATIO))
        kriged, lagrange = system(points, variogram, model.nearest).interpolate(
            xy, design, points.values[:, None] - free[:known]
        )
        result[:, columns] = model.transform.back_realisations(free[known:] + kriged, lagrange)
    return result
