"""All estimates for one target, as rows of a table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.kaplan_meier import pseudo_values
from stratawise.estimation.parts import Part
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.methods.confidence_limits import LOWER, UPPER

COLUMNS = ["target", "domain", "statistic", "estimate", "se", "lower", "upper", "df", "n", "method"]
# How the column `method` ends in a row with the kind of interval that is not in force.
STUDENT = "_student"
SKEW = "_skew"
REGRESSION = "regression"
# A standard error below this share of its estimate is zero but for rounding.
_NO_ERROR = 1e-9


class NonDetects(NamedTuple):
    """Which sites are non-detects, and all sites' values with those at their detection limits."""

    is_non_detect: Flags
    values: Floats


@dataclass(frozen=True)
class Request:
    """What to estimate. Its arrays refer to the table of sites that the sample came from."""

    # The variance estimators, with the one in force first.
    variance_estimators: Sequence[str]
    finite: bool
    confidence: float = 0.95
    quantiles: Sequence[float] = ()
    thresholds: Sequence[float] = ()
    # What turns a sum over units into a total.
    total_factor: float = 1.0
    # What turns a count of units into an area.
    size_factor: float = 1.0
    # Other values for the sites, whose means are reported under these names.
    variants: Mapping[str, Floats] = field(default_factory=dict)
    skewed: bool = False
    lower_limit: bool = False
    non_detects: NonDetects | None = None
    auxiliary: Auxiliary | None = None
    # The map's values at the sites.
    predicted: Floats | None = None


class NamedEstimate(NamedTuple):
    """An estimate, with the names of its statistic and of its method."""

    statistic: str
    estimate: Estimate
    method: str


@dataclass(frozen=True)
class EstimateRow:
    """A row of the estimates. `n` counts the results that it rests on."""

    part: Part
    statistic: str
    estimate: Estimate
    n: int
    method: str


def rows_table(rows: Iterable[EstimateRow], target: str) -> pd.DataFrame:
    """Return a target's rows with the columns of `estimates.csv`."""
    return pd.DataFrame([row_cells(row, target) for row in rows], columns=COLUMNS)


def row_cells(row: EstimateRow, target: str) -> list[object]:
    """Return a row's cells, in the order of `COLUMNS`."""
    estimate = row.estimate
    figures = [estimate.estimate, estimate.se, estimate.lower, estimate.upper, estimate.df]
    return [target, str(row.part), row.statistic, *figures, row.n, row.method]


def other_interval(method: str, skewed: bool) -> str:
    """Return the name of a method with the kind of interval that is not in force."""
    return method + (STUDENT if skewed else SKEW)


def one_sided_limits(
    mean: Estimate, with_other_interval: Estimate, method: str, request: Request
) -> Iterator[NamedEstimate]:
    """Yield the limits of a mean, each followed by that of the other kind of interval."""
    sides = {"upper_limit": UPPER}
    if request.lower_limit:
        sides["lower_limit"] = LOWER
    other_method = other_interval(method, request.skewed)
    for statistic, side in sides.items():
        yield NamedEstimate(statistic, mean.limit(request.confidence, side), method)
        yield NamedEstimate(
            statistic, with_other_interval.limit(request.confidence, side), other_method
        )


# Yields the figures of one part, from an estimator without calibration or auxiliary variables.
Figures = Callable[[DomainEstimator, Request, Part], Iterable[NamedEstimate]]


def estimate_rows(
    sample: Sample, parts: Mapping[Part, Flags], request: Request, figures: Figures | None = None
) -> Iterator[EstimateRow]:
    """Yield the rows of each part that has a result. The first of a statistic is in force.

    `parts` marks rows of the table of sites that the sample came from. The `figures` are by
    default those of a plain mean.
    """
    figures = figures or _figures
    for part, in_part in parts.items():
        estimator = DomainEstimator(
            sample.unmerged() if part.kind == "stratum" else sample,
            in_part[sample.sites],
            request.variance_estimators[0],
            request.confidence,
            request.skewed,
        )
        if not sample.has_mean(estimator.within):
            continue
        result_count = int(estimator.within.sum())
        for figure in figures(estimator, request, part):
            yield EstimateRow(part, figure.statistic, figure.estimate, result_count, figure.method)


def ratio_figures(plain: DomainEstimator, request: Request, part: Part) -> Iterator[NamedEstimate]:
    """Return a part's ratio, under the name of a mean. It has no total and no distribution."""
    return (each for each in mean_figures(plain, request, part) if each.statistic != "total")


def mean_figures(plain: DomainEstimator, request: Request, part: Part) -> Iterator[NamedEstimate]:
    """Yield a part's mean, its total and its size, and nothing of the values' distribution."""
    yield from _means_and_totals(_by_variance(plain, request, part), request)
    yield NamedEstimate("size", _size(plain, request, part), plain.variance_estimator)


