import importlib.util
import json
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import rasterio

import stratawise
from chain import build
from helpers import configure, meuse_grid, smooth_field
from stratawise.errors import StratawiseError
from stratawise.strata.cum_root_f import cum_root_f_bounds

CASES = [
    "meuse_cd_zn",
    "meuse_log_pb_zn",
    "meuse_pb_3",
    "meuse_pb_5",
    "meuse_metals",
    "nowley",
    "swiss",
]
METHODS = ["optimal", "bounds", "atomic", "cum_root_f", "kmeans", "geographic"]


@pytest.fixture(scope="module")
def scorer(shared):
    spec = importlib.util.spec_from_file_location("scorer", shared / "reference/score_strata.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def solve_case(root, scorer, name, method):
    """The scorer's real sample size of our strata, and our whole one."""
    from benchmark.cases import case_config

    case = scorer.CASES[name]
    build(configure(root, **case_config(case, method)))
    labels = pd.read_parquet(root / "results/design/units.parquet")["stratum"].astype(str)
    return (
        case,
        scorer.real_sample_size(case, labels),
        pd.read_csv(root / "results/design/strata.csv")["n"].sum(),
    )


@pytest.mark.parametrize("name", CASES)
def test_smaller_samples_than_samplingstrata(tmp_path, scorer, name):
    case, real, whole = solve_case(
        tmp_path, scorer, name, "bounds" if name == "swiss" else "optimal"
    )
    assert real <= case["reach_real_n"]
    assert whole < case["samplingstrata"]["whole_n"] + (name == "meuse_pb_3")


@pytest.mark.parametrize("name", CASES[:-1])
def test_bounds_match_samplingstrata_and_their_table(tmp_path, scorer, name):
    case, real, _ = solve_case(tmp_path, scorer, name, "bounds")
    assert real <= 1.001 * case["samplingstrata"]["real_n"]
    bounds = pd.read_csv(tmp_path / "results/design/bounds.csv")
    values = pd.read_csv(scorer.HERE.parent / "data" / case["frame"])[case["targets"]]
    first = (values.to_numpy()[:, None] <= bounds.iloc[:, 2:].to_numpy()).all(axis=2).argmax(axis=1)
    assert list(first + 1) == list(
        pd.read_parquet(tmp_path / "results/design/units.parquet")["stratum"].astype(int)
    )


def test_atomic_on_the_swiss_case(tmp_path, scorer):
    assert solve_case(tmp_path, scorer, "swiss", "atomic")[2] < 281


def test_cum_root_f_on_xuancheng(shared, reference):
    with rasterio.open(shared / "data/xuancheng/dem.tif") as raster:
        dem = pd.DataFrame({"dem": raster.read(1, masked=True).compressed().astype(float)})
    expected = reference["xuancheng_cum_root_f"]
    assert cum_root_f_bounds(dem["dem"].to_numpy() - dem["dem"].min(), 5) == pytest.approx(
        expected["bounds"]
    )
    strata = stratawise.stratify(dem, method="cum_root_f", by="dem", count=5)
    assert list(strata.value_counts(sort=False).sort_index()) == expected["sizes"]


def test_cum_root_f_of_a_uniform_variable_is_even():
    assert cum_root_f_bounds(np.linspace(-4, 4, 8000), 4, 100) == pytest.approx([-2, 0, 2])


def mean_squared_distance(units, strata):
    return (
        ((units[["x", "y"]] - units.groupby(strata)[["x", "y"]].transform("mean")) ** 2)
        .sum(axis=1)
        .mean()
    )


def test_equal_area_strata_of_voorst(shared):
    grid = pd.read_csv(shared / "data/voorst/grid.csv")
    strata = stratawise.stratify(grid, method="geographic", equal_area=True, count=20)
    assert set(strata.value_counts()) == {376, 377}
    assert mean_squared_distance(grid, strata) <= 51_000


def test_equal_area_strata_of_a_square_are_its_quarters(rng):
    units = smooth_field(rng, side=20)
    strata = stratawise.stratify(units, method="geographic", equal_area=True, count=4)
    assert mean_squared_distance(units, strata) == pytest.approx(2 * 99 / 12)


@pytest.mark.parametrize("seed", range(12))
def test_equal_area_sizes_on_any_layout(seed):
    rng = np.random.default_rng(seed)
    units = pd.DataFrame(
        np.round(rng.lognormal(size=(rng.integers(20, 300), 2)), seed % 3), columns=["x", "y"]
    )
    count = int(rng.integers(2, 20))
    sizes = stratawise.stratify(
        units, method="geographic", equal_area=True, count=count, effort=0.1
    ).value_counts()
    assert (len(sizes), np.ptp(sizes) <= 1) == (count, True)


def neyman_root(values, labels):
    return sum(np.sum(labels == h) * values[labels == h].std() for h in set(labels))


def searched(units, targets, method, count, **settings):
    limits = {name: {"se": 1e-3} for name in targets}
    options = {"selection": "random_with_replacement", "allocation": {"min_per_stratum": 1}}
    return stratawise.stratify(
        units, targets, limits, method=method, count=count, **options, **settings
    ).to_numpy()


@pytest.mark.parametrize("method", ["optimal", "bounds"])
@pytest.mark.parametrize("seed", range(4))
def test_searches_find_the_brute_force_optimum(seed, method):
    z = np.sort(np.random.default_rng(seed).lognormal(size=40)) - 3
    best = min(
        neyman_root(z, np.searchsorted(cuts, np.arange(40), "right"))
        for cuts in combinations(range(1, 40), 2)
    )
    assert neyman_root(z, searched(pd.DataFrame({"z": z}), {"z": "z"}, method, 3)) == pytest.approx(
        best
    )


def test_atomic_finds_the_best_grouping_of_classes(rng):
    atom = rng.integers(7, size=200)
    z = rng.normal(size=7)[atom] + rng.normal(size=200) * rng.random(7)[atom]
    best = min(neyman_root(z, np.array(group)[atom]) for group in product(range(3), repeat=7))
    found = searched(
        pd.DataFrame({"z": z, "kind": atom.astype(str)}), {"z": "z"}, "atomic", 3, by="kind"
    )
    assert neyman_root(z, found) == pytest.approx(best)


def test_correlated_errors_make_strata_compact(rng):
    units = smooth_field(rng, side=20).assign(z=5.0, v=1.0)
    target = {"prediction": "z", "variance": "v", "error": {"distance_parameter": 15}}
    assert mean_squared_distance(units, searched(units, {"z": target}, "optimal", 4)) < 18


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("values", "count", "made"), [([7.0], 4, 1), ([1.0] * 9 + [2, 3], 8, 3), ([1.0, 2, 3], 1, 1)]
)
def test_constants_ties_and_one_stratum(rng, method, values, count, made):
    units = smooth_field(rng, side=11).assign(z=np.resize(values, 121))
    goal = {"z": "z"}, {"z": {"cv": 0.01}}
    strata = stratawise.stratify(
        units, *goal, method=method, count=count, selection="random", effort=0.3
    )
    table = stratawise.allocate(units, strata, *goal, selection="random")
    assert table["size"].sum() == 121
    assert table["n"].between(np.minimum(3, table["size"]), table["size"]).all()
    if method != "geographic":
        assert units.groupby("z").apply(lambda part: strata[part.index].nunique()).max() == 1
        assert len(table) <= made
        assert table["z_sd"].max() == 0 or count == 1 or method == "cum_root_f"


