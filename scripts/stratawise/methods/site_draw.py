"""The draw of a round's sites, in its first wave and in later ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.geometry import Ground
from stratawise.frame.unit_file import Units, in_memory
from stratawise.selection.draw_constants import DRAW_CONSTANTS, PARTS_OF_A_CELL
from stratawise.selection.sites import draw_key, draw_sites

if TYPE_CHECKING:
    from stratawise.selection.candidates import CandidateUnits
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
        units: Units,
        strata: StrataTable,
        reserves: float,
        seed: int,
        ground: Ground | None = None,
    ) -> pd.DataFrame:
        """Return the primary sites and the reserves, with the columns of `sample.csv`."""
        return draw_sites(in_memory(units), strata, self.scheme, reserves, seed, ground)

    def later_waves(
        self, first: "FirstWave", requests: Sequence["WaveRequest"]
    ) -> list[pd.DataFrame]:
        """Return the sample of each wave that follows the first."""
        return first.followed_by(requests)


@dataclass(frozen=True)
class SiteDrawByCandidates(SiteDraw):
    """The same draws, which on a large grid are made among candidates that stand in for it."""

    most_units: int
    """A grid of more units is large."""
    candidates: int
    fewest_candidates_per_site: int

    def constants(self) -> dict[str, int | float]:
        """Return the constants of the first version, and those of the candidates."""
        return DRAW_CONSTANTS | {
            "parts_of_a_cell": PARTS_OF_A_CELL,
            "most_units": self.most_units,
            "candidates": self.candidates,
            "fewest_candidates_per_site": self.fewest_candidates_per_site,
        }

    def first_wave(
        self,
        units: Units,
        strata: StrataTable,
        reserves: float,
        seed: int,
        ground: Ground | None = None,
    ) -> pd.DataFrame:
        """Return the primary sites and the reserves, with the columns of `sample.csv`."""
        if not self._is_large(units, ground):
            return super().first_wave(units, strata, reserves, seed, ground)
        key = draw_key(units, strata, self.scheme)
        candidates = self._candidates(units, strata, seed, key)
        sample = draw_sites(candidates.units, strata, self.scheme, reserves, seed, ground, key)
        return _with_probabilities(candidates.as_sample_of_frame(sample), strata)

    def later_waves(
        self, first: "FirstWave", requests: Sequence["WaveRequest"]
    ) -> list[pd.DataFrame]:
        """Return the sample of each later wave, which is drawn among the first one's candidates."""
        if not self._is_large(first.frame, first.ground):
            return super().later_waves(first, requests)
        # An adopted first wave has no seed of its own.
        seed = requests[0].seed if first.seed is None else first.seed
        candidates = self._candidates(first.frame, first.strata, seed, first.key)
        samples = replace(first, frame=candidates.units).followed_by(requests)
        return [
            _with_probabilities(
                candidates.as_sample_of_frame(sample), first.strata.assign(n=wave.n)
            )
            for sample, wave in zip(samples, requests, strict=True)
        ]

    def _is_large(self, units: Units, ground: Ground | None) -> bool:
        is_grid = ground is not None and ground.geometry.grid is not None
        return is_grid and len(units) > self.most_units

    def _candidates(
        self, units: Units, strata: StrataTable, seed: int, key: str
    ) -> "CandidateUnits":
        # This loads numba, which estimates do not need.
        from stratawise.selection.candidates import CandidateUnits, pick_in_strata

        fewest = self.fewest_candidates_per_site
        picks = pick_in_strata(units, strata, self.candidates, fewest, (seed, key))
        return CandidateUnits.of(units, picks)


def _with_probabilities(sample: pd.DataFrame, strata: StrataTable) -> pd.DataFrame:
    """Return the sample with its inclusion probabilities, from the true areas of the strata."""
    stratum = strata.rows_of(sample["stratum"])
    # A reserve has the probability of the sample that ends with it.
    sample_size = np.maximum(sample["order"], strata.n[stratum])
    return sample.assign(inclusion_probability=sample_size / strata.size[stratum])
