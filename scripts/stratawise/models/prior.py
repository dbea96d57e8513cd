"""A target's prior points, with their covariates and an account of those left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
import shapely

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.config.inputs import Prior
from stratawise.config.stages import FitSettings, Sources
from stratawise.errors import StratawiseError, listing
from stratawise.files.conditions import rows_where
from stratawise.files.measurement_units import canonical, split_header
from stratawise.files.reader import read_table
from stratawise.files.table import Dialect, Table, folded
from stratawise.frame import crs as systems
from stratawise.frame.geometry import Geometry
from stratawise.frame.positions import into_frame, table_places
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import as_classes, coordinates, is_categorical
from stratawise.models.prior_values import prior_values, wanted_headers

_DEPTH = re.compile(
    r"depth|horizon|layer|tiefe|profondeur|diepte|(^|_)(top|bottom|upper|lower|from|to)(_|$)|hzdep"
)


@dataclass(frozen=True)
class PriorPoints:
    """`table` holds x, y and the variables asked for; `unit_rows` the points' units in a list."""

    table: pd.DataFrame
    values: Floats
    unit_rows: Ints | None
    left_out: list[dict[str, str]]
    notes: list[str]


@dataclass(frozen=True)
class FinishedRound:
    """The summary and the observations of an earlier round."""

    summary: dict[str, Any]
    sites: pd.DataFrame


def read_prior(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], variables: list[str]
) -> PriorPoints:
    source, name = settings.sources.prior, settings.name
    assert source is not None
    if (given := [one.summary["round"] for one in rounds]) != source.rounds:
        text = f"needs the results of these rounds in order, but got {listing(given) or 'none'}."
        raise StratawiseError(text, key="prior.rounds")
    variables = [variable for variable in variables if variable not in ("x", "y")]
    notes: list[str] = []
    parts = [_from_round(settings, frame.geometry, one) for one in rounds]
    own_columns = pd.DataFrame()
    if source.path:
        wanted = [source.x or "x", source.y or "y", *wanted_headers(settings), *variables]
        table = read_table(
            Path(source.path),
            wanted,
            Dialect.of(source, "prior"),
            source.path,
            limits.PRIOR_POINTS,
        )
        table = _kept(table, source)
        parts.insert(0, _from_file(settings, table, source, frame.geometry, notes))
        table = table.only(np.isin(np.arange(len(table)), parts[0].index))
        if not settings.measured:
            _check_depths(table, parts[0])
        if source.covariates_from == "columns":
            own_columns = _columns(table, frame, variables)
    points = pd.concat(parts, ignore_index=True)
    unit_rows = None if frame.geometry.grid else _units_of(points, frame)
    covariates = _from_frame(settings.sources, frame, points, variables, unit_rows)
    for variable in own_columns:
        merged = pd.concat([own_columns[variable], covariates[variable][len(own_columns) :]])
        is_class = is_categorical(own_columns[variable])
        covariates[variable] = as_classes(merged.astype(object)) if is_class else merged.to_numpy()
    reasons = np.full(len(points), "", object)
    for variable in variables[::-1]:
        where = "no value" if variable in own_columns else "the frame has no data there"
        reasons[covariates[variable].isna()] = f"{where} for {variable}"
    if frame.geometry.extent and unit_rows is None:
        reasons[points["x"].isna() | points["y"].isna()] = "no coordinates"
    elif unit_rows is not None:
        reasons[points["x"].isna() & (unit_rows < 0)] = "neither coordinates nor a unit's id"
    measured = points["value"].notna().to_numpy()
    if 2 * (reasons[measured] != "").sum() > measured.sum():
        common = pd.Series(reasons[measured & (reasons != "")]).mode()[0]
        raise StratawiseError(
            f"most points cannot be used ({common}). Check `prior.crs`, or take the covariates "
            "from the file with `prior.covariates_from: columns`.",
            source.path,
            key="prior",
        )
    said = points.get("reason", pd.Series("", points.index)).fillna("")
    reasons[~measured] = said.replace("", f"no value for {name}")[~measured]
    used = reasons == ""
    left_out = [
        {"place": place, "reason": reason}
        for place, reason in zip(points["place"][~used], reasons[~used], strict=True)
    ]
    table_used = pd.concat([points[["x", "y"]], covariates], axis=1)[used]
    rows_used = None if unit_rows is None else unit_rows[used]
    return PriorPoints(table_used, points["value"].to_numpy()[used], rows_used, left_out, notes)


def _kept(table: Table, source: Prior) -> Table:
    if not source.keep:
        return table
    keep = rows_where(table, source.keep, "prior.keep")
    if not keep.any():
        raise table.error(f"no row meets `{source.keep}`. Change `prior.keep`.")
    return table.only(keep)


def _check_depths(table: Table, points: pd.DataFrame) -> None:
    """Points at one place are averaged, which the layers of a profile must not be."""
    placed = points["x"].notna()
    points = points[points["value"].notna() & (placed | (points["id"] != ""))]
    places = points.groupby(["x", "y"] if placed.any() else "id", dropna=False).ngroup()
    for column, header in enumerate(table.headers):
        if not _DEPTH.search(folded(header)):
            continue
        depths = pd.Series(table.labels(column))[points.index]
        if (mixed := depths.groupby(places).transform("nunique") > 1).any():
            first = int(mixed.idxmax())
            name = split_header(header)[0]
            name = name if name.isidentifier() else f"`{name}`"
            value = depths[first] if depths[first].isdigit() else f'"{depths[first]}"'
            raise table.error(
                f'shares its place with a row of another "{header}", and layers are not averaged. '
                f"Give the target a `depth`, or choose one: `prior.keep: {name} == {value}`.",
                first,
            )


