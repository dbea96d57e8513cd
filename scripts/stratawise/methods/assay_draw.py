"""The draw of the sites whose soil also goes to the lab."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.methods.blinding import random_keys
from stratawise.records.site_columns import ASSAY

# A share times its sites can miss a whole number by rounding, which must not add an assay.
_ROUNDING = 1e-9
# So many hexadecimal digits of a key fit a float exactly.
_KEY_DIGITS = 13


@dataclass(frozen=True)
class RandomAssays:
    """A simple random sample of each stratum's primary sites."""

    def marked(self, sites: pd.DataFrame, shares: pd.Series, seed: int) -> pd.DataFrame:
        """Return the sites with the column `assay`. `shares` has each stratum's, by its name.

        Nobody knows how many reserves will be used, so each is marked with that chance.
        """
        keys = random_keys(sites, seed, "assays")
        share = sites["stratum"].map(shares).astype(float)
        in_random_order = sites.loc[keys.sort_values().index].groupby(["stratum", "role"])
        rank = in_random_order.cumcount().reindex(sites.index)
        count = in_random_order["site_id"].transform("size").reindex(sites.index)
        uniform = keys.map(lambda key: int(key[:_KEY_DIGITS], 16) / 16**_KEY_DIGITS)
        is_drawn = rank < np.ceil(share * count - _ROUNDING)
        return sites.assign(**{ASSAY: is_drawn.where(sites["role"] == "primary", uniform < share)})
