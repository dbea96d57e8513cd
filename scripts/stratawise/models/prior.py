"""A target's prior points, with their covariates and an account of those left out.

While they are gathered, the points are the rows of a data frame with these columns:

| Column | Holds |
|---|---|
| `place` | Where the point is written down, for messages |
| `site_id` | A name for its location |
| `x`, `y` | Its coordinates in the frame's system, or NaN |
| `id` | The id of its unit in a list, or "" |
| `value` | The target's value, or NaN |
| `fault` | For a point from the prior's file, why its coordinates were dropped, or "" |
| `reason` | For a point from the prior's file, why it has no value, or "" |
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.inputs import Prior
from stratawise.config.stages import FitSettings
from stratawise.errors import StratawiseError, listing
from stratawise.files.atomic import read_json
from stratawise.files.measurement_units import canonical
from stratawise.files.results import read_csv
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import as_classes, is_categorical
from stratawise.models.model_record import LeftOutPoint
from stratawise.models.prior_covariates import (
    covariates_from_frame,
    covariates_from_table,
    match_to_units,
    prefer_file_covariates,
)
from stratawise.models.prior_results import PriorReader, PriorResults
from stratawise.models.prior_values import points_with_values
from stratawise.records.analyte_reading import AnalyteReading
from stratawise.records.site_columns import ASSAY


@dataclass(frozen=True)
class PriorPoints:
    """The points that a model is fitted to, those left out, and notes on how they were read.

    `table` holds x, y and the variables that were asked for. If the frame is a list, `unit_rows`
    has the row of each point's unit, or -1. `locations` has a name for each point's location.
    """

    table: pd.DataFrame
    values: Floats
    unit_rows: Ints | None
    locations: list[str]
    left_out: list[LeftOutPoint]
    notes: list[str]
    readings: list[AnalyteReading]


@dataclass(frozen=True)
class FinishedRound:
    """The summary and the observations of an earlier round."""

    summary: dict[str, Any]
    sites: pd.DataFrame


def read_rounds(summaries: Sequence[Path], observations: Sequence[Path]) -> list[FinishedRound]:
    """Read earlier rounds, each from the file of its summary and that of its observations."""
    return [
        FinishedRound(read_json(summary), read_csv(sites))
        for summary, sites in zip(summaries, observations, strict=False)
    ]


def read_prior(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], variables: list[str]
) -> PriorPoints:
    """Gather a target's points from the prior's file and from earlier rounds, in that order.

    Each point gets these frame variables as its covariates. A point is left out if it lacks one of
    them, a position or a value.
    """
    source = settings.sources.prior
    assert source is not None
    _check_round_names(rounds, source.rounds)
    variables = [name for name in variables if name not in ("x", "y")]

    notes: list[str] = []
    parts = [_points_of_round(settings, frame.geometry, earlier) for earlier in rounds]
    file_covariates = pd.DataFrame()
    readings: list[AnalyteReading] = []
    if source.path:
        from_files = PriorReader(settings, frame.geometry, notes).read(variables)
        file_points = points_with_values(from_files, settings, notes)
        parts.insert(0, file_points)
        readings = from_files.readings
        if source.covariates_from == "columns":
            file_covariates = _covariates_in_files(from_files, file_points, frame, variables)
    points = pd.concat(parts, ignore_index=True)

    unit_rows = None if frame.geometry.grid else match_to_units(points, frame)
    covariates = covariates_from_frame(settings.sources, frame, points, variables, unit_rows)
    prefer_file_covariates(covariates, file_covariates)

    reasons = _missing_covariates(covariates, variables, file_covariates.columns)
    _mark_missing_positions(reasons, points, unit_rows, frame.geometry)
    has_value = points["value"].notna().to_numpy()
    _check_most_are_usable(reasons[has_value], points[has_value], frame.geometry, source)
    reasons[~has_value] = _missing_values(points, settings.name)[~has_value]

    used = reasons == ""
    return PriorPoints(
        table=pd.concat([points[["x", "y"]], covariates], axis=1)[used],
        values=points["value"].to_numpy()[used],
        unit_rows=None if unit_rows is None else unit_rows[used],
        locations=points["site_id"][used].tolist(),
        left_out=_left_out(points, reasons),
        notes=list(dict.fromkeys(notes)),
        readings=readings,
    )


def _check_round_names(rounds: Sequence[FinishedRound], wanted: list[str]) -> None:
    """Refuse results that are not those of the rounds in `prior.rounds`, in their order."""
    given = [earlier.summary["round"] for earlier in rounds]
    if given != wanted:
        text = f"needs the results of these rounds in order, but got {listing(given) or 'none'}."
        raise StratawiseError(text, key="prior.rounds")


def _missing_covariates(
    covariates: pd.DataFrame, variables: list[str], from_file: Collection[str]
) -> NDArray[Any]:
    """Return for each point a reason that names the first variable it lacks, or ""."""
    reasons = np.full(len(covariates), "", object)
    for name in reversed(variables):
        cause = "no value" if name in from_file else "the frame has no data there"
        reasons[covariates[name].isna()] = f"{cause} for {name}"
    return reasons


def _mark_missing_positions(
    reasons: NDArray[Any], points: pd.DataFrame, unit_rows: Ints | None, geometry: Geometry
) -> None:
    """Overwrite the reasons of the points that cannot be placed on the frame."""
    if unit_rows is not None:
        reasons[points["x"].isna() & (unit_rows < 0)] = "neither coordinates nor a unit's id"
    elif geometry.extent:
        reasons[points["x"].isna() | points["y"].isna()] = "no coordinates"
    if "fault" in points:
        has_fault = points["fault"].fillna("") != ""
        reasons[has_fault] = points["fault"][has_fault]


def _missing_values(points: pd.DataFrame, target_name: str) -> pd.Series:
    """Return for each point the reason to give if it has no value."""
    stated = points.get("reason", pd.Series("", points.index)).fillna("")
    return stated.replace("", f"no value for {target_name}")


def _check_most_are_usable(
    reasons: NDArray[Any], points: pd.DataFrame, geometry: Geometry, source: Prior
) -> None:
    """Refuse a prior in which over half of the measured points have a reason to be left out.

    Points beyond the frame do not count, if some lie within it.
    """
    if geometry.extent:
        left, bottom, right, top = geometry.extent
        is_within = points["x"].between(left, right) & points["y"].between(bottom, top)
        if is_within.any():
            reasons = reasons[is_within | points["x"].isna()]
    unusable = reasons != ""
    if 2 * unusable.sum() > len(reasons):
        commonest = pd.Series(reasons[unusable]).mode()[0]
        raise StratawiseError(
            f"most points cannot be used ({commonest}). Check `prior.crs`, or take the covariates "
            "from the file with `prior.covariates_from: columns`.",
            listing(source.paths) or None,
            key="prior",
        )


def _left_out(points: pd.DataFrame, reasons: NDArray[Any]) -> list[LeftOutPoint]:
    """List the points that have a reason to be left out."""
    unused: Flags = reasons != ""
    return [
        LeftOutPoint(place=place, reason=reason)
        for place, reason in zip(points["place"][unused], reasons[unused], strict=True)
    ]


def _covariates_in_files(
    prior: PriorResults, points: pd.DataFrame, frame: StoredFrame, variables: list[str]
) -> pd.DataFrame:
    """Return the covariates that the prior's tables have in the rows of these points."""
    parts = []
    for source, rows in points.groupby("source"):
        positions, order = np.unique(rows["position"], return_inverse=True)
        table = prior.tables[source].table
        table = table.only(np.isin(np.arange(len(table)), positions))
        parts.append(covariates_from_table(table, frame, variables).reindex(order))
    covariates = pd.concat(parts, ignore_index=True)
    for name in variables:
        # Tables with different classes lose their type when they are joined.
        if is_categorical(parts[0][name]):
            covariates[name] = as_classes(covariates[name].astype(object))
    return covariates


