"""The sites of a round's later waves.

A later wave of a spread sample favours the gaps between the earlier sites. That needs the real
history of the round and others that its design might have given, as `gaps` explains. So every wave
is drawn for all histories, of which the real one is always the first.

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
from stratawise.frame.unit_file import Units, in_memory
from stratawise.frame.variables import unit_rows
from stratawise.selection import gaps
from stratawise.selection.draw_constants import CANDIDATES_PER_SITE, HISTORIES
from stratawise.selection.draws import inclusion_probabilities, local_pivotal_unequal
from stratawise.selection.in_stratum import area_of, draw_in_stratum, random_sites, with_reserves
from stratawise.selection.pivotal import stream
from stratawise.selection.placement import StreamKeys
from stratawise.selection.schemes import Scheme
from stratawise.selection.sites import reserve_count, site_table, sites_by_stratum, spread_columns

# Each stratum's primary sites so far, with the rows of their units as the index.
History = list[pd.DataFrame]


@dataclass(frozen=True)
class WaveRequest:
    """What a later wave is drawn from."""

    seed: int
    # The number of further sites in each stratum.
    n: Sequence[int]
    # A number per stratum, or a share of its further sites.
    reserves: float
    # The ids of the earlier reserves that were used.
    used: Sequence[str] = ()


@dataclass(frozen=True)
class FirstWave:
    """A round's sealed sample, with the design from which later waves are drawn."""

    frame: Units
    strata: StrataTable
    scheme: Scheme
    # None for a list of units.
    ground: Ground | None
    sites: pd.DataFrame
    # The design's draw key.
    key: str
    # A sample that was adopted, and not drawn here, has no design to draw other histories from.
    drawn: bool
    # The first wave's own seed, which also picks the candidates of a large frame.
    seed: int | None = None

    @cached_property
    def units(self) -> pd.DataFrame:
        """The whole frame, in memory."""
        return in_memory(self.frame)

    def followed_by(self, waves: Sequence[WaveRequest]) -> list[pd.DataFrame]:
        """Return the sample of each of these waves, with the columns of `sample.csv`."""
        samples = [self.sites]
        histories = self._first_histories(waves[0].seed)
        for number, wave in enumerate(waves, 2):
            earlier = pd.concat(samples, ignore_index=True)
            taken_rows = self._taken_rows(earlier, wave.used)
            # For each stratum, its further primary sites in each history.
            further = []
            stratum_sites = []
            for h, n in enumerate(wave.n):
                keys = (wave.seed, self.key, "wave", number, h)
                further.append(self._further_sites(h, n, histories, taken_rows, keys))
                primary = further[h][0]
                stratum_sites.append(
                    self._with_reserves(h, primary, wave.reserves, taken_rows, keys)
                )
            strata = self.strata.assign(n=wave.n)
            samples.append(site_table(stratum_sites, strata, self.scheme, _ids_in(earlier)))
            histories = _extended(histories, further)
        return samples[1:]

    @cached_property
    def _stratum_rows(self) -> list[Ints]:
        """The rows of each stratum's units."""
        return members(self.strata.rows_of(self.units["stratum"]), len(self.strata))

    @cached_property
    def _spread_on(self) -> list[str]:
        """The columns in which the sample is spread."""
        return spread_columns(self.units)

    @property
    def _finite(self) -> bool:
        """Whether a unit can be sampled only once."""
        return self.scheme.is_finite(continuous=self.ground is not None)

    def _points(self, sites: pd.DataFrame) -> Floats:
        """Return the sites' coordinates in the space in which the sample is spread."""
        return np.column_stack([sites[name].to_numpy(float) for name in self._spread_on])

    def _taken_rows(self, earlier: pd.DataFrame, used_reserves: Sequence[str]) -> Ints:
        """Return the rows of the units that the real earlier waves have used up."""
        if not self._finite:
            return np.empty(0, int)
        is_taken = (earlier["role"] == "primary") | earlier["site_id"].isin(used_reserves)
        return unit_rows(self.units, earlier[is_taken])

    def _available_rows(self, h: int, taken_rows: Ints) -> Ints:
        """Return the rows of the units of stratum h that can still be drawn."""
        rows = self._stratum_rows[h]
        return np.setdiff1d(rows, taken_rows) if self._finite else rows

    def _first_histories(self, seed: int) -> list[History]:
        """Return the real first wave, and then others that its design might have given.

        There are none unless the first wave is a spread sample that was drawn here.
        """
        if not (self.drawn and self.scheme.spread):
            return []
        primary = self.sites[self.sites["role"] == "primary"]
        real_sites = self.units.iloc[unit_rows(self.units, primary)]
        real_sites = real_sites.assign(x=primary["x"].to_numpy(), y=primary["y"].to_numpy())
        real_history = [
            real_sites[(primary["stratum"] == name).to_numpy()] for name in self.strata.names
        ]
        other_histories = [
            sites_by_stratum(
                self.units,
                self._stratum_rows,
                self.strata.n,
                self.scheme,
                reserves=0,
                keys=(seed, self.key, "history", k),
                ground=self.ground,
            )
            for k in range(1, HISTORIES)
        ]
        return [real_history, *other_histories]

    def _further_sites(
        self, h: int, n: int, histories: list[History], taken_rows: Ints, keys: StreamKeys
    ) -> list[pd.DataFrame]:
        """Return n further primary sites of stratum h for each history, the real one first."""
        if not n:
            no_sites = self.units.iloc[:0]
            return [no_sites] * max(len(histories), 1)
        taken_by_history = [taken_rows]
        taken_by_history += [history[h].index.to_numpy() for history in histories[1:]]
        if histories:
            total_sites = len(histories[0][h]) + n
            if gaps.has_gaps(self._finite, total_sites, len(self._stratum_rows[h])):
                return self._draw_in_gaps(h, n, histories, taken_by_history, keys)
        return self._draw_afresh(h, n, taken_by_history, keys)

    def _draw_afresh(
        self, h: int, n: int, taken_by_history: list[Ints], keys: StreamKeys
    ) -> list[pd.DataFrame]:
        """Return for each history n sites of stratum h, wherever the earlier ones may lie."""
        spread_on = self._spread_on
        has_coordinates = self.units[spread_on].iloc[:1].notna().all(axis=None)
        scheme = self.scheme if has_coordinates else replace(self.scheme, spread=False)
        samples = []
        for k, taken_rows in enumerate(taken_by_history):
            rows = self._available_rows(h, taken_rows)
            samples.append(
                draw_in_stratum(self.units, rows, spread_on, scheme, n, 0, (*keys, k), self.ground)
            )
        return samples

    def _draw_in_gaps(
        self,
        h: int,
        n: int,
        histories: list[History],
        taken_by_history: list[Ints],
        keys: StreamKeys,
    ) -> list[pd.DataFrame]:
        """Return for each history n sites of stratum h that favour the gaps of that history."""
        rows = self._stratum_rows[h]
        candidates = random_sites(self.units, rows, n * CANDIDATES_PER_SITE, keys, self.ground)
        points = self._points(candidates)
        sites_of_stratum = []
        sites_of_all_strata = []
        for history in histories:
            sites_of_stratum.append(self._points(history[h]))
            sites_of_all_strata.append(np.vstack([self._points(sites) for sites in history]))
        probabilities = gaps.gap_probabilities(
            gaps.squared_distances(points, sites_of_stratum),
            gaps.squared_distances(points, sites_of_all_strata),
            earlier=len(histories[0][h]),
            further=n,
        )

        state = stream(*keys, "gaps")
        samples = []
        for probability, taken_rows in zip(probabilities.T, taken_by_history, strict=True):
            sites = candidates.iloc[local_pivotal_unequal(state, points, probability).units]
            if self._finite:
                new_rows = gaps.without_repeats(state, sites.index.to_numpy(), taken_rows, rows)
                sites = self.units.iloc[new_rows]
            samples.append(sites)
        return samples

    def _with_reserves(
        self, h: int, primary: pd.DataFrame, reserves: float, taken_rows: Ints, keys: StreamKeys
    ) -> pd.DataFrame:
        """Return a wave's sites in stratum h and their reserves, with `inclusion_probability`."""
        n = len(primary)
        if not n:
            return primary
        available = self._available_rows(h, taken_rows)
        count = reserve_count(reserves, n)
        sites = with_reserves(self.units, available, primary, count, keys, self.ground)
        # Over all that the earlier waves might have been, every unit had its chance.
        whole_area = area_of(self.units, self._stratum_rows[h])
        probability = inclusion_probabilities(len(sites), n, whole_area)
        return sites.assign(inclusion_probability=probability)


def _ids_in(sample: pd.DataFrame) -> list[str]:
    """Return the ids of a sample's sites, and of its composites if it has any."""
    ids = list(sample["site_id"])
    if "composite" in sample:
        ids += list(sample["composite"].dropna())
    return ids


def _extended(histories: list[History], further: list[list[pd.DataFrame]]) -> list[History]:
    """Return the histories with a wave added: `further[h][k]` is for stratum h of history k."""
    extended = []
    for k, history in enumerate(histories):
        extended.append([pd.concat([sites, further[h][k]]) for h, sites in enumerate(history)])
    return extended
