"""A stratified sample that was drawn elsewhere, checked against the study's strata."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.inputs import Located
from stratawise.config.schema import Config
from stratawise.config.stages import Sources
from stratawise.errors import listing, raise_all, suggest
from stratawise.files.reader import read_table
from stratawise.files.table import Dialect, Table
from stratawise.frame.geometry import Ground
from stratawise.frame.positions import into_frame, table_places
from stratawise.frame.variables import PATCH
from stratawise.planning.draft import Draft
from stratawise.selection.schemes import SCHEMES


def adopt(config: Config, path: Path, draft: Draft) -> tuple[pd.DataFrame, list[str]]:
    """The file's sites in the form of a drawn sample, and warnings."""
    units, strata, geometry = draft.units, draft.strata.table, draft.ground.geometry
    dialect = Dialect.of(config.field, "field", one_of_many=True)
    table = read_table(path, ["site_id", "stratum", "x", "y", "unit_id"], dialect)
    if None in (columns := [table.find("site_id"), table.find("stratum")]):
        raise table.error(
            f"needs the columns site_id and stratum, and has {listing(table.headers)}. Rename them."
        )
    ids, names = (table.labels(column or 0) for column in columns)
    merged = {part: new for new, parts in config.strata.merge.items() for part in parts}
    if merged.keys() & set(names):
        raise table.error(
            "was drawn in strata that `strata.merge` joins, and merging would "
            "change its weights. Remove `merge`; `estimation.single_site` handles thin strata."
        )
    by_name = strata.set_index("stratum")
    repeated = pd.Series(ids).str.casefold().duplicated()
    problems = [] if len(table) > 1 else [table.error("a sample needs at least two sites.")]
    for k, (site, name) in enumerate(zip(ids, names, strict=True)):
        if not site or repeated[k]:
            problems.append(table.error(f'site_id "{site}" is empty or stands twice.', k))
        if name not in by_name.index:
            hint = suggest(name, by_name.index)
            problems.append(table.error(f'the study has no stratum "{name}". {hint}', k))
    raise_all(problems)
    xy, rows = _places(config, table, units, draft.ground)
    sites = pd.DataFrame({"site_id": ids, "x": xy[:, 0], "y": xy[:, 1], "stratum": names})
    sites.insert(
        1, "unit_id", [str(units["unit_id"].iloc[row]) if row >= 0 else None for row in rows]
    )
    sites.insert(4, "domain", sites["stratum"].map(by_name["domain"]))
    sites["role"] = _roles(table, names)
    primary = sites["role"] == "primary"
    sites["order"] = sites.sort_values("role", kind="stable").groupby("stratum").cumcount() + 1
    drawn = np.maximum(primary.groupby(sites["stratum"]).transform("sum"), sites["order"])
    sites["inclusion_probability"] = (
        drawn / draft.strata.size[draft.strata.rows_of(sites["stratum"])]
    )
    if PATCH in units:
        sites[PATCH] = units[PATCH].to_numpy()[rows]
    located = np.isfinite(xy).all(axis=1) & bool(geometry.extent)
    astray = located & ((rows < 0) | (units["stratum"].iloc[rows].to_numpy() != sites["stratum"]))
    if 2 * astray.sum() > len(sites):
        raise table.error(
            "most sites do not lie in the stratum that they name. Check that "
            "`strata` in the config are those that the sample was drawn in."
        )
    warnings = list(table.notes)
    without_replacement = not SCHEMES[config.selection.method].with_replacement
    if without_replacement and not geometry.grid and sites["unit_id"].dropna().duplicated().any():
        warnings.append(
            "Some adopted sites share a unit. If the sample was drawn with replacement, it needs "
            "`selection.method: random_with_replacement`."
        )
    if astray.any():
        warnings.append(
            f"Adopted site {listing(list(sites['site_id'][astray]))} lies outside the stratum that "
            "it names. It counts in the stratum named."
        )
    return sites, warnings


def _roles(table: Table, strata: list[str]) -> Any:
    """Primary or reserve. Primary sites of a stratum must have been equally likely."""
    column = table.find("role")
    words = np.array(table.text(column) if column is not None else [""] * len(table))
    roles = np.where(np.char.lower(words) == "reserve", "reserve", "primary")
    for name in ("inclusion_probability", "probability", "prob", "sampling_weight"):
        if (column := table.find(name)) is not None:
            stated = pd.Series(table.numbers(column))[roles == "primary"].groupby(pd.Series(strata))
            if (uneven := stated.max() > 1.01 * stated.min()).any():
                raise table.error(
                    f'"{table.headers[column]}" varies within stratum '
                    f"{uneven.idxmax()}. Only samples with equal probabilities in each stratum "
                    "can be adopted."
                )
    return roles


def _places(
    config: Config, table: Table, units: pd.DataFrame, ground: Ground
) -> tuple[Floats, Ints]:
    if (table.find("x") is None) != (table.find("y") is None):
        raise table.error("has only one of x and y. Give both or neither.")
    xy, own = table_places(
        Sources(crs=config.study.crs), table, Located(crs=config.field.crs), "field"
    )
    xy = np.full((len(table), 2), np.nan) if xy is None else xy
    xy = into_frame(xy, own, ground.geometry, table, "field")
    rows = ground.units_at(units, xy)
    if (column := table.find("unit_id")) is not None and not ground.geometry.grid:
        named = pd.Index(units["unit_id"].astype(str)).get_indexer(pd.Index(table.labels(column)))
        rows = np.where(named >= 0, named, rows)
        unplaced = (rows >= 0) & np.isnan(xy[:, 0])
        xy[unplaced] = units[["x", "y"]].to_numpy()[rows[unplaced]]
    return xy, rows
