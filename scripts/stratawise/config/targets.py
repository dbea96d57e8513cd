"""Settings of a target: its model and its precision."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stratawise import expressions
from stratawise.config.derivation import Measured
from stratawise.config.model_parameters import MapError, Proxy, VariogramSettings
from stratawise.config.precision import FORMS, Limit, Precision
from stratawise.config.section import (
    Formula,
    Number,
    OneOrMore,
    Share,
)
from stratawise.errors import suggest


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
