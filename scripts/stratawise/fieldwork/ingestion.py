"""From a round's field files to one status, and one value of each target, per site."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.config.survey import FieldFiles, Round
from stratawise.errors import StratawiseError, listing, raise_all, suggest
from stratawise.fieldwork.derived_targets import (
    derivation_of,
    derive,
)
from stratawise.fieldwork.field_files import FieldReader, FieldRecords
from stratawise.fieldwork.observations import VALUE_COLUMNS, Observations, unreported_status
from stratawise.planning.plan import Plan

_LAYER = ["site_id", "target", "top", "bottom"]
# For lists, which have no cell size: beyond the usual error of a handheld GPS.
_TOLERANCE_METRES = 25
_ENOUGH_TO_JUDGE, _SUSPECT_RATIO = 5, 8


def ingest(
    plan: Plan, files: Mapping[str, Path], folder: Path, settings: FieldFiles, declared: Round
) -> Observations:
    """`files` are by their names in `folder`, which errors show."""
    notes: list[str] = []
    reader = FieldReader(plan, recipe := derivation_of(plan, declared, notes), settings)
    replaced = _superseded(files, declared, plan.name, reader.found)
    found = reader.read(
        {name: path for name, path in files.items() if name not in replaced}, folder
    )
    values = pd.concat(found.values or [pd.DataFrame()], ignore_index=True)
    values = values.reindex(columns=[*VALUE_COLUMNS, "source", "position"]).astype(VALUE_COLUMNS)
    values = _with_limits(_distinct(values, plan, found), settings, found)
    sites = _with_status(plan, values, found)
    raise_all(found.problems)
    derived, uses = derive(recipe, values, found, plan.name)
    raise_all(found.problems)
    sites = _with_positions(plan, sites, settings, found)
    notes += found.notes + _skipped_reserves(sites) + _slips(values, found)
    values = values[list(VALUE_COLUMNS)].assign(used_for=pd.Series(uses, dtype=str))

    def portable(text: object) -> str:
        """What is archived does not say where the study lay."""
        return str(text).replace(f"{folder}{os.sep}", "")

    controls, notes = ([*map(portable, texts)] for texts in (found.quality_control, notes))
    conversions = [one | {"file": portable(one["file"])} for one in found.conversions]
    return Observations(sites, values, controls, notes, derived, recipe.derived, conversions)


def _superseded(
    files: Mapping[str, Path], declared: Round, name: str, found: FieldRecords
) -> set[str]:
    key, replaced = f"rounds.{name}.supersedes", set()
    for new, earlier in declared.supersedes.items():
        if new not in files:
            found.problems.append(
                StratawiseError(f'there is no field file "{new}". {suggest(new, files)}', key=key)
            )
        if new in earlier or any(new in declared.supersedes.get(old, ()) for old in earlier):
            found.problems.append(
                StratawiseError(f'"{new}" would replace itself. Keep one direction.', key=key)
            )
        replaced |= set(earlier)
        found.notes += [
            f"{old} is superseded by {new}, and was not read." for old in earlier if old in files
        ]
    return replaced


def _distinct(values: pd.DataFrame, plan: Plan, found: FieldRecords) -> pd.DataFrame:
    """Rows of one table are replicates. Another may repeat them, but not differ from them."""
    groups: dict[Any, list[Any]] = {}
    twice = values[values.duplicated(_LAYER, keep=False)].fillna({"top": 0, "bottom": 0})
    for index, row in twice.to_dict("index").items():
        groups.setdefault(tuple(row[key] for key in _LAYER), []).append(row | {"index": index})
    dropped, unlabelled = [], []
    for (site, target, *_), rows in groups.items():
        reports: dict[str, dict[object, list[Any]]] = {}
        for row in rows:
            # Two columns of one row are no replicates.
            again = sum(
                r["position"] == row["position"]
                for r in reports.get("", {}).get(row["source"], [])[-1:]
            )
            own = ("row", row["index"]) if row["replicate"] or again else row["source"]
            reports.setdefault(row["replicate"], {}).setdefault(own, []).append(row)
        kept = []
        for replicate, versions in reports.items():
            first, *others = versions.values()
            unlabelled += [site] * (not replicate and len(first) > 1)
            kept += first
            dropped += [row["index"] for other in others for row in other]
            for other in (other for other in others if _content(other) != _content(first)):
                text = (
                    f'{target} at site "{site}" is {other[0]["text"]}, which conflicts with '
                    f"{first[0]['text']} in {found.place(first[0])}. If a file was reissued, say "
                    f"so in `rounds.{plan.name}.supersedes`. If these are layers or replicates, "
                    "give each file its `depth` or its column `replicate` in `field.files`."
                )
                found.problems.append(found.error(other[0], text))
        # A labelled value in one file and an unlabelled one in another may be a reissue.
        if "" in reports and len({row["source"] for row in kept}) > 1:
            text = (
                f'{target} at site "{site}" also stands in {found.place(kept[0])}. Name the column '
                "that labels the replicates in both, or supersede one file."
            )
            found.problems.append(found.error(kept[-1], text))
    if unlabelled:
        found.notes.append(
            f"Site {listing(sorted(set(unlabelled)))} stands more than once in a file. Its values "
            "were averaged as replicates."
        )
    return values.drop(index=dropped).reset_index(drop=True)


def _content(rows: list[Any]) -> list[str]:
    return sorted(f"{row['value']:.12g} {row['non_detect']}" for row in rows)


def _with_limits(values: pd.DataFrame, settings: FieldFiles, found: FieldRecords) -> pd.DataFrame:
    """Give each bare ND a limit: the declared one, the highest stated, or the lowest result."""
    for target, own in values.groupby("target"):
        if not (bare := own[own["value"].isna()]).empty:
            stated = own["value"][own["non_detect"]].max()
            lowest = own["value"][~own["non_detect"] & (own["value"] > 0)].min()
            limit = settings.detection_limits.get(
                str(target), lowest if np.isnan(stated) else stated
            )
            key = f"`field.detection_limits.{target}`"
            if np.isnan(limit):
                found.problems.append(found.error(bare.iloc[0], f"states no limit. Set {key}."))
            elif target not in settings.detection_limits:
                basis = "lowest result" if np.isnan(stated) else "highest limit stated"
                found.notes.append(
                    f"{len(bare)} non-detects of {target} state no limit. The {basis}, {limit:g}, "
                    f"stands for it; the true one belongs in {key}."
                )
            values.loc[bare.index, "value"] = limit
    return values


def _with_status(plan: Plan, values: pd.DataFrame, found: FieldRecords) -> pd.DataFrame:
    sites = plan.entries
    bulked = plan.sites["site_id"] if plan.composites else []
    text = 'site "{}" is bulked, and has no result of its own. Give the results by composite.'
    own = values[values["site_id"].isin(bulked)].to_dict("records")
    found.problems += [found.error(row, text.format(row["site_id"])) for row in own]
    measured = values.drop_duplicates("site_id").assign(status="sampled").to_dict("records")
    first: dict[str, Any] = {}
    for record in [*found.statuses, *measured]:
        earlier = first.setdefault(record["site_id"], record)
        if earlier["status"] != record["status"]:
            says = "has a result" if "value" in record else f"is {record['status']}"
            found.problems.append(
                found.error(
                    record,
                    f'site "{record["site_id"]}" {says}, but is '
                    f"{earlier['status']} in {found.place(earlier)}. Supersede the file that is "
                    "wrong, or leave the row out with `field.keep`.",
                )
            )
    status = sites["site_id"].map({site: record["status"] for site, record in first.items()})
    status = status.astype(object).fillna(unreported_status(sites))
    if plan.composites:
        done = sites["composite"].isin(sites["site_id"][status == "sampled"])
        status = status.mask(done & (status == "pending"), "sampled")
    return sites.assign(status=status)


def _with_positions(
    plan: Plan, sites: pd.DataFrame, settings: FieldFiles, found: FieldRecords
) -> pd.DataFrame:
    """Flag sites that were sampled far from their planned place, or in another stratum."""
    geometry, columns = plan.geometry, ["site_id", "actual_x", "actual_y"]
    positions = pd.DataFrame(found.positions, columns=columns).astype(
        dict.fromkeys(columns[1:], float)
    )
    planned = sites.set_index("site_id").loc[positions["site_id"], ["x", "y"]].to_numpy(float)
    shift = np.hypot(*(positions[columns[1:]].to_numpy() - planned).T) * geometry.metres_per_unit
    # Files that only repeat the planned place must not hide a position from the field.
    furthest = (
        positions.assign(moved_m=shift)
        .sort_values("moved_m")
        .drop_duplicates("site_id", keep="last")
    )
    sites = sites.join(furthest.set_index("site_id"), on="site_id").assign(flag="")
    moved = (sites["status"] == "sampled") & (sites["moved_m"] > 0.05)
    if not moved.any():
        return sites
    usual = np.sqrt(geometry.cell_area) if geometry.cell_area else _TOLERANCE_METRES
    tolerance = settings.tolerance or usual
    rows = plan.read_ground().units_at(plan.units, sites.loc[moved, columns[1:]].to_numpy())
    elsewhere = (rows < 0) | (
        plan.units["stratum"].iloc[rows].to_numpy() != sites["stratum"][moved]
    )
    for text, flagged in (
        (f"more than {tolerance:.3g} m from the plan", moved & (sites["moved_m"] > tolerance)),
        ("outside its stratum", pd.Series(elsewhere).reindex(sites.index, fill_value=False)),
    ):
        if flagged.any():
            sites.loc[flagged, "flag"] = (sites["flag"][flagged] + f"; {text}").str.lstrip("; ")
            found.notes.append(
                f"Site {listing(list(sites['site_id'][flagged]))} was sampled {text}. It counts as "
                "planned, which biases the estimate if the new place was chosen."
            )
    return sites


def _slips(values: pd.DataFrame, found: FieldRecords) -> list[str]:
    """Results so far above all others that a misplaced decimal mark is the likely cause."""
    notes = []
    values = values[values["top"].isna() | (values["top"] == values["top"].min())]
    for target, own in values[(values["value"] > 0) & ~values["non_detect"]].groupby("target"):
        top = own.nlargest(2, "value").to_dict("records")
        if len(own) >= _ENOUGH_TO_JUDGE and top[0]["value"] > _SUSPECT_RATIO * top[1]["value"]:
            notes.append(
                f"{found.place(top[0])}: {target} at site {top[0]['site_id']} is "
                f"{top[0]['text']}, over {_SUSPECT_RATIO} times any other result. It was used; "
                "check it with the lab."
            )
    return notes


def _skipped_reserves(sites: pd.DataFrame) -> list[str]:
    notes = []
    lists = ["stratum", "wave"] if "wave" in sites else ["stratum"]
    for (stratum, *_), reserves in sites[sites["role"] == "reserve"].groupby(lists, sort=False):
        last = reserves["order"][reserves["status"] != "unused"].max()
        skipped = reserves[(reserves["status"] == "unused") & (reserves["order"] < last)]
        if len(skipped):
            sites.loc[skipped.index, "flag"] = "skipped"
            notes.append(
                f"Reserve {listing(list(skipped['site_id']))} of stratum {stratum} was skipped. "
                "Reserves taken out of order make no probability sample; record why in its status."
            )
    return notes
