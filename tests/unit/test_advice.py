"""Doing what a round's messages say never makes its answer worse. All results are simulated."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chain import build, problems, revisit, run_script, seal
from helpers import configure, deliver, estimates, sample_of, zoned_study
from pairs import Field, figures
from stratawise.cli.status import describe
from stratawise.errors import StratawiseError
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.round_sums import CHANGE, RoundInUnion, conservative_change, paired_sum
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study
from zoned import LAB, said, summary

# The studies take the easting for their map, so their results are of its size.
LEVEL = 500_100


def extend(root, name, **options):
    return extend_round(Study.open(root), name, **options)


def reported(root, name, results):
    deliver(root, results, round_name=name)
    look_up = estimates(root, name)
    run_script("report_round", root, "--round", name)
    return look_up


def status(root):
    return "\n".join(describe(Study.open(root)))


def study_for_a_change(root, **precision):
    """Twelve sites, which are too few for the ground that `lab` gives."""
    target = {"unit": "t/ha", "prediction": "x", "precision": {"change": 3} | precision}
    return build(zoned_study(root, targets={"carbon": target}))


def lab(spread, shift=0):
    return LAB.assign(carbon=LEVEL + shift + spread * np.tile([-3, -1, 1, 3.0], 3))


@pytest.fixture(scope="module")
def revisited(tmp_path_factory):
    root = study_for_a_change(tmp_path_factory.mktemp("revisited"), correlation=0.7)
    seal(root, "r1")
    reported(root, "r1", lab(5))
    assert "extend r1" in status(root).splitlines()[-1]
    revisit(root, "r2", "r1")
    return root


@pytest.fixture
def root(revisited, tmp_path):
    return shutil.copytree(revisited, tmp_path / "study")


def test_a_revisit_is_judged_by_its_paired_error(root):
    change = reported(root, "r2", lab(5.1, shift=4))("change")
    (promise,) = summary(root, "r2")["promises"]
    detectable = change["se"] * stats.t.ppf([0.975, 0.8], change["df"]).sum()
    assert promise["kept"] and promise["achieved"]["change"] == pytest.approx(detectable)
    assert extend(root, "r2") is None
    assert "extend" not in status(root)


def test_a_revisit_that_misses_its_limit_is_advised_no_wave(root):
    reported(root, "r2", lab(-5))
    assert not summary(root, "r2")["promises"][0]["kept"]
    assert "no further wave is advised" in said(root, "r2") and "`stratawise extend" not in status(
        root
    )
    with pytest.raises(StratawiseError, match="would make the change less sure"):
        extend(root, "r2")


@pytest.mark.parametrize("sites", [None, 6])
def test_a_round_that_another_builds_on_is_not_extended(root, sites):
    with pytest.raises(StratawiseError, match="Round r2 gives its change since round r1"):
        extend(root, "r1", sites=sites)


@pytest.mark.parametrize(("earlier_spread", "can_help"), [(0.7, True), (3, False)])
def test_new_sites_are_advised_only_if_the_earlier_round_leaves_room(
    tmp_path, rng, earlier_spread, can_help
):
    root = study_for_a_change(tmp_path)
    seal(root, "r1")
    deliver(root, lab(earlier_spread))
    estimates(root)
    seal(root, "r2", seed=8)
    deliver(configure(root, rounds={"r2": {"change_since": "r1"}}), lab(2), round_name="r2")
    estimates(root, "r2")
    assert not summary(root, "r2")["promises"][0]["kept"]
    assert bool(summary(root, "r2")["outlook"]["further_sites"]) == can_help
    if not can_help:
        assert "earlier round's error alone is too large" in said(root, "r2")
        return
    sites = extend(root, "r2").plan.sites.query("role == 'primary'")
    further = sites[["site_id"]].assign(carbon=LEVEL + 2 * rng.choice([-3, -1, 1, 3], len(sites)))
    deliver(root, further, "second.csv", "r2")
    estimates(root, "r2")
    assert summary(root, "r2")["promises"][0]["kept"] and not problems(root)


def test_a_provisional_estimate_gets_no_verdict(tmp_path):
    root = build(zoned_study(tmp_path, reporting={"action_levels": {"carbon": 50}}))
    seal(root, "r1")
    deliver(root, LAB[:11])
    estimates(root)
    assert summary(root)["verdicts"] == [] and "gets no verdict" in said(root)
    estimates(configure(root, rounds={"r1": {"complete": True}}))
    assert summary(root)["verdicts"][0]["verdict"] == "below"


def test_the_revisit_that_a_wave_once_harmed(tmp_path, shared):
    root = shutil.copytree(
        shared / "cases/failing/studies/revisit-extend-harms",
        tmp_path / "study",
        copy_function=shutil.copyfile,
    )
    seal(build(root), "2027")
    deliver(root, (root / "labs/2027.csv").read_text(), round_name="2027")
    estimates(root, "2027")
    revisit(root, "2032", "2027")
    deliver(root, (root / "labs/2032.csv").read_text(), round_name="2032")
    claim = estimates(root, "2032")("conservative_net_change_total")
    control = next(row for row in summary(root, "2032")["promises"] if row["domain"] == "control")
    assert control["achieved"]["change"] == pytest.approx(1.28, abs=0.05)
    assert extend(root, "2032") is None
    assert claim["estimate"] == pytest.approx(94.5, rel=0.02)


@pytest.mark.parametrize("pair", [("controls", "lost sites"), ("revisits", "composites")])
def test_pairs_of_features_on_a_known_truth(tmp_path, rng, pair):
    count = 12
    table = figures(Field.designed(tmp_path, pair, rng), range(count))
    assert (table["bias in se"].abs() < 3.5 / np.sqrt(count)).all()
    assert (table["coverage"] >= 0.75).all()
    assert (table["reported error after advice"] <= 1).all()
    assert (table.drop("mean")["extended"] == 0).all()


def test_a_claim_holds_where_a_few_sites_lose_much(rng):
    strata = pd.DataFrame({"domain": "all", "stratum": ["a"], "size": 10**6, "n": 40})
    sites = pd.DataFrame({"stratum": ["a"] * 40, "role": "primary", "status": "sampled"})
    union = sample_of(strata.assign(variance_group="a"), sites, np.zeros(40))
    too_high = []
    for _ in range(500):
        before = rng.normal(50, 10, 40)
        after = before + 3 - rng.lognormal(0, 1, 40)
        rounds = [
            RoundInUnion(
                DomainEstimator(replace(union, values=values), union.inside, "classical"),
                union.sites,
            )
            for values in (before, after)
        ]
        change = paired_sum(rounds, CHANGE, union)
        student = change.estimate - stats.t.ppf(0.95, change.df) * change.se
        claims = conservative_change(change, 0.95).estimate, student
        too_high.append(np.array(claims) > 3 - np.exp(0.5))
    ours, students = np.mean(too_high, axis=0)
    assert ours < 0.075 and students > 0.11
