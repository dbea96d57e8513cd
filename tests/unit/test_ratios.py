"""The ratio of two totals. All data are simulated."""

import shutil

import numpy as np
import pandas as pd
import pytest

import stratawise
from chain import build, problems, revisit, run_script, seal
from forger import forge, rehash
from guides import SIDE, cells_of, centres_of, guide_study, primary_sites, report_text
from helpers import configure, deliver, estimates, warnings_of, zoned_study
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.measurements.ratio_units import RatioUnits
from stratawise.methods import catalogue
from stratawise.workflow.study import Study

SAMPLE = pd.DataFrame(
    {
        "stratum": np.repeat(["1", "2", "3"], 4),
        "harvest": [12, 0, 30, 8, 45, 22, 0, 51, 9, 70, 33, 18],
        "cropped": [2, 0, 6, 1, 7, 4, 0, 9, 3, 10, 5, 4],
    }
)
STRATA = pd.DataFrame({"stratum": ["1", "2", "3"], "size": [100, 200, 300]})
# From svyratio in R's survey 4.1.1, without the finite population correction and with it.
RATIO = 5.878261
SE = 0.4821991
FINITE_SE = 0.4788307
YIELD = {"yield": {"ratio": ["harvest", "cropped"]}}


@pytest.mark.parametrize(("continuous", "se"), [(True, SE), (False, FINITE_SE)])
def test_the_ratio_and_its_error_are_those_of_svyratio(continuous, se):
    rows = stratawise.estimate(
        SAMPLE, STRATA, "harvest", selection="random", continuous=continuous, per="cropped"
    )
    assert list(rows.loc[0, ["estimate", "se"]]) == pytest.approx([RATIO, se], rel=1e-6)
    assert set(rows["statistic"]) == {"mean", "upper_limit", "size"}


def test_a_ratio_goes_from_the_field_sheet_to_a_change_and_verifies(tmp_path):
    root = build(zoned_study(tmp_path, targets=YIELD, reporting={"exceedance": 0.667}))
    lab = SAMPLE.drop(columns="stratum")
    lab["site_id"] = primary_sites(seal(root, "r1"))["site_id"]
    sheet = read_csv(root / "data/rounds/r1/plan/results_sheet.csv")
    assert {"harvest", "cropped"} <= set(sheet) and "yield" not in sheet
    deliver(root, lab)
    assert list(estimates(root)()[["estimate", "se"]]) == pytest.approx([RATIO, SE], rel=1e-6)

    # The harvest rises by half a tonne on every hectare, so the change has no error.
    revisit(root, "r2", "r1")
    deliver(root, lab.assign(harvest=lab["harvest"] + lab["cropped"] / 2), round_name="r2")
    change = estimates(root, "r2")("change")
    assert list(change[["estimate", "se"]]) == pytest.approx([0.5, 0], abs=1e-9)
    assert "0.5" in report_text(root, "r2")
    assert not problems(root)
    forge(root, "r2", "site_results", lambda table: table.replace(b",10.0\n", b",9.0\n"))
    assert "another divisor:yield" in problems(root)


def test_a_stratum_without_crops_has_no_ratio_and_a_lone_part_is_awaited(tmp_path):
    root = build(zoned_study(tmp_path, targets=YIELD))
    lab = SAMPLE.drop(columns="stratum").astype(float)
    lab["site_id"] = primary_sites(seal(root, "r1"))["site_id"]
    lab.loc[:3, ["harvest", "cropped"]] = 0
    lab.loc[11, "cropped"] = np.nan
    deliver(root, lab)
    mean = estimates(root)()
    assert mean["estimate"] == pytest.approx((50 * 118 + 100 * 112) / (50 * 20 + 100 * 18))
    assert mean["provisional"]
    assert "stratum:1" not in set(read_csv(root / "results/rounds/r1/estimates.csv")["domain"])


def test_the_guides_design_meets_its_limit_on_the_ratio(tmp_path):
    rng = np.random.default_rng(3)
    cropped = rng.gamma(2, 2, SIDE**2) * (rng.random(SIDE**2) < 0.8)
    harvest = cropped * rng.gamma(20, 0.3, SIDE**2)
    ground = pd.DataFrame({"harvest": harvest, "cropped_area": cropped})
    root = guide_study(
        tmp_path, "ratios.md", {"height": rng.random(SIDE**2)}, selection={"method": "random"}
    )
    earlier = rng.choice(SIDE**2, 150, replace=False)
    ground.iloc[earlier].assign(**centres_of(earlier)).to_csv(root / "data/earlier.csv")
    sites = primary_sites(seal(build(root), "r1"))

    ratio = harvest.sum() / cropped.sum()
    needed = np.var(harvest - ratio * cropped) / (0.04 * ratio * cropped.mean()) ** 2
    assert len(sites) == pytest.approx(needed, rel=0.3)
    deliver(root, ground.iloc[cells_of(sites)].assign(site_id=sites["site_id"].to_numpy()))
    mean = estimates(root)()
    totals = (1 / sites["inclusion_probability"]).to_numpy() @ ground.iloc[cells_of(sites)]
    assert mean["estimate"] == pytest.approx(totals["harvest"] / totals["cropped_area"])
    assert mean["se"] / ratio == pytest.approx(0.04, rel=0.3)

    for script in ("simulate_field", "estimate_rehearsal"):
        run_script(script, root)
    rehearsed = read_csv(root / "results/rehearsal/estimates.csv")
    real = read_csv(root / "results/rounds/r1/estimates.csv")
    assert set(rehearsed["statistic"]) == set(real["statistic"])


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"estimation": {"estimator": "regression"}}, "estimator of its own"),
        ({"reporting": {"thresholds": {"yield": 3}}}, "no meaning"),
        ({"targets": {"r": YIELD["yield"], "twice": {"formula": "2 * r"}}}, "Name an analyte"),
        ({"targets": {"yield": {"ratio": ["yield", "area"]}}}, "Name an analyte"),
        ({"targets": {"r": {"ratio": ["a", "b"], "depth": [0, 30]}}}, "give it to them"),
        ({"targets": {"r": {"ratio": ["a", "b"], "precision": {"cv": 0.1}}}}, "both its parts"),
    ],
)
def test_what_a_ratio_cannot_do_is_refused_in_the_config(tmp_path, sections, advice):
    root = configure(zoned_study(tmp_path, targets=YIELD), **sections)
    with pytest.raises(StratawiseError, match=advice):
        Study.open(root)


