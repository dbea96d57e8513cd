"""The estimates of a round whose sites were bulked, and the choice of analysis for any plan."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.analysis.round_analysis import Analysis, RoundInSum
from stratawise.analysis.site_results import SiteResults
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.survey import Reporting, Round
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.composite_mean import composite_mean
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import OF_COMPOSITES
from stratawise.estimation.rows import EstimateRow, NamedEstimate, one_sided_limits, other_interval
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.methods.catalogue import Methods
from stratawise.planning.plan import Plan


class CompositeAnalysis(Analysis):
    """Each composite is an estimate of the whole area's mean, and says nothing of its parts."""

    @cached_property
    def samples(self) -> dict[str, Sample]:
        """None, since single sites have no results."""
        return {}

    @cached_property
    def parts(self) -> dict[Part, Flags]:
        """The whole area alone."""
        return {WHOLE: np.ones(len(self.sites), bool)}

    @property
    def goes_to_lab(self) -> Flags:
        """The rows of the composites."""
        return np.asarray(self.sites["site_id"].isin(self.plan.composites))

    @cached_property
    def aliquots(self) -> Ints:
        """How many sites of each stratum were sampled."""
        sites = self.sites[~self.goes_to_lab]
        stratum = self.plan.strata.rows_of(sites["stratum"][sites["status"] == "sampled"])
        return np.bincount(stratum, minlength=len(self.plan.strata))

    def strata_without_results(self, target: str, part: Part) -> set[str]:
        """Return the names of the strata of which no composite holds a site."""
        return set(self.plan.strata.names[self.aliquots == 0])

    def _mean_of(self, values: Floats, skewed: bool = False) -> Estimate:
        known = values[~np.isnan(values)]
        if not len(known):
            return Estimate(np.nan)
        return composite_mean(known, self.methods, self.reporting.confidence, skewed)

    def mean(self, target: str, part: Part, skewed: bool = False) -> Estimate:
        """Return the mean of the composites. If `skewed`, its limits allow for skewness."""
        return self._mean_of(self.values[target], skewed)

    def size(self, target: str, part: Part) -> float:
        """Return the cells or units of the strata that remain in the population."""
        sizes = self.plan.strata.size
        if self.protocol.estimation.empty_stratum == "exclude":
            sizes = sizes[self.aliquots > 0]
        return float(sizes.sum())

    def paired_sum(self, rounds: Sequence[RoundInSum], target: str, contrast: Contrast) -> Estimate:
        """Return the mean of a weighted sum over the composites with a result in all rounds."""
        sums = np.zeros(len(self.sites))
        for each in rounds:
            by_place = pd.Series(each.analysis.values[target], each.places)
            sums += each.coefficient * by_place.reindex(rounds[-1].places).to_numpy()
        return self._mean_of(sums, self.methods.change_is_skewed)

    def rows(self, target: str) -> Iterator[EstimateRow]:
        """Yield a target's rows of the estimates, but for those of a change."""
        self._check_every_stratum_is_bulked()
        count = self.result_count(target, WHOLE)
        for figure in self._figures(target):
            yield EstimateRow(WHOLE, figure.statistic, figure.estimate, count, figure.method)

    def _check_every_stratum_is_bulked(self) -> None:
        absent = self.plan.strata.names[self.aliquots == 0]
        if len(absent) and not self.protocol.estimation.empty_stratum:
            raise StratawiseError(
                f"no composite holds a site of stratum {listing(absent)}. Declare "
                f"`rounds.{self.name}.empty_stratum`: `merge` lets the others stand for it, and "
                "`exclude` takes it out of the population.",
                place=f"Round {self.name}",
            )

    def _figures(self, target: str) -> Iterator[NamedEstimate]:
        """Yield the means, the totals, the limits, and the means under other non-detect rules."""
        request = self.request(target)
        in_force = self.mean(target, WHOLE, request.skewed)
        with_other_interval = self.mean(target, WHOLE, not request.skewed)
        means = {OF_COMPOSITES: in_force}
        if request.skewed:
            means[other_interval(OF_COMPOSITES, request.skewed)] = with_other_interval
        for method, mean in means.items():
            yield NamedEstimate("mean", mean, method)
        to_total = request.total_factor * self.size(target, WHOLE)
        for method, mean in means.items():
            yield NamedEstimate("total", mean.times(to_total), method)
        yield from one_sided_limits(in_force, with_other_interval, OF_COMPOSITES, request)
        for statistic, values in request.variants.items():
            yield NamedEstimate(statistic, self._mean_of(values, request.skewed), OF_COMPOSITES)


def analyse(
    plan: Plan, results: SiteResults, declared: Round, reporting: Reporting, methods: Methods
) -> Analysis:
    """Return the analysis that suits the plan: of composites, or of single sites."""
    kind = CompositeAnalysis if plan.composites else Analysis
    return kind(plan, results, declared, reporting, methods)
