import json
import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.spatial.distance import cdist

import stratawise
from chain import build
from helpers import MEUSE, configure, meuse_grid, meuse_study, sequential_fields, write_raster
from stratawise.config.model_parameters import Proxy
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.files.atomic import plain
from stratawise.frame.places import Places
from stratawise.models.class_chances import LabelledPrior
from stratawise.models.interface import Correlation
from stratawise.models.kriging import engine
from stratawise.models.kriging.fit import fit_kriging
from stratawise.models.learning.model_selection import fit_learnt
from stratawise.models.proxy_fit import fit_proxy
from stratawise.models.saved_maps import MODELS
from stratawise.models.supplied import SuppliedMap
from stratawise.models.surface import Surface
from stratawise.models.variogram import Variogram

POINTS, GRID = pd.read_csv(MEUSE / "points.csv"), meuse_grid()
FAMILIES = {"Exp": "exponential", "Sph": "spherical", "Mat": "matern"}
GIVEN = {"model": "exponential", "nugget": 0.1, "partial_sill": 0.9, "distance_parameter": 25}


def fit(points, column="z", **settings):
    return fit_kriging(points, points[column].to_numpy(float), Target(**settings), "targets.z")


def scattered(rng, count, side=100):
    return pd.DataFrame(rng.random((count, 3)) * [side, side, 1], columns=["x", "y", "u"])


def exact_fields(rng, places, variogram, count):
    xy = places[["x", "y"]].to_numpy()
    return np.linalg.cholesky(variogram.covariance(cdist(xy, xy))) @ rng.normal(
        size=(len(xy), count)
    )


def gstat_model(reference, name):
    settings = dict(reference["meuse_kriging"]["models"][name])
    left, right = settings.pop("formula").replace("soil", "factor(soil)").split(" ~ ")
    return fit(
        POINTS,
        left.removeprefix("log(").removesuffix(")"),
        transform="log" if "log" in left else "none",
        trend=[] if right == "1" else right.split(" + "),
        nearest=settings.pop("nearest", None),
        variogram=settings | {"model": FAMILIES[settings["model"]]},
    )


@pytest.mark.parametrize(
    "name", ["log_zinc", "log_cadmium", "ordinary_sph", "matern", "categorical", "local"]
)
def test_kriging_matches_gstat(shared, reference, name):
    expected = pd.read_csv(shared / "reference/meuse_kriging.csv")[[f"{name}_pred", f"{name}_var"]]
    found = gstat_model(reference, name).model.krige(pd.read_csv(shared / "data/meuse/grid.csv"))
    wrong = (abs(found[:2].T - expected) > 1e-6).any(axis=1)
    # One cell has two points tied for thirtieth nearest, and gstat takes the other.
    assert wrong.sum() <= (name == "local")


def test_diagnostics_match_gstat_spdep_and_lmtest(reference):
    found, expected = gstat_model(reference, "log_zinc").diagnostics, reference["meuse_kriging"]
    for key in ("pairs", "distance", "semivariance"):
        assert found["sample_variogram"][key] == pytest.approx(
            expected["log_zinc_sample_variogram"][key]
        )
    for key, value in expected["log_zinc_leave_one_out"].items():
        assert found["leave_one_out"][key] == pytest.approx(value)
    for key in ("moran_i", "moran_z", "breusch_pagan"):
        assert found[key] == pytest.approx(reference["meuse_residual_tests"][key])


def test_least_squares_finds_gstats_variogram(reference):
    settings = {"model": "exponential", "fit": "wls"}
    found = fit(
        POINTS, "zinc", transform="log", trend="sqrt(dist)", variogram=settings
    ).model.variogram
    expected = reference["meuse_kriging"]["models"]["log_zinc"]
    for key in ("nugget", "partial_sill", "distance_parameter"):
        assert getattr(found, key) == pytest.approx(expected[key], rel=0.005)


