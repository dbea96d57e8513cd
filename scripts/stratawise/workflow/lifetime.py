"""Nothing outlives `stratawise run`, and a run that was killed does not hinder the next."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from stratawise.workflow import paths

# `stratawise run` puts its process id into this environment variable.
RUN_VARIABLE = "STRATAWISE_RUN"
# Far less than the next run takes to start, so that two runs never write at once.
_SECONDS_BETWEEN_LOOKS = 0.1
_MARKERS = f"{paths.STATE}/runs"


def end_with_the_run() -> None:
    """End this process when the `stratawise run` that started it ends, even by a kill.

    A job on a cluster inherits the variable too, but does not descend from the run.
    """
    run_id = os.environ.pop(RUN_VARIABLE, None)
    if run_id is None:
        return
    for ancestor in psutil.Process().parents():
        if str(ancestor.pid) == run_id:
            threading.Thread(target=_end_after, args=(ancestor,), daemon=True).start()


def _end_after(run: psutil.Process) -> None:
    """Wait for the run to end, and kill this process. Files are written whole or not at all."""
    with suppress(psutil.NoSuchProcess):
        while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    psutil.Process().kill()


@contextmanager
def marked_as_running(root: Path) -> Iterator[None]:
    """Keep a locked file in the study meanwhile. A kill frees the lock, and leaves the file."""
    marker = root.resolve() / _MARKERS / str(os.getpid())
    marker.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(marker):
            yield
    finally:
        marker.unlink(missing_ok=True)


def killed_runs(root: Path) -> list[Path]:
    """Return the markers that killed runs have left, or none while another run is going on."""
    markers = list(root.resolve().glob(f"{_MARKERS}/*"))
    return [] if any(map(_is_held, markers)) else markers


def _is_held(marker: Path) -> bool:
    """Return whether a living process has the lock on a marker."""
    try:
        with FileLock(marker, blocking=False):
            return False
    except Timeout:
        return True
