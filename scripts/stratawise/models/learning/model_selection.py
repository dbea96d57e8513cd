"""How `model: auto` chooses a transform and a form, by cross-validation on the measured scale.

1. The default form is tried under each transform, and one transform is chosen.
2. Each form is tried under that transform, and so is kriging with external drift.
3. The winner is fitted in full, and its error variances are calibrated.

No model wins under which the ground varies far more, or far less, than the prior does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.targets import Target
from stratawise.models.kriging.fit import Fit
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.learning.candidate_models import (
    FORMS,
    FULL_EFFORT,
    TRIAL_EFFORT,
    CandidateModel,
    FoldValidation,
    fit_candidate,
)
from stratawise.models.learning.drift_candidate import fit_drift_kriging, fold_predictions
from stratawise.models.learning.learnt import LearntModel
from stratawise.models.learning.training_data import TrainingData, prepare_training_data
from stratawise.models.learning.variance_scaling import calibrated_model
from stratawise.models.prior_moments import PriorMoments
from stratawise.models.surface import Surface
from stratawise.models.transform import Transform

# The form of the candidate that PyKrige fits.
DRIFT_KRIGING = "kriging"

# A transform may not buy its log score with much worse predictions: its mean squared error may be
# at most so many times the least.
_WORST_ERROR_RATIO = 1.25
# The smooth form holds the simpler ones, so another must beat it by so many standard errors.
_STANDARD_ERRORS_TO_WIN = 1.0
# Zeros would decide the density of a root or a log, so they get a small offset: the mean over this.
_MEAN_OVER_OFFSET = 10
# The ground may vary this much under a model, over how much the prior varies. Most samples of
# skewed values vary less than their population, so there is more room above than below.
_LEAST_VARIATION = 0.8
_MOST_VARIATION = 1.5


@dataclass(frozen=True)
class Choice:
    """The chosen model, with the figures for its report and the warnings for its user."""

    model: LearntModel | KrigingModel
    diagnostics: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class _Yardstick:
    """What all candidates are held against: the same folds of the prior, and the frame's units."""

    data: TrainingData
    folds: FoldValidation
    units: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Entrant:
    """A fitted candidate. Its scores are worked out when they are first asked for."""

    fit: CandidateModel | Fit
    yardstick: _Yardstick

    @property
    def form(self) -> str:
        """The name of its form."""
        return DRIFT_KRIGING if isinstance(self.fit, Fit) else self.fit.form

    @cached_property
    def model(self) -> LearntModel | KrigingModel:
        """The model that the design would get."""
        return self.fit.model if isinstance(self.fit, Fit) else calibrated_model(self.fit)

    @property
    def transform(self) -> Transform:
        """The scale that it was fitted on."""
        return self.fit.model.transform if isinstance(self.fit, Fit) else self.fit.transform

    @cached_property
    def squared_errors(self) -> Floats:
        """Each prior point's squared error on the measured scale, when its fold is left out."""
        folds = self.yardstick.folds
        if not isinstance(self.fit, Fit):
            return self.fit.measured_squared_errors(folds.errors(self.fit))
        predictions = fold_predictions(self.fit.model, folds.fold_of_whole_prior())
        data = self.yardstick.data
        return data.squared_errors(predictions[data.whole_prior.training_rows])

    @cached_property
    def variation(self) -> float:
        """How much the ground varies under this model, over how much the prior does."""
        prediction, variance = self.model.predict(self.yardstick.units, self.yardstick.data.key)
        surface = Surface.of(self.model, prediction, variance)
        assert surface.variance is not None
        expected = surface.expected()
        prior = PriorMoments.of(self.yardstick.data.measured)
        return prior.variation_ratio(expected.mean(), expected.var() + surface.variance.mean())

    @property
    def implausibility(self) -> float:
        """The factor by which its `variation` lies outside what is allowed, or 1 if within."""
        if not 0 < self.variation < np.inf:
            return np.inf
        return max(self.variation / _MOST_VARIATION, _LEAST_VARIATION / self.variation, 1)


