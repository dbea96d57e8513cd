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

# Control characters that no message holds. One begins each line from our scripts, and the other
# each line that is meant for the progress bar.
_MESSAGE_MARK = "\x1e"
_PROGRESS_MARK = "\x1f"
# With only these flags a run is an ordinary one. Any other gets all of Snakemake's own output.
_ORDINARY_FLAG = re.compile(r"-[cj]\w*|-[FfRk]|--(cores|jobs|force\w*|keep-going)(=.*)?")
_CORES_FLAG = re.compile(r"-[cj]\w*|--(cores|jobs|profile)(=.*)?")


def run(root: Path, arguments: list[str]) -> int:
    """Run the workflow on a study with the user's targets and flags. Return the exit status."""
    flags = [argument for argument in arguments if argument.startswith("-")]
    # The user's arguments come first, since several of Snakemake's flags take all that follows.
    all_arguments = [*arguments, *_added_arguments(root, flags)]
    if not all(_ORDINARY_FLAG.fullmatch(flag) for flag in flags):
        command = [sys.executable, "-m", "snakemake", *all_arguments]
        return subprocess.run(command, check=False).returncode

    command = [sys.executable, "-m", "stratawise.cli.quick_snakemake", *all_arguments]
    exit_status = _run_quietly(command)
    if exit_status == 0:
        from stratawise.cli.status import describe
        from stratawise.workflow.study import Study

        status_lines = describe(Study.open(root))
        print("\n" + "\n".join(status_lines))
    return exit_status


def _added_arguments(root: Path, user_flags: list[str]) -> list[str]:
    """Return the arguments for Snakemake that the user need not give."""
    added = ["--snakefile", SNAKEFILE, "--directory", str(root.resolve()), "--rerun-incomplete"]
    if not any(_CORES_FLAG.fullmatch(flag) for flag in user_flags):
        added += ["--cores", "all"]
    if "--scheduler" not in user_flags:
        # The default starts a solver for every choice of job, which takes longer than small jobs.
        added += ["--scheduler", "greedy"]
    return added


def _run_quietly(command: list[str]) -> int:
    """Run Snakemake with a progress bar and our scripts' messages. Return its exit status.

    Snakemake's own output is shown only if it fails and no script says why.
    """
    bar = ProgressBar()
    environment = os.environ | {
        MARK_VARIABLE: _MESSAGE_MARK,
        PROGRESS_VARIABLE: _PROGRESS_MARK if bar.shown else "",
        "PYTHONIOENCODING": "utf-8",
    }
    snakemake_lines = []
    error_was_shown = False
    process = subprocess.Popen(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
    with process, bar.ticking():
        # The closing lines need this module. It loads while Snakemake starts, and not after it.
        import_module("stratawise.cli.status")
        assert process.stdout is not None
        for line in process.stdout:
            if _PROGRESS_MARK in line:
                bar.describe(line.rpartition(_PROGRESS_MARK)[2])
            elif _MESSAGE_MARK in line or line.startswith("Nothing to be done"):
                message = line.rpartition(_MESSAGE_MARK)[2]
                bar.write(message)
                if message.startswith("Error"):
                    error_was_shown = True
            else:
                bar.follow(line)
                snakemake_lines.append(line)
    if process.returncode and not error_was_shown:
        print(_explain_failure("".join(snakemake_lines)), end="", file=sys.stderr)
    return process.returncode


def _explain_failure(snakemake_output: str) -> str:
    """Return our own message for a failure that users often meet, or else Snakemake's output."""
    unknown_target = re.search(r"No rule to produce (\S+)", snakemake_output)
    if unknown_target:
        return (
            f'Error: there is no target "{unknown_target[1]}". Choose from map, design, rehearse, '
            "compare and estimate, or name a file of the results.\n"
        )
    if "LockException" in snakemake_output:
        return (
            "Error: another run is using this study, or one was killed. If none is running, "
            "use `stratawise run --unlock` once.\n"
        )
    return snakemake_output
