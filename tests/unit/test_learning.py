"""Models that learn from covariates, the regression estimator, and a study set up from a folder.

All data are simulated.
"""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from pykrige import OrdinaryKriging
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process.kernels import Matern

import stratawise
from chain import build, problems, run_script, seal
from helpers import (
    CORNER,
    configure,
    deliver,
    estimates,
    require,
    smooth_field,
    write_raster,
    write_shapes,
)
from stratawise import limits
from stratawise.cli.main import main
from stratawise.config.load import load_config
from stratawise.config.targets import Target
from stratawise.files.atomic import plain
from stratawise.files.results import read_csv
from stratawise.models.learning.forest import grow_forest
from stratawise.models.learning.gaussian_process import GaussianProcess, Kernel
from stratawise.models.learning.kernel_likelihood import KernelLikelihood
from stratawise.models.learning.learnt import LearntModel
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.prior_coverage import PriorCoverage

X, Y = CORNER


def ground(rng, count):
    units = pd.DataFrame(rng.uniform(0, 1000, (count, 2)), columns=["x", "y"])
    units = units.join(pd.DataFrame(rng.normal(size=(count, 5)), columns=list("abcde")))
    trend = 0.6 * np.cos(1.6 * units["a"]) + 0.4 * units["b"] + 0.3 * np.sin(units["x"] / 150)
    return units, np.exp(trend + rng.normal(0, 0.25, count)).to_numpy()


def test_the_process_predicts_and_simulates_as_its_formula_says(rng):
    xy, features, values = rng.random((40, 2)), rng.normal(size=(40, 2)), rng.normal(size=30)
    kernel = Kernel(0.2, 0.4, 0.3, 0.1, 1.3, 0.25, 0, 1, np.array([0.7, 0.3]))
    u = features * np.sqrt(kernel.relevance)
    whole = (
        0.2 * u @ u.T
        + 0.4 * Matern(1.3)(u)
        + 0.3 * Matern(0.25, nu=0.5)(xy)
        + 0.1 * np.eye(40)
        + 1e6
    )
    weights = np.linalg.solve(whole[:30, :30], whole[:30, 30:])
    process = GaussianProcess(kernel, xy[:30], features[:30], values)
    mean, variance = process.predict(xy[30:], features[30:])
    expected = process.sill * (whole[30:, 30:] - whole[30:, :30] @ weights)
    assert mean == pytest.approx(values @ weights, abs=1e-5) and variance == pytest.approx(
        np.diag(expected), 1e-4
    )
    errors = np.hstack(
        [process.simulate_errors(xy[30:], features[30:], 300, stream) for stream in rng.spawn(20)]
    )
    np.testing.assert_allclose(np.cov(errors), expected, atol=0.1 * expected.max())


@pytest.mark.parametrize("form", ["auto", "forest", "blend", "linear"])
def test_error_variances_hold_on_new_ground_at_low_and_high_values(rng, form):
    units, truth = ground(rng, 3150)
    fit = fit_learnt(
        units[:150], truth[:150], Target(model=form, covariates=list("abcde")), "z", units
    )
    model = LearntModel.load(json.loads(json.dumps(plain(fit.model.save()))))
    mean, variance = model.predict(units[150:])
    assert mean == pytest.approx(fit.model.predict(units[150:])[0])
    squares, high = (truth[150:] - mean) ** 2, mean > np.median(mean)
    assert all(0.55 < squares[own].mean() / variance[own].mean() < 1.8 for own in (high, ~high))
    simulated = model.realise(units[150:650], (mean, variance), 300, rng, False)
    assert simulated.var(axis=1).mean() == pytest.approx(variance[:500].mean(), 0.15)
    if form == "auto":
        assert model.transform.kind == "log" and set(list(fit.diagnostics["importance"])[:2]) == {
            "a",
            "b",
        }
        ordinary = stratawise.krige(units[:150].assign(z=truth[:150]), units[150:], "z").prediction
        assert squares.mean() < 0.5 * np.mean((truth[150:] - ordinary) ** 2)


