"""Settings of a variogram, of the errors of a map made elsewhere, and of a proxy."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stratawise.config.section import (
    NotNegative,
    Number,
    Positive,
    Section,
)

Family = Literal["exponential", "spherical", "gaussian", "matern"]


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
