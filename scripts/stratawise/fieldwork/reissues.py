"""Files that replace other files, in whole or in single results."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, counted, listing, setting, suggest
from stratawise.fieldwork.field_records import FieldRecords
from stratawise.lab.lab_table import LabTable
from stratawise.lab.replaced_results import SAME_SOIL

# In the name or the title of a file, these say that it follows another.
_REISSUE = re.compile(
    r"(?i)re-?(issue|run|analy|assay|test|vis(ed|ion))|amend|correct(ed|ion)(?! for)|erratum"
    r"|korrektur|nachmessung"
)
_VERSION = re.compile(r"(?i)(?<![a-z])(?:v|ver|version|rev|revision|issue)[ ._-]?(\d+)")


def lies_in(name: str, container: str) -> bool:
    """Return whether a name is that of a file, or of a sheet or a zipped file within it."""
    return name == container or name.startswith(f"{container}/")


def current_files(
    files: Mapping[str, Path], declared: Round, round_name: str, records: FieldRecords
) -> dict[str, Path]:
    """Return the files that no other file supersedes."""
    _check_names(declared.supersedes, files, f"rounds.{round_name}.supersedes", records)
    superseded = set()
    for new_file, old_files in declared.supersedes.items():
        for old_file in old_files:
            names = {name for name in files if lies_in(name, old_file)}
            superseded |= names
            if names:
                records.notes.append(f"{old_file} is superseded by {new_file}, and was not read.")
    return {name: path for name, path in files.items() if name not in superseded}


def _check_names(
    replacements: Mapping[str, list[str]], names: Collection[str], key: str, records: FieldRecords
) -> None:
    """Require that each new file exists, and does not replace itself."""
    for new_file, old_files in replacements.items():
        if not any(lies_in(name, new_file) for name in names):
            text = f'there is no field file "{new_file}". {suggest(new_file, names)}'
            records.problems.append(StratawiseError(text, key=key))
        is_mutual = any(new_file in replacements.get(old, ()) for old in old_files)
        if new_file in old_files or is_mutual:
            text = f'"{new_file}" would replace itself. Keep one direction.'
            records.problems.append(StratawiseError(text, key=key))


def with_corrections(
    values: pd.DataFrame, declared: Round, round_name: str, records: FieldRecords
) -> pd.DataFrame:
    """Return the results without those that a correcting file gives again."""
    if not declared.corrects or values.empty:
        return values
    names = [lab.name for lab in records.tables]
    _check_names(declared.corrects, names, f"rounds.{round_name}.corrects", records)
    soils = values.groupby(SAME_SOIL, dropna=False).ngroup()
    is_replaced = pd.Series(False, values.index)
    for new_file, old_files in declared.corrects.items():
        is_new = values["source"].map(lambda source, file=new_file: lies_in(names[source], file))
        for old_file in old_files:
            is_old = values["source"].map(
                lambda source, file=old_file: lies_in(names[source], file)
            )
            replaced = is_old & ~is_new & soils.isin(soils[is_new])
            is_replaced |= replaced
            changes = _changes(values[replaced], values[is_new])
            records.notes.append(
                f"{new_file} corrects {counted(len(changes), 'result')} of {old_file}: "
                f"{listing(changes) or 'none differs'}."
            )
    return values[~is_replaced]


def _changes(old: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    """Return, in words, each of the old results that has another value among the new."""
    pairs = old.merge(new, on=SAME_SOIL, suffixes=("", "_new"))
    is_same = (pairs["value"] == pairs["value_new"]) & (
        pairs["non_detect"] == pairs["non_detect_new"]
    )
    return [
        f"{pair.target} at {pair.site_id} from {pair.text} to {pair.text_new}"
        for pair in pairs[~is_same].itertuples()
    ]


def conflict_advice(first: LabTable, second: LabTable, count: int, round_name: str) -> str:
    """Return the advice on two tables that differ in `count` results.

    It has a line only if their names or titles tell which is the later.
    """
    key = f"rounds.{round_name}.corrects"
    results = counted(count, "result")
    otherwise = (
        "If these are layers or replicates, give each file its `depth` or its column `replicate` "
        "in `field.files`."
    )
    if first.name == second.name:
        return (
            f"The file has {results} twice. If these are layers or replicates, ask the lab for a "
            "column that says so. Otherwise choose the rows that hold with `field.keep`."
        )
    older, newer = sorted([first, second], key=_lateness)
    if _lateness(older) == _lateness(newer):
        return (
            f"The two differ in {results}. Find out which holds, and say so in `{key}`; or in "
            f"`rounds.{round_name}.supersedes`, if the other is not to be read at all. {otherwise}"
        )
    line = setting(f"rounds.{round_name}.corrects", {newer.name: older.name})
    return f"If {newer.name} is the later: {line}, which replaces {results}. {otherwise}"


def _lateness(lab: LabTable) -> tuple[int, bool]:
    """Return the version that a table's name or title states, and whether it is a reissue."""
    version = max(map(int, _VERSION.findall(lab.name)), default=1)
    # Forms and methods have versions too, so a title counts only by its words.
    is_reissue = any(map(_REISSUE.search, [lab.name, *lab.table.remarks]))
    return version, is_reissue
