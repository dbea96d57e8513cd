"""`stratawise run`: Snakemake on the packaged workflow, in this process.

Snakemake is imported late, so that the first warm process loads its libraries meanwhile.
"""

import argparse
import os
import re
from contextlib import closing, nullcontext
from pathlib import Path

from stratawise import SNAKEFILE
from stratawise.cli.progress import RunDisplay
from stratawise.workflow import paths
from stratawise.workflow.console import tell
from stratawise.workflow.lifetime import RUN_VARIABLE, killed_runs, marked_as_running
from stratawise.workflow.worker_pool import WorkerPool

_CORES_FLAG = re.compile(r"-[cj]\w*|--(cores|jobs|profile)(=.*)?")
_CLUSTER_FLAG = re.compile(r"-e|--(executor|profile|workflow-profile)(=.*)?")


def run(root: Path, arguments: list[str]) -> int:
    """Run the workflow on a study with the user's targets and flags. Return the exit status."""
    os.environ[RUN_VARIABLE] = str(os.getpid())
    _unlock_after_a_kill(root)
    has_profile = "SNAKEMAKE_PROFILE" in os.environ or Path("profiles/default").exists()
    may_use_cluster = has_profile or any(map(_CLUSTER_FLAG.fullmatch, arguments))
    options = None if may_use_cluster else _ordinary_options(arguments)
    try:
        # A cluster's jobs go on after a kill, so there the lock must stay.
        with nullcontext() if may_use_cluster else marked_as_running(root):
            if options is None:
                return _run_snakemake_command(root, arguments)
            return _run_ordinarily(root, options)
    except SystemExit as ending:
        return int(ending.code or 0)


def _unlock_after_a_kill(root: Path) -> None:
    """Remove the lock that a killed run has left. Its jobs have ended with it."""
    markers = killed_runs(root)
    if markers:
        from stratawise.cli.local_run import unlock

        unlock(root)
    for marker in markers:
        marker.unlink(missing_ok=True)


def _ordinary_options(arguments: list[str]) -> argparse.Namespace | None:
    """Return the targets and the common flags, or None if there is any other flag."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--cores", "-c", "--jobs", "-j", nargs="?", type=_cores)
    parser.add_argument("--force", "-f", action="store_true")
    parser.add_argument("--forceall", "-F", action="store_true")
    parser.add_argument("--forcerun", "-R", nargs="*", default=[])
    parser.add_argument("--keep-going", "-k", action="store_true")
    try:
        options, others = parser.parse_known_intermixed_args(arguments)
    except argparse.ArgumentError:
        return None
    return None if others else options


def _cores(text: str) -> int | None:
    """Return a number of cores, or None for all."""
    return None if text == "all" else int(text)


def _run_ordinarily(root: Path, options: argparse.Namespace) -> int:
    """Run the jobs in warm processes, with a short account. Return the exit status."""
    display = RunDisplay()
    with closing(WorkerPool(display.job_variables)) as pool:
        pool.prepare([_likely_script(root)])
        from stratawise.cli.local_run import run_locally

        exit_status = run_locally(root, options, pool, display)
    if exit_status == 0:
        from stratawise.cli.status import describe
        from stratawise.workflow.study import Study

        if not display.has_jobs:
            tell("Nothing to be done: the results are up to date.")
        print("\n" + "\n".join(describe(Study.open(root))))
    return exit_status


def _likely_script(root: Path) -> str:
    """Guess which script the run will need first. A wrong guess costs a moment."""
    has_field_files = any(root.glob(paths.FIELD.format(round="*") + "/*"))
    name = "estimate_round.py" if has_field_files else "make_design.py"
    return str(Path(SNAKEFILE).with_name("scripts") / name)


def _run_snakemake_command(root: Path, arguments: list[str]) -> int:
    """Run Snakemake's own command, with all its output and a new process for each job."""
    from snakemake.cli import main

    added = ["--snakefile", SNAKEFILE, "--directory", str(root.resolve()), "--rerun-incomplete"]
    if not any(map(_CORES_FLAG.fullmatch, arguments)):
        added += ["--cores", "all"]
    if "--scheduler" not in arguments:
        added += ["--scheduler", "greedy"]
    # The user's arguments come first, since several of Snakemake's flags take all that follows.
    main([*arguments, *added])
    return 0
