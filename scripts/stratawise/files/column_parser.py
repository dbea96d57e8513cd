"""From the cells of a column to numbers, with a complaint about each cell that is unclear."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stratawise.errors import counted, setting
from stratawise.files import numbers
from stratawise.files.measurement_units import looks_like_unit

NO_NUMBER = "is not a number."
# Most cells are of this form, which can be read in one way only. Three decimals may be thousands.
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")


@dataclass(frozen=True)
class DecimalEvidence:
    """All that tells a column's decimal mark, from the strongest evidence to the weakest.

    The user may have `stated` it in the section `key` of the config. Numbers that only one mark
    can read prove it, `in_column` or `in_table`; the latter is a function, since it is slow and
    seldom needed. Last comes the `delimiter` of a text file.
    """

    key: str
    stated: str | None
    in_column: set[str]
    in_table: Callable[[], set[str]]
    delimiter: str | None

    def number(self, text: str) -> float:
        """Return the value of a text, or raise a ValueError that says why it has none."""
        values = numbers.readings(text)
        if self.stated:
            values = {mark: value for mark, value in values.items() if mark == self.stated}
        if not values:
            raise ValueError(NO_NUMBER)
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self.in_column or self._marks_beyond_column(text)
        if len(marks) == 1:
            return values[next(iter(marks))]
        raise ValueError(
            f"is ambiguous: it can mean {values['.']:g} or {values[',']:g}. Set "
            f'`{self.key}.decimal` to "." or ",", whichever is the decimal mark.'
        )

    def _marks_beyond_column(self, text: str) -> set[str]:
        """Return the marks that the other columns or the delimiter suggest for an unclear text."""
        marks = self.in_table()
        # Semicolons suggest decimal commas, so points in other columns do not settle "1,234".
        if "," in text and self.delimiter == ";" and marks != {","}:
            return set()
        if not marks and "." in text and self.delimiter in (",", None):
            return {"."}
        return marks


class ColumnParser:
    """The values of a column while it is read, with the fields of `ResultColumn`.

    `complaints` has, by position, the end of a sentence about each cell that cannot be trusted.
    Unless `annotated` results are allowed, a ">" or a suffix other than a shown unit is one.
    """

    def __init__(self, length: int, decimal: DecimalEvidence, annotated: bool) -> None:
        self.values = np.full(length, np.nan)
        self.non_detect = np.zeros(length, bool)
        self.above = np.zeros(length, bool)
        self.suffixes: dict[int, str] = {}
        self.complaints: dict[int, str] = {}
        self._decimal = decimal
        self._annotated = annotated

    def read_plain_numbers(self, cells: Sequence[object]) -> list[int]:
        """Read the cells that leave no doubt. Return the positions of the other filled ones."""
        points_are_decimal = self._decimal.stated != ","
        values = self.values
        remaining = []
        for position, cell in enumerate(cells):
            if cell is None:
                continue
            if isinstance(cell, str):
                if points_are_decimal and _PLAIN_NUMBER.fullmatch(cell):
                    values[position] = float(cell)
                    continue
            elif isinstance(cell, float | int) and not isinstance(cell, bool):
                values[position] = cell
                continue
            remaining.append(position)
        return remaining

    def read_text(self, position: int, text: str, is_shown: bool) -> None:
        """Read a result such as "1,5", "<0.5" or "12 J". `is_shown` says that a format made it."""
        sign, number, suffix = numbers.split_result(text)
        self.non_detect[position] = sign == "<"
        self.above[position] = sign == ">"
        if suffix:
            self.suffixes[position] = suffix
        if not self._annotated and (sign == ">" or not _is_harmless(suffix, is_shown)):
            self.complaints[position] = NO_NUMBER
        elif number:
            try:
                self.values[position] = self._value_of(number, is_shown)
            except ValueError as error:
                self.complaints[position] = str(error)

    def _value_of(self, number: str, is_shown: bool) -> float:
        # A shown number has a decimal point, whatever the file's mark is.
        shown_value = numbers.readings(number).get(".") if is_shown else None
        return shown_value or self._decimal.number(number)

    def blank_out(self, missing_codes: Sequence[str]) -> None:
        """Set to NaN the values that equal a code for no value, however they were written."""
        codes = [numbers.readings(code).get(".") for code in missing_codes]
        numeric_codes = [code for code in codes if code is not None]
        self.values[np.isin(self.values, numeric_codes)] = np.nan

    def check_finite(self) -> None:
        """Complain of each infinite value."""
        for position in np.flatnonzero(np.isinf(self.values)).tolist():
            self.complaints[position] = "is not finite."

    def check_for_codes(
        self, variables: Sequence[str] | None, key: str, listed: Sequence[str]
    ) -> None:
        """Complain of values such as -9999 that stand far from the others of their variable.

        `variables` names that of each row, if the column holds several. The advice keeps the codes
        that are `listed` in the settings already.
        """
        if not variables:
            is_code = numbers.likely_codes(self.values)
        else:
            is_code = np.zeros(len(self.values), bool)
            names = np.array(variables)
            for name in set(variables):
                is_own = names == name
                is_code[is_own] = numbers.likely_codes(self.values[is_own])
        codes, counts = np.unique(self.values[is_code], return_counts=True)
        complaints = {
            code: _code_complaint(code, count, key, listed)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True)
        }
        for position in np.flatnonzero(is_code).tolist():
            self.complaints[position] = complaints[self.values[position]]


def _code_complaint(value: float, count: int, key: str, listed: Sequence[str]) -> str:
    """Return the complaint about a value such as -9999, which a column holds `count` times."""
    code = value if value % 1 else int(value)
    if 0 < value < numbers.HUGE:
        return (
            "looks like a code for a missing value, or for one above the lab's range. Ask the lab. "
            f"If there is no value, list it in `{key}.missing`; if it is real, set that to `[]`."
        )
    line = setting(f"{key}.missing", [*listed, code])
    return (
        f"looks like a code for a missing value. Set {line} if it is, which leaves "
        f"{counted(count, 'cell')} empty, or `[]` if it is real."
    )


def _is_harmless(suffix: str, is_shown: bool) -> bool:
    """Return whether what follows a number is nothing, a per cent sign, or a unit in its format."""
    return suffix in ("", "%") or (is_shown and looks_like_unit(suffix))
