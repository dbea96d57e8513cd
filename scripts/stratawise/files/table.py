"""A table as it was read, which knows the place of every cell and reads numbers with care."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, raise_all, setting, suggest
from stratawise.files import numbers
from stratawise.files.cell_formats import Shown
from stratawise.files.measurement_units import looks_like_unit, split_header

# Most cells are of this form, which can be read in one way only.
_PLAIN = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")


_NO_NUMBER = "is not a number."


def folded(name: str) -> str:
    """A header without its letter case, and with spaces and hyphens as underscores."""
    return re.sub(r"[\s_\-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def label(cell: object) -> str:
    """A cell as text. A spreadsheet's 7.0 is 7; text such as 007 stays as it is."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    return "" if cell is None else str(cell)


def place_of(sheet: str | None, row: int | None = None) -> str | None:
    parts = [f"{kind} {name}" for kind, name in (("sheet", sheet), ("row", row)) if name]
    return ", ".join(parts) or None


@dataclass(frozen=True)
class Dialect:
    """How a table is written, where the file leaves doubt. Messages send users to `key`.

    With `one_of_many`, the same words serve several files, of which some may have one sheet only.
    """

    key: str = "prior"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    replace: Mapping[str, str] = field(default_factory=dict)
    one_of_many: bool = False

    @classmethod
    def of(cls, settings: Any, key: str, one_of_many: bool = False) -> "Dialect":
        stated = (
            settings.sheet,
            settings.encoding,
            settings.decimal,
            settings.missing,
            settings.replace,
        )
        return cls(key, *stated, one_of_many)


@dataclass(frozen=True)
class Caption:
    """A further header of a column. By its `title`, its row is of a `kind` such as "unit"."""

    kind: str
    cell: object
    title: str = ""


