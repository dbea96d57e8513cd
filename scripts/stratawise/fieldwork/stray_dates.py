"""Sampling dates that show a file, or some of its rows, to belong to another round."""

import datetime
from collections.abc import Iterator, Sequence

from stratawise.fieldwork.expectations import DATES
from stratawise.files.calendar_dates import UnclearDateError, read_dates
from stratawise.lab.lab_table import LabTable
from stratawise.lab.value_checks import Surprise

# A crew may return to a site within a season. Rounds lie a year or more apart, give or take.
_LONGEST_ROUND = datetime.timedelta(days=270)


def dates_of_rows(lab: LabTable) -> dict[int, datetime.date]:
    """Return the sampling date of each row that has a site and a clear one, by its position."""
    columns = lab.columns("sampled_on")
    if not columns:
        return {}
    cells = lab.cells(columns[0])
    dated_rows = [row for row, site in enumerate(lab.sites) if site and cells[row]]
    try:
        distinct = list(dict.fromkeys(cells[row] for row in dated_rows))
        date_of = read_dates(distinct, lab.table.headers[columns[0]])
    except UnclearDateError:
        return {}
    return {row: date_of[cells[row]] for row in dated_rows}


def stray_dates(
    tables: Sequence[LabTable], dates: Sequence[dict[int, datetime.date]]
) -> Iterator[Surprise]:
    """Yield each table that has a site long before its latest visit, as an earlier round would.

    `dates` has the dates of each table's rows.
    """
    latest: dict[str | None, tuple[datetime.date, LabTable]] = {}
    for lab, row_dates in zip(tables, dates, strict=True):
        for row, date in row_dates.items():
            if lab.sites[row] not in latest or date > latest[lab.sites[row]][0]:
                latest[lab.sites[row]] = (date, lab)
    for lab, row_dates in zip(tables, dates, strict=True):
        for row, date in row_dates.items():
            last_date, last_table = latest[lab.sites[row]]
            if last_date - date > _LONGEST_ROUND:
                text = (
                    f"has site {lab.sites[row]} sampled on {date}, but {last_table.file_name} has "
                    f"it on {last_date}. If one of these is of another round, move its file there, "
                    "or choose this round's rows with `field.keep`."
                )
                yield Surprise(DATES, [lab.file_name], lab.table.error(text, row))
                break


def spread_note(first_days: dict[str, str]) -> list[str]:
    """Return a note if the files, given with their first sampling dates, lie rounds apart."""
    if not first_days:
        return []
    first = min(first_days, key=first_days.__getitem__)
    last = max(first_days, key=first_days.__getitem__)
    start, end = (datetime.date.fromisoformat(first_days[name]) for name in (first, last))
    if end - start <= _LONGEST_ROUND:
        return []
    return [f"{first} was sampled from {start}, and {last} from {end}. Are both of this round?"]
