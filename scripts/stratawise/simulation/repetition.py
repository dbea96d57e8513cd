"""Simulated surveys: real draws and the real estimators, on simulated or known populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints
from stratawise.estimation.composite_mean import composite_mean
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.protocol import CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.selection.balance import Balance, local_cube
from stratawise.selection.draws import draw
from stratawise.selection.schemes import Scheme

# That of a report's intervals by default. A limit's own level is applied to the estimate later.
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class SimulatedSurvey:
    """One drawn sample. `sites` are rows of the populations' values."""

    protocol: SurveyProtocol
    strata: StrataTable
    sites: Ints
    sample: Sample
    auxiliary: Mapping[str, Auxiliary]

    def estimator(
        self, target: str, values: Floats, within: Flags | None = None
    ) -> DomainEstimator:
        """Return the estimator in force for the strata `within` a domain, or for all strata."""
        sample = replace(self.sample, values=values[self.sites])
        sample = sample.calibrated(self.strata.calibration.get(target))
        auxiliary = self.auxiliary.get(target)
        estimator = DomainEstimator(
            sample,
            part=sample.inside if within is None else within[sample.stratum],
            variance_estimator=LOCAL if self.protocol.neighbours else CLASSICAL,
            confidence=_CONFIDENCE,
            skewed=self.protocol.skewed,
            auxiliary=None if auxiliary is None else auxiliary.at(self.sites),
        )
        return estimator.for_domain_mean()

    def mean(self, target: str, values: Floats, within: Flags | None = None) -> Estimate:
        """Return what the report would say of each population in the columns of `values`."""
        protocol = self.protocol
        if not protocol.scheme.bulked:
            return self.estimator(target, values, within).mean()
        # Each composite takes one site of each stratum.
        aliquots = values[self.sites].reshape(len(self.strata), -1, *values.shape[1:])
        return composite_mean(aliquots.mean(axis=0), protocol.methods, _CONFIDENCE, protocol.skewed)


@dataclass(frozen=True)
class SimulatedFrame:
    """The places that simulated surveys draw from.

    `points` lie in the space that the sample is spread over, and `members` has each stratum's rows.
    """

    members: list[Ints]
    points: Floats
    auxiliary: Mapping[str, Auxiliary] = field(default_factory=dict)
    balance: Balance | None = None

    def draw(self, state: Ints, scheme: Scheme, strata: StrataTable) -> Ints:
        """Return the sites of one sample, stratum by stratum."""
        if scheme.balanced and self.balance:
            return self._draw_balanced(state, strata, self.balance)
        sites = []
        for rows, points, n in zip(self.members, self._points_by_stratum, strata.n, strict=True):
            sites.append(rows[draw(state, scheme, points, int(n)).units])
        return np.concatenate(sites)

    def _draw_balanced(self, state: Ints, strata: StrataTable, balance: Balance) -> Ints:
        """Return a sample that is balanced over all strata at once."""
        rows = np.concatenate(self.members)
        place_counts = np.array([len(members) for members in self.members])
        stratum = np.repeat(np.arange(len(place_counts)), place_counts)
        probability = (strata.n / place_counts)[stratum]
        area = (strata.size / place_counts)[stratum]
        chosen = local_cube(state, self.points[rows], probability, stratum, balance.at(rows), area)
        return np.asarray(rows[chosen])

    @cached_property
    def _points_by_stratum(self) -> list[Floats]:
        return [self.points[rows] for rows in self.members]

    def survey(
        self, protocol: SurveyProtocol, strata: StrataTable, sites: Ints, first_share: float = 1
    ) -> SimulatedSurvey:
        """Return a survey that reaches all these sites, of which the first wave has this share."""
        # Where a round would stop to ask for a rule, the most cautious one stands in.
        rule = {"single_site": protocol.estimation.single_site or "centre"}
        protocol = replace(protocol, estimation=protocol.estimation.model_copy(update=rule))
        balance = None
        if protocol.scheme.balanced and self.balance:
            balance = self.balance.at(sites).columns()
        stratum = np.repeat(np.arange(len(strata)), strata.n)
        visits = Visits(
            stratum=stratum,
            probability=(strata.n / strata.size)[stratum],
            primary=np.ones(len(sites), bool),
            status=np.full(len(sites), "sampled"),
            points=self.points[sites] if protocol.neighbours else None,
            balance=balance,
            balanced_share=first_share,
        )
        sample = realised_sample(strata, visits, np.zeros(len(sites)), protocol)
        return SimulatedSurvey(protocol, strata, sites, sample, self.auxiliary)

    def surveys(
        self, protocol: SurveyProtocol, strata: StrataTable, state: Ints, count: int
    ) -> Iterator[SimulatedSurvey]:
        """Yield so many surveys, each with a draw of its own."""
        for _ in range(count):
            yield self.survey(protocol, strata, self.draw(state, protocol.scheme, strata))

    def true_means(self, values: Floats, strata: StrataTable, within: Flags | None) -> Floats:
        """Return the mean of each population in the columns of `values`, `within` some strata."""
        stratum_means = np.array([values[rows].mean(axis=0) for rows in self.members])
        sizes = strata.size if within is None else strata.size * within
        return np.asarray(np.average(stratum_means, axis=0, weights=sizes))
