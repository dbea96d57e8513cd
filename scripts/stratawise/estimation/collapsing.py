"""Strata joined for the variance, by what was known of them before any result came in."""

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints


def likeness(strata: StrataTable) -> tuple[Floats, Ints]:
    """What makes strata alike: their expected means, else their centres; and their domains."""
    domain = pd.factorize(strata.domains)[0]
    means = np.array(list(strata.means.values())).T
    if means.size and np.ptp(means, axis=0).any():
        return means / np.where(means.std(axis=0) > 0, means.std(axis=0), 1), domain
    centres = strata.table.reindex(columns=["centre_x", "centre_y"]).to_numpy(float)
    return centres if np.isfinite(centres).all() else np.arange(len(domain))[:, None], domain


def most_alike(stratum: int, candidates: Flags, traits: Floats, domain: Ints) -> int | None:
    """The candidate most like the stratum, from its own domain if that has one."""
    others = candidates & (np.arange(len(domain)) != stratum)
    if (others & (domain == domain[stratum])).any():
        others &= domain == domain[stratum]
    distance = np.where(others, np.sum((traits - traits[stratum]) ** 2, axis=1), np.inf)
    return int(np.argmin(distance)) if others.any() else None


def collapse(single: Flags, usable: Flags, traits: Floats, domain: Ints) -> Ints:
    """A group for each stratum, in which every one with a single site has company.

    The outermost is paired first, so that no far-flung pair is left over at the end
    (Cochran 1977, section 5A.12). An odd one joins the most similar usable stratum.
    """
    group, waiting = np.arange(len(domain)), single.copy()
    while waiting.any():
        distance = np.sum((traits - traits[waiting].mean(axis=0)) ** 2, axis=1)
        stratum = int(np.argmax(np.where(waiting, distance, -1)))
        waiting[stratum] = False
        at_home = waiting & (domain == domain[stratum])
        partner = most_alike(stratum, at_home if at_home.any() else usable, traits, domain)
        if partner is not None:
            group[stratum], waiting[partner] = group[partner], False
    return group


def planned_groups(strata: StrataTable, finite: bool) -> Ints:
    """Variance groups: strata that are planned with one site are paired beforehand."""
    census = (strata.n >= strata.size) & finite
    return collapse((strata.n == 1) & ~census, ~census, *likeness(strata))
