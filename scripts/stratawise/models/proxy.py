"""Targets known through a proxy (Ballin and Barcaroli 2020, sections 2.3 and 3)."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy
import shapely

from stratawise.arrays import Floats, Ints
from stratawise.config.targets import Proxy
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates, numeric
from stratawise.models.interface import Correlation, CrossValidation, ErrorModel, Prediction
from stratawise.models.supplied import correlated_noise
from stratawise.models.variogram import Variogram
from stratawise.randomness import Rng

# As many as touch a cell of a grid.
_NEIGHBOURS = 8
# A proxy model has up to five parameters.
_LEAST_POINTS = 10


def spatial_lag(values: Floats, xy: Floats, polygons: Any = None) -> Floats:
    """WY: the mean over the polygons that touch a unit, or else over its 8 nearest units."""
    count = min(_NEIGHBOURS, len(xy) - 1)
    if not count:
        return values
    near = scipy.spatial.KDTree(xy).query(xy, count + 1)[1]
    others = np.argsort(near == np.arange(len(xy))[:, None], axis=1, kind="stable")[:, :count]
    lag = values[np.take_along_axis(near, others, axis=1)].mean(axis=1)
    if polygons is not None:
        unit, other = shapely.STRtree(polygons).query(polygons, predicate="intersects")
        unit, other = unit[unit != other], other[unit != other]
        touching = np.bincount(unit, minlength=len(xy))
        totals = np.bincount(unit, values[other], len(xy))
        lag = np.where(touching > 0, totals / np.maximum(touching, 1), lag)
    return np.asarray(lag)


def proxy_terms(proxy: Proxy, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
    """Y and, for the spatial model, WY in every unit."""
    y = numeric(units, proxy.variable, key)
    fits_gamma = proxy.gamma is None and proxy.sigma2 is None
    if (proxy.model == "loglinear" or proxy.gamma or fits_gamma) and y.min() < 0:
        raise StratawiseError(
            f'"{proxy.variable}" has negative values, which have no power. '
            "Use a linear model with `gamma: 0`.",
            key=key,
        )
    if proxy.model != "spatial":
        return y, None
    shapes = shapely.from_wkb(units["geometry"].to_numpy()) if "geometry" in units else None
    return y, spatial_lag(y, coordinates(units, key), shapes)


@dataclass(frozen=True)
class ProxyModel:
    """A proxy whose parameters are all known. `check` is left by the fit, if there was one."""

    proxy: Proxy
    nugget_share: float = 0
    check: CrossValidation | None = None

    @property
    def spans_frame(self) -> bool:
        return self.proxy.model == "spatial"

    @property
    def variables(self) -> list[str]:
        return [self.proxy.variable]

    @property
    def errors(self) -> ErrorModel:
        reach = self.proxy.distance_parameter
        return ErrorModel(Correlation(reach, 1 - self.nugget_share) if reach else None)

    def predict(self, units: pd.DataFrame, key: str = "target") -> Prediction:
        proxy, (y, lag) = self.proxy, proxy_terms(self.proxy, units, f"{key}.proxy")
        beta, sigma2, constant = proxy.beta or 0, proxy.sigma2 or 0, proxy.intercept or 0
        if proxy.model == "loglinear":
            mean = np.exp(constant) * np.where(y > 0, np.maximum(y, 1e-300) ** beta, 0)
            return mean, mean**2 * np.expm1(sigma2)
        mean = constant + beta * y + (0 if lag is None else (proxy.beta_lag or 0) * lag)
        return mean, sigma2 * np.abs(y) ** (2 * (proxy.gamma or 0))

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        mean, variance = (column[:, None] for column in prediction)
        noise = correlated_noise(units, self.errors.correlation, count, rng)
        if self.proxy.model != "loglinear":
            return np.asarray(mean + np.sqrt(variance) * noise)
        spread = np.log1p(variance / np.maximum(mean**2, 1e-300))
        return np.asarray(mean * np.exp(np.sqrt(spread) * noise - spread / 2))

    def cross_validate(self) -> CrossValidation | None:
        return self.check

    def save(self) -> dict[str, Any]:
        check, points = self.check and asdict(self.check), len(self.check.rows) if self.check else 0
        own = {"proxy": self.proxy.model_dump(), "nugget_share": self.nugget_share}
        return {"source": "proxy", **own, "points": points, "check": check}

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        columns = {name: np.array(values) for name, values in (record["check"] or {}).items()}
        check = CrossValidation(**columns) if columns else None
        return cls(Proxy(**record["proxy"]), record["nugget_share"], check)


def fit_proxy(
    proxy: Proxy, z: Floats, y: Floats, lag: Floats | None, xy: Floats | None, key: str
) -> ProxyModel:
    """The model with its missing parameters fitted.

    The linear models are fitted by maximum likelihood with weights Y^(-2 gamma), profiled over
    gamma. Units with Y = 0 have no error under such a model, so they cannot inform it.
    """
    if proxy.model == "loglinear" and ((z <= 0) & (y > 0)).any():
        raise StratawiseError(
            f"{((z <= 0) & (y > 0)).sum()} prior values are not positive, and have no "
            "log. Use `model: linear`.",
            key=key,
        )
    constant_spread = proxy.gamma == 0 or (proxy.gamma is None and proxy.sigma2 is not None)
    used: Ints = np.flatnonzero((y > 0) | (constant_spread and proxy.model != "loglinear"))
    if len(used) < _LEAST_POINTS or not np.ptp(y[used]):
        raise StratawiseError(
            f"fitting needs {_LEAST_POINTS} prior units with different positive values of "
            f'"{proxy.variable}", and there are {len(used)}. Add some, or give the parameters.',
            key=key,
        )
    z, y = z[used], y[used]
    loglinear = proxy.model == "loglinear"
    terms = {"intercept": np.ones(len(y)), "beta": np.log(y) if loglinear else y}
    if lag is not None:
        terms["beta_lag"] = lag[used]
    known = proxy.model_dump(include=set(terms), exclude_none=True)
    if "beta" in known:
        known.setdefault("intercept", 0.0)
    rest = (np.log(z) if loglinear else z) - sum(known[name] * terms.pop(name) for name in known)
    design = np.column_stack([*terms.values(), np.zeros(len(y))])[:, :-1]

    def weighted(gamma: float) -> tuple[Floats, Floats]:
        scale = np.abs(y) ** gamma
        coefficients = np.linalg.lstsq(design / scale[:, None], rest / scale)[0]
        return coefficients, (rest - design @ coefficients) / scale

    def deviance(gamma: float) -> float:
        return float(
            np.log(np.mean(weighted(gamma)[1] ** 2) + 1e-300) + 2 * gamma * np.log(y).mean()
        )

    gamma = proxy.gamma or 0.0
    if proxy.gamma is None and not (loglinear or constant_spread):
        gamma = float(scipy.optimize.minimize_scalar(deviance, bounds=(0, 2), method="bounded").x)
    coefficients, errors = weighted(gamma)
    sigma2 = float(errors @ errors / (len(errors) - len(terms)))
    update: dict[str, Any] = known | dict(zip(terms, coefficients.tolist(), strict=True))
    update["sigma2"] = sigma2 if proxy.sigma2 is None else proxy.sigma2
    nugget_share = 0.0
    if loglinear and "intercept" in terms:
        update["intercept"] += update["sigma2"] / 2
    elif not loglinear:
        update["gamma"] = gamma
    if xy is not None and proxy.model == "spatial" and not proxy.distance_parameter:
        from stratawise.models.kriging.equations import Points
        from stratawise.models.kriging.variogram_estimators import Likelihood

        _, distinct = np.unique(xy[used], axis=0, return_index=True)
        points = Points(xy[used][distinct], errors[distinct], np.ones((len(distinct), 1)))
        variogram = Likelihood(points).best(Variogram("exponential", 0, 1, 1))[1]
        update["distance_parameter"] = variogram.distance_parameter
        nugget_share = variogram.nugget / variogram.sill
        if proxy.sigma2 is None:
            update["sigma2"] = variogram.sill
    # Leaving a point out of a regression divides its error by 1 - its leverage.
    scale = np.abs(y) ** gamma
    free = np.maximum(1 - np.sum(np.linalg.qr(design / scale[:, None])[0] ** 2, axis=1), 1e-9)
    observed, variance = np.log(z) if loglinear else z, update["sigma2"] * scale**2 / free
    check = CrossValidation(used, observed, errors * scale / free, variance)
    return ProxyModel(proxy.model_copy(update=update), nugget_share, check)
