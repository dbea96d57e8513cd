"""Other kinds of study through Snakemake."""

import math
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from chain import seal
from helpers import (
    command,
    command_in_process,
    configure,
    deliver,
    estimates,
    lookup,
    write_raster,
    zoned_study,
)
from stratawise import limits


def test_the_voorst_sample_matches_r_survey(tmp_path, shared, reference):
    expected = reference["voorst_sample"]
    sample = pd.read_csv(shared / "data/voorst/sample.csv").rename(columns={"row": "site_id"})
    sample.to_csv(path := tmp_path / "sample.csv", index=False)
    configure(
        tmp_path,
        frame={"table": str(shared / "data/voorst/grid.csv")},
        targets={"som": {"unit": "g/kg"}},
        strata={"method": "given", "by": ["stratum"]},
        selection={"method": "random_with_replacement"},
        estimation={"interval": "student"},
        reporting={
            "quantiles": [0.5, 0.8],
            "thresholds": {"som": 100},
            "subareas": {"east": "x > 204500"},
        },
    )
    assert "adopted" in command_in_process("seal", "r1", "-d", tmp_path, "--sample", path)
    deliver(tmp_path, sample[["site_id", "som"]])
    assert "mean 86.3 g/kg (95% interval 74.5 to 98.1)" in command("run", "-d", tmp_path)
    found = lookup(tmp_path / "results/rounds/r1/estimates.csv")
    figures = [expected["mean"], expected["se"], *expected["ci95_n_minus_h"]]
    assert list(found()[["estimate", "se", "lower", "upper"]]) == pytest.approx(figures)
    assert found("design_effect")["estimate"] == pytest.approx(expected["design_effect"])
    for p, *quantile in zip(*expected["quantiles"].values(), strict=True):
        assert list(found(f"quantile_{p}")[["estimate", "lower", "upper"]]) == pytest.approx(
            quantile
        )
    for row, key in (
        (found("share_above_100"), "share_above_100"),
        (found(domain="subarea:east"), "subarea_x_above_204500"),
    ):
        assert list(row[["estimate", "se"]]) == pytest.approx(list(expected[key].values()))
    for name, change, column, key in (
        ("r2", {"estimation": {"degrees_of_freedom": "satterthwaite"}}, "df", "satterthwaite_df"),
        ("r3", {"selection": {"method": "random"}}, "se", "se_with_fpc"),
    ):
        seal(configure(tmp_path, **change), name, sample=path)
        deliver(tmp_path, sample[["site_id", "som"]], round_name=name)
        assert estimates(tmp_path, name)()[column] == pytest.approx(expected[key])


def test_tiles_are_jobs_and_a_run_resumes_with_those_it_has(tmp_path, rng):
    write_raster(tmp_path / "a.tif", np.ones((300, 300)), corner=(0, 3000), crs=None)
    points = pd.DataFrame(rng.random((30, 3)) * 3000, columns=["x", "y", "z"])
    points.to_csv(tmp_path / "points.csv")
    configure(
        tmp_path,
        frame={"covariates": {"a": "a.tif"}, "tile_cells": 1},
        prior="points.csv",
        targets={"z": {"transform": "sqrt"}},
    )
    command("run", "-d", tmp_path, "results/map/tiles/z/0.parquet")
    output = command("run", "-d", tmp_path, "map")
    assert "Mapping z, part 2" in output and "Mapping z\n" not in output
    assert (tmp_path / "results/map/z_variance.tif").exists()


def test_a_large_grid_gets_its_strata_in_a_job_for_each_tile(tmp_path):
    side = math.isqrt(limits.UNITS_IN_MEMORY) + 1
    zones = np.broadcast_to(1 + (np.arange(side) >= 400), (side, side)).astype("uint8")
    write_raster(tmp_path / "zones.tif", zones, tiled=True, compress="deflate")
    configure(
        tmp_path,
        frame={"covariates": {"zone": {"path": "zones.tif", "categorical": True}}},
        targets={"z": {}},
        strata={"method": "given", "by": ["zone"]},
        allocation={"method": "proportional", "n": 20},
    )
    output = command("run", "-d", tmp_path, "results/design/sample.csv")
    assert "Mapping the strata, part 2" in output
    strata = pd.read_csv(tmp_path / "results/design/strata.csv")
    assert list(strata["size"]) == [400 * side, (side - 400) * side]
    sites = pd.read_csv(tmp_path / "results/design/sample.csv").query("role == 'primary'")
    assert list(sites["stratum"]) == list(zones.ravel()[sites["unit_id"] - 1])
    assert (1 / sites["inclusion_probability"]).sum() == pytest.approx(side**2)


def test_another_workflow_imports_ours(tmp_path):
    (zoned_study(tmp_path) / "Snakefile").write_text(
        "import stratawise\n"
        "module survey:\n    snakefile: stratawise.SNAKEFILE\n    config: {'allocation': "
        "{'n': 15}}\n"
        "use rule * from survey as survey_*\n"
        "rule count:\n    input: 'results/design/sample.csv'\n    output: 'count.txt'\n"
        "    shell: 'grep -c primary {input} > {output}'\n"
    )
    subprocess.run(
        [sys.executable, "-m", "snakemake", "count", "--cores", "2"], cwd=tmp_path, check=True
    )
    assert (tmp_path / "count.txt").read_text() == "15\n"


def test_a_bad_study_does_not_end_the_workflow_that_imports_ours(tmp_path):
    (zoned_study(tmp_path, selektion={}) / "Snakefile").write_text(
        "import stratawise\n"
        "try:\n"
        "    module survey:\n        snakefile: stratawise.SNAKEFILE\n"
        "    use rule * from survey as survey_*\n"
        "except stratawise.StratawiseError as error:\n"
        "    open('problem.txt', 'w').write(error.key)\n"
        "rule own:\n    output: touch('own.txt')\n"
    )
    subprocess.run([sys.executable, "-m", "snakemake", "own", "-c1"], cwd=tmp_path, check=True)
    assert (tmp_path / "problem.txt").read_text() == "selektion"
    assert (tmp_path / "own.txt").exists()


def test_a_new_study_says_what_to_do_next(tmp_path):
    command_in_process("init", root := tmp_path / "new")
    assert (root / "config/config.schema.json").exists()
    status = command_in_process("status", "-d", root)
    assert "data/elevation.tif" in status and "Next: put the files in place" in status
    assert "exists already" in command_in_process("init", root, "--example", status=2)
    assert 'no target "desing"' in command(
        "run", "-d", zoned_study(tmp_path / "other"), "desing", status=1
    )


def test_a_terminal_gets_a_progress_bar_and_the_sites_before_the_reports(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    words = [sys.executable, "-m", "stratawise", "run", "-d", zoned_study(tmp_path)]
    with subprocess.Popen(words, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while part := os.read(ours, 4096):
                shown += part
    assert process.returncode == 0 and b"2 of 6 steps" in shown
    assert shown.index(b"  12 sites") < shown.index(b"Writing the design report")
