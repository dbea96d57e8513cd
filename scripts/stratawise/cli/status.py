"""`stratawise status`: where a study stands, and its next step."""

import csv
import os
import shlex
from pathlib import Path

from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.trail import changed_files
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.report.wording import (
    interval,
    limit_sentence,
    outlook_sentence,
    size_sentence,
    verdict_sentence,
    with_error,
)
from stratawise.workflow import paths
from stratawise.workflow.console import MARK_VARIABLE
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study


def status(root: Path) -> int:
    try:
        print("\n".join(describe(Study.open(root))))
    except StratawiseError as error:
        print(f"{error}\nNext: mend that, then `{_command(root, 'status')}`.")
        return 2
    return 0


def closing_words(study: Study) -> None:
    """For a run of Snakemake itself; `stratawise run` adds them on its own."""
    if MARK_VARIABLE not in os.environ:
        print("\n".join(describe(study)))


def _command(root: Path, words: str) -> str:
    return f"stratawise {words}" + ("" if root == Path() else f" -d {shlex.quote(str(root))}")


def describe(study: Study) -> list[str]:
    root, rounds = study.root, RoundFolders(study)
    seals = rounds.ledger.entries("seal") if rounds.sealed else []
    lines, step = _design(study, brief=bool(seals))
    steps = []
    for seal in seals:
        found, next_step = _round(rounds, seal["round"])
        lines += found
        steps += [next_step] if next_step else []
    check = f"`{_command(root, 'verify')}` checks the audit trail."
    step = steps[0] if steps else f"{check} For another round: {step}" if seals else step
    return [study.config.study.name, *lines, f"Next: {step}"]


def _design(study: Study, brief: bool) -> tuple[list[str], str]:
    root = study.root
    try:
        study.check_sources()
    except StratawiseError as error:
        return str(error).splitlines(), f"put the files in place, then `{_command(root, 'run')}`."
    if not study.config.is_sized:
        adopt = _command(root, "seal ROUND --sample FILE")
        return [
            "Nothing sets the sample size."
        ], f"set a `precision` or `allocation.n`, or `{adopt}`."
    if problem := study.design_fault():
        return [problem], f"`{_command(root, 'run')}`."
    summary = read_json(root / paths.SUMMARY)
    lines = [size_sentence(summary)]
    comparison = _reports(root, {"Comparison": paths.COMPARE})
    if brief:
        return lines + comparison, f"`{_command(root, 'seal ROUND')}`."
    limits = sorted(summary["limits"], key=lambda limit: limit["domain"] != "all")
    lines += [f"  {limit_sentence(limit, summary['targets'])}" for limit in limits[:8]]
    if not limits:
        lines += [
            f"  {name}: expected CV {t['cv']:.1%}"
            for name, t in summary["targets"].items()
            if t["cv"]
        ]
    lines += [f"  Warning: {warning}" for warning in summary["warnings"]]
    lines.append(f"  Fingerprint: {summary['fingerprint']}")
    lines += _reports(root, {"Design": paths.DESIGN, "Rehearsal (simulated)": paths.REHEARSAL})
    lines += comparison
    if not (root / paths.report_files(paths.DESIGN)["report"]).exists():
        return lines, f"`{_command(root, 'run')}`."
    return lines, f"read the design report, then `{_command(root, 'seal ROUND')}`."


def _reports(root: Path, folders: dict[str, str]) -> list[str]:
    found = {title: root / paths.report_files(path)["report"] for title, path in folders.items()}
    return [f"  {title} report: {path}" for title, path in found.items() if path.exists()]


def _round(rounds: RoundFolders, name: str) -> tuple[list[str], str | None]:
    root, results = rounds.study.root, paths.ROUND_RESULTS.format(round=name)
    field, run = root / paths.FIELD.format(round=name), _command(root, "run")
    waves = SealedRound.open(name, rounds.ledger.path).waves
    faults = [pair for wave in waves for pair in wave.faults().items()]
    if altered := [str(error) for file, error in faults if file in (MANIFEST, *PLAN_FILES)]:
        return [
            f"Round {name}: its plan was altered.",
            *altered,
        ], f"restore it, then `{_command(root, 'verify')}`."
    pack = [f"  Warning: {error}" for _, error in faults]
    if name not in rounds.with_results:
        return [
            f"Round {name}: sealed, no results yet.",
            *pack,
        ], f"put the results in {field}, then `{run}`."
    last, report = (
        rounds.ledger.last("estimate", name),
        root / paths.report_files(results)["report"],
    )
    files = {role: root / path for role, path in paths.survey_files(results).items()}
    made = all(path.exists() for path in (report, *files.values()))
    if not (last and made) or changed_files(rounds.field_files(name), last):
        return [f"Round {name}: its field files await estimation.", *pack], f"`{run}`."
    if last.get("waves", 1) < len(waves):
        lines = [f"Round {name}: wave {len(waves)} is sealed, and has no results yet.", *pack]
        return lines, f"put its results in {field}, then `{run}`."
    if fault := rounds.results_fault(results, name):
        return [f"Round {name}: {fault}", *pack], f"`{run}` writes the results again."
    summary = read_json(files["summary"])
    lines = [f"Round {name}: {'provisional' if summary['provisional'] else 'estimated'}."]
    with files["estimates"].open(encoding="utf-8") as file:
        whole = [row for row in csv.DictReader(file) if row["domain"] == "all"]
    in_force: dict[tuple[str, str], dict[str, str]] = {}
    for row in (row for row in whole if row["statistic"] in ("mean", "change")):
        in_force.setdefault((row["target"], row["statistic"]), row)
    lines += [
        f"  {verdict_sentence(one, summary['units'][one['target']])}"
        for one in summary.get("verdicts", [])
    ]
    for row in in_force.values():
        estimate, lower, upper, se = (
            float(row[k] or "nan") for k in ("estimate", "lower", "upper", "se")
        )
        value = f"{with_error(estimate, se)} {row['unit']}".strip()
        reach = f"{summary['confidence'] * 100:g}% interval {interval(lower, upper, se)}"
        lines.append(f"  {row['target']}: {row['statistic']} {value} ({reach})")
    lines += [f"  Warning: {warning}" for warning in summary["warnings"]]
    step = (
        f"add the remaining results to {field}, then `{run}`." if summary["provisional"] else None
    )
    if advice := outlook_sentence(summary):
        lines.append(f"  {advice}")
        extend = f"`{_command(root, f'extend {name}')}`"
        planned = summary["outlook"]["planned"]
        step = (
            f"{extend}."
            if planned
            else f"{extend} adds them, or `{_command(root, 'verify')}` checks the audit trail."
        )
    return [*lines, *pack, f"  Report: {report}"], step
