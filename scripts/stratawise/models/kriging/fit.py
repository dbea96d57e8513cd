"""The fitting of a kriging model to prior points, from the trend to the cross-validation."""

from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from stratawise import limits
from stratawise.arrays import Floats
from stratawise.config.model_parameters import Family, VariogramSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates
from stratawise.models.correction import (
    Correction,
    transform_correction,
    trend_correction,
    variance_degrees,
)
from stratawise.models.interface import CrossValidation
from stratawise.models.kriging.diagnostics import breusch_pagan, model_warnings, morans_i
from stratawise.models.kriging.duplicates import without_duplicates
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.kriging.solvers import kriging_solver
from stratawise.models.kriging.trend import fit_trend
from stratawise.models.kriging.variogram_estimators import Likelihood, least_squares
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram, sample_variogram, stretched

# Beyond one for each coefficient of the trend, fitting a variogram needs so many points.
_LEAST_POINTS_TO_FIT = 14
# With a given variogram, so many are enough to krige and to cross-validate.
_LEAST_POINTS_TO_KRIGE = 4
# For a prior that is too large to krige from at once. Nearer points screen off further ones, and a
# cell's cost grows as the cube of their number.
_DEFAULT_NEAREST = 30
# Residuals below this share of the values are rounding errors.
_LEAST_VARIATION = 1e-9
# A least-squares fit needs a distance for each of the nugget, the partial sill and the range.
_LEAST_DISTANCES = 3
# Each alternative variogram costs a kriging system, and only their geometric mean is used.
_ALTERNATIVES = 16
# The gain in deviance below which a spatial structure is not believed: AIC, for one parameter.
_STRUCTURE_EVIDENCE = 2.0
# Beyond this factor of bias, the correction would do the sizing in place of the model.
_WORST_BIAS = 1.5
# A given variogram's stability is tried on so many neighbouring points, which bounds the cost.
_POINTS_FOR_STABILITY = 500
# A matrix with this condition number leaves about four of a float's sixteen digits.
_WORST_CONDITION = 1e12


@dataclass(frozen=True)
class Fit:
    """A fitted kriging model, with the figures for its report and the warnings for its user."""

    model: KrigingModel
    diagnostics: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class _CandidateVariogram:
    """A variogram that the model may get, and how well kriging with it predicts the prior."""

    variogram: Variogram
    cross_validation: CrossValidation


def fit_kriging(prior: pd.DataFrame, values: Floats, target: Target, key: str) -> Fit:
    """Fit the trend and the variogram, and check them by cross-validation.

    `prior` holds x, y and the trend's variables, and `values` are on the measured scale. Messages
    name the target by its config `key`. The variogram with the best leave-one-out log score wins.
    """
    transform = Transform(target.transform, target.offset)
    prior, values, warnings = without_duplicates(prior, transform.forward(values, key), key)
    if len(prior) > limits.GLOBAL_KRIGING_POINTS and not target.nearest:
        target = target.model_copy(update={"nearest": _DEFAULT_NEAREST})
    # The trend's columns are unknown so far, but the constant is one of them.
    _check_point_count(len(prior), 1, target, key)
    trend, trend_warnings = fit_trend(target.trend, prior, f"{key}.trend")
    angle, ratio = _anisotropy(target.variogram)
    points = Points(stretched(coordinates(prior, key), angle, ratio), values, trend.matrix(prior))
    _check_point_count(len(prior), points.design.shape[1], target, key)
    _check_variation(points, target, key)

    sample = sample_variogram(points.xy, points.residuals)
    if _is_given(target.variogram):
        variograms = [_given_variogram(points, target.variogram, key)]
        alternatives: list[Variogram] = []
    else:
        variograms, alternatives = _fit_variograms(points, target.variogram, sample, key)
    candidates = []
    for variogram in variograms:
        cross_validation = kriging_solver(points, variogram, target.nearest).cross_validate()
        candidates.append(_CandidateVariogram(variogram, cross_validation))
    best = min(candidates, key=lambda candidate: candidate.cross_validation.scores()["score"])

    model = KrigingModel(
        points=points,
        trend=trend,
        transform=transform,
        variogram=best.variogram,
        nearest=target.nearest,
        alternatives=alternatives,
        sill_degrees=variance_degrees(best.cross_validation.z**2, _residual_degrees(points)),
        correction=_correction(points, best.cross_validation, transform, target, key),
        anisotropy=(angle, ratio),
    )
    warnings += trend_warnings
    warnings += model_warnings(model, best.cross_validation, key)
    return Fit(model, _diagnostics(points, target.variogram, sample, candidates, best), warnings)


def _is_given(settings: VariogramSettings) -> bool:
    """Return whether the user gave the variogram, so that none is to be fitted."""
    return settings.partial_sill is not None


def _anisotropy(settings: VariogramSettings) -> tuple[float, float]:
    """Return the angle and the ratio of the anisotropy. A ratio of 1 is none."""
    if settings.anisotropy is None:
        return 0, 1
    return settings.anisotropy.angle, settings.anisotropy.ratio


def _residual_degrees(points: Points) -> int:
    """Return the degrees of freedom that the trend leaves."""
    point_count, term_count = points.design.shape
    return int(point_count - term_count)