@pytest.mark.parametrize("nearest", [None, 8])
@pytest.mark.parametrize("family", ["exponential", "spherical", "gaussian", "matern"])
def test_kriging_solves_the_textbook_equations(rng, family, nearest):
    points, units = scattered(rng, 30).assign(z=rng.lognormal(size=30)), scattered(rng, 12)
    trend = [] if nearest else ["u"]
    model = fit(
        points, transform="log", trend=trend, nearest=nearest, variogram=GIVEN | {"model": family}
    ).model
    shapes = {
        "exponential": lambda h: np.exp(-h),
        "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
        "gaussian": lambda h: np.exp(-(h**2)),
        "matern": lambda h: (1 + h) * np.exp(-h),
    }
    for unit, found in zip(units.to_numpy(), model.krige(units).T, strict=True):
        used = points.iloc[np.argsort(cdist(points[["x", "y"]], [unit[:2]])[:, 0])[:nearest]]
        xy, drift = used[["x", "y"]], np.column_stack([np.ones(len(used)), used[trend]])
        within = 0.9 * shapes[family](cdist(xy, xy) / 25) + 0.1 * np.eye(len(used))
        own = [1, unit[2]][: drift.shape[1]]
        right = np.append(0.9 * shapes[family](cdist(xy, [unit[:2]])[:, 0] / 25), own)
        solution = np.linalg.solve(
            np.block([[within, drift], [drift.T, np.zeros((len(own),) * 2)]]), right
        )
        weights, multipliers = np.split(solution, [len(used)])
        assert found == pytest.approx(
            [weights @ np.log(used["z"]), 1 - solution @ right, multipliers @ own]
        )


@pytest.mark.parametrize(("transform", "offset"), [("log", 0), ("log", 0.5), ("sqrt", 0)])
def test_the_back_transform_is_unbiased(rng, transform, offset):
    places = pd.concat([scattered(rng, 6), pd.DataFrame({"x": [300.0], "y": [300.0]})])
    fields = 4 + exact_fields(rng, places, Variogram(**GIVEN), 400_000)
    truth = np.exp(fields) - offset if transform == "log" else fields**2
    points = places[:6].assign(z=np.abs(truth[:6, 0]))
    settings = {"transform": transform, "offset": offset, "variogram": GIVEN}
    # Kriging is linear in the data, so unit vectors give the weights for every field at once.
    weights = [
        fit(points.assign(z=row), variogram=GIVEN).model.krige(places[6:])[0, 0]
        for row in np.eye(6)
    ]
    model = fit(points, **settings).model
    _, variance, lagrange = model.krige(places[6:])
    predicted, _ = model.transform.back(weights @ fields[:6], variance, lagrange)
    assert predicted.mean() == pytest.approx(truth[6].mean(), rel=0.006)
    assert (
        model.transform.back(weights @ fields[:6], variance, 0)[0].mean() > 1.02 * truth[6].mean()
    )


def test_reml_recovers_a_variogram(rng):
    points = scattered(rng, 200)
    fields = exact_fields(rng, points, Variogram("exponential", 0.3, 0.7, 10), 12)
    fits = [
        fit(points.assign(z=z + 5 * points["u"]), trend="u", variogram={"model": "exponential"})
        for z in fields.T
    ]
    medians = np.median(
        [[v.nugget, v.sill, v.distance_parameter] for v in (f.model.variogram for f in fits)],
        axis=0,
    )
    assert medians == pytest.approx([0.3, 1, 10], rel=0.25)


def test_cross_validation_tells_a_smooth_field_from_a_rough_one(rng):
    points = scattered(rng, 150)
    chosen = [
        fit(
            points.assign(z=exact_fields(rng, points, Variogram(family, 0.002, 1, 20), 1))
        ).model.variogram.model
        for family in ("gaussian", "exponential")
    ]
    assert chosen[0] == "gaussian" != chosen[1]


@pytest.mark.parametrize("family", ["exponential", "spherical", "gaussian", "matern"])
def test_simulated_fields_have_their_variogram(rng, family):
    xy, variogram = rng.random((400, 2)) * 100, Variogram(**GIVEN | {"model": family})
    covariance = np.cov(sequential_fields(rng, xy, variogram, 4000))
    error = covariance - variogram.covariance(cdist(xy, xy))
    assert np.sqrt(np.mean(error**2)) < 0.04