@dataclass(frozen=True)
class ResultColumn:
    """A column of results. A non-detect's value is its limit, or NaN if it gives none.

    `ambiguous` says that some cell is a number under either decimal mark. `above` marks results
    such as >400, and `suffixes` has what follows a number, a flag or a unit, by position.
    """

    values: Floats
    non_detect: Flags
    problems: list[StratawiseError]
    ambiguous: bool
    above: Flags
    suffixes: dict[int, str]


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text or numbers. `remarks` are the texts around the table.

    The `rows` of a table that stands `sideways` are the file's columns.
    """

    file: str
    sheet: str | None
    headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    dialect: Dialect
    captions: list[list[Caption]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    sideways: bool = False
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    geometry: Any = None

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, text: str, position: int | None = None) -> StratawiseError:
        """About the table, or one of its rows."""
        row = None if position is None else self.rows[position]
        place = place_of(self.sheet, row)
        if self.sideways and place and row:
            place = place.removesuffix(f"row {row}") + f"column {row}"
        return StratawiseError(text, self.file, place)

    def cite(self, position: int | None = None) -> str:
        """The table, or one of its rows, as a note names it."""
        error = self.error("", position)
        return ", ".join(filter(None, [error.file, error.place]))

    def cell_error(self, column: int, position: int, text: str) -> StratawiseError:
        cell = label(self.columns[column][position])
        return self.error(f'"{cell}" in column "{self.headers[column]}" {text}', position)

    def only(self, keep: Flags) -> "Table":
        """With these rows alone."""
        rows = np.flatnonzero(keep).tolist()
        return replace(
            self,
            columns=[[cells[k] for k in rows] for cells in self.columns],
            rows=[self.rows[k] for k in rows],
            geometry=None if self.geometry is None else self.geometry.iloc[rows],
        )

    def matches(self, name: str) -> list[int]:
        """Columns of that name: as spelt, or else in any case, with or without a unit."""
        exact = [k for k, header in enumerate(self.headers) if header == name]
        return exact or [
            k
            for k, header in enumerate(self.headers)
            if folded(name) in (folded(header), folded(split_header(header)[0]))
        ]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that occurs."""
        for name in names:
            if len(found := self.matches(name)) > 1:
                raise self.error(
                    f"columns {found[0] + 1} and {found[1] + 1} are both called "
                    f'"{name}", and nothing says which to read.'
                )
            if found:
                return found[0]
        return None

    def column(self, name: str, key: str) -> int:
        found = self.find(name)
        if found is None:
            raise self.error(
                f'there is no column "{name}". {suggest(name, self.headers)} '
                f"Name the right one in `{key}`."
            )
        return found

    def captions_of(self, column: int, kind: str) -> list[Caption]:
        own = self.captions[column] if column < len(self.captions) else []
        return [one for one in own if one.kind == kind and not self.is_missing(label(one.cell))]

    def unit(self, column: int) -> str | None:
        stated = [label(one.cell).strip("()[]") for one in self.captions_of(column, "unit")]
        return split_header(self.headers[column])[1] or next(iter(stated), None)

    def text(self, column: int) -> list[str]:
        return [label(cell) for cell in self.columns[column]]

    def labels(self, column: int) -> list[str]:
        """Ids or classes. A column of nothing but 1.0, 2.0, ... was once whole numbers."""
        text = self.text(column)
        floated = all(re.fullmatch(r"-?\d+[.,]0|", cell) for cell in text)
        return [cell[:-2] for cell in text] if floated else text

    def is_missing(self, text: str) -> bool:
        return text.casefold() in numbers.MISSING or text in (self.dialect.missing or ())

    def numbers(self, column: int) -> Floats:
        """The column's values, NaN where missing. Anything unclear is an error."""
        result = self.measurements(column)
        below = [self.unreadable(column, k) for k in np.flatnonzero(result.non_detect).tolist()]
        raise_all(result.problems + below, most=10)
        return result.values

    def unreadable(self, column: int, position: int) -> StratawiseError:
        """With advice that loses no result."""
        cell, key = label(self.columns[column][position]), self.dialect.key
        advice = f"Say how to read it: {setting(f'{key}.replace', {cell: 'NUMBER'})}."
        if not re.search(r"[1-9<>]", cell):
            advice += f" If there is no value: {setting(f'{key}.missing', [cell])}."
        return self.cell_error(column, position, f"{_NO_NUMBER} {advice}")

    def measurements(
        self,
        column: int,
        keep: Flags | None = None,
        by: Sequence[str] | None = None,
        annotated: bool = False,
    ) -> ResultColumn:
        """The values in the rows to keep, with non-detects marked and problems listed.

        `by` names the variable of each row, in a column that holds several. Unless the caller
        reads `annotated` results, a ">" or a suffix other than a shown unit is a problem.
        """
        cells = self.columns[column]
        if keep is not None:
            cells = [cell if kept else None for cell, kept in zip(cells, keep, strict=True)]
        values, below = np.full(len(self), np.nan), np.zeros(len(self), bool)
        marks = (
            {self.dialect.decimal}
            if self.dialect.decimal
            else numbers.decimal_marks(c for c in cells if type(c) is str)
        )
        trouble: dict[int, str] = {}
        above, suffixes = np.zeros(len(self), bool), {}
        with_points = self.dialect.decimal != ","
        for k, cell in enumerate(cells):
            if isinstance(cell, float | int) and not isinstance(cell, bool):
                values[k] = cell
            elif cell is None:
                continue
            elif with_points and isinstance(cell, str) and _PLAIN.fullmatch(cell):
                values[k] = float(cell)
            elif not self.is_missing(text := label(cell)):
                sign, digits, suffix = numbers.split_result(text)
                below[k], above[k], typed = sign == "<", sign == ">", isinstance(cell, Shown)
                harmless = suffix in ("", "%") or (typed and looks_like_unit(suffix))
                if suffix:
                    suffixes[k] = suffix
                try:
                    if not annotated and (above[k] or not harmless):
                        raise ValueError(_NO_NUMBER)
                    exact = numbers.readings(digits).get(".") if typed else None
                    values[k] = exact or (self._number(digits, marks) if digits else np.nan)
                except ValueError as error:
                    trouble[k] = str(error)
        codes = [numbers.readings(code).get(".") for code in self.dialect.missing or ()]
        values[np.isin(values, [code for code in codes if code is not None])] = np.nan
        trouble |= dict.fromkeys(np.flatnonzero(np.isinf(values)).tolist(), "is not finite.")
        groups = np.array(by or [])
        for name in set(by or [""]) if self.dialect.missing != [] else ():
            own = np.where(groups == name, values, np.nan) if by else values
            for k in np.flatnonzero(numbers.likely_codes(own)).tolist():
                code = float(values[k]) if values[k] % 1 else int(values[k])
                trouble[k] = (
                    "looks like a code for a missing value. Set "
                    f"{setting(f'{self.dialect.key}.missing', [code])} if it is, or `[]` if it is "
                    "real."
                )
        problems = [
            self.unreadable(column, k) if text == _NO_NUMBER else self.cell_error(column, k, text)
            for k, text in sorted(trouble.items())
        ]
        undecided = any(
            len(numbers.readings(label(cells[k]))) > 1 for k in trouble if np.isnan(values[k])
        )
        return ResultColumn(values, below, problems, undecided, above, suffixes)

    def _number(self, text: str, marks: set[Any]) -> float:
        found = numbers.readings(text)
        if self.dialect.decimal:
            found = {mark: value for mark, value in found.items() if mark in marks}
        if not found:
            raise ValueError(_NO_NUMBER)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        marks = marks or self._marks_elsewhere
        # Semicolons suggest decimal commas, so points in other columns do not settle "1,234".
        if marks is self._marks_elsewhere and "," in text and self.delimiter == ";":
            marks = marks if marks == {","} else set()
        if not marks and "." in text and self.delimiter in (",", None):
            marks = {"."}
        if len(marks) == 1:
            return found[next(iter(marks))]
        raise ValueError(
            f"is ambiguous: it can mean {found['.']:g} or {found[',']:g}. Set "
            f'`{self.dialect.key}.decimal` to "." or ",", whichever is the decimal mark.'
        )

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        # Only columns of numbers bear witness: a code such as "1.1" among words proves nothing.
        marks: set[str] = set()
        for cells in self.columns:
            texts = [c for c in cells[:200] if isinstance(c, str) and not self.is_missing(c)]
            if 2 * sum(bool(numbers.readings(text)) for text in texts) > len(texts):
                marks |= numbers.decimal_marks(cells)
        return marks