def _points_of_round(
    settings: FitSettings, geometry: Geometry, earlier: FinishedRound
) -> pd.DataFrame:
    """Return the sites that an earlier round sampled, as prior points."""
    _check_has_point_results(earlier)
    sites = earlier.sites[earlier.sites["status"] == "sampled"]
    if earlier.summary.get("derivations", {}).get(settings.name, {}).get("sensor"):
        # The other sites lack no result: they were never meant for the lab.
        sites = sites[sites[ASSAY]]
    xy = systems.move(sites[["x", "y"]].to_numpy(float), earlier.summary["crs"], geometry.crs)
    _check_same_unit(earlier, settings.name, settings.target.unit)
    places = f"round {earlier.summary['round']}, site " + sites["site_id"]
    return pd.DataFrame(
        {
            "place": places,
            "site_id": places,
            "x": xy[:, 0],
            "y": xy[:, 1],
            "value": _values_of_round(settings, sites),
            "id": sites["unit_id"].fillna("") if np.isnan(xy).all() else "",
        }
    )


def _values_of_round(settings: FitSettings, sites: pd.DataFrame) -> pd.Series | float:
    """Return a target's value at an earlier round's sites, or the number of its class."""
    target = settings.target
    if not target.classes or settings.name not in sites:
        return sites.get(settings.name, np.nan)
    numbers = {label: number for number, label in enumerate(target.labels, 1)}
    labels = pd.Series(as_classes(sites[settings.name]), sites.index, object)
    return labels.map(target.label_of, na_action="ignore").map(numbers).astype(float)


def _check_has_point_results(earlier: FinishedRound) -> None:
    """Refuse a round that lacks final results at single sites."""
    if earlier.summary["provisional"]:
        cause = "still awaits results"
    elif (earlier.sites["role"] == "composite").any():
        cause = "has only composite samples"
    else:
        return
    raise StratawiseError(
        f'round "{earlier.summary["round"]}" {cause}. Take it off the list.', key="prior.rounds"
    )


def _check_same_unit(earlier: FinishedRound, name: str, unit: str | None) -> None:
    """Refuse a round that measured the target of this name in another unit."""
    round_units = earlier.summary["units"]
    if name in round_units and canonical(round_units[name] or "") != canonical(unit or ""):
        raise StratawiseError(
            f'round "{earlier.summary["round"]}" measured {name} in {round_units[name]}. '
            f"Use that as `targets.{name}.unit`.",
            key="prior.rounds",
        )
