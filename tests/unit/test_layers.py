"""Targets from layered cores, all simulated."""

import json

import numpy as np
import pandas as pd
import pytest

from chain import build, problems, run_script, seal
from helpers import CORNER, configure, deliver, estimates, zoned_study
from stratawise.config.derivation import Measured
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.measurements.layer_results import Result
from stratawise.measurements.profiles import Profile
from stratawise.measurements.spline import monotone_spline
from stratawise.measurements.target_derivation import TargetDerivation
from zoned import LAB, MEAN, said

STOCK = {"concentration": "soc", "density": "bd", "density_of": "fine_earth"}
TARGETS = {
    "soc": {"unit": "%", "depth": [0, 10, 30]},
    "stock": {"unit": "t/ha", "depth": [0, 30], "stock": STOCK},
    "esm": {"unit": "kg/m2", "stock": STOCK | {"soil_mass": 3000}},
    "ratio": {"formula": "soc / nitrogen"},
}


def layer(top, bottom, **values):
    return LAB[["site_id"]].assign(top=top, bottom=bottom, **values)


def cores():
    """Site k has k % carbon in the top layer and half that below."""
    upper = layer(0, 10, soc=LAB["carbon"], bd=1.0, nitrogen=LAB["carbon"] / 10)
    return pd.concat(
        [upper, layer(10, 30, soc=LAB["carbon"] / 2, bd=1.5, nitrogen=LAB["carbon"] / 20)]
    )


@pytest.fixture
def study(tmp_path):
    seal(build(zoned_study(tmp_path, targets=TARGETS)), "r1")
    return tmp_path


def means(root):
    found = estimates(root)
    return [found(target=name)["estimate"] for name in TARGETS]


RIGHT = pytest.approx([MEAN * 25 / 40, MEAN * 25, MEAN * 2, 10])


def test_the_field_sheet_goes_back_in_and_is_traced(study):
    sheet = pd.read_csv(study / "data/rounds/r1/plan/results_sheet.csv")
    assert sheet[["site_id", "top", "bottom"]][:2].to_numpy().tolist() == [
        ["S001", 0, 10],
        ["S001", 10, 30],
    ]
    assert {"soc (%)", "bd (g/cm3)", "nitrogen"} < set(sheet) and "stock (t/ha)" not in sheet
    filled = cores().rename(columns={"soc": "soc (%)", "bd": "bd (g/cm3)"})
    deliver(study, sheet.dropna(axis=1).merge(filled, "left"))
    assert means(configure(study, targets={"soc": {"unit": "%", "depth": [0, 10]}})) == RIGHT
    traced = read_csv(study / "results/rounds/r1/values.csv").query(
        "site_id == 'S002' and target == 'bd'"
    )
    assert traced[["row", "top", "used_for"]].to_numpy().tolist()[1] == [
        5,
        10,
        "soc stock esm ratio",
    ]
    run_script("report_round", study, "--round", "r1")
    assert not said(study) and not problems(study)


@pytest.mark.parametrize("form", ["metres", "range", "ids", "headers", "files", "finer", "long"])
def test_layers_in_any_form(study, form):
    table, field = cores(), {}
    span = table["top"].astype(str) + "-" + table["bottom"].astype(str)
    plain = table.drop(columns=["top", "bottom"])
    if form == "metres":
        deliver(
            study, plain.assign(**{"From (m)": table["top"] / 100, "To (m)": table["bottom"] / 100})
        )
    elif form == "range":
        deliver(study, plain.assign(Depth=span + " cm"))
    elif form == "ids":
        deliver(study, plain.assign(site_id=table["site_id"] + "_" + span))
        field = {"ids": "{site}_{top}-{bottom}"}
    elif form == "headers":
        wide = plain.assign(span=span).pivot(index="site_id", columns="span")
        wide.columns = [f"{name} {own} cm" for name, own in wide.columns]
        deliver(study, wide.reset_index())
    elif form == "files":
        deliver(study, plain[:12], "top.csv")
        deliver(study, plain[12:], "sub.csv")
        field = {"files": {"top.csv": {"depth": [0, 10]}, "sub.csv": {"depth": [10, 30]}}}
    elif form == "finer":
        deliver(study, table.drop(columns="bd"))
        densities = [layer(0, 5, bd=900), layer(5, 10, bd=1100), layer(10, 30, bd=1500)]
        deliver(study, pd.concat(densities).rename(columns={"bd": "BD (kg/m3)"}), "bd.csv")
    else:
        deliver(study, table.melt(["site_id", "top", "bottom"], var_name="analyte"))
    assert means(configure(study, field=field)) == RIGHT


