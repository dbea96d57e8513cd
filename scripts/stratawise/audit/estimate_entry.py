"""Estimate a round, and enter that in the ledger with all that it rests on."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from stratawise import FORMAT_VERSION
from stratawise.audit import records
from stratawise.audit.ledger import Entry
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import FIELD_FOLDER, changed_files, holds_results
from stratawise.config.stages import RoundSettings
from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.observations import READER_VERSION, Observations
from stratawise.fieldwork.round_results import RoundResults
from stratawise.files.digests import as_recorded, bytes_digest
from stratawise.files.results import csv_bytes
from stratawise.planning.plan import software

# A round's declarations that decide the numbers, as opposed to what is reported beside them.
_READING = {"supersedes", "single_site", "empty_stratum", "amendment", "targets", "short_cores"}


def estimate_and_record(
    sealed: SealedRound,
    files: Mapping[str, Path],
    settings: RoundSettings,
    earlier: SealedRound | None,
) -> RoundResults:
    """`files` are all in the field folder. `earlier` is the round to give the change since."""
    last = sealed.ledger.last("estimate", sealed.name)
    amended = last and settings.declared.amendment not in (None, last["declared"]["amendment"])
    standing = last if last and not amended and not changed_files(files, last) else None
    record, notes = _settings(sealed.name, settings, last, bool(standing), bool(amended))
    record |= {"waves": len(sealed.waves)} if sealed.waves[1:] else {}
    contents = _contents(sealed, files, record["field"]["ignore"], standing)
    record["files"] = {name: bytes_digest(content) for name, content in contents.items()}
    if unread := listing(Path(name).name for name in files if name not in contents):
        notes.append(f"Not read as results: {unread}.")
    if last:
        # A file that has gone from the archive is put back before it is needed.
        with sealed.archive.adding(contents.items()):
            pass
    if last and not amended and (misread := records.misreading(sealed, last)):
        advice = f"The record stands until you give a reason in `rounds.{sealed.name}.amendment`."
        notes.append(f"Round {sealed.name}: {misread} {advice if standing else ''}".strip())
        record["reader"] = records.reader_of(last) if standing else READER_VERSION
    else:
        standing, record["reader"] = None, READER_VERSION
    seen = (
        records.recorded_observations(sealed, standing).of_plan(sealed.plan_of(record))
        if standing
        else _read(sealed, record, contents)
    )

    since = earlier and sealed.ledger.last("estimate", earlier.name)
    record["since"] = since and since["entry"]
    if earlier and not since:
        notes.append(f"Round {earlier.name} has no estimates yet, so no change is given.")
    analysis = records.analysis_of(sealed, record, seen)
    before = records.analysis_of(earlier, since) if earlier and since else None
    estimates, warnings = records.estimates_of(analysis, before)
    entry = _entered(sealed, record, contents, seen, estimates)
    provenance = {
        "entry": entry,
        "seal": sealed.seal,
        "wave_seals": [w.seal for w in sealed.waves[1:]],
    }
    provenance |= {"since": before.name} if before else {}
    table = sealed.archive.read(entry["estimates"], records.ESTIMATES)
    return RoundResults(analysis, table, notes + sealed.repeat_warnings() + warnings, provenance)


def _settings(
    name: str, settings: RoundSettings, last: Entry | None, standing: bool, amended: bool
) -> tuple[Entry, list[str]]:
    """Files that were estimated from are read as they were then, until an amendment is declared."""
    field, declared, notes = settings.field, settings.declared, []
    if last and not amended:
        recorded, before = FieldFiles(**last["field"]), Round(**last["declared"])
        number = last["entry"]
        fixed = _READING | ({"paired"} if before.paired is not None else set())
        kept = declared.model_copy(update={key: getattr(before, key) for key in fixed})
        if (recorded, kept) != (field, declared):
            notes.append(
                f"Round {name} is read with the settings of ledger entry {number}, not today's. "
                f"To apply today's, give the reason in `rounds.{name}.amendment`."
                if standing
                else f"Round {name} is now read with other settings than in entry {number}."
            )
        field, declared = (recorded, kept) if standing else (field, declared)
    reporting = settings.reporting.model_dump(exclude={"basemap"})
    return {
        "field": field.model_dump(),
        "declared": declared.model_dump(),
        "reporting": reporting,
    }, notes


def _contents(
    sealed: SealedRound, files: Mapping[str, Path], ignore: list[str], standing: Entry | None
) -> dict[str, bytes]:
    """Taken once, so that what is read, hashed and archived is the same if a file is saved now."""
    for name, path in files.items():
        if name.endswith(".gpkg-wal") and path.stat().st_size:
            raise StratawiseError(
                "holds edits that are not yet in the GeoPackage. Open and close that in QGIS, "
                "which moves them over.",
                path,
            )
    recorded = standing["files"] if standing else {}
    contents = {
        name: as_recorded(path, recorded.get(name, "")) or path.read_bytes()
        for name, path in files.items()
        if holds_results(name, ignore)
    }
    if not contents:
        text = "holds no results. Put CSV, Excel or GeoPackage files there."
        raise StratawiseError(text, sealed.folder.with_name(FIELD_FOLDER))
    return contents


def _read(sealed: SealedRound, record: Entry, contents: dict[str, bytes]) -> Observations:
    with tempfile.TemporaryDirectory() as scratch:
        copies = {
            name: Path(scratch) / f"{k}{Path(name).suffix}" for k, name in enumerate(contents)
        }
        for name, copy in copies.items():
            copy.write_bytes(contents[name])
        return records.read_today(sealed, record, copies)


def _entered(
    sealed: SealedRound,
    record: Entry,
    contents: dict[str, bytes],
    seen: Observations,
    estimates: pd.DataFrame,
) -> Entry:
    """The last entry if it says the same, or else a new one."""
    previous = sealed.ledger.last("estimate", sealed.name)
    is_old_news = bool(previous and _says_the_same(sealed, previous, record, seen, estimates))
    if (
        previous
        and is_old_news
        and len(estimates) > len(records.recorded_estimates(sealed, previous))
    ):
        is_old_news, record["extends"] = False, previous["entry"]
        estimates = records.extended(sealed, previous, estimates)
    made = {records.MEASUREMENTS: seen.to_bytes(), records.ESTIMATES: csv_bytes(estimates)}
    with sealed.archive.adding([*contents.items(), *made.items()]):
        last, digests = (
            sealed.ledger.last("estimate", sealed.name),
            set(map(bytes_digest, made.values())),
        )
        strays = [
            p.stem
            for p in sealed.archive.strays()
            if p.stem not in {*digests, *record["files"].values()}
        ]
        if is_old_news and last and last == previous and not sealed.archive.strays():
            return last
        record |= {Path(name).stem: bytes_digest(content) for name, content in made.items()}
        record |= {"conversions": seen.conversions} if seen.conversions else {}
        record |= {"unaccounted": strays} if strays else {}
        facts = {"format_version": FORMAT_VERSION, **record, "software": software()}
        return sealed.ledger.append("estimate", sealed.name, facts)


def _says_the_same(
    sealed: SealedRound, last: Entry, record: Entry, seen: Observations, estimates: pd.DataFrame
) -> bool:
    """Settings are compared as today's config reads them, since it may have gained keys."""
    sections = {"field": FieldFiles, "declared": Round, "reporting": Reporting}
    if any(kind(**last[key]) != kind(**record[key]) for key, kind in sections.items()):
        return False
    since = [records.origin(sealed, one["since"]) for one in (last, record)]
    if any(last.get(key) != record.get(key) for key in ("files", "waves")) or since[0] != since[1]:
        return False
    if last["estimates"] != bytes_digest(csv_bytes(estimates)):
        # The last digits, and the degrees of freedom of a variance of zero, are no news.
        recorded = records.recorded_estimates(sealed, last)
        means = recorded[recorded["statistic"].isin(["mean", "change"])]
        if records.first_difference(
            recorded, estimates, ["estimate", "n"]
        ) or records.first_difference(means, estimates, ["se", "lower", "upper"]):
            return False
    return seen.agrees_with(records.recorded_observations(sealed, last))
