"""Methods can improve, and old records still verify."""

import json
import shutil
import subprocess
import sys
import unicodedata
from dataclasses import dataclass, replace

import pytest

import pinned
from chain import build, ledger, problems, revisit, seal, verify
from forger import entries, forge, rehash
from helpers import REPOSITORY, configure, deliver, estimates, zoned_study
from stratawise.analysis.round_analysis import Analysis
from stratawise.fieldwork.ingestion import ingest
from stratawise.files.digests import digest_of
from stratawise.files.results import csv_bytes, read_csv
from stratawise.methods import catalogue
from stratawise.methods.catalogue import CATALOGUE, MethodVersion
from stratawise.methods.site_draw import SiteDraw
from stratawise.methods.variance import ClassicalVariance
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study
from zoned import LAB, MEAN, SE

# For each method, the start of the digest of its constants, and its output for the fixed input.
# Add a line with each new version, and never change one.
PINNED = {
    ("draw", "local_pivotal", 1): ("0f1cb024", ["10970b0d43", "79251d5628"]),
    ("draw", "balanced", 1): ("0f1cb024", ["57cd91c5bd", "a9b729e3ed"]),
    ("draw", "random", 1): ("0f1cb024", ["8ede8bb6fd", "7e9aefc27e"]),
    ("draw", "random_with_replacement", 1): ("0f1cb024", ["8a1a6e6dba", "c99bad4a65"]),
    ("draw", "composite", 1): ("0f1cb024", ["477389e1cb", "d8f471e37a"]),
    ("draw", "local_pivotal", 2): ("8dec25da", ["10970b0d43", "79251d5628", "942eaf79cd"]),
    ("draw", "balanced", 2): ("8dec25da", ["57cd91c5bd", "a9b729e3ed", "519cbe76fb"]),
    ("draw", "random", 2): ("8dec25da", ["8ede8bb6fd", "7e9aefc27e", "3e729f8b7d"]),
    ("draw", "random_with_replacement", 2): (
        "8dec25da",
        ["8a1a6e6dba", "c99bad4a65", "10cc569582"],
    ),
    ("draw", "composite", 2): ("8dec25da", ["477389e1cb", "d8f471e37a", "76855cabbc"]),
    ("variance", "classical", 1): ("44136fa3", [10.0436673, 4.79023542, 10.0436673, 4.79023542]),
    ("variance", "local", 1): ("67fb5594", [9.454458097, 4.031817378, 7.794273374, 3.20797647]),
    ("variance", "composite", 1): ("44136fa3", [10.0436673, 4.79023542, 10.0436673, 4.79023542]),
    ("limits", "student", 1): ("44136fa3", [0, 1.795884819, 1.795884819]),
    ("limits", "skew", 1): ("05560763", [0.5460118568, 4.528659159, 1.795884819]),
    ("regression", "ridge", 1): ("a772ef20", [11.81407703, 1.553781286, 11.94242698, 2.787554342]),
    ("wave_rule", "cheapest", 1): ("cdae820e", [0, 0, 0, 3, 8, 7, 1, 12, 7]),
    ("wave_rule", "cheapest", 2): ("10de775f", [0, 3, 5, 3, 8, 7, 1, 12, 7]),
    ("change", "linearised", 1): ("96bda1c0", [1.053182105, 25, 25, 0.02, "student"]),
    ("change", "linearised", 2): ("96bda1c0", [1.053182105, 25, 25, 0.02, "skew"]),
    ("control", "weighted", 1): ("44136fa3", [0, 0]),
    ("control", "weighted", 2): ("44136fa3", [0.9, 0.1]),
    ("class_limits", "added_site", 1): (
        "44136fa3",
        [0.01620154357, 0.09556024716, 0.0, 0.0711099235, 0.06213520067],
    ),
    ("blinding", "shuffled_ids", 1): (
        "44136fa3",
        ["S3 S7 S9 S11 S0 S5 S12 S4 S8 S1 S2 S10 S6 S13"],
    ),
    ("assay_draw", "random", 1): ("44136fa3", ["S0 S2 S8 S9 S10 S12 S13"]),
    ("two_phase", "regression", 1): ("5d32d53c", [12.06194709, 6.217162424, 3.136431227]),
    ("two_phase", "regression", 2): ("5d32d53c", [12.06194709, 6.217162424, 3.136431227]),
    ("ratio", "linearised", 1): ("44136fa3", [14, 1, 1]),
    ("ratio", "linearised", 2): ("44136fa3", [11, 1000, 1]),
}
SKEWED_LAB = LAB.assign(carbon=LAB["carbon"].replace(12, 60))


