"""A bar of the workflow's jobs, with what the running one is doing. Only a terminal shows it."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_FORM = "{bar:24} {n_fmt} of {total_fmt} steps, {elapsed}  {desc}"


class ProgressBar:
    def __init__(self) -> None:
        self.shown = sys.stderr.isatty()
        self._bar = tqdm(
            total=1,
            bar_format=_FORM,
            leave=False,
            delay=1,
            disable=not self.shown,
            dynamic_ncols=True,
        )

    def follow(self, line: str) -> None:
        """Take the counts of jobs from a line of Snakemake's."""
        if found := re.fullmatch(r"total +(\d+)\s*", line):
            self._bar.total = int(found[1])
        elif found := re.match(r"(\d+) of \d+ steps", line):
            self._bar.n = int(found[1])

    def describe(self, text: str) -> None:
        self._bar.set_description_str(text.strip(), refresh=False)

    def write(self, line: str) -> None:
        self.describe("")
        self._bar.clear()
        print(line, end="", file=sys.stderr, flush=True)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock going while a job is silent."""
        done = threading.Event()

        def tick() -> None:
            while not done.wait(0.25):
                self._bar.update(0)

        (thread := threading.Thread(target=tick)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._bar.close()
