"""Read one crew or lab file, wide or long, into statements about sites."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.config.survey import FieldFiles
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.files.measurement_units import canonical, looks_like_unit, split_header
from stratawise.files.numbers import split_non_detect
from stratawise.files.reader import read_table
from stratawise.files.table import Dialect, Table, folded, label, place_of
from stratawise.frame import crs as systems
from stratawise.planning.plan import Plan

# The headers under which each kind of column is found without a setting.
HEADERS = {
    "site_id": ["site_id", "siteid", "site", "sample_id", "composite"],
    "status": ["status"],
    "analyte": ["analyte", "parameter", "target"],
    "value": ["value", "result"],
    "unit": ["unit", "units", "uom"],
    "qualifier": ["qualifier"],
    "detection_limit": ["detection_limit", "lod"],
    "replicate": ["replicate"],
    "qc": ["qc", "sample_type"],
    "actual_x": ["actual_x", "x"],
    "actual_y": ["actual_y", "y"],
    "actual_lon": ["actual_lon"],
    "actual_lat": ["actual_lat"],
}
_STATUSES = {
    **dict.fromkeys(["sampled", "ok", "done", "collected"], "sampled"),
    **dict.fromkeys(["unreachable", "inaccessible", "no_access", "refused"], "unreachable"),
    **dict.fromkeys(
        ["outside", "outside_population", "out_of_population", "non_target"], "outside"
    ),
    **dict.fromkeys(["pending", "unused", "not_used"], ""),
}
_QC_WORDS = r"(qa|qc|blank|blk|crm|std|standard|lcs|spike|control|reference|dup|duplicate)"
_QC_ID = re.compile(rf"(?i)(.*[\W_])?{_QC_WORDS}([\W_\d].*)?")
_ROUTINE = re.compile(
    r"(?i)no?|false|0|ok|pass(ed)?|sample|field|regular|routine|normal|primary|rep.*"
)
_NOT_DETECTED = ("<", "<=", "u", "uj")
_HARMLESS = ("", "=", "j")


@dataclass
class Statements:
    """What the files say. Each record has its `file` and `place`, and can make an `error`."""

    values: list[dict[str, Any]] = field(default_factory=list)
    statuses: list[dict[str, Any]] = field(default_factory=list)
    positions: list[dict[str, Any]] = field(default_factory=list)
    quality_control: list[str] = field(default_factory=list)
    problems: list[StratawiseError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class FieldReader:
    """Gathers statements, and problems rather than stopping at the first."""

    def __init__(self, plan: Plan, settings: FieldFiles) -> None:
        self.plan, self.settings, self.found = plan, settings, Statements()
        for role in set(settings.columns) - set(HEADERS):
            raise StratawiseError(
                f'"{role}" is not known. {suggest(role, HEADERS)}', key="field.columns"
            )
        self._sites = {site.casefold(): site for site in plan.entries["site_id"]}
        self._names = {t: [*settings.analytes.get(t, []), t] for t in plan.targets}
        self._statuses = _STATUSES | {folded(word): s for word, s in settings.statuses.items()}
        self._same_units = {canonical(a): canonical(b) for a, b in settings.units.items()}
        self._units = dict(plan.targets)

    def read(self, path: Path, name: str, origin: str) -> None:
        wanted = [*self.settings.columns.values(), *(n for ns in self._names.values() for n in ns)]
        wanted += [
            header for role in ("site_id", "status", "analyte", "value") for header in HEADERS[role]
        ]
        try:
            dialect = Dialect.of(self.settings, "field", one_of_many=True)
            self._read(read_table(path, wanted, dialect, origin), name)
        except StratawiseError as error:
            self.found.problems += error.problems

    def _column(self, table: Table, role: str) -> int | None:
        named = [self.settings.columns[role]] if role in self.settings.columns else []
        own = [header for header in HEADERS[role] if header not in self.plan.targets]
        return table.find(*named, *own)

    def _text(self, table: Table, role: str) -> list[str]:
        column = self._column(table, role)
        cells = [""] * len(table) if column is None else table.text(column)
        return ["" if table.is_missing(cell) else cell for cell in cells]

    def _read(self, table: Table, name: str) -> None:
        if (id_column := self._column(table, "site_id")) is None:
            raise table.error(
                f"has no column site_id, only {listing(table.headers)}. Name it in "
                "`field.columns.site_id`, or list the file in `field.ignore`."
            )
        self.found.notes += table.notes
        sites = self._identify(table, table.labels(id_column))
        # Rows with an unknown id are still read, so that all their problems show at once.
        real = np.array([site is not None for site in sites], bool)
        self._read_statuses(table, sites, name)
        self._read_positions(table, sites, real)
        for k, header in enumerate(table.headers) if self._column(table, "unit") is None else ():
            words = {word for word in table.text(k) if not table.is_missing(word)}
            if words and all(re.search(r"(?i)^.?[gt]\s*/", word) for word in words):
                self.found.problems.append(
                    table.error(
                        f'column "{header}" seems to hold units. Name it in '
                        "`field.columns.unit`, so that they are checked."
                    )
                )
        analyte, value = self._column(table, "analyte"), self._column(table, "value")
        if analyte is not None and value is not None:
            self._read_long(table, sites, real, name, value)
            return
        columns = {
            t: c for t, names in self._names.items() if (c := table.find(*names)) is not None
        }
        if not columns and self._column(table, "status") is None:
            raise table.error(
                f"has no column for {listing(list(self._names))} and none for "
                f"status, only {listing(table.headers)}. Map the lab's names in `field.analytes`."
            )
        if len(columns) > 1 and any(self._text(table, "qualifier")):
            raise table.error(
                "has one column of qualifiers for several of results. Write them "
                "into the values, as in <0.2."
            )
        for target, column in columns.items():
            stated = table.unit(column)
            is_unit = stated and table.headers[column] not in self._names[target]
            if stated and (is_unit or table.unit_row):
                self._check_unit(target, stated, table, f'column "{table.headers[column]}"')
            units = [""] * len(table) if stated else self._text(table, "unit")
            self._read_values(
                table, sites, real, name, column, [target] * len(table), units, len(columns) == 1
            )

    def _identify(self, table: Table, ids: list[str]) -> list[str | None]:
        """The plan's id for each row: None for quality control, and "" if it is unknown."""
        sites: list[str | None] = []
        kinds, statuses = self._text(table, "qc"), self._text(table, "status")
        for k, (text, kind) in enumerate(zip(ids, kinds, strict=True)):
            site = self._sites.get(text.casefold(), "")
            by_id = _QC_ID.fullmatch(text) or any(
                fnmatchcase(text.casefold(), pattern.casefold()) for pattern in self.settings.qc
            )
            by_kind = _QC_ID.fullmatch(kind) or kind.casefold() in ("yes", "y", "true", "1", "x")
            if by_kind or statuses[k].casefold() == "qc" or (by_id and not site):
                self.found.quality_control.append(f"{table.cite(k)}: {text}")
                sites.append(None)
                continue
            if kind and not _ROUTINE.fullmatch(kind):
                self.found.problems.append(
                    table.error(
                        f'cannot tell whether "{kind}" marks quality control. Write yes or no.', k
                    )
                )
            if not site:
                hint = suggest(text, self._sites.values(), "Correct it, or list it in `field.qc`.")
                wrong = f'site "{text}" is not in the plan' if text else "has no site_id"
                self.found.problems.append(table.error(f"{wrong}. {hint}", k))
            sites.append(site)
        return sites

    def _read_statuses(self, table: Table, sites: list[str | None], name: str) -> None:
        for k, (site, word) in enumerate(zip(sites, self._text(table, "status"), strict=True)):
            if site is None or not word:
                continue
            if (status := self._statuses.get(folded(word))) is None:
                self.found.problems.append(
                    table.error(
                        f'status "{word}" is not known. Write sampled, unreachable '
                        "or outside, or map the word in `field.statuses`.",
                        k,
                    )
                )
            elif site and status:
                record = {
                    "site_id": site,
                    "status": status,
                    "file": name,
                    "place": table.cite(k),
                    "error": partial(table.error, position=k),
                }
                self.found.statuses.append(record)

    def _read_long(
        self, table: Table, sites: list[str | None], real: Flags, name: str, column: int
    ) -> None:
        known = {folded(n): target for target, names in self._names.items() for n in names}
        analytes, units = self._text(table, "analyte"), self._text(table, "unit")
        targets = [
            known.get(folded(a)) or known.get(folded(split_header(a)[0]), "") for a in analytes
        ]
        for k, analyte in enumerate(analytes):
            suffix = split_header(analyte)[1] if folded(analyte) not in known else None
            # "Zn (leachable)" is another analyte than "Zn"; "Zn (mg/kg)" is not.
            if suffix and not looks_like_unit(suffix):
                targets[k] = ""
            if not analyte and real[k] and not table.is_missing(label(table.columns[column][k])):
                self.found.problems.append(table.error("names no analyte. Fill it in.", k))
            units[k] = units[k] or suffix or table.unit(column) or ""
        if others := sorted({a for a, t in zip(analytes, targets, strict=True) if a and not t}):
            self.found.notes.append(
                f"{table.cite()}: not read, for being no target: {listing(others)}. Map any that "
                "is one in `field.analytes`."
            )
        self._read_values(
            table, sites, real & (np.array(targets, str) != ""), name, column, targets, units
        )

    def _read_values(
        self,
        table: Table,
        sites: list[str | None],
        keep: Flags,
        name: str,
        column: int,
        targets: list[str],
        units: list[str],
        alone: bool = True,
    ) -> None:
        """`alone` says that this is the file's only column of results."""
        results = table.measurements(column, keep, by=targets)
        self.found.problems += results.problems
        values, below = results.values.copy(), results.non_detect.copy()
        if alone:
            below |= self._qualified(table, keep)
            if (limit := self._column(table, "detection_limit")) is not None:
                stated = table.measurements(limit, below & np.isnan(values))
                self.found.problems += stated.problems
                values = np.where(np.isnan(values), stated.values, values)
        checked: set[tuple[str, str]] = set()
        replicates, text = self._text(table, "replicate"), table.text(column)
        for k in np.flatnonzero(below | ~np.isnan(values)).tolist():
            if units[k] and (targets[k], units[k]) not in checked:
                checked.add((targets[k], units[k]))
                self._check_unit(
                    targets[k], units[k], table, f"row {table.rows[k]} and any like it"
                )
            if sites[k]:
                self.found.values.append(
                    {
                        "site_id": sites[k],
                        "target": targets[k],
                        "value": values[k],
                        "non_detect": bool(below[k]),
                        "replicate": replicates[k],
                        "text": text[k],
                        "file": name,
                        "row": table.rows[k],
                        "place": table.cite(k),
                        "error": partial(table.error, position=k),
                    }
                )

    def _qualified(self, table: Table, keep: Flags) -> Flags:
        """The rows that a qualifier marks as non-detects. Unknown qualifiers are problems."""
        below = np.zeros(len(table), bool)
        for k, word in enumerate(self._text(table, "qualifier")):
            below[k] = keep[k] and (word.casefold() in _NOT_DETECTED or split_non_detect(word)[0])
            if keep[k] and not below[k] and word.casefold() not in _HARMLESS:
                self.found.problems.append(
                    table.error(
                        f'the qualifier "{word}" is not known. Write < for a '
                        "non-detect; otherwise empty it to use the value, or empty the value.",
                        k,
                    )
                )
        return below

    def _check_unit(self, target: str, unit: str, table: Table, place: str) -> None:
        """Against the plan's unit or, if it has none, against the first that a file gave."""
        expected = self._units[target] = self._units[target] or unit
        if len({self._same_units.get(canonical(u), canonical(u)) for u in (unit, expected)}) > 1:
            text = (
                f"{target} is in {unit}, but must be in {expected}. Have the values "
                "converted or, if the two are the same, equate them in `field.units`."
            )
            place = ", ".join(filter(None, [place_of(table.sheet), place]))
            self.found.problems.append(StratawiseError(text, table.file, place))

    def _read_positions(self, table: Table, sites: list[str | None], real: Flags) -> None:
        geometry = self.plan.geometry
        xy: Floats = np.full((len(table), 2), np.nan)
        if table.geometry is not None:
            from shapely import centroid, get_coordinates

            points, rows = get_coordinates(centroid(table.geometry.to_numpy()), return_index=True)
            xy[rows] = systems.move(
                points, systems.checked(table.geometry.crs, "crs"), geometry.crs
            )
        own = systems.checked(self.settings.crs, "field.crs") or geometry.crs
        for roles, crs in (
            (("actual_x", "actual_y"), own),
            (("actual_lon", "actual_lat"), "EPSG:4326"),
        ):
            columns = [c for role in roles if (c := self._column(table, role)) is not None]
            # A layer's own x and y are those of the plan, and its geometry is what the crew moved.
            planned = table.geometry is not None and table.find("x") in columns
            if len(columns) == 2 and not planned:
                read = [table.measurements(column, real) for column in columns]
                self.found.notes += [str(problem) for one in read for problem in one.problems][:3]
                given = np.column_stack([one.values for one in read])
                known = np.isfinite(given).all(axis=1)
                xy[known] = systems.move(given[known], crs, geometry.crs)
        self.found.positions += [
            {"site_id": site, "actual_x": x, "actual_y": y}
            for site, (x, y) in zip(sites, xy, strict=True)
            if site and np.isfinite([x, y]).all()
        ]
