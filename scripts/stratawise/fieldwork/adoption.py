"""Take over a stratified sample that was drawn elsewhere, checked against the study's strata."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.arrays import Flags, Floats, Ints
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
from stratawise.records.site_columns import ASSAY
from stratawise.selection.schemes import SCHEMES

_PROBABILITY_HEADERS = ("inclusion_probability", "probability", "prob", "sampling_weight")
# Probabilities within this ratio of each other count as equal, since files hold them rounded.
_EQUAL_PROBABILITY_RATIO = 1.01
ASSAY_MARKS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x"), True),
    **dict.fromkeys(("no", "n", "false", "0", ""), False),
}


def adopt(config: Config, path: Path, draft: Draft) -> tuple[pd.DataFrame, list[str]]:
    """Return the sites of a file in the form of a drawn sample, and warnings about them."""
    dialect = Dialect.of(config.field, "field", one_of_many=True)
    table = read_table(path, ["site_id", "stratum", "x", "y", "unit_id"], dialect)
    site_ids, stratum_names = _read_sites_and_strata(table)
    _refuse_merged_strata(config, table, stratum_names)
    strata = draft.strata.table.set_index("stratum")
    _check_rows(table, site_ids, stratum_names, strata.index)

    xy = _read_places(config, table, draft.ground)
    units = draft.ground.units_around(draft.units, xy)
    xy, unit_rows = _locate_sites(table, xy, units, draft.ground)
    sites = pd.DataFrame(
        {
            "site_id": site_ids,
            "unit_id": [str(units["unit_id"].iloc[row]) if row >= 0 else None for row in unit_rows],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "domain": pd.Series(stratum_names).map(strata["domain"]),
            "stratum": stratum_names,
            "role": _read_roles(table),
        }
    )
    _require_equal_probabilities(table, sites)
    # Sorting by role puts a stratum's primary sites before its reserves.
    sites["order"] = sites.sort_values("role", kind="stable").groupby("stratum").cumcount() + 1
    sites["inclusion_probability"] = _inclusion_probabilities(sites, draft)
    if any(target.sensor for target in config.targets.values()):
        sites[ASSAY] = _read_assay_marks(table)
    if PATCH in units:
        sites[PATCH] = units[PATCH].to_numpy()[unit_rows]

    _require_mapped_classes(config, table, unit_rows)
    misplaced = _outside_named_stratum(sites, units, unit_rows, draft.ground)
    if 2 * misplaced.sum() > len(sites):
        raise table.error(
            "most sites do not lie in the stratum that they name. Check that "
            "`strata` in the config are those that the sample was drawn in."
        )
    return sites, [*table.notes, *_sample_warnings(config, sites, misplaced, draft)]


def _read_sites_and_strata(table: Table) -> tuple[list[str], list[str]]:
    """Return the id and the stratum of each row."""
    id_column = table.find("site_id")
    stratum_column = table.find("stratum")
    if id_column is None or stratum_column is None:
        raise table.error(
            f"needs the columns site_id and stratum, and has {listing(table.headers)}. Rename them."
        )
    return table.labels(id_column), table.labels(stratum_column)


def _refuse_merged_strata(config: Config, table: Table, stratum_names: list[str]) -> None:
    merged = {part for parts in config.strata.merge.values() for part in parts}
    if merged.intersection(stratum_names):
        raise table.error(
            "was drawn in strata that `strata.merge` joins, and merging would "
            "change its weights. Remove `merge`; `estimation.single_site` handles thin strata."
        )


def _check_rows(
    table: Table, site_ids: list[str], stratum_names: list[str], known_strata: pd.Index
) -> None:
    """Require two sites or more, each with an id of its own and a stratum of the study."""
    problems = []
    if len(table) < 2:
        problems.append(table.error("a sample needs at least two sites."))
    repeated = pd.Series(site_ids).str.casefold().duplicated()
    for row, (site, stratum) in enumerate(zip(site_ids, stratum_names, strict=True)):
        if not site or repeated[row]:
            problems.append(table.error(f'site_id "{site}" is empty or stands twice.', row))
        if stratum not in known_strata:
            hint = suggest(stratum, known_strata)
            problems.append(table.error(f'the study has no stratum "{stratum}". {hint}', row))
    raise_all(problems)


def _read_places(config: Config, table: Table, ground: Ground) -> Floats:
    """Return each site's x and y in the frame's system. Unknown coordinates are NaN."""
    if (table.find("x") is None) != (table.find("y") is None):
        raise table.error("has only one of x and y. Give both or neither.")
    sources = Sources(crs=config.study.crs)
    xy, file_crs = table_places(sources, table, Located(crs=config.field.crs), "field")
    if xy is None:
        xy = np.full((len(table), 2), np.nan)
    return into_frame(xy, file_crs, ground.geometry, table, "field")


def _locate_sites(
    table: Table, xy: Floats, units: pd.DataFrame, ground: Ground
) -> tuple[Floats, Ints]:
    """Return each site's x and y, and the row of its unit, which is negative if it is unknown.

    In a frame that is a list, a site's `unit_id` comes before its coordinates, and supplies them
    where they are missing.
    """
    unit_rows = ground.units_at(units, xy)

    unit_column = table.find("unit_id")
    if unit_column is not None and not ground.geometry.grid:
        unit_ids = pd.Index(units["unit_id"].astype(str))
        named_rows = unit_ids.get_indexer(pd.Index(table.labels(unit_column)))
        unit_rows = np.where(named_rows >= 0, named_rows, unit_rows)
        without_xy = (unit_rows >= 0) & np.isnan(xy[:, 0])
        xy[without_xy] = units[["x", "y"]].to_numpy()[unit_rows[without_xy]]
    return xy, unit_rows


def _require_mapped_classes(config: Config, table: Table, unit_rows: Ints) -> None:
    """Refuse a site off the frame if a map is under test, since the map's class there is needed."""
    maps = [target.map for target in config.targets.values() if target.map]
    if maps and (unit_rows < 0).any():
        raise table.error(
            f"the site has no place on the frame, and so no class in {maps[0]}. Give every site "
            "its x and y, or in a list its unit_id.",
            int(np.argmax(unit_rows < 0)),
        )


