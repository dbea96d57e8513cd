"""The draw of a round's sites, in its first wave and in later ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.geometry import Ground
from stratawise.selection.draw_constants import DRAW_CONSTANTS
from stratawise.selection.sites import draw_sites

if TYPE_CHECKING:
    from stratawise.selection.later_waves import FirstWave, WaveRequest


@dataclass(frozen=True)
class SiteDraw:
    """The draws of the package `selection`, under one of its schemes."""

    scheme: str

    def constants(self) -> dict[str, int | float]:
        """Return the constants that the compiled loops have built in."""
        return dict(DRAW_CONSTANTS)

    def first_wave(
        self,
        units: pd.DataFrame,
        strata: StrataTable,
        reserves: float,
        seed: int,
        ground: Ground | None = None,
    ) -> pd.DataFrame:
        """Return the primary sites and the reserves, with the columns of `sample.csv`."""
        return draw_sites(units, strata, self.scheme, reserves, seed, ground)

    def later_waves(
        self, first: "FirstWave", requests: Sequence["WaveRequest"]
    ) -> list[pd.DataFrame]:
        """Return the sample of each wave that follows the first."""
        return first.followed_by(requests)
