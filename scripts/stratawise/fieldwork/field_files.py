"""Read a round's crew and lab files into statuses, positions and results of sites."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.config.survey import FieldFiles
from stratawise.errors import StratawiseError, listing, setting
from stratawise.fieldwork.field_records import FieldRecords, SiteFix, StatusRecord
from stratawise.fieldwork.gps_fixes import fixes_of
from stratawise.files.conditions import rows_where
from stratawise.files.reader import read_tables
from stratawise.files.table import Dialect, Table, folded
from stratawise.lab.false_replicates import false_replicate_problems
from stratawise.lab.key_files import join_key
from stratawise.lab.lab_results import ResultReader
from stratawise.lab.lab_table import LabTable
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.sample_ids import SiteIds
from stratawise.lab.unmatched_settings import SettingsUsage, check_column_roles
from stratawise.lab.unread_columns import unread_column_problems
from stratawise.lab.vocabulary import QC_ID, STATUSES, USUAL_SPELLINGS
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan


class FieldReader:
    """Reads a round's files into `records`, and gathers problems rather than stop at the first."""

    def __init__(
        self, plan: Plan, derivation: TargetDerivation, settings: FieldFiles, records: FieldRecords
    ) -> None:
        check_column_roles(settings)
        self._plan = plan
        self._derivation = derivation
        self._settings = settings
        self._records = records
        self._site_ids = SiteIds(plan.entries["site_id"])
        self._conversions = derivation.conversions()
        self._usage = SettingsUsage(settings, derivation.analytes)
        # A table with nothing to read is a problem only if no other table has results.
        self._uninformative_tables: list[StratawiseError] = []

    def read(self, files: Mapping[str, Path], folder: Path) -> None:
        """Read the files, which are given by their names in `folder`."""
        records = self._records
        tables = self._open_all(files, folder)
        possible_keys = [lab for lab in tables if lab.has_id_column]
        without_ids = [lab for lab in tables if not lab.has_id_column]
        for lab in without_ids:
            try:
                if not join_key(lab, possible_keys):
                    self._settle_id_column(lab, tables)
            except StratawiseError as error:
                records.problems += error.problems

        for lab in tables:
            if not lab.has_id_column:
                continue
            # So far, only a join has marked any column as used.
            is_key = lab in possible_keys and bool(lab.used)
            try:
                self._read_table(lab, is_key)
            except StratawiseError as error:
                records.problems += error.problems

        if records.values:
            records.notes += map(str, self._uninformative_tables)
            records.problems += self._usage.problems(tables)
        else:
            records.problems += self._uninformative_tables
        records.conversions = self._conversions.made
        records.notes += self._conversions.notes()

    def _open_all(self, files: Mapping[str, Path], folder: Path) -> list[LabTable]:
        """Return the tables of all files.

        Lab numbers show which sheets hold results, and which way these run. But they are known
        only once the keys are open, so a file that may depend on them is opened a second time.
        """
        tables_by_file = {name: self._open(path, name, folder) for name, path in files.items()}
        lab_numbers: set[str] = set()
        for tables in tables_by_file.values():
            for lab in tables:
                lab_numbers |= _lab_numbers_in(lab)
        all_tables = []
        for name, tables in tables_by_file.items():
            if lab_numbers and any(map(_may_depend_on_lab_numbers, tables)):
                all_tables += self._open(files[name], name, folder, lab_numbers)
            else:
                all_tables += tables
        return all_tables

    def _open(
        self, path: Path, name: str, folder: Path, lab_numbers: Collection[str] = ()
    ) -> list[LabTable]:
        """Return the tables of one file, each with its column of ids if it has one."""
        try:
            tables = self._load_tables(path, name, folder, lab_numbers)
        except StratawiseError as error:
            self._records.problems += error.problems
            return []
        for lab in tables:
            lab.id_column = self._site_ids.find_column(lab)
        return tables

    def _load_tables(
        self, path: Path, name: str, folder: Path, lab_numbers: Collection[str]
    ) -> list[LabTable]:
        """Return a file's tables, each under its own settings, bar sheets of quality control."""

        def is_id(text: str) -> bool:
            return text in lab_numbers or self._site_ids.looks_like_id(text)

        file_settings = self._settings.format_of(name)
        analyte_names = []
        for analyte in self._derivation.analytes:
            analyte_names += self._derivation.names_of(analyte, file_settings.analytes)
        folded_names = set(map(folded, analyte_names))
        expected_headers = [*file_settings.columns.values(), *analyte_names, *USUAL_SPELLINGS]
        dialect = Dialect.of(file_settings, "field", one_of_many=True)
        sheets = read_tables(path, expected_headers, dialect, str(folder / name), is_id=is_id)

        tables = []
        for sheet in sheets:
            settings = self._settings.format_of(name, sheet.sheet)
            self._usage.file_patterns.update(self._settings.patterns_of(name, sheet.sheet))
            if len(sheets) > 1 and not settings.given("depth") and _is_named_as_qc(sheet):
                note = f"{sheet.cite()} was taken for quality control, and not read."
                self._records.notes.append(note)
                quality_sheet = LabTable(sheet, name, settings, folded_names)
                self._records.quality_sheets[sheet.cite()] = quality_sheet
                continue
            headers = [header or f"column {n}" for n, header in enumerate(sheet.headers, start=1)]
            sheet_dialect = Dialect.of(settings, "field", one_of_many=True)
            table = replace(sheet, headers=headers, dialect=sheet_dialect)
            if settings.keep:
                table = self._keep_rows(table, settings.keep)
            tables.append(LabTable(table, name, settings, folded_names))
        return tables

    def _keep_rows(self, table: Table, condition: str) -> Table:
        """Return the rows that meet a condition, or all rows if the table lacks its columns."""
        if not all(map(table.matches, expressions.parse(condition).variables)):
            return table
        self._usage.keep_conditions.add(condition)
        keep = rows_where(table, condition, "field.keep")
        if not keep.all():
            table.notes.append(f"{table.cite()}: {(~keep).sum()} rows do not meet `{condition}`.")
        return table.only(keep)

    def _settle_id_column(self, lab: LabTable, tables: list[LabTable]) -> None:
        """Deal with a table in which no column names a site: its ids are all wrong, or absent."""
        headed_as_ids = lab.columns("site_id") or lab.columns("lab_id")
        if headed_as_ids:
            lab.id_column = headed_as_ids[0]
        elif any(other.file_name == lab.file_name and other.has_id_column for other in tables):
            self._records.notes.append(f"{lab.table.cite()} names no site, and was not read.")
        else:
            raise lab.table.error(
                f"has no column site_id, only {listing(lab.table.headers)}. Name it in "
                "`field.columns.site_id`. If the file holds no results: list it in "
                "`field.ignore`."
            )

    def _read_table(self, lab: LabTable, is_key: bool) -> None:
        """Add a table's positions, statuses and results to the records."""
        records = self._records
        source = len(records.tables)
        records.tables.append(lab)
        quality_control, id_problems = self._site_ids.identify(lab)
        records.notes += lab.table.notes
        has_positions = self._read_positions(lab)
        self._read_statuses(lab, source)
        replicate_labels = lab.use_cells("replicate")

        layout = ResultLayout(lab, self._derivation)
        reader = ResultReader(layout, self._conversions)
        results = reader.read()
        self._usage.unread_names += layout.unread_names
        self._usage.analytes.update(column.analyte for column in layout.analyte_columns)
        # The rows of a key count through the results that name them.
        if layout.analyte_columns or not is_key:
            records.quality_control += quality_control
            records.problems += id_problems + layout.problems + reader.problems
        records.notes += layout.notes + reader.notes

        is_result_table = layout.is_long or bool(layout.analyte_columns)
        if not (is_result_table or is_key or has_positions or lab.columns("status")):
            self._uninformative_tables.append(
                lab.table.error(
                    f"has no column for {listing(self._derivation.analytes)} and none for status, "
                    f"only {listing(lab.table.headers)}. Map the lab's names in `field.analytes`."
                )
            )
        if not results.empty:
            results = _with_origin(results, lab, replicate_labels, source)
            records.problems += unread_column_problems(layout, results, self._conversions.wanted)
            results = results[results["site_id"] != ""].sort_values("position", kind="stable")
            records.problems += false_replicate_problems(layout, results)
            records.values.append(results)

    def _read_positions(self, lab: LabTable) -> bool:
        """Record where the table's sites were sampled, and return whether it gives any places."""
        has_positions = False
        for xy in fixes_of(lab, self._plan.geometry, self._records.notes):
            has_positions = True
            for site, (x, y) in zip(lab.sites, xy, strict=True):
                if site and math.isfinite(x) and math.isfinite(y):
                    self._records.fixes.append(SiteFix(site, x, y))
        return has_positions

    def _read_statuses(self, lab: LabTable, source: int) -> None:
        """Record each status that the table gives a site, and report the words it cannot read."""
        declared = {folded(word): status for word, status in lab.settings.statuses.items()}
        status_by_word = STATUSES | declared
        seen = set()
        unknown_words = set()
        for row, (site, word) in enumerate(zip(lab.sites, lab.use_cells("status"), strict=True)):
            if site is None or not word or (site, word) in seen:
                continue
            seen.add((site, word))
            status = status_by_word.get(folded(word))
            if status is None:
                if site and word not in unknown_words:
                    self._records.problems.append(_unknown_status_error(lab, word, row))
                unknown_words.add(word)
            elif site and status:
                record = StatusRecord(site_id=site, status=status, source=source, position=row)
                self._records.statuses.append(record)


