"""A round's estimates, from its plan and its table of results and nothing else."""

import datetime
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratawise.allocation.strata_table import StrataTable
from stratawise.analysis.round_parts import parts_of
from stratawise.analysis.site_results import SiteResults
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.derivation import target_of
from stratawise.config.survey import Reporting, Round
from stratawise.errors import StratawiseError, raise_all
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.linearisation import Linearisation
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import CLASSICAL, LOCAL, MAP, SurveyProtocol
from stratawise.estimation.ratio import ratio_sample
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.round_sums import RoundInUnion, paired_sum
from stratawise.estimation.rows import EstimateRow, Request, estimate_rows, ratio_figures
from stratawise.estimation.sample import Sample
from stratawise.estimation.sensor_mean import SensorMean, sensor_rows, sensor_sample
from stratawise.estimation.statistics import UNSAFE_SKEWNESS, Estimate
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.files.measurement_units import density_area
from stratawise.hectares import SQUARE_METRES_PER_HECTARE
from stratawise.methods.catalogue import Methods
from stratawise.planning.plan import Plan
from stratawise.records.site_columns import ASSAY
from stratawise.selection.balance import Balance
from stratawise.selection.sites import spread_columns

# The rules for thin strata, which a round may declare if its plan left them open.
DECLARABLE_RULES = ("single_site", "empty_stratum")


class TotalScale(NamedTuple):
    """What turns a target's sum over units into its total, and the unit of that total."""

    factor: float
    unit: str | None


