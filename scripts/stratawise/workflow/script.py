"""What every script does around its work: arguments, the log, threads, and errors."""

import argparse
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stratawise.errors import StratawiseError
from stratawise.parallel import THREADS_VARIABLE

if TYPE_CHECKING:
    from stratawise.study.context import Study

# `stratawise run` sets this to tell our lines from Snakemake's.
MARK_VARIABLE = "STRATAWISE_MARK"
_SECONDS_BETWEEN_PROGRESS = 15


def tell(text: str) -> None:
    """Show a message on the console."""
    mark = os.environ.get(MARK_VARIABLE, "")
    sys.stderr.write("".join(f"{mark}{line}\n" for line in text.splitlines()))
    sys.stderr.flush()


class _Console(logging.Handler):
    """Warnings at once; progress only while a step takes long."""

    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if (
            record.levelno > logging.INFO
            or time.monotonic() - self._last > _SECONDS_BETWEEN_PROGRESS
        ):
            self._last = time.monotonic()
            tell(
                self.format(record) if record.levelno > logging.INFO else f"  {record.getMessage()}"
            )


def arguments(description: str | None, **required: str) -> argparse.Namespace:
    """The common options, and a required one for each keyword with its help."""
    parser = argparse.ArgumentParser(description=description)
    for name, text in required.items():
        parser.add_argument(
            f"--{name}", required=True, help=text, type=int if name == "tile" else str
        )
    parser.add_argument("-d", "--directory", type=Path, default=Path(), help="the study's folder")
    parser.add_argument("--config", type=Path, help="default: config/config.yaml in that folder")
    parser.add_argument("--log", type=Path, help="file for the log")
    parser.add_argument("--threads", type=int, default=1, help="results do not depend on it")
    return parser.parse_args()


@contextmanager
def running(options: argparse.Namespace, title: str) -> Iterator["Study"]:
    """The study. Bad input ends the script with its message on the console and in the log."""
    os.environ[THREADS_VARIABLE] = str(options.threads)
    # Threaded linear algebra rounds differently for each number of cores. Set before NumPy loads.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    log = logging.getLogger("stratawise")
    log.setLevel(logging.INFO)
    log.addHandler(_Console())
    if options.log:
        options.log.parent.mkdir(parents=True, exist_ok=True)
        log.addHandler(logging.FileHandler(options.log, "w", encoding="utf-8"))
    log.warning(title)
    try:
        from stratawise.study.context import Study

        yield Study.open(options.directory, options.config)
    except StratawiseError as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except OSError as error:
        log.error("Error: %s", error)
        sys.exit(1)
    except Exception:
        log.exception("Error: this is a fault in stratawise. Please report it with these lines.")
        sys.exit(1)