def test_only_cropped_sites_give_degrees_of_freedom():
    def ratio_of(sample):
        options = {"selection": "random", "continuous": True, "per": "cropped"}
        return stratawise.estimate(sample, STRATA, "harvest", **options).iloc[0]

    assert ratio_of(SAMPLE)["df"] == 10 - 3
    is_kept = SAMPLE.index == 0
    lone = ratio_of(SAMPLE.assign(harvest=12 * is_kept, cropped=2 * is_kept))
    assert lone["estimate"] == 6 and np.isnan(lone["upper"])


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        (("t/ha", "kg", "m2"), 10),
        (("g/kg", "g/kg", "%"), 100),
        (("%", "ha", "ha"), 100),
        (("t/ha", "t/ha", "%"), 100),
        (("t/ha", "kg", "kg"), None),
        (("t/ha", "kg", None), None),
        (("bags/ha", "bags", "ha"), None),
    ],
)
def test_the_factor_from_the_units_of_the_parts(units, factor):
    assert RatioUnits(*units).factor == factor


def sealed_yield(root, **keys):
    build(zoned_study(root, targets={"yield": YIELD["yield"] | keys}))
    return SAMPLE.drop(columns="stratum").assign(site_id=primary_sites(seal(root, "r1"))["site_id"])


def in_units(lab, mass, area):
    return lab.rename(columns={"harvest": f"harvest ({mass})", "cropped": f"cropped ({area})"})


def test_a_ratio_is_converted_into_its_unit(tmp_path):
    deliver(tmp_path, in_units(sealed_yield(tmp_path, unit="t/ha"), "kg", "m2"))
    assert estimates(tmp_path)()["estimate"] == pytest.approx(10 * RATIO)
    assert "converted from kg over m2 to t/ha, times 10." in warnings_of(tmp_path)
    assert not problems(tmp_path)


def test_a_record_that_names_no_method_for_its_ratio_keeps_its_figures(tmp_path, monkeypatch):
    first_versions = [line for line in catalogue.CATALOGUE if line.version == 1]
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(catalogue, "CATALOGUE", first_versions)
        deliver(tmp_path, in_units(sealed_yield(tmp_path, unit="t/ha"), "kg", "m2"))
        estimates(tmp_path)
    rehash(tmp_path, lambda entry: entry["event"] == "estimate" and entry["methods"].pop("ratio"))
    shutil.rmtree(tmp_path / "results")
    assert not problems(tmp_path)
    assert list(estimates(tmp_path)()[["estimate", "df"]]) == pytest.approx([RATIO, 12 - 3])
    assert "was not converted" in warnings_of(tmp_path)


def test_no_change_is_taken_between_two_units(tmp_path):
    lab = sealed_yield(tmp_path)
    deliver(tmp_path, in_units(lab, "t", "ha"))
    estimates(tmp_path)
    revisit(tmp_path, "r2", "r1")
    deliver(tmp_path, in_units(lab, "t", "acre"), round_name="r2")
    with pytest.raises(StratawiseError, match="cropped is in acre, but was in ha in round r1"):
        estimates(tmp_path, "r2")


def test_odd_divisors_and_an_absent_part_are_named(tmp_path):
    lab = sealed_yield(tmp_path)
    deliver(tmp_path, lab.drop(columns="cropped"))
    estimates(tmp_path)
    assert "no results for cropped, which yield needs" in warnings_of(tmp_path)
    deliver(tmp_path, lab.replace({"cropped": {6: 0, 7: -7}}))
    estimates(tmp_path)
    assert "Site S003 has harvest, but its cropped is zero" in warnings_of(tmp_path)
    assert "below zero at site S005" in warnings_of(tmp_path)


def test_a_round_is_the_prior_of_a_ratio_in_its_unit(tmp_path):
    deliver(tmp_path, in_units(sealed_yield(tmp_path, unit="t/ha"), "kg", "m2"))
    estimates(tmp_path)
    variogram = {"model": "exponential", "partial_sill": 50, "distance_parameter": 1}
    target = YIELD["yield"] | {"unit": "t/ha", "variogram": variogram}
    configure(tmp_path, targets={"yield": target}, prior={"rounds": ["r1"]})
    strata = read_csv(build(tmp_path) / "results/design/strata.csv")
    assert list(strata["yield_mean"]) == pytest.approx([10 * 298 / 51] * 3, rel=0.02)