@dataclass(frozen=True)
class Analysis:
    """The analysis of a round whose sites each have a result of their own.

    `declared` is what the user said of the round after it was sealed.
    """

    plan: Plan
    results: SiteResults
    declared: Round
    reporting: Reporting
    methods: Methods

    @property
    def name(self) -> str:
        """The name of the round."""
        return self.plan.name

    @property
    def sites(self) -> pd.DataFrame:
        """The plan's sites and composites, with the status of each."""
        return self.results.table

    @cached_property
    def date(self) -> datetime.date | None:
        """The round's date: the declared one, or else the median of its sites', if any is known."""
        if self.declared.date:
            return datetime.date.fromisoformat(self.declared.date)
        dates = self.results.dates
        return statistics.median_low(dates) if dates else None

    @cached_property
    def values(self) -> dict[str, Floats]:
        """The sites' values, for each target that has any."""
        targets = filter(self.results.has_values, self.plan.targets)
        return {target: self.results.values(target) for target in targets}

    @cached_property
    def protocol(self) -> SurveyProtocol:
        """The plan's protocol, with the round's declared rules where the plan has none."""
        sealed = self.plan.protocol.estimation
        rules = {
            rule: getattr(sealed, rule) or getattr(self.declared, rule) for rule in DECLARABLE_RULES
        }
        estimation = sealed.model_copy(update=rules)
        return replace(self.plan.protocol, estimation=estimation, sealed_methods=self.methods)

    @cached_property
    def parts(self) -> dict[Part, Flags]:
        """The whole area, the domains, the subareas and the strata, as sets of sites."""
        return parts_of(self.plan, self.sites, self.reporting.subareas)

    @cached_property
    def samples(self) -> dict[str, Sample]:
        """The weighted sample of each target that has values."""
        samples = {}
        problems = []
        for target, values in self.values.items():
            try:
                samples[target] = self._sample_of_target(target, values)
            except StratawiseError as error:
                text = error.text
                if self.plan.definitions[target].map and "`merge`" in text:
                    text += " Take `exclude`: one class of a map cannot stand for another."
                place = f"Round {self.name}, {target_of(target)}"
                problems.append(StratawiseError(text, place=place))
        raise_all(problems)
        return samples

    def _sample_of_target(self, target: str, values: Floats) -> Sample:
        """Return a target's weighted sample, with the rule for its mean if its kind has one."""
        assays = self.results.assays(target)
        if assays is not None:
            strata, visits = self._visits_of(self.sites, self._spread_points)
            return sensor_sample(strata, visits, values, assays, self.protocol, self._rules_key)
        sample = self._sample_of(self.sites, values, self._spread_points)
        sample = sample.calibrated(self.plan.strata.calibration.get(target))
        if self.plan.definitions[target].ratio:
            return ratio_sample(sample, self.results.divisors(target))
        return sample

    @cached_property
    def _spread_points(self) -> Floats | None:
        """The sites' places in the space of their spread, if the local variance suits them."""
        if LOCAL not in self.plan.variance_estimators:
            return None
        axes = spread_columns(self.plan.variables)
        table = self.plan.sites if axes == ["x", "y"] else self.plan.variables
        return np.asarray(table[axes], float)

    def _sample_of(self, sites: pd.DataFrame, values: Floats, points: Floats | None) -> Sample:
        """Return the weighted sample of these sites, under the plan's strata and waves."""
        strata, visits = self._visits_of(sites, points)
        return realised_sample(strata, visits, values, self.protocol, self._rules_key)

    @property
    def _rules_key(self) -> str:
        """Where the config declares this round's rules for thin strata."""
        return f"rounds.{self.name}"

    def _visits_of(self, sites: pd.DataFrame, points: Floats | None) -> tuple[StrataTable, Visits]:
        """Return the strata with the sites that are due so far, and what became of these sites."""
        strata = self.plan.strata
        visits = Visits.of(sites, strata, points)
        wave = np.asarray(sites.get("wave", np.ones(len(sites))))
        if self.plan.waves:
            # A wave that nobody has visited yet has lost no sites.
            was_visited = ~np.isin(visits.status, ["pending", "unused"])
            is_due = visits.primary & np.isin(wave, wave[was_visited])
            strata = strata.assign(n=np.bincount(visits.stratum[is_due], minlength=len(strata)))

        was_balanced = self.protocol.scheme.balanced and self.plan.manifest.origin == "drawn"
        if was_balanced and points is not None:
            first_wave_share = np.sum(visits.primary & (wave == 1)) / strata.n.sum()
            balance = Balance.of(self.plan.variables).columns()
            visits = replace(visits, balance=balance, balanced_share=first_wave_share)
        return strata, visits

    def total_scale(self, target: str) -> TotalScale:
        """Return how a target adds up. Only an amount per area has a total of its own unit."""
        unit = self.plan.targets[target]
        cell_area = self.plan.geometry.cell_area
        if not cell_area:
            return TotalScale(1.0, unit)
        density = density_area(unit)
        if not density:
            return TotalScale(1.0, f"{unit or 'value'} summed over cells")
        square_metres, amount_unit = density
        return TotalScale(cell_area / square_metres, amount_unit)

    def request(self, target: str) -> Request:
        """Return all that is to be estimated of a target."""
        cell_area = self.plan.geometry.cell_area
        predicted = None
        if MAP + target in self.plan.variables:
            predicted = np.asarray(self.plan.variables[MAP + target], float)
        return Request(
            variance_estimators=self.plan.variance_estimators,
            finite=self.protocol.finite,
            confidence=self.reporting.confidence,
            quantiles=self.reporting.quantiles,
            thresholds=self.reporting.thresholds.get(target, []),
            total_factor=self.total_scale(target).factor,
            size_factor=cell_area / SQUARE_METRES_PER_HECTARE if cell_area else 1.0,
            variants=self.results.bracketing_values(target),
            skewed=self.protocol.skewed,
            lower_limit=target in self.reporting.action_levels,
            non_detects=self.results.non_detects(target),
            auxiliary=self.auxiliary(target),
            predicted=predicted,
        )

    def auxiliary(self, target: str) -> Auxiliary | None:
        """Return the variables of the regression estimator, if it is in force and can be used."""
        strata = self.plan.strata
        slopes = self.protocol.auxiliary_columns(target, strata.auxiliary_means)
        sample = self.samples.get(target)
        if not slopes or sample is None:
            return None
        # The known means are those of the whole frame.
        if not sample.inside.all() or sample.empty_strata.any():
            return None
        stratum = strata.rows_of(self.plan.sites["stratum"])
        deviations = np.column_stack(
            [self.plan.variables[name] - strata.auxiliary_means[name][stratum] for name in slopes]
        )
        if not np.isfinite(deviations[sample.sites]).all():
            return None
        expected_slopes = np.array(list(slopes.values()))
        return Auxiliary(deviations, expected_slopes, self.protocol.estimation.shrinkage)

    def rows(self, target: str) -> Iterator[EstimateRow]:
        """Yield a target's rows of the estimates, but for those of a change."""
        if self.results.assays(target) is not None:
            return sensor_rows(self.samples[target], self.parts, self.request(target))
        figures = ratio_figures if self.plan.definitions[target].ratio else None
        return estimate_rows(self.samples[target], self.parts, self.request(target), figures)

    def estimator(self, target: str, part: Part = WHOLE) -> DomainEstimator:
        """Return the plain estimator of a target in a part of the area."""
        sample = self.samples[target]
        in_part = self.parts[part][sample.sites]
        variance_estimator = self.plan.variance_estimators[0]
        return DomainEstimator(sample, in_part, variance_estimator, self.reporting.confidence)

    def of_single_values(self, target: str) -> DomainEstimator:
        """Return the estimator of a target's distribution. With a sensor, that of the assays."""
        rule = self.samples[target].mean_rule
        if not isinstance(rule, SensorMean):
            return self.estimator(target)
        everywhere = np.ones(len(rule.assays_alone.sites), bool)
        return DomainEstimator(rule.assays_alone, everywhere, CLASSICAL, self.reporting.confidence)

    def size(self, target: str, part: Part) -> float:
        """Return a part's cells or units, less those that proved to lie outside the population."""
        return self.estimator(target, part).size

    def mean(self, target: str, part: Part, skewed: bool = False) -> Estimate:
        """Return the plain mean. If `skewed`, its limits allow for skewness."""
        estimator = replace(self.estimator(target, part), skewed=skewed)
        if part.kind == "domain":
            estimator = estimator.for_domain_mean()
        return estimator.mean()

    def mean_in_force(self, target: str, part: Part) -> Estimate:
        """Return a domain's mean as it is reported."""
        auxiliary = self.auxiliary(target)
        if auxiliary is None:
            return self.mean(target, part, self.protocol.skewed)
        plain = self.estimator(target, part).for_domain_mean()
        at_sites = auxiliary.at(plain.sample.sites)
        return replace(plain, skewed=self.protocol.skewed, auxiliary=at_sites).mean()

    def is_too_skewed(self, target: str, part: Part) -> bool:
        """Return whether a mean is so skewed that no confidence limit can be trusted."""
        return bool(abs(self.mean(target, part, skewed=True).skewness) > UNSAFE_SKEWNESS)

    def result_count(self, target: str, part: Part) -> int:
        """Return how many sites or composites in a part of the area have a value.

        None counts where those values give no mean, as where a ratio's divisors are all zero.
        """
        if target not in self.values:
            return 0
        sample = self.samples.get(target)
        if sample and sample.mean_rule and not sample.has_mean(self.estimator(target, part).within):
            return 0
        return int(np.sum(~np.isnan(self.values[target]) & self.parts[part]))

    def strata_without_results(self, target: str, part: Part) -> set[str]:
        """Return the names of the strata in a part of the area that have no result."""
        empty = set(self.plan.strata.names[self.samples[target].empty_strata])
        if part == WHOLE:
            return empty
        return empty & set(self.sites["stratum"][self.parts[part]])

    def linearised(self, target: str, contrast: Contrast) -> Linearisation:
        """Return a contrast of plain means, with each site's term."""
        sample = self.samples[target]
        value = 0.0
        terms = np.zeros(len(sample.sites))
        concerned = np.zeros(len(sample.sites), bool)
        counts_all_readings = (
            isinstance(sample.mean_rule, SensorMean) and not self.methods.rests_on_assays
        )
        for part, coefficient in contrast.coefficients.items():
            weight = sample.weight
            if part in contrast.stratum_weights:
                weight = self._reweighted(sample, contrast.stratum_weights[part])
            within = self.estimator(target, part).within & (weight > 0)
            mean = sample.linearised_mean(weight, within)
            value += coefficient * mean.value
            terms += coefficient * mean.terms
            concerned |= within if counts_all_readings else mean.concerned
        return Linearisation(value, terms, concerned)

    def _reweighted(self, sample: Sample, stratum_weights: Mapping[str, float]) -> Floats:
        """Return site weights under which each stratum's results add up to its given weight."""
        wanted = np.array([stratum_weights.get(name, 0) for name in self.plan.strata.names])
        own = np.bincount(sample.stratum, sample.weight * sample.inside, len(wanted))
        factors = np.divide(wanted, own, out=np.zeros(len(own)), where=own > 0)
        return np.asarray(sample.weight * factors[sample.stratum])

    def contrast_estimate(self, target: str, contrast: Contrast) -> Estimate:
        """Return a contrast within this round, with Student's interval."""
        return self.estimator(target).estimate(self.linearised(target, contrast))

    def paired_sum(
        self, rounds: Sequence["RoundInSum"], target: str, contrast: Contrast
    ) -> Estimate:
        """Return a weighted sum of a contrast over rounds that share sites. This one is last."""
        sites, union_rows = self._union_of(rounds)
        estimators = [each.analysis.estimator(target) for each in rounds]
        counted_rows = [
            rows[estimator.sample.sites]
            for rows, estimator in zip(union_rows, estimators, strict=True)
        ]
        counts_in_any = sites.index.isin(np.concatenate(counted_rows))
        sites["status"] = np.where(counts_in_any, "sampled", "unused")

        # Two samples together are not spread, though each one is.
        points = self._spread_points if len(sites) == len(self.sites) else None
        if points is None:
            estimators[-1] = replace(estimators[-1], variance_estimator=CLASSICAL)
        union = self._sample_of(sites, np.zeros(len(sites)), points)
        in_union = []
        for each, estimator, rows in zip(rounds, estimators, counted_rows, strict=True):
            mean = each.analysis.linearised(target, contrast)
            in_union.append(RoundInUnion(estimator, np.searchsorted(union.sites, rows), mean))
        return paired_sum(in_union, [each.coefficient for each in rounds], union)

    def _union_of(self, rounds: Sequence["RoundInSum"]) -> tuple[pd.DataFrame, list[Ints]]:
        """Return this round's sites and then those of the others alone, and each round's rows."""
        sites = self.sites.copy()
        places = pd.Index(rounds[-1].places)
        for each in reversed(rounds[:-1]):
            is_new = ~np.isin(each.places, places)
            only_earlier = each.analysis.sites[is_new].assign(role="reserve")
            sites = pd.concat([sites, only_earlier], ignore_index=True)
            places = places.append(pd.Index(each.places[is_new]))
        union_rows = [places.get_indexer(each.places) for each in rounds]
        for each, rows in zip(rounds, union_rows, strict=True):
            self._check_same_strata(each.analysis, sites["stratum"].to_numpy()[rows])
        return sites, union_rows

    def _check_same_strata(self, before: "Analysis", strata_now: NDArray[Any]) -> None:
        has_same_names = set(before.plan.strata.names) == set(self.plan.strata.names)
        if not has_same_names or (before.sites["stratum"].to_numpy() != strata_now).any():
            raise StratawiseError(
                "the rounds share sites but not strata, so the change has no valid variance. "
                "Seal a revisit with `--revisit`.",
                key=f"rounds.{self.name}.change_since",
            )

    @property
    def goes_to_lab(self) -> Flags:
        """The rows of the table of results that the lab gives results for."""
        return np.ones(len(self.sites), bool)

    def awaited(self, target: str) -> list[str]:
        """Return the sites, or composites, whose result for a target has yet to come."""
        is_due = self.sites["status"].isin(["pending", "sampled"]).to_numpy() & self.goes_to_lab
        lacks_value = np.isnan(self.values.get(target, np.nan))
        assays = self.results.assays(target)
        if assays is not None:
            lacks_value |= np.isnan(assays) & self.sites[ASSAY].to_numpy()
        return list(self.sites["site_id"][is_due & lacks_value])

    def is_provisional(self, target: str) -> bool:
        """Return whether further results of a target may still come."""
        return bool(self.awaited(target)) and not self.declared.complete

    @property
    def awaits_results(self) -> bool:
        """Whether the estimate of any target is provisional."""
        return any(self.is_provisional(target) for target in self.values)


class RoundInSum(NamedTuple):
    """A round's part in a sum. `places` numbers its sites, alike in all rounds that share them."""

    analysis: Analysis
    places: Ints
    coefficient: float
