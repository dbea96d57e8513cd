"""Open the prior's files as a lab's, and give every row of results its position."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stratawise import limits
from stratawise.config.inputs import Located, Prior, PriorFile, ResultFormat
from stratawise.config.stages import FitSettings
from stratawise.config.survey import FieldFiles, LabFormat
from stratawise.errors import counted, listing, setting
from stratawise.files.table import Table
from stratawise.files.zip_members import with_zips_unpacked
from stratawise.lab.column_clues import DEPTH_HEADER
from stratawise.lab.lab_table import LabTable
from stratawise.lab.stated_depths import stated_layers
from stratawise.lab.table_opening import TableOpener
from stratawise.lab.unmatched_settings import SettingsUsage, check_column_roles
from stratawise.measurements.headings import squeezed
from stratawise.measurements.target_derivation import TargetDerivation

# Each point may have a row for each of so many layers and analytes.
_ROWS_FOR_EACH_POINT = 25
# Words in the headers of x and of y.
_AXIS_WORDS = {
    "x": re.compile(r"(?i)easting|longitud|rechtswert|^(lon|long|lng|east)$|^x[\W_]|[\W_]x$"),
    "y": re.compile(r"(?i)northing|latitud|hochwert|^(lat|north)$|^y[\W_]|[\W_]y$"),
}


def lab_settings(settings: FitSettings, source: Prior) -> FieldFiles:
    """Return the prior's settings in the form that the reader takes, with the targets' headers."""

    def shared_keys(section: PriorFile) -> dict[str, Any]:
        return {key: getattr(section, key) for key in ResultFormat.model_fields}

    names = {settings.name: [settings.target.column or settings.name]} | settings.columns
    for analyte, lab_names in source.analytes.items():
        names[analyte] = [*lab_names, *names.get(analyte, [])]
    own_keys: dict[str, Any] = shared_keys(source) | {
        "analytes": names,
        "units": settings.same_units | source.units,
    }
    files = {
        pattern: LabFormat(**shared_keys(section)) for pattern, section in source.files.items()
    }
    return FieldFiles(**own_keys, files=files, detection_limits=source.detection_limits)


def location_of(source: Prior, lab: LabTable, formats: FieldFiles) -> Located:
    """Return the settings that locate a table's rows, with its own laid over the general ones."""
    keys = {key: getattr(source, key) for key in ("x", "y", "id", "crs")}
    for pattern in formats.patterns_of(lab.file_name, lab.table.sheet):
        section = source.files[pattern]
        keys |= {key: getattr(section, key) for key in section.given(*keys)}
    return Located(**keys)


def open_tables(
    source: Prior, usage: SettingsUsage, derivation: TargetDerivation, variables: Sequence[str]
) -> list[LabTable]:
    """Return the tables of all the prior's files. `variables` are headers that they may have."""
    check_column_roles(usage.settings, "prior")
    paths = [Path(path) for path in source.paths]
    are_distinct = len({path.name for path in paths}) == len(paths)
    files = {path.name if are_distinct else "/".join(path.parts[-2:]): path for path in paths}
    headers = [*variables, "x", "y", "easting", "northing", "longitude", "latitude"]
    for section in (source, *source.files.values()):
        headers += filter(None, [section.x, section.y, section.id])
    tables = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, path in files.items():
            members = with_zips_unpacked({name: path}, Path(scratch), path.parent)
            opener = TableOpener(usage.settings, derivation, usage, headers)
            opener.one_file = len(files) == 1 and len(members) == 1
            opener.most_rows = limits.PRIOR_POINTS * _ROWS_FOR_EACH_POINT
            for member, copy in (members or {name: path}).items():
                origin = source.paths[paths.index(path)] + member.removeprefix(name)
                tables += opener.open(copy, member, origin, is_id=lambda text: False)
    return tables


