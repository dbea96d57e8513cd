"""Designs against simulated populations that they have not seen."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from chain import build, run_script
from helpers import configure, sample_of, smooth_field
from stratawise.arrays import members
from stratawise.config.trials import trials
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.protocol import CALIBRATED
from stratawise.files.results import read_csv
from stratawise.selection.draws import draw
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.simulation.comparison import comparison_table
from stratawise.workflow.study import Study

VARIOGRAM = {"model": "exponential", "nugget": 0.1, "partial_sill": 0.9, "distance_parameter": 8}


@pytest.fixture
def study(tmp_path, rng):
    """A Gaussian field on 900 units with 50 prior points, and a function that designs for it."""
    units = smooth_field(rng, side=30)[["x", "y"]]
    covariance = 0.9 * np.exp(-cdist(units, units) / 8) + 0.1 * np.eye(900)
    units["z"] = 10 + np.linalg.cholesky(covariance) @ rng.normal(size=900)
    units.to_csv(tmp_path / "units.csv", index=False)
    units[::18].to_csv(tmp_path / "prior.csv", index=False)
    configure(
        tmp_path,
        frame={"table": "units.csv"},
        prior="prior.csv",
        strata={"count": 3, "effort": 0.3},
    )

    def design(target=None, **sections):
        target = {"variogram": VARIOGRAM, "precision": {"se": 0.08}} | (target or {})
        build(configure(tmp_path, targets={"z": target}, **{"allocation": {}} | sections))
        return json.loads((tmp_path / "results/design/summary.json").read_text())

    return tmp_path, design, covariance


def compared(root, **settings):
    build(configure(root, compare=settings), design=False)
    for step in ("compare_strata", "compare_surveys"):
        for name in trials(Study.open(root).config):
            run_script(step, root, "--run", name)
    return comparison_table(surveys_of(root), known="truth" in settings)


def surveys_of(root):
    names = Study.open(root).runs("results/compare/surveys/{run}.parquet")
    return pd.concat(pd.read_parquet(root / name) for name in names)


def test_stratum_variances_are_those_of_the_kriging_error_covariance(study):
    root, design, covariance = study
    full = design(selection={"method": "random"})
    known = np.arange(0, 900, 18)
    border = np.block([[covariance[np.ix_(known, known)], np.ones((50, 1))], [np.ones(50), 0]])
    right = np.vstack([covariance[known], np.ones(900)])
    errors = covariance - right.T @ np.linalg.solve(border, right)
    prediction = pd.read_csv(root / "results/map/z.csv")["prediction"]
    labels = pd.read_parquet(root / "results/design/units.parquet")["stratum"].astype(int)
    for stratum in pd.read_csv(root / "results/design/strata.csv").itertuples():
        own = np.flatnonzero(labels == stratum.stratum)
        block = errors[np.ix_(own, own)]
        expected = prediction[own].var() + (np.trace(block) - block.sum() / len(own)) / (
            len(own) - 1
        )
        assert stratum.z_sd**2 == pytest.approx(expected, rel=0.025)
    published = [design({"stratum_variance": basis}) for basis in ("equation_5", "predictions")]
    assert full["n"] > published[0]["n"] > published[1]["n"]
    assert 0.3 < full["chance"] < 0.7
    assert published[1]["chance"] < published[0]["chance"] < full["chance"] / 2
    assert "promises more" in published[0]["warnings"][-1]


def test_the_credit_for_spread_saves_sites_and_keeps_the_promise(study):
    root, design, _ = study
    random = design(selection={"method": "random"})["n"]
    assert design(selection={}, allocation={"spread_credit": False})["n"] == random
    plain = design(estimation={"variance": "local"})["n"]
    assert design(estimation={})["n"] < min(plain, 0.85 * random) and plain < random
    found = compared(root, designs={"study": {}}, repeats=1000).iloc[0]
    assert found["estimated_se"] == pytest.approx(0.08, rel=0.05)
    assert 0.85 < found["true_se"] / found["estimated_se"] < 1.03
    assert found["coverage"] >= 0.93


@pytest.mark.parametrize(
    ("selection", "method"), [("local_pivotal", CALIBRATED), ("random", "classical")]
)
def test_intervals_hold_when_lost_sites_are_replaced(study, rng, selection, method):
    root, design, _ = study
    design(selection={"method": selection})
    strata = read_csv(root / "results/design/strata.csv")
    units = pd.read_csv(root / "units.csv")
    xy, truth = units[["x", "y"]].to_numpy(), units["z"].to_numpy()
    groups = members(
        pd.read_parquet(root / "results/design/units.parquet")["stratum"].cat.codes.to_numpy()
    )
    n = np.repeat(strata["n"].to_numpy(), 2 * strata["n"])
    order = np.concatenate([np.arange(2 * count) for count in strata["n"]])
    sites = pd.DataFrame(
        {
            "stratum": strata["stratum"].repeat(2 * strata["n"]).to_numpy(),
            "role": np.where(order < n, "primary", "reserve"),
        }
    )
    state, found = stream(1), []
    for _ in range(500):
        rows, reached = [], []
        for group, count in zip(groups, strata["n"], strict=True):
            rows.extend(group[draw(state, SCHEMES[selection], xy[group], count, count).units])
            free = rng.random(2 * count) > 0.15
            reached.extend(free & (free.cumsum() <= count))
        table = sites.assign(status=np.where(reached, "sampled", "unreachable"))
        sample = sample_of(strata, table, truth[rows], xy[rows]).calibrated(
            strata.get("z_calibration")
        )
        mean = DomainEstimator(sample, np.ones(len(sample.sites), bool), method).mean()
        found.append((mean.estimate, mean.lower <= truth.mean() <= mean.upper))
    estimate, covered = np.transpose(found)
    assert abs(estimate.mean() - truth.mean()) < 3.5 * estimate.std() / np.sqrt(len(estimate))
    assert 0.93 <= covered.mean() < 0.99


def test_assurance_is_kept_on_other_populations(study):
    root, design, _ = study
    usual = design()["n"]
    assured = design(allocation={"assurance": 0.9})
    assert assured["n"] > usual
    assert 0.9 <= assured["chance"] < 0.93
    compared(root, designs={"study": {}}, repeats=600)
    surveys = surveys_of(root)
    assert (surveys["se"] <= 0.08).mean() == pytest.approx(0.9, abs=0.06)


def test_auto_does_not_stop_at_the_first_few_strata_of_a_spread_sample(study):
    summary = study[1](strata={"effort": 0.3})
    counts = {point["count"]: point for point in summary["strata_curve"]}
    assert summary["strata"] >= 5
    assert counts[summary["strata"]]["cost"] <= 1.02 * min(p["cost"] for p in counts.values())


def test_composites_are_as_precise_as_their_aliquots(study):
    root, design, _ = study
    strata = {"method": "geographic", "equal_area": True, "count": 10}
    summary = design(strata=strata, selection={"method": "composite", "composites": 4})
    sample = pd.read_csv(root / "results/design/sample.csv").query("role == 'primary'")
    assert (
        pd.crosstab(sample["composite"], sample["stratum"]).to_numpy() == np.ones((4, 10))
    ).all()
    found = compared(root, designs={"study": {}}, repeats=1000).iloc[0]
    assert found["estimated_se"] == pytest.approx(found["true_se"], rel=0.05)
    assert found["true_se"] == pytest.approx(summary["targets"]["z"]["se"], rel=0.05)


def test_kossumovs_study(tmp_path, shared, reference):
    expected, random = reference["bci_design_effect"], {"method": "random"}
    configure(
        tmp_path,
        frame={"table": str(shared / "data/bci/soil.csv")},
        targets={"Ca": {}},
        strata={"method": "none"},
        allocation={"method": "proportional", "min_per_stratum": 2},
        selection=random,
    )
    designs = {
        "fe": {"strata": {"method": "cum_root_f", "by": "Fe"}},
        "places": {"strata": {"method": "geographic"}},
    }
    table = compared(
        tmp_path,
        designs=designs,
        counts=expected["strata"],
        sizes=250,
        truth={"Ca": "Ca"},
        repeats=300,
    )
    effects = table.groupby("design")["proportional_design_effect"].apply(list)
    assert effects["fe"] == pytest.approx(expected["cum_root_f_on_fe_500_bins"], abs=1e-8)
    # A rectangle has mirror-image optima, of which R found one.
    assert effects["places"] == pytest.approx(expected["geographic"], abs=0.03)
    assert list(table["design_effect"]) == pytest.approx(
        list(table["proportional_design_effect"]), abs=0.01
    )
    assert list(table["estimated_se"]) == pytest.approx(list(table["true_se"]), rel=0.02)
    assert table["true_mean"][0] == pytest.approx(expected["mean"])


def test_voorsts_stratification_effect(tmp_path, shared):
    configure(
        tmp_path,
        frame={"table": str(shared / "data/voorst/grid.csv")},
        targets={"som": {}},
        strata={"method": "given", "by": "stratum"},
        allocation={"method": "proportional", "n": 40},
        selection={"method": "random_with_replacement"},
    )
    effect = compared(tmp_path, truth={"som": "som"}, repeats=20)["design_effect"]
    assert 1 / effect[0] == pytest.approx(1.310, abs=0.001)
    assert effect.iloc[-1] == pytest.approx(1)
