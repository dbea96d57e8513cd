"""A bar of the workflow's jobs, with what the running one is doing. Only a terminal shows it."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_BAR_FORMAT = "{bar:24} {n_fmt} of {total_fmt} steps, {elapsed}  {desc}"
_SECONDS_BETWEEN_REDRAWS = 0.25
# Snakemake's lines: the last of its table of jobs, and that after each finished job.
_TOTAL_JOBS = re.compile(r"total +(\d+)\s*")
_FINISHED_JOBS = re.compile(r"(\d+) of \d+ steps")


class ProgressBar:
    """A bar on standard error that counts Snakemake's jobs. `shown` is false off a terminal."""

    def __init__(self) -> None:
        self.shown = sys.stderr.isatty()
        self._bar = tqdm(
            total=1,
            bar_format=_BAR_FORMAT,
            leave=False,
            delay=1,
            disable=not self.shown,
            dynamic_ncols=True,
        )

    def follow(self, line: str) -> None:
        """Take the counts of jobs from a line of Snakemake's."""
        total = _TOTAL_JOBS.fullmatch(line)
        if total:
            self._bar.total = int(total[1])
        finished = _FINISHED_JOBS.match(line)
        if finished:
            self._bar.n = int(finished[1])

    def describe(self, text: str) -> None:
        """Show beside the bar what the running job is doing."""
        self._bar.set_description_str(text.strip(), refresh=False)

    def write(self, line: str) -> None:
        """Print a line above the bar."""
        self.describe("")
        self._bar.clear()
        print(line, end="", file=sys.stderr, flush=True)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock going while a job is silent, and remove the bar at the end."""
        done = threading.Event()

        def tick() -> None:
            while not done.wait(_SECONDS_BETWEEN_REDRAWS):
                self._bar.update(0)

        thread = threading.Thread(target=tick)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._bar.close()
