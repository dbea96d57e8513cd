"""The limits that a design must meet, and the precision that an allocation gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from stratawise.allocation.moments import Moments
from stratawise.allocation.strata_table import StrataTable
from stratawise.allocation.whole_numbers import AllocationProblem
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.precision import WHOLE_AREA, Limit
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, suggest
from stratawise.models.population import Population
from stratawise.models.surface import Surface

# A mean below this share of the values' usual size is what is left when they cancel.
_NEAR_ZERO = 0.1
# The relative precision of all targets, if none has a limit. It weighs them against one another.
_DEFAULT_PRECISION = 0.05
# A real size this near to a stratum's takes all its units.
_CENSUS_TOLERANCE = 1e-6
# A constraint ratio below this is that of a census, which has no variance left to fall.
_NO_VARIANCE = 1e-9
# The power of a variance's decay is at most 1.5, as under an exponential variogram without nugget.
_MOST_EXTRA_DECAY = 0.5


@dataclass(frozen=True)
class Requirement:
    """A limit on the error of a target's mean, in one domain or in the whole area."""

    target: str
    # The target's column in the strata's `Moments`.
    column: int
    # The number of the domain, or None for the whole area.
    domain: int | None
    domain_name: str
    limit: Limit

    def strata_in(self, strata: StrataTable) -> Flags | None:
        """Return flags for the domain's strata, or None if the limit is for the whole area."""
        return None if self.domain is None else strata.domains == self.domain_name

    def __str__(self) -> str:
        if self.domain is None:
            return self.target
        return f"{self.target} in domain {self.domain_name}"


def requirements(population: Population, targets: Mapping[str, Target]) -> list[Requirement]:
    """Return the targets' limits. If none has any, all are held to the same relative precision."""
    if not any(target.precision for target in targets.values()):
        return _default_requirements(population)
    stated = []
    for column, name in enumerate(population.surfaces):
        if name in targets:
            stated += _stated_requirements(population, name, column, targets[name])
    return stated


def _domains(population: Population) -> list[tuple[int | None, str]]:
    """Return the number and name of each domain. An undivided area has the number None."""
    if population.domain_names == [WHOLE_AREA]:
        return [(None, WHOLE_AREA)]
    return list(enumerate(population.domain_names))


def _rows_of(population: Population, domain: int | None) -> Flags | slice:
    """Return an index to the units of a domain, or with None to all."""
    return slice(None) if domain is None else population.domain == domain


def _default_requirements(population: Population) -> list[Requirement]:
    """Return one CV for every target and domain; where a mean is near zero, a standard error."""
    defaults = []
    for column, (name, surface) in enumerate(population.surfaces.items()):
        for domain, domain_name in _domains(population):
            rows = _rows_of(population, domain)
            if _mean_is_near_zero(surface, rows):
                deviation = float(surface.prediction[rows].std()) or 1
                limit = Limit(se=_DEFAULT_PRECISION * deviation)
            else:
                limit = Limit(cv=_DEFAULT_PRECISION)
            defaults.append(Requirement(name, column, domain, domain_name, limit))
    return defaults


def _stated_requirements(
    population: Population, name: str, column: int, target: Target
) -> list[Requirement]:
    """Return the limits that the config gives a target: in each domain, and then overall."""
    precision = target.precision
    if precision is None:
        return []
    for domain_name in precision.domains:
        if domain_name not in population.domain_names:
            suggestion = suggest(domain_name, population.domain_names)
            raise StratawiseError(
                f'there is no domain "{domain_name}". {suggestion}',
                key=f"targets.{name}.precision.domains",
            )
    stated = []
    for domain, domain_name in _domains(population):
        limit = precision.in_domain(domain_name)
        if limit is not None:
            stated.append(Requirement(name, column, domain, domain_name, limit))
    if precision.overall is not None:
        stated.append(Requirement(name, column, None, WHOLE_AREA, precision.overall))
    for requirement in stated:
        _check_cv_has_meaning(population, requirement)
    return stated


