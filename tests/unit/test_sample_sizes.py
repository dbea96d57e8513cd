"""Sizes that hold where a small prior misleads. All data but Meuse are simulated."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

import stratawise
from chain import build, problems, run_script, seal
from helpers import configure, deliver, estimates, meuse_study, smooth_field
from stratawise.allocation.moments import Moments
from stratawise.allocation.requirements import Requirement, Sizing
from stratawise.allocation.sizes import allocate
from stratawise.config.choices import Allocation
from stratawise.config.precision import Limit
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.models.kriging import engine
from stratawise.models.learning import model_selection
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.surface import Surface
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study
from zoned import said, summary

ZINC = {"transform": "log", "trend": ["sqrt(dist)"]}


def dull_and_lively(cost=(1, 1)):
    """Six tenths of the ground vary a twentieth as much as the rest."""
    moments = Moments(np.array([6e5, 4e5]), np.full((2, 1), 10.0), np.array([[0.25], [100]]))
    limit = Requirement("z", 0, None, "all", Limit(se=0.5))
    bounds = np.full(2, 2), np.full(2, 10**5)
    return Sizing(moments, np.zeros(2, int), np.array(cost, float), *bounds, False, [limit], np.sum)


@pytest.mark.parametrize("settings", [{}, {"n": 80}, {"budget": 80}, {"method": "neyman", "n": 80}])
def test_a_dull_stratum_keeps_half_its_proportional_sites(settings):
    exact = allocate(dull_and_lively(), Allocation(**settings))
    floored = allocate(replace(dull_and_lively(), least_density=0.5), Allocation(**settings))
    assert exact[0] / exact.sum() < 0.08
    assert floored[0] == pytest.approx(0.3 * floored.sum(), abs=1)
    if settings:
        assert floored.sum() == 80
    else:
        assert 0.24 < 0.36 * 0.25 / floored[0] + 0.16 * 100 / floored[1] <= 0.25


def test_a_floor_allows_for_dear_sites():
    n = allocate(replace(dull_and_lively(cost=(9, 1)), least_density=0.5), Allocation())
    assert n[0] == pytest.approx(0.5 * 0.2 / (0.2 + 0.4) * n.sum(), abs=1)


def test_only_a_fitted_map_gets_the_floor(rng):
    units = smooth_field(rng, side=30)
    units["z"] = np.exp(1.3 * units["z"])
    strata = (units["z"] > units["z"].quantile(0.7)).map({False: "dull", True: "lively"})
    with pytest.warns(UserWarning):
        kriged = stratawise.krige(units.sample(45, random_state=1), units, "z", transform="log")
    for source, least, most in ((kriged, 20, 22), ("z", 2, 17)):
        table = stratawise.allocate(units, strata, {"z": source}, n=60, selection="random")
        assert least <= table["n"][0] <= most


@pytest.fixture(scope="module")
def with_zeros():
    """Values with a long tail and some zeros, on which a log would vary far too much."""
    rng = np.random.default_rng(4)
    units = smooth_field(rng, side=30).rename(columns={"z": "wet"})
    latent = 0.7 * units["wet"] + 0.7 * rng.normal(size=len(units))
    values = np.where(latent < -0.8, 0, np.exp(latent))
    prior = rng.choice(len(units), 40, replace=False)
    return units, units.iloc[prior], values[prior]


def variation_over_prior(model, units, values):
    surface = Surface.of(model, *model.predict(units))
    variance = surface.expected().var() + surface.variance.mean()
    return variance / surface.expected().mean() ** 2 / (values.var(ddof=1) / values.mean() ** 2)


def test_a_model_that_varies_far_more_than_the_prior_does_not_win(with_zeros, monkeypatch):
    units, prior, values = with_zeros
    engines = []
    start = engine.global_engine
    monkeypatch.setattr(engine, "global_engine", lambda *ours: engines.append(1) or start(*ours))
    choice = fit_learnt(prior, values, Target(model="auto", covariates=["wet"]), "z", units)
    assert 0.7 < variation_over_prior(choice.model, units, values) < 1.6
    rows = choice.diagnostics.get("selection", choice.diagnostics)["candidates"]
    (log,) = (row for row in rows if row["transform"] == "log")
    assert log["outcome"] == "variation" and log["variation"] > 2

    assert len(engines) >= 10 and "kriging" in [row["form"] for row in rows]
    (chosen,) = (row for row in rows if row["outcome"] == "chosen")
    same_scale = [row for row in rows if row["transform"] == chosen["transform"]]
    assert all(row["rmse"] > chosen["rmse"] for row in same_scale if row["outcome"] == "error")


def design_of(root):
    return json.loads((root / "results/design/summary.json").read_text())


def test_kriging_with_drift_can_win_and_its_advised_settings_give_the_same_map(
    tmp_path, monkeypatch
):
    def favouring_kriging(entrant, default):
        return float(entrant.form == "kriging")

    monkeypatch.setattr(model_selection, "_assured_gain", favouring_kriging)
    monkeypatch.setattr(
        model_selection, "fold_predictions", lambda model, _: np.exp(model.points.values)
    )
    monkeypatch.setattr(model_selection, "FORMS", ["smooth"])
    zinc = {"model": "auto", "transform": "log", "precision": {"cv": 0.1}}
    root = build(meuse_study(tmp_path, targets={"zinc": zinc}, selection={"method": "random"}))
    run_script("report_design", root)
    page = (root / "results/design/report.html").read_text()
    assert "kriging with external drift, by PyKrige" in page
    advice = re.search(r"To fix this choice:\s*<code>(.*?)</code>", page, re.DOTALL)[1]
    chosen = (root / "results/map/zinc_prediction.tif").read_bytes()
    build(configure(root, targets={"zinc": yaml.safe_load(advice)}, allocation={"n": 20}), False)
    assert (root / "results/map/zinc_prediction.tif").read_bytes() == chosen


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    targets = {"zinc": ZINC | {"precision": {"cv": 0.06}}}
    root = tmp_path_factory.mktemp("meuse")
    return build(meuse_study(root, targets=targets, selection={"method": "random"}))


@pytest.fixture
def root(designed, tmp_path):
    return shutil.copytree(designed, tmp_path / "study")


def redesigned(root, **sections):
    run_script("make_design", configure(root, **sections))
    return design_of(root)


def test_the_price_of_making_sure_is_what_assurance_takes(root):
    design = design_of(root)
    fewest, most = design["open_sizes"]
    assert fewest < design["n"] < most
    assured = redesigned(root, allocation={"assurance": 0.9})
    assert assured["n"] == pytest.approx(design["sure_n"], rel=0.15)


def test_a_hopeless_limit_is_refused_before_any_search_and_its_advice_holds(root, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("make_design.stratify", None)
        with pytest.raises(
            StratawiseError, match=r"zinc.precision: .* the most is 99,999"
        ) as error:
            redesigned(root, targets={"zinc": ZINC | {"precision": {"cv": 0.001}}})
    advised = float(re.search(r"`cv: ([\d.]+)` would take roughly 1,000", str(error.value))[1])
    design = redesigned(root, targets={"zinc": ZINC | {"precision": {"cv": advised}}})
    assert 750 < design["n"] < 1250 and not design["warnings"]


def test_a_very_large_sample_is_announced_before_any_search(root, monkeypatch, capfd):
    monkeypatch.setattr("make_design.stratify", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        redesigned(root, targets={"zinc": ZINC | {"precision": {"cv": 0.003}}})
    assert "a very large survey" in "".join(capfd.readouterr())


def test_a_calm_first_wave_does_not_end_the_survey_nor_pass_without_a_word(root, rng):
    design = redesigned(root, allocation={"waves": 2}, reporting={"action_levels": {"zinc": 400}})
    assert "zinc is skewed, and two waves" in design["too_skewed"][0]
    sites = seal(root, "r1").plan.sites.query("role == 'primary'")
    deliver(root, sites[["site_id"]].assign(zinc=rng.uniform(250, 350, len(sites))))
    estimates(root)
    survey = summary(root)
    assert survey["promises"][0]["kept"] and survey["outlook"]["too_calm"]
    assert survey["verdicts"][0]["too_skewed"] and "rare high values in the prior" in said(root)
    wave = extend_round(Study.open(root), "r1").plan
    assert wave.strata.n.sum() == survey["outlook"]["further_sites"] > len(sites) / 4
    assert wave.wave_terms.planned and not problems(root)
