"""Messages on the console and in a job's log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stratawise.errors import StratawiseError

# `stratawise run` sets this to tell our lines from Snakemake's.
MARK_VARIABLE = "STRATAWISE_MARK"
# On a terminal it sets this too, and puts the lines that begin with its value on its progress bar.
PROGRESS_VARIABLE = "STRATAWISE_PROGRESS"
# Off a terminal: often enough to show life, without flooding a log.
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
        if record.levelno > logging.INFO:
            self._last = time.monotonic()
            tell(self.format(record))
        elif mark := os.environ.get(PROGRESS_VARIABLE):
            tell(mark + record.getMessage())
        elif time.monotonic() - self._last > _SECONDS_BETWEEN_PROGRESS:
            self._last = time.monotonic()
            tell(f"  {record.getMessage()}")


@contextmanager
def logged(title: str, file: Path | None) -> Iterator[None]:
    """Bad input ends the script with its message, on the console and in the log."""
    log = logging.getLogger("stratawise")
    log.setLevel(logging.INFO)
    log.handlers = [_Console()]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        log.addHandler(logging.FileHandler(file, "w", encoding="utf-8"))
    log.warning(title)
    try:
        yield
    except StratawiseError as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except FileNotFoundError as error:
        log.error(
            "Error: %s: not found. Make it first, with `stratawise run`.", error.filename or error
        )
        sys.exit(2)
    except OSError as error:
        log.error("Error: %s", error)
        sys.exit(1)
    except Exception:
        log.exception("Error: this is a fault in stratawise. Please report it with these lines.")
        sys.exit(1)
