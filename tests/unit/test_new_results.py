"""New results against the map and the earlier round, and what the record keeps of the files."""

import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest

from chain import build, ledger, problems, revisit, seal, verify
from deliveries.parts import zipped
from forger import rehash
from helpers import configure, deliver, estimates, meuse_study
from lab import first_lines
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.lab.unit_slips import discrepancy_between, discrepancy_from_map
from zoned import LAB, MEAN, said, summary


def test_results_far_from_the_sealed_map_need_a_unit_or_a_declaration(tmp_path):
    targets = {"zinc": {"unit": "mg/kg", "transform": "log", "precision": {"cv": 0.1}}}
    root = build(meuse_study(tmp_path, targets=targets, selection={"method": "random"}))
    plan = seal(root, "r1").plan
    is_primary = plan.sites["role"] == "primary"
    # Simulated: the map's own values, in grams.
    results = plan.variables["map_of_zinc"][is_primary] / 1000
    deliver(root, pd.DataFrame({"site_id": plan.sites["site_id"][is_primary], "zinc": results}))
    with pytest.raises(
        StratawiseError, match=r"against \d+.* in the sealed map.*in g/kg"
    ) as refusal:
        estimates(root)
    assert not first_lines(refusal.value)
    assert not ledger(root).estimates("r1")

    confirmed = {"confirmed": {"zinc": ["lab.csv"]}}
    as_delivered = estimates(configure(root, rounds={"r1": confirmed}))()["estimate"]
    assert ledger(root).entries()[-1].declared["confirmed"] == confirmed["confirmed"]
    assert "says that this is right" in said(root)
    field = {"units_of": {"zinc": "g/kg"}}
    found = estimates(configure(root, field=field, rounds={"r1": {"amendment": "Wrong unit"}}))
    assert found()["estimate"] == pytest.approx(as_delivered * 1000)
    assert not problems(root)


def test_a_revisit_is_held_against_the_earlier_round(root):
    deliver(root, LAB.assign(sampled_on="2027-04-12"))
    estimates(root)
    revisit(root, "r2", "r1")
    deliver(root, LAB.assign(carbon=100 * LAB["carbon"], sampled_on="2032-04-12"), round_name="r2")
    with pytest.raises(StratawiseError, match=r"of 648.1 t/ha .* against 6.481 in round r1.*g/m2"):
        estimates(root, "r2")
    shutil.copy(root / "data/rounds/r1/field/lab.csv", root / "data/rounds/r2/field")
    with pytest.raises(StratawiseError, match="samples of 2027-04-12, when round r1 was not over"):
        estimates(root, "r2")
    deliver(root, LAB, round_name="r2")
    estimates(root, "r2")
    assert "all its results equal those of round r1" in " ".join(summary(root, "r2")["warnings"])


def test_honest_skewed_results_are_seldom_stopped_and_a_slip_is():
    rng = np.random.default_rng(0)
    stops = 0
    for spread in np.repeat([0.5, 1, 2], 200):
        first, second = rng.lognormal(0, spread, (2, 12))
        true_mean = np.full(12, np.exp(spread**2 / 2))
        for found in (discrepancy_between(first, second), discrepancy_from_map(first, true_mean)):
            stops += bool(found and found.is_sure)
        assert discrepancy_between(1e4 * first, second).is_sure
    assert stops <= 3


