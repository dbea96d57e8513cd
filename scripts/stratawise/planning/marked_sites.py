"""The last step of a draw, for the studies whose targets need one."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.errors import StratawiseError
from stratawise.methods.catalogue import MethodVersion


def marked_sites(
    sites: pd.DataFrame, methods: Mapping[str, MethodVersion[Any]], seed: int, strata: StrataTable
) -> pd.DataFrame:
    """Return a wave's sites with its assays marked, and with ids that hide a map under test.

    `methods` are the study's, by role. Every wave has the share of assays that the `strata` have.
    """
    if "blinding" in methods:
        sites = methods["blinding"].functions.blinded(sites, seed)
    if "assay_draw" in methods:
        shares = strata.assay_shares
        if shares is None:
            raise StratawiseError("the plan has a sensor, but its strata have no assays.")
        sites = methods["assay_draw"].functions.marked(sites, shares, seed)
    return sites
