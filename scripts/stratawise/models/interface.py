"""What every model of a target offers to the design."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.models.correction import Correction
from stratawise.models.prior_moments import PriorMoments
from stratawise.randomness import Rng

# Predictions, and their error variances.
Prediction = tuple[Floats, Floats]


@dataclass(frozen=True)
class Correlation:
    """The correlation of the errors of two different units: share * exp(-distance / reach)."""

    reach: float
    share: float = 1.0


@dataclass(frozen=True)
class ErrorModel:
    """How a model's predictions can be wrong."""

    correlation: Correlation | None = None
    """The correlation of the errors or, if these are `conditional`, that of the variable itself."""
    r2: float = 1.0
    """The variance of the predictions, as a share of the variance of what they predict."""
    correction: Correction = field(default_factory=Correction)
    """What cross-validation found to be wrong with the predictions and their variances."""
    conditional: bool = False
    """Whether the errors are known only from realisations, and not from a formula."""
    uncertain: bool = False
    """Whether realisations can vary the model's parameters too."""
    lowest: float = -np.inf
    """The bound below which no value lies."""
    prior: PriorMoments | None = None
    """How the values vary that the model was fitted to, if it was fitted to any."""


@dataclass(frozen=True)
class CrossValidation:
    """The errors at the prior's `rows`, each predicted without itself, on the scale of the fit.

    An error is the observed value less the predicted one, and `variance` is what the model expects
    of its square.
    """

    rows: Ints
    observed: Floats
    errors: Floats
    variance: Floats

    @property
    def predicted(self) -> Floats:
        """The prediction at each point, made from the other points."""
        return np.asarray(self.observed - self.errors)

    @property
    def z(self) -> Floats:
        """The standardised errors, which have variance 1 if the model is right."""
        return np.asarray(self.errors / np.sqrt(self.variance))

    def scores(self) -> dict[str, float]:
        """Return the root mean squared error, the mean of z², and the log score.

        The log score, mean(log(variance) + z²), rewards honest variances as well as small errors.
        Lower is better.
        """
        return {
            "rmse": float(np.sqrt(np.mean(self.errors**2))),
            "mean_squared_z": float(np.mean(self.z**2)),
            "score": float(np.mean(np.log(self.variance) + self.z**2)),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the scores and each point's figures, for the model's record."""
        return {
            **self.scores(),
            "mean_error": float(self.errors.mean()),
            "observed": self.observed,
            "predicted": self.predicted,
            "variance": self.variance,
            "z": self.z,
        }


class Model(Protocol):
    """A model of a target: kriging, a learnt model, a proxy, or a map made elsewhere."""

    @property
    def spans_frame(self) -> bool:
        """Whether a unit's prediction needs the other units, so that no tile stands alone."""

    @property
    def variables(self) -> list[str]:
        """The frame variables that it predicts from."""

    @property
    def errors(self) -> ErrorModel:
        """How its predictions can be wrong."""

    def predict(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
        """Return the predictions and their error variances, on the measured scale.

        `key` is the target's key in the config, for messages.
        """

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Simulate true values of units with this prediction, one population in each column.

        With `uncertain`, the parameters vary too, as far as the prior leaves them open. Equal
        generators then give populations that differ by that alone.
        """

    def cross_validate(self) -> CrossValidation | None:
        """Return the leave-one-out errors, or None if the model was not fitted to a prior."""

    def save(self) -> dict[str, Any]:
        """Return what `load` makes the model from again. The key `source` names its kind."""

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Make the model again from what `save` returned, as read back from JSON."""
