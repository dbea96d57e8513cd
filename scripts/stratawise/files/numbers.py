"""Numbers as people write them: decimal commas, thousands separators, non-detects, blanks."""

import re
from collections.abc import Iterable

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.files.measurement_units import NARROW

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "null", "none", "missing"}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "(null)", "(blank)"}
)
_NON_DETECT = re.compile(
    r"(?i)n\.?\s?d\.?|n/d|bdl|not detected|non-?detect|<\s*(lo[dqr]|[mr]?dl|rl)"
)
_ANNOTATED = re.compile(
    r"(?:(?P<above>>=?|≥)|(?P<nd>(?i:nd|bdl|lo[dqr]|u)\s*[(@]?))?\s*"
    r"(?P<number>[-+\N{MINUS SIGN}]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\)?"
    r"\s*(?P<after>\(?(?:[^\W\d_]|[%‰*]).*)?"
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = (
    str.maketrans(
        {"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
        | dict.fromkeys("\xa0\u202f\u2009", " ")
    )
    | NARROW
)
_NINES = [9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_ONLY_NEGATIVE = [99, 99.9, 99.99, 999, 999.9, 999.99, 8888, 32767, 32768]
_CODES = np.array([*_NINES, *(-code for code in (*_NINES, *_ONLY_NEGATIVE))])


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark that can read it."""
    text = text.translate(_PLAIN)
    found = {}
    for decimal, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            digits = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", text)
            found[decimal] = float(digits.replace(",", "."))
    return found


def split_non_detect(text: str) -> tuple[bool, str]:
    """Whether the text is a non-detect, and the number in it, if any."""
    if _NON_DETECT.fullmatch(text):
        return True, ""
    if match := re.fullmatch(r"(?i)(?:nd\s*\(?)?(?:<=?|≤)\s*([^)]+)\)?", text):
        return True, match[1]
    return False, text


def split_result(text: str) -> tuple[str, str, str]:
    """The sign "<" or ">" if there is one, the number, and what follows it: a flag or a unit."""
    below, rest = split_non_detect(text)
    if below and (not rest or readings(rest)):
        return "<", rest, ""
    match = _ANNOTATED.fullmatch(rest) if not readings(rest) else None
    if not match:
        return "<" * below, rest, ""
    sign = ">" if match["above"] else "<" if below or match["nd"] else ""
    return sign, match["number"], (match["after"] or "").strip("() ")


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that are proved by a number which only they can read."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in marks)):
            if len(found := readings(split_result(cell)[1])) == 1:
                marks |= set(found)
            if len(marks) == 2:
                break
    return marks


def likely_codes(values: Floats) -> Flags:
    """Values such as -9999 that stand far from the rest, and so probably mean "missing"."""
    suspect = np.isin(values, _CODES) | (np.abs(values) > 1e30)
    rest = values[~suspect & np.isfinite(values)]
    if not len(rest):
        return np.asarray(suspect & (values < 0))
    low = (values < 0) & (values < 2 * min(rest.min(), 0))
    return np.asarray(suspect & (low | (values > 3 * max(rest.max(), 0))))


_ANGLE = re.compile(
    r"(?P<before>[NSEW])?\s*(?P<sign>-)?(?P<d>\d{1,3}(?:\.\d+)?)\s*[°ºd:]?"
    r"(?:(?<![\d.])\s*(?P<m>\d{1,2}(?:\.\d+)?)\s*['m:]?"
    r"(?:(?<![\d.])\s*(?P<s>\d{1,2}(?:\.\d+)?)\s*(?:''|[\"s])?)?)?\s*(?P<after>[NSEW])?"
)
_PRIMES = str.maketrans("\N{PRIME}\N{DOUBLE PRIME}\N{RIGHT DOUBLE QUOTATION MARK},", '\'"".')


def degrees(text: str) -> tuple[float, str] | None:
    """An angle such as 51°30'12.5"N in decimal degrees, with the letter of its hemisphere."""
    match = _ANGLE.fullmatch(text.translate(_PLAIN).translate(_PRIMES))
    if not match or readings(text) or (match["before"] and match["after"]):
        return None
    parts, side = (
        [match[name] for name in "dms" if match[name]],
        match["before"] or match["after"] or "",
    )
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return None
    value = sum(float(part) / 60**k for k, part in enumerate(parts))
    return -value if match["sign"] or side in ("S", "W") else value, side
