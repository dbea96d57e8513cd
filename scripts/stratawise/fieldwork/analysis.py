"""A round's estimates, from its plan and its observations and nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.survey import Reporting, Round
from stratawise.errors import StratawiseError, listing, raise_all
from stratawise.estimation.change import paired_change
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import CLASSICAL, COVARIATE, LOCAL, MAP, SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.rows import COLUMNS, Request, estimate_rows
from stratawise.estimation.sample import Sample, Visits, realised_sample
from stratawise.estimation.statistics import UNSAFE_SKEWNESS, Estimate, Scope
from stratawise.fieldwork.observations import Observations
from stratawise.files.measurement_units import density_area
from stratawise.planning.plan import Plan
from stratawise.selection.balance import Balance
from stratawise.selection.sites import spread_columns

_RULES = ("single_site", "empty_stratum")
_BRACKETS = {"mean_non_detects_zero": "zero", "mean_non_detects_limit": "limit"}


@dataclass(frozen=True)
class Analysis:
    """Of a sample whose sites each have a result of their own."""

    plan: Plan
    observations: Observations
    declared: Round
    reporting: Reporting

    @property
    def name(self) -> str:
        return self.plan.name

    @cached_property
    def values(self) -> dict[str, Floats]:
        """The sites' values, for each target that has any."""
        rule = self.plan.protocol.estimation.non_detects
        found = {name: self.observations.of(name, rule).to_numpy() for name in self.plan.targets}
        return {name: values for name, values in found.items() if not np.isnan(values).all()}

    @cached_property
    def points(self) -> Floats | None:
        if LOCAL not in self.plan.methods:
            return None
        space = spread_columns(self.plan.variables)
        table = self.plan.sites if space == ["x", "y"] else self.plan.variables
        return np.asarray(table[space], float)

    @cached_property
    def protocol(self) -> SurveyProtocol:
        """The plan's rules come first; the round may declare those that it left open."""
        sealed = self.plan.protocol.estimation
        rules = {key: getattr(sealed, key) or getattr(self.declared, key) for key in _RULES}
        return replace(self.plan.protocol, estimation=sealed.model_copy(update=rules))

    def sample_of(self, sites: pd.DataFrame, values: Floats, points: Floats | None) -> Sample:
        strata = self.plan.strata
        visits = Visits.of(sites, strata, points)
        waves = np.asarray(sites.get("wave", np.ones(len(sites))))
        if self.plan.waves:
            # A wave that nobody has visited yet has lost no sites.
            begun = np.isin(waves, waves[~np.isin(visits.status, ["pending", "unused"])])
            strata = strata.assign(
                n=np.bincount(visits.stratum[visits.primary & begun], minlength=len(strata))
            )
        if (
            points is not None
            and self.protocol.scheme.balanced
            and self.plan.manifest["seed"] is not None
        ):
            share = np.sum(visits.primary & (waves == 1)) / strata.n.sum()
            balance = Balance.of(self.plan.variables).columns()
            visits = replace(visits, balance=balance, balanced_share=share)
        return realised_sample(strata, visits, values, self.protocol, f"rounds.{self.name}")

    @cached_property
    def samples(self) -> dict[str, Sample]:
        samples, problems = {}, []
        for name, values in self.values.items():
            try:
                sample = self.sample_of(self.observations.sites, values, self.points)
                samples[name] = sample.calibrated(self.plan.strata.calibration.get(name))
            except StratawiseError as error:
                problems.append(StratawiseError(error.text, place=f"Round {self.name}, {name}"))
        raise_all(problems)
        return samples

    @cached_property
    def parts(self) -> dict[Part, Flags]:
        """The whole area, the domains, the subareas and the strata, as sets of sites."""
        sites, strata = self.observations.sites, self.plan.strata
        parts = {WHOLE: np.ones(len(sites), bool)}
        for domain in dict.fromkeys(strata.domains):
            parts.setdefault(Part(domain), (sites["domain"] == domain).to_numpy())
        table = self.plan.variables.assign(**{c: sites[c] for c in ("x", "y", "domain", "stratum")})
        for name, text in self.reporting.subareas.items():
            condition = expressions.parse(text)
            try:
                inside = np.asarray(condition.evaluate(table), bool)
            except StratawiseError as error:
                raise StratawiseError(f"{error}", key=f"reporting.subareas.{name}") from None
            unknown = table[condition.variables].isna().any(axis=1) & (sites["status"] == "sampled")
            if unknown.any():
                raise StratawiseError(
                    f"the plan of round {self.name} lacks these variables at site "
                    f"{listing(list(sites['site_id'][unknown]))}. Use others.",
                    key=f"reporting.subareas.{name}",
                )
            parts[Part(name, "subarea")] = inside
        return parts | {
            Part(s, "stratum"): (sites["stratum"] == s).to_numpy() for s in strata.names
        }

    def total_scale(self, target: str) -> tuple[float, str | None]:
        """What turns a sum over units into the total, and the total's unit."""
        unit, area = self.plan.targets[target], self.plan.geometry.cell_area
        if area and (density := density_area(unit)):
            return area / density[0], density[1]
        return 1.0, f"{unit or 'value'} summed over cells" if area else unit

    def variants(self, target: str) -> dict[str, Floats]:
        """If a target has non-detects, the sites' values under the rules that bracket them."""
        rules = _BRACKETS if len(self.observations.non_detects(target)) else {}
        found = {
            name: self.observations.of(target, rule).to_numpy() for name, rule in rules.items()
        }
        # A ratio has no value where its divisor counts as zero.
        absent = np.isnan(self.values[target])
        return {name: own for name, own in found.items() if (np.isnan(own) == absent).all()}

    def request(self, target: str) -> Request:
        plan, reporting, censored = self.plan, self.reporting, None
        if (
            len(self.observations.non_detects(target))
            and target not in self.observations.derived_targets
        ):
            low, high = (
                self.observations.of(target, rule).to_numpy() for rule in ("zero", "limit")
            )
            below = (low == 0) & (high > 0)
            censored = below, np.where(below, high, self.values[target])
        return Request(
            plan.methods,
            plan.protocol.finite,
            reporting.confidence,
            reporting.quantiles,
            reporting.thresholds.get(target, []),
            self.total_scale(target)[0],
            (plan.geometry.cell_area or 1e4) / 1e4,
            self.variants(target),
            plan.protocol.skewed,
            target in reporting.action_levels,
            censored,
            self.auxiliary(target),
            np.asarray(plan.variables[MAP + target], float)
            if MAP + target in plan.variables
            else None,
        )

    def auxiliary(self, target: str) -> Auxiliary | None:
        """For the regression estimator, if it is in force and the known means still hold."""
        strata, sample = self.plan.strata, self.samples.get(target)
        slopes = self.plan.protocol.auxiliary_columns(target, strata.auxiliary_means)
        if not (slopes and sample and sample.inside.all()) or sample.empty.any():
            return None
        rows = strata.rows_of(self.plan.sites["stratum"])
        deviations = np.column_stack(
            [self.plan.variables[name] - strata.auxiliary_means[name][rows] for name in slopes]
        )
        own = Auxiliary(
            deviations, np.array(list(slopes.values())), self.protocol.estimation.shrinkage
        )
        return own if np.isfinite(deviations[sample.sites]).all() else None

    def rows(self, target: str) -> Iterator[dict[str, Any]]:
        return estimate_rows(self.samples[target], self.parts, self.request(target))

    def size(self, target: str, part: Part) -> float:
        """In cells or units, less what proved to lie outside."""
        scope = self.scope(target, part)
        return float(scope.sample.weight[scope.within].sum())

    def is_too_skewed(self, target: str, part: Part) -> bool:
        return bool(abs(self.mean(target, part, skewed=True).skewness) > UNSAFE_SKEWNESS)

    def scope(self, target: str, part: Part = WHOLE) -> Scope:
        sample = self.samples[target]
        return Scope(
            sample, self.parts[part][sample.sites], self.plan.methods[0], self.reporting.confidence
        )

    def mean(self, target: str, part: Part, skewed: bool = False) -> Estimate:
        scope = replace(self.scope(target, part), skewed=skewed)
        return (scope.for_domain_mean() if part.kind == "domain" else scope).mean()

    def has_results(self, target: str, part: Part) -> bool:
        return target in self.values and not np.isnan(self.values[target][self.parts[part]]).all()

    def in_force(self, target: str, part: Part) -> Estimate:
        """A domain's mean as it is reported."""
        if not (auxiliary := self.auxiliary(target)):
            return self.mean(target, part, self.protocol.skewed)
        scope = replace(self.scope(target, part), skewed=self.protocol.skewed).for_domain_mean()
        return replace(scope, auxiliary=auxiliary.at(scope.sample.sites)).mean()

    def gaps(self, target: str, part: Part) -> set[str]:
        """The strata of a part of the area that have no result."""
        empty = set(self.plan.strata.names[self.samples[target].empty])
        touched = self.observations.sites["stratum"][self.parts[part]]
        return empty if part == WHOLE else empty & set(touched)

    def paired_change(self, before: "Analysis", target: str, part: Part, later: Ints) -> Estimate:
        """`later` has, for each site of the earlier round, its row in this one or -1."""
        old, new = before.observations.sites, self.observations.sites
        shared = later >= 0
        if (
            set(before.plan.strata.names) != set(self.plan.strata.names)
            or (old["stratum"].to_numpy()[shared] != new["stratum"].to_numpy()[later[shared]]).any()
        ):
            raise StratawiseError(
                "the rounds share sites but not strata, so the change has no valid variance. "
                "Seal a revisit with `--revisit`.",
                key=f"rounds.{self.name}.change_since",
            )
        rows = np.where(shared, later, len(new) + np.cumsum(~shared) - 1)
        scopes = before.scope(target, part), self.scope(target, part)
        counted = rows[scopes[0].sample.sites], scopes[1].sample.sites
        sites = pd.concat([new, old[~shared].assign(role="reserve")], ignore_index=True)
        sites["status"] = np.where(sites.index.isin(np.concatenate(counted)), "sampled", "unused")
        points = self.points if shared.all() else None
        union = self.sample_of(sites, np.zeros(len(sites)), points)
        if points is None:
            scopes = scopes[0], replace(scopes[1], method=CLASSICAL)
        first, second = (np.searchsorted(union.sites, places) for places in counted)
        return paired_change(*scopes, union, (first, second))

    def _unit(self, target: str, statistic: str) -> str | None:
        unit, statistic = self.plan.targets[target], statistic.replace("net_", "")
        special = {
            "total": self.total_scale(target)[1],
            "size": "ha" if self.plan.geometry.grid else "units",
            "population_variance": f"({unit})^2" if unit else None,
            "conservative_change_total": self.total_scale(target)[1],
            "deduction": "%",
            "design_effect": None,
        }
        return None if statistic.startswith("share") else special.get(statistic, unit)

    def _analysed(self) -> Flags:
        """The rows of the observations that the lab gives results for."""
        return np.ones(len(self.observations.sites), bool)

    def awaited(self, target: str) -> list[str]:
        """The sites, or composites, whose result for a target has yet to come."""
        sites = self.observations.sites
        due = sites["status"].isin(["pending", "sampled"]).to_numpy() & self._analysed()
        return list(sites["site_id"][due & np.isnan(self.values.get(target, np.nan))])

    def is_provisional(self, target: str) -> bool:
        return bool(self.awaited(target)) and not self.declared.complete

    def estimates(self, changes: dict[str, list[dict[str, Any]]] | None = None) -> pd.DataFrame:
        rows = [
            found
            | {"target": name, "unit": self._unit(name, found["statistic"])}
            | {"provisional": self.is_provisional(name) or found.get("provisional", False)}
            for name in self.values
            for found in [*self.rows(name), *(changes or {}).get(name, [])]
        ]
        return pd.DataFrame(rows, columns=[*COLUMNS, "unit", "provisional"])

    def distributions(self) -> pd.DataFrame:
        parts = [self.scope(name).distribution().assign(target=name) for name in self.samples]
        columns = ["target", "value", "estimate", "se", "lower", "upper"]
        return pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)

    def warnings(self) -> list[str]:
        found, traced = list(self.observations.warnings), self.observations.values
        for name in self.plan.targets:
            if name not in self.values:
                found.append(
                    f"There are no results for {name}. If the lab calls it something else, map "
                    "that in `field.analytes`."
                )
            elif awaited := self.awaited(name):
                state = (
                    "treated as missing at random"
                    if self.declared.complete
                    else (
                        "so it is provisional. If none will come, set "
                        f"`rounds.{self.name}.complete: true`"
                    )
                )
                found.append(f"{name} has no result for {listing(awaited)}, {state}.")
            limits = traced["value"][traced["non_detect"] & (traced["target"] == name)]
            if (limits > min(self.reporting.thresholds.get(name) or [np.inf])).any():
                found.append(
                    f"{name}: a detection limit exceeds a threshold, so nobody knows on which "
                    "side those results lie, and the share above it is unsure. Ask the lab for a "
                    "lower limit."
                )
        found += self._sample_warnings() + self._skew_warnings()
        found += [
            f"Wave {wave['number']}, of {sum(wave['n'])} sites, was not planned. It was added "
            f"after the results of ledger entry {wave['after_entry']} were known. Sampling until "
            "the answer suits makes intervals and verdicts less sure than they say."
            for wave in self.plan.waves
            if not (wave["planned"] or wave.get("revisited"))
        ]
        for key in _RULES:
            sealed = getattr(self.plan.protocol.estimation, key)
            if sealed and getattr(self.declared, key) not in (None, sealed):
                found.append(
                    f"rounds.{self.name}.{key} has no effect: the plan fixed `{sealed}`. Remove it."
                )
        return found

    def _skew_warnings(self) -> list[str]:
        found = []
        for name, values in self.values.items():
            domains = [
                p
                for p, flags in self.parts.items()
                if p.kind == "domain" and (~np.isnan(values[flags])).sum() > 2
            ]
            if unsafe := [part.name for part in domains if self.is_too_skewed(name, part)]:
                where = "" if unsafe == [WHOLE.name] else f" in domain {listing(unsafe)}"
                found.append(
                    f"{name}{where} is too skewed for this number of sites: a few results decide "
                    "its mean. No confidence limit can be trusted to hold as often as it says, "
                    "and the true mean may lie beyond it. More sites would mend that."
                )
        return found

    def _sample_warnings(self) -> list[str]:
        found = [f"{name}: {note}" for name, one in self.samples.items() for note in one.notes]
        if lost := int((self.observations.sites["status"] == "unreachable").sum()):
            found.append(
                f"Unreachable sites ({lost}) are assumed to be like the rest of their stratum. If "
                "such ground differs, as wet or steep ground may, the mean is biased: say so, or "
                "sample it later."
            )
        system = f" Conditions take x and y in {self.plan.geometry.crs_name}."
        found += [
            f"{name} has the plain estimate, not the regression estimate that was planned. That "
            "needs a design's known means, a result in every stratum, and no site outside the "
            "population."
            for name in self.samples
            if self.protocol.auxiliary_columns(
                name,
                [
                    *self.plan.variables,
                    *(COVARIATE + c for c in self.protocol.estimation.covariates),
                ],
            )
            and not self.auxiliary(name)
        ]
        return found + [
            f"{name} has no result in {part.kind} {part.name}, so there is no estimate for it."
            + (system if part.kind == "subarea" else "")
            for name, sample in self.samples.items()
            for part, flags in self.parts.items()
            if part.kind != "stratum" and not (flags[sample.sites] & sample.inside).any()
        ]
