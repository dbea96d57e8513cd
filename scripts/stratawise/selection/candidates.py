"""The first phase of the draw from a large frame: candidates, among which the sites are drawn.

A stratum of area A gets m candidates, and a unit of area a is expected among them m a / A times.
Each candidate then has the chance n / m of being one of the n sites. So the unit is expected
n a / A times in the sample, exactly as if the whole frame had been drawn from.

Sealed plans are checked by running this again, so its results for given input must never change.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats
from stratawise.frame.unit_file import Units, pieces, units_at_rows
from stratawise.frame.variables import SHARE, shares_of, unit_rows
from stratawise.selection.pivotal import stream
from stratawise.selection.placement import StreamKeys
from stratawise.selection.thinning import Picks, Piece, group_sizes, thin


@dataclass(frozen=True)
class CandidateUnits:
    """Units picked from a large frame. Their `cell_share` is the area that each stands for."""

    units: pd.DataFrame
    own_shares: Floats | None
    """The share of its cell that each really covers, or None if the frame has only whole cells."""

    @classmethod
    def of(cls, units: Units, picks: Picks) -> "CandidateUnits":
        """Return the picked units."""
        picked = units_at_rows(units, picks.rows).reset_index(drop=True)
        own_shares = picked[SHARE].to_numpy() if SHARE in picked else None
        return cls(picked.assign(**{SHARE: picks.area}), own_shares)

    def as_sample_of_frame(self, sample: pd.DataFrame) -> pd.DataFrame:
        """Return a sample of the candidates, with the sites' own shares of their cells."""
        if self.own_shares is None:
            return sample.drop(columns=SHARE)
        return sample.assign(**{SHARE: self.own_shares[unit_rows(self.units, sample)]})


def pick_in_strata(
    units: Units, strata: StrataTable, count: int, fewest_per_site: int, keys: StreamKeys
) -> Picks:
    """Pick about `count` units, or more for a large sample, shared out as the sites are."""
    # A stratum of an adopted sample may have no site yet.
    sites = np.maximum(strata.n, 1)
    per_site = max(count // int(sites.sum()), fewest_per_site)
    counts = dict(enumerate((sites * per_site).tolist()))
    sizes = group_sizes(_strata_and_shares(units, strata))
    return thin(stream(*keys, "candidates"), _strata_and_shares(units, strata), sizes, counts)


def _strata_and_shares(units: Units, strata: StrataTable) -> Iterator[Piece]:
    for piece in pieces(units, ["stratum", SHARE]):
        yield strata.rows_of(piece["stratum"]), shares_of(piece)