@pytest.mark.parametrize("nearest", [None, 20])
def test_realisations_have_the_maps_mean_and_variance(rng, nearest):
    model = fit(POINTS, "zinc", transform="log", trend="sqrt(dist)", nearest=nearest).model
    units = GRID[::10]
    surface = Surface.of(model, *model.predict(units))
    values = surface.realise(units, Places(np.arange(len(units))), 3000, rng)
    np.testing.assert_allclose(values.mean(axis=1), surface.expected(), rtol=0.04)
    assert np.mean(values.var(axis=1) / surface.variance) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("points", "settings", "message"),
    [
        (POINTS[:10], {}, "10 usable prior points are too few"),
        (
            POINTS.assign(zinc=POINTS["zinc"] - 113),
            {"transform": "log"},
            "1 prior values have no log.*offset",
        ),
        (POINTS.assign(zinc=5.0), {}, "do not vary"),
        (POINTS, {"trend": "log(dist)"}, r"log\(dist\) has no value .* dist is 0"),
        (POINTS, {"trend": "sqrt(landuse)"}, "arithmetic on classes"),
        (
            POINTS,
            {"variogram": {"model": "gaussian", "partial_sill": 1, "distance_parameter": 900}},
            "small `nugget`",
        ),
    ],
)
def test_impossible_models_are_refused(points, settings, message):
    with pytest.raises(StratawiseError, match=message):
        fit(points, "zinc", **settings)


def test_twins_and_collinear_terms_change_nothing():
    settings = {"variogram": GIVEN | {"distance_parameter": 300}}
    plain = fit(POINTS, "zinc", trend="dist", **settings)
    twins = pd.concat([POINTS.assign(zinc=POINTS["zinc"] + step) for step in (-9, 9)])
    odd = fit(twins, "zinc", trend=["dist", "2 * dist + 1"], **settings)
    np.testing.assert_allclose(odd.model.predict(GRID), plain.model.predict(GRID))
    assert "155 prior points coincide" in odd.warnings[0]
    assert "collinear" in odd.warnings[1]


