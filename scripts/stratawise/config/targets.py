"""Settings of a target: its model and its precision."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stratawise import expressions
from stratawise.config.derivation import Measured
from stratawise.config.section import (
    Formula,
    NotNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
    Share,
)
from stratawise.errors import suggest

Family = Literal["exponential", "spherical", "gaussian", "matern"]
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


class Anisotropy(Section):
    """Correlation that reaches further in one direction, as in gstat."""

    angle: Number
    """That direction, in degrees clockwise from north. `distance_parameter` holds along it."""
    ratio: Annotated[float, Field(gt=0, le=1)]
    """The reach across it, as a share of that along it."""


class VariogramSettings(Section):
    """How differences between places grow with their distance, once the trend is taken off.

    Give `nugget`, `partial_sill` and `distance_parameter`, or none to have them fitted.
    """

    model: Family | Literal["auto"] = "auto"
    """`auto` takes the model that best predicts each prior point from all the others."""
    fit: Literal["reml", "wls"] = "reml"
    """Restricted maximum likelihood, or weighted least squares on the sample variogram."""
    nugget: NotNegative | None = None
    """Variance without spatial correlation. Default: fitted, or 0 beside given parameters."""
    partial_sill: NotNegative | None = None
    """Variance with spatial correlation."""
    distance_parameter: Positive | None = None
    """The `a` of exp(-h/a), gstat's `range`, in the unit of the coordinates."""
    smoothness: Annotated[float, Field(gt=0, le=20)] | None = None
    """Smoothness of the Matérn model. Default: 1.5."""
    anisotropy: Anisotropy | None = None
    """Default: none. `model: auto` on the target fits it."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.smoothness and self.model != "matern":
            raise ValueError("`smoothness` belongs to `model: matern`.")
        if not self.given("nugget", "partial_sill", "distance_parameter"):
            return self
        if self.model == "auto" or self.partial_sill is None or not self.distance_parameter:
            raise ValueError(
                "a given variogram needs `model`, `partial_sill` and `distance_parameter`. "
                "Leave out the numbers to have them fitted."
            )
        if not (self.partial_sill or self.nugget):
            raise ValueError("`nugget` and `partial_sill` cannot both be 0.")
        return self


class MapError(Section):
    """The errors of a map made elsewhere (Ballin and Barcaroli 2020, equation 5)."""

    distance_parameter: Positive | None = None
    """Errors have correlation exp(-kappa d / distance_parameter). Default: none."""
    r2: Annotated[float, Field(gt=0, le=1)] = 1
    """The variance of the predictions is divided by this. Use 1 with kriging variances."""
    kappa: Positive = 1
    """Rate of decay of the correlation."""
    nugget_share: Annotated[float, Field(ge=0, le=1)] = 0
    """Share of the error variance without spatial correlation."""


class Proxy(Section):
    """A model of the target on a frame variable Y. Parameters left out are fitted to the prior."""

    variable: str
    """The frame variable Y."""
    model: Literal["linear", "loglinear", "spatial"] = "linear"
    """βY + error; Y^β times an error of mean 1; or βY + β_lag WY + correlated error."""
    intercept: Number | None = None
    """Constant term, on the log scale for `loglinear`. Default: 0 if `beta` is given."""
    beta: Number | None = None
    """Coefficient of Y."""
    beta_lag: Number | None = None
    """Coefficient of WY, the mean of Y over a unit's neighbours (`spatial`)."""
    sigma2: NotNegative | None = None
    """The error variance is sigma2 Y^(2 gamma); for `loglinear`, that of the log."""
    gamma: Annotated[float, Field(ge=0, le=2)] | None = None
    """How fast the error grows with Y. Default: 0 if `sigma2` is given."""
    distance_parameter: Positive | None = None
    """Errors have correlation exp(-d / distance_parameter) (`spatial`)."""

    @model_validator(mode="after")
    def _check_keys_suit_model(self) -> Self:
        spatial_keys = self.given("beta_lag", "distance_parameter")
        if spatial_keys and self.model != "spatial":
            raise ValueError(f"`{spatial_keys[0]}` belongs to `model: spatial`.")
        if self.model == "loglinear" and self.gamma is not None:
            raise ValueError("`gamma` does not belong to `model: loglinear`. Remove it.")
        return self

    @property
    def needs_prior(self) -> bool:
        """Whether a parameter without a default is left out, and so must be fitted."""
        required = [self.beta, self.sigma2]
        if self.model == "spatial":
            required += [self.beta_lag, self.distance_parameter]
        return None in required


