"""The product under Windows's rules, as far as they can be put in here."""

import os
import re
import shutil
import time
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from snakemake import api
from snakemake.settings import types as settings
from snakemake.utils import cmd_exe_quote

import windows_rules
from chain import build, ledger, problems, seal
from helpers import REPOSITORY, configure, deliver, estimates, write_raster, zoned_study
from stratawise import SNAKEFILE, windows
from stratawise.cli.main import main
from stratawise.cli.round_status import command
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError
from stratawise.files import atomic, digests
from stratawise.files.file_access import explain_os_error
from stratawise.workflow.long_lists import expanded
from stratawise.workflow.study import FrameExtent, Study

CLOSE_IT = "is open in another program, such as Excel or QGIS. Close it and run again."


@pytest.fixture
def open_files(monkeypatch):
    return windows_rules.put_in(monkeypatch)


@pytest.fixture(scope="module")
def sealed_study(tmp_path_factory):
    root = build(zoned_study(tmp_path_factory.mktemp("windows")))
    seal(root, "r1")
    sites = pd.read_csv(root / "data/rounds/r1/plan/sample.csv").query("role == 'primary'")
    deliver(root, sites[["site_id"]].assign(carbon=np.arange(40, 52)))
    return root


@pytest.fixture
def root(sealed_study, tmp_path):
    return shutil.copytree(sealed_study, tmp_path / "study")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def commands_for_cmd_exe(root, monkeypatch):
    """Return each job's rule and line, with Snakemake's own quoting for cmd.exe."""
    lines = []

    def note(executor, job_or_group):
        for job in job_or_group.jobs if job_or_group.is_group() else [job_or_group]:
            if job.rule.shellcmd:
                line = job.format_wildcards(job.rule.shellcmd, quote_func=cmd_exe_quote)
                lines.append((job.rule.name, line))

    monkeypatch.setattr("snakemake.executors.dryrun.Executor.printjob", note)
    with api.SnakemakeApi(settings.OutputSettings(dryrun=True)) as snakemake:
        resources = settings.ResourceSettings(cores=1)
        workflow = snakemake.workflow(resources, snakefile=Path(SNAKEFILE), workdir=root)
        workflow.dag(settings.DAGSettings(forceall=True)).execute_workflow(executor="dryrun")
    return lines


def test_every_rule_quotes_every_word():
    for path in (REPOSITORY / "rules").glob("*.smk"):
        for shell in re.findall(r"shell:\n((?: +\".*\n)+)", path.read_text()):
            assert re.findall(r"\{[^}]*(?<!:q)\}", shell) == [], path


def test_commands_suit_cmd_exe_at_any_number_of_tiles_and_field_files(root, monkeypatch, rng):
    python = r"C:\Program Files\R&D (2027)\python.exe"
    monkeypatch.setattr("sys.executable", python)
    monkeypatch.setattr(Study, "extent", FrameExtent(tiles=150, units=10**8))
    pd.DataFrame(rng.random((30, 3)), columns=["x", "y", "carbon"]).to_csv(root / "a & b's.csv")
    configure(root, prior="a & b's.csv", targets={"carbon": {"transform": "sqrt"}})
    names = [f"photograph of site {number} at 50% cover.jpg" for number in range(300)]
    for name in names:
        deliver(root, "", name)

    lines = commands_for_cmd_exe(root, monkeypatch)
    monkeypatch.chdir(root)
    words = {rule: expanded(windows_rules.words_of(line)) for rule, line in lines}
    assert {rule_words[0] for rule_words in words.values()} == {python}
    assert max(len(line) for _, line in lines) < 1500
    assert "prior.path=a & b's.csv" in words["fit_model"]
    assert sum(word.startswith("results/map/tiles/") for word in words["make_design"]) == 150
    assert {Path(word).name for word in words["estimate_round"]} > set(names)


def test_a_result_that_is_open_stops_the_run_before_anything_is_lost(root, open_files, capsys):
    before = contents(root / "results")
    configure(root, allocation={"method": "equal", "n": 15})
    sample = root / "results/design/sample.csv"
    open_files.add(sample)
    arguments = ["run", "-d", str(root), "results/design/sample.csv"]
    assert main(arguments) == 2
    assert capsys.readouterr().err == f"Error: results/design/sample.csv: {CLOSE_IT}\n"
    assert contents(root / "results") == before

    open_files.clear()
    assert main(arguments) == 0
    assert len(pd.read_csv(sample).query("role == 'primary'")) == 15


