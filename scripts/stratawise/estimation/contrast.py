"""What is followed from round to round: a part's mean, or a project's less its control's."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stratawise.estimation.parts import Part


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of the means of parts that share no site.

    A part that has `stratum_weights` is the mean of those strata under those weights, which add up
    to 1, and not under their own areas.
    """

    coefficients: Mapping[Part, float]
    stratum_weights: Mapping[Part, Mapping[str, float]] = field(default_factory=dict)
