"""Simulated surveys: real draws and the real estimators, on simulated or known populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats, Ints
from stratawise.estimation.protocol import CLASSICAL, LOCAL, SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample, Visits, realised_sample
from stratawise.estimation.statistics import Estimate, Scope, composite_mean
from stratawise.selection.draws import draw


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


def repeat_survey(
    protocol: SurveyProtocol,
    strata: StrataTable,
    members: list[Ints],
    points: Floats,
    state: Ints,
    count: int,
    auxiliary: Mapping[str, Auxiliary] | None = None,
) -> Iterator[SimulatedSurvey]:
    """Surveys in which every site is reached. `members` are each stratum's rows of `points`."""
    # Where a round would stop to ask for a rule, the most cautious one stands in.
    rule = {"single_site": protocol.estimation.single_site or "centre"}
    protocol = replace(protocol, estimation=protocol.estimation.model_copy(update=rule))
    stratum, places = np.repeat(np.arange(len(strata)), strata.n), [points[m] for m in members]
    primary, status = np.ones(len(stratum), bool), np.full(len(stratum), "sampled")
    for _ in range(count):
        drawn = [draw(state, protocol.scheme, places[h], int(n)) for h, n in enumerate(strata.n)]
        sites = np.concatenate([members[h][one.units] for h, one in enumerate(drawn)])
        probability = np.concatenate([one.probability for one in drawn])
        near = points[sites] if protocol.neighbours else None
        visits = Visits(stratum, probability, primary, status, near)
        sample = realised_sample(strata, visits, np.zeros(len(sites)), protocol)
        yield SimulatedSurvey(protocol, strata, sites, sample, auxiliary or {})
