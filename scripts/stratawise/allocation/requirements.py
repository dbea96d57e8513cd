"""The limits that a design must meet, and the precision that an allocation gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stratawise.allocation.moments import Moments
from stratawise.allocation.strata_table import StrataTable
from stratawise.allocation.whole_numbers import AllocationProblem
from stratawise.arrays import Flags, Floats, Ints
from stratawise.config.targets import WHOLE_AREA, Limit, Target
from stratawise.errors import StratawiseError, suggest
from stratawise.models.population import Population

# A mean below this share of the values' usual size is what is left when they cancel.
_NEAR_ZERO = 0.1


@dataclass(frozen=True)
class Requirement:
    """A limit on a target's mean in a domain, or with `domain` None in the whole area."""

    target: str
    column: int
    domain: int | None
    domain_name: str
    limit: Limit

    def strata_in(self, strata: StrataTable) -> Flags | None:
        """Marks the domain's strata, unless the limit is for the whole area."""
        return None if self.domain is None else strata.domains == self.domain_name

    def __str__(self) -> str:
        return self.target + ("" if self.domain is None else f" in domain {self.domain_name}")


def requirements(population: Population, targets: Mapping[str, Target]) -> list[Requirement]:
    """The targets' limits. If none has any, they are all held to the same relative precision."""
    found = []
    has_domains = population.domain_names != [WHOLE_AREA]
    limited = any(target.precision for target in targets.values())
    for column, (name, surface) in enumerate(population.surfaces.items()):
        precision = targets[name].precision if name in targets else None
        for domain in set(precision.domains if precision else ()) - set(population.domain_names):
            raise StratawiseError(
                f'there is no domain "{domain}". {suggest(domain, population.domain_names)}',
                key=f"targets.{name}.precision.domains",
            )
        scopes: list[tuple[int | None, str, Limit | None]] = [
            (d if has_domains else None, domain, precision.in_domain(domain) if precision else None)
            for d, domain in enumerate(population.domain_names)
        ]
        if precision and precision.overall:
            scopes.append((None, WHOLE_AREA, precision.overall))
        for d, domain, limit in scopes:
            rows = slice(None) if d is None else population.domain == d
            values = surface.prediction[rows]
            cancels = abs(values.mean()) <= _NEAR_ZERO * np.abs(values).mean()
            if surface.variance is not None and values.min() < 0:
                cancels |= abs(values.mean()) < _NEAR_ZERO * np.sqrt(surface.variance[rows].mean())
            if not limited:
                limit = Limit(se=0.05 * (float(values.std()) or 1)) if cancels else Limit(cv=0.05)
            if limit:
                found.append(Requirement(name, column, d, domain, limit))
            if limit and limit.cv and cancels:
                raise StratawiseError(
                    f"the mean of {found[-1]} is near zero "
                    f"({values.mean():.3g}), so a CV says nothing. Give a standard error, "
                    "`precision: {se: ...}`, or a `margin`.",
                    key=f"targets.{name}.precision",
                )
    return found


@dataclass(frozen=True)
class Sizing:
    """Strata with their bounds on n, and the variance of every required mean at any n.

    `finite` asks for the finite population correction. `degrees` gives the degrees of freedom
    of a set of strata, which a margin of error depends on. `widening` is, for each requirement,
    what its reported limits need beyond Student's.
    """

    moments: Moments
    domain: Ints
    cost: Floats
    low: Ints
    high: Ints
    finite: bool
    requirements: list[Requirement]
    degrees: Callable[[Floats], float]
    credit: Callable[[Floats], Floats] | None = None
    calibration: Floats | None = None
    tightening: Floats | float = 1.0
    widening: Floats | float = 1.0
    # For each target, what balancing and the regression estimator leave of the variance.
    assisted: Floats | float = 1.0

    @cached_property
    def variance(self) -> Floats:
        """S², with the divisor N - 1 that goes with the finite population correction."""
        size = self.moments.size[:, None]
        return self.moments.variance * (size / np.maximum(size - 1, 1) if self.finite else 1)

    def strata_of(self, domain: int | None) -> Ints:
        return np.flatnonzero((self.domain == domain) | (domain is None))

    def _terms(self, n: Floats | None, domain: int | None) -> Floats:
        """W² S² of each stratum and target, with the credit for spread at these sizes."""
        size = self.moments.size * ((self.domain == domain) | (domain is None))
        terms = (size / size.sum())[:, None] ** 2 * self.variance * self.assisted
        terms = terms if self.calibration is None else terms * self.calibration
        return np.asarray(terms * (1 if n is None or not self.credit else self._credit(tuple(n))))

    @cached_property
    def _credit(self) -> Callable[[tuple[float, ...]], Floats]:
        credit = self.credit
        assert credit is not None
        return lru_cache(maxsize=4)(lambda n: credit(np.array(n)))

    def standard_errors(self, n: Floats, domain: int | None = None) -> Floats:
        """Of every target's mean."""
        variance = (1 / n - self.finite / self.moments.size) @ self._terms(n, domain)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def allowed(self, n: Floats | None = None) -> Floats:
        """The standard error that each requirement allows."""
        errors = []
        for need in self.requirements:
            strata, limit = self.strata_of(need.domain), need.limit
            mean = self.moments.pooled(strata)[0][need.column]
            errors.append(
                limit.standard_error(mean, np.inf if n is None else self.degrees_in(strata, n))
            )
            if limit.correlation:
                errors[-1] *= np.sqrt(self.calibrated_share(strata, need.column))
        return np.asarray(np.array(errors) * self.tightening / self.widening)

    def degrees_in(self, strata: Ints, n: Floats) -> float:
        census = self.finite & (n >= self.moments.size - 1e-6)
        sampled = n[strata][~census[strata]]
        return max(self.degrees(sampled), 1) if len(sampled) else 1

    def calibrated_share(self, strata: Ints, column: int) -> float:
        """The calibration of a mean's variance, which a paired change goes without."""
        if self.calibration is None:
            return 1.0
        return float(
            np.average(self.calibration[strata, column], weights=self.moments.size[strata])
        )

    def program(self, n: Floats | None = None) -> AllocationProblem:
        """The allocation problem, with all that depends on the sizes held at these."""
        load = np.zeros((len(self.cost), len(self.requirements)))
        for k, need in enumerate(self.requirements):
            load[:, k] = self._terms(n, need.domain)[:, need.column]
        load /= self.allowed(n) ** 2
        relief = (self.finite / self.moments.size) @ load
        return AllocationProblem(load, relief, self.cost, self.low, self.high)

    def constraint_ratio(self, n: Floats) -> Floats:
        """Each requirement's variance as a share of what it allows."""
        return self.program(n).constraint_ratio(n)

    def decays(self, n: Ints) -> Floats:
        """For each requirement, the power of the sites by which its variance falls beyond these."""
        more = np.minimum(2 * n, self.high)
        later, proportional = self.constraint_ratio(more), self.program(n).constraint_ratio(more)
        gain = np.divide(proportional, later, out=np.ones(len(later)), where=later > 1e-9)
        # An exponential variogram with no nugget gives 1.5.
        return np.asarray(1 + np.clip(np.log2(np.maximum(gain, 1)), 0, 0.5))