def fit_learnt(
    prior: pd.DataFrame,
    measured: Floats,
    target: Target,
    key: str,
    units: pd.DataFrame,
    clustered: bool = False,
) -> Choice:
    """Choose and fit the model of a target that learns from covariates.

    `prior` holds x, y and the covariates of the `measured` values, and `units` holds them for a
    sample of the frame. A `clustered` prior is judged on whole clusters. Messages name the target
    by its config `key`.
    """
    data, warnings = prepare_training_data(prior, measured, target.trend_variables, key)
    yardstick = _Yardstick(data, FoldValidation(data, clustered), units)
    default_form, *other_forms = _forms_to_try(data, target)
    transform, losers = _choose_transform(yardstick, default_form, _transforms_to_try(data, target))

    # The default form is the likely winner, so it alone is fitted in full at once.
    default_fit = fit_candidate(data, default_form, transform, FULL_EFFORT)
    fits: list[CandidateModel | Fit] = [default_fit]
    fits += [fit_candidate(data, form, transform, TRIAL_EFFORT) for form in other_forms]
    if target.model == "auto":
        kriging = fit_drift_kriging(data, transform, default_fit.covariate_importance())
        fits += [kriging] if kriging else []
    entrants = [_Entrant(fit, yardstick) for fit in fits]
    reasons = _choose_form(entrants)
    winner = next(entrant for entrant in entrants if reasons[entrant] == "chosen")

    # A form that the user fixed has no rival, and so needs no score.
    outcomes = reasons | losers if target.model == "auto" else {}
    selection = {
        "form": winner.form,
        "folds": "spatial" if clustered else "random",
        "candidates": [_report_row(*pair) for pair in outcomes.items()],
    }
    if isinstance(winner.fit, Fit):
        return Choice(winner.model, winner.fit.diagnostics | {"selection": selection}, warnings)
    fit = winner.fit
    if fit.effort != FULL_EFFORT:
        fit = fit_candidate(data, fit.form, transform, FULL_EFFORT)
    model = calibrated_model(fit)
    diagnostics = {
        "points": len(data.measured),
        **selection,
        "importance": fit.covariate_importance(),
        "leave_one_out": model.cross_validation.to_dict(),
    }
    return Choice(model, diagnostics, warnings + data.whole_prior.unused_warnings(key))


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


def _forms_to_try(data: TrainingData, target: Target) -> list[str]:
    """Return the names of the learnt forms that may be chosen. The first is the default."""
    if not data.covariates:
        return ["ordinary"]
    if target.model != "auto":
        return [target.model]
    return list(FORMS)


def _choose_transform(
    yardstick: _Yardstick, form: str, transforms: list[Transform]
) -> tuple[Transform, dict[_Entrant, str]]:
    """Return the transform with the best log score, and the reason why each other one lost.

    It must be as plausible as any, and predict nearly as well as any that is.
    """
    if len(transforms) == 1:
        return transforms[0], {}
    fits = [
        fit_candidate(yardstick.data, form, transform, TRIAL_EFFORT) for transform in transforms
    ]
    log_scores = {_Entrant(fit, yardstick): fit.log_score() for fit in fits}
    reasons = dict.fromkeys(log_scores, "variation")

    least_implausibility = min(trial.implausibility for trial in log_scores)
    plausible = [trial for trial in log_scores if trial.implausibility <= least_implausibility]
    reasons |= dict.fromkeys(plausible, "error")

    worst_allowed = _WORST_ERROR_RATIO * min(trial.squared_errors.mean() for trial in plausible)
    accurate = [trial for trial in plausible if trial.squared_errors.mean() <= worst_allowed]
    reasons |= dict.fromkeys(accurate, "variances")

    best = min(accurate, key=lambda trial: log_scores[trial])
    del reasons[best]
    return best.transform, reasons


def _choose_form(entrants: list[_Entrant]) -> dict[_Entrant, str]:
    """Return "chosen" for one entrant, and for each other the reason why it lost.

    The first is chosen unless another clearly beats it, and is as plausible.
    """
    default, *others = entrants
    reasons = {default: "error"}
    winner = default
    for entrant in sorted(others, key=lambda entrant: -_assured_gain(entrant, default)):
        if entrant.squared_errors.mean() >= winner.squared_errors.mean():
            reasons[entrant] = "error"
        elif winner is not default or _assured_gain(entrant, default) <= 0:
            reasons[entrant] = "chance"
        elif entrant.implausibility > default.implausibility:
            reasons[entrant] = "variation"
        else:
            winner = entrant
    reasons[winner] = "chosen"
    return {entrant: reasons[entrant] for entrant in entrants}


def _assured_gain(entrant: _Entrant, default: _Entrant) -> float:
    """Return by how much an entrant lowers the mean squared error, less a margin for chance."""
    gains = default.squared_errors - entrant.squared_errors
    margin = _STANDARD_ERRORS_TO_WIN * gains.std() / np.sqrt(len(gains))
    return float(gains.mean() - margin)


def _report_row(entrant: _Entrant, outcome: str) -> dict[str, str | float]:
    """Return what the design report shows of a candidate."""
    row: dict[str, str | float] = {
        "form": entrant.form,
        "transform": entrant.transform.kind,
        "rmse": np.sqrt(entrant.squared_errors.mean()),
        "outcome": outcome,
    }
    if outcome == "variation":
        row["variation"] = entrant.variation
    return row
