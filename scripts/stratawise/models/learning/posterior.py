"""The kernels that the prior points support, by Metropolis sampling.

Their average shrinks a doubtful covariate towards no effect, where a best fit would seize on it.

The sampler moves a vector of continuous `parameters`, and a level of relevance for each covariate.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.learning.gaussian_process import GaussianProcess, Kernel
from stratawise.models.learning.kernel_likelihood import KernelLikelihood
from stratawise.models.variogram import bounding_diagonal
from stratawise.randomness import Rng

# "ordinary" has only the spatial term and the nugget. "linear" adds the linear term in the
# covariates, and "smooth" the Matérn term too.
KernelForm = Literal["ordinary", "linear", "smooth"]

# The positions of the parameters. The first three are the logs of a term's share over the nugget's.
_LINEAR = 0
_SMOOTH = 1
_SPATIAL = 2
# The log of the Matérn length, in standard deviations of the covariates.
_LENGTH = 3
# The log of the spatial range over the diagonal of the area.
_RANGE = 4
# The anisotropy is a vector: its length is minus the log of the ratio, and its direction twice the
# angle. So no anisotropy is the origin, and opposite directions are the same.
_ANISOTROPY = [5, 6]
_SHARES = [_LINEAR, _SMOOTH, _SPATIAL]
# The parameters have weak normal priors, with these means and standard deviations.
_PRIOR_MEANS = np.array([-0.7, -0.7, 0, 0.5, -2.2, 0, 0])
_PRIOR_DEVIATIONS = np.array([1.8, 1.8, 1.6, 0.6, 1.0, 0.3, 0.3])

# A covariate's weight at each level of relevance: unused, minor and major.
_LEVEL_WEIGHTS = np.array([0, 0.1, 1.0])
_MAJOR_LEVEL = 2
# The prior expects about so many covariates to matter, however many there are.
_EXPECTED_COVARIATES = 3

# A step moves one of these groups. The three shares move together too, which moves the nugget's.
_PARAMETER_GROUPS = [[_LINEAR], [_SMOOTH], [_SPATIAL], [_LENGTH], [_RANGE], _SHARES, _ANISOTROPY]
# A jump's deviation is this share of its parameter's prior deviation, or of a cap on that, since
# the points narrow a wide prior and longer jumps would seldom be accepted.
_JUMP_SHARE = 0.9
_JUMP_CAP = 0.9
# More covariates need more of the steps. The chance that a step changes their levels starts at the
# base, rises by one for so many covariates, and stops at the cap to leave steps for the parameters.
_LEVEL_CHANCE_BASE = 0.25
_LEVEL_CHANCE_COVARIATES = 50
_LEVEL_CHANCE_CAP = 0.7
# Such a step swaps two levels with this chance, so that a covariate can replace a similar one.
_SWAP_CHANCE = 0.25
# The first steps still depend on the start, so this share of them is dropped.
_BURN_IN_SHARE = 0.25

# About so many draws are kept, since each costs a factorisation later.
_KEPT_DRAWS = 24
# A column with a smaller share of the relevance is dropped, since each costs time at every cell.
_LEAST_RELEVANCE = 0.004


@dataclass(frozen=True)
class Posterior:
    """Some `draws` from the posterior, and the `kernel` that is the average of all."""

    kernel: Kernel
    draws: list[Kernel]

    def weighted_loo_errors(self, process: GaussianProcess) -> Floats:
        """Return leave-one-out errors as if the kernel too had been fitted without each point.

        For each point, a draw is weighted by the reciprocal of the density with which it predicts
        that point from the others (Gelfand, Dey and Chang 1992).
        """
        by_draw = np.array([replace(process, kernel=draw).leave_one_out() for draw in self.draws])
        errors = by_draw[:, 0]
        variances = by_draw[:, 1]
        log_weights = (np.log(variances) + errors**2 / variances) / 2
        weights = np.exp(log_weights - log_weights.max(axis=0))
        # Truncation keeps a single draw from deciding the average.
        weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean(axis=0))
        return np.asarray(np.average(errors, axis=0, weights=weights))


class _ChainState(NamedTuple):
    """The sampler's state: continuous `parameters`, and each covariate's level of relevance."""

    parameters: Floats
    levels: Ints


class _KernelDensity:
    """The posterior density of the kernels of one form, given some points."""

    def __init__(
        self,
        xy: Floats,
        features: Floats,
        covariate_of_column: Ints,
        values: Floats,
        form: KernelForm,
    ) -> None:
        self._features = features
        self._covariate_of_column = covariate_of_column
        self._values = (values - values.mean()) / values.std()
        self._likelihood = KernelLikelihood(xy, features, self._values)
        self._form = form
        self._diagonal = bounding_diagonal(xy)
        self._columns_of_covariate = np.bincount(covariate_of_column)
        self._covariate_count = 0 if form == "ordinary" else len(self._columns_of_covariate)

    def starting_state(self) -> _ChainState:
        """Return the prior means, with only the covariates that follow the values most closely."""
        count = self._covariate_count
        column_strength = (self._values @ self._features) ** 2
        strength = np.bincount(self._covariate_of_column, column_strength, count)[:count]
        levels = np.zeros(count, int)
        levels[np.argsort(-strength)[:_EXPECTED_COVARIATES]] = _MAJOR_LEVEL
        return _ChainState(_PRIOR_MEANS.copy(), levels)

    def log_density(self, state: _ChainState) -> float:
        """Return the log of the posterior density, up to a constant."""
        count = self._covariate_count
        used = np.count_nonzero(state.levels)
        # The number of covariates in use is beta-binomial, and each is minor or major alike.
        unused_weight = max(count / _EXPECTED_COVARIATES, 1) + count - used
        levels_prior = scipy.special.betaln(1 + used, unused_weight) - used * np.log(2)
        parameters_prior = -np.sum(((state.parameters - _PRIOR_MEANS) / _PRIOR_DEVIATIONS) ** 2) / 2
        return float(levels_prior + parameters_prior + self._likelihood(self.kernel_at(state)))

    def kernel_at(self, state: _ChainState) -> Kernel:
        """Return the kernel of a state. The columns of one covariate share its weight equally."""
        if self._covariate_count:
            weights = _LEVEL_WEIGHTS[state.levels] / self._columns_of_covariate
            column_weights = weights[self._covariate_of_column]
        else:
            column_weights = np.zeros(len(self._covariate_of_column))
        return self.kernel(state.parameters, column_weights)

    def kernel(self, parameters: Floats, column_weights: Floats) -> Kernel:
        """Return the kernel with these parameters, and relevance in proportion to the weights."""
        shares = np.exp(np.append(parameters[_SHARES], 0))
        uses_covariates = column_weights.any()
        if not uses_covariates or self._form == "ordinary":
            shares[_LINEAR] = 0
        if not uses_covariates or self._form != "smooth":
            shares[_SMOOTH] = 0
        linear, smooth, spatial, nugget = shares / shares.sum()
        cosine_part, sine_part = parameters[_ANISOTROPY]
        log_stretch = float(np.hypot(cosine_part, sine_part))
        return Kernel(
            linear=linear,
            smooth=smooth,
            spatial=spatial,
            nugget=nugget,
            length=np.exp(parameters[_LENGTH]),
            # The parameter is the geometric mean of the longest range and the shortest.
            range=self._diagonal * np.exp(parameters[_RANGE] + log_stretch / 2),
            angle=np.degrees(np.arctan2(sine_part, cosine_part)) / 2 % 180,
            ratio=np.exp(-log_stretch),
            relevance=column_weights / (column_weights.sum() or 1),
        )


def sample_kernels(
    xy: Floats,
    features: Floats,
    covariate_of_column: Ints,
    values: Floats,
    form: KernelForm,
    steps: int,
    rng: Rng,
) -> Posterior:
    """Return the posterior of the kernel, from so many `steps` of a Metropolis sampler.

    `covariate_of_column` numbers the columns of `features`, so that the classes of a map go
    together.
    """
    density = _KernelDensity(xy, features, covariate_of_column, values, form)
    state = density.starting_state()
    log_density = density.log_density(state)
    burn_in = int(steps * _BURN_IN_SHARE)
    states = []
    for step in range(steps):
        proposal = _propose(state, rng)
        proposed_log_density = density.log_density(proposal)
        if np.log(rng.random()) < proposed_log_density - log_density:
            state = proposal
            log_density = proposed_log_density
        if step >= burn_in:
            states.append(state)
    return _summarise_chain(states, density)


def _propose(state: _ChainState, rng: Rng) -> _ChainState:
    """Return a state that differs from this one in its levels, or else in its parameters."""
    count = len(state.levels)
    level_chance = min(_LEVEL_CHANCE_BASE + count / _LEVEL_CHANCE_COVARIATES, _LEVEL_CHANCE_CAP)
    if count and rng.random() < level_chance:
        return _ChainState(state.parameters, _propose_levels(state.levels, rng))
    return _ChainState(_propose_parameters(state.parameters, rng), state.levels)


def _propose_levels(levels: Ints, rng: Rng) -> Ints:
    """Return the levels with those of two covariates swapped, or with that of one changed."""
    proposed = levels.copy()
    first, second = rng.integers(len(levels), size=2)
    if rng.random() < _SWAP_CHANCE:
        proposed[first] = levels[second]
        proposed[second] = levels[first]
    else:
        level_count = len(_LEVEL_WEIGHTS)
        proposed[first] = (levels[first] + rng.integers(1, level_count)) % level_count
    return proposed


def _propose_parameters(parameters: Floats, rng: Rng) -> Floats:
    """Return the parameters after a normal jump of one group of them."""
    group = _PARAMETER_GROUPS[rng.integers(len(_PARAMETER_GROUPS))]
    # The shares all jump by the same amount.
    jump = rng.standard_normal(1 if group == _SHARES else len(group))
    deviation = min(_PRIOR_DEVIATIONS[group].min(), _JUMP_CAP)
    proposed = parameters.copy()
    proposed[group] += jump * deviation * _JUMP_SHARE
    return proposed


def _summarise_chain(states: list[_ChainState], density: _KernelDensity) -> Posterior:
    """Return the average kernel of the sampler's states, with evenly spaced draws.

    The shares are averaged as they are, and the other parameters on the sampler's scale. A draw's
    relevance counts by as much as that draw explains with covariates.
    """
    draws = [density.kernel_at(state) for state in states]
    shares = [(draw.linear, draw.smooth, draw.spatial, draw.nugget) for draw in draws]
    linear, smooth, spatial, nugget = np.mean(shares, axis=0)
    relevance = np.mean([draw.relevance * (draw.linear + draw.smooth) for draw in draws], axis=0)
    relevance[relevance <= _LEAST_RELEVANCE * relevance.sum()] = 0
    mean_parameters = np.mean([state.parameters for state in states], axis=0)
    kernel = density.kernel(mean_parameters, relevance)
    kernel = replace(kernel, linear=linear, smooth=smooth, spatial=spatial, nugget=nugget)
    thinning = max(len(draws) // _KEPT_DRAWS, 1)
    return Posterior(kernel, draws[::thinning])
