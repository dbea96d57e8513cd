"""What a round's field files say about the sites, gathered while they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import pandas as pd

from stratawise.errors import StratawiseError
from stratawise.lab.lab_table import LabTable

# A status or a result. Its `source` is its table's index in `FieldRecords.tables`, and its
# `position` is its row's index in that table.
SourcedRecord = Mapping[str, Any]


class StatusRecord(TypedDict):
    """A row's statement that a site was sampled, was unreachable, or is outside the population."""

    site_id: str
    status: str
    source: int
    position: int


class SiteFix(NamedTuple):
    """The place at which a file says that a site was sampled, in the plan's coordinate system."""

    site_id: str
    actual_x: float
    actual_y: float


@dataclass
class FieldRecords:
    """All that the files say, before the files are checked against each other.

    `values` has a data frame of results for each table that has any. `quality_control` cites the
    rows that were set aside as such, and `conversions` records each change of unit. Any entry in
    `problems` stops the run, whereas `notes` become warnings.
    """

    tables: list[LabTable] = field(default_factory=list)
    values: list[pd.DataFrame] = field(default_factory=list)
    statuses: list[StatusRecord] = field(default_factory=list)
    fixes: list[SiteFix] = field(default_factory=list)
    quality_control: list[str] = field(default_factory=list)
    problems: list[StratawiseError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    conversions: list[dict[str, object]] = field(default_factory=list)
    # The files that speak of any site, and the problems with settings that fit no file.
    files_read: set[str] = field(default_factory=set)
    unmatched_settings: list[StratawiseError] = field(default_factory=list)
    # The sheets that hold quality control alone, by their citations.
    quality_sheets: dict[str, LabTable] = field(default_factory=dict)

    def add_problem(self, record: SourcedRecord, text: str) -> None:
        """Add a problem that names the file and the row from which the record came."""
        table = self.tables[int(record["source"])].table
        self.problems.append(table.error(text, record["position"]))

    def cite(self, record: SourcedRecord) -> str:
        """Return the file and the row from which the record came, as a message names them."""
        table = self.tables[int(record["source"])].table
        return table.cite(record["position"])
