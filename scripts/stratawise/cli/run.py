"""`stratawise run`: Snakemake on the packaged workflow, with a short account of it."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from stratawise import SNAKEFILE
from stratawise.cli.progress import ProgressBar
from stratawise.workflow.console import MARK_VARIABLE, PROGRESS_VARIABLE

_MARK, _PROGRESS = "\x1e", "\x1f"
# With only these flags a run is an ordinary one. Any other gets all of Snakemake's own output.
_ORDINARY = re.compile(r"-[cj]\w*|-[FfRk]|--(cores|jobs|force\w*|keep-going)(=.*)?")
_SETS_CORES = re.compile(r"-[cj]\w*|--(cores|jobs|profile)(=.*)?")


def run(root: Path, arguments: list[str]) -> int:
    flags = [argument for argument in arguments if argument.startswith("-")]
    # The user's arguments come first, since several of Snakemake's flags take all that follows.
    command = [*arguments, "--snakefile", SNAKEFILE]
    command += ["--directory", str(root.resolve()), "--rerun-incomplete"]
    if not any(map(_SETS_CORES.fullmatch, flags)):
        command += ["--cores", "all"]
    if "--scheduler" not in flags:
        # The default starts a solver for every choice of job, which takes longer than small jobs.
        command += ["--scheduler", "greedy"]
    if not all(map(_ORDINARY.fullmatch, flags)):
        return subprocess.run([sys.executable, "-m", "snakemake", *command], check=False).returncode
    status = _briefly([sys.executable, "-m", "stratawise.cli.quick_snakemake", *command])
    if status == 0:
        from stratawise.cli.status import describe
        from stratawise.workflow.study import Study

        print("\n".join(["", *describe(Study.open(root))]))
    return status


def _briefly(command: list[str]) -> int:
    """Show our scripts' lines. Snakemake's are shown only if it fails and no script says why."""
    held, explained, bar = [], False, ProgressBar()
    marks = {MARK_VARIABLE: _MARK, PROGRESS_VARIABLE: _PROGRESS * bar.shown}
    with (
        subprocess.Popen(
            command,
            env=os.environ | marks | {"PYTHONIOENCODING": "utf-8"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as process,
        bar.ticking(),
    ):
        # For the closing lines: loaded while Snakemake starts, and not after it.
        import_module("stratawise.cli.status")
        for line in process.stdout or ():
            if _PROGRESS in line:
                bar.describe(line.rpartition(_PROGRESS)[2])
            elif _MARK in line or line.startswith("Nothing to be done"):
                text = line.rpartition(_MARK)[2]
                explained |= text.startswith("Error")
                bar.write(text)
            else:
                bar.follow(line)
                held.append(line)
    if process.returncode and not explained:
        output = "".join(held)
        if unknown := re.search(r"No rule to produce (\S+)", output):
            output = (
                f'Error: there is no target "{unknown[1]}". Choose from map, design, rehearse, '
                "compare and estimate, or name a file of the results.\n"
            )
        elif "LockException" in output:
            output = (
                "Error: another run is using this study, or one was killed. If none is running, "
                "use `stratawise run --unlock` once.\n"
            )
        print(output, end="", file=sys.stderr)
    return process.returncode
