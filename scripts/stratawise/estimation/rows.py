"""All estimates for one target, as rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.estimation.kaplan_meier import pseudo_values
from stratawise.estimation.parts import Part
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate, Scope

COLUMNS = ["target", "domain", "statistic", "estimate", "se", "lower", "upper", "df", "n", "method"]
STUDENT, SKEW, REGRESSION = "_student", "_skew", "regression"


@dataclass(frozen=True)
class Request:
    """What to estimate. `methods` are the variance estimators, the one in force first.

    `total_factor` turns a sum over units into a total, and `size_factor` a count of units into
    an area. `variants` are other values for the sites, whose means are reported by name.
    `censored` marks the non-detects, and has the sites' values with these at their limits.
    `predicted` has the map's values at the sites.
    """

    methods: Sequence[str]
    finite: bool
    confidence: float = 0.95
    quantiles: Sequence[float] = ()
    thresholds: Sequence[float] = ()
    total_factor: float = 1.0
    size_factor: float = 1.0
    variants: Mapping[str, Floats] = field(default_factory=dict)
    skewed: bool = False
    lower_limit: bool = False
    censored: tuple[Flags, Floats] | None = None
    auxiliary: Auxiliary | None = None
    predicted: Floats | None = None


def row(part: Part, statistic: str, found: Estimate, n: int, method: str) -> dict[str, Any]:
    return {"domain": str(part), "statistic": statistic, **vars(found), "n": n, "method": method}


def other_interval(method: str, skewed: bool) -> str:
    """The name of a method with the kind of interval that is not in force."""
    return method + (STUDENT if skewed else SKEW)


def one_sided(
    mean: Estimate, other: Estimate, method: str, request: Request
) -> Iterator[tuple[str, Estimate, str]]:
    """The limits of a mean, and of the same with the `other` kind of interval."""
    for name, side in [("upper_limit", 1), ("lower_limit", -1)][: 1 + request.lower_limit]:
        yield name, mean.limit(request.confidence, side), method
        yield name, other.limit(request.confidence, side), other_interval(method, request.skewed)


def estimate_rows(
    sample: Sample, parts: Mapping[Part, Flags], request: Request
) -> Iterator[dict[str, Any]]:
    """`parts` and the request's variants refer to the table of sites that the sample came from."""
    for part, flags in parts.items():
        own = sample.unmerged() if part.kind == "stratum" else sample
        scope = Scope(
            own, flags[sample.sites], request.methods[0], request.confidence, request.skewed
        )
        if count := int(scope.within.sum()):
            for statistic, found, method in _statistics(scope, request, part.kind == "domain"):
                # That all sites of a stratum fell in a subarea does not show that it fills it.
                if (
                    statistic == "size"
                    and part.kind == "subarea"
                    and not found.se > 1e-9 * found.estimate
                ):
                    found = Estimate(found.estimate)
                yield row(part, statistic, found, count, method)


def _statistics(
    scope: Scope, request: Request, is_domain: bool
) -> Iterator[tuple[str, Estimate, str]]:
    sample, method = scope.sample, scope.method
    every = [replace(scope, method=name) for name in request.methods]
    if is_domain and (calibrated := every[0].for_domain_mean()) is not every[0]:
        every.insert(0, calibrated)
    leading = every[0]
    named = [(one, one.method) for one in every]
    if is_domain and request.auxiliary:
        named.insert(
            0, (replace(leading, auxiliary=request.auxiliary.at(sample.sites)), REGRESSION)
        )
    first, in_force = named[0]
    other = replace(first, skewed=not request.skewed)
    named += [(other, other_interval(in_force, request.skewed))] * request.skewed
    yield from (("mean", one.mean(), name) for one, name in named)
    yield from (("total", one.total().times(request.total_factor), name) for one, name in named)
    yield from one_sided(first.mean(), other.mean(), in_force, request)
    if request.censored and not (below := request.censored[0][sample.sites])[scope.within].all():
        values = np.nan_to_num(request.censored[1][sample.sites])
        yield (
            "mean_kaplan_meier",
            leading.mean(pseudo_values(values, below, leading.weights)),
            leading.method,
        )
    for name, values in request.variants.items():
        yield name, leading.mean(np.nan_to_num(values[sample.sites])), leading.method
    if is_domain and request.predicted is not None:
        yield from _map_errors(scope, request.predicted[sample.sites] - sample.values)
    for threshold in request.thresholds:
        yield f"share_above_{threshold:.15g}", scope.share(sample.values > threshold), method
    for probability in request.quantiles:
        yield f"quantile_{probability:.15g}", scope.quantile(probability), method
    yield "population_variance", scope.population_variance(), method
    yield from (("design_effect", one.design_effect(request.finite), one.method) for one in every)
    size = replace(scope, skewed=False).total(np.ones(len(sample.sites)))
    if scope.part.all():
        size = replace(size, upper=float(np.minimum(size.upper, sample.weight.sum())))
    yield (
        "size",
        replace(size, lower=float(np.maximum(size.lower, 0))).times(request.size_factor),
        method,
    )


def _map_errors(scope: Scope, errors: Floats) -> Iterator[tuple[str, Estimate, str]]:
    """The map less the truth, as a probability sample shows it."""
    errors = np.where(scope.within, errors, 0)
    if np.isfinite(errors).all():
        yield "map_mean_error", scope.mean(errors), scope.method
        found = replace(scope, skewed=True).mean(errors**2)
        root, lower, upper = np.sqrt(np.maximum([found.estimate, found.lower, found.upper], 0))
        yield (
            "map_rmse",
            Estimate(root, found.se / (2 * root) if root else 0, lower, upper, found.df),
            scope.method,
        )
