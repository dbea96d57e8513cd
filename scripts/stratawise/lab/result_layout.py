"""Find where a table keeps each analyte's results, and their flags, limits and units.

A wide table has a column for each analyte. A long table has a row for each result, with the
analyte's name in one column and the value in another.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Flags
from stratawise.errors import StratawiseError, listing
from stratawise.files.conversion import kind_of
from stratawise.files.measurement_units import looks_like_unit, split_header
from stratawise.files.row_kinds import is_number
from stratawise.files.table import CELLS_TO_INSPECT, folded, label
from stratawise.lab.lab_table import LabTable
from stratawise.lab.stated_depths import stated_depth_unit
from stratawise.lab.vocabulary import HEADERS
from stratawise.measurements.headings import Heading, heading_of, result_columns, squeezed
from stratawise.measurements.target_derivation import TargetDerivation

# One setting mends all rows that name no analyte, so a few examples are enough.
_MOST_UNNAMED_ROWS_REPORTED = 10
_LAYER_HEADER = re.compile(r"(?i)depth|top|bottom|from|upper|lower|layer|horizon")
# Columns of numbers that are no results.
_DESCRIBES_SAMPLE = re.compile(r"(?i)depth|top|bottom|from|^to$|year|date|dilution|batch|id$|no$")


@dataclass(frozen=True)
class AnalyteColumn:
    """The rows of one column that hold one analyte under one heading."""

    analyte: str
    column: int
    rows: Flags
    heading: Heading


class Companions(NamedTuple):
    """The columns that give some results their flags, say, or their unit.

    They are `shared` if they stand beside several columns of results, and name none of them.
    """

    columns: list[int]
    shared: bool


class ResultLayout:
    """Which columns and rows of a table hold which analyte.

    `lab_names` has the names under which each analyte of the plan may appear. `unread_names` has
    the headers, or in a long table the names, that are no such analyte.
    """

    def __init__(self, lab: LabTable, derivation: TargetDerivation) -> None:
        self.lab = lab
        self.derivation = derivation
        self.lab_names = {
            analyte: derivation.names_of(analyte, lab.settings.analytes)
            for analyte in derivation.analytes
        }
        self.depth_unit = lab.settings.depth_unit or stated_depth_unit(lab.table) or "cm"
        self.problems: list[StratawiseError] = []
        self.notes: list[str] = []
        self.unread_names: list[str] = []
        self.is_long = bool(lab.columns("analyte") and lab.columns("value"))
        self.analyte_columns = self._find_in_long() if self.is_long else self._find_in_wide()
        self.result_columns = {results.column for results in self.analyte_columns}
        lab.used.update(self.result_columns)

    @property
    def needs_layers(self) -> bool:
        """Whether any target depends on the depths of its results."""
        return any(target.depth or target.stock for target in self.derivation.targets.values())

    @property
    def unread_bare_names(self) -> list[str]:
        """The `unread_names`, without the words that were added to tell equal headers apart."""
        table = self.lab.table
        bare_by_header = dict(zip(table.headers, table.bare_headers, strict=False))
        return [bare_by_header.get(name) or name for name in self.unread_names]

    def sample_keys(self) -> list[tuple[str, ...]]:
        """Return, for each row, its id with all that tells the samples of one site apart."""
        lab = self.lab
        headers = lab.table.headers
        columns = [*lab.columns("replicate"), *lab.columns("lab_id")]
        columns += [n for n, header in enumerate(headers) if _LAYER_HEADER.search(header)]
        ids = lab.cells(lab.id_column) if lab.has_id_column else map(str, lab.sites)
        return list(zip(ids, *map(lab.cells, columns), strict=True))

    def companions(self, results: AnalyteColumn, role: str) -> Companions:
        """Return the columns that have a role for these results, and mark them as used.

        In a wide table, the results' own columns come before any that serve the whole table.
        """
        general = self.lab.columns(role)
        self.lab.used.update(general)
        # A header that stands several times, such as "Flag", stands once for each column of values.
        headers = [squeezed(self.lab.table.headers[column]) for column in general]
        if self.is_long:
            return Companions(self._without_other_values(results, general, headers), shared=False)
        dedicated = self._named_after(results, role)
        for_whole_table = []
        for column, header in zip(general, headers, strict=True):
            if headers.count(header) == 1:
                for_whole_table.append(column)
            elif self._adjoining_results(column) == results.column:
                dedicated.append(column)
        self.lab.used.update(dedicated)
        if dedicated:
            return Companions(dedicated, shared=False)
        shared = any(self._may_serve_another(results, column) for column in for_whole_table)
        return Companions(for_whole_table, shared)

    def _without_other_values(
        self, results: AnalyteColumn, columns: list[int], headers: list[str]
    ) -> list[int]:
        """Return the columns, but of those with equal headers only the one beside the results."""
        own_columns = {
            header: column
            for column, header in zip(columns, headers, strict=True)
            if headers.count(header) > 1 and self._adjoining_results(column) == results.column
        }
        pairs = zip(columns, headers, strict=True)
        return [column for column, header in pairs if own_columns.get(header, column) == column]

    def _may_serve_another(self, results: AnalyteColumn, companion: int) -> bool:
        """Return whether a column such as "flag" could be that of other results than these."""
        if any(other.analyte != results.analyte for other in self.analyte_columns):
            return True
        neighbour = self._adjoining_results(companion)
        if neighbour is None or neighbour in self.lab.used:
            return False
        table = self.lab.table
        name, _ = split_header(table.headers[neighbour])
        if _DESCRIBES_SAMPLE.search(name) or neighbour in self.lab.irrelevant:
            return False
        return any(map(is_number, table.text(neighbour)[:CELLS_TO_INSPECT]))

    def _find_in_wide(self) -> list[AnalyteColumn]:
        lab = self.lab
        sample_rows = lab.sample_rows
        excluded = lab.irrelevant | {lab.id_column}
        analyte_columns = []
        for analyte, names in self.lab_names.items():
            headings = result_columns(lab.table, names, self.depth_unit)
            for column, heading in (headings | self._over_range_columns(headings, names)).items():
                if column not in excluded:
                    analyte_columns.append(AnalyteColumn(analyte, column, sample_rows, heading))
        understood = lab.used | {results.column for results in analyte_columns}
        for column, header in enumerate(lab.table.headers):
            if header and column not in understood:
                self.unread_names.append(header)
        return analyte_columns

    def _over_range_columns(
        self, headings: dict[int, Heading], names: list[str]
    ) -> dict[int, Heading]:
        """Return the columns such as "Zn-OG46" that have only the results above the range."""
        table = self.lab.table
        if len(headings) != 1:
            return {}
        (first_column,) = headings
        is_above = [text.startswith(">") for text in table.text(first_column)]
        if not any(is_above):
            return {}
        # The settings may name "Zn ME-MS41", of which the header's own row has "Zn".
        stems = [*names, *table.bare_headers[first_column : first_column + 1]]
        prefixes = tuple(f"{folded(stem)}_" for stem in stems)
        repeats = {}
        for column, header in enumerate(table.headers):
            is_listed = any(column in table.matches(name) for name in names)
            if column in headings or not (is_listed or folded(header).startswith(prefixes)):
                continue
            has_number = np.array(list(map(is_number, self.lab.cells(column))), bool)
            # A lab may repeat borderline samples too. That takes the user's word for the column.
            fits = (has_number & is_above).any() if is_listed else (has_number == is_above).all()
            if fits:
                repeats[column] = result_columns(table, [header])[column]
        return repeats

    def _find_in_long(self) -> list[AnalyteColumn]:
        table = self.lab.table
        name_column = self.lab.use_column("analyte")
        value_column = self.lab.use_column("value")
        assert name_column is not None and value_column is not None
        name_codes, names = pd.factorize(pd.Series(table.text(name_column)))
        value_heading = result_columns(table, [table.headers[value_column]])[value_column]
        sample_rows = self.lab.sample_rows

        analyte_columns = []
        for code, name in enumerate(names):
            rows = sample_rows & (name_codes == code)
            headings = self._analytes_called(name)
            for analyte, heading in headings.items():
                units = heading.units + value_heading.units
                combined = Heading(units, heading.layer or value_heading.layer)
                analyte_columns.append(AnalyteColumn(analyte, value_column, rows, combined))
            if not name:
                self._report_unnamed_results(rows, name_column, value_column)
            elif not headings and rows.any():
                self.unread_names.append(name)
        if self.unread_names:
            self.notes.append(
                f"{table.cite()}: not read, for being no target: "
                f"{listing(sorted(self.unread_names))}. Map any that is one in "
                f"`{self.lab.key}.analytes`."
            )
        return analyte_columns

    def _analytes_called(self, text: str) -> dict[str, Heading]:
        """Return the analytes that a name in a long table stands for, with its unit and layer."""
        headings = {}
        letters = _letters_of(text)
        for analyte, names in self.lab_names.items():
            # Parsing is slow, and a file may have hundreds of names for hundreds of analytes.
            if not any(_letters_of(name) in letters for name in names):
                continue
            heading = _first_heading(text, names, self.depth_unit)
            # "Zn (leachable)" is another analyte than "Zn"; "Zn (mg/kg)" is not.
            if heading and all(looks_like_unit(unit) or kind_of(unit) for unit in heading.units):
                headings[analyte] = heading
        return headings

    def _report_unnamed_results(self, rows: Flags, name_column: int, value_column: int) -> None:
        """Report those of these rows, which name no analyte, that have a value all the same."""
        table = self.lab.table
        cells = table.columns[value_column]
        with_value = [
            row for row in np.flatnonzero(rows).tolist() if not table.is_missing(label(cells[row]))
        ]
        text = (
            "has a result, but names no analyte. Ask the lab which it is. If it is none, "
            f"{self.lab.how_to_choose_rows(name_column)}."
        )
        for row in with_value[:_MOST_UNNAMED_ROWS_REPORTED]:
            self.problems.append(table.error(text, row))

    def _named_after(self, results: AnalyteColumn, role: str) -> list[int]:
        """Return the columns that the settings, or a header like "Cd flag", tie to the results."""
        headers = self.lab.table.headers
        role_words = list(HEADERS[role])
        if role == "non_detect":
            role_words.append("nd")
        stems = {squeezed(name) for name in self.lab_names[results.analyte]}
        stems.add(header_stem(headers[results.column]))
        spellings = set()
        for stem in stems:
            for word in role_words:
                spellings.update([stem + word, word + stem])

        columns = self.lab.columns(f"{results.analyte}_{role}")
        for column in sorted(self.lab.relevant - self.result_columns):
            if squeezed(headers[column]) in spellings:
                columns.append(column)
        return columns

    def _adjoining_results(self, companion: int) -> int | None:
        """Return the column that a companion belongs to by its place, skipping other companions.

        A prefix stands before its results, and anything else after them.
        """
        headers = self.lab.table.headers
        if squeezed(headers[companion]) == "prefix":
            nearest_first = range(companion + 1, len(headers))
        else:
            nearest_first = range(companion - 1, -1, -1)
        for column in nearest_first:
            if not _has_role(headers[column]):
                return column
        return None


def header_stem(header: str) -> str:
    """Return the part of a header that names the analyte: "cd" for "Cd result (mg/kg)"."""
    return re.sub("(result|value)$", "", squeezed(header))


@cache
def _letters_of(text: str) -> str:
    """Return a text in lower case, without spaces, hyphens and underscores."""
    return folded(text).replace("_", "")


def _first_heading(text: str, names: list[str], depth_unit: str) -> Heading | None:
    """Return what a text says beside the first of these names that it fits, if it fits any."""
    for name in names:
        heading = heading_of(text, name, depth_unit)
        if heading:
            return heading
    return None


def _has_role(header: str) -> bool:
    """Return whether a header is a usual one for anything other than results."""
    return any(squeezed(header) in usual for role, usual in HEADERS.items() if role != "value")
