"""What the survey report shows of a target that has an estimator of its own."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stratawise.report.html_table import HtmlTable


class NotedTable(NamedTuple):
    """A table of the appendix, with its heading and the note below it."""

    heading: str
    table: HtmlTable
    note: str = ""


@dataclass(frozen=True)
class TargetSection:
    """A target's `answer` and `sentence` for the first page, and its tables for the appendix.

    The `image` and its `caption` follow the answer, or without one the tables. `method` is added to
    the paragraph on the methods, and `caveat` to the note on the achieved precision.
    """

    image: str
    caption: str
    method: str
    tables: list[NotedTable] = field(default_factory=list)
    answer: HtmlTable | None = None
    sentence: str = ""
    caveat: str = ""
