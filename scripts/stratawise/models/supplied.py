"""A map made elsewhere, or known values, from the frame's variables."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates, numeric
from stratawise.models.interface import Correlation, ErrorModel, Prediction
from stratawise.models.variogram import Variogram
from stratawise.randomness import Rng

# A variance this little below 0, as a share of the largest, is rounding and counts as 0.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SuppliedMap:
    """A `Model` that predicts by reading the frame variables named in `prediction` and `variance`.

    `correlation` and `r2` describe its errors, as in `ErrorModel`.
    """

    prediction: str = ""
    variance: str | None = None
    correlation: Correlation | None = None
    r2: float = 1.0
    spans_frame = False

    @classmethod
    def of(cls, target: Target) -> "SuppliedMap":
        """Make the map that a target's `prediction`, `variance` and `error` describe."""
        error = target.error
        correlation = None
        if error.distance_parameter:
            correlation = Correlation(
                error.distance_parameter / error.kappa, 1 - error.nugget_share
            )
        return cls(target.prediction or "", target.variance, correlation, error.r2)

    @property
    def variables(self) -> list[str]:
        """The frame variables that hold the map."""
        return [name for name in (self.prediction, self.variance) if name]

    @property
    def errors(self) -> ErrorModel:
        """The errors, as the config describes them."""
        return ErrorModel(self.correlation, self.r2)

    def predict(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
        """Return the map's values in these units, and its error variances if it has any."""
        prediction = numeric(units, self.prediction, f"{key}.prediction")
        if not self.variance:
            return prediction, None
        variance = numeric(units, self.variance, f"{key}.variance")
        if variance.min(initial=0) < -_ROUNDING * variance.max(initial=0):
            raise StratawiseError(
                f'"{self.variance}" has negative values, down to {variance.min():g}. Name the '
                "variable that holds the error variance.",
                key=f"{key}.variance",
            )
        return prediction, np.maximum(variance, 0)

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Simulate `count` populations, by adding normal errors to the map."""
        mean, variance = (column[:, None] for column in prediction)
        return np.asarray(
            mean + np.sqrt(variance) * correlated_noise(units, self.correlation, count, rng)
        )

    def cross_validate(self) -> None:
        """Return None, since the map was not fitted to the prior."""
        return

    def save(self) -> dict[str, Any]:
        """Return what `load` makes the map from again."""
        return {"source": "map", "map": asdict(self)}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Make the map again from its record."""
        stored = record["map"]
        correlation = Correlation(**stored["correlation"]) if stored["correlation"] else None
        return cls(stored["prediction"], stored["variance"], correlation, stored["r2"])


def correlated_noise(
    units: pd.DataFrame, correlation: Correlation | None, count: int, rng: Rng
) -> Floats:
    """Return `count` columns of normal errors in these units, with variance 1 and this correlation.

    They are the sum of independent noise and of a random field with an exponential variogram.
    """
    independent = rng.standard_normal((len(units), count))
    if not correlation:
        return independent
    from stratawise.models.random_fields import FieldSimulator

    simulator = FieldSimulator(coordinates(units, "error"), rng)
    variogram = Variogram("exponential", 0, correlation.share, correlation.reach)
    field = simulator(variogram, simulator.noise(count, rng))
    return np.asarray(np.sqrt(1 - correlation.share) * independent + field)
