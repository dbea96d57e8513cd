import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from chain import build, ledger, problems, revisit, seal, verify
from forger import entries, forge, rehash
from helpers import configure, deliver, estimates, write_raster, zoned_study
from stratawise.errors import StratawiseError
from stratawise.files.digests import file_digest
from stratawise.files.results import csv_bytes, read_csv
from zoned import mend_the_reader, said

LAB = pd.DataFrame({"site_id": [f"S{k:03d}" for k in range(1, 13)], "carbon": np.arange(12.0)})
PLAN_FILES = [
    "plan.json",
    "config.json",
    "frame.parquet",
    "variables.parquet",
    "strata.csv",
    "sample.csv",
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


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    root = zoned_study(tmp_path_factory.mktemp("estimated"), selection={})
    seal(build(root), "r1")
    deliver(root, LAB)
    estimates(root)
    return root


@pytest.fixture
def root(estimated, tmp_path):
    return shutil.copytree(estimated, tmp_path / "a copy, é", copy_function=shutil.copyfile)


def test_a_copy_of_the_rounds_alone_verifies(root, tmp_path):
    shutil.copytree(root / "data/rounds", tmp_path / "audit/data/rounds")
    verdict = verify(tmp_path / "audit")
    assert (len(verdict.confirmed), verdict.problems) == (3, [])
    plan = root / "data/rounds/r1/plan"
    assert sorted(path.name for path in plan.iterdir()) == sorted(PLAN_FILES)
    assert (plan / "sample.csv").read_text() == (root / "results/design/sample.csv").read_text()
    assert json.loads((plan / "plan.json").read_text())["inputs"] == {
        "data/zone.tif": file_digest(root / "data/zone.tif")
    }


@pytest.mark.parametrize(
    "pattern",
    [f"data/rounds/r1/plan/{name}" for name in PLAN_FILES]
    + ["data/rounds/r1/field/*", "data/rounds/r1/archive/*", "results/rounds/r1/estimates.csv"],
)
def test_any_altered_file_is_named(root, pattern):
    paths = list(root.glob(pattern))
    assert paths
    for path in paths:
        content = path.read_bytes()
        path.write_bytes(content.replace(b"1", b"2", 1))
        assert path.name in problems(root)
        path.unlink()
        assert path.name in problems(root) or "results/" in pattern
        path.write_bytes(content)
    assert not problems(root)


@pytest.mark.parametrize(
    "alter",
    [
        lambda lines: lines[1:],
        lambda lines: lines[:1],
        lambda lines: lines[::-1],
        lambda lines: [],
        lambda lines: [lines[0].replace('"seed": 7', '"seed": 8'), lines[1]],
        lambda lines: [lines[0], lines[1][:50]],
        lambda lines: [*lines, "[]"],
    ],
)
def test_an_altered_ledger_fails(root, alter):
    shutil.rmtree(root / "results")
    path = ledger(root).path
    path.write_text("".join(f"{line}\n" for line in alter(path.read_text().splitlines())))
    assert "ledger" in problems(root)


def test_a_moved_site_fails_the_redraw_even_with_new_hashes(root):
    sample = read_csv(path := root / "data/rounds/r1/plan/sample.csv")
    sample.loc[3, "x"] += 1
    sample.to_csv(path, index=False)
    rehash(root)
    assert "gives another x for site S004" in problems(root)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(se=table["se"] / 2), "the mean of carbon in all has se"),
        (lambda table: table[1:], "other rows"),
        (lambda table: table.assign(provisional=True), "other rows"),
    ],
)
def test_changed_estimates_fail_the_recomputation_even_with_new_hashes(root, change, message):
    shutil.rmtree(root / "results")
    forge(root, "r1", "estimates", lambda content: csv_bytes(change(read_csv(content))))
    assert message in problems(root)


@pytest.mark.parametrize(
    "claim", [{}, {"reader": 1}, {"reader": 0}, {"reader": 99}, {"format_version": 1}]
)
def test_changed_measurements_fail_even_with_estimates_to_match(root, tmp_path, claim):
    other = shutil.copytree(root, tmp_path / "other")
    deliver(other, LAB.assign(carbon=LAB["carbon"].replace(11, 31)))
    estimates(other)
    shutil.rmtree(root / "results")
    for key in ("estimates", "measurements", "site_results"):
        (path,) = other.glob(f"data/rounds/r1/archive/{entries(other)[-1][key]}.*")
        forge(root, "r1", key, lambda _, path=path: path.read_bytes())
    rehash(root, lambda entry: entry.update(claim if entry["event"] == "estimate" else {}))
    assert re.search("not those of its files|later stratawise|older format", problems(root))


