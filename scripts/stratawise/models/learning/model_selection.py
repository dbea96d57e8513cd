"""How `model: auto` chooses a transform and a form, by cross-validation on the measured scale.

1. The default form is tried under each transform, and one transform is chosen.
2. Each form is tried under that transform, and one form is chosen.
3. The winner is fitted in full, and its error variances are calibrated.

Each choice has a function that lists its options, one that fits and scores them, and one that
picks from the scores and fits nothing. A setting that fixes the choice leaves a single option.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.targets import Target
from stratawise.models.learning.candidate_models import (
    FORMS,
    FULL_EFFORT,
    TRIAL_EFFORT,
    CandidateModel,
    FoldValidation,
    fit_candidate,
)
from stratawise.models.learning.learnt import LearntModel
from stratawise.models.learning.training_data import TrainingData, prepare_training_data
from stratawise.models.learning.variance_scaling import calibrated_model
from stratawise.models.transform import Transform

# A transform may not buy its log score with much worse predictions: its mean squared error may be
# at most so many times the least.
_WORST_ERROR_RATIO = 1.1
# The smooth form holds the two simpler ones, so another must beat it by so many standard errors.
_STANDARD_ERRORS_TO_WIN = 1.0
# Zeros would decide the density of a root or a log, so they get a small offset: the mean over this.
_MEAN_OVER_OFFSET = 10


@dataclass(frozen=True)
class Choice:
    """The chosen model, with the figures for its report and the warnings for its user."""

    model: LearntModel
    diagnostics: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class ScoredCandidate:
    """A candidate, with each prior point's cross-validated squared error on the measured scale."""

    model: CandidateModel
    squared_errors: Floats

    @property
    def mean_squared_error(self) -> float:
        """Return the mean of the squared errors."""
        return float(self.squared_errors.mean())


def fit_learnt(
    prior: pd.DataFrame, measured: Floats, target: Target, key: str, clustered: bool = False
) -> Choice:
    """Choose and fit the model of a target that learns from covariates.

    `prior` holds x, y and the covariates of the `measured` values. A `clustered` prior is judged
    on whole clusters. Messages name the target by its config `key`.
    """
    data, warnings = prepare_training_data(prior, measured, target.trend_variables, key)
    forms = _forms_to_try(data, target)
    transforms = _transforms_to_try(data, target)

    transform = transforms[0]
    transform_trials = []
    if len(transforms) > 1:
        transform_trials = _score_transforms(data, forms[0], transforms)
        transform = _best_transform(transform_trials).model.transform

    candidates = _score_forms(data, forms, transform, clustered)
    winner = _best_form(candidates).model
    if winner.effort != FULL_EFFORT:
        winner = fit_candidate(data, winner.form, winner.transform, FULL_EFFORT)
    model = calibrated_model(winner)

    rejected_trials = [trial for trial in transform_trials if trial.model.transform != transform]
    diagnostics = {
        "points": len(data.measured),
        "form": winner.form,
        "folds": "spatial" if clustered else "random",
        "candidates": [_report_row(candidate) for candidate in candidates + rejected_trials],
        "importance": winner.covariate_importance(),
        "leave_one_out": model.cross_validation.to_dict(),
    }
    return Choice(model, diagnostics, warnings)


def _transforms_to_try(data: TrainingData, target: Target) -> list[Transform]:
    """Return the target's own transform or, if `auto` may choose, all that suit the values."""
    if target.model != "auto" or target.transform != "none":
        return [Transform(target.transform, target.offset)]
    lowest = data.measured.min()
    if lowest < 0:
        return [Transform()]
    offset: float = 0
    if lowest == 0:
        # The offset is rounded to one significant digit.
        offset = float(f"{data.measured.mean() / _MEAN_OVER_OFFSET:.1g}")
    return [Transform(), Transform("sqrt", offset), Transform("log", offset)]


def _score_transforms(
    data: TrainingData, form: str, transforms: list[Transform]
) -> list[ScoredCandidate]:
    """Return a trial fit of this form under each transform, scored by leaving out single points."""
    models = [fit_candidate(data, form, transform, TRIAL_EFFORT) for transform in transforms]
    return [_scored_by_leave_one_out(model) for model in models]


def _best_transform(trials: list[ScoredCandidate]) -> ScoredCandidate:
    """Return the trial with the best log score, among those that predict nearly as well as any."""
    least_error = min(trial.mean_squared_error for trial in trials)
    worst_allowed = _WORST_ERROR_RATIO * least_error
    eligible = [trial for trial in trials if trial.mean_squared_error <= worst_allowed]
    return min(eligible, key=lambda trial: trial.model.log_score())


def _forms_to_try(data: TrainingData, target: Target) -> list[str]:
    """Return the names of the forms that may be chosen. The first is the default."""
    if not data.covariates:
        return ["ordinary"]
    if target.model != "auto":
        return [target.model]
    return list(FORMS)


def _score_forms(
    data: TrainingData, forms: list[str], transform: Transform, clustered: bool
) -> list[ScoredCandidate]:
    """Return a fit of each form, scored by leaving out whole folds if there are several forms.

    The default form comes first. It is the likely winner, so it alone is fitted in full at once.
    """
    default_form, *other_forms = forms
    models = [fit_candidate(data, default_form, transform, FULL_EFFORT)]
    if not other_forms:
        return [_scored_by_leave_one_out(models[0])]
    for form in other_forms:
        models.append(fit_candidate(data, form, transform, TRIAL_EFFORT))
    folds = FoldValidation(data, clustered)
    return [_scored_by_folds(model, folds) for model in models]


def _best_form(candidates: list[ScoredCandidate]) -> ScoredCandidate:
    """Return the candidate that beats the first most clearly, or the first if none does."""
    default = candidates[0]
    gains = [_assured_gain(candidate, default) for candidate in candidates]
    return candidates[int(np.argmax(gains))]


def _assured_gain(candidate: ScoredCandidate, default: ScoredCandidate) -> float:
    """Return by how much a candidate lowers the mean squared error, less a margin for chance."""
    gains = default.squared_errors - candidate.squared_errors
    margin = _STANDARD_ERRORS_TO_WIN * gains.std() / np.sqrt(len(gains))
    return float(gains.mean() - margin)


def _scored_by_leave_one_out(model: CandidateModel) -> ScoredCandidate:
    return ScoredCandidate(model, model.measured_squared_errors(model.cross_validation.errors))


def _scored_by_folds(model: CandidateModel, folds: FoldValidation) -> ScoredCandidate:
    return ScoredCandidate(model, model.measured_squared_errors(folds.errors(model)))


def _report_row(candidate: ScoredCandidate) -> dict[str, str | float]:
    """Return what the design report shows of a candidate."""
    return {
        "form": candidate.model.form,
        "transform": candidate.model.transform.kind,
        "rmse": np.sqrt(candidate.mean_squared_error),
    }
