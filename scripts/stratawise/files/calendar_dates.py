"""Read a column of dates, however they are spelt, and never guess between day and month."""

import datetime
import re
import unicodedata
from collections.abc import Collection

# How the names of each month begin, without accents, in English, German, French, Spanish,
# Portuguese, Italian and Dutch.
_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev",
    "mar|maa|maer|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|dic",
)
_TIME_OF_DAY = re.compile(r"(?i)(t|\b)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|[-+][\d:]+)?")
_ORDER_IN_HEADER = re.compile(r"([dmy])\1+[-/. ]([dmy])\2+[-/. ]([dmy])\3+")
# An order names the day, the month and the year as they follow each other.
_ORDERS = ("dmy", "mdy", "ymd")
# A spreadsheet counts days from this one. Five digits then reach from 1927 to 2173.
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
# As in POSIX, a year of two digits from this one on is of the twentieth century.
_FIRST_YEAR_OF_LAST_CENTURY = 69
# No survey lies outside these years, so a date that does has a slip in it.
_YEARS = range(1900, 2200)
_DAYS_IN_LEAP_YEAR = 366
_A_LEAP_YEAR = 2000


class UnclearDateError(Exception):
    """A `cell` that is no date, or may be either of two. `text` ends a sentence about it."""

    def __init__(self, cell: str, text: str) -> None:
        super().__init__(text)
        self.cell = cell
        self.text = text


def read_dates(cells: Collection[str], header: str = "") -> dict[str, datetime.date]:
    """Return the date of each distinct cell of one column, or raise an `UnclearDateError`.

    One cell such as 25/04/2027 settles the order for all, and so does a header with "dd/mm/yyyy".
    """
    readings = {cell: _readings(cell) for cell in dict.fromkeys(cells)}
    orders = _possible_orders(readings, header)
    dates = {}
    for cell, by_order in readings.items():
        candidates = sorted({by_order[order] for order in orders})
        if len(candidates) > 1:
            raise UnclearDateError(cell, f"may be {' or '.join(map(in_words, candidates))}")
        dates[cell] = candidates[0]
    return dates


def in_words(date: datetime.date) -> str:
    """Return a date that no reader can mistake, such as "3 April 2027"."""
    return f"{date.day} {date:%B %Y}"


def decimal_year(date: datetime.date) -> float:
    """Return a date in years, such that the same day of two years lies whole years apart."""
    day_of_year = date.replace(year=_A_LEAP_YEAR).timetuple().tm_yday
    return date.year + (day_of_year - 1) / _DAYS_IN_LEAP_YEAR


def _possible_orders(readings: dict[str, dict[str, datetime.date]], header: str) -> set[str]:
    """Return the orders under which every cell is a date."""
    orders = set(_ORDERS)
    stated = _ORDER_IN_HEADER.search(header.casefold())
    if stated:
        orders &= {"".join(stated.groups())}
    for cell, by_order in readings.items():
        if not by_order:
            raise UnclearDateError(cell, "is no whole date")
        orders &= by_order.keys()
        if not orders:
            raise UnclearDateError(cell, "has day and month in another order than its column")
    # A round does not take years. So of 13/04/27 and 16/04/27, the first number is no year.
    within_a_year = {order for order in orders if _span_in_years(readings, order) < 1}
    if within_a_year and _span_in_years(readings, "ymd") >= 1:
        orders.discard("ymd")
    return orders


def _span_in_years(readings: dict[str, dict[str, datetime.date]], order: str) -> float:
    years = [decimal_year(by_order[order]) for by_order in readings.values() if order in by_order]
    return max(years, default=0) - min(years, default=0)


def _readings(cell: str) -> dict[str, datetime.date]:
    """Return the date that a cell is under each order. One that shows its order is so under all."""
    decomposed = unicodedata.normalize("NFKD", cell).casefold()
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    text = _TIME_OF_DAY.sub("", unaccented).strip()
    numbers = _numbers_in(text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return dict.fromkeys(_ORDERS, _SPREADSHEET_EPOCH + datetime.timedelta(int(numbers[0])))

    order = _order_shown(text, numbers)
    month = _named_month(text)
    if month and len(numbers) == 2:
        numbers.insert(1, str(month))
    if len(numbers) != 3:
        return {}
    dates = {assumed: _date_of(numbers, order or assumed) for assumed in _ORDERS}
    return {assumed: date for assumed, date in dates.items() if date}


def _numbers_in(text: str) -> list[str]:
    """Return the runs of digits in a text. Eight digits alone are year, month and day."""
    if re.fullmatch(r"(19|20)\d{6}", text):
        return [text[:4], text[4:6], text[6:]]
    return re.findall(r"\d+", text)


def _order_shown(text: str, numbers: list[str]) -> str | None:
    """Return the order that a cell shows by itself, if any. A named month counts as the second."""
    if numbers and len(numbers[0]) == 4:
        return "ymd"
    # Where dates are written with full stops, the day comes first.
    if _named_month(text) or re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text):
        return "dmy"
    return None


def _named_month(text: str) -> int | None:
    """Return the number of the month that a text names. A weekday would stand before it."""
    for word in reversed(re.findall(r"[a-z]{3,}", text)):
        for number, beginnings in enumerate(_MONTH_NAMES, 1):
            if re.match(beginnings, word):
                return number
    return None


def _date_of(numbers: list[str], order: str) -> datetime.date | None:
    """Return the date that three numbers make in this order, if they make one."""
    parts = dict(zip(order, numbers, strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _FIRST_YEAR_OF_LAST_CENTURY else 2000
    if year not in _YEARS:
        return None
    try:
        return datetime.date(year, int(parts["m"]), int(parts["d"]))
    except (ValueError, OverflowError):
        return None
