"""Weights, variances and statistics as format 1 computed them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import betaincinv, stdtrit

Array = Any


class Figures(NamedTuple):
    estimate: float
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    df: float = np.nan

    def times(self, factor: float) -> "Figures":
        return Figures(*(value * factor for value in self[:4]), df=self.df)  # type: ignore[misc]


def student(value: float, variance: float, df: float, confidence: float) -> Figures:
    margin = np.sqrt(variance) * stdtrit(df, (1 + confidence) / 2)
    return Figures(value, np.sqrt(variance), value - margin, value + margin, df)


@dataclass(frozen=True)
class Weighted:
    """The `sites` that count, with their weights, and their groups for the variance."""

    sites: Array
    stratum: Array
    weight: Array
    inside: Array
    values: Array
    group: Array
    correction: Array
    lone: Array
    empty: Array
    borrowed: Array
    contrasts: Any
    local_share: Array
    calibration: Array
    rules: dict[str, Any]

    @property
    def counts(self) -> Array:
        return np.bincount(self.group, minlength=len(self.correction))

    def sums(self, terms: Array) -> Array:
        return np.bincount(self.group, terms, len(self.correction))

    def variance(self, terms: Array, scope: Array, method: str) -> tuple[float, float]:
        n, degrees = self.counts, np.maximum(self.counts - 1.0, 1)
        deviations = terms - (self.sums(terms) / np.maximum(n, 1))[self.group]
        parts = self.sums(deviations**2) * n / np.maximum(n - 1, 1)
        if method != "classical":
            local = self.sums((self.contrasts @ deviations) ** 2)
            parts += self.local_share * (
                local * (1 if method == "local" else self.calibration) - parts
            )
            form = self.contrasts.T @ self.contrasts
            own = self.sums(form.diagonal()) ** 2 / np.maximum(
                self.sums((form * form).sum(axis=1)), 1e-300
            )
            degrees = np.where(self.local_share > 0, np.clip(own, 1, degrees), degrees)
        parts, groups = self.correction * parts, np.unique(self.group[scope])
        sampled = int((self.correction[groups] > 0).sum())
        if scope.sum() < 2 and sampled:
            return np.nan, np.nan
        if (lone := groups[self.lone[groups]]).size:
            if self.rules["single_site"] == "average" and sampled - len(lone):
                parts *= 1 + len(lone) / (sampled - len(lone))
            else:
                parts[lone] = self.correction[lone] * self.sums(terms)[lone] ** 2
        df, total = float((scope & (self.correction[self.group] > 0)).sum() - sampled), parts.sum()
        if method != "classical" or self.rules["degrees_of_freedom"] == "satterthwaite":
            df = min(df, 1 / np.sum((parts / total) ** 2 / degrees) if total > 0 else degrees.sum())
        return float(total), max(df, 1)


def weigh(
    strata: pd.DataFrame,
    sites: pd.DataFrame,
    values: Array,
    rules: dict[str, Any],
    points: Array,
    target: str,
) -> Weighted:
    stratum, finite = pd.Index(strata["stratum"]).get_indexer(sites["stratum"]), rules["finite"]
    status, n, count = np.asarray(sites["status"], str), strata["n"].to_numpy(), len(strata)
    outside, measured = status == "outside", (status == "sampled") & ~np.isnan(values)
    entered, beyond, results, unknown, kept = (
        np.bincount(stratum[flags], minlength=count)
        for flags in (
            *(status == "sampled", outside, measured, np.isin(status, ["unreachable", "pending"])),
            (measured | outside) & (sites["role"] == "primary").to_numpy(),
        )
    )
    empty = (results == 0) & ((entered + unknown > 0) | (beyond == 0))
    size, (traits, domain) = strata["size"].to_numpy(float).copy(), _likeness(strata)
    for h in np.flatnonzero(empty):
        if rules["empty_stratum"] == "merge":
            size[_most_alike(h, (results > 0) & (domain == domain[h]), traits, domain)] += size[h]
        size[h] = 0
    used = np.flatnonzero((measured | outside) & ~empty[stratum])
    counted = np.where(empty, 0, results + beyond)
    last = (entered == n) & (entered > 1) & (entered + beyond < size)
    within = (entered - last) / np.maximum(entered + beyond - last, 1)
    shares = within / np.maximum(results, 1), (1 - within) / np.maximum(beyond, 1)
    weight = size[stratum] * np.where(measured, shares[0][stratum], shares[1][stratum])

    census = finite & (counted >= size) & ~empty
    group = pd.Index(strata["stratum"]).get_indexer(strata["variance_group"])
    single = (np.bincount(group, counted, count)[group] == 1) & (counted == 1) & ~census
    if rules["single_site"] == "collapse":
        group = np.where(
            single, group[_collapsed(single, (counted > 0) & ~census, traits, domain)], group
        )
    in_group = np.bincount(group, counted, count)
    correction = np.maximum(
        1 - finite * in_group / np.maximum(np.bincount(group, size, count), 1), 0
    )
    share = np.where(
        np.bincount(group, minlength=count) == 1, kept**2 / np.maximum(n * counted, 1), 0
    )
    groups, factors = group[stratum[used]], strata.get(f"{target}_calibration")
    return Weighted(
        *(used, stratum[used], weight[used], measured[used], np.where(measured, values, 0)[used]),
        *(groups, correction, (in_group == 1) & (np.bincount(group, census, count) == 0), empty),
        np.maximum(size / strata["size"].to_numpy(), 1),
        None if points is None else _contrasts(points[used], groups, rules["neighbours"]),
        share,
        None if points is None or factors is None else factors.to_numpy(float),
        rules,
    )


def _likeness(strata: pd.DataFrame) -> tuple[Array, Array]:
    domain = pd.factorize(strata["domain"])[0]
    means = strata[[name for name in strata if name.endswith("_mean")]].to_numpy(float)
    if means.size and np.ptp(means, axis=0).any():
        return means / np.where(means.std(axis=0) > 0, means.std(axis=0), 1), domain
    centres = strata.reindex(columns=["centre_x", "centre_y"]).to_numpy(float)
    return centres if np.isfinite(centres).all() else np.arange(len(domain))[:, None], domain


def _most_alike(h: Any, candidates: Array, traits: Array, domain: Array) -> int | None:
    others = candidates & (np.arange(len(domain)) != h)
    others &= (domain == domain[h]) | (not (others & (domain == domain[h])).any())
    distance = np.where(others, np.sum((traits - traits[h]) ** 2, axis=1), np.inf)
    return int(np.argmin(distance)) if others.any() else None


def _collapsed(single: Array, usable: Array, traits: Array, domain: Array) -> Array:
    group, waiting = np.arange(len(domain)), single.copy()
    while waiting.any():
        distance = np.sum((traits - traits[waiting].mean(axis=0)) ** 2, axis=1)
        h = np.argmax(np.where(waiting, distance, -1))
        waiting[h] = False
        at_home = waiting & (domain == domain[h])
        partner = _most_alike(h, at_home if at_home.any() else usable, traits, domain)
        if partner is not None:
            group[h], waiting[partner] = group[partner], False
    return group


def _contrasts(points: Array, group: Array, neighbours: int) -> Any:
    own, centred = np.arange(len(points)), points - points.mean(axis=0)
    apart = np.column_stack([centred, group * 4 * (np.abs(centred).sum(axis=1).max() + 1)])
    distance, near = KDTree(apart).query(apart, np.arange(min(neighbours + 8, len(own))) + 1)
    distance[(near == own[:, None]) | (group[near] != group[:, None])] = np.inf
    reach = np.sort(distance, axis=1)[:, min(neighbours, len(own)) - 1, None]
    row, rank = np.nonzero(np.isfinite(distance) & (distance <= reach * (1 + 1e-9)))
    k = np.bincount(row, minlength=len(own))
    scale, places = np.sqrt(k / (k + 1)), (np.append(own, row), np.append(own, near[row, rank]))
    return sparse.csr_array((np.append(scale, -scale[row] / k[row]), places), shape=(len(own),) * 2)


@dataclass(frozen=True)
class Statistics:
    """Of the part of the population that the marked sites stand for.

    Where a variance was nothing but rounding errors, those decided its degrees of freedom. Other
    machines round otherwise, so there the recorded `stated_df` is taken.
    """

    sample: Weighted
    part: Array
    method: str
    confidence: float
    stated_df: float = np.nan

    def student(self, value: float, variance: float, df: float) -> Figures:
        if variance < (1e-12 * value) ** 2 and 1 <= self.stated_df <= len(self.part):
            df = self.stated_df
        return student(value, variance, df, self.confidence)

    @property
    def within(self) -> Array:
        return self.part & self.sample.inside

    @property
    def weights(self) -> Array:
        return self.sample.weight * self.within / (self.sample.weight * self.within).sum()

    def mean(self, values: Array) -> Figures:
        mean = float(self.weights @ values)
        variance = self.sample.variance(self.weights * (values - mean), self.within, self.method)
        return self.student(mean, *variance)

    def total(self, values: Array) -> Figures:
        sample = self.sample
        touched = np.isin(sample.stratum, sample.stratum[self.part])
        if self.within[touched].all():
            return self.mean(values).times(sample.weight[touched].sum())
        terms, weight = sample.weight * self.within * values, sample.weight * touched
        variance = sample.variance(
            terms - weight * terms.sum() / weight.sum(), touched, self.method
        )
        return self.student(terms.sum(), *variance)

    def share(self, condition: Array) -> Figures:
        found, tail = self.mean(condition.astype(float)), (1 - self.confidence) / 2
        share, count = min(max(found.estimate, 0), 1), float(self.within.sum())
        if np.isnan(found.se) or not self.sample.correction[self.sample.group[self.within]].any():
            return found
        effective = min(share * (1 - share) / found.se**2, count) if found.se > 1e-12 else count
        effective *= min(stdtrit(count - 1, tail) / stdtrit(found.df, tail), 1) ** 2
        hits, misses = effective * share, effective * (1 - share)
        lower = betaincinv(hits, misses + 1, tail) if hits > 1e-9 else 0
        upper = betaincinv(hits + 1, misses, 1 - tail) if misses > 1e-9 else 1
        return found._replace(lower=lower, upper=upper)

    def _inverse(self, probability: float) -> float:
        if not -1e-12 <= probability <= 1 + 1e-12:
            return np.nan
        values, weights = self.sample.values[self.within], self.weights[self.within]
        order = np.argsort(values, kind="stable")
        place = np.searchsorted(np.cumsum(weights[order]), probability - 1e-12)
        return float(values[order][min(int(place), len(order) - 1)])

    def quantile(self, probability: float) -> Figures:
        values, value = self.sample.values, self._inverse(probability)
        below = self.mean((values <= value).astype(float))
        lower, upper = self._inverse(below.lower), self._inverse(below.upper)
        if lower == upper or (values[self.within] == value).sum() > 1:
            shares = self.share(values < value), self.share(values <= value)
            lower = self._inverse(probability - max(s.estimate - s.lower for s in shares))
            upper = self._inverse(probability + max(s.upper - s.estimate for s in shares))
        se = (upper - lower) / 2 / stdtrit(below.df, (1 + self.confidence) / 2)
        return Figures(value, se, lower, upper, below.df)

    def spread(self) -> float:
        return float(self.weights @ (self.sample.values - self.weights @ self.sample.values) ** 2)

    def design_effect(self) -> Figures:
        count, size = self.within.sum(), self.sample.weight[self.within].sum()
        random = (
            self.spread() / max(count - 1, 1) * (1 - self.sample.rules["finite"] * count / size)
        )
        return Figures(self.mean(self.sample.values).se ** 2 / random if random > 0 else np.nan)


def paired(scopes: list[Statistics], union: Weighted, places: list[Array], method: str) -> Figures:
    """The change between two rounds. `places` are those of each one's sites in the union."""
    terms, scope, change = np.zeros(len(union.sites)), np.zeros(len(union.sites), bool), 0.0
    once = np.bincount(np.concatenate(places), minlength=len(terms)) == 1
    for sign, one, place in zip((-1, 1), scopes, places, strict=True):
        sample, mean = one.sample, float(one.weights @ one.sample.values)
        own, count = one.weights * (sample.values - mean), sample.counts
        centre = np.where(count > 1, sample.sums(own) / np.maximum(count, 1), 0)
        n, both = (
            np.maximum(count[sample.group], 2),
            np.maximum(union.counts[union.group[place]], 2),
        )
        scale = np.where(once[place], np.sqrt(n / (n - 1) * (both - 1) / both), 1)
        terms[place] += sign * scale * (own - centre[sample.group])
        scope[place] |= one.within
        change += sign * mean
    union = replace(union, correction=np.where(union.sums(once) > 0, 1, union.correction))
    return scopes[1].student(change, *union.variance(terms, scope, method))
