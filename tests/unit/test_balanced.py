"""Balanced samples and marginal strata."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree

import stratawise
from chain import build, problems, seal
from helpers import (
    CORNER,
    MEUSE,
    configure,
    deliver,
    estimates,
    meuse_study,
    smooth_field,
    write_raster,
    write_shapes,
)
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import members
from stratawise.config.load import validate
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.planning.draft import Draft
from stratawise.selection.balance import Balance, local_cube
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_sites
from stratawise.simulation.repetition import SimulatedFrame


def balance_of(variables=(), maps=()):
    columns = {f"balanced_on:{k}": (x - x.mean()) / x.std() for k, x in enumerate(variables)}
    return Balance.of(pd.DataFrame(columns | {f"margin_of:{k}": own for k, own in enumerate(maps)}))


@pytest.mark.parametrize("maps", [0, 1, 3])
def test_every_unit_keeps_its_probability_and_every_stratum_its_size(rng, maps):
    count, draws = 90, 3000
    xy, stratum, p = rng.random((count, 2)), np.arange(count) % 3, rng.uniform(0.2, 1, count)
    p *= (np.array([2, 6, 13]) / np.bincount(stratum, p))[stratum]
    balance = balance_of(rng.lognormal(size=(2, count)), rng.integers(3, size=(maps, count)))
    state, hits = stream(maps), np.zeros(count)
    for _ in range(draws):
        drawn = local_cube(state, xy, p, stratum, balance)
        assert list(np.bincount(stratum[drawn])) == [2, 6, 13]
        hits[drawn] += 1
    z = (hits / draws - p) / np.sqrt(p * (1 - p) / draws)
    assert np.abs(z).max() < 4 and 0.75 < z.std() < 1.25


def test_thinning_a_large_frame_keeps_the_probabilities(rng):
    xy, x, state = rng.random((4000, 2)), rng.exponential(size=4000), stream(1)
    p, balance = (1 + xy[:, 0]) * 6 / np.sum(1 + xy[:, 0]), balance_of([x])
    drawn = np.concatenate([local_cube(state, xy, p, np.zeros(4000), balance) for _ in range(1500)])
    for values in (x, xy[:, 0], np.arange(4000) % 97):
        groups = pd.qcut(values, 20, labels=False)
        expected = 1500 * np.bincount(groups, p)
        assert np.abs((np.bincount(groups[drawn]) - expected) / np.sqrt(expected)).max() < 4


def test_thirty_meuse_sites_give_every_class_its_share_in_every_draw():
    with rasterio.open(MEUSE / "soil.tif") as soil, rasterio.open(MEUSE / "ffreq.tif") as floods:
        inside = soil.read_masks(1) > 0
        maps = soil.read(1)[inside], floods.read(1)[inside]
    xy, state, p = np.argwhere(inside) * 40.0, stream(3), np.full(inside.sum(), 30 / inside.sum())
    for balance in (balance_of(maps=maps), balance_of(xy.T, maps)):
        for _ in range(300):
            drawn = local_cube(state, xy, p, np.zeros(len(p)), balance)
            for own in maps:
                assert np.abs(np.bincount(own[drawn], minlength=4) - np.bincount(own, p)).max() < 1


def test_margins_hold_with_far_more_cross_classes_than_sites(rng):
    maps, p, state = rng.integers(9, size=(2, 900)), np.full(900, 12 / 900), stream(1)
    for _ in range(100):
        drawn = local_cube(state, rng.random((900, 2)), p, np.zeros(900), balance_of(maps=maps))
        assert len(drawn) == 12
        for own in maps:
            assert np.abs(np.bincount(own[drawn], minlength=9) - np.bincount(own, p)).max() < 1


def simulated(rng, method, explained):
    units, other = smooth_field(rng, length=12), smooth_field(rng)["z"].to_numpy()
    labels, x = pd.qcut(smooth_field(rng, length=8)["z"], 3, labels=False), units["z"].to_numpy()
    values = explained * x + 0.5 * other + 0.5 * rng.normal(size=len(x))
    groups = members(labels.to_numpy())
    table = pd.DataFrame(
        {"domain": "all", "stratum": list("abc"), "size": map(len, groups), "n": [12, 20, 28]}
    )
    frame = SimulatedFrame(groups, units[["x", "y"]].to_numpy(), balance=balance_of([x]))
    protocol = SurveyProtocol(SCHEMES[method], False, Estimation())
    surveys = list(frame.surveys(protocol, StrataTable(table), stream(1), 300))
    found = [survey.mean("z", values) for survey in surveys]
    nearest = [
        KDTree(frame.points[s.sites]).query(frame.points[s.sites], 2)[0][:, 1] for s in surveys
    ]
    return {
        "true": np.mean([(one.estimate - values.mean()) ** 2 for one in found]),
        "reported": np.mean([one.se**2 for one in found]),
        "coverage": np.mean([one.lower <= values.mean() <= one.upper for one in found]),
        "side by side": np.mean(np.array(nearest) < 1.5),
    }


@pytest.mark.parametrize("explained", [1, 5])
def test_balance_gains_precision_that_its_variance_estimator_shows(explained):
    cube, pivotal = (
        simulated(np.random.default_rng(4), method, explained)
        for method in ("balanced", "local_pivotal")
    )
    assert cube["true"] < 0.7 * pivotal["true"] and cube["reported"] < 0.7 * pivotal["reported"]
    assert 0.85 < cube["reported"] / cube["true"] < 1.8 and cube["coverage"] > 0.93
    assert cube["side by side"] < 0.5 * pivotal["side by side"]


@pytest.mark.parametrize("n", [4, 40])
def test_every_point_of_ground_is_as_likely_in_parts_of_cells_and_in_crowded_ones(tmp_path, n):
    write_raster(tmp_path / "data/v.tif", np.arange(16.0).reshape(4, 4))
    field = shapely.Polygon(np.add(CORNER, [(0, 0), (40, 0), (0, -40)]))
    write_shapes(tmp_path / "data/field.gpkg", [field])
    frame = {"covariates": {"v": "data/v.tif"}, "boundary": "data/field.gpkg", "resolution": 10}
    sections = {
        "strata": {"method": "none"},
        "allocation": {"n": n},
        "selection": {"method": "balanced"},
    }
    results = (
        build(configure(tmp_path, frame=frame, targets={"z": {}}, **sections)) / "results/design"
    )
    draft = Draft.read(results / "units.parquet", results / "strata.csv", results / "ground.json")
    assert "balanced_on:v" in draft.units
    sites = pd.concat(
        draw_sites(draft.units, draft.strata, "balanced", 0, seed, draft.ground)
        for seed in range(1200 // n // 2)
    )
    assert shapely.contains_xy(field, sites["x"], sites["y"]).all()
    expected = draft.units.set_index("unit_id")["cell_share"] * len(sites) / 8
    assert np.abs((sites["unit_id"].value_counts() - expected) / np.sqrt(expected)).max() < 3.5


def test_a_balanced_round_is_sized_sealed_estimated_and_verified(tmp_path, rng):
    selection = {"method": "balanced", "margins": ["soil"], "balance": ["zinc", "dist"]}
    root = build(meuse_study(tmp_path, selection=selection))
    plan = seal(root, "r1").plan
    sites = plan.sites.assign(dist=plan.variables["dist"])
    lost = sites.index[0]
    spare = sites.index[
        (sites["role"] == "reserve") & (sites["stratum"] == sites["stratum"][lost])
    ][0]
    used = sites[(sites["role"] == "primary") | (sites.index == spare)].drop(index=lost)
    deliver(root, used[["site_id"]].assign(zinc=900 * used["dist"], cadmium=rng.random(len(used))))
    deliver(root, f"site_id,status\n{sites['site_id'][lost]},unreachable\n", "crew.csv")
    find = estimates(root)
    local, classical = (find(target="zinc", method=method) for method in ("local", "classical"))
    assert local["se"] < 0.6 * classical["se"]
    assert abs(local["estimate"] - 900 * 0.2971) < 3 * local["se"]
    assert not problems(root)


def test_the_python_functions_draw_and_estimate_a_balanced_sample(rng):
    units = smooth_field(rng, length=6).assign(kind=lambda t: np.where(t["x"] < 13, "west", "east"))
    strata = stratawise.stratify(units, method="none")
    table = stratawise.allocate(units, strata, n=40)
    sample = stratawise.select(
        units, strata, table, seed=1, method="balanced", balance=["z"], margins=["kind"]
    )
    assert (sample["x"] < 13).sum() == 13
    sample["result"] = units["z"][sample["unit_id"]].to_numpy()
    found = stratawise.estimate(sample, table, "result", selection="balanced").iloc[0]
    assert abs(found["estimate"]) < 0.1 and found["se"] < 0.5 / np.sqrt(40)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"margins": ["soil"]}, "`margins` belongs to `method: balanced`"),
        ({"method": "balanced", "margins": ["soils"]}, 'Did you mean "soil"'),
        ({"method": "balanced", "balance": ["dem"]}, '"dem" is not a covariate'),
    ],
)
def test_settings_that_cannot_work_are_named(selection, message):
    settings = {
        "frame": {"covariates": {"soil": "a.tif"}},
        "targets": {"z": {}},
        "strata": {"method": "none"},
    }
    with pytest.raises(StratawiseError, match=message):
        validate(settings | {"selection": selection}, "config")
