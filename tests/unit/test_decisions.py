"""Limits on skewed ground, verdicts, and claims of a change. All data are simulated."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratawise
from chain import build, problems, revisit, run_script, seal
from helpers import (
    CORNER,
    REPOSITORY,
    configure,
    deliver,
    estimates,
    require,
    write_raster,
)
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.kaplan_meier import pseudo_values
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.round_sums import conservative_change
from stratawise.estimation.statistics import Estimate
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.selection.schemes import SCHEMES
from zoned import LAB, MEAN, SE, said, summary

X, Y = CORNER


def means_of(values, sizes, n):
    """Of a stratified random sample in each column."""
    table = pd.DataFrame(
        {"stratum": list(map(str, range(len(n)))), "domain": "all", "size": sizes, "n": n}
    )
    stratum, count = np.repeat(range(len(n)), n), sum(n)
    visits = Visits(stratum, np.ones(count), np.ones(count, bool), np.full(count, "sampled"))
    protocol = SurveyProtocol(SCHEMES["random"], True, Estimation())
    sample = realised_sample(StrataTable(table), visits, np.zeros(count), protocol)
    return DomainEstimator(
        replace(sample, values=values), sample.inside, "classical", skewed=True
    ).mean()


def test_the_limit_of_a_simple_random_sample_in_closed_form(rng):
    values = rng.lognormal(size=25)
    term = stats.skew(values, bias=False) / 5 * (2 * 1.644854**2 + 1) / 6
    found = means_of(values, [1], [25])
    assert found.limit(0.95).estimate == pytest.approx(
        values.mean()
        + stats.sem(values)
        * (stats.t.ppf(0.95, 24) + (2.5 + 4 * stats.skew(values, bias=False) / 5) * term)
    )
    assert found.lower == pytest.approx(
        stats.t.interval(0.95, 24, values.mean(), stats.sem(values))[0]
    )
    assert means_of(-values, [1], [25]).lower == pytest.approx(-found.upper)


@pytest.mark.parametrize(
    ("sizes", "n"), [([1], [40]), ([5, 2, 1], [20, 12, 8]), ([1] * 20, [2] * 20)]
)
def test_upper_limits_hold_on_skewed_and_on_normal_values(rng, sizes, n):
    skewed = means_of(rng.gamma(0.7, size=(40, 4000)), sizes, n)
    assert np.mean(replace(skewed, skewness=0).limit(0.95).estimate > 0.7) < 0.91
    assert np.mean(skewed.limit(0.95).estimate > 0.7) > 0.935
    assert (
        0.94
        < np.mean(means_of(rng.normal(100, 15, (40, 4000)), sizes, n).limit(0.95).estimate > 100)
        < 0.97
    )


def censored(rng):
    true, limits = rng.lognormal(size=40).round(1) + 0.1, rng.choice([0.3, 0.8, 1.5], 40)
    return np.maximum(true, limits), true < limits, rng.uniform(1, 4, 40)


def test_kaplan_meier_by_hand_and_its_influence_by_differences(rng):
    # <3 shares its weight between 1 and 2.
    found = pseudo_values(
        np.array([1.0, 2, 3, 6]), np.array([False, False, True, False]), np.ones(4)
    )
    assert found.mean() == pytest.approx((1.5 * 1 + 1.5 * 2 + 6) / 4)
    values, below, weights = censored(rng)
    pseudo = pseudo_values(values, below, weights)
    mean = np.average(pseudo, weights=weights)
    for k in range(40):
        nudged = weights + 1e-6 * (np.arange(40) == k)
        slope = (np.average(pseudo_values(values, below, nudged), weights=nudged) - mean) / 1e-6
        assert slope * weights.sum() == pytest.approx(pseudo[k] - mean, abs=1e-4)


def test_kaplan_meier_agrees_with_r_survival(tmp_path, rng):
    found = (
        shutil.which("Rscript")
        and subprocess.run(["Rscript", "-e", "library(survival)"], check=False).returncode == 0
    )
    require(found, "R's survival")
    values, below, weights = censored(rng)
    pd.DataFrame({"t": 100 - values, "seen": 1 - below, "w": weights}).to_csv(tmp_path / "a.csv")
    code = (
        "library(survival); d <- read.csv('a.csv'); f <- survfit(Surv(t, seen) ~ 1, d, weights = "
        "w);"
        "cat(format(summary(f, rmean = max(d$t))$table[['rmean']], digits = 15))"
    )
    theirs = subprocess.run(
        ["Rscript", "-e", code], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert np.average(pseudo_values(values, below, weights), weights=weights) == pytest.approx(
        100 - float(theirs), 1e-9
    )


def test_the_deduction_for_uncertainty():
    se = 0.329 / stats.norm.ppf(0.95)
    assert conservative_change(Estimate(1, se, df=1e6), 2 / 3).estimate == pytest.approx(
        1 - 0.086, abs=5e-4
    )
    assert conservative_change(Estimate(-1, se, df=1e6), 2 / 3).estimate == pytest.approx(
        -1.086, abs=5e-4
    )


@pytest.mark.parametrize(("level", "verdict"), [(9, "below"), (6, "above"), (8, "not shown")])
def test_a_verdict_opens_the_report(root, level, verdict):
    deliver(configure(root, reporting={"action_levels": {"carbon": level}}), LAB)
    found = estimates(root)
    assert found("lower_limit")["estimate"] == pytest.approx(MEAN - stats.t.ppf(0.95, 9) * SE)
    (entry,) = summary(root)["verdicts"]
    more = np.ceil(12 * (((stats.t.ppf(0.95, 9) + 0.841621) * SE / (8 - MEAN)) ** 2 - 1))
    assert (entry["verdict"], entry["more_sites"]) == (verdict, more if level == 8 else None)
    run_script("report_round", root, "--round", "r1")
    page = (root / "results/rounds/r1/report.html").read_text()
    assert page.index(f"The mean of carbon is {verdict}") < page.index("What was done")
    assert not problems(root)


def test_students_limits_stay_beside_and_a_wild_sample_is_called_one(root):
    deliver(root, LAB.assign(carbon=[*range(1, 12), 80]))
    found = estimates(root)
    for statistic, column in (("mean", "upper"), ("total", "upper"), ("upper_limit", "estimate")):
        assert found(statistic)[column] > 1.2 * found(statistic, method="classical_student")[column]
    assert "too skewed for this number of sites" in said(root)


def test_a_plan_of_format_1_keeps_students_limit_in_force(tmp_path):
    root = shutil.copytree(REPOSITORY / "tests/fixtures/format-1", tmp_path / "study")
    found = estimates(root, "random")
    mean = found()
    assert found("upper_limit")["estimate"] == pytest.approx(
        mean["estimate"] + mean["se"] * stats.t.ppf(0.95, mean["df"])
    )
    assert (
        found("upper_limit", method="classical_skew")["estimate"]
        >= found("upper_limit")["estimate"]
    )
    assert not problems(root)


def test_the_design_says_how_many_sites_skewed_ground_needs(tmp_path, rng):
    write_raster(tmp_path / "z.tif", rng.lognormal(0, 1.6, (90, 90)))
    frame = {"covariates": {"known": {"path": "z.tif", "nodata": []}}}
    configure(
        tmp_path,
        frame=frame,
        targets={"z": {"prediction": "known"}},
        strata={"method": "none"},
        allocation={"n": 15},
        selection={"method": "random"},
    )
    (text,) = json.loads((build(tmp_path) / "results/design/summary.json").read_text())[
        "too_skewed"
    ]
    assert int(re.search(r"About (\d+) sites", text)[1]) >= 60
    assert text in seal(tmp_path, "r1").manifest.warnings[0]


@pytest.mark.parametrize(
    ("limit", "sites"),
    # R's power.t.test, for a deviation of 10: one sample and one side, paired, and two samples.
    [
        ({"difference": 3}, 71),
        ({"change": 3, "correlation": 0.5}, 90),
        ({"change": 5, "power": 0.9}, 86),
    ],
)
def test_sizes_for_a_power(limit, sites):
    units = pd.DataFrame(
        {
            "z": np.random.default_rng(0).permutation(
                stats.norm.ppf(np.linspace(0, 1, 9002)[1:-1], 100, 10)
            )
        }
    )
    table = stratawise.allocate(
        units,
        pd.Series("a", units.index),
        {"z": "z"},
        {"z": limit},
        selection="random",
        continuous=True,
    )
    assert table["n"].sum() == pytest.approx(sites, rel=0.15 if "difference" in limit else 0.02)


def test_a_margin_is_that_of_the_reported_interval(rng):
    units = pd.DataFrame({"z": rng.lognormal(size=9000)})
    table = stratawise.allocate(
        units,
        pd.Series("a", units.index),
        {"z": "z"},
        {"z": {"margin": 0.5}},
        selection="random",
        continuous=True,
    )
    found = means_of(rng.choice(units["z"], (table["n"][0], 3000)), [1], [table["n"][0]])
    assert np.mean(found.upper - found.lower) / 2 == pytest.approx(0.5, 0.08)


def test_a_control_must_be_a_domain(root):
    deliver(root, LAB)
    estimates(root)
    revisit(root, "r2", "r1")
    deliver(configure(root, reporting={"control": "north"}), LAB, round_name="r2")
    with pytest.raises(StratawiseError, match='no domain "north"'):
        estimates(root, "r2")
