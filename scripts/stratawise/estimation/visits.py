"""From what became of each site in the field to a weighted sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints
from stratawise.errors import listing
from stratawise.estimation.protocol import CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.sample import Sample
from stratawise.estimation.thin_strata import sizes_without_empty_strata, variance_groups
from stratawise.methods.variance import SiteSpread


@dataclass(frozen=True)
class Visits:
    """What became of the sites of a sample.

    `stratum` has rows of the table of strata. `probability` is that of being a primary site, also
    for a reserve. `points` are the places in the space that the sample was spread over.
    `balance` has the variables that it was balanced on, in the `balanced_share` of its sites.
    """

    stratum: Ints
    probability: Floats
    primary: Flags
    status: NDArray[np.str_]
    points: Floats | None = None
    balance: Floats | None = None
    balanced_share: float = 1.0

    @classmethod
    def of(cls, sites: pd.DataFrame, strata: StrataTable, points: Floats | None) -> "Visits":
        """Return the visits in a table with the columns of `sample.csv`, and a status."""
        stratum = strata.rows_of(sites["stratum"])
        n = np.maximum(strata.n[stratum], 1)
        # A reserve's stated probability is that of the sample which ends with it.
        as_primary = sites["inclusion_probability"] * n / np.maximum(sites["order"], n)
        return cls(
            stratum=stratum,
            probability=as_primary.to_numpy(float),
            primary=(sites["role"] == "primary").to_numpy(),
            status=np.asarray(sites["status"], str),
            points=points,
        )


@dataclass(frozen=True)
class _Tally:
    """How many sites of each stratum had each outcome."""

    sampled: Ints
    with_result: Ints
    outside: Ints
    unknown: Ints

    @property
    def is_empty(self) -> Flags:
        """The strata with no result, but for those whose sites all lay outside the population."""
        all_outside = (self.outside > 0) & (self.sampled + self.unknown == 0)
        return np.asarray((self.with_result == 0) & ~all_outside)


def realised_sample(
    strata: StrataTable,
    visits: Visits,
    values: Floats,
    protocol: SurveyProtocol,
    rules_key: str = "estimation",
) -> Sample:
    """Return the sites' weights and variance estimators, from their probabilities and statuses.

    An unreachable site is missing at random in its stratum: the others take over its weight. A
    site outside the population keeps its weight and lowers the estimated area. With points, the
    local variance is offered too. `rules_key` is where errors tell the user to declare a rule.
    """

    def count(flags: Flags) -> Ints:
        return np.bincount(visits.stratum[flags], minlength=len(strata))

    is_outside = visits.status == "outside"
    is_sampled = visits.status == "sampled"
    has_result = is_sampled & ~np.isnan(values)
    tally = _Tally(
        sampled=count(is_sampled),
        with_result=count(has_result),
        outside=count(is_outside),
        unknown=count(np.isin(visits.status, ["unreachable", "pending"])),
    )
    empty = tally.is_empty
    size, notes = sizes_without_empty_strata(
        strata, empty, tally.with_result > 0, protocol.estimation, rules_key
    )
    notes += _vacant_strata_notes(strata, (tally.with_result == 0) & ~empty)

    used = np.flatnonzero((has_result | is_outside) & ~empty[visits.stratum])
    stratum = visits.stratum[used]
    inside = has_result[used]
    counted = np.where(empty, 0, tally.with_result + tally.outside)
    relative_weight = _relative_weights(visits.probability[used], stratum, counted)
    inside_share, outside_share = _shares_per_site(tally, strata.n, size, protocol.finite)
    site_share = np.where(inside, inside_share[stratum], outside_share[stratum])
    weight = size[stratum] * site_share * relative_weight

    is_census = protocol.finite & (counted >= size) & ~empty
    groups = variance_groups(strata, counted, is_census, protocol, rules_key)
    site_group = groups.of_stratum[stratum]
    correction = groups.finite_correction(counted, size, protocol.finite)
    variance = protocol.methods.variance
    # Composites are simulated site by site too, and their variance is the classical one.
    classical = variance.functions if protocol.scheme.bulked else variance.or_beside(CLASSICAL)
    estimators = {CLASSICAL: classical.estimator(site_group, correction)}
    if visits.points is not None:
        # Losses and reserves are random, not spread, so that part takes the classical variance.
        primary_kept = count((has_result | is_outside) & visits.primary)
        spread_share = primary_kept**2 / np.maximum(strata.n * counted, 1)
        spread = SiteSpread(
            points=visits.points[used],
            neighbours=protocol.estimation.neighbours,
            spread_share=np.where(groups.has_one_stratum, spread_share, 0),
            balance=None if visits.balance is None else visits.balance[used] * weight[:, None],
            balanced_share=visits.balanced_share,
        )
        estimators[LOCAL] = variance.or_beside(LOCAL).estimator(site_group, correction, spread)

    return Sample(
        protocol=protocol,
        sites=used,
        stratum=stratum,
        weight=weight,
        relative_weight=relative_weight,
        inside=inside,
        values=np.where(inside, values[used], 0),
        estimators=estimators,
        lone_groups=groups.is_lone,
        empty_strata=empty,
        growth=np.maximum(size / strata.size, 1),
        notes=notes + groups.notes,
    )


def _vacant_strata_notes(strata: StrataTable, is_vacant: Flags) -> list[str]:
    if not is_vacant.any():
        return []
    return [
        f"all sites of stratum {listing(strata.names[is_vacant])} lay outside the population, so "
        "the whole stratum is taken to lie outside. Totals are lower by its area."
    ]


def _relative_weights(probability: Floats, stratum: Ints, counted: Ints) -> Floats:
    """Return each site's inverse inclusion probability, over the mean of those in its stratum."""
    inverse = 1 / probability
    mean_inverse = np.bincount(stratum, inverse, len(counted)) / np.maximum(counted, 1)
    return np.asarray(inverse / mean_inverse[stratum])


def _shares_per_site(
    tally: _Tally, planned: Ints, size: Floats, finite: bool
) -> tuple[Floats, Floats]:
    """Return the share of each stratum that one result stands for, and that one outside site does.

    A crew that goes on until it has its sites always ends on one inside the population. That one
    must not count towards the share that is inside (Haldane 1945).
    """
    visited = tally.sampled + tally.outside
    ran_out_of_units = finite & (visited >= size)
    stopped_at_quota = (tally.sampled == planned) & (tally.sampled > 1) & ~ran_out_of_units
    share_inside = (tally.sampled - stopped_at_quota) / np.maximum(visited - stopped_at_quota, 1)
    per_result = share_inside / np.maximum(tally.with_result, 1)
    per_outside_site = (1 - share_inside) / np.maximum(tally.outside, 1)
    return per_result, per_outside_site
