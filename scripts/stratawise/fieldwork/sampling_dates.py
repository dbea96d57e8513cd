"""The day on which each site was sampled, as the field files give it."""

import datetime
from collections.abc import Sequence

from stratawise.files.calendar_dates import UnclearDateError, read_dates
from stratawise.lab.lab_table import LabTable
from stratawise.measurements.headings import squeezed
from stratawise.records.field_facts import UnclearDate

# In a crew's file such a column has the day of the visit. In a lab's it may be that of the assay.
_BARE_DATE_HEADERS = ("date", "datum", "fecha", "datetime")


def sampling_dates(tables: Sequence[LabTable]) -> tuple[dict[str, str], UnclearDate | None]:
    """Return each site's first date in ISO form, or else why the dates cannot be used.

    A column that is unclear does no harm if other files have the dates of all its sites.
    """
    dates: dict[str, datetime.date] = {}
    unclear = []
    for lab in tables:
        column = _date_column(lab)
        if column is None:
            continue
        dated_rows = _dated_rows(lab, column)
        try:
            date_of = read_dates([cell for _, cell in dated_rows], lab.table.headers[column])
        except UnclearDateError as error:
            unclear.append(({site for site, _ in dated_rows}, _unclear_date(lab, column, error)))
            continue
        for site, cell in dated_rows:
            dates[site] = min(dates.get(site, date_of[cell]), date_of[cell])

    for sites, reason in unclear:
        if not sites <= dates.keys():
            return {}, reason
    return {site: date.isoformat() for site, date in dates.items()}, None


def _date_column(lab: LabTable) -> int | None:
    """Return the column of sampling dates, if the table has one."""
    columns = lab.columns("sampled_on")
    if not columns and lab.columns("status"):
        headers = lab.table.headers
        columns = [
            column
            for column in sorted(lab.relevant)
            if squeezed(headers[column]) in _BARE_DATE_HEADERS
        ]
    return columns[0] if columns else None


def _dated_rows(lab: LabTable, column: int) -> list[tuple[str, str]]:
    """Return each distinct pair of a site and the text of its date."""
    pairs = dict.fromkeys(zip(lab.sites, lab.cells(column), strict=True))
    return [(site, cell) for site, cell in pairs if site and cell]


def _unclear_date(lab: LabTable, column: int, error: UnclearDateError) -> UnclearDate:
    located = lab.table.cell_error(column, lab.cells(column).index(error.cell), error.text)
    return UnclearDate(text=located.text, file=lab.file_name, place=located.place)
