"""Check a study's audit trail: the chain, the hashes, the draws and the estimates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise import FORMAT_VERSION
from stratawise.audit import records
from stratawise.audit.format1.recomputation import RecordedRound
from stratawise.audit.format1.redraw import redraw
from stratawise.audit.ledger import Entry, Ledger
from stratawise.audit.restoration import was_only_opened
from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.trail import (
    FIELD_FOLDER,
    PLAN_FOLDER,
    WAVE_FOLDER,
    changed_files,
    files_in,
    holds_results,
)
from stratawise.errors import StratawiseError, listing, raise_all
from stratawise.fieldwork.extension import is_planned, needed_sites
from stratawise.fieldwork.observations import READER_VERSION
from stratawise.files.atomic import read_json
from stratawise.files.digests import as_recorded, file_digest
from stratawise.files.results import csv_bytes, read_csv
from stratawise.selection.sites import draw_key, draw_sites, fingerprint

# A file of such a kind beside the plan could be taken for a part of it.
_MISLEADING = (
    ".csv",
    ".xlsx",
    ".json",
    ".parquet",
    ".wkt",
    ".gpkg",
    ".gpx",
    ".kml",
    ".geojson",
    ".html",
)


@dataclass
class VerificationReport:
    confirmed: list[str] = field(default_factory=list)
    problems: list[StratawiseError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    head: str | None = None


def verify(ledger: Ledger, results: Callable[[str], tuple[Path, Path]]) -> VerificationReport:
    """Reads neither the config nor the inputs. `results` gives a round's estimates and summary."""
    verdict = VerificationReport()
    ledger.recover()
    entries, verdict.problems = ledger.read()
    if verdict.problems:
        return verdict
    if entries:
        verdict.head = entries[-1]["hash"]
        verdict.confirmed.append(f"The ledger's chain of {len(entries)} entries is whole.")
    names = [entry["round"] for entry in entries if entry["event"] == "seal"]
    known = {
        f"{e['round']}/{WAVE_FOLDER.format(e['wave'])}" for e in entries if e["event"] == "extend"
    }
    known |= {f"{name}/{PLAN_FOLDER}" for name in names}
    patterns = (f"[!.]*/{name}" for name in (PLAN_FOLDER, WAVE_FOLDER.format("*")))
    for folder in sorted(path for one in patterns for path in ledger.path.parent.glob(one)):
        if f"{folder.parent.name}/{folder.name}" not in known and files_in(folder):
            verdict.problems.append(StratawiseError("has no seal in the ledger.", folder))
    for name in names:
        sealed = SealedRound.open(name, ledger.path)
        try:
            for wave in sealed.waves:
                _check_plan(wave, verdict)
            _check_draw(sealed, verdict)
            _check_waves(sealed, verdict)
            for entry in ledger.entries("estimate", name):
                _check_estimate(sealed, entry, verdict)
            _check_field(sealed, verdict)
            _check_results(sealed, *results(name), verdict)
        except StratawiseError as error:
            error.place = error.place if error.file else f"Round {name}"
            verdict.problems += error.problems
        except (LookupError, TypeError, ValueError) as error:
            text = f"its records are not as stratawise writes them ({error!r})."
            verdict.problems.append(StratawiseError(text, place=f"Round {name}"))
    return verdict


def _check_plan(sealed: SealedRound, verdict: VerificationReport) -> None:
    faults = sealed.faults()
    raise_all([error for name, error in faults.items() if name in (MANIFEST, *PLAN_FILES)])
    for name, error in faults.items():
        if was_only_opened(sealed, name):
            verdict.notes.append(
                f"{error.file}: this file of the field pack was opened in a GIS, and still holds "
                f"the sealed sites. `stratawise restore {sealed.name}` makes it again."
            )
        else:
            verdict.problems.append(error)
    digests = sealed.digests() | {MANIFEST: sealed.seal["plan"]}
    for name, path in files_in(sealed.folder).items():
        if (
            name not in digests
            and name.lower().endswith(_MISLEADING)
            and file_digest(path) not in digests.values()
        ):
            text = "was added after sealing. Move it out of the plan; results go in `field`."
            verdict.problems.append(StratawiseError(text, path))
    for entry in sealed.restorations():
        restored = f"entry {entry['entry']} made {listing(entry['files'])} again from the plan"
        verdict.notes.append(f"Round {sealed.name}: {restored}.")