def test_a_round_keeps_its_figures_when_the_reader_is_mended(root, monkeypatch):
    recorded = estimates(root)()["estimate"]
    mend_the_reader(monkeypatch)
    assert not problems(root)
    assert (
        f"{recorded:.7g} for carbon, but today's reader gives a mean of {2 * recorded:.7g}"
        in verify(root).notes[0]
    )
    configure(root, reporting={"confidence": 0.9})
    assert estimates(root)()["estimate"] == recorded
    assert "rounds.r1.amendment" in said(root) and not problems(root)
    configure(root, rounds={"r1": {"amendment": "The reader halved the values."}})
    assert estimates(root)()["estimate"] == pytest.approx(2 * recorded)
    assert not said(root) and not problems(root)


def test_estimation_refuses_an_altered_plan(root):
    strata = root / "data/rounds/r1/plan/strata.csv"
    strata.write_text(strata.read_text().replace("100", "900"))
    with pytest.raises(StratawiseError, match=r"strata\.csv: differs from what was sealed"):
        estimates(root)


@pytest.mark.parametrize(
    "name", ["r1", "R1", "../out", "a/b", ".hidden", "a b", "", "ledger.jsonl"]
)
def test_names_that_are_taken_or_unsafe(root, name):
    with pytest.raises(StratawiseError, match=r"already exists|cannot be a name|is a file"):
        seal(root, name)


@pytest.mark.parametrize("change", ["config", "raster", "table"])
def test_a_stale_design_is_not_sealed(root, change):
    if change == "config":
        configure(root, allocation={"n": 13})
    elif change == "raster":
        write_raster(root / "data/zone.tif", np.ones((30, 20), "uint8"))
    else:
        table = root / "results/design/strata.csv"
        table.write_text(table.read_text().replace("100,4", "100,5"))
    with pytest.raises(StratawiseError, match="stratawise run design"):
        seal(root, "r2")
    assert not (root / "data/rounds/r2").exists()


def test_the_fingerprint_does_not_depend_on_the_seed(root):
    first = ledger(root).seals()[0].fingerprint
    given = seal(root, "r2", seed=99)
    configured = seal(build(configure(root, study={"seed": 99})), "r3")
    assert first == given.manifest.fingerprint == configured.manifest.fingerprint
    assert (
        list(given.plan.sites["x"])
        == list(configured.plan.sites["x"])
        != list(read_csv(root / "data/rounds/r1/plan/sample.csv")["x"])
    )
    assert "sites of round r2 again" in configured.repeat_warnings()[0]
    assert not given.repeat_warnings() + revisit(root, "r3b", "r3").repeat_warnings()
    assert seal(build(configure(root, allocation={"n": 13})), "r4").manifest.fingerprint != first


KILL = """
import os, signal, sys
from stratawise.cli.main import main
from stratawise.audit import ledger
from stratawise.audit import sealing
{step} = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
main(["seal", "r2", "-d", sys.argv[1]])
"""


@pytest.mark.parametrize(
    ("step", "counts"),
    [
        ("sealing.write_field_pack", False),
        ("ledger.write_bytes", False),
        ("ledger.Ledger.install", True),
    ],
)
def test_a_killed_seal_is_all_or_nothing(root, step, counts):
    assert (
        subprocess.run([sys.executable, "-c", KILL.format(step=step), root], check=False).returncode
        == -9
    )
    assert not (root / "data/rounds/r2/plan").exists()
    assert not problems(root)
    assert (root / "data/rounds/r2/plan").exists() == counts == bool(ledger(root).seals("r2"))
    if not counts:
        seal(root, "r2")
        assert not problems(root)


def test_seals_at_the_same_time(root):
    command = [sys.executable, "-m", "stratawise", "seal", "-d", root]
    running = [
        subprocess.Popen([*command, name], stdout=subprocess.DEVNULL) for name in ("a", "b", "b")
    ]
    assert sorted(process.wait() for process in running) == [0, 0, 2]
    assert sorted(entry.round for entry in ledger(root).seals()) == ["a", "b", "r1"]
    assert not problems(root)


def test_a_sample_from_elsewhere_is_checked(root):
    (path := root / "theirs.csv").write_text("site_id,stratum\n007,1\n7,1\n7,4\n")
    with pytest.raises(
        StratawiseError, match=r'row 4: site_id "7" .*twice.\n.*row 4: .*no stratum "4"'
    ):
        seal(root, "r2", sample=path)
    path.write_text("site_id,stratum,prob\na,1.0,0.1\nb,1.0,0.2\n")
    with pytest.raises(StratawiseError, match='"prob" varies within stratum 1'):
        seal(root, "r2", sample=path)
    path.write_text("site_id,stratum\n007,1\n7,1\na,2\nb,2\nc,3\nd,3\n")
    assert seal(root, "r2", sample=path).plan.variance_estimators == ["classical"]
    deliver(root, "site_id,carbon\n7,6\n007,0\na,0\nb,0\nc,0\nd,0\n", round_name="r2")
    assert estimates(root, "r2")()["estimate"] == pytest.approx(0.5)
    assert "adopted" in verify(root).notes[0]
