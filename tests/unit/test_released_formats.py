"""What users stored with a release."""

import shutil
import tarfile

import pandas as pd
import pytest
import shapely

from chain import ledger, problems, revisit, verify
from forger import forge
from helpers import REPOSITORY, configure, deliver, estimates
from stratawise.audit.agreement import first_difference
from stratawise.audit.sealed_round import BOUNDARY, EXCLUDED, SealedRound
from stratawise.files.results import csv_bytes, read_csv
from stratawise.workflow.seal_commands import extend_round
from stratawise.workflow.study import Study
from zoned import mend_the_reader, summary

FIXTURES = REPOSITORY / "tests/fixtures"


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "format-1", tmp_path / "study")


def recorded(root, entry):
    return read_csv(root / f"data/rounds/{entry.round}/archive/{entry.estimates}.csv")


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_released_studies_still_verify_and_estimate(tmp_path, fixture):
    root = shutil.copytree(fixture, tmp_path / "study")
    assert not problems(root)
    latest = {entry.round: entry for entry in ledger(root).estimates()}
    assert latest
    for name, entry in latest.items():
        estimates(configure(root, reporting=entry.reporting), name)
        again = read_csv(root / f"results/rounds/{name}/estimates.csv")
        assert first_difference(recorded(root, entry), again) is None
    assert not problems(root)


@pytest.mark.parametrize("name", ["spread", "again", "bulked", "adopted"])
def test_forged_estimates_of_format_1_fail(old, name):
    forge(
        old,
        name,
        "estimates",
        lambda text: csv_bytes(read_csv(text).eval("estimate = estimate * 1.001")),
    )
    assert f"Round {name}: when entry" in problems(old)


def test_format_1_verifies_under_another_reader_until_it_is_amended(old, monkeypatch):
    entry = ledger(old).last_estimate("random")
    mean = recorded(old, entry)["estimate"][0]
    mend_the_reader(monkeypatch)
    report = verify(old)
    assert not report.problems
    note = next(note for note in report.notes if note.startswith("Round random"))
    assert f"{mean:.7g}" in note and f"{2 * mean:.7g}" in note
    assert estimates(configure(old, reporting={"confidence": 0.8}), "random")()[
        "estimate"
    ] == pytest.approx(mean)
    assert f"{2 * mean:.7g}" in summary(old, "random")["warnings"][0]
    configure(old, rounds={"random": {"amendment": "Read again."}})
    assert estimates(old, "random")()["estimate"] == pytest.approx(2 * mean)
    assert not problems(old)


def test_a_round_of_format_1_can_be_revisited(old):
    assert revisit(old, "third", "spread").manifest.format_version == 1
    deliver(
        old, (old / "data/rounds/spread/field/simulated_lab.csv").read_text(), round_name="third"
    )
    assert estimates(old, "third")("change")["estimate"] == pytest.approx(0, abs=1e-9)
    assert not problems(old)


def test_misread_rounds_verify_with_the_figures_that_they_recorded(tmp_path, shared):
    with tarfile.open(shared / "released/misread.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    root = tmp_path / "misread"
    report = verify(root)
    assert (len(report.confirmed), report.problems) == (7, [])
    for entry in ledger(root).estimates():
        assert estimates(root, entry.round)()["estimate"] == pytest.approx(
            recorded(root, entry)["estimate"][0]
        )
    assert not problems(root)


def extend_and_estimate(old, name, rng):
    configure(old, rounds={name: {"complete": True}})
    before, sealed = estimates(old, name)(), SealedRound.open(name, ledger(old).path)
    wave = extend_round(Study.open(old), name, sites=2 * len(sealed.plan.strata)).plan
    boundary, excluded = sealed.shape(BOUNDARY), sealed.shape(EXCLUDED)
    for shape, inside in ((boundary, True), (excluded, False)):
        assert shape is None or (shapely.contains_xy(shape, wave.sites[["x", "y"]]) == inside).all()
    ids = wave.composites or wave.sites["site_id"][wave.sites["role"] == "primary"]
    first_wave = pd.read_csv(old / f"results/rounds/{name}/observations.csv")
    results = {
        target: rng.uniform(1, 2, len(ids)) * first_wave[target].mean() for target in wave.targets
    }
    deliver(old, pd.DataFrame({"site_id": ids} | results), "second.csv", name)
    assert estimates(old, name)()["n"] == before["n"] + len(ids), name


def test_rounds_of_format_1_can_be_extended(old, rng):
    for name in ("again", "random", "bulked", "adopted", "list"):
        extend_and_estimate(old, name, rng)
    assert not problems(old)
