"""`select`: the sample of a design."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.api.arguments import checked_allocation, checked_strata
from stratawise.config.choices import Selection
from stratawise.config.load import validate_section
from stratawise.errors import StratawiseError
from stratawise.frame.variables import SHARE, numeric
from stratawise.methods.catalogue import newest
from stratawise.methods.site_draw import SiteDraw
from stratawise.models.population import Population
from stratawise.planning.balancing_columns import balancing_columns
from stratawise.selection.schemes import SCHEMES


def select(
    units: pd.DataFrame,
    strata: pd.Series,
    allocation: pd.DataFrame,
    *,
    seed: int,
    method: str = "local_pivotal",
    reserves: float = 0,
    balance: Sequence[str] | None = None,
    margins: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the sample, with the columns of `sample.csv`. `unit_id` is the index of `units`.

    `balance` and `margins` name columns of `units`, for `method="balanced"`. The sample then has
    further columns, which `estimate` needs. If `allocation` has a column `assays`, so many sites of
    each stratum are drawn for the lab, and marked in the column `assay`.

    >>> units = pd.DataFrame({"x": range(40), "y": 0, "soil": ["peat"] * 10 + ["sand"] * 30})
    >>> strata = stratify(units, method="none")
    >>> table = allocate(units, strata, n=8)
    >>> sample = select(units, strata, table, seed=1, method="balanced", margins=["soil"])
    >>> units["soil"][sample["unit_id"]].value_counts().to_dict()
    {'sand': 6, 'peat': 2}
    """
    keys = {"method": method, "reserves": reserves, "balance": balance, "margins": margins}
    settings = validate_section(Selection, keys, "select")
    scheme = SCHEMES[method]
    is_ground = SHARE in units
    classes = checked_strata(units, strata)
    table = checked_allocation(allocation)
    _check_sizes(table, classes, units_may_repeat=scheme.with_replacement or is_ground)

    if scheme.spread:
        frame = pd.DataFrame({axis: numeric(units, axis, "units") for axis in ("x", "y")})
    else:
        frame = units.reindex(columns=["x", "y"]).reset_index(drop=True)
    frame = frame.assign(unit_id=np.arange(len(units)), stratum=classes)
    if is_ground:
        frame[SHARE] = numeric(units, SHARE, "units")
    population = Population.of(units.reset_index(drop=True), {}, continuous=is_ground)
    balancing = balancing_columns(population, settings)

    draw: SiteDraw = newest("draw", method).functions
    sites = draw.first_wave(frame.join(balancing), StrataTable(table), settings.reserves, seed)
    assay_shares = StrataTable(table).assay_shares
    if assay_shares is not None:
        sites = newest("assay_draw", "random").functions.marked(sites, assay_shares, seed)
    sites = sites.join(balancing, on="unit_id")
    return sites.assign(unit_id=units.index[sites["unit_id"]])


def _check_sizes(table: pd.DataFrame, strata: pd.Categorical, units_may_repeat: bool) -> None:
    """Stop unless an allocation is one for these strata of the units, and can be drawn."""
    sizes = pd.Series(strata).value_counts()
    has_same_names = set(table["stratum"]) == set(sizes.index)
    if not has_same_names or (table["stratum"].map(sizes) != table["size"]).any():
        text = "its strata or their sizes are not those of `strata`."
        raise StratawiseError(text, key="allocation")
    is_overdrawn = not units_may_repeat and (table["n"] > table["size"]).any()
    if is_overdrawn or (table["n"] < 1).any():
        text = "every n must lie between 1 and its stratum's size."
        raise StratawiseError(text, key="allocation")
