"""Settings of how precise the mean of a target must be."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from stratawise.config.section import (
    Positive,
    Section,
    Share,
)

# The name of the domain that stands for the whole area.
WHOLE_AREA = "all"
# The keys of a limit, of which exactly one is given.
FORMS = ("cv", "se", "margin", "difference", "change")
# The convention in survey planning.
USUAL_POWER = 0.8


class Limit(Section):
    """How precise a mean must be, in one of five forms. See [Limits](design.md#limits)."""

    cv: Share | None = None
    """Standard error divided by the mean, on the measured scale."""
    se: Positive | None = None
    """Standard error, in the target's unit."""
    margin: Positive | None = None
    """Half the width of the confidence interval, in the target's unit."""
    difference: Positive | None = None
    """Distance of the true mean from its action level, at which the survey is to give a verdict."""
    change: Positive | None = None
    """Change of the mean that this round and a later one are to detect."""
    power: Annotated[Share, Field(ge=0.5)] | None = None
    """Chance of that verdict, or of detecting that change. Default: 0.8."""
    correlation: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Between a site's results in the two rounds, within strata. Default: 0, as for new sites."""
    confidence: Share = 0.95
    """Confidence level of `margin` and `change`, and one-sided of `difference`."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        forms = self.given(*FORMS)
        if len(forms) > 1 or not (forms or self._may_be_empty()):
            raise ValueError("give exactly one of `cv`, `se`, `margin`, `difference` and `change`.")
        if self.power and not (self.difference or self.change):
            raise ValueError("`power` belongs to `difference` or `change`.")
        if self.correlation is not None and not self.change:
            raise ValueError("`correlation` belongs to `change`.")
        return self

    def _may_be_empty(self) -> bool:
        """Return whether it is enough to give none of the forms."""
        return False

    @property
    def form(self) -> str:
        """The key that states the limit, such as `cv`."""
        return self.given(*FORMS)[0]

    @property
    def value(self) -> float:
        """The number that is given for that key."""
        return float(getattr(self, self.form))

    @property
    def wanted_power(self) -> float:
        """The power that is asked for, or else the usual one."""
        return self.power or USUAL_POWER

    def in_standard_errors(self, df: Any = math.inf) -> Any:
        """Return how many standard errors of the mean make up this limit.

        With t(p) the quantile of Student's t with `df` degrees of freedom, and c the confidence:

        | Form | Standard errors |
        |---|---|
        | `cv`, `se` | 1 |
        | `margin` | t((1 + c) / 2) |
        | `difference` | t(c) + t(power) |
        | `change` | sqrt(2 (1 - correlation)) (t((1 + c) / 2) + t(power)) |
        """
        from scipy.special import stdtrit

        two_sided = (1 + self.confidence) / 2
        if self.change:
            # Two independent samples have twice the degrees of freedom of one sample of pairs.
            change_df = df if self.correlation else df * 2
            error_of_change = math.sqrt(2 * (1 - (self.correlation or 0)))
            quantiles = stdtrit(change_df, two_sided) + stdtrit(change_df, self.wanted_power)
            return error_of_change * quantiles
        if self.difference:
            return stdtrit(df, self.confidence) + stdtrit(df, self.wanted_power)
        if self.margin:
            return stdtrit(df, two_sided)
        return 1

    def standard_error(self, mean: float, df: float = math.inf) -> float:
        """Return the largest standard error that meets the limit, at this mean."""
        in_target_unit = self.value * abs(mean) if self.cv else self.value
        return float(in_target_unit / self.in_standard_errors(df))


class Precision(Limit):
    """The limit in each domain, or in the whole area if there are no domains."""

    domains: dict[str, Limit] = {}
    """Limits for named domains, in place of the general one."""
    overall: Limit | None = None
    """A limit for the whole area, beside those of the domains."""
    classes: dict[str, Limit] = {}
    """For a target with `classes`: a `cv` of a class's area, or an `se` of its share, in all."""

    def _may_be_empty(self) -> bool:
        return bool(self.domains or self.overall or self.classes)

    def in_domain(self, domain: str) -> Limit | None:
        """Return the limit that is named for this domain, or else the general one, if any."""
        if domain in self.domains:
            return self.domains[domain]
        if not self.given(*FORMS):
            return None
        return Limit(**self.model_dump(include=set(Limit.model_fields)))
