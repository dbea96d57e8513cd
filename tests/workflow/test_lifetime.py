"""A run's jobs share warm processes, which end when the run does."""

import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from helpers import command, zoned_study
from stratawise.workflow.lifetime import killed_runs, marked_as_running
from stratawise.workflow.worker_pool import WorkerLostError, WorkerPool

SAMPLE = "results/design/sample.csv"


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    """The deadline only keeps a failing test from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start_designing(root, *flags):
    """Start a run, and return it with its processes once it has begun the design."""
    (root / "results/logs/make_design.log").unlink(missing_ok=True)
    words = [sys.executable, "-m", "stratawise", "run", "-d", root, SAMPLE, *flags]
    run = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until((root / "results/logs/make_design.log").exists)
    return run, psutil.Process(run.pid).children(recursive=True)


def test_nothing_outlives_a_run_and_the_next_goes_on(tmp_path):
    root = zoned_study(tmp_path)
    run, jobs = start_designing(root)
    # A job that would never end by itself.
    jobs[0].suspend()
    run.terminate()
    assert run.wait() == 130
    assert len(jobs) == 1 and is_gone(jobs[0])

    for flags in ([], ["--printshellcmds"]):
        run, jobs = start_designing(root, *flags)
        run.kill()
        assert run.wait() == -signal.SIGKILL
        wait_until(lambda jobs=jobs: all(map(is_gone, jobs)))
        assert list(root.glob(".snakemake/locks/*"))

    assert "Building the frame" not in command("run", "-d", root, SAMPLE)
    assert len(pd.read_csv(root / SAMPLE).query("role == 'primary'")) == 12
    assert killed_runs(root) == []


def test_a_living_run_keeps_its_lock(tmp_path):
    with marked_as_running(tmp_path):
        killed = tmp_path / ".snakemake/stratawise/runs/1"
        killed.touch()
        assert killed_runs(tmp_path) == []
    assert killed_runs(tmp_path) == [killed]


def test_a_process_serves_job_after_job_and_is_replaced_if_it_dies(tmp_path):
    script = tmp_path / "job.py"
    script.write_text(
        "import os, sys\n"
        "print(os.getpid(), sys.argv[2], flush=True)\n"
        "if sys.argv[1] == 'die':\n"
        "    os._exit(9)\n"
        "sys.exit(int(sys.argv[1]))\n"
    )
    pool = WorkerPool({})
    lines = []

    def run(ending):
        with pool.borrowed(str(script)) as worker:
            return worker.run([str(script), ending, "Maas étude"], lines.append)

    assert [run("2"), run("0")] == [2, 0]
    with pytest.raises(WorkerLostError):
        run("die")
    assert run("0") == 0
    pool.close()
    process_ids = [int(line.removesuffix(" Maas étude\n")) for line in lines]
    assert process_ids[0] == process_ids[1] == process_ids[2] != process_ids[3]
    assert not any(map(psutil.pid_exists, process_ids))
