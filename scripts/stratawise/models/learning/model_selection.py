"""Choose a transform and a form by cross-validation on the measured scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.variables import coordinates
from stratawise.models.correction import degrees_of, transform_correction
from stratawise.models.interface import CrossValidation
from stratawise.models.kriging.duplicates import without_twins
from stratawise.models.kriging.trend import Trend, fit_trend
from stratawise.models.learning.learnt import LearntModel, grow_forest
from stratawise.models.learning.posterior import Form, sample_kernels
from stratawise.models.learning.process import Process
from stratawise.models.transform import Transform
from stratawise.randomness import generator, subsample

# Each form's share of the forest, and its process.
FORMS: dict[str, tuple[float, Form]] = {
    "smooth": (0, "smooth"),
    "ordinary": (0, "ordinary"),
    "linear": (0, "linear"),
    "forest": (1, "ordinary"),
    "blend": (0.5, "smooth"),
}
# With fewer points the folds hold almost nothing; a step's cost grows as their cube.
_FEWEST_POINTS, _MOST_SAMPLED, _FOLDS = 15, 300, 10
# Each covariate is one more parameter to explore. Rivals need only be ranked, so get a share.
_STEPS, _STEPS_PER_COVARIATE, _TRIAL_SHARE = 900, 50, 0.2
# The smooth form holds the two simpler ones, so another must beat it by so many standard errors.
_CLEARLY_BETTER = 1.0
# A transform may not buy its log score with much worse predictions.
_MOST_WORSE = 1.1
# The transform, and the level and the slope of the variances.
_CHOSEN = 3


@dataclass(frozen=True)
class Choice:
    model: LearntModel
    diagnostics: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class _Contender:
    form: str
    transform: Transform
    values: Floats
    process: Process
    check: CrossValidation

    def squares(self, measured: Floats, errors: Floats | None = None) -> Floats:
        """Of its errors on the measured scale."""
        predicted = self.values - (self.check.errors if errors is None else errors)
        mean = self.transform.back(predicted, self.check.variance, np.zeros(len(predicted)))[0]
        return np.asarray((measured - np.minimum(mean, measured.max())) ** 2)

    def score(self, measured: Floats) -> float:
        """Minus twice the log density of the measured values, which rewards honest variances."""
        shifted, kind = np.maximum(measured + self.transform.offset, 1e-300), self.transform.kind
        slope = {"none": np.ones(1), "sqrt": 0.5 / np.sqrt(shifted), "log": 1 / shifted}[kind]
        variance = self.check.variance * np.mean(self.check.z**2)
        return float(np.log(variance).mean() - 2 * np.log(slope).mean())


class _TrainingData:
    def __init__(self, table: pd.DataFrame, measured: Floats, trend: Trend, key: str) -> None:
        self.measured, self.xy, self.features = (
            measured,
            coordinates(table, key),
            trend.matrix(table)[:, 1:],
        )
        self.covariate, self.names = pd.factorize(
            pd.Series([one.term for one in trend.columns], dtype=object)
        )

    def fit(self, form: str, transform: Transform, key: str, effort: float = 1) -> _Contender:
        (share, kind), values, rng = (
            FORMS[form],
            transform.forward(self.measured, key),
            generator(0, form),
        )
        rest = (
            values - share * grow_forest(self.features, values).oob_prediction_ if share else values
        )
        some = subsample(np.arange(len(values)), _MOST_SAMPLED if effort == 1 else 200, rng)
        steps = int(
            effort
            * (_STEPS + _STEPS_PER_COVARIATE * min(len(self.names), 40) * (kind != "ordinary"))
        )
        posterior = sample_kernels(
            self.xy[some],
            self.features[some],
            self.covariate,
            rest[some],
            kind,
            max(steps, 300),
            rng,
        )
        process = Process(posterior.kernel, self.xy, self.features, rest)
        errors, variance = process.leave_one_out()
        if len(values) <= 2 * _MOST_SAMPLED:
            errors = posterior.honest_errors(process)
        return _Contender(
            form,
            transform,
            values,
            process,
            CrossValidation(np.arange(len(values)), values, errors, variance),
        )

    def held_out(self, one: _Contender, folds: Ints, forests: dict[int, Any]) -> Floats:
        """Errors with whole folds left out, and the optimism of a kernel that saw them added."""
        errors, share = np.empty(len(folds)), FORMS[one.form][0]
        for fold in np.unique(folds):
            out, rest, own = folds == fold, one.values[folds != fold], 0
            if share:
                forests[fold] = forests.get(fold) or grow_forest(self.features[~out], rest, 60)
                rest = rest - share * forests[fold].oob_prediction_
                own = share * forests[fold].predict(self.features[out])
            process = Process(one.process.kernel, self.xy[~out], self.features[~out], rest)
            errors[out] = (
                one.values[out] - own - process.predict(self.xy[out], self.features[out])[0]
            )
        return np.asarray(errors + one.check.errors - one.process.leave_one_out()[0])


def _transforms(measured: Floats, target: Target) -> list[Transform]:
    if target.model != "auto" or target.transform != "none":
        return [Transform(target.transform, target.offset)]
    if measured.min() < 0:
        return [Transform()]
    # Zeros would decide the density of a root or a log, so they get a small offset.
    offset = 0 if measured.min() > 0 else float(f"{measured.mean() / 10:.1g}")
    return [Transform(), Transform("sqrt", offset), Transform("log", offset)]


def fit_learnt(
    prior: pd.DataFrame, measured: Floats, target: Target, key: str, clustered: bool = False
) -> Choice:
    """`prior` holds x, y and the covariates. A `clustered` one is judged on whole clusters."""
    prior, measured, warnings = without_twins(prior, measured, key)
    if len(prior) < _FEWEST_POINTS or not np.ptp(measured):
        text = (
            f"a model needs {_FEWEST_POINTS} usable prior points that vary, and has {len(prior)}."
        )
        raise StratawiseError(
            f"{text} Add points, or take the model away and fix `allocation.n`.", key=key
        )
    if len(prior) > limits.GLOBAL_KRIGING_POINTS:
        rows = subsample(np.arange(len(prior)), limits.GLOBAL_KRIGING_POINTS, generator(0, "prior"))
        warnings.append(
            f"{key}: a random {len(rows):,} of the prior's {len(prior):,} points were used."
        )
        prior, measured = prior.iloc[rows], measured[rows]
    # One at a time, since covariates may repeat each other and outnumber the points.
    parts = [fit_trend([name], prior, f"{key}.covariates")[0] for name in target.trend_variables]
    trend = Trend(
        [c for one in parts for c in one.columns],
        {k: v for one in parts if one.columns for k, v in one.classes.items()},
    )
    data, tried = _TrainingData(prior, measured, trend, key), []
    usual = (
        "ordinary" if not trend.columns else "smooth" if target.model == "auto" else target.model
    )
    transform, *others = _transforms(measured, target)
    if others:
        tried = [data.fit(usual, one, key, _TRIAL_SHARE) for one in (transform, *others)]
        least = min(one.squares(measured).mean() for one in tried)
        fair = [one for one in tried if one.squares(measured).mean() <= _MOST_WORSE * least]
        transform = min(fair, key=lambda one: one.score(measured)).transform
    rivals = [data.fit(usual, transform, key)]
    if target.model == "auto" and trend.columns:
        rivals += [data.fit(form, transform, key, _TRIAL_SHARE) for form in list(FORMS)[1:]]
    folds, forests = _folds(data.xy, clustered), dict[int, Any]()
    squares = [
        one.squares(measured, data.held_out(one, folds, forests) if rivals[1:] else None)
        for one in rivals
    ]
    gains = [squares[0] - own for own in squares]
    chosen = rivals[
        int(np.argmax([g.mean() - _CLEARLY_BETTER * g.std() / np.sqrt(len(g)) for g in gains]))
    ]
    chosen = chosen if chosen is rivals[0] else data.fit(chosen.form, transform, key)
    model = _calibrated(chosen, trend)
    scored = [
        *zip(rivals, squares, strict=True),
        *((one, one.squares(measured)) for one in tried if one.transform != transform),
    ]
    diagnostics = {
        "points": len(prior),
        "form": chosen.form,
        "folds": "spatial" if clustered else "random",
        "candidates": [
            {"form": one.form, "transform": one.transform.kind, "rmse": np.sqrt(own.mean())}
            for one, own in scored
        ],
        "importance": _importance(chosen, data),
        "leave_one_out": model.check.to_dict(),
    }
    return Choice(model, diagnostics, warnings)


def _folds(xy: Floats, clustered: bool) -> Ints:
    if not clustered:
        return np.asarray(generator(0, "folds").permutation(len(xy)) % _FOLDS)
    from scipy.cluster.hierarchy import fcluster, linkage

    return np.asarray(fcluster(linkage(xy, "ward"), _FOLDS, "maxclust"))


def _calibrated(one: _Contender, trend: Trend) -> LearntModel:
    """With error variances that hold at low and at high predictions alike.

    Their logarithm gets a slope in the rank of the prediction, with a standard normal prior.
    """
    check, levels = one.check, np.linspace(0, 1, 9)
    knots = np.quantile(check.predicted, levels)
    rank = np.interp(check.predicted, knots, levels) - 0.5
    weight = degrees_of(check.z**2, len(rank)) / len(rank)

    def deviance(line: Floats) -> float:
        logs = line[0] + line[1] * rank
        return float(weight * np.sum(logs + check.z**2 * np.exp(-logs)) + line[1] ** 2)

    level, slope = scipy.optimize.minimize(deviance, np.zeros(2), method="Nelder-Mead").x
    spread = np.exp(level + slope * (levels - 0.5))
    check = replace(check, variance=check.variance * np.interp(check.predicted, knots, spread))
    free = len(rank) - _CHOSEN
    # Akaike's final prediction error, for what was chosen on these same errors.
    spread = spread * (len(rank) + _CHOSEN) / free
    model = LearntModel(
        trend,
        one.transform,
        one.values,
        FORMS[one.form][0],
        one.process,
        knots,
        spread,
        check,
        degrees_of(check.z**2, free),
    )
    if one.transform.kind == "none":
        return model
    return replace(
        model,
        correction=transform_correction(
            one.transform, check.predicted, check.variance, check.z, free
        ),
    )


def _importance(one: _Contender, data: _TrainingData) -> dict[str, float]:
    """Each covariate's share in what the covariates explain."""
    share, weights = FORMS[one.form][0], one.process.kernel.relevance
    if share:
        weights = (1 - share) * weights + share * grow_forest(
            data.features, one.values
        ).feature_importances_
    totals = np.bincount(data.covariate, weights, len(data.names)) / (weights.sum() or 1)
    return {data.names[k]: float(totals[k]) for k in np.argsort(-totals) if totals[k] > 0}