def check_sheets_belong_together(tables: list[LabTable]) -> None:
    """Refuse several sheets of results in one workbook, unless they are layers or are chosen.

    They may as well be an old and a new version of the same results.
    """
    for name in dict.fromkeys(lab.file_name for lab in tables):
        sheets = {lab.table.sheet: lab for lab in tables if lab.file_name == name}
        first = next(iter(sheets.values()))
        layers = {tuple(stated_layers(lab.table, "", [], "cm")) for lab in sheets.values()}
        if len(layers - {()}) < len(sheets) > 1 and not first.settings.sheet:
            raise replace(first.table, sheet=None).error(
                f"cannot tell which sheet to read: {listing(sheets)}. Name it in `prior.sheet`, "
                'where "*" reads them all.'
            )


def join_positions(lab: LabTable, key: LabTable, location: Located) -> bool:
    """Give a table the positions that a `key` has for its samples, and return whether it could.

    The key's depths, sample types and ids come along, if the table lacks them. `location` has the
    settings that locate the key's rows.
    """
    link = _linking_columns(lab, key, location)
    if link is None:
        return False
    own_column, key_column = link
    row_of_id = {text: row for row, text in enumerate(key.cells(key_column)) if text}
    key_rows = [row_of_id.get(text) for text in lab.cells(own_column)]
    table = lab.table
    headers = list(table.headers)
    columns = list(table.columns)
    for column in _columns_to_pass_on(key, location):
        header = key.table.headers[column]
        if not table.matches(header):
            cells = key.table.columns[column]
            headers.append(header)
            columns.append(["" if row is None else cells[row] for row in key_rows])
    lab.table = replace(table, headers=headers, columns=columns)
    if key.table.geometry is not None:
        shapes = key.table.geometry.reset_index(drop=True)
        lab.table = replace(lab.table, geometry=shapes.reindex(key_rows))
    found = counted(len(key_rows) - key_rows.count(None), "row")
    table.notes.append(
        f'{table.cite()}: {found} took their positions from {key.table.cite()}, by "'
        f'{table.headers[own_column]}".'
    )
    return True


def _id_columns(lab: LabTable, location: Located) -> list[int]:
    """Return the columns of a table that may name its samples or their places."""
    named = lab.table.matches(location.id) if location.id else []
    return [*named, *lab.columns("lab_id"), *lab.columns("site_id"), *lab.table.matches("id")]


def _linking_columns(lab: LabTable, key: LabTable, location: Located) -> tuple[int, int] | None:
    """Return a column of ids in each table, where the key's names each sample once."""
    for own_column in _id_columns(lab, location):
        own_ids = set(lab.cells(own_column)) - {""}
        for key_column in _id_columns(key, location):
            ids = list(filter(None, key.cells(key_column)))
            if len(set(ids)) == len(ids) and 2 * len(own_ids.intersection(ids)) > len(own_ids):
                return own_column, key_column
    return None


def _columns_to_pass_on(key: LabTable, location: Located) -> list[int]:
    """Return the columns of a key that place or describe a sample."""
    columns = [*coordinate_columns(key.table, location), *_id_columns(key, location)]
    columns += key.columns("qc")
    for column, header in enumerate(key.table.headers):
        if DEPTH_HEADER.search(squeezed(header)) or squeezed(header) in ("from", "to"):
            columns.append(column)
    return list(dict.fromkeys(columns))


def offer_coordinate_columns(tables: list[LabTable]) -> None:
    """Refuse a prior with no positions, if some table has just one likely header for each axis."""
    for lab in tables:
        headers = lab.table.headers
        likely = {axis: list(filter(words.search, headers)) for axis, words in _AXIS_WORDS.items()}
        if all(len(names) == 1 for names in likely.values()):
            line = setting("prior", {axis: names[0] for axis, names in likely.items()})
            raise lab.table.error(f"has no columns x and y. If these are its coordinates: {line}.")


def coordinate_columns(table: Table, location: Located) -> list[int]:
    """Return the columns of x and of y that a table has."""
    return table.matches(location.x or "x") + table.matches(location.y or "y")
