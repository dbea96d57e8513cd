"""The results in the prior's files, read and checked as a round's are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.arrays import Floats
from stratawise.config.derivation import Measured
from stratawise.config.inputs import Located, Prior
from stratawise.config.stages import FitSettings
from stratawise.errors import StratawiseError, counted, listing, raise_all, suggest
from stratawise.frame.geometry import Geometry
from stratawise.lab.analyte_names import names_alike
from stratawise.lab.continued_rows import fill_down
from stratawise.lab.detection_limits import fill_in_detection_limits
from stratawise.lab.lab_table import LabTable, ParsedId
from stratawise.lab.read_summary import analyte_readings
from stratawise.lab.replaced_results import over_range_problems, without_repeated_over_range
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.sample_types import is_qc_id, quality_control_rows
from stratawise.lab.table_results import read_table_results
from stratawise.lab.unmatched_settings import SettingsUsage
from stratawise.lab.value_checks import impossible_values, lesser_surprises
from stratawise.lab.vocabulary import HEADERS
from stratawise.measurements.headings import result_columns
from stratawise.measurements.labels import amounts_among
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.models import prior_files
from stratawise.models.prior_checks import slips_between_files, unconfirmed_in_prior
from stratawise.models.prior_positions import ids_can_place, positions_of_rows
from stratawise.records.analyte_reading import AnalyteReading

# A message lists so many problems, which is enough to show their kinds.
_MOST_PROBLEMS = 20
# In an id, these may as well name a plot of a trial.
_TREATMENT = re.compile(r"(?i)control|reference|standard")


@dataclass(frozen=True)
class PriorResults:
    """The `results` of the prior's `tables`, from which `derivation` makes the target.

    `rows` has the tables' rows that speak of the target, with their `source` and `position`, the
    `place` that cites them, their `x`, `y` and `id`, any `fault` of these, and a `site_id` that the
    rows of one location share.
    """

    tables: list[LabTable]
    rows: pd.DataFrame
    results: pd.DataFrame
    derivation: TargetDerivation
    readings: list[AnalyteReading]


class PriorReader:
    """Reads what the prior's files say of one target, and adds to `notes` what was assumed."""

    def __init__(self, settings: FitSettings, geometry: Geometry, notes: list[str]) -> None:
        assert settings.sources.prior is not None
        self._settings = settings
        self._source: Prior = settings.sources.prior
        self._geometry = geometry
        self._notes = notes
        target = settings.target
        as_given = Measured(unit=target.unit, classes=target.classes)
        measured = settings.measured or {settings.name: as_given}
        self._derivation = TargetDerivation(measured).only(settings.name)
        self._formats = prior_files.lab_settings(settings, self._source)
        self._usage = SettingsUsage(self._formats, planned_analytes=(), section="prior")
        self._locations: dict[LabTable, Located] = {}

    def read(self, variables: Sequence[str]) -> PriorResults:
        """Read and check all files, which may have columns for the covariates in `variables`."""
        headers = [*variables, self._settings.target.column or self._settings.name]
        opened = prior_files.open_tables(self._source, self._usage, self._derivation, headers)
        for lab in opened:
            self._locations[lab] = prior_files.location_of(self._source, lab, self._formats)
            self._reserve_columns(lab, variables)
            if not self._settings.measured:
                self._narrow_to_own_column(lab)
        self._join_positions(opened)
        self._settle_derivation(opened)
        tables = self._tables_of_results(opened)

        conversions = self._derivation.conversions()
        problems: list[StratawiseError] = []
        rows = []
        results = []
        for source, lab in enumerate(tables):
            table_rows = self._identify(lab, variables, problems)
            read = read_table_results(lab, source, self._derivation, conversions)
            problems += read.problems
            self._usage.unread_names += read.layout.unread_names
            # That a file has other analytes than this target is no news.
            self._notes += lab.table.notes + [n for n in read.notes if n not in read.layout.notes]
            is_of_target = np.any([column.rows for column in read.layout.analyte_columns], axis=0)
            rows.append(table_rows.assign(source=source)[is_of_target])
            results.append(read.results)
        raise_all(problems + self._usage.problems(opened), _MOST_PROBLEMS)

        self._notes += conversions.notes()
        checked = self._checked(pd.concat(results, ignore_index=True), tables)
        all_rows = pd.concat(rows, ignore_index=True)
        amounts = amounts_among(self._with_place(checked, all_rows), self._derivation.targets)
        readings = analyte_readings(amounts, tables, conversions.wanted)
        if all_rows["site_id"].nunique() > limits.PRIOR_POINTS:
            text = f"has more points than the limit of {limits.PRIOR_POINTS:,}. Use a random part."
            raise StratawiseError(text, key="prior.path")
        return PriorResults(tables, all_rows, checked, self._derivation, readings)

    def _with_place(self, results: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the results that can be placed, as a row of guideline values cannot."""
        if ids_can_place(self._source, self._geometry):
            return results
        located = rows.dropna(subset=["x", "y"])
        return results[results["site_id"].isin(located["site_id"])]

    def _reserve_columns(self, lab: LabTable, variables: Sequence[str]) -> None:
        """Give no role to the covariates or the ids, which in a list may be headed "unit"."""
        headers = filter(None, [*variables, self._locations[lab].id])
        named = {column for header in headers for column in lab.table.matches(header)}
        with_role = {column for role in HEADERS for column in lab.columns(role)}
        _set_aside(lab, named & with_role)

    def _narrow_to_own_column(self, lab: LabTable) -> None:
        """Read a target that is not derived from its own column, whatever else bears its name."""
        table = lab.table
        name = self._settings.name
        names = lab.settings.analytes[name]
        own_columns = next(filter(None, map(table.matches, names)), [])
        namesakes = set(table.matches(name))
        if len(own_columns) == 1:
            headings = result_columns(table, names)
            namesakes.update(column for column, heading in headings.items() if heading.layer)
            analytes = lab.settings.analytes | {name: [table.headers[own_columns[0]], *names]}
            lab.settings = lab.settings.model_copy(update={"analytes": analytes})
        _set_aside(lab, namesakes - set(own_columns))

    def _has_positions(self, lab: LabTable) -> bool:
        """Return whether a table has a geometry or columns of coordinates."""
        columns = prior_files.coordinate_columns(lab.table, self._locations[lab])
        return lab.table.geometry is not None or bool(columns)

    def _join_positions(self, tables: list[LabTable]) -> None:
        """Give positions to the tables that have only ids, from others that have both."""
        keys = [lab for lab in tables if self._has_positions(lab)]
        names_an_axis = self._source.x or self._source.y
        if not (keys or names_an_axis or ids_can_place(self._source, self._geometry)):
            prior_files.offer_coordinate_columns(tables)
        # The list grows, since a table of samples may link the results to a table of places.
        for key in keys:
            for lab in tables:
                if lab not in keys and prior_files.join_positions(lab, key, self._locations[key]):
                    self._locations[lab] = self._locations[key]
                    keys.append(lab)

    def _layout(self, lab: LabTable, derivation: TargetDerivation) -> ResultLayout:
        """Return where a table has these analytes, without marking any column as used."""
        return ResultLayout(replace(lab, used=set(), sites=[""] * len(lab)), derivation)

    def _analytes_in(self, tables: list[LabTable], derivation: TargetDerivation) -> set[str]:
        """Return those analytes of a derivation that any of these tables has."""
        layouts = [self._layout(lab, derivation) for lab in tables]
        return {column.analyte for layout in layouts for column in layout.analyte_columns}

    def _settle_derivation(self, opened: list[LabTable]) -> None:
        """Refuse tables that have neither the target nor all that it is made from."""
        if not any(map(len, opened)) and self._source.keep:
            raise opened[0].table.error(f"no row meets `{self._source.keep}`. Change `prior.keep`.")
        name = self._settings.name
        target = self._settings.target
        absent = set(target.inputs or [name]) - self._analytes_in(opened, self._derivation)
        absent &= set(self._derivation.analytes)
        as_measured = TargetDerivation({name: Measured(unit=target.unit, depth=target.depth)})
        if absent and self._analytes_in(opened, as_measured):
            # The prior has the target itself, in place of what it is made from.
            self._derivation = as_measured
        elif absent:
            raise self._absence_error(opened, min(absent))

    def _tables_of_results(self, opened: list[LabTable]) -> list[LabTable]:
        """Return the tables that have the target or what it is made from."""
        tables = [lab for lab in opened if self._analytes_in([lab], self._derivation)]
        placed_files = {lab.file_name for lab in tables if self._has_positions(lab)}
        for lab in list(tables):
            if lab.file_name in placed_files and not self._has_positions(lab):
                self._notes.append(f"{lab.table.cite()} has no positions, and was not read.")
                tables.remove(lab)
        prior_files.check_sheets_belong_together(tables)
        return tables

    def _absence_error(self, tables: list[LabTable], analyte: str) -> StratawiseError:
        """Return the error for an analyte that no table has, with the nearest name that one has."""
        layouts = [self._layout(lab, self._derivation) for lab in tables]
        if analyte == self._settings.name:
            name = self._settings.target.column or analyte
            key = f"targets.{analyte}.column"
        else:
            name = analyte
            key = f"prior.analytes.{analyte}"

        names = []
        bare_names = []
        for layout in layouts:
            names += layout.unread_names
            bare_names += layout.unread_bare_names
        alike = " or ".join(f'"{other}"' for other in names_alike(analyte, bare_names))
        hint = f"Did you mean {alike}?" if alike else suggest(name, names)

        noun = "analyte" if any(layout.is_long for layout in layouts) else "column"
        text = f'there is no {noun} "{name}". {hint} Name the right one in `{key}`.'
        if tables[0].table.sheet and not alike:
            text += " If another sheet has it, name their common column of ids in `prior.id`."
        return tables[0].table.error(text)

    def _identify(
        self, lab: LabTable, variables: Sequence[str], problems: list[StratawiseError]
    ) -> pd.DataFrame:
        """Fill in the table's `sites`, and return each row's place as `PriorResults` has them."""
        location = self._locations[lab]
        coordinates = prior_files.coordinate_columns(lab.table, location)
        id_column = lab.table.column(location.id, "prior.id") if location.id else None
        placing_columns = coordinates or ([] if id_column is None else [id_column])
        if placing_columns:
            fill_down(lab, placing_columns)
        table = lab.table
        xy, faults = positions_of_rows(self._settings.sources, table, location, self._geometry)
        ids = [""] * len(lab) if id_column is None else table.labels(id_column)
        places = [table.cite(row) for row in range(len(lab))]
        is_located = np.asarray(np.isfinite(xy).all(axis=1))
        lab.sites = [
            _location_name(xy[row], ids[row], places[row], is_located[row])
            for row in range(len(lab))
        ]
        lab.parsed_ids = [ParsedId()] * len(lab)
        lab.used.update(placing_columns)
        lab.used.update(column for name in variables for column in table.matches(name))
        problems += self._set_aside_quality_control(lab, id_column, is_located.tolist())
        rows = {"position": range(len(lab)), "place": places, "x": xy[:, 0], "y": xy[:, 1]}
        return pd.DataFrame(rows | {"id": ids, "fault": faults, "site_id": lab.sites})

    def _set_aside_quality_control(
        self, lab: LabTable, id_column: int | None, is_located: list[bool]
    ) -> list[StratawiseError]:
        """Take the rows of quality control out of the table's `sites`, and return any problems."""
        named_columns = [*lab.columns("site_id"), *lab.table.matches("id")]
        if id_column is not None or named_columns:
            lab.id_column = named_columns[0] if id_column is None else id_column
            lab.used.add(lab.id_column)
        ids = lab.cells(lab.id_column if lab.has_id_column else None)
        # The ids of a list's units are never those of quality control.
        names_units = id_column is not None and not self._geometry.grid
        qc_ids = set() if names_units else _quality_control_ids(lab, ids, is_located)
        samples = [str(site) for site in lab.sites]
        row_ids = [
            text if text in qc_ids else site for text, site in zip(ids, samples, strict=True)
        ]
        qc_rows, problems = quality_control_rows(lab, row_ids, qc_ids, is_located)
        for row in qc_rows:
            lab.sites[row] = None
        if qc_rows:
            numbers = listing(lab.table.rows[row] for row in sorted(qc_rows))
            self._notes.append(
                f"{lab.table.cite()}: {counted(len(qc_rows), 'row')} of quality control were set "
                f"aside ({numbers})."
            )
        return problems

    def _checked(self, results: pd.DataFrame, tables: list[LabTable]) -> pd.DataFrame:
        """Return all tables' results, with limits for their non-detects. Refuse impossible ones."""
        if results.empty:
            raise tables[0].table.error(f"has no value for {self._settings.name}. Check the file.")
        notes = self._notes
        results = without_repeated_over_range(results, notes).reset_index(drop=True)
        problems = over_range_problems(results, tables, notes)
        problems += fill_in_detection_limits(results, tables, self._source.detection_limits, notes)
        raise_all(problems, _MOST_PROBLEMS)
        if self._settings.target.classes:
            return results
        surprises = list(impossible_values(results, tables, self._derivation))
        surprises = surprises or list(slips_between_files(results, tables, self._derivation, notes))
        raise_all(unconfirmed_in_prior(surprises, self._source), _MOST_PROBLEMS)
        notes += lesser_surprises(results, tables)
        return results


def _set_aside(lab: LabTable, columns: set[int]) -> None:
    """Add columns to those that a table's settings call irrelevant."""
    names = [*lab.settings.irrelevant, *(f"column {column + 1}" for column in sorted(columns))]
    lab.settings = lab.settings.model_copy(update={"irrelevant": names})


def _quality_control_ids(lab: LabTable, ids: list[str], is_located: list[bool]) -> set[str]:
    """Return the ids of quality control. One such as "Control 1" is a plot, if it has a place."""
    pairs = set(zip(ids, is_located, strict=True))
    names = {text: _TREATMENT.sub("", text) if located else text for text, located in pairs}
    return {text for text, name in names.items() if is_qc_id(name, lab.settings)}


def _location_name(xy: Floats, unit_id: str, place: str, is_located: bool) -> str:
    """Return a name that the rows of one location share. A row that has none stands alone."""
    if is_located:
        return f"{unit_id} ({xy[0]:.12g}, {xy[1]:.12g})".strip()
    return unit_id or place
