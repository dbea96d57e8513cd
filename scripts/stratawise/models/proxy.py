"""Targets known through a proxy (Ballin and Barcaroli 2020, sections 2.3 and 3).

With the frame variable Y, and its mean WY over a unit's neighbours, the models are:

| Model | Mean | Error variance |
|---|---|---|
| `linear` | intercept + beta Y | sigma2 Y^(2 gamma) |
| `loglinear` | exp(intercept) Y^beta | mean² (exp(sigma2) - 1) |
| `spatial` | intercept + beta Y + beta_lag WY | sigma2 Y^(2 gamma), with exponential correlation |
"""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy
import shapely

from stratawise.arrays import Floats
from stratawise.config.model_parameters import Proxy
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates, numeric
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.supplied import correlated_noise
from stratawise.randomness import Rng

# As many as touch a cell of a grid.
_NEIGHBOURS = 8
# Stands in for 0 where a logarithm, a power or a division needs a positive number.
TINY = 1e-300


def spatial_lag(values: Floats, xy: Floats, polygons: Any = None) -> Floats:
    """Return WY: the mean over the polygons that touch a unit, or else over its 8 nearest units."""
    neighbour_count = min(_NEIGHBOURS, len(xy) - 1)
    if not neighbour_count:
        return values
    lag = _mean_of_nearest(values, xy, neighbour_count)
    if polygons is None:
        return lag
    unit, neighbour = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    is_other = unit != neighbour
    touching_counts = np.bincount(unit[is_other], minlength=len(xy))
    touching_totals = np.bincount(unit[is_other], values[neighbour[is_other]], len(xy))
    return np.where(touching_counts > 0, touching_totals / np.maximum(touching_counts, 1), lag)


def _mean_of_nearest(values: Floats, xy: Floats, count: int) -> Floats:
    """Return for each unit the mean over the `count` nearest other units."""
    nearest = scipy.spatial.KDTree(xy).query(xy, count + 1)[1]
    # Where units share a place, a unit need not come first among its nearest. So sort it last.
    is_itself = nearest == np.arange(len(xy))[:, None]
    others = np.argsort(is_itself, axis=1, kind="stable")[:, :count]
    return np.asarray(values[np.take_along_axis(nearest, others, axis=1)].mean(axis=1))


def proxy_terms(proxy: Proxy, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
    """Return the proxy Y in every unit and, for the spatial model, its lag WY."""
    y = numeric(units, proxy.variable, key)
    fits_gamma = proxy.gamma is None and proxy.sigma2 is None
    takes_power = proxy.model == "loglinear" or bool(proxy.gamma) or fits_gamma
    if takes_power and y.min() < 0:
        raise StratawiseError(
            f'"{proxy.variable}" has negative values, which have no power. '
            "Use a linear model with `gamma: 0`.",
            key=key,
        )
    if proxy.model != "spatial":
        return y, None
    polygons = shapely.from_wkb(units["geometry"].to_numpy()) if "geometry" in units else None
    return y, spatial_lag(y, coordinates(units, key), polygons)


@dataclass(frozen=True)
class ProxyModel:
    """A proxy whose parameters are all known. It is a `Model`.

    `nugget_share` is the share of the error variance without spatial correlation. `validation` is
    left by the fit, if there was one.
    """

    proxy: Proxy
    nugget_share: float = 0
    validation: CrossValidation | None = None

    @property
    def spans_frame(self) -> bool:
        """Whether a unit's prediction needs its neighbours, which may lie in another tile."""
        return self.proxy.model == "spatial"

    @property
    def variables(self) -> list[str]:
        """The frame variable Y."""
        return [self.proxy.variable]

    @property
    def errors(self) -> ErrorModel:
        """The errors, which are independent unless the model has a distance parameter."""
        if not self.proxy.distance_parameter:
            return ErrorModel()
        return ErrorModel(Correlation(self.proxy.distance_parameter, 1 - self.nugget_share))

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        """Return each unit's mean and error variance, by the formulas at the top of this module."""
        y, lag = proxy_terms(self.proxy, units, f"{key}.proxy")
        intercept = self.proxy.intercept or 0
        beta = self.proxy.beta or 0
        sigma2 = self.proxy.sigma2 or 0
        if self.proxy.model == "loglinear":
            mean = np.exp(intercept) * np.where(y > 0, np.maximum(y, TINY) ** beta, 0)
            return mean, mean**2 * np.expm1(sigma2)
        beta_lag = self.proxy.beta_lag or 0
        gamma = self.proxy.gamma or 0
        lag_term = 0 if lag is None else beta_lag * lag
        return intercept + beta * y + lag_term, sigma2 * np.abs(y) ** (2 * gamma)

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Simulate `count` populations, with lognormal errors for `loglinear` and else normal."""
        mean, variance = (column[:, None] for column in prediction)
        noise = correlated_noise(units, self.errors.correlation, count, rng)
        if self.proxy.model != "loglinear":
            return np.asarray(mean + np.sqrt(variance) * noise)
        log_variance = np.log1p(variance / np.maximum(mean**2, TINY))
        return np.asarray(mean * np.exp(np.sqrt(log_variance) * noise - log_variance / 2))

    def cross_validate(self) -> CrossValidation | None:
        """Return the leave-one-out errors of the fit, or None if all parameters were given."""
        return self.validation

    def save(self) -> dict[str, Any]:
        """Return the parameters and the leave-one-out errors, for the model's record."""
        return {
            "source": "proxy",
            "proxy": self.proxy.model_dump(),
            "nugget_share": self.nugget_share,
            "points": len(self.validation.rows) if self.validation else 0,
            "check": asdict(self.validation) if self.validation else None,
        }

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Make the model again from its record."""
        validation = None
        if record["check"]:
            columns = {name: np.array(values) for name, values in record["check"].items()}
            validation = CrossValidation(**columns)
        return cls(Proxy(**record["proxy"]), record["nugget_share"], validation)
