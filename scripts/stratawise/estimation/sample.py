"""A stratified sample as it came back from the field: its weights and its variance."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.collapsing import collapse, likeness, most_alike, planned_groups
from stratawise.estimation.variance import VarianceEstimator, local_contrasts

CALIBRATED = "local_calibrated"


def calibration_of(strata: pd.DataFrame, target: str) -> Floats | None:
    """The factors that a design's table of strata holds for a target, if any."""
    factors = strata.get(f"{target}_calibration")
    return None if factors is None else factors.to_numpy(float)


@dataclass(frozen=True)
class Variance:
    value: float
    df: float


@dataclass(frozen=True)
class Sample:
    """The sites that count for one target: those with a result, and those outside the population.

    `sites` are their rows in the table they came from. `lone` marks the groups with one site,
    and `empty` the strata with no result. `borrowed` is the factor by which a stratum has grown
    to stand for empty ones.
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

    def unmerged(self) -> "Sample":
        """With each stratum standing for itself alone."""
        return replace(self, weight=self.weight / self.borrowed[self.stratum])

    def variance(self, terms: Floats, scope: Flags, method: str) -> Variance:
        """Of the sum of these weighted terms, which concern the sites in the scope."""
        estimator = self.estimators[method]
        parts = estimator.components(terms[:, None])
        groups = np.unique(estimator.group[scope])
        sampled = estimator.correction[groups] > 0
        if scope.sum() < 2 and sampled.any():
            return Variance(np.nan, np.nan)
        if (lone := groups[self.lone[groups]]).size:
            others = int(sampled.sum()) - len(lone)
            if self.settings.single_site == "average" and others:
                parts *= 1 + len(lone) / others
            else:
                totals = np.bincount(estimator.group, terms, len(parts))
                parts[lone, 0] = estimator.correction[lone] * totals[lone] ** 2
        # Units of a census add no variance, and so no degrees of freedom.
        df = float((scope & (estimator.correction[estimator.group] > 0)).sum() - sampled.sum())
        if method != "classical" or self.settings.degrees_of_freedom == "satterthwaite":
            df = min(float(estimator.satterthwaite(parts)[0]), max(df, 1))
        return Variance(float(parts.sum()), max(df, 1))


def realised_sample(
    strata: pd.DataFrame,
    sites: pd.DataFrame,
    values: Floats,
    settings: Estimation,
    finite: bool,
    points: Floats | None = None,
    rules_key: str = "estimation",
    calibration: Floats | None = None,
) -> Sample:
    """Weights and variance estimators, given each site's stratum, role and status.

    An unreachable site is missing at random in its stratum: the others take over its weight. A
    site outside the population keeps its weight and lowers the estimated area. With `points`,
    the local variance is offered too, and with a `calibration` for each stratum the calibrated.
    """
    strata = strata.reset_index(drop=True)
    stratum = pd.Index(strata["stratum"]).get_indexer(pd.Index(sites["stratum"]))
    outside = (sites["status"] == "outside").to_numpy()
    sampled = (sites["status"] == "sampled").to_numpy()
    measured = sampled & ~np.isnan(values)

    def per_stratum(flags: Flags) -> Ints:
        return np.bincount(stratum[flags], minlength=len(strata))

    entered, beyond, results = per_stratum(sampled), per_stratum(outside), per_stratum(measured)
    unknown = per_stratum(sites["status"].isin(["unreachable", "pending"]).to_numpy())
    empty = (results == 0) & ((entered + unknown > 0) | (beyond == 0))
    size, notes = _without_empty(strata, empty, results > 0, settings, rules_key)
    if (vacant := (results == 0) & ~empty).any():
        notes.append(
            f"all sites of stratum {listing(list(strata['stratum'][vacant]))} lay outside the "
            "population, so all of it is taken to."
        )
    used = np.flatnonzero((measured | outside) & ~empty[stratum])
    counted = np.where(empty, 0, results + beyond)
    # A crew that goes on until it has its sites always ends on one inside, which must not count
    # towards the share that is inside (Haldane 1945).
    last = (entered == strata["n"].to_numpy()) & (entered > 1) & (entered + beyond < size)
    within = (entered - last) / np.maximum(entered + beyond - last, 1)
    shares = within / np.maximum(results, 1), (1 - within) / np.maximum(beyond, 1)
    weight = size[stratum] * np.where(measured, shares[0][stratum], shares[1][stratum])
    census = finite & (counted >= size) & ~empty
    group, lone = _groups(strata, counted, census, settings, finite, rules_key, notes)
    fraction = np.bincount(group, counted, len(size)) / np.maximum(
        np.bincount(group, size, len(size)), 1
    )
    classical = VarianceEstimator(group[stratum[used]], np.maximum(1 - finite * fraction, 0))
    estimators = {"classical": classical}
    if points is not None:
        # Losses and reserves are random, not spread, so that part takes the classical variance.
        kept = per_stratum((measured | outside) & (sites["role"] == "primary").to_numpy())
        share = kept**2 / np.maximum(strata["n"].to_numpy() * counted, 1)
        share = np.where(np.bincount(group, minlength=len(size)) == 1, share, 0)
        contrasts = local_contrasts(points[used], classical.group, settings.neighbours)
        estimators["local"] = replace(classical, contrasts=contrasts, local_share=share)
        if calibration is not None:
            estimators[CALIBRATED] = replace(estimators["local"], calibration=calibration)
    observed = np.where(measured, values, 0)[used]
    borrowed = np.maximum(size / strata["size"].to_numpy(), 1)
    parts = used, stratum[used], weight[used], measured[used], observed
    return Sample(*parts, estimators, lone, settings, notes, empty, borrowed)


def _without_empty(
    strata: pd.DataFrame, empty: Flags, measured: Flags, settings: Estimation, key: str
) -> tuple[Floats, list[str]]:
    """The strata's sizes after the rule for those without a result."""
    size, names, notes = strata["size"].to_numpy(float).copy(), strata["stratum"], []
    if empty.any() and not settings.empty_stratum:
        raise StratawiseError(
            f"stratum {listing(list(names[empty]))} has no result. Add results for it, "
            f"or declare `{key}.empty_stratum`: `merge` lets the most similar "
            "stratum stand for it, and `exclude` takes it out of the population."
        )
    for h in np.flatnonzero(empty):
        traits, domain = likeness(strata)
        share = f"{size[h] / strata['size'].sum():.1%} of the frame's units"
        if settings.empty_stratum == "merge":
            host = most_alike(int(h), measured & (domain == domain[h]), traits, domain)
            if host is None:
                raise StratawiseError(
                    f"domain {strata['domain'][h]} has no result at all, so nothing can stand for "
                    f"stratum {names[h]}. Add results, or declare `{key}.empty_stratum: exclude`."
                )
            size[host] += size[h]
            notes.append(
                f"stratum {names[h]} ({share}) has no result, and {names[host]} stands for it. "
                "The intervals do not cover the bias that this may cause."
            )
        else:
            notes.append(f"stratum {names[h]} ({share}) has no result, and is left out.")
        size[h] = 0
    return size, notes


def _groups(
    strata: pd.DataFrame,
    counted: Ints,
    census: Flags,
    settings: Estimation,
    finite: bool,
    key: str,
    notes: list[str],
) -> tuple[Ints, Flags]:
    """Each stratum's variance group, and the groups that remain with one site."""
    count, names = len(strata), strata["stratum"]
    group = np.arange(count)
    if "variance_group" in strata:
        group = pd.Index(names).get_indexer(pd.Index(strata["variance_group"]))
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