def test_a_file_that_says_nothing_leaves_only_its_name_and_hash(root):
    deliver(root, LAB)
    theirs = deliver(root, "id,carbon\nSecretium,1\n", "theirs.csv")
    deliver(root, "site_id,Secretium\n", "empty.csv")
    found = estimates(configure(root, field={"ignore": "theirs.csv"}))
    assert found()["estimate"] == pytest.approx(MEAN)

    entry = ledger(root).entries()[-1]
    assert list(entry.files) == ["lab.csv"]
    assert sorted(entry.unread_files) == ["empty.csv", "theirs.csv"]
    assert entry.unread_files["theirs.csv"] == hashlib.sha256(theirs.read_bytes()).hexdigest()
    assert not [
        path for path in root.glob("data/rounds/r1/archive/*") if b"Secret" in path.read_bytes()
    ]
    assert not problems(root)
    assert "read nothing from" in " ".join(verify(root).notes)
    estimates(root)
    assert ledger(root).entries()[-1] == entry
    deliver(root, "site_id,Secretium\nS001,4\n", "later.csv")
    estimates(root)
    assert "later.csv" in ledger(root).entries()[-1].unread_files
    assert not problems(root)
    deliver(root, LAB, "empty.csv")
    assert "empty.csv: is new" in problems(root)


def test_results_cannot_be_hidden_among_the_unread_files(root):
    deliver(root, LAB[:11])
    estimates(root)
    hidden = deliver(root, LAB[11:], "high.csv")
    digest = hashlib.sha256(hidden.read_bytes()).hexdigest()
    unread = {"unread_files": {"high.csv": digest}}
    rehash(root, lambda entry: entry.update(unread if entry["event"] == "estimate" else {}))
    assert "high.csv says nothing, but" in problems(root)


def test_of_a_zip_only_the_tables_that_were_read_are_archived(root):
    members = {
        "lab.csv": LAB.to_csv(index=False),
        "jobs/theirs.csv": "id,carbon\nSecretium,1\n",
        "theirs.pdf": "Secretium",
    }
    path = root / "data/rounds/r1/field/lab.zip"
    path.write_bytes(zipped(members))
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    entry = ledger(root).entries()[-1]
    assert list(entry.files) == ["lab.zip/lab.csv"]
    assert list(entry.unread_files) == ["lab.zip/jobs/theirs.csv"]
    for archived in root.glob("data/rounds/r1/archive/*"):
        assert b"Secret" not in archived.read_bytes()
    assert not problems(root)
    estimates(root)
    assert ledger(root).entries()[-1] == entry

    path.write_bytes(zipped(members | {"lab.csv": LAB[1:].to_csv(index=False)}))
    assert "lab.csv: has changed" in problems(root)
    path.write_bytes(b"damaged")
    assert "lab.csv: is missing" in problems(root)
    with pytest.raises(StratawiseError, match="cannot be unpacked"):
        estimates(root)


def test_a_zip_of_photographs_does_no_harm(root):
    (root / "data/rounds/r1/field/photos.zip").write_bytes(zipped({"S001.jpg": b"\xff"}))
    for _ in range(2):
        estimates(root)
    deliver(root, LAB)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    assert not list(root.glob("data/rounds/r1/archive/*.zip"))
    assert not problems(root)


def test_waypoints_are_positions(root):
    waypoints = (root / "data/rounds/r1/plan/sites.gpx").read_text()
    # About a kilometre is added to the first latitude.
    start = waypoints.index('lat="') + len('lat="')
    latitude = float(waypoints[start : start + 11])
    moved = f"{waypoints[:start]}{latitude + 0.01:.8f}{waypoints[start + 11 :]}"
    deliver(root, moved.replace(">X001<", ">Gate<"), "garmin.gpx")
    deliver(root, LAB)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    sites = read_csv(root / "results/rounds/r1/observations.csv")
    assert sites["moved_m"][0] == pytest.approx(1112, abs=3)
    assert "Gate is no site" in said(root)
    assert not problems(root)


def test_the_summary_and_the_run_show_what_was_read(root, caplog):
    deliver(root, "Depth 0-30 cm\n\n" + LAB.rename(columns={"carbon": "carbon (kg/m2)"}).to_csv())
    estimates(root)
    (reading,) = summary(root)["readings"]
    figures = {"results": 12, "least": 10, "median": 65, "largest": 120, "depth": "0-30 cm"}
    assert reading.items() >= figures.items()
    line = "carbon from lab.csv: 12 results, t/ha (from kg/m2), 0-30 cm; least 10, median 65,"
    assert line in caplog.text
