"""What a spreadsheet shows for a number, where its format says more than the number does."""

import operator
import re
from functools import cache

_PART = re.compile(
    r'"([^"]*)"|\\(.)|[_*].|\[([^\]]*)\]|(General|[Ee][-+][0#]+|[0#?][0#?,.]*)|(.)', re.I
)
_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=)\s*(-?[\d.]+)")
_COMPARE = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_COMPARE |= {"=": operator.eq, "<>": operator.ne}
_DECORATION = re.compile(r"(?i)[-+()\s.,/@'$€£¥]|\b(kr|chf|eur|usd|zł|kč)\b")


class Shown(str):
    """A number as its format shows it. Its decimal mark is a point, whatever the file's is."""

    __slots__ = ()


@cache
def _sections(code: str) -> list[tuple[tuple[str, float] | None, str]]:
    """Each section's condition, and its text with "\\0" for the number and "\\1" for per cent."""
    found, start = [], 0
    while start <= len(code) and (section := _SECTION.match(code, start)):
        condition, text = None, ""
        for quoted, escaped, bracket, digits, other in _PART.findall(section[0]):
            if match := _CONDITION.fullmatch(bracket):
                condition = match[1], float(match[2])
            number = "\0" if digits and "\0" not in text else ""
            text += quoted + escaped + number + other.replace("%", "\1")
        found.append((condition, text))
        start = section.end() + 1
    return found[:3]


@cache
def says_more(code: str) -> bool:
    """Whether the format adds words, signs or leading zeros. Dates are read as dates anyway."""
    if re.search(r"(?i)[dmyhs]", re.sub(r'(?i)"[^"]*"|\\.|\[[^\]]*\]|General', "", code)):
        return False
    texts = [_DECORATION.sub("", text).strip("\0") for _, text in _sections(code)]
    return any(texts) or bool(re.fullmatch("00+", code))


def shown(value: float, code: str) -> float | Shown:
    """With all its digits, however few the format shows."""
    if re.fullmatch("00+", code):
        return Shown(f"{value:0{len(code)}.0f}") if value % 1 == 0 else value
    sections, size = _sections(code), value
    if any(condition for condition, _ in sections):
        fitting = (text for c, text in sections if not c or _COMPARE[c[0]](value, c[1]))
        text = next(fitting, "\0")
    else:
        text = sections[
            1 if value < 0 and sections[1:] else 2 if value == 0 and sections[2:] else 0
        ][1]
        # A section for negative numbers brings its own sign, which may be a "<".
        size = abs(value) if sections[1:] and not re.search(r"[-(]", text) else value
        text = re.sub(r"[-()]", "", text) if value < 0 and sections[1:] else text
    if not _DECORATION.sub("", text).strip("\0"):
        return value
    number = f"{size * 100 if chr(1) in text else size:.15g}"
    return Shown(text.replace("\0", number).replace("\1", "%").strip())
