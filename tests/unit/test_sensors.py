"""A sensor at every site and the lab at a few. The sensors and their ground are simulated."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import stratawise
from chain import build, problems, revisit, run_script, seal
from forger import rehash
from guides import (
    SIDE,
    cells_of,
    centres_of,
    guide_configs,
    guide_study,
    primary_sites,
    report_text,
)
from helpers import SHARED, configure, deliver, estimates, lookup, require, warnings_of, zoned_study
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv, write_csv
from stratawise.methods.assay_draw import RandomAssays
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study

REFERENCE = SHARED / "reference/estimators"
SENSOR = {"analyte": "soc_nir", "correlation": 0.85, "assay_cost": 40}
_RNG = np.random.default_rng(5)
SOC = _RNG.gamma(11, 2, SIDE**2)
READINGS = 5 + 0.7 * (SOC + _RNG.normal(0, 4, SIDE**2))


def test_the_voorst_example():
    require(REFERENCE.is_dir(), "the reference values")
    reference = json.loads((REFERENCE / "values.json").read_text())["two_phase_sensor"]
    sample, strata = (pd.read_csv(REFERENCE / name) for name in reference["files"])
    strata = strata.rename(columns={"cells": "size"})[["stratum", "size"]]
    rows = stratawise.estimate(
        sample, strata, "lab", selection="random", continuous=True, sensor="sensor"
    )
    rows = rows.drop_duplicates("statistic").set_index("statistic")
    expected = {key: figure["value"] for key, figure in reference["values"].items()}
    assert rows.loc["mean", "estimate"] == pytest.approx(expected["regression.estimate"])
    for statistic, name in (("mean_of_assays", "lab_only"), ("sensor_mean", "sensor_only")):
        figures = [expected[f"{name}.estimate"], expected[f"{name}.se"]]
        assert list(rows.loc[statistic, ["estimate", "se"]]) == pytest.approx(figures)

    # The reference takes the first phase's variance from the assays. Ours takes all readings.
    slope = rows.loc["sensor_slope", "estimate"]
    groups = sample.assign(residual=sample["lab"] - slope * sample["sensor"]).groupby("stratum")
    variances = (slope * groups["sensor"].sem()) ** 2 + groups["residual"].sem() ** 2
    weights = strata.set_index("stratum")["size"] / strata["size"].sum()
    assert rows.loc["mean", "se"] == pytest.approx(np.sqrt(weights**2 @ variances), rel=0.01)
    assert rows.loc["mean", "df"] == 30 - 5


@pytest.mark.parametrize("size", [60, 40])
def test_a_short_list_has_the_error_of_its_assays_if_the_sensor_is_constant(size):
    results = np.where(np.arange(40) % 4 == 0, SOC[:40], np.nan)
    sample = pd.DataFrame({"stratum": "a", "soc": results, "nir": 7.0})
    strata = pd.DataFrame({"stratum": ["a"], "size": [size]})
    mean = stratawise.estimate(sample, strata, "soc", selection="random", sensor="nir").iloc[0]
    se = sample["soc"].sem() * np.sqrt(1 - 10 / size)
    assert list(mean[["estimate", "se"]]) == pytest.approx([sample["soc"].mean(), se])


def test_every_site_is_as_likely_to_be_assayed():
    role = ["primary"] * 10 + ["reserve"] * 2
    sites = pd.DataFrame({"site_id": range(12), "unit_id": 1, "stratum": "a", "role": role})
    shares = pd.Series({"a": 0.3})
    marks = np.array([RandomAssays().marked(sites, shares, seed)["assay"] for seed in range(100)])
    assert set(marks[:, :10].sum(axis=1)) == {3}
    assert marks.mean(axis=0) == pytest.approx(np.full(12, 0.3), abs=0.14)


def mapped_study(root, sensor=SENSOR, precision=None, **sections):
    """Ground of mean 20 and standard deviation 8, in one stratum."""
    rasters = {"guess": np.full(SIDE**2, 20.0), "doubt": np.full(SIDE**2, 64.0)}
    target = {"prediction": "guess", "variance": "doubt", "sensor": sensor}
    target["precision"] = precision or {"se": 1}
    settings = {
        "frame": {"covariates": {name: f"data/{name}.tif" for name in rasters}},
        "targets": {"soc": target},
        "prior": None,
        "strata": {"method": "none"},
        "selection": {"method": "random"},
    }
    return guide_study(root, "sensors.md", rasters, **settings | sections)


def design_of(root):
    return json.loads((build(root) / "results/design/summary.json").read_text())


def variance_at(sites, assays):
    return 64 * (0.85**2 / sites + (1 - 0.85**2) / assays)


def test_the_design_is_the_cheapest_of_all_whole_numbers(tmp_path):
    design = design_of(mapped_study(tmp_path))
    sites, assays = np.indices((400, 100)) + 1
    costs = (4 * sites + 40 * assays)[variance_at(sites, assays) <= 1]
    assert variance_at(design["n"], design["assays"]) <= 1
    assert design["cost"] == 4 * design["n"] + 40 * design["assays"] <= 1.025 * costs.min()
    assert design["lab_alone"]["cost"] == pytest.approx(64 * 44, abs=44)
    assert 0.35 < design["chance"] < 0.7


def test_a_budget_buys_the_best_mix(tmp_path):
    design = design_of(mapped_study(tmp_path, allocation={"cost": 4, "budget": 1200}))
    assays = np.arange(2, 28)
    least = variance_at((1200 - 40 * assays) // 4, assays).min()
    assert design["cost"] <= 1200
    assert variance_at(design["n"], design["assays"]) <= 1.04 * least


def test_a_poor_sensor_is_said_to_be_dearer_and_needs_no_readings(tmp_path):
    root = mapped_study(tmp_path, SENSOR | {"correlation": 0.4, "assay_cost": 5})
    design = design_of(root)
    assert design["assays"] == design["n"]
    assert any("The lab alone is cheaper" in warning for warning in design["warnings"])
    lab = filled_sheet(primary_sites(seal(root, "r1"))).drop(columns="soc_nir")
    deliver(root, lab)
    assert estimates(root)()["estimate"] == pytest.approx(lab["soc"].mean())


def filled_sheet(sites, soc=SOC, readings=READINGS):
    cells = cells_of(sites)
    assays = np.where(sites["assay"], soc[cells], np.nan)
    return pd.DataFrame({"site_id": sites["site_id"], "soc": assays, "soc_nir": readings[cells]})


@pytest.fixture(scope="module")
def sealed_guide(tmp_path_factory):
    root = tmp_path_factory.mktemp("sensors")
    guide_study(root, "sensors.md", {"height": SOC}, selection={"method": "random"})
    cells = np.arange(0, SIDE**2, 11)
    pd.DataFrame({**centres_of(cells), "soc": SOC[cells]}).to_csv(root / "data/earlier.csv")
    return root, primary_sites(seal(build(root), "r1"))


@pytest.fixture
def guide(sealed_guide, tmp_path):
    return shutil.copytree(sealed_guide[0], tmp_path / "study"), sealed_guide[1]


def test_the_guide_goes_from_its_field_sheet_to_a_change_without_the_drift(guide):
    root, sites = guide
    sheet = read_csv(root / "data/rounds/r1/plan/results_sheet.csv")[: len(sites)]
    assert list(sheet["assay"] == "yes") == list(sites["assay"])
    lab = filled_sheet(sites)
    deliver(root, sheet.assign(**{"soc (g/kg)": lab["soc"], "soc_nir": lab["soc_nir"]}))
    find = estimates(root)
    assert find()["lower"] < SOC.mean() < find()["upper"] and not find()["provisional"]
    assert find()["se"] < find("mean_of_assays")["se"]
    assert f"which {sites['assay'].sum()} assays correct" in report_text(root)

    revisit(root, "r2", "r1")
    deliver(root, filled_sheet(sites, SOC + 2, 1.3 * READINGS + 4), round_name="r2")
    change = estimates(root, "r2")("change")
    assert list(change[["estimate", "df"]]) == pytest.approx([2, sites["assay"].sum() - 3])
    assert not problems(root)


def test_the_rehearsal_has_a_sensor_too(guide):
    root, sites = guide
    for script in ("simulate_field", "estimate_rehearsal"):
        run_script(script, root)
    find = lookup(root / "results/rehearsal/estimates.csv")
    assert find("mean_of_assays")["n"] == sites["assay"].sum()
    assert find("sensor_correlation")["estimate"] == pytest.approx(0.85, abs=0.15)


def test_assays_that_the_crew_chose_are_disclosed_and_change_nothing(guide):
    root, sites = guide
    lab = filled_sheet(sites)
    deliver(root, lab)
    honest = estimates(root)()["estimate"]
    chosen = sites["site_id"][~sites["assay"]].iloc[0]
    deliver(root, f"site_id,soc\n{chosen},95\n", "extra.csv")
    assert estimates(root)()["estimate"] == honest
    assert f"also assayed at site {chosen}" in (root / "results/rounds/r1/summary.json").read_text()


def test_readings_wait_for_their_assays(guide):
    root, sites = guide
    lab = filled_sheet(sites)
    deliver(root, lab.drop(columns="soc"), "readings.csv")
    estimates(root)
    assert "soc has no estimate yet" in (root / "results/rounds/r1/summary.json").read_text()

    assays = lab[["site_id", "soc"]].dropna()
    deliver(root, assays[1:])
    assert estimates(root)()["provisional"]
    deliver(root, assays[sites["stratum"][assays.index] != "1"])
    with pytest.raises(StratawiseError, match="stratum 1 has readings, but none of its assays"):
        estimates(root)
    configure(root, rounds={"r1": {"empty_stratum": "exclude", "amendment": "Lost in the post."}})
    assert estimates(root)()["n"] == np.sum(sites["stratum"] != "1")


def test_a_further_wave_has_its_assays_and_verifies(guide):
    root, sites = guide
    poor_readings = READINGS + np.resize([-6, 0, 6], SIDE**2)
    deliver(root, filled_sheet(sites, readings=poor_readings))
    before = estimates(root)()
    wave = primary_sites(extend_round(Study.open(root), "r1"))
    assert wave["assay"].mean() == pytest.approx(sites["assay"].mean(), abs=0.08)
    deliver(root, filled_sheet(wave, readings=poor_readings), "second.csv")
    assert estimates(root)()["se"] < 0.04 * SOC.mean() < before["se"]
    assert not problems(root)


def test_swapped_assays_do_not_verify(guide):
    root, _ = guide
    path = root / "data/rounds/r1/plan/sample.csv"
    for file in (path, path.with_name("plan.json")):
        file.chmod(0o644)
    sample = read_csv(path)
    write_csv(path, sample.assign(assay=np.roll(sample["assay"], 1)))
    rehash(root)
    assert "gives another assay" in problems(root)


def test_an_adopted_sample_brings_its_own_assays(tmp_path):
    root = zoned_study(tmp_path, targets={"soc": {"sensor": "soc_nir"}}, allocation={})
    readings = np.arange(12.0)
    sample = pd.DataFrame({"site_id": list("abcdefghijkl"), "stratum": np.repeat([1, 2, 3], 4)})
    sample.to_csv(tmp_path / "sample.csv", index=False)
    with pytest.raises(StratawiseError, match="needs a column `assay`"):
        seal(root, "r1", sample=tmp_path / "sample.csv")
    is_marked = readings % 4 < 2
    sample.assign(assay=np.where(is_marked, "Yes", "")).to_csv(tmp_path / "sample.csv", index=False)
    seal(root, "r1", sample=tmp_path / "sample.csv")
    assays = np.where(is_marked, 3 + 2 * readings, np.nan)
    deliver(root, sample[["site_id"]].assign(soc=assays, soc_nir=readings))
    assert estimates(root)()["estimate"] == pytest.approx(3 + 2 * (1.5 + 2 * 5.5 + 3 * 9.5) / 6)
    assert not problems(root)


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"allocation": {"waves": 2}}, "assurance: 0.9"),
        ({"estimation": {"estimator": "regression"}}, "estimator of its own"),
        ({"selection": {"method": "composite"}}, "a result for each site"),
        ({"sensor": "soc_nir"}, "needs its `correlation`"),
        ({"sensor": SENSOR | {"analyte": "soc"}}, "Name an analyte"),
    ],
)
def test_what_a_sensor_cannot_do_is_refused_before_the_fieldwork(tmp_path, sections, advice):
    with pytest.raises(StratawiseError, match=advice):
        build(mapped_study(tmp_path, **sections))


def test_assurance_counts_the_error_of_the_assays(tmp_path):
    design = design_of(mapped_study(tmp_path, allocation={"cost": 4, "assurance": 0.9}))
    assert design["chance"] == pytest.approx(0.91, abs=0.04)
    assert 0.75 < variance_at(design["n"], design["assays"]) < 0.9


def test_the_assays_stand_alone_if_no_readings_come(guide):
    root, sites = guide
    lab = filled_sheet(sites).drop(columns="soc_nir").dropna()
    configure(root, rounds={"r1": {"complete": True}})
    deliver(root, lab)
    areas = read_csv(root / "data/rounds/r1/plan/strata.csv")["size"]
    means = lab["soc"].groupby(sites["stratum"]).mean()
    assert estimates(root)()["estimate"] == pytest.approx(np.average(means, weights=areas))
    assert "from its assays alone" in warnings_of(root)
    assert not problems(root)


def test_readings_under_the_labs_name_are_no_assays_and_the_advice_mends_them(guide):
    root, sites = guide
    lab = filled_sheet(sites)
    deliver(root, lab[["site_id"]].assign(SOC=lab["soc_nir"]), "sensor.csv")
    estimates(root)
    assert "soc has no estimate yet" in warnings_of(root)
    deliver(root, lab[["site_id", "soc"]].dropna())
    with pytest.raises(StratawiseError, match="csv has the sensor's readings") as refusal:
        estimates(root)
    line = yaml.safe_load(re.search("`(.*)`", str(refusal.value))[1])
    configure(root, **line, rounds={"r1": {"amendment": "The sensor's file."}})
    find = estimates(root)
    assert find()["n"] == len(sites) and find("sensor_slope")["estimate"] > 1


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda lab: lab["soc_nir"].to_numpy()[::-1], "hardly follows"),
        (lambda lab: lab["soc"].fillna(20), "equals its reading"),
        (lambda lab: lab["soc_nir"].mask(lab["soc"] > 30), "but no reading of soc_nir"),
    ],
)
def test_odd_readings_are_warned_of(guide, change, warning):
    root, sites = guide
    deliver(root, filled_sheet(sites).assign(soc_nir=change))
    estimates(root)
    assert warning in warnings_of(root)


def test_the_guides_stock_wants_no_assay_where_none_is_marked(tmp_path):
    targets = yaml.safe_load(guide_configs("sensors.md")[-1])["targets"]
    root = build(zoned_study(tmp_path, targets=targets))
    sites = primary_sites(seal(root, "r1"))
    soc = np.linspace(1, 2, len(sites))
    lab = sites[["site_id"]].assign(top=0, bottom=30, bulk_density=1.2)
    lab["soc (%)"] = np.where(sites["assay"], soc, np.nan)
    lab["soc_nir (%)"] = 0.3 + soc / 2
    deliver(root, lab)
    means = pd.Series(36 * soc).groupby(sites["stratum"].to_numpy()).mean()
    assert estimates(root)()["estimate"] == pytest.approx(np.average(means, weights=[1, 2, 3]))
    assert "cannot be derived" not in warnings_of(root)


@pytest.mark.parametrize("marks", [(True, False), ("Yes", None), (1.0, np.nan)])
def test_python_leaves_out_the_assays_that_are_not_marked(marks):
    is_marked = np.arange(40) % 4 == 0
    sample = pd.DataFrame({"stratum": "a", "soc": SOC[:40], "nir": 7.0})
    sample["assay"] = [marks[0] if each else marks[1] for each in is_marked]
    strata = pd.DataFrame({"stratum": ["a"], "size": [1000]})
    with pytest.warns(UserWarning, match="30 results"):
        rows = stratawise.estimate(sample, strata, "soc", selection="random", sensor="nir")
    assert rows.loc[0, "estimate"] == pytest.approx(SOC[:40][is_marked].mean())


def simulated_power(sites, assays, change):
    """How often two rounds with a correlation of 0.7 show a change, by the textbook's estimator."""
    rng = np.random.default_rng(1)
    shape = (4000, sites)
    lasting = rng.normal(size=shape)
    means = []
    for _ in range(2):
        soc = 8 * (np.sqrt(0.7) * lasting + np.sqrt(0.3) * rng.normal(size=shape))
        line = 0.85**2 * rng.normal(soc, 8 * np.sqrt(1 / 0.85**2 - 1))
        means.append(line.mean(axis=1) + (soc - line)[:, :assays].mean(axis=1))
    errors = means[1] - means[0]
    return np.mean(change + errors > 2 * errors.std())


