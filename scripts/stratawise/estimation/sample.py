"""A stratified sample as it came back from the field: its weights and its variance."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints, Numbers
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.collapsing import collapse, likeness, most_alike, planned_groups
from stratawise.estimation.protocol import CALIBRATED, CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.variance import VarianceEstimator, local_contrasts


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
        """From a table with the columns of `sample.csv`, and a status."""
        stratum = strata.rows_of(sites["stratum"])
        n = np.maximum(strata.n[stratum], 1)
        as_primary = sites["inclusion_probability"] * n / np.maximum(sites["order"], n)
        primary, status = sites["role"] == "primary", np.asarray(sites["status"], str)
        return cls(stratum, as_primary.to_numpy(float), primary.to_numpy(), status, points)


@dataclass(frozen=True)
class Variance:
    value: Numbers
    df: Numbers


@dataclass(frozen=True)
class Sample:
    """The sites that count for one target: those with a result, and those outside the population.

    `sites` are their rows in the table they came from. `lone` marks the groups with one site,
    and `empty` the strata with no result. `borrowed` is the factor by which a stratum has grown
    to stand for empty ones. `relative` is a site's inverse probability over its stratum's mean.
    In simulations, `values` has a column for each population.
    """

    sites: Ints
    stratum: Ints
    weight: Floats
    inside: Flags
    values: Floats
    estimators: dict[str, VarianceEstimator]
    lone: Flags
    settings: Estimation
    notes: list[str]
    empty: Flags
    borrowed: Floats
    relative: Floats

    def unmerged(self) -> "Sample":
        """With each stratum standing for itself alone."""
        return replace(self, weight=self.weight / self.borrowed[self.stratum])

    def calibrated(self, factors: Floats | None) -> "Sample":
        """With the local variance also offered under a design's factors, one for each stratum."""
        if factors is None or LOCAL not in self.estimators:
            return self
        calibrated = replace(self.estimators[LOCAL], calibration=factors)
        return replace(self, estimators=self.estimators | {CALIBRATED: calibrated})

    def skewness(self, terms: Floats, amounts: Floats) -> Numbers:
        """Of the sum of these terms: its third cumulant over its classical variance to the 3/2.

        Two sites show no skewness. If no weighted value among the `amounts` is negative, their
        group gets that of a gamma distribution, 2 s⁴ / mean, where s⁴ is three times too large.
        """
        plain, columns = self.estimators[CLASSICAL], terms.reshape(len(terms), -1)
        n, amounts = plain.counts[:, None], amounts.reshape(columns.shape)
        deviations = columns - (plain.sums(columns) / np.maximum(n, 1))[plain.group]
        squared = deviations * deviations
        second = plain.sums(squared) * n / np.maximum(n - 1, 1)
        third = plain.sums(squared * deviations) * n**2 / np.maximum((n - 1) * (n - 2), 1)
        if (n == 2).any():
            total = plain.sums(amounts)
            positive = (total > 0) & (amounts >= 0).all(axis=0)
            third = np.where(
                n == 2, positive * 2 * second**2 / 3 / np.where(positive, total, 1), third
            )
        correction = plain.correction[:, None]
        variance = np.sum(correction * second, axis=0)
        varies = variance > (1e-12 * np.abs(amounts).sum(axis=0)) ** 2
        found = (
            varies * np.sum(correction**2 * third, axis=0) / np.where(varies, variance, 1) ** 1.5
        )
        return np.reshape(np.clip(found, -1, 1), terms.shape[1:])[()]

    def variance(self, terms: Floats, scope: Flags, method: str) -> Variance:
        """Of the sum of these weighted terms, which concern the sites in the scope."""
        estimator = self.estimators[method]
        columns = terms.reshape(len(terms), -1)
        if np.ptp(self.relative) > 1e-9:
            # A stratum's weights add up to its size in any sample, which takes out their variance.
            means = pd.DataFrame(columns).groupby(self.stratum).transform("mean").to_numpy()
            columns = columns - (self.relative[:, None] - 1) * means
        parts, shape = estimator.components(columns), terms.shape[1:]
        # Rounding errors would decide the degrees of freedom, and differ between machines.
        parts[parts < (1e-12 * np.abs(columns).sum(axis=0)) ** 2] = 0
        groups = np.unique(estimator.group[scope])
        sampled = estimator.correction[groups] > 0
        if scope.sum() < 2 and sampled.any():
            return Variance(*np.full((2, *shape), np.nan))
        if (lone := groups[self.lone[groups]]).size:
            others = int(sampled.sum()) - len(lone)
            if self.settings.single_site == "average" and others:
                parts *= 1 + len(lone) / others
            else:
                totals = columns[[np.argmax(estimator.group == group) for group in lone]]
                parts[lone] = estimator.correction[lone, None] * totals**2
        # Units of a census add no variance, and so no degrees of freedom.
        free = (scope & (estimator.correction[estimator.group] > 0)).sum() - sampled.sum()
        df = np.full(parts.shape[1], float(free))
        if method != CLASSICAL or self.settings.degrees_of_freedom == "satterthwaite":
            df = np.minimum(estimator.satterthwaite(parts), df)
        return Variance(*np.reshape([parts.sum(axis=0), np.maximum(df, 1)], (2, *shape)))


