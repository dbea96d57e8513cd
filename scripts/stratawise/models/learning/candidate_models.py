"""The models that `auto` chooses among: how each is fitted, and how well it predicts the prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from stratawise.arrays import Flags, Floats, Ints
from stratawise.frame.variables import coordinates
from stratawise.models.interface import CrossValidation
from stratawise.models.learning.forest import Forest, grow_forest
from stratawise.models.learning.gaussian_process import GaussianProcess
from stratawise.models.learning.posterior import KernelForm, Posterior, sample_kernels
from stratawise.models.learning.training_data import TrainingData
from stratawise.models.transform import Transform
from stratawise.randomness import generator, subsample


class ModelForm(NamedTuple):
    """The weight of a model's random forest, and the form of the process for what that leaves."""

    forest_weight: float
    kernel_form: KernelForm


# The first is the default of `auto`, which another must clearly beat.
FORMS = {
    "smooth": ModelForm(forest_weight=0, kernel_form="smooth"),
    "ordinary": ModelForm(forest_weight=0, kernel_form="ordinary"),
    "linear": ModelForm(forest_weight=0, kernel_form="linear"),
    "forest": ModelForm(forest_weight=1, kernel_form="ordinary"),
    "blend": ModelForm(forest_weight=0.5, kernel_form="smooth"),
}


class SamplerEffort(NamedTuple):
    """The share of its usual steps that the kernel's sampler takes, and the most points it sees."""

    step_share: float
    most_points: int


# The cost of a step grows as the cube of the points.
FULL_EFFORT = SamplerEffort(step_share=1, most_points=300)
# A candidate on trial need only be ranked.
TRIAL_EFFORT = SamplerEffort(step_share=0.2, most_points=200)

# The sampler usually takes so many steps for the parameters that every kernel has.
_STEPS = 900
# Each covariate is one more parameter to explore.
_STEPS_PER_COVARIATE = 50
# Further covariates add no steps, which bounds the cost.
_MOST_COVARIATES_WITH_STEPS = 40
# Even a trial needs so many steps to get away from its start.
_FEWEST_STEPS = 300
# With more points, a single one hardly sways the kernel, and reweighting its draws is costly.
_MOST_POINTS_TO_REWEIGHT = 2 * FULL_EFFORT.most_points

# Each fold costs a forest, and a kriging system.
_FOLDS = 10
# The forests of the folds only rank the candidates, so they are smaller than the model's.
_FOLD_TREES = 60


@dataclass(frozen=True)
class CandidateModel:
    """A model of one of the `FORMS`, fitted to the training data under one transform.

    The `process` has what the weighted forest leaves of the transformed values, out of bag.
    `cross_validation` has the leave-one-out errors of all points, on the scale of the fit.
    """

    data: TrainingData
    form: str
    transform: Transform
    effort: SamplerEffort
    process: GaussianProcess
    cross_validation: CrossValidation

    @property
    def forest_weight(self) -> float:
        """Return the weight of the random forest in the predictions."""
        return FORMS[self.form].forest_weight

    @property
    def transformed(self) -> Floats:
        """Return the prior's values on the scale of the fit."""
        return self.cross_validation.observed

    def measured_squared_errors(self, errors: Floats) -> Floats:
        """Return the squared errors on the measured scale, given `errors` on that of the fit."""
        mean, _ = self.transform.back(
            self.transformed - errors, self.cross_validation.variance, np.zeros(len(errors))
        )
        return self.data.squared_errors(mean)

    def log_score(self) -> float:
        """Return minus twice the mean log density of the measured values, up to a constant.

        Lower is better, and transforms can be compared. The score rewards variances that fit the
        errors. With leave-one-out variances v, scaled so that the squared z-scores average 1, and
        the transform's derivative g, it is mean(log v) - 2 mean(log g).
        """
        variance = self.cross_validation.variance * np.mean(self.cross_validation.z**2)
        derivative = self.transform.derivative(self.data.measured)
        return float(np.log(variance).mean() - 2 * np.log(derivative).mean())

    def covariate_importance(self) -> dict[str, float]:
        """Return each covariate's share in what the covariates explain, the largest first."""
        data = self.data
        column_weights = self.process.kernel.relevance
        if self.forest_weight:
            in_forest = data.forest(self.transform).importance()
            in_process = (1 - self.forest_weight) * column_weights
            column_weights = in_process + self.forest_weight * in_forest
        totals = np.bincount(data.covariate_of_column, column_weights, len(data.covariates))
        shares = totals / (column_weights.sum() or 1)
        return {
            data.covariates[position]: float(shares[position])
            for position in np.argsort(-shares)
            if shares[position] > 0
        }


