"""The example through the real commands, and what each kind of change reruns."""

import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import rasterio

from helpers import REPOSITORY, command, command_in_process, configure, deliver, lookup, meuse_study
from stratawise.code_digest import files_of
from stratawise.workflow.study import Study

DESIGN = {"make_design", "draw_sample", "write_strata", "report_design"}
REHEARSAL = {"simulate_field", "estimate_rehearsal", "report_rehearsal"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = meuse_study(tmp_path_factory.mktemp("example") / "Maas étude")
    return root, command("run", "-d", root)


@pytest.fixture
def root(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "moved")


def pending(root, *arguments, snakefile=REPOSITORY / "Snakefile"):
    """The rules that Snakemake would run."""
    snakemake = [sys.executable, "-m", "snakemake", *arguments, "-n", "-s", snakefile, "-d", root]
    output = subprocess.run(snakemake, capture_output=True, text=True, check=True)
    return set(re.findall(r"rule (\w+):", output.stdout + output.stderr)) - {"all"}


def edit(root, old, new):
    path = root / "config/config.yaml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_whole_chain(finished):
    root, output = finished
    design = root / "results/design"
    summary, strata = (
        json.loads((design / "summary.json").read_text()),
        pd.read_csv(design / "strata.csv"),
    )
    sample = pd.read_csv(design / "sample.csv").query("role == 'primary'")
    assert f"Design: {len(sample)} sites" in output
    assert "zinc: expected CV" in output and "results/rehearsal/report.html" in output
    assert len(output.splitlines()) < 30
    assert list(sample.groupby("stratum").size()) == list(strata["n"])
    assert list(pd.read_parquet(design / "units.parquet")) == [
        "unit_id",
        "x",
        "y",
        "domain",
        "stratum",
        "map_of_zinc",
        "map_of_cadmium",
    ]
    assert summary["targets"]["zinc"]["cv"] <= 0.05 and summary["targets"]["cadmium"]["cv"] <= 0.1
    for target in ("zinc", "cadmium"):
        mean = lookup(root / "results/rehearsal/estimates.csv")(target=target)
        assert abs(mean["estimate"] - mean["true_value"]) < 4 * mean["se"]
    for path in (root / "results/rehearsal").rglob("[!.]*.*"):
        assert path.suffix == ".png" or "simulated" in path.read_text(), path
    logs, records = (
        sorted(p.stem for p in (root / "results" / kind).iterdir())
        for kind in ("logs", "benchmarks")
    )
    assert logs == records and len(logs) == 10
    assert "read the design report" in command("status", "-d", root)


def test_nothing_reruns_after_a_move_a_look_in_a_gis_or_a_setting_for_the_lab(root):
    os.utime(root / "data/meuse/dist.tif")
    with rasterio.open(root / "data/meuse/dist.tif") as raster:
        raster.stats()
    assert (root / "data/meuse/dist.tif.aux.xml").exists()
    edit(root, "study:", "field: {units: {ppm: mg/kg}}\nstudy:")
    edit(root, "study:", "# a comment\nstudy:")
    assert "read the design report" in command_in_process("status", "-d", root)
    assert "Nothing to be done" in command("run", "-d", root)


@pytest.mark.parametrize(
    ("old", "new", "rules"),
    [
        ("cv: 0.05", "cv: 0.04", DESIGN | REHEARSAL),
        ("seed: 314", "seed: 315", DESIGN - {"make_design", "write_strata"} | REHEARSAL),
        ("study:", "reporting: {confidence: 0.9}\nstudy:", REHEARSAL - {"simulate_field"}),
    ],
)
def test_a_setting_reruns_what_it_affects(root, old, new, rules):
    edit(root, old, new)
    assert pending(root) == rules


def test_new_content_with_an_old_date_is_noticed(root):
    path = root / "data/meuse/points.csv"
    path.write_text(path.read_text().replace(",1022,", ",1023,"))
    os.utime(path, (1e9, 1e9))
    assert pending(root) == {"map_target"} | DESIGN | REHEARSAL
    assert "stale" in command_in_process("seal", "r1", "-d", root, status=2)


def test_a_change_is_noticed_without_snakemakes_records(root):
    shutil.rmtree(root / ".snakemake/metadata")
    edit(root, "cv: 0.05", "cv: 0.04")
    assert pending(root) == DESIGN | REHEARSAL


def test_an_edit_to_the_library_reruns_the_stages_that_use_it(root, tmp_path):
    for name in ("scripts", "rules", "envs"):
        shutil.copytree(
            REPOSITORY / name,
            tmp_path / "code" / name,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    snakefile = shutil.copy(REPOSITORY / "Snakefile", tmp_path / "code")
    for name, rules in (
        ("report/templates/survey.html", {"report_rehearsal"}),
        ("strata/moves.py", DESIGN | REHEARSAL),
    ):
        with (tmp_path / "code/scripts/stratawise" / name).open("a") as file:
            file.write("\n# edited\n")
        assert pending(root, snakefile=snakefile) == rules


def test_stages_depend_on_their_own_code():
    def modules(script):
        return {
            f"{path.parent.name}/{path.name}" for path in files_of(REPOSITORY / "scripts" / script)
        }

    assert {"kriging/engine.py", "files/header_row.py"} <= modules("map_target.py")
    assert not [
        name
        for name in modules("map_target.py")
        if name.startswith(("strata/", "planning", "report"))
    ]
    assert {"templates/report.css", "templates/design.html"} <= modules("report_design.py")


def test_one_core_and_a_new_process_for_each_job_draw_the_same_sample(root):
    before = (root / "results/design/sample.csv").read_text()
    shutil.rmtree(root / "results/design")
    command("run", "-d", root, "results/design/sample.csv", "--cores", "1", "--printshellcmds")
    assert (root / "results/design/sample.csv").read_text() == before


def test_sealed_rounds_outlast_everything_else(root):
    lab = pd.read_csv(root / "results/rehearsal/field/simulated_results.csv")
    for name, seed in (("2027", "314"), ("2028", "5")):
        command_in_process("seal", name, "-d", root, "--seed", seed)
        deliver(root, lab, round_name=name)
    assert "Round 2027: estimated" in command("run", "-d", root)
    table = root / "results/rounds/2027/estimates.csv"
    assert lookup(table)()["se"] == lookup(root / "results/rehearsal/estimates.csv")()["se"]
    before, other = table.read_text(), table.stat().st_mtime_ns
    deliver(root, lab.assign(zinc=lab["zinc"] + 1), round_name="2028")
    deliver(root, "site_id,status\nS001,sampled\n", "crew {A1-b2} it's.csv", "2028")
    assert "await" in command_in_process("status", "-d", root)
    assert "has changed" in command_in_process("verify", "-d", root, status=1)
    # Its estimates, its report and its annex.
    assert command("run", "-d", root).count("round 2028") == 3
    assert table.stat().st_mtime_ns == other
    ledger = (root / "data/rounds/ledger.jsonl").read_text()
    table.write_text(before.replace("zinc,all,mean,", "zinc,all,mean,9"))
    command("run", "-d", root)
    assert table.read_text() == before and not pending(root)
    command("run", "-d", root, "--delete-all-output")
    shutil.rmtree(root / "data/meuse")
    configure(
        root, strata={"method": "none"}, estimation={"variance": "classical"}, targets={"lead": {}}
    )
    command("run", "-d", root, "estimate", "--forceall")
    assert (table.read_text(), (root / "data/rounds/ledger.jsonl").read_text()) == (before, ledger)
    assert "The audit trail holds" in command("verify", "-d", root)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("selection:", "selektion:", 'selektion: unknown key. Did you mean "selection"?'),
        ("dist.tif", "dst.tif", "frame.covariates.dist: there is no file"),
    ],
)
def test_a_bad_config_stops_before_any_job(tmp_path, old, new, message):
    edit(meuse_study(tmp_path), old, new)
    output = command("run", "-d", tmp_path, status=2)
    assert message in output and len(output.splitlines()) == 1
    assert not (tmp_path / "results").exists()


def test_a_jobs_message_is_the_last_thing_on_the_console(root):
    path = root / "data/meuse/points.csv"
    path.write_text(path.read_text().replace(",1022,", ",-9999,"))
    output = command("run", "-d", root, "results/map/zinc_prediction.tif", status=1)
    assert 'points.csv, row 2: "-9999" in column "zinc"' in output.splitlines()[-1]


def test_snakemakes_linter_and_report(root):
    assert "Congratulations" in command("run", "-d", root, "--lint")
    command("run", "-d", root, "--report", root / "snakemake.html")
    assert "No site was visited" in (root / "snakemake.html").read_text().replace(
        "no site", "No site"
    )


def test_a_sidecar_that_changes_the_reading_makes_the_design_stale(root):
    note = '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    (root / "data/meuse/dist.tif.aux.xml").write_text(note)
    assert "stale" in Study.open(root).design_fault()
