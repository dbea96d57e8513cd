"""Read a round's crew and lab files into statements about sites."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from stratawise import expressions
from stratawise.config.survey import FieldFiles, LabFormat
from stratawise.errors import StratawiseError, closest, listing, setting, suggest
from stratawise.fieldwork.field_records import FieldRecords, SiteFix
from stratawise.fieldwork.gps_fixes import fixes_of
from stratawise.fieldwork.lab_results import ResultReader
from stratawise.fieldwork.lab_table import LabTable
from stratawise.fieldwork.sample_ids import SiteIds, join_key
from stratawise.fieldwork.unread_columns import false_replicates, unread_columns
from stratawise.fieldwork.vocabulary import HEADERS, QC_ID, STATUSES, USUAL_SPELLINGS
from stratawise.files.conditions import rows_where
from stratawise.files.reader import read_tables
from stratawise.files.table import Dialect, folded
from stratawise.measurements import depths
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan


class FieldReader:
    """Gathers statements, and problems rather than stopping at the first."""

    def __init__(
        self, plan: Plan, recipe: TargetDerivation, settings: FieldFiles, records: FieldRecords
    ) -> None:
        self.plan, self.recipe, self.settings, self.found = plan, recipe, settings, records
        self._ids, self._conversions = SiteIds(plan.entries["site_id"]), recipe.conversions()
        self._unread: list[str] = []
        self._silent: list[StratawiseError] = []
        self._matched: set[tuple[str, str]] = set()
        roles = [*HEADERS, *depths.ROLES]
        for own in (settings, *settings.files.values()):
            for role in own.columns:
                if not any(role == known or role.endswith(f"_{known}") for known in roles):
                    raise StratawiseError(
                        f'"{role}" is not known. {suggest(role, roles)}', key="field.columns"
                    )

    def read(self, files: Mapping[str, Path], folder: Path) -> FieldRecords:
        found, by_file = (
            self.found,
            {name: self._open(path, name, folder) for name, path in files.items()},
        )
        known = [lab for labs in by_file.values() for lab in labs if lab.id_column >= 0]
        # Only now can lab numbers show which sheets hold results, and which way these run.
        numbers = {
            text
            for lab in known
            for k in lab.columns("lab_id")
            if k != lab.id_column
            for text in lab.cells(k)
        } - {""}
        for name, labs in by_file.items() if numbers else ():
            if any(
                lab.table.sheet or (lab.id_column < 0 and not lab.columns("lab_id")) for lab in labs
            ):
                by_file[name] = self._open(files[name], name, folder, numbers)
        opened = [lab for labs in by_file.values() for lab in labs]
        keys = [lab for lab in opened if lab.id_column >= 0]
        for lab in opened:
            try:
                if lab.id_column < 0 and not join_key(lab, keys):
                    self._fall_back(lab, opened)
            except StratawiseError as error:
                found.problems += error.problems
        for lab in (lab for lab in opened if lab.id_column >= 0):
            try:
                self._read(lab, lab in keys and len(keys) < len(opened))
            except StratawiseError as error:
                found.problems += error.problems
        if found.values:
            found.notes += map(str, self._silent)
            found.problems += self._unmatched(opened)
        else:
            found.problems += self._silent
        found.conversions = self._conversions.made
        found.notes += self._conversions.notes()
        return found

    def _open(
        self, path: Path, name: str, folder: Path, numbers: Collection[str] = ()
    ) -> list[LabTable]:
        try:
            opened = self._tables(
                path,
                name,
                str(folder / name),
                lambda text: text in numbers or self._ids.is_like_one(text),
            )
        except StratawiseError as error:
            self.found.problems += error.problems
            return []
        for lab in opened:
            column = self._ids.find_column(lab)
            lab.id_column = -1 if column is None else column
        return opened

    def _tables(
        self, path: Path, name: str, origin: str, is_id: Callable[[str], bool]
    ) -> list[LabTable]:
        settings = self.settings.format_of(name)
        analytes = [
            n for a in self.recipe.analytes for n in self.recipe.names_of(a, settings.analytes)
        ]
        wanted = [*settings.columns.values(), *analytes, *USUAL_SPELLINGS]
        dialect, reserved = (
            Dialect.of(settings, "field", one_of_many=True),
            set(map(folded, analytes)),
        )
        tables = read_tables(path, wanted, dialect, origin, is_id=is_id)
        opened = []
        for table in tables:
            own = self.settings.format_of(name, table.sheet)
            self._matched |= {("files", p) for p in self.settings.patterns_of(name, table.sheet)}
            if (
                len(tables) > 1
                and not own.given("depth")
                and QC_ID.fullmatch((table.sheet or "").rstrip("s"))
            ):
                self.found.notes.append(
                    f"{table.cite()} was taken for quality control, and not read."
                )
                continue
            headers = [header or f"column {k}" for k, header in enumerate(table.headers, 1)]
            table = replace(
                table, headers=headers, dialect=Dialect.of(own, "field", one_of_many=True)
            )
            if own.keep and all(map(table.matches, expressions.parse(own.keep).variables)):
                self._matched.add(("keep", own.keep))
                keep = rows_where(table, own.keep, "field.keep")
                table.notes.extend(
                    [f"{table.cite()}: {(~keep).sum()} rows do not meet `{own.keep}`."]
                    * (not keep.all())
                )
                table = table.only(keep)
            opened.append(LabTable(table, name, own, reserved))
        return opened

    def _fall_back(self, lab: LabTable, opened: list[LabTable]) -> None:
        """No column names a site, so its ids are all wrong, or it has none."""
        if named := lab.columns("site_id") or lab.columns("lab_id"):
            lab.id_column = named[0]
        elif any(other.name == lab.name and other.id_column >= 0 for other in opened):
            self.found.notes.append(f"{lab.table.cite()} names no site, and was not read.")
        else:
            raise lab.table.error(
                f"has no column site_id, only {listing(lab.table.headers)}. Name it in "
                "`field.columns.site_id`. If the file holds no results: list it in "
                "`field.ignore`."
            )

    def _read(self, lab: LabTable, may_be_a_key: bool) -> None:
        found, source, table = self.found, len(self.found.tables), lab.table
        found.tables.append(lab)
        is_key, controls = bool(lab.used) and may_be_a_key, list[str]()
        problems = self._ids.identify(lab, controls)
        found.notes += table.notes
        placed = False
        for xy in fixes_of(lab, self.plan.geometry, found.notes):
            placed = True
            found.fixes += [
                SiteFix(site, x, y)
                for site, (x, y) in zip(lab.sites, xy, strict=True)
                if site and np.isfinite([x, y]).all()
            ]
        self._read_statuses(lab, source)
        labels = lab.text("replicate")
        reader = ResultReader(lab, self.recipe, self._conversions)
        results = reader.read()
        self._unread += reader.unread
        self._matched |= {("analytes", one.analyte) for one in reader.series}
        # The rows of a key count through the results that name them.
        if reader.series or not is_key:
            found.quality_control += controls
            found.problems += problems + reader.problems
        found.notes += reader.notes
        if not (reader.series or reader.is_long or is_key or placed or lab.columns("status")):
            names = listing(list(self.recipe.analytes))
            self._silent.append(
                table.error(
                    f"has no column for {names} and none for status, only "
                    f"{listing(table.headers)}. Map the lab's names in `field.analytes`."
                )
            )
        if results.empty:
            return
        rows = results["position"].tolist()
        results = results.assign(
            site_id=[lab.sites[k] for k in rows],
            replicate=[labels[k] or lab.from_ids[k].get("replicate", "") for k in rows],
            file=lab.name,
            row=np.array(table.rows)[rows],
            source=source,
        )
        found.problems += unread_columns(reader, results)
        results = results[results["site_id"] != ""].sort_values("position", kind="stable")
        found.problems += false_replicates(reader, results)
        found.values.append(results)

    def _read_statuses(self, lab: LabTable, source: int) -> None:
        known = STATUSES | {folded(word): status for word, status in lab.settings.statuses.items()}
        column, seen = lab.column("status"), set()
        for k, (site, word) in enumerate(zip(lab.sites, lab.cells(column), strict=True)):
            if site is None or not word or (site, word) in seen:
                continue
            seen.add((site, word))
            if (status := known.get(folded(word))) is None and ("", word) not in seen:
                seen.add(("", word))
                advice = (
                    f"{setting('field.statuses', {word: 'STATUS'})}, of sampled, unreachable and "
                    "outside."
                )
                self.found.problems.append(
                    lab.table.error(f'status "{word}" is not known. Say what it means: {advice}', k)
                )
            elif site and status:
                self.found.statuses.append(
                    {"site_id": site, "status": status, "source": source, "position": k}
                )

    def _unmatched(self, opened: list[LabTable]) -> list[StratawiseError]:
        """A mapping that fits no file is a slip, and leaves unread what it was meant for."""
        problems = []
        headers = [header for lab in opened for header in lab.table.headers]
        every: dict[str, LabFormat] = {"field": self.settings}
        for pattern, own in self.settings.files.items():
            if ("files", pattern) in self._matched:
                every[f"field.files.{pattern}"] = own
            else:
                hint = suggest(pattern, [lab.name for lab in opened])
                problems.append(
                    StratawiseError(f'no file matches "{pattern}". {hint}', key="field.files")
                )
        for key, own in every.items():
            for role, name in own.columns.items():
                if not any(lab.table.matches(name) for lab in opened):
                    text = (
                        f'no file has a column "{name}". '
                        f"{suggest(name, headers, 'Correct or remove it.')}"
                    )
                    problems.append(StratawiseError(text, key=f"{key}.columns.{role}"))
            if own.keep and ("keep", own.keep) not in self._matched:
                problems.append(
                    StratawiseError(
                        f"no file has the columns of `{own.keep}`. Correct it.", key=f"{key}.keep"
                    )
                )
            # An analyte may simply not have come in yet.
            for analyte in own.analytes.keys() & self.recipe.analytes.keys():
                near = [c for name in own.analytes[analyte] if (c := closest(name, self._unread))]
                if near and ("analytes", analyte) not in self._matched:
                    text = (
                        f'no file has "{own.analytes[analyte][0]}". Did you mean "{near[0]}"? If '
                        "its results are yet to come, remove it until then."
                    )
                    problems.append(StratawiseError(text, key=f"{key}.analytes.{analyte}"))
        return problems