def _check_point_count(count: int, term_count: int, target: Target, key: str) -> None:
    """Refuse a prior that is too small for a trend of so many terms."""
    if _is_given(target.variogram):
        needed = term_count + _LEAST_POINTS_TO_KRIGE
        remedies = "Add points, shorten the trend"
    else:
        needed = term_count + _LEAST_POINTS_TO_FIT
        remedies = "Add points, shorten the trend, or give the variogram"
    if count < needed:
        raise StratawiseError(
            f"{count} usable prior points are too few; this model needs {needed}. {remedies}.",
            key=key,
        )


def _check_variation(points: Points, target: Target, key: str) -> None:
    """Refuse values that the trend explains entirely."""
    if points.residuals.std() <= _LEAST_VARIATION * np.abs(points.values).max():
        where = " around the trend" if target.trend else ""
        raise StratawiseError(
            f"the prior values do not vary{where}, so there is nothing to krige. "
            "Use a prior with more variation, or fix `allocation.n`.",
            key=key,
        )


def _given_variogram(points: Points, settings: VariogramSettings, key: str) -> Variogram:
    """Return the user's variogram, unless kriging these points with it would be unstable."""
    parameters = settings.model_dump(exclude={"fit", "anisotropy"}, exclude_none=True)
    parameters.setdefault("nugget", 0.0)
    variogram = Variogram(**parameters)
    xy = points.xy[points.tree.indices[:_POINTS_FOR_STABILITY]]
    covariances = variogram.covariance(scipy.spatial.distance.cdist(xy, xy))
    if np.linalg.cond(covariances, 1) > _WORST_CONDITION:
        raise StratawiseError(
            "this model makes near points almost identical, so kriging would "
            f"be unstable. Give it a small `nugget`, such as {variogram.sill / 1000:.1g}.",
            key=f"{key}.variogram",
        )
    return variogram


def _fit_variograms(
    points: Points, settings: VariogramSettings, sample: pd.DataFrame, key: str
) -> tuple[list[Variogram], list[Variogram]]:
    """Return the best fit of each family, and a sample of variograms that the prior supports."""
    families = get_args(Family) if settings.model == "auto" else [settings.model]
    smoothness = settings.smoothness or Variogram.smoothness
    shapes = [
        Variogram(family, nugget=0, partial_sill=1, distance_parameter=1, smoothness=smoothness)
        for family in families
    ]
    likelihood = Likelihood(points)
    alternatives = likelihood.posterior_sample(shapes, _ALTERNATIVES)
    if settings.fit != "wls":
        return _reml_fits(likelihood, shapes), alternatives
    if len(sample) < _LEAST_DISTANCES:
        raise StratawiseError(
            "the sample variogram has too few distances. Use `reml`.", key=f"{key}.variogram.fit"
        )
    return [least_squares(points, shape, sample) for shape in shapes], alternatives


def _reml_fits(likelihood: Likelihood, shapes: list[Variogram]) -> list[Variogram]:
    """Return the shapes' best fits that clearly beat a pure nugget, or else the pure nugget."""
    fits = [likelihood.best(shape) for shape in shapes]
    # A pure nugget does not depend on the range, but its variogram must name one.
    placeholder = replace(shapes[0], distance_parameter=fits[0].variogram.distance_parameter)
    pure_nugget = likelihood.at(placeholder, nugget_share=1)
    deviance_to_beat = pure_nugget.misfit - _STRUCTURE_EVIDENCE
    structured = [fit.variogram for fit in fits if fit.misfit < deviance_to_beat]
    return structured or [pure_nugget.variogram]


def _correction(
    points: Points,
    cross_validation: CrossValidation,
    transform: Transform,
    target: Target,
    key: str,
) -> Correction:
    """Return what the design must allow for: a biased back-transformation, or a curved trend.

    A model with a given variogram is taken as it is.
    """
    if _is_given(target.variogram):
        return Correction()
    predicted = cross_validation.predicted
    z = cross_validation.z
    if transform.kind != "none":
        correction = transform_correction(
            transform, predicted, cross_validation.variance, z, _residual_degrees(points)
        )
        _check_bias(correction, transform, key)
        return correction
    if points.design.shape[1] == 1:
        return Correction()
    if not target.nearest:
        # A trend fitted without a point leans away from it, which would pass for a curve.
        errors = cross_validation.observed - predicted
        predicted = predicted + points.leverage[cross_validation.rows] * errors
    return trend_correction(predicted, z)


def _check_bias(correction: Correction, transform: Transform, key: str) -> None:
    """Refuse a transform whose predictions are far too high on the measured scale."""
    if correction.mean < 1 / _WORST_BIAS:
        raise StratawiseError(
            f"`{transform.kind}` does not suit these values. In cross-validation "
            f"its predictions are on average {1 / correction.mean:.1f} times too high, as happens "
            f"when many values are near zero. Use `transform: none`, or raise `{key}.offset`.",
            key=f"{key}.transform",
        )


def _diagnostics(
    points: Points,
    settings: VariogramSettings,
    sample: pd.DataFrame,
    candidates: list[_CandidateVariogram],
    best: _CandidateVariogram,
) -> dict[str, Any]:
    """Return the figures of the fit, as the model's record holds them for the report."""
    return {
        "points": len(points.xy),
        "fit": "given" if _is_given(settings) else settings.fit,
        "sample_variogram": sample.to_dict("list"),
        "candidates": [
            asdict(candidate.variogram) | candidate.cross_validation.scores()
            for candidate in candidates
        ],
        "leave_one_out": best.cross_validation.to_dict(),
        **morans_i(points),
        **breusch_pagan(points),
    }