def _redrawn(sealed: SealedRound) -> tuple[str, pd.DataFrame]:
    """The fingerprint and the sites, by the rules of the plan's format."""
    plan, seed, method = sealed.plan, sealed.seal["seed"], sealed.plan.protocol.scheme.name
    if plan.manifest["format_version"] == 1:
        found, sites = redraw(plan.manifest, seed, plan.units, plan.strata.table, sealed.shapes())
        return found, pd.DataFrame(sites)
    ground, key = sealed.ground(), draw_key(plan.units, plan.strata, method)
    if not plan.strata.describes(plan.units, plan.geometry.cell_area):
        raise StratawiseError(
            "the sizes and areas of the plan's strata are not those of its units."
        )
    drawing = method, plan.manifest["reserves"], seed, ground
    drawn = pd.DataFrame() if seed is None else draw_sites(plan.units, plan.strata, *drawing)
    return fingerprint(key, plan.strata, ground, plan.manifest["protocol"]), drawn


def _check_draw(sealed: SealedRound, verdict: VerificationReport) -> None:
    (found, drawn), sites, seed = _redrawn(sealed), sealed.plan.sites, sealed.seal["seed"]
    if found != sealed.seal["fingerprint"]:
        raise StratawiseError("the plan's frame and strata do not give its fingerprint.")
    if seed is None:
        verdict.confirmed.append(f"Round {sealed.name}: the plan is as sealed (design {found}).")
        verdict.notes.append(
            f"Round {sealed.name}: its sample was adopted, so the draw cannot be checked."
        )
        return
    _compare_sites(drawn, sites, seed)
    verdict.confirmed.append(
        f"Round {sealed.name}: the plan is as sealed, and seed {seed} redraws its {len(drawn)} "
        f"sites (design {found})."
    )


def _compare_sites(drawn: pd.DataFrame, sites: pd.DataFrame, seed: int) -> None:
    if len(drawn) != len(sites):
        raise StratawiseError(f"seed {seed} gives {len(drawn)} sites, not {len(sites)}.")
    # Through the same writer and reader as the sealed sample, so that both have the same types.
    for column, again in read_csv(csv_bytes(drawn)).items():
        if (differs := (again != sites[column]) & (again.notna() | sites[column].notna())).any():
            site = sites["site_id"][differs].iloc[0]
            raise StratawiseError(f"seed {seed} gives another {column} for site {site}.")


def _check_waves(sealed: SealedRound, verdict: VerificationReport) -> None:
    if not (waves := sealed.waves[1:]):
        return
    samples = sealed.plan.later_samples([wave.manifest["wave"] for wave in waves])
    for wave, drawn in zip(waves, samples, strict=True):
        record, name = wave.manifest["wave"], f"Round {sealed.name}, wave {wave.wave}"
        if any(record[key] != wave.seal[key] for key in ("seed", "planned", "after_entry")):
            raise StratawiseError(f"wave {wave.wave} is not what entry {wave.seal['entry']} says.")
        _compare_sites(drawn, wave.plan.sites, record["seed"])
        verdict.confirmed.append(f"{name}: seed {record['seed']} redraws its {len(drawn)} sites.")
        entry = sealed.ledger.entries()[record["after_entry"] - 1]
        if record["planned"]:
            analysis = records.analysis_of(
                SealedRound.open(entry["round"], sealed.ledger.path), entry
            )
            due = needed_sites(analysis) if is_planned(analysis.plan) else 0
            # A tie between two strata may fall either way on another machine.
            if np.abs(due - np.array(record["n"])).max() > 1:
                raise StratawiseError(
                    f"the sealed rule does not give the sizes of wave {wave.wave}."
                )
            verdict.confirmed.append(
                f"{name}: its size follows from the sealed rule and entry {entry['entry']}."
            )
        elif not record.get("revisited"):
            verdict.notes.append(
                f"{name} was not planned. It was added after entry {entry['entry']}."
            )
    if (last := sealed.ledger.last("estimate", sealed.name)) and last.get("waves", 1) <= len(waves):
        verdict.notes.append(f"Round {sealed.name}: wave {len(waves) + 1} is in no estimate yet.")


def _recomputed(sealed: SealedRound, entry: Entry) -> pd.DataFrame:
    """The entry's estimates, by the rules of its format."""
    rounds, version = [(sealed, entry)], entry.get("format_version", 1)
    if entry["since"]:
        since = sealed.ledger.entries()[entry["since"] - 1]
        rounds.append((SealedRound.open(since["round"], sealed.ledger.path), since))
    if version > FORMAT_VERSION or not 1 <= records.reader_of(entry) <= READER_VERSION:
        raise StratawiseError(f"entry {entry['entry']} is of a later stratawise. Upgrade it.")
    if version == 1 and (
        sealed.manifest["format_version"] > 1 or any("measurements" in e for _, e in rounds)
    ):
        raise StratawiseError(
            f"entry {entry['entry']} is of an older format than what it rests on."
        )
    if version == 1:
        after, *before = (
            RecordedRound(
                one.manifest,
                [one.plan.strata.table, one.plan.sites, one.plan.variables],
                own,
                records.archived_files(one, own),
            )
            for one, own in rounds
        )
        return after.estimates(next(iter(before), None), records.recorded_estimates(sealed, entry))
    analysis, *others = (records.analysis_of(*one) for one in rounds)
    computed = records.estimates_of(analysis, next(iter(others), None))[0]
    if "extends" not in entry:
        return computed
    earlier = {one["entry"]: one for one in sealed.ledger.entries("estimate", sealed.name)}[
        entry["extends"]
    ]
    if earlier["entry"] >= entry["entry"] or earlier["files"] != entry["files"]:
        raise StratawiseError(f"entry {entry['entry']} cannot extend entry {earlier['entry']}.")
    return records.extended(sealed, earlier, computed)