def _lab_numbers_in(lab: LabTable) -> set[str]:
    """Return the lab numbers that a table gives beside its sites."""
    lab_numbers = set()
    if lab.has_id_column:
        for column in lab.columns("lab_id"):
            if column != lab.id_column:
                lab_numbers.update(lab.cells(column))
    return lab_numbers - {""}


def _may_depend_on_lab_numbers(lab: LabTable) -> bool:
    """Return whether a table is a sheet of a workbook, or shows neither sites nor lab numbers."""
    return bool(lab.table.sheet) or not (lab.has_id_column or lab.columns("lab_id"))


def _is_named_as_qc(table: Table) -> bool:
    """Return whether the table is a sheet with a name such as "QC" or "Blanks"."""
    singular = (table.sheet or "").rstrip("s")
    return bool(QC_ID.fullmatch(singular))


def _unknown_status_error(lab: LabTable, word: str, row: int) -> StratawiseError:
    choice = setting("field.statuses", {word: "STATUS"})
    return lab.table.error(
        f'status "{word}" is not known. Say what it means: {choice}, of sampled, unreachable and '
        "outside.",
        row,
    )


def _with_origin(
    results: pd.DataFrame, lab: LabTable, replicate_labels: list[str], source: int
) -> pd.DataFrame:
    """Return the results, each with its site, its replicate, and its file and row there."""
    rows = results["position"].tolist()
    return results.assign(
        site_id=[lab.sites[row] for row in rows],
        replicate=[replicate_labels[row] or lab.parsed_ids[row].replicate for row in rows],
        file=lab.file_name,
        row=np.array(lab.table.rows)[rows],
        source=source,
    )
