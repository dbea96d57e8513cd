"""Areas of classes and the accuracy of a map. All but the published examples are simulated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy

import stratawise
from chain import build, problems, revisit, run_script, seal
from forger import forge, rehash
from guides import SIDE, cells_of, centres_of, guide_study, primary_sites, report_text
from helpers import SHARED, configure, deliver, estimates, lookup, require, warnings_of
from stratawise.config.derivation import Measured
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.methods.class_limits import AddedSiteLimits
from stratawise.models.class_chances import chances_from_accuracy
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study

REFERENCE = SHARED / "reference/estimators"
STATISTICS = {
    "overall": "overall_accuracy",
    "share": "share_of_",
    "area_ha": "area_of_",
    "users": "users_accuracy_of_",
    "producers": "producers_accuracy_of_",
}
LABELS = np.array(["forest", "loss", "other"])
# A map of 9 ha, and the ground, on which it is wrong in one cell of seven of `loss`, and elsewhere.
MAPPED = np.repeat([0, 1, 2], [540, 90, 270])
FOUND = MAPPED.copy()
FOUND[540:630:7] = 0
FOUND[5:540:40] = 1
FOUND[630::9] = 0
RANDOM = {"selection": {"method": "random"}}
COVER = {"classes": {1: "forest", 2: "loss", 3: "other"}, "map": "landcover"}


@pytest.mark.parametrize(
    ("case", "size", "continuous"),
    [("olofsson2014", "area_ha", True), ("stehman2014", "cells", False)],
)
def test_the_published_examples(case, size, continuous):
    require(REFERENCE.is_dir(), "the reference values")
    reference = json.loads((REFERENCE / "values.json").read_text())[case]
    sample, strata = (pd.read_csv(REFERENCE / name) for name in reference["files"])
    rows = stratawise.estimate(
        sample,
        strata.assign(size=strata[size])[["stratum", "size"]],
        "reference",
        selection="random",
        continuous=continuous,
        classes=sorted(set(sample["map"])),
        map="map",
    ).set_index("statistic")
    for key, expected in reference["values"].items():
        kind, *label, column = key.split(".")
        computed = rows.loc[STATISTICS[kind] + "".join(label), column]
        assert computed == pytest.approx(expected["value"], rel=1e-8), key


@pytest.mark.parametrize("hits", [0, 1, 5, 50, 100])
def test_the_limits_of_a_simple_random_sample_are_nearly_clopper_and_pearsons(hits):
    share = hits / 100
    interval = AddedSiteLimits().interval(
        share, np.sqrt(share * (1 - share) / 99), 0.01, 0.01, 0.95
    )
    assert interval == pytest.approx(scipy.stats.binomtest(hits, 100).proportion_ci(), abs=0.003)


@pytest.mark.parametrize("hidden_share", [0.002, 0.01, 0.03])
def test_the_interval_covers_a_class_that_hides_in_a_large_stratum(hidden_share):
    """Exactly, over all outcomes of 50 sites in 2% of the area and 50 in the rest."""
    truth = 0.02 * 0.8 + 0.98 * hidden_share
    coverage = 0
    for mapped_hits in range(25, 51):
        for hidden_hits in range(10):
            shares = np.array([mapped_hits, hidden_hits]) / 50
            areas = np.array([0.02, 0.98])
            se = np.sqrt(areas**2 @ (shares * (1 - shares) / 49))
            lower, upper = AddedSiteLimits().interval(areas @ shares, se, 0.0196, 0.0196, 0.95)
            chances = scipy.stats.binom.pmf([mapped_hits, hidden_hits], 50, [0.8, hidden_share])
            coverage += chances.prod() * (lower <= truth <= upper)
    assert coverage > 0.95


def test_a_rare_class_is_expected_to_be_missed_as_often_as_it_is_mapped_wrongly():
    chances = chances_from_accuracy(np.array([0.98, 0.02]), np.array([0.8, 0.8]))
    assert chances == pytest.approx(np.array([[1 - 0.004 / 0.98, 0.004 / 0.98], [0.2, 0.8]]))


def cover_study(root, **sections):
    rasters = {"landcover": (MAPPED + 1).astype("uint8")}
    return guide_study(root, "classes.md", rasters, **RANDOM | sections)


def labelled(sites, ground=FOUND):
    return pd.DataFrame({"site_id": sites["site_id"], "cover": LABELS[ground[cells_of(sites)]]})


@pytest.fixture(scope="module")
def sealed_guide(tmp_path_factory):
    root = build(cover_study(tmp_path_factory.mktemp("classes")))
    return root, primary_sites(seal(root, "r1"))


@pytest.fixture
def guide(sealed_guide, tmp_path):
    return shutil.copytree(sealed_guide[0], tmp_path / "study"), sealed_guide[1]


def test_the_guide_goes_from_a_map_to_areas_and_their_change_and_verifies(guide):
    root, sites = guide
    counts = sites.groupby("stratum").size()
    # Worked by hand from the accuracy: the share of loss in each stratum, and then its error.
    expected = np.array([0.01 / 0.6, 0.85, 0.005 / 0.3])
    error = np.sqrt(np.array([0.6, 0.1, 0.3]) ** 2 @ (expected * (1 - expected) / counts))
    assert error / 0.1 == pytest.approx(0.15, abs=0.002)

    lab = labelled(sites)
    deliver(root, lab.assign(cover=lab["cover"].str.upper()))
    find = estimates(root)
    area = (lab["cover"] == "loss").groupby(sites["stratum"]).mean() @ [5.4, 0.9, 2.7]
    assert list(find("area_of_loss")[["estimate", "unit"]]) == [pytest.approx(area), "ha"]
    assert find("mapped_area_of_loss")["estimate"] == pytest.approx(0.9)
    assert find("overall_accuracy")["lower"] < np.mean(FOUND == MAPPED)
    assert "mean" not in set(read_csv(root / "results/rounds/r1/estimates.csv")["statistic"])
    assert "The map landcover is right on" in report_text(root)

    revisit(root, "r2", "r1")
    deliver(root, lab, round_name="r2")
    change = estimates(root, "r2")("change_in_share_of_loss")
    assert change["lower"] < change["estimate"] == 0 < change["upper"]
    assert not problems(root)
    forge(
        root, "r2", "site_results", lambda table: table.replace(b"1.0,0.0,0.0", b"0.0,1.0,0.0", 1)
    )
    assert "another value:cover:forest" in problems(root)


def test_the_field_pack_gives_no_class_away(guide):
    root, sites = guide
    plan = root / "data/rounds/r1/plan"
    sheet = read_csv(plan / "results_sheet.csv")
    assert "cover" in sheet and not {"stratum", "order"} & set(sheet)
    assert not (plan / "strata.tif").exists()
    for name in ("site_list.html", "sites.gpx", "sites.kml", "sites.geojson"):
        assert "stratum" not in (plan / name).read_text().lower()
    strata = sites.set_index("site_id")["stratum"][sheet["site_id"][: len(sites)]].to_numpy()
    assert np.sum(strata[1:] != strata[:-1]) > len(sites) / 3


def test_a_class_that_was_never_seen_has_an_upper_limit(guide):
    root, sites = guide
    deliver(root, labelled(sites).replace("other", "forest"))
    find = estimates(root)
    unseen = find("share_of_other")
    heaviest = (np.array([0.6, 0.1, 0.3]) / sites.groupby("stratum").size()).max()
    assert unseen["estimate"] == 0
    assert unseen["upper"] == pytest.approx(-np.log(0.025) * heaviest, rel=0.05)
    assert list(find("producers_accuracy_of_other")[["lower", "upper"]]) == [0, 1]


def test_a_wrong_label_is_named_and_the_advice_mends_it(guide):
    root, sites = guide
    lab = labelled(sites)
    deliver(root, lab.replace("loss", "Los"))
    with pytest.raises(StratawiseError, match=r'row \d+: "Los".*Did you mean "loss".*replace'):
        estimates(root)
    configure(root, field={"replace": {"Los": "loss"}})
    users = np.mean(lab["cover"][sites["stratum"] == "2"] == "loss")
    assert estimates(root)("users_accuracy_of_loss")["estimate"] == pytest.approx(users)


def test_two_labels_for_one_site_are_never_averaged(guide):
    root, sites = guide
    lab = labelled(sites)
    deliver(root, pd.concat([lab, lab[lab["cover"] == "forest"][:1].assign(cover="other")]))
    with pytest.raises(StratawiseError, match="A site has one class"):
        estimates(root)


def test_a_missed_limit_leads_to_a_further_wave_that_verifies(guide):
    root, sites = guide
    ground = np.where(np.arange(SIDE**2) % 8 == 0, 1, FOUND)
    deliver(root, labelled(sites, ground))
    before = estimates(root)("share_of_loss")
    wave = extend_round(Study.open(root), "r1")
    deliver(root, labelled(primary_sites(wave), ground), "second.csv")
    after = estimates(root)("share_of_loss")
    assert after["se"] / after["estimate"] < 0.15 < before["se"] / before["estimate"]
    assert not problems(root)


def test_a_record_must_name_the_limits_of_its_classes(guide):
    root, sites = guide
    deliver(root, labelled(sites))
    estimates(root)
    rehash(
        root, lambda entry: entry["event"] == "estimate" and entry["methods"].pop("class_limits")
    )
    assert "names no class_limits" in problems(root)


@pytest.mark.parametrize("has_map", [True, False])
def test_a_prior_with_labels_sizes_the_sample(tmp_path, has_map):
    target = COVER if has_map else {"classes": LABELS.tolist()}
    root = cover_study(
        tmp_path,
        prior="data/earlier.csv",
        targets={"cover": target | {"precision": {"classes": {"Loss": {"se": 0.02}}}}},
        strata={} if has_map else {"method": "none"},
        allocation={},
    )
    cells = np.arange(SIDE**2)
    pd.DataFrame({**centres_of(cells), "cover": LABELS[FOUND]}).to_csv(root / "data/earlier.csv")
    strata = read_csv(build(root) / "results/design/strata.csv")
    shares = pd.Series(FOUND == 1).groupby(MAPPED * has_map).mean()
    error = np.sqrt((strata["size"] / 900) ** 2 @ (shares * (1 - shares) / strata["n"]))
    assert error == pytest.approx(0.02, rel=0.1)


def test_a_sample_of_a_list_is_adopted_in_the_classes_of_its_map(tmp_path):
    units = pd.DataFrame({"id": range(200), "mapped": ["Peat"] * 20 + ["mineral"] * 180})
    units.to_csv(tmp_path / "units.csv", index=False)
    target = {"classes": ["peat", "mineral"], "map": "mapped"}
    frame = {"table": {"path": "units.csv", "id": "id"}}
    root = configure(tmp_path, frame=frame, targets={"soil": target}, **RANDOM)
    sample = units.iloc[np.r_[0:10, 50:70]].set_axis(["unit_id", "stratum"], axis=1)
    sample["site_id"] = "p" + sample["unit_id"].astype(str)
    sample.to_csv(root / "sample.csv", index=False)
    seal(root, "r1", sample=root / "sample.csv")
    labels = ["peat"] * 8 + ["mineral"] * 21 + ["peat"]
    deliver(root, sample[["site_id"]].assign(analyte="soil", value=labels))
    assert estimates(root)("area_of_peat")["estimate"] == pytest.approx(20 * 0.8 + 180 * 0.05)
    assert not problems(root)


def test_the_codes_of_a_map_are_never_guessed(tmp_path):
    targets = {"cover": COVER | {"classes": LABELS.tolist()}}
    with pytest.raises(StratawiseError, match=r"classes: \{1: CLASS, 2: CLASS, 3: CLASS\}"):
        build(cover_study(tmp_path, targets=targets, allocation={"n": 30}))


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"precision": {"cv": 0.1}}, "give a class a `cv`"),
        ({"precision": {"classes": {"lost": {"cv": 0.1}}}}, 'Did you mean "loss"'),
        ({"precision": {"classes": {"loss": {"cv": 0.1}}}}, "accuracy: 0.8"),
        ({"accuracy": {"loss": 0.7}}, "a number for every class"),
        ({"classes": ["peat", "Peat"]}, "more than case"),
        ({"classes": [True, False]}, "Put it in quotes"),
        ({"unit": "ha"}, "does not go with"),
    ],
)
def test_what_classes_cannot_do_is_refused_in_the_config(tmp_path, keys, advice):
    with pytest.raises(StratawiseError, match=advice):
        Study.open(cover_study(tmp_path, targets={"cover": COVER | keys}))


@pytest.mark.parametrize(
    ("cell", "label"),
    [("NON FOREST", "non-forest"), ("nonforest", "non-forest"), ("1.0", "peat"), ("-1", None)],
)
def test_the_spellings_of_a_label(cell, label):
    assert Measured(classes={"1": "peat", "2": "non-forest"}).label_of(cell) == label


def test_a_legend_names_the_classes_and_a_round_is_the_next_prior(tmp_path):
    target = {"classes": ["other", "loss", "forest"], "map": "landcover"}
    root = cover_study(tmp_path, targets={"cover": target}, allocation={"n": 60})
    categories = "".join(f"<Category>{name.title()}</Category>" for name in ["", *LABELS])
    band = f'<PAMRasterBand band="1"><CategoryNames>{categories}</CategoryNames></PAMRasterBand>'
    (root / "data/landcover.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    sites = primary_sites(seal(build(root), "r1"))
    # Half of what is mapped as loss is forest, which no default would expect.
    ground = np.where((MAPPED == 1) & (np.arange(SIDE**2) % 2 == 0), 0, MAPPED)
    deliver(root, labelled(sites, ground))
    find = estimates(root)
    assert find("mapped_area_of_forest")["estimate"] == pytest.approx(5.4)

    target["precision"] = {"classes": {"loss": {"se": 0.03}}}
    configure(root, targets={"cover": target}, prior={"rounds": ["r1"]}, allocation={})
    expected = read_csv(build(root) / "results/design/strata.csv")["cover:loss_mean"][1]
    assert expected == pytest.approx(find("users_accuracy_of_loss")["estimate"], abs=0.08)


def test_a_mapped_class_without_results_is_left_out_as_advised(guide):
    root, sites = guide
    deliver(root, labelled(sites[sites["stratum"] != "2"]))
    with pytest.raises(StratawiseError, match="Take `exclude`"):
        estimates(root)
    configure(root, rounds={"r1": {"empty_stratum": "exclude", "complete": True}})
    find = estimates(root)
    assert sum(find(f"area_of_{label}")["estimate"] for label in LABELS) == pytest.approx(8.1)
    assert "areas on the map include the stratum that is left out" in warnings_of(root)


@pytest.mark.parametrize("labels", [np.array([1.0, 2.0]), np.array([True, False]), LABELS[:2]])
def test_python_takes_a_columns_own_values_for_classes(labels):
    sample = pd.DataFrame({"stratum": "a", "cover": labels[[0, 0, 0, 1]]})
    strata = pd.DataFrame({"stratum": ["a"], "size": [100]})
    rows = stratawise.estimate(sample, strata, "cover", selection="random", classes=labels)
    assert rows.loc[0, "estimate"] == pytest.approx(0.75)


def test_the_rehearsal_has_a_map_of_the_stated_accuracy(guide):
    root, _ = guide
    for script in ("simulate_field", "estimate_rehearsal", "report_rehearsal"):
        run_script(script, root)
    find = lookup(root / "results/rehearsal/estimates.csv")
    loss = find("share_of_loss")
    # As much loss is missed as is mapped wrongly.
    assert loss["true_value"] == pytest.approx(np.mean(MAPPED == 1), abs=0.02)
    assert loss["lower"] < loss["true_value"] < loss["upper"]
    accuracy = find("users_accuracy_of_loss")
    assert accuracy["lower"] < 0.85 < accuracy["upper"]
    page = (root / "results/rehearsal/report.html").read_text()
    for words in ("The true share", "2 is loss", "so quote the interval"):
        assert words in page