def realised_sample(
    strata: StrataTable,
    visits: Visits,
    values: Floats,
    protocol: SurveyProtocol,
    rules_key: str = "estimation",
) -> Sample:
    """Weights and variance estimators, from the inclusion probabilities and the statuses.

    An unreachable site is missing at random in its stratum: the others take over its weight. A
    site outside the population keeps its weight and lowers the estimated area. With points,
    the local variance is offered too.
    """
    stratum, settings, finite = visits.stratum, protocol.estimation, protocol.finite
    outside, sampled = visits.status == "outside", visits.status == "sampled"
    measured = sampled & ~np.isnan(values)

    def per_stratum(flags: Flags) -> Ints:
        return np.bincount(stratum[flags], minlength=len(strata))

    entered, beyond, results = per_stratum(sampled), per_stratum(outside), per_stratum(measured)
    unknown = per_stratum(np.isin(visits.status, ["unreachable", "pending"]))
    empty = (results == 0) & ((entered + unknown > 0) | (beyond == 0))
    size, notes = _without_empty(strata, empty, results > 0, settings, rules_key)
    if (vacant := (results == 0) & ~empty).any():
        notes.append(
            f"all sites of stratum {listing(strata.names[vacant])} lay outside the "
            "population, so the whole stratum is taken to lie outside. Totals are lower by its "
            "area."
        )
    used = np.flatnonzero((measured | outside) & ~empty[stratum])
    counted = np.where(empty, 0, results + beyond)
    # A crew that goes on until it has its sites always ends on one inside, which must not count
    # towards the share that is inside (Haldane 1945).
    last = (entered == strata.n) & (entered > 1) & ((entered + beyond < size) | (not finite))
    within = (entered - last) / np.maximum(entered + beyond - last, 1)
    shares = within / np.maximum(results, 1), (1 - within) / np.maximum(beyond, 1)
    inverse = 1 / visits.probability[used]
    mean_inverse = np.bincount(stratum[used], inverse, len(size)) / np.maximum(counted, 1)
    relative = inverse / mean_inverse[stratum[used]]
    weight = (size[stratum] * np.where(measured, shares[0][stratum], shares[1][stratum]))[used]
    census = finite & (counted >= size) & ~empty
    group, lone = _groups(strata, counted, census, settings, finite, rules_key, notes)
    fraction = np.bincount(group, counted, len(size)) / np.maximum(
        np.bincount(group, size, len(size)), 1
    )
    classical = VarianceEstimator(group[stratum[used]], np.maximum(1 - finite * fraction, 0))
    estimators = {CLASSICAL: classical}
    if visits.points is not None:
        # Losses and reserves are random, not spread, so that part takes the classical variance.
        kept = per_stratum((measured | outside) & visits.primary)
        share = kept**2 / np.maximum(strata.n * counted, 1)
        share = np.where(np.bincount(group, minlength=len(size)) == 1, share, 0)
        contrasts = local_contrasts(visits.points[used], classical.group, settings.neighbours)
        estimators[LOCAL] = replace(classical, contrasts=contrasts, local_share=share)
        if visits.balance is not None:
            balance = visits.balance[used] * (weight * relative)[:, None]
            estimators[LOCAL] = replace(
                estimators[LOCAL], balance=balance, balanced_share=visits.balanced_share
            )
    observed = np.where(measured, values, 0)[used]
    borrowed = np.maximum(size / strata.size, 1)
    parts = used, stratum[used], weight * relative, measured[used], observed
    return Sample(*parts, estimators, lone, settings, notes, empty, borrowed, relative)


