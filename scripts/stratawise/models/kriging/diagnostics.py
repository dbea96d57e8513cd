"""Tests of the trend's residuals, and the warnings that a fitted kriging model may need."""

import numpy as np
import scipy

from stratawise.models.correction import Correction
from stratawise.models.interface import CrossValidation
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.model import KrigingModel

# Moran's I uses as many neighbours as touch a cell of a grid.
_NEIGHBOURS = 8

# With fewer points, a variogram is poorly known.
_FEW_POINTS = 50
# With a smaller share of the sill, the spatial structure is as good as none.
_LEAST_STRUCTURED_SHARE = 0.01
# Under the right variogram, the mean squared z-score is near 1.
_MEAN_SQUARED_Z_LIMITS = (0.5, 1.5)
# The design corrects for the map's bias and variance, but the map itself stays as it is. So the
# user is told of a bias above this share, and of a variance factor outside these limits.
_NOTABLE_BIAS = 0.1
_VARIANCE_FACTOR_LIMITS = (0.5, 2)
# With a larger share of values at the lowest, their logs are far from normal.
_MOST_AT_LOWEST_VALUE = 0.25
# With more skewed errors, a few extreme values may decide the precision.
_MOST_SKEWNESS = 1.5
# The test is strict, so that few sound models get its warning.
_BREUSCH_PAGAN_LEVEL = 0.01


def morans_i(points: Points) -> dict[str, float]:
    """Return Moran's I of the residuals, with its z-score and its p-value for clustering.

    For n centred residuals z, I = z'Wz / z'z, where W has equal weights on each point's 8 nearest.
    The moments under randomisation, with their sums S1 and S2 of the weights, are those of Cliff
    and Ord (1981). The p-value is one-sided.
    """
    n = len(points.xy)
    weights = _neighbour_weights(points, min(_NEIGHBOURS, n - 2))
    z = points.residuals - points.residuals.mean()
    statistic = z @ (weights @ z) / (z @ z)

    s1 = ((weights + weights.T) ** 2).sum() / 2
    s2 = ((1 + weights.sum(axis=0)) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    numerator = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    numerator -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    variance = numerator / ((n - 1) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2
    expectation = -1 / (n - 1)
    score = (statistic - expectation) / np.sqrt(variance)
    return {
        "moran_i": float(statistic),
        "moran_z": float(score),
        "moran_p": float(scipy.special.ndtr(-score)),
    }


def _neighbour_weights(points: Points, nearest: int) -> "scipy.sparse.csr_array":
    """Return a matrix whose rows share a weight of 1 among each point's `nearest` others."""
    count = len(points.xy)
    _, neighbours = points.tree.query(points.xy, nearest + 1)
    columns = neighbours[:, 1:].ravel()
    row_starts = np.arange(0, len(columns) + 1, nearest)
    weights = np.full(len(columns), 1 / nearest)
    return scipy.sparse.csr_array((weights, columns, row_starts), shape=(count, count))


def breusch_pagan(points: Points) -> dict[str, float]:
    """Return the test of whether the residuals' variance follows the trend, if there is one.

    Koenker's (1981) studentised statistic is n R² of the squared residuals on the trend's terms.
    """
    term_count = points.design.shape[1] - 1
    squares = points.residuals**2
    if not term_count or not squares.var():
        return {}
    fitted = points.design @ np.linalg.lstsq(points.design, squares)[0]
    statistic = float(len(squares) * fitted.var() / squares.var())
    return {
        "breusch_pagan": statistic,
        "breusch_pagan_p": float(scipy.special.chdtrc(term_count, statistic)),
    }


def model_warnings(model: KrigingModel, cross_validation: CrossValidation, key: str) -> list[str]:
    """Return a warning for each reason to doubt the model of the target at this config `key`."""
    warnings = [
        _few_points_warning(model),
        _pure_nugget_warning(model),
        _error_size_warning(cross_validation),
        _correction_warning(model.correction),
        _log_of_ties_warning(model),
        _skewness_warning(cross_validation) or _unequal_variance_warning(model.points),
    ]
    return [f"{key}: {warning}" for warning in warnings if warning]


def _few_points_warning(model: KrigingModel) -> str | None:
    count = len(model.points.xy)
    if count >= _FEW_POINTS:
        return None
    return (
        f"{count} prior points say little of how the ground varies, so the design may have too "
        "many sites or too few. With `allocation.waves: 2`, the first results settle that."
    )


def _pure_nugget_warning(model: KrigingModel) -> str | None:
    if model.variogram.partial_sill > _LEAST_STRUCTURED_SHARE * model.variogram.sill:
        return None
    return (
        "near points are no more alike than distant ones (a pure nugget), so the map is only "
        "its trend, and spreading the sites saves none. The estimate stays valid. Covariates "
        "with `model: auto` may save sites."
    )


def _error_size_warning(cross_validation: CrossValidation) -> str | None:
    mean_squared_z = cross_validation.scores()["mean_squared_z"]
    lowest, highest = _MEAN_SQUARED_Z_LIMITS
    if lowest < mean_squared_z < highest:
        return None
    return (
        f"the map's errors at the prior points are {mean_squared_z**0.5:.1f} times "
        "as large as the variogram says, so the expected precision is off too. Check the "
        "variogram in the report, or try `model: auto`."
    )


def _correction_warning(correction: Correction) -> str | None:
    is_biased = abs(correction.mean - 1) > _NOTABLE_BIAS
    lowest, highest = _VARIANCE_FACTOR_LIMITS
    if not is_biased and lowest < correction.variance < highest:
        return None
    bias = abs(1 / correction.mean - 1)
    direction = "high" if correction.mean < 1 else "low"
    return (
        f"in cross-validation, the map is about {bias:.0%} too {direction}, and its errors are "
        f"{correction.variance**0.5:.1f} times as large as it says. The sample size "
        "allows for that. Try `model: auto`."
    )


def _log_of_ties_warning(model: KrigingModel) -> str | None:
    values = model.points.values
    share_at_lowest = np.mean(values == values.min())
    if model.transform.kind != "log" or share_at_lowest <= _MOST_AT_LOWEST_VALUE:
        return None
    return (
        f"{share_at_lowest:.0%} of the prior values equal the lowest. A log then tends to ask for "
        "more sites than are needed: try `transform: sqrt`."
    )


def _skewness_warning(cross_validation: CrossValidation) -> str | None:
    z = cross_validation.z
    skewness = np.mean((z - z.mean()) ** 3) / z.std() ** 3
    if abs(skewness) > _MOST_SKEWNESS:
        return (
            f"the map's errors are skewed ({skewness:.1f}): a few extreme values may decide the "
            "precision, and the survey may miss its limit. Try `model: auto`, and consider "
            "`allocation.waves: 2`."
        )
    return None


def _unequal_variance_warning(points: Points) -> str | None:
    if breusch_pagan(points).get("breusch_pagan_p", 1) < _BREUSCH_PAGAN_LEVEL:
        return (
            "the map's errors differ in size between low and high values "
            f"(Breusch-Pagan p < {_BREUSCH_PAGAN_LEVEL}), so some strata may get too few sites. "
            "Try another `transform`, or `model: auto`."
        )
    return None
