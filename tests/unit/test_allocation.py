from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import stratawise
from stratawise.allocation.whole_numbers import AllocationProblem, cheapest, most_precise
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError
from stratawise.models.error_sums import shared_variance
from stratawise.models.interface import Correlation


def random_program(rng, strata, limits, most=12):
    low, high = rng.integers(1, 4, strata), rng.integers(4, most, strata)
    load = rng.lognormal(size=(strata, limits)) * (rng.random((strata, limits)) > 0.2)
    load[0] += 0.1
    finite = rng.random() < 0.5
    relief = finite * (1 / high) @ load
    allowed = (1 / rng.uniform(low, 0.9 * high)) @ load - relief
    cost = rng.choice([1, 1.5, 4], strata) if rng.random() < 0.5 else np.ones(strata)
    return AllocationProblem(load / allowed, relief / allowed, cost, low, high)


@pytest.mark.parametrize("seed", range(80))
def test_whole_numbers_are_the_brute_force_optimum(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng, rng.integers(1, 5), rng.integers(1, 4))
    every = np.array(list(product(*map(range, program.low, program.high + 1))))
    worst, cost = program.constraint_ratio(every).max(axis=1), every @ program.cost
    n = cheapest(program)
    assert program.constraint_ratio(n).max() <= 1
    assert n @ program.cost == cost[worst <= 1].min()
    budget = rng.choice(cost)
    n = most_precise(program, budget, spend_all=False)
    assert n @ program.cost <= budget
    assert program.constraint_ratio(n).max() == pytest.approx(worst[cost <= budget].min(), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_real_sizes_agree_with_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng, rng.integers(1, 12), rng.integers(1, 7), most=500)
    n, _ = program.solve()
    other = minimize(
        lambda n: n @ program.cost,
        n * 1.1,
        jac=lambda _: program.cost,
        bounds=list(zip(program.low, program.high, strict=True)),
        constraints={"type": "ineq", "fun": lambda n: 100 * (1 - program.constraint_ratio(n))},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert program.constraint_ratio(n).max() < 1 + 1e-6
    assert n @ program.cost == pytest.approx(other.fun, rel=1e-5)


@pytest.mark.parametrize(("layout", "tolerance"), [("grid", 1e-10), ("few", 1e-10), ("many", 2e-3)])
def test_correlated_sums_equal_those_over_all_pairs(rng, layout, tolerance):
    xy = rng.random((6100 if layout == "many" else 700, 2)) * [90, 40]
    xy = np.rint(xy) * [1.5, 2] + 1e6 if layout == "grid" else xy
    s = rng.random(len(xy))
    expected = (0.7 * s @ np.exp(-cdist(xy, xy) / 9) @ s + 0.3 * s @ s) / len(xy) ** 2
    assert shared_variance(xy, s, Correlation(9, 0.7)) == pytest.approx(expected, rel=tolerance)


def test_meuse_metals_in_soil_strata_match_samplingstrata(shared, reference):
    expected = reference["meuse_metals_in_soil_strata"]
    units = pd.read_csv(shared / "data/meuse/predictions.csv")
    soil = pd.read_csv(shared / "data/meuse/grid.csv")["soil"]
    reaches = dict(zip(expected["sd"], [240.6374, 98.4095, 1020.692, 400.5704], strict=True))
    targets = {
        t: {"prediction": t, "variance": f"{t}_var", "error": {"distance_parameter": a}}
        for t, a in reaches.items()
    }
    limits = {t: {"cv": 0.05} for t in targets}
    table = stratawise.allocate(units, soil, targets, limits, selection="random")
    table = table.set_index("stratum").loc[map(str, expected["soil_class"])]
    size = table["size"].to_numpy()
    # SamplingStrata divides by N, and we by N - 1.
    deviations = table[[f"{t}_sd" for t in targets]].to_numpy() * np.sqrt(1 - 1 / size)[:, None]
    np.testing.assert_allclose(deviations.T, list(expected["sd"].values()), rtol=1e-7)
    load = (size[:, None] * deviations / (0.05 * units[list(targets)].sum().to_numpy())) ** 2
    for key, cost in (("bethel_real", [1, 1, 1]), ("bethel_real_with_costs", expected["costs"])):
        program = AllocationProblem(load, (1 / size) @ load, np.array(cost), np.full(3, 2), size)
        assert program.solve()[0] == pytest.approx(expected[key], rel=1e-5)
    assert table["n"].sum() == 451


@pytest.mark.parametrize(
    ("method", "n"), [("proportional", [12, 8, 9, 4, 7]), ("neyman", [14, 3, 9, 4, 10])]
)
def test_voorst_allocations(shared, method, n):
    grid = pd.read_csv(shared / "data/voorst/grid.csv")
    assert (
        list(stratawise.allocate(grid, grid["stratum"], {"som": "som"}, method=method, n=40)["n"])
        == n
    )


# Simulated: strata of 100, 200 and 400 units, with deviations 4, 1 and 1 around a mean of 10.
UNITS = pd.DataFrame({"zone": np.repeat(["a", "b", "c"], [100, 200, 400])})
UNITS["z"] = 10 + np.resize([1, -1], 700) * np.where(UNITS["zone"] == "a", 4, 1)
UNITS["price"] = UNITS["zone"].map({"a": 16.0, "b": 1.0, "c": 1.0})


def allocate(limit=None, units=UNITS, **settings):
    settings = {"selection": "random", "continuous": True} | settings
    return stratawise.allocate(units, units["zone"], {"z": "z"}, limit and {"z": limit}, **settings)


@pytest.mark.parametrize(
    ("settings", "n"),
    [
        ({"method": "proportional", "n": 70}, [10, 20, 40]),
        ({"method": "equal", "n": 70}, [23, 23, 24]),
        ({"method": "neyman", "n": 70}, [28, 14, 28]),
        ({"method": "bethel", "n": 70}, [28, 14, 28]),
        ({"method": "cost", "n": 70, "cost": "price"}, [10, 20, 40]),
        (
            {"method": "cost", "budget": 270, "overhead": 50, "cost": {"a": 16, "b": 1, "c": 1}},
            [10, 20, 40],
        ),
        ({"method": "bethel", "budget": 220, "cost": "price"}, [10, 20, 40]),
        ({"method": "neyman", "n": 400}, [100, 100, 200]),
        ({"method": "neyman", "n": 30, "min_per_stratum": 10}, [10, 10, 10]),
        ({"method": "neyman", "n": 130, "take_all": "a", "continuous": False}, [100, 10, 20]),
    ],
)
def test_fixed_sizes_follow_their_formulas(settings, n):
    assert list(allocate(**settings)["n"]) == n


@pytest.fixture
def students_interval(monkeypatch):
    student = Estimation(interval="student")
    monkeypatch.setattr("stratawise.api.strata_and_sizes.Estimation", lambda: student)


@pytest.mark.usefixtures("students_interval")
def test_the_three_forms_of_a_limit():
    from scipy.stats import t

    # Neyman's n is (sum of W S)² / se², or 204.08 here.
    assert allocate({"se": 0.1})["n"].sum() == allocate({"cv": 0.01})["n"].sum() == 205
    n = allocate({"margin": 0.6, "confidence": 0.9}, min_per_stratum=2)["n"].sum()
    margins = []
    for total in (n, n - 1):
        table = allocate(method="neyman", n=total, min_per_stratum=2)
        se = np.sqrt(((table["size"] / 700 * table["z_sd"]) ** 2 / table["n"]).sum())
        margins.append(se * t.ppf(0.95, total - 3))
    assert margins[0] <= 0.6 < margins[1]


def test_limits_in_domains_and_in_the_whole_area_hold_together():
    limit = {"se": 0.5, "domains": {"b": {"se": 0.2}}}
    assert list(allocate(limit, domain="zone")["n"]) == [64, 25, 4]
    table = allocate(limit | {"overall": {"se": 0.15}}, domain="zone")
    every = np.array(list(product(range(64, 80), range(25, 40), range(4, 40))))
    cheapest_total = (
        every[(1 / every) @ (np.array([4, 2, 4]) / 7) ** 2 <= 0.15**2].sum(axis=1).min()
    )
    assert table["n"].sum() == cheapest_total
    assert (table["n"] >= [64, 25, 4]).all()


@pytest.mark.parametrize(
    ("limit", "settings", "message"),
    [
        (None, {"n": 8}, "Choose from 9 to 700"),
        (None, {"n": 701}, "Choose from 9 to 700"),
        (None, {"budget": 50, "cost": "price"}, "which cost 54"),
        ({"cv": 0.001}, {}, r"cannot be met.*\(700\) give a CV of 0.0067"),
        ({"cv": 0.05}, {"units": UNITS.assign(z=UNITS["z"] - 10.01)}, r"near zero.*\{se: "),
        ({"cv": 0.05}, {"cost": {"a": 1, "b": 2}}, "add a cost for stratum c"),
        ({"cv": 0.05, "domains": {"d": {"cv": 0.1}}}, {"domain": "zone"}, 'no domain "d"'),
    ],
)
def test_impossible_requests_say_what_is_possible(limit, settings, message):
    with pytest.raises(StratawiseError, match=message):
        allocate(limit, **settings)


@pytest.mark.usefixtures("students_interval")
def test_units_taken_whole_give_a_margin_no_degrees_of_freedom():
    from scipy.stats import t

    units = UNITS[:300]
    table = allocate({"margin": 0.8}, units, take_all="a", continuous=False, min_per_stratum=2)
    needed = next(
        n
        for n in range(2, 99)
        if t.ppf(0.975, n - 1) * 2 / 3 * np.sqrt(200 / 199 * (1 / n - 1 / 200)) <= 0.8
    )
    assert list(table["n"]) == [100, needed]
