"""Turn a round's field files into one status for each site, and a table of all its results."""

import datetime
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.config.survey import FieldFiles, Round
from stratawise.errors import listing, raise_all
from stratawise.fieldwork.class_results import check_one_label
from stratawise.fieldwork.derived_targets import derive_targets
from stratawise.fieldwork.expectations import unconfirmed
from stratawise.fieldwork.fact_finding import field_facts
from stratawise.fieldwork.field_files import FieldReader
from stratawise.fieldwork.field_records import FieldRecords, SiteFix, SourcedRecord
from stratawise.fieldwork.observations import VALUE_COLUMNS, Observations, unreported_status
from stratawise.fieldwork.reissues import current_files, lies_in, with_corrections
from stratawise.fieldwork.repeated_results import without_repeats
from stratawise.fieldwork.round_derivation import derivation_of
from stratawise.fieldwork.stray_dates import dates_of_rows, spread_note, stray_dates
from stratawise.files.zip_members import with_zips_unpacked
from stratawise.lab.detection_limits import fill_in_detection_limits
from stratawise.lab.lab_table import LabTable
from stratawise.lab.read_summary import analyte_readings
from stratawise.lab.replaced_results import over_range_problems, without_repeated_over_range
from stratawise.lab.value_checks import impossible_values, lesser_surprises, top_layer
from stratawise.measurements.labels import amounts_among, labels_among
from stratawise.planning.plan import Plan

# A list has no cell size to judge a position by. This is beyond the usual error of a handheld GPS.
_DEFAULT_TOLERANCE_METRES = 25
# A position this near to the plan's is the plan's own, with its coordinates rounded.
_SAME_PLACE_METRES = 0.05
# Among fewer results, the highest may stand far above the others by chance.
_FEWEST_RESULTS_FOR_OUTLIER = 5
# A misplaced decimal mark makes a result ten times too high, so the ratio is a little below ten.
_OUTLIER_RATIO = 8
# What the checks need to know of a result, beside what the archive keeps.
_WORKING_COLUMNS = {
    "source": int,
    "position": int,
    "column": int,
    "above_range": bool,
    "replaces": bool,
    "unit": str,
    "basis": str,
}


def ingest(
    plan: Plan,
    files: Mapping[str, Path],
    folder: Path,
    settings: FieldFiles,
    declared: Round,
    has_all_files: bool = True,
) -> Observations:
    """Read a round's field files, check them against each other, and return what they say.

    `files` has each file's path by its name in `folder`, which is where messages say that it
    lies. `declared` holds the round's own settings. All problems of a step are raised together.
    Unless it `has_all_files` that the settings were written for, a setting may fit none.
    """
    notes: list[str] = []
    derivation = derivation_of(plan, declared, notes)
    records = FieldRecords()
    reader = FieldReader(plan, derivation, settings, records)
    with tempfile.TemporaryDirectory() as scratch:
        unpacked = with_zips_unpacked(files, Path(scratch), folder)
        wanted = {name: path for name, path in unpacked.items() if not settings.ignores(name)}
        current = current_files(wanted, declared, plan.name, records)
        reader.read(current, folder)
    if has_all_files:
        records.problems += records.unmatched_settings

    values = _joined_results(records, settings, declared, plan)
    check_one_label(labels_among(values, derivation.targets), records)
    amounts = amounts_among(values, derivation.targets)
    sites = _sites_with_status(plan, values, records)
    dates = [dates_of_rows(lab) for lab in records.tables]
    # Rows of another round explain the conflicts that they cause, so they are reported first.
    strays = list(stray_dates(records.tables, dates))
    raise_all(unconfirmed(strays, declared, plan.name, records.notes) + records.problems)
    impossible = list(impossible_values(amounts, records.tables, derivation))
    raise_all(unconfirmed(impossible, declared, plan.name, records.notes))

    derived, used_for = derive_targets(derivation, values, records, plan)
    raise_all(records.problems)

    sites = _with_actual_positions(plan, sites, records.fixes)
    notes += records.notes
    notes += _flag_moved_sites(plan, sites, settings.tolerance)
    notes += _flag_skipped_reserves(sites)
    notes += _outlier_notes(amounts, records)
    notes += lesser_surprises(amounts, records.tables)
    first_days = _first_days(records.tables, dates)
    notes += spread_note(first_days)
    # A superseded file shows what was revised, so it counts among those that were read.
    names_read = records.files_read | (wanted.keys() - current.keys()) | set(declared.supersedes)

    def without_folder(text: object) -> str:
        """Shorten the paths in a text, so that the archive does not say where the study lay."""
        return str(text).replace(f"{folder}{os.sep}", "")

    return Observations(
        sites=sites,
        values=values[list(VALUE_COLUMNS)].assign(used_for=pd.Series(used_for, dtype=str)),
        quality_control=[without_folder(row) for row in records.quality_control],
        warnings=list(dict.fromkeys(map(without_folder, notes))),
        derived=derived,
        derived_targets=derivation.derived,
        conversions=[
            conversion | {"file": without_folder(conversion["file"])}
            for conversion in records.conversions
        ],
        readings=analyte_readings(amounts, records.tables, reader.units),
        batches=[records.tables[source].name for source in values["source"]],
        first_days=first_days,
        unread_files=[name for name in files if not any(lies_in(n, name) for n in names_read)],
        facts=field_facts(plan, derivation, settings, records, values),
    )


