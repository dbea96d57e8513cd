"""The precision that the models expect of a design, beside that of simple random sampling."""

from dataclasses import asdict, replace

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.precision import USUAL_POWER, WHOLE_AREA, Limit
from stratawise.planning.design import Design
from stratawise.planning.design_summary import (
    DecisionCurve,
    DetectableChange,
    LimitSummary,
    PrecisionPoint,
    PriorSummary,
    TargetSummary,
)
from stratawise.simulation.stratum_variances import stratum_moments

# Multiples of the sample size, about evenly spaced on a log scale.
_SIZE_FACTORS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
# Only to show what revisiting can gain, where no limit states a correlation.
_USUAL_CORRELATION = 0.7
# The conventional level, where no limit states one.
_USUAL_CONFIDENCE = 0.95
# Sites come whole, so even a limit that binds is used only to about this share.
_NEARLY_ALL = 0.98
# A rounding error must neither fail a limit nor add a site.
_ROUNDING = 1e-9

# Each target's variance, by the number of the domain or, under None, in the whole area.
DomainVariances = dict[int | None, Floats]


def unstratified_variances(design: Design) -> DomainVariances:
    """Return each target's variance S² in the whole area and in each domain."""
    problem = design.problem
    population = problem.population
    rows = np.arange(len(population))

    def variances_within(labels: Ints) -> Floats:
        moments = stratum_moments(population, rows, labels, problem.realisations)
        return replace(design.sizing, moments=moments).variance

    variances: DomainVariances = {None: variances_within(np.zeros(len(rows), np.int8))[0]}
    if population.domain_names != [WHOLE_AREA]:
        variances.update(enumerate(variances_within(population.domain)))
    return variances


def _simple_random_factor(design: Design, n: float) -> float:
    """Return (1 - f) / n, which turns S² into the variance of a simple random sample's mean."""
    if design.sizing.finite:
        return 1 / n - 1 / len(design.labels)
    return 1 / n


def target_summaries(design: Design, variances: Floats) -> dict[str, TargetSummary]:
    """Return each target's figures for the whole area, in which it has these `variances`."""
    sizing = design.sizing
    errors = sizing.standard_errors(design.n)
    means, _ = sizing.moments.pooled(sizing.strata_of(None))
    simple_random_variances = variances * _simple_random_factor(design, design.n.sum())

    summaries = {}
    for column, name in enumerate(design.problem.population.surfaces):
        mean = means[column]
        error = errors[column]
        simple_random = simple_random_variances[column]
        prior = design.problem.population.surfaces[name].errors.prior
        summaries[name] = TargetSummary(
            unit=design.problem.targets[name].unit,
            mean=mean,
            sd=np.sqrt(variances[column]),
            se=error,
            cv=error / abs(mean) if mean else None,
            design_effect=error**2 / simple_random if simple_random > 0 else None,
            detectable_change=_detectable_change(design, name, column),
            prior=None if prior is None else PriorSummary(**asdict(prior)),
        )
    return summaries


def _detectable_change(design: Design, target: str, column: int) -> DetectableChange:
    """Return the least change in the whole area that two rounds of this design would detect."""
    power = USUAL_POWER
    confidence = _USUAL_CONFIDENCE
    correlation = _USUAL_CORRELATION
    precision = design.problem.targets[target].precision
    if precision and precision.change:
        power = precision.wanted_power
        confidence = precision.confidence
        correlation = precision.correlation or _USUAL_CORRELATION

    sizing = design.sizing
    strata = sizing.strata_of(None)
    df = sizing.degrees_in(strata, design.n)

    def change_at(site_correlation: float) -> float:
        limit = Limit(change=1, correlation=site_correlation, power=power, confidence=confidence)
        error = sizing.on_revisit(site_correlation).standard_errors(design.n)[column]
        return float(error * limit.in_standard_errors(df))

    return DetectableChange(
        power=power,
        confidence=confidence,
        new_sites=change_at(0),
        # The variance of a change on revisited sites goes without the calibration.
        same_sites=change_at(correlation) / np.sqrt(sizing.calibrated_share(strata, column)),
        correlation=correlation,
    )


def limit_summaries(
    design: Design, chances: Floats, decays: Floats, fixed_size: bool
) -> list[LimitSummary]:
    """Return how the design fares against each requirement.

    `chances` and `decays` have an entry for each. `fixed_size` says that something other than the
    limits has set the number of sites.
    """
    sizing = design.sizing
    as_stated = replace(sizing, tightening=1.0)
    is_met = as_stated.constraint_ratio(design.n) <= 1 + _ROUNDING
    allowed_errors = as_stated.allowed(design.n)
    is_binding = _binding_limits(sizing, design.n, fixed_size)

    summaries = []
    for index, requirement in enumerate(sizing.requirements):
        limit = requirement.limit
        means, _ = sizing.moments.pooled(sizing.strata_of(requirement.domain))
        mean = means[requirement.column]
        error = sizing.standard_errors(design.n, requirement.domain)[requirement.column]
        on_revisit = sizing.on_revisit(limit.correlation)
        limited_error = on_revisit.standard_errors(design.n, requirement.domain)[requirement.column]
        error_in_form_of_limit = limit.value * limited_error / allowed_errors[index]
        summaries.append(
            LimitSummary(
                target=requirement.target,
                domain=requirement.domain_name,
                limit=limit,
                mean=mean,
                se=error,
                cv=error / abs(mean) if mean else None,
                margin=error_in_form_of_limit if limit.margin else None,
                difference=error_in_form_of_limit if limit.difference else None,
                change=error_in_form_of_limit if limit.change else None,
                met=bool(is_met[index]),
                binding=bool(is_binding[index]),
                chance=chances[index],
                decay=decays[index],
                sites=int(design.n[sizing.strata_of(requirement.domain)].sum()),
            )
        )
    return summaries


