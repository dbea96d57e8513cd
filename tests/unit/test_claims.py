"""What a carbon project claims: net of its control, in CO2e, over many rounds, and revised."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely

from chain import build, ledger, problems, revisit, seal, verify
from forger import rehash
from helpers import CORNER, configure, deliver, estimates, write_shapes, zoned_study
from stratawise.audit.round_links import linked_rounds
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.methods import catalogue
from zoned import LAB, MEAN, SE, said, summary

CLAIM = {"control": "control", "exceedance": 0.667, "co2e": "stock"}
DATES = {"r1": {"date": "2027-04-12"}, "r2": {"date": "2032-04-12"}}


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "reference/estimators"


def reference_values(cases, name):
    case = json.loads((cases / "values.json").read_text())[name]
    return {key: entry["value"] for key, entry in case["values"].items()}


def adopted_study(root, strata, sample, **sections):
    """Strata of the given hectares as strips side by side, and a sample without coordinates."""
    edges = CORNER[0] + np.append(0, strata["area_ha"].cumsum() * 10)
    strips = shapely.box(edges[:-1], CORNER[1], edges[1:], CORNER[1] + 1000)
    (root / "data").mkdir()
    write_shapes(root / "data/strata.gpkg", strips, **strata.drop(columns="area_ha"))
    frame = {"boundary": "data/strata.gpkg", "resolution": 100}
    if "use" in strata:
        frame["domain"] = {"path": "data/strata.gpkg", "column": "use"}
    configure(
        root,
        frame=frame,
        targets={"stock": {"unit": "t/ha"}},
        strata={"method": "given", "path": "data/strata.gpkg", "column": "stratum"},
        selection={"method": "random"},
        estimation={"interval": "student"},
        **sections,
    )
    sample[["site_id", "stratum"]].to_csv(root / "sample.csv", index=False)
    seal(root, "r1", sample=root / "sample.csv")
    return root


def two_rounds(root, cases, control_names=None):
    """The reference case of a project with its control. Return the sites."""
    strata = pd.read_csv(cases / "vm0042_controls_strata.csv")
    sites = pd.read_csv(cases / "vm0042_controls_sites.csv")
    if control_names:
        for table in (strata, sites):
            in_control = table["use"] == "control"
            table.loc[in_control, "stratum"] = table["stratum"].map(control_names)
    else:
        sites["stratum"] = sites["use"] + "_" + sites["stratum"]
    adopted_study(root, strata, sites, reporting=CLAIM, rounds=DATES)
    revisit(root, "r2", "r1")
    deliver(root, sites[["site_id"]].assign(stock=sites["start"]))
    deliver(root, sites[["site_id"]].assign(stock=sites["final"]), round_name="r2")
    return sites


@pytest.fixture(scope="module")
def controlled(tmp_path_factory, cases):
    root = tmp_path_factory.mktemp("controlled")
    two_rounds(root, cases)
    estimates(root)
    return root


@pytest.fixture
def project(controlled, tmp_path):
    return shutil.copytree(controlled, tmp_path / "project")


def test_the_control_takes_the_weights_of_the_project(project, cases):
    expected = reference_values(cases, "vm0042_controls")
    row = estimates(project, "r2")
    assert list(row("net_change")[["estimate", "se", "df"]]) == pytest.approx(
        [expected["net_change.estimate"], expected["net_change.se"], expected["df"]]
    )
    assert row("net_deduction")["estimate"] == pytest.approx(expected["deduction_percent"])
    per_year = row("conservative_net_change_co2e_per_year")
    assert per_year["estimate"] == pytest.approx(expected["t_co2e_per_year"])
    assert per_year["unit"] == "t CO2e/yr"
    assert row("net_change_co2e")["estimate"] == pytest.approx(2.431 * 500 * 44 / 12)
    assert row("total_co2e")["estimate"] == pytest.approx(row("total")["estimate"] * 44 / 12)
    assert not summary(project, "r2")["unmatched_controls"]
    assert not problems(project)


def test_unmatched_strata_keep_their_own_areas_until_they_are_named(tmp_path, cases):
    names = {"clay": "plot_a", "loam": "plot_b", "sand": "plot_c"}
    sites = two_rounds(tmp_path, cases, names)
    estimates(tmp_path)
    expected = reference_values(cases, "vm0042_controls")
    assert list(estimates(tmp_path, "r2")("net_change")[["estimate", "se"]]) == pytest.approx(
        [expected[f"net_change_control_own_weights.{key}"] for key in ("estimate", "se")]
    )
    assert "stands for clay, loam, sand" in summary(tmp_path, "r2")["unmatched_controls"]["stock"]

    configure(tmp_path, reporting=CLAIM | {"control_strata": names})
    assert estimates(tmp_path, "r2")("net_change")["estimate"] == pytest.approx(2.431)
    assert "`reporting.control_strata` changed" in " ".join(verify(tmp_path).notes)

    # One control for two strata takes the sum of their weights, which is then squared.
    configure(tmp_path, reporting=CLAIM | {"control_strata": names | {"sand": "plot_b"}})
    weights = pd.Series({"clay": 0.6, "loam": 0.3, "sand": 0.1, "plot_a": -0.6, "plot_b": -0.4})
    gains = (sites["final"] - sites["start"]).groupby(sites["stratum"])
    assert list(estimates(tmp_path, "r2")("net_change")[["estimate", "se"]]) == pytest.approx(
        [(weights * gains.mean()).sum(), np.sqrt((weights**2 * gains.sem() ** 2).sum())]
    )
    configure(tmp_path, reporting=CLAIM | {"control_strata": names | {"sand": "plot_x"}})
    with pytest.raises(StratawiseError, match='no stratum "plot_x"'):
        estimates(tmp_path, "r2")


def test_a_recorded_weighting_stands_until_it_is_amended(tmp_path, cases, monkeypatch):
    with monkeypatch.context() as earlier_release:
        lines = [
            line for line in catalogue.CATALOGUE if (line.role, line.version) != ("control", 2)
        ]
        earlier_release.setattr(catalogue, "CATALOGUE", lines)
        two_rounds(tmp_path, cases)
        estimates(tmp_path)
        estimates(tmp_path, "r2")
    assert estimates(tmp_path, "r2")("net_change")["estimate"] == pytest.approx(3.35)
    assert "`rounds.r2.amendment`" in summary(tmp_path, "r2")["unmatched_controls"]["stock"]
    configure(tmp_path, rounds=DATES | {"r2": DATES["r2"] | {"amendment": "Match the strata."}})
    assert estimates(tmp_path, "r2")("net_change")["estimate"] == pytest.approx(2.431)
    report = verify(tmp_path)
    assert not report.problems
    assert "the net change of stock was 3.35 and is 2.431" in report.notes[-1]


def test_weak_controls_and_other_seasons_are_warned_of(project):
    assert "control_clay" not in said(project)
    sites = read_csv(project / "results/rounds/r1/observations.csv")
    richer = sites["stock"] + 25 * (sites["stratum"] == "control_clay")
    deliver(project, sites[["site_id"]].assign(stock=richer))
    estimates(configure(project, rounds=DATES | {"r1": {"date": "2027-10-01"}}))
    estimates(project, "r2")
    warnings = " ".join(summary(project, "r2")["warnings"])
    assert "In round r1, the control's stock differed" in warnings
    assert "stratum control_clay by +" in warnings
    assert "different seasons: r1 on 1 October 2027" in warnings

    few = sites[(sites["domain"] == "project") | (sites.index >= len(sites) - 2)]
    deliver(project, few[["site_id", "stock"]])
    estimates(configure(project, rounds={"r1": {"empty_stratum": "exclude"}}))
    assert "fewer than three control sites (2)" in said(project)


def test_an_unclear_date_stops_only_a_figure_that_needs_it(root):
    revisit(root, "r2", "r1")
    deliver(root, LAB.assign(sampled_on="03/04/2027"))
    deliver(root, LAB.assign(carbon=LAB["carbon"] + 3, sampled_on="3 Apr 2029"), round_name="r2")
    estimates(root)
    assert estimates(root, "r2")("change")["estimate"] == pytest.approx(3)
    configure(root, reporting={"co2e": "carbon"})
    with pytest.raises(StratawiseError, match=r"lab.csv, row 2: .* 4 March 2027 or 3 April 2027"):
        estimates(root, "r2")
    estimates(configure(root, rounds={"r1": {"date": "2027-04-03"}}))
    per_year = estimates(root, "r2")("change_co2e_per_year")["estimate"]
    assert per_year == pytest.approx(3 * 6 * 44 / 12 / 2)


@pytest.mark.parametrize("unit", ["%", "t CO2/ha"])
def test_co2e_needs_a_mass_of_carbon_per_area(tmp_path, unit):
    zoned_study(tmp_path, targets={"carbon": {"unit": unit}}, reporting={"co2e": "carbon"})
    seal(build(tmp_path), "r1")
    deliver(tmp_path, LAB)
    with pytest.raises(StratawiseError, match="needs a mass of carbon per area"):
        estimates(tmp_path)


def test_the_trend_of_a_panel_is_that_of_the_reference(tmp_path, cases):
    panel = pd.read_csv(cases / "panel_pure.csv")
    strata = pd.read_csv(cases / "voorst_strata.csv").drop(columns="cells")
    adopted_study(tmp_path, strata, panel.drop_duplicates("site_id"))
    for number, (year, sites) in enumerate(panel.groupby("year"), 1):
        if number > 1:
            # A series holds all rounds that lead back to the first, by whichever way.
            revisit(tmp_path, f"r{number}", "r2" if number == 3 else "r1")
        results = sites[["site_id"]].assign(stock=sites["som"], sampled_on=f"{year}-05-01")
        deliver(tmp_path, results, round_name=f"r{number}")
        row = estimates(tmp_path, f"r{number}")
    expected = reference_values(cases, "panel_pure")
    for statistic, name in (("trend", "trend"), ("change_since_first", "change")):
        assert list(row(statistic)[["estimate", "se"]]) == pytest.approx(
            [expected[f"plain.{name}.estimate"], expected[f"plain.{name}.se"]]
        )
    assert not problems(tmp_path)
    rehash(tmp_path, lambda entry: entry["round"] == "r4" and entry.get("series", [0, 0]).pop(1))
    assert "the series of entry 8 is not that of the ledger" in problems(tmp_path)


def test_a_trend_with_lost_and_with_new_sites(root):
    revisit(root, "r2", "r1")
    seal(root, "r3", seed=8)
    configure(root, rounds={"r3": {"change_since": "r2"}})
    second = LAB.assign(carbon=LAB["carbon"] * 1.5)[1:]
    for name, lab in (("r1", LAB), ("r2", second), ("r3", LAB.assign(carbon=LAB["carbon"] * 2))):
        deliver(root, lab, round_name=name)
        row = estimates(root, name)
    assert list(row("change_since_first")[["estimate", "se"]]) == pytest.approx(
        [MEAN, np.sqrt(5) * SE]
    )
    assert "No trend is given, for want of sampling dates" in summary(root, "r3")["warnings"][-1]

    rounds = {name: {"date": f"{year}-05-01"} for name, year in (("r1", 2020), ("r2", 2021))}
    configure(root, rounds=rounds | {"r3": {"date": "2025-05-01", "change_since": "r2"}})
    for name in ("r1", "r2", "r3"):
        row = estimates(root, name)
    means = [MEAN, 1.5 * (MEAN + 0.5 / 6), 2 * MEAN]
    assert row("trend")["estimate"] == pytest.approx(np.polyfit([0, 1, 5], means, 1)[0])
    # The weights are -2, -1 and 3 over 14. Only the first stratum has lost a site.
    whole_strata = (2 + 1.5) ** 2 * (4 + 9) / 36 * (5 / 3) / 4
    covariance = 1.5 * 3 / (4 * 3)
    first_stratum = (4 * (5 / 3) / 4 + 1.5**2 / 3 + 2 * 2 * covariance) / 36
    variance = (whole_strata + first_stratum + (3 * 2 * SE) ** 2) / 14**2
    assert row("trend")["se"] == pytest.approx(np.sqrt(variance), rel=0.005)
    assert not problems(root)


def test_a_series_has_the_rounds_that_lead_back_to_one_first():
    since = {"a": None, "b": "a", "other": None, "c": "b", "d": "a", "new": "old", "old": None}
    assert linked_rounds("d", since) == ["a", "b", "c"]
    assert linked_rounds("c", since) == ["a", "b"]
    assert linked_rounds("new", since) == ["old"]
    assert linked_rounds("old", since) == []


def test_a_revision_is_disclosed_in_its_round_and_in_later_ones(root):
    revisit(root, "r2", "r1")
    deliver(root, LAB.assign(carbon=LAB["carbon"] + 2), round_name="r2")
    further_replicate = pd.concat([LAB, LAB[:1]])
    for lab in (LAB[:-1], LAB, further_replicate):
        deliver(root, lab)
        estimates(root)
        estimates(root, "r2")
    assert not summary(root, "r2")["revisions"]
    assert not verify(root).notes

    replaced = ledger(root).last_estimate("r1").number
    deliver(root, further_replicate.replace({"carbon": {5: 17}}).query("site_id != 'S002'"))
    estimates(root)
    estimates(root, "r2")
    baseline, later = verify(root).notes
    assert f"replaces entry {replaced}: the mean of carbon was 7.83333 and is 8.86111" in baseline
    assert "carbon at S005 changed from 5 to 17" in baseline
    assert "carbon at S002 was 2, and is withdrawn" in baseline
    assert "the change of carbon was 2 and is 0.972222" in later
    assert "round r1 was revised" in later
    assert [revision["round"] for revision in summary(root, "r2")["revisions"]] == ["r1", "r2"]


def core_study(root, **stock):
    cores = {"concentration": "oc", "dry_mass": "mass", "diameter": 2.15, "cores": 4}
    targets = {
        "stock": {"unit": "t/ha", "depth": [0, 30], "stock": cores | stock},
        "twice": {"formula": "2 * stock"},
    }
    zoned_study(root, targets=targets, strata={"method": "none"}, allocation={"n": 3})
    seal(build(root), "r1")
    return root


@pytest.fixture
def figure_3(cases):
    cores = pd.read_csv(cases / "vm0042_figure3.csv").drop(columns=["diameter_mm", "cores"])
    cores["site_id"] = cores["site_id"].str.replace("P", "S00")
    return cores.rename(columns={"dry_mass_g": "mass (g)", "oc_g_kg": "oc (g/kg)"})


def stocks(root, name="r1"):
    return list(read_csv(root / f"results/rounds/{name}/observations.csv")["stock"][:3])


def test_figure_3_of_vm0042(tmp_path, cases, figure_3):
    expected = reference_values(cases, "vm0042_figure3")
    fixed = core_study(tmp_path / "fixed", soil_mass=1950, interpolation="natural")
    deliver(fixed, figure_3)
    estimates(fixed)
    assert stocks(fixed) == pytest.approx([expected[f"natural_1950.P{k}"] for k in (1, 2, 3)])

    densest = core_study(tmp_path / "densest", soil_mass="densest", interpolation="natural")
    sheet = pd.read_csv(densest / "data/rounds/r1/plan/results_sheet.csv")
    assert list(sheet["bottom"][:2]) == [30, 50]
    deliver(densest, figure_3)
    estimates(densest)
    assert summary(densest)["soil_masses"]["stock"] == pytest.approx(expected["soil_to_30cm.P1"])
    assert stocks(densest) == pytest.approx([47.36, 49.9, 36.8], abs=0.02)

    # Cores that end at the depth cannot reach the densest one's mass, and none is extrapolated.
    deliver(densest, figure_3.query("top == 0"))
    estimates(densest)
    lightest = expected["soil_to_30cm.P3"]
    assert stocks(densest) == pytest.approx(lightest * np.array([24.29, 28.77, 20.68]) / 1000)
    assert "all that the core of site S003 holds" in said(densest)


def test_a_denser_round_sets_the_mass_for_its_baseline_too(tmp_path, figure_3):
    root = core_study(tmp_path, soil_mass="densest")
    revisit(root, "r2", "r1")
    uniform = figure_3.assign(**{"oc (g/kg)": figure_3["site_id"].str[-1].astype(int) * 10})
    deliver(root, uniform)
    deliver(root, uniform.assign(**{"mass (g)": uniform["mass (g)"] * 1.2}), round_name="r2")
    before = estimates(root)()["estimate"]
    row = estimates(root, "r2")
    assert row()["estimate"] == pytest.approx(1.2 * before)
    for target in ("stock", "twice"):
        assert row("change", target=target)["estimate"] == pytest.approx(0, abs=1e-9)
    assert not problems(root)
