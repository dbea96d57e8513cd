"""Where a sealed round stands, and what to do next about it."""

import csv
from pathlib import Path
from typing import NamedTuple

from stratawise import windows
from stratawise.audit.sealed_round import PLAN_FILES, SealedRound
from stratawise.audit.trail import changed_files
from stratawise.config.precision import WHOLE_AREA
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import wording
from stratawise.workflow import paths
from stratawise.workflow.rounds import RoundFolders

# The statistics that the status prints.
_HEADLINES = ("mean", "change", "net_change", "trend", "net_trend")


class Standing(NamedTuple):
    """The lines of the status on a design or a round, and the step that it calls for, if any."""

    lines: list[str]
    next_step: str | None


def command(root: Path, words: str) -> str:
    """Return a command for the study in this folder, between backticks."""
    directory = "" if root == Path() else f" -d {windows.quoted(str(root))}"
    return f"`stratawise {words}{directory}`"


def round_standing(folders: RoundFolders, name: str) -> Standing:
    """Return where a round stands: altered, awaiting a step, or estimated."""
    root = folders.study.root
    waves = SealedRound.open(name, folders.ledger.path).waves
    plan_faults = []
    pack_warnings = []
    for wave in waves:
        for file, error in wave.faults().items():
            if file in PLAN_FILES:
                plan_faults.append(str(error))
            else:
                pack_warnings.append(f"  Warning: {error}")
    if plan_faults:
        lines = [f"Round {name}: its plan was altered.", *plan_faults]
        return Standing(lines, f"restore it, then {command(root, 'verify')}.")

    waiting = _waiting(folders, name, len(waves))
    if waiting is not None:
        return Standing(waiting.lines + pack_warnings, waiting.next_step)
    lines, next_step = _estimated(root, name, is_closed=folders.built_on(name) is not None)
    report = paths.report_files(paths.ROUND_RESULTS.format(round=name))["report"]
    return Standing([*lines, *pack_warnings, f"  Report: {root / report}"], next_step)


def _waiting(folders: RoundFolders, name: str, wave_count: int) -> Standing | None:
    """Return what a round waits for, or None if its results are up to date."""
    root = folders.study.root
    field = root / paths.FIELD.format(round=name)
    run = command(root, "run")
    if name not in folders.with_results:
        line = f"Round {name}: sealed, no results yet."
        return Standing([line], f"put the results in {field}, then {run}.")

    results = paths.ROUND_RESULTS.format(round=name)
    outputs = [paths.report_files(results)["report"], *paths.survey_files(results).values()]
    is_written = all((root / path).exists() for path in outputs)
    entry = folders.ledger.last_estimate(name)
    if entry is None or not is_written or changed_files(folders.field_files(name), entry):
        return Standing([f"Round {name}: its field files await estimation."], f"{run}.")
    if entry.waves < wave_count:
        line = f"Round {name}: wave {wave_count} is sealed, and has no results yet."
        return Standing([line], f"put its results in {field}, then {run}.")
    fault = folders.results_fault(results, name)
    if fault:
        return Standing([f"Round {name}: {fault}"], f"{run} writes the results again.")
    return None


def _estimated(root: Path, name: str, is_closed: bool) -> Standing:
    """Return a round's verdicts, means and warnings, and the step that they call for.

    A round `is_closed` to further waves once a later one builds on it.
    """
    files = paths.survey_files(paths.ROUND_RESULTS.format(round=name))
    summary = SurveySummary.read(root / files["summary"])
    if is_closed:
        summary = summary.with_keys(outlook={})
    lines = [f"Round {name}: {'provisional' if summary.provisional else 'estimated'}."]
    for verdict in summary.verdicts:
        lines.append(f"  {wording.verdict_sentence(verdict, summary.units[verdict.target])}")
    for row in _headline_rows(root / files["estimates"]):
        lines.append(f"  {_estimate_line(row, summary.confidence)}")
    for target, mass in summary.soil_masses.items():
        also = f", and so is round {summary.since} for the change" if summary.since else ""
        lines.append(f"  {target} is taken in {mass:,.0f} t/ha of fine earth{also}.")
    lines += [f"  {revision.in_words()}" for revision in summary.revisions]
    lines += [f"  Warning: {warning}" for warning in summary.warnings]

    outlook = wording.outlook_sentence(summary.outlook)
    if outlook:
        lines.append(f"  {outlook}")
    return Standing(lines, _step_after_estimate(root, summary))


def _step_after_estimate(root: Path, summary: SurveySummary) -> str | None:
    extend = command(root, f"extend {summary.round}")
    if summary.outlook.further_sites and summary.outlook.planned:
        return f"{extend}."
    if summary.outlook.further_sites:
        return f"{extend} adds them, or {command(root, 'verify')} checks the audit trail."
    if summary.provisional:
        field = root / paths.FIELD.format(round=summary.round)
        return f"add the remaining results to {field}, then {command(root, 'run')}."
    return None


def _headline_rows(estimates: Path) -> list[dict[str, str]]:
    """Return the means and changes in force for the whole area, without loading pandas."""
    in_force: dict[tuple[str, str], dict[str, str]] = {}
    with estimates.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            is_headline = row["statistic"] in _HEADLINES or row["statistic"].startswith("area_of_")
            if row["domain"] == WHOLE_AREA and is_headline:
                in_force.setdefault((row["target"], row["statistic"]), row)
    return list(in_force.values())


def _estimate_line(row: dict[str, str], confidence: float) -> str:
    figures = {name: float(row[name] or "nan") for name in ("estimate", "se", "lower", "upper")}
    value = wording.quantity(wording.with_error(figures["estimate"], figures["se"]), row["unit"])
    interval = wording.interval(figures["lower"], figures["upper"], figures["se"])
    level = wording.level(confidence)
    statistic = row["statistic"].replace("_", " ")
    return f"{row['target']}: {statistic} {value} ({level} interval {interval})"
