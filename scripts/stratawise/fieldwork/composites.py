"""The estimates of a round whose sites were bulked, and the choice of analysis for any plan."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.survey import Reporting, Round
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import OF_COMPOSITES
from stratawise.estimation.rows import one_sided, other_interval, row
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate, composite_mean
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.observations import Observations
from stratawise.planning.plan import Plan


class CompositeAnalysis(Analysis):
    """Each composite is an estimate of the whole area's mean, and says nothing of its parts."""

    @cached_property
    def samples(self) -> dict[str, Sample]:
        return {}

    @cached_property
    def parts(self) -> dict[Part, Flags]:
        return {WHOLE: np.ones(len(self.observations.sites), bool)}

    def _analysed(self) -> Flags:
        return np.asarray(self.observations.sites["site_id"].isin(self.plan.composites))

    @cached_property
    def _aliquots(self) -> Ints:
        """How many sites of each stratum were sampled."""
        sites = self.observations.sites[~self._analysed()]
        rows = self.plan.strata.rows_of(sites["stratum"][sites["status"] == "sampled"])
        return np.bincount(rows, minlength=len(self.plan.strata))

    def gaps(self, target: str, part: Part) -> set[str]:
        return set(self.plan.strata.names[self._aliquots == 0])

    def _mean_of(self, values: Floats, skewed: bool = False) -> Estimate:
        known = values[~np.isnan(values)]
        return (
            composite_mean(known, self.reporting.confidence, skewed)
            if len(known)
            else Estimate(np.nan)
        )

    def mean(self, target: str, part: Part, skewed: bool = False) -> Estimate:
        return self._mean_of(self.values[target], skewed)

    def size(self, target: str, part: Part) -> float:
        kept = (self._aliquots > 0) | (self.protocol.estimation.empty_stratum != "exclude")
        return float(self.plan.strata.size[kept].sum())

    def paired_change(self, before: Analysis, target: str, part: Part, later: Ints) -> Estimate:
        """From the composites that have a result in both rounds."""
        return self._mean_of((self.values[target][later] - before.values[target])[later >= 0])

    def rows(self, target: str) -> Iterator[dict[str, Any]]:
        strata, rule = self.plan.strata, self.protocol.estimation.empty_stratum
        if (unbulked := self._aliquots == 0).any() and not rule:
            raise StratawiseError(
                f"no composite holds a site of stratum {listing(strata.names[unbulked])}. Declare "
                f"`rounds.{self.name}.empty_stratum`: `merge` lets the others stand for it, and "
                "`exclude` takes it out of the population.",
                place=f"Round {self.name}",
            )
        request, count = self.request(target), int((~np.isnan(self.values[target])).sum())
        mean, other = (self.mean(target, WHOLE, request.skewed == own) for own in (True, False))
        named = [(mean, OF_COMPOSITES)] + [
            (other, other_interval(OF_COMPOSITES, True))
        ] * request.skewed
        scale = request.total_factor * self.size(target, WHOLE)
        found = [
            *(("mean", one, name) for one, name in named),
            *(("total", one.times(scale), name) for one, name in named),
            *one_sided(mean, other, OF_COMPOSITES, request),
            *(
                (name, self._mean_of(values, request.skewed), OF_COMPOSITES)
                for name, values in request.variants.items()
            ),
        ]
        return (row(WHOLE, name, one, count, method) for name, one, method in found)

    def _sample_warnings(self) -> list[str]:
        status, found = self.observations.sites["status"], []
        bulked = (status[self._analysed()] == "sampled").sum()
        if short := listing(self.plan.strata.names[self._aliquots < bulked]):
            found.append(
                f"Some composites lack their site of stratum {short}. They give it too little "
                "weight, and the intervals do not cover that bias."
            )
        if (status == "outside").any():
            found.append(
                "Some sites lay outside the population, but composites cannot show how much "
                "ground does, so the total is too high. Exclude that ground in the next round's "
                "frame."
            )
        if self.reporting.thresholds or self.reporting.subareas:
            found.append("Composites give no shares and no estimates for subareas.")
        return found


def analyse(
    plan: Plan, observations: Observations, declared: Round, reporting: Reporting
) -> Analysis:
    kind = CompositeAnalysis if plan.composites else Analysis
    return kind(plan, observations, declared, reporting)
