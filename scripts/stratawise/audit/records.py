"""What a ledger entry records of an estimate, and how that compares with today's reading."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.audit.format1.lab_files import read_results
from stratawise.audit.ledger import Entry
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import FIELD_FOLDER
from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.errors import StratawiseError, listing
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.composites import analyse
from stratawise.fieldwork.ingestion import ingest
from stratawise.fieldwork.observations import Observations
from stratawise.fieldwork.round_pair import changes
from stratawise.files.results import read_csv

MEASUREMENTS, ESTIMATES = "measurements.json", "estimates.csv"
_KEYS = ["target", "domain", "statistic", "method"]
_FIGURES = ["estimate", "se", "lower", "upper", "df", "n"]
# Other machines and library versions round the last digits differently.
_TOLERANCE = 1e-8


def reader_of(entry: Entry) -> int:
    return int(entry.get("reader", 1))


def archived_files(sealed: SealedRound, entry: Entry) -> dict[str, Path]:
    return {name: sealed.archive.path(digest, name) for name, digest in entry["files"].items()}


def read_as_format_1(sealed: SealedRound, entry: Entry) -> Observations:
    plan, files = sealed.plan_of(entry), archived_files(sealed, entry)
    read = read_results(list(plan.targets), plan.sites.to_dict("records"), files, entry)
    return Observations.from_record(plan, read | {"quality_control": [], "warnings": []})


def recorded_observations(sealed: SealedRound, entry: Entry) -> Observations:
    """As the entry read them. Format 1 archived only the files."""
    if "measurements" not in entry:
        return read_as_format_1(sealed, entry)
    content = sealed.archive.read(entry["measurements"], MEASUREMENTS)
    return Observations.from_record(sealed.plan_of(entry), json.loads(content))


def read_today(sealed: SealedRound, entry: Entry, files: Mapping[str, Path]) -> Observations:
    settings = FieldFiles(**entry["field"]), Round(**entry["declared"])
    return ingest(sealed.plan_of(entry), files, sealed.folder.with_name(FIELD_FOLDER), *settings)


def analysis_of(sealed: SealedRound, entry: Entry, seen: Observations | None = None) -> Analysis:
    settings = Round(**entry["declared"]), Reporting(**entry["reporting"])
    return analyse(sealed.plan_of(entry), seen or recorded_observations(sealed, entry), *settings)


def estimates_of(analysis: Analysis, before: Analysis | None) -> tuple[pd.DataFrame, list[str]]:
    """With the change since an earlier round, if there is one; and the warnings."""
    rows, warnings = changes(before, analysis) if before else ({}, [])
    return analysis.estimates(rows), analysis.warnings() + warnings


def recorded_estimates(sealed: SealedRound, entry: Entry) -> pd.DataFrame:
    return read_csv(sealed.archive.read(entry["estimates"], ESTIMATES))


def misreading(sealed: SealedRound, entry: Entry) -> str | None:
    """How today's reader differs from the entry on the entry's own files, if it does."""
    recorded, files = recorded_observations(sealed, entry), archived_files(sealed, entry)
    text = f"entry {entry['entry']} recorded {_means(recorded_estimates(sealed, entry))}"
    try:
        if (today := read_today(sealed, entry, files)).agrees_with(recorded):
            return None
        means = _means(analysis_of(sealed, entry, today).estimates())
    except StratawiseError as error:
        return f"{text}, but today's reader stops at its files ({error.problems[0]})."
    return f"{text}, but today's reader gives {means} from its files."


def _means(estimates: pd.DataFrame) -> str:
    means = estimates.query("statistic == 'mean' and domain == 'all'").drop_duplicates("target")
    pairs = zip(means["target"], means["estimate"], strict=True)
    return (
        f"a mean of {listing((f'{mean:.7g} for {name}' for name, mean in pairs), 50)}"
        if len(means)
        else "no mean"
    )


def first_difference(
    recorded: pd.DataFrame, other: pd.DataFrame, figures: Sequence[str] = _FIGURES
) -> str | None:
    """The first recorded figure that the other table lacks or contradicts."""
    found = {tuple(row[key] for key in _KEYS): row for row in other.to_dict("records")}
    means = (
        recorded[recorded["statistic"] == "mean"].groupby("target")["estimate"].agg(np.linalg.norm)
    )
    for row in recorded.to_dict("records"):
        what = f"the {row['statistic']} of {row['target']} in {row['domain']}"
        if (again := found.get(tuple(row[key] for key in _KEYS))) is None:
            return f"{what} is absent"
        slack = _TOLERANCE * abs(np.nan_to_num(row["estimate"]))
        # A change of zero is the difference of two rounded means.
        slack += 1e-12 * means.get(row["target"], 0) * (row["statistic"] == "change")
        for name in figures:
            if not np.isclose(row[name], again[name], _TOLERANCE, slack, equal_nan=True):
                return f"{what} has {name} {again[name]:.10g}, not {row[name]:.10g}"
    return None


def disagreement(
    recorded: pd.DataFrame, computed: pd.DataFrame, figures: Sequence[str] = _FIGURES
) -> str | None:
    """As `first_difference`. The first row of each statistic is in force, so order counts too."""
    if found := first_difference(recorded, computed, figures):
        return found
    names = [name for name in (*_KEYS, "provisional") if name in computed]
    same = recorded[names].to_numpy().tolist() == computed[names].to_numpy().tolist()
    return None if same or not len(computed) else "it has other rows, or another order"


def extended(sealed: SealedRound, earlier: Entry, computed: pd.DataFrame) -> pd.DataFrame:
    """For a table that only adds rows to an earlier entry's: with that entry's figures kept."""
    recorded = recorded_estimates(sealed, earlier)
    if found := first_difference(recorded, computed, ["estimate", "n"]):
        raise StratawiseError(f"it does not extend entry {earlier['entry']}: {found}.")
    kept = computed[_KEYS].merge(recorded, "left", _KEYS, indicator=True)
    known = (kept["_merge"] == "both").to_numpy()
    return computed.assign(
        **{name: np.where(known, kept[name], computed[name]) for name in _FIGURES[:-1]}
    )


def origin(sealed: SealedRound, number: int | None) -> int | None:
    """The entry whose figures this one has: itself, unless it only extends another."""
    entries = sealed.ledger.entries()
    while number and entries[number - 1].get("extends", number) < number:
        number = entries[number - 1]["extends"]
    return number