def _read_assay_marks(table: Table) -> Flags:
    """Return the sites that the column `assay` marks as drawn for the lab."""
    column = table.find(ASSAY)
    if column is None:
        raise table.error(
            "needs a column `assay`, since a target has a `sensor`. Write yes at the sites that "
            "were drawn at random for the lab, and no at the others."
        )
    words = [word.casefold() for word in table.labels(column)]
    unclear = [row for row, word in enumerate(words) if word not in ASSAY_MARKS]
    raise_all([table.cell_error(column, row, "is neither yes nor no.") for row in unclear])
    marks = np.array([ASSAY_MARKS[word] for word in words])
    if not marks.any():
        raise table.error("marks no site in its column `assay`. Write yes at those for the lab.")
    return marks


def _read_roles(table: Table) -> NDArray[np.str_]:
    """Return "reserve" for each row whose column `role` says so, and "primary" for the others."""
    column = table.find("role")
    words = [""] * len(table) if column is None else table.text(column)
    return np.where(np.char.lower(np.array(words)) == "reserve", "reserve", "primary")


def _require_equal_probabilities(table: Table, sites: pd.DataFrame) -> None:
    """Refuse a file which says that the primary sites of a stratum were not equally likely."""
    for header in _PROBABILITY_HEADERS:
        column = table.find(header)
        if column is None:
            continue
        of_primary_sites = pd.Series(table.numbers(column))[sites["role"] == "primary"]
        by_stratum = of_primary_sites.groupby(sites["stratum"])
        is_unequal = by_stratum.max() > _EQUAL_PROBABILITY_RATIO * by_stratum.min()
        if is_unequal.any():
            raise table.error(
                f'"{table.headers[column]}" varies within stratum {is_unequal.idxmax()}. Only '
                "samples with equal probabilities in each stratum can be adopted."
            )


def _inclusion_probabilities(sites: pd.DataFrame, draft: Draft) -> pd.Series:
    """Return n / N for each site, where N is the size of its stratum.

    For a primary site, n is the number of primary sites in the stratum. For a reserve, it is the
    number of sites up to and including that reserve.
    """
    primary_count = (sites["role"] == "primary").groupby(sites["stratum"]).transform("sum")
    sample_size = np.maximum(primary_count, sites["order"])
    return sample_size / draft.strata.size[draft.strata.rows_of(sites["stratum"])]


def _outside_named_stratum(
    sites: pd.DataFrame, units: pd.DataFrame, unit_rows: Ints, ground: Ground
) -> Flags:
    """Mark the sites whose coordinates lie outside the frame, or in another stratum."""
    if not ground.geometry.extent:
        return np.zeros(len(sites), bool)
    located = np.isfinite(sites[["x", "y"]].to_numpy()).all(axis=1)
    actual_strata = units["stratum"].iloc[unit_rows].to_numpy()
    elsewhere = (unit_rows < 0) | (actual_strata != sites["stratum"])
    return np.asarray(located & elsewhere)


def _sample_warnings(
    config: Config, sites: pd.DataFrame, misplaced: Flags, draft: Draft
) -> list[str]:
    """Return warnings about sites that share a unit of a list, or lie in the wrong stratum."""
    warnings = []
    with_replacement = SCHEMES[config.selection.method].with_replacement
    shares_units = sites["unit_id"].dropna().duplicated().any()
    if shares_units and not with_replacement and not draft.ground.geometry.grid:
        warnings.append(
            "Some adopted sites share a unit. If the sample was drawn with replacement, it needs "
            "`selection.method: random_with_replacement`."
        )
    if ASSAY in sites:
        warnings.append(
            "The assays came with the adopted sample, and are taken to be a random choice within "
            "each stratum. If they were picked, say for their spectra, the mean may be biased."
        )
    if misplaced.any():
        warnings.append(
            f"Adopted site {listing(sites['site_id'][misplaced])} lies outside the stratum that "
            "it names. It counts in the stratum named."
        )
    return warnings