def test_every_line_of_the_catalogue_is_pinned():
    assert sorted((line.role, line.name, line.version) for line in CATALOGUE) == sorted(PINNED)


@pytest.mark.parametrize(("role", "name", "version"), PINNED)
def test_a_method_keeps_its_constants_and_its_output(role, name, version):
    constants, output = PINNED[role, name, version]
    method = catalogue.look_up(role, name, version)
    assert digest_of(method.recorded().constants).startswith(constants)
    expected = [item if isinstance(item, str) else pytest.approx(item, rel=1e-8) for item in output]
    assert getattr(pinned, role)(method.functions) == expected


@dataclass(frozen=True)
class OtherDraw(SiteDraw):
    def first_wave(self, units, strata, reserves, seed, ground=None):
        return super().first_wave(units, strata, reserves, seed + 1, ground)


@dataclass(frozen=True)
class FourfoldVariance(ClassicalVariance):
    factor: float = 4

    def estimator(self, group, correction, spread=None):
        return super().estimator(group, self.factor * correction)


def test_old_and_new_records_verify_under_second_versions(root, tmp_path, monkeypatch):
    deliver(root, LAB)
    assert estimates(root)()["se"] == pytest.approx(SE)
    later = [
        MethodVersion("draw", "random", 3, OtherDraw("random")),
        MethodVersion("variance", "classical", 2, FourfoldVariance(), beside=("local", 1)),
    ]
    monkeypatch.setattr(catalogue, "CATALOGUE", CATALOGUE + later)

    new = seal(build(root), "r2")
    deliver(root, LAB, round_name="r2")
    assert (new.manifest.methods.draw.version, new.manifest.methods.variance.version) == (3, 2)
    assert new.manifest.methods.variance.constants == {"factor": 4}
    assert new.seal.fingerprint != ledger(root).seals("r1")[0].fingerprint
    assert estimates(root, "r2")()["se"] == pytest.approx(2 * SE)
    assert estimates(root)()["se"] == pytest.approx(SE)
    assert len(ledger(root).estimates("r1")) == 1
    assert not problems(root)
    assert not problems(shutil.copytree(REPOSITORY / "tests/fixtures/format-2", tmp_path / "old"))

    monkeypatch.setattr(catalogue, "CATALOGUE", CATALOGUE)
    assert '"random" in version 3, which is of a later stratawise' in problems(root)


def test_a_recorded_change_keeps_its_version_until_it_is_amended(tmp_path, monkeypatch):
    first_versions = [line for line in CATALOGUE if line.version == 1]
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(catalogue, "CATALOGUE", first_versions)
        root = build(zoned_study(tmp_path))
        seal(root, "r1")
        deliver(root, SKEWED_LAB)
        estimates(root)
        revisit(root, "r2", "r1")
        deliver(root, LAB, round_name="r2")
        student = estimates(root, "r2")("change")
    assert student["upper"] - student["estimate"] == pytest.approx(
        student["estimate"] - student["lower"]
    )
    assert estimates(root, "r2")("change")["lower"] == student["lower"]

    configure(root, rounds={"r2": {"amendment": "Limits that allow for skewness."}})
    skewed = estimates(root, "r2")("change")
    assert skewed["lower"] < student["lower"] - student["se"]
    assert skewed["upper"] == pytest.approx(student["upper"])
    assert ledger(root).last_estimate("r2").methods.change.version == 2
    assert not problems(root)


@pytest.fixture
def estimated(root):
    deliver(root, SKEWED_LAB)
    estimates(root)
    shutil.rmtree(root / "results")
    return root


