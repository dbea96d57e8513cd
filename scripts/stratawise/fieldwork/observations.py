"""From a round's field files to one status, and one value of each target, per site."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.config.survey import FieldFiles, Round
from stratawise.errors import StratawiseError, listing, raise_all, suggest
from stratawise.fieldwork.field_files import FieldReader, Statements
from stratawise.files.atomic import plain
from stratawise.planning.plan import Plan

NON_DETECT_SHARES = {"zero": 0.0, "half": 0.5, "limit": 1.0}
# Raised whenever a file that was read before would be read otherwise. The ledger records it.
READER_VERSION = 2
_SITE_COLUMNS = {"site_id": str, "status": str, "actual_x": float, "actual_y": float}
_SITE_COLUMNS |= {"moved_m": float, "flag": str}
_VALUE_COLUMNS = {"site_id": str, "target": str, "value": float, "non_detect": bool}
_VALUE_COLUMNS |= {"replicate": str, "text": str, "file": str, "row": int}
_TOLERANCE_METRES = 25
_ENOUGH_TO_JUDGE, _SUSPECT_RATIO = 5, 8


@dataclass(frozen=True)
class Observations:
    """`sites` is the plan's sample with what became of each site; `values` traces every result.

    For composites, `sites` has a further row for each composite, which holds its results.
    """

    sites: pd.DataFrame
    values: pd.DataFrame
    quality_control: list[str]
    warnings: list[str]

    def of(self, target: str, rule: str) -> pd.Series:
        """Each site's value: the mean of its replicates, with non-detects under a rule."""
        own = self.values[self.values["target"] == target]
        counted = own["value"] * np.where(own["non_detect"], NON_DETECT_SHARES[rule], 1)
        return self.sites["site_id"].map(counted.groupby(own["site_id"]).mean()).astype(float)

    def to_bytes(self) -> bytes:
        """For the archive: all that was read, without what the plan holds."""
        record = {
            "sites": self.sites.reindex(columns=list(_SITE_COLUMNS)).to_dict("records"),
            "values": self.values.to_dict("records"),
            "quality_control": self.quality_control,
            "warnings": self.warnings,
        }
        return (json.dumps(plain(record), indent=1) + "\n").encode()

    @classmethod
    def from_record(cls, plan: Plan, record: dict[str, Any]) -> "Observations":
        seen = pd.DataFrame(record["sites"], columns=list(_SITE_COLUMNS))
        seen["flag"] = seen["flag"].astype(object).fillna("")
        sites = plan.entries.join(seen.astype(_SITE_COLUMNS).set_index("site_id"), on="site_id")
        values = pd.DataFrame(record["values"], columns=list(_VALUE_COLUMNS)).astype(_VALUE_COLUMNS)
        return cls(sites, values, record["quality_control"], record["warnings"])

    def agrees_with(self, other: "Observations") -> bool:
        """Whether the two would give the same estimates."""
        return all(
            sorted(a[names].to_numpy().tolist()) == sorted(b[names].to_numpy().tolist())
            for a, b, names in (
                (self.sites, other.sites, ["site_id", "status"]),
                (self.values, other.values, ["site_id", "target", "value", "non_detect"]),
            )
        )


def ingest(
    plan: Plan, files: Mapping[str, Path], folder: Path, settings: FieldFiles, declared: Round
) -> Observations:
    """`files` are by their names in `folder`, which messages show."""
    reader = FieldReader(plan, settings)
    found = reader.found
    replaced = _superseded(files, declared, plan.name, found)
    for name, path in files.items():
        if name not in replaced:
            reader.read(path, name, str(folder / name))
    values = _distinct(
        pd.DataFrame(found.values, columns=[*_VALUE_COLUMNS, "place", "error"]), plan, found
    )
    values = _with_limits(values.astype({"value": float, "non_detect": bool}), settings, found)
    sites = _with_status(plan, values, found)
    raise_all(found.problems)
    sites = _with_positions(plan, sites, settings, found)
    found.notes += _skipped_reserves(sites) + _slips(values)
    return Observations(
        sites, values.drop(columns=["place", "error"]), found.quality_control, found.notes
    )