@pytest.mark.parametrize("method", METHODS)
def test_designs_meet_every_limit_within_domains(rng, method):
    units = smooth_field(rng, side=24).assign(
        w=lambda t: rng.lognormal(t["z"]), part=lambda t: t["x"] // 9
    )
    units["z"] -= 6
    limits = {"z": {"cv": 0.02}, "w": {"cv": 0.2, "overall": {"cv": 0.05}}}
    shared = {"domain": "part", "selection": "random"}
    by = {"by": "z"} if method == "cum_root_f" else {}
    strata = stratawise.stratify(
        units,
        {"z": "z", "w": "w"},
        limits,
        method=method,
        count=4,
        take_all="w > 15",
        effort=0.3,
        **by,
        **shared,
    )
    table = stratawise.allocate(units, strata, {"z": "z", "w": "w"}, limits, **shared).set_index(
        "stratum"
    )
    assert units.groupby(strata)["part"].nunique().max() == 1
    assert (table["n"] == table["size"])[strata[units["w"] > 15]].all()
    for name, rows, limit in [("w", units, 0.05)] + [
        (t, part, limits[t]["cv"]) for t in "zw" for _, part in units.groupby("part")
    ]:
        groups = rows.groupby(strata)[name]
        variance = (groups.size() ** 2 * (1 / table["n"] - 1 / groups.size()) * groups.var()).sum()
        assert np.sqrt(variance) <= limit * abs(rows[name].sum())


