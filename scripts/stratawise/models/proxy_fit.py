"""Fit the parameters of a proxy model that the config leaves out.

In this module z is the target at the prior's points, and y the proxy Y there.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.config.model_parameters import Proxy
from stratawise.errors import StratawiseError
from stratawise.models.interface import CrossValidation
from stratawise.models.proxy import TINY, ProxyModel
from stratawise.models.variogram import Variogram

# A proxy model has up to five parameters.
_LEAST_POINTS = 10
# The values that `proxy.gamma` may have in the config.
_GAMMA_BOUNDS = (0, 2)
# Keeps the error finite at a point of leverage 1, which alone decides a coefficient.
_LEAST_RESIDUAL_SHARE = 1e-9


@dataclass(frozen=True)
class _PowerRegression:
    """A regression whose errors have the variance sigma2 y^(2 gamma).

    `observed` is the target on the scale of the fit. `response` is what is left of it without the
    terms whose coefficients are `given`. `design` has a column for each coefficient in `unknown`.
    """

    y: Floats
    observed: Floats
    response: Floats
    design: Floats
    given: dict[str, float]
    unknown: list[str]

    def solve(self, gamma: float) -> tuple[Floats, Floats]:
        """Return the weighted least-squares coefficients, and the residuals divided by y^gamma."""
        scale = np.abs(self.y) ** gamma
        coefficients = np.linalg.lstsq(self.design / scale[:, None], self.response / scale)[0]
        return coefficients, (self.response - self.design @ coefficients) / scale

    def deviance(self, gamma: float) -> float:
        """Return -2 times the profile log-likelihood of gamma, per point and up to a constant."""
        _, residuals = self.solve(gamma)
        return float(np.log(np.mean(residuals**2) + TINY) + 2 * gamma * np.log(self.y).mean())

    def most_likely_gamma(self) -> float:
        """Return the maximum likelihood estimate of gamma."""
        best = scipy.optimize.minimize_scalar(self.deviance, bounds=_GAMMA_BOUNDS, method="bounded")
        return float(best.x)

    def leave_one_out(
        self, rows: Ints, residuals: Floats, gamma: float, sigma2: float
    ) -> CrossValidation:
        """Return the leave-one-out errors, from the `residuals` that `solve` gave.

        Leaving a point out of a regression divides its error by 1 - its leverage.
        """
        scale = np.abs(self.y) ** gamma
        basis = np.linalg.qr(self.design / scale[:, None])[0]
        leverage = np.sum(basis**2, axis=1)
        residual_share = np.maximum(1 - leverage, _LEAST_RESIDUAL_SHARE)
        errors = residuals * scale / residual_share
        variance = sigma2 * scale**2 / residual_share
        return CrossValidation(rows, self.observed, errors, variance)


def fit_proxy(
    proxy: Proxy, z: Floats, y: Floats, lag: Floats | None, xy: Floats | None, key: str
) -> ProxyModel:
    """Return the model with its missing parameters fitted to the prior.

    `lag` and `xy` are WY and the points' coordinates, for the spatial model. The linear models are
    fitted by maximum likelihood with weights y^(-2 gamma), profiled over gamma, and the loglinear
    one by least squares on the logs. The correlation of the errors is fitted by REML.
    """
    is_loglinear = proxy.model == "loglinear"
    rows = _informative_rows(proxy, z, y, key)
    regression = _regression(proxy, z[rows], y[rows], None if lag is None else lag[rows])

    gamma = proxy.gamma or 0.0
    if proxy.gamma is None and proxy.sigma2 is None and not is_loglinear:
        gamma = regression.most_likely_gamma()
    coefficients, residuals = regression.solve(gamma)
    sigma2 = proxy.sigma2
    if sigma2 is None:
        sigma2 = float(residuals @ residuals / (len(residuals) - len(regression.unknown)))

    fitted = dict(zip(regression.unknown, coefficients.tolist(), strict=True))
    parameters = regression.given | fitted
    if not is_loglinear:
        parameters["gamma"] = gamma
    elif "intercept" in fitted:
        # The model's error has mean 1, so its log has mean -sigma2 / 2.
        parameters["intercept"] += sigma2 / 2

    nugget_share = 0.0
    if xy is not None and proxy.model == "spatial" and not proxy.distance_parameter:
        variogram = _residual_variogram(xy[rows], residuals)
        parameters["distance_parameter"] = variogram.distance_parameter
        nugget_share = variogram.nugget / variogram.sill
        if proxy.sigma2 is None:
            sigma2 = variogram.sill
    parameters["sigma2"] = sigma2

    validation = regression.leave_one_out(rows, residuals, gamma, sigma2)
    return ProxyModel(proxy.model_copy(update=parameters), nugget_share, validation)


def _informative_rows(proxy: Proxy, z: Floats, y: Floats, key: str) -> Ints:
    """Return the rows of the prior that can inform the model, or refuse if they are too few.

    Unless the error variance is constant, a unit with y = 0 has no error, and so tells nothing.
    """
    is_loglinear = proxy.model == "loglinear"
    has_no_log = (z <= 0) & (y > 0)
    if is_loglinear and has_no_log.any():
        raise StratawiseError(
            f"{has_no_log.sum()} prior values are not positive, and have no "
            "log. Use `model: linear`.",
            key=key,
        )
    # A given sigma2 makes gamma 0 by default.
    has_constant_variance = proxy.gamma == 0 or (proxy.gamma is None and proxy.sigma2 is not None)
    uses_all = has_constant_variance and not is_loglinear
    rows = np.arange(len(y)) if uses_all else np.flatnonzero(y > 0)
    if len(rows) < _LEAST_POINTS or not np.ptp(y[rows]):
        raise StratawiseError(
            f"fitting needs {_LEAST_POINTS} prior units with different positive values of "
            f'"{proxy.variable}", and there are {len(rows)}. Add some, or give the parameters.',
            key=key,
        )
    return rows


def _regression(proxy: Proxy, z: Floats, y: Floats, lag: Floats | None) -> _PowerRegression:
    """Set up the regression for those coefficients that the config does not give."""
    is_loglinear = proxy.model == "loglinear"
    observed = np.log(z) if is_loglinear else z
    terms = {"intercept": np.ones(len(y)), "beta": np.log(y) if is_loglinear else y}
    if lag is not None:
        terms["beta_lag"] = lag

    given = proxy.model_dump(include=set(terms), exclude_none=True)
    if "beta" in given:
        given.setdefault("intercept", 0.0)
    unknown = [name for name in terms if name not in given]
    response = observed - sum(given[name] * terms[name] for name in given)
    # The spare column lets the stacking work when no coefficient is unknown.
    columns = [terms[name] for name in unknown] + [np.zeros(len(y))]
    design = np.column_stack(columns)[:, :-1]
    return _PowerRegression(y, observed, response, design, given, unknown)


def _residual_variogram(xy: Floats, residuals: Floats) -> Variogram:
    """Fit an exponential variogram by REML, to the first residual at each place."""
    from stratawise.models.kriging.equations import Points
    from stratawise.models.kriging.variogram_estimators import Likelihood

    _, distinct = np.unique(xy, axis=0, return_index=True)
    constant_trend = np.ones((len(distinct), 1))
    points = Points(xy[distinct], residuals[distinct], constant_trend)
    return Likelihood(points).best(Variogram("exponential", 0, 1, 1))[1]
