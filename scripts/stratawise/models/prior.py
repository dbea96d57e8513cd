"""A target's prior points, with their covariates and an account of those left out.

While they are gathered, the points are the rows of a data frame with these columns:

| Column | Holds |
|---|---|
| `place` | Where the point is written down, for messages |
| `x`, `y` | Its coordinates in the frame's system, or NaN |
| `id` | The id of its unit in a list, or "" |
| `value` | The target's value, or NaN |
| `reason` | For a point from the prior's file, why it has no value, or "" |
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise import limits
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.inputs import Prior
from stratawise.config.stages import FitSettings
from stratawise.errors import StratawiseError, listing
from stratawise.files.atomic import read_json
from stratawise.files.conditions import rows_where
from stratawise.files.measurement_units import canonical, split_header
from stratawise.files.reader import read_table
from stratawise.files.results import read_csv
from stratawise.files.table import Dialect, Table, folded
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.positions import into_frame, table_places
from stratawise.frame.stored import StoredFrame
from stratawise.models.model_record import LeftOutPoint
from stratawise.models.prior_covariates import (
    covariates_from_frame,
    covariates_from_table,
    match_to_units,
    prefer_file_covariates,
)
from stratawise.models.prior_values import prior_values, wanted_headers

# Headers of columns that may tell the layers of a soil profile apart.
_DEPTH_HEADER = re.compile(
    r"depth|horizon|layer|tiefe|profondeur|diepte|(^|_)(top|bottom|upper|lower|from|to)(_|$)|hzdep"
)


@dataclass(frozen=True)
class PriorPoints:
    """The points that a model is fitted to, those left out, and notes on how they were read.

    `table` holds x, y and the variables that were asked for. If the frame is a list, `unit_rows`
    has the row of each point's unit, or -1.
    """

    table: pd.DataFrame
    values: Floats
    unit_rows: Ints | None
    left_out: list[LeftOutPoint]
    notes: list[str]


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
    if source.path:
        table = _read_prior_table(settings, source, variables)
        file_points = _points_of_file(settings, table, source, frame.geometry, notes)
        parts.insert(0, file_points)
        # A profile of several rows is one point, for which its first row stands.
        table = table.only(np.isin(np.arange(len(table)), file_points.index))
        if not settings.measured:
            _refuse_mixed_depths(table, file_points)
        if source.covariates_from == "columns":
            file_covariates = covariates_from_table(table, frame, variables)
    points = pd.concat(parts, ignore_index=True)

    unit_rows = None if frame.geometry.grid else match_to_units(points, frame)
    covariates = covariates_from_frame(settings.sources, frame, points, variables, unit_rows)
    prefer_file_covariates(covariates, file_covariates)

    reasons = _missing_covariates(covariates, variables, file_covariates.columns)
    _mark_missing_positions(reasons, points, unit_rows, frame.geometry)
    has_value = points["value"].notna().to_numpy()
    _check_most_are_usable(reasons[has_value], source)
    reasons[~has_value] = _missing_values(points, settings.name)[~has_value]

    used = reasons == ""
    return PriorPoints(
        table=pd.concat([points[["x", "y"]], covariates], axis=1)[used],
        values=points["value"].to_numpy()[used],
        unit_rows=None if unit_rows is None else unit_rows[used],
        left_out=_left_out(points, reasons),
        notes=notes,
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


def _missing_values(points: pd.DataFrame, target_name: str) -> pd.Series:
    """Return for each point the reason to give if it has no value."""
    stated = points.get("reason", pd.Series("", points.index)).fillna("")
    return stated.replace("", f"no value for {target_name}")


def _check_most_are_usable(reasons: NDArray[Any], source: Prior) -> None:
    """Refuse a prior in which over half of the measured points have a reason to be left out."""
    unusable = reasons != ""
    if 2 * unusable.sum() > len(reasons):
        commonest = pd.Series(reasons[unusable]).mode()[0]
        raise StratawiseError(
            f"most points cannot be used ({commonest}). Check `prior.crs`, or take the covariates "
            "from the file with `prior.covariates_from: columns`.",
            source.path,
            key="prior",
        )


def _left_out(points: pd.DataFrame, reasons: NDArray[Any]) -> list[LeftOutPoint]:
    """List the points that have a reason to be left out."""
    unused: Flags = reasons != ""
    return [
        LeftOutPoint(place=place, reason=reason)
        for place, reason in zip(points["place"][unused], reasons[unused], strict=True)
    ]


def _read_prior_table(settings: FitSettings, source: Prior, variables: list[str]) -> Table:
    """Read the rows of the prior's file that meet `prior.keep`."""
    assert source.path is not None
    headers = [source.x or "x", source.y or "y", *wanted_headers(settings), *variables]
    dialect = Dialect.of(source, "prior")
    table = read_table(Path(source.path), headers, dialect, source.path, limits.PRIOR_POINTS)
    if not source.keep:
        return table
    keep = rows_where(table, source.keep, "prior.keep")
    if not keep.any():
        raise table.error(f"no row meets `{source.keep}`. Change `prior.keep`.")
    return table.only(keep)


