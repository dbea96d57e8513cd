"""The sample of a design, and the fingerprint of that design.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

import hashlib
import json
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints, members
from stratawise.errors import StratawiseError
from stratawise.frame.geometry import Ground
from stratawise.frame.unit_file import UnitFile, Units, pieces
from stratawise.frame.variables import PATCH, SHARE
from stratawise.selection.balance import BALANCE, MARGIN
from stratawise.selection.draw_constants import FEWEST_RESERVES
from stratawise.selection.schemes import SCHEMES, Scheme

# With its letter, an id of at most five digits fits a GPS unit.
_MOST_ID_DIGITS = 5
# Numbers are padded with zeros, so that ids sort as they count.
_FEWEST_ID_DIGITS = 3


def draw_sites(
    units: pd.DataFrame,
    strata: StrataTable,
    method: str,
    reserves: float,
    seed: int,
    ground: Ground | None = None,
    key: str | None = None,
) -> pd.DataFrame:
    """Return the primary and reserve sites of a design, with the columns of `sample.csv`.

    `key` is the design's draw key. It must be given if the units only stand in for its frame.
    """
    stratum_rows = members(strata.rows_of(units["stratum"]), len(strata))
    keys = (seed, key or draw_key(units, strata, method))
    scheme = SCHEMES[method]
    sites = sites_by_stratum(units, stratum_rows, strata.n, scheme, reserves, keys, ground)
    return site_table(sites, strata, scheme)


def sites_by_stratum(
    units: pd.DataFrame,
    stratum_rows: list[Ints],
    n: Ints,
    scheme: Scheme,
    reserves: float,
    keys: tuple[object, ...],
    ground: Ground | None,
) -> list[pd.DataFrame]:
    """Return for each stratum the rows of `units` of its primary sites, and then of its reserves.

    The random streams are made from the `keys` and the number of the stratum.
    """
    # These load numba, which the other users of this module do not need.
    from stratawise.selection.across_strata import draw_balanced
    from stratawise.selection.in_stratum import draw_in_stratum, with_reserves

    if ground is not None and ground.geometry.grid is None:
        # A list of units has no cells to place sites in.
        ground = None
    spread_on = spread_columns(units)
    reserve_counts = [reserve_count(reserves, count) for count in n]
    if scheme.balanced:
        primary = draw_balanced(units, stratum_rows, spread_on, n, keys, ground)
        return [
            with_reserves(units, rows, primary[h], reserve_counts[h], (*keys, h), ground)
            for h, rows in enumerate(stratum_rows)
        ]
    return [
        draw_in_stratum(
            units, rows, spread_on, scheme, int(n[h]), reserve_counts[h], (*keys, h), ground
        )
        for h, rows in enumerate(stratum_rows)
    ]


def reserve_count(reserves: float, n: int) -> int:
    """Return the number of reserves for n sites. `reserves` is that number, or a share of n."""
    if 0 < reserves < 1:
        return max(math.ceil(reserves * n), FEWEST_RESERVES)
    return int(reserves)


def spread_columns(units: Units) -> list[str]:
    """Return the names of the columns in which a sample is spread: by default, x and y."""
    return [name for name in units if name.startswith("spread_")] or ["x", "y"]


def part_columns(units: Units) -> list[str]:
    """Return the names of the columns that say which part of its cell a unit is, if any."""
    return [name for name in (SHARE, PATCH) if name in units]


def site_table(
    stratum_sites: list[pd.DataFrame],
    strata: StrataTable,
    scheme: Scheme,
    taken_ids: Collection[str] = (),
) -> pd.DataFrame:
    """Return the sites of all strata with the columns of `sample.csv`, the primary ones first.

    The ids follow on from those that are taken.
    """
    counts = [len(sites) for sites in stratum_sites]
    stratum = np.repeat(np.arange(len(counts)), counts)
    order = np.concatenate([np.arange(count) + 1 for count in counts])
    is_reserve = order > strata.n[stratum]
    rows = np.argsort(is_reserve, kind="stable")
    sites = pd.concat([sites for sites in stratum_sites if len(sites)]).take(rows)

    reserve_ids = _new_ids("X", int(is_reserve.sum()), taken_ids)
    primary_ids = _new_ids("S", len(rows) - len(reserve_ids), taken_ids)
    sample = pd.DataFrame(
        {
            "site_id": primary_ids + reserve_ids,
            **{name: sites[name].array for name in ("unit_id", "x", "y")},
            "domain": strata.domains[stratum[rows]].tolist(),
            "stratum": strata.names[stratum[rows]].tolist(),
            "role": np.where(is_reserve[rows], "reserve", "primary"),
            "order": order[rows],
            **{name: sites[name].array for name in ("inclusion_probability", *part_columns(sites))},
        }
    )
    if scheme.bulked:
        composite_ids = _new_ids("C", int(strata.n.max()), taken_ids)
        composite_by_order = dict(enumerate(composite_ids, 1))
        sample["composite"] = [composite_by_order.get(order) for order in sample["order"]]
    return sample


def _new_ids(letter: str, count: int, taken_ids: Collection[str]) -> list[str]:
    """Return ids such as S001, numbered on from the highest that is taken with this letter.

    They fit a GPS unit, and no spreadsheet reads them as a number, a date or money.
    """
    pattern = rf"(?i){letter}\W?(\d{{1,{_MOST_ID_DIGITS}}})"
    matches = (re.fullmatch(pattern, taken_id) for taken_id in taken_ids)
    highest_taken = max((int(match[1]) for match in matches if match), default=0)
    last = highest_taken + count
    if last >= 10**_MOST_ID_DIGITS:
        raise StratawiseError(
            f"{count:,} are too many to name. Ask for fewer.", key="selection.reserves"
        )
    digits = max(len(str(last)), _FEWEST_ID_DIGITS)
    return [f"{letter}{number:0{digits}d}" for number in range(highest_taken + 1, last + 1)]


def draw_key(units: Units, strata: StrataTable, method: str) -> str:
    """Return a digest of all that the draw depends on besides its seed.

    It enters the random stream, so different designs drawn with one seed are independent. Numbers
    enter it in little-endian types of fixed size, so that every machine gets the same digest.
    """
    columns = [strata.table[name].tolist() for name in ("domain", "stratum", "size", "n")]
    strata_as_text = [list(map(str, row)) for row in zip(*columns, strict=True)]
    heading = json.dumps([method, strata_as_text])
    known_keys = units.digests if isinstance(units, UnitFile) else {}
    if heading not in known_keys:
        digest = hashlib.sha256(heading.encode())
        for content in _unit_bytes(units, strata):
            digest.update(content)
        known_keys[heading] = digest.hexdigest()
    return known_keys[heading]


def _unit_bytes(units: Units, strata: StrataTable) -> Iterator[bytes | memoryview]:
    """Yield what a draw uses of the units, column by column."""
    for ids in _column(units, "unit_id"):
        if pd.api.types.is_integer_dtype(ids):
            yield np.ascontiguousarray(ids, "<i8").data
        else:
            yield json.dumps(ids.tolist()).encode()
    for names in _column(units, "stratum"):
        yield np.ascontiguousarray(strata.rows_of(names), "<i4").data

    places = dict.fromkeys(["x", "y", *spread_columns(units), *part_columns(units)])
    for name in places:
        for values in _column(units, name):
            yield np.ascontiguousarray(values.fillna(0), "<f8").data
    for name in (name for name in units if name.startswith(BALANCE)):
        for values in _column(units, name):
            yield np.ascontiguousarray(values, "<f8").data

    # The classes of all maps are numbered through, as in `Balance`. Each piece knows all of them.
    first_number = 0
    for name in (name for name in units if name.startswith(MARGIN)):
        for values in _column(units, name):
            classes = values.astype("category").cat
            yield np.ascontiguousarray(first_number + classes.codes.to_numpy(np.int64), "<f8").data
        first_number += len(classes.categories)


def _column(units: Units, name: str) -> Iterator[pd.Series]:
    return (piece[name] for piece in pieces(units, [name]))


def fingerprint(key: str, strata: StrataTable, ground: Ground, protocol: dict[str, Any]) -> str:
    """Return a digest of the design: its draw key, its ground, its targets and its estimators."""
    grid = ground.geometry.grid
    ground_description: list[object] = []
    if grid is not None:
        shapes = (ground.boundary, ground.excluded, *ground.patches)
        corners = [shapely.get_coordinates(shape).tolist() for shape in shapes]
        ground_description = [grid.cell_width, grid.cell_height, corners]
    design = [key, ground_description, protocol, strata.estimator_columns()]
    return hashlib.sha256(json.dumps(design, sort_keys=True).encode()).hexdigest()
