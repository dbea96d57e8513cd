"""From prior points to a checked kriging model."""

from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from stratawise import limits
from stratawise.arrays import Floats
from stratawise.config.targets import Family, Target, VariogramSettings
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates
from stratawise.models.correction import (
    Correction,
    degrees_of,
    transform_correction,
    trend_correction,
)
from stratawise.models.kriging import diagnostics
from stratawise.models.kriging.duplicates import without_twins
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.kriging.trend import fit_trend
from stratawise.models.kriging.variogram_estimators import Likelihood, least_squares
from stratawise.models.transform import Transform
from stratawise.models.variogram import Variogram, sample_variogram, stretched

# Points needed beyond one for each trend coefficient.
_LEAST_TO_FIT, _LEAST_TO_KRIGE = 14, 4
# With fewer, a variogram is poorly known, and the design warns.
_FEW_POINTS = 50
# Each costs a kriging system, and only their geometric mean is used.
_ALTERNATIVES = 16
# Beyond this, the correction would do the sizing in place of the model.
_WORST_BIAS = 1.5
# The gain in deviance below which a spatial structure is not believed: AIC, for one parameter.
_STRUCTURE_EVIDENCE = 2.0


@dataclass(frozen=True)
class Fit:
    model: KrigingModel
    diagnostics: dict[str, Any]
    warnings: list[str]


def fit_kriging(prior: pd.DataFrame, values: Floats, target: Target, key: str) -> Fit:
    """Fit the trend and the variogram. `prior` holds x, y and the trend's variables."""
    transform = Transform(target.transform, target.offset)
    prior, values, warnings = without_twins(prior, transform.forward(values, key), key)
    fitted = target.variogram.partial_sill is None
    _check_count(len(prior), 1, fitted, target, key)
    trend, dropped = fit_trend(target.trend, prior, f"{key}.trend")
    given = target.variogram.anisotropy
    anisotropy = (given.angle, given.ratio) if given else (0, 1)
    points = Points(stretched(coordinates(prior, key), *anisotropy), values, trend.matrix(prior))
    _check_count(len(prior), points.design.shape[1], fitted, target, key)
    if points.residuals.std() <= 1e-9 * np.abs(values).max():
        raise StratawiseError(
            f"the prior values do not vary{' around the trend' if target.trend else ''}, "
            "so there is nothing to krige. Use a prior with more variation, or fix `allocation.n`.",
            key=key,
        )
    sample = sample_variogram(points.xy, points.residuals)
    if fitted:
        candidates, alternatives = _candidates(points, target.variogram, sample, key)
    else:
        candidates, alternatives = [_given(points, target, key)], []
    models = [KrigingModel(points, trend, transform, one, target.nearest) for one in candidates]
    checks = [model.cross_validate() for model in models]
    model, check = min(zip(models, checks, strict=True), key=lambda pair: pair[1].scores()["score"])
    report = {
        "points": len(prior),
        "fit": target.variogram.fit if fitted else "given",
        "sample_variogram": sample.to_dict("list"),
        "candidates": [
            asdict(one) | own.scores() for one, own in zip(candidates, checks, strict=True)
        ],
        "leave_one_out": check.to_dict(),
        **diagnostics.morans_i(points),
        **diagnostics.breusch_pagan(points),
    }
    free = len(prior) - points.design.shape[1]
    correction = Correction()
    if fitted and transform.kind != "none":
        correction = transform_correction(transform, check.predicted, check.variance, check.z, free)
        _check_transform(correction, transform, key)
    elif fitted and points.design.shape[1] > 1:
        # A trend fitted without a point leans away from it, which would pass for a curve.
        lean = (
            0
            if target.nearest
            else points.leverage[check.rows] * (check.observed - check.predicted)
        )
        correction = trend_correction(check.predicted + lean, check.z)
    degrees = degrees_of(check.z**2, free)
    model = replace(
        model,
        alternatives=alternatives,
        sill_degrees=degrees,
        correction=correction,
        anisotropy=anisotropy,
    )
    return Fit(model, report, warnings + dropped + _doubts(model, report, key))


def _check_count(count: int, terms: int, fitted: bool, target: Target, key: str) -> None:
    least = terms + (_LEAST_TO_FIT if fitted else _LEAST_TO_KRIGE)
    if count < least:
        remedy = ", or give the variogram" if fitted else ""
        raise StratawiseError(
            f"{count} usable prior points are too few; this model needs {least}. "
            f"Add points, shorten the trend{remedy}.",
            key=key,
        )
    if count > limits.GLOBAL_KRIGING_POINTS and not target.nearest:
        raise StratawiseError(
            f"{count:,} prior points are too many to krige from all at once; the limit is "
            f"{limits.GLOBAL_KRIGING_POINTS:,}. Set `{key}.nearest: 30`.",
            key=key,
        )


