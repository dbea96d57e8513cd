"""Read a round's crew and lab files into statuses, positions and results of sites."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from stratawise.config.survey import FieldFiles
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.field_records import FieldRecords, SiteFix, StatusRecord
from stratawise.fieldwork.gps_fixes import fixes_of
from stratawise.files.table import folded
from stratawise.lab.false_replicates import false_replicate_problems
from stratawise.lab.key_files import join_key
from stratawise.lab.lab_table import LabTable
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.sample_ids import SiteIds
from stratawise.lab.table_opening import TableOpener
from stratawise.lab.table_results import TableResults, read_table_results
from stratawise.lab.unknown_ids import unknown_id_problems
from stratawise.lab.unmatched_settings import SettingsUsage, check_column_roles
from stratawise.lab.unread_tables import nothing_to_read_error, unread_rows_error
from stratawise.lab.vocabulary import RESULT_STATUSES, STATUSES
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan

_MAY_BE_NO_TABLE = (".htm", ".html")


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
        self._site_ids = SiteIds(plan.entries["site_id"], _primary_samples(plan))
        self._conversions = derivation.conversions()
        self._usage = SettingsUsage(settings, derivation.analytes)
        self._opener = TableOpener(settings, derivation, self._usage)
        # A table with nothing to read is a problem only if no other table has results.
        self._uninformative_tables: list[StratawiseError] = []

    @property
    def units(self) -> dict[str, str | None]:
        """The unit that each analyte's results have been brought into."""
        return self._conversions.wanted

    def read(self, files: Mapping[str, Path], folder: Path) -> None:
        """Read the files, which are given by their names in `folder`."""
        records = self._records
        tables = self._open_all(files, folder)
        self._record_quality_tables()
        possible_keys = [lab for lab in tables if lab.has_id_column]
        self._supply_missing_ids(tables, possible_keys)

        for lab in tables:
            if not lab.has_id_column:
                continue
            # So far, only a join has marked any column as used.
            is_key = lab in possible_keys and bool(lab.used)
            try:
                self._read_table(lab, is_key)
            except StratawiseError as error:
                records.problems += error.problems

        self._record_what_went_unread(tables)
        records.conversions = self._conversions.made
        records.notes += self._conversions.notes()

    def _supply_missing_ids(self, tables: list[LabTable], possible_keys: list[LabTable]) -> None:
        """Give each table that has no ids those of a key, or else settle which column has them."""
        without_ids = [lab for lab in tables if not lab.has_id_column]
        for lab in without_ids:
            try:
                if not join_key(lab, possible_keys):
                    self._settle_id_column(lab, tables)
            except StratawiseError as error:
                self._records.problems += error.problems

    def _record_what_went_unread(self, tables: list[LabTable]) -> None:
        """Record the tables that gave nothing, and the settings that applied to nothing."""
        records = self._records
        if records.values:
            records.notes += map(str, self._uninformative_tables)
            records.unmatched_settings = self._usage.problems(tables)
        else:
            if records.problems and tables:
                # The user may have written this very condition to settle those problems.
                records.unmatched_settings = self._usage.unmatched_conditions(tables)
            records.problems += self._uninformative_tables

    def _record_quality_tables(self) -> None:
        """Record the sheets and the sections that hold quality control alone."""
        records = self._records
        records.quality_sheets = self._opener.quality_tables
        for citation, lab in records.quality_sheets.items():
            records.notes.append(f"{citation} was taken for quality control, and not read.")
            records.files_read.add(lab.file_name)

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

        def is_id(text: str) -> bool:
            return text in lab_numbers or self._site_ids.looks_like_id(text)

        try:
            tables = self._opener.open(path, name, str(folder / name), is_id)
        except StratawiseError as error:
            # A web page may be the crew's list of sites, or a guide.
            if name.lower().endswith(_MAY_BE_NO_TABLE):
                self._records.notes.append(f"{name} {error.text.partition('. ')[0]}; not read.")
            else:
                self._records.problems += error.problems
            return []
        for lab in tables:
            lab.id_column = self._site_ids.find_column(lab)
            if name.lower().endswith(".gpx"):
                self._keep_waypoints_of_sites(lab)
        return tables

    def _keep_waypoints_of_sites(self, lab: LabTable) -> None:
        """Leave out the waypoints that name no site, such as a gate, and the tracks."""
        lab.id_column = lab.table.column("name", "field.ignore")
        names = lab.table.labels(lab.id_column)
        is_site = np.array([bool(self._site_ids.parse(text, lab.settings).site) for text in names])
        is_site &= (lab.table.geometry.geom_type == "Point").to_numpy()
        lab.table = lab.table.only(is_site)
        others = [text for text, is_kept in zip(names, is_site, strict=True) if not is_kept]
        if any(others):
            lab.table.notes.append(
                f"{lab.table.cite()}: {listing(others)} is no site, and was not read."
            )

    def _settle_id_column(self, lab: LabTable, tables: list[LabTable]) -> None:
        """Deal with a table in which no column names a site: its ids are all wrong, or absent."""
        headed_as_ids = lab.columns("site_id") or lab.columns("lab_id")
        if headed_as_ids:
            lab.id_column = headed_as_ids[0]
        elif lab.file_name.lower().endswith(_MAY_BE_NO_TABLE) or _has_sibling_with_ids(lab, tables):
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
        quality_control, type_problems = self._site_ids.identify(lab)
        records.notes += lab.table.notes
        has_positions = self._read_positions(lab)
        self._read_statuses(lab, source)

        read = read_table_results(lab, source, self._derivation, self._conversions)
        layout = read.layout
        self._usage.unread_names += layout.unread_names
        self._usage.analytes.update(column.analyte for column in layout.analyte_columns)
        # The rows of a key count through the results that name them.
        if layout.analyte_columns or not is_key:
            records.quality_control += quality_control
            idle_rows = set() if has_positions else _idle_rows(layout, records.notes)
            records.problems += type_problems + unknown_id_problems(lab, self._site_ids, idle_rows)
            records.problems += read.problems
        records.notes += read.notes

        says_more = is_key or has_positions or bool(lab.columns("status"))
        if not layout.analyte_columns:
            self._explain_lack_of_results(layout, says_more)
        # Other clients have a site S001 too, so ids alone do not make a file this round's.
        has_facts = says_more or layout.analyte_columns or lab.columns("sampled_on")
        if len(lab) and has_facts:
            records.files_read.add(lab.file_name)
        self._add_results(read)

    def _explain_lack_of_results(self, layout: ResultLayout, says_more: bool) -> None:
        """Keep the advice on a table with no results, unless it is there for other facts."""
        error = unread_rows_error(layout)
        if error:
            self._uninformative_tables.append(error)
        elif not (layout.is_long or says_more):
            self._uninformative_tables.append(nothing_to_read_error(layout))

    def _add_results(self, read: TableResults) -> None:
        """Add a table's results to the records, with a problem for any false replicates."""
        if not read.results.empty:
            first_results = read.results[~read.results["replaces"]]
            self._records.problems += false_replicate_problems(read.layout, first_results)
            self._records.values.append(read.results)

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
        # What a lab says of its results is read as a remark on them.
        status_by_word = dict.fromkeys(RESULT_STATUSES, "") | STATUSES | declared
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


