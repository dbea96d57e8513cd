"""The declared rules for strata that are left with one result, or with none."""

from dataclasses import dataclass

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.collapsing import Likeness, planned_groups
from stratawise.estimation.protocol import SurveyProtocol


def sizes_without_empty_strata(
    strata: StrataTable, is_empty: Flags, has_result: Flags, settings: Estimation, rules_key: str
) -> tuple[Floats, list[str]]:
    """Return the strata's sizes after the rule for those without a result, and notes on that."""
    if is_empty.any() and not settings.empty_stratum:
        raise StratawiseError(
            f"stratum {listing(strata.names[is_empty])} has no result. Add results for it, "
            f"or declare `{rules_key}.empty_stratum`: `merge` lets the most similar "
            "stratum stand for it, and `exclude` takes it out of the population."
        )
    size = strata.size.copy()
    notes = []
    for stratum in np.flatnonzero(is_empty):
        share = size[stratum] / strata.size.sum()
        subject = f"stratum {strata.names[stratum]} ({share:.1%} of the frame)"
        if settings.empty_stratum == "merge":
            host = _host_stratum(strata, int(stratum), has_result, rules_key)
            size[host] += size[stratum]
            notes.append(
                f"{subject} has no result, and {strata.names[host]} stands for it. "
                "The intervals do not cover the bias that this may cause."
            )
        else:
            notes.append(
                f"{subject} has no result, and is left out. Means and totals are for the rest "
                "alone."
            )
        size[stratum] = 0
    return size, notes


def _host_stratum(strata: StrataTable, empty: int, has_result: Flags, rules_key: str) -> int:
    """Return the stratum of the same domain that is to stand for an empty one."""
    likeness = Likeness.of(strata)
    host = likeness.most_alike(empty, has_result & likeness.in_domain_of(empty))
    if host is None:
        raise StratawiseError(
            f"domain {strata.domains[empty]} has no result at all, so nothing can stand for "
            f"stratum {strata.names[empty]}. Add results, or declare "
            f"`{rules_key}.empty_stratum: exclude`."
        )
    return host


@dataclass(frozen=True)
class VarianceGroups:
    """The groups of strata within which the variance is estimated.

    A group has the number of one of its strata. `is_lone` marks those with a single site.
    """

    of_stratum: Ints
    is_lone: Flags
    notes: list[str]

    @property
    def has_one_stratum(self) -> Flags:
        """The groups that are one stratum alone."""
        return np.asarray(np.bincount(self.of_stratum, minlength=len(self.of_stratum)) == 1)

    def finite_correction(self, sites: Ints, size: Floats, finite: bool) -> Floats:
        """Return each group's factor 1 - n / N, from the sites and the sizes of the strata."""
        group_sites = np.bincount(self.of_stratum, sites, len(size))
        group_size = np.bincount(self.of_stratum, size, len(size))
        sampling_fraction = group_sites / np.maximum(group_size, 1)
        return np.maximum(1 - finite * sampling_fraction, 0)


def variance_groups(
    strata: StrataTable, sites: Ints, is_census: Flags, protocol: SurveyProtocol, rules_key: str
) -> VarianceGroups:
    """Return the groups that were planned, changed by the rule for strata with one result."""
    stratum_count = len(strata)
    rule = protocol.estimation.single_site
    if strata.groups is not None:
        group = strata.groups
    elif rule:
        group = np.arange(stratum_count)
    else:
        group = planned_groups(strata, protocol.finite)

    sites_in_group = np.bincount(group, sites, stratum_count)[group]
    is_single = (sites_in_group == 1) & (sites == 1) & ~is_census
    notes = []
    if is_single.any():
        names = listing(strata.names[is_single])
        if not rule:
            raise StratawiseError(
                f"stratum {names} has one result, which gives no variance. Add results, or declare "
                f"`{rules_key}.single_site`: `collapse` joins it with the most similar stratum for "
                "the variance, `centre` measures it from the overall mean, and `average` gives it "
                "the mean variance of the others."
            )
        note = f"stratum {names} has one result; its variance follows `{rule}`"
        if rule == "collapse":
            partner = Likeness.of(strata).collapse(is_single, (sites > 0) & ~is_census)
            group = np.where(is_single, group[partner], group)
            is_partner = np.isin(group, group[is_single]) & ~is_single
            if is_partner.any():
                note += f", with {listing(strata.names[is_partner])}"
        notes.append(f"{note}.")

    has_one_site = np.bincount(group, sites, stratum_count) == 1
    has_census = np.bincount(group, is_census, stratum_count) > 0
    return VarianceGroups(group, has_one_site & ~has_census, notes)
