"""A frame that no job holds whole, from its design to a verified round. All data are simulated."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from chain import build, make_design, problems, revisit, run_script, seal
from helpers import CORNER, configure, deliver, estimates, write_raster, write_shapes
from large import lower_the_limits
from stratawise import limits
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame import unit_file
from stratawise.frame.unit_file import UnitFile
from stratawise.methods import catalogue
from stratawise.planning.draft import Draft
from stratawise.selection.sites import draw_key
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study

SIDE = 120
ROW, COLUMN = np.indices((SIDE, SIDE))
CARBON = 50 + 10 * np.sin(ROW / 17) + 8 * np.cos(COLUMN / 11) + (ROW * 7 + COLUMN * 3) % 5
WETNESS = np.cos(ROW / 23 + COLUMN / 31)
FARM = np.where(COLUMN < 100, 1, 2)
# Class 9 has three cells, all in one tile.
SOIL = np.where((ROW == 90) & (abs(COLUMN - 60) < 2), 9, 1 + (ROW + COLUMN) // 100)
TARGET = {"prediction": "carbon_map", "variance": "carbon_variance", "precision": {"cv": 0.02}}


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    lower_the_limits(monkeypatch)


def large_study(root, carbon=CARBON, tile_cells=4000, has_boundary=True, frame=None, **sections):
    rasters = {
        "carbon_map": carbon,
        "carbon_variance": 30 + 10 * WETNESS,
        "wetness": WETNESS,
        "farm": FARM.astype("uint8"),
        "soil": SOIL.astype("uint8"),
    }
    covariates = {}
    for name, values in rasters.items():
        write_raster(root / f"{name}.tif", values)
        covariates[name] = {"path": f"{name}.tif", "categorical": values.dtype == "uint8"}
    frame = {"covariates": covariates, "tile_cells": tile_cells} | (frame or {})
    if has_boundary:
        centre = shapely.Point(CORNER[0] + 5 * SIDE, CORNER[1] - 5 * SIDE)
        write_shapes(root / "site.gpkg", [centre.buffer(5 * SIDE - 3)])
        frame["boundary"] = "site.gpkg"
    settings = {
        "frame": frame,
        "targets": {"carbon": TARGET},
        "strata": {"count": 3, "effort": 0.2},
        "allocation": {"spread_credit": False},
    }
    return configure(root, **settings | sections)


def units_of(root):
    return read_parquet(root / "results/design/units.parquet")


def at_units(values, units):
    return values.ravel()[units["unit_id"].astype(int) - 1]


def deliver_truth(root, sealed, name="lab.csv"):
    sites = sealed.plan.sites.query("role == 'primary'")
    lab = pd.DataFrame({"site_id": sites["site_id"], "carbon": at_units(CARBON, sites)})
    deliver(root, lab, name, sealed.name)


EVERYTHING = {
    "frame": {"domain": "farm"},
    "allocation": {"n": 40, "spread_credit": False},
    "selection": {"method": "balanced", "margins": ["soil"], "spread_over": ["wetness", "soil"]},
    "estimation": {"estimator": "regression", "covariates": ["wetness"]},
}


def test_the_design_is_the_same_for_any_tiling_and_its_strata_are_measured_on_all_units(tmp_path):
    # A band without data leaves one of the small tiles empty.
    carbon = np.where((ROW >= 32) & (ROW < 40), np.nan, CARBON)
    roots = [
        build(large_study(tmp_path / str(cells), carbon, cells, **EVERYTHING))
        for cells in (1000, 100_000)
    ]
    assert [Study.open(root).extent.tiles > 1 for root in roots] == [True, False]
    for name in ("units.parquet", "strata.csv", "sample.csv"):
        first, second = ((root / "results/design" / name).read_bytes() for root in roots)
        assert first == second, name

    units = units_of(roots[0])
    strata = read_csv(roots[0] / "results/design/strata.csv").set_index("stratum")
    for name, of_stratum in units.groupby("stratum"):
        share = of_stratum["cell_share"].astype(float)
        assert strata.loc[name, "size"] == len(of_stratum)
        assert strata.loc[name, "area_ha"] == pytest.approx(share.sum() / 100, rel=1e-12)
        known_mean = np.average(of_stratum["covariate_wetness"], weights=share)
        assert strata.loc[name, "covariate_wetness_known"] == pytest.approx(known_mean, rel=1e-12)
        assert set(at_units(FARM, of_stratum)) == {int(strata.loc[name, "domain"])}
    assert np.abs(units["covariate_wetness"] - at_units(WETNESS, units)).max() < 0.01
    assert np.array_equal(units["margin_of:soil"].astype(int), at_units(SOIL, units))
    assert json.loads((roots[0] / "results/design/summary.json").read_text())["units"] == len(units)

    paths = [roots[0] / "results/design" / name for name in ("units.parquet", "strata.csv")]
    draft = Draft.read(*paths, roots[0] / "results/design/ground.json")
    assert isinstance(draft.units, UnitFile)
    assert draw_key(draft.units, draft.strata, "") == draw_key(units, draft.strata, "")


@pytest.mark.parametrize(
    "strata",
    [
        {"method": "optimal"},
        {"method": "bounds"},
        {"method": "cum_root_f"},
        {"method": "atomic", "by": ["carbon", "farm"]},
        {"method": "kmeans", "by": ["carbon", "wetness"]},
        {"method": "geographic", "equal_area": True},
        {"method": "cross", "by": ["carbon", "farm"]},
        {"method": "none", "count": "auto"},
    ],
    ids=lambda strata: strata["method"],
)
def test_strata_from_a_subsample_are_as_good_as_those_from_all_units(tmp_path, strata, monkeypatch):
    def neyman_sites(root):
        """The sites that the strata need for a fixed error, from the truth in all units."""
        units = units_of(root)
        groups = pd.Series(at_units(CARBON, units)).groupby(units["stratum"])
        error_variance = pd.Series(at_units(30 + 10 * WETNESS, units)).groupby(units["stratum"])
        return (groups.size() @ np.sqrt(groups.var() + error_variance.mean())) ** 2

    effort = {"effort": 0.2} if strata["method"] in ("optimal", "bounds", "atomic") else {}
    sections = {"strata": {"count": 3} | effort | strata, "selection": {"method": "random"}}
    root = build(large_study(tmp_path, has_boundary=False, **sections), design=False)
    make_design(root)
    by_subsample = neyman_sites(root)
    assert list(units_of(root).columns[:5]) == ["unit_id", "x", "y", "domain", "stratum"]
    assert "cell_share" not in units_of(root)
    planned = read_csv(root / "results/design/strata.csv")
    run_script("make_design", root)
    # Geographic strata are not made for the target, and may lie either way round.
    allowed = 1.25 if strata["method"] == "geographic" else 1.03
    assert by_subsample < allowed * neyman_sites(root)
    if strata["method"] == "geographic":
        assert planned["size"].to_numpy() == pytest.approx(SIDE**2 / 3, rel=0.03)
    else:
        on_all_units = read_csv(root / "results/design/strata.csv")
        assert planned["n"].sum() == pytest.approx(on_all_units["n"].sum(), rel=0.05, abs=1)


def test_a_few_extreme_cells_count_in_the_size_of_the_sample(tmp_path):
    carbon = np.where((ROW == 50) & (COLUMN % 50 == 7), 40 * CARBON, CARBON)
    sections = {"strata": {"method": "none"}, "selection": {"method": "random"}}
    root = build(large_study(tmp_path, carbon, has_boundary=False, **sections))
    deviation = np.sqrt(carbon.var() + np.mean(30 + 10 * WETNESS))
    strata = read_csv(root / "results/design/strata.csv")
    assert strata["carbon_sd"].item() == pytest.approx(deviation, rel=0.005)


def test_given_strata_hold_exactly_their_class_however_rare(tmp_path):
    root = build(large_study(tmp_path, strata={"method": "given", "by": ["soil"]}))
    units = units_of(root)
    assert np.array_equal(units["stratum"].astype(int), at_units(SOIL, units))
    assert (units["stratum"] == "9").sum() == 3


def test_a_measured_variable_is_refused_as_classes_before_it_is_grouped(tmp_path):
    selection = {"method": "balanced", "margins": ["wetness"]}
    with pytest.raises(StratawiseError, match=r"selection\.margins.*fewer classes"):
        build(large_study(tmp_path, selection=selection))


@pytest.fixture
def never_whole(monkeypatch):
    """Fail if a file of units is read in one piece."""

    def refuse(*_):
        raise AssertionError("the whole frame was read")

    monkeypatch.setattr(unit_file, "read_parquet", refuse)


@pytest.mark.usefixtures("never_whole")
def test_a_round_is_rehearsed_sealed_extended_revisited_and_verified(tmp_path):
    root = build(large_study(tmp_path, **EVERYTHING))
    for name in ("write_strata", "report_design", "simulate_field", "estimate_rehearsal"):
        run_script(name, root)
    units = units_of(root)
    true_mean = np.average(at_units(CARBON, units), weights=units["cell_share"])
    rehearsed_truth = json.loads((root / "results/rehearsal/truth.json").read_text())
    assert rehearsed_truth["means"]["carbon"] == pytest.approx(true_mean, rel=0.01)
    strata = read_csv(root / "results/design/strata.csv")
    polygons = gpd.read_file(root / "results/design/strata.gpkg", layer="strata")
    assert polygons.is_valid.all()
    assert polygons.area.to_numpy() / 1e4 == pytest.approx(strata["area_ha"], rel=1e-6)
    with rasterio.open(root / "results/design/strata.tif") as raster:
        numbers = at_units(raster.read(1), units)
    assert np.array_equal(strata["stratum"][numbers - 1], units["stratum"].astype(str))

    sealed = seal(root, "r1")
    sites = sealed.plan.sites
    assert sites.equals(read_csv(root / "results/design/sample.csv"))
    assert np.array_equal(sealed.plan.variables["wetness"], at_units(WETNESS, sites))
    deliver_truth(root, sealed)
    mean = estimates(root)()
    assert abs(mean["estimate"] - true_mean) < 3 * mean["se"]

    wave = extend_round(Study.open(root), "r1", sites=12)
    assert np.array_equal(wave.plan.variables["wetness"], at_units(WETNESS, wave.plan.sites))
    deliver_truth(root, wave, "wave.csv")
    assert estimates(root)()["n"] == 52
    run_script("report_round", root, "--round", "r1")
    revisit(root, "r2", "r1")
    shutil.rmtree(root / "results")
    assert not problems(root)

    frame_file = sealed.folder / "frame.parquet"
    frame_file.chmod(0o644)
    units.assign(stratum=units["stratum"].to_numpy()[::-1]).to_parquet(frame_file)
    assert "frame.parquet: differs from what was sealed" in problems(root)


@pytest.mark.usefixtures("never_whole")
def test_a_sample_is_adopted_without_a_design_and_a_moved_site_is_found_out(tmp_path):
    strata = {"method": "given", "by": ["farm"]}
    root = large_study(tmp_path, strata=strata, targets={"carbon": {}}, allocation={})
    rows = np.array([20, 60, 100, 50, 60, 70])
    columns = np.array([40, 10, 70, 105, 110, 103])
    x = CORNER[0] + 10 * columns + 4
    y = CORNER[1] - 10 * rows - 4
    names = list("abcdef")
    sample = pd.DataFrame({"site_id": names, "stratum": FARM[rows, columns], "x": x, "y": y})
    sample.to_csv(root / "sample.csv", index=False)
    sealed = seal(root, "r1", sample=root / "sample.csv")
    assert list(sealed.plan.sites["unit_id"].astype(int)) == list(rows * SIDE + columns + 1)
    circle = np.pi * (5 * SIDE - 3) ** 2
    assert sealed.plan.strata.table["area_ha"].sum() == pytest.approx(circle / 1e4, rel=0.002)

    # The last site was taken 50 m to the west, which is on the other farm.
    lab = pd.DataFrame({"site_id": names, "x": x - [0, 0, 0, 0, 0, 50], "y": y})
    deliver(root, lab.assign(carbon=CARBON[rows, columns]))
    estimates(root)
    flags = read_csv(root / "results/rounds/r1/observations.csv")["flag"].fillna("")
    assert list(flags.str.contains("outside its stratum")) == [False] * 5 + [True]
    assert not problems(root)


@pytest.mark.usefixtures("never_whole")
def test_the_area_of_a_class_is_estimated_and_set_against_its_mapped_area(tmp_path):
    cover = {
        "classes": {1: "crop", 2: "grass"},
        "map": "farm",
        "accuracy": 0.9,
        "precision": {"classes": {"grass": {"cv": 0.15}}},
    }
    strata = {"method": "given", "by": ["farm"]}
    root = build(large_study(tmp_path, has_boundary=False, targets={"cover": cover}, strata=strata))
    sites = seal(root, "r1").plan.sites.query("role == 'primary'")
    labels = np.array(["", "crop", "grass"])[at_units(FARM, sites)]
    deliver(root, pd.DataFrame({"site_id": sites["site_id"], "cover": labels}))
    row = estimates(root)
    assert row("area_of_grass")["estimate"] == pytest.approx((FARM == 2).sum() / 100)
    assert row("overall_accuracy")["estimate"] == 1
    assert not problems(root)


def test_a_plan_of_the_first_draw_verifies_however_large(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier_release:
        first_versions = [line for line in catalogue.CATALOGUE if line.version == 1]
        earlier_release.setattr(catalogue, "CATALOGUE", first_versions)
        earlier_release.setattr(limits, "UNITS_IN_MEMORY", 10**9)
        root = build(large_study(tmp_path, **EVERYTHING))
        assert seal(root, "r1").manifest.methods.draw.version == 1
    assert not problems(root)
