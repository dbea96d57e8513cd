"""Check a study's audit trail: the chain, the hashes, the draws and the estimates."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.audit.ledger import Entry, Ledger
from stratawise.audit.records import archived, compute
from stratawise.config.survey import FieldFiles
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.files.digests import file_digest
from stratawise.files.results import read_csv
from stratawise.rounds.plans import Plan, altered_files
from stratawise.selection.sites import draw_key, draw_sites, fingerprint
from stratawise.study import layout
from stratawise.study.context import field_files

_KEYS = ["target", "domain", "statistic", "method"]
_FIGURES = ["estimate", "se", "lower", "upper", "df", "n"]
# Other machines and library versions round the last digits differently.
_TOLERANCE = 1e-8


@dataclass
class Verdict:
    confirmed: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    head: str | None = None


def verify(root: Path) -> Verdict:
    """Reads `data/rounds` and any results, but neither the config nor the inputs."""
    ledger, verdict = Ledger(root), Verdict()
    ledger.recover()
    entries, verdict.problems = ledger.read()
    intact = not verdict.problems
    if entries and intact:
        verdict.head = entries[-1]["hash"]
        verdict.confirmed.append(f"The ledger's chain of {len(entries)} entries is whole.")
    seals = {entry["round"]: entry for entry in entries if entry["event"] == "seal"}
    for folder in sorted((root / layout.ROUNDS).glob("[!.]*/plan")):
        if folder.parent.name not in seals:
            verdict.problems.append(f"{folder.relative_to(root)}: has no seal in the ledger.")
    for name, seal in seals.items():
        before = len(verdict.problems)
        verdict.problems += altered_files(root, seal)
        if len(verdict.problems) > before or not intact:
            continue
        records = [e for e in entries if (e["event"], e["round"]) == ("estimate", name)]
        try:
            _check_draw(Plan.open(root, name), seal, verdict)
            for record in records:
                _check_estimate(root, record, verdict)
            if records and (since := records[-1]["since"]):
                earlier = entries[since - 1]["round"]
                if ledger.entries("estimate", earlier)[-1]["entry"] != since:
                    raise StratawiseError(
                        f"its change rests on entry {since}, but round {earlier} was estimated "
                        "again since. Run `stratawise run estimate`."
                    )
            _check_field(root, name, records, verdict)
        except StratawiseError as error:
            verdict.problems.append(f"Round {name}: {error}")
    return verdict


def _check_draw(plan: Plan, seal: Entry, verdict: Verdict) -> None:
    manifest, name = plan.manifest, seal["round"]
    key = draw_key(plan.units, plan.strata, plan.selection)
    if fingerprint(key, plan.strata, plan.ground, manifest["protocol"]) != seal["fingerprint"]:
        raise StratawiseError("the plan's frame and strata do not give its fingerprint.")
    design = f"design {seal['fingerprint']}"
    if seal["origin"] == "adopted":
        verdict.confirmed.append(f"Round {name}: the plan is as sealed ({design}).")
        verdict.notes.append(
            f"Round {name}: its sample was adopted, so the draw cannot be checked."
        )
        return
    drawn = draw_sites(
        plan.units, plan.strata, plan.selection, manifest["reserves"], seal["seed"], plan.ground
    )
    if len(drawn) != len(plan.sites):
        raise StratawiseError(
            f"seed {seal['seed']} gives {len(drawn)} sites, not {len(plan.sites)}."
        )
    for column in drawn:
        again, sealed = (
            table[column].astype(object).fillna("").map(str) for table in (drawn, plan.sites)
        )
        if (differs := again != sealed).any():
            site = plan.sites["site_id"][differs].iloc[0]
            raise StratawiseError(f"seed {seal['seed']} gives another {column} for site {site}.")
    verdict.confirmed.append(
        f"Round {name}: the plan is as sealed, and seed {seal['seed']} redraws its "
        f"{len(drawn)} sites ({design})."
    )


def first_difference(recorded: pd.DataFrame, other: pd.DataFrame) -> str | None:
    """The first recorded figure that the other table lacks or contradicts."""
    if recorded.empty:
        return None
    both = recorded.merge(other, "left", on=_KEYS, suffixes=("", "_other"), indicator=True)
    for row in both.to_dict("records"):
        what = f"the {row['statistic']} of {row['target']} in {row['domain']}"
        if row["_merge"] != "both":
            return f"{what} is absent"
        for name in _FIGURES:
            slack = _TOLERANCE * abs(np.nan_to_num(row["estimate"]))
            if not np.isclose(row[name], row[f"{name}_other"], _TOLERANCE, slack, equal_nan=True):
                return f"{what} has {name} {row[f'{name}_other']:.10g}, not {row[name]:.10g}"
    return None


def _check_estimate(root: Path, record: Entry, verdict: Verdict) -> None:
    name, shown = record["round"], archived(record["round"], record["estimates"], layout.ESTIMATES)
    if not (root / shown).is_file() or file_digest(root / shown) != record["estimates"]:
        raise StratawiseError("the archived estimates are missing or changed.", shown)
    if found := first_difference(read_csv(root / shown), compute(root, name, record).estimates):
        raise StratawiseError(f"when entry {record['entry']} is computed again, {found}.")
    verdict.confirmed.append(
        f"Round {name}: the archived field files give the estimates of entry {record['entry']}."
    )


def _check_field(root: Path, name: str, records: list[Entry], verdict: Verdict) -> None:
    """Today's field files and results must be those of the last entry."""
    folder, last = f"{layout.ROUNDS}/{name}/field", records[-1] if records else None
    settings = FieldFiles(**last["field"]) if last else FieldFiles()
    files = {p.relative_to(root / folder).as_posix(): p for p in field_files(root, name)}
    now = {
        file: file_digest(path)
        for file, path in files.items()
        if layout.is_field_table(file, settings.ignore)
    }
    advice = "If that is intended, `stratawise run estimate` records it."
    for file in sorted({*now, *last["files"]}) if last else ():
        assert last is not None
        if (recorded := last["files"].get(file)) != now.get(file):
            change = "is missing" if file not in now else "has changed" if recorded else "is new"
            verdict.problems.append(
                f"{folder}/{file}: {change} since entry {last['entry']}. {advice}"
            )
    if now and not last:
        verdict.notes.append(f"Round {name}: its field files have not been estimated from yet.")
    known = {r["estimates"] for r in records} | {d for r in records for d in r["files"].values()}
    strays = [p for p in (root / layout.ROUNDS / name).glob("archive/[!.]*") if p.stem not in known]
    if strays:
        verdict.problems.append(
            f"{strays[0].relative_to(root)}: no ledger entry accounts for it. The ledger has lost "
            "its end, or an estimate was interrupted: `stratawise run estimate` completes that."
        )
    results = layout.ROUND_RESULTS.format(round=name)
    if (table := root / results / layout.ESTIMATES).is_file():
        if not last:
            verdict.problems.append(
                f"{results}/{table.name}: the ledger records no such estimates."
            )
        elif file_digest(table) != last["estimates"]:
            verdict.problems.append(
                f"{results}/{table.name}: differs from the estimates of entry {last['entry']}"
                f"{_detail(root, last, table)}."
            )
    if (summary := root / results / layout.SURVEY).is_file():
        try:
            cited = read_json(summary)["entry"]["hash"]
        except (ValueError, KeyError, TypeError):
            cited = None
        if cited not in [record["hash"] for record in records]:
            verdict.problems.append(
                f"{results}/{summary.name}: cites an entry that the ledger lacks."
            )


def _detail(root: Path, record: Entry, table: Path) -> str:
    recorded = read_csv(root / archived(record["round"], record["estimates"], layout.ESTIMATES))
    try:
        found = first_difference(recorded, read_csv(table))
    except (ValueError, KeyError, TypeError):
        return ""
    return f": {found}" if found else ""
