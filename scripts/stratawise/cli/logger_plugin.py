"""A Snakemake logger that hands its events to the run's display, in place of printing them.

Snakemake finds a plugin's parts by the names `LogHandlerSettings` and `LogHandler`.
"""

import logging
from dataclasses import dataclass

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase

from stratawise.cli.progress import RunDisplay


@dataclass
class LogHandlerSettings(LogHandlerSettingsBase):
    """Where the events go."""

    display: RunDisplay | None = None


class LogHandler(LogHandlerBase):
    """Counts the jobs, and keeps Snakemake's warnings and errors in case no script explains."""

    writes_to_stream = True
    writes_to_file = False
    has_filter = True
    has_formatter = False
    needs_rulegraph = False

    def emit(self, record: logging.LogRecord) -> None:
        """Pass on one of Snakemake's records."""
        assert isinstance(self.settings, LogHandlerSettings) and self.settings.display
        display = self.settings.display
        details = vars(record)
        if details.get("event") == LogEvent.RUN_INFO:
            display.count(0, details["stats"]["total"])
        elif details.get("event") == LogEvent.PROGRESS:
            display.count(details["done"], details["total"])
        elif record.levelno >= logging.WARNING:
            display.hold_back(f"{self.format(record)}\n")
