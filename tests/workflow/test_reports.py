"""The reports in a real browser."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from chain import build, revisit, run_script, seal
from helpers import command, configure, deliver, estimates, meuse_study, require, zoned_study
from stratawise.palette import class_colours
from stratawise.report import wording
from stratawise.report.wording import typeset

HOSTILE = '</script><img src=x onerror="alert(1)">$a_$'


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture
def visit(browser):
    """Opens a report, and fails the test if it logs an error or asks the network for anything."""
    faults, page = [], browser.new_page(offline=True)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request",
        lambda r: (
            r.url.startswith(("data:", "blob:"))
            or r.is_navigation_request()
            or faults.append(r.url)
        ),
    )

    def open_report(path):
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert path.stat().st_size < 15e6
        assert not {"nan", "none", "None"} & set(page.locator("td").all_inner_texts())
        return page

    yield open_report
    page.close()
    assert not faults


def test_the_reports_of_the_example(tmp_path, visit):
    root = meuse_study(tmp_path, strata={"effort": 0.1}, selection={"method": "random"})
    build(root)
    for name in ("report_design", "simulate_field", "estimate_rehearsal", "report_rehearsal"):
        run_script(name, root)
    summary = json.loads((root / "results/design/summary.json").read_text())
    page = visit(root / "results/design/report.html")
    answer = page.inner_text(".answer")
    assert f"Visit {summary['n']} sites" in answer and "about as likely as not" in answer
    drawn = set()
    for label in page.locator("#layers label").all():
        label.click()
        assert (
            page.evaluate("document.getElementById('map').data[0].name")
            == label.inner_text().strip()
        )
        drawn.add(page.locator("#map .hm image").get_attribute("href"))
    assert len(drawn) == 6
    assert page.locator("#map .scatterlayer .point").count() == summary["n"]
    assert (
        len(list((root / "results/design/figures").glob("*.png")))
        == page.locator("figure img").count()
        == 8
    )
    page = visit(root / "results/rehearsal/report.html")
    assert "Simulated" in page.inner_text(".banner") and "true mean" in page.inner_text(".answer")


def test_a_comparison(tmp_path, rng, visit):
    pd.DataFrame({"z": rng.lognormal(size=300)}).to_csv(tmp_path / "units.csv", index=False)
    proxy = {"variable": "z", "beta": 1, "sigma2": 0.01}
    designs = {"known": {}, "proxy": {"targets": {"z": {"proxy": proxy}}}}
    configure(
        tmp_path,
        frame={"table": "units.csv"},
        targets={"z": {"prediction": "z", "precision": {"cv": 0.05}}},
    )
    configure(
        tmp_path,
        strata={"count": 3},
        selection={"method": "random"},
        compare={"designs": designs, "repeats": 30},
    )
    command("run", "-d", tmp_path, "compare")
    table = pd.read_csv(tmp_path / "results/compare/comparison.csv")
    assert (
        list(table["size"]) == ["own", "equal"] * 2
        and table["n"][3] == table["n"][0] < table["n"][2]
    )
    page = visit(tmp_path / "results/compare/report.html")
    assert (page.locator("tbody tr").count(), page.locator("figure").count()) == (4, 2)


def test_a_rounds_report_is_true_of_the_round_and_shows_text_as_text(tmp_path, visit):
    strata = {"method": "given", "by": "zone", "merge": {HOSTILE: [1]}}
    root = zoned_study(
        tmp_path,
        study={"name": HOSTILE},
        strata=strata,
        targets={"carbon": {"unit": HOSTILE}, "ph": {}},
    )
    seal(build(root), "r1")
    run_script("report_design", root)
    assert visit(root / "results/design/report.html").inner_text("h1") == HOSTILE
    revisit(root, "r2", "r1")
    lab = pd.DataFrame(
        {"site_id": [f"S{k:03d}" for k in range(1, 13)], "carbon": np.arange(12.0), "status": ""}
    )
    deliver(root, lab.replace({"carbon": {0: 5}}))
    estimates(root)
    deliver(root, lab)
    deliver(root, lab[2:].to_csv(index=False) + "S001,,unreachable\nX001,<1,\n", round_name="r2")
    for name in ("r1", "r2"):
        estimates(root, name)
    run_script("report_round", root, "--round", "r2")
    page = visit(root / "results/rounds/r2/report.html")
    text = page.inner_text("body")
    assert page.locator(".first-page figure").count() == 2
    assert "carbon at S001 changed from 5 to 0" in text
    for part in (
        "Provisional",
        "Change since round r1",
        "Unreachable sites (1)",
        "Non-detects (1) counted as half",
        "the classical stratified estimator, without a finite",
        HOSTILE,
    ):
        assert part in text
    assert "local" not in text


def test_a_list_frame_with_and_without_coordinates(tmp_path, rng, visit):
    units = pd.DataFrame(rng.lognormal(size=(200, 3)), columns=["z", "x", "y"])
    for columns, maps in ((["z"], 0), (["z", "x", "y"], 1)):
        units[columns].to_csv(tmp_path / "units.csv", index=False)
        target = {"prediction": "z", "precision": {"margin": 0.2}}
        configure(
            tmp_path,
            frame={"table": "units.csv"},
            targets={"z": target},
            strata={"method": "bounds", "count": 3},
            selection={"method": "random"},
        )
        run_script("report_design", build(tmp_path))
        page = visit(tmp_path / "results/design/report.html")
        assert (page.locator("#map .main-svg").count() > 0) == maps
        assert "z, upper bound" in page.inner_text("body")


def test_a_base_map_waits_for_a_click(tmp_path, visit):
    run_script("report_design", build(zoned_study(tmp_path, reporting={"basemap": True})))
    assert visit(tmp_path / "results/design/report.html").is_visible("#load-basemap")


def test_digits_reflect_the_precision():
    assert [wording.with_error(86.334, se) for se in (5.8, 0.012, 130)] == ["86.3", "86.334", "90"]
    assert [wording.rounded(value) for value in (0, 0.012345, 123456, None)] == [
        "0",
        "0.0123",
        "123,000",
        wording.DASH,
    ]


@pytest.mark.parametrize(
    ("unit", "printed"),
    [
        ("ug/kg", "µg/kg"),
        ("g/cm3", "g/cm³"),
        ("(t/ha)^2", "(t/ha)²"),
        ("mg kg-1", "mg kg⁻¹"),
        ("t CO2/ha", "t CO2/ha"),
        ("kg/m2", "kg/m²"),
    ],
)
def test_units_are_typeset(unit, printed):
    assert typeset(unit) == printed


def test_neighbours_among_many_strata_differ_in_colour(rng):
    cells = np.indices((80, 80)).reshape(2, -1).T
    labels = KDTree(rng.uniform(0, 80, (60, 2))).query(cells)[1].reshape(80, 80)
    colours = np.array(class_colours(60, labels.astype(float)))[labels]
    for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        assert ((colours[one] == colours[other]) == (labels[one] == labels[other])).all()
