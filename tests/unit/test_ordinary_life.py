"""What happens to a trail in any office must not look like tampering."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import geopandas as gpd
import pytest

from chain import ledger, problems, revisit, run_script, verify
from helpers import REPOSITORY, configure, deliver, estimates
from stratawise.cli.main import main
from stratawise.errors import StratawiseError
from stratawise.files.digests import bytes_digest
from zoned import CSV, LAB, MEAN

PACK = [
    "strata.gpkg",
    "strata.tif",
    "strata.qml",
    "sites.gpkg",
    "sites.gpx",
    "sites.kml",
    "sites.geojson",
    "site_list.html",
    "results_sheet.csv",
    "results_sheet.xlsx",
]


@pytest.fixture
def plan(root):
    deliver(root, LAB)
    estimates(root)
    for path in (folder := root / "data/rounds/r1/plan").iterdir():
        path.chmod(0o644)
    return folder


def cloned(root, target, adding, checking_out):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, f"core.autocrlf={adding}", "-C", root, *step], check=True)
    subprocess.run([*git, f"core.autocrlf={checking_out}", "clone", "-q", root, target], check=True)
    return target


@pytest.mark.parametrize("attributes", [True, False])
@pytest.mark.parametrize(("adding", "checking_out"), [("false", "true"), ("true", "false")])
def test_a_git_clone_that_changes_line_ends(root, tmp_path, attributes, adding, checking_out):
    deliver(root, LAB[:6])
    (root / "data/rounds/r1/field/windows.csv").write_bytes(
        LAB[6:].to_csv(lineterminator="\r\n").encode()
    )
    estimates(root)
    if not attributes:
        (root / "data/rounds/.gitattributes").unlink()
    clone = cloned(root, tmp_path / "clone", adding, checking_out)
    assert not problems(clone)
    assert estimates(clone)()["estimate"] == pytest.approx(MEAN)
    assert len(ledger(clone).entries()) == 2
    revisit(clone, "r2", "r1")
    assert not problems(clone)


def test_a_clone_of_format_1_on_windows(tmp_path):
    root = shutil.copytree(REPOSITORY / "tests/fixtures/format-1", tmp_path / "old")
    clone = cloned(root, tmp_path / "clone", "false", "true")
    assert b"\r\n" in (clone / "data/rounds/spread/plan/plan.json").read_bytes()
    assert not problems(clone)


def test_clutter_in_any_folder(root, plan):
    names = [
        "Thumbs.db",
        "desktop.ini",
        ".DS_Store",
        "~$results_sheet.xlsx",
        ".~lock.sample.csv#",
        "._sample.csv",
    ]
    names += [
        "__MACOSX/sample.csv",
        "@eaDir/sites.gpkg/x.json",
        "sites.gpkg-wal",
        "sites.gpkg-shm",
        "sites.qmd",
    ]
    names += ["sites.gpkg.aux.xml", "sample.csv:Zone.Identifier", "map.qgz"]
    for path in (folder / name for folder in (plan, plan.with_name("archive")) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("x")
    shutil.copyfile(plan / "sites.gpx", plan / "sites (1).gpx")
    assert not problems(root)
    (plan / "sites (1).gpx").write_text("other sites")
    assert "was added after sealing" in problems(root)


def test_a_geopackage_that_was_opened_and_one_that_was_edited(root, plan):
    with closing(sqlite3.connect(plan / "sites.gpkg")) as file:
        file.executescript(
            "pragma journal_mode=wal; create table layer_styles(a); pragma journal_mode=delete"
        )
    assert not problems(root) and "stratawise restore r1" in verify(root).notes[0]
    layer = gpd.read_file(plan / "sites.gpkg", layer="sites")
    layer.set_geometry(layer.translate(1)).to_file(plan / "sites.gpkg", layer="sites")
    assert "Only the field pack" in problems(root) and len(verify(root).confirmed) == 3


def test_a_damaged_field_pack_is_restored_and_nothing_is_lost(root, plan, capsys):
    revisit(root, "r2", "r1")
    before = (plan.parents[1] / "r2/plan/results_sheet.csv").read_bytes()
    deliver(root, CSV.replace("S001,1.0", "X001,1.0"))
    estimates(root)
    for folder in (plan, plan.parents[1] / "r2/plan"):
        for name in PACK:
            (folder / name).unlink()
        (folder / "results_sheet.csv").write_text("the crew's notes")
        assert problems(root).count("stratawise restore") == len(PACK)
        assert main(["restore", folder.parent.name, "-d", str(root)]) == 0
        assert not problems(root)
    assert (folder / "results_sheet.csv").read_bytes() == before
    kept = capsys.readouterr().out.partition("kept in ")[2].partition(".\n")[0]
    assert (root / kept).read_text() == "the crew's notes"
    (plan / "sample.csv").write_text("site_id")
    assert main(["restore", "r1", "-d", str(root)]) == 2


KILL = """
import os, signal, sys
from chain import run_script
from stratawise.audit import archive, ledger
from stratawise.fieldwork import round_results
{step} = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
run_script("estimate_round", sys.argv[1], "--round", "r1")
"""


@pytest.mark.parametrize(
    "step", ["ledger.write_bytes", "archive.rename", "round_results.write_json"]
)
def test_a_killed_estimate_and_then_a_corrected_file(root, step):
    deliver(root, CSV.replace("S001,1.0", "S001,7.0"))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", KILL.format(step=step), root], env=environment, check=False
    )
    assert done.returncode == -9 and not problems(root)
    deliver(root, LAB)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    assert not problems(root)
    # Once the first estimate has its entry, the second revises it.
    notes = verify(root).notes
    assert len(notes) == (step != "ledger.write_bytes")
    assert all("S001 changed from 7 to 1" in note for note in notes)


def test_what_a_killed_estimate_of_format_1_left_is_accounted_for(root, plan):
    stray = plan.with_name("archive") / f"{bytes_digest(b'lab')}.csv"
    stray.write_bytes(b"lab")
    assert "no ledger entry accounts for it" in problems(root)
    estimates(root)
    assert not problems(root) and "interrupted" in verify(root).notes[0] and stray.exists()


@pytest.mark.parametrize("name", ["estimates.csv", "observations.csv", "distribution.csv"])
def test_an_edited_table_reaches_neither_a_report_nor_the_status(root, plan, name, capsys):
    run_script("report_round", root, "--round", "r1")
    path = root / "results/rounds/r1" / name
    path.write_text(path.read_text().replace("1", "9"))
    with pytest.raises(StratawiseError, match=f"{name}: was edited"):
        run_script("report_round", root, "--round", "r1")
    main(["status", "-d", str(root)])
    assert "was edited" in (shown := capsys.readouterr().out) and "interval" not in shown


def test_the_status_notices_an_edited_plan(root, plan, capsys):
    run_script("report_round", configure(root), "--round", "r1")
    (plan / "sample.csv").write_text((plan / "sample.csv").read_text().replace("S001", "S100"))
    main(["status", "-d", str(root)])
    assert "sample.csv: differs" in (shown := capsys.readouterr().out) and "interval" not in shown
