"""The sites of a round's later waves.

Sealed waves are checked by running this again, so its results for given input must never change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints, members
from stratawise.frame.geometry import Ground
from stratawise.frame.variables import unit_rows
from stratawise.selection import gaps
from stratawise.selection.draws import local_pivotal_unequal
from stratawise.selection.in_stratum import area_of, draw_in_stratum, random_sites, with_reserves
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import Scheme
from stratawise.selection.sites import reserve_count, site_table, sites_by_stratum, spread_columns

# Each stratum's primary sites so far, with the rows of their units as the index.
History = list[pd.DataFrame]


@dataclass(frozen=True)
class WaveRequest:
    """`n` has each stratum's sites, and `used` the ids of the earlier reserves that were used."""

    seed: int
    n: Sequence[int]
    reserves: float
    used: Sequence[str] = ()


@dataclass(frozen=True)
class FirstWave:
    """`key` is its draw key. One that was not `drawn` here has no design to draw others from."""

    units: pd.DataFrame
    strata: StrataTable
    scheme: Scheme
    ground: Ground | None
    sites: pd.DataFrame
    key: str
    drawn: bool

    @cached_property
    def _groups(self) -> list[Ints]:
        return members(self.strata.rows_of(self.units["stratum"]), len(self.strata))

    @property
    def _finite(self) -> bool:
        return self.scheme.is_finite(self.ground is not None)

    def _points(self, sites: pd.DataFrame) -> Floats:
        return np.asarray(sites[spread_columns(self.units)], float)

    def followed_by(self, waves: Sequence[WaveRequest]) -> list[pd.DataFrame]:
        """The sample of each of these waves."""
        samples, histories = [self.sites], self._histories(waves[0].seed)
        for number, wave in enumerate(waves, 2):
            earlier = pd.concat(samples, ignore_index=True)
            counts = (earlier["role"] == "primary") | earlier["site_id"].isin(wave.used)
            taken = unit_rows(self.units, earlier[counts]) if self._finite else np.empty(0, int)
            keys = wave.seed, self.key, "wave", number
            further = [self._further(h, n, histories, taken, keys) for h, n in enumerate(wave.n)]
            parts = [
                self._with_reserves(h, own[0], wave.reserves, taken, keys)
                for h, own in enumerate(further)
            ]
            ids = [*earlier["site_id"], *earlier.get("composite", pd.Series()).dropna()]
            samples.append(site_table(parts, self.strata.assign(n=wave.n), self.scheme, ids))
            histories = [
                [pd.concat([sites, further[h][k]]) for h, sites in enumerate(history)]
                for k, history in enumerate(histories)
            ]
        return samples[1:]

    def _histories(self, seed: int) -> list[History]:
        """The real first wave, and then others that its design might have given."""
        if not (self.drawn and self.scheme.spread):
            return []
        primary = self.sites[self.sites["role"] == "primary"]
        real = self.units.iloc[unit_rows(self.units, primary)]
        real = real.assign(x=primary["x"].to_numpy(), y=primary["y"].to_numpy())
        design = self.units, self._groups, self.strata.n, self.scheme, 0
        return [[real[(primary["stratum"] == name).to_numpy()] for name in self.strata.names]] + [
            sites_by_stratum(*design, (seed, self.key, "history", k), self.ground)
            for k in range(1, gaps.HISTORIES)
        ]

    def _further(
        self, h: int, n: int, histories: list[History], taken: Ints, keys: tuple[object, ...]
    ) -> list[pd.DataFrame]:
        """A stratum's new primary sites in each history, the real one first."""
        rows, units, keys = self._groups[h], self.units, (*keys, h)
        if not n:
            return [units.iloc[:0]] * max(len(histories), 1)
        out = [taken, *(history[h].index.to_numpy() for history in histories[1:])]
        earlier = len(histories[0][h]) if histories else 0
        if not (histories and gaps.has_gaps(self._finite, earlier + n, len(rows))):
            located = units[spread_columns(units)].iloc[:1].notna().all(axis=None)
            plain = replace(self.scheme, spread=self.scheme.spread and located)
            free = [np.setdiff1d(rows, own) if self._finite else rows for own in out]
            return [
                draw_in_stratum(
                    units, own, spread_columns(units), plain, (n, 0), (*keys, k), self.ground
                )
                for k, own in enumerate(free)
            ]
        candidates = random_sites(units, rows, n * gaps.CANDIDATES_PER_SITE, keys, self.ground)
        points = self._points(candidates)
        near = [self._points(history[h]) for history in histories]
        every = [np.vstack([self._points(sites) for sites in history]) for history in histories]
        to_own, to_any = (gaps.squared_distances(points, sites) for sites in (near, every))
        found, state = [], stream(*keys, "gaps")
        for k, probability in enumerate(gaps.gap_probabilities(to_own, to_any, earlier, n).T):
            sites = candidates.iloc[local_pivotal_unequal(state, points, probability).units]
            if self._finite:
                sites = units.iloc[
                    gaps.without_repeats(state, sites.index.to_numpy(), out[k], rows)
                ]
            found.append(sites)
        return found

    def _with_reserves(
        self, h: int, primary: pd.DataFrame, reserves: float, taken: Ints, keys: tuple[object, ...]
    ) -> pd.DataFrame:
        if not (n := len(primary)):
            return primary
        rows, spare = self._groups[h], reserve_count(reserves, n)
        free = np.setdiff1d(rows, taken) if self._finite else rows
        sites = with_reserves(self.units, free, primary, spare, (*keys, h), self.ground)
        # Over all that the earlier waves might have been, every unit had its chance.
        expected = np.maximum(np.arange(len(sites)) + 1, n) / area_of(self.units, rows)
        return sites.assign(inclusion_probability=expected)
