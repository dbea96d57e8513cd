"""Numbers as people write them: decimal commas, thousands separators, non-detects, blanks."""

import re
from collections.abc import Iterable

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.files.measurement_units import NARROW

# Texts that mean "no value", in lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "null", "none", "missing"}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "(null)", "(blank)"}
)
# No measurement is so large, but the ends of the floating-point types are.
HUGE = 1e30

_NON_DETECT_WITHOUT_LIMIT = re.compile(
    r"(?i)n\.?\s?d\.?|n/d|bdl|not detected|non-?detect|<\s*(lo[dqr]|[mr]?dl|rl)"
)
# Such as <0.5 or ND (<0.5).
_NON_DETECT_WITH_LIMIT = re.compile(r"(?i)(?:nd\s*\(?)?(?:<=?|≤)\s*(?P<limit>[^)]+)\)?")
# Such as >400, ND(0.5), 12 J or 12 mg/kg.
_ANNOTATED_NUMBER = re.compile(
    r"(?:(?P<above>>=?|≥)|(?P<non_detect>(?i:nd|bdl|lo[dqr]|u)\s*[(@]?))?\s*"
    r"(?P<number>[-+\N{MINUS SIGN}]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\)?"
    r"\s*(?P<suffix>\(?(?:[^\W\d_]|[%‰*]).*)?"
)
_WITH_UNCERTAINTY = re.compile(
    r"(?P<result>.*?\d.*?)\s*\(?\s*(?:±|\+/?-)\s*\d(?:[\d.,]*\d)?\s*(?P<ending>[^\d].*|)"
)
# What follows "2.1 ± 0.2 %": the result's unit, or else a sign that its uncertainty is relative.
PERCENT_OR_RELATIVE = "%±"
# Typographic minus signs, apostrophes and spaces, and full-width characters.
_TO_ASCII = (
    str.maketrans(
        {"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
        | dict.fromkeys("\xa0\u202f\u2009", " ")
    )
    | NARROW
)

_CODES_OF_EITHER_SIGN = [9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_CODES_IF_NEGATIVE = [99, 99.9, 99.99, 999, 999.9, 999.99, 8888, 32767, 32768]
_MISSING_VALUE_CODES = np.array(
    _CODES_OF_EITHER_SIGN + [-code for code in _CODES_OF_EITHER_SIGN + _CODES_IF_NEGATIVE]
)
# A code stands apart if it is so many times the lowest, or the highest, of the other values.
_TIMES_LOWEST = 2
_TIMES_HIGHEST = 3

_ANGLE = re.compile(
    r"(?P<before>[NSEW])?\s*(?P<sign>-)?(?P<degrees>\d{1,3}(?:\.\d+)?)\s*[°ºd:]?"
    r"(?:(?<![\d.])\s*(?P<minutes>\d{1,2}(?:\.\d+)?)\s*['m:]?"
    r"(?:(?<![\d.])\s*(?P<seconds>\d{1,2}(?:\.\d+)?)\s*(?:''|[\"s])?)?)?\s*(?P<after>[NSEW])?"
)
_ANGLE_SIGNS_TO_ASCII = str.maketrans(
    {"\N{PRIME}": "'", "\N{DOUBLE PRIME}": '"', "\N{RIGHT DOUBLE QUOTATION MARK}": '"', ",": "."}
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number. Apostrophes or spaces may also set off its thousands."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    mantissa = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{mantissa})(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_THOUSANDS_SEPARATORS = {".": re.compile(r"[,' ]"), ",": re.compile(r"[.' ]")}


def readings(text: str) -> dict[str, float]:
    """Return the value of a text under each decimal mark that can read it.

    "1,5" gives {",": 1.5}, "1,234" gives {".": 1234.0, ",": 1.234}, and a word gives nothing.
    """
    text = text.translate(_TO_ASCII)
    values = {}
    for mark, pattern in _NUMBER_PATTERNS.items():
        if pattern.fullmatch(text):
            digits = _THOUSANDS_SEPARATORS[mark].sub("", text)
            values[mark] = float(digits.replace(",", "."))
    return values


def split_non_detect(text: str) -> tuple[bool, str]:
    """Return whether a text is a non-detect, and what is left of it without saying so."""
    if _NON_DETECT_WITHOUT_LIMIT.fullmatch(text):
        return True, ""
    match = _NON_DETECT_WITH_LIMIT.fullmatch(text)
    if match:
        return True, match["limit"]
    return False, text


def split_result(text: str) -> tuple[str, str, str]:
    """Return a result's sign ("<", ">" or ""), its number as text, and a flag or unit after it.

    A text that is no result is returned in the place of the number.
    """
    if "±" in text or "+" in text:
        text = _without_uncertainty(text)
    is_non_detect, rest = split_non_detect(text)
    sign = "<" if is_non_detect else ""
    if not rest or readings(rest):
        return sign, rest, ""
    match = _ANNOTATED_NUMBER.fullmatch(rest)
    if not match:
        return sign, rest, ""
    if match["above"]:
        sign = ">"
    elif match["non_detect"]:
        sign = "<"
    suffix = (match["suffix"] or "").strip("() ")
    return sign, match["number"], suffix


def _without_uncertainty(text: str) -> str:
    """Return "120 mg/kg" for "120 ± 12 mg/kg"."""
    match = _WITH_UNCERTAINTY.fullmatch(text)
    if not match:
        return text
    result = match["result"]
    ending = match["ending"].strip(") ")
    if ending == "%":
        ending = PERCENT_OR_RELATIVE
    # In "12 mg/kg ± 10%" the result has a unit of its own.
    return f"{result} {ending}".strip() if result[-1].isdigit() else result


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that are proved by a number which only they can read."""
    marks: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str):
            continue
        # Once the point is proved, only cells with a comma are worth parsing.
        if "," in cell or ("." in cell and "." not in marks):
            _, number, _ = split_result(cell)
            values = readings(number)
            if len(values) == 1:
                marks.update(values)
            if len(marks) == len(_NUMBER_PATTERNS):
                break
    return marks


def likely_codes(values: Floats) -> Flags:
    """Return which values are codes such as -9999 and stand far from the rest, as if "missing"."""
    is_code = np.isin(values, _MISSING_VALUE_CODES) | (np.abs(values) > HUGE)
    rest = values[~is_code & np.isfinite(values)]
    if not len(rest):
        return np.asarray(is_code & (values < 0))
    is_far_below = values < _TIMES_LOWEST * min(rest.min(), 0)
    is_far_above = values > _TIMES_HIGHEST * max(rest.max(), 0)
    return np.asarray(is_code & (is_far_below | is_far_above))


def degrees(text: str) -> tuple[float, str] | None:
    """Return an angle such as 51°30'12.5"N in decimal degrees, and its hemisphere's letter or "".

    Return None for a plain number, and for anything else that is no such angle.
    """
    match = _ANGLE.fullmatch(text.translate(_TO_ASCII).translate(_ANGLE_SIGNS_TO_ASCII))
    if not match or readings(text) or (match["before"] and match["after"]):
        return None
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if not _is_sexagesimal(parts):
        return None
    angle = sum(float(part) / 60**place for place, part in enumerate(parts))
    hemisphere = match["before"] or match["after"] or ""
    if match["sign"] or hemisphere in ("S", "W"):
        angle = -angle
    return angle, hemisphere


def _is_sexagesimal(parts: list[str]) -> bool:
    """Return whether only the last part has decimals, and minutes and seconds are below 60."""
    if any("." in part for part in parts[:-1]):
        return False
    return all(float(part) < 60 for part in parts[1:])