def test_a_search_on_part_of_a_large_frame_serves_all_of_it(rng):
    z = rng.lognormal(size=60_000)
    ordered = np.sort(z)
    found = searched(pd.DataFrame({"z": z}), {"z": "z"}, "optimal", 2, effort=0.3)
    best = min(neyman_root(ordered, np.arange(len(z)) >= cut) for cut in range(45_000, 58_000, 200))
    assert neyman_root(z, found) < 1.003 * best


def test_auto_stops_where_more_strata_gain_little(tmp_path, rng):
    units = pd.DataFrame({"m": rng.choice([10, 20, 40], 900) + rng.normal(0, 0.1, 900), "v": 4})
    units.to_csv(tmp_path / "units.csv")
    target = {"prediction": "m", "variance": "v", "precision": {"cv": 0.01}}
    build(
        configure(
            tmp_path,
            frame={"table": "units.csv"},
            targets={"z": target},
            selection={"method": "random"},
        )
    )
    summary = json.loads((tmp_path / "results/design/summary.json").read_text())
    assert summary["strata"] == 3
    assert [point["count"] for point in summary["strata_curve"]] == [1, 2, 3, 4, 5, 6]
    assert summary["binding"] == ["z"]
    variance, allowed = units["m"].var() + 4, (0.01 * units["m"].mean()) ** 2
    assert summary["simple_random_n"] == np.ceil(variance / (allowed + variance / 900))
    assert summary["targets"]["z"]["design_effect"] == pytest.approx(4.01 / variance, rel=0.02)


def test_kmeans_scales_its_variables_and_takes_classes(rng):
    group = np.repeat([0, 1], 100)
    units = pd.DataFrame(
        {"small": group + rng.normal(0, 0.05, 200), "large": rng.normal(0, 1000, 200)}
    )
    assert (
        pd.crosstab(
            stratawise.stratify(units, method="kmeans", by=["small", "large"], count=2), group
        )
        .max()
        .sum()
        == 200
    )
    units["kind"] = np.resize(["a", "b"], 200)
    strata = stratawise.stratify(units, method="kmeans", by=["small", "kind"], count=4)
    assert list(pd.crosstab(strata, [group, units["kind"]]).max()) == [50] * 4


def test_small_cross_classes_join_the_most_similar():
    units = pd.DataFrame(
        [("a", "p", 1.0)] * 50 + [("a", "q", 9.0)] * 50 + [("b", "p", 8.0)] * 2,
        columns=["u", "v", "z"],
    )
    strata = stratawise.stratify(units, {"z": "z"}, method="cross", by=["u", "v"], min_size=5)
    assert strata.value_counts().to_dict() == {"u=a_v=q+1": 52, "u=a_v=p": 50}


def test_given_strata_keep_their_names_unless_merged():
    grid = meuse_grid()
    strata = stratawise.stratify(grid, method="given", by="soil", merge={"dry": [2, 3]})
    assert strata.value_counts().to_dict() == {"1": 1665, "dry": 1438}
    with pytest.raises(StratawiseError, match='no stratum "4"'):
        stratawise.stratify(grid, method="given", by="soil", merge={"dry": [2, 4]})
