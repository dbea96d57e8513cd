"""What every model of a target offers to the design."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.models.correction import Correction
from stratawise.randomness import Rng

# Predictions, and their error variances.
Prediction = tuple[Floats, Floats]


@dataclass(frozen=True)
class Correlation:
    """Errors of different units have correlation share * exp(-distance / reach)."""

    reach: float
    share: float = 1.0


@dataclass(frozen=True)
class ErrorModel:
    """How a model's predictions can be wrong.

    `conditional` errors are known only from realisations, and `correlation` is then that of the
    variable itself. `uncertain` says that realisations can vary the model's parameters too.
    The predictions vary `r2` times as much as what they predict. No value lies below `lowest`.
    """

    correlation: Correlation | None = None
    r2: float = 1.0
    correction: Correction = field(default_factory=Correction)
    conditional: bool = False
    uncertain: bool = False
    lowest: float = -np.inf


@dataclass(frozen=True)
class CrossValidation:
    """The prior's `rows`, each predicted without it, on the scale of the fit."""

    rows: Ints
    observed: Floats
    errors: Floats
    variance: Floats

    @property
    def predicted(self) -> Floats:
        return np.asarray(self.observed - self.errors)

    @property
    def z(self) -> Floats:
        return np.asarray(self.errors / np.sqrt(self.variance))

    def scores(self) -> dict[str, float]:
        """`score` is the log score, which rewards honest variances as well as small errors."""
        return {
            "rmse": float(np.sqrt(np.mean(self.errors**2))),
            "mean_squared_z": float(np.mean(self.z**2)),
            "score": float(np.mean(np.log(self.variance) + self.z**2)),
        }

    def to_dict(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in ("observed", "predicted", "variance", "z")}
        return self.scores() | {"mean_error": float(self.errors.mean())} | columns


class Model(Protocol):
    @property
    def spans_frame(self) -> bool:
        """Whether a unit's prediction needs the other units, so that no tile stands alone."""

    @property
    def variables(self) -> list[str]:
        """The frame variables that it predicts from."""

    @property
    def errors(self) -> ErrorModel: ...

    def predict(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
        """Predictions and their error variances, on the measured scale. `key` is the target's."""

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Possible true values of units with this prediction, one population in each column.

        With `uncertain`, the parameters vary too, as far as the prior leaves them open. Equal
        generators then give populations that differ by that alone.
        """

    def cross_validate(self) -> CrossValidation | None:
        """None for a model that was not fitted to a prior."""

    def save(self) -> dict[str, Any]:
        """What `load` makes the model from again; `source` names its kind."""

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self: ...
