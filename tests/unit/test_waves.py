"""Second waves: their rule, their draw, and their place in the audit trail."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from chain import build, ledger, problems, revisit, run_script, seal, verify
from helpers import (
    command,
    command_in_process,
    configure,
    deliver,
    estimates,
    meuse_study,
    smooth_field,
    zoned_study,
)
from stratawise.allocation.strata_table import StrataTable
from stratawise.cli.main import main
from stratawise.config.trials import trials
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv
from stratawise.methods.catalogue import newest
from stratawise.methods.second_wave import AchievedPrecision, SecondWaveProblem
from stratawise.selection.later_waves import FirstWave, WaveRequest
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_sites
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study


def extend(root, name="r1", **options):
    return extend_round(Study.open(root), name, **options)


def measured(sites, rng, spread=10, target="carbon"):
    ids = sites[sites["role"] == "primary"].get(
        "composite", sites["site_id"][sites["role"] == "primary"]
    )
    # The easting serves as the map of carbon, so its results are of that size.
    level = 500_100 if target == "carbon" else 100
    return pd.DataFrame(
        {"site_id": ids.unique(), target: level + spread * rng.uniform(-1.7, 1.7, ids.nunique())}
    )


def summary(root, name="r1"):
    return read_json(root / "results/rounds" / name / "summary.json")


RULE = newest("wave_rule", "cheapest").functions


def problem(ratio, noise=0.0, variances=(1, 4), cost=(1, 1), size=(1e6, 1e6), finite=False):
    achieved = AchievedPrecision(ratio, noise, np.array(variances, float))
    results, size = np.array([10, 20]), np.array(size, float)
    return SecondWaveProblem(
        [achieved], results, size, np.array(cost, float), size.astype(int) - results, finite
    )


def test_a_known_variance_gets_the_sizes_of_the_closed_form():
    assert list(RULE.further_sites(problem(2), 0.9)) == [30, 60]
    assert list(RULE.further_sites(problem(0.99), 0.9)) == [0, 0]
    # Neyman's rule with costs: n is as S / sqrt(cost), and 1 / 60 + 4 / 60 is a third of 0.25.
    assert list(RULE.further_sites(problem(np.sqrt(0.3 * 12), cost=(1, 4)), 0.9)) == [50, 40]
    assert list(RULE.further_sites(problem(50, size=(15, 25), finite=True), 0.9)) == [5, 5]
    assert list(RULE.best_use_of(problem(2), 30)) == [10, 20]


def test_a_less_certain_variance_gets_more_sites():
    sizes = [
        RULE.further_sites(problem(1.5, noise), chance).sum()
        for noise, chance in ((0, 0.9), (0.1, 0.8), (0.1, 0.95))
    ]
    assert sizes == sorted(set(sizes))


def both_waves(units, method, first, further, seed, use_reserves=False):
    strata = StrataTable(
        pd.DataFrame({"domain": "all", "stratum": ["a"], "size": len(units), "n": first})
    )
    sites = draw_sites(units, strata, method, 2, seed)
    used = list(sites["site_id"][sites["role"] == "reserve"]) * use_reserves
    wave = FirstWave(units, strata, SCHEMES[method], None, sites, "key", True)
    later = wave.followed_by([WaveRequest(seed, [n], 0, used) for n in further])
    return [sites[(sites["role"] == "primary") | use_reserves], *later]


@pytest.mark.parametrize(("size", "first", "further"), [(96, 5, [3]), (20, 6, [5, 3])])
def test_every_unit_is_as_likely_in_a_later_wave_and_none_comes_twice(rng, size, first, further):
    # Clustered, so that favouring gaps without a correction would favour the outlying units.
    units = pd.DataFrame(rng.normal(size=(size, 2)) ** 3, columns=["x", "y"])
    units, draws, hits = units.assign(unit_id=range(size), stratum="a"), 400, np.zeros(size)
    for seed in range(draws):
        samples = both_waves(units, "local_pivotal", first, further, seed, use_reserves=True)
        assert pd.concat(samples)["unit_id"].is_unique
        hits[samples[-1]["unit_id"]] += 1
    p = further[-1] / size
    assert samples[-1]["inclusion_probability"].to_numpy() == pytest.approx(p)
    z = (hits / draws - p) / np.sqrt(p * (1 - p) / draws)
    outlying = np.argsort(np.hypot(units["x"], units["y"]).to_numpy())[-size // 4 :]
    assert np.abs(z).max() < 4 and abs(z[outlying].mean()) < 3.5 / np.sqrt(len(outlying))


def test_further_sites_fall_in_the_gaps(rng):
    units = smooth_field(rng).assign(unit_id=range(1600), stratum="a")
    near = {}
    for method in ("local_pivotal", "random"):
        first, second = both_waves(units, method, 50, [30], 1)
        near[method] = np.mean(KDTree(first[["x", "y"]]).query(second[["x", "y"]])[0] < 2.1)
    assert near["local_pivotal"] < near["random"] / 3


@pytest.fixture(scope="module")
def sealed_for_a_limit(tmp_path_factory):
    root = zoned_study(tmp_path_factory.mktemp("missed"), selection={"method": "local_pivotal"})
    carbon = {"unit": "t/ha", "prediction": "x", "precision": {"se": 1.5}}
    return root, seal(build(configure(root, targets={"carbon": carbon})), "r1").plan.sites


@pytest.fixture
def missed(sealed_for_a_limit, tmp_path, rng):
    """An estimated round of twelve sites whose limit takes about fifty."""
    original, sites = sealed_for_a_limit
    root = shutil.copytree(original, tmp_path / "study")
    deliver(root, measured(sites, rng))
    estimates(root)
    return root


def test_a_round_that_missed_is_extended_and_estimated_from_both_waves(missed, rng):
    plan = {path: path.read_bytes() for path in (missed / "data/rounds/r1/plan").iterdir()}
    due, before = summary(missed)["outlook"]["further_sites"], estimates(missed)()
    wave = extend(missed)
    sites = read_csv(missed / "data/rounds/r1/wave-2/sample.csv")
    assert (sites["role"] == "primary").sum() == due > 12 and sites["site_id"][0] == "S013"
    assert {"sites.gpx", "results_sheet.xlsx"} <= {path.name for path in wave.folder.iterdir()}
    assert plan == {path: path.read_bytes() for path in plan} and not problems(missed)
    with pytest.raises(StratawiseError, match="no estimate yet from all its sites"):
        extend(missed)
    waiting = estimates(missed)()
    assert waiting["provisional"] and waiting[["estimate", "se"]].equals(before[["estimate", "se"]])
    with pytest.raises(StratawiseError, match="still awaits carbon for S013"):
        extend(missed)
    deliver(missed, measured(sites, rng), "lab2.csv")
    found, seen = estimates(missed)(), read_csv(missed / "results/rounds/r1/observations.csv")
    by_hand = seen.groupby("stratum")["carbon"].mean() @ np.array([1, 2, 3]) / 6
    assert found["estimate"] == pytest.approx(by_hand) and found["n"] == 12 + due
    assert found["se"] < 0.7 * before["se"] and not found["provisional"]
    assert "was not planned" in " ".join(summary(missed)["warnings"])
    assert not problems(missed) and "wave 2 was not planned" in " ".join(verify(missed).notes)
    entries = len(ledger(missed).entries())
    assert found["se"] < 1.5 and "meets its limits" in command_in_process(
        "extend", "r1", "-d", missed
    )
    assert (
        len(ledger(missed).entries()) == entries and not (missed / "data/rounds/r1/wave-3").exists()
    )


def test_waves_of_a_given_size_and_seed_follow_one_another_and_are_revisited(missed, rng):
    twin = shutil.copytree(missed, missed.parent / f"{missed.name}-twin")
    second = extend(missed, sites=5, seed=99).plan.sites
    assert (second["role"] == "primary").sum() == 5
    assert not second["x"].isin(extend(twin, sites=5).plan.sites["x"]).any()
    deliver(missed, measured(second, rng), "lab2.csv")
    estimates(missed)
    deliver(missed, measured(extend(missed, sites=1).plan.sites, rng), "lab3.csv")
    first = estimates(missed)()
    assert first["n"] == 18
    pack = revisit(missed, "r2", "r1").folder / "all-waves"
    sheet = read_csv(pack / "results_sheet.csv")
    assert list(sheet["last_time"][sheet["role"] == "primary"]) == ["sampled"] * 18
    (pack / "sites.gpx").unlink()
    assert main(["restore", "r2", "-d", str(missed)]) == 0
    assert (pack / "sites.gpx").read_text().count("<wpt") == len(sheet)
    seen = read_csv(missed / "results/rounds/r1/observations.csv").dropna(subset="carbon")
    deliver(missed, seen[["site_id"]].assign(carbon=seen["carbon"] + 2), round_name="r2")
    change = estimates(missed, "r2")("change")
    assert (change["estimate"], change["n"]) == (pytest.approx(2), 18) and change["se"] < 1e-9
    assert not problems(missed)


def test_verify_finds_a_wave_that_was_changed_removed_or_made_up(missed):
    folder = extend(missed).folder
    (folder / "sites.gpx").unlink()
    assert "restore r1" in problems(missed)
    command("restore", "r1", "-d", missed)
    assert not problems(missed)
    (sample := folder / "sample.csv").chmod(0o644)
    sample.write_text(sample.read_text().replace("S013", "S913"))
    assert "differs from what was sealed" in problems(missed)
    folder.rename(folder.with_name("wave-3"))
    assert "is missing" in problems(missed) and "has no seal in the ledger" in problems(missed)


def test_a_wave_whose_sealing_was_killed_is_completed(missed):
    folder = extend(missed).folder
    folder.rename(ledger(missed).staging("r1"))
    assert not problems(missed) and (folder / "sample.csv").exists()


COMPOSITES = {
    "strata": {"method": "geographic", "equal_area": True, "count": 3},
    "selection": {"method": "composite"},
}


@pytest.mark.parametrize(
    "sections",
    [
        {},
        COMPOSITES,
        {"selection": {"method": "balanced", "balance": ["x"]}},
        {"selection": {"spread_over": ["zone"]}},
    ],
    ids=["random", "composite", "balanced", "spread over"],
)
def test_any_kind_of_round_takes_a_number_of_sites(tmp_path, rng, sections):
    root = build(zoned_study(tmp_path, **sections))
    deliver(root, first := measured(seal(root, "r1").plan.sites, rng))
    estimates(root)
    with pytest.raises(StratawiseError, match=r"no limit to meet.*--sites"):
        extend(root)
    shutil.rmtree(root / "results")
    deliver(root, second := measured(extend(root, sites=6).plan.sites, rng), "lab2.csv")
    assert estimates(root)()["n"] == len(first) + len(second) and not problems(root)


def test_an_adopted_sample_of_a_list_is_extended_up_to_a_census(tmp_path):
    units = pd.DataFrame({"id": [f"u{k}" for k in range(9)], "z": np.arange(9.0) ** 2})
    units.to_csv(tmp_path / "units.csv", index=False)
    (tmp_path / "s.csv").write_text("site_id,stratum,unit_id\nS1,1,u0\ns2,1,u4\nB,1,u8\n")
    frame, selection = {"table": {"path": "units.csv", "id": "id"}}, {"method": "random"}
    root = configure(
        tmp_path,
        frame=frame,
        targets={"carbon": {}},
        strata={"method": "none"},
        selection=selection,
    )
    seal(root, "r1", sample=tmp_path / "s.csv")
    deliver(root, "site_id,carbon\nS1,0\ns2,16\nB,64\n")
    estimates(root)
    with pytest.raises(StratawiseError, match="room for 1 to 6 more"):
        extend(root, sites=7)
    sites = extend(root, sites=6).plan.sites
    deliver(
        root,
        sites[["site_id"]].assign(carbon=sites["unit_id"].map(units.set_index("id")["z"])),
        "b.csv",
    )
    found = estimates(root)()
    assert (found["estimate"], found["se"]) == (pytest.approx(units["z"].mean()), 0)
    assert not problems(root)


def test_two_planned_waves_are_designed_rehearsed_compared_and_held_to_their_rule(tmp_path, rng):
    compare = {"repeats": 12, "designs": {"study": {}}}
    zinc = {"transform": "log", "trend": ["sqrt(dist)"], "precision": {"cv": 0.05}}
    root = meuse_study(
        tmp_path, targets={"zinc": zinc}, allocation={"waves": 2, "overhead": 5}, compare=compare
    )
    # test_scripts.py runs two waves and their comparison through Snakemake.
    build(root)
    for name in ("report_design", "simulate_field", "simulate_wave", "estimate_rehearsal"):
        run_script(name, root)
    run_script("report_rehearsal", root)
    for name in ("compare_strata", "compare_surveys"):
        for trial in trials(Study.open(root).config):
            run_script(name, root, "--run", trial)
    run_script("report_comparison", root)
    printed = command_in_process("status", "-d", root)
    design = read_json(root / "results/design/summary.json")
    waves = design["waves"]
    assert design["n"] <= waves["range"][0] <= waves["expected_n"] < waves["range"][1]
    assert design["chance"] > 0.85 and f"expect {waves['expected_n']} sites in all" in printed
    assert "With the trips" in (root / "results/design/report.html").read_text()
    rehearsed = read_json(root / "results/rehearsal/summary.json")
    further = (read_csv(root / "results/rehearsal/wave-2/sample.csv")["role"] == "primary").sum()
    assert rehearsed["statuses"]["sampled"] == design["n"] + further
    compared = read_csv(root / "results/compare/comparison.csv").query("size == 'own'")
    assert compared.set_index("design")["n"]["study"].min() > design["n"]
    sites = seal(root, "r1").plan.sites
    deliver(root, measured(sites, rng, 58, "zinc"))
    estimates(root)
    run_script("report_round", root, "--round", "r1")
    assert "calls for a second wave" in command_in_process("status", "-d", root)
    assert "no rule" not in command("extend", "r1", "-d", root)
    assert "follows from the sealed rule" in " ".join(verify(root).confirmed)
