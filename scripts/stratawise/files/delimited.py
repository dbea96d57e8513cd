"""Rows of a text table, whatever its encoding, delimiter and line ends."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from stratawise.errors import StratawiseError

# Each row's number in its file, counted from 1, and its cells.
Rows = list[tuple[int, list[object]]]
# Counts how many of the headers that the caller wants stand in a row.
HeaderCounter = Callable[[Sequence[object]], int]
# A certificate's letterhead can fill a printed page.
HEADER_SEARCH_ROWS = 60

# The marks of UTF-32 come first, since one of them begins with a mark of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western, Central European, Cyrillic, Greek, Turkish, Baltic, Japanese and Chinese.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]
# On a tie the comma comes last, since it may be a decimal mark.
_DELIMITERS = "\t;|,"
# The start of a file is enough to tell its encoding and its delimiter.
_BYTES_TO_INSPECT = 400
_ROWS_TO_INSPECT = 300


def decode(
    raw: bytes, encoding: str | None, wanted: Sequence[str], origin: str, setting: str
) -> tuple[str, list[str]]:
    """Return the text of a file, and a note if its encoding had to be guessed.

    A byte order mark overrules the stated `encoding`. The `wanted` headers help to tell code
    pages apart. Messages call the file `origin`, and send users to the section `setting`.
    """
    known_encoding = _marked_encoding(raw) or encoding or _unmarked_utf16(raw)
    try:
        return raw.decode(known_encoding or "utf-8"), []
    except LookupError:
        raise StratawiseError(
            f'"{encoding}" is not known. Use a name such as cp1252.', key=f"{setting}.encoding"
        ) from None
    except UnicodeDecodeError:
        may_guess = not known_encoding and not _is_damaged_utf8(raw)
    code_page = _guess_code_page(raw, wanted) if may_guess else None
    if code_page is None:
        raise StratawiseError(
            f"cannot be read as {known_encoding or 'text'}. Save it as UTF-8, or "
            f"name its encoding in `{setting}.encoding`.",
            origin,
        )
    note = f"{origin} was read as {code_page}. If names look wrong, set `{setting}.encoding`."
    return raw.decode(code_page), [note]


def _marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark states, if there is one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(raw: bytes) -> str | None:
    """Return the kind of UTF-16 that zero bytes betray. In Latin text every other byte is zero."""
    start = raw[:_BYTES_TO_INSPECT]
    if start.count(0) <= len(start) / 4:
        return None
    zeros_come_first = start[::2].count(0) > start[1::2].count(0)
    return "utf-16-be" if zeros_come_first else "utf-16-le"


def _is_damaged_utf8(raw: bytes) -> bool:
    """Return whether this is UTF-8 with a few stray bytes. A code page would garble its accents."""
    text = raw.decode("utf-8", "replace")
    accented_letters = re.findall("[\xa0-\u024f]", text)
    return len(accented_letters) > text.count("\N{REPLACEMENT CHARACTER}")


def _guess_code_page(raw: bytes, wanted: Sequence[str]) -> str | None:
    """Return the likeliest code page, or None if none can read the bytes."""
    texts = {}
    for code_page in _CODE_PAGES:
        try:
            texts[code_page] = raw.decode(code_page)
        except UnicodeDecodeError:
            continue
    if not texts:
        return None
    telling_headers = [name for name in wanted if not name.isascii()]
    for code_page, text in texts.items():
        if any(name in text for name in telling_headers):
            return code_page
    # Western text has its accents one or two at a time; other scripts come in runs.
    if "cp1252" in texts and not re.search(r"[^\x00-\x7f]{4}", texts["cp1252"]):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=list(texts)).best()
    return best.encoding if best else next(iter(texts))


def split(text: str, origin: str, count_wanted: HeaderCounter) -> tuple[Rows, str]:
    """Return the numbered rows of a text, and its delimiter.

    That is the delimiter which a first line such as `sep=;` declares, or else the one that gives
    the best header and the evenest rows. A text with one column is said to have commas.
    """
    text = re.sub(r"\r+\n|\r", "\n", text)
    # Joined files have byte order marks inside, and old programs pad the end of a file.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise StratawiseError("is not a text table. Save it as CSV or xlsx.", origin)
    declaration = re.match(r'(?i)"?sep=(.)"?\n', text)
    if declaration:
        delimiter = declaration[1]
        rows = _numbered_rows(text, delimiter, origin)[1:]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _merit(text, candidate, count_wanted))
        rows = _numbered_rows(text, delimiter, origin)
    _, even_rows = _merit(text, delimiter, count_wanted)
    return rows, delimiter if even_rows else ","


def _csv_reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _merit(text: str, delimiter: str, count_wanted: HeaderCounter) -> tuple[int, int]:
    """Return how many wanted headers a delimiter reveals, and how many rows it makes equally wide.

    Rows of one cell do not count. A delimiter with which the text cannot be read ranks last.
    """
    try:
        rows = list(islice(_csv_reader(text, delimiter), _ROWS_TO_INSPECT))
    except csv.Error:
        return -1, 0
    wanted_headers = max(map(count_wanted, rows[:HEADER_SEARCH_ROWS]), default=0)
    rows_by_width = Counter(len(row) for row in rows if len(row) > 1)
    return wanted_headers, max(rows_by_width.values(), default=0)


def _numbered_rows(text: str, delimiter: str, origin: str) -> Rows:
    """Return the rows, each with the number of the line on which it starts."""
    rows: Rows = []
    reader = _csv_reader(text, delimiter)
    first_line = 1
    try:
        for row in reader:
            spans_lines = reader.line_num > first_line
            if spans_lines and _has_swallowed_rows(row, rows, delimiter):
                raise csv.Error("a quotation mark is never closed")
            rows.append((first_line, row))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise StratawiseError(f"{error}. Check its quotes.", origin, f"row {first_line}") from None
    return rows


def _has_swallowed_rows(row: list[str], earlier_rows: Rows, delimiter: str) -> bool:
    """Return whether a later line of a quoted cell has as many delimiters as a row of the table."""
    previous_width = len(earlier_rows[-1][1]) if earlier_rows else 0
    # One delimiter in a line is ordinary in a comment.
    delimiters_in_a_row = max(previous_width - 1, 2)
    later_lines = [line for cell in row for line in cell.split("\n")[1:]]
    return any(line.count(delimiter) >= delimiters_in_a_row for line in later_lines)
