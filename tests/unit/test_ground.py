"""The population is the ground that was drawn, at any resolution. All data are simulated."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from shapely import affinity

from chain import build, problems, revisit, run_script, seal
from helpers import CORNER, UTM, configure, deliver, estimates, framed, write_raster, write_shapes
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.files.attachments import read_attachment
from stratawise.planning.draft import Draft
from stratawise.selection.draws import draw_by_area
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_sites
from stratawise.workflow.study import Study

X, Y = CORNER
SYSTEMS = [UTM, "EPSG:4326", "EPSG:3857", "EPSG:25832", "EPSG:3035", "ESRI:54008", "ESRI:54052"]


def blob(rng, x, y, radius):
    angles = np.linspace(0, 2 * np.pi, rng.integers(5, 40), endpoint=False)
    reach = radius * rng.uniform(0.4, 1, len(angles))
    return shapely.Polygon(
        np.column_stack([x + reach * np.cos(angles), y + reach * np.sin(angles)])
    )


def save(path, shapes, crs, **columns):
    dense = shapely.segmentize(np.array(shapes, object), 20)
    gpd.GeoDataFrame(columns, geometry=dense, crs=UTM).to_crs(str(crs)).to_file(path)


def draft_of(root):
    design = root / "results/design"
    return Draft.read(design / "units.parquet", design / "strata.csv", design / "ground.json")


@pytest.mark.parametrize("seed", range(6))
def test_areas_add_up_and_sites_lie_in_their_own_ground(tmp_path, seed):
    rng = np.random.default_rng(seed)
    farm = blob(rng, X, Y, 600) | blob(rng, X + 1500, Y + 300, 200)
    pond, all_around = blob(rng, X + 100, Y, 90), shapely.box(X - 900, Y - 900, X + 2000, Y + 900)
    thin = shapely.box(X - 3000, Y, X + 3000, Y + rng.uniform(1, 6))
    ditch = affinity.rotate(thin, rng.uniform(0, 180), (X - 50, Y)) & all_around
    upper = blob(rng, X - 50, Y + 100, 400)
    domains = {"ditch": ditch, "land": all_around - ditch}
    soils = {"clay": upper, "sand": all_around - upper}
    save(tmp_path / "farm.gpkg", [farm], rng.choice(SYSTEMS))
    save(tmp_path / "pond.gpkg", [pond], rng.choice(SYSTEMS))
    save(tmp_path / "use.gpkg", list(domains.values()), rng.choice(SYSTEMS), use=list(domains))
    save(tmp_path / "soil.gpkg", list(soils.values()), rng.choice(SYSTEMS), soil=list(soils))
    frame = {
        "boundary": "farm.gpkg",
        "exclude": "pond.gpkg",
        "domain": {"path": "use.gpkg", "column": "use"},
        "resolution": float(rng.choice([7.3, 25, 110, 900])),
    }
    configure(
        tmp_path,
        study={"crs": UTM},
        frame=frame,
        targets={"z": {"unit": "t/ha"}},
        strata={"method": "given", "path": "soil.gpkg", "column": "soil"},
        allocation={"method": "equal", "n": 60},
        selection={"method": ["local_pivotal", "random", "random_with_replacement"][seed % 3]},
    )
    build(tmp_path)
    plan = seal(tmp_path, "r1").plan
    own = {f"{d}_{s}": (farm - pond) & a & b for d, a in domains.items() for s, b in soils.items()}
    areas = dict(zip(plan.strata.names, plan.strata.table["area_ha"], strict=True))
    assert areas == pytest.approx({name: one.area / 1e4 for name, one in own.items()}, rel=1e-3)
    assert list(plan.strata.table["size"]) == [(plan.units["stratum"] == s).sum() for s in areas]
    for site in plan.sites.itertuples():
        assert own[site.stratum].distance(shapely.Point(site.x, site.y)) < 1e-3
    primary = plan.sites.query("role == 'primary'")
    deliver(tmp_path, primary[["site_id"]].assign(z=3 + 2 * (primary["domain"] == "ditch")))
    found, wet = estimates(tmp_path), ((farm - pond) & ditch).area
    assert found("total")["estimate"] == pytest.approx(
        (3 * (farm - pond).area + 2 * wet) / 1e4, 1e-4
    )
    assert found("size", "ditch")["estimate"] == pytest.approx(wet / 1e4, 1e-3)
    assert revisit(tmp_path, "r2", "r1").plan.sites.equals(plan.sites)
    assert not problems(tmp_path)


def surface(x, y):
    return 50 + 8 * np.sin((x - X) / 70) + (y - Y) / 40 + 5 * np.cos((x - X + y - Y) / 9)


@pytest.mark.parametrize(
    ("method", "resolution", "width"),
    [("local_pivotal", 25, 4), ("random", 25, 20), ("local_pivotal", 400, 30), ("random", 2000, 9)],
)
def test_the_total_of_a_known_surface_is_unbiased_on_strips(tmp_path, method, resolution, width):
    rng = np.random.default_rng(resolution + width)
    strips = [
        shapely.box(
            X + 97 * k + 3, Y, X + 97 * k + 3 + width * rng.uniform(0.3, 1), Y + 130 * k + 90
        )
        for k in range(6)
    ]
    write_shapes(tmp_path / "strips.gpkg", strips, side=["west"] * 3 + ["east"] * 3)
    configure(
        tmp_path,
        frame={"boundary": "strips.gpkg", "resolution": resolution},
        targets={"z": {}},
        strata={"method": "given", "path": "strips.gpkg", "column": "side"},
        allocation={"n": 30},
    )
    draft, steps = draft_of(build(tmp_path)), (np.arange(400) + 0.5) / 400
    truth = sum(
        surface(a + (c - a) * steps, (b + (d - b) * steps)[:, None]).mean() * one.area
        for one, (a, b, c, d) in zip(strips, shapely.bounds(strips), strict=True)
    )
    protocol, found = SurveyProtocol(SCHEMES[method], True, Estimation()), []
    for seed in range(300):
        sites = draw_sites(draft.units, draft.strata, method, 0, seed, draft.ground)
        xy = sites[["x", "y"]].to_numpy()
        visits = Visits.of(sites.assign(status="sampled"), draft.strata, xy)
        sample = realised_sample(draft.strata, visits, surface(*xy.T), protocol)
        total = (
            DomainEstimator(sample, sample.inside, protocol.estimators()[0])
            .total()
            .times(resolution**2)
        )
        found.append((total.estimate, total.lower <= truth <= total.upper))
    totals, covered = np.array(found).T
    assert abs(totals.mean() - truth) < 3.3 * totals.std() / np.sqrt(len(totals))
    assert covered.mean() > 0.915


@pytest.mark.parametrize("method", ["local_pivotal", "random"])
def test_a_unit_gets_sites_in_proportion_to_its_area(method):
    area, state = np.array([900, 3, 40, 250, 1, 7, 499]), stream("areas")
    points = np.random.default_rng(0).random((7, 2))
    drawn = np.array(
        [draw_by_area(state, SCHEMES[method], points, area, 5, 2) for _ in range(8000)]
    )
    for sites in (drawn[:, :5], drawn[:, 5:]):
        expected = sites.size * area / area.sum()
        assert (np.abs(np.bincount(sites.ravel()) - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("resolution", [None, 250, 1000])
@pytest.mark.parametrize("error", [{}, {"error": {"distance_parameter": 300}}, None])
def test_coarse_cells_never_promise_an_error_of_zero(tmp_path, resolution, error):
    write_raster(tmp_path / "map.tif", 40 + np.arange(64.0).reshape(8, 8), cell=250)
    write_raster(tmp_path / "var.tif", np.full((8, 8), 25.0), cell=250)
    write_shapes(tmp_path / "field.gpkg", [shapely.box(X + 880, Y - 1120, X + 1130, Y - 890)])
    layers = {"map": "map.tif", "var": "var.tif"}
    target = {"prediction": "map", "precision": {"cv": 0.02}}
    configure(
        tmp_path,
        frame={"covariates": layers, "boundary": "field.gpkg", "resolution": resolution},
        targets={"z": target | ({} if error is None else {"variance": "var"} | error)},
        strata={"count": 2},
    )
    summary = json.loads((build(tmp_path) / "results/design/summary.json").read_text())
    assert summary["targets"]["z"]["cv"] > (0.005 if error is not None else 1e-4)
    assert summary["n"] >= 2 and (resolution or summary["units"] > 1000)
    assert pd.read_csv(tmp_path / "results/design/strata.csv")["area_ha"].sum() == pytest.approx(
        5.75
    )


def test_a_flat_map_of_true_values_is_refused_on_ground(tmp_path):
    write_raster(tmp_path / "map.tif", np.full((20, 20), 4.0))
    target = {"prediction": "map", "precision": {"cv": 0.02}}
    configure(tmp_path, frame={"covariates": {"map": "map.tif"}}, targets={"z": target})
    with pytest.raises(StratawiseError, match="one value in every cell"):
        build(tmp_path)


@pytest.mark.parametrize("method", ["optimal", "bounds", "atomic", "kmeans", "cum_root_f", "cross"])
def test_expected_means_are_by_area_under_every_method(tmp_path, method):
    write_raster(tmp_path / "map.tif", np.tile(10 + np.arange(30.0) ** 1.5, (30, 1)))
    # Whole cells in the west, and a fifth of each in the east.
    ground = [shapely.box(X, Y - 300, X + 100, Y)]
    ground += [shapely.box(X + 10 * k, Y - 300, X + 10 * k + 2, Y) for k in range(10, 30)]
    write_shapes(tmp_path / "field.gpkg", ground)
    configure(
        tmp_path,
        frame={"covariates": {"map": "map.tif"}, "boundary": "field.gpkg"},
        targets={"z": {"prediction": "map", "precision": {"cv": 0.02}}},
        strata={"method": method, "by": ["map"], "count": 3, "effort": 0.25},
        selection={"method": "random"},
    )
    strata = pd.read_csv(build(tmp_path) / "results/design/strata.csv")
    mean = np.average(10 + np.arange(30.0) ** 1.5, weights=[1] * 10 + [0.2] * 20)
    assert np.average(strata["z_mean"], weights=strata["area_ha"]) == pytest.approx(mean, 1e-5)


def test_ground_without_data_heads_both_reports(tmp_path):
    values = np.random.default_rng(1).normal(50, 5, (20, 20))
    values[:2] = np.nan
    write_raster(tmp_path / "map.tif", values)
    write_shapes(tmp_path / "field.gpkg", [shapely.box(X, Y - 200, X + 195, Y)])
    configure(
        tmp_path,
        frame={"covariates": {"map": "map.tif"}, "boundary": "field.gpkg"},
        targets={"z": {"prediction": "map"}},
        strata={"method": "none"},
        allocation={"n": 6},
    )
    run_script("report_design", build(tmp_path))
    deliver(tmp_path, seal(tmp_path, "r1").plan.sites[["site_id"]][:6].assign(z=range(6)))
    estimates(tmp_path)
    run_script("report_round", tmp_path, "--round", "r1")
    for folder in ("design", "rounds/r1"):
        page = (tmp_path / "results" / folder / "report.html").read_text()
        assert 0 < page.index("0.39 ha, or 10.0% of the ground") < page.index('class="answer"')


@pytest.mark.parametrize("seed", range(3))
def test_scattered_fields_cost_no_more_than_their_ground(tmp_path, seed):
    corners = np.random.default_rng(seed).uniform(0, 100_000, (20, 2)) + np.array([X, Y])
    fields = shapely.box(*corners.T, *(corners + 100).T)
    save(tmp_path / "fields.gpkg", fields, SYSTEMS[seed])
    configure(
        tmp_path,
        frame={"boundary": "fields.gpkg"},
        targets={"z": {}},
        strata={"method": "none"},
        allocation={"n": 20},
    )
    draft = draft_of(build(tmp_path))
    degrees = gpd.GeoSeries(fields, crs=UTM).to_crs(4326)
    true = sum(abs(Geod(ellps="WGS84").geometry_area_perimeter(one)[0]) for one in degrees)
    assert draft.strata.table["area_ha"].sum() == pytest.approx(true / 1e4, 1e-3)
    assert len(draft.units) < 30_000


def test_an_altered_area_is_found(tmp_path):
    write_shapes(tmp_path / "field.gpkg", [shapely.Point(X, Y).buffer(100)])
    settings = {"targets": {"z": {}}, "strata": {"method": "none"}, "allocation": {"n": 4}}
    build(configure(tmp_path, frame={"boundary": "field.gpkg", "resolution": 30}, **settings))
    table = pd.read_csv(path := tmp_path / "results/design/strata.csv")
    table.assign(area_cells=table["area_cells"] * 1.01).to_csv(path, index=False)
    with pytest.raises(StratawiseError, match="changed after the design"):
        seal(tmp_path, "r1")


def test_the_first_tile_holds_the_exact_ground_even_if_it_has_no_unit(tmp_path):
    left, top = CORNER
    field = shapely.Point(left + 3000, top - 3000).buffer(2900 + 1 / 3)
    north = shapely.box(left, top - 4000 - 1 / 7, left + 6000, top)
    write_shapes(tmp_path / "field.gpkg", [field])
    write_shapes(tmp_path / "north.gpkg", [north])
    frame = {"boundary": "field.gpkg", "exclude": ["north.gpkg"], "resolution": 10}
    stored, _ = framed(tmp_path, frame | {"tile_cells": 70_000})
    (tmp_path / "field.gpkg").unlink()
    (tmp_path / "north.gpkg").unlink()

    ground = stored.ground()
    assert shapely.equals_identical(ground.boundary.normalize(), field.normalize())
    assert shapely.equals_identical(ground.excluded.normalize(), north.normalize())
    assert shapely.area(ground.patches).sum() == pytest.approx(field.area)
    assert ground.geometry == stored.geometry
    assert pd.read_parquet(stored.tiles[0]).empty
    assert [path for path in stored.tiles if read_attachment(path)] == stored.tiles[:1]


def test_an_edited_polygon_makes_the_design_stale(tmp_path):
    left, top = CORNER
    write_shapes(tmp_path / "field.gpkg", [shapely.box(left, top - 100, left + 100, top)])
    frame = {"boundary": "field.gpkg", "resolution": 10}
    sections = {"targets": {"z": {}}, "strata": {"method": "none"}, "allocation": {"n": 6}}
    build(configure(tmp_path, frame=frame, **sections))
    assert Study.open(tmp_path).design_fault() is None

    write_shapes(tmp_path / "field.gpkg", [shapely.box(left, top - 100, left + 99, top)])
    with pytest.raises(StratawiseError, match="stale"):
        seal(tmp_path, "r1")