def _primary_samples(plan: Plan) -> list[str]:
    """Return the ids of what goes to the lab as planned: the composites, or the primary sites."""
    entries = plan.entries
    if plan.composites:
        return list(entries["site_id"][~entries["site_id"].isin(plan.sites["site_id"])])
    return list(entries["site_id"][entries["role"] == "primary"])


def _idle_rows(layout: ResultLayout, notes: list[str]) -> set[int]:
    """Return and note the rows with no id, status or result, such as an instrument's own check."""
    lab = layout.lab
    if "" not in lab.sites:
        return set()
    is_idle = np.array([site == "" for site in lab.sites], bool)
    for column in {lab.id_column, *lab.columns("status"), *layout.result_columns}:
        is_idle &= np.array([not cell for cell in lab.cells(column)], bool)
    rows = np.flatnonzero(is_idle).tolist()
    if rows:
        numbers = listing(lab.table.rows[row] for row in rows)
        notes.append(
            f"{lab.table.cite()}: row {numbers} has no id and no result, and was not read."
        )
    return set(rows)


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


def _has_sibling_with_ids(lab: LabTable, tables: list[LabTable]) -> bool:
    """Return whether another table of the same workbook or zip names the sites."""
    container = lab.file_name.lower().partition(".zip/")[0]
    return any(
        other.has_id_column and other.file_name.lower().partition(".zip/")[0] == container
        for other in tables
    )


def _unknown_status_error(lab: LabTable, word: str, row: int) -> StratawiseError:
    """Return the error for a word of the crew's, whose meaning only they know."""
    return lab.table.error(
        f'status "{word}" is not known. Say what it means in `field.statuses`: sampled, '
        "unreachable or outside.",
        row,
    )
