"""Which sheets of a workbook, or which layer of a vector file, to read."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.delimited import HEADER_SEARCH_ROWS, HeaderCounter, Rows
from stratawise.files.row_kinds import line_of
from stratawise.files.sideways import IdTest
from stratawise.files.table import Dialect

# Two wanted headers, such as an id and an analyte, make a table that may hold results.
_HEADERS_OF_RESULTS = 2
# A cover sheet may hold a few numbers too.
_MOST_NUMBERS_ON_COVER = 3


def choose_sheets(
    sheets: Mapping[str, Rows],
    count_wanted: HeaderCounter,
    dialect: Dialect,
    origin: str,
    is_id: IdTest | None,
) -> list[str]:
    """Return the names of the sheets to read.

    With `is_id`, these are all that may speak of the samples, or those that the dialect names.
    Otherwise there is one.
    """
    top_rows = {name: _top_rows(rows) for name, rows in sheets.items() if rows}
    several = _several_sheets(top_rows, count_wanted, dialect.sheet, is_id) if is_id else []
    if several:
        return several
    scores = {name: max(map(count_wanted, rows)) for name, rows in top_rows.items()}
    if not dialect.sheet and scores and not any(scores.values()):
        # No sheet has a wanted column; the message about that is clearest on the fullest one.
        return [max(scores, key=lambda name: len(sheets[name]))]
    return [choose_one(scores, dialect, "sheet", origin)]


def _several_sheets(
    top_rows: Mapping[str, list[list[object]]],
    count_wanted: HeaderCounter,
    pattern: str | None,
    is_id: IdTest,
) -> list[str]:
    """Return the sheets that may speak of the samples, and match the pattern if there is one."""
    if pattern in top_rows:
        return []
    matching = [name for name in top_rows if fnmatchcase(name, pattern or "*")]
    return [name for name in matching if _speaks_of_samples(top_rows[name], count_wanted, is_id)]


def choose_one(scores: Mapping[str, int], dialect: Dialect, noun: str, origin: str) -> str:
    """Return the sheet or layer that the dialect names, or the only one with the wanted columns.

    `scores` has the number of wanted headers in each, and `noun` is "sheet" or "layer".
    """
    named = dialect.sheet
    if named is not None and named in scores:
        return named
    # A name that serves several files need not occur in one that leaves no choice.
    if named and (len(scores) > 1 or not dialect.one_of_many):
        raise StratawiseError(
            f'has no {noun} "{named}" (`{dialect.key}.sheet`). {suggest(named, scores)}', origin
        )
    enough = max(scores.values(), default=0)
    if dialect.one_of_many:
        # Field results on a second sheet must not be passed over for having fewer columns.
        enough = min(enough, _HEADERS_OF_RESULTS)
    fitting = [name for name, score in scores.items() if score >= enough]
    if len(fitting) != 1:
        raise StratawiseError(
            f"cannot tell which {noun} to read: {listing(fitting) or 'all are empty'}. "
            f"Name it in `{dialect.key}.sheet`.",
            origin,
        )
    return fitting[0]


def notes_on_unread_sheets(
    sheets: Mapping[str, Rows], chosen: Collection[str], count_wanted: HeaderCounter, origin: str
) -> list[str]:
    """Return a note for each sheet that was not chosen, though it seems to hold results."""
    return [
        f"{origin}: sheet {name} names no site, and was not read."
        for name, rows in sheets.items()
        if name not in chosen and _seems_to_hold_results(_top_rows(rows), count_wanted)
    ]


def text_of_other_sheets(sheets: Mapping[str, Rows], chosen: Collection[str]) -> list[str]:
    """Return the lines of the sheets that were not chosen and hold text, as a cover or notes do."""
    lines: list[str] = []
    for name, rows in sheets.items():
        top_rows = _top_rows(rows)
        rows_of_numbers = sum(_count_numbers([row]) > 1 for row in top_rows)
        if name not in chosen and rows_of_numbers <= _MOST_NUMBERS_ON_COVER:
            lines += filter(None, map(line_of, top_rows))
    return lines


def _count_numbers(rows: list[list[object]]) -> int:
    """Return how many cells of these rows hold a number."""
    return sum(isinstance(cell, float) for row in rows for cell in row)


def _top_rows(rows: Rows) -> list[list[object]]:
    """Return the cells of the rows among which a header is sought."""
    return [row for _, row in rows[:HEADER_SEARCH_ROWS]]


def _speaks_of_samples(
    rows: list[list[object]], count_wanted: HeaderCounter, is_id: IdTest
) -> bool:
    """Return whether these rows hold several wanted headers, or the id of a sample."""
    texts = {cell for row in rows for cell in row if isinstance(cell, str)}
    return count_wanted(list(texts)) >= _HEADERS_OF_RESULTS or any(map(is_id, texts))


def _seems_to_hold_results(rows: list[list[object]], count_wanted: HeaderCounter) -> bool:
    return _count_numbers(rows) > _MOST_NUMBERS_ON_COVER and any(map(count_wanted, rows))
