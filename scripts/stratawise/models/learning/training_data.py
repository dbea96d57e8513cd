"""The prior as the learnt models see it: places, standardised features and measured values."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates
from stratawise.models.kriging.duplicates import without_duplicates
from stratawise.models.kriging.trend import Column, Trend, fit_trend
from stratawise.models.learning.forest import Forest, grow_forest
from stratawise.models.transform import Transform
from stratawise.randomness import generator, subsample

# With fewer points, the folds of a cross-validation hold almost nothing.
_FEWEST_POINTS = 15


@dataclass(frozen=True)
class WholePrior:
    """All usable points. A learnt model has only the `training_rows` of a very large prior."""

    table: pd.DataFrame
    measured: Floats
    training_rows: Ints

    def unused_warnings(self, key: str) -> list[str]:
        """Return the warning for a model of the training rows alone, if there are others."""
        used = len(self.training_rows)
        if used == len(self.measured):
            return []
        return [f"{key}: a random {used:,} of the prior's {len(self.measured):,} points were used."]


@dataclass(frozen=True)
class TrainingData:
    """The prior points of the target at this config `key`, with their `measured` values.

    `table` has x, y and the `covariates`, which `trend` turns into the columns of `features`. A
    categorical covariate has several columns, so `covariate_of_column` gives each column's position
    in `covariates`.
    """

    key: str
    whole_prior: WholePrior
    table: pd.DataFrame
    xy: Floats
    measured: Floats
    trend: Trend
    features: Floats
    covariates: list[str]
    covariate_of_column: Ints
    _forests: dict[Transform, Forest] = field(default_factory=dict, init=False)

    def forest(self, transform: Transform) -> Forest:
        """Return the forest of the values under a transform, which all candidates share."""
        if transform not in self._forests:
            transformed = transform.forward(self.measured, self.key)
            self._forests[transform] = grow_forest(self.features, transformed)
        return self._forests[transform]

    def squared_errors(self, predictions: Floats) -> Floats:
        """Return the squared errors of predictions of the measured values."""
        # A back-transformed extrapolation can be wild, and would outweigh all other points.
        return np.asarray((self.measured - np.minimum(predictions, self.measured.max())) ** 2)


def prepare_training_data(
    prior: pd.DataFrame, measured: Floats, covariates: list[str], key: str
) -> tuple[TrainingData, list[str]]:
    """Return the training data, and warnings about the points that were merged.

    `prior` holds x, y and the `covariates`. Those that are constant in it are dropped.
    """
    prior, measured, warnings = without_duplicates(prior, measured, key)
    if len(prior) < _FEWEST_POINTS or not np.ptp(measured):
        raise StratawiseError(
            f"a model needs {_FEWEST_POINTS} usable prior points that vary, and has {len(prior)}. "
            "Add points, or take the model away and fix `allocation.n`.",
            key=key,
        )
    rows = np.arange(len(prior))
    if len(prior) > limits.GLOBAL_KRIGING_POINTS:
        rows = subsample(rows, limits.GLOBAL_KRIGING_POINTS, generator(0, "prior"))
    whole_prior = WholePrior(prior, measured, rows)
    prior = prior.iloc[rows]
    measured = measured[rows]
    trend = _feature_columns(prior, covariates, f"{key}.covariates")
    column_terms = [column.term for column in trend.columns]
    used_covariates = list(dict.fromkeys(column_terms))
    data = TrainingData(
        key=key,
        whole_prior=whole_prior,
        table=prior,
        xy=coordinates(prior, key),
        measured=measured,
        trend=trend,
        features=trend.matrix(prior)[:, 1:],
        covariates=used_covariates,
        covariate_of_column=np.array([used_covariates.index(term) for term in column_terms], int),
    )
    return data, warnings


def _feature_columns(prior: pd.DataFrame, covariates: list[str], key: str) -> Trend:
    """Return a trend with the columns of every covariate that varies in the prior."""
    columns: list[Column] = []
    classes: dict[str, list[str]] = {}
    # One at a time, since covariates may repeat each other and outnumber the points.
    for covariate in covariates:
        trend, _ = fit_trend([covariate], prior, key)
        if trend.columns:
            columns += trend.columns
            classes.update(trend.classes)
    return Trend(columns, classes)