def _points_of_file(
    settings: FitSettings, table: Table, source: Prior, geometry: Geometry, notes: list[str]
) -> pd.DataFrame:
    """Return the points of the prior's file, indexed by their rows in it. Add to `notes`."""
    notes += table.notes
    xy = _coordinates_of_rows(settings, table, source, geometry)
    ids = table.labels(table.column(source.id, "prior.id")) if source.id else ""
    citations = [table.cite(row) for row in range(len(table))]
    rows = pd.DataFrame({"place": citations, "x": xy[:, 0], "y": xy[:, 1], "id": ids})
    locations = rows.groupby(["x", "y", "id"], dropna=False, sort=False).ngroup().to_numpy()
    measured = prior_values(settings, table, locations, notes)
    return rows.iloc[measured.rows].assign(value=measured.values, reason=measured.reasons)


def _coordinates_of_rows(
    settings: FitSettings, table: Table, source: Prior, geometry: Geometry
) -> Floats:
    """Return each row's coordinates in the frame's system, or NaN."""
    xy, file_crs = table_places(settings.sources, table, source, "prior")
    ids_can_place = bool(source.id) and geometry.grid is None
    if xy is None and not ids_can_place:
        # This raises the error for a missing column, which offers the nearest header.
        table.column("x", "prior.x")
    if xy is None or not np.isfinite(xy).all(axis=1).any():
        return np.full((len(table), 2), np.nan)
    if geometry.extent:
        return into_frame(xy, file_crs, geometry, table, "prior")
    return xy


def _refuse_mixed_depths(table: Table, points: pd.DataFrame) -> None:
    """Refuse rows at one place but of different depths, since points at one place are averaged."""
    has_coordinates = points["x"].notna()
    has_location = has_coordinates | (points["id"] != "")
    points = points[points["value"].notna() & has_location]
    location_columns = ["x", "y"] if has_coordinates.any() else "id"
    locations = points.groupby(location_columns, dropna=False).ngroup()
    for column, header in enumerate(table.headers):
        if not _DEPTH_HEADER.search(folded(header)):
            continue
        depths = pd.Series(table.labels(column))[points.index]
        is_mixed = depths.groupby(locations).transform("nunique") > 1
        if is_mixed.any():
            row = int(is_mixed.idxmax())
            condition = _equality_condition(header, depths[row])
            raise table.error(
                f'shares its place with a row of another "{header}", and layers are not averaged. '
                f"Give the target a `depth`, or choose one: `prior.keep: {condition}`.",
                row,
            )


def _equality_condition(header: str, cell: str) -> str:
    """Return the condition, as the config writes it, that this column holds this cell."""
    name = split_header(header)[0]
    quoted_name = name if name.isidentifier() else f"`{name}`"
    quoted_cell = cell if cell.isdigit() else f'"{cell}"'
    return f"{quoted_name} == {quoted_cell}"


def _points_of_round(
    settings: FitSettings, geometry: Geometry, earlier: FinishedRound
) -> pd.DataFrame:
    """Return the sites that an earlier round sampled, as prior points."""
    _check_has_point_results(earlier)
    sites = earlier.sites[earlier.sites["status"] == "sampled"]
    xy = systems.move(sites[["x", "y"]].to_numpy(float), earlier.summary["crs"], geometry.crs)
    _check_same_unit(earlier, settings.name, settings.target.unit)
    return pd.DataFrame(
        {
            "place": f"round {earlier.summary['round']}, site " + sites["site_id"],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "value": sites.get(settings.name, np.nan),
            "id": sites["unit_id"].fillna("") if np.isnan(xy).all() else "",
        }
    )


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