def _given(points: Points, target: Target, key: str) -> Variogram:
    settings = target.variogram.model_dump(exclude={"fit", "anisotropy"}, exclude_none=True)
    variogram = Variogram(nugget=settings.pop("nugget", 0.0), **settings)
    some = points.xy[points.tree.indices[:500]]
    if np.linalg.cond(variogram.covariance(scipy.spatial.distance.cdist(some, some)), 1) > 1e12:
        raise StratawiseError(
            f"this model makes near points almost identical, so kriging would "
            f"be unstable. Give it a small `nugget`, such as {variogram.sill / 1000:.1g}.",
            key=f"{key}.variogram",
        )
    return variogram


def _candidates(
    points: Points, settings: VariogramSettings, sample: pd.DataFrame, key: str
) -> tuple[list[Variogram], list[Variogram]]:
    """The best fit of each family, and a sample of the variograms that the prior supports."""
    families = get_args(Family) if settings.model == "auto" else [settings.model]
    shapes = [Variogram(family, 0, 1, 1, settings.smoothness or 1.5) for family in families]
    likelihood = Likelihood(points)
    alternatives = likelihood.plausible(shapes, _ALTERNATIVES)
    if settings.fit == "wls":
        if len(sample) < 3:
            raise StratawiseError(
                "the sample variogram has too few distances. Use `reml`.",
                key=f"{key}.variogram.fit",
            )
        return [least_squares(points, shape, sample) for shape in shapes], alternatives
    fits = [likelihood.best(shape) for shape in shapes]
    flat, pure_nugget = likelihood.at(shapes[0], fits[0][1].distance_parameter, 1)
    structured = [model for deviance, model in fits if deviance < flat - _STRUCTURE_EVIDENCE]
    return structured or [pure_nugget], alternatives


def _check_transform(correction: Correction, transform: Transform, key: str) -> None:
    if correction.mean < 1 / _WORST_BIAS:
        raise StratawiseError(
            f"`{transform.kind}` does not suit these values. In cross-validation "
            f"its predictions are on average {1 / correction.mean:.1f} times too high, as happens "
            f"when many values are near zero. Use `transform: none`, or raise `{key}.offset`.",
            key=f"{key}.transform",
        )


def _doubts(model: KrigingModel, report: dict[str, Any], key: str) -> list[str]:
    check, count = report["leave_one_out"], report["points"]
    z, doubts = check["z"], []
    if count < _FEW_POINTS:
        doubts.append(
            f"{count} prior points say little of how the ground varies, so the design may have too "
            "many sites or too few. With `allocation.waves: 2`, the first results settle that."
        )
    if model.variogram.partial_sill <= 0.01 * model.variogram.sill:
        doubts.append(
            "near points are no more alike than distant ones (a pure nugget), so the map is only "
            "its trend, and spreading the sites saves none. The estimate stays valid. Covariates "
            "with `model: auto` may save sites."
        )
    if not 0.5 < check["mean_squared_z"] < 1.5:
        doubts.append(
            f"the map's errors at the prior points are {check['mean_squared_z'] ** 0.5:.1f} times "
            "as large as the variogram says, so the expected precision is off too. Check the "
            "variogram in the report, or try `model: auto`."
        )
    if abs(model.correction.mean - 1) > 0.1 or not 0.5 < model.correction.variance < 2:
        doubts.append(
            f"in cross-validation, the map is about {abs(1 / model.correction.mean - 1):.0%} too "
            f"{'high' if model.correction.mean < 1 else 'low'}, and its errors are "
            f"{model.correction.variance**0.5:.1f} times as large as it says. The sample size "
            "allows for that. Try `model: auto`."
        )
    lowest = np.mean(model.points.values == model.points.values.min())
    if model.transform.kind == "log" and lowest > 0.25:
        doubts.append(
            f"{lowest:.0%} of the prior values equal the lowest. A log then tends to ask for more "
            "sites than are needed: try `transform: sqrt`."
        )
    if abs(skew := np.mean((z - z.mean()) ** 3) / z.std() ** 3) > 1.5:
        doubts.append(
            f"the map's errors are skewed ({skew:.1f}): a few extreme values may decide the "
            "precision, and the survey may miss its limit. Try `model: auto`, and consider "
            "`allocation.waves: 2`."
        )
    elif report.get("breusch_pagan_p", 1) < 0.01:
        doubts.append(
            "the map's errors differ in size between low and high values (Breusch-Pagan p < 0.01), "
            "so some strata may get too few sites. Try another `transform`, or `model: auto`."
        )
    return [f"{key}: {doubt}" for doubt in doubts]
