"""`krige`: a map of a target from earlier measurements."""

import warnings
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from stratawise.config.load import validate_section
from stratawise.config.targets import Target
from stratawise.frame.variables import coordinates, numeric, variable
from stratawise.models.kriging.fit import Fit, fit_kriging
from stratawise.models.learning.model_selection import Choice, fit_learnt
from stratawise.models.mapping import negative_predictions
from stratawise.models.prior_coverage import PriorCoverage
from stratawise.models.surface import Surface

# About so many units are enough to judge the prior and the candidate models.
_UNITS_FOR_COVERAGE = 4000


@dataclass(frozen=True)
class Map:
    """A kriged target: its `prediction` and error `variance` per unit, on the measured scale."""

    prediction: pd.Series
    variance: pd.Series
    variogram: dict[str, Any]
    _surface: Surface = field(repr=False)


def krige(points: pd.DataFrame, units: pd.DataFrame, target: str, **model: Any) -> Map:
    """Krige a column of `points` onto `units`. Both have x and y, and the trend's variables.

    `model` takes a target's `transform`, `offset`, `trend`, `variogram` and `nearest`; or
    `model="auto"`, with `covariates` that are by default all columns of both tables.

    >>> points = pd.DataFrame({"x": range(0, 600, 100), "y": 0, "ph": [5, 5, 6, 6, 7, 7]})
    >>> units = pd.DataFrame({"x": [0, 250], "y": 0})
    >>> variogram = {"model": "exponential", "partial_sill": 1, "distance_parameter": 80}
    >>> krige(points, units, "ph", variogram=variogram).prediction.round(2).tolist()
    [5.0, 6.0]
    """
    settings = validate_section(Target, model, "krige")
    if settings.learns and settings.covariates is None:
        shared = [name for name in points if name in units and name not in ("x", "y", target)]
        settings = settings.model_copy(update={"covariates": shared})
    for name in ("x", "y", *settings.trend_variables):
        # Each raises an error if the column is absent.
        variable(points, name, "points")
        variable(units, name, "units")

    fit = _fit(points, units, target, settings)
    prediction, variance = fit.model.predict(units, target)
    notes = list(fit.warnings)
    for text, count in fit.model.trend.outside_prior_range(units, "trend").items():
        notes.append(f"{count} units {text}.")
    notes += negative_predictions(target, points[target].min(), prediction)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Map(
        pd.Series(prediction, units.index),
        pd.Series(variance, units.index),
        asdict(fit.model.variogram),
        Surface.of(fit.model, prediction, variance, settings.stratum_variance),
    )


def _fit(points: pd.DataFrame, units: pd.DataFrame, target: str, settings: Target) -> Fit | Choice:
    """Return the model that the settings ask for, fitted to the points."""
    values = numeric(points, target, "points")
    if not settings.learns:
        return fit_kriging(points, values, settings, target)
    step = len(units) // _UNITS_FOR_COVERAGE + 1
    some_units = units.iloc[::step]
    frame_xy = coordinates(some_units, "units")
    coverage = PriorCoverage.of(coordinates(points, "points"), values, frame_xy)
    return fit_learnt(points, values, settings, target, some_units, coverage.is_clustered)