class Target(Measured):
    """A variable to be measured. With `{}` it is estimated, but has no say in the design."""

    precision: Precision | None = None
    """The limit that the design must meet."""
    column: str | None = None
    """Its column in the prior. Default: the target's name."""
    model: Literal["kriging", "auto", "linear", "smooth", "forest", "blend"] = "kriging"
    """How the prior becomes a map. `auto` chooses the transform, the covariates and the form of
    their effect. The others fix the [form](methods.md#models-that-learn)."""
    covariates: Annotated[list[str], OneOrMore] | None = None
    """Those that any model but `kriging` may use. Default: all of `frame.covariates`."""
    transform: Literal["none", "log", "sqrt"] = "none"
    """Scale on which it is modelled. `log` suits positive values with a few very high ones."""
    offset: Number = 0
    """Added before the transform, for data with zeros."""
    trend: Annotated[list[Formula], OneOrMore] = []
    """Covariates with which the kriged target rises or falls (the external drift), such as
    `sqrt(dist)` or `soil`. Default: none, which is ordinary kriging."""
    variogram: VariogramSettings = Field(default_factory=VariogramSettings)
    """Default: fitted."""
    nearest: Annotated[int, Field(ge=4, le=200)] | None = None
    """Krige from this many nearest points. Default: from all, or from 30 of over 3,000."""
    stratum_variance: Literal["model", "equation_5", "predictions"] = "model"
    """Source of the stratum variances. The last two are for comparison and promise too much."""
    prediction: str | None = None
    """Frame variable that holds a map made elsewhere, or known values."""
    variance: str | None = None
    """Frame variable that holds that map's error variance."""
    error: MapError = Field(default_factory=MapError)
    """Correlation of that map's errors."""
    proxy: Proxy | None = None
    """A model on a frame variable, instead of kriging."""
    accuracy: Share | dict[str, Share] | None = None
    """How much of each class of the `map` is expected to be right. Default: from the prior."""

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self._check_keys_suit_source()
        self._check_keys_suit_model()
        if self.ratio:
            self._check_keys_suit_ratio()
        if self.accuracy is not None and (self.column or not self.map):
            raise ValueError("`accuracy` needs a `map`, and takes the place of a prior's `column`.")
        if self.classes:
            self._check_keys_suit_classes()
        elif self.precision and self.precision.classes:
            raise ValueError("`precision.classes` needs `classes`.")
        return self

    def _check_keys_suit_classes(self) -> None:
        """Refuse the keys of a model of numbers, and names that are none of the classes."""
        keys = self._kriging_keys() + self.given("prediction", "proxy", "stratum_variance")
        if keys:
            raise ValueError(f"`{keys[0]}` does not go with `classes`. Remove it.")
        precision = self.precision or Precision.model_construct()
        has_other_form = any(limit.form not in ("cv", "se") for limit in precision.classes.values())
        if has_other_form or precision.given("domains", "overall", *FORMS):
            example = f"{{classes: {{{self.labels[0]}: {{cv: 0.1}}}}}}"
            raise ValueError(f"give a class a `cv` or an `se`, as in `precision: {example}`.")
        if any(limit.value >= 1 for limit in precision.classes.values()):
            raise ValueError("the `se` of a class is a share of the whole area, such as 0.01.")
        accuracies = self.accuracy if isinstance(self.accuracy, dict) else self.labels
        for name in (*precision.classes, *accuracies):
            if self.label_of(name) is None:
                raise ValueError(f'"{name}" is none of its classes. {suggest(name, self.labels)}')
        if {self.label_of(name) for name in accuracies} != set(self.labels):
            raise ValueError("`accuracy` needs one number, or a number for every class.")

    @property
    def class_limits(self) -> dict[str, Limit]:
        """The limit on each class that has one, by its label as `classes` spells it."""
        limits = self.precision.classes if self.precision else {}
        return {str(self.label_of(name)): limit for name, limit in limits.items()}

    def _check_keys_suit_ratio(self) -> None:
        """Refuse the keys that take a target for a single variable."""
        keys = self.given("transform", "prediction", "proxy")
        if keys:
            raise ValueError(
                f"`{keys[0]}` does not go with `ratio`, which is sized from the prior's values of "
                "its two parts. Remove it."
            )

    def _check_keys_suit_source(self) -> None:
        """Refuse a mix of the keys of kriging, of a proxy and of a map made elsewhere."""
        if self.prediction and self.proxy:
            raise ValueError("give `prediction` or `proxy`, not both.")
        kriging_keys = self._kriging_keys()
        if kriging_keys and (self.prediction or self.proxy):
            raise ValueError(f"`{kriging_keys[0]}` belongs to a kriged target. Remove it.")
        map_keys = self.given("variance", "error")
        if map_keys and not self.prediction:
            raise ValueError(f"`{map_keys[0]}` belongs to a map made elsewhere. Add `prediction`.")
        if self.error.given("distance_parameter", "nugget_share") and not self.variance:
            raise ValueError("`error` describes the map's errors, so it needs `variance`.")

    def _check_keys_suit_model(self) -> None:
        """Refuse keys that the chosen `model` or `transform` has no use for."""
        keys = self.given("trend", "variogram", "nearest")
        if keys and self.learns:
            raise ValueError(f"`{keys[0]}` belongs to `model: kriging`. Use `covariates` instead.")
        if self.covariates is not None and not self.learns:
            raise ValueError("`covariates` needs `model: auto`; kriging takes a `trend`.")
        if self.offset and self.transform == "none":
            raise ValueError("`offset` needs `transform: log` or `transform: sqrt`.")

    @property
    def measured(self) -> Measured:
        """Its unit and its derivation, without its model and its limits."""
        return Measured(**{key: getattr(self, key) for key in Measured.model_fields})

    def _kriging_keys(self) -> list[str]:
        """Return those of the given keys that ask for kriging or for a learnt model."""
        return self.given("model", "transform", "offset", "trend", "variogram", "nearest")

    @property
    def learns(self) -> bool:
        """Whether its model is learnt from covariates, in place of kriging with a given trend."""
        return self.model != "kriging"

    @property
    def trend_variables(self) -> list[str]:
        """The frame variables that its trend, or its learnt model, predicts from."""
        if self.learns:
            return self.covariates or []
        names = [name for term in self.trend for name in expressions.parse(term).variables]
        return list(dict.fromkeys(names))

    @property
    def source(self) -> Literal["kriging", "proxy", "map", "classes", "none"]:
        """Where the design's knowledge of it comes from. Learnt models count as `kriging`.

        With `classes`, it comes from a prior with labels.
        """
        if self.classes:
            wants_labels = (self.precision or self.column) and self.accuracy is None
            return "classes" if wants_labels else "none"
        if self.prediction:
            return "map"
        if self.proxy:
            return "proxy"
        if self.precision or self.column or self._kriging_keys():
            return "kriging"
        return "none"

    @property
    def needs_one_wave(self) -> bool:
        """Whether it rules out a design in two waves."""
        return bool(self.sensor or self.class_limits)

    @property
    def is_rehearsed(self) -> bool:
        """Whether the design knows enough of it to simulate its results."""
        return self.source != "none" or self.map is not None

    @property
    def is_modelled(self) -> bool:
        """Whether the design has a map of its values."""
        return self.source not in ("none", "classes")

    @property
    def needs_prior(self) -> bool:
        """Whether its model is fitted to earlier measurements."""
        if self.proxy:
            return self.proxy.needs_prior
        return self.source in ("kriging", "classes")


def modelled_among(targets: Mapping[str, Target]) -> dict[str, Target]:
    """Return the targets of which the design has a map."""
    return {name: target for name, target in targets.items() if target.is_modelled}


def any_limit(targets: Mapping[str, Target]) -> bool:
    """Return whether the error of any of these targets is limited."""
    return any(target.precision for target in targets.values())
