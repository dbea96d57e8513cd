"""A round's estimates, from its plan and its observations and nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags, Floats
from stratawise.config.survey import Reporting, Round
from stratawise.errors import StratawiseError, listing, raise_all
from stratawise.estimation.rows import COLUMNS, STRATUM, SUBAREA, Request, estimate_rows, row
from stratawise.estimation.sample import CALIBRATED, Sample, calibration_of, realised_sample
from stratawise.estimation.statistics import Estimate, Scope, composite_mean
from stratawise.fieldwork.observations import Observations
from stratawise.files.measurement_units import density_area
from stratawise.rounds.plans import Plan
from stratawise.selection.sites import spread_columns

WHOLE_AREA = "all"
_BRACKETS = {"mean_non_detects_zero": "zero", "mean_non_detects_limit": "limit"}


@dataclass(frozen=True)
class Analysis:
    plan: Plan
    observations: Observations
    declared: Round
    reporting: Reporting

    @property
    def name(self) -> str:
        return str(self.plan.manifest["round"])

    @property
    def is_composite(self) -> bool:
        return self.plan.selection == "composite"

    @cached_property
    def values(self) -> dict[str, Floats]:
        """The sites' values, for each target that has any."""
        rule = self.plan.estimation.non_detects
        found = {name: self.observations.of(name, rule).to_numpy() for name in self.plan.targets}
        return {name: values for name, values in found.items() if not np.isnan(values).all()}

    @cached_property
    def points(self) -> Floats | None:
        if "local" not in self.plan.methods:
            return None
        space = spread_columns(self.plan.variables)
        table = self.plan.sites if space == ["x", "y"] else self.plan.variables
        return np.asarray(table[space], float)

    def sample_of(
        self, sites: pd.DataFrame, values: Floats, points: Floats | None, target: str = ""
    ) -> Sample:
        """The plan's rules come first; the round may declare those that it left open."""
        sealed, plan = self.plan.estimation, self.plan
        rules = {
            key: getattr(sealed, key) or getattr(self.declared, key)
            for key in ("single_site", "empty_stratum")
        }
        settings = sealed.model_copy(update=rules)
        key, factors = f"rounds.{self.name}", calibration_of(plan.strata, target)
        return realised_sample(
            plan.strata, sites, values, settings, plan.finite, points, key, factors
        )

    @cached_property
    def samples(self) -> dict[str, Sample]:
        samples, problems = {}, []
        for name, values in () if self.is_composite else self.values.items():
            try:
                samples[name] = self.sample_of(self.observations.sites, values, self.points, name)
            except StratawiseError as error:
                problems.append(StratawiseError(error.text, place=f"Round {self.name}, {name}"))
        raise_all(problems)
        return samples

    @property
    def domains(self) -> list[str]:
        return [WHOLE_AREA, *self.plan.strata["domain"].unique()]

    @cached_property
    def parts(self) -> dict[str, Flags]:
        """The whole area, the domains, the subareas and the strata, as sets of sites."""
        sites, strata = self.observations.sites, self.plan.strata
        parts = {WHOLE_AREA: np.ones(len(sites), bool)}
        if self.is_composite:
            return parts
        for domain in strata["domain"].unique():
            parts.setdefault(domain, (sites["domain"] == domain).to_numpy())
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
                    f"the plan of round {self.name} lacks these "
                    f"variables at site {listing(list(sites['site_id'][unknown]))}. Use others.",
                    key=f"reporting.subareas.{name}",
                )
            parts[SUBAREA + name] = inside
        return parts | {STRATUM + s: (sites["stratum"] == s).to_numpy() for s in strata["stratum"]}

    def _aliquots(self) -> pd.Series:
        """For composites: how many sites of each stratum were sampled."""
        sites = self.observations.sites
        counts = sites["stratum"][sites["status"] == "sampled"].value_counts()
        return counts.reindex(self.plan.strata["stratum"], fill_value=0)

    def unbulked(self) -> list[str]:
        """The strata that no composite holds anything of."""
        return list(self.plan.strata["stratum"][self._aliquots().to_numpy() == 0])

    def _bulked_size(self) -> float:
        strata, gaps = self.plan.strata, self.unbulked()
        rule = self.plan.estimation.empty_stratum or self.declared.empty_stratum
        if gaps and not rule:
            raise StratawiseError(
                f"Round {self.name}: no composite holds a site of stratum {listing(gaps)}. Declare "
                f"`rounds.{self.name}.empty_stratum`: `merge` lets the others stand for it, and "
                "`exclude` takes it out of the population."
            )
        return float(
            strata["size"][~strata["stratum"].isin(gaps if rule == "exclude" else [])].sum()
        )

    def _composite_warnings(self) -> list[str]:
        sites, found = self.observations.sites, []
        bulked = ((sites["role"] == "composite") & (sites["status"] == "sampled")).sum()
        if short := list(self.plan.strata["stratum"][self._aliquots().to_numpy() < bulked]):
            found.append(
                f"Some composites lack their site of stratum {listing(short)}. They give it too "
                "little weight, and the intervals do not cover that bias."
            )
        if (sites["status"] == "outside").any():
            found.append("Some sites lay outside the population, but the total does not shrink.")
        if self.reporting.thresholds or self.reporting.subareas:
            found.append("Composites give no shares and no estimates for subareas.")
        return found

    def total_scale(self, target: str) -> tuple[float, str | None]:
        """What turns a sum over units into the total, and the total's unit."""
        unit, area = self.plan.targets[target], self.plan.geometry.cell_area
        if area and (density := density_area(unit)):
            return area / density[0], density[1]
        return 1.0, f"{unit or 'value'} summed over cells" if area else unit

    def _rows(self, target: str) -> Iterator[dict[str, Any]]:
        plan, reporting, traced = self.plan, self.reporting, self.observations.values
        variants = {}
        if traced["non_detect"][traced["target"] == target].any():
            variants = {
                k: self.observations.of(target, rule).to_numpy() for k, rule in _BRACKETS.items()
            }
        factor = self.total_scale(target)[0]
        if self.is_composite:
            found = {"mean": self.mean(target, WHOLE_AREA)}
            found["total"] = found["mean"].times(factor * self._bulked_size())
            found["upper_limit"] = found["mean"].upper_limit(reporting.confidence)
            found |= {
                k: composite_mean(v[~np.isnan(v)], reporting.confidence)
                for k, v in variants.items()
            }
            count = int((~np.isnan(self.values[target])).sum())
            yield from (
                row(WHOLE_AREA, name, one, count, "composite") for name, one in found.items()
            )
            return
        request = Request(
            plan.methods,
            plan.finite,
            self.domains,
            reporting.confidence,
            reporting.quantiles,
            reporting.thresholds.get(target, []),
            factor,
            (plan.geometry.cell_area or 1e4) / 1e4,
            variants,
        )
        yield from estimate_rows(self.samples[target], self.parts, request)

    def scope(self, target: str, part: str = WHOLE_AREA) -> Scope:
        sample = self.samples[target]
        return Scope(
            sample, self.parts[part][sample.sites], self.plan.methods[0], self.reporting.confidence
        )

    def mean(self, target: str, part: str) -> Estimate:
        if not self.is_composite:
            scope = self.scope(target, part)
            calibrated = part in self.domains and CALIBRATED in scope.sample.estimators
            return (replace(scope, method=CALIBRATED) if calibrated else scope).mean()
        values = self.values[target]
        return composite_mean(values[~np.isnan(values)], self.reporting.confidence)

    def _unit(self, target: str, statistic: str) -> str | None:
        unit = self.plan.targets[target]
        special = {
            "total": self.total_scale(target)[1],
            "size": "ha" if self.plan.geometry.grid else "units",
            "population_variance": f"({unit})^2" if unit else None,
            "design_effect": None,
        }
        return None if statistic.startswith("share") else special.get(statistic, unit)

    def awaited(self, target: str) -> list[str]:
        """The sites, or composites, whose result for a target has yet to come."""
        sites = self.observations.sites
        due = sites["status"].isin(["pending", "sampled"]).to_numpy()
        due = due & ((sites["role"] == "composite").to_numpy() | (not self.is_composite))
        return list(sites["site_id"][due & np.isnan(self.values.get(target, np.nan))])

    def is_provisional(self, target: str) -> bool:
        return bool(self.awaited(target)) and not self.declared.complete

    def estimates(self, changes: dict[str, list[dict[str, Any]]] | None = None) -> pd.DataFrame:
        rows = [
            found
            | {"target": name, "unit": self._unit(name, found["statistic"])}
            | {"provisional": self.is_provisional(name) or found.get("provisional", False)}
            for name in self.values
            for found in [*self._rows(name), *(changes or {}).get(name, [])]
        ]
        return pd.DataFrame(rows, columns=[*COLUMNS, "unit", "provisional"])

    def distributions(self) -> pd.DataFrame:
        parts = [self.scope(name).distribution().assign(target=name) for name in self.samples]
        columns = ["target", "value", "estimate", "se", "lower", "upper"]
        return pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)

    def warnings(self) -> list[str]:
        found, sites = list(self.observations.warnings), self.observations.sites
        traced = self.observations.values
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
                    f"{name}: a detection limit exceeds a threshold, so its share is unsure."
                )
        found += [
            f"{name}: {note}" for name, sample in self.samples.items() for note in sample.notes
        ]
        if not self.is_composite and (lost := int((sites["status"] == "unreachable").sum())):
            found.append(
                f"Unreachable sites ({lost}) are assumed to be like the rest of their stratum."
            )
        found += self._composite_warnings() if self.is_composite else []
        found += [
            f"{name} has no result in {part.replace(':', ' ', 1)}, so there is no estimate for it."
            + (
                f" Conditions take x and y in {self.plan.geometry.crs_name}."
                * part.startswith(SUBAREA)
            )
            for name, sample in self.samples.items()
            for part, flags in self.parts.items()
            if not part.startswith(STRATUM) and not (flags[sample.sites] & sample.inside).any()
        ]
        for key in ("single_site", "empty_stratum"):
            sealed = getattr(self.plan.estimation, key)
            if sealed and getattr(self.declared, key) not in (None, sealed):
                found.append(f"rounds.{self.name}.{key} has no effect: the plan fixed `{sealed}`.")
        return found

    def reported_as(self, reporting: Reporting) -> "Analysis":
        return replace(self, reporting=reporting)