def _joined_results(
    records: FieldRecords, settings: FieldFiles, declared: Round, plan: Plan
) -> pd.DataFrame:
    """Return the results of all tables, each once, and without those that others replace."""
    values = pd.concat(records.values or [pd.DataFrame()], ignore_index=True)
    columns = VALUE_COLUMNS | _WORKING_COLUMNS
    values = values.reindex(columns=list(columns)).astype(columns)
    values = with_corrections(values, declared, plan.name, records)
    values = without_repeated_over_range(values, records.notes)
    records.problems += over_range_problems(values, records.tables, records.notes)
    values = without_repeats(values, records, plan)
    limits = settings.detection_limits
    records.problems += fill_in_detection_limits(values, records.tables, limits, records.notes)
    return values


def _first_days(tables: list[LabTable], dates: list[dict[int, datetime.date]]) -> dict[str, str]:
    """Return the first sampling date of each table that has any, by its name."""
    pairs = zip(tables, dates, strict=True)
    return {lab.name: min(days.values()).isoformat() for lab, days in pairs if days}


def _sites_with_status(plan: Plan, values: pd.DataFrame, records: FieldRecords) -> pd.DataFrame:
    """Return the plan's sites and composites, each with its status."""
    sites = plan.entries
    if plan.composites:
        _refuse_results_of_bulked_sites(plan, values, records)
    status = sites["site_id"].map(_reported_statuses(values, records))
    status = status.astype(object).fillna(unreported_status(sites))
    if plan.composites:
        # A composite's result shows that its sites were sampled, unless a file says otherwise.
        in_sampled_composite = sites["composite"].isin(sites["site_id"][status == "sampled"])
        status = status.mask(in_sampled_composite & (status == "pending"), "sampled")
    return sites.assign(status=status)


def _refuse_results_of_bulked_sites(
    plan: Plan, values: pd.DataFrame, records: FieldRecords
) -> None:
    for result in values[values["site_id"].isin(plan.sites["site_id"])].to_dict("records"):
        records.add_problem(
            result,
            f'site "{result["site_id"]}" is bulked, and has no result of its own. Give the results '
            "by composite.",
        )


def _reported_statuses(values: pd.DataFrame, records: FieldRecords) -> dict[str, str]:
    """Return the status of each site that the files mention, and report any contradiction.

    A result counts as the statement that its site was sampled.
    """
    first_results = values.drop_duplicates("site_id").assign(status="sampled").to_dict("records")
    first_statements: dict[str, SourcedRecord] = {}
    for statement in [*records.statuses, *first_results]:
        site = statement["site_id"]
        earlier = first_statements.setdefault(site, statement)
        if earlier["status"] != statement["status"]:
            claim = "has a result" if "value" in statement else f"is {statement['status']}"
            records.add_problem(
                statement,
                f'site "{site}" {claim}, but is {earlier["status"]} in {records.cite(earlier)}. '
                "Supersede the file that is wrong, or leave the row out with `field.keep`.",
            )
    return {site: statement["status"] for site, statement in first_statements.items()}


