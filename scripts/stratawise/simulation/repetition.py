"""Simulated surveys: real draws and the real estimators, on simulated or known populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints
from stratawise.estimation.protocol import CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample, Visits, realised_sample
from stratawise.estimation.statistics import Estimate, Scope, composite_mean
from stratawise.selection.balance import Balance, local_cube
from stratawise.selection.draws import draw
from stratawise.selection.schemes import Scheme


@dataclass(frozen=True)
class SimulatedSurvey:
    """One drawn sample. `sites` are rows of the populations' values."""

    protocol: SurveyProtocol
    strata: StrataTable
    sites: Ints
    sample: Sample
    auxiliary: Mapping[str, Auxiliary]

    def scope(self, target: str, values: Floats, within: Flags | None = None) -> Scope:
        """For the strata `within`, which make up a domain, or for all."""
        sample = replace(self.sample, values=values[self.sites])
        sample = sample.calibrated(self.strata.calibration.get(target))
        part = sample.inside if within is None else within[sample.stratum]
        method = LOCAL if self.protocol.neighbours else CLASSICAL
        own = self.auxiliary[target].at(self.sites) if target in self.auxiliary else None
        return Scope(
            sample, part, method, skewed=self.protocol.skewed, auxiliary=own
        ).for_domain_mean()

    def mean(self, target: str, values: Floats, within: Flags | None = None) -> Estimate:
        """What the survey report would say, on each population in the columns of `values`."""
        if not self.protocol.scheme.bulked:
            return self.scope(target, values, within).mean()
        aliquots = values[self.sites].reshape(len(self.strata), -1, *values.shape[1:])
        return composite_mean(aliquots.mean(axis=0), 0.95, self.protocol.skewed)


@dataclass(frozen=True)
class SimulatedFrame:
    """Places to draw from. `members` are each stratum's rows of `points`, which lie in the space
    that the sample is spread over.
    """

    members: list[Ints]
    points: Floats
    auxiliary: Mapping[str, Auxiliary] = field(default_factory=dict)
    balance: Balance | None = None

    def draw(self, state: Ints, scheme: Scheme, strata: StrataTable) -> Ints:
        """The sites, stratum by stratum."""
        if not (scheme.balanced and self.balance):
            pairs = zip(self.members, self._places, strata.n, strict=True)
            return np.concatenate(
                [own[draw(state, scheme, xy, int(n)).units] for own, xy, n in pairs]
            )
        rows, count = np.concatenate(self.members), np.array(list(map(len, self.members)))
        stratum = np.repeat(np.arange(len(count)), count)
        chances, area = (strata.n / count)[stratum], (strata.size / count)[stratum]
        return np.asarray(
            rows[
                local_cube(state, self.points[rows], chances, stratum, self.balance.at(rows), area)
            ]
        )

    @cached_property
    def _places(self) -> list[Floats]:
        return [self.points[own] for own in self.members]

    def survey(
        self, protocol: SurveyProtocol, strata: StrataTable, sites: Ints, first_share: float = 1
    ) -> SimulatedSurvey:
        """In which every site is reached. `first_share` is the first wave's part of them."""
        # Where a round would stop to ask for a rule, the most cautious one stands in.
        rule = {"single_site": protocol.estimation.single_site or "centre"}
        protocol = replace(protocol, estimation=protocol.estimation.model_copy(update=rule))
        stratum = np.repeat(np.arange(len(strata)), strata.n)
        visits = Visits(
            stratum,
            (strata.n / strata.size)[stratum],
            np.ones(len(sites), bool),
            np.full(len(sites), "sampled"),
            self.points[sites] if protocol.neighbours else None,
            self.balance.at(sites).columns() if protocol.scheme.balanced and self.balance else None,
            first_share,
        )
        sample = realised_sample(strata, visits, np.zeros(len(sites)), protocol)
        return SimulatedSurvey(protocol, strata, sites, sample, self.auxiliary)

    def surveys(
        self, protocol: SurveyProtocol, strata: StrataTable, state: Ints, count: int
    ) -> Iterator[SimulatedSurvey]:
        for _ in range(count):
            yield self.survey(protocol, strata, self.draw(state, protocol.scheme, strata))

    def true_means(self, values: Floats, strata: StrataTable, within: Flags | None) -> Floats:
        """Of each population in the columns of `values`."""
        means = np.array([values[own].mean(axis=0) for own in self.members])
        return np.asarray(np.average(means, 0, strata.size * (1 if within is None else within)))
