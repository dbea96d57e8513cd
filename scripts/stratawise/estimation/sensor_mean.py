"""The mean on the lab's scale, from a sensor at every site and assays at some."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.linearisation import Linearisation, linearised_mean
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import CLASSICAL, SurveyProtocol
from stratawise.estimation.rows import (
    EstimateRow,
    NamedEstimate,
    Request,
    distribution_figures,
    estimate_rows,
    mean_figures,
)
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.methods.two_phase import CorrectedReadings


@dataclass(frozen=True)
class SensorMean:
    """The `readings` at a sample's sites, their `corrected` values, and the assays alone.

    All values are zero outside the population.
    """

    readings: Floats
    corrected: CorrectedReadings
    is_assayed: Flags
    assays_alone: Sample

    def linearised(self, weight: Floats, within: Flags) -> Linearisation:
        """Return the mean in a part of the population. The assays give its degrees of freedom."""
        estimate = linearised_mean(self.corrected.for_estimate, weight, within)
        for_variance = linearised_mean(self.corrected.for_variance, weight, within)
        return Linearisation(estimate.value, for_variance.terms, within & self.is_assayed)

    def is_defined(self, weight: Floats, within: Flags) -> bool:
        """Return whether a part of the population has an assay to correct its readings by."""
        return bool((within & self.is_assayed).any())


def sensor_sample(
    strata: StrataTable,
    visits: Visits,
    readings: Floats,
    assays: Floats,
    protocol: SurveyProtocol,
    rules_key: str = "estimation",
) -> Sample:
    """Return the sample of the sites with a reading, whose mean the `assays` correct.

    The assays are those that were drawn at random, and NaN elsewhere.
    """
    assert protocol.methods.two_phase is not None
    method = protocol.methods.two_phase.functions
    has_reading = (visits.status == "sampled") & ~np.isnan(readings)
    assays = np.where(has_reading, assays, np.nan)
    if np.sum(~np.isnan(assays)) < method.fewest_assays:
        text = f"a sensor needs {method.fewest_assays} sites or more with a reading and an assay."
        raise StratawiseError(text)
    is_usable = _usable_sites(strata, visits, has_reading, assays, protocol, rules_key)
    sample = realised_sample(
        strata, visits, np.where(is_usable, readings, np.nan), protocol, rules_key
    )

    inside = sample.inside
    groups = sample.estimators[CLASSICAL]
    corrected = method.correct(
        sample.values[inside],
        assays[sample.sites][inside],
        sample.stratum[inside],
        sample.weight[inside],
        groups.correction[groups.group][inside],
    )
    corrected = replace(
        corrected,
        for_estimate=_at_all_sites(corrected.for_estimate, inside),
        for_variance=_at_all_sites(corrected.for_variance, inside),
    )
    is_assayed = ~np.isnan(assays[sample.sites])
    assays_alone = _assays_alone(strata, visits, assays, protocol)
    rule = SensorMean(sample.values, corrected, is_assayed, assays_alone)
    notes = sample.notes + _lone_assay_notes(strata, sample, is_assayed)
    return replace(sample, values=corrected.for_estimate, mean_rule=rule, notes=notes)


def _usable_sites(
    strata: StrataTable,
    visits: Visits,
    has_reading: Flags,
    assays: Floats,
    protocol: SurveyProtocol,
    rules_key: str,
) -> Flags:
    """Mark the sites whose readings count. A stratum without an assay has no result."""
    is_assayed = ~np.isnan(assays)
    reading_counts = np.bincount(visits.stratum, has_reading, len(strata))
    has_assay = np.bincount(visits.stratum, is_assayed, len(strata)) > 0
    uncorrected = strata.names[(reading_counts > 0) & ~has_assay]
    if len(uncorrected) and not protocol.estimation.empty_stratum:
        raise StratawiseError(
            f"stratum {listing(uncorrected)} has readings, but none of its assays. Add those, or "
            f"declare `{rules_key}.empty_stratum`: `merge` lets the most similar stratum stand for "
            "it, and `exclude` takes it out of the population."
        )
    # A stratum that is taken whole is given no variance, so there only the assays can count.
    outside_counts = np.bincount(visits.stratum, visits.status == "outside", len(strata))
    is_census = protocol.finite & (reading_counts + outside_counts >= strata.size)
    return np.asarray(is_assayed | (has_reading & (has_assay & ~is_census)[visits.stratum]))


def _at_all_sites(values: Floats, inside: Flags) -> Floats:
    """Return the values of the sites inside the population, with zeros for the others."""
    filled = np.zeros(len(inside))
    filled[inside] = values
    return filled


def _assays_alone(
    strata: StrataTable, visits: Visits, assays: Floats, protocol: SurveyProtocol
) -> Sample:
    """Return the assays as a sample, which is only for comparison and so never stops a run."""
    rule = protocol.estimation.single_site or "centre"
    estimation = protocol.estimation.model_copy(update={"single_site": rule})
    protocol = replace(protocol, estimation=estimation, sealed_methods=protocol.methods)
    return realised_sample(strata, replace(visits, points=None), assays, protocol)


def _lone_assay_notes(strata: StrataTable, sample: Sample, is_assayed: Flags) -> list[str]:
    assay_counts = np.bincount(sample.stratum, is_assayed, len(strata))
    site_counts = np.bincount(sample.stratum, sample.inside, len(strata))
    lone = strata.names[(assay_counts == 1) & (site_counts > 1)]
    if not len(lone):
        return []
    return [f"stratum {listing(lone)} has one assay; its variance is taken about the common line."]


def sensor_rows(
    sample: Sample, parts: Mapping[Part, Flags], request: Request
) -> Iterator[EstimateRow]:
    """Yield the corrected means and totals, and then the figures of the assays alone."""
    rule = sample.mean_rule
    assert isinstance(rule, SensorMean)
    yield from estimate_rows(sample, parts, request, _corrected_figures(rule))
    at_random = replace(request, variance_estimators=[CLASSICAL])
    yield from estimate_rows(rule.assays_alone, parts, at_random, _figures_of_assays)


def _corrected_figures(
    rule: SensorMean,
) -> Callable[[DomainEstimator, Request, Part], Iterator[NamedEstimate]]:
    """Return what yields a part's corrected figures, with the sensor's own mean and its line."""

    def figures(plain: DomainEstimator, request: Request, part: Part) -> Iterator[NamedEstimate]:
        """Yield the figures of one part."""
        yield from mean_figures(plain, request, part)
        if part == WHOLE:
            method = plain.variance_estimator
            yield NamedEstimate("sensor_mean", plain.mean(rule.readings), method)
            yield NamedEstimate("sensor_intercept", Estimate(rule.corrected.intercept), method)
            yield NamedEstimate("sensor_slope", Estimate(rule.corrected.slope), method)
            correlation = correlation_within_strata(plain.sample)
            yield NamedEstimate("sensor_correlation", Estimate(correlation), method)

    return figures


def correlation_within_strata(sample: Sample) -> float:
    """Return the correlation of the assays with their readings, about their strata's means."""
    rule = sample.mean_rule
    assert isinstance(rule, SensorMean)
    alone = rule.assays_alone
    pairs = np.column_stack([rule.readings[rule.is_assayed], alone.values[alone.inside]])
    stratum = sample.stratum[rule.is_assayed]
    counts = np.maximum(np.bincount(stratum), 1)
    x, z = (column - (np.bincount(stratum, column) / counts)[stratum] for column in pairs.T)
    weight = alone.weight[alone.inside]
    scale = np.sqrt((weight @ x**2) * (weight @ z**2))
    return float(weight @ (x * z) / scale) if scale > 0 else np.nan


def lasting_share(estimator: DomainEstimator) -> float:
    """Return how much of a site's correlation between two rounds their corrected means keep.

    The sensor's errors are taken to be new in each round. The share is then that of the variance
    which the sensor misses, plus that of the mean's variance which is the line's.
    """
    rule = estimator.sample.mean_rule
    assert isinstance(rule, SensorMean)
    unexplained = 1 - np.nan_to_num(correlation_within_strata(estimator.sample)) ** 2
    of_line = (rule.corrected.slope * estimator.mean(rule.readings).se) ** 2
    variance = estimator.mean().se ** 2
    return float(min(unexplained + of_line / variance, 1)) if variance > 0 else 1.0


def _figures_of_assays(
    estimator: DomainEstimator, request: Request, part: Part
) -> Iterator[NamedEstimate]:
    """Yield the mean of the assays, and the shares and quantiles, which no sensor can give."""
    yield NamedEstimate("mean_of_assays", estimator.mean(), CLASSICAL)
    yield from distribution_figures(estimator, request)
