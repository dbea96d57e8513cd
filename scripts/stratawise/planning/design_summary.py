"""The layout of `results/design/summary.json`, which describes a design in figures.

This module imports no numerical method, so that a summary can be read without loading any.
"""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, field_serializer

from stratawise.config.precision import Limit
from stratawise.files.atomic import plain, read_json
from stratawise.records.class_labels import ClassNames

SizedBy = Literal["limits", "assurance", "n", "budget", "waves"]


class _SummaryModel(BaseModel):
    """The base of the summary and its parts. The order of the fields is that of the file's keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class StrataCurvePoint(_SummaryModel):
    """A number of strata that `count: auto` tried in a domain, and the sample that it needs."""

    domain: str
    """The name of the domain."""
    count: int
    """The number of strata that was asked for."""
    n: float
    """The sites that these strata need, before rounding."""
    cost: float
    """The cost of those sites."""
    chosen: bool
    """Whether the design uses this count."""


class DetectableChange(_SummaryModel):
    """The least change of the whole area's mean that two rounds of the design would detect."""

    power: float
    """The chance of detecting a change of this size."""
    confidence: float
    """The confidence level of the two-sided test."""
    new_sites: float
    """The change, if the second round draws new sites."""
    same_sites: float
    """The change, if the second round revisits the sites of the first."""
    correlation: float
    """The correlation between a site's two results that `same_sites` assumes."""


class PriorSummary(_SummaryModel):
    """The prior's own values, on the measured scale."""

    points: int
    mean: float
    sd: float
    skewness: float
    least: float


class TargetSummary(_SummaryModel):
    """What the model expects of a target in the whole area."""

    unit: str | None
    """The unit of measurement, if the config gives one."""
    mean: float
    """The expected mean."""
    sd: float
    """The expected standard deviation of single values, without regard to strata."""
    se: float
    """The expected standard error of the estimated mean."""
    cv: float | None
    """The standard error over the absolute mean; None if the mean is zero."""
    design_effect: float | None
    """The mean's variance over that of a simple random sample; None if the latter is zero."""
    detectable_change: DetectableChange
    """The least change that two rounds of the design would detect."""
    prior: PriorSummary | None = None
    """The values that its model was fitted to, if it was kriged or learnt."""


class LimitSummary(_SummaryModel):
    """A limit on the error of a target's mean in a domain, and how the design fares against it."""

    target: str
    """The name of the target."""
    domain: str
    """The name of the domain, or `all` for the whole area."""
    limit: Limit
    """The limit as the config states it."""
    mean: float
    """The expected mean in the domain."""
    se: float
    """The expected standard error of that mean."""
    cv: float | None
    """The standard error over the absolute mean; None if the mean is zero."""
    margin: float | None
    """The expected margin of error, if the limit is a `margin`."""
    difference: float | None
    """The distance from an action level that gets a verdict, if the limit is a `difference`."""
    change: float | None
    """The change that can be detected, if the limit is a `change`."""
    met: bool
    """Whether the expected error is within the limit."""
    binding: bool
    """Whether this limit sets the sample size or, at a fixed size, is the tightest."""
    chance: float
    """The share of simulated surveys whose reported error is within the limit."""
    decay: float
    """The power of the number of sites by which the variance falls, if sites are added."""
    sites: int | None = None
    """The sites in the domain that these figures are for."""

    @field_serializer("limit")
    def _without_other_forms(self, limit: Limit) -> dict[str, Any]:
        return limit.model_dump(exclude_none=True)


class DecisionCurve(_SummaryModel):
    """How far a true mean must lie from an action level for the survey to give a verdict."""

    target: str
    """The name of the target."""
    domain: str
    """The name of the domain, or `all` for the whole area."""
    confidence: float
    """The one-sided confidence level of the verdict."""
    difference: float | None
    """The distance that the design was sized for, if the limit is a `difference`."""
    chance: list[float]
    """The chances of a verdict, in ascending order, at which the curve is given."""
    below: list[float]
    """For each chance, the true mean less the action level, for the verdict "below"."""
    above: list[float]
    """For each chance, the true mean less the action level, for the verdict "above"."""


class PrecisionPoint(_SummaryModel):
    """The precision in the whole area, if the sample were scaled to another size."""

    n: float
    """The number of sites, before rounding."""
    se: dict[str, float]
    """The standard error of each target's mean."""
    simple_random_se: dict[str, float]
    """The same for a simple random sample of that size."""


