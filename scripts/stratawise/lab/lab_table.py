"""A table of a field file, with the settings for it and the role of each column."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags
from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError
from stratawise.files.table import Table, folded
from stratawise.lab.vocabulary import HEADERS
from stratawise.measurements.headings import squeezed

NO_COLUMN = -1


class ParsedId(NamedTuple):
    """What a sample's id says. `site` is the plan's id, or empty if the id names no site.

    The layer and the replicate come from a pattern in `field.ids`, and are empty without one.
    """

    site: str = ""
    top: str = ""
    bottom: str = ""
    replicate: str = ""
    lost_leading_zeros: bool = False
    is_rerun: bool = False


@dataclass(eq=False)
class LabTable:
    """A table of a crew's or a lab's file, and what has been made of it so far.

    A role is what a column is for, such as "unit" or "status"; `vocabulary.HEADERS` lists them.
    A column with one of the folded `analyte_names` gets no role by its header alone.

    The other fields are filled in during the reading. `used` gathers the columns that were
    understood. `sites` has the plan's id of each row: None for quality control, and "" if it is
    unknown. `parsed_ids` has all that each row's id says.
    """

    table: Table
    file_name: str
    settings: LabFormat
    analyte_names: Collection[str]
    used: set[int] = field(default_factory=set)
    sites: list[str | None] = field(default_factory=list)
    parsed_ids: list[ParsedId] = field(default_factory=list)
    id_column: int = NO_COLUMN

    def __len__(self) -> int:
        return len(self.table)

    @property
    def key(self) -> str:
        """The section of the config that says how the table is read."""
        return self.table.dialect.key

    @property
    def name(self) -> str:
        """The name of its file, with that of its sheet if the file has several that are read."""
        return self.table.dialect.own_name or self.file_name

    @property
    def has_id_column(self) -> bool:
        """Whether the column that identifies the samples is known."""
        return self.id_column != NO_COLUMN

    @property
    def sample_rows(self) -> Flags:
        """The rows that are not quality control.

        Rows with an unknown id are among them, so that all their problems show at once.
        """
        return np.array([site is not None for site in self.sites], bool)

    @property
    def irrelevant(self) -> set[int]:
        """The columns that the user has set aside in `field.irrelevant`."""
        return {column for name in self.settings.irrelevant for column in self.table.matches(name)}

    @property
    def relevant(self) -> set[int]:
        """The columns that the user has not set aside."""
        return set(range(len(self.table.headers))) - self.irrelevant

    @property
    def unused(self) -> list[int]:
        """The relevant columns that have not been understood so far, from left to right."""
        return sorted(self.relevant - self.used)

    def columns(self, role: str) -> list[int]:
        """Return the columns of a role: first what the settings name, then the usual headers."""
        mapped = self.settings.columns
        columns = []
        if role in mapped:
            columns += self.table.matches(mapped[role])
        unavailable = self.irrelevant
        for other_role, name in mapped.items():
            # A column that labels sites or replicates may have another role as well.
            if other_role not in (role, "replicate", "site_id"):
                unavailable.update(self.table.matches(name))
        available_headers = {
            column: squeezed(header)
            for column, header in enumerate(self.table.headers)
            if column not in unavailable and folded(header) not in self.analyte_names
        }
        for usual_header in HEADERS.get(role, []):
            columns += [
                column for column, header in available_headers.items() if header == usual_header
            ]
        return list(dict.fromkeys(columns))

    def use_column(self, role: str) -> int | None:
        """Return the first column of a role, and mark it as used. Its header must be unique."""
        columns = self.columns(role)
        if not columns:
            return None
        self.used.add(columns[0])
        return self.table.find(self.table.headers[columns[0]])

    def cells(self, column: int | None) -> list[str]:
        """Return a column's cells as text. Missing cells are empty, as are all of no column."""
        if column is None:
            return [""] * len(self)
        cells = self.table.text(column)
        missing = {cell for cell in set(cells) if self.table.is_missing(cell)}
        return ["" if cell in missing else cell for cell in cells]

    def use_cells(self, role: str) -> list[str]:
        """Return the cells of the first column of a role, and mark that column as used."""
        return self.cells(self.use_column(role))

    def unclear_column_error(
        self, column: int, text: str, position: int | None = None
    ) -> StratawiseError:
        """Return the error for a column that could bear on the results.

        `text` says why, and what the user can do other than to set the column aside.
        """
        header = self.table.headers[column]
        set_aside = f"If it has no bearing, list it in `{self.key}.irrelevant`."
        return self.table.error(f'column "{header}" {text} {set_aside}', position)

    def condition(self, column: int, comparison: str, cell: str) -> str:
        """Return a condition for `keep`, which compares a column with a cell by == or !=."""
        name = self.table.headers[column]
        if not re.fullmatch(r"[A-Za-z_]\w*", name):
            name = f"`{name}`"
        is_number = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell)
        return f"{name} {comparison} {cell if is_number else repr(cell)}"

    def how_to_choose_rows(self, column: int) -> str:
        """Return the words that ask for a condition on a column, and favour none of its cells."""
        condition = self.condition(column, "!=", "...")
        return f"say which rows hold in {self.table.dialect.own_key('keep')}, as in {condition}"
