"""A Snakemake executor that gives each job's command to a warm process, in place of a shell.

Snakemake finds a plugin's parts by the names `common_settings`, `ExecutorSettings` and `Executor`.
"""

import shlex
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.benchmark import benchmarked, write_benchmark_records
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.real import RealExecutor
from snakemake_interface_executor_plugins.settings import (
    CommonSettings,
    ExecMode,
    ExecutorSettingsBase,
)

from stratawise.cli.progress import RunDisplay
from stratawise.files.file_access import check_not_in_use, remove
from stratawise.workflow.worker_pool import WorkerLostError, WorkerPool

common_settings = CommonSettings(
    non_local_exec=False, implies_no_shared_fs=False, job_deploy_sources=False
)
# These rules' jobs run alone. Meanwhile a second process loads the scripts of the jobs that will be
# its share afterwards, so that no large library is loaded in both.
_LOADED_DURING = {
    "build_frame": ("map_target",),
    "make_design": ("write_strata", "report_design", "report_rehearsal"),
    "estimate_round": ("report_round",),
}
# The columns of a benchmark that Snakemake counts from the start of a process.
_RUNNING_TOTALS = ("cpu_time", "io_in", "io_out")


@dataclass
class ExecutorSettings(ExecutorSettingsBase):  # type: ignore[misc]
    """The run's processes, and where their messages go."""

    pool: WorkerPool | None = None
    display: RunDisplay | None = None


class Executor(RealExecutor):  # type: ignore[misc]
    """Runs each job in a thread that waits for a worker of the pool."""

    def __post_init__(self) -> None:
        self._pool: WorkerPool = self.executor_settings.pool
        self._display: RunDisplay = self.executor_settings.display
        self._threads: list[threading.Thread] = []
        due_jobs = [job for job in self.dag.needrun_jobs() if job.rule.shellcmd]
        # Before any job starts, so that a refused run leaves all results as they were.
        check_not_in_use(path for job in due_jobs for path in _files_of(job))
        self._script_of_rule = {job.name: _arguments_of(job)[0] for job in due_jobs}

    def run_job(self, job: Any) -> None:
        """Start a job, and return at once."""
        # Snakemake's own answer to this signal is to wait for the jobs, however long they take.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        submitted = SubmittedJobInfo(job=job)
        for path in _files_of(job):
            remove(path)
            path.parent.mkdir(parents=True, exist_ok=True)
        self.report_job_submission(submitted)
        if not job.rule.shellcmd:
            self.report_job_success(submitted)
            return
        arguments = _arguments_of(job)
        thread = threading.Thread(target=self._run_and_report, args=(submitted, arguments))
        self._threads.append(thread)
        thread.start()

    def _run_and_report(self, submitted: Any, arguments: list[str]) -> None:
        """Run a job's script, and tell Snakemake how it ended, which would else wait for ever."""
        job = submitted.job
        try:
            with self._pool.borrowed(arguments[0]) as worker, _benchmark(worker.pid, job.benchmark):
                self._prepare_for_jobs_after(job.name)
                status = worker.run(arguments, self._display.from_job)
        except WorkerLostError as error:
            if not self._pool.is_closed:
                self._display.job_was_lost(job.name, *error.args)
                self.report_job_error(submitted)
        except Exception as error:
            self.report_job_error(submitted, msg=str(error))
        else:
            report = self.report_job_error if status else self.report_job_success
            report(submitted)

    def _prepare_for_jobs_after(self, rule: str) -> None:
        due_rules = [name for name in _LOADED_DURING.get(rule, ()) if name in self._script_of_rule]
        if due_rules and self.cores > 1:
            self._pool.prepare(self._script_of_rule[name] for name in due_rules)

    def shutdown(self) -> None:
        """Wait for the jobs that are running."""
        for thread in self._threads:
            thread.join()

    def cancel(self) -> None:
        """End the jobs that are running. Snakemake knows them as incomplete."""
        # Snakemake calls this while it handles an interruption, or a fault of its own.
        self._display.was_interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        self._pool.close()
        self.shutdown()

    @property
    def cores(self) -> Any:
        """The cores of the whole run."""
        return self.workflow.resource_settings.cores

    def get_python_executable(self) -> str:
        """Return the Python that runs the jobs."""
        return sys.executable

    def get_exec_mode(self) -> Any:
        """Return the mode of jobs that run on this machine."""
        return ExecMode.SUBPROCESS


def _arguments_of(job: Any) -> list[str]:
    """Return a job's script and its arguments: its command, without the Python that begins it."""
    # This text is quoted as for a POSIX shell on every system.
    return shlex.split(job.shellcmd)[1:]


def _files_of(job: Any) -> list[Path]:
    """Return all that a job writes."""
    benchmarks = [job.benchmark] if job.benchmark else []
    return [Path(name) for name in (*job.output, *job.log, *benchmarks)]


@contextmanager
def _benchmark(pid: int, path: str | None) -> Iterator[None]:
    """Write a job's benchmark file, without the time and the reading of the jobs before it."""
    with benchmarked(pid) as record:
        at_start = {name: getattr(record, name) for name in _RUNNING_TOTALS}
        yield
    for name, start in at_start.items():
        if start is not None:
            setattr(record, name, getattr(record, name) - start)
    if path:
        write_benchmark_records([record], str(path), False)