@pytest.mark.parametrize("kind", ["zeros", "negative", "none"])
def test_auto_on_awkward_priors(rng, kind):
    units, truth = ground(rng, 240)
    truth = {"zeros": np.maximum(truth - 1.3, 0), "negative": truth - 5}.get(kind, truth)
    settings = {"covariates": []} if kind == "none" else {}
    found = stratawise.krige(
        units[:40].assign(z=truth[:40], c=1.0), units[40:], "z", model="auto", **settings
    )
    assert (
        abs(found.prediction.mean() - truth.mean()) < 0.5 * truth.std() and found.variance.min() > 0
    )


def test_a_given_anisotropy_agrees_with_pykrige_and_auto_finds_one(rng):
    units, _ = ground(rng, 200)
    along = units["x"] * np.cos(np.radians(30)) - units["y"] * np.sin(np.radians(30))
    points = units.assign(z=np.sin(along / 60) + rng.normal(0, 0.1, 200))[:150]
    model = {"model": "exponential", "nugget": 0.1, "partial_sill": 1, "distance_parameter": 300}
    found = stratawise.krige(
        points, units[150:], "z", variogram=model | {"anisotropy": {"angle": 30, "ratio": 0.25}}
    )
    parameters = {"psill": 1, "range": 900, "nugget": 0.1}
    theirs = OrdinaryKriging(
        *points[["x", "y", "z"]].T.to_numpy(),
        "exponential",
        parameters,
        anisotropy_scaling=4,
        anisotropy_angle=60,
    )
    np.testing.assert_allclose(
        [found.prediction, found.variance],
        theirs.execute("points", units["x"][150:], units["y"][150:]),
        atol=1e-8,
    )
    kernel = fit_learnt(
        points, points["z"].to_numpy(), Target(model="smooth", covariates=[]), "z", points
    ).model.process.kernel
    assert abs(kernel.angle - 30) < 10 and kernel.ratio < 0.5


def test_a_given_anisotropy_agrees_with_gstat(tmp_path, rng):
    require(shutil.which("Rscript"), "R's gstat")
    units = pd.DataFrame(rng.uniform(0, 1000, (80, 2)), columns=["x", "y"]).assign(
        z=rng.normal(size=80)
    )
    units.to_csv(tmp_path / "a.csv")
    code = (
        "d <- read.csv('a.csv'); model <- gstat::vgm(1, 'Sph', 600, 0.1, anis = c(115, 0.3));"
        "k <- gstat::krige(z ~ 1, ~x + y, d[1:60, ], d[61:80, ], model, debug.level = 0);"
        "cat(format(c(k$var1.pred, k$var1.var), digits = 14))"
    )
    theirs = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path).split()
    model = {"model": "spherical", "nugget": 0.1, "partial_sill": 1, "distance_parameter": 600}
    model["anisotropy"] = {"angle": 115, "ratio": 0.3}
    found = stratawise.krige(units[:60], units[60:], "z", variogram=model)
    np.testing.assert_allclose(
        [*found.prediction, *found.variance], np.array(theirs, float), atol=1e-6
    )


def test_the_python_function_gives_the_regression_estimate_of_the_textbook(rng):
    sample = pd.DataFrame({"stratum": 1, "dem": rng.normal(size=20)})
    sample["z"] = 3 * sample["dem"] + rng.normal(size=20)
    table, known = pd.DataFrame({"stratum": [1], "size": 900}), pd.DataFrame({"dem": [0.5]}, [1])
    settings = {
        "estimator": "regression",
        "shrinkage": 0,
        "known_means": known,
        "lower_limit": True,
    }
    found = stratawise.estimate(sample, table, "z", selection="random", **settings)
    assert found["estimate"][0] == pytest.approx(
        np.polyval(np.polyfit(sample["dem"], sample["z"], 1), 0.5)
    )
    assert "lower_limit" in set(found["statistic"])


def test_a_prior_that_chases_hot_spots_is_named(rng):
    frame = rng.uniform(0, 1000, (3000, 2))
    values = np.exp(-np.hypot(*(frame - 300).T) / 200)
    chasing = rng.choice(3000, 80, replace=False, p=values**3 / np.sum(values**3))
    assert not PriorCoverage.of(frame[:80], values[:80], frame).warnings("z")
    far, crowded = PriorCoverage.of(frame[chasing], values[chasing], frame).warnings("z")
    assert "far from any prior point" in far and "where values are high" in crowded