def _check_estimate(sealed: SealedRound, entry: Entry, verdict: VerificationReport) -> None:
    name, number, reader = sealed.name, entry["entry"], records.reader_of(entry)
    if found := records.disagreement(
        records.recorded_estimates(sealed, entry), _recomputed(sealed, entry)
    ):
        raise StratawiseError(f"when entry {number} is computed again, {found}.")
    if reader == 1 and not records.read_as_format_1(sealed, entry).agrees_with(
        records.recorded_observations(sealed, entry)
    ):
        raise StratawiseError(f"the measurements of entry {number} are not those of its files.")
    misread, is_last = (
        records.misreading(sealed, entry),
        entry == sealed.ledger.last("estimate", name),
    )
    if misread and is_last and reader == READER_VERSION:
        raise StratawiseError(f"its archived measurements are not those of its files: {misread}")
    verdict.confirmed.append(
        f"Round {name}: the archived field files give the estimates of entry {number}."
    )
    if misread:
        advice = f"To record the correction, give a reason in `rounds.{name}.amendment`, and run."
        verdict.notes.append(
            f"Round {name}: {misread} {advice if is_last else 'A later entry replaces it.'}"
        )
    if unaccounted := entry.get("unaccounted"):
        verdict.notes.append(
            f"Round {name}: entry {number} found {len(unaccounted)} files in the archive that no "
            "entry accounted for. An estimate was interrupted, or the ledger had lost its end."
        )


def _check_field(sealed: SealedRound, verdict: VerificationReport) -> None:
    """Today's field files and the archive must be those of the last entry."""
    folder, last = (
        sealed.folder.with_name(FIELD_FOLDER),
        sealed.ledger.last("estimate", sealed.name),
    )
    files, advice = files_in(folder), "If that is intended, `stratawise run estimate` records it."
    for name, change in changed_files(files, last).items() if last else ():
        assert last is not None
        verdict.problems.append(
            StratawiseError(f"{change} since entry {last['entry']}. {advice}", folder / name)
        )
    if not last and any(map(holds_results, files)):
        verdict.notes.append(
            f"Round {sealed.name}: its field files have not been estimated from yet."
        )
    for path in sealed.archive.strays()[:1]:
        text = "no ledger entry accounts for it. The ledger has lost its end, or an estimate was "
        verdict.problems.append(
            StratawiseError(f"{text}interrupted: `stratawise run estimate` records that.", path)
        )
    if last and last["since"]:
        earlier = sealed.ledger.entries()[last["since"] - 1]["round"]
        newest = sealed.ledger.entries("estimate", earlier)[-1]["entry"]
        if records.origin(sealed, newest) != records.origin(sealed, last["since"]):
            raise StratawiseError(
                f"its change rests on entry {last['since']}, but round {earlier} was estimated "
                "again since. Run `stratawise run estimate`."
            )


def _check_results(
    sealed: SealedRound, table: Path, summary: Path, verdict: VerificationReport
) -> None:
    entries, advice = (
        sealed.ledger.entries("estimate", sealed.name),
        "`stratawise run` writes it again.",
    )
    if table.is_file() and not entries:
        raise StratawiseError("the ledger records no such estimates.", table)
    if table.is_file() and as_recorded(table, entries[-1]["estimates"]) is None:
        found = None
        with suppress(LookupError, TypeError, ValueError):
            found = records.first_difference(
                records.recorded_estimates(sealed, entries[-1]), read_csv(table)
            )
        text = f"differs from the estimates of entry {entries[-1]['entry']}"
        verdict.problems.append(
            StratawiseError(f"{text}{f': {found}' if found else ''}. {advice}", table)
        )
    if summary.is_file():
        with suppress(LookupError, TypeError, ValueError):
            if read_json(summary)["entry"] in entries:
                return
        raise StratawiseError("cites an entry that the ledger lacks.", summary)
