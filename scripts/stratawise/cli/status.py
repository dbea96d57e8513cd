"""`stratawise status`: where a study stands, and its next step."""

import csv
import os
import shlex
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.report.wording import interval, limit_sentence, with_error
from stratawise.study import layout
from stratawise.study.context import Study, field_files, has_results
from stratawise.workflow.script import MARK_VARIABLE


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
    root, ledger = study.root, Ledger(study.root)
    ledger.recover()
    seals = ledger.entries("seal")
    lines, step = _design(study, brief=bool(seals))
    steps = []
    for seal in seals:
        found, next_step = _round(study, ledger, seal["round"])
        lines += found
        steps += [next_step] if next_step else []
    check = f"`{_command(root, 'verify')}` checks the audit trail."
    step = steps[0] if steps else f"{check} For another round: {step}" if seals else step
    return [study.config.study.name, *lines, f"Next: {step}"]


def _design(study: Study, brief: bool) -> tuple[list[str], str]:
    root = study.root
    try:
        study.check_files()
    except StratawiseError as error:
        return str(error).splitlines(), f"put the files in place, then `{_command(root, 'run')}`."
    if not study.config.is_sized:
        adopt = _command(root, "seal ROUND --sample FILE")
        return [
            "Nothing sets the sample size."
        ], f"set a `precision` or `allocation.n`, or `{adopt}`."
    if problem := study.design_problem():
        return [problem], f"`{_command(root, 'run')}`."
    summary = read_json(study.path(layout.SUMMARY))
    strata = "1 stratum" if summary["strata"] == 1 else f"{summary['strata']} strata"
    lines = [f"Design: {summary['n']} sites in {strata}."]
    if brief:
        return lines, f"`{_command(root, 'seal ROUND')}`."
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
    reports = {
        "Design": layout.DESIGN,
        "Rehearsal (simulated)": layout.REHEARSAL,
        "Comparison": layout.COMPARE,
    }
    for title, folder in reports.items():
        if (path := study.path(layout.report(folder))).exists():
            lines.append(f"  {title} report: {path}")
    if not study.path(layout.report(layout.DESIGN)).exists():
        return lines, f"`{_command(root, 'run')}`."
    return lines, f"read the design report, then `{_command(root, 'seal ROUND')}`."


def _round(study: Study, ledger: Ledger, name: str) -> tuple[list[str], str | None]:
    root, results = study.root, layout.ROUND_RESULTS.format(round=name)
    field, run = study.path(layout.ROUNDS) / name / "field", _command(root, "run")
    if not has_results(root, name):
        return [
            f"Round {name}: sealed, no results yet."
        ], f"put the results in {field}, then `{run}`."
    stale = [f"Round {name}: its field files await estimation."], f"`{run}`."
    entries, report = ledger.entries("estimate", name), study.path(layout.report(results))
    if not entries or not report.exists():
        return stale
    files = {p.relative_to(field).as_posix(): p for p in field_files(root, name)}
    now = {
        file: study.digest(path)
        for file, path in files.items()
        if layout.is_field_table(file, entries[-1]["field"]["ignore"])
    }
    if now != entries[-1]["files"]:
        return stale
    summary = read_json(study.path(results) / layout.SURVEY)
    lines = [f"Round {name}: {'provisional' if summary['provisional'] else 'estimated'}."]
    with (study.path(results) / layout.ESTIMATES).open(encoding="utf-8") as file:
        whole = [row for row in csv.DictReader(file) if row["domain"] == "all"]
    in_force: dict[tuple[str, str], dict[str, str]] = {}
    for row in (row for row in whole if row["statistic"] in ("mean", "change")):
        in_force.setdefault((row["target"], row["statistic"]), row)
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
    return [*lines, f"  Report: {report}"], step
