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


@dataclass(frozen=True)
class SuppliedMap:
    """`prediction` and `variance` name frame variables."""

    prediction: str = ""
    variance: str | None = None
    correlation: Correlation | None = None
    r2: float = 1.0
    spans_frame = False

    @classmethod
    def of(cls, target: Target) -> "SuppliedMap":
        error, correlation = target.error, None
        if reach := error.distance_parameter:
            correlation = Correlation(reach / error.kappa, 1 - error.nugget_share)
        return cls(target.prediction or "", target.variance, correlation, error.r2)

    @property
    def variables(self) -> list[str]:
        return list(filter(None, [self.prediction, self.variance]))

    @property
    def errors(self) -> ErrorModel:
        return ErrorModel(self.correlation, self.r2)

    def predict(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
        prediction = numeric(units, self.prediction, f"{key}.prediction")
        if not self.variance:
            return prediction, None
        variance = numeric(units, self.variance, f"{key}.variance")
        if variance.min() < -1e-9 * variance.max():
            raise StratawiseError(
                f'"{self.variance}" has negative values, down to {variance.min():g}. Name the '
                "variable that holds the error variance.",
                key=f"{key}.variance",
            )
        return prediction, np.maximum(variance, 0)

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        mean, variance = (column[:, None] for column in prediction)
        return np.asarray(
            mean + np.sqrt(variance) * correlated_noise(units, self.correlation, count, rng)
        )

    def cross_validate(self) -> None:
        return None

    def save(self) -> dict[str, Any]:
        return {"source": "map", "map": asdict(self)}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        correlation = record["map"]["correlation"]
        return cls(**record["map"] | {"correlation": correlation and Correlation(**correlation)})


def correlated_noise(
    units: pd.DataFrame, correlation: Correlation | None, count: int, rng: Rng
) -> Floats:
    """Normal errors of variance 1 with this correlation, one set in each column."""
    noise = rng.standard_normal((len(units), count))
    if not correlation:
        return noise
    from stratawise.models.random_fields import FieldSimulator

    simulator = FieldSimulator(coordinates(units, "error"), rng)
    variogram = Variogram("exponential", 0, correlation.share, correlation.reach)
    field = simulator(variogram, simulator.noise(count, rng))
    return np.asarray(np.sqrt(1 - correlation.share) * noise + field)
