"""The rules' commands are a true record, and the scripts need no study."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
import yaml

from chain import build, run_script, seal
from helpers import MEUSE, REPOSITORY, command, command_in_process, configure, deliver, meuse_study
from stratawise.errors import StratawiseError

SCRIPTS = REPOSITORY / "scripts"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """With a boundary, two waves, a comparison and a round, so that every kind of job has run."""
    root = meuse_study(tmp_path_factory.mktemp("scripts") / "study")
    path = root / "config/config.yaml"
    config = yaml.safe_load(path.read_text())
    del config["targets"]["cadmium"]
    config["frame"]["boundary"] = "data/outline.gpkg"
    config["targets"]["zinc"]["precision"] = {"cv": 0.1}
    config["allocation"] = {"waves": 2}
    config["compare"] = {
        "repeats": 10,
        "designs": {"plain": {"targets": {"zinc": {"nearest": 20}}, "allocation": {"waves": 1}}},
    }
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    gpd.GeoSeries([shapely.Point(179_900, 331_500).buffer(1200)], crs=28992).to_file(
        root / "data/outline.gpkg"
    )
    build(root)
    run_script("simulate_field", root)
    seal(root, "r1")
    deliver(root, pd.read_csv(root / "results/rehearsal/field/simulated_results.csv"))
    shutil.move(root / "results", root.with_name("by defaults"))
    command("run", "-d", root, "all", "compare")
    return root


def test_the_scripts_alone_draw_the_workflows_sample(study, tmp_path):
    for old, new in (("dist.tif", "a.tif"), ("soil.tif", "b.tif"), ("points.csv", "c.csv")):
        shutil.copyfile(MEUSE / old, tmp_path / new)
    shutil.copyfile(study / "data/outline.gpkg", tmp_path / "d.gpkg")
    shutil.copyfile(study / "config/config.yaml", tmp_path / "e.yaml")
    dist, outline = "frame.covariates.dist=a.tif", "frame.boundary=d.gpkg"
    for line in (
        f"build_frame --tile 0 --sources {dist} frame.covariates.soil=b.tif {outline} --output f",
        f"fit_model --target zinc --sources {dist} prior.path=c.csv --frame f --model m",
        "predict_tile --target zinc --tile 0 --frame f --model m --output p",
        "make_design --frame f --models m --maps p --units u --strata s --ground g --summary z",
        "draw_sample --units u --strata s --ground g --table sites.txt --layer sites.gpkg",
    ):
        name, *arguments = line.split()
        subprocess.run(
            [sys.executable, SCRIPTS / f"{name}.py", "--config", "e.yaml", *arguments],
            cwd=tmp_path,
            check=True,
        )
    assert (tmp_path / "sites.txt").read_text() == (study / "results/design/sample.csv").read_text()
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_the_comparison_is_named_after_a_round_is_sealed_too(study):
    assert "Comparison report: " in command_in_process("status", "-d", study)


def jobs_of(root):
    """Each job's inputs, outputs and command, as a dry run prints them."""
    text = command("run", "-d", root, "all", "compare", "--forceall", "-n", "-p")
    for block in re.split(r"^ *(?:local)?rule ", text, flags=re.MULTILINE)[1:]:
        if shell := re.search(r"Shell command: (.*scripts.*)", block):
            inputs, outputs = (
                re.search(rf"{key}: (.*)", block)[1].split(", ") for key in ("input", "output")
            )
            yield inputs, outputs, shlex.split(shell[1])


def test_each_command_works_with_nothing_but_what_its_rule_names(study, tmp_path, monkeypatch):
    jobs = list(jobs_of(study))
    not_run = {path.stem for path in SCRIPTS.glob("*.py")} - {Path(job[2][1]).stem for job in jobs}
    for_tiled_maps = {"fit_model", "predict_tile", "write_maps"}
    for_large_grids = {"design_subsample", "label_tile", "join_design"}
    assert not_run == for_tiled_maps | for_large_grids | {"report_rehearsal"}
    for k, (inputs, outputs, words) in enumerate(jobs):
        assert set(inputs + outputs) <= {word.rpartition("=")[2] for word in words}
        for name in inputs:
            (copy := tmp_path / str(k) / name).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (study / name).is_dir() else shutil.copyfile)(study / name, copy)
        monkeypatch.chdir(tmp_path / str(k))
        script = import_module(Path(words[1]).stem).script
        script.run(script.parse(words[2:]))
        for name in outputs:
            assert Path(name).exists()
            if name.endswith(".csv"):
                assert Path(name).read_text() == (study / name).read_text()


def test_the_defaults_are_the_rules_paths(study, tmp_path):
    root = shutil.copytree(study, tmp_path / "copy", ignore=shutil.ignore_patterns("results"))
    shutil.copytree(study.with_name("by defaults"), root / "results")
    for name in ("report_design", "simulate_wave", "estimate_rehearsal", "report_rehearsal"):
        run_script(name, root)
    run_script("write_strata", root)
    for name in ("estimate_round", "report_round", "annex_round"):
        run_script(name, root, "--round", "r1")
    for name in ("compare_strata", "compare_surveys"):
        run_script(name, root, "--run", "plain-3")
    run_script("report_comparison", root)
    made, by_rules = (
        {
            p.relative_to(one)
            for p in one.glob("results/**/[!.]*.*")
            if p.suffix not in (".log", ".tsv")
        }
        for one in (root, study)
    )
    assert made == by_rules
    for name in ("design/summary.json", "compare/comparison.csv", "rounds/r1/estimates.csv"):
        assert (root / "results" / name).read_text() == (study / "results" / name).read_text()


def test_files_of_different_frames_are_not_mixed(study, tmp_path):
    root = shutil.copytree(study, tmp_path / "copy")
    config = yaml.safe_load((root / "config/config.yaml").read_text())
    run_script(
        "build_frame", configure(root, frame=config["frame"] | {"keep": "dist < 0.5"}), "--tile", 0
    )
    with pytest.raises(StratawiseError, match="map of zinc is missing or out of date"):
        run_script("make_design", root)
    with pytest.raises(StratawiseError, match=r'reads no "frame.boundry". Did you mean'):
        run_script("build_frame", root, "--tile", 0, "--sources", "frame.boundry=a")
