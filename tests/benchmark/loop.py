"""The loop of designing, timed beside the release of format 2 in one run."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pandas as pd

from studies import raster_study

REPOSITORY, RELEASE = Path(__file__).resolve().parents[2], "ca2a483"


class Version:
    def __init__(self, home, folder):
        self.environment, self.folder = os.environ | {"PYTHONPATH": str(home / "scripts")}, folder
        self.python("compileall", "-q", home / "scripts")
        self.python("stratawise.precompile")

    def python(self, *words):
        """The seconds that a module takes."""
        start = time.perf_counter()
        command = [sys.executable, "-m", *map(str, words)]
        subprocess.run(command, env=self.environment, check=True, capture_output=True)
        return time.perf_counter() - start

    def run(self, *targets):
        return self.python("stratawise", "run", "-d", self.folder, *targets, "--cores", 2)

    def example(self, release):
        shutil.rmtree(self.folder, ignore_errors=True)
        shutil.copytree(release / "data", self.folder / "data")
        shutil.copytree(release / "config", self.folder / "config")
        times = {"The example from nothing": self.run()}
        config = self.folder / "config/config.yaml"
        config.write_text(config.read_text().replace("cv: 0.05", "cv: 0.045"))
        times["The same after changing a limit"] = self.run()
        self.python("stratawise", "seal", "r1", "-d", self.folder)
        lab = pd.read_csv(self.folder / "results/rehearsal/field/simulated_results.csv")
        lab.drop(columns="data").to_csv(self.folder / "data/rounds/r1/field/lab.csv", index=False)
        return times | {"A new lab file, to the survey report": self.run()}

    def large(self, _):
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        raster_study(self.folder, 3163, 300, 2)
        seconds = self.run("design")
        jobs = [pd.read_csv(path, sep="\t") for path in self.folder.glob("results/benchmarks/*")]
        memory = pd.to_numeric(pd.concat(jobs)["max_rss"], errors="coerce").max() / 1000
        return {
            "Ten million cells, two targets, 300 points": seconds,
            "Its largest job, GB": memory,
        }


def loop(folder, parts=(("example", 4), ("large", 1))):
    """The two versions take turns, and each figure is the median of its repeats."""
    packed = subprocess.check_output(["git", "-C", REPOSITORY, "archive", RELEASE])
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(release := folder / RELEASE, filter="data")
    versions = {
        RELEASE: Version(release, folder / "old"),
        "now": Version(REPOSITORY, folder / "new"),
    }
    for part, repeats in parts:
        runs = [
            (name, getattr(one, part)(release))
            for _ in range(repeats)
            for name, one in versions.items()
        ]
        table = pd.DataFrame([found for _, found in runs], [name for name, _ in runs])
        for work, (old, new) in table.groupby(level=0, sort=False).median().items():
            print(
                f"| {work} | {new:.3g} | {RELEASE}, {old:.3g} | {old / new:.1f} | share "
                f"{new / old:.2f} |",
                flush=True,
            )