def test_gaps_and_short_cores_are_listed_and_never_filled(study):
    table = cores().query("not (site_id == 'S001' and top == 0)")
    table.loc[(table["site_id"] == "S012") & (table["top"] == 10), "bottom"] = 20
    deliver(study, table)
    assert list(estimates(study)(target="stock")[["n", "provisional"]]) == [10, True]
    assert "S001 (no bd from 0 to 10 cm)" in said(study) and "S012 (bd ends at 20 cm)" in said(
        study
    )
    configure(study, rounds={"r1": {"short_cores": "bedrock", "amendment": "Rock at S012."}})
    assert estimates(study)(target="stock")["n"] == 11
    assert read_csv(study / "results/rounds/r1/observations.csv")["stock"][11] == pytest.approx(
        12 * 17.5
    )
    assert not problems(study)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, layer(0, 30, soc=2.0)]), "layers of soc overlap"),
        (lambda t: t.assign(bd=t["bd"] * 1000), "bd cannot be 1000 g/cm3"),
        (lambda t: t.assign(top=t["bottom"], bottom=t["top"]), "top must lie above"),
        (lambda t: t.rename(columns={"soc": "soc (g/L)"}), "cannot be converted"),
    ],
)
def test_what_only_the_user_can_settle(study, change, message):
    deliver(study, change(cores()))
    with pytest.raises(StratawiseError, match=message):
        estimates(study)


def test_non_detects_are_bracketed_through_a_stock(study):
    table = cores().astype({"soc": object}).reset_index(drop=True)
    table.loc[0, "soc"] = "<2"
    deliver(study, table)
    found = estimates(study)
    bracket = [
        found(f"mean{end}", target="stock")["estimate"]
        for end in ("_non_detects_zero", "", "_non_detects_limit")
    ]
    assert bracket == pytest.approx([25 * MEAN + k * 10 / 24 for k in (-1, 0, 1)])


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"stock": STOCK | {"stones": "s", "stones_by": "mass"}}, "goes with stones by volume"),
        (
            {"stock": STOCK | {"density_of": "whole_soil", "stones": "s", "stones_by": "volume"}},
            "by mass",
        ),
        ({"stock": STOCK | {"stones": "s"}}, "stones_by"),
        ({"stock": STOCK | {"density_of": None}}, "density_of"),
        ({"stock": STOCK, "unit": "%"}, "unit per area"),
        ({"formula": "z * 2"}, "made from itself"),
        ({"depth": [30, 0]}, "top and the bottom"),
    ],
)
def test_a_wrong_derivation_is_refused(tmp_path, target, message):
    with pytest.raises(StratawiseError, match=message):
        build(zoned_study(tmp_path, targets={"z": {"unit": "t/ha", "depth": [0, 30]} | target}))


def value_of(target, **analytes):
    results = {name: [Result(one[:2], one[2], ()) for one in own] for name, own in analytes.items()}
    return Profile(TargetDerivation({"z": Measured(unit="t/ha", **target)}), results).value("z")