def test_a_revisit_has_its_power_though_the_sensors_errors_are_new(tmp_path):
    design = design_of(mapped_study(tmp_path, precision={"change": 2, "correlation": 0.7}))
    assert simulated_power(design["n"], design["assays"], 2) == pytest.approx(0.8, abs=0.03)
    assert design["limits"][0]["change"] == pytest.approx(2, rel=0.02)
    assert design["targets"]["soc"]["detectable_change"]["same_sites"] == pytest.approx(2, rel=0.02)
    assert 0.35 < design["chance"] < 0.7

    sites = primary_sites(seal(tmp_path, "r1"))
    rng = np.random.default_rng(2)
    soc = rng.normal(40, 8, len(sites))
    lab = sites[["site_id"]].assign(soc=np.where(sites["assay"], soc, np.nan))
    deliver(tmp_path, lab.assign(soc_nir=rng.normal(soc, 8 * np.sqrt(1 / 0.85**2 - 1))))
    estimates(tmp_path)
    summary = json.loads((tmp_path / "results/rounds/r1/summary.json").read_text())
    achieved = summary["promises"][0]["achieved"]["change"]
    planned = design["limits"][0]["se"]
    scaled = achieved * planned / lookup(tmp_path / "results/rounds/r1/estimates.csv")()["se"]
    assert scaled == pytest.approx(2, rel=0.08)


def test_a_rounds_assays_are_the_next_prior_and_no_advice_is_of_two_waves(guide):
    root, sites = guide
    lab = filled_sheet(sites)
    lost = sites.index[sites["assay"]][::2][: sites["assay"].sum() - 25]
    deliver(root, lab.assign(soc=lab["soc"].mask(lab.index.isin(lost))))
    configure(root, rounds={"r1": {"complete": True}})
    estimates(root)
    warnings = " ".join(design_of(configure(root, prior={"rounds": ["r1"]}))["warnings"])
    assert "25 prior points say little" in warnings
    assert f"{len(lost)} prior points were left out" in warnings
    assert "stratawise extend" in warnings and "waves: 2" not in warnings
