"""What `stratawise run` shows: the scripts' messages and, on a terminal, a bar of the jobs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from stratawise.workflow.console import MARK_VARIABLE, PROGRESS_VARIABLE

_BAR_FORMAT = "{bar:24} {n_fmt} of {total_fmt} steps, {elapsed}  {desc}"
_SECONDS_BETWEEN_REDRAWS = 0.25
# Control characters that no message holds. One begins each line that a script has for the user,
# and the other each line that is meant for the progress bar.
_MESSAGE_MARK = "\x1e"
_PROGRESS_MARK = "\x1f"


class RunDisplay:
    """The console during a run. What libraries print is kept for an unexplained failure."""

    def __init__(self) -> None:
        self._has_bar = sys.stderr.isatty()
        self._bar = tqdm(
            total=1,
            bar_format=_BAR_FORMAT,
            leave=False,
            delay=1,
            disable=not self._has_bar,
            dynamic_ncols=True,
        )
        self._held_back: list[str] = []
        self._error_was_shown = False
        self.has_jobs = False
        self.was_interrupted = False

    @property
    def job_variables(self) -> dict[str, str]:
        """The environment variables that make a script mark its lines for this display."""
        progress_mark = _PROGRESS_MARK if self._has_bar else ""
        return {MARK_VARIABLE: _MESSAGE_MARK, PROGRESS_VARIABLE: progress_mark}

    def count(self, finished: int, total: int) -> None:
        """Set the counts of jobs."""
        self.has_jobs = True
        self._bar.total = total
        self._bar.n = finished

    def from_job(self, line: str) -> None:
        """Show a line of a job's output beside the bar or above it, or hold it back."""
        if _PROGRESS_MARK in line:
            activity = line.rpartition(_PROGRESS_MARK)[2]
            self._bar.set_description_str(activity.strip(), refresh=False)
        elif _MESSAGE_MARK in line:
            self._write(line.rpartition(_MESSAGE_MARK)[2])
        else:
            self.hold_back(line)

    def job_was_lost(self, rule: str, status: int) -> None:
        """Say that a job's process has ended without a word."""
        self._write(
            "".join(self._held_back) + f"The step {rule} was ended from outside, or crashed "
            f"(status {status}). If memory ran out, close other programs, or use `--cores 1`.\n"
        )
        self._error_was_shown = True

    def hold_back(self, text: str) -> None:
        """Keep text that is shown only if the run fails and no script says why."""
        self._held_back.append(text)

    def explain_failure(self) -> None:
        """Show what was held back, unless a script has explained the failure."""
        if not self._error_was_shown:
            self._write("".join(self._held_back))

    def _write(self, text: str) -> None:
        """Print above the bar."""
        self._bar.set_description_str("", refresh=False)
        self._bar.clear()
        print(text, end="", file=sys.stderr, flush=True)
        if text.startswith("Error"):
            self._error_was_shown = True

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock going while a job is silent, and remove the bar at the end."""
        done = threading.Event()

        def tick() -> None:
            while not done.wait(_SECONDS_BETWEEN_REDRAWS):
                if self.has_jobs:
                    self._bar.update(0)

        thread = threading.Thread(target=tick)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._bar.close()