class OneWaveAlternative(_SummaryModel):
    """The survey in a single wave that meets the limits as surely as the two waves do."""

    chance: float
    """The chance of meeting all limits that both designs are sized for."""
    n: int
    """The number of its sites."""
    cost: float
    """The cost of its sites and of one overhead."""
    break_even: float | None
    """The overhead of a second trip at which both cost the same; None if no second is expected."""


class WaveSummary(_SummaryModel):
    """What simulated surveys say of a design in two waves."""

    expected_n: int
    """The mean number of sites in both waves together."""
    range: tuple[int, int]
    """The 10% and 90% quantiles of that number."""
    chance_of_second: float
    """The share of the surveys that need a second wave."""
    second_sized_for: float
    """The chance of meeting the limits that a second wave is sized for."""
    expected_cost: float
    """The mean cost of the sites, with an overhead for each wave that takes place."""
    assurance: OneWaveAlternative | None
    """The single wave that would be as sure, if one was found."""


class LabAlone(_SummaryModel):
    """The design in the same strata that assays every site, for the same limits or budget."""

    n: int
    """The number of its sites."""
    cost: float
    """The cost of its sites, their assays and the overhead."""
    variance_ratio: float
    """The variance under its tightest limit, over that with the sensor."""


class FrameSummary(_SummaryModel):
    """What the frame holds, and what was left out of it."""

    account: dict[str, int | float]
    """The cells or units that were left out, by reason, and under `frame` those that were kept."""
    boundary_area: float | None
    """The area within the boundary, if there is one."""


class DesignSummary(_SummaryModel):
    """A design in figures.

    A field with a default is absent from the file unless it was given. With two waves, `n` and
    `cost` are those of the first, and every precision is that of both together.
    """

    fingerprint: str
    """The digest of all that the draw and the estimators depend on, apart from the seed."""
    n: int
    """The number of sites."""
    cost: float
    """The cost of the sites and the overhead."""
    strata: int
    """The number of strata."""
    units: int
    """The number of units in the frame."""
    sized_by: SizedBy
    """What set the sample size."""
    spread_credit: bool
    """Whether the sample size counts on the gain from spreading the sites."""
    variance_estimator: Literal["local", "classical"]
    """The kind of variance estimator that the survey report will use."""
    calibrated: list[str]
    """The targets whose local variance estimator is calibrated."""
    strata_curve: list[StrataCurvePoint]
    """The numbers of strata that `count: auto` tried, domain by domain."""
    targets: dict[str, TargetSummary]
    """The modelled targets, by name."""
    limits: list[LimitSummary]
    """The limit on each target in each domain; empty if the config sets none."""
    binding: list[str]
    """The targets that have a binding limit."""
    chance: float | None
    """The share of simulated surveys that meet all limits at once; None without limits."""
    warnings: list[str]
    """The warnings about the frame, the maps and the design, in that order."""
    decisions: list[DecisionCurve] = []
    """The chance of a verdict, for each target and domain. Absent without a model."""
    too_skewed: list[str] = []
    """The warnings that a confidence limit will fail too often. Absent without a model."""
    simple_random_n: int | None = None
    """The sites that simple random sampling needs to do as well. Absent without a model."""
    precision_curve: list[PrecisionPoint] = []
    """The precision of smaller and larger samples. Absent without a model."""
    real_n: float | None = None
    """Bethel's sample size before rounding. Absent unless that method and the limits set `n`."""
    open_sizes: tuple[int, int] | None = None
    """The sites that eight in ten of the populations need which the models allow."""
    sure_n: int | None = None
    """About how many sites meet all limits in nine surveys of ten. Absent with two waves."""
    waves: WaveSummary | None = None
    """What to expect of the second wave. Absent with a single wave."""
    assays: int | None = None
    """How many of the sites also go to the lab. Absent without a sensor."""
    lab_alone: LabAlone | None = None
    """The design without the sensor. None unless limits or a budget bear on the sensor's target."""
    lack: str | None
    """A warning for the top of each report, if much of the area lacks data and is left out."""
    geometry: dict[str, Any]
    """Where the frame lies, in the form that `Geometry.from_dict` reads."""
    frame: FrameSummary
    """What the frame holds, and what was left out of it."""
    class_names: ClassNames = ClassNames()
    """What the rasters' legends call the domains and the strata. Absent without a legend."""
    stamp: str
    """The digest of the settings and the inputs that the design was made from."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the summary that is stored in this JSON file."""
        return cls.model_validate(read_json(path))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the summary's file, in JSON's own types."""
        return dict(plain(self.model_dump(exclude_unset=True)))