def test_three_ways_to_the_fine_earth_agree():
    # Of 100 cm³, 20 are stones of 2.65 g/cm³, and the rest is fine earth of 1.2 g/cm³.
    fine, stones, soc = 96, 53, [(0, 20, 2.0)]
    by_volume = STOCK | {"stones": "s", "stones_by": "volume"}
    by_mass = by_volume | {"density_of": "whole_soil", "stones_by": "mass"}
    corer = {"concentration": "soc", "dry_mass": "m", "diameter": 5}
    found = [
        value_of(
            {"depth": [0, 20], "stock": by_volume}, soc=soc, bd=[(0, 20, 1.2)], s=[(0, 20, 20)]
        ),
        value_of(
            {"depth": [0, 20], "stock": by_mass},
            soc=soc,
            bd=[(0, 20, 1.49)],
            s=[(0, 20, stones / 1.49)],
        ),
        value_of(
            {"depth": [0, 20], "stock": corer}, soc=soc, m=[(0, 20, fine / 100 * np.pi * 6.25 * 20)]
        ),
        value_of(
            {"depth": [0, 20], "formula": "soc * e * (bottom - top)"},
            soc=soc,
            e=[(0, 5, 0.96), (5, 20, 0.96)],
        ),
    ]
    assert found == pytest.approx([38.4] * 4)


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_compaction_changes_the_stock_to_a_depth_but_not_that_of_a_mass(interpolation):
    def stocks(density):
        edges = np.array([0, 5, 10, 15, 20, 25, 30, 40, 60])
        carbon = 120 * -np.expm1(-edges * density * 100 / 5000)
        pairs = list(
            zip(edges[:-1], edges[1:], np.diff(carbon) / np.diff(edges) / density, strict=True)
        )
        layers = {"soc": pairs, "bd": [(0, 60, density)]}
        by_mass = STOCK | {"soil_mass": 3000, "interpolation": interpolation}
        return value_of({"depth": [0, 30], "stock": STOCK}, **layers), value_of(
            {"stock": by_mass}, **layers
        )

    (loose, loose_mass), (dense, dense_mass) = stocks(1.1), stocks(1.4)
    assert dense > 1.15 * loose
    close = 3e-3 if interpolation == "linear" else 1e-5
    assert [loose_mass, dense_mass] == pytest.approx([120 * -np.expm1(-0.6)] * 2, close)


def test_the_spline_gives_a_cubic_back_and_never_falls():
    x = np.array([0, 1, 2.5, 3, 5.0])
    assert monotone_spline(x, x**3 + 20 * x, 4) == pytest.approx(144)
    steps = [monotone_spline(x, np.array([0, 9, 9.1, 9.1, 30]), at) for at in np.linspace(0, 5, 60)]
    assert np.diff(steps).min() > -1e-12


def test_a_layered_prior_is_derived_in_the_same_way(tmp_path):
    rng = np.random.default_rng(0)
    places = pd.DataFrame(
        {"x": CORNER[0] + rng.uniform(0, 200, 40), "y": CORNER[1] - rng.uniform(0, 300, 40)}
    )
    carbon = rng.uniform(10, 30, 40)
    layers = [
        places.assign(top=0, bottom=10, soc=carbon, bd=1.0),
        places.assign(top=10, bottom=30, soc=carbon / 2, bd=1.5)[1:],
    ]
    pd.concat(layers).rename(columns={"soc": "SOC (g/kg)"}).to_csv(
        tmp_path / "cores.csv", index=False
    )
    targets = {"soc": TARGETS["soc"], "stock": TARGETS["stock"] | {"precision": {"cv": 0.1}}}
    build(zoned_study(tmp_path, targets=targets, prior="cores.csv"))
    model = json.loads((tmp_path / "results/map/stock_model.json").read_text())
    assert model["model"]["points"]["values"] == pytest.approx(2.5 * carbon[1:])
    assert [point["reason"] for point in model["left_out"]] == ["bd ends at 10 cm"]
    for name in ("simulate_field", "estimate_rehearsal"):
        run_script(name, tmp_path)
    assert 30 < read_csv(tmp_path / "results/rehearsal/estimates.csv")["estimate"][0] < 70


@pytest.mark.parametrize("name", ["fid", "geom", "geometry", "FID"])
def test_a_target_may_have_a_name_that_a_geopackage_uses(tmp_path, name):
    seal(build(zoned_study(tmp_path, targets={name: {}})), "r1")
    deliver(tmp_path, LAB.rename(columns={"carbon": name}))
    assert estimates(tmp_path)()["estimate"] == pytest.approx(MEAN)


@pytest.mark.parametrize(
    "text", ["a: " + "[" * 5000 + "]" * 5000, "{a: " * 5000 + "}" * 5000], ids=["list", "keys"]
)
def test_a_config_nested_too_deeply(tmp_path, text):
    (zoned_study(tmp_path) / "config/config.yaml").write_text(text)
    with pytest.raises(StratawiseError, match="nested too deeply"):
        build(tmp_path)
