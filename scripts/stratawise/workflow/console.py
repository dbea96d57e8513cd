"""Messages on the console and in a job's log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stratawise.errors import StratawiseError
from stratawise.files.file_access import explain_os_error

# `stratawise run` sets this environment variable. Our lines begin with its value, which sets them
# apart from those of libraries.
MARK_VARIABLE = "STRATAWISE_MARK"
# On a terminal it sets this too, and puts the lines that begin with its value on its progress bar.
PROGRESS_VARIABLE = "STRATAWISE_PROGRESS"
# A warm process ends each job with this control character and the job's exit status.
STATUS_MARK = "\x1d"
# Off a terminal: often enough to show life, without flooding a log.
_SECONDS_BETWEEN_PROGRESS = 15

# The exit status for a problem with the user's input, and for any other failure.
EXIT_BAD_INPUT = 2
EXIT_FAILURE = 1
# What a shell reports for a process that Ctrl-C has ended: 128 and the number of SIGINT.
EXIT_INTERRUPTED = 130


def tell(text: str) -> None:
    """Show a message on the console, marked so that `stratawise run` passes it on."""
    mark = os.environ.get(MARK_VARIABLE, "")
    sys.stderr.write("".join(f"{mark}{line}\n" for line in text.splitlines()))
    sys.stderr.flush()


class _ConsoleHandler(logging.Handler):
    """Shows warnings and errors at once, and takes every lesser record for progress.

    Progress goes to the progress bar. Without a bar, it is shown only after a long silence.
    """

    def __init__(self) -> None:
        super().__init__()
        self._last_shown = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        progress_mark = os.environ.get(PROGRESS_VARIABLE)
        if record.levelno > logging.INFO:
            self._show(self.format(record))
        elif progress_mark:
            tell(progress_mark + record.getMessage())
        elif time.monotonic() - self._last_shown > _SECONDS_BETWEEN_PROGRESS:
            self._show(f"  {record.getMessage()}")

    def _show(self, text: str) -> None:
        self._last_shown = time.monotonic()
        tell(text)


@contextmanager
def log_job(title: str, log_file: Path | None) -> Iterator[None]:
    """Send the library's messages to the console and to the log file, beginning with the title.

    An exception in the block raises SystemExit. Bad input is reported by its message alone; only a
    fault of ours shows a traceback.
    """
    log = logging.getLogger("stratawise")
    log.setLevel(logging.INFO)
    log.handlers = [_ConsoleHandler()]
    if log_file:
        log_file.parent.mkdir(parents=True, exist_ok=True)
        log.addHandler(logging.FileHandler(log_file, "w", encoding="utf-8"))
    # At this level the console always shows it.
    log.warning(title)
    try:
        yield
    except StratawiseError as error:
        log.error("Error: %s", error)
        sys.exit(EXIT_BAD_INPUT)
    except FileNotFoundError as error:
        missing = error.filename or error
        log.error("Error: %s: not found. Make it first, with `stratawise run`.", missing)
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        log.error("Error: %s", explain_os_error(error))
        sys.exit(EXIT_FAILURE)
    except Exception:
        log.exception("Error: this is a fault in stratawise. Please report it with these lines.")
        sys.exit(EXIT_FAILURE)
    finally:
        # The process may go on to another job.
        while log.handlers:
            log.handlers.pop().close()