def _check_cv_has_meaning(population: Population, requirement: Requirement) -> None:
    """Refuse a limit on the CV of a mean that is near zero."""
    surface = population.surfaces[requirement.target]
    rows = _rows_of(population, requirement.domain)
    if requirement.limit.cv and _mean_is_near_zero(surface, rows):
        raise StratawiseError(
            f"the mean of {requirement} is near zero "
            f"({surface.prediction[rows].mean():.3g}), so a CV says nothing. "
            "Give a standard error, `precision: {se: ...}`, or a `margin`.",
            key=f"targets.{requirement.target}.precision",
        )


def _mean_is_near_zero(surface: Surface, rows: Flags | slice) -> bool:
    """Return whether a mean is small beside the predictions or, if any is negative, the errors."""
    predictions = surface.prediction[rows]
    mean_size = abs(predictions.mean())
    if mean_size <= _NEAR_ZERO * np.abs(predictions).mean():
        return True
    if surface.variance is not None and predictions.min() < 0:
        return bool(mean_size < _NEAR_ZERO * np.sqrt(surface.variance[rows].mean()))
    return False


@dataclass(frozen=True)
class Sizing:
    """Strata with their bounds on n, and the variance of every required mean at any n.

    The variance of a mean is sum_h W_h² S_h² (1 - f_h) / n_h (Cochran 1977), where S_h² is
    multiplied by the factors `credit`, `calibration` and `assisted`.
    """

    moments: Moments
    # For each stratum: the number of its domain, the cost of a site, and its fewest and most sites.
    domain: Ints
    cost: Floats
    low: Ints
    high: Ints
    # Whether the finite population correction applies.
    finite: bool
    requirements: list[Requirement]
    # Gives the degrees of freedom of strata with these sizes, which a margin of error depends on.
    degrees: Callable[[Floats], float]
    # Gives, for each stratum and target, what spreading so many sites leaves of the variance.
    credit: Callable[[Floats], Floats] | None = None
    # For each stratum and target, the factor on the local variance.
    calibration: Floats | None = None
    # For each requirement, the factor on its allowed error that gives the assurance asked for.
    tightening: Floats | float = 1.0
    # For each requirement, what its reported limits need beyond Student's.
    widening: Floats | float = 1.0
    # For each target, what balancing and the regression estimator leave of the variance.
    assisted: Floats | float = 1.0
    # No stratum gets less than this share of the sites that proportional allocation would give it.
    least_density: float = 0.0
    # For each stratum and target, the multiple of S² / n that is added if only some sites are
    # assayed. No credit and no finite population correction applies to it.
    second_phase: Floats | float = 0.0
    # For each target, the share of its variance that its sensor misses.
    unexplained: Floats | float = 0.0

    def on_revisit(self, correlation: float | None) -> "Sizing":
        """Return the sizing whose variances, times 2 (1 - correlation), are a paired change's.

        A sensor's errors are new in each round, so its residuals have only the `unexplained` share
        of that correlation, and less of the second phase cancels.
        """
        if not (correlation and np.any(self.second_phase)):
            return self
        factor = (1 - correlation * self.unexplained) / (1 - correlation)
        return replace(self, second_phase=self.second_phase * factor)

    @cached_property
    def variance(self) -> Floats:
        """S², with the divisor N - 1 where that goes with the finite population correction."""
        if not self.finite:
            return self.moments.variance
        size = self.moments.size[:, None]
        return np.asarray(self.moments.variance * (size / np.maximum(size - 1, 1)))

    def strata_of(self, domain: int | None) -> Ints:
        """Return the strata of a domain, or with None all strata."""
        if domain is None:
            return np.arange(len(self.domain))
        return np.flatnonzero(self.domain == domain)

    def standard_errors(self, n: Floats, domain: int | None = None) -> Floats:
        """Return the standard error of every target's mean in a domain, or in the whole area."""
        variance = (1 / n - self._fraction_per_site) @ self._variance_terms(n, domain)
        variance = variance + (1 / n) @ (self._weighted_variances(domain) * self.second_phase)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def allowed(self, n: Floats | None = None) -> Floats:
        """Return the standard error that each requirement allows.

        Without sizes, the degrees of freedom are taken as infinite.
        """
        errors = []
        for requirement in self.requirements:
            strata = self.strata_of(requirement.domain)
            means, _ = self.moments.pooled(strata)
            degrees = np.inf if n is None else self.degrees_in(strata, n)
            error = requirement.limit.standard_error(means[requirement.column], degrees)
            if requirement.limit.correlation:
                error *= np.sqrt(self.calibrated_share(strata, requirement.column))
            errors.append(error)
        return np.asarray(np.array(errors) * self.tightening / self.widening)

    def degrees_in(self, strata: Ints, n: Floats) -> float:
        """Return the degrees of freedom of these strata, at least 1. Those taken whole add none."""
        sizes = n[strata]
        if self.finite:
            is_census = sizes >= self.moments.size[strata] - _CENSUS_TOLERANCE
            sizes = sizes[~is_census]
        if not len(sizes):
            return 1
        return max(self.degrees(sizes), 1)

    def calibrated_share(self, strata: Ints, column: int) -> float:
        """Return the calibration of a mean's variance, which a paired change goes without."""
        if self.calibration is None:
            return 1.0
        factors = self.calibration[strata, column]
        return float(np.average(factors, weights=self.moments.size[strata]))

    def program(self, n: Floats | None = None) -> AllocationProblem:
        """Return the allocation problem, with all that depends on the sizes held at these."""
        coefficients = np.zeros((len(self.cost), len(self.requirements)))
        for j, requirement in enumerate(self.requirements):
            coefficients[:, j] = self._variance_terms(n, requirement.domain)[:, requirement.column]
        allowed_variances = self.allowed(n) ** 2
        coefficients /= allowed_variances
        finite_correction = self._fraction_per_site @ coefficients
        if np.any(self.second_phase):
            for j, requirement in enumerate(self.requirements):
                second_phase = self.on_revisit(requirement.limit.correlation).second_phase
                terms = self._weighted_variances(requirement.domain) * second_phase
                coefficients[:, j] += terms[:, requirement.column] / allowed_variances[j]
        return AllocationProblem(coefficients, finite_correction, self.cost, self.low, self.high)

    def constraint_ratio(self, n: Floats) -> Floats:
        """Return each requirement's variance as a share of what it allows."""
        return self.program(n).constraint_ratio(n)

    def decays(self, n: Ints) -> Floats:
        """Return for each requirement the power a by which its variance falls beyond n, as n⁻ᵃ.

        It is 1 for a random sample. What doubling the sites gains beyond that gives the rest.
        """
        doubled = np.minimum(2 * n, self.high)
        ratio = self.constraint_ratio(doubled)
        ratio_if_proportional = self.program(n).constraint_ratio(doubled)
        gain = np.divide(
            ratio_if_proportional, ratio, out=np.ones(len(ratio)), where=ratio > _NO_VARIANCE
        )
        return np.asarray(1 + np.clip(np.log2(np.maximum(gain, 1)), 0, _MOST_EXTRA_DECAY))

    @property
    def _fraction_per_site(self) -> Floats:
        """f_h / n_h, which is 1 / N_h with the finite population correction, and else 0."""
        size = self.moments.size
        return 1 / size if self.finite else np.zeros(len(size))

    def _weighted_variances(self, domain: int | None) -> Floats:
        """Return W² S² of each stratum and target. The strata outside the domain have no weight."""
        size = self.moments.size
        if domain is not None:
            size = np.where(self.domain == domain, size, 0)
        weights = size / size.sum()
        return np.asarray(weights[:, None] ** 2 * self.variance)

    def _variance_terms(self, n: Floats | None, domain: int | None) -> Floats:
        """Return W² S² of each stratum and target, with the credit for spread at these sizes."""
        terms = self._weighted_variances(domain) * self.assisted
        if self.calibration is not None:
            terms = terms * self.calibration
        if n is not None and self.credit is not None:
            terms = terms * self._cached_credit(tuple(n))
        return np.asarray(terms)

    @cached_property
    def _cached_credit(self) -> Callable[[tuple[float, ...]], Floats]:
        """`credit` with a short memory, since every requirement asks for it at the same sizes."""
        credit = self.credit
        assert credit is not None
        return lru_cache(maxsize=4)(lambda n: credit(np.array(n)))