def _binding_limits(sizing: Sizing, n: Ints, fixed_size: bool) -> Flags:
    """Mark the limits that are the tightest of their domain, and would fail with a site less.

    At a fixed size, the tightest of all limits binds, however much room it has.
    """
    program = sizing.program(n)
    ratios = program.constraint_ratio(n)
    if fixed_size:
        return np.asarray(ratios >= _NEARLY_ALL * ratios.max())

    domains = [requirement.domain for requirement in sizing.requirements]
    is_tightest = []
    for domain, ratio in zip(domains, ratios, strict=True):
        in_same_domain = [other == domain for other in domains]
        is_tightest.append(ratio >= _NEARLY_ALL * ratios[in_same_domain].max())

    # With a site less, a stratum's term c / n rises by c / (n (n - 1)).
    can_lose_a_site = n > sizing.low
    rises = program.coefficients[can_lose_a_site] / (n * (n - 1.0))[can_lose_a_site, None]
    would_fail = ratios + rises.max(axis=0, initial=0) > _NEARLY_ALL
    return np.asarray(np.array(is_tightest) & would_fail)


def simple_random_size(design: Design, variances: DomainVariances, fixed_size: bool) -> int:
    """Return the sites that simple random sampling needs, with a sample in each domain.

    It is held to the limits or, at a `fixed_size`, to what the design makes of them. A standard
    error se takes n = S² / (se² + S² / N) sites, without the last term unless the frame is finite.
    """
    sizing = design.sizing
    allowed_errors = sizing.allowed(design.n)
    if fixed_size:
        allowed_errors = allowed_errors * np.sqrt(sizing.constraint_ratio(design.n).max())

    sites_by_domain: dict[int | None, float] = {}
    for requirement, allowed_error in zip(sizing.requirements, allowed_errors, strict=True):
        domain = requirement.domain
        variance = variances[domain][requirement.column]
        units = sizing.moments.size[sizing.strata_of(domain)].sum()
        finite_correction = variance / units if sizing.finite else 0
        sites = variance / (allowed_error**2 + finite_correction) if variance else 0
        sites_by_domain[domain] = max(sites_by_domain.get(domain, 0), np.ceil(sites - _ROUNDING))

    for_whole_area = sites_by_domain.pop(None, 0)
    for_domains = sum(sites_by_domain.values())
    # A standard error needs two sites.
    return int(max(for_whole_area, for_domains, 2))


def decision_curves(design: Design) -> list[DecisionCurve]:
    """Return, for each chance of a verdict, how far a true mean must lie from its action level."""
    chances = np.linspace(0.005, 0.995, 100)
    curves = []
    for requirement, outcome in zip(design.sizing.requirements, design.outcomes, strict=False):
        limit = requirement.limit
        confidence = limit.confidence if limit.difference else _USUAL_CONFIDENCE
        below = -np.quantile(outcome.overshoot(confidence, side=1), chances)
        above = np.quantile(outcome.overshoot(confidence, side=-1), chances)
        if not np.isfinite(below).all():
            continue
        curves.append(
            DecisionCurve(
                target=requirement.target,
                domain=requirement.domain_name,
                confidence=confidence,
                difference=limit.difference,
                chance=chances.tolist(),
                below=below.tolist(),
                above=above.tolist(),
            )
        )
    return curves


def precision_curve(design: Design, variances: Floats) -> list[PrecisionPoint]:
    """Return the standard errors if the whole sample were smaller or larger.

    `variances` are the targets' in the whole area, which give those of a simple random sample.
    """
    sizing = design.sizing
    targets = list(design.problem.population.surfaces)
    fewest = np.minimum(sizing.low, design.n)
    # The bounds on the strata's sizes can give several factors the same total.
    points_by_total = {}
    for factor in _SIZE_FACTORS:
        n = np.clip(design.n * factor, fewest, sizing.high)
        total = n.sum()
        simple_random_errors = np.sqrt(variances * max(_simple_random_factor(design, total), 0))
        points_by_total[total] = PrecisionPoint(
            n=total,
            se=dict(zip(targets, sizing.standard_errors(n), strict=True)),
            simple_random_se=dict(zip(targets, simple_random_errors, strict=True)),
        )
    return list(points_by_total.values())
