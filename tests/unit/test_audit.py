import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from helpers import REPOSITORY, build, configure, deliver, estimates, write_raster, zoned_study
from stratawise.audit.ledger import Ledger
from stratawise.audit.sealing import revisit, seal
from stratawise.audit.verification import first_difference, verify
from stratawise.errors import StratawiseError
from stratawise.files.digests import digest_of, file_digest
from stratawise.files.results import read_csv
from stratawise.rounds.plans import repeat_warnings
from stratawise.study.context import Study

LAB = pd.DataFrame({"site_id": [f"S{k:03d}" for k in range(1, 13)], "carbon": np.arange(12.0)})
PLAN_FILES = [
    "plan.json",
    "config.json",
    "frame.parquet",
    "variables.parquet",
    "strata.csv",
    "sample.csv",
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


def problems(root):
    return "\n".join(verify(root).problems)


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
    ledger = root / "data/rounds/ledger.jsonl"
    ledger.write_text("".join(f"{line}\n" for line in alter(ledger.read_text().splitlines())))
    assert "ledger" in problems(root)


def rehash(root, change=lambda entry: None):
    """What a careful forger would do: make every hash fit again."""
    plan, lines, previous = root / "data/rounds/r1/plan", [], None
    manifest = json.loads((plan / "plan.json").read_text())
    manifest["files"] = {name: file_digest(plan / name) for name in manifest["files"]}
    (plan / "plan.json").write_text(json.dumps(manifest))
    for entry in Ledger(root).entries():
        entry |= {"previous": previous} | (
            {"plan": file_digest(plan / "plan.json")} if "plan" in entry else {}
        )
        change(entry)
        del entry["hash"]
        previous = entry["hash"] = digest_of(entry)
        lines.append(json.dumps(entry))
    Ledger(root).path.write_text("\n".join(lines))


def test_a_moved_site_fails_the_redraw_even_with_new_hashes(root):
    sample = read_csv(path := root / "data/rounds/r1/plan/sample.csv")
    sample.loc[3, "x"] += 1
    sample.to_csv(path, index=False)
    rehash(root)
    assert "gives another x for site S004" in problems(root)


def test_a_changed_estimate_fails_the_recomputation_even_with_new_hashes(root):
    table = read_csv(path := root / "results/rounds/r1/estimates.csv")
    table.loc[0, "se"] /= 2
    table.to_csv(path, index=False)
    shutil.copyfile(path, root / f"data/rounds/r1/archive/{file_digest(path)}.csv")
    rehash(
        root,
        lambda entry: entry.update(
            {"estimates": file_digest(path)} if "estimates" in entry else {}
        ),
    )
    assert "the mean of carbon in all has se" in problems(root)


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
        seal(Study.open(root), name)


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
        seal(Study.open(root), "r2")
    assert not (root / "data/rounds/r2").exists()


def test_the_fingerprint_does_not_depend_on_the_seed(root):
    first = Ledger(root).entries("seal")[0]["fingerprint"]
    given = seal(Study.open(root), "r2", seed=99)
    configured = seal(build(configure(root, study={"seed": 99})), "r3")
    assert first == given.manifest["fingerprint"] == configured.manifest["fingerprint"]
    assert (
        list(given.sites["x"])
        == list(configured.sites["x"])
        != list(read_csv(root / "data/rounds/r1/plan/sample.csv")["x"])
    )
    assert "sites of round r2 again" in repeat_warnings(root, configured)[0]
    assert not repeat_warnings(root, given) + repeat_warnings(root, revisit(root, "r3b", "r3"))
    assert seal(build(configure(root, allocation={"n": 13})), "r4").manifest["fingerprint"] != first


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
    assert (
        (root / "data/rounds/r2/plan").exists()
        == counts
        == bool(Ledger(root).entries("seal", "r2"))
    )
    if not counts:
        seal(Study.open(root), "r2")
        assert not problems(root)


def test_seals_at_the_same_time(root):
    command = [sys.executable, "-m", "stratawise", "seal", "-d", root]
    running = [
        subprocess.Popen([*command, name], stdout=subprocess.DEVNULL) for name in ("a", "b", "b")
    ]
    assert sorted(process.wait() for process in running) == [0, 0, 2]
    assert sorted(entry["round"] for entry in Ledger(root).entries("seal")) == ["a", "b", "r1"]
    assert not problems(root)


def test_a_sample_from_elsewhere_is_checked(root):
    (path := root / "theirs.csv").write_text("site_id,stratum\n007,1\n7,1\n7,4\n")
    with pytest.raises(
        StratawiseError, match=r'row 4: site_id "7" .*twice.\n.*row 4: .*no stratum "4"'
    ):
        seal(Study.open(root), "r2", sample=path)
    path.write_text("site_id,stratum,prob\na,1.0,0.1\nb,1.0,0.2\n")
    with pytest.raises(StratawiseError, match='"prob" varies within stratum 1'):
        seal(Study.open(root), "r2", sample=path)
    path.write_text("site_id,stratum\n007,1\n7,1\na,2\nb,2\nc,3\nd,3\n")
    assert seal(Study.open(root), "r2", sample=path).methods == ["classical"]
    deliver(root, "site_id,carbon\n7,6\n007,0\na,0\nb,0\nc,0\nd,0\n", round_name="r2")
    assert estimates(root, "r2")()["estimate"] == pytest.approx(0.5)
    assert "adopted" in verify(root).notes[0]


@pytest.mark.parametrize(
    "fixture", sorted((REPOSITORY / "tests/fixtures").glob("format-*")), ids=lambda path: path.name
)
def test_released_studies_still_verify_and_estimate(tmp_path, fixture):
    root = shutil.copytree(fixture, tmp_path / "study")
    assert not problems(root)
    entries = Ledger(root).entries("estimate")
    assert entries
    for entry in entries:
        estimates(configure(root, reporting=entry["reporting"]), name := entry["round"])
        recorded = read_csv(root / f"data/rounds/{name}/archive/{entry['estimates']}.csv")
        assert (
            first_difference(recorded, read_csv(root / f"results/rounds/{name}/estimates.csv"))
            is None
        )
    assert not problems(root)
