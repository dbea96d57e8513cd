"""Estimate a round, keep what it was estimated from, and repeat any recorded estimate."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from stratawise.audit.ledger import Entry, Ledger
from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.findings import write_results
from stratawise.fieldwork.observations import ingest
from stratawise.fieldwork.round_pair import changes
from stratawise.files.atomic import plain, write_bytes
from stratawise.files.digests import file_digest
from stratawise.files.results import write_csv
from stratawise.rounds import plans
from stratawise.rounds.plans import Plan
from stratawise.study import layout
from stratawise.study.context import Study, field_files

# A round's declarations that decide the numbers, as opposed to what is reported beside them.
_READING = {"supersedes", "single_site", "empty_stratum", "amendment"}


@dataclass(frozen=True)
class Estimated:
    analysis: Analysis
    estimates: pd.DataFrame
    warnings: list[str]


def archived(round_name: str, digest: str, name: str) -> str:
    return f"{layout.ROUNDS}/{round_name}/archive/{digest}{Path(name).suffix.lower()}"


def compute(
    root: Path, name: str, record: Entry, files: Mapping[str, Path] | None = None
) -> Estimated:
    """The estimates that a ledger entry describes; from the archive, unless `files` are given."""
    analysis = analysis_of(root, name, record, files)
    if record["since"] is None:
        return Estimated(analysis, analysis.estimates(), analysis.warnings())
    earlier = Ledger(root).entries()[record["since"] - 1]
    rows, warnings = changes(analysis_of(root, earlier["round"], earlier), analysis)
    return Estimated(analysis, analysis.estimates(rows), analysis.warnings() + warnings)


def analysis_of(
    root: Path, name: str, record: Entry, files: Mapping[str, Path] | None = None
) -> Analysis:
    if files is None:
        files = {
            file: root / archived(name, digest, file) for file, digest in record["files"].items()
        }
        for file, path in files.items():
            if not path.is_file() or file_digest(path) != record["files"][file]:
                raise StratawiseError(
                    f"the archived copy of {file} is missing or changed.", path.relative_to(root)
                )
    plan, declared = Plan.open(root, name), Round(**record["declared"])
    folder = f"{layout.ROUNDS}/{name}/field"
    observations = ingest(plan, files, folder, FieldFiles(**record["field"]), declared)
    return Analysis(plan, observations, declared, Reporting(**record["reporting"]))


def current_files(study: Study, name: str, settings: FieldFiles) -> dict[str, Path]:
    folder = study.path(layout.ROUNDS) / name / "field"
    files = {path.relative_to(folder).as_posix(): path for path in field_files(study.root, name)}
    for file, path in files.items():
        if file.endswith(".gpkg-wal") and path.stat().st_size:
            raise StratawiseError(
                f"{layout.ROUNDS}/{name}/field/{file}: holds edits that are not yet in the "
                "GeoPackage. Open and close that in QGIS, which moves them over."
            )
    return {
        file: path for file, path in files.items() if layout.is_field_table(file, settings.ignore)
    }


def _settings(study: Study, name: str, last: Entry | None) -> tuple[FieldFiles, Round, list[str]]:
    """Files that were estimated from are read as they were then, until an amendment is declared."""
    settings, declared = study.config.field, study.config.rounds.get(name, Round())
    if not last or declared.amendment not in (None, last["declared"].get("amendment")):
        return settings, declared, []
    recorded, before = FieldFiles(**last["field"]), Round(**last["declared"])
    files = current_files(study, name, recorded)
    if {file: file_digest(path) for file, path in files.items()} != last["files"]:
        same = (recorded, before.model_dump(include=_READING)) == (
            settings,
            declared.model_dump(include=_READING),
        )
        note = (
            f"The files of round {name} are read with other settings than in entry {last['entry']}."
        )
        return settings, declared, [] if same else [note]
    kept = declared.model_copy(update=before.model_dump(include=_READING))
    if before.paired is not None:
        kept = kept.model_copy(update={"paired": before.paired})
    note = (
        f"Round {name} is read with the settings of ledger entry {last['entry']}, which differ "
        f"from today's. To apply today's, give the reason in `rounds.{name}.amendment`."
    )
    return recorded, kept, [] if (recorded, kept) == (settings, declared) else [note]


def estimate_round(study: Study, name: str) -> None:
    ledger = Ledger(study.root)
    plan = Plan.open(study.root, name)
    last = next(reversed(ledger.entries("estimate", name)), None)
    settings, declared, notes = _settings(study, name, last)
    files = current_files(study, name, settings)
    if not files:
        raise StratawiseError(
            f"{layout.ROUNDS}/{name}/field: holds no results. Put CSV, Excel or GeoPackage "
            "files there."
        )
    unread = [path.name for path in field_files(study.root, name) if path not in files.values()]
    notes += [f"Not read as results: {listing(unread)}."] if unread else []
    notes += plans.repeat_warnings(study.root, plan)
    earlier = declared.change_since or plan.manifest["revisits"]
    if (since := _since(ledger, name, earlier)) is None and earlier:
        notes.append(f"Round {earlier} has no estimates yet, so no change is given.")
    with tempfile.TemporaryDirectory() as scratch:
        # Copies, so that what is read, hashed and archived is the same even if a file is saved now.
        copies = {file: Path(scratch) / f"{k}{Path(file).suffix}" for k, file in enumerate(files)}
        for file, copy in copies.items():
            shutil.copyfile(files[file], copy)
        record = {
            "files": {file: file_digest(copy) for file, copy in copies.items()},
            "field": settings.model_dump(),
            "declared": declared.model_dump(),
            "reporting": study.config.reporting.model_dump(exclude={"basemap"}),
            "since": since,
        }
        found = compute(study.root, name, record, copies)
        write_csv(table := Path(scratch) / layout.ESTIMATES, found.estimates)
        entry = _record(ledger, name, plain(record), copies, table)
    provenance: dict[str, Any] = {"entry": entry, "seal": ledger.entries("seal", name)[0]}
    if record["since"]:
        provenance["since"] = ledger.entries()[entry["since"] - 1]["round"]
    folder = study.path(layout.ROUND_RESULTS, round=name)
    write_results(folder, found.analysis, found.estimates, notes + found.warnings, provenance)


def _since(ledger: Ledger, name: str, earlier: str | None) -> int | None:
    """The ledger entry of the estimate that the change is measured from."""
    entries = ledger.entries("estimate", earlier) if earlier else []
    return entries[-1]["entry"] if entries and earlier != name else None


def _record(
    ledger: Ledger, name: str, record: Entry, copies: dict[str, Path], table: Path
) -> Entry:
    """Archive the files and the estimates, and enter them unless the last entry says the same."""
    record = record | {"estimates": file_digest(table)}
    with ledger.locked():
        stored = [(file, copy, record["files"][file]) for file, copy in copies.items()]
        for file, source, digest in [*stored, (layout.ESTIMATES, table, record["estimates"])]:
            if not (path := ledger.root / archived(name, digest, file)).exists():
                write_bytes(path, source.read_bytes())
                path.chmod(0o444)
        entries = ledger.entries("estimate", name)
        if entries and all(entries[-1][key] == value for key, value in record.items()):
            return entries[-1]
        return ledger.append("estimate", name, record | {"software": plans.software()})
