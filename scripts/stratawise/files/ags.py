"""AGS4, the exchange format of ground investigations, as sheets with the usual headers.

A file is a series of groups. Each has a line GROUP with its name, lines HEADING, UNIT and TYPE, and
a line DATA for each record.
"""

import csv
import io
from dataclasses import dataclass, field

from stratawise.errors import StratawiseError, listing
from stratawise.files.sheet_content import SheetContent

# For each group of results, our header for each of its headings, without the group's prefix. Where
# several headings have one header, the first that is filled in holds.
_CHEMISTRY: dict[str, tuple[str, ...]] = {
    "analyte": ("NAME", "TNAM", "CODE"),
    "value": ("RTXT", "RVAL", "RESL"),
    "unit": ("RUNI", "UNIT"),
    "qualifier": ("IQLF", "LQLF"),
    "detected": ("DETF",),
    "reportable": ("RRES",),
    "detection_limit": ("RDLM", "MDLM", "DLM"),
    "limit_unit": ("DUNI",),
    "result_type": ("RTCD",),
    "method": ("METH",),
    "matrix": ("MATX",),
    "test_type": ("RTYP", "TTYP"),
    "basis": ("BAS",),
    "remarks": ("REM",),
}
_DENSITY: dict[str, tuple[str, ...]] = {"dry bulk density": ("DDEN",), "remarks": ("REM",)}
_RESULT_GROUPS = {"ERES": _CHEMISTRY, "ELRG": _CHEMISTRY, "GCHM": _CHEMISTRY, "LDEN": _DENSITY}
# Together these identify a sample.
_SAMPLE_KEY = ("LOCA_ID", "SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID")
_LOCATION_HEADERS = {"LOCA_NATE": "x", "LOCA_NATN": "y"}


@dataclass
class _Group:
    """The units of a group by heading, and its records by the number of their line."""

    headings: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    records: dict[int, dict[str, str]] = field(default_factory=dict)


def is_ags(text: str) -> bool:
    """Return whether a text starts as an AGS file does, of version 4 or an earlier one."""
    return text.lstrip().startswith(('"GROUP","', '"**PROJ"'))


def ags_sheets(text: str, origin: str) -> dict[str, SheetContent]:
    """Return a sheet for each group of results, with each sample's depths and position."""
    groups = _groups_in(text)
    if not groups:
        raise StratawiseError("is in AGS3. Ask the lab for AGS4, CSV or xlsx.", origin)
    names = [name for name in _RESULT_GROUPS if name in groups and groups[name].records]
    if not names:
        text = f"has none of the groups of results {listing(_RESULT_GROUPS)}. Ask the lab for them."
        raise StratawiseError(text, origin)
    return {name: _sheet_of(name, groups) for name in names}


def _groups_in(text: str) -> dict[str, _Group]:
    """Return the groups of a file by their names."""
    groups: dict[str, _Group] = {}
    group = _Group()
    for number, line in enumerate(csv.reader(io.StringIO(text, newline=None)), 1):
        match line:
            case ["GROUP", name, *_]:
                group = groups.setdefault(name, _Group())
            case ["HEADING", *headings]:
                group.headings = headings
            case ["UNIT", *units]:
                group.units = dict(zip(group.headings, units, strict=False))
            case ["DATA", *cells]:
                group.records[number] = dict(zip(group.headings, cells, strict=False))
    return groups


def _sheet_of(name: str, groups: dict[str, _Group]) -> SheetContent:
    """Return a group of results as a table, without the columns that are empty throughout."""
    group = groups[name]
    samples = {_key_of(record): record for record in groups.get("SAMP", _Group()).records.values()}
    locations = {
        record.get("LOCA_ID"): record for record in groups.get("LOCA", _Group()).records.values()
    }
    rows = {}
    for number, record in group.records.items():
        location = locations.get(record.get("LOCA_ID"), {})
        row = {"site_id": record.get("LOCA_ID", "")}
        row |= {header: location.get(heading, "") for heading, header in _LOCATION_HEADERS.items()}
        row |= _sample_cells(record, samples.get(_key_of(record), {}), group.units)
        rows[number] = row | _result_cells(name, record, group.units)

    all_headers = dict.fromkeys(header for row in rows.values() for header in row)
    headers = [header for header in all_headers if any(row.get(header) for row in rows.values())]
    sheet = SheetContent([(min(rows) - 1, list(headers))])
    for number, row in rows.items():
        sheet.rows.append((number, [row.get(header, "") for header in headers]))
    return sheet


def _key_of(record: dict[str, str]) -> tuple[str | None, ...]:
    """Return what identifies the sample of a record."""
    return tuple(map(record.get, _SAMPLE_KEY))


def _sample_cells(
    record: dict[str, str], sample: dict[str, str], units: dict[str, str]
) -> dict[str, str]:
    """Return a result's date of sampling, and its layer or else its single depth."""
    unit = units.get("SAMP_TOP") or "m"
    top = record.get("SAMP_TOP", "")
    cells = {"sampled_on": sample.get("SAMP_DTIM", "")}
    if sample.get("SAMP_BASE", "") in ("", top):
        return cells | {f"depth ({unit})": top}
    return cells | {f"top ({unit})": top, f"bottom ({unit})": sample["SAMP_BASE"]}


def _result_cells(name: str, record: dict[str, str], units: dict[str, str]) -> dict[str, str]:
    """Return the cells of a result under our headers."""
    cells = {}
    for header, endings in _RESULT_GROUPS[name].items():
        headings = [f"{name}_{ending}" for ending in endings]
        heading = next(filter(record.get, headings), headings[0])
        unit = units.get(heading)
        cells[f"{header} ({unit})" if unit else header] = record.get(heading, "")
    return cells
