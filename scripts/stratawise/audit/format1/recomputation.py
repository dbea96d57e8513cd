"""The table of estimates that format 1 recorded for a round."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import stdtrit

from stratawise import expressions
from stratawise.audit.format1.lab_files import read_results
from stratawise.audit.format1.weighting import (
    Array,
    Figures,
    Statistics,
    Weighted,
    paired,
    student,
    weigh,
)

Row = tuple[str, str, Figures, int, str]
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ac": 4046.8564224, "acre": 4046.8564224}


class RecordedRound:
    """`tables` are the plan's strata, sample and variables; `files` the entry's field files."""

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: list[pd.DataFrame],
        entry: dict[str, Any],
        files: Mapping[str, Path],
    ) -> None:
        self.manifest, (self.strata, sites, self.variables), self.entry = manifest, tables, entry
        protocol, geometry = manifest["protocol"], manifest["geometry"]
        read = read_results(list(protocol["targets"]), sites.to_dict("records"), files, entry)
        self.sites = pd.DataFrame(read["sites"]).merge(sites, "left", on="site_id")
        self.traced = pd.DataFrame(
            read["values"], columns=["site_id", "target", "value", "non_detect"]
        )
        self.bulked, grid = protocol["selection"] == "composite", geometry["grid"]
        self.area = (
            grid and grid["cell_width"] * grid["cell_height"] * geometry["metres_per_unit"] ** 2
        )
        self.rules = dict(protocol["estimation"])
        for key in ("single_site", "empty_stratum"):
            self.rules[key] = self.rules[key] or entry["declared"][key]
        self.rules["finite"] = not grid and protocol["selection"] in ("local_pivotal", "random")
        self.methods, space = (
            manifest["variance_estimators"],
            self.variables.filter(regex="^spread_"),
        )
        places = space if space.shape[1] else sites[["x", "y"]]
        self.points = np.asarray(places, float) if "local" in self.methods else None
        measured = [name for name in protocol["targets"] if (self.traced["target"] == name).any()]
        self.values = {name: self._values(name, self.rules["non_detects"]) for name in measured}
        self.stated_df: dict[Any, float] = {}
        self.samples = {
            name: weigh(self.strata, self.sites, values, self.rules, self.points, name)
            for name, values in ({} if self.bulked else self.values).items()
        }

    def _values(self, target: str, rule: str) -> Array:
        own = self.traced[self.traced["target"] == target]
        counted = own["value"] * np.where(
            own["non_detect"], {"zero": 0, "half": 0.5, "limit": 1}[rule], 1
        )
        return self.sites["site_id"].map(counted.groupby(own["site_id"]).mean()).to_numpy(float)

    def parts(self, subareas: dict[str, str]) -> dict[str, Array]:
        sites, parts = self.sites, {"all": np.ones(len(self.sites), bool)}
        if self.bulked:
            return parts
        parts = {
            name: (sites["domain"] == name).to_numpy() for name in ["all", *self.strata["domain"]]
        } | parts
        table = self.variables.assign(
            **{name: sites[name] for name in ("x", "y", "domain", "stratum")}
        )
        for name, text in subareas.items():
            parts[f"subarea:{name}"] = np.asarray(expressions.parse(text).evaluate(table), bool)
        return parts | {
            f"stratum:{h}": (sites["stratum"] == h).to_numpy() for h in self.strata["stratum"]
        }

    def scopes(
        self, sample: Weighted, part: str, flags: Array, confidence: float
    ) -> list[Statistics]:
        """One for each variance estimator, the one in force first."""
        is_domain = part == "all" or part in list(self.strata["domain"])
        methods = ["local_calibrated"] * (
            is_domain and sample.calibration is not None
        ) + self.methods
        return [Statistics(sample, flags[sample.sites], method, confidence) for method in methods]

    def mean(self, target: str, part: str, flags: Array, confidence: float) -> Figures:
        if self.bulked:
            return _of_composites(self.values[target], confidence)
        sample = self.samples[target]
        return self.scopes(sample, part, flags, confidence)[0].mean(sample.values)

    def gaps(self, target: str, part: str, flags: Array) -> set[str]:
        if self.bulked:
            return set(self.strata["stratum"]) - set(
                self.sites["stratum"][self.sites["status"] == "sampled"]
            )
        empty = set(self.strata["stratum"][self.samples[target].empty])
        return empty if part == "all" else empty & set(self.sites["stratum"][flags])

    def _total_factor(self, target: str) -> float:
        unit = self.manifest["protocol"]["targets"][target].get("unit") or ""
        text = unicodedata.normalize("NFKC", unit).strip("()[] ").replace("\N{MINUS SIGN}", "-")
        text = text.casefold().replace("μ", "u").replace("^", "")
        text = re.sub(r"[ .·*]+([a-z]+)-(\d)", lambda m: f"/{m[1]}{m[2].strip('1')}", text)
        per = [
            _SQUARE_METRES[p] for p in text.replace(" ", "").split("/")[1:] if p in _SQUARE_METRES
        ]
        return float(self.area / per[0]) if self.area and per else 1.0

    def _rows(self, target: str) -> Iterator[Row]:
        reporting, factor = self.entry["reporting"], self._total_factor(target)
        level, variants = reporting["confidence"], {}
        if self.traced["non_detect"][self.traced["target"] == target].any():
            variants = {f"mean_non_detects_{r}": self._values(target, r) for r in ("zero", "limit")}
        for part, flags in self.parts(reporting["subareas"]).items():
            if self.bulked:
                gone = (
                    self.gaps(target, part, flags)
                    if self.rules["empty_stratum"] == "exclude"
                    else []
                )
                size = self.strata["size"][~self.strata["stratum"].isin(gone)].sum()
                mean, count = (
                    self.mean(target, part, flags, level),
                    (~np.isnan(self.values[target])).sum(),
                )
                found = {
                    "mean": mean,
                    "total": mean.times(factor * size),
                    "upper_limit": _upper(mean, level),
                }
                found |= {name: _of_composites(values, level) for name, values in variants.items()}
                yield from ((part, name, one, count, "composite") for name, one in found.items())
                return
            sample = self.samples[target]
            if part.startswith("stratum:"):
                sample = replace(sample, weight=sample.weight / sample.borrowed[sample.stratum])
            every, values = self.scopes(sample, part, flags, level), sample.values
            first, scope = every[0], every[-len(self.methods)]
            if not (count := scope.within.sum()):
                continue
            rows: list[tuple[str, Statistics, Callable[[Statistics], Figures]]] = [
                *(("mean", one, methodcaller("mean", values)) for one in every),
                *(("total", one, partial(_total, values, factor)) for one in every),
                ("upper_limit", first, lambda one: _upper(one.mean(one.sample.values), level)),
                *(
                    (k, first, methodcaller("mean", np.nan_to_num(v[sample.sites])))
                    for k, v in variants.items()
                ),
                *(
                    (f"share_above_{t:.15g}", scope, methodcaller("share", values > t))
                    for t in reporting["thresholds"].get(target, [])
                ),
                *(
                    (f"quantile_{p:.15g}", scope, methodcaller("quantile", p))
                    for p in reporting["quantiles"]
                ),
                (
                    "population_variance",
                    scope,
                    lambda one: Figures(one.spread() + one.mean(one.sample.values).se ** 2),
                ),
                *(("design_effect", one, Statistics.design_effect) for one in every),
                ("size", scope, partial(_size, part, (self.area or 1e4) / 1e4)),
            ]
            for name, one, statistic in rows:
                stated = self.stated_df.get((target, part, name, one.method), np.nan)
                yield part, name, statistic(replace(one, stated_df=stated)), count, one.method

    def estimates(self, before: "RecordedRound | None", recorded: pd.DataFrame) -> pd.DataFrame:
        self.stated_df = recorded.set_index(["target", "domain", "statistic", "method"])[
            "df"
        ].to_dict()
        return pd.DataFrame(
            {
                "target": target,
                "domain": part,
                "statistic": name,
                **found._asdict(),
                "n": n,
                "method": method,
            }
            for target in self.values
            for part, name, found, n, method in [
                *self._rows(target),
                *_changes(before, self, target),
            ]
        )


def _total(values: Array, factor: float, scope: Statistics) -> Figures:
    return scope.total(values).times(factor)


def _size(part: str, factor: float, scope: Statistics) -> Figures:
    size = scope.total(np.ones(len(scope.part)))
    upper = np.minimum(size.upper, scope.sample.weight.sum()) if scope.part.all() else size.upper
    size = size._replace(lower=np.maximum(size.lower, 0), upper=upper).times(factor)
    known = part.startswith("subarea:") and not size.se > 1e-9 * size.estimate
    return Figures(size.estimate) if known else size


def _upper(mean: Figures, confidence: float) -> Figures:
    return Figures(mean.estimate + mean.se * stdtrit(mean.df, confidence), df=mean.df)


def _of_composites(values: Array, confidence: float) -> Figures:
    if not len(values := values[~np.isnan(values)]):
        return Figures(np.nan)
    variance = values.var(ddof=1) / len(values) if len(values) > 1 else np.nan
    return student(values.mean(), variance, len(values) - 1, confidence)


def _same_sites(before: RecordedRound, after: RecordedRound) -> Array:
    """For each site of the earlier round, its row in the later one, or -1."""
    old, new, first, second = before.sites, after.sites, before.manifest, after.manifest
    by_id, none = pd.Index(new["site_id"]).get_indexer(old["site_id"]), np.full(len(old), -1)
    if first["origin"] == second["origin"] == "drawn":
        keys = [
            pd.MultiIndex.from_arrays([t["stratum"].fillna(t["site_id"]), t["order"].fillna(0)])
            for t in (old, new)
        ]
        same = (first["draw_key"], first["seed"]) == (second["draw_key"], second["seed"])
        return keys[1].get_indexer(keys[0]) if same else none
    if (declared := after.entry["declared"]["paired"]) is not None or second["revisits"] == first[
        "round"
    ]:
        return none if declared is False else by_id
    if old["x"].isna().any() or new["x"].isna().any():
        return none
    then, now = old[["x", "y"]].to_numpy(float), new[["x", "y"]].to_numpy(float)
    distance, nearest = KDTree(now).query(then)
    twins = (by_id >= 0) & (np.hypot(*(then - now[by_id]).T) < 0.01)
    rows = np.where(twins, by_id, np.where(distance < 0.01, nearest, -1))
    return np.where(pd.Series(rows).duplicated(), -1, rows)


def _changes(before: RecordedRound | None, after: RecordedRound, target: str) -> Iterator[Row]:
    if before is None or target not in before.values:
        return
    rounds, later, reporting = (before, after), _same_sites(before, after), after.entry["reporting"]
    shared, level = later >= 0, reporting["confidence"]
    old, new = (one.parts(reporting["subareas"]) for one in rounds)
    for part in (p for p in new if p in old and (shared.any() or not p.startswith("stratum:"))):
        both = list(zip(rounds, (old[part], new[part]), strict=True))
        seen = [~np.isnan(one.values[target]) & flags for one, flags in both]
        gaps = [one.gaps(target, part, flags) for one, flags in both]
        if (
            not (seen[0].any() and seen[1].any())
            or gaps[0] != gaps[1]
            or (gaps[0] and not shared.any())
        ):
            continue
        if not shared.any():
            a, b = (one.mean(target, part, flags, level) for one, flags in both)
            variance, spread = a.se**2 + b.se**2, a.se**4 / a.df + b.se**4 / b.df
            df = variance**2 / spread if spread else a.df + b.df
            yield (
                part,
                "change",
                student(b.estimate - a.estimate, variance, df, level),
                seen[1].sum(),
                "independent",
            )
            continue
        count = (~np.isnan(after.values[target][later[seen[0] & shared]])).sum()
        if after.bulked:
            change = _of_composites(
                (after.values[target][later] - before.values[target])[shared], level
            )
        else:
            scopes = [
                one.scopes(one.samples[target], part, flags, level)[-1] for one, flags in both
            ]
            stated = after.stated_df.get((target, part, "change", "paired"), np.nan)
            scopes[1] = replace(scopes[1], stated_df=stated)
            rows = np.where(shared, later, len(after.sites) + np.cumsum(~shared) - 1)
            counted = [rows[scopes[0].sample.sites], scopes[1].sample.sites]
            sites = pd.concat(
                [after.sites, before.sites[~shared].assign(role="reserve")], ignore_index=True
            )
            sites["status"] = np.where(
                sites.index.isin(np.concatenate(counted)), "sampled", "unused"
            )
            points, method = (
                (after.points, after.methods[0]) if shared.all() else (None, "classical")
            )
            union = weigh(after.strata, sites, np.zeros(len(sites)), after.rules, points, "")
            change = paired(
                scopes, union, [np.searchsorted(union.sites, c) for c in counted], method
            )
        yield part, "change", change, count, "paired"