def _without_empty(
    strata: StrataTable, empty: Flags, measured: Flags, settings: Estimation, key: str
) -> tuple[Floats, list[str]]:
    """The strata's sizes after the rule for those without a result."""
    size, names, notes = strata.size.copy(), strata.names, []
    if empty.any() and not settings.empty_stratum:
        raise StratawiseError(
            f"stratum {listing(list(names[empty]))} has no result. Add results for it, "
            f"or declare `{key}.empty_stratum`: `merge` lets the most similar "
            "stratum stand for it, and `exclude` takes it out of the population."
        )
    for h in np.flatnonzero(empty):
        traits, domain = likeness(strata)
        share = f"{size[h] / strata.size.sum():.1%} of the frame"
        if settings.empty_stratum == "merge":
            host = most_alike(int(h), measured & (domain == domain[h]), traits, domain)
            if host is None:
                raise StratawiseError(
                    f"domain {strata.domains[h]} has no result at all, so nothing can stand for "
                    f"stratum {names[h]}. Add results, or declare `{key}.empty_stratum: exclude`."
                )
            size[host] += size[h]
            notes.append(
                f"stratum {names[h]} ({share}) has no result, and {names[host]} stands for it. "
                "The intervals do not cover the bias that this may cause."
            )
        else:
            notes.append(
                f"stratum {names[h]} ({share}) has no result, and is left out. Means and totals "
                "are for the rest alone."
            )
        size[h] = 0
    return size, notes


def _groups(
    strata: StrataTable,
    counted: Ints,
    census: Flags,
    settings: Estimation,
    finite: bool,
    key: str,
    notes: list[str],
) -> tuple[Ints, Flags]:
    """Each stratum's variance group, and the groups that remain with one site."""
    count, names = len(strata), strata.names
    group = np.arange(count)
    if strata.groups is not None:
        group = strata.groups
    elif not settings.single_site:
        group = planned_groups(strata, finite)
    single = (np.bincount(group, counted, count)[group] == 1) & (counted == 1) & ~census
    if single.any():
        which = listing(list(names[single]))
        if not settings.single_site:
            raise StratawiseError(
                f"stratum {which} has one result, which gives no variance. Add results, or declare "
                f"`{key}.single_site`: `collapse` joins it with the most similar stratum for the "
                "variance, `centre` measures it from the overall mean, and `average` gives it the "
                "mean variance of the others."
            )
        note = f"stratum {which} has one result; its variance follows `{settings.single_site}`"
        if settings.single_site == "collapse":
            partner = collapse(single, (counted > 0) & ~census, *likeness(strata))
            group = np.where(single, group[partner], group)
            company = np.isin(group, group[single]) & ~single
            note += f", with {listing(list(names[company]))}" if company.any() else ""
        notes.append(f"{note}.")
    sites = np.bincount(group, counted, count)
    return group, (sites == 1) & (np.bincount(group, census, count) == 0)
