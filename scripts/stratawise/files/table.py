"""A table as it was read, which knows the place of every cell and reads numbers with care.

A `column` or a row's `position` is counted from 0 in the table. A row's number is that in the file.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, counted, raise_all, setting, suggest
from stratawise.files import numbers
from stratawise.files.cell_formats import Shown
from stratawise.files.column_parser import NO_NUMBER, ColumnParser, DecimalEvidence
from stratawise.files.measurement_units import split_header
from stratawise.files.sheet_content import Mark

# A message names so many bad cells of a column, and counts the rest.
MOST_CELLS_NAMED = 10
# The first cells of a column are enough to tell whether it holds numbers.
CELLS_TO_INSPECT = 200
# How labs say that a sample was not measured. Other words, such as "trace", may be a result.
_NO_RESULT = re.compile(
    r"(?i)[il]\W?s\W?|n\W?[str]\W?|nss|[ls]\.?n\.?r\.?"
    r"|lost|broken|pending|to follow|no (sample|result|data)"
    r"|insuff\w*\.?( sample)?|not (analy[sz]ed|tested|received|sampled|determined|measured)"
)


def folded(name: str) -> str:
    """Return a header without its letter case, and with spaces and hyphens as underscores."""
    return re.sub(r"[\s_\-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def label(cell: object) -> str:
    """Return a cell as text. A spreadsheet's 7.0 is 7; text such as 007 stays as it is."""
    if isinstance(cell, float):
        # Spreadsheets keep 15 significant digits.
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell)


def place_of(sheet: str | None, row: int | None = None, noun: str = "row") -> str | None:
    """Return a place in a file as messages name it, such as "sheet Results, row 14"."""
    parts = []
    if sheet:
        parts.append(f"sheet {sheet}")
    if row:
        parts.append(f"{noun} {row}")
    return ", ".join(parts) or None


@dataclass(frozen=True)
class Dialect:
    """How a table is written, where the file leaves doubt.

    The fields are settings in the section `key` of the config, to which messages send users. With
    `one_of_many`, the same settings serve several files, of which some may have one sheet only.
    `own_name` is then the name under which the section's `files` gives this table settings.
    """

    key: str = "prior"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    replace: Mapping[str, str] = field(default_factory=dict)
    one_of_many: bool = False
    own_name: str | None = None

    @classmethod
    def of(cls, settings: Any, key: str, one_of_many: bool = False) -> "Dialect":
        """Return the dialect that the `settings` in the section `key` of the config state."""
        return cls(
            key=key,
            sheet=settings.sheet,
            encoding=settings.encoding,
            decimal=settings.decimal,
            missing=settings.missing,
            replace=settings.replace,
            one_of_many=one_of_many,
        )

    def own_setting(self, name: str, value: object) -> str:
        """Return the line of the config that gives a setting to this table, and to no other."""
        if self.own_name is None:
            return setting(f"{self.key}.{name}", value)
        return setting(f"{self.key}.files", {self.own_name: {name: value}})

    def own_key(self, name: str) -> str:
        """Return how a message names a setting of this table, if it offers no value for it."""
        if self.own_name is None:
            return f"`{self.key}.{name}`"
        return f'`{name}` for "{self.own_name}" in `{self.key}.files`'