def _with_actual_positions(plan: Plan, sites: pd.DataFrame, fixes: list[SiteFix]) -> pd.DataFrame:
    """Return the sites with `actual_x`, `actual_y`, their distance `moved_m`, and an empty flag."""
    positions = pd.DataFrame(fixes, columns=["site_id", "actual_x", "actual_y"])
    positions = positions.astype({"actual_x": float, "actual_y": float})
    planned_xy = sites.set_index("site_id").loc[positions["site_id"], ["x", "y"]].to_numpy(float)
    offset = positions[["actual_x", "actual_y"]].to_numpy() - planned_xy
    positions["moved_m"] = np.hypot(offset[:, 0], offset[:, 1]) * plan.geometry.metres_per_unit
    # Files that only repeat the planned place must not hide a position from the field.
    furthest = positions.sort_values("moved_m").drop_duplicates("site_id", keep="last")
    return sites.join(furthest.set_index("site_id"), on="site_id").assign(flag="")


def _flag_moved_sites(plan: Plan, sites: pd.DataFrame, tolerance: float | None) -> list[str]:
    """Flag, in place, the sites sampled far from the plan or in another stratum; return notes."""
    moved = (sites["status"] == "sampled") & (sites["moved_m"] > _SAME_PLACE_METRES)
    if not moved.any():
        return []
    if not tolerance:
        cell_area = plan.geometry.cell_area
        tolerance = np.sqrt(cell_area) if cell_area else _DEFAULT_TOLERANCE_METRES
    too_far = moved & (sites["moved_m"] > tolerance)

    actual_xy = sites.loc[moved, ["actual_x", "actual_y"]].to_numpy()
    ground = plan.read_ground()
    units = ground.units_around(plan.units, actual_xy)
    unit_rows = ground.units_at(units, actual_xy)
    actual_strata = units["stratum"].iloc[unit_rows].to_numpy()
    outside_stratum = (unit_rows < 0) | (actual_strata != sites["stratum"][moved])
    outside_stratum = pd.Series(outside_stratum).reindex(sites.index, fill_value=False)

    sites_by_flag = {
        f"more than {tolerance:.3g} m from the plan": too_far,
        "outside its stratum": outside_stratum,
    }
    notes = []
    for flag, flagged in sites_by_flag.items():
        if flagged.any():
            sites.loc[flagged, "flag"] = (sites["flag"][flagged] + f"; {flag}").str.lstrip("; ")
            notes.append(
                f"Site {listing(sites['site_id'][flagged])} was sampled {flag}. It counts as "
                "planned, which biases the estimate if the new place was chosen."
            )
    return notes


def _flag_skipped_reserves(sites: pd.DataFrame) -> list[str]:
    """Flag, in place, the unused reserves that come before a used one; return notes."""
    notes = []
    # Each wave of a stratum has its own list of reserves.
    list_keys = ["stratum", "wave"] if "wave" in sites else ["stratum"]
    all_reserves = sites[sites["role"] == "reserve"]
    for (stratum, *_), reserves in all_reserves.groupby(list_keys, sort=False):
        unused = reserves["status"] == "unused"
        last_used = reserves["order"][~unused].max()
        skipped = reserves[unused & (reserves["order"] < last_used)]
        if len(skipped):
            sites.loc[skipped.index, "flag"] = "skipped"
            notes.append(
                f"Reserve {listing(skipped['site_id'])} of stratum {stratum} was skipped. "
                "Reserves taken out of order make no probability sample; record why in its status."
            )
    return notes


def _outlier_notes(values: pd.DataFrame, records: FieldRecords) -> list[str]:
    """Return a note on each result so far above all others that a decimal mark may be misplaced.

    Of results with a layer, only those of the top layer are compared.
    """
    compared = top_layer(values)
    detected = compared[(compared["value"] > 0) & ~compared["non_detect"]]
    notes = []
    for analyte, results in detected.groupby("target"):
        if len(results) < _FEWEST_RESULTS_FOR_OUTLIER:
            continue
        highest, second = results.loc[results["value"].nlargest(2).index].to_dict("records")
        if highest["value"] > _OUTLIER_RATIO * second["value"]:
            notes.append(
                f"{records.cite(highest)}: {analyte} at site {highest['site_id']} is "
                f"{highest['text']}, over {_OUTLIER_RATIO} times any other result. It was used; "
                "check it with the lab."
            )
    return notes
