"""Other kinds of round: revisits, composites, collapsed strata and adopted samples."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from chain import build, revisit, seal, verify
from helpers import configure, deliver, estimates, has_r_package, require, zoned_study
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from zoned import CSV, LAB, MEAN, SE, said, summary


def test_change_on_revisited_and_on_new_sites(root):
    deliver(root, LAB)
    estimates(root)
    revisit(root, "again", "r1")
    seal(root, "fresh", seed=8)
    configure(root, rounds={"fresh": {"change_since": "r1"}})
    for name, method, se in (
        ("again", "paired", 0.5 * SE),
        ("fresh", "independent", np.hypot(SE, 1.5 * SE)),
    ):
        deliver(root, LAB.assign(carbon=LAB["carbon"] * 1.5), round_name=name)
        change = estimates(root, name)("change")
        assert list(change[["estimate", "se", "method"]]) == [
            pytest.approx(MEAN / 2),
            pytest.approx(se),
            method,
        ]
    assert not verify(root).problems


def test_a_finished_round_is_prior_data(root):
    deliver(root, LAB)
    estimates(root)
    variogram = {"model": "exponential", "partial_sill": 9, "distance_parameter": 80}
    build(
        configure(
            root,
            prior={"rounds": "r1"},
            targets={"carbon": {"unit": "t/ha", "variogram": variogram}},
        ),
        design=False,
    )
    points = json.loads((root / "results/map/carbon_model.json").read_text())["model"]["points"]
    assert points["values"] == list(LAB["carbon"])
    assert (
        points["xy"]
        == read_csv(root / "data/rounds/r1/plan/sample.csv")[["x", "y"]][:12].to_numpy().tolist()
    )


def test_composites(tmp_path):
    strata = {"method": "geographic", "equal_area": True, "count": 6}
    seal(
        build(
            zoned_study(
                tmp_path,
                strata=strata,
                allocation={},
                selection={"method": "composite", "composites": 3},
            )
        ),
        "r1",
    )
    deliver(tmp_path, "site_id,carbon\nC001,4\nC002,5\nC003,9\n")
    assert list(estimates(tmp_path)()[["estimate", "se", "df", "provisional"]]) == pytest.approx(
        [6, (7 / 3) ** 0.5, 2, False]
    )
    deliver(tmp_path, "site_id,status\nS001,unreachable\n", "crew.csv")
    estimates(tmp_path)
    assert "lack their site of stratum 1" in said(tmp_path)
    deliver(tmp_path, LAB[["site_id"]][:3].assign(status="unreachable"), "crew.csv")
    with pytest.raises(StratawiseError, match="no composite holds a site of stratum 1"):
        estimates(tmp_path)
    configure(tmp_path, rounds={"r1": {"empty_stratum": "exclude"}})
    assert estimates(tmp_path)("total")["estimate"] == pytest.approx(30)
    assert not verify(tmp_path).problems


def test_one_site_per_stratum_is_collapsed_as_planned(tmp_path):
    strata = {"method": "geographic", "equal_area": True, "count": 12}
    seal(
        build(zoned_study(tmp_path, strata=strata, allocation={"n": 12, "min_per_stratum": 1})),
        "r1",
    )
    deliver(tmp_path, LAB)
    pairs = LAB.groupby(read_csv(tmp_path / "data/rounds/r1/plan/strata.csv")["variance_group"])[
        "carbon"
    ]
    assert set(pairs.size()) == {2}
    assert list(estimates(tmp_path)()[["se", "df"]]) == pytest.approx(
        [np.sqrt(2 * pairs.var().sum()) / 12, 6]
    )


@pytest.mark.parametrize("rule", ["centre", "average", "collapse"])
def test_the_xuancheng_sample_agrees_with_r_survey(tmp_path, shared, rule):
    require(has_r_package("survey"), "R's survey package")
    data = shared / "data/xuancheng"
    geology = {"path": str(data / "geology.tif"), "categorical": True, "nodata": 99}
    configure(
        tmp_path,
        frame={"covariates": {"geology": geology}},
        targets={"som": {}},
        strata={"method": "given", "by": "geology"},
    )
    sample = (
        pd.read_csv(data / "points.csv")
        .query("sample == 'STSI'")
        .rename_axis("site_id")
        .reset_index()
    )
    sample.to_csv(tmp_path / "sample.csv", index=False)
    sealed = seal(
        configure(tmp_path, estimation={"single_site": rule}),
        "r1",
        sample=tmp_path / "sample.csv",
    )
    deliver(tmp_path, sample[["site_id", "som"]])
    ours = estimates(tmp_path)()
    sample["weight"] = 1 / sealed.plan.sites["inclusion_probability"]
    if rule == "collapse":
        note = summary(tmp_path)["rules_applied"][0].rstrip(".").split()
        sample["stratum"] = sample["stratum"].replace(float(note[3]), float(note[-1]))
    sample.to_csv(tmp_path / "sample.csv", index=False)
    script = (
        "suppressMessages(library(survey)); "
        f"options(survey.lonely.psu='{rule.replace('centre', 'adjust')}');"
        "d <- svydesign(~1, strata=~stratum, weights=~weight, data=read.csv('sample.csv'));"
        "m <- svymean(~som, d); cat(format(c(coef(m), SE(m), degf(d)), digits=14))"
    )
    theirs = subprocess.run(
        ["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert len(sample) == 62
    assert list(ours[["estimate", "se", "df"]]) == pytest.approx(
        [float(word) for word in theirs.stdout.split()]
    )


def test_a_stratum_without_results_stays_in_sight(root):
    deliver(root, LAB[:8])
    configure(
        root, rounds={"r1": {"empty_stratum": "merge"}}, reporting={"subareas": {"far": "x < 0"}}
    )
    found = estimates(root)
    assert [found("size", part)["estimate"] for part in ("all", "stratum:2")] == pytest.approx(
        [6, 2]
    )
    assert "no result in subarea far" in said(root)
    seal(configure(root, selection={"method": "random", "reserves": 1}), "r2")
    deliver(root, LAB, round_name="r2")
    configure(root, rounds={"r1": {"empty_stratum": "merge"}, "r2": {"change_since": "r1"}})
    assert estimates(root, "r2")("change", "stratum:1")["estimate"] == 0
    assert "No change of carbon is given" in " ".join(summary(root, "r2")["warnings"])
    deliver(root, LAB)
    estimates(root)
    assert "round r1 was estimated again" in str(verify(root).problems[0])
    assert estimates(root, "r2")("change")["estimate"] == 0


def test_a_revisit_knows_what_became_of_each_site(root):
    deliver(root, CSV.replace("S001,1.0", "X001,1.0"))
    estimates(root)
    revisit(root, "r2", "r1")
    sheet = pd.read_csv(root / "data/rounds/r2/plan/results_sheet.csv").set_index("site_id")
    assert list(sheet["last_time"][["S001", "X001", "X002"]]) == ["pending", "sampled", "unused"]
    deliver(root, LAB, round_name="r2")
    assert estimates(root, "r2")("change")["n"] == 11