@pytest.fixture
def folder(tmp_path, rng):
    """A farm's files."""
    row, column = np.indices((40, 50))
    height, soil = (
        80 + 9 * np.sin(row / 5) + rng.normal(0, 3, row.shape),
        1 + (column > 20) + (row > 25),
    )
    write_raster(tmp_path / "files/Height 10m.tif", height)
    write_raster(tmp_path / "files/maps/soil.tif", soil.astype("uint8"))
    write_raster(tmp_path / "files/soc_map.tif", height / 10)
    for name, left in (("farm outline.shp", 3), ("ponds.gpkg", 400)):
        write_shapes(tmp_path / "files" / name, [shapely.box(X + left, Y - 395, X + 490, Y)])
    some = rng.choice(2000, 60, replace=False)
    soc = (height / 10 + soil).ravel()[some] + rng.normal(0, 0.6, 60)
    places = {
        "Easting": X + 5 + 10 * column.ravel()[some],
        "Northing": Y - 5 - 10 * row.ravel()[some],
    }
    pd.DataFrame({"ID": range(60), **places, "Year": 2020, "SOC (%)": soc}).to_csv(
        tmp_path / "files/old.csv", index=False
    )
    (tmp_path / "files/notes.docx").write_text("?")
    return tmp_path / "files"


def test_a_study_from_a_folder_runs(folder, capsys):
    root = folder.with_name("study")
    assert main(["init", str(root), "--from", str(folder)]) == 0
    printed, config = capsys.readouterr().out, load_config(root / "config/config.yaml")
    assert all(
        f"{name}: left out" in printed for name in ("notes.docx", "ponds.gpkg", "soc_map.tif")
    )
    assert {name: bool(one.categorical) for name, one in config.frame.covariates.items()} == {
        "height_10m": False,
        "soil": True,
    }
    assert (config.frame.boundary.path, config.prior.x) == ("data/farm outline.shp", "Easting")
    assert [(name, t.unit, t.model) for name, t in config.targets.items()] == [("soc", "%", "auto")]
    path = root / "config/config.yaml"
    path.write_text(path.read_text().replace("# balance:", "balance:"))
    assert load_config(path).selection.balance == ["soc", "height_10m", "soil"]
    run_script("report_design", build(root))
    assert "To fix this choice" in (root / "results/design/report.html").read_text()


def test_a_study_from_a_boundary_alone_runs(tmp_path):
    write_shapes(tmp_path / "plot.geojson", [shapely.Point(X, Y).buffer(90)])
    assert main(["init", str(tmp_path), "--from", str(tmp_path)]) == 0
    assert read_csv(build(tmp_path) / "results/design/strata.csv")["n"].sum() == 30


def assisted_round(folder, rng, **estimation):
    main(["init", str(root := folder.with_name("study")), "--from", str(folder)])
    estimation = {"estimator": "regression", "covariates": ["height_10m"], **estimation}
    targets = {"soc": {"column": "SOC (%)", "precision": {"cv": 0.01}}}
    configure(
        root,
        targets=targets,
        estimation=estimation,
        strata={"count": 3},
        selection={"method": "random"},
    )
    plan = seal(build(root), "r1").plan
    sites = plan.sites.join(plan.variables).query("role == 'primary'")
    sites["soc"] = (
        sites["height_10m"] / 10 + sites["soil"].astype(int) + rng.normal(0, 0.3, len(sites))
    )
    deliver(root, sites[["site_id", "soc"]])
    return root, plan, sites


def test_the_regression_estimate_comes_first_and_the_map_is_validated(folder, rng):
    root, _, sites = assisted_round(folder, rng)
    found = estimates(root)
    assert (
        found()["method"] == "regression" and found()["se"] < 0.9 * found(method="classical")["se"]
    )
    errors, weights = sites["map_of_soc"] - sites["soc"], 1 / sites["inclusion_probability"]
    assert found("map_mean_error")["estimate"] == pytest.approx(np.average(errors, weights=weights))
    assert (
        found("map_rmse")["lower"]
        < np.sqrt(np.average(errors**2, weights=weights))
        < found("map_rmse")["upper"]
    )
    run_script("report_round", root, "--round", "r1")
    assert not problems(root)