def test_an_open_sheet_of_the_field_pack_is_restored_once_it_is_closed(root, open_files, capsys):
    sheet = root / "data/rounds/r1/plan/site_list.html"
    original = sheet.read_bytes()
    sheet.chmod(0o644)
    sheet.write_text("the crew's notes")
    sheet.chmod(0o444)
    open_files.add(sheet)
    before = contents(root / "data/rounds")
    assert main(["restore", "r1", "-d", str(root)]) == 2
    assert CLOSE_IT in capsys.readouterr().err
    assert contents(root / "data/rounds") == before

    open_files.clear()
    assert main(["restore", "r1", "-d", str(root)]) == 0
    assert sheet.read_bytes() == original
    assert estimates(root)()["estimate"] == pytest.approx((41.5 + 2 * 45.5 + 3 * 49.5) / 6)
    assert problems(root) == ""


def test_the_read_only_remains_of_a_killed_seal_are_cleared_away(root, open_files):
    staged = ledger(root).staging("r2")
    atomic.write_text(staged / "sample.csv", "site_id\n")
    (staged / "sample.csv").chmod(0o444)
    seal(root, "r2")
    assert not staged.exists()
    assert "r2" in [entry.round for entry in ledger(root).seals()]


def test_a_write_waits_for_a_scanner_but_not_for_excel(tmp_path, open_files, monkeypatch):
    path = tmp_path / "estimates.csv"
    path.write_text("old")
    open_files.add(path)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with pytest.raises(PermissionError) as refused:
        atomic.write_text(path, "new")
    assert explain_os_error(refused.value) == f"{path}: {CLOSE_IT}"
    assert contents(tmp_path) == {path: b"old"}

    monkeypatch.setattr(time, "sleep", lambda seconds: open_files.clear())
    atomic.write_text(path, "new")
    assert contents(tmp_path) == {path: b"new"}


def test_a_file_is_not_written_in_a_folder_that_is_closed_to_others(tmp_path):
    (tmp_path / "usual").mkdir()
    with atomic.replacing(tmp_path / "a.csv") as scratch:
        assert scratch.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
        scratch.touch()


def test_new_content_is_noticed_though_size_and_dates_stay(tmp_path, open_files, monkeypatch):
    path = tmp_path / "dem.tif"
    path.write_bytes(bytes(2_000_000))
    status = path.stat()
    monkeypatch.setattr(digests, "_SETTLED_NANOSECONDS", -1)
    first = digests.DigestCache(tmp_path / "store.json")(path)
    path.write_bytes(b"\1" * 2_000_000)
    monkeypatch.setattr(Path, "stat", lambda path, **options: status)
    assert digests.DigestCache(tmp_path / "store.json")(path) != first


@pytest.mark.parametrize("name", ["CON", "aux", "Nul.2027", "com1"])
def test_a_device_cannot_name_a_round_or_a_target(root, open_files, name):
    with pytest.raises(StratawiseError, match="cannot name a file on Windows"):
        seal(root, name)
    with pytest.raises(StratawiseError, match="cannot name a file on Windows"):
        Study.open(configure(root, targets={name: {}}))
    assert f"my_{name}" in Study.open(configure(root, targets={f"my_{name}": {}})).config.targets


def test_a_study_whose_paths_would_be_too_long_is_refused(root, monkeypatch, capsys):
    monkeypatch.setattr(windows, "has_short_paths", lambda: True)
    written = []
    real_rename = atomic.rename

    def rename(source, target):
        written.append(len(str(source)))
        real_rename(source, target)

    monkeypatch.setattr(atomic, "rename", rename)
    longest_root = root.with_name("s" * (133 - len(str(root.parent))))
    root = root.rename(longest_root)
    assert main(["status", "-d", str(root)]) == 0
    estimates(root)
    assert 245 < max(written) < 260

    assert main(["status", "-d", str(root.rename(f"{root}s"))]) == 2
    assert "Move the study to a shorter path" in capsys.readouterr().err


def test_advice_is_quoted_for_cmd_exe(open_files):
    advice = command(Path(r"C:\R&D\Bob's farm"), "run").strip("`")
    assert windows_rules.words_of(advice) == ["stratawise", "run", "-d", r"C:\R&D\Bob's farm"]


def test_a_file_name_that_a_mac_has_decomposed_is_found(tmp_path):
    decomposed = unicodedata.normalize("NFD", "data/Höhe.tif")
    write_raster(tmp_path / decomposed, np.ones((3, 3)))
    zoned_study(tmp_path, frame={"covariates": {"zone": "data/Höhe.tif"}})
    sources = Study.open(tmp_path).settings(FrameSettings).sources
    assert sources.paths == {"frame.covariates.zone": [os.fspath(tmp_path / decomposed)]}
