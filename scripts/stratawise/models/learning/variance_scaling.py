"""The scaling of a chosen model's error variances, so that they match its cross-validation."""

from dataclasses import replace

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.models.correction import Correction, transform_correction, variance_degrees
from stratawise.models.interface import CrossValidation
from stratawise.models.learning.candidate_models import CandidateModel
from stratawise.models.learning.learnt import LearntModel

# The knots are these quantiles of the predictions, between which their rank is interpolated.
_KNOT_LEVELS = np.linspace(0, 1, 9)
# Three things are chosen on the same errors: the transform, and the variances' level and slope.
_CHOSEN_PARAMETERS = 3


def calibrated_model(candidate: CandidateModel) -> LearntModel:
    """Return the candidate as a model whose error variances hold at low and high values alike."""
    uncalibrated = candidate.cross_validation
    predicted = uncalibrated.predicted
    knots = np.quantile(predicted, _KNOT_LEVELS)
    factors = _variance_factors(uncalibrated, knots)
    variance = uncalibrated.variance * np.interp(predicted, knots, factors)
    calibrated = replace(uncalibrated, variance=variance)

    point_count = len(predicted)
    residual_degrees = point_count - _CHOSEN_PARAMETERS
    correction = Correction()
    if candidate.transform.kind != "none":
        correction = transform_correction(
            candidate.transform, predicted, variance, calibrated.z, residual_degrees
        )
    return LearntModel(
        trend=candidate.data.trend,
        transform=candidate.transform,
        values=candidate.transformed,
        forest_weight=candidate.forest_weight,
        process=candidate.process,
        knots=knots,
        # Akaike's final prediction error allows for what was chosen on these same errors.
        variance_factors=factors * (point_count + _CHOSEN_PARAMETERS) / residual_degrees,
        cross_validation=calibrated,
        sill_degrees=variance_degrees(calibrated.z**2, residual_degrees),
        correction=correction,
    )


def _variance_factors(cross_validation: CrossValidation, knots: Floats) -> Floats:
    """Return the factor on the error variances that fits the z-scores best, at each knot.

    Its logarithm is a straight line in the rank of the prediction. The slope has a standard normal
    prior, and errors with heavy tails count for less against it.
    """
    squared_z = cross_validation.z**2
    centred_rank = np.interp(cross_validation.predicted, knots, _KNOT_LEVELS) - 0.5
    point_weight = variance_degrees(squared_z, len(squared_z)) / len(squared_z)

    def penalised_deviance(line: Floats) -> float:
        level, slope = line
        log_factors = level + slope * centred_rank
        deviance = np.sum(log_factors + squared_z * np.exp(-log_factors))
        return float(point_weight * deviance + slope**2)

    level, slope = scipy.optimize.minimize(penalised_deviance, np.zeros(2), method="Nelder-Mead").x
    return np.asarray(np.exp(level + slope * (_KNOT_LEVELS - 0.5)))