def _by_variance(
    plain: DomainEstimator, request: Request, part: Part
) -> dict[str, DomainEstimator]:
    """Return the part's estimator under each variance, with the one in force first."""
    by_variance = {
        name: replace(plain, variance_estimator=name) for name in request.variance_estimators
    }
    if part.kind != "domain":
        return by_variance
    calibrated = plain.for_domain_mean()
    return {calibrated.variance_estimator: calibrated} | by_variance


def _figures(plain: DomainEstimator, request: Request, part: Part) -> Iterator[NamedEstimate]:
    """Yield all figures of one part. `plain` has no calibration and no auxiliary variables."""
    is_domain = part.kind == "domain"
    by_variance = _by_variance(plain, request, part)
    leading = next(iter(by_variance.values()))

    by_method = dict(by_variance)
    if is_domain and request.auxiliary:
        assisted = replace(leading, auxiliary=request.auxiliary.at(plain.sample.sites))
        by_method = {REGRESSION: assisted} | by_method
    yield from _means_and_totals(by_method, request)
    yield from _means_under_other_rules(leading, request)
    if is_domain and request.predicted is not None:
        yield from _map_errors(plain, request.predicted[plain.sample.sites])
    yield from distribution_figures(plain, request)
    for name, estimator in by_variance.items():
        yield NamedEstimate("design_effect", estimator.design_effect(request.finite), name)
    yield NamedEstimate("size", _size(plain, request, part), plain.variance_estimator)


def _means_and_totals(
    by_method: dict[str, DomainEstimator], request: Request
) -> Iterator[NamedEstimate]:
    """Yield the mean and the total by each method, and the limits by the first."""
    method_in_force, in_force = next(iter(by_method.items()))
    with_other_interval = replace(in_force, skewed=not request.skewed)
    shown = dict(by_method)
    if request.skewed:
        shown[other_interval(method_in_force, request.skewed)] = with_other_interval
    for method, estimator in shown.items():
        yield NamedEstimate("mean", estimator.mean(), method)
    for method, estimator in shown.items():
        yield NamedEstimate("total", estimator.total().times(request.total_factor), method)
    yield from one_sided_limits(
        in_force.mean(), with_other_interval.mean(), method_in_force, request
    )


def _means_under_other_rules(
    estimator: DomainEstimator, request: Request
) -> Iterator[NamedEstimate]:
    """Yield the means under other rules for non-detects than the one in force."""
    sites = estimator.sample.sites
    method = estimator.variance_estimator
    if request.non_detects:
        is_non_detect = request.non_detects.is_non_detect[sites]
        if not is_non_detect[estimator.within].all():
            values = np.nan_to_num(request.non_detects.values[sites])
            pseudo = pseudo_values(values, is_non_detect, estimator.weights)
            yield NamedEstimate("mean_kaplan_meier", estimator.mean(pseudo), method)
    for statistic, values in request.variants.items():
        yield NamedEstimate(statistic, estimator.mean(np.nan_to_num(values[sites])), method)


def _map_errors(estimator: DomainEstimator, predicted: Floats) -> Iterator[NamedEstimate]:
    """Yield the mean and the root mean square of the map less the truth."""
    errors = np.where(estimator.within, predicted - estimator.sample.values, 0)
    if not np.isfinite(errors).all():
        return
    method = estimator.variance_estimator
    yield NamedEstimate("map_mean_error", estimator.mean(errors), method)

    # Squared errors are always skewed.
    mean_square = replace(estimator, skewed=True).mean(errors**2)
    squares = [mean_square.estimate, mean_square.lower, mean_square.upper]
    root, lower, upper = np.sqrt(np.maximum(squares, 0))
    se = mean_square.se / (2 * root) if root else 0
    yield NamedEstimate("map_rmse", Estimate(root, se, lower, upper, mean_square.df), method)


def distribution_figures(estimator: DomainEstimator, request: Request) -> Iterator[NamedEstimate]:
    """Yield the shares above thresholds, the quantiles and the population's variance."""
    method = estimator.variance_estimator
    for threshold in request.thresholds:
        share = estimator.share(estimator.sample.values > threshold)
        yield NamedEstimate(f"share_above_{threshold:.15g}", share, method)
    for probability in request.quantiles:
        yield NamedEstimate(f"quantile_{probability:.15g}", estimator.quantile(probability), method)
    yield NamedEstimate("population_variance", estimator.population_variance(), method)


def _size(estimator: DomainEstimator, request: Request, part: Part) -> Estimate:
    """Return the part's area or number of units, with an interval within what is possible."""
    sample = estimator.sample
    size = replace(estimator, skewed=False).total(np.ones(len(sample.sites)))
    if estimator.part.all():
        size = replace(size, upper=float(np.minimum(size.upper, sample.weight.sum())))
    size = replace(size, lower=float(np.maximum(size.lower, 0))).times(request.size_factor)
    # That all sites of a stratum fell in a subarea does not show that it fills it.
    if part.kind == "subarea" and not size.se > _NO_ERROR * size.estimate:
        return Estimate(size.estimate)
    return size