def test_units_beyond_the_priors_experience_stay_and_are_named():
    units = GRID.assign(dist=np.where(GRID.index < 5, 1000, GRID["dist"]))
    with pytest.warns(UserWarning) as caught:
        found = stratawise.krige(
            POINTS.query("soil < 3"), units, "zinc", transform="log", trend=["dist", "factor(soil)"]
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert '354 units are in class "3"' in said
    assert "5 units have dist far outside" in said
    assert found.prediction.between(1, 3000).all()


def test_noise_gives_a_pure_nugget_and_a_flat_map(rng):
    found = fit(scattered(rng, 100).assign(z=rng.normal(size=100)))
    assert found.model.variogram.partial_sill == 0
    assert "pure nugget" in found.warnings[0]
    assert found.model.predict(scattered(rng, 9))[0] == pytest.approx(
        found.model.points.values.mean()
    )


def test_geotiffs_are_on_the_measured_scale(tmp_path):
    build(meuse_study(tmp_path), design=False)
    with rasterio.open(tmp_path / "results/map/zinc_prediction.tif") as raster:
        assert (raster.crs.to_epsg(), raster.read(1, masked=True).count()) == (28992, 3103)
        at_points = np.ravel(list(raster.sample(POINTS[["x", "y"]].to_numpy())))
    assert at_points.mean() == pytest.approx(POINTS["zinc"].mean(), rel=0.05)
    assert np.corrcoef(at_points, POINTS["zinc"])[0, 1] > 0.85


def test_tiling_changes_no_bit(tmp_path, rng):
    results = []
    points = scattered(rng, 40, 3900).assign(z=lambda t: 5 + t["u"] + t["x"] / 2000)
    for cells in (1, 10**6):
        root = tmp_path / str(cells)
        write_raster(
            root / "a.tif",
            np.add.outer(np.arange(400.0), np.arange(400.0)),
            corner=(0, 4000),
            crs=None,
        )
        points.to_csv(root / "points.csv")
        configure(
            root, frame={"covariates": {"a": "a.tif"}, "tile_cells": cells}, prior="points.csv"
        )
        targets = {
            "z": {
                "trend": "a",
                "transform": "log",
                "variogram": GIVEN | {"distance_parameter": 900},
            }
        }
        build(
            configure(
                root,
                targets=targets,
                strata={"count": 3, "effort": 0.1},
                allocation={"n": 30, "spread_credit": False},
            )
        )
        with rasterio.open(root / "results/map/z_variance.tif") as raster:
            results.append(
                (raster.read().tobytes(), (root / "results/design/sample.csv").read_text())
            )
    assert len(list((tmp_path / "1/results/frame").iterdir())) == 3
    assert results[0] == results[1]


@pytest.mark.parametrize("kind", MODELS)
def test_every_kind_of_model_is_the_same_after_saving_and_realises_its_own_map(rng, kind):
    units = scattered(rng, 60).assign(z=lambda t: 9 + 4 * t["u"] + rng.normal(size=60), v=0.5)
    model = {
        "kriging": lambda: fit(units[:40], trend="u", variogram=GIVEN).model,
        "proxy": lambda: fit_proxy(
            Proxy(variable="u"), units["z"].to_numpy(), units["u"].to_numpy(), None, None, "z"
        ),
        "learnt": lambda: (
            fit_learnt(
                units[:40],
                units["z"].to_numpy()[:40],
                Target(model="linear", covariates=["u"]),
                "z",
                units,
            ).model
        ),
        "map": lambda: SuppliedMap("z", "v", Correlation(20, 0.8)),
        "classes": lambda: LabelledPrior(chances=[[0.7, 0.3]]),
    }[kind]()
    record = json.loads(json.dumps(plain(model.save())))
    loaded = MODELS[record["source"]].load(record)
    mean, variance = loaded.predict(units[["x", "y", *loaded.variables]][40:], "z")
    np.testing.assert_allclose((mean, variance), model.predict(units[40:], "z"))
    values = loaded.realise(units[40:], (mean, variance), 4000, rng, False)
    np.testing.assert_allclose(values.mean(axis=1), mean, atol=0.1)
    np.testing.assert_allclose(values.var(axis=1), variance, rtol=0.12)


@pytest.mark.parametrize("family", ["exponential", "matern", "spherical", "gaussian"])
def test_a_fine_grid_is_kriged_as_its_cells_would_be_one_by_one(rng, family, monkeypatch):
    cells = pd.DataFrame(np.indices((300, 200)).reshape(2, -1).T * 5.0, columns=["x", "y"])
    cells = cells.assign(a=rng.normal(size=len(cells)), b=rng.random(len(cells)))
    points = cells.sample(14, random_state=1).assign(z=rng.lognormal(size=14))
    variogram = {"model": family, "nugget": 0.1, "partial_sill": 1, "distance_parameter": 500}
    model, solved = {"transform": "log", "trend": ["a", "b"], "variogram": variogram}, []
    solve = engine.FastEngine._solve
    monkeypatch.setattr(
        engine.FastEngine, "_solve", lambda *a: solved.append(len(a[1])) or solve(*a)
    )
    with warnings.catch_warnings(action="ignore"):
        whole = stratawise.krige(points, cells, "z", **model)
        assert sum(solved) < len(cells) * (0.5 if family in ("matern", "gaussian") else 1.06)
        some = cells.loc[[*points.index, *rng.integers(len(cells), size=230)]]
        alone = stratawise.krige(points, some, "z", **model)
    np.testing.assert_allclose(whole.prediction[some.index], alone.prediction, rtol=1e-6)
    np.testing.assert_allclose(whole.variance[some.index], alone.variance, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("trend", [[], ["sqrt(dist)"]])
@pytest.mark.parametrize("change", ["renamed", "other results"])
def test_the_map_is_the_same_if_pykrige_changes_its_inner_steps(trend, change, monkeypatch, caplog):
    settings = {
        "transform": "log",
        "trend": trend,
        "variogram": GIVEN | {"distance_parameter": 300},
    }
    units = pd.concat([GRID[::20], POINTS[:3]])
    assert engine.inner_steps_work()
    expected = fit(POINTS, "zinc", **settings).model.krige(units)

    # Only our subclass sees the change, as PyKrige's own `execute` would keep up with it.
    if change == "renamed":
        monkeypatch.setattr(engine._InnerSteps, "_exec_vector", None)
    else:
        monkeypatch.setattr(
            engine._InnerSteps, "_get_kriging_matrix", lambda _, n, k: np.eye(k + 1)
        )
    monkeypatch.setattr(engine, "inner_steps_work", engine.inner_steps_work.__wrapped__)
    kriged = fit(POINTS, "zinc", **settings).model.krige(units)
    np.testing.assert_allclose(kriged, expected, atol=1e-9)
    assert "kriging is slower" in caplog.text