def test_without_shrinkage_it_is_r_surveys_calibration(folder, rng):
    require(shutil.which("Rscript"), "R's survey")
    root, plan, sites = assisted_round(folder, rng, shrinkage=0)
    sites.assign(h=plan.strata.rows_of(sites["stratum"])).to_csv(root / "a.csv")
    units = plan.units
    totals = [
        *plan.strata.size,
        *(
            units[name] @ units["cell_share"].astype(float)
            for name in ("map_of_soc", "covariate_height_10m")
        ),
    ]
    code = (
        "suppressMessages(library(survey)); d <- read.csv('a.csv');"
        "s <- svydesign(~1, strata = ~h, probs = ~inclusion_probability, data = d);"
        "s <- calibrate(s, ~0 + factor(h) + map_of_soc + height_10m, "
        f"c({', '.join(map(str, totals))}));"
        "m <- svymean(~soc, s); cat(format(c(coef(m), SE(m)), digits = 12))"
    )
    theirs = subprocess.run(
        ["Rscript", "-e", code], cwd=root, capture_output=True, check=True
    ).stdout
    assert list(estimates(root)()[["estimate", "se"]]) == pytest.approx(
        list(map(float, theirs.split())), 1e-6
    )


@pytest.mark.parametrize("feature_count", [1, 4, 12])
def test_the_forest_is_that_of_scikit_learn(rng, feature_count):
    features = rng.normal(size=(60, feature_count))
    values = features[:, 0] ** 2 + rng.normal(size=60)
    share = min(max(1 / 3, 2 / feature_count), 1.0)
    peer = RandomForestRegressor(
        30, min_samples_leaf=3, max_features=share, oob_score=True, random_state=0
    ).fit(features, values)
    forest = grow_forest(features, values, 30)
    assert forest.out_of_bag == pytest.approx(peer.oob_prediction_)
    assert forest.predict(features + 0.1) == pytest.approx(peer.predict(features + 0.1))
    assert forest.importance() == pytest.approx(peer.feature_importances_)


def test_the_sampler_reuses_only_the_terms_that_a_step_leaves_alone(rng):
    xy = rng.random((20, 2))
    features = rng.normal(size=(20, 3))
    likelihood = KernelLikelihood(xy, features, rng.normal(size=20))
    kernel = Kernel(0.1, 0.2, 0.3, 0.4, 1, 0.5, 30, 0.5, relevance=np.array([0.5, 0.5, 0]))
    changes = dict.fromkeys(vars(kernel), 0.7) | {"relevance": np.array([0, 0.5, 0.5])}
    for name, value in changes.items():
        for one in (kernel, replace(kernel, **{name: value})):
            assert likelihood.covariances(one) == pytest.approx(one.among(xy, features))


def test_a_fold_has_the_errors_of_a_process_that_never_saw_it(rng):
    xy = rng.random((30, 2))
    features = rng.normal(size=(30, 2))
    values = rng.normal(size=30)
    kernel = Kernel(0.1, 0.2, 0.3, 0.4, 1, 0.5, 30, 0.5, relevance=np.array([0.5, 0.5]))
    fold = np.arange(30) % 4 == 0
    without = GaussianProcess(kernel, xy[~fold], features[~fold], values[~fold])
    predicted, _ = without.predict(xy[fold], features[fold])
    errors = GaussianProcess(kernel, xy, features, values).leave_out(values, fold)
    assert errors == pytest.approx(values[fold] - predicted)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_large_prior_is_kriged_from_the_nearest_of_all_its_points(rng, monkeypatch, clustered):
    monkeypatch.setattr(limits, "GLOBAL_KRIGING_POINTS", 60)
    ground = smooth_field(rng, side=24, length=8)
    prior = ground.iloc[::2]
    target = Target.model_validate({"model": "auto"})
    choice = fit_learnt(prior[["x", "y"]], prior["z"].to_numpy(), target, "z", ground, clustered)
    if clustered:
        selection = choice.diagnostics.get("selection", choice.diagnostics)
        errors = {row["form"]: row["rmse"] for row in selection["candidates"]}
        # The further points of a spatial fold are left out with it.
        assert errors["kriging"] > 0.6 * errors["ordinary"]
        return
    assert (choice.model.nearest, len(choice.model.points.xy)) == (30, len(prior))
    assert choice.warnings == []
    predicted, _ = choice.model.predict(ground.iloc[1::2])
    assert np.corrcoef(predicted, ground["z"].iloc[1::2])[0, 1] > 0.95
