"""The warm processes of one run. Starting Python and its libraries is most of a small job."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from stratawise.parallel import ONE_THREAD_FOR_LINEAR_ALGEBRA
from stratawise.workflow.console import STATUS_MARK

# A process keeps much of the memory that a large job took. The libraries take under half of this.
_MOST_IDLE_BYTES = 1_000_000_000


class WorkerLostError(Exception):
    """A process ended in the middle of a job."""


class Worker:
    """A process that runs `job_server`."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        # With -P, no file in the user's folder is taken for a module.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "stratawise.workflow.job_server"],
            env={**environment, **ONE_THREAD_FOR_LINEAR_ALGEBRA, "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        self.pid = self._process.pid
        # The scripts that the process has been told to load or to run.
        self.scripts: set[str] = set()

    def _send(self, **request: object) -> None:
        """Send a request. If the process has ended, what it printed says why."""
        with suppress(OSError):
            print(json.dumps(request), file=self._process.stdin, flush=True)

    def load(self, script: str) -> None:
        """Have the process load a script's libraries, and return at once."""
        self.scripts.add(script)
        self._send(load=script)

    def run(self, arguments: list[str], on_line: Callable[[str], None]) -> int:
        """Run a script with its arguments in the present folder, and return its exit status."""
        assert self._process.stdout is not None
        self.scripts.add(arguments[0])
        self._send(folder=str(Path.cwd()), arguments=arguments)
        for line in self._process.stdout:
            if STATUS_MARK in line:
                return int(line.rpartition(STATUS_MARK)[2])
            on_line(line)
        raise WorkerLostError(self._process.wait())

    def _processes(self) -> list[psutil.Process]:
        """Return the living process with its children. On Windows it only launches the real one."""
        if self._process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                launched = psutil.Process(self.pid)
                return [launched, *launched.children(recursive=True)]
        return []

    def is_worth_keeping(self) -> bool:
        """Return whether the process is alive, and holds little memory."""
        try:
            memory = sum(process.memory_info().rss for process in self._processes())
        except psutil.NoSuchProcess:
            return False
        return 0 < memory < _MOST_IDLE_BYTES

    def kill(self) -> None:
        """End the process at once, and wait until it is gone."""
        for process in self._processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()

    def close(self) -> None:
        """End the process and close its pipes. No job may be reading them."""
        self.kill()
        with suppress(OSError), self._process:
            pass


class WorkerPool:
    """Lends out workers, and starts one whenever all are busy. Snakemake limits the jobs."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._environment = {**os.environ, **variables}
        self._lock = threading.Lock()
        self._idle = [Worker(self._environment)]
        self._busy: set[Worker] = set()
        self.is_closed = False

    def prepare(self, scripts: Iterable[str]) -> None:
        """Have an idle worker, or a new one, load these scripts' libraries until it is needed."""
        with self._lock:
            if self.is_closed:
                return
            if not self._idle:
                self._idle.append(Worker(self._environment))
            for script in scripts:
                self._idle[0].load(script)

    @contextmanager
    def borrowed(self, script: str) -> Iterator[Worker]:
        """Yield a worker that has loaded this script, or else the one that was used last."""
        with self._lock:
            if self.is_closed:
                raise WorkerLostError
            self._idle.sort(key=lambda idle: script in idle.scripts)
            worker = self._idle.pop() if self._idle else Worker(self._environment)
            self._busy.add(worker)
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.is_worth_keeping():
                    self._idle.append(worker)
                else:
                    worker.close()

    def close(self) -> None:
        """End all workers, and with them any job that is running."""
        with self._lock:
            self.is_closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()
