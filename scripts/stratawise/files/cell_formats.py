"""What a spreadsheet shows for a number, where its format says more than the number does.

A lab may store 0.5 with the format `"<"0.0`, so that its client sees the non-detect <0.5. A format
code has up to three sections for numbers, with semicolons between them. They serve positive
numbers, negative numbers and zero, unless they have conditions such as `[<0.5]`.
"""

import operator
import re
from dataclasses import dataclass
from functools import cache

_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
# The groups are quoted text, an escaped character, a bracket's content, the placeholders of digits,
# and any other character. Padding, such as `_)` or `* `, has no group.
_TOKEN = re.compile(
    r'"([^"]*)"|\\(.)|[_*].|\[([^\]]*)\]|(General|[Ee][-+][0#]+|[0#?][0#?,.]*)|(.)', re.I
)
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=)\s*(-?[\d.]+)")
_COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# Signs, punctuation and currencies, which do not change what a number means.
_DECORATION = re.compile(r"(?i)[-+()\s.,/@'$€£¥]|\b(kr|chf|eur|usd|zł|kč)\b")
_LEADING_ZEROS = re.compile("00+")
# A fourth section is for text.
_SECTIONS_FOR_NUMBERS = 3
# In a template these stand for the number, and for a per cent sign that multiplies it by 100.
_NUMBER = "\0"
_PER_CENT = "\1"


class Shown(str):
    """A number as its format shows it. Its decimal mark is a point, whatever the file's is."""

    __slots__ = ()


@dataclass(frozen=True)
class _FormatSection:
    """A section of a format code. Its `condition` is a comparison's symbol and a threshold."""

    template: str
    condition: tuple[str, float] | None

    def applies_to(self, value: float) -> bool:
        """Return whether the value meets the section's condition, if it has one."""
        if self.condition is None:
            return True
        symbol, threshold = self.condition
        return bool(_COMPARISONS[symbol](value, threshold))


@cache
def says_more(code: str) -> bool:
    """Return whether a format code adds words, signs such as "<", or leading zeros."""
    # Dates are read as dates anyway.
    if _is_date_format(code):
        return False
    if _LEADING_ZEROS.fullmatch(code):
        return True
    return any(_adds_meaning(section.template) for section in _sections(code))


def shown(value: float, code: str) -> float | Shown:
    """Return the text that a format code shows for a value, or the value if the code adds nothing.

    The text has all the value's digits, however few the format shows.
    """
    if _LEADING_ZEROS.fullmatch(code):
        return Shown(f"{value:0{len(code)}.0f}") if value % 1 == 0 else value
    sections = _sections(code)
    if any(section.condition for section in sections):
        fitting = (section.template for section in sections if section.applies_to(value))
        template = next(fitting, _NUMBER)
        number = value
    else:
        template, number = _template_by_sign(value, sections)
    if not _adds_meaning(template):
        return value
    if _PER_CENT in template:
        number = number * 100
    text = template.replace(_NUMBER, f"{number:.15g}").replace(_PER_CENT, "%")
    return Shown(text.strip())


def _template_by_sign(value: float, sections: list[_FormatSection]) -> tuple[str, float]:
    """Return the template for a positive, negative or zero value, and the number to put in it."""
    if value < 0 and len(sections) > 1:
        template = sections[1].template
        # A section for negative numbers brings its own sign, which may be a "<".
        shows_minus = re.search(r"[-(]", template)
        return re.sub(r"[-()]", "", template), value if shows_minus else abs(value)
    template = sections[2 if value == 0 and len(sections) > 2 else 0].template
    # A negative zero has no sign either, where the sections supply the signs.
    is_unsigned = len(sections) > 1 and not re.search(r"[-(]", template)
    return template, abs(value) if is_unsigned else value


def _is_date_format(code: str) -> bool:
    without_literals = re.sub(r'(?i)"[^"]*"|\\.|\[[^\]]*\]|General', "", code)
    return bool(re.search(r"(?i)[dmyhs]", without_literals))


def _adds_meaning(template: str) -> bool:
    """Return whether a template holds more than the number and its decoration."""
    return bool(_DECORATION.sub("", template).strip(_NUMBER))


@cache
def _sections(code: str) -> list[_FormatSection]:
    """Return the sections of a format code that serve numbers."""
    sections = []
    start = 0
    while start <= len(code):
        match = _SECTION.match(code, start)
        assert match is not None, "The pattern matches empty text too."
        sections.append(_parse_section(match[0]))
        start = match.end() + 1
    return sections[:_SECTIONS_FOR_NUMBERS]


def _parse_section(text: str) -> _FormatSection:
    condition = None
    template = ""
    for quoted, escaped, bracket, digits, other in _TOKEN.findall(text):
        comparison = _CONDITION.fullmatch(bracket)
        if comparison:
            condition = (comparison[1], float(comparison[2]))
        if digits and _NUMBER not in template:
            template += _NUMBER
        template += quoted + escaped + other.replace("%", _PER_CENT)
    return _FormatSection(template, condition)
