"""Open a file's tables, each under its own settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from stratawise import limits
from stratawise.config.survey import FieldFiles
from stratawise.errors import counted
from stratawise.files.conditions import has_columns_of, rows_where
from stratawise.files.reader import read_tables, with_replacements
from stratawise.files.sideways import IdTest
from stratawise.files.table import Dialect, Table, folded
from stratawise.lab.lab_table import LabTable
from stratawise.lab.unmatched_settings import SettingsUsage
from stratawise.lab.vocabulary import QC_ID, USUAL_SPELLINGS
from stratawise.measurements.target_derivation import TargetDerivation

# A label within a sheet, above rows that are no samples. "Control plots" are samples.
_QC_SECTION = re.compile(
    r"(?i)\W*((lab(oratory)?|field|method|internal|pulp) )?(qa|qc|qa ?/ ?qc|quality \w+|blanks"
    r"|duplicates|checks|standards|spikes|reference materials)( (samples|data|results|report))?\W*"
)


@dataclass
class TableOpener:
    """Opens the files that one section of the config serves.

    `further_headers` help to find a table, beside the usual ones and the analytes' names. Advice
    is given for each file on its own, unless the section serves `one_file`. The tables that hold
    quality control alone are gathered in `quality_tables`, by their citations.
    """

    settings: FieldFiles
    derivation: TargetDerivation
    usage: SettingsUsage
    further_headers: Sequence[str] = ()
    one_file: bool = False
    most_rows: int = limits.LIST_UNITS
    quality_tables: dict[str, LabTable] = field(default_factory=dict)

    def open(self, path: Path, name: str, origin: str, is_id: IdTest) -> list[LabTable]:
        """Return the tables of the file that settings know by `name`, and messages by `origin`."""
        file_settings = self.settings.format_of(name)
        analyte_names = []
        for analyte in self.derivation.analytes:
            analyte_names += self.derivation.names_of(analyte, file_settings.analytes)
        # A name such as "Zn ME-MS41" may be made of two rows of the header.
        first_words = [text.partition(" ")[0] for text in analyte_names if " " in text]
        wanted = [*file_settings.columns.values(), *analyte_names, *self.further_headers]
        dialect = Dialect.of(file_settings, self.usage.section, one_of_many=not self.one_file)
        wanted += [*USUAL_SPELLINGS, *filter(_is_like_symbol, first_words)]
        tables = read_tables(path, wanted, dialect, origin, self.most_rows, is_id)

        has_sheets = len({table.sheet for table in tables}) > 1
        folded_names = set(map(folded, analyte_names))
        labs = []
        for table in tables:
            lab = self._with_settings(table, name, has_sheets, folded_names)
            if len(tables) > 1 and not lab.settings.depth and _is_quality_control(table):
                self.quality_tables[table.cite(0 if _has_qc_label(table) else None)] = lab
            else:
                labs.append(lab)
        return labs

    def _with_settings(
        self, table: Table, name: str, has_sheets: bool, analyte_names: set[str]
    ) -> LabTable:
        """Return a table under the settings for its file and sheet, with the rows they keep."""
        settings = self.settings.format_of(name, table.sheet)
        self.usage.file_patterns.update(self.settings.patterns_of(name, table.sheet))
        own_name: str | None = f"{name}/{table.sheet}" if has_sheets else name
        if self.one_file and not has_sheets:
            own_name = None
        dialect = Dialect.of(settings, self.usage.section, one_of_many=not self.one_file)
        headers = [header or f"column {n}" for n, header in enumerate(table.headers, start=1)]
        table = replace(table, headers=headers, dialect=replace(dialect, own_name=own_name))
        if settings.replace != self.settings.format_of(name).replace:
            table = with_replacements(table)
        if settings.keep:
            table = self._keep_rows(table, settings.keep)
        return LabTable(table, name, settings, analyte_names)

    def _keep_rows(self, table: Table, condition: str) -> Table:
        """Return the rows that meet a condition, or all rows if the table lacks its columns."""
        if not has_columns_of(table, condition):
            return table
        self.usage.keep_conditions.add(condition)
        keep = rows_where(table, condition, f"{self.usage.section}.keep")
        if not keep.all():
            rows = counted(int((~keep).sum()), "row")
            table.notes.append(f"{table.cite()}: `keep` set aside {rows}, by {condition}.")
        return table.only(keep)


def _is_like_symbol(word: str) -> bool:
    """Return whether a word could be the symbol of an element."""
    return bool(re.fullmatch(r"[A-Z][a-z]?", word))


def _is_quality_control(table: Table) -> bool:
    """Return whether a table is a sheet with a name such as "QC", or has such a label."""
    singular = (table.sheet or "").rstrip("s")
    return bool(QC_ID.fullmatch(singular)) or _has_qc_label(table)


def _has_qc_label(table: Table) -> bool:
    """Return whether the line above a table's rows says that they are quality control."""
    return bool(len(table) and table.remarks and _QC_SECTION.fullmatch(table.remarks[-1]))
