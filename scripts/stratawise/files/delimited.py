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

Rows = list[tuple[int, list[object]]]
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]


def decode(
    raw: bytes, encoding: str | None, wanted: Sequence[str], origin: str, setting: str
) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if not (marked or encoding) and raw[:400].count(0) > len(raw[:400]) / 4:
        marked = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        return raw.decode(marked or encoding or "utf-8"), []
    except LookupError:
        raise StratawiseError(
            f'"{encoding}" is not known. Use a name such as cp1252.', key=f"{setting}.encoding"
        ) from None
    except UnicodeDecodeError:
        # UTF-8 with a few stray bytes is damaged; a code page would garble its other accents.
        lenient = raw.decode("utf-8", "replace")
        damaged = len(re.findall("[\xa0-\u024f]", lenient)) > lenient.count("\ufffd")
        guess = None if marked or encoding or damaged else _code_page(raw, wanted)
    if guess is None:
        raise StratawiseError(
            f"cannot be read as {marked or encoding or 'text'}. Save it as UTF-8, or "
            f"name its encoding in `{setting}.encoding`.",
            origin,
        )
    note = f"{origin} was read as {guess}. If names look wrong, set `{setting}.encoding`."
    return raw.decode(guess), [note]


def _code_page(raw: bytes, wanted: Sequence[str]) -> str | None:
    texts = {}
    for page in _CODE_PAGES:
        try:
            texts[page] = raw.decode(page)
        except UnicodeDecodeError:
            continue
    for page, text in texts.items():
        if any(not name.isascii() and name in text for name in wanted):
            return page
    # Western text has its accents one or two at a time; other scripts come in runs.
    if "cp1252" in texts and not re.search(r"[^\x00-\x7f]{4}", texts["cp1252"]):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=list(texts)).best() if texts else None
    return best.encoding if best else next(iter(texts), None)


def split(text: str, origin: str, hits: Callable[[Sequence[object]], int]) -> tuple[Rows, str]:
    """The numbered rows, and the delimiter that gives the best header and the evenest rows."""
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise StratawiseError("is not a text table. Save it as CSV or xlsx.", origin)
    declared = re.match(r'(?i)"?sep=(.)"?\n', text)

    def reader(delimiter: str) -> Any:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(islice(reader(delimiter), 300))
        except csv.Error:
            return -1, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(map(hits, rows[:60]), default=0), max(widths.values(), default=0)

    # On a tie the comma comes last, since it may be a decimal mark.
    delimiter = declared[1] if declared else max("\t;|,", key=merit)
    rows: Rows = []
    lines, start = reader(delimiter), 1
    try:
        for row in lines:
            if lines.line_num > start and any(
                line.count(delimiter) >= max(len(rows[-1][1]) - 1 if rows else 1, 2)
                for cell in row
                for line in cell.split("\n")[1:]
            ):
                raise csv.Error("a quotation mark is never closed")
            rows.append((start, row))
            start = lines.line_num + 1
    except csv.Error as error:
        raise StratawiseError(f"{error}. Check its quotes.", origin, f"row {start}") from None
    return rows[bool(declared) :], delimiter if merit(delimiter)[1] else ","
