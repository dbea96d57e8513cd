"""A table of a field file, with the settings for it and the role of each column."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from stratawise.arrays import Flags
from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError, setting
from stratawise.fieldwork.vocabulary import HEADERS
from stratawise.files.table import Table, folded
from stratawise.measurements.headings import squeezed


@dataclass(eq=False)
class LabTable:
    """`reserved` are the analytes' names, which no usual header takes over.

    `used` gathers the columns that were understood. `sites` has the plan's id of each row: None
    for quality control, and "" if it is unknown. `from_ids` has what else the ids hold.
    """

    table: Table
    name: str
    settings: LabFormat
    reserved: Collection[str]
    used: set[int] = field(default_factory=set)
    sites: list[str | None] = field(default_factory=list)
    from_ids: list[dict[str, str]] = field(default_factory=list)
    id_column: int = -1

    def __len__(self) -> int:
        return len(self.table)

    @property
    def real(self) -> Flags:
        """Rows with an unknown id are still read, so that all their problems show at once."""
        return np.array([site is not None for site in self.sites], bool)

    @property
    def irrelevant(self) -> set[int]:
        return {k for name in self.settings.irrelevant for k in self.table.matches(name)}

    def columns(self, role: str) -> list[int]:
        """The column that the settings name for it, and those with a usual header."""
        mapped, table = self.settings.columns, self.table
        named = table.matches(mapped[role]) if role in mapped else []
        taken = {
            k
            for other, name in mapped.items()
            if other not in (role, "replicate", "site_id")
            for k in table.matches(name)
        }
        taken |= self.irrelevant
        headers = [
            "" if k in taken or folded(header) in self.reserved else squeezed(header)
            for k, header in enumerate(table.headers)
        ]
        usual = [
            k for name in HEADERS.get(role, []) for k, own in enumerate(headers) if own == name
        ]
        return list(dict.fromkeys([*named, *usual]))

    def column(self, role: str) -> int | None:
        found = self.columns(role)
        self.used.update(found[:1])
        return self.table.find(self.table.headers[found[0]]) if found else None

    def cells(self, column: int | None) -> list[str]:
        """As text, and empty where missing."""
        if column is None:
            return [""] * len(self)
        cells = self.table.text(column)
        missing = {cell for cell in set(cells) if self.table.is_missing(cell)}
        return ["" if cell in missing else cell for cell in cells]

    def text(self, role: str) -> list[str]:
        return self.cells(self.column(role))

    def unclear(self, column: int, text: str, position: int | None = None) -> StratawiseError:
        """About a column that could bear on the results. `text` says why, and what else to do."""
        header = self.table.headers[column]
        settle = setting("field.irrelevant", [header])
        return self.table.error(
            f'column "{header}" {text} If it has no bearing: {settle}.', position
        )

    def choose(self, column: int, cell: str) -> str:
        """The setting that keeps the rows with this cell."""
        name = self.table.headers[column]
        name = name if re.fullmatch(r"[A-Za-z_]\w*", name) else f"`{name}`"
        number = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell)
        return setting("field.keep", f"{name} == {cell if number else repr(cell)}")
