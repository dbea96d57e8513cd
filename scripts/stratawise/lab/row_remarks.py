"""What remarks, statuses, comments, footnotes and hidden or struck cells say of single results.

Each counts as a flag, whose meaning the setting `qualifiers` can give.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Flags, Ints
from stratawise.errors import StratawiseError, counted, listing
from stratawise.files.conversion import factor, units_in
from stratawise.files.sheet_content import HIDDEN, STRUCK
from stratawise.files.table import folded
from stratawise.lab import remark_words
from stratawise.lab.column_clues import belongs_to_unread_analyte, is_remark_header
from stratawise.lab.qualifiers import QualifiedRows, qualifier_advice
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.surroundings import all_lines, clauses_in, names_pattern
from stratawise.lab.vocabulary import RESULT_STATUSES

# These columns are read as flags of their own.
_FLAG_ROLES = ("qualifier", "reportable", "detected", "non_detect", "unit", "limit_unit", "analyte")


class _Remark(NamedTuple):
    """A text on the rows at these `positions`, and `where` it stands, in words.

    A remark on a `column` holds for that column alone. `meaning` is the one it has by custom.
    """

    text: str
    where: str
    positions: Ints
    column: int | None = None
    meaning: str | None = None


class RowRemarks:
    """The remarks of one table that could bear on a result. Warnings are added to `notes`."""

    def __init__(self, layout: ResultLayout, notes: list[str]) -> None:
        self._layout = layout
        self._lab = layout.lab
        self._notes = notes
        qualifiers = layout.lab.settings.qualifiers
        self._declared = {flag.casefold(): meaning for flag, meaning in qualifiers.items()}

    def meanings(self, results: AnalyteColumn, has_result: Flags) -> QualifiedRows:
        """Return what the remarks say of one analyte's results. An unclear remark is a problem."""
        positions = np.flatnonzero(results.rows)
        marked: dict[str, Flags] = defaultdict(lambda: np.zeros(len(positions), bool))
        unclear = []
        for remark in self._remarks:
            if not self._is_about(remark, results):
                continue
            rows = np.isin(positions, remark.positions)
            meaning = self._declared.get(remark.text.casefold(), remark.meaning)
            if meaning:
                marked[meaning] |= rows
            else:
                unclear.append((remark, rows))

        problems = []
        for remark, rows in unclear:
            affected = positions[rows & has_result & ~marked["rejected"]]
            if len(affected):
                problems += self._objections(remark, results, affected)
        return QualifiedRows(
            marked["non_detect"], marked["above_range"], marked["rejected"], problems
        )

    @cached_property
    def _remarks(self) -> list[_Remark]:
        """All remarks that could bear on a result, wherever they stand."""
        return [
            *self._in_marks(),
            *self._in_columns(),
            *self._in_titles(),
            *self._in_notes_on_samples(),
        ]

    def _in_marks(self) -> Iterator[_Remark]:
        """Yield the hidden and the struck cells, and the comments on cells."""
        lab = self._lab
        if not lab.table.marks:
            return
        for (text, column), positions in self._positions_by_mark().items():
            meaning = "rejected" if text == STRUCK else None
            is_on_header = column is not None and len(positions) == len(lab) > 1
            if is_on_header and text not in (STRUCK, HIDDEN) and not remark_words.may_tell(text):
                # What such a comment says of the unit or the basis is read with the header.
                continue
            yield _Remark(" ".join(text.split()), "a comment", np.array(positions), column, meaning)

    def _positions_by_mark(self) -> dict[tuple[str, int | None], list[int]]:
        """Return the rows that have each mark, by its text and its column."""
        lab = self._lab
        position_of = {number: position for position, number in enumerate(lab.table.rows)}
        naming_columns = {lab.id_column, *lab.columns("analyte")}
        grouped: dict[tuple[str, int | None], list[int]] = defaultdict(list)
        for mark in lab.table.marks:
            # A mark on a row's id is one on the row. A hidden column of ids only saves space.
            is_on_row = mark.row is not None and mark.column in naming_columns
            column = None if is_on_row else mark.column
            if mark.row is None:
                grouped[mark.text, column] += range(len(lab))
            elif mark.row in position_of:
                grouped[mark.text, column].append(position_of[mark.row])
        return grouped

    def _in_columns(self) -> Iterator[_Remark]:
        """Yield the telling cells of the columns of statuses, and of those that were not read."""
        lab = self._lab
        flag_columns = {column for role in _FLAG_ROLES for column in lab.columns(role)}
        statuses = set(lab.columns("status"))
        for column in sorted((lab.relevant - lab.used - flag_columns) | statuses):
            if belongs_to_unread_analyte(self._layout, column):
                continue
            header = lab.table.headers[column]
            cells = lab.table.text(column)
            telling = [cell for cell in sorted(set(cells)) if self._may_bear(cell, header)]
            cell_array = np.array(cells, object) if telling else np.array([])
            for cell in telling:
                meaning = RESULT_STATUSES.get(folded(cell)) if column in statuses else None
                positions = np.flatnonzero(cell_array == cell)
                yield _Remark(cell, f'column "{header}"', positions, meaning=meaning)

    def _may_bear(self, cell: str, header: str) -> bool:
        """Return whether a cell is worth a closer look. Most are not."""
        if remark_words.may_tell(cell):
            return True
        is_declared = cell.casefold() in self._declared
        return is_remark_header(header) and (is_declared or bool(units_in(cell)))

    def _in_titles(self) -> Iterator[_Remark]:
        """Yield the titles and names which say that the whole table no longer holds."""
        lab = self._lab
        every_row = np.arange(len(lab))
        # A sheet that the settings ask for holds, whatever it is called.
        sheet = "" if lab.table.sheet == lab.settings.sheet else lab.table.sheet
        for clause in clauses_in([*lab.table.remarks, sheet or "", lab.file_name]):
            if remark_words.withdraws_table(clause):
                yield _Remark(clause, "the title", every_row)

    def _in_notes_on_samples(self) -> Iterator[_Remark]:
        """Yield the lines around the table that reject or doubt the samples which they name."""
        lab = self._lab
        lines = [line for line in all_lines(lab.table) if remark_words.may_tell(line)]
        if not lines or not lab.has_id_column:
            return
        ids = np.array(lab.table.labels(lab.id_column), object)
        # A bare number in a sentence is seldom an id.
        distinct_ids = [text for text in set(ids) if text and not text.isdigit()]
        for line in lines:
            words = set(re.findall(r"[\w-]+", line))
            named = [text for text in distinct_ids if text in words]
            if named:
                yield _Remark(line, "a note", np.flatnonzero(np.isin(ids, named)))

    @cached_property
    def _analyte_names(self) -> tuple[str, ...]:
        """The names of the analytes that are read, and of those in the table that are not."""
        layout = self._layout
        names = [name for names in layout.lab_names.values() for name in names]
        if layout.is_long:
            return (*names, *layout.unread_names)
        table = self._lab.table
        others = [name for name in layout.unread_names if table.unit(table.headers.index(name))]
        return (*names, *others)

    def _is_about(self, remark: _Remark, results: AnalyteColumn) -> bool:
        """Return whether a remark is on these results: it names their analyte, or none."""
        if remark.column is not None:
            return remark.column == results.column
        text = f"{remark.where} {remark.text}"
        if names_pattern(tuple(self._layout.lab_names[results.analyte])).search(text):
            return True
        return not names_pattern(self._analyte_names).search(text)

    def _objections(
        self, remark: _Remark, results: AnalyteColumn, affected: Ints
    ) -> list[StratawiseError]:
        """Return the problem with a remark that has no meaning yet, if any. A doubt is noted."""
        table = self._lab.table
        first = int(affected[0])
        key = self._lab.key
        subject = f"{counted(len(affected), 'result')} of {results.analyte}"
        if remark.text == HIDDEN:
            text = (
                f"hides {subject}. Find out whether they are withdrawn or only out of sight, and "
                f"set {table.dialect.own_key('qualifiers.hidden')} to rejected or detected."
            )
            return [table.error(text, first)]
        opening = f'{remark.where} says "{remark.text}" of {results.analyte}.'
        without_names = names_pattern(self._analyte_names).sub("result", remark.text)
        is_title = remark.where == "the title"
        if is_title or remark_words.rejects(without_names, in_prose=remark.where == "a note"):
            # To set a whole table aside is for the user to choose.
            is_likely = not is_title and len(affected) < max(results.rows.sum(), 2)
            advice = qualifier_advice(remark.text, len(affected), table.dialect, is_likely)
            return [table.error(f"{opening} {advice}", first)]
        if self._states_other_unit(remark.text, results):
            advice = (
                f"If {subject} are in that unit, have each read with it, as in "
                f'`{key}.replace` from "800" to "800 ug/kg". In any case, then list the remark in '
                f"`{key}.qualifiers` as detected."
            )
            return [table.error(f"{opening} {advice}", first)]
        if remark_words.doubts(without_names):
            rows = listing(table.rows[position] for position in affected)
            self._notes.append(f"{table.cite()}, row {rows}: {opening} The result was used.")
        return []

    def _states_other_unit(self, text: str, results: AnalyteColumn) -> bool:
        """Return whether a remark says that its result is in another unit than its column."""
        if not remark_words.states_unit(text) or self._lab.columns("unit"):
            return False
        wanted = self._layout.derivation.unit(results.analyte)
        usual = next(iter(results.heading.units), wanted)
        if not usual or results.analyte in self._lab.settings.units_of:
            return False
        return any(factor(unit, usual) not in (None, 1) for unit in units_in(text))


def rerun_rows(layout: ResultLayout) -> Flags:
    """Return the rows whose id, remark or label says that their sample was measured again."""
    lab = layout.lab
    is_rerun = np.array([parsed.is_rerun for parsed in lab.parsed_ids], bool)
    for column in sorted(lab.relevant - layout.result_columns - {lab.id_column}):
        cells = lab.table.text(column)
        marks = {cell for cell in set(cells) if remark_words.marks_rerun(cell)}
        if marks:
            is_rerun |= np.array([cell in marks for cell in cells])
    return is_rerun
