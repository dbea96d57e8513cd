"""Kriging with external drift by PyKrige, as one of the candidates of `model: auto`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.models.kriging.equations import Points
from stratawise.models.kriging.fit import Fit, fit_kriging
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.kriging.solvers import kriging_solver
from stratawise.models.learning.training_data import TrainingData
from stratawise.models.transform import Transform

# A drift's coefficients are not shrunk, so each needs about this many points.
_POINTS_PER_COEFFICIENT = 10
# A column that adds less than this share to the others is a combination of them.
_DEPENDENT = 1e-8


def fit_drift_kriging(
    data: TrainingData, transform: Transform, importance: Mapping[str, float]
) -> Fit | None:
    """Return kriging with the most important covariates as its drift, or None if that fails.

    It has the whole prior, and kriges a very large one from the nearest points.
    """
    settings = Target.model_validate({"transform": transform.kind, "offset": transform.offset})
    settings = settings.model_copy(update={"trend": _drift_terms(data, importance)})
    try:
        fit = fit_kriging(data.whole_prior.table, data.whole_prior.measured, settings, data.key)
    except StratawiseError:
        return None
    # Its warnings advise settings that `auto` has tried itself.
    return replace(fit, warnings=[])


def _drift_terms(data: TrainingData, importance: Mapping[str, float]) -> list[str]:
    """Return as many covariates as the prior can bear, from the most important on."""
    column_counts = dict(zip(data.covariates, np.bincount(data.covariate_of_column), strict=True))
    room = len(data.measured) // _POINTS_PER_COEFFICIENT
    terms = []
    for name in sorted(data.covariates, key=lambda name: -importance.get(name, 0)):
        if column_counts[name] <= room:
            terms.append(name)
            room -= column_counts[name]
    return terms


def fold_predictions(model: KrigingModel, fold_of_point: Ints) -> Floats:
    """Return each point's prediction on the measured scale, kriged from the other folds.

    Points of a negative fold are never left out, and get no prediction.
    """
    points = model.points
    predictions = np.full(len(fold_of_point), np.nan)
    for fold in np.unique(fold_of_point[fold_of_point >= 0]):
        left_out = fold_of_point == fold
        design = points.design[:, _independent_columns(points.design[~left_out])]
        kept = Points(points.xy[~left_out], points.values[~left_out], design[~left_out])
        solver = kriging_solver(kept, model.variogram, model.nearest)
        kriged, variance, lagrange = solver.predict(
            points.xy[left_out], design[left_out], with_lagrange=model.transform.kind != "none"
        )
        predictions[left_out], _ = model.transform.back(kriged, variance, lagrange)
    return predictions


def _independent_columns(design: Floats) -> Ints:
    """Return the constant and the columns that differ from it. A fold may take a whole class."""
    terms = design[:, 1:] - design[:, 1:].mean(axis=0)
    if not terms.size:
        return np.zeros(1, int)
    triangle, order = scipy.linalg.qr(terms, mode="r", pivoting=True)
    is_independent = np.abs(np.diag(triangle)) > _DEPENDENT * np.abs(design).max()
    return np.append(0, 1 + np.sort(order[: is_independent.sum()]))
