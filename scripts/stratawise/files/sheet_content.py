"""A sheet of any kind of file: its rows, and the marks that a spreadsheet puts on its cells."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stratawise.files.delimited import Rows

STRUCK = "struck"
HIDDEN = "hidden"


class Mark(NamedTuple):
    """That a cell is `STRUCK` through or `HIDDEN`, or else the text of a comment on it.

    `row` is its number in the file, and `column` is counted from 0. None stands for all of them.
    """

    row: int | None
    column: int | None
    text: str

    @property
    def is_comment(self) -> bool:
        """Whether the mark is a comment."""
        return self.text not in (STRUCK, HIDDEN)


@dataclass(frozen=True)
class SheetContent:
    """The numbered rows of a sheet, and its marks."""

    rows: Rows
    marks: list[Mark] = field(default_factory=list)