def forge_entry(root, change):
    rehash(root, lambda entry: change(entry) if entry["event"] == "estimate" else None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry: entry["methods"]["limits"]["constants"].update(allowance=0), "constants"),
        (lambda entry: entry["methods"]["limits"].update(name="student"), 'plan has "skew"'),
        (lambda entry: entry["methods"]["change"].update(version=1), "the plan fixed"),
        (lambda entry: entry.pop("methods"), "lacks its methods"),
        (lambda entry: entry.pop("site_results"), "lacks its methods or its archived results"),
        (lambda entry: entry.update(format_version=2), "older format"),
    ],
)
def test_a_forger_cannot_choose_the_methods(estimated, change, message):
    forge_entry(estimated, change)
    assert message in problems(estimated)


def test_a_forged_table_of_results_fails(estimated):
    def lowered(content):
        table = read_csv(content)
        return csv_bytes(table.replace(60, 12))

    forge(estimated, "r1", "site_results", lowered)
    assert "for site S012" in problems(estimated)


@pytest.mark.parametrize(("factor", "holds"), [(1 + 1e-10, True), (1 + 1e-6, False)])
def test_reading_again_allows_for_rounding_alone(estimated, monkeypatch, factor, holds):
    def scaled(*arguments):
        read = ingest(*arguments)
        return replace(read, values=read.values.assign(value=factor * read.values["value"]))

    monkeypatch.setattr("stratawise.audit.reading_check.ingest", scaled)
    report = verify(estimated)
    assert (not report.problems) == holds and not report.notes


def test_a_failed_reading_names_the_libraries_of_its_time(estimated, monkeypatch):
    assert {"python-calamine", "charset-normalizer"} < set(entries(estimated)[-1]["software"])
    forge_entry(estimated, lambda entry: entry["software"].update(pint="0.1"))

    def doubled(*arguments):
        read = ingest(*arguments)
        return replace(read, values=read.values.assign(value=2 * read.values["value"]))

    monkeypatch.setattr("stratawise.audit.reading_check.ingest", doubled)
    assert "install pint==0.1" in problems(estimated)


def test_a_record_may_lack_the_statistics_of_a_later_release(estimated, monkeypatch):
    rows = Analysis.rows

    def with_another_statistic(analysis, target):
        for row in rows(analysis, target):
            yield row
            if row.statistic == "size":
                yield replace(row, statistic="harmonic_mean")

    monkeypatch.setattr(Analysis, "rows", with_another_statistic)
    assert not problems(estimated)
    assert estimates(estimated)("harmonic_mean")["n"] == 12
    assert ledger(estimated).last_estimate("r1").extends == 2
    assert not problems(estimated)


@pytest.mark.parametrize(("written", "found"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_name_is_the_same_in_either_form_of_unicode(tmp_path, written, found):
    root = build(zoned_study(tmp_path))
    name = "Frühjahr"
    seal(root, name)
    path = deliver(root, LAB, unicodedata.normalize(written, "Prüfbericht.csv"), name)
    estimates(root, name)
    path.rename(path.with_name(unicodedata.normalize(found, path.name)))
    folder = path.parents[1]
    folder.rename(folder.with_name(unicodedata.normalize("NFD", name)))
    report = verify(root)
    assert (report.problems, report.notes) == ([], [])

    assert RoundFolders(Study.open(root)).with_results == [name]
    assert estimates(root, name)()["estimate"] == pytest.approx(MEAN)
    assert len(ledger(root).estimates()) == 1


def test_records_are_written_back_as_they_were_read():
    for path in REPOSITORY.glob("tests/fixtures/format-*/data/rounds/ledger.jsonl"):
        root = path.parents[2]
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        assert [entry.to_json() for entry in ledger(root).entries()] == lines
    assert lines


def test_estimates_are_recomputed_without_any_reader_model_or_search():
    code = "import sys, stratawise.audit.estimate_check; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = [name.removeprefix("stratawise.") for name in loaded if name.startswith("stratawise.")]
    packages = {name.partition(".")[0] for name in ours}
    assert not packages & {"models", "strata", "simulation", "report", "workflow"}
    assert not {"fieldwork.ingestion", "files.reader", "files.table"} & set(ours)
