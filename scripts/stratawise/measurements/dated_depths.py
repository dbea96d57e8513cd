"""Ranges of depths, such as 10-30, that a spreadsheet has taken for dates."""

import calendar
import re

from stratawise.errors import StratawiseError, counted, raise_all
from stratawise.files.table import Table

_ISO_DATE = re.compile(r"\d\d(?P<year>\d\d)-(?P<month>\d\d)-(?P<day>\d\d)( 00:00:00)?")
# As a spreadsheet writes such a date into a text file: 30-Oct or Oct-30.
_SHORT_DATE = re.compile(r"(?P<before>\d\d?)?[-. ]*(?P<month>[A-Za-z]{3})[-. ]*(?P<after>\d\d?)?")
_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}


def refuse_dates(table: Table, column: int, rows: list[int]) -> None:
    """Refuse the dates among these rows of a column of ranges, and offer what was typed."""
    cells = table.text(column)
    first_rows = {cells[row]: row for row in reversed(rows)}
    raise_all(
        [
            _date_error(table, column, row, cells.count(cell))
            for cell, row in sorted(first_rows.items())
            if _typed_range(cell)
        ]
    )


def _typed_range(cell: str) -> str | None:
    """Return the range that a spreadsheet turns into this date, or None if the cell is no date."""
    iso = _ISO_DATE.fullmatch(cell)
    short = _SHORT_DATE.fullmatch(cell)
    if iso:
        # Where 10-30 cannot be a day and a month, it becomes the first of October 1930.
        other = iso["year"] if iso["day"] == "01" else iso["day"]
        depths = [int(iso["month"]), int(other)]
    elif short and short["month"].casefold() in _MONTHS and (short["before"] or short["after"]):
        depths = [_MONTHS[short["month"].casefold()], int(short["before"] or short["after"])]
    else:
        return None
    return f"{min(depths)}-{max(depths)}"


def _date_error(table: Table, column: int, row: int, count: int) -> StratawiseError:
    """Return the error for one date, with a line only if the other layers bear its range out."""
    cells = table.text(column)
    typed = _typed_range(cells[row])
    assert typed is not None
    others = [_typed_range(cell) or cell for cell in set(cells) - {cells[row]}]
    borders = {depth for other in others for depth in re.findall(r"\d+", other)}
    opening = "is a date: a spreadsheet has taken a range of depths for one."
    if others and borders.isdisjoint(typed.split("-")):
        advice = f"Ask the lab which, and give it in `{table.dialect.key}.replace`."
    else:
        line = table.dialect.own_setting("replace", {cells[row]: typed})
        advice = f"If that was {typed}: {line}, for {counted(count, 'row')}."
    return table.cell_error(column, row, f"{opening} {advice}")
