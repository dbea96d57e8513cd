"""Strata joined for the variance, by what was known of them before any result came in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Likeness:
    """What makes strata alike: `traits` has a row for each stratum, and `domain` a number."""

    traits: Floats
    domain: Ints

    @classmethod
    def of(cls, strata: StrataTable) -> "Likeness":
        """Take as the strata's traits their expected means, or their centres, or their order."""
        domain = pd.factorize(strata.domains)[0]
        means = np.array(list(strata.means.values())).T
        if means.size and np.ptp(means, axis=0).any():
            deviations = means.std(axis=0)
            return cls(means / np.where(deviations > 0, deviations, 1), domain)
        centres = strata.table.reindex(columns=["centre_x", "centre_y"]).to_numpy(float)
        if np.isfinite(centres).all():
            return cls(centres, domain)
        return cls(np.arange(len(domain))[:, None], domain)

    def in_domain_of(self, stratum: int) -> Flags:
        """Return which strata lie in the same domain as this one."""
        return np.asarray(self.domain == self.domain[stratum])

    def most_alike(self, stratum: int, candidates: Flags) -> int | None:
        """Return the candidate most like the stratum, from its own domain if that has one."""
        others = candidates & (np.arange(len(self.domain)) != stratum)
        if not others.any():
            return None
        if (others & self.in_domain_of(stratum)).any():
            others &= self.in_domain_of(stratum)
        distance = np.sum((self.traits - self.traits[stratum]) ** 2, axis=1)
        return int(np.argmin(np.where(others, distance, np.inf)))

    def collapse(self, is_single: Flags, is_usable: Flags) -> Ints:
        """Return a group for each stratum, in which every one with a single site has company.

        The outermost is paired first, so that no far-flung pair is left over at the end
        (Cochran 1977, section 5A.12). An odd one joins the most similar usable stratum.
        """
        group = np.arange(len(self.domain))
        unpaired = is_single.copy()
        while unpaired.any():
            centre = self.traits[unpaired].mean(axis=0)
            distance = np.sum((self.traits - centre) ** 2, axis=1)
            outermost = int(np.argmax(np.where(unpaired, distance, -1)))
            unpaired[outermost] = False
            candidates = unpaired & self.in_domain_of(outermost)
            partner = self.most_alike(outermost, candidates if candidates.any() else is_usable)
            if partner is not None:
                group[outermost] = group[partner]
                unpaired[partner] = False
        return group


def planned_groups(strata: StrataTable, finite: bool) -> Ints:
    """Return each stratum's variance group. Strata planned with one site are paired beforehand."""
    is_census = (strata.n >= strata.size) & finite
    return Likeness.of(strata).collapse((strata.n == 1) & ~is_census, ~is_census)