@dataclass(frozen=True)
class Caption:
    """A cell above or below a column's header that says more of the column.

    Its row is of the `kind` "unit", "limit", "other" or "", and may say so in a `title`.
    """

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
    """A table from a user's file, whose cells are trimmed text or numbers.

    `rows` has each row's number in the file, or its column's if the table stood `sideways`.
    `remarks` are the lines above the table, and `footnotes` those below. `wider_remarks` has the
    lines above each earlier table of the sheet, the nearest first, and then the text of the sheets
    that hold no table. `notes` tell the user how it was read. A text file has a `delimiter`, and a
    vector layer a `geometry` for each row.
    """

    file: str
    sheet: str | None
    headers: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    dialect: Dialect
    captions: list[list[Caption]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    wider_remarks: list[list[str]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    bare_headers: list[str] = field(default_factory=list)
    sideways: bool = False
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    geometry: Any = None

    def __len__(self) -> int:
        return len(self.rows)

    def _place(self, position: int | None) -> str | None:
        row = None if position is None else self.rows[position]
        return place_of(self.sheet, row, "column" if self.sideways else "row")

    def error(self, text: str, position: int | None = None) -> StratawiseError:
        """Return an error about the table, or about one of its rows."""
        return StratawiseError(text, self.file, self._place(position))

    def cite(self, position: int | None = None) -> str:
        """Return how a note names the table, or one of its rows."""
        return ", ".join(filter(None, [self.file, self._place(position)]))

    def cell_error(self, column: int, position: int, text: str) -> StratawiseError:
        """Return an error that quotes a cell. `text` ends the sentence, like "is not finite."."""
        cell = label(self.columns[column][position])
        return self.error(f'"{cell}" in column "{self.headers[column]}" {text}', position)

    def unreadable(self, column: int, position: int) -> StratawiseError:
        """Return the error for a cell that is no number, with advice that loses no result."""
        cell = label(self.columns[column][position])
        key = self.dialect.key
        advice = f"Ask the lab what it stands for, and give that in `{key}.replace`."
        if cell.startswith("#"):
            advice = (
                "It is a formula with no result. Open the file in a spreadsheet program and save "
                f"it, or ask for the values. A cell that has none belongs in `{key}.missing`."
            )
        elif _NO_RESULT.fullmatch(cell):
            advice = self._missing_advice(column)
        elif not re.search(r"[1-9<>]", cell):
            advice += f" If there is no value, list it in `{key}.missing`."
        return self.cell_error(column, position, f"{NO_NUMBER} {advice}")

    def _missing_advice(self, column: int) -> str:
        """Return the advice on a column's words for no result.

        A pasted list takes the place of the last, so it has them all, and those that are set.
        """
        counts = Counter(self.text(column))
        words = [
            text for text in counts if _NO_RESULT.fullmatch(text) and not self.is_missing(text)
        ]
        line = setting(f"{self.dialect.key}.missing", [*(self.dialect.missing or ()), *words])
        cells = counted(sum(counts[word] for word in words), "cell")
        return f"If there is no value: {line}, which leaves {cells} empty."

    def only(self, keep: Flags) -> "Table":
        """Return the table with the flagged rows alone."""
        positions = np.flatnonzero(keep).tolist()
        return replace(
            self,
            columns=[[cells[position] for position in positions] for cells in self.columns],
            rows=[self.rows[position] for position in positions],
            geometry=None if self.geometry is None else self.geometry.iloc[positions],
        )

    def matches(self, name: str) -> list[int]:
        """Return the columns of a name: as spelt, or else in any case, with or without a unit."""
        exact = [column for column, header in enumerate(self.headers) if header == name]
        if exact:
            return exact
        # This tells columns apart that have the same header.
        numbered = re.fullmatch(r"column ([1-9]\d*)", name)
        if numbered and int(numbered[1]) <= len(self.headers):
            return [int(numbered[1]) - 1]
        similar = []
        for column, header in enumerate(self.headers):
            without_unit, _ = split_header(header)
            if folded(name) in (folded(header), folded(without_unit)):
                similar.append(column)
        return similar

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names that occurs. It must occur once only."""
        for name in names:
            columns = self.matches(name)
            if len(columns) > 1:
                raise self.error(
                    f"columns {columns[0] + 1} and {columns[1] + 1} are both called "
                    f'"{name}", and nothing says which to read.'
                )
            if columns:
                return columns[0]
        return None

    def column(self, name: str, key: str) -> int:
        """Return the column that the setting `key` names, and refuse a table that has none."""
        column = self.find(name)
        if column is None:
            raise self.error(
                f'there is no column "{name}". {suggest(name, self.headers)} '
                f"Name the right one in `{key}`."
            )
        return column

    def captions_of(self, column: int, kind: str) -> list[Caption]:
        """Return a column's captions of one kind, without those such as "n/a"."""
        if column >= len(self.captions):
            return []
        of_kind = [caption for caption in self.captions[column] if caption.kind == kind]
        return [caption for caption in of_kind if not self.is_missing(label(caption.cell))]

    def caption_units(self, column: int) -> list[str]:
        """Return what the rows of units say of a column, without brackets."""
        return [label(caption.cell).strip("()[]") for caption in self.captions_of(column, "unit")]

    def unit(self, column: int) -> str | None:
        """Return the unit that a column's header states, or else a row of units, if either does."""
        _, header_unit = split_header(self.headers[column])
        return header_unit or next(iter(self.caption_units(column)), None)

    def text(self, column: int) -> list[str]:
        """Return the cells of a column as text."""
        # Most cells are text already, and a long file has millions.
        return [cell if type(cell) is str else label(cell) for cell in self.columns[column]]

    def labels(self, column: int) -> list[str]:
        """Return a column of ids or classes. One of nothing but 1.0, 2.0, ... loses its ".0"."""
        texts = self.text(column)
        were_whole_numbers = all(re.fullmatch(r"-?\d+[.,]0|", text) for text in texts)
        return [text[:-2] for text in texts] if were_whole_numbers else texts

    def is_missing(self, text: str) -> bool:
        """Return whether a text means "no value", by custom or by the setting `missing`."""
        return text.casefold() in numbers.MISSING or text in (self.dialect.missing or ())

    def numbers(self, column: int) -> Floats:
        """Return a column's values, NaN where missing. Refuse non-detects and unclear cells."""
        results = self.measurements(column)
        non_detects = np.flatnonzero(results.non_detect).tolist()
        problems = [self.unreadable(column, position) for position in non_detects]
        raise_all(results.problems + problems, most=MOST_CELLS_NAMED)
        return results.values

    def measurements(
        self,
        column: int,
        keep: Flags | None = None,
        by: Sequence[str] | None = None,
        annotated: bool = False,
    ) -> ResultColumn:
        """Return the values in the rows to keep, with non-detects marked and problems listed.

        `by` names the variable of each row, in a column that holds several. Unless the caller
        reads `annotated` results, a ">" or a suffix other than a shown unit is a problem.
        """
        cells = self.columns[column]
        if keep is not None:
            cells = [cell if is_kept else None for cell, is_kept in zip(cells, keep, strict=True)]
        parser = ColumnParser(len(self), self._decimal_evidence(cells), annotated)
        for position in parser.read_plain_numbers(cells):
            text = label(cells[position])
            if not self.is_missing(text):
                parser.read_text(position, text, is_shown=isinstance(cells[position], Shown))
        parser.blank_out(self.dialect.missing or ())
        parser.check_finite()
        # An empty list is the user's word that every value is real.
        if self.dialect.missing != []:
            parser.check_for_codes(by, self.dialect.key, self.dialect.missing or ())
        unread = [position for position in parser.complaints if np.isnan(parser.values[position])]
        return ResultColumn(
            values=parser.values,
            non_detect=parser.non_detect,
            problems=self._cell_errors(column, parser.complaints),
            ambiguous=any(len(numbers.readings(label(cells[position]))) > 1 for position in unread),
            above=parser.above,
            suffixes=parser.suffixes,
        )

    def _cell_errors(self, column: int, complaints: Mapping[int, str]) -> list[StratawiseError]:
        """Return an error for each complaint about a cell, in the order of the rows."""
        errors = []
        for position, complaint in sorted(complaints.items()):
            if complaint == NO_NUMBER:
                errors.append(self.unreadable(column, position))
            else:
                errors.append(self.cell_error(column, position, complaint))
        return errors

    def _decimal_evidence(self, cells: Sequence[object]) -> DecimalEvidence:
        """Return all that tells the decimal mark of these cells of one column."""
        # Numbers as a format shows them, a subclass of `str`, say nothing of the file's mark.
        texts = (cell for cell in cells if type(cell) is str)
        return DecimalEvidence(
            key=self.dialect.key,
            stated=self.dialect.decimal,
            in_column=set() if self.dialect.decimal else numbers.decimal_marks(texts),
            in_table=lambda: self._decimal_marks,
            delimiter=self.delimiter,
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the columns of numbers prove. A code "1.1" among words proves nothing."""
        marks: set[str] = set()
        for cells in self.columns:
            if self._is_mostly_numbers(cells[:CELLS_TO_INSPECT]):
                marks |= numbers.decimal_marks(cells)
        return marks

    def _is_mostly_numbers(self, cells: Sequence[object]) -> bool:
        texts = [cell for cell in cells if isinstance(cell, str) and not self.is_missing(cell)]
        number_count = sum(bool(numbers.readings(text)) for text in texts)
        return number_count > len(texts) / 2