def fit_candidate(
    data: TrainingData, form: str, transform: Transform, effort: SamplerEffort
) -> CandidateModel:
    """Fit a model of this form to the transformed values, and cross-validate it."""
    forest_weight = FORMS[form].forest_weight
    transformed = transform.forward(data.measured, data.key)
    residuals = transformed
    if forest_weight:
        residuals = transformed - forest_weight * data.forest(transform).out_of_bag

    posterior = _kernel_posterior(data, residuals, form, effort)
    process = GaussianProcess(posterior.kernel, data.xy, data.features, residuals)
    errors, variance = process.leave_one_out()
    if len(residuals) <= _MOST_POINTS_TO_REWEIGHT:
        errors = posterior.weighted_loo_errors(process)
    cross_validation = CrossValidation(np.arange(len(residuals)), transformed, errors, variance)
    return CandidateModel(data, form, transform, effort, process, cross_validation)


def _kernel_posterior(
    data: TrainingData, residuals: Floats, form: str, effort: SamplerEffort
) -> Posterior:
    """Sample the kernel of the `residuals`, with as many points and steps as the effort allows."""
    kernel_form = FORMS[form].kernel_form
    usual_steps = _STEPS
    if kernel_form != "ordinary":
        usual_steps += _STEPS_PER_COVARIATE * min(len(data.covariates), _MOST_COVARIATES_WITH_STEPS)
    steps = max(int(effort.step_share * usual_steps), _FEWEST_STEPS)
    rng = generator(0, form)
    rows = subsample(np.arange(len(residuals)), effort.most_points, rng)
    return sample_kernels(
        xy=data.xy[rows],
        features=data.features[rows],
        covariate_of_column=data.covariate_of_column,
        values=residuals[rows],
        form=kernel_form,
        steps=steps,
        rng=rng,
    )


class FoldValidation:
    """Cross-validation that leaves out whole folds of the points, the same for every candidate.

    The folds are random, or spatial clusters if the prior is `clustered`.
    """

    def __init__(self, data: TrainingData, clustered: bool) -> None:
        self._data = data
        self._clustered = clustered
        self.fold_of_point = _spatial_folds(data.xy) if clustered else _random_folds(len(data.xy))
        self._forests: dict[tuple[int, Transform], Forest] = {}

    def errors(self, candidate: CandidateModel) -> Floats:
        """Return each point's error on the scale of the fit, when its fold is left out.

        The kernel is not fitted again. It has seen the points, so the optimism that this gives the
        leave-one-out errors is added.
        """
        errors = np.empty(len(self.fold_of_point))
        for fold in np.unique(self.fold_of_point):
            left_out = self.fold_of_point == fold
            errors[left_out] = self._errors_in_fold(candidate, fold, left_out)
        optimistic_errors, _ = candidate.process.leave_one_out()
        return np.asarray(errors + candidate.cross_validation.errors - optimistic_errors)

    def _errors_in_fold(self, candidate: CandidateModel, fold: int, left_out: Flags) -> Floats:
        """Return the errors of one fold's points, as predicted from all other folds."""
        features = self._data.features
        values = candidate.transformed.copy()
        if candidate.forest_weight:
            # Candidates with the same transform share a fold's forest.
            forest_key = (fold, candidate.transform)
            if forest_key not in self._forests:
                self._forests[forest_key] = grow_forest(
                    features[~left_out], values[~left_out], _FOLD_TREES
                )
            forest = self._forests[forest_key]
            values[~left_out] -= candidate.forest_weight * forest.out_of_bag
            values[left_out] -= candidate.forest_weight * forest.predict(features[left_out])
        return candidate.process.leave_out(values, left_out)

    def fold_of_whole_prior(self) -> Ints:
        """Return the fold of each point of the whole prior, or -1 if it is never left out.

        Those are the points beyond the training data, unless they lie in a spatial fold.
        """
        whole = self._data.whole_prior
        folds = np.full(len(whole.measured), -1)
        if self._clustered:
            places = coordinates(whole.table, self._data.key)
            folds = self.fold_of_point[scipy.spatial.KDTree(self._data.xy).query(places)[1]]
        folds[whole.training_rows] = self.fold_of_point
        return folds


def _random_folds(point_count: int) -> Ints:
    """Return each point's fold, for random folds of equal size."""
    return np.asarray(generator(0, "folds").permutation(point_count) % _FOLDS)


def _spatial_folds(xy: Floats) -> Ints:
    """Return each point's fold, for folds that are Ward's clusters of the places."""
    from scipy.cluster.hierarchy import fcluster, linkage

    return np.asarray(fcluster(linkage(xy, "ward"), _FOLDS, "maxclust"))
