"""Models on simulated values that suit them, and on values with many zeros or a curved trend."""

import numpy as np
import pandas as pd
import pytest

from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.places import Places
from stratawise.models.correction import transform_correction, trend_correction
from stratawise.models.kriging.fit import fit_kriging
from stratawise.models.surface import Surface
from stratawise.models.transform import Transform

LOG = Transform("log")


def patchy(rng, count, zeros=0.674):
    """Units with a covariate, and values of which three quarters are zero."""
    units = pd.DataFrame(rng.random((count, 2)) * 100, columns=["x", "y"])
    units["u"] = rng.normal(size=count)
    latent = 0.8 * units["u"].to_numpy() + 0.6 * rng.normal(size=count)
    return units, 10 * np.maximum(latent - zeros, 0) ** 1.3


def fit(units, values, **settings):
    target = Target(trend=["u"], variogram={"model": "exponential"}, **settings)
    return fit_kriging(units, values, target, "targets.z")


def test_a_right_model_is_typically_left_alone(rng):
    found = [
        transform_correction(LOG, rng.normal(size=100), np.full(100, 0.5), rng.normal(size=100), 99)
        for _ in range(150)
    ]
    assert np.median([c.mean for c in found]) == pytest.approx(1, abs=0.03)
    assert np.median([c.variance for c in found]) == pytest.approx(1, abs=0.08)


def test_one_wild_extrapolation_does_not_decide_the_correction(rng):
    predicted, variance, z = rng.normal(size=100), np.full(100, 0.3), rng.normal(size=100)
    plain = transform_correction(LOG, predicted, variance, z, 99)
    wild = transform_correction(LOG, np.r_[predicted, 9], np.r_[variance, 9], np.r_[z, -3], 99)
    assert (wild.mean, wild.variance) == pytest.approx((plain.mean, plain.variance))


@pytest.mark.parametrize("settings", [{"transform": "log", "offset": 1}, {"transform": "sqrt"}])
def test_simulated_populations_have_the_mean_and_errors_of_values_with_zeros(rng, settings):
    units, values = patchy(rng, 380)
    found = fit(units, values, **settings)
    surface = Surface.of(found.model, *found.model.predict(units))
    np.testing.assert_allclose(surface.expected(), values, atol=1e-4)
    # Other places with the same covariate, where the prior's values say nothing.
    others = units.assign(x=units["x"] + 1e5)
    surface = Surface.of(found.model, *found.model.predict(others))
    simulated = surface.realise(others, Places(np.arange(len(others))), 200, rng)
    assert simulated.mean() == pytest.approx(values.mean(), rel=0.05)
    assert np.median(simulated.std(axis=0)) == pytest.approx(values.std(), rel=0.2)
    assert any("The sample size allows for that" in warning for warning in found.warnings)


def test_a_curved_trend_is_told_from_noise(rng):
    units, _ = patchy(rng, 300)
    curved = 10 + 3 * np.exp(units["u"].clip(-2, 2).to_numpy())
    model = fit(units, curved + rng.normal(size=300)).model
    others = units.assign(x=units["x"] + 1e5)
    surface = Surface.of(model, *model.predict(others))
    assert np.std(surface.expected() - curved) < 0.35 * np.std(surface.prediction - curved)
    assert surface.variance.mean() == pytest.approx(
        1 + np.var(surface.expected() - curved), rel=0.2
    )
    by_chance = [trend_correction(*rng.normal(size=(2, 100))).variance for _ in range(200)]
    assert np.median(by_chance) == 1 and np.mean(by_chance) > 0.98


def test_a_log_that_is_far_off_is_refused(rng):
    units, values = patchy(rng, 120, zeros=0)
    with pytest.raises(StratawiseError, match=r"times too high.*targets\.z\.offset"):
        fit(units, values, transform="log", offset=0.001)
    warnings = fit(units, values, transform="log", offset=1).warnings
    assert any("equal the lowest" in warning for warning in warnings)


@pytest.mark.parametrize("classes", [False, True])
def test_leaving_out_a_point_is_not_taken_for_a_curve(rng, classes):
    # In noise, a point's value and the mean of the others mirror each other.
    factors = []
    for _ in range(4):
        units, _ = patchy(rng, 60)
        if classes:
            units["u"] = pd.Categorical(np.where(units["u"] > 0, "a", "b"))
        factors.append(fit(units, rng.normal(size=60)).model.correction.variance)
    assert min(factors) > 0.85