def _superseded(
    files: Mapping[str, Path], declared: Round, name: str, found: Statements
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


def _distinct(values: pd.DataFrame, plan: Plan, found: Statements) -> pd.DataFrame:
    """Rows of one file are replicates. Another file may repeat them, but not differ from them."""
    twice = values[values.duplicated(["site_id", "target", "replicate"], keep=False)]
    dropped, unlabelled = [], []
    for (site, target, replicate), rows in twice.groupby(["site_id", "target", "replicate"]):
        reports = [part for _, part in rows.groupby("file", sort=False)]
        if replicate:
            reports = [rows.iloc[[k]] for k in range(len(rows))]
        elif len(reports[0]) > 1:
            unlabelled.append(site)
        first = reports[0]
        for other in reports[1:]:
            dropped += list(other.index)
            if _content(other) != _content(first):
                found.problems.append(
                    other["error"].iloc[0](
                        f'{target} at site "{site}" is '
                        f"{other['text'].iloc[0]}, "
                        f"which conflicts with {first['text'].iloc[0]} in "
                        f"{first['place'].iloc[0]}. If a "
                        "file was reissued, say so in "
                        f"`rounds.{plan.name}.supersedes`; "
                        "if these are replicates, number them in a column `replicate`."
                    )
                )
    values = values.drop(index=dropped)
    # A labelled value in one file and an unlabelled one in another may be a reissue.
    for (site, target), rows in values[
        values.duplicated(["site_id", "target"], keep=False)
    ].groupby(["site_id", "target"]):
        if rows["file"].nunique() > 1 and (rows["replicate"] == "").any():
            found.problems.append(
                rows["error"].iloc[-1](
                    f'{target} at site "{site}" also stands in '
                    f"{rows['place'].iloc[0]}. Number the replicates in both, or supersede "
                    "one file."
                )
            )
    if unlabelled:
        found.notes.append(
            f"Site {listing(sorted(set(unlabelled)))} stands more than once in a file. Its values "
            "were averaged as replicates."
        )
    return values.reset_index(drop=True)


def _content(rows: pd.DataFrame) -> list[str]:
    return sorted(
        f"{v:.12g} {below}" for v, below in zip(rows["value"], rows["non_detect"], strict=True)
    )


def _with_limits(values: pd.DataFrame, settings: FieldFiles, found: Statements) -> pd.DataFrame:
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
                found.problems.append(bare["error"].iloc[0](f"states no limit. Set {key}."))
            elif target not in settings.detection_limits:
                basis = "lowest result" if np.isnan(stated) else "highest limit stated"
                found.notes.append(
                    f"{len(bare)} non-detects of {target} state no limit. The {basis}, {limit:g}, "
                    f"stands for it; the true one belongs in {key}."
                )
            values.loc[bare.index, "value"] = limit
    return values


def _with_status(plan: Plan, values: pd.DataFrame, found: Statements) -> pd.DataFrame:
    sites = plan.entries
    bulked = plan.sites["site_id"] if plan.composites else []
    text = 'site "{}" is bulked, and has no result of its own. Give the results by composite.'
    own = values[values["site_id"].isin(bulked)].to_dict("records")
    found.problems += [row["error"](text.format(row["site_id"])) for row in own]
    measured = values.drop_duplicates("site_id").assign(status="sampled").to_dict("records")
    first: dict[str, Any] = {}
    for record in [*found.statuses, *measured]:
        earlier = first.setdefault(record["site_id"], record)
        if earlier["status"] != record["status"]:
            says = "has a result" if "value" in record else f"is {record['status']}"
            found.problems.append(
                record["error"](
                    f'site "{record["site_id"]}" {says}, but is '
                    f"{earlier['status']} in {earlier['place']}. Correct one of them."
                )
            )
    status = sites["site_id"].map({site: record["status"] for site, record in first.items()})
    waiting = pd.Series(np.where(sites["role"] == "reserve", "unused", "pending"))
    status = status.astype(object).fillna(waiting)
    if plan.composites:
        done = sites["composite"].isin(sites["site_id"][status == "sampled"])
        status = status.mask(done & (status == "pending"), "sampled")
    return sites.assign(status=status)


def _with_positions(
    plan: Plan, sites: pd.DataFrame, settings: FieldFiles, found: Statements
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


def _slips(values: pd.DataFrame) -> list[str]:
    """Results so far above all others that a misplaced decimal mark is the likely cause."""
    notes = []
    for target, own in values[(values["value"] > 0) & ~values["non_detect"]].groupby("target"):
        top = own.nlargest(2, "value").to_dict("records")
        if len(own) >= _ENOUGH_TO_JUDGE and top[0]["value"] > _SUSPECT_RATIO * top[1]["value"]:
            notes.append(
                f"{top[0]['place']}: {target} at site {top[0]['site_id']} is "
                f"{top[0]['text']}, over "
                f"{_SUSPECT_RATIO} times any other result. It was used; check it with the lab."
            )
    return notes


def _skipped_reserves(sites: pd.DataFrame) -> list[str]:
    notes = []
    for stratum, reserves in sites[sites["role"] == "reserve"].groupby("stratum", sort=False):
        last = reserves["order"][reserves["status"] != "unused"].max()
        skipped = reserves[(reserves["status"] == "unused") & (reserves["order"] < last)]
        if len(skipped):
            sites.loc[skipped.index, "flag"] = "skipped"
            notes.append(
                f"Reserve {listing(list(skipped['site_id']))} of stratum {stratum} was skipped. "
                "Reserves taken out of order make no probability sample; record why in its status."
            )
    return notes