def _from_file(
    settings: FitSettings, table: Table, source: Prior, geometry: Geometry, notes: list[str]
) -> pd.DataFrame:
    notes += table.notes
    xy, own = table_places(settings.sources, table, source, "prior")
    if xy is None and not (source.id and geometry.grid is None):
        table.column("x", "prior.x")
    if xy is None or not np.isfinite(xy).all(axis=1).any():
        xy = np.full((len(table), 2), np.nan)
    elif geometry.extent:
        xy = into_frame(xy, own, geometry, table, "prior")
    ids = table.labels(table.column(source.id, "prior.id")) if source.id else ""
    points = pd.DataFrame(
        {
            "place": [table.cite(k) for k in range(len(table))],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "id": ids,
        }
    )
    places = points.groupby(["x", "y", "id"], dropna=False, sort=False).ngroup().to_numpy()
    found = prior_values(settings, table, places, notes)
    return points.iloc[found.rows].assign(value=found.values, reason=found.reasons)


def _from_round(settings: FitSettings, geometry: Geometry, earlier: FinishedRound) -> pd.DataFrame:
    name, unit, summary, round_name = (
        settings.name,
        settings.target.unit,
        earlier.summary,
        earlier.summary["round"],
    )
    if summary["provisional"] or (earlier.sites["role"] == "composite").any():
        cause = "still awaits results" if summary["provisional"] else "has only composite samples"
        raise StratawiseError(
            f'round "{round_name}" {cause}. Take it off the list.', key="prior.rounds"
        )
    sites = earlier.sites[earlier.sites["status"] == "sampled"]
    xy = systems.move(sites[["x", "y"]].to_numpy(float), summary["crs"], geometry.crs)
    if name in summary["units"] and canonical(summary["units"][name] or "") != canonical(
        unit or ""
    ):
        raise StratawiseError(
            f'round "{round_name}" measured {name} in {summary["units"][name]}. '
            f"Use that as `targets.{name}.unit`.",
            key="prior.rounds",
        )
    return pd.DataFrame(
        {
            "place": f"round {round_name}, site " + sites["site_id"],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "value": sites.get(name, np.nan),
            "id": sites["unit_id"].fillna("") if np.isnan(xy).all() else "",
        }
    )


def _columns(table: Table, frame: StoredFrame, variables: list[str]) -> pd.DataFrame:
    """The file's own covariates, as classes where the frame has classes."""
    columns: dict[str, Any] = {}
    for variable in variables:
        column = table.column(variable, "prior.covariates_from")
        if is_categorical(frame.column(variable, "trend", tile=0)):
            found, text = table.measurements(column), table.labels(column)
            plain = not found.problems and not any(cell[:1] == "0" != cell for cell in text)
            cells = found.values if plain else [None if table.is_missing(c) else c for c in text]
            columns[variable] = as_classes(cells)
        else:
            columns[variable] = table.numbers(column)
    return pd.DataFrame(columns)


def _units_of(points: pd.DataFrame, frame: StoredFrame) -> Ints:
    """The unit of each point, by its id or its place, or -1. Fills in missing coordinates."""
    polygons = "geometry" in frame.columns
    units = frame.read([("frame.table", "geometry")] if polygons else [])
    rows = pd.Index(units["unit_id"].astype(str)).get_indexer(pd.Index(points["id"]))
    placed = np.flatnonzero((rows < 0) & points[["x", "y"]].notna().all(axis=1))
    if frame.geometry.extent and len(placed):
        xy = points[["x", "y"]].to_numpy()[placed]
        tree = scipy.spatial.KDTree(coordinates(units, "prior"))
        distance, nearest = tree.query(xy)
        # A point belongs to a unit if it lies no further from it than that unit's neighbours do.
        reach = tree.query(tree.data[nearest], [min(4, len(units))])[0][:, 0]
        rows[placed] = np.where(distance <= reach, nearest, -1)
        if polygons:
            shapes = shapely.STRtree(shapely.from_wkb(units["geometry"]))
            point, shape = shapes.query(shapely.points(xy), predicate="intersects")
            rows[placed[point]] = shape
    unplaced = (rows >= 0) & points["x"].isna().to_numpy()
    points.loc[unplaced, ["x", "y"]] = units[["x", "y"]].to_numpy()[rows[unplaced]]
    return np.asarray(rows)


def _from_frame(
    sources: Sources,
    frame: StoredFrame,
    points: pd.DataFrame,
    variables: list[str],
    rows: Ints | None,
) -> pd.DataFrame:
    found = pd.DataFrame(index=points.index)
    from_layers = [name for name in variables if name in sources.layers]
    if from_layers:
        from stratawise.frame.layers import open_layers

        xy, geometry = points[["x", "y"]].to_numpy(), frame.geometry
        with open_layers(sources) as layers:
            for name, layer in layers.items():
                found[name] = layer.finish(layer.at_points(xy, geometry.crs, geometry.grid))
    if rows is not None and (listed := [name for name in variables if name not in from_layers]):
        units = frame.read([("trend", name) for name in listed])
        for name in listed:
            found[name] = units[name].reindex(rows).array
    return found
