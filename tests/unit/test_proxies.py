"""Models of a target on a frame variable."""

import numpy as np
import pandas as pd
import pytest

import stratawise
from helpers import sequential_fields
from stratawise.config.model_parameters import Proxy
from stratawise.models.proxy import ProxyModel, spatial_lag
from stratawise.models.proxy_fit import fit_proxy
from stratawise.models.variogram import Variogram


@pytest.mark.parametrize("model", ["linear", "loglinear"])
def test_anticipated_deviations_match_samplingstrata(shared, reference, model):
    expected = reference["swiss_anticipated_sd"]
    swiss = pd.read_csv(shared / "data/swiss/municipalities.csv")
    parameters = {k: v for k, v in expected[model].items() if k in ("beta", "sigma2", "gamma")}
    mean, variance = ProxyModel(Proxy(variable="POPTOT", model=model, **parameters)).predict(swiss)
    units = swiss.assign(m=mean, v=variance)
    table = stratawise.allocate(
        units, units["REG"], {"z": {"prediction": "m", "variance": "v"}}, n=70, selection="random"
    )
    table = table.set_index("stratum").loc[map(str, expected["stratum_REG"])]
    # SamplingStrata divides the predictions' sum of squares by N, and we by N - 1.
    by_n = (
        table["z_sd"] ** 2
        - units.groupby("REG")["m"].var()[expected["stratum_REG"]].to_numpy() / table["size"]
    )
    assert list(table["z_mean"]) == pytest.approx(expected[model]["mean"])
    assert list(np.sqrt(by_n)) == pytest.approx(expected[model]["sd"])


def test_proxy_models_recover_their_parameters(rng):
    y, xy = rng.lognormal(3, 1, 3000), rng.random((3000, 2)) * 100
    linear = fit_proxy(
        Proxy(variable="y"), 2 * y + 0.5 * y**0.7 * rng.normal(size=3000), y, None, None, "z"
    ).proxy
    assert (linear.beta, linear.gamma, linear.sigma2) == pytest.approx((2, 0.7, 0.25), rel=0.15)
    z = 3 * y**0.7 * rng.lognormal(-0.1, 0.2**0.5, 3000)
    power = fit_proxy(Proxy(variable="y", model="loglinear"), z, y, None, None, "z").proxy
    assert (np.exp(power.intercept), power.beta, power.sigma2) == pytest.approx(
        (3, 0.7, 0.2), rel=0.06
    )
    lag = spatial_lag(y, xy)
    z = (
        y
        + 0.5 * lag
        + sequential_fields(rng, xy, Variogram("exponential", 0, 1, 4), 1)[:, 0] * y**0.3
    )
    model = fit_proxy(Proxy(variable="y", model="spatial"), z, y, lag, xy, "z")
    spatial, nugget = model.proxy, model.nugget_share
    found = spatial.beta, spatial.beta_lag, spatial.gamma, spatial.distance_parameter
    assert found == pytest.approx((1, 0.5, 0.3, 4), rel=0.25)
    assert nugget < 0.1


def test_the_lag_of_a_polygon_is_the_mean_of_those_it_touches():
    import shapely

    squares = shapely.box(np.arange(3), 0, np.arange(3) + 1, 1)
    assert list(spatial_lag(np.array([1.0, 10, 5]), np.eye(3, 2), squares)) == [10, 3, 10]


def test_a_proxys_cross_validation_is_that_of_refitting_without_each_point(rng):
    y = rng.lognormal(2, 0.7, 30)
    z, proxy = 3 + 2 * y + np.sqrt(y) * rng.normal(size=30), Proxy(variable="y", gamma=0.5)
    errors = [
        z[k]
        - fit_proxy(proxy, np.delete(z, k), np.delete(y, k), None, None, "z").predict(
            pd.DataFrame({"y": y})
        )[0][k]
        for k in range(30)
    ]
    assert fit_proxy(proxy, z, y, None, None, "z").cross_validate().errors == pytest.approx(errors)
